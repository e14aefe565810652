"""Read a Dask frame on its workers, with only a few partitions in hand at a time."""

from collections.abc import Iterator
from typing import Any

from joblib import cpu_count

from sklearn_avi.dml.engine.dask_frames import steady
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.batch import Batch, check_columns


def read_partitions(design: Design, frame: Any) -> Iterator[Batch]:
    """Yield each partition in order, parsed, checked and coded by a worker.

    A unit may return in any partition, so the totals are kept in one place, by the caller.
    """
    from dask import compute, delayed

    check_columns(frame.columns, design.columns)
    partitions = steady(frame, design.columns, is_read_once=True)
    shared = delayed(design, traverse=False)
    at_once = 2 * cpu_count()
    for start in range(0, len(partitions), at_once):
        wave = partitions[start : start + at_once]
        yield from compute(*(delayed(Batch.read)(shared, part) for part in wave))
