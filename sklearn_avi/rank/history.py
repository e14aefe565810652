"""The reference and later values that a tester has been given, and the checks on their order."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import TypeGuard

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import as_numbers, first_few, name_rows
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.periods import parse_periods
from sklearn_avi.core.repeats import Repeats
from sklearn_avi.core.timeline import Timeline, check_order
from sklearn_avi.core.types import Array, Column
from sklearn_avi.core.wording import rounded
from sklearn_avi.counterfactual.residuals.frames import POST, REFERENCE, Placebos, Residuals


@dataclass(frozen=True)
class ResidualHistory:
    """Periods x units residuals before and after the start.

    ``periods`` labels the later ones, unless they came without labels. ``latest`` holds the last
    label seen in any phase. ``units`` is ``None`` for a plain series. ``is_growing`` says that
    the last period of a batch was a reference one, so that more of them may follow.
    """

    reference: Array
    later: Array
    units: tuple[Hashable, ...] | None
    periods: pd.Index | None = None
    latest: pd.Index = field(default_factory=lambda: pd.Index([]))
    is_growing: bool = False
    repeats: Repeats = field(default_factory=Repeats)

    @classmethod
    def of_frame(cls, data: Residuals | Placebos, is_batch: bool = False) -> "ResidualHistory":
        """Start from a transformer's output."""
        units = _units(data)
        nothing = np.empty((0, len(units)))
        history = cls(nothing, nothing, units, data.index[:0]).with_frame(data)
        return history if is_batch else replace(history, is_growing=False)

    @classmethod
    def of_reference(cls, values: Column) -> "ResidualHistory":
        """Start from a plain series of reference values."""
        reference = as_numbers("X", values)[:, None]
        if not len(reference):
            raise ValueError("X must hold the reference values; got none.")
        latest = values.index[-1:] if _has_labels(values) else pd.Index([])
        return cls(reference, reference[:0], None, latest=latest)

    def with_frame(self, data: Residuals | Placebos) -> "ResidualHistory":
        """Add more periods of a transformer's output."""
        if self.units is None:
            raise ValueError("This monitor began with plain values; got a frame of residuals.")
        if not len(data.index):
            return self
        units = _units(data)
        # An empty first frame had no row that could name its unit.
        if len(self.latest) and units != self.units:
            raise ValueError(
                f"The residuals must be those of {first_few(self.units)}, as before; "
                f"got {first_few(units)}."
            )
        self._check_follows(data.index)
        is_post = data.phase == POST
        too_late = ~is_post & (np.cumsum(is_post) + len(self.later) > 0)
        if too_late.any():
            rows = name_rows(pd.Series(index=data.index, dtype=float), too_late)
            raise ValueError(f"Every period after the first treated one must be post; see {rows}.")
        values = data.residuals if isinstance(data, Placebos) else data.residual[:, None]
        return replace(
            self,
            units=units,
            reference=np.concatenate([self.reference, values[data.phase == REFERENCE]]),
            later=np.concatenate([self.later, values[is_post]]),
            periods=self._with_periods(data.index[is_post]),
            latest=data.index[-1:],
            is_growing=data.phase[-1] == REFERENCE,
        )

    def with_later(self, values: Column) -> "ResidualHistory":
        """Add plain later values. The first of them decide whether periods have labels."""
        new = as_numbers("X", [values] if np.isscalar(values) else values)[:, None]
        if not len(new):
            return self
        if self.units is not None:
            raise ValueError("This monitor began with a frame of residuals; got plain values.")
        longer = replace(self, later=np.concatenate([self.later, new]))
        if self.periods is None and (len(self.later) or not _has_labels(values)):
            if _has_labels(values):
                self._check_follows(values.index)
            else:
                longer = replace(longer, repeats=self._repeats_with(new[:, 0]))
            index = getattr(values, "index", None)
            return replace(longer, latest=index[-1:]) if isinstance(index, pd.Index) else longer
        if not isinstance(values, pd.Series | pd.DataFrame):
            raise ValueError(
                "X must be a Series indexed by period, as the earlier values were; "
                f"got {type(values).__name__}."
            )
        self._check_follows(values.index)
        return replace(longer, periods=self._with_periods(values.index), latest=values.index[-1:])

    def of_first_unit(self) -> "ResidualHistory":
        """The treated unit's part."""
        units = None if self.units is None else self.units[:1]
        return replace(self, reference=self.reference[:, :1], later=self.later[:, :1], units=units)

    def block_ends(self, block_size: int) -> pd.Index:
        """The label of the last period in each whole block of later values."""
        counts = pd.RangeIndex(1, len(self.later) + 1, name="n")
        return (counts if self.periods is None else self.periods)[block_size - 1 :: block_size]

    def check_reference(self, block_size: int, transformer: str) -> None:
        """Refuse later values that have nothing to be compared with."""
        if len(self.reference) >= block_size or not (len(self.later) or self.units is None):
            return
        if len(self.reference):
            raise ValueError(
                f"block_size must be at most the {len(self.reference)} reference periods; "
                f"got {block_size}."
            )
        fact = "There are no reference periods to compare the later ones with."
        advice = f"Keep some out of the fit, as in {transformer}(..., holdout=0.5)."
        raise refusal("no_reference", fact, advice)

    def notes(self, block_size: int) -> list[str]:
        """Notes on the periods that fill no block, or that came twice."""
        oldest, newest = len(self.reference) % block_size, len(self.later) % block_size
        notes = {
            f"The blocks leave out the oldest {oldest} of the reference periods.": oldest,
            f"The last block has {newest} of its {block_size} periods, and is not used.": newest,
        }
        repeated = [caution.message for caution in self.repeats.cautions()]
        return [*repeated, *(note for note, count in notes.items() if count)]

    @property
    def mean_gap(self) -> float:
        """The treated unit's mean later residual; NaN before the start."""
        return float(self.later[:, 0].mean()) if len(self.later) else np.nan

    def means_in_words(self, lower: float, upper: float) -> str:
        """Give the two means, to the precision of an estimate's interval."""
        now, _, _, then = rounded(self.mean_gap, lower, upper, self.reference[:, 0].mean())
        subject = "The mean" if self.units is None else "The mean gap to the counterfactual"
        return f"{subject} is {now} since the start, against {then} in the reference periods."

    @property
    def counts(self) -> dict[str, int]:
        """For a summary."""
        return {"reference_periods": len(self.reference), "post_periods": len(self.later)}

    def _repeats_with(self, new: Array) -> Repeats:
        """Without labels, only the values can show that the whole series was sent again."""
        repeats, reference = self.repeats, self.reference[:, 0]
        if np.array_equal(new[: len(reference)], reference):
            repeats = repeats.extended(None, reference, None)
        return repeats.extended(None, new, None)

    def _with_periods(self, index: pd.Index) -> pd.Index:
        if self.periods is None or not len(self.periods):
            return index
        return self.periods.append(index).rename(self.periods.name)

    def _check_follows(self, index: pd.Index) -> None:
        check_order(index)
        if len(self.latest):
            seen = self.latest if self.periods is None or self.periods.empty else self.periods
            Timeline(parse_periods(seen)).extended(parse_periods(index))


def refuse_target(y: object) -> None:
    """Raise rather than ignore values that a user may have meant as the later ones."""
    if y is not None:
        raise ValueError(f"y must be None, since X holds all the data; got {type(y).__name__}.")


def _units(data: Residuals | Placebos) -> tuple[Hashable, ...]:
    return data.units if isinstance(data, Placebos) else (data.unit,)


def _has_labels(values: Column) -> TypeGuard[pd.Series]:
    """Whether the values have an index other than pandas' default."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return False
    return not (isinstance(values.index, pd.RangeIndex) and values.index.start == 0)
