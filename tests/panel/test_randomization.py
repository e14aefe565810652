from itertools import product

import numpy as np
import pytest

from sklearn_avi import AviWarning, DynamicEffect, PowerWarning
from sklearn_avi.datasets import make_panel_experiment
from sklearn_avi.panel.redraws import arm_drawer
from tests.panel.plain import columns, fitted, plain_scores

# Two groups in each of four periods make 256 assignments.
TINY = make_panel_experiment(4, 4, propensity=0.4, group_size=2).frame
DRAW = (2 * TINY["period"] + TINY["groups"]).to_numpy()
ESTIMANDS = [
    {"lag": 0},
    {"lag": 1},
    {"lag": 1, "later": "uniform"},
    {"lag": 1, "path": (1, 1), "reference": (0, 0)},
]


def plain_p_value(estimand, keep, orient):
    def statistic(frame):
        scores = plain_scores(frame, **estimand)
        return orient(np.mean([score for cell, score in scores.items() if keep(*cell)]))

    observed, frame, p_value = statistic(TINY), TINY.copy(), 0.0
    for draws in product((0, 1), repeat=8):
        frame["treatment"] = np.array(draws)[DRAW]
        p_value += (
            0.4 ** sum(draws) * 0.6 ** (8 - sum(draws)) * (statistic(frame) > observed - 1e-9)
        )
    return p_value


@pytest.mark.filterwarnings("ignore::sklearn_avi.core.warnings.PowerWarning")
@pytest.mark.parametrize(
    ("estimand", "alternative", "scope"),
    [(estimand, "two-sided", {}) for estimand in ESTIMANDS]
    + [(ESTIMANDS[2], "greater", {"period": 2}), (ESTIMANDS[1], "less", {"unit": 3})],
    ids=str,
)
def test_exact_p_value_matches_plain_enumeration(estimand, alternative, scope):
    result = fitted(TINY, "groups", alternative=alternative, **estimand).randomization_test(**scope)
    expected = plain_p_value(
        estimand,
        lambda unit, period: (
            (unit, period) == (scope.get("unit", unit), scope.get("period", period))
        ),
        {"two-sided": abs, "greater": np.positive, "less": np.negative}[alternative],
    )
    assert result.exact
    assert result.p_value == pytest.approx(expected)


@pytest.mark.parametrize("estimand", ESTIMANDS, ids=str)
def test_a_sampler_that_repeats_the_design_agrees_with_enumeration(estimand):
    shuffled = TINY.sample(frac=1, random_state=0)

    def sampler(rng, size):
        return (rng.random((size, 8)) < 0.4)[:, DRAW[shuffled.index]], 0.4

    effect = fitted(shuffled, "groups", **estimand)
    sampled = effect.randomization_test(40_000, sampler)
    assert sampled.statistic == pytest.approx(effect.estimate_)
    assert not sampled.exact
    assert sampled.p_value == pytest.approx(effect.randomization_test().p_value, abs=0.01)


@pytest.mark.parametrize("later", ["design", "uniform"])
def test_redraws_of_three_arms_have_the_designs_mean_and_variance(later):
    rng, chances = np.random.default_rng(0), {"a": 0.2, "b": 0.3, "c": 0.5}
    y, arms = rng.normal(size=200), rng.choice(list(chances), 200, p=list(chances.values()))
    effect = DynamicEffect(1, path="c", reference="a", later=later, propensity=chances)
    effect.set_params(baseline=None).fit(
        y=y, treatment=arms, unit=np.arange(200) // 2, period=np.arange(200) % 2
    )
    null = effect.randomization_test(20_000).null_distribution
    square = (1 / 0.2 + 1 / 0.5) * (1 if later == "design" else (1 / 0.2 + 1 / 0.3 + 1 / 0.5) / 9)
    spread = np.sqrt(square * (y[1::2] ** 2).sum()) / 100
    assert abs(null.mean()) < 0.03 * spread
    assert null.std() == pytest.approx(spread, rel=0.03)


def test_long_windows_have_the_designs_variance():
    frame = make_panel_experiment(30, 6, propensity=0.45).frame
    null = fitted(frame, lag=5, later="uniform", baseline=None).randomization_test(40_000)
    square = (1 / 0.45 + 1 / 0.55) ** 6 / 4**5
    spread = np.sqrt(square * (frame["y"][-30:] ** 2).sum()) / 30
    assert null.null_distribution.std() == pytest.approx(spread, rel=0.02)


def test_arms_are_drawn_with_their_chances_however_small():
    chances = np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1], [5e-6, 5e-6, 1 - 1e-5], [0.2, 0.3, 0.5]])
    arms = arm_drawer(chances)(np.random.default_rng(0), 4_000_000)
    counts = np.array([np.bincount(column, minlength=3) for column in arms.T])
    expected = 4_000_000 * chances
    assert (np.abs(counts - expected) <= 3.5 * np.sqrt(expected * (1 - chances))).all()


def test_a_redraw_is_analysed_as_if_it_had_happened():
    data = make_panel_experiment(20, 8, assignment="cooldown", n_features=1)
    treatment, chance = data.sampler(np.random.default_rng(5), 19)
    effect = fitted(data.frame, X=data.X, lag=1)
    null = effect.randomization_test(19, lambda rng, size: (treatment, chance)).null_distribution
    for run in range(3):
        other = data.frame.assign(treatment=treatment[run], propensity=chance[run])
        assert null[run] == pytest.approx(fitted(other, X=data.X, lag=1).estimate_)


def test_chances_that_may_have_adapted_warn():
    frame = make_panel_experiment(20, 8, assignment="sticky").frame
    effect = fitted(frame, lag=1)
    with pytest.warns(AviWarning, match="pass a sampler"):
        warned = effect.randomization_test(99)
    assert effect.randomization_test(99, "logged").p_value == warned.p_value
    assert effect.randomization_test(99, period=3).statistic == pytest.approx(
        effect.by_period().loc[3, "estimate"]
    )
    with pytest.warns(AviWarning, match="pass a sampler"):
        fitted(frame.assign(unit=frame.index)).randomization_test(99)
    strata = frame.assign(propensity=np.where(frame["unit"] % 2, 0.45, 0.55))
    assert fitted(strata).randomization_test(99).rejected


def test_results_repeat_and_plot():
    frame = make_panel_experiment(20, 8, effect=3).frame
    first, again, other = (fitted(frame, random_state=s).randomization_test(99) for s in (0, 0, 1))
    np.testing.assert_array_equal(first.null_distribution, again.null_distribution)
    assert not np.array_equal(first.null_distribution, other.null_distribution)
    assert (first.p_value, first.rejected) == (0.01, True)
    assert first.plot().lines[0].get_xdata()[0] == first.statistic


def test_too_few_assignments_warn():
    effect = fitted(TINY, "groups")
    with pytest.warns(PowerWarning, match="smallest p-value that can occur is 0.1"):
        effect.randomization_test(9)
    with pytest.warns(PowerWarning, match="cannot reject"):
        effect.randomization_test(period=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_resamples": 0}, "n_resamples must be"),
        ({"period": 9}, "period must be one of 0, 1, 2, 3; got 9"),
        ({"period": 0}, "No window counts for period=0"),
        ({"unit": "a"}, "unit must be one of"),
        ({"sampler": "design"}, "sampler must be a function"),
        ({"sampler": lambda rng, size: np.ones((size, 16))}, "must return the pair"),
        ({"sampler": lambda rng, size: (np.ones(16), 0.5)}, r"got \(16,\)"),
        ({"sampler": lambda rng, size: (np.full((size, 16), 2), 0.5)}, "must draw"),
        ({"sampler": lambda rng, size: (np.ones((size, 16)), 0.0)}, "propensity is 0"),
        ({"sampler": lambda rng, size: (np.ones((size, 16)), 2.0)}, "from 0 to 1"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted(TINY, "groups", lag=1).randomization_test(**arguments)


def test_only_the_null_of_no_effect_is_sharp():
    effect = DynamicEffect(propensity=0.4, null=1).partial_fit(**columns(TINY))
    with pytest.raises(ValueError, match="null=0"):
        effect.randomization_test()
