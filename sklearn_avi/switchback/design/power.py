"""Power formulas for the studentized tests, under lagged effects and AR(1) noise."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr
from scipy.stats import binom

from sklearn_avi.core.columns import as_numbers
from sklearn_avi.core.evidence import normal_quantile
from sklearn_avi.core.parameters import ALTERNATIVES, check_choice, check_integer, check_number
from sklearn_avi.core.types import Alternative, Array
from sklearn_avi.switchback.design.blocks import Sections, SwitchbackDesign, find_sections


def total_effect_power(
    effect: float,
    *,
    n_periods: int,
    block_length: int,
    carryover: int = 0,
    pool: int | None = None,
    propensity: float = 0.5,
    noise_sd: float = 1.0,
    autocorrelation: float = 0.0,
    mean: float = 0.0,
    n_units: int = 1,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
) -> float:
    """Approximate power of ``TotalEffectTest(statistic="studentized")``.

    This is Proposition 5.1 of Liu and Zhong, averaged over the number of constant sections. It is
    rough below 100 sections or away from a propensity of one half. For the default statistic, use
    :func:`plan_switchback`.

    Parameters
    ----------
    effect : float
        The total effect.
    n_periods, block_length, propensity
        As in :meth:`SwitchbackDesign.regular`, with one propensity for all blocks.
    carryover, pool, alpha, alternative
        As in :class:`TotalEffectTest`. The true carryover must be no longer.
    noise_sd : float, default=1.0
        The standard deviation of one period's outcome, without treatment.
    autocorrelation : float, default=0.0
        The correlation of neighbouring periods.
    mean : float, default=0.0
        The mean outcome without treatment.
    n_units : int, default=1
        The number of independent regions.

    Returns
    -------
    float
        The chance of rejecting.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Examples
    --------
    >>> from sklearn_avi import total_effect_power
    >>> round(total_effect_power(0.2, n_periods=1200, block_length=12, carryover=2), 2)
    0.83
    """
    check_number("effect", effect)
    sections, n_focal = _equal_sections(n_periods, block_length, carryover, pool, propensity)
    noise = _variance_of_mean(n_focal, noise_sd, autocorrelation)
    p, mean = sections.propensity[0], check_number("mean", mean)
    bound = (noise + (mean + effect) ** 2) / p + (noise + mean**2) / (1 - p)
    most = len(sections) * check_integer("n_units", n_units, at_least=1)
    counts = np.arange(1, most + 1)
    chances = binom.pmf(counts, most, sections.chance_constant[0])
    return min(1.0, float(chances @ _power(effect, bound, counts, alpha, alternative)))


def carryover_power(
    effects: ArrayLike,
    *,
    n_periods: int,
    block_length: int,
    carryover: int = 0,
    pool: int | None = None,
    propensity: float = 0.5,
    noise_sd: float = 1.0,
    autocorrelation: float = 0.0,
    mean: float = 0.0,
    n_units: int = 1,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
) -> float:
    """Approximate power of ``CarryoverTest(statistic="studentized")``.

    This is Proposition 5.2 of Liu and Zhong. The default statistic takes out the outcome's mean and
    the direct effect, and so has more power where those are large.

    Parameters
    ----------
    effects : array-like
        The effect of a period's treatment on that period, the next, and so on. They may reach at
        most one section ahead.
    carryover : int, default=0
        The longest carryover that the null allows.
    n_periods, block_length, pool, propensity, noise_sd, autocorrelation, mean, n_units
        As in :func:`total_effect_power`.
    alpha, alternative
        As in :class:`CarryoverTest`.

    Returns
    -------
    float
        The chance of rejecting.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Examples
    --------
    >>> from sklearn_avi import carryover_power
    >>> round(carryover_power([0.5, 0.5, 0.5], n_periods=1600, block_length=4), 2)
    0.69
    """
    lags = as_numbers("effects", effects)
    sections, n_focal = _equal_sections(n_periods, block_length, carryover, pool, propensity)
    length = n_focal + carryover
    if not 0 < len(lags) <= length + 1:
        raise ValueError(
            f"effects must hold from 1 to {length + 1} lags, one more than a section's length; "
            f"got {len(lags)}."
        )
    # The weight of each period of a pair of sections, then of each block, in the focal mean.
    is_focal = np.arange(2 * length) >= length + carryover
    by_period = np.convolve(is_focal[::-1] / n_focal, lags)[: 2 * length][::-1]
    by_block = by_period.reshape(-1, block_length).sum(axis=1)
    label = len(by_block) // 2 - 1
    signal, others, q = by_block[label], np.delete(by_block, label), propensity
    level = check_number("mean", mean) + q * others.sum()
    noise = _variance_of_mean(n_focal, noise_sd, autocorrelation) + q * (1 - q) * others @ others
    bound = (noise + (level + signal) ** 2) / q + (noise + level**2) / (1 - q)
    n_pairs = len(sections) // 2 * check_integer("n_units", n_units, at_least=1)
    return float(_power(signal, bound, np.array(n_pairs), alpha, alternative))


def _equal_sections(
    n_periods: int, block_length: int, carryover: int, pool: int | None, propensity: float
) -> tuple[Sections, int]:
    """The sections that whole blocks make, and the number of focal periods in each."""
    check_number("propensity", propensity, above=0, below=1)
    check_integer("block_length", block_length, at_least=1)
    whole = check_integer("n_periods", n_periods, at_least=block_length) // block_length
    design = SwitchbackDesign.regular(whole * block_length, block_length, propensity)
    sections = find_sections(design, carryover, pool)
    if len(sections) < 2:
        raise ValueError(
            f"n_periods={n_periods} must hold at least 2 sections; got {len(sections)}."
        )
    return sections, int(sections.stop[0] - sections.focal_start[0])


def _variance_of_mean(n: int, noise_sd: float, autocorrelation: float) -> float:
    """Equation 22."""
    check_number("noise_sd", noise_sd, above=0)
    rho = check_number("autocorrelation", autocorrelation, above=-1, below=1)
    lag = np.arange(1, n)
    return float(noise_sd**2 * (n + 2 * (n - lag) @ rho**lag) / n**2)


def _power(signal: float, bound: float, count: Array, alpha: float, alternative: str) -> Array:
    """Equations 23 and 27: one section's contrast has mean ``signal`` and mean square ``bound``."""
    check_number("alpha", alpha, above=0, below=1)
    critical = normal_quantile(alpha, check_choice("alternative", alternative, ALTERNATIVES))
    shift, spread = signal * np.sqrt(count / bound), np.sqrt(1 - signal**2 / bound)
    above, below = ndtr((shift - critical) / spread), ndtr((-shift - critical) / spread)
    return above * (alternative != "less") + below * (alternative != "greater")
