"""Effects with their intervals, by lag, period or unit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sklearn_avi.plotting.style import INK, MAIN, SECOND, prepare, time_axis

_CROWDED = 80


def plot_effects(
    table: pd.DataFrame,
    *,
    average: float | None = None,
    null: float = 0.0,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw the ``estimate``, ``lower`` and ``upper`` columns of a frame against its index.

    It takes the frames of ``by_lag()``, ``by_period()`` and ``by_unit()``. An infinite bound runs
    to the edge of the picture.
    """
    ax = prepare(ax)
    x = time_axis(ax, table.index)
    ax.set_ylabel("effect")
    if table.empty:
        ax.text(0.5, 0.5, "Too little data so far", ha="center", transform=ax.transAxes)
        return ax
    values = np.append(table[["estimate", "lower", "upper"]].to_numpy(dtype=float), null)
    values = values[np.isfinite(values)]
    pad = 0.15 * float(np.ptp(values)) or 1.0
    bottom, top = values.min() - pad, values.max() + pad
    crowded = len(table) > _CROWDED
    ax.vlines(
        x,
        table["lower"].clip(bottom, top),
        table["upper"].clip(bottom, top),
        color=MAIN,
        alpha=0.35,
        lw=1 if crowded else 3,
        label=f"{100 * (1 - alpha):.4g}% interval, each on its own",
    )
    ax.plot(x, table["estimate"], "o", color=MAIN, ms=2 if crowded else 5, label="estimate")
    if average is not None:
        ax.axhline(average, color=SECOND, lw=1.2, label="overall average")
    ax.axhline(null, color=INK, lw=0.8, ls="--", label="effect under test")
    ax.set_ylim(bottom, top)
    ax.legend(framealpha=0.85, edgecolor="none", ncols=2)
    return ax
