"""How often a leave-r-out test can reject a true null (Lei and Sudijono 2024)."""

import math

import numpy as np

from sklearn_avi.core.types import Array

_MAX_SUBSETS = 500_000


def steps(n_units: int, leave_out: int, rank_sum: bool) -> Array:
    """For k = 1, ..., N, the least level at which k units can all have a p-value that low.

    This is Theorem 5.2, or 5.3 for rank sums; for two left out, they are Theorems 2.1 and 5.1. Each
    step is one division of integers, as the p-values are, so equal fractions are equal floats.
    """
    if rank_sum:
        return np.arange(n_units) / (n_units - 1)
    each, everyone = math.comb(n_units - 1, leave_out), math.comb(n_units, leave_out + 1)
    winnable = (everyone - math.comb(n_units - k, leave_out + 1) for k in range(1, n_units + 1))
    return np.array([(k * each - won) / (k * each) for k, won in enumerate(winnable, start=1)])


def size_bound(n_units: int, alpha: float, leave_out: int = 2, rank_sum: bool = False) -> float:
    """The most that the chance of ``p <= alpha`` can be, if every unit was as likely treated."""
    return int(np.sum(steps(n_units, leave_out, rank_sum) <= alpha)) / n_units


def powered_shift(n_units: int, alpha: float, leave_out: int = 2, rank_sum: bool = False) -> float:
    """How far ``alpha`` can rise before the size bound does (Theorem 2.2).

    ``alpha`` plus its shift is the next step, which never falls as ``alpha`` rises. So a test that
    rejects at one level rejects at every higher one.
    """
    levels = steps(n_units, leave_out, rank_sum)
    higher = levels[levels > alpha]
    return float(higher[0] - alpha) if len(higher) else 0.0


def weighted_size_bound(propensities: Array, alpha: float) -> float:
    """The greatest total propensity of units that can all be rejected (Theorem 3.1).

    The integer program is solved by listing sets. Where there are too many, the result is an upper
    bound on its value that is at least as tight as Theorem 3.2.
    """
    squares = float(propensities @ propensities)
    ceiling = max(_relaxed_bound(p, squares, alpha) for p in propensities)
    sums = np.zeros((1, 3))
    for value, count in zip(*np.unique(-propensities, return_counts=True), strict=True):
        powers = np.outer(np.arange(count + 1), (-value) ** np.arange(1, 4))
        parts = [sums[sums[:, 0] + added[0] <= ceiling + 1e-12] + added for added in powers]
        if sum(map(len, parts)) > _MAX_SUBSETS:
            return ceiling
        sums = np.concatenate(parts)
    first, second, third = sums.T
    margin = (
        first**3 / 3
        - first**2
        + first * (second + alpha * (1 - squares))
        + (1 - 2 * alpha) * second
        - (4 / 3 - 2 * alpha) * third
    )
    return min(1.0, float(first[margin >= -1e-12 * first].max()))


def sensitivity_size_bound(n_units: int, alpha: float, gamma: float) -> float:
    """The weighted test's size for any propensities within ``gamma`` of equal (Theorem 3.2).

    Outside the theorem's conditions, the bound is 1.
    """
    if alpha > 1 / 3 or gamma > n_units / 4:
        return 1.0
    return _relaxed_bound(gamma / n_units, 1 / n_units, alpha)


def _relaxed_bound(propensity: float, squares: float, alpha: float) -> float:
    """Theorem 3.1 for a divisible set of units that all have this propensity."""
    slope = 1 - propensity
    constant = alpha * (1 - squares) + propensity * (
        1 - 2 * alpha - (4 / 3 - 2 * alpha) * propensity
    )
    if 1 / 3 - slope + constant >= 0:
        return 1.0
    return 1.5 * (slope - math.sqrt(slope**2 - 4 * constant / 3))
