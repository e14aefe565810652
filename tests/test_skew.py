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


def test_a_guardrail_allows_for_the_stretch():
    def passes(y, better):
        margins = np.linspace(0.3, 0.99, 8)
        cards = (scorecard(y, ARM, better=better, margin=margin) for margin in margins)
        return sum(card.results_["verdict"][0].startswith("no worse") for card in cards)

    y = Y / (1 + 0.5 * ARM)
    y[ARM] += y[~ARM].mean() - y[ARM].mean()
    # Without an effect only the skew tells the two directions apart, and it hides rises.
    assert 0 < passes(y, "lower") < passes(y, "higher")


def test_a_ratio_does_not_depend_on_the_sign_of_its_columns():
    rows = pd.DataFrame({"y": Y, "d": 1 + np.arange(N) % 3})
    card = Scorecard([Metric("y", per="d")], arm="arm", control=False)
    plain, negated = (reaches(card.fit((sign * rows).assign(arm=ARM))) for sign in (1, -1))
    assert plain[1] > 1.1 * plain[0]
    assert negated == pytest.approx(plain)


def test_the_stretch_takes_nothing_from_a_weak_instruments_far_ray():
    rng = np.random.default_rng(2)
    offer = 1 * (rng.random(2000) < 0.06)
    y, taken = rng.lognormal(0, 1.2, 2000) - 1.5 * offer, rng.random(2000) < 0.5 + 0.11 * offer

    def fit(null):
        return AnytimeLATE(propensity=0.06, null=null).fit(
            None, y, treatment=taken, instrument=offer
        )

    near, far = fit(0).confidence_set()
    assert far.low == pytest.approx(49.1, abs=0.05)  # as it is without any stretch
    assert [fit(end).p_value_ for end in (near.high, far.low)] == pytest.approx([0.05, 0.05])
    assert fit(60).p_value_ > 0.05


@pytest.mark.parametrize("fit", [ate, panel, scorecard])
def test_outcomes_without_skew_keep_an_even_interval(fit):
    near, far = reaches(fit(np.random.default_rng(0).normal(size=N), ARM))
    assert far == pytest.approx(near)
