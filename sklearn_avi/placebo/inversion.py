"""The constant effects that a test does not reject."""

from collections.abc import Callable

import numpy as np

from sklearn_avi.core.types import Array, Interval


def covered_enough(
    low: Array, high: Array, weights: Array, is_enough: Callable[[Array], Array]
) -> list[Interval]:
    """The pieces of the line covered by enough weight of closed ranges. NaN is no range."""
    real = low <= high
    ends = np.concatenate([low[real], high[real]])
    # The sort is stable, so a range that opens where another closes overlaps it in that point.
    order = np.argsort(ends, kind="stable")
    depth = np.cumsum(np.concatenate([weights[real], -weights[real]])[order])
    changes = np.flatnonzero(np.diff(is_enough(depth), prepend=False))
    return [Interval(*pair) for pair in ends[order][changes].reshape(-1, 2).tolist()]


def search_accepted(accepts: Callable[[float], bool], gaps: Array, null: float) -> list[Interval]:
    """Scan for accepted effects, finely among the ``gaps`` and ever more coarsely beyond them.

    Edges are then found by bisection. A piece narrower than the grid can be missed.
    """
    low, high = float(gaps.min()), float(gaps.max())
    width = high - low or abs(high) or 1.0
    beyond = width * np.r_[np.geomspace(0.01, 10, 20), np.geomspace(30, 1e9, 8)]
    inner = np.linspace(low, high, 101)
    grid = np.unique(np.r_[low - beyond, inner, high + beyond, null, gaps.mean()]).tolist()
    accepted = [accepts(effect) for effect in grid]

    def edge(inside: float, outside: float) -> float:
        for _ in range(32):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if accepts(middle) else (inside, middle)
        return inside

    runs = np.flatnonzero(np.diff(accepted, prepend=False, append=False)).reshape(-1, 2)
    return [
        Interval(
            edge(grid[first], grid[first - 1]) if first else -np.inf,
            edge(grid[stop - 1], grid[stop]) if stop < len(grid) else np.inf,
        )
        for first, stop in runs
    ]
