"""Keep an estimated variance honest where outcomes are skewed or groups are few.

Every function works element by element, so one call serves all the looks of a sequence.
"""

import numpy as np
from numpy.typing import ArrayLike

from sklearn_avi.core.types import Array

# A sequence opens once the arms together have this many outcomes off their most common value.
MIN_VARIED_OUTCOMES = 10
MIN_GROUPS = 5
_DRAWS_PER_KURTOSIS = 10


def _borrowed_share(kurtosis: Array, count: Array) -> Array:
    """How far an arm of ``count`` draws takes its moments from all arms together."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin(1.0, _DRAWS_PER_KURTOSIS * kurtosis / count)


def towards_pooled(variance: Array, pooled: Array, kurtosis: Array, count: Array) -> Array:
    """An arm's residual variance, moved towards all arms' while its ``count`` of draws is small.

    An arm that has not yet met its large values shows a low mean and a low variance together.
    The floor for an estimate's variance is built from these; use the larger of the two.
    ``kurtosis`` is pooled over the arms, and is 3 for normal residuals.
    """
    return variance + _borrowed_share(kurtosis, count) * (pooled - variance)


def borrowed_third(variance: Array, skewness: Array, kurtosis: Array, count: Array) -> Array:
    """The third cumulant of an arm's sum or mean, which has this ``variance``.

    The arm takes the pooled ``skewness`` as far as :func:`towards_pooled` moves its variance.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        third = _borrowed_share(kurtosis, count) * skewness * variance * np.sqrt(variance / count)
    return np.where(np.isfinite(third), third, 0.0)


def effective_count(total: Array, squares: Array) -> Array:
    """Kish's number of equal groups, from the sums of the groups' sizes and of their squares."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return total**2 / squares


def jackknife_factor(total: Array, squares: Array, cubes: Array) -> Array:
    """What a mean's clustered variance must be multiplied by, from sums of powers of the sizes.

    It is ``G / (G - 1)`` for equal groups, and the jackknife's ``1 / (1 - x)²`` where one group
    holds the share ``x`` of the rows and the rest are small. One group alone gives NaN.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        left = 1 - 2 * cubes / (squares * total) + squares / total**2
        return 1 / np.where(left > 1e-9, left, np.nan)


def degrees_of_freedom(first: Array, second: Array) -> Array:
    """Satterthwaite's, for the gap between two arms with these effective numbers of groups."""
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = sum(1 / (n**2 * np.maximum(n - 1, 0)) for n in (first, second))
        return (1 / first + 1 / second) ** 2 / spread


def _log_scale(dof: Array, dimension: int) -> Array:
    scale = dof * ((8 * dof + 1) / (8 * dof + 3)) ** 2 - (dimension - 1) / 2
    return np.where(scale > 0, scale, np.nan)


def t_to_z(t: ArrayLike, dof: Array, dimension: int = 1) -> Array:
    """The normal statistic with the tail of a t statistic, by Wallace's (1959) approximation.

    From three degrees of freedom on it is within 3%, on the safe side in the tails. In several
    dimensions it takes Hotelling's distance to a chi one. ``dof`` must be finite; 0 gives NaN.
    """
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.sign(t) * np.sqrt(_log_scale(dof, dimension) * np.log1p(np.square(t) / dof))


def z_to_t(z: ArrayLike, dof: Array, dimension: int = 1) -> Array:
    """The exact inverse of :func:`t_to_z`, which carries a critical value over."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.sign(z) * np.sqrt(dof * np.expm1(np.square(z) / _log_scale(dof, dimension)))
