"""Evidence over time, against the threshold at which it rejects."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter
from numpy.typing import ArrayLike

from sklearn_avi.plotting.style import ALARM, INK, MAIN, prepare, time_axis


def plot_evidence(e_values: pd.Series, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Draw a path of e-values on a log scale, with the threshold ``1 / alpha`` and the alarm."""
    ax = prepare(ax)
    x = time_axis(ax, e_values.index)
    path = drawable(e_values)
    ax.plot(x, path, color=MAIN, marker="o" if len(x) <= 30 else None, ms=3, label="evidence")
    alarms = np.flatnonzero(path >= 1 / alpha)[:1]
    if len(alarms):
        ax.plot(x[alarms], path[alarms], "o", color=ALARM, label="first alarm")
    finish_evidence_axes(ax, alpha, is_empty=not len(x))
    return ax


def drawable(e_values: ArrayLike) -> np.ndarray:
    """Bring zero and infinite evidence into the range of a log axis."""
    return np.asarray(e_values, dtype=float).clip(1e-100, 1e100)


def finish_evidence_axes(ax: Axes, alpha: float, *, is_empty: bool) -> None:
    """Add the log scale, the threshold and the legend."""
    ax.axhline(1 / alpha, color=ALARM, lw=1, ls="--", label=f"threshold, 1/α = {1 / alpha:.4g}")
    ax.axhline(1, color=INK, lw=0.5)
    ax.set(yscale="log", ylabel="evidence (e-value)")
    ax.yaxis.set_minor_formatter(NullFormatter())
    if is_empty:
        ax.text(0.5, 0.5, "Nothing has been tested so far", ha="center", transform=ax.transAxes)
        ax.set_xticks([])
    ax.legend(framealpha=0.85, edgecolor="none")
