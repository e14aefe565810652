"""The units of a stream: what each one's first row said of it, and its totals so far."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few, stack_rows, take_rows
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.types import Array
from sklearn_avi.core.wording import counted
from sklearn_avi.dml.engine.batches import GroupIndex
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.labels import Coded
from sklearn_avi.scorecard.metric import Total


@dataclass(frozen=True)
class Units:
    """One row for each unit. ``totals`` and ``predicted`` hold one array for each column."""

    arm: Array
    cells: Array
    weight: Array | None  # the inverse of the arm's share, where shares vary
    X: pd.DataFrame | None
    totals: list[Array]
    predicted: list[Array] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.arm)

    def __getitem__(self, rows: Array | slice) -> "Units":
        def take(part: Any) -> Any:
            return [x[rows] for x in part] if isinstance(part, list) else take_rows(part, rows)

        return Units(*(take(getattr(self, f.name)) for f in fields(self)))

    def __add__(self, later: "Units") -> "Units":
        """Both in arrays of their own, which may be changed in place."""

        def join(first: Any, second: Any) -> Any:
            if isinstance(first, list):
                return [np.concatenate(pair) for pair in zip(first, second, strict=True)]
            return (
                stack_rows([first, second])
                if len(later) or isinstance(first, np.ndarray)
                else first
            )

        return Units(*(join(getattr(self, f.name), getattr(later, f.name)) for f in fields(self)))

    def capped(self, design: Design) -> list[Array]:
        """One array for each of the design's totals."""
        return capped(design, self.totals)


def add_rows(totals: list[Array], unit: Array, values: list[Array]) -> list[Array]:
    """Update the units' totals in place, and return each row's unit's totals after that row."""
    so_far = pd.DataFrame(dict(enumerate(values)), copy=False).groupby(unit, sort=False).cumsum()
    after = [column[unit] + so_far[j].to_numpy() for j, column in enumerate(totals)]
    for column, latest in zip(totals, after, strict=True):
        column[unit] = latest  # The last of a unit's rows is the one that stays.
    return after


def capped(design: Design, sums: list[Array]) -> list[Array]:
    """From the sums of each column to the design's totals."""
    by_column = dict(zip(design.summed, sums, strict=True))

    def limited(total: Total) -> Array:
        if total.cap is None:
            return by_column[total.column]
        # A cap may lie beyond the range of the column's own type.
        cap = np.float64(total.cap)
        if total.numerator is None:
            return np.minimum(by_column[total.column], cap)
        per = by_column[total.column]
        cut = per * (cap / np.maximum(by_column[total.numerator], cap))
        # One huge order is still one order, and one visitor is still one.
        return np.where(per >= 1, np.maximum(cut, 1), cut)

    return [limited(total) for total in design.totals]


@dataclass(frozen=True)
class Roster:
    """Numbers the units in order of appearance, and holds each to one arm."""

    ids: GroupIndex = field(default_factory=GroupIndex)
    arm: Array = field(default_factory=lambda: np.empty(0, np.int8))

    def including(self, unit: Coded, arm: Array) -> tuple["Roster", Array, Array]:
        """The roster after these rows, each row's unit, and whether it is that unit's first."""
        labels = unit.values
        labels = pd.Index(np.asarray(labels)) if labels.dtype == "category" else labels
        ids, codes = self.ids.including(labels), unit.codes
        if len(self.ids):
            codes = ids.numbers(pd.Categorical.from_codes(codes, labels))
        is_first = codes > np.maximum.accumulate(np.r_[len(self.ids) - 1, codes[:-1]])
        roster = replace(self, ids=ids, arm=np.r_[self.arm, arm[is_first]])
        if (switched := roster.arm[codes] != arm).any():
            culprits = labels[pd.unique(unit.codes[switched])].tolist()
            raise refusal(
                "unit_in_two_arms",
                f"Column {unit.values.name!r} has {counted(len(culprits), 'unit')} in more than "
                f"one arm: {first_few(culprits, 10)}. Each unit must keep the arm that it was "
                "assigned to.",
                "The error's fields['units'] lists them all.",
                units=culprits,
            )
        return roster, codes, is_first
