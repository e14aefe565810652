"""Every assignment of a small design is run, and P(p <= x) <= x is checked for every x."""

from itertools import product

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor

from sklearn_avi import (
    AnticipationTest,
    CarryoverTest,
    SwitchbackDesign,
    SwitchbackMonitor,
    TotalEffectTest,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_avi.PowerWarning")

DESIGN = SwitchbackDesign([0, 2, 3, 4, 7, 9, 10], 13, [0.3, 0.6, 0.7, 0.5, 0.2, 0.4, 0.65])
TABLE = np.random.default_rng(0).standard_t(2, size=(13, 2, 2))


def with_carryover(w):
    """An arbitrary function of this period's treatment and the last."""
    return TABLE[np.arange(13), w, np.r_[0, w[:-1]]]


def no_total_effect(w):
    """Zero total effect, yet every switch moves the outcome."""
    return np.where(w == np.r_[0, w[:-1]], TABLE[:, 0, 0], 5 * with_carryover(w))


def assert_exact(estimator, outcome, X=None, reaches=0.2):
    p_values, chances = [], []
    for blocks in product([0, 1], repeat=DESIGN.n_blocks):
        w = np.repeat(blocks, DESIGN.block_lengths)
        p_values.append(estimator.fit(X, outcome(w), treatment=w).p_value_)
        chances.append(np.where(blocks, DESIGN.propensity, 1 - DESIGN.propensity).prod())
    p_values, chances = np.array(p_values), np.array(chances)
    assert p_values.min() <= reaches
    for x in np.unique(p_values):
        assert chances[p_values <= x].sum() <= x + 1e-12


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "centered"},
        {"statistic": "rank", "alternative": "greater"},
        {"statistic": "ht", "alternative": "less"},
        {"statistic": "studentized"},
        {"statistic": lambda y, z, p, axis: (y**3 * z).sum(axis=axis)},
        {"pool": 2, "alternative": "greater"},
    ],
    ids=["centered", "rank", "ht", "studentized", "callable", "pooled"],
)
def test_total_effect(options):
    test = TotalEffectTest(DESIGN, 1, null=1.5, **options)
    assert_exact(test, lambda w: no_total_effect(w) + 1.5 * w)


def test_total_effect_with_a_model():
    test = TotalEffectTest(DESIGN, 1, null=40.0, outcome_model=KNeighborsRegressor(1), cv=2)
    assert_exact(test, lambda w: no_total_effect(w) + 40 * w, X=TABLE[:, 1])


@pytest.mark.parametrize("statistic", ["centered", "rank", "ht", "studentized"])
@pytest.mark.parametrize("carryover", [0, 1])
def test_carryover(statistic, carryover):
    outcome = with_carryover if carryover else lambda w: TABLE[np.arange(13), w, 0]
    test = CarryoverTest(DESIGN, carryover, statistic=statistic, alternative="greater")
    assert_exact(test, outcome, reaches=0.5)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("method", ["betting", "pirt"])
def test_anticipation(method, alternative):
    test = AnticipationTest(DESIGN, method=method, alternative=alternative)
    assert_exact(test, lambda w: with_carryover(w) + w.cumsum(), reaches=0.99)


def test_monitor_evidence_has_mean_one():
    total = 0.0
    monitor = SwitchbackMonitor(DESIGN, 1, null=0.7, alternative="greater")
    for blocks in product([0, 1], repeat=DESIGN.n_blocks):
        w = np.repeat(blocks, DESIGN.block_lengths)
        e = monitor.fit(y=no_total_effect(w) + 0.7 * w, treatment=w).e_values_
        total += np.where(blocks, DESIGN.propensity, 1 - DESIGN.propensity).prod() * e.iloc[-1]
    assert total == pytest.approx(1, abs=1e-12)
