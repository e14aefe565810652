"""A scorecard's lifts side by side, and one of its rows over time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from sklearn_avi.plotting.sequence import plot_confidence_sequence
from sklearn_avi.plotting.style import ALARM, INK, MAIN, MUTED, SECOND, as_text, prepare, time_axis

_STYLES = {
    "better": (SECOND, "o"),
    "worse": (ALARM, "X"),
    "no worse than the margin": (MAIN, "s"),
    "undecided": (MUTED, "D"),
}
_CHANGED = "the effect has changed"
_POINTS = 1000
_PERCENT = FuncFormatter(lambda x, _: f"{100 * x:+,.6g}%" if abs(x) > 1e-12 else "0")


def plot_lifts(
    results: pd.DataFrame,
    *,
    margins: Mapping[Any, float] | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of a scorecard's ``results_``, or of some of its rows.

    ``margins`` gives the lift that each guardrail must stay clear of. An interval that runs off
    the picture ends in an arrow.
    """
    is_new, ax = ax is None, prepare(ax)
    if is_new:
        inches = 1.5 + 0.27 * (len(results) + 1.3 * results["metric"].nunique())
        ax.figure.set_figheight(inches)  # type: ignore[union-attr]
    ax.set_xlabel(f"lift over the control, with its {100 * (1 - alpha):.4g}% interval")
    if results.empty:
        ax.text(0.5, 0.5, "Too little data so far", ha="center", transform=ax.transAxes)
        return ax
    margins = {k: v for k, v in (margins or {}).items() if k in set(results["metric"])}
    limits, y = _limits(results, margins), 0.0
    labels: dict[float, str] = {}
    headings: list[int] = []
    small: list[int] = []
    for metric, rows in results.groupby("metric", sort=False):
        labels[y] = as_text(metric)
        headings.append(len(labels) - 1)
        if metric in margins:
            ax.vlines(margins[metric], y + 0.5, y + len(rows) + 0.5, color=ALARM, ls=":", lw=1.5)
        with_all = set(rows["arm"][rows["segment"] == "all"])
        for row in rows.itertuples():
            y += 1
            is_under = row.segment != "all" and row.arm in with_all
            small += [len(labels)] * is_under
            labels[y] = as_text(row.segment if is_under else _name(row.arm, row.segment))
            if getattr(row, "note", "") == _CHANGED:
                labels[y] += " (changed)"
            _draw_row(ax, y, row, limits)
        y += 1.3
    ax.axvline(0, color=INK, lw=0.8)
    ax.set(xlim=limits, ylim=(y - 0.6, -0.6))
    ax.set_yticks(list(labels), list(labels.values()))
    texts = ax.get_yticklabels()
    for at in headings:
        texts[at].set_fontweight("bold")
    for at in small:
        texts[at].set(fontsize="small", color="#666666")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.xaxis.set(major_formatter=_PERCENT, major_locator=MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.grid(axis="x", color="#e6e6e6", lw=0.6)
    ax.set_axisbelow(True)
    handles = [
        Line2D([], [], color=colour, marker=marker, ms=5, label=verdict)
        for verdict, (colour, marker) in _STYLES.items()
        if verdict in set(results["verdict"])
    ]
    handles += [Line2D([], [], color=ALARM, ls=":", label="margin")] * bool(margins)
    ax.legend(
        handles=handles,
        loc="upper right",
        bbox_to_anchor=(1, 0),
        borderaxespad=0,
        ncols=len(handles),
        frameon=False,
        fontsize="small",
        columnspacing=1,
        bbox_transform=ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans),
    )
    return ax


def _name(arm: Any, segment: str) -> str:
    return str(arm) if segment == "all" else f"{arm}, {segment}"


def _limits(results: pd.DataFrame, margins: Mapping[Any, float]) -> tuple[float, float]:
    """Frame the usual rows: one small segment's interval would flatten the rest."""
    ends = results[["lift_lower", "lift_upper"]].to_numpy(float)
    is_bounded = np.isfinite(ends).all(axis=1)
    ends, lifts = ends[is_bounded], results["lift"].to_numpy(float)[is_bounded]
    widths = np.ptp(ends, axis=1)
    is_usual = widths <= (6 * np.median(widths) if len(widths) else 0)
    is_decided = results["rejected"].to_numpy(bool)[is_bounded]
    shown = np.r_[0, ends[is_usual].ravel(), lifts[is_decided], list(margins.values())]
    pad = 0.08 * np.ptp(shown) or 1.0
    return shown.min() - pad, shown.max() + pad


def _draw_row(ax: Axes, y: float, row: Any, limits: tuple[float, float]) -> None:
    colour, marker = _STYLES[row.verdict]
    if not np.isfinite(row.lift_lower):
        why = "too little data" if np.isinf(row.lower) else f"{row.verdict}; the lift is unbounded"
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(
            sum(limits) / 2, y, why, ha="center", va="center", color=INK, size="small", bbox=box
        )
        return
    ends = np.clip([row.lift_lower, row.lift_upper], *limits)
    ax.plot(ends, [y, y], color=colour, lw=2.5 if row.segment == "all" else 1.2)
    ax.plot(row.lift, y, marker, color=colour, ms=6 if row.segment == "all" else 4)
    for end in ends[np.isin(ends, limits)]:
        ax.plot(end, y, "<" if end == limits[0] else ">", color=colour, ms=5, clip_on=False)


def plot_row(
    path: pd.DataFrame, row: Mapping[str, Any], *, lift: bool, alpha: float, ax: Axes | None = None
) -> Axes:
    """Draw one row's sequence, marking the look at which the table decided it."""
    if path.index.name == "n" and len(path) > _POINTS:
        # The early looks lie closer together, and would set the picture's range.
        even = path.index.searchsorted(np.linspace(0, path.index[-1], _POINTS))
        path = path[path.index.isin([*path.index[even], row["rejected_at"]])]
    ax = plot_confidence_sequence(path.assign(p_value=1.0), alpha=alpha, ax=ax)
    if path.empty:
        return ax
    if row["rejected"]:
        x = time_axis(ax, path.index)[path.index.get_loc(row["rejected_at"])]
        label = f"first decided, but {_CHANGED}" if row["note"] == _CHANGED else "decided"
        ax.axvline(x, color=ALARM, lw=1.2, label=label)
        ax.legend(framealpha=0.85, edgecolor="none")
    if lift:
        # A lift's bounds come in from infinity, and would flatten a steady lift's later part.
        later = path[["lower", "upper"]].to_numpy()[len(path) // 2 :]
        if np.isfinite(later).all() and row["note"] != _CHANGED:
            low, high = min(later.min(), 0), max(later.max(), 0)
            ax.set_ylim(*np.clip(ax.get_ylim(), low - (high - low) / 2, high + (high - low) / 2))
        ax.yaxis.set_major_formatter(_PERCENT)
    if path.index.name == "n":
        ax.set_xlabel("rows seen")
        ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylabel(as_text(f"{'lift' if lift else 'difference'} in {row['metric']}"))
    ax.set_title(as_text(_name(row["arm"], row["segment"])))
    return ax
