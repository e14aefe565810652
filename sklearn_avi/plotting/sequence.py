"""A confidence sequence over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sklearn_avi.plotting.style import ALARM, INK, MAIN, SECOND, prepare, time_axis

_MAX_POINTS = 4000


def plot_confidence_sequence(
    path: pd.DataFrame, *, null: float = 0.0, alpha: float = 0.05, ax: Axes | None = None
) -> Axes:
    """Draw a ``confidence_sequence()`` frame: estimates, their band, the null and the first alarm.

    An infinite bound runs to the edge of the picture.
    """
    ax = prepare(ax)
    x = time_axis(ax, path.index)
    ax.set_ylabel("effect")
    if path.empty:
        ax.text(0.5, 0.5, "Too little data so far", ha="center", transform=ax.transAxes)
        return ax
    alarms = x[path["p_value"].to_numpy() <= alpha]
    shown = np.unique(np.linspace(0, len(path) - 1, _MAX_POINTS).astype(int))
    path, x = path.iloc[shown], x[shown]
    estimates = [name for name in path if name.startswith("estimate")]

    bottom, top = _limits(path[["lower", "upper", *estimates]].to_numpy(), null)
    margin = top - bottom
    lower, upper = (path[side].clip(bottom - margin, top + margin) for side in ("lower", "upper"))
    label = f"{100 * (1 - alpha):.4g}% confidence sequence"
    if len(path) == 1:
        ax.vlines(x, lower, upper, color=MAIN, alpha=0.2, lw=12, label=label)
    else:
        band = (lower <= upper).tolist()
        ax.fill_between(x, lower, upper, where=band, color=MAIN, alpha=0.2, lw=0, label=label)
    names = {"estimate_lower": "lower bound", "estimate_upper": "upper bound"}
    for name, colour in zip(estimates, (MAIN, SECOND), strict=False):
        marker = "o" if len(path) <= 30 else None
        ax.plot(x, path[name], color=colour, marker=marker, ms=3, label=names.get(name, name))
    ax.axhline(null, color=INK, lw=0.8, ls="--", label="effect under test")
    if len(alarms):
        ax.axvline(alarms[0], color=ALARM, lw=1.2, label="first rejection")
    ax.set_ylim(bottom, top)
    ax.legend(framealpha=0.85, edgecolor="none")
    return ax


def _limits(values: np.ndarray, null: float) -> tuple[float, float]:
    """Frame the later part of the path: its first, very wide, intervals would flatten the rest."""
    later = values[len(values) // 10 :]
    finite = np.append(later[np.isfinite(later)], null)
    low, high = float(finite.min()), float(finite.max())
    pad = 0.25 * (high - low) or 1.0
    return low - pad, high + pad
