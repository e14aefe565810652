"""A panel of outcomes, from a long file or from either kind of wide one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.cli.cells.column import joined
from sklearn_avi.cli.cells.numbers import Numbers, is_number
from sklearn_avi.cli.cells.periods import PeriodColumn, read_periods
from sklearn_avi.cli.cells.text import is_missing, is_total, key
from sklearn_avi.cli.cells.units import find_unit, read_units, unit_order
from sklearn_avi.cli.files import FileTable, RawColumn, open_table
from sklearn_avi.cli.messages import InputError, caution, listed, quoted, remark
from sklearn_avi.cli.options import Input
from sklearn_avi.cli.tables.long import check_no_repeats
from sklearn_avi.cli.tables.roles import find_columns
from sklearn_avi.core.strays import check_no_stray
from sklearn_avi.core.wording import counted, label_in_words

_LAYOUTS = (
    "Say how the file is laid out: --unit, --period and --outcome for a row for each unit and "
    "period; --period alone if each unit is a column; --unit alone if each period is a column."
)


@dataclass(frozen=True)
class PanelRows:
    """The file's rows for the units that are kept, and the ``cells`` of further columns by role."""

    unit: np.ndarray
    periods: PeriodColumn
    outcome: np.ndarray
    cells: dict[str, RawColumn]
    treated: list[str]
    excluded: list[str]
    file: str
    separator: str | None

    def wide(self, values: np.ndarray, period: pd.Index) -> pd.DataFrame:
        """Lay out one value of each row by period and unit, with NaN where there is no row."""
        rows = pd.DataFrame({"unit": self.unit, "period": period, "value": values})
        check_no_repeats(rows, self.periods.cells)
        wide = rows.pivot(index="period", columns="unit", values="value")
        # Placebos are drawn by position, which must not depend on the order of the file's rows.
        return wide[sorted(wide, key=unit_order)].rename_axis(index=period.name, columns=None)

    def described(self, wide: pd.DataFrame, **treatment: str) -> dict[str, str]:
        """Say what was read."""
        first, last = label_in_words(wide.index[0]), label_in_words(wide.index[-1])
        without = f", without {', '.join(self.excluded)}" * bool(self.excluded)
        return {
            "file": self.file,
            "outcome": self.cells["outcome"].column,
            **treatment,
            "units": f"{wide.shape[1]}{without}",
            "periods": f"{len(wide)}, from {first} to {last}",
        }


def read_rows(
    source: Input, flags: Any, treated: Sequence[str] = (), fills: bool = False, **more: str | None
) -> PanelRows:
    """Read by the flags' ``unit``, ``period``, ``outcome`` and ``exclude``.

    ``more`` names columns of a long file for other roles. If the caller ``fills`` gaps, an empty
    cell of a wide file is NaN, as an absent row will be. Under ``--drop-missing`` any missing
    outcome is, and the caller passes its panel through ``without_gaps``.
    """
    if fills and source.drop_missing:
        raise InputError("Use --fill or --drop-missing, not both.")
    named = {"unit": flags.unit, "period": flags.period, "outcome": flags.outcome}
    names = {role: name for role, name in named.items() if name is not None}
    if set(names) not in ({"unit", "period", "outcome"}, {"unit"}, {"period"}):
        raise InputError(_LAYOUTS)
    is_long = flags.outcome is not None
    others = {role: name for role, name in more.items() if name is not None}
    if others and not is_long:
        raise InputError(
            f"--{next(iter(others))} names a column, so the file needs a row for each unit and "
            "period, with --unit, --period and --outcome."
        )
    names |= others
    labels = [*treated, *(flags.exclude or ())]
    wanted = [*names.values(), *(labels if flags.unit is None else ())]
    with open_table(replace(source, drop_missing=False), wanted, labels=labels) as table:
        positions = find_columns(table, [(f"--{role}", name) for role, name in names.items()])
        if is_long:
            cells = dict(zip(names, table.whole(positions), strict=True))
        else:
            across = "unit" if flags.unit is None else "period"
            parts = _unstacked(table, positions[0], across, labels * (across == "unit"))
            cells = dict(zip([*names, across, "outcome"], parts, strict=True))

    unit = read_units(cells["unit"])
    treated, excluded = _choose_units(list(dict.fromkeys(unit)), treated, flags.exclude or ())
    kept = ~pd.Series(unit).isin(excluded).to_numpy()
    if not kept.any():
        raise InputError("--exclude leaves no unit.")
    cells = {role: replace(column[kept], droppable=False) for role, column in cells.items()}
    periods = read_periods(cells["period"], source, table.separator)
    n_rows = periods.values.value_counts().sort_index()
    check_no_stray(n_rows.index, n_rows.to_numpy())
    outcomes = replace(cells["outcome"], in_logs=source.log, droppable=not fills)
    may_be_empty = source.drop_missing or (fills and not is_long)
    read = Numbers(lambda: [outcomes], source.decimal, table.separator, allow_missing=may_be_empty)
    file = table.name.strip("'")
    return PanelRows(
        unit[kept], periods, read(outcomes), cells, treated, excluded, file, table.separator
    )


def _unstacked(
    table: FileTable, position: int, role: str, typed: list[str]
) -> tuple[RawColumn, RawColumn, RawColumn]:
    """Turn a wide table long: each cell's row label, its column's name, and the cell itself."""
    others = [other for other in range(len(table.columns)) if other != position]
    labels, *columns = table.whole([position, *others])
    typed = [key(name) for name in typed]
    columns = [
        cells
        for at, cells in zip(others, columns, strict=True)
        if key(cells.column) in typed or _is_data(cells, role, at in table.index_columns)
    ]
    if not columns:
        raise InputError(f"{table.name} has no outcomes beside {quoted(labels.column)}. {_LAYOUTS}")
    repeated = pd.Index([key(cells.column) for cells in columns]).duplicated()
    if repeated.any():
        name = quoted(columns[repeated.argmax()].column)
        raise InputError(f"{table.name} has two columns named {name}. Rename one of them.")
    names = np.repeat(np.array([cells.column for cells in columns], dtype=object), len(labels))
    outcomes = joined(columns)
    return (
        joined([labels] * len(columns)),
        RawColumn(role, names, np.zeros(len(names), int), table.line_word, names),
        RawColumn("outcome", outcomes.data, outcomes.lines, table.line_word, names),
    )


def _is_data(cells: RawColumn, role: str, is_index: bool) -> bool:
    """Whether a column of a wide table holds outcomes, and not remarks, row numbers or totals."""
    if is_index:
        remark("left out", f"the column {quoted(cells.column)}, as a saved index of the rows")
        return False
    filled = [text for text in cells.texts() if text.strip()]
    if not cells.column:
        if filled:
            caution("Left out a column that has values but no name.")
        return False
    if not any(map(is_number, filled)) and not all(map(is_missing, filled)):
        caution(f"Left out the column {quoted(cells.column)}, which holds no numbers.")
        return False
    if role == "period" and is_total(cells.column):
        caution(f"Left out the column {quoted(cells.column)} as a total.")
        return False
    return True


def _choose_units(
    units: list[str], named: Sequence[str], left_out: Sequence[str]
) -> tuple[list[str], list[str]]:
    treated = list(dict.fromkeys(find_unit(name, units, "--treated") for name in named))
    excluded = [find_unit(name, units, "--exclude") for name in left_out]
    for unit in units:
        if unit in treated and unit in excluded:
            raise InputError(f"{quoted(unit)} is named in both --treated and --exclude.")
        if is_total(unit) and unit not in treated + excluded:
            raise InputError(
                f"The unit {quoted(unit)} looks like a sum of the others, which cannot be a "
                f"control. Add --exclude {quoted(unit)}, or rename it if it is a real unit."
            )
    return treated, list(dict.fromkeys(excluded))


def check_complete(wide: pd.DataFrame, remedy: str = "Mend the file") -> None:
    """Refuse a table in which a unit lacks a period."""
    gaps = wide.isna()
    if gaps.any(axis=None):
        # The unit with the most gaps comes first: often it is a misspelling of another.
        counts = gaps.sum().sort_values(ascending=False, kind="stable")
        unit, others = counts.index[0], int((counts > 0).sum()) - 1
        periods = listed(map(label_in_words, wide.index[gaps[unit]]), 3)
        raise InputError(
            f"Each unit needs a row for each period, but {quoted(unit)} has none for {periods}"
            f"{f', and {others} more have gaps' * bool(others)}. "
            f"{remedy}, leave the unit out with --exclude, or add --drop-missing."
        )


def without_gaps(wide: pd.DataFrame, treated: Sequence[str] = ()) -> pd.DataFrame:
    """Drop the periods that a treated unit lacks, and then the other units that lack any."""
    gaps = wide.isna()
    periods = gaps[list(treated)].any(axis=1) | gaps.all(axis=1)
    units = gaps[~periods].any()
    if periods.all() or units.drop(list(treated)).all():
        raise InputError("--drop-missing leaves nothing to compare, since all units have gaps.")
    told = []
    if periods.any():
        which = listed(map(label_in_words, wide.index[periods]), 5)
        lacking = "a treated unit lacks" if len(treated) else "all units lack"
        told.append(f"{counted(int(periods.sum()), 'period')} that {lacking} ({which})")
    if units.any():
        which = listed(wide.columns[units], 5)
        told.append(f"{counted(int(units.sum()), 'untreated unit')} with gaps ({which})")
    remark("dropped", ", and ".join(told) or "nothing")
    if told:
        caution(
            f"Dropped {', and '.join(told)}. If treatment caused a gap, the estimate is biased; "
            "and a new gap can change the result for earlier periods."
        )
    return wide.loc[~periods, ~units]
