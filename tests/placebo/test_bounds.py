import math
from itertools import permutations, product

import numpy as np
import pytest

from sklearn_avi.placebo import bounds


def f(n, alpha):
    """Equation (8) of Lei and Sudijono (2024)."""
    inner = -4 / (3 * n**2) + 1 / n + alpha * (1 - 1 / n) * (1 - 2 / n)
    return (3 - 3 / n - math.sqrt(9 * (1 - 1 / n) ** 2 - 12 * inner)) / 2


@pytest.mark.parametrize(
    ("n", "alpha", "count", "shift"),
    [(39, 0.05, 2, 0.0021574), (39, 0.02, 1, 0.0063158), (17, 0.05, 1, 0.0125)],
)
def test_reference_values(n, alpha, count, shift):
    assert bounds.size_bound(n, alpha) == count / n
    assert bounds.powered_shift(n, alpha) == pytest.approx(shift, abs=5e-8)


@pytest.mark.parametrize("n", [4, 9, 21, 39, 150])
def test_bounds_are_the_printed_formulas(n):
    for alpha in np.random.default_rng(0).uniform(0, 0.6, 20):
        count = math.floor(n * f(n, alpha))
        assert bounds.size_bound(n, alpha) == count / n
        assert f(n, alpha + bounds.powered_shift(n, alpha)) == pytest.approx((count + 1) / n)
        assert bounds.size_bound(n, alpha, rank_sum=True) == (math.floor((n - 1) * alpha) + 1) / n
        assert bounds.weighted_size_bound(np.full(n, 1 / n), alpha) == pytest.approx(count / n)
        if alpha <= 1 / 3:
            assert bounds.sensitivity_size_bound(n, alpha, 1) == pytest.approx(f(n, alpha))


def test_a_level_right_on_a_step_has_the_higher_bound():
    # The second step is at 1 / (N - 1).
    assert bounds.size_bound(21, 0.05) == bounds.size_bound(21, 0.05, rank_sum=True) == 2 / 21
    assert bounds.size_bound(21, 0.0499) == 1 / 21


@pytest.mark.parametrize(("leave_out", "rank_sum"), [(2, False), (3, False), (2, True)])
def test_powering_keeps_the_bound_and_is_monotone(leave_out, rank_sum):
    alphas = np.linspace(0.001, 0.99, 300)
    levels = [alpha + bounds.powered_shift(17, alpha, leave_out, rank_sum) for alpha in alphas]
    assert np.diff(levels).min() > -1e-15
    for alpha, level in zip(alphas, levels, strict=True):
        powered = bounds.size_bound(17, level - 1e-10, leave_out, rank_sum)
        assert powered == bounds.size_bound(17, alpha, leave_out, rank_sum)


@pytest.mark.parametrize("alpha", [0.02, 0.1, 0.3, 0.7])
@pytest.mark.parametrize("concentration", [0.5, 20])
def test_weighted_bound_counts_the_matches_that_a_set_could_win(alpha, concentration):
    chances = np.random.default_rng(1).dirichlet(np.full(8, concentration))
    triples = np.array(list(permutations(range(8), 3)))
    mass = chances[triples].prod(axis=1)
    feasible = [
        chances[chosen].sum()
        for chosen in np.array(list(product([False, True], repeat=8)))
        if mass[chosen[triples].any(axis=1)].sum() / 3
        >= (1 - alpha) * mass[chosen[triples[:, 0]]].sum()
    ]
    assert bounds.weighted_size_bound(chances, alpha) == pytest.approx(max(feasible))


def test_too_many_sets_fall_back_on_a_bound_between_the_two_theorems(monkeypatch):
    chances = np.random.default_rng(0).dirichlet(np.full(30, 30))
    gamma = max(30 * chances.max(), 1 / (30 * chances.min()))
    exact = bounds.weighted_size_bound(chances, 0.1)
    monkeypatch.setattr(bounds, "_MAX_SUBSETS", 10)
    assert (
        exact
        < bounds.weighted_size_bound(chances, 0.1)
        <= bounds.sensitivity_size_bound(30, 0.1, gamma)
    )
