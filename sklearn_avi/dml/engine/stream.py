"""The engine under every estimator: when to fit, what to score, and what to record.

A stream is immutable. Each step returns a new one, so a step that fails changes nothing.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sklearn_avi.core.types import Array
from sklearn_avi.core.variance import MIN_GROUPS
from sklearn_avi.core.warnings import Caution
from sklearn_avi.dml.engine.arrivals import Arrivals, shift_is_unexplained
from sklearn_avi.dml.engine.batches import BatchFormat
from sklearn_avi.dml.engine.covariates import stream_cautions
from sklearn_avi.dml.engine.crossfit import FoldModels, Workers, cross_fit
from sklearn_avi.dml.engine.inference import look
from sklearn_avi.dml.engine.path import RecordedLooks
from sklearn_avi.dml.engine.sampling import TrainingRows, draw_folds, draw_priorities, folds_at
from sklearn_avi.dml.engine.scoring import Scorer, Scores, check_trainable, thin_arms
from sklearn_avi.dml.engine.settings import StreamSettings
from sklearn_avi.dml.engine.sums import RunningSums
from sklearn_avi.dml.engine.tallies import FitQuality, UnvariedArms
from sklearn_avi.dml.engine.terms import Basis
from sklearn_avi.dml.scores.moment import Moment, Predictions, learner_for
from sklearn_avi.dml.scores.rows import Roles, Rows, read_rows

_ROWS_PER_CHUNK = 2**17
# The first small models are apt to put a few rows beyond the clip, which is no lack of overlap.
_SETTLED_ROWS, _EXCUSED_SHARE = 1000, 1 / 15


@dataclass(frozen=True)
class CrossFitStream:
    """All that is known after ``n_rows``. ``models`` and ``sums`` exist once the path starts."""

    settings: StreamSettings
    moment: Moment
    training: TrainingRows
    path: RecordedLooks
    n_rows: int = 0
    batches: BatchFormat = field(default_factory=BatchFormat)
    arrivals: Arrivals = field(default_factory=Arrivals)
    next_refit: int = 0
    models: FoldModels | None = None
    scorer: Scorer | None = None
    sums: RunningSums | None = None
    quality: FitQuality = field(default_factory=FitQuality)
    unvaried: UnvariedArms | None = None
    # What was found at some row stays, since the rows already reported rest on it.
    faults: tuple[Caution, ...] = ()
    perfect_model: str | None = None
    share_shifted: bool = False
    overlap_lacked: bool = False

    @classmethod
    def empty(cls, settings: StreamSettings, moment: Moment) -> "CrossFitStream":
        limit = settings.max_train_size
        return cls(settings, moment, TrainingRows(limit), RecordedLooks(settings.test.alpha, limit))

    @property
    def protected(self) -> bool:
        """Whether known propensities keep the score unbiased, however poor the models."""
        return self.moment.doubly_robust and bool(self.arrivals.stated)

    @property
    def is_open(self) -> bool:
        """Whether the outcomes have varied enough, in enough groups, to bound anything."""
        return bool(self.unvaried and self.unvaried.vary_together and not self.short_arms())

    def short_arms(self) -> dict[str, float]:
        """The arms with too few groups, or too few rows once weights are allowed for."""
        if self.sums is not None:
            draws = dict(zip(self.sums.basis.arms, self.sums.draws()[:, -1].tolist(), strict=True))
        elif self.training.n_kept and (rows := self.training.rows).is_grouped:
            arms = self.moment.arms(rows)
            draws = {k: len(np.unique(rows.groups[rows.counted(v)])) for k, v in arms.items()}
        else:
            return {}
        return {arm: count for arm, count in draws.items() if count < MIN_GROUPS}

    def fixed_look(self) -> Array | None:
        """The latest record on the fixed-horizon boundary. Only a silent arm needs the floor."""
        if self.sums is None or self.unvaried is None:
            return None
        sums, test = self.sums.solvable(), replace(self.settings.test, sequence=None)
        is_open = np.array([self.is_open])
        return look(
            self.settings.rule, test, sums.floored() if self.unvaried.waiting else sums, is_open
        )

    def read(self, roles: Roles) -> Rows:
        """Check the user's arguments as this stream's score needs them."""
        rows = read_rows(roles, self.moment.treatment_kind, self.moment.uses_instrument)
        if rows.propensity is None and self.settings.propensity is not None:
            rows = replace(rows, propensity=np.full(len(rows), float(self.settings.propensity)))
        return rows

    def folded(self, rows: Rows, start: int) -> Rows:
        """Number the groups and the folds of rows that follow ``start`` others."""
        n_folds, seed = self.settings.n_folds, self.settings.seed
        groups = self.batches.groups.numbers(rows.groups) if rows.is_grouped else None
        if rows.fold is not None:
            fold = self.batches.folds(rows)
        elif groups is not None:
            fold = folds_at(groups, n_folds, seed)
        else:
            fold = draw_folds(start, len(rows), n_folds, seed)
        return replace(rows, fold=fold, groups=groups)

    def admitted(self, rows: Rows, labels: pd.Index | None) -> tuple["CrossFitStream", Rows]:
        """Check a batch against those before it, fold it, and tally what needs no model."""
        stream = replace(self, batches=self.batches.including(rows))
        rows = stream.folded(rows, self.n_rows)
        # Refuse an unfit learner now, and not only when there are enough rows to train it.
        for nuisance in self.moment.nuisances(rows).values():
            if nuisance.known is None:
                learner_for(self.moment, nuisance)
        arrivals = self.arrivals.extended(self.moment, rows).noting_repeats(rows, labels)
        return replace(stream, arrivals=arrivals), rows

    def in_hindsight(self, rows: Rows, workers: Workers) -> "CrossFitStream":
        """Cross-fit once on all the admitted rows, and derive the whole path from those scores."""
        stream = replace(self, moment=self.moment.adapted_to(rows))
        if thin_arms(stream.moment, rows) and (waiting := stream._holding(rows)).short_arms():
            # So few groups bound nothing, but folds by row still give an estimate. More groups
            # may follow, so the stream goes on waiting for its models.
            by_row = draw_folds(0, len(rows), self.settings.n_folds, self.settings.seed)
            rows = replace(rows, fold=by_row)
            return replace(waiting, path=stream._all_at_once(rows, workers).path)
        return stream._all_at_once(rows, workers)

    def fed(self, rows: Rows, workers: Workers) -> Iterator["CrossFitStream"]:
        """Take in one more batch of admitted rows, and yield the stream after each part of it."""
        stream, every_call = self, self.settings.refit_growth == 1
        if stream.models is None:
            stream = stream._holding(rows)
            stream = replace(stream, training=stream.training.joined())
            rows = stream.training.rows
            moment = self.moment.adapted_to(rows[: self.settings.min_samples])
            if stream.n_rows < self.settings.min_samples or thin_arms(moment, rows):
                yield stream
                return
            training = TrainingRows(self.settings.max_train_size)
            stream = replace(stream, moment=moment, training=training, n_rows=0)
            first = stream._first_look(rows)
            stop = len(rows) if every_call else first
            stream, rows = stream._holding(rows[:stop])._rescored(first, workers), rows[stop:]
            yield stream
        elif every_call:
            yield stream._refitted(rows, workers)
            return
        shifted_at, done = stream.arrivals.shifted_at or 0, 0
        while done < len(rows):
            taken = min(stream.next_refit - stream.n_rows - 1, _ROWS_PER_CHUNK)
            if taken > 0:
                taken = (
                    min(taken, shifted_at - stream.n_rows) if shifted_at > stream.n_rows else taken
                )
                part = rows[done : done + taken]
                stream = stream._holding(part)._scored(part)._bounded()
                if stream.n_rows == shifted_at:
                    stream = stream.examining_shift(stream.training.thinned().rows, {})
            else:
                part = rows[done : done + 1]
                stream = stream._refitted(part, workers)
            done += len(part)
            yield stream

    def trained(self, sample: Rows, workers: Workers) -> tuple["CrossFitStream", Predictions]:
        """Cross-fit on these rows; return the out-of-fold predictions too."""
        models, predictions = cross_fit(self.moment, sample, self.settings.seed, workers)
        scorer = Scorer.of(self.moment, sample, predictions, self.settings.clip)
        faults = stream_cautions(self.moment, sample, self.faults, scorer.clipped(predictions))
        stream = replace(self, models=models, scorer=scorer, faults=faults)
        return stream.examining_shift(sample, predictions), predictions

    def judged(self, quality: FitQuality) -> "CrossFitStream":
        """Adopt the errors of models that have just scored all rows."""
        perfect = self.perfect_model or quality.perfect_model()
        return replace(self, perfect_model=perfect)._with_quality(quality)

    def looked(self, sums: RunningSums, varied_from: float) -> "CrossFitStream":
        """Adopt these sums, and record their looks."""
        is_open = (sums.row >= varied_from) & (sums.draws() >= MIN_GROUPS).all(axis=0)
        solvable = sums.solvable().sequential()
        records = look(self.settings.rule, self.settings.test, solvable, is_open)
        return replace(self, sums=sums.last(), path=self.path.extended(records))

    def scheduled(self) -> "CrossFitStream":
        """Set the next refit. One falls on the last row at which all rows can be rescored."""
        due = math.ceil(self.n_rows * self.settings.refit_growth)
        limit = self.settings.max_train_size
        return replace(self, next_refit=min(due, limit) if limit and self.n_rows < limit else due)

    def _all_at_once(self, rows: Rows, workers: Workers) -> "CrossFitStream":
        check_trainable(self.moment, rows)
        return self._holding(rows)._rescored(self._first_look(rows), workers)

    def _first_look(self, rows: Rows) -> int:
        def ready(n: int) -> bool:
            return not thin_arms(self.moment, rows[:n])

        first = enough = self.settings.min_samples
        while enough < len(rows) and not ready(enough):
            enough *= 2
        return bisect_left(range(min(enough, len(rows))), True, max(first, enough // 2), key=ready)

    def _holding(self, rows: Rows) -> "CrossFitStream":
        priorities = draw_priorities(self.n_rows, len(rows), self.settings.seed)
        training = self.training.added(rows, priorities)
        return replace(self, n_rows=self.n_rows + len(rows), training=training)

    def _bounded(self) -> "CrossFitStream":
        limit = self.settings.max_train_size
        if limit is None or self.training.n_kept <= 1.25 * limit:
            return self
        return replace(self, training=self.training.thinned())

    def examining_shift(self, rows: Rows, predictions: Predictions) -> "CrossFitStream":
        if self.share_shifted or (self.arrivals.shifted_at or math.inf) > self.n_rows:
            return self
        is_off = shift_is_unexplained(self.moment, rows, predictions, self.settings.clip)
        return replace(self, share_shifted=is_off)

    def _refitted(self, rows: Rows, workers: Workers) -> "CrossFitStream":
        """Take in the rows, refit, and report them under the new models."""
        stream, limit = self._holding(rows), self.settings.max_train_size
        if limit is None or self.n_rows < limit:
            return stream._rescored(self.n_rows + 1, workers)
        stream = replace(stream, training=stream.training.thinned())
        if not thin_arms(self.moment, stream.training.rows):
            stream, _ = stream.trained(stream.training.rows, workers)
        return stream._scored(rows).scheduled()

    def _rescored(self, first_look: int, workers: Workers) -> "CrossFitStream":
        """Cross-fit, score all rows afresh, and record the looks from ``first_look`` on."""
        whole = self.training.joined()
        rows, training = whole.rows, whole.thinned()
        if is_sample := training.n_kept < len(rows):
            check_trainable(self.moment, training.rows, is_sample=True)
        stream, predictions = self.trained(training.rows, workers)
        scores, quality = stream.score(rows, None if is_sample else predictions)
        old, new = scores[: first_look - 1], scores[first_look - 1 :]
        stream = replace(
            stream.judged(quality),
            training=training,
            sums=RunningSums(Basis.of(self.moment, scores), self.settings.by_fold).including(old),
            unvaried=self.unvaried or UnvariedArms.of(self.moment, old.rows),
        )
        return stream._recorded(new).scheduled()

    def score(
        self, rows: Rows, predictions: Predictions | None = None
    ) -> tuple[Scores, FitQuality]:
        """Score folded rows, by default from the predictions of their own folds' models."""
        assert self.models is not None
        assert self.scorer is not None
        return self.scorer.score(rows, predictions or self.models.predict(rows))

    def _scored(self, rows: Rows) -> "CrossFitStream":
        scores, quality = self.score(rows)
        return self._with_quality(self.quality + quality)._recorded(scores)

    def _with_quality(self, quality: FitQuality) -> "CrossFitStream":
        many = quality.n_clipped > max(_SETTLED_ROWS - self.n_rows, 0) * _EXCUSED_SHARE
        return replace(self, quality=quality, overlap_lacked=self.overlap_lacked or many)

    def _recorded(self, scores: Scores) -> "CrossFitStream":
        assert self.sums is not None
        assert self.unvaried is not None
        rows, unvaried = scores.rows, self.unvaried
        varied_from = self.n_rows - len(rows) + unvaried.rows_until_varied(self.moment, rows)
        if unvaried.waiting:
            unvaried += UnvariedArms.of(self.moment, rows)
        stream = replace(self, unvaried=unvaried)
        for sums in self.sums.advancing(scores):
            stream = stream.looked(sums, varied_from)
        return stream
