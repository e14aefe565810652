"""Ordinary data on which a plain sequence goes wrong: each is mended, or draws a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from sklearn_avi import (
    AnytimeATE,
    AnytimeATT,
    AnytimeDML,
    AnytimeLATE,
    AnytimePLR,
    MultiArmScore,
    OverlapWarning,
)
from sklearn_avi.core.boundaries import SequentialTest
from tests.dml.helpers import BUILT_IN, LeastSquares, arguments, feed, linear


def roles(cls, y, arm, X=None):
    return {"X": X, "y": y, "treatment": arm} | ({"instrument": arm} if cls is AnytimeLATE else {})


def heard(model, data, cuts=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        clone(model).fit(**data) if cuts is None else feed(clone(model), data, cuts)
    return sorted(warning.message.code for warning in caught)


@pytest.mark.parametrize("silent", [0, 1])
@pytest.mark.parametrize("cls", BUILT_IN)
def test_an_arm_that_never_converts_is_found(cls, silent):
    rng = np.random.default_rng(0)
    arm = rng.random(1500) < 0.5
    model = cls(propensity=0.5).partial_fit(
        **roles(cls, (rng.random(1500) < 0.1) & (arm != silent), arm)
    )
    assert model.rejected_at_ < 1000
    assert model.fixed_p_value_ < 1e-6


def test_a_silent_arm_among_several_is_found():
    rng = np.random.default_rng(0)
    arm = rng.integers(0, 3, 2000)
    model = AnytimeDML(MultiArmScore([0, 1, 2]))
    model.partial_fit(None, (rng.random(2000) < 0.1) & (arm != 1), treatment=arm)
    assert model.confidence_set(1)[0].high < 0 < model.confidence_set(2)[0].high


def test_the_floor_matches_a_plain_implementation():
    rng = np.random.default_rng(3)
    arm = rng.random(3000) < 0.1
    y = rng.lognormal(size=3000) * np.where(arm, 0.3, 1)
    model = AnytimeATE(propensity=0.1).fit(None, y, treatment=arm)
    residuals = [y[members] - y[members].mean() for members in (~arm, arm)]
    own, n = np.array([r.var() for r in residuals]), np.array([len(r) for r in residuals])
    pooled = np.average(own, weights=n)
    kurtosis = np.mean(np.concatenate(residuals) ** 4) / pooled**2
    moved = own + np.minimum(1, 10 * kurtosis / n) * (pooled - own)
    gain = n / (3000 * np.array([0.9, 0.1])) ** 2
    low, high = model.confidence_set()[0]
    error = (high - low) / 2 / SequentialTest("mixture", 0.05, 5000).critical_value(3000)
    assert error == pytest.approx(np.sqrt(gain @ moved), rel=0.02)
    assert model.std_error_ == pytest.approx(np.sqrt(gain @ own), rel=0.02)
    assert error > 1.5 * model.std_error_


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("cls", "share"),
    [(AnytimeATE, 0.003), (AnytimeATE, 0.997), (AnytimeATT, 0.997), (AnytimeLATE, 0.003)],
)
def test_clipping_does_not_narrow_the_interval(cls, share, method):
    rng = np.random.default_rng(0)
    arm, y = rng.random(20_000) < share, rng.normal(size=20_000)
    with pytest.warns(OverlapWarning):
        model = getattr(cls(), method)(**roles(cls, y, arm))
    assert 0.75 < model.std_error_ * np.sqrt(min(arm.sum(), (~arm).sum())) < 1.5


def test_clipping_in_one_segment_does_not_narrow_the_interval():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (40_000, 1))
    arm, y = rng.random(40_000) < np.where(X[:, 0], 0.003, 0.5), rng.normal(size=40_000)
    with pytest.warns(OverlapWarning):
        model = linear(AnytimeATE).fit(X, y, treatment=arm)
    assert model.std_error_ > 0.8 * 0.5 / np.sqrt(arm[X[:, 0] == 1].sum())


def ramp(cls, X=None):
    rng, late = np.random.default_rng(0), np.arange(2400) >= 1200
    arm = rng.random(2400) < np.where(late, 0.7, 0.3)
    covariates = {None: None, "noise": rng.normal(size=(2400, 2)), "period": late[:, None] * 1.0}
    return roles(cls, rng.normal(size=2400) + late, arm, covariates[X])


@pytest.mark.parametrize("cuts", [None, [], [700, 1210, 1300]])
@pytest.mark.parametrize("cls", [AnytimeATE, AnytimePLR, AnytimeLATE])
def test_a_split_that_changes(cls, cuts):
    model = linear(cls, cv=2)
    assert heard(linear(cls, propensity=0.5), ramp(cls), cuts) == ["sample_ratio"]
    assert heard(model, ramp(cls), cuts) == ["shifting_share"]
    assert heard(model, ramp(cls, "noise"), cuts) == ["shifting_share"]
    assert heard(model, ramp(cls, "period"), cuts) == []
    assert heard(model, ramp(cls) | {"propensity": np.repeat([0.3, 0.7], 1200)}, cuts) == []


def test_a_rare_arm_is_held_to_the_users_clip():
    rng, late = np.random.default_rng(0), np.arange(40_000) >= 20_000
    arm = rng.random(40_000) < np.where(late, 0.03, 0.003)
    data = roles(AnytimeATE, rng.normal(size=40_000), arm, late[:, None] * 1.0)
    assert heard(linear(AnytimeATE, cv=2, clip=0.001), data) == []


def test_a_covariate_that_drifts_need_not_explain_the_shift():
    data = ramp(AnytimeATE) | {"X": 1.0 * (np.arange(2400) < 60)[:, None]}
    assert heard(linear(AnytimeATE), data) == ["shifting_share"]


def test_weights_that_undo_an_uneven_sample_are_no_mismatch():
    rng = np.random.default_rng(0)
    arm = rng.random(2000) < 0.8
    data, model = roles(AnytimeATE, rng.normal(size=2000), arm), AnytimeATE(propensity=0.5)
    assert heard(model, data | {"sample_weight": np.where(arm, 1, 4)}) == []
    assert heard(model, data | {"sample_weight": rng.random(2000)}) == ["sample_ratio"]


def test_passing_symptoms_warn_however_the_rows_are_cut():
    data = arguments(AnytimeATE, 1500)
    data["y"][:100].sort()
    data["treatment"][:200] = data["X"][:200, 0] > 0
    model = AnytimeATE(LeastSquares(), LogisticRegression(), cv=2)
    found = [heard(model, data, cuts) for cuts in ([], [100, 150, 200, 900])]
    assert found[0] == found[1]
    assert {"clipped", "sorted_rows"} <= set(found[0])


@pytest.mark.parametrize("first_call", ["fit", "partial_fit"])
def test_a_growing_table_is_noticed_and_daily_files_are_not(first_call):
    table = pd.DataFrame(arguments(AnytimeATE, 900) | {"X": 0.0})[["y", "treatment"]]
    model = getattr(AnytimeATE(), first_call)(None, table[:400])
    model.partial_fit(None, table[400:700].reset_index(drop=True))
    model = getattr(AnytimeATE(), first_call)(None, table[:400])
    with pytest.warns(UserWarning, match="repeat earlier"):
        model.partial_fit(None, table)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("cls", BUILT_IN)
def test_planned_boundary_keeps_the_e_value_and_agrees_with_its_bounds(cls, alternative):
    data = arguments(cls, 900, **({} if cls is AnytimeLATE else {"effect": -0.5}))
    model = linear(
        cls, planned_n=600, alternative=alternative, cv=2, null=3.8 * (cls is AnytimeLATE)
    )
    mixture = clone(model).fit(**data).confidence_sequence()
    planned = model.set_params(boundary="planned").fit(**data).confidence_sequence()
    np.testing.assert_allclose(planned["e_value"], mixture["e_value"])
    outside = (planned["lower"] > model.null) | (planned["upper"] < model.null)
    assert (outside == (planned["p_value"] <= 0.05)).all()
    assert outside.any()
    assert planned["upper"][600] < mixture["upper"][600]
    assert planned["upper"][601] > mixture["upper"][601]
    assert "planned for 600 rows and has seen 900" in str(model.summary().notes)
    assert "planned end" in model.plot(Figure().subplots()).get_legend_handles_labels()[1]


def test_the_summary_gives_the_cost_of_a_plan_that_is_far_off():
    data = arguments(AnytimeATE, 1000)
    near, far = (linear(AnytimeATE, planned_n=n).fit(**data) for n in (1000, 1e5))
    assert near.summary().notes == ()
    widths = [np.ptp(model.confidence_set()) for model in (near, far)]
    assert far.summary().notes[0].fields["cost"] == pytest.approx(widths[1] / widths[0] - 1)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize("cls", BUILT_IN)
def test_other_libraries_frames(cls, library):
    module = pytest.importorskip(library)
    data = arguments(cls, 200)
    X = pd.DataFrame(data.pop("X")[:, :2], columns=["u", "v"])
    table = X.assign(**data, user=[f"u{i % 90}" for i in range(200)], w=1.0 + (X["u"] > 0))
    other = module.from_pandas(table) if library == "polars" else module.Table.from_pandas(table)
    model = linear(cls, cv=2, clip=0, propensity=0.45)
    columns = {"groups": "user", "sample_weight": "w"}
    expected = clone(model).fit(X, table[list(data)], **{k: table[v] for k, v in columns.items()})
    given = {k: other[v] for k, v in columns.items()}
    model.fit(other.select(["u", "v"]), other.select(list(data)), **given)
    assert model.estimate_ == pytest.approx(expected.estimate_)
    assert model.feature_names_in_.tolist() == ["u", "v"]
    with pytest.raises(ValueError, match="same order"):
        model.partial_fit(other.select(["v", "u"]), other.select(list(data)), **given)


def test_an_effect_on_the_treated_needs_no_overlap_near_zero():
    rng = np.random.default_rng(0)
    x = rng.uniform(-8, 0, (2000, 1))
    arm = rng.random(2000) < 1 / (1 + np.exp(-x[:, 0]))
    att = AnytimeATT(LeastSquares(), LogisticRegression())
    att.fit(x, x[:, 0] + arm + rng.normal(size=2000), treatment=arm)
    assert att.n_clipped_ == 0
    assert abs(att.estimate_ - 1) < 3 * att.std_error_


@pytest.mark.parametrize("propensity", [0.5, None])
@pytest.mark.parametrize("kind", [AnytimeATE, AnytimeATT, AnytimePLR])
def test_matched_pairs_as_a_covariate_do_not_count_the_effect_twice(kind, propensity):
    rng = np.random.default_rng(0)
    arm = np.concatenate([rng.permutation(2) for _ in range(150)])
    X = pd.DataFrame({"pair": np.arange(150).repeat(2).astype(str)})
    y = rng.normal(100, 30, 150).repeat(2) + rng.normal(0, 5, 300) + 10 * arm
    fitted = kind(propensity=propensity, cv=3).fit(X, y, treatment=arm)
    assert fitted.estimate_ == pytest.approx(10, abs=2 * fitted.std_error_)
