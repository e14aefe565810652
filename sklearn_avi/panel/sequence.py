"""A confidence sequence for the running average effect.

Robbins' mixture boundary is put on the accumulated variance, not on the number of rows, so that it
keeps its level when the spread of the outcomes changes over time. The planned boundary must end at
a number of rows, so it is raised instead wherever the variance grows faster than the rows.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_avi.core.boundaries import BoundaryKind, SequentialTest, bounds_around
from sklearn_avi.core.skew import Stretch
from sklearn_avi.core.types import Array
from sklearn_avi.core.variance import MIN_VARIED_OUTCOMES
from sklearn_avi.panel.history import PanelHistory
from sklearn_avi.panel.scores import Scores

MIN_DRAWS = 10
# The share of alpha that the planned boundary leaves to the mixture.
_AFTER_THE_END = 0.1
# The growth of the variance is measured since these shares of the rows so far.
_LOOKING_BACK = (1 / 2, 7 / 8)


def _unusual_so_far(y: Array) -> Array:
    """How many of the outcomes so far differ from the most common one."""
    order = np.argsort(y, kind="stable")
    repeats = np.empty(len(y), dtype=int)
    repeats[order] = np.arange(len(y)) - np.searchsorted(y[order], y[order])
    return np.arange(len(y)) - np.maximum.accumulate(repeats)


def first_informative(y: Array, side: Array, draw: Array) -> int | None:
    """The first window by which the data have shown their variance, or ``None``.

    Each path needs ten draws, and both together ten outcomes that differ from the most common one.
    """
    ready = _unusual_so_far(y) >= MIN_VARIED_OUTCOMES
    for taken in (side > 0, side < 0):
        draws = np.r_[0, np.cumsum(~pd.Index(draw[taken]).duplicated())]
        ready &= draws[np.cumsum(taken)] >= MIN_DRAWS
    return int(ready.argmax()) if ready.any() else None


def _variance(scores: Scores, looks: Array | slice) -> Array:
    return scores.periods["variance_so_far"][looks] * scores.periods["widening"][looks]


class Looks(NamedTuple):
    """The sequence's rows."""

    estimate: Array
    lower: Array
    upper: Array
    log_e: Array
    p_value: Array


@dataclass(frozen=True)
class Boundary:
    """The sequence's settings, and what it fixes once the data can bound the effect.

    ``start`` and ``alarm`` are rows of ``Scores.periods``.
    """

    alpha: float
    alternative: str
    null: float
    planned_n: float
    kind: BoundaryKind = "mixture"
    start: int | None = None
    row_variance: float = np.nan
    alarm: int | None = None
    n_looks: int = 0

    def extended(self, history: PanelHistory, scores: Scores) -> "Boundary":
        """Look at the periods not yet seen."""
        if len(scores.periods) == self.n_looks:
            return self
        boundary = self._started(history, scores) if self.start is None else self
        alarm = self.alarm
        if alarm is None:
            alarms = boundary.path(history, scores, self.n_looks).p_value <= self.alpha
            alarm = self.n_looks + int(alarms.argmax()) if alarms.any() else None
        return replace(boundary, alarm=alarm, n_looks=len(scores.periods))

    def _started(self, history: PanelHistory, scores: Scores) -> "Boundary":
        rows, periods = history.rows, scores.periods
        taken = np.flatnonzero(scores.windows["side"])
        # The answer nearly always lies in the first few windows.
        for some in (taken[:300], taken[:30_000], taken):
            first, last = (scores.windows["rows"][some, step] for step in (0, -1))
            side = scores.windows["side"][some]
            found = first_informative(rows["y"][last], side, rows["draw"][first])
            if found is not None:
                break
        else:
            return self
        start = max(
            int(np.searchsorted(periods["period"], rows["period"][last[found]])),
            int(np.searchsorted(periods["variance_so_far"], 0, side="right")),
        )
        if start == len(periods):
            return self
        span = np.searchsorted(rows["period"], periods["period"][[0, start]] + [0, 1])
        variance = periods["variance_so_far"][start]
        if scores.variance == "robust":
            # Each phase will fill up in time, even if only the first has begun.
            variance = scores.n_phases * periods["apart_so_far"][start]
        variance *= periods["widening"][start]
        return replace(self, start=start, row_variance=float(variance / (span[1] - span[0])))

    def is_past_end(self, scores: Scores) -> bool:
        """Whether the planned boundary had reached its end before the latest period."""
        rows = scores.periods["rows_so_far"]
        return self.kind == "planned" and len(rows) > 1 and bool(rows[-2] >= self.planned_n)

    def path(self, history: PanelHistory, scores: Scores, since: int = 0) -> Looks:
        """The estimates with their bounds and their evidence, from row ``since`` on."""
        weight = scores.periods["weight_so_far"][since:]
        estimate = scores.periods["total_so_far"][since:] / weight
        lower, upper, log_e, p_value = (
            np.full(len(weight), x) for x in (-np.inf, np.inf, 0.0, 1.0)
        )
        if self.start is not None:
            looks = np.arange(max(self.start, since), len(scores.periods))
            live, variance = looks - since, _variance(scores, looks)
            error = np.sqrt(variance) / weight[live]
            skewness = (scores.periods["tail"][looks] / np.sqrt(variance)) ** 3
            stretch = Stretch.of(estimate[live], error, skewness)
            z = (estimate[live] - stretch.inward(self.null)) / error
            test = SequentialTest(self.kind, self.alpha, self.planned_n, self.alternative)
            # The variance so far, as a number of rows like the first ones.
            n = variance / self.row_variance
            log_e[live] = test.log_e_value(z, n)
            if self.kind == "mixture":
                edge, p_value[live] = test.critical_value(n), test.p_value(z, n)
            else:
                edge, p_value[live] = _planned(test, history, scores, looks, z, n)
            bounds = bounds_around(estimate[live], edge * error, self.alternative)
            lower[live], upper[live] = map(stretch.outward, bounds)
        return Looks(estimate, lower, upper, log_e, p_value)


def _planned(
    test: SequentialTest, history: PanelHistory, scores: Scores, looks: Array, z: Array, n: Array
) -> tuple[Array, Array]:
    """Critical values and p-values; on the rows up to the planned end, and on ``n`` after it."""
    rows = scores.periods["rows_so_far"]
    unused = np.searchsorted(history.rows["period"], scores.periods["period"][0])
    planned = max(test.planned_n - unused, 1)
    used = np.minimum(rows[looks] - unused, planned)
    # Crossings come in proportion to the growth of the log variance, and fall as exp(-z² / 2).
    growth = np.ones(len(looks))
    for share in _LOOKING_BACK:
        then = np.searchsorted(rows, unused + share * used, side="right") - 1
        known = then >= 0
        earlier, then = _variance(scores, then[known]), then[known]
        with np.errstate(divide="ignore"):
            rate = np.log(_variance(scores, looks[known]) / earlier)
        rate /= np.log(used[known] / (rows[then] - unused))
        growth[known] = np.maximum(growth[known], np.where(earlier > 0, rate, 1))
    toll, clock = 2 * np.log(growth), test.planned_n * (used / planned)
    edge = np.sqrt(test.critical_value(clock) ** 2 + toll)
    p_value = test.p_value(np.sign(z) * np.sqrt((z**2 - toll).clip(0)), clock)
    # The period that holds the last planned row still counts as planned.
    late = np.where(looks > 0, rows[looks - 1], unused) >= test.planned_n
    mixture = replace(test, kind="mixture")
    edge[late] = mixture.critical_value(n[late], _AFTER_THE_END * test.alpha)
    p_value[late] = np.minimum(mixture.p_value(z[late], n[late]) / _AFTER_THE_END, 1)
    return edge, p_value
