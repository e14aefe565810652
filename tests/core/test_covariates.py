"""The checks of covariates and learners that all families share."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn import config_context
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    BaggingRegressor,
    HistGradientBoostingRegressor,
    RandomForestRegressor,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from xgboost import XGBRegressor

from sklearn_avi.core.covariates import covariate_cautions, learner_cautions
from sklearn_avi.core.encoding import as_matrix, find_categories
from sklearn_avi.core.learners import check_learner, fit_weighted

rng = np.random.default_rng(0)
N = 600
ARM, (x, y) = rng.integers(0, 2, N), rng.normal(size=(2, N))
DAYS = pd.Series(pd.to_datetime(["2025-01-06", None, "2025-01-13", "2025-01-27"]))
WEEK = 7 * 86400


def codes(X, outcome=y, arm=ARM, learner=None, **options):
    learners, arms = {"outcome_model": learner}, {"treatment": arm}
    found = covariate_cautions(X, outcome, learners=learners, arms=arms, **options)
    return {caution.message.code: caution.message.fields.get("columns") for caution in found}


@pytest.mark.parametrize(
    ("column", "step"),
    [
        (DAYS, WEEK),
        (DAYS.dt.tz_localize("Asia/Tokyo"), WEEK),
        (DAYS.dt.date, WEEK),
        (DAYS.astype("date32[pyarrow]"), WEEK),
        (DAYS.dt.to_period("W"), WEEK),
        (DAYS.dt.to_period("D").astype(object), WEEK),
        (DAYS - DAYS[0], WEEK),
        ((DAYS - DAYS[0]).astype(object), WEEK),
        ((DAYS - DAYS[0]).astype("duration[s][pyarrow]"), WEEK),
        (DAYS.dt.strftime("%Y-%m-%d"), WEEK),
        (DAYS.dt.strftime("%G-W%V"), WEEK),
        (["2025-01-06", "", "2025-01-13T02:00:00+02:00", "2025-01-27 00:00:00.0Z"], WEEK),
        (pd.to_datetime(["01:00", None, "02:00", "04:00"], format="%H:%M").time, 3600),
        (["01:00", None, "02:00:00", "04:00"], 3600),
        (["PT1H", None, "0 days 02:00:00", "P0DT4H"], 3600),
    ],
)
def test_times_of_any_type_are_seconds(column, step):
    X = pd.DataFrame({"when": column})
    assert not find_categories(X)
    seconds = as_matrix(X, {})[:, 0]
    np.testing.assert_array_equal(seconds - seconds[0], np.array([0, np.nan, 1, 3]) * step)
    one_by_one = [as_matrix(X.iloc[[row]], {})[0, 0] for row in range(4)]
    np.testing.assert_array_equal(one_by_one, seconds)


def test_months_and_quarters_count_from_their_first_day():
    X = pd.DataFrame({"when": ["2025-04", "2025Q2", "2025-04-01"]})
    assert set(as_matrix(X, find_categories(X))[:, 0]) == {pd.Timestamp("2025-04-01").timestamp()}


@pytest.mark.parametrize(
    "column",
    [["4711-03", "4711-04"], ["P1", "P2"], ["2025-01-01", "never"], DAYS.astype("category"), [""]],
)
def test_codes_and_stated_categories_stay_categories(column):
    assert list(find_categories(pd.DataFrame({"label": column}))) == [0]


@pytest.mark.parametrize(
    "column",
    [
        np.where(ARM, "new", "old"),
        pd.Categorical(np.where(ARM, "new", "old")),
        ARM == 0,
        2 - ARM,
        np.char.add(np.where(ARM, "new", "old"), rng.integers(0, 5, N).astype(str)),
        ARM * rng.lognormal(size=N),
        np.where(ARM, x, np.nan),
        pd.to_datetime(np.where(ARM, "2025-01-02", "2025-01-01")),
        ARM ^ (np.arange(N) % 100 == 0),
    ],
)
def test_a_covariate_that_gives_the_arm_away(column):
    assert codes(pd.DataFrame({"x": x, "page": column})) == {"arm_in_covariates": ["page"]}


def test_one_of_three_arms_a_dose_and_a_sparse_column_are_given_away_too():
    three = rng.choice(np.array(["A", "B", "C"], dtype=object), N)
    assert codes(np.c_[x, three == "B"], arm=three) == {"arm_in_covariates": [1]}
    assert codes(np.c_[np.exp(-x)], arm=x) == {"arm_in_covariates": [0]}
    assert codes(sparse.csr_array(np.c_[x, ARM])) == {"arm_in_covariates": [1]}


def test_the_outcome_in_another_unit_and_labels_that_never_repeat():
    X = pd.DataFrame({"cents": 5 - 100 * y, "id": x.astype(str), "tags": [["a"]] * N})
    assert codes(X) == {"outcome_in_covariates": ["cents"], "covariate_of_labels": ["id"]}


def test_what_the_design_explains_gives_nothing_away():
    chances = np.where(x > 0, 0.99, 0.01)
    assert codes(x[:, None], arm=(arm := rng.random(N) < chances))
    assert not codes(x[:, None], arm=arm, chances=chances)
    village = np.arange(N) // 20
    assert codes(x[village, None], arm=ARM[village])
    assert not codes(x[village, None], arm=ARM[village], groups=village)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 3000), st.sampled_from([0.003, 0.1, 0.5]), st.booleans())
@example(34, 0.003, False)
def test_clean_covariates_draw_nothing(n, share, sorted_by_arm):
    draws = np.random.default_rng(n)
    cause = draws.normal(size=n)
    arm = draws.random(n) < 1 / (1 + (1 / share - 1) * np.exp(-2 * cause))
    # In a tiny table so strong a cause can split the arms, and then the warning is right.
    assume(np.diff(arm[np.argsort(cause)]).sum() > 2 or min(arm.sum(), n - arm.sum()) < 5)
    X = pd.DataFrame(
        {
            "cause": cause,
            "same": 1.0,
            "rounded": np.where(cause > 0, 0.3, 0.1 + 0.2),
            "rare": draws.random(n) < 0.003,
            "city": draws.integers(0, 40, n).astype(str),
            "unix": 1.7e9 + draws.integers(0, 86400, n),
            "spend": draws.lognormal(0, 3, n),
        }
    )
    order = np.argsort(arm) if sorted_by_arm else np.arange(n)
    assert not codes(X.iloc[order], draws.normal(size=n), arm[order], RandomForestRegressor())


FROZEN = FrozenEstimator(Ridge().fit(x[:, None], y))


@pytest.mark.parametrize(
    "learner",
    [
        FROZEN,
        make_pipeline(StandardScaler(), FROZEN),
        GridSearchCV(make_pipeline(StandardScaler(), FROZEN), {}),
        GridSearchCV(Pipeline([("model", Ridge())]), {"model": [Ridge(), FROZEN]}),
        StackingRegressor([("a", Ridge()), ("b", FROZEN)]),
        CalibratedClassifierCV(FrozenEstimator(LogisticRegression().fit(x[:, None], ARM))),
    ],
)
def test_a_frozen_learner_at_any_depth(learner):
    assert list(codes(x[:, None], learner=learner)) == ["frozen_learner"]


def test_a_frozen_transformer_is_fine():
    scaler = FrozenEstimator(StandardScaler().fit(x[:, None]))
    assert not codes(x[:, None], learner=make_pipeline(scaler, Ridge()))


@pytest.mark.parametrize("column", [x + 1e9, x * 1e-9, x * 1e40, np.where(y > 0, x + 1e9, x)])
@pytest.mark.parametrize(
    ("learner", "blurs"),
    [
        (XGBRegressor(), True),
        (BaggingRegressor(), True),
        (GridSearchCV(make_pipeline(SimpleImputer(), RandomForestRegressor()), {}), True),
        (make_pipeline(make_column_transformer(("passthrough", ["x"])), XGBRegressor()), False),
        (HistGradientBoostingRegressor(), False),
        (Ridge(), False),
    ],
)
def test_covariates_in_single_precision(column, learner, blurs):
    found = codes(pd.DataFrame({"x": x, "far": column}), learner=learner)
    assert found == ({"single_precision": ["far"]} if blurs else {})


def test_a_scaler_mends_covariates_and_a_transformed_target_mends_the_outcome():
    scaled = make_pipeline(StandardScaler(), XGBRegressor())
    assert not codes(x[:, None] + 1e9, learner=scaled)
    assert "the outcome" in learner_cautions(x[:, None], y + 1e9, {"estimator": scaled})[0].message
    mended = TransformedTargetRegressor(scaled, transformer=StandardScaler())
    assert not learner_cautions(x[:, None], y + 1e9, {"estimator": mended})


def test_early_stopping_is_refused_with_advice_that_fits():
    with pytest.raises(ValueError, match=r"early_stopping_rounds.*eval_set"):
        check_learner("model", make_pipeline(XGBRegressor(early_stopping_rounds=5)))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "learner",
    [
        Ridge(),
        make_pipeline("passthrough", Ridge()),
        GridSearchCV(Ridge(), {}, cv=2),
        VotingRegressor([("a", Ridge())]),
        TransformedTargetRegressor(make_pipeline(Ridge())),
    ],
)
def test_weights_reach_the_learner_whatever_their_scale(learner, routing):
    X, weight = x[:, None], np.exp(y)
    expected = Ridge().fit(X, y, weight / weight.mean()).predict(X)
    with config_context(enable_metadata_routing=routing):
        np.testing.assert_allclose(fit_weighted(learner, X, y, 1e-6 * weight).predict(X), expected)


@pytest.mark.parametrize(
    "learner",
    [KNeighborsRegressor(), VotingRegressor([("a", Ridge()), ("b", KNeighborsRegressor())])],
)
def test_a_learner_without_weights_is_fitted_plainly(learner):
    plain = learner.fit(x[:, None], y).predict(x[:, None])
    weighted = fit_weighted(learner, x[:, None], y, np.exp(y)).predict(x[:, None])
    np.testing.assert_array_equal(weighted, plain)


def test_groups_reach_a_search_that_splits_by_them():
    learner = make_pipeline(GridSearchCV(Ridge(), {}, cv=LeaveOneGroupOut()))
    assert fit_weighted(learner, x[:, None], y, None, np.arange(N) % 3)[-1].n_splits_ == 3
