"""From long columns to tables of units by periods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import (
    as_binary,
    as_covariates,
    as_labels,
    as_numbers,
    check_aligned,
    first_few,
    name_rows,
    take_rows,
)
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import AviError, refusal
from sklearn_avi.core.parameters import check_boolean
from sklearn_avi.core.periods import encode_periods, wall_clock
from sklearn_avi.core.repeats import row_labels
from sklearn_avi.core.timeline import first_gap
from sklearn_avi.core.types import Array
from sklearn_avi.core.wording import counted, label_in_words

ROUTED = dict.fromkeys(("treatment", "unit", "period", "sample_weight"), True)
FILL_GAPS = "Give each missing period a row with a sample_weight of 0, as aggregate_events does."
_PASS_UNIT = "For several regions, pass unit=."


@dataclass(frozen=True)
class SwitchbackGrid:
    """Outcomes and treatment as units by periods. The rows of ``X`` run period by period.

    A cell of weight 0 is empty: its outcome is stored as 0, and its treatment may be NaN.
    """

    outcome: Array
    treatment: Array
    X: Any
    units: pd.Index | None
    periods: pd.Index
    weight: Array | None = None
    clock: pd.DatetimeIndex | None = None  # local times, if the calendar is to be taken out
    shared: bool = False  # whether all units follow one schedule
    row_labels: pd.Index | None = None  # the user's index, in the order of X

    def covariates(self, unit: Array, period: Array) -> Any:
        """Select the covariates of the given cells."""
        return take_rows(self.X, period * len(self.outcome) + unit)


def read_grid(
    X: Any,
    y: Any,
    treatment: Any,
    unit: Any,
    period: Any,
    sample_weight: Any,
    *,
    calendar: bool = False,
    shared: bool = False,
) -> SwitchbackGrid:
    """Check the columns and put them in order. Every unit must have every period once."""
    check_boolean("calendar", calendar)
    check_boolean("shared_schedule", shared)
    y, treatment, period = map(as_pandas, (y, treatment, period))
    if treatment is None:
        if np.ndim(y) != 2 or np.shape(y)[1] != 2:
            advice = "Pass it as treatment=, or the outcome and it as the two columns of y."
            raise refusal("no_treatment", "There is no treatment.", advice)
        y, treatment = (y.iloc[:, 0], y.iloc[:, 1]) if hasattr(y, "iloc") else np.transpose(y)
    X = as_covariates(X)
    check_aligned(X=X, y=y, treatment=treatment, unit=unit, period=period)
    weight = None
    if sample_weight is None:
        outcome, treated = as_numbers("y", y), as_binary("treatment", treatment)
    else:
        check_aligned(y=y, treatment=treatment, period=period, sample_weight=sample_weight)
        weight = as_weights(sample_weight)
        outcome = np.nan_to_num(read_where(weight > 0, as_numbers, "y", y))
        is_known = (weight > 0) | ~np.ravel(pd.isna(treatment))
        treated = read_where(is_known, as_binary, "treatment", treatment)

    units, unit_code = None, np.zeros(len(outcome), dtype=int)
    if unit is not None:
        unit_code, units = pd.Index(as_labels("unit", unit)).factorize(sort=True)
    if period is None:
        period_code = _count_within(unit_code, units)
        periods = pd.RangeIndex(period_code.max(initial=-1) + 1, name="period")
    else:
        period_code, periods = encode_periods(period, compact_dates=True)
        _check_cells(unit_code, units, period_code, periods)

    n_units = 1 if units is None else max(len(units), 1)
    order = np.empty(len(outcome), dtype=int)
    order[period_code * n_units + unit_code] = np.arange(len(outcome))
    cells, index = order.reshape(-1, n_units).T, row_labels(y, treatment)
    return SwitchbackGrid(
        outcome[cells],
        treated[cells],
        take_rows(X, order),
        units,
        periods,
        weight=None if weight is None else weight[cells],
        clock=_clock(period, cells[0]) if calendar and len(order) else None,
        shared=bool(shared),
        row_labels=None if index is None else index[order],
    )


def as_weights(sample_weight: Any) -> Array:
    """Return the cells' weights, which must not be negative."""
    weight = as_numbers("sample_weight", sample_weight)
    if (bad := weight < 0).any():
        found = f"{first_few(weight[bad])} in {name_rows(sample_weight, bad)}"
        raise ValueError(f"sample_weight must not be negative; got {found}.")
    return weight


def read_where(rows: Array, read: Callable[[str, Any], Array], name: str, values: Any) -> Array:
    """Read and check these rows of a column, and leave the others NaN."""
    if np.size(values) != len(rows):
        return read(name, values)  # which refuses it
    numbers = np.full(len(rows), np.nan)
    column = values if isinstance(values, pd.Series) else pd.DataFrame(values).squeeze(axis=1)
    numbers[rows] = read(name, column.rename(getattr(values, "name", None))[rows])
    return numbers


def _clock(period: Any, rows: Array) -> pd.DatetimeIndex:
    if isinstance(period, pd.DataFrame) or np.ndim(period) == 2:
        period = pd.DataFrame(period).iloc[:, 0]
    clock = None if period is None else wall_clock(pd.Index(period)[rows])
    if clock is None:
        fact = "The calendar needs the date or the time of each period."
        raise refusal("calendar_without_times", fact, "Pass them as period=.")
    return clock


def gap_error(gap: tuple[object, object], consequence: str) -> AviError:
    """The error for periods that no unit has."""
    fact = f"There is a gap: no period between {' and '.join(map(label_in_words, gap))} has a row."
    return refusal("gap_in_periods", f"{fact} {consequence}", FILL_GAPS)


def wrong_length(n_periods: int, periods: pd.Index, units: pd.Index | None) -> ValueError:
    """The error for data that does not fit a design of ``n_periods``."""
    found = len(periods)
    fact = f"The design has {counted(n_periods, 'period')}; the data has {found:,}."
    if found < n_periods:
        if gap := first_gap(periods):
            return gap_error(gap, fact)
        advice = "For an experiment that is still running, use SwitchbackMonitor."
        return refusal("experiment_unfinished", fact, advice, n_periods=n_periods, found=found)
    return refusal("needs_unit", fact, _PASS_UNIT) if units is None else ValueError(fact)


def _count_within(unit_code: Array, units: pd.Index | None) -> Array:
    """Number each unit's rows in the order given."""
    if units is None or not len(units):
        return np.arange(len(unit_code))
    counts = np.bincount(unit_code)
    if np.ptp(counts):
        fewest, most = counts.argmin(), counts.argmax()
        raise ValueError(
            f"Every unit needs a row for every period; {first_few([units[most]])} has "
            f"{counts[most]:,} rows and {first_few([units[fewest]])} has {counts[fewest]:,}."
        )
    return pd.Series(unit_code).groupby(unit_code).cumcount().to_numpy()


def _check_cells(
    unit_code: Array, units: pd.Index | None, period_code: Array, periods: pd.Index
) -> None:
    n_units = 1 if units is None else len(units)

    def named(cells: Array) -> str:
        at, who = np.divmod(cells[:6], n_units)
        kind, names = "periods", list(map(label_in_words, periods[at]))
        if units is not None:
            kind = "(unit, period) pairs"
            names = [f"({u}, {t})" for u, t in zip(units[who], names, strict=True)]
        return f"the {kind} {', '.join(names[:5] + ['...'] * (len(names) > 5))}"

    cells, counts = np.unique(period_code * n_units + unit_code, return_counts=True)
    if (counts > 1).any():
        fact = f"There is more than one row for {named(cells[counts > 1])}."
        raise refusal("needs_unit", fact, _PASS_UNIT) if units is None else ValueError(fact)
    if len(cells) < n_units * len(periods):
        absent = np.setdiff1d(np.arange(min(n_units * len(periods), len(cells) + 6)), cells)
        fact = f"There is a gap: every unit needs every period, and missing are {named(absent)}."
        raise refusal("gap_in_periods", fact, FILL_GAPS)
