"""A scorecard's stream of rows: when to fit, what to add up, and when to look.

A stream is immutable. Each step returns a new one, so a step that fails changes nothing.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array
from sklearn_avi.core.wording import counted
from sklearn_avi.dml.engine.crossfit import Workers
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.adjustment import Adjustment, fit_adjustment, folds
from sklearn_avi.scorecard.engine.batch import Batch
from sklearn_avi.scorecard.engine.checks import Checks
from sklearn_avi.scorecard.engine.findings import Findings
from sklearn_avi.scorecard.engine.labels import Labels
from sklearn_avi.scorecard.engine.pace import Pace
from sklearn_avi.scorecard.engine.record import Record, table_size
from sklearn_avi.scorecard.engine.runs import Runs
from sklearn_avi.scorecard.engine.sums import MetricSums
from sklearn_avi.scorecard.engine.units import Roster, Units, add_rows, capped
from sklearn_avi.scorecard.metric import Metric

_FIRST_REFIT = 25
# Models learn from this many units at most. Rows that are their own units are then let go.
MAX_TRAIN_SIZE = 204_800
_ROWS_PER_CHUNK = 2**16
_CELLS_PER_CHUNK = 2**16


def scheduled_looks(start: int, stop: int, digits: int) -> Array:
    """The row counts above ``start`` and up to ``stop`` that have so many significant digits."""
    steps = 10 ** np.arange(max(len(str(stop)) - digits, 0) + 1)
    firsts = np.maximum(start // steps + 1, np.where(steps > 1, 10 ** (digits - 1), 1))
    lasts = np.minimum(stop // steps, 10**digits - 1)
    runs = zip(firsts, lasts, steps, strict=True)
    return np.concatenate([np.arange(first, last + 1) * step for first, last, step in runs])


def columns_of(
    design: Design, metric: Metric, totals: list[Array], predicted: list[Array]
) -> list[Array]:
    """The metric's totals, and then their predictions."""
    places = [design.totals.index(total) for total in metric._totals]
    return [totals[j] for j in places] + [
        predicted[j % len(predicted)] for j in places if predicted
    ]


@dataclass(frozen=True)
class CardStream:
    """All that is known after ``n_rows``."""

    design: Design
    seed: int
    labels: Labels
    record: Record
    n_rows: int = 0
    roster: Roster = field(default_factory=Roster)
    units: Units | None = None
    adjustment: Adjustment = field(default_factory=Adjustment)
    sums: tuple[MetricSums, ...] = ()
    next_refit: float = _FIRST_REFIT
    paces: tuple[Pace, ...] = ()
    checks: Checks = field(default_factory=Checks)

    @classmethod
    def empty(cls, design: Design, seed: int) -> "CardStream":
        record, paces = Record(design, design.test), (Pace(),) * len(design.metrics)
        return cls(design, seed, Labels.declared(design), record, paces=paces)

    @property
    def counts(self) -> Array:
        """The units in each arm."""
        counts = self.sums[0].table[0, :, 0] if self.sums else np.zeros(0)
        return np.pad(counts, (0, len(self.labels.arms) - len(counts))).astype(int)

    def fed(
        self, batch: Batch, workers: Workers, progress: Callable[[int], object]
    ) -> "CardStream":
        """Take in one more batch."""
        if not len(batch):
            return self
        labels, arm, cells = self.labels.including(self.design, batch.arm, batch.segments)
        stream, unit, is_first = replace(self, labels=labels), None, np.ones(len(batch), bool)
        if batch.unit is not None:
            roster, unit, is_first = self.roster.including(batch.unit, arm)
            stream = replace(stream, roster=roster)
        weight = None
        if self.design.share_columns and batch.shares is not None:
            weight = 1 / batch.shares[np.arange(len(batch)), arm]
        rows, start = Units(arm, cells, weight, batch.X, batch.values), 0
        while start < len(batch):
            if stream.n_rows == stream.next_refit:
                stream = stream._refitted(workers)
            part = slice(start, start + stream._step())
            chunk = replace(rows[part], totals=[np.asarray(x[part], float) for x in rows.totals])
            checks = stream.checks.after_rows(self.design, batch, part, chunk, is_first[part])
            stream = replace(stream, checks=checks)
            stream = stream._advanced(chunk, None if unit is None else unit[part], is_first[part])
            progress(len(chunk))
            start = part.stop
        return stream

    def findings(self) -> Findings:
        """The result so far, with a look at the newest row if none was due there."""
        is_due = not self.n_rows or len(self._looks(1, back=1))
        record, notes = self.record if is_due else self._looked_now().record, []
        if self.checks.moved:
            fact = (
                f"Later rows name another segment for {counted(len(self.checks.moved), 'unit')}. "
                "Each unit stays in the segment of its first row."
            )
            notes.append(Message("segment_changed", fact))
        flattened = list(self.checks.low_caps(self.design))
        cautions = (*self.checks.cautions(self.design, self.labels), *flattened)
        caveats = tuple(caution.message.fact for caution in flattened)
        notes += self._dominated()
        return Findings(
            self.labels, record, self.counts, self.n_rows, cautions, tuple(notes), caveats
        )

    def _dominated(self) -> Iterator[Message]:
        """A note on the metrics in which one unit holds most of the variance."""
        metrics = zip(self.design.metrics, self.sums, strict=False)
        if names := [name for name, sums in metrics if sums.is_dominated()]:
            fact = (
                f"One unit holds most of the variance of {first_few(names)}, which makes intervals "
                "wide and can leave a lift unbounded. A cap, chosen beforehand, narrows them."
            )
            yield Message("one_huge_unit", fact, metrics=names)

    def _looks(self, n_more: int, back: int = 0) -> Array:
        if not self.design.final:
            return np.zeros(0, int)
        # A table with segments has many more rows to keep.
        start = self.n_rows - back
        return scheduled_looks(start, start + n_more, 3 if self.design.segments else 4)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.labels.segments), len(self.labels.arms)

    def _step(self) -> int:
        """The rows to take at once."""
        held = 0 if self.units is None else len(self.units)
        step = int(min(max(_ROWS_PER_CHUNK, held // 2), self.next_refit - self.n_rows))
        looks, most = self._looks(step), max(_CELLS_PER_CHUNK // math.prod(self._shape), 1)
        return step if len(looks) <= most else int(looks[most - 1]) - self.n_rows

    def _advanced(self, rows: Units, unit: Array | None, is_first: Array) -> "CardStream":
        new = rows if unit is None else rows[is_first]
        start = self.n_rows if unit is None or self.units is None else len(self.units)
        if rows.X is not None:
            fold = folds(start, len(new), self.seed)
            new = replace(new, predicted=self.adjustment.predict(new.X, fold))
        if unit is None:
            is_kept = np.isfinite(self.next_refit)
            units = self._holding(new) if is_kept else None
            now, earlier = new, new.totals
        else:
            units = self._holding(replace(new, totals=[np.zeros(len(new)) for _ in new.totals]))
            after = add_rows(units.totals, unit, rows.totals)
            now = replace(replace(units, X=None, totals=[])[unit], totals=after)
            earlier = [total - values for total, values in zip(after, rows.totals, strict=True)]
        checks = self.checks.after_units(rows, now, unit)
        checks = checks.after_totals(self.design, now.totals, earlier, is_first)
        stream = replace(self, units=units, n_rows=self.n_rows + len(rows), checks=checks)
        looks = self._looks(len(rows))
        if not self.sums:
            stream = stream._centred_on(now[:1])
        sums, tables = stream._summed(now, earlier, ~is_first, looks - self.n_rows)
        stream = replace(stream, sums=sums)
        return stream._looked(looks, tables) if len(looks) else stream

    def _holding(self, new: Units) -> Units:
        return (new[:0] if self.units is None else self.units) + new

    def _summed(
        self, now: Units, earlier: list[Array], returning: Array, looks: Array
    ) -> tuple[tuple[MetricSums, ...], tuple[Array, ...]]:
        design, runs = self.design, Runs.of(now, returning, looks, self._shape)
        totals = capped(design, list(map(runs.entries, now.totals, earlier)))
        predicted = [runs.entries(column, column) for column in now.predicted]
        results = [
            sums.after(runs, columns_of(design, metric, totals, predicted))
            for metric, sums in zip(design.metrics.values(), self.sums, strict=True)
        ]
        sums, tables = zip(*results, strict=True)
        return sums, tables

    def _refitted(self, workers: Workers) -> "CardStream":
        """Fit the models on the units so far, and add all of them up afresh."""
        assert self.units is not None
        design, units, n = self.design, self.units, self.n_rows
        fold = folds(0, len(units), self.seed)
        sampled = slice(0, None, 1 + (len(units) - 1) // MAX_TRAIN_SIZE)
        sample = units[sampled]
        adjustment = fit_adjustment(design, sample, fold[sampled], self.seed, workers)
        units = replace(units, predicted=adjustment.predict(units.X, fold))
        stream = replace(self, adjustment=adjustment)._centred_on(units[sampled])
        sums, _ = stream._summed(units, units.totals, np.zeros(len(units), bool), np.zeros(0, int))
        is_last = design.unit is None and n >= MAX_TRAIN_SIZE
        # A log may open with a row for each unit, which leaves nothing to learn until events come.
        due = n + max(n - min(pace.start for pace in self.paces), n // 2)
        return replace(
            stream,
            units=None if is_last else units,
            sums=sums,
            next_refit=np.inf if is_last else due,
            checks=self.checks.after_refit(design, sample),
        )

    def _centred_on(self, units: Units) -> "CardStream":
        """Empty sums, which suit units like these."""
        totals, sums = units.capped(self.design), []
        for metric in self.design.metrics.values():
            columns = columns_of(self.design, metric, totals, units.predicted)
            sums.append(MetricSums.about(columns, units.arm, metric.per is not None))
        return replace(self, sums=tuple(sums))

    def _looked_now(self) -> "CardStream":
        return self._looked(np.array([self.n_rows]), tuple(x.table[None] for x in self.sums))

    def _looked(self, looks: Array, tables: tuple[Array, ...]) -> "CardStream":
        test, is_log, found = self.record.test, self.design.unit is not None, []
        for metric, sums, table, pace in zip(
            self.design.metrics.values(), self.sums, tables, self.paces, strict=True
        ):
            moments, saturates = sums.moments(table), is_log and metric.cap is not None
            found.append(pace.compared(test, moments, looks, is_log=is_log, saturates=saturates))
        paces, contrasts = zip(*found, strict=True)
        record = self.record.extended(looks, list(contrasts), table_size(self.design, moments.n))
        return replace(self, record=record, paces=paces)
