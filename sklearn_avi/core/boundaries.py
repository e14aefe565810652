"""Robbins' normal-mixture boundaries and their e-values (Waudby-Smith et al. 2024).

Everything here is for scores of unit variance, so no result depends on the outcome's unit.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import lambertw

from sklearn_avi.core.types import Array


@lru_cache
def mixture_variance(alpha: float, planned_n: float) -> float:
    """The ρ² that makes the two-sided boundary tightest at ``planned_n`` rows."""
    return float(-lambertw(-(alpha**2) / np.e, k=-1).real - 1) / planned_n


def radius(
    n: ArrayLike, rho2: float, alpha: float, *, one_sided: bool = False, dimension: int = 1
) -> Array:
    """Distance from the mean of ``n`` scores to the edge of the confidence sequence."""
    n = np.asarray(n, dtype=float)
    spread = n * rho2 + 1
    if one_sided:
        log_term = np.log1p(np.sqrt(spread) / (2 * alpha))
    else:
        log_term = dimension / 2 * np.log(spread) - np.log(alpha)
    return np.sqrt(2 * spread / (n**2 * rho2) * log_term)


def log_e_value(
    mean: ArrayLike,
    n: ArrayLike,
    rho2: float,
    alternative: str = "two-sided",
    *,
    dimension: int = 1,
) -> Array:
    """Log evidence from a standardised mean; it reaches ``-log(alpha)`` at :func:`radius`.

    In several dimensions ``mean`` is the Mahalanobis distance from the null.
    """
    n, mean = np.asarray(n, dtype=float), np.asarray(mean, dtype=float)
    spread = n * rho2 + 1
    exponent = rho2 * (n * mean) ** 2 / (2 * spread)
    if alternative == "two-sided":
        return exponent - dimension / 2 * np.log(spread)
    with np.errstate(divide="ignore"):
        log_e = np.log(2) + exponent + np.log(-np.expm1(-exponent)) - np.log(spread) / 2
    return np.where(mean > 0 if alternative == "greater" else mean < 0, log_e, -np.inf)


def bounds_around(estimate: ArrayLike, width: ArrayLike, alternative: str) -> tuple[Array, Array]:
    """``estimate ± width``, open on the side that a one-sided test does not look at."""
    estimate, width = np.broadcast_arrays(np.asarray(estimate, float), np.asarray(width, float))
    known = np.isfinite(estimate) & np.isfinite(width)
    estimate, width = np.where(known, estimate, 0.0), np.where(known, width, np.inf)
    lower = estimate - (np.inf if alternative == "less" else width)
    upper = estimate + (np.inf if alternative == "greater" else width)
    return lower, upper
