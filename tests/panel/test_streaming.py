"""The confidence sequence, batches, the outcome model and pipelines."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import brentq
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_avi import DynamicEffect, PowerWarning, make_monitor
from sklearn_avi.datasets import make_panel_experiment
from tests.panel.plain import columns, fitted

FRAME = make_panel_experiment(30, 20, persistence=0.2, group_size=2, n_features=3).frame
X = FRAME[["x0", "x1", "x2"]]
# Units come and go, and one period is missing for all.
RAGGED = FRAME[(FRAME["period"] != 7) & (FRAME["unit"] > 12 - FRAME["period"])].sample(
    frac=0.9, random_state=0
)


@given(st.sets(st.integers(0, 20), max_size=5), st.integers(0, 2), st.booleans())
def test_batches_do_not_matter(cuts, lag, with_model):
    settings = {"lag": lag, "outcome_model": LinearRegression() if with_model else None}
    stream, cuts = DynamicEffect(**settings), [0, *sorted(cuts), 20]
    for start, stop in pairwise(cuts):
        part = RAGGED[RAGGED["period"].between(start, stop - 1)]
        stream.partial_fit(
            part[["x0"]] if with_model else None, **columns(part, "propensity", "groups")
        )
    whole = fitted(RAGGED, "groups", X=RAGGED[["x0"]] if with_model else None, **settings)
    pd.testing.assert_frame_equal(stream.confidence_sequence(), whole.confidence_sequence())
    assert str(stream.summary()) == str(whole.summary())
    np.testing.assert_allclose(
        stream.randomization_test(39).null_distribution,
        whole.randomization_test(39).null_distribution,
    )


def test_a_lone_series_needs_no_labels():
    data = make_panel_experiment(1, 80)
    stream = DynamicEffect(1, propensity=0.5)
    for y, arm in zip(data.y, data.treatment, strict=True):
        stream.partial_fit(y=[y], treatment=[arm])
    whole = fitted(data.frame, lag=1)
    pd.testing.assert_frame_equal(stream.confidence_sequence(), whole.confidence_sequence())
    assert stream.summary().to_dict()["left_out_no_baseline"] == 1


def test_sequence_is_the_mixture_boundary_on_the_variance():
    effect = fitted(make_panel_experiment(60, 12, trend=0.5).frame, planned_n=300)
    periods, path = effect.by_period(), effect.confidence_sequence()
    variance = ((60 * periods["std_error"]) ** 2).cumsum()
    tightest = brentq(lambda u: u - np.log((1 + u) / 0.05**2), 1, 100)
    nu = variance.iloc[0] / 60 * 300 / tightest
    boundary = np.sqrt((variance + nu) * np.log((variance + nu) / (nu * 0.05**2)))
    # The other end may be stretched for skew.
    reach = np.minimum(path["upper"] - path["estimate"], path["estimate"] - path["lower"])
    np.testing.assert_allclose(reach, boundary / (60 * (path.index + 1)))
    np.testing.assert_allclose(path["estimate"], periods["estimate"].expanding().mean())


def test_before_the_first_window():
    for rows in (FRAME.iloc[:0], FRAME[FRAME["period"] < 2]):
        effect = fitted(rows, lag=2)
        assert effect.confidence_sequence().empty
        assert effect.by_period().empty
        assert effect.by_unit().empty
        assert np.isnan(effect.estimate_)
        assert (effect.p_value_, effect.fixed_p_value_, effect.rejected_) == (1, 1, False)
        assert effect.confidence_interval() == (-np.inf, np.inf)
        assert "No window" in effect.summary().finding
        assert effect.plot().texts
        with pytest.raises(ValueError, match="No window"):
            effect.randomization_test()


def test_equal_outcomes_bound_nothing():
    with pytest.warns(PowerWarning, match="unbounded"):
        effect = DynamicEffect(propensity=0.5).fit(**columns(FRAME.assign(y=0.1), "groups"))
    assert (effect.estimate_, effect.p_value_, effect.fixed_p_value_) == (0, 1, 1)
    assert effect.confidence_interval() == (-np.inf, np.inf)
    assert effect.randomization_test(99).p_value == 1


def test_rare_outcomes_wait_for_ten_events():
    data = make_panel_experiment(200, 40, propensity=0.1)
    frame = data.frame.assign(y=np.random.default_rng(0).random(8000) < 0.02)
    events = frame.groupby("period")["y"].sum().cumsum()
    bounded = np.isfinite(fitted(frame).confidence_sequence()["lower"])
    assert bounded.any()
    assert bounded.tolist() == (events >= 10).tolist()


def test_an_arm_that_never_varies_does_not_block_a_clear_effect():
    assert fitted(FRAME.assign(y=FRAME["treatment"]), "groups").rejected_


def test_a_period_sent_again_changes_nothing():
    effect = fitted(FRAME[FRAME["period"] < 10], "groups")
    before = str(effect.summary())
    for period in (9, 3):
        with pytest.raises(ValueError, match=f"after 9, the last one seen; got {period}"):
            effect.partial_fit(**columns(FRAME[FRAME["period"] == period], "propensity", "groups"))
    with pytest.raises(ValueError, match="groups must be given in every batch"):
        effect.partial_fit(**columns(FRAME[FRAME["period"] == 10], "propensity"))
    assert str(effect.summary()) == before


@pytest.mark.parametrize(
    "change", [{"alpha": 0.1}, {"lag": 2}, {"path": (1, 0)}, {"outcome_model": DummyRegressor()}]
)
def test_settings_cannot_change_in_midstream(change):
    effect = fitted(FRAME[:300], X=X[:300], lag=1, path=(1, 1), outcome_model=LinearRegression())
    with pytest.raises(ValueError, match=f"{next(iter(change))}.* changed"):
        effect.set_params(**change).partial_fit(X[300:], **columns(FRAME[300:], "propensity"))


class PeriodSpy(RegressorMixin, BaseEstimator):
    gaps = None

    def fit(self, X, y):
        self.last_ = X["period"].max()
        return self

    def predict(self, X):
        PeriodSpy.gaps.append(X["period"].min() - self.last_)
        return np.zeros(len(X))


@pytest.mark.parametrize("lag", [0, 1, 3])
@pytest.mark.parametrize("growth", [1, 2])
def test_model_learns_only_from_before_the_window(lag, growth):
    PeriodSpy.gaps = []
    fitted(FRAME, X=FRAME[["period"]], lag=lag, outcome_model=PeriodSpy(), refit_growth=growth)
    assert set(PeriodSpy.gaps) == {lag + 1}
    assert len(PeriodSpy.gaps) == (19 - 2 * lag if growth == 1 else 5 - (lag == 3))


@pytest.mark.parametrize(
    "covariates",
    [
        X.to_numpy(),
        sparse.csr_array(X.to_numpy()),
        X.to_numpy() > 0,
        X.assign(x0=X["x0"].mask(FRAME["unit"] == 3).astype("Float64"), empty=np.nan),
        X.assign(x0=np.where(X["x0"] > 0, "high", None), new=(FRAME["period"] // 9).astype(str)),
        X.assign(x0=pd.cut(X["x0"], 4)),
        X.assign(text="a").to_numpy(),
    ],
    ids=["array", "sparse", "booleans", "missing", "text", "categories", "objects"],
)
def test_default_model_takes_noise_out(covariates):
    with sklearn.config_context(transform_output="pandas"):
        assert fitted(FRAME, X=covariates).std_error_ < 0.85 * fitted(FRAME).std_error_


def test_own_model_gets_the_frame_and_a_seed():
    model = make_pipeline(
        make_column_transformer(("passthrough", ["x0", "x1"])), ExtraTreesRegressor(3)
    )
    first, again, other = (
        fitted(FRAME, X=X, outcome_model=model, random_state=seed).estimate_ for seed in (0, 0, 1)
    )
    assert first == again != other


def test_unusable_models_and_covariates_are_refused():
    with pytest.raises(TypeError, match="outcome_model must be a regressor"):
        fitted(FRAME, X=X, outcome_model=LogisticRegression())
    with pytest.raises(ValueError, match="got X=None"):
        fitted(FRAME, outcome_model=LinearRegression())
    effect = fitted(FRAME[:300], X=X[:300])
    with pytest.raises(ValueError, match="same order"):
        effect.partial_fit(X[300:].iloc[:, ::-1], **columns(FRAME[300:], "propensity"))


def test_pipelines_and_monitors():
    expected = fitted(FRAME, "groups", X=X).estimate_
    data = columns(FRAME, "propensity", "groups")
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), DynamicEffect()).fit(X, **data)
    assert pipeline[-1].estimate_ == pytest.approx(expected)
    monitor = make_monitor(FunctionTransformer(), DynamicEffect())
    assert monitor.fit(X, **data).estimate_ == expected
    monitor = make_monitor(FunctionTransformer(), DynamicEffect())
    for rows in (slice(300), slice(300, None)):
        monitor.partial_fit(X[rows], **columns(FRAME[rows], "propensity", "groups"))
    assert monitor.estimate_ == pytest.approx(expected)
