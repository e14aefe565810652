"""Inputs that would give a wrong finding, and their clean neighbours, which draw no warning."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from sklearn_avi import (
    DifferenceInDifferences,
    FitWarning,
    HoldoutResiduals,
    InTimeResiduals,
    LTOResiduals,
    PermutationTest,
    PlaceboResiduals,
    SyntheticControl,
    make_predictors,
    to_panel,
)
from sklearn_avi.datasets import fetch_geolift, fetch_germany, fetch_prop99
from tests.counterfactual.cases import random_panel

HIDING = [SyntheticControl(fit_intercept=True), DifferenceInDifferences(), Ridge()]


def markets():
    rng = np.random.default_rng(0)
    sizes = np.r_[9000, 8000, np.linspace(2000, 500, 9), 60]
    week = 1 + 0.15 * np.sin(np.arange(42) * 2 * np.pi / 7)
    return pd.DataFrame(week[:, None] * sizes * rng.lognormal(0, 0.03, (42, 12)))


@pytest.mark.parametrize("model", HIDING)
@pytest.mark.parametrize(("treated", "word"), [([0, 1], "larger"), (11, "smaller")])
def test_a_unit_far_from_its_donors_in_size(model, treated, word):
    step = PlaceboResiduals(model, treated=treated, start=35)
    with pytest.warns(FitWarning, match=f"far {word}.*scale=True") as caught:
        step.fit(markets())
    assert len(caught) == 1
    step.fit(np.log(markets()))


@pytest.mark.parametrize(
    "step",
    [
        HoldoutResiduals(treated=11, start=35),
        LTOResiduals(treated=11, start=35),
        InTimeResiduals(treated=11, start=35, candidates=[30]),
    ],
)
def test_the_advice_on_size_removes_a_shared_peak(step):
    panel = markets()
    panel.loc[35:] *= 1.3
    with pytest.warns(FitWarning, match="far smaller"):
        step.set_params(estimator=DifferenceInDifferences()).fit(panel)
    model = step.set_params(estimator=SyntheticControl(scale=True)).fit(panel).estimator_
    lift = panel.loc[35:, 11].sum() / model.predict(panel.loc[35:, :10]).sum() - 1
    assert abs(lift) < 0.03


def test_units_that_differ_by_a_constant_are_of_one_size():
    panel = random_panel() + np.geomspace(10, 1000, 8)
    HoldoutResiduals(DifferenceInDifferences(), treated="u7", start=20).fit(panel)


@pytest.mark.parametrize("model", HIDING)
@pytest.mark.parametrize("fetch", [fetch_prop99, fetch_germany, fetch_geolift])
def test_published_studies_draw_no_warning(fetch, model):
    data = fetch()
    HoldoutResiduals(model, treated=data.treated, start=data.start).fit(data.panel)


def dates(freq, first="2021-01-04"):
    return pd.date_range(first, periods=30, freq=freq)


@pytest.mark.parametrize(
    ("index", "inside", "clean"),
    [
        (dates("W-MON"), "2021-06-02", "2021-05-31"),
        (dates("W-MON"), "2021-12-01", "2021-11-29"),
        (dates("MS"), "2022-08-30", "2022-09-01"),
        (dates("MS"), "2024-08-15", "2024-09-01"),
        (dates("B"), "2021-01-29 12:00", "2021-01-30"),
        (dates("D").astype(str), "2021-01-25 09:00", "2021-01-25"),
        (dates("D", "2021-01-04 12:00"), "2021-01-25 18:00", "2021-01-25"),
        (dates("ME"), None, "2022-09-01"),
        (pd.Index(range(0, 300, 10)), 195, 200),
        (pd.Index(range(0, 300, 10)), 355, 350),
        (pd.Index(2000 + np.arange(30) / 12), 2002.04, 2002.083),
    ],
)
def test_a_start_inside_a_period(index, inside, clean):
    panel = random_panel().set_axis(index)
    HoldoutResiduals(treated="u0", start=clean).fit(panel)
    if inside is not None:
        with pytest.warns(FitWarning, match="partly treated"):
            HoldoutResiduals(treated="u0", start=inside).fit(panel)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_starts_by_unit_are_refused(kind):
    with pytest.raises(ValueError, match="share one start"):
        PlaceboResiduals(treated=kind({"u0": 15, "u1": 20}), start=20).fit(random_panel())


class Deaf(Ridge):
    def fit(self, X, y):
        return super().fit(X, np.arange(len(X)))


def test_a_regressor_that_ignores_its_target():
    panel = random_panel()
    for model in (Deaf(), FrozenEstimator(Ridge().fit(panel.iloc[:, 1:], panel["u0"]))):
        with pytest.warns(FitWarning, match="frozen"):
            HoldoutResiduals(model, treated="u0", start=20).fit(panel)


def test_trees_on_numbers_that_single_precision_blurs():
    step = HoldoutResiduals(DecisionTreeRegressor(), treated="u0", start=150)
    panel = pd.concat([random_panel(seed=seed) for seed in range(6)], ignore_index=True)
    step.fit(panel)
    with pytest.warns(FitWarning, match="single precision"):
        step.fit(panel + 1e9)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda f: pa.table(f.to_dict("list"))])
def test_frames_of_other_libraries(convert):
    panel = random_panel().set_axis(dates("D")).rename_axis(index="day", columns="city")
    long = panel.stack().rename("y").reset_index()
    roles = {"unit": "city", "period": "day"}
    np.testing.assert_array_equal(to_panel(convert(long), **roles, outcome="y"), panel)
    predictors = make_predictors(convert(long), **roles, values={"y": "2021-01-05"})
    np.testing.assert_array_equal(predictors.iloc[:, 0], panel.iloc[1])

    step, wide = HoldoutResiduals(treated="u0", start="2021-01-24"), panel.reset_index()
    expected = step.fit_transform(panel)
    found = step.fit(convert(wide[:25])).transform(convert(wide[25:]))
    assert found["residual"].to_dict() == pytest.approx(expected["residual"][25:].to_dict())
    assert step.feature_names_in_.tolist() == list(panel)
    with pytest.raises(ValueError, match="same order"):
        step.transform(convert(wide.iloc[:, ::-1]))
    tests = PermutationTest(), PermutationTest()
    assert tests[0].fit(convert(expected.reset_index())).p_value_ == tests[1].fit(expected).p_value_


@pytest.mark.parametrize(
    "step",
    [
        HoldoutResiduals(treated="u0", start=20),
        PlaceboResiduals(treated="u0", start=20),
        LTOResiduals(treated="u0", start=20),
        InTimeResiduals(treated="u0", start=20, candidates=[12, 16]),
    ],
)
def test_an_earlier_step_that_drops_the_periods(step):
    panel = random_panel().rename(index=lambda period: period + 5)
    make_pipeline(SimpleImputer().set_output(transform="pandas"), step).fit(panel)
    assert step.train_periods_[-1] == 19
    with pytest.warns(FitWarning, match="the start, 20, is read as a position"):
        make_pipeline(SimpleImputer().set_output(transform="polars"), step).fit(panel)


def test_numbered_periods_left_among_the_units():
    wide = pl.from_pandas(random_panel().rename_axis("Week").reset_index())
    with pytest.warns(FitWarning, match="'Week' seems to hold the periods"):
        HoldoutResiduals(treated="u0", start=20).fit(wide)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("freq", "start"), [("B", "2021-02-01"), ("MS", "2022-10-01")])
def test_dates_are_continued_to_a_later_start_in_silence(freq, start):
    dates = pd.DatetimeIndex(pd.date_range("2021-01-01", periods=20, freq=freq).tolist())
    panel = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 6)), dates)
    assert len(HoldoutResiduals(treated=0, start=start).fit(panel).train_periods_) == 10
