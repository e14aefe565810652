"""A unit against its counterfactual."""

from itertools import groupby

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sklearn_avi.plotting.style import ALARM, INK, MAIN, MUTED, SECOND, as_text, prepare, time_axis

_SHADES = {
    "train": (MUTED, "training"),
    "reference": (SECOND, "reference"),
    "post": (ALARM, "treated"),
}


def plot_counterfactual(residuals: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw the treated unit and its counterfactual, with the three kinds of period shaded.

    ``residuals`` is the output of any of the residual transformers. If a counterfactual was moved
    by the gap at the start, a column ``plain_counterfactual`` shows where it lay.
    """
    ax = prepare(ax)
    x = time_axis(ax, residuals.index)
    observed, expected = residuals["observed"], residuals["counterfactual"]
    unit = None
    if isinstance(observed, pd.DataFrame):
        unit = observed.columns[0][-1] if observed.columns.names[-1] == "unit" else None
        observed, expected = observed.iloc[:, 0], expected.iloc[:, 0]
    elif "unit" in residuals and len(residuals):
        unit = residuals["unit"].iloc[0]
    ax.plot(
        x, observed.to_numpy(), color=INK, label="observed" if unit is None else unit_name(unit)
    )
    ax.plot(x, expected.to_numpy(), color=MAIN, ls="--", label="counterfactual")
    if "plain_counterfactual" in residuals:
        plain, label = residuals["plain_counterfactual"], "without the gap at the start"
        ax.plot(x, plain.to_numpy(), color=MUTED, ls=":", zorder=1.5, label=label)
    shade_phases(ax, x, residuals["phase"])
    ax.set_ylabel("outcome")
    legend_above(ax)
    return ax


def legend_above(ax: Axes) -> None:
    """Put the legend in a band of its own at the top, since paths over time fill the picture."""
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom, top + 0.18 * (top - bottom))
    ax.legend(loc="upper left", ncols=3, fontsize="small", framealpha=0.85, edgecolor="none")


def shade_phases(ax: Axes, x: np.ndarray, phase: ArrayLike) -> None:
    """Shade each run of training, reference or treated periods, at the positions ``x``."""
    if not len(x):
        return
    halves = np.diff(x) / 2 if len(x) > 1 else np.array([0.5])
    edges = np.r_[x[0] - halves[0], x[:-1] + halves[: len(x) - 1], x[-1] + halves[-1]]
    first, named = 0, set()
    for name, run in groupby(np.asarray(phase).tolist()):
        last = first + len(list(run))
        colour, words = _SHADES[name]
        label = None if name in named else f"{words} periods"
        ax.axvspan(edges[first], edges[last], color=colour, alpha=0.12, lw=0, label=label)
        named.add(name)
        first = last
    ax.set_xlim(edges[0], edges[-1])


def unit_name(unit: object) -> str:
    """A unit's label, or those of a set of units, for a legend."""
    if isinstance(unit, pd.Timestamp) and unit == unit.normalize():
        unit = unit.date()
    return as_text(", ".join(map(str, unit)) if isinstance(unit, tuple) else unit)
