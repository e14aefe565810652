"""Notice rows that a stream has been sent before, in bounded memory and whatever the batches.

Files whose index starts at 0 again share labels, and rows of few values often agree by chance. So
the evidence is an unbroken run of agreeing rows whose values vary too much for that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from pandas.util import hash_array, hash_pandas_object

from sklearn_avi.core.frames import has_index
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import AviWarning, Caution

_REMEMBERED = 8192
_WINDOW = 32
# Minus the log of the chance that independent rows would agree as a run does. Each column must
# reach its own: a unit may keep its arm every day, and a resampled row keeps its outcome.
_SURPRISE_OF_OUTCOME, _SURPRISE_OF_ARM = 20.0, 14.0
_LONGEST_RUN = 20_000


def row_labels(*columns: Any) -> pd.Index | None:
    """The index of the first of the user's arguments that has one."""
    return next((column.index for column in columns if has_index(column)), None)


def _surprise(run: Array, values: Array) -> Array:
    """For each run, its length times the entropy of its values."""
    counts = pd.DataFrame({"run": run, "value": values}).value_counts(sort=False)
    of_run, counts = counts.index.get_level_values("run").to_numpy(), counts.to_numpy()
    return np.bincount(of_run, counts * np.log(np.bincount(run)[of_run] / counts))


@dataclass(frozen=True)
class _Recall:
    """The latest values under a sample of keys, and the present run of rows that agreed."""

    keys: Array = field(default_factory=lambda: np.empty(0, np.uint64))
    values: Array = field(default_factory=lambda: np.empty((0, 2), np.uint64))
    run: Array = field(default_factory=lambda: np.empty((0, 2), np.uint64))
    found: bool = False

    def extended(self, keys: Array, values: Array, limit: Array, needed: Sequence[float]) -> Self:
        sampled = np.flatnonzero(keys <= limit)
        keys = np.concatenate([self.keys, keys[sampled]])
        values = np.concatenate([self.values, values[:, sampled].T])
        order = np.argsort(keys, kind="stable")
        again = keys[order[1:]] == keys[order[:-1]]
        latest = order[np.append(~again, True)[: len(order)] & (keys[order] <= limit[-1])]
        kept = replace(self, keys=keys[latest], values=values[latest])
        if not again.any():
            return kept
        arrival = np.argsort(order[1:][again])
        later, earlier = values[order[1:][again][arrival]], values[order[:-1][again][arrival]]
        agrees = np.r_[np.ones(len(self.run), bool), (later == earlier).all(axis=1)]
        rows, run = np.r_[self.run, later][agrees], np.cumsum(~agrees)[agrees]
        found = (
            len(rows) > 0
            and np.all(
                [_surprise(run, rows[:, i]) >= enough for i, enough in enumerate(needed)], axis=0
            ).any()
        )
        return replace(kept, run=rows[run == np.sum(~agrees)][-_LONGEST_RUN:], found=bool(found))


@dataclass(frozen=True)
class Repeats:
    """Compares each row with the last under its label, and the last after the same few rows."""

    n: int = 0
    by_label: _Recall = field(default_factory=_Recall)
    by_context: _Recall = field(default_factory=_Recall)
    recent: Array = field(default_factory=lambda: np.zeros(_WINDOW, np.uint64))

    def extended(self, labels: pd.Index | None, outcome: Array, arm: Array | None) -> Self:
        """Add a batch. Rows without ``labels`` are known by their position in it."""
        n = len(outcome)
        if self.found or not n:
            return self
        keys = hash_array(np.arange(n)) if labels is None else hash_pandas_object(labels).to_numpy()
        columns = (outcome, np.zeros(n) if arm is None else arm)
        values = np.array([hash_array(np.asarray(column)) for column in columns])
        rows = np.concatenate([self.recent, hash_array(keys + 3 * values[0] + 5 * values[1])])
        sums = rows.cumsum() - rows
        contexts = sums[_WINDOW:] - sums[:-_WINDOW]
        # The share of keys that is followed falls as the stream grows.
        limit = np.minimum(2.0**64, _REMEMBERED * 2.0**64 / np.arange(self.n + 1.0, self.n + n + 1))
        needed = (_SURPRISE_OF_OUTCOME, 0.0 if arm is None else _SURPRISE_OF_ARM)
        return type(self)(
            self.n + n,
            self.by_label.extended(keys, values, limit, needed),
            self.by_context.extended(contexts, values, limit, needed),
            rows[-_WINDOW:].copy(),
        )

    @property
    def found(self) -> bool:
        """Whether rows have come twice."""
        return self.by_label.found or self.by_context.found

    def cautions(self) -> list[Caution]:
        """The warning, if it is due."""
        fact = (
            "Some rows repeat earlier ones, in their labels and their values. A row that is "
            "counted twice makes the interval too narrow, and raises false alarms."
        )
        advice = "Give partial_fit only the rows that it has not seen, or give fit the whole table."
        return [Caution(Message("repeated_rows", fact, advice), AviWarning)] * self.found
