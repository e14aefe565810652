"""Fit a stream on a Dask frame, with no worker or client ever holding all of it."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.types import Array
from sklearn_avi.dml.engine.batches import GroupIndex
from sklearn_avi.dml.engine.crossfit import Workers
from sklearn_avi.dml.engine.dask_frames import row_hashes
from sklearn_avi.dml.engine.sampling import TrainingRows, draw_priorities
from sklearn_avi.dml.engine.scoring import Scores, check_trainable
from sklearn_avi.dml.engine.stream import CrossFitStream
from sklearn_avi.dml.engine.sums import RunningSums
from sklearn_avi.dml.engine.tallies import FitQuality, UnvariedArms
from sklearn_avi.dml.engine.terms import Basis
from sklearn_avi.dml.scores.rows import Rows

Reader = Callable[[pd.DataFrame], Rows]

_DEFAULT_TRAIN_SIZE = 200_000


def _fingerprint(part: pd.DataFrame) -> int:
    return int(row_hashes(part) @ np.arange(1, 2 * len(part), 2, dtype=np.uint64))


def _labels(part: pd.DataFrame, read: Reader) -> pd.Index | None:
    return read(part).groups.categories if len(part) else None


def _with_labels(groups: GroupIndex, labels: pd.Index | None) -> GroupIndex:
    return groups if labels is None else groups.including(labels)


def _candidates(
    part: pd.DataFrame, start: int, read: Reader, stream: CrossFitStream, cutoff: float
) -> tuple[Rows, Array, int]:
    priorities = draw_priorities(start, len(part), stream.settings.seed)
    wanted = np.flatnonzero(priorities <= cutoff)
    return stream.folded(read(part), start)[wanted], priorities[wanted], _fingerprint(part)


def _score(
    part: pd.DataFrame, start: int, read: Reader, stream: CrossFitStream, fingerprint: int
) -> tuple[Scores, FitQuality]:
    if _fingerprint(part) != fingerprint:
        raise ValueError(
            "frame gave other rows, or the same in another order, when it was computed again; it "
            "must not change. Call its persist() first, or save it and read it back."
        )
    return stream.score(stream.folded(read(part), start))


def _including(tally: CrossFitStream, scored: tuple[Scores, FitQuality]) -> CrossFitStream:
    """Add a partition to a stream without models, which goes from each worker to the next."""
    assert tally.sums is not None
    assert tally.unvaried is not None
    scores, quality = scored
    sums = tally.sums.including(scores)
    unvaried = tally.unvaried + UnvariedArms.of(tally.moment, scores.rows)
    arrivals = tally.arrivals.extended(tally.moment, scores.rows)
    tally = replace(
        tally, sums=sums, unvaried=unvaried, quality=tally.quality + quality, arrivals=arrivals
    )
    if sums.row[0] < tally.settings.min_samples:
        return tally
    return tally.looked(sums, 0 if unvaried.vary_together else math.inf)


def _computed(tasks: list[Any], description: str, workers: Workers) -> tuple[Any, ...]:
    from dask import compute
    from tqdm.dask import TqdmCallback

    with TqdmCallback(desc=description, leave=False) if workers.verbose else nullcontext():
        return compute(*tasks)


def fed_partitions(
    stream: CrossFitStream, partitions: list[Any], read: Reader, workers: Workers, *, grouped: bool
) -> CrossFitStream:
    """Take :func:`steady` partitions into an empty stream, with one look after each partition."""
    from dask import delayed

    def whole(item: Any) -> Any:
        return delayed(item, traverse=False)

    limit = stream.settings.max_train_size or _DEFAULT_TRAIN_SIZE
    settings = replace(stream.settings, max_train_size=limit)
    reader = whole(read)
    labels = [delayed(_labels)(part, reader) for part in partitions] if grouped else []
    groups = reduce(delayed(_with_labels), labels, whole(GroupIndex()))
    groups, *sizes = _computed([groups, *map(delayed(len), partitions)], "Counting", workers)
    settings.check_enough(total := sum(sizes))
    starts = np.cumsum([0, *sizes[:-1]]).tolist()
    parts = [(p, start) for p, start, size in zip(partitions, starts, sizes, strict=True) if size]
    stream = replace(stream, settings=settings, batches=replace(stream.batches, groups=groups))

    # Eight deviations above the expected cutoff, so that the lowest priorities are all in.
    training, shared = (
        TrainingRows(limit),
        (reader, whole(stream), (limit + 8 * limit**0.5) / total),
    )
    found = _computed([delayed(_candidates)(*part, *shared) for part in parts], "Sampling", workers)
    for rows, priorities, _ in found:
        training = training.added(rows, priorities)
    training = training.thinned()
    sample = training.rows
    batches = stream.batches.matching(replace(sample, fold=None))
    stream = replace(stream, batches=batches, moment=stream.moment.adapted_to(sample))
    check_trainable(stream.moment, sample, is_sample=True)
    stream, predictions = stream.trained(sample, workers)

    scoring, basis = whole(stream), Basis.of(stream.moment, stream.score(sample, predictions)[0])
    scored = [delayed(_score)(*p, reader, scoring, f[2]) for p, f in zip(parts, found, strict=True)]
    tally = replace(
        CrossFitStream.empty(settings, stream.moment),
        path=replace(stream.path, dense_until=None),
        sums=RunningSums(basis, settings.by_fold),
        unvaried=UnvariedArms.of(stream.moment, sample[:0]),
    )
    (tally,) = _computed([reduce(delayed(_including), scored, whole(tally))], "Scoring", workers)
    stream = replace(
        stream,
        training=training,
        path=replace(tally.path, dense_until=limit),
        n_rows=total,
        arrivals=tally.arrivals,
        sums=tally.sums,
        unvaried=tally.unvaried,
    )
    return stream.judged(tally.quality).examining_shift(sample, predictions).scheduled()
