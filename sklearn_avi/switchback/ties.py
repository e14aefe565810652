"""Noticing, and saying, that tied outcomes have squeezed a confidence set onto one value.

A shift of any size pulls tied outcomes apart, so ranks reject it, whatever the average effect is.
"""

import numpy as np
import pandas as pd

from sklearn_avi.core.summary import in_words, percent
from sklearn_avi.core.types import Array, Interval

_HEAVY_TIE = 0.25

TIED_NOTE = (
    "No constant effect fits these outcomes, or only a sliver around a value at which they tie, as "
    "happens with rare events and small counts. That is not a precise estimate, and the average "
    "effect may lie elsewhere: estimate it with WeakNullTest. The p-value is still valid."
)


COARSE_NOTE = (
    "The outcomes take few distinct values, as small counts do. Ranks then pull the estimate and "
    "its interval towards a step between those values, and they may miss the average effect: "
    "estimate that with WeakNullTest. The p-value is still valid."
)


def is_coarse(means: Array, width: float) -> bool:
    """Whether most means repeat, on a grid whose step is not small beside an interval's width."""
    values = np.unique(means)
    return 1 < len(values) <= len(means) / 2 and bool(np.median(np.diff(values)) >= width / 3)


def least_width(raw: Array, adjusted: Array, unit: Array, labels: Array) -> Array:
    """After each section, the width below which an interval is put down to ties.

    It is two standard errors of the ``adjusted`` means, half an ordinary interval, where a good
    share of the ``raw`` means repeat their unit's commonest value. Otherwise it is zero.
    """
    n = np.arange(1, len(raw) + 1)
    repeats = pd.Series(raw).groupby([unit, raw]).cumcount()
    commonest = repeats.groupby(unit).cummax()
    n_tied = commonest.groupby(unit).diff().fillna(0).cumsum().to_numpy()
    arms = pd.Series(adjusted).groupby([unit, labels])
    k = arms.cumcount().to_numpy()
    earlier_mean = (arms.cumsum().to_numpy() - adjusted) / np.maximum(k, 1)
    squares = np.cumsum((adjusted - earlier_mean) ** 2 * k / (k + 1))
    return np.where(n_tied >= _HEAVY_TIE * n, 4 * np.sqrt(squares) / n, 0.0)


def describe_effect(
    subject: str, estimate: float, interval: Interval, alpha: float, outcome: Array, collapsed: bool
) -> tuple[str, dict[str, float]]:
    """One sentence with an estimate and its interval, and the three numbers as they are shown.

    A bound that excludes zero by a rounding error of the ``outcome`` is shown as zero.
    """
    gaps = np.diff(np.unique(outcome))
    rounding = 1e-9 * np.median(gaps) if len(gaps) else 0.0
    low, high = (0.0 if abs(end) <= rounding else float(end) for end in interval)
    start = "just above " * bool(interval.low > low) + in_words(low)
    end = "just below " * bool(interval.high < high) + in_words(high)
    text = (
        f"{subject} is estimated at {in_words(estimate)}, with a {percent(1 - alpha)} interval "
        f"from {start} to {end}."
    )
    if low > high:
        text = f"{subject} has no interval: no constant effect fits these data."
    elif collapsed:
        text = f"{subject} has no useful interval: the effects that fit collapse onto a tie."
    elif np.isnan(estimate):
        text = f"{subject} cannot be estimated from these data."
    return text, {"estimate": estimate, "lower": low, "upper": high}
