"""The stretch of an interval's end for a small skewed arm, in each family that has one."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kurtosis, skew

from sklearn_avi import (
    AnytimeATE,
    AnytimeDML,
    AnytimeLATE,
    DynamicEffect,
    Metric,
    MultiArmScore,
    Scorecard,
)
from sklearn_avi.core.boundaries import SequentialTest
from sklearn_avi.core.skew import Stretch

N = 4000
ARM = np.arange(N) % 20 == 7
Y = np.random.default_rng(0).lognormal(size=N) * (1 + 0.5 * ARM)


def stretched(estimate, width, rate):
    side = np.sign(rate)
    beyond = width - max(-side * estimate, 0)
    far = width * (1 + max(abs(rate) * beyond - 0.01, 0))
    return sorted([estimate - side * width, estimate + side * far])


def ate(y, arm, groups=None, **options):
    return AnytimeATE(propensity=arm.mean(), **options).fit(None, y, treatment=arm, groups=groups)


def ate_by_group(y, arm, **options):
    return ate(y, arm, np.arange(N), **options)


def late(y, arm, **options):
    return AnytimeLATE(propensity=arm.mean(), **options).fit(None, y, treatment=arm, instrument=arm)


def custom(y, arm, **options):
    score = MultiArmScore([0, 1], propensities={0: 1 - arm.mean(), 1: arm.mean()})
    return AnytimeDML(score, **options).fit(None, y, treatment=1 * arm)


def panel(y, arm, **options):
    model = DynamicEffect(propensity=arm.mean(), planned_n=5000, **options)
    return model.fit(y=y, treatment=arm, unit=np.arange(N) % 7, period=np.arange(N) // 7)


def scorecard(y, arm, **metric):
    card = Scorecard({"y": Metric("y", **metric)}, arm="arm", control=False)
    return card.fit(pd.DataFrame({"y": y, "arm": arm}))


def reaches(model):
    last = model.confidence_sequence().iloc[-1]
    return np.array([last["estimate"] - last["lower"], last["upper"] - last["estimate"]])


@given(st.floats(-5, 5), st.floats(0.01, 5), st.floats(-2, 2), st.floats(-50, 50))
def test_the_map_rises_keeps_zero_and_can_be_undone(estimate, error, skewness, effect):
    stretch = Stretch.of(np.array(estimate), np.array(error), skewness)
    moved = stretch.outward(effect)
    assert stretch.inward(moved) == pytest.approx(effect, abs=1e-9)
    assert stretch.outward(effect + 0.01) > moved
    assert abs(moved - estimate) >= abs(effect - estimate)
    assert stretch.outward(0.0) == stretch.inward(0.0) == 0
    assert stretch.outward(np.array([-np.inf, np.inf])).tolist() == [-np.inf, np.inf]


@pytest.mark.parametrize("fit", [ate, ate_by_group, late, custom, scorecard])
@pytest.mark.parametrize("turn", ["as it is", "negated", "arms swapped"])
def test_the_far_end_matches_a_plain_implementation(fit, turn):
    residuals = [Y[members] - Y[members].mean() for members in (~ARM, ARM)]
    own, n = np.array([r.var() for r in residuals]), np.array([len(r) for r in residuals])
    together = np.concatenate(residuals)
    share = np.minimum(1, 10 * kurtosis(together, fisher=False) / n)
    spread = np.maximum(own, own + share * (together.var() - own)) / n
    third = np.diff(share * skew(together) * spread**1.5 / np.sqrt(n))[0]
    width = SequentialTest("mixture", 0.05, 5000).critical_value(N) * np.sqrt(spread.sum())
    estimate = Y[ARM].mean() - Y[~ARM].mean()
    expected = np.abs(
        np.subtract(stretched(estimate, width, third / spread.sum() ** 2 / 2), estimate)
    )
    assert expected[1] > 1.3 * expected[0]
    found = reaches(fit(-Y if turn == "negated" else Y, ~ARM if turn == "arms swapped" else ARM))
    assert found[:: 1 if turn == "as it is" else -1] == pytest.approx(expected, rel=0.06)


def test_the_panel_matches_a_plain_implementation():
    """Its scores are not centred within an arm, so its moments are about zero."""
    n, chance = np.bincount(ARM), np.array([0.95, 0.05])
    second, third, fourth = (np.mean(Y**power) for power in (2, 3, 4))
    own, share = np.bincount(ARM, Y**2) / n, np.minimum(1, 10 * fourth / second**2 / n)
    own, floored = np.array([own, own + share * (second - own)]) * n / (N * chance) ** 2
    cumulant = np.diff(share * third / second**1.5 * np.maximum(own, floored) ** 1.5 / n**0.5)[0]
    model = panel(Y, ARM, baseline=None)
    near, far = reaches(model)
    rate = cumulant / max(own.sum(), floored.sum()) ** 2 / 2
    assert model.estimate_ + far == pytest.approx(stretched(model.estimate_, near, rate)[1])


@pytest.mark.parametrize("fit", [ate, late, custom, panel])
def test_the_far_end_is_where_its_own_test_rejects(fit):
    model = fit(Y, ARM)
    near, far = reaches(model)
    assert far > 1.2 * near
    assert reaches(fit(-Y, ARM)) == pytest.approx([far, near])
    assert fit(Y, ARM, null=model.estimate_ + far).p_value_ == pytest.approx(0.05)
    assert np.mean(model.confidence_interval()) == pytest.approx(model.estimate_, rel=1e-3)


def test_a_guardrail_is_tested_as_its_interval_is_drawn():
    card = scorecard(Y, ARM, better="lower", margin=0.1)
    record, row = card._findings.record, card.results_.iloc[0]
    assert row["lift_upper"] - row["lift"] > 1.3 * (row["lift"] - row["lift_lower"])
    z = record.latest.z(row["lift_upper"])
    assert record.test.p_value(z, record.latest.clock).item() == pytest.approx(0.05)


@pytest.mark.parametrize("fit", [ate, panel, scorecard])
def test_outcomes_without_skew_keep_an_even_interval(fit):
    near, far = reaches(fit(np.random.default_rng(0).normal(size=N), ARM))
    assert far == pytest.approx(near)
