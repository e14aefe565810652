"""Fit on a Dask frame, with no worker or client ever holding all of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.state import atomic
from sklearn_avi.core.types import Array
from sklearn_avi.dml.base import StreamEstimator
from sklearn_avi.dml.covariates import covariate_faults
from sklearn_avi.dml.crossfit import FoldModels, cross_fit
from sklearn_avi.dml.inference import look
from sklearn_avi.dml.intake import Intake
from sklearn_avi.dml.moment import Moment
from sklearn_avi.dml.rows import Rows, read_rows
from sklearn_avi.dml.sampling import TrainingRows, draw_folds, draw_priorities
from sklearn_avi.dml.stream import Plan, check_trainable, score_rows
from sklearn_avi.dml.sums import ScoreSums
from sklearn_avi.dml.tallies import Arrivals, FitQuality, Variety

E = TypeVar("E", bound=StreamEstimator)

_DEFAULT_TRAIN_SIZE = 200_000


@dataclass(frozen=True)
class _Reader:
    """Turns one partition into rows, given the position of its first row."""

    plan: Plan
    moment: Moment
    covariates: list[Any]
    columns: tuple[Any, Any, Any, Any]  # outcome, treatment, instrument, propensity
    constant_propensity: float | None

    def rows(self, part: pd.DataFrame, start: int) -> Rows:
        y, treatment, instrument, propensity = (
            None if c is None else part[c] for c in self.columns
        )
        rows = read_rows(
            part[self.covariates] if self.covariates else None,
            y,
            treatment,
            instrument,
            self.constant_propensity if propensity is None else propensity,
            treatment_kind=self.moment.treatment_kind,
            uses_instrument=self.moment.uses_instrument,
        )
        return replace(rows, fold=draw_folds(start, len(rows), self.plan.n_folds, self.plan.seed))


@dataclass(frozen=True)
class _Scorer:
    """What a worker needs to reduce a partition to sums."""

    reader: _Reader
    models: FoldModels
    origin: ScoreSums


def _candidates(
    part: pd.DataFrame, start: int, reader: _Reader, cutoff: float
) -> tuple[Rows, Array]:
    priorities = draw_priorities(start, len(part), reader.plan.seed)
    wanted = np.flatnonzero(priorities <= cutoff)
    return reader.rows(part, start)[wanted], priorities[wanted]


def _reduce(
    part: pd.DataFrame, start: int, scorer: _Scorer
) -> tuple[ScoreSums, FitQuality, Variety, Arrivals]:
    rows, moment = scorer.reader.rows(part, start), scorer.reader.moment
    a, b, quality = score_rows(moment, rows, scorer.models.predict(rows), scorer.reader.plan.clip)
    arrivals = Arrivals.of(rows, moment.nuisances(rows))
    return scorer.origin.including(a, b, rows.fold), quality, Variety.of(moment, rows), arrivals


def fit_partitions(
    estimator: E,
    frame: Any,
    *,
    outcome: Any,
    treatment: Any = None,
    instrument: Any = None,
    covariates: Sequence[Any] = (),
    propensity: Any = None,
) -> E:
    """Fit an ``Anytime`` estimator on a Dask frame, with one look after each partition.

    The models are cross-fitted on a sample of the estimator's ``max_train_size`` rows (200,000
    where that is ``None``). The workers score the partitions, and their sums are merged in order,
    so the result does not depend on the workers. The frame is computed three times: to count, to
    sample and to score. ``partial_fit`` can follow. It needs the ``dask`` extra.

    Parameters
    ----------
    estimator : estimator
        It is fitted in place, and returned.
    frame : dask.dataframe.DataFrame
        The rows in order of arrival. Each computation of it must give the same rows.
    outcome, treatment, instrument : column name
        The columns with these roles.
    covariates : list of column names
        No column is a covariate unless it is named here.
    propensity : column name or float, optional
        The known chance of the randomized variable. Far past the sample's size, the level is
        assured only with it.
    """
    if not isinstance(estimator, StreamEstimator):
        raise TypeError(f"estimator must be one of the Anytime estimators; got {estimator!r}.")
    if not hasattr(frame, "to_delayed"):
        raise TypeError(f"frame must be a Dask DataFrame; got {type(frame).__name__}.")
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    constant = propensity if isinstance(propensity, float) else estimator.propensity
    columns = (
        outcome,
        treatment,
        instrument,
        None if isinstance(propensity, float) else propensity,
    )
    needed = list(dict.fromkeys([*covariates, *(c for c in columns if c is not None)]))
    if absent := [name for name in needed if name not in frame.columns]:
        raise ValueError(
            f"frame has no column {absent[0]!r}; it has {first_few(frame.columns, 20)}."
        )
    if leaked := [name for name in covariates if name in columns[:3]]:
        raise ValueError(
            f"covariates must not hold the outcome or its causes under study; got {leaked[0]!r}."
        )
    return _fit(estimator, frame[needed], covariates, columns, constant)


@atomic
def _fit(estimator: E, frame: Any, covariates: list[Any], columns: Any, constant: Any) -> E:
    from dask import compute, delayed

    estimator._begin()
    limit = estimator.max_train_size or _DEFAULT_TRAIN_SIZE
    plan, moment = replace(estimator._stream.plan, max_train_size=limit), estimator._stream.moment
    reader = _Reader(plan, moment, covariates, columns, constant)

    partitions = frame.to_delayed()
    sizes = compute(*map(delayed(len), partitions))
    estimator._check_enough(total := sum(sizes))
    starts = np.cumsum([0, *sizes[:-1]]).tolist()
    parts = [(p, start) for p, start, size in zip(partitions, starts, sizes, strict=True) if size]

    # Eight deviations above the expected cutoff, so that the lowest priorities are all in.
    cutoff, shared = (limit + 8 * limit**0.5) / total, delayed(reader, traverse=False)
    training = TrainingRows(limit)
    for found in compute(*(delayed(_candidates)(*part, shared, cutoff) for part in parts)):
        training = training.added(*found)
    training = training.thinned()
    sample = training.rows
    intake, _ = Intake().admit(estimator._stream, sample, None)
    moment = moment.adapted_to(sample)
    check_trainable(moment, sample, is_sample=True)
    models, predictions = cross_fit(moment, sample, plan.seed, estimator._workers())
    a, b, _ = score_rows(moment, sample, predictions, plan.clip)
    sums = ScoreSums.empty(a, b, by_fold=plan.by_fold)

    shared = delayed(_Scorer(replace(reader, moment=moment), models, sums), traverse=False)
    path, quality = replace(estimator._stream.path, dense_until=None), FitQuality()
    variety, arrivals = Variety.of(moment, sample[:0]), Arrivals()
    for more in compute(*(delayed(_reduce)(*part, shared) for part in parts)):
        sums, quality = sums + more[0], quality + more[1]
        variety, arrivals = variety + more[2], arrivals + more[3]
        if sums.n[0] >= plan.min_samples:
            varied = np.array([not variety.waiting])
            path = path.extended(look(plan.rule, plan.question, sums, varied))
    if sums.n[0] != total:
        raise ValueError(f"frame gave {total:,} rows, then {sums.n[0]:,.0f}; it must not change.")

    stream = replace(
        estimator._stream,
        plan=plan,
        moment=moment,
        training=training,
        path=replace(path, dense_until=limit),
        n=total,
        models=models,
        sums=sums,
        quality=quality,
        variety=variety,
        faults=covariate_faults(moment, sample),
    )
    return estimator._publish(stream.scheduled(), replace(intake, arrivals=arrivals), final=True)
