import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator
from xgboost import XGBClassifier, XGBRegressor

from sklearn_avi import (
    DifferenceInDifferences,
    SyntheticControl,
    default_classifier,
    default_regressor,
)
from sklearn_avi.dml.learners.linear_start import fit_linear_start
from sklearn_avi.dml.learners.losses import AsymmetricLoss
from sklearn_avi.dml.learners.models import fit_model
from sklearn_avi.dml.learners.trees import PlainXGBoost

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (2000, 3))
SIGNAL = X @ [3, -2, 0]


def test_linear_start_is_near_scikit_learn_where_the_signal_is_strong():
    y, a = SIGNAL + rng.normal(size=2000), rng.random(2000) < expit(SIGNAL)
    line = fit_linear_start(X, [], y, None, log_odds=False).predict(X)
    np.testing.assert_allclose(line, LinearRegression().fit(X, y).predict(X), atol=0.1)
    odds = fit_linear_start(X, [], a * 1.0, None, log_odds=True).predict(X)
    np.testing.assert_allclose(odds, LogisticRegression().fit(X, a).decision_function(X), atol=0.15)


def test_linear_start_ignores_noise():
    noise = np.random.default_rng(1).normal(size=(100, 41))
    line = fit_linear_start(noise[:, 1:], [], noise[:, 0], None, log_odds=False)
    # Least squares would give 0.63.
    assert line.predict(noise[:, 1:]).std() < 0.3


@pytest.mark.parametrize("linear_start", [True, False])
def test_defaults_predict_a_curve_and_its_chances(linear_start):
    truth = 1 + X[:, 0] + np.sin(4 * X[:, 1])
    draws = np.random.default_rng(2)
    regressor = default_regressor(linear_start=linear_start).fit(X, truth + draws.normal(size=2000))
    assert np.abs(regressor.predict(X) - truth).mean() < 0.2
    labels = np.where(draws.random(2000) < expit(truth), "yes", "no")
    classifier = default_classifier(linear_start=linear_start).fit(X, labels)
    assert np.abs(classifier.predict_proba(X)[:, 1] - expit(truth)).mean() < 0.06
    assert set(classifier.predict(X)) == {"yes", "no"}


NOT_COUNTS = "Weights are sampling weights: their scale is ignored, so a 2 is not a second row."
CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": NOT_COUNTS,
    "check_sample_weight_equivalence_on_sparse_data": NOT_COUNTS,
}
CURVE = X[:, 0] + np.sin(4 * X[:, 1])


@pytest.mark.filterwarnings("ignore::sklearn_avi.FitWarning")  # Random donors match badly.
@pytest.mark.parametrize(
    "learner",
    [default_regressor(), default_classifier(), SyntheticControl(), DifferenceInDifferences()],
)
def test_scikit_learn_accepts_each_public_learner(learner):
    check_estimator(learner, expected_failed_checks=CANNOT_APPLY, on_skip=None)


@pytest.mark.parametrize("width", [3, 100])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_sparse_and_dense_rows_mean_the_same(form, width):
    dense = (np.random.default_rng(0).random((400, width)) < 0.5) * (1e9 + SIGNAL[:400, None])
    y = np.where(dense[:, 0], dense[:, 0] - 1e9, 5)
    model = default_regressor().fit(form(dense), y)
    assert model.score(dense, y) > 0.95
    with_stored_zeros = sparse.csr_array(dense + 1)
    with_stored_zeros.data = dense.ravel()
    for other in (sparse.coo_matrix(dense), with_stored_zeros):
        np.testing.assert_array_equal(model.predict(other), model.predict(dense))


@pytest.mark.parametrize(
    "recode",
    [
        lambda x: x + 1e9,
        lambda x: x * 1e-50,
        lambda x: x * 1e50,
        lambda x: np.where(x > -0.2, x + 1e12, x),
        lambda x: pd.Timestamp("2025-01-01") + pd.to_timedelta(x, "s"),
    ],
)
def test_differences_that_single_precision_would_lose_are_kept(recode):
    far = pd.DataFrame({"a": recode(X[:, 0]), "b": recode(X[:, 1])})
    assert default_regressor().fit(far, CURVE + 1e9).score(far, CURVE + 1e9) > 0.99
    assert default_classifier().fit(far, CURVE > 0).score(far, CURVE > 0) > 0.95


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_frames_of_other_libraries_keep_their_names(frame):
    columns = {"x": X[:300, 0], "side": np.where(X[:300, 1] > 0, "up", "down")}
    model = default_regressor().fit(frame(columns), pl.Series(CURVE[:300]))
    expected = default_regressor().fit(pd.DataFrame(columns), CURVE[:300])
    assert list(model.feature_names_in_) == ["x", "side"]
    np.testing.assert_array_equal(
        model.predict(frame(columns)), expected.predict(pd.DataFrame(columns))
    )
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame(dict(reversed(columns.items()))))


@pytest.mark.parametrize("generator", [np.random.default_rng, np.random.RandomState])
def test_a_generator_is_a_seed(generator):
    fits = [default_regressor(subsample=0.5, random_state=generator(seed)) for seed in (1, 1, 2)]
    first, same, other = (fit.fit(X[:200], CURVE[:200]).predict(X) for fit in fits)
    np.testing.assert_array_equal(first, same)
    assert np.any(first != other)


@pytest.mark.parametrize("make", [default_regressor, default_classifier])
def test_weights_count_by_their_ratios_and_zero_drops_a_row(make):
    y = np.arange(2000) % 2
    weight = np.where(y, 3.0, 1.0) * (np.arange(2000) < 1000)

    def chances(rows, scale):
        model = make().fit(X[:rows], y[:rows], sample_weight=scale * weight[:rows])
        return model.predict_proba(X)[:, 1] if make is default_classifier else model.predict(X)

    assert chances(2000, 1).mean() == pytest.approx(0.75, abs=0.03)
    np.testing.assert_allclose(chances(2000, 2**-20), chances(1000, 1), atol=1e-6)
    with pytest.raises(ValueError, match="negative"):
        chances(2000, -1)


@pytest.mark.parametrize(
    "learner",
    [None, default_regressor(), XGBRegressor(n_estimators=20), make_pipeline(LinearRegression())],
)
def test_weights_reach_an_expectile(learner):
    y, flat = np.arange(400) % 2 * 1.0, None if learner is None else np.zeros((400, 1))
    model = fit_model("model", learner, flat, y, AsymmetricLoss(1, 2), 0, 1 + 2 * y)
    np.testing.assert_allclose(model.predict(flat, 400), 6 / 7, atol=0.01)


def test_trees_are_added_only_while_they_help():
    many = np.random.default_rng(0).normal(size=(12_000, 3))
    fits = [default_regressor().fit(many[:, :2], y) for y in (many[:, 2], many[:, 0] * many[:, 1])]
    of_noise, of_saddle = (fit.booster_.num_boosted_rounds() for fit in fits)
    assert of_noise == 30
    assert of_saddle > 100


@pytest.mark.parametrize("weight", [None, np.tile([0.5, 1.5], 1000)])
@pytest.mark.parametrize("kind", [XGBRegressor, XGBClassifier])
@pytest.mark.parametrize("categorical", [False, True])
def test_the_lean_path_is_the_users_own_xgboost(kind, weight, categorical):
    learner = kind(n_estimators=12, subsample=0.7, max_bin=20, enable_categorical=categorical)
    y = (CURVE > 0) * 1.0
    model = fit_model("model", learner, X, y, None, 7, weight)
    assert isinstance(model.learner, PlainXGBoost)
    own = clone(learner).set_params(random_state=7).fit(X, y, sample_weight=weight)
    expected = own.predict(X) if kind is XGBRegressor else own.predict_proba(X)[:, 1]
    np.testing.assert_array_equal(model.predict(X, 2000), expected)


@pytest.mark.parametrize("unusual", [{"missing": 0}, {"objective": "count:poisson"}, {"eta": 0.1}])
def test_an_unusual_xgboost_keeps_its_class(unusual):
    assert PlainXGBoost.fitted(XGBRegressor(**unusual), X, SIGNAL, None, 0) is None
