"""The treated unit among its placebos."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sklearn_avi.plotting.counterfactual import legend_above, shade_phases, unit_name
from sklearn_avi.plotting.distribution import plot_null_distribution
from sklearn_avi.plotting.style import ALARM, INK, MAIN, MUTED, prepare, time_axis

_MAX_NAMED = 25


def plot_gaps(gaps: pd.DataFrame, phase: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw each column of a periods x units frame of residuals; the first is the treated unit."""
    ax = prepare(ax)
    x, values = time_axis(ax, gaps.index), gaps.to_numpy()
    ax.plot(x, values[:, 0], color=MAIN, lw=2.2, zorder=3, label=unit_name(gaps.columns[0]))
    for line in ax.plot(x, values[:, 1:], color=MUTED, lw=0.7, alpha=0.6)[:1]:
        line.set_label(f"{values.shape[1] - 1} placebos")
    ax.axhline(0, color=INK, lw=0.8, ls="--")
    shade_phases(ax, x, phase)
    ax.set_ylabel("observed − counterfactual")
    legend_above(ax)
    return ax


def plot_statistics(
    statistics: pd.Series, *, p_value: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the units' statistics, the treated unit's first: by name, or if many as a histogram."""
    values, label = statistics.to_numpy(dtype=float), str(statistics.name or "statistic")
    if len(values) > _MAX_NAMED:
        return plot_null_distribution(values, values[0], p_value=p_value, label=label, ax=ax)
    ax = prepare(ax)
    order = np.argsort(values, kind="stable")
    names = [unit_name(unit) for unit in statistics.index]
    names = [f"{n} (infinite)" if math.isinf(v) else n for n, v in zip(names, values, strict=True)]
    colours = [MUTED if unit else ALARM for unit in order]
    bars = ax.barh(range(len(order)), _within_sight(values)[order], color=colours)
    ax.set_yticks(range(len(order)), [names[unit] for unit in order], fontsize="small")
    ax.set_xlabel(label)
    text = "treated" if p_value is None else f"treated (p = {p_value:.3g})"
    ax.legend([bars[int(order.argmin())]], [text], loc="lower right", frameon=False)
    return ax


def plot_matches(
    matches: pd.DataFrame, *, label: str = "statistic", ax: Axes | None = None
) -> Axes:
    """Draw ``LTOTest.matches_``: the treated unit's statistic against its strongest rival's.

    Infinite values are drawn at the edge.
    """
    ax = prepare(ax)
    values = _within_sight(matches[["rival_statistic", "statistic"]].to_numpy(dtype=float))
    won = matches["won"].to_numpy()
    for chosen, colour, word in ((won, MAIN, "won"), (~won, ALARM, "not won")):
        text = f"{word}: {chosen.sum():,}"
        rival, own = values[chosen].T
        ax.scatter(rival, own, s=16, color=colour, alpha=0.6, lw=0, label=text)
    ends = [values.min(), values.max()]
    ax.plot(ends, ends, color=INK, lw=0.8, ls="--")
    if ends[0] > 0 and ends[1] > 30 * ends[0]:
        ax.set(xscale="log", yscale="log")
    ax.set(xlabel=f"strongest rival's {label}", ylabel=f"treated unit's {label}")
    ax.legend(title="matches", framealpha=0.85, edgecolor="none")
    return ax


def plot_sensitivity(
    curve: pd.DataFrame,
    *,
    alpha: float = 0.05,
    breakdown: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw ``LTOTest.sensitivity_curve()``: the largest p-value against Γ."""
    ax = prepare(ax)
    ax.plot(curve.index, curve["max_p_value"], color=MAIN, lw=2, label="largest p-value")
    ax.axhline(alpha, color=INK, lw=0.8, ls="--", label=f"alpha = {alpha:g}")
    if breakdown is not None and 1 < breakdown < math.inf:
        ax.axvline(breakdown, color=ALARM, lw=1.2, label=f"overturned at Γ = {breakdown:.2f}")
    ax.set(xlabel="Γ, the factor by which a chance of treatment may be off", ylabel="p-value")
    ax.set_ylim(bottom=min(0.0, ax.get_ylim()[0]))
    ax.legend(framealpha=0.85, edgecolor="none")
    return ax


def _within_sight(values: np.ndarray) -> np.ndarray:
    edge = 1.2 * np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    return np.asarray(values.clip(-edge, edge))
