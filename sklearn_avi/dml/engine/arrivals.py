"""What rows show before any model is fitted: their order, the arms' shares, and repeats.

Each check looks at every row and remembers its first alarm, so batches cannot matter.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_avi.core.balance import Balance
from sklearn_avi.core.encoding import as_matrix, find_categories
from sklearn_avi.core.repeats import Repeats
from sklearn_avi.core.types import Array
from sklearn_avi.dml.scores.moment import Moment, Nuisance, Predictions
from sklearn_avi.dml.scores.rows import Rows

_ROWS_PER_CHUNK = 2**15
# Honest rows pass it once in about 1e5 columns (Kolmogorov's distribution).
_DRIFT = 2.5


@dataclass(frozen=True)
class Succession:
    """How a column moves from each row to the next, and the row at which it looked sorted."""

    limit: float
    n: int = 0
    first: float = 0.0
    last: float = 0.0
    largest: float = 0.0
    totals: Array = field(default_factory=lambda: np.zeros((5, 1)))
    sorted_at: int | None = None

    def extended(self, values: Array) -> "Succession":
        """Alarm where steps nearly all go one way, or von Neumann's ratio is below the limit."""
        if self.sorted_at is not None or not len(values):
            return self
        first, last = (self.first, self.last) if self.n else (values[0], values[0])
        shifted, steps = values - first, np.diff(values, prepend=last)
        totals = np.array([shifted, shifted**2, steps**2, steps > 0, steps < 0])
        largest = np.maximum(np.maximum.accumulate(totals[2]), self.largest)
        totals[:, :1] += self.totals
        total, squares, moved, ups, downs = totals.cumsum(axis=1, out=totals)
        n = self.n + 1 + np.arange(len(values))
        spread = squares - total**2 / n
        alarms = (ups + downs >= 30) & (np.minimum(ups, downs) < 0.1 * (ups + downs))
        # A few rare values may well be neighbours, so the spread must rest on more than a few.
        if (smooth := (moved < 2 * self.limit * spread) & (spread > 8 * largest)).any():
            alarms |= smooth & ((2 * spread - moved) * np.sqrt(n) > 12 * spread)
        at = int(n[alarms.argmax()]) if alarms.any() else None
        latest = totals[:, -1:].copy()
        return Succession(self.limit, int(n[-1]), first, values[-1], largest[-1], latest, at)


@dataclass(frozen=True)
class Arrivals:
    """The checks so far. With groups, only each group's first row counts as a draw.

    ``stated`` holds arms to their known chances, and ``steady`` to their own earlier shares.
    """

    n_rows: int = 0
    n_groups: int = 0
    columns: Mapping[str, Succession] = field(default_factory=dict)
    stated: Mapping[str, Balance] = field(default_factory=dict)
    weighted: Mapping[str, Array] = field(default_factory=dict)
    steady: Mapping[str, Balance] = field(default_factory=dict)
    shifted_at: int | None = None
    repeats: Repeats = field(default_factory=Repeats)

    def extended(self, moment: Moment, rows: Rows) -> "Arrivals":
        arrivals = self
        for start in range(0, len(rows), _ROWS_PER_CHUNK):
            arrivals = arrivals._extended(moment, rows[start : start + _ROWS_PER_CHUNK])
        return arrivals

    def noting_repeats(self, rows: Rows, labels: pd.Index | None) -> "Arrivals":
        arm = rows.treatment if rows.instrument is None else rows.instrument
        arm = arm if arm is None or arm.ndim == 1 else arm[:, 0]
        return replace(self, repeats=self.repeats.extended(labels, rows.outcome, arm))

    def sorted_by(self) -> list[str]:
        alarms = {name: c.sorted_at for name, c in self.columns.items() if c.sorted_at is not None}
        return sorted(alarms, key=alarms.__getitem__)

    def _extended(self, moment: Moment, rows: Rows) -> "Arrivals":
        n_rows, n_groups, at = self.n_rows + len(rows), self.n_groups, np.arange(len(rows))
        if rows.is_grouped:
            # Groups are numbered as they appear, so a new one sets a record.
            highest = np.maximum.accumulate(np.r_[n_groups - 1, rows.groups])
            at, n_groups = np.flatnonzero(np.diff(highest)), int(highest[-1]) + 1
            rows = rows[at]
        if not len(rows):
            return replace(self, n_rows=n_rows)
        columns, stated, steady = dict(self.columns), dict(self.stated), dict(self.steady)
        weighted, shifts = dict(self.weighted), []
        for name, values in _ordered_columns(rows).items():
            # Outcomes may trend in an honest stream, so they are held to a looser limit.
            fresh = Succession(0.1 if name == "outcome" else 0.5)
            columns[name] = columns.get(name, fresh).extended(values)
        for name, nuisance in moment.nuisances(rows).items():
            if (p := nuisance.known) is not None:
                if nuisance.kind == "mean" or callable(nuisance.target):
                    continue
                drawn, looks = nuisance.values({}), None
                if rows.weight is not None:
                    # Weights may be there to undo an uneven sample, so they must disagree too.
                    surplus = rows.weight * (drawn - p)
                    sums = weighted.get(name, 0) + np.cumsum([surplus, surplus**2], axis=1)
                    looks, weighted[name] = np.flatnonzero(sums[0] ** 2 > 9 * sums[1]), sums[:, -1:]
                stated[name] = stated.get(name, Balance()).extended(drawn, both(p), looks)
            elif is_assignment(nuisance, rows) and self.shifted_at is None:
                before = steady.get(name, Balance())
                steady[name] = before.extended_if_constant(nuisance.values({}), 2)
                if alarm := steady[name].alarm:
                    shifts.append(self.n_rows + int(at[alarm[0] - before.n - 1]) + 1)
        shift = min(shifts, default=self.shifted_at)
        return Arrivals(n_rows, n_groups, columns, stated, weighted, steady, shift, self.repeats)


def both(chance: Array) -> Array:
    """Rows by the chances of 0 and of 1."""
    return np.array([1 - chance, chance]).T


def is_assignment(nuisance: Nuisance, rows: Rows) -> bool:
    """Whether the nuisance is the chance of an arm, among all rows."""
    if nuisance.kind == "mean" or nuisance.where is not None or callable(nuisance.target):
        return False
    return nuisance.kind == "propensity" or nuisance.target is rows.treatment


def _ordered_columns(rows: Rows) -> dict[str, Array]:
    given = {"treatment": rows.treatment, "instrument": rows.instrument}
    columns = {
        name: pd.util.hash_array(values) / 2.0**64 if values.dtype == object else values
        for name, values in given.items()
        if values is not None and values.ndim == 1
    }
    randomized = "instrument" if "instrument" in columns else "treatment"
    if rows.propensity is not None and randomized in columns:
        # A planned ramp-up is not sorting.
        columns[randomized] = columns[randomized] - rows.propensity
    return columns | {"outcome": rows.outcome}


def shift_is_unexplained(moment: Moment, rows: Rows, predictions: Predictions, clip: float) -> bool:
    """Whether no covariate moves with time, or the out-of-fold propensities miss the shift."""
    at = np.unique(rows.groups, return_index=True)[1] if rows.is_grouped else slice(None)
    rows = rows[at]
    if rows.X is None or not _drifts(rows):
        return True
    return any(
        Balance().extended(n.values({}), both(predictions[name][at].clip(clip, 1 - clip))).is_off
        for name, n in moment.nuisances(rows).items()
        if name in predictions and is_assignment(n, rows)
    )


def _drifts(rows: Rows) -> bool:
    try:
        categories = {} if sparse.issparse(rows.X) else find_categories(rows.X)
        X: Any = rows.X.tocsc() if sparse.issparse(rows.X) else as_matrix(rows.X, categories)
    except TypeError:
        # Cells such as lists are for the user's own pipeline to read.
        return True
    for j in range(X.shape[1]):
        column = X[:, [j]].toarray()[:, 0] if sparse.issparse(X) else X[:, j]
        # Ranks ignore outliers, and categories are coded in order of appearance.
        ranks = pd.Series(column).rank(na_option="top").to_numpy()
        ranks = ranks - ranks.mean()
        if np.abs(ranks.cumsum()).max() > _DRIFT * np.linalg.norm(ranks) or _ends_apart(ranks):
            return True
    return False


def _ends_apart(ranks: Array) -> bool:
    """Whether the latest rows stand out, as just after a change that the whole run would hide."""
    latest = ranks[::-1].cumsum()[9 : len(ranks) // 2]
    return bool((latest**2 > 25 * ranks.var() * np.arange(10, 10 + len(latest))).any())
