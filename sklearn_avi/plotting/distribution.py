"""A statistic against its distribution under the null."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sklearn_avi.plotting.style import ALARM, MUTED, prepare


def plot_null_distribution(
    draws: ArrayLike,
    observed: float,
    *,
    p_value: float | None = None,
    weights: ArrayLike | None = None,
    label: str = "statistic",
    ax: Axes | None = None,
) -> Axes:
    """Draw a histogram of the statistic under the null, with the observed value marked.

    Infinite values are drawn at the ends, and undefined ones are left out.
    """
    ax = prepare(ax)
    draws = np.asarray(draws, dtype=float)
    mass = np.ones(len(draws)) if weights is None else np.asarray(weights, dtype=float)
    values = np.append(draws, observed)
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        pad = max(abs(low), 1.0) / 2
        low, high = low - pad, high + pad
    defined = ~np.isnan(draws)
    if defined.any():
        ax.hist(
            draws[defined].clip(low, high),
            bins=int(np.clip(2 * np.sqrt(len(draws)), 10, 50)),
            range=(low, high),
            weights=mass[defined] / mass.sum(),
            color=MUTED,
            label="under the null",
        )
    text = "observed" if p_value is None else f"observed (p = {p_value:.3g})"
    ax.axvline(float(np.clip(observed, low, high)), color=ALARM, lw=2, label=text)
    ax.set(xlabel=label, ylabel="share")
    ax.legend(framealpha=0.85, edgecolor="none")
    return ax
