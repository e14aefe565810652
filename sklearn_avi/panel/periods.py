"""The order of periods, and the gaps between them."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import as_labels, first_few, name_column
from sklearn_avi.core.summary import in_words
from sklearn_avi.core.types import Array

# Months differ in length, and days do when the clocks change, but never by half.
_GAP = 1.5


def encode(name: str, values: Any) -> tuple[Array, pd.Index]:
    """Return each row's code, and the sorted distinct labels that the codes point to."""
    is_pandas = isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    codes, labels = pd.factorize(values if is_pandas else as_labels(name, values), sort=True)
    if (codes < 0).any():
        as_labels(name, values)
    column = getattr(values, "name", None)
    return codes, pd.Index(labels, name=name if column is None else column, tupleize_cols=False)


def encode_periods(period: Any) -> tuple[Array, pd.Index]:
    """Like :func:`encode`, with the labels in order of time."""
    codes, labels = encode("period", period)
    if isinstance(labels, pd.CategoricalIndex):
        if labels.ordered:
            return codes, labels
        labels = labels.astype(labels.categories.dtype)
    if pd.api.types.is_object_dtype(labels) or pd.api.types.is_string_dtype(labels):
        labels = _parsed(name_column("period", period), labels)
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError(f"{name_column('period', period)} must be finite; got an infinite value.")
    order, ordered = pd.factorize(labels, sort=True)
    return order[codes], pd.Index(ordered, name=labels.name)


def _parsed(name: str, labels: pd.Index) -> pd.Index:
    labels = labels.infer_objects()
    if not (pd.api.types.is_object_dtype(labels) or pd.api.types.is_string_dtype(labels)):
        return labels
    for parse in (pd.to_numeric, partial(pd.to_datetime, format="ISO8601", utc=True)):
        try:
            parsed = pd.Index(parse(labels), name=labels.name)
        except (TypeError, ValueError):
            continue
        if not parsed.hasnans:
            return _zoned(name, labels, parsed) if isinstance(parsed, pd.DatetimeIndex) else parsed
    raise ValueError(
        f"{name} must hold numbers, dates or an ordered categorical, since text has no order in "
        f"time; got {first_few(labels)}."
    )


def _zoned(name: str, text: pd.Index, in_utc: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times with an offset stay in UTC, which no clock change moves; others get no zone."""
    is_naive = np.array([pd.Timestamp(label).tz is None for label in text])
    if is_naive.all():
        return in_utc.tz_localize(None)
    if is_naive.any():
        raise ValueError(
            f"{name} must give an offset from UTC for every time or for none; got "
            f"{first_few(text[is_naive])} without one."
        )
    return in_utc


def _kind(labels: pd.Index) -> str:
    if isinstance(labels, pd.CategoricalIndex):
        return f"the categories {list(labels.categories)}"
    if isinstance(labels, pd.DatetimeIndex):
        return "dates" if labels.tz is None else f"dates in {labels.tz}"
    return "numbers" if pd.api.types.is_numeric_dtype(labels) else str(labels.dtype)


def _steps(labels: pd.Index) -> Array:
    if isinstance(labels, pd.CategoricalIndex):
        return np.diff(labels.codes.astype(float))
    if isinstance(labels, pd.PeriodIndex):
        return np.diff(labels.asi8) / labels.freq.n
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((labels[1:] - labels[:-1]).total_seconds())
    return np.diff(labels.to_numpy(dtype=float))


@dataclass(frozen=True)
class Calendar:
    """The periods seen so far.

    A step well beyond the shortest one *so far* hides a missing period. Later steps have no say,
    so that a result never changes once it has been reported.
    """

    labels: pd.Index | None = None
    shortest_step: float = np.inf
    step_shrank: bool = False

    def __len__(self) -> int:
        return 0 if self.labels is None else len(self.labels)

    def extended(self, new: pd.Index) -> tuple["Calendar", Array]:
        """Add later periods; also say of each whether it directly follows the one before."""
        if self.labels is not None and _kind(new) != _kind(self.labels):
            raise ValueError(f"period must hold {_kind(self.labels)} as before; got {_kind(new)}.")
        labels = new if self.labels is None else self.labels.append(new).rename(self.labels.name)
        steps = _steps(labels[max(len(self) - 1, 0) :])
        if self.labels is not None and steps[0] <= 0:
            raise ValueError(
                f"A batch must hold whole periods after {in_words(self.labels[-1])}, the last one "
                f"seen; got {first_few(new[new <= self.labels[-1]])}."
            )
        counts_its_steps = isinstance(new, pd.CategoricalIndex | pd.PeriodIndex)
        shortest = np.minimum.accumulate(
            np.r_[1 if counts_its_steps else self.shortest_step, steps]
        )
        shrank = np.isfinite(shortest[:-1]) & (shortest[:-1] > _GAP * steps)
        follows = steps <= _GAP * shortest[1:]
        calendar = replace(
            self,
            labels=labels,
            shortest_step=float(shortest[-1]),
            step_shrank=self.step_shrank or bool(shrank.any()),
        )
        return calendar, follows if len(self) else np.r_[False, follows]
