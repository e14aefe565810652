"""The engine under every estimator: when to fit, what to score, and what to record.

A stream is immutable. Each step returns a new one, so a step that fails changes nothing.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field, replace

import numpy as np

from sklearn_avi.core.types import Array
from sklearn_avi.dml.covariates import covariate_faults
from sklearn_avi.dml.crossfit import FoldModels, Workers, cross_fit
from sklearn_avi.dml.inference import Question, Rule, look
from sklearn_avi.dml.moment import Moment, Predictions
from sklearn_avi.dml.path import Path
from sklearn_avi.dml.rows import Rows
from sklearn_avi.dml.sampling import TrainingRows, draw_priorities
from sklearn_avi.dml.sums import ScoreSums, shape_scores
from sklearn_avi.dml.tallies import FitQuality, Variety

MIN_TRAINING_ROWS = 10
_ROWS_PER_CHUNK = 2**17


@dataclass(frozen=True)
class Plan:
    """The checked settings of a stream."""

    question: Question
    rule: Rule
    by_fold: bool
    clip: float
    n_folds: int
    min_samples: int
    refit_growth: float
    max_train_size: int | None
    seed: int


def thin_arms(moment: Moment, rows: Rows) -> dict[str, int]:
    """The arms that leave some fold too few rows to train on, with their sizes."""
    groups = moment.arms(rows) | {
        f"the rows for {name}": nuisance.where
        for name, nuisance in moment.nuisances(rows).items()
        if nuisance.where is not None
    }
    counts = {
        name: np.bincount(rows.fold[members], minlength=1) for name, members in groups.items()
    }
    return {k: int(v.sum()) for k, v in counts.items() if v.sum() - v.max() < MIN_TRAINING_ROWS}


def check_trainable(moment: Moment, rows: Rows, *, is_sample: bool = False) -> None:
    subject, remedy = ("training sample", " Raise max_train_size.") if is_sample else ("data", "")
    for arm, size in thin_arms(moment, rows).items():
        raise ValueError(
            f"The {subject} is too thin to fit: each arm needs {MIN_TRAINING_ROWS} rows outside "
            f"every fold, but {arm} has {size:,} rows in all, of {len(rows):,} in "
            f"{len(np.unique(rows.fold))} folds.{remedy}"
        )


def score_rows(
    moment: Moment, rows: Rows, predictions: Predictions, clip: float
) -> tuple[Array, Array, FitQuality]:
    """``psi_a``, ``psi_b`` and the models' errors, from unclipped out-of-fold predictions."""
    nuisances = moment.nuisances(rows)
    final, clipped = dict(predictions), np.zeros(len(rows), dtype=bool)
    for name, nuisance in nuisances.items():
        if nuisance.known is not None:
            final[name] = nuisance.known
        elif nuisance.kind == "propensity":
            final[name] = predictions[name].clip(clip, 1 - clip)
            clipped |= final[name] != predictions[name]
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b = shape_scores(*moment.psi(rows, final), len(rows))
    return a, b, FitQuality.of(nuisances, predictions, int(clipped.sum()))


@dataclass(frozen=True)
class Stream:
    """All that is known after ``n`` rows. ``models`` and ``sums`` exist once the path starts."""

    plan: Plan
    moment: Moment
    training: TrainingRows
    path: Path
    n: int = 0
    next_refit: int = 0
    models: FoldModels | None = None
    sums: ScoreSums | None = None
    quality: FitQuality = field(default_factory=FitQuality)
    variety: Variety | None = None
    faults: tuple[str, ...] = ()

    @classmethod
    def empty(cls, plan: Plan, moment: Moment) -> "Stream":
        limit = plan.max_train_size
        return cls(plan, moment, TrainingRows(limit), Path(plan.question.alpha, limit))

    @property
    def varied(self) -> bool:
        return self.variety is not None and not self.variety.waiting

    def in_hindsight(self, rows: Rows, workers: Workers) -> "Stream":
        """Cross-fit once on all rows, and derive the whole path from those scores."""
        stream = replace(self, moment=self.moment.adapted_to(rows))
        check_trainable(stream.moment, rows)
        return stream._holding(rows)._rescored(stream._first_look(rows), workers)

    def fed(self, rows: Rows, workers: Workers) -> "Stream":
        """Take in one more batch."""
        stream, every_call = self, self.plan.refit_growth == 1
        if stream.models is None:
            stream = stream._holding(rows)
            stream = replace(stream, training=stream.training.joined())
            if stream.n < self.plan.min_samples:
                return stream
            rows = stream.training.rows
            moment = self.moment.adapted_to(rows[: self.plan.min_samples])
            if thin_arms(moment, rows):
                return stream
            stream = Stream.empty(self.plan, moment)
            first = stream._first_look(rows)
            stop = len(rows) if every_call else first
            stream, rows = stream._holding(rows[:stop])._rescored(first, workers), rows[stop:]
        elif every_call:
            return stream._refitted(rows, workers)
        while len(rows):
            before_refit = stream.next_refit - stream.n - 1
            if before_refit > 0:
                taken = min(before_refit, _ROWS_PER_CHUNK)
                stream = stream._holding(rows[:taken])._scored(rows[:taken])._bounded()
            else:
                taken = 1
                stream = stream._refitted(rows[:1], workers)
            if taken >= len(rows):
                break
            rows = rows[taken:]
        return stream

    def scheduled(self) -> "Stream":
        """Set the next refit. One falls on the last row at which all rows can be rescored."""
        due, limit = math.ceil(self.n * self.plan.refit_growth), self.plan.max_train_size
        return replace(self, next_refit=min(due, limit) if limit and self.n < limit else due)

    def _first_look(self, rows: Rows) -> int:
        def ready(n: int) -> bool:
            return not thin_arms(self.moment, rows[:n])

        first = self.plan.min_samples
        return first if ready(first) else bisect_left(range(len(rows)), True, first, key=ready)

    def _holding(self, rows: Rows) -> "Stream":
        priorities = draw_priorities(self.n, len(rows), self.plan.seed)
        return replace(self, n=self.n + len(rows), training=self.training.added(rows, priorities))

    def _bounded(self) -> "Stream":
        limit = self.plan.max_train_size
        if limit is None or self.training.n_kept <= 1.25 * limit:
            return self
        return replace(self, training=self.training.thinned())

    def _refitted(self, rows: Rows, workers: Workers) -> "Stream":
        """Take in the rows, refit, and report them under the new models."""
        stream, limit = self._holding(rows), self.plan.max_train_size
        if limit is None or self.n < limit:
            return stream._rescored(self.n + 1, workers)
        stream = replace(stream, training=stream.training.thinned())
        sample = stream.training.rows
        if not thin_arms(self.moment, sample):
            models, _ = cross_fit(self.moment, sample, self.plan.seed, workers)
            stream = replace(stream, models=models)
        return stream._scored(rows).scheduled()

    def _rescored(self, first_look: int, workers: Workers) -> "Stream":
        """Cross-fit, score all rows afresh, and record the looks from ``first_look`` on."""
        whole = self.training.joined()
        rows, training = whole.rows, whole.thinned()
        if training.n_kept < len(rows):
            check_trainable(self.moment, training.rows, is_sample=True)
        models, predictions = cross_fit(self.moment, training.rows, self.plan.seed, workers)
        if training.n_kept < len(rows):
            predictions = models.predict(rows)
        a, b, quality = score_rows(self.moment, rows, predictions, self.plan.clip)
        old, new = slice(first_look - 1), slice(first_look - 1, None)
        sums = ScoreSums.empty(a, b, by_fold=self.plan.by_fold)
        stream = replace(
            self,
            training=training,
            models=models,
            quality=quality,
            faults=covariate_faults(self.moment, rows),
            sums=sums.including(a[old], b[old], rows.fold[old]),
            variety=self.variety or Variety.of(self.moment, rows[old]),
        )
        return stream._recorded(rows[new], a[new], b[new]).scheduled()

    def _scored(self, rows: Rows) -> "Stream":
        assert self.models is not None
        a, b, quality = score_rows(self.moment, rows, self.models.predict(rows), self.plan.clip)
        return replace(self, quality=self.quality + quality)._recorded(rows, a, b)

    def _recorded(self, rows: Rows, a: Array, b: Array) -> "Stream":
        assert self.sums is not None
        variety, varied_from = self._variety_after(rows)
        path, sums = self.path, self.sums
        for sums in self.sums.row_by_row(a, b, rows.fold):
            path = path.extended(
                look(self.plan.rule, self.plan.question, sums, sums.n >= varied_from)
            )
        return replace(self, path=path, sums=sums.last(), variety=variety)

    def _variety_after(self, rows: Rows) -> tuple[Variety, float]:
        """The tally after these latest rows, and the row count from which outcomes vary enough."""
        before = self.variety
        assert before is not None
        if not before.waiting:
            return before, 0

        def varied(count: int) -> bool:
            return not (before + Variety.of(self.moment, rows[:count])).waiting

        after = before + Variety.of(self.moment, rows)
        if after.waiting:
            return after, math.inf
        return after, self.n - len(rows) + bisect_left(range(len(rows)), True, 1, key=varied)
