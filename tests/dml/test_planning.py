"""Plans against the textbook and against Brownian motion, their invariants, and bad input."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression

from sklearn_avi import FitWarning, plan_stream
from sklearn_avi.core.boundaries import SequentialTest

pytestmark = pytest.mark.slow


RNG = np.random.default_rng(0)
NOISE = norm.ppf((RNG.permutation(4000) + 0.5) / 4000)
PILOT = 50 + 10 * NOISE
RATES = np.arange(4000) % 10 == 0
ONE_LOOK = 4 * (norm.isf(0.025) + norm.ppf(0.8)) ** 2


@pytest.fixture(scope="module")
def plan():
    return plan_stream(PILOT, effect=0.5)


def test_rows_over_those_of_one_look(plan):
    one_look = ONE_LOOK * (10 / 0.5) ** 2
    mixture = plan_stream(PILOT, effect=0.5, boundary="mixture")
    assert plan.one_look_n == pytest.approx(one_look, rel=0.02)
    assert plan.planned_n / one_look == pytest.approx(1.15, abs=0.03)
    assert plan.expected_n / one_look == pytest.approx(0.76, abs=0.03)
    assert mixture.planned_n / one_look == pytest.approx(1.61, abs=0.04)
    assert mixture.expected_n / one_look == pytest.approx(0.98, abs=0.03)


def test_power_is_that_of_a_plain_random_walk():
    plan = plan_stream(NOISE, effect=-0.3, power=0.6, alpha=0.1, alternative="less")
    n = np.arange(1, plan.planned_n + 1)
    z = np.random.default_rng(0).normal(0.15, 1, (10_000, len(n))).cumsum(axis=1) / np.sqrt(n)
    found = (z >= SequentialTest("planned", 0.1, len(n), "less").critical_value(n)) & (n >= 100)
    assert found.any(axis=1).mean() == pytest.approx(0.6, abs=0.025)
    used = np.where(found.any(axis=1), found.argmax(axis=1) + 1, len(n))
    assert plan.expected_n == pytest.approx(used.mean(), rel=0.04)


def test_rows_effects_and_lifts_agree(plan):
    from_rows = plan_stream(PILOT, n=plan.planned_n)
    assert from_rows.detectable_effect == pytest.approx(0.5, rel=0.01)
    assert from_rows.detectable_lift == pytest.approx(0.01, rel=0.02)
    assert plan_stream(PILOT, n=plan.planned_n, alternative="less").detectable_effect < 0
    assert plan_stream(-1e-9 * PILOT[::-1], effect=5e-10).planned_n == pytest.approx(
        plan.planned_n, rel=0.02
    )


@pytest.mark.parametrize(
    ("pilot", "settings", "variance"),
    [
        (PILOT, {"effect": 1, "propensity": 0.1}, 100 / 0.09),
        (PILOT, {"effect": 1e-3}, 400),
        (RATES, {"lift": 0.3}, 2 * (0.1 * 0.9 + 0.13 * 0.87)),
        (1 + 3 * NOISE, {"lift": 0.4}, 2 * 9 * (1 + 1.4**2)),
    ],
)
def test_one_look_is_the_textbook_s(pilot, settings, variance):
    plan = plan_stream(pilot, **settings)
    textbook = ONE_LOOK / 4 * variance / plan.detectable_effect**2
    assert plan.one_look_n == pytest.approx(textbook, rel=0.04)


def test_covariates_take_out_their_share(plan):
    x = np.random.default_rng(1).normal(size=4000)
    X = pd.DataFrame({"x": x})
    adjusted = plan_stream(PILOT + 10 * x, effect=0.5, X=X, outcome_model=LinearRegression())
    assert adjusted.variance_reduction == pytest.approx(0.5, abs=0.03)
    assert adjusted.planned_n == pytest.approx(plan.planned_n, rel=0.03)
    with (
        pytest.warns(FitWarning, match="outcome is among"),
        pytest.raises(ValueError, match="left"),
    ):
        plan_stream(x, effect=1, X=X, outcome_model=LinearRegression())
    with pytest.warns(FitWarning, match="frozen"):
        plan_stream(PILOT, n=9000, X=X, outcome_model=FrozenEstimator(LinearRegression().fit(X, x)))


def test_copies_within_a_group_add_nothing(plan):
    grouped = plan_stream(PILOT.repeat(3), effect=0.5, groups=np.arange(4000).repeat(3))
    assert grouped.planned_groups == pytest.approx(plan.planned_n, rel=0.02)
    assert grouped.planned_n == pytest.approx(3 * grouped.planned_groups, abs=3)
    assert f"from {grouped.planned_groups:,} groups" in grouped.summary().finding


def test_summary_curve_and_plot(plan):
    values = json.loads(json.dumps(pickle.loads(pickle.dumps(plan)).summary().to_dict()))
    assert (values["planned_n"], values["notes"]) == (plan.planned_n, [])
    assert values["power"] == pytest.approx(0.8, abs=0.011)
    curve = plan.power_curve()
    assert (curve.diff().dropna() > 0).all(axis=None)
    assert ((curve["mixture"] < curve["planned"]) & (curve["planned"] < curve["one_look"])).all()
    np.testing.assert_array_equal(plan.plot().lines[1].get_ydata(), curve["planned"])


def test_polars_columns_give_the_same_plan():
    pl = pytest.importorskip("polars")
    groups = (np.arange(4000) % 500).astype(str)
    found = plan_stream(pl.Series(PILOT), n=4000, groups=pl.Series(groups))
    assert found.detectable_effect == plan_stream(PILOT, n=4000, groups=groups).detectable_effect


def test_a_pilot_that_one_row_dominates_warns():
    with pytest.warns(FitWarning, match="One row holds 7[0-9]%"):
        plan = plan_stream(np.r_[NOISE, 100], n=5000)
    assert len(plan.summary().notes) == 1


@pytest.mark.parametrize(
    ("pilot", "settings", "message"),
    [
        (PILOT, {}, "exactly one of effect, lift and n; got none"),
        (PILOT, {"effect": 1, "n": 500}, "got effect and n"),
        (PILOT, {"effect": 0}, "No number of rows"),
        (PILOT, {"effect": 1e-9}, "would take over"),
        (PILOT, {"effect": 1, "alternative": "less"}, "Change its sign"),
        (PILOT, {"effect": 1, "power": 80}, "power must be"),
        (PILOT, {"effect": 1, "boundary": "fixed"}, "boundary must be"),
        (PILOT, {"effect": 1, "propensity": 1}, "propensity must be"),
        (PILOT, {"n": 50}, "at least 100"),
        (PILOT, {"n": 500, "groups": np.arange(4000) % 20}, "or 2 groups, no rise is found"),
        (PILOT, {"effect": 1, "groups": np.arange(4000) % 9}, "at least 10 groups"),
        (PILOT, {"effect": 1, "groups": np.arange(10)}, "same number of rows"),
        (PILOT, {"effect": 1, "outcome_model": LinearRegression()}, "needs covariates"),
        (PILOT[:29], {"effect": 1}, "at least 30 rows"),
        (np.ones(99), {"effect": 1}, "must vary"),
        (np.r_[PILOT, np.nan], {"effect": 1}, "missing in row 4000"),
        (NOISE, {"lift": 0.1}, "clearly above 0"),
        (RATES, {"effect": 2}, "outside 0 to 1"),
    ],
)
def test_bad_input_is_named(pilot, settings, message):
    with pytest.raises(ValueError, match=message):
        plan_stream(pilot, **settings)


def test_a_large_added_effect_is_not_passed_off_as_a_lift():
    skewed = np.exp(NOISE)
    added, multiplied = (
        plan_stream(skewed, effect=0.6 * skewed.mean()),
        plan_stream(skewed, lift=0.6),
    )
    assert multiplied.planned_n > 1.5 * added.planned_n
    assert "A lift of 60% would change the spread too" in added.summary().finding
    assert "or a lift of 60%" in multiplied.summary().finding
    assert "or a lift of 60%" in plan_stream(RATES, effect=0.06).summary().finding
