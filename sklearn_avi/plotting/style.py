"""The look that all pictures share."""

from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
MAIN = "#0072B2"
ALARM = "#D55E00"
SECOND = "#009E73"
MUTED = "#999999"
INK = "#333333"
PALETTE = (MAIN, SECOND, "#E69F00", "#CC79A7", "#56B4E9", ALARM)


def prepare(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure, without the top and right frame."""
    if ax is None:
        _, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def as_text(label: Any) -> str:
    """Keep a label from the user's data from being read as mathematics or hidden from a legend."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Set up the x axis for an index of numbers, dates, periods or labels; return its positions."""
    ax.set_xlabel(as_text("period" if index.name is None else index.name))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = mdates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        return np.asarray(mdates.date2num(index.tz_localize(None).to_numpy()))
    if pd.api.types.is_numeric_dtype(index):
        whole = pd.api.types.is_integer_dtype(index)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=whole, steps=[1, 2, 5, 10]))
        return index.to_numpy(dtype=float)
    labels = [as_text(label) for label in index]
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: labels[int(x)] if 0 <= x < len(labels) else "")
    )
    return np.arange(len(index), dtype=float)
