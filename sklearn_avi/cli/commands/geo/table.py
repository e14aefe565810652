"""The panel of a geo test, with its gaps filled, its treated markets and its dates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.cli.cells.arms import Arms, settle_controls
from sklearn_avi.cli.cells.units import find_unit, read_units
from sklearn_avi.cli.commands.geo.flags import LayoutFlags, LiftFlags
from sklearn_avi.cli.files import RawColumn, open_table
from sklearn_avi.cli.messages import InputError, caution, listed, quoted
from sklearn_avi.cli.options import Input
from sklearn_avi.cli.tables.wide import PanelRows, check_complete, without_gaps
from sklearn_avi.core import Summary
from sklearn_avi.core.periods import span
from sklearn_avi.core.timeline import first_gap
from sklearn_avi.core.wording import counted, in_words, label_in_words
from sklearn_avi.counterfactual.panels import calendar_step

_FARTHEST_END = 20  # times as long after the data as the data lasts


def check_layout(source: Input, flags: LayoutFlags) -> None:
    """Refuse flags that make no sense for a lift."""
    if source.log:
        raise InputError("--log does not apply here: a lift is already a share of the outcome.")
    if flags.fill is not None and not math.isfinite(flags.fill):
        raise InputError(f"--fill must be a finite number, such as 0; got {flags.fill}.")


def filled(wide: pd.DataFrame, fill: float | None) -> tuple[pd.DataFrame, int]:
    """Return the panel without gaps, and the number that ``--fill`` closed."""
    if fill is None:
        check_complete(wide, "If no row means no sales, add --fill 0. Otherwise mend the file")
        return wide, 0
    absent = wide.isna().sum(axis=1)
    if absent.iloc[-1] > max(1, absent.to_numpy()[:-1].max(initial=0)):
        caution(
            f"The last period, {label_in_words(wide.index[-1])}, lacks {absent.iloc[-1]} markets, "
            "more than any before it. If their rows are only late, --fill gives a wrong answer."
        )
    return wide.fillna(fill), int(absent.sum())


def with_gaps_dropped(
    wide: pd.DataFrame, needed: list[str], start: Any, horizon: int | None
) -> tuple[pd.DataFrame, int | None]:
    """Apply ``--drop-missing``, and shorten the horizon so that the test still ends when it did."""
    kept = without_gaps(wide, needed)
    if horizon is not None:
        horizon -= len(wide.index[wide.index >= start][:horizon].difference(kept.index))
        if not horizon:
            raise InputError("--drop-missing leaves no period of the test.")
    return kept, horizon


def with_filled(summary: Summary, n_filled: int, fill: float | None) -> Summary:
    """Count the filled rows in a summary."""
    if fill is None:
        return summary
    note = f"Filled {counted(n_filled, 'absent row')} with {in_words(fill)}."
    notes = (*summary.notes, *[note] * bool(n_filled))
    return replace(summary, values={**summary.values, "n_filled": n_filled}, notes=notes)


def _is_treated(cells: RawColumn, flags: LiftFlags) -> np.ndarray:
    arms = Arms([cells], flags.control or ())
    settle_controls([arms], flags.control or ())
    return arms(cells)


def assigned_markets(flags: LiftFlags, markets: list[str]) -> list[str]:
    """The treated markets of the ``--assignment`` file."""
    assert flags.assignment is not None
    assert flags.treatment is not None
    with open_table(Input(file=flags.assignment), [flags.treatment]) as table:
        marks = table.find(flags.treatment, "--treatment")
        # Without a column of that name, the markets are in the first other one.
        has_unit = flags.unit is not None and table.has(flags.unit)
        if len(table.columns) < 2:
            raise InputError(f"--assignment: {table.name} needs a column that names the markets.")
        names = table.find(str(flags.unit), "--unit") if has_unit else int(marks == 0)
        units, cells = table.whole([names, marks])
    groups = pd.Series(_is_treated(cells, flags)).groupby(read_units(units)).mean()
    if len(both := groups.index[groups % 1 > 0]):
        raise InputError(f"--assignment: {listed(both)} is in both groups of {table.name}.")
    return [find_unit(name, markets, "--assignment") for name in groups.index[groups == 1]]


def marked_markets(
    rows: PanelRows, period: pd.Index, flags: LiftFlags
) -> tuple[list[str], Any, Any]:
    """The markets that ``--treatment`` marks, and the first and last period if it shows them."""
    marks = rows.wide(_is_treated(rows.cells["treatment"], flags), period)
    marks = marks.loc[:, marks.max() == 1]
    during = marks.index[marks.max(axis=1) == 1]
    if (broken := marks.loc[during[0] : during[-1]].min() == 0).any():
        raise InputError(
            f"--treatment marks some markets from {label_in_words(during[0])} to "
            f"{label_in_words(during[-1])}, but {quoted(broken.idxmax())} for only a part of that "
            "time. All treated markets must start and stop together."
        )
    untreated = marks.index[marks.max(axis=1) == 0]
    first = during[0] if (untreated < during[0]).any() else None
    return list(marks.columns), first, during[-1] if (untreated > during[-1]).any() else None


def periods_until(end: Any, start: Any, periods: pd.Index) -> int:
    """Count the periods from the start to the end, and those to come by the usual step."""
    if end < start:
        raise InputError(
            f"--end {label_in_words(end)} is before the start, {label_in_words(start)}."
        )
    if end > periods[-1]:
        periods = _continued(periods, end)
    if not (n_periods := int(((periods >= start) & (periods <= end)).sum())):
        raise InputError(f"No period lies from --start to --end {label_in_words(end)}.")
    return n_periods


def _continued(periods: pd.Index, end: Any) -> pd.Index:
    if (end - periods[-1]) / _FARTHEST_END > periods[-1] - periods[0]:
        raise InputError(f"--end {label_in_words(end)} looks mistyped: {span(periods)}.")
    if len(periods) > 2 and isinstance(periods, pd.DatetimeIndex):
        if step := calendar_step(periods):
            return pd.date_range(periods[0], end, freq=step)
    elif len(periods) > 2 and first_gap(periods) is None:
        step = (periods[-1] - periods[0]) / (len(periods) - 1)
        n_more = math.floor((end - periods[-1]) / step + 1e-6)
        if n_more < 10**6:
            return periods.append(
                pd.Index(np.fmin(periods[-1] + step * np.arange(1, n_more + 1), end))
            )
    raise InputError(
        f"--end lies after the last period, {label_in_words(periods[-1])}, and the periods are too "
        "uneven to count up to it. Use --horizon."
    )
