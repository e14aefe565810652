"""Repeats, order and gaps among periods."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.periods import parse_periods
from sklearn_avi.core.strays import check_no_stray
from sklearn_avi.core.types import Array
from sklearn_avi.core.wording import label_in_words

# Months differ in length, and days do when the clocks change, but never by half.
_GAP = 1.5


def _kind(labels: pd.Index) -> str:
    if isinstance(labels, pd.CategoricalIndex):
        return f"the categories {list(labels.categories)}"
    if isinstance(labels, pd.DatetimeIndex):
        return "dates" if labels.tz is None else f"dates in {labels.tz}"
    return "numbers" if pd.api.types.is_numeric_dtype(labels) else str(labels.dtype)


def _joined(old: pd.Index, new: pd.Index) -> pd.Index:
    if getattr(old, "tz", None) and getattr(new, "tz", None):
        new = new.tz_convert(old.tz)
    elif all(isinstance(labels, pd.CategoricalIndex) for labels in (old, new)):
        extends = old.categories.equals(new.categories[: len(old.categories)])
        old = old.set_categories(new.categories) if extends else old
    if _kind(new) != _kind(old):
        raise ValueError(f"period must hold {_kind(old)} as before; got {_kind(new)}.")
    return old.append(new).rename(old.name)


def _steps(labels: pd.Index) -> Array:
    if isinstance(labels, pd.CategoricalIndex):
        return np.diff(labels.codes.astype(float))
    if isinstance(labels, pd.PeriodIndex):
        return np.diff(labels.asi8) / labels.freq.n
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((labels[1:] - labels[:-1]).total_seconds())
    if pd.api.types.is_numeric_dtype(labels):
        return np.diff(labels.to_numpy(dtype=float))
    # Labels such as intervals have an order but no distance.
    return np.where(labels[1:] > labels[:-1], 1.0, -1.0)


def check_order(labels: Any, name: str = "The panel's index") -> None:
    """Refuse an index of periods unless each comes after the one before."""
    periods = parse_periods(labels, name)
    if periods.hasnans:
        raise ValueError(f"{name} has a missing period.")
    if periods.has_duplicates:
        repeated = map(label_in_words, periods[periods.duplicated()].unique())
        raise ValueError(f"{name} has several rows for the period {first_few(repeated)}.")
    if not periods.is_monotonic_increasing:
        at = int(np.argmax(_steps(periods) < 0))
        late, early = map(label_in_words, periods[at : at + 2])
        fact = f"The periods must be in order; {early} comes after {late}."
        raise refusal("periods_out_of_order", fact, "Use sort_index().")
    check_no_stray(periods)


def first_gap(periods: pd.Index) -> tuple[Any, Any] | None:
    """The first two neighbours between which a period seems to be missing, if any."""
    steps = _steps(periods)
    longest, shortest = np.maximum.accumulate(steps), np.minimum.accumulate(steps)
    if not (uneven := longest > _GAP * shortest).any():
        return None
    at = int(np.argmax(steps > _GAP * shortest[uneven.argmax()]))
    return periods[at], periods[at + 1]


@dataclass(frozen=True)
class Timeline:
    """The periods seen so far.

    A step well beyond the shortest one *so far* hides a missing period. Later steps have no say,
    so that a result never changes once it has been reported.
    """

    labels: pd.Index | None = None
    shortest_step: float = np.inf
    step_shrank: bool = False

    def __len__(self) -> int:
        return 0 if self.labels is None else len(self.labels)

    def extended(self, new: pd.Index) -> tuple["Timeline", Array]:
        """Add later periods; also say of each whether it directly follows the one before."""
        labels = new if self.labels is None else _joined(self.labels, new)
        steps = _steps(labels[max(len(self) - 1, 0) :])
        if self.labels is not None and steps[0] <= 0:
            raise ValueError(
                f"A batch must hold whole periods after {label_in_words(self.labels[-1])}, the "
                f"last one seen; got {first_few(new[new <= self.labels[-1]])}."
            )
        if self.labels is not None:
            check_no_stray(labels)
        counts_its_steps = isinstance(new, pd.CategoricalIndex | pd.PeriodIndex)
        shortest = np.minimum.accumulate(
            np.r_[1 if counts_its_steps else self.shortest_step, steps]
        )
        shrank = np.isfinite(shortest[:-1]) & (shortest[:-1] > _GAP * steps)
        follows = steps <= _GAP * shortest[1:]
        timeline = replace(
            self,
            labels=labels,
            shortest_step=float(shortest[-1]),
            step_shrank=self.step_shrank or bool(shrank.any()),
        )
        return timeline, follows if len(self) else np.r_[False, follows]
