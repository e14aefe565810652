"""Every unit's evidence in a placebo race."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sklearn_avi.plotting.counterfactual import unit_name
from sklearn_avi.plotting.evidence import drawable, finish_evidence_axes
from sklearn_avi.plotting.style import ALARM, INK, MAIN, MUTED, prepare, time_axis


def plot_race(e_values: pd.DataFrame, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Draw periods x units e-values, of which the first column is the treated unit's.

    A dot marks each unit's first alarm.
    """
    ax = prepare(ax)
    x = time_axis(ax, e_values.index)
    paths = drawable(e_values)
    marker = "o" if len(x) == 1 else None
    name = unit_name(e_values.columns[0])
    ax.plot(x, paths[:, 0], color=MAIN, lw=2.2, marker=marker, zorder=3, label=name)
    placebos = ax.plot(x, paths[:, 1:], color=MUTED, lw=0.7, alpha=0.6, marker=marker, ms=2)
    if placebos:
        placebos[0].set_label(f"{paths.shape[1] - 1} placebos")
    crossed = paths >= 1 / alpha
    rows, units = np.nonzero(crossed & (crossed.cumsum(axis=0) == 1))
    for chosen, colour, size, label in (
        (units == 0, ALARM, 7, "its first alarm"),
        (units > 0, INK, 3, "a placebo's first alarm"),
    ):
        if chosen.any():
            at = rows[chosen], units[chosen]
            ax.plot(x[at[0]], paths[at], "o", color=colour, ms=size, zorder=size, label=label)
    finish_evidence_axes(ax, alpha, is_empty=not len(x))
    return ax
