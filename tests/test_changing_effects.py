"""A headline says when an effect has faded, reversed or come late, in each family's words."""

import re

import numpy as np
import pandas as pd
import pytest

import sklearn_avi as avi

N = 4000
SHARE = np.arange(N) / N
EFFECTS = {
    "steady": (np.full(N, 0.5), []),
    "fade": (np.where(SHARE < 0.2, 1.2, -0.3), ["has changed over time", "may be nothing"]),
    "reversal": (np.where(SHARE < 0.2, 1.2, -1.2), ["has changed over time", "has reversed"]),
    "late start": (np.where(SHARE < 0.5, 0, 1.5), ["has changed over time"]),
    "rise and fall": (np.select([SHARE < 0.2, SHARE < 0.5], [0, 3], -1), ["has changed over time"]),
}
NOISE, ARM = np.random.default_rng(0).normal(size=N), np.random.default_rng(1).integers(2, size=N)
CELLS = {"unit": np.arange(N) % 40, "period": np.arange(N) // 40}


def stream(effect, kind=avi.AnytimeATE, **options):
    return kind(propensity=0.5, **options).fit(None, NOISE + effect * ARM, treatment=ARM)


def on_the_treated(effect):
    return stream(effect, avi.AnytimeATT)


def partially_linear(effect):
    return stream(effect, avi.AnytimePLR)


def on_compliers(effect):
    taken = ARM * (np.arange(N) % 5 > 0)
    late = avi.AnytimeLATE(propensity=0.5)
    return late.fit(None, NOISE + effect * taken, treatment=taken, instrument=ARM)


def panel(effect, **options):
    estimator = avi.DynamicEffect(propensity=0.5, **options)
    return estimator.fit(None, NOISE + effect * ARM, treatment=ARM, **CELLS)


def switchback(effect, **options):
    design = avi.SwitchbackDesign.regular(N, 2)
    on = design.sample(1)
    return avi.SwitchbackMonitor(design, 0, **options).fit(None, NOISE + effect * on, treatment=on)


@pytest.mark.parametrize("name", EFFECTS)
@pytest.mark.parametrize(
    "family", [stream, on_the_treated, partially_linear, on_compliers, panel, switchback]
)
def test_the_headline_follows_the_effect(family, name):
    effect, phrases = EFFECTS[name]
    fitted = family(effect)
    finding = fitted.summary().finding
    assert fitted.rejected_
    assert [phrase for phrase in phrases if phrase not in finding] == []
    assert ("over time" in finding) == bool(phrases)
    if phrases:
        later = float(re.search(r"later half of the data shows about (\S+)\. ", finding)[1])
        assert later == pytest.approx(effect[-1], abs=0.2)


@pytest.mark.parametrize("family", [stream, panel, switchback])
@pytest.mark.parametrize(("alternative", "sign"), [("greater", 1), ("less", -1)])
def test_a_one_sided_test_notices_a_reversal(family, alternative, sign):
    finding = family(sign * EFFECTS["reversal"][0], alternative=alternative).summary().finding
    assert finding.endswith("may be nothing, or the opposite.")


def test_bounds_and_several_arms_notice_one_too():
    effect = EFFECTS["reversal"][0]
    bounds = avi.AnytimeATEBounds(gamma=1.1).fit(None, NOISE + effect * ARM, treatment=ARM)
    assert "has changed over time" in bounds.summary().finding
    arm = np.random.default_rng(2).choice(["old", "blue", "green"], N)
    arms = avi.AnytimeDML(avi.MultiArmScore(["old", "blue", "green"]))
    finding = arms.fit(None, NOISE + effect * (arm == "green"), treatment=arm).summary().finding
    assert finding.count("over time") == 1
    assert "green" in finding.rpartition(". ")[2]


def test_a_step_past_the_plan_is_not_called_weakening():
    gap = NOISE[ARM == 1].mean() - NOISE[ARM == 0].mean()
    for fitted in (
        stream(0.095 - gap, boundary="planned", planned_n=N - 1),
        panel(0.095 - gap, boundary="planned", planned_n=N - 40),
    ):
        assert fitted.rejected_
        assert fitted.p_value_ > 0.05
        assert fitted.summary().finding.endswith("is wider, and no longer shows it.")


@pytest.mark.parametrize(
    ("effect", "is_fading"),
    [
        ([3] * 40, False),
        ([3] * 20 + [0] * 20, True),
        ([3] * 32 + [-2] * 8, True),
        ([0] * 10 + [3] * 30, False),
    ],
    ids=["steady", "gone", "reversed of late", "late start"],
)
@pytest.mark.parametrize("family", ["martingale", "race", "geo"])
def test_a_counterfactuals_monitor_says_when_the_latest_periods_differ(family, effect, is_fading):
    panel = pd.DataFrame(np.random.default_rng(0).normal(100, 0.5, (120, 25)))
    panel.loc[80:, 0] += effect
    start = {"estimator": avi.DifferenceInDifferences(), "treated": 0, "start": 80}
    steps = {
        "martingale": (avi.HoldoutResiduals(**start), avi.RankMartingale()),
        "race": (avi.PlaceboResiduals(**start, holdout=40), avi.PlaceboRace()),
        "geo": (avi.PlaceboResiduals(**start), avi.PlaceboMonitor(40)),
    }
    fitted = avi.make_monitor(*steps[family]).fit(panel)
    assert fitted.rejected_
    assert (
        bool(re.search("fading or reversing|may be nothing", fitted.summary().finding)) == is_fading
    )
