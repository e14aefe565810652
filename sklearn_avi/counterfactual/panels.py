"""Wide panels: making them from long tables, checking them, and finding units in them."""

from collections.abc import Hashable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_avi.core.columns import as_labels, as_numbers, check_same_features, first_few
from sklearn_avi.core.frames import as_pandas, has_index
from sklearn_avi.core.periods import parse_periods
from sklearn_avi.core.strays import check_no_stray
from sklearn_avi.core.timeline import check_order
from sklearn_avi.core.types import Array
from sklearn_avi.core.wording import label_in_words

Panel: TypeAlias = pd.DataFrame | ArrayLike
Units: TypeAlias = Hashable | Iterable[Hashable]

PERIOD_NAMES = ("date", "day", "index", "month", "period", "quarter", "t", "time", "week", "year")


def to_panel(
    frame: pd.DataFrame, *, unit: Hashable, period: Hashable, outcome: Hashable
) -> pd.DataFrame:
    """Turn a long table into a panel: a row for each period, in order, and a column for each unit.

    Parameters
    ----------
    frame : DataFrame
        Exactly one row for each unit and period, in any order, in pandas, Polars or Arrow.
    unit, period, outcome : label
        The names of its columns. Periods are numbers, dates, pandas periods or an ordered
        category. Text is read as numbers, ISO dates or quarters such as ``2021Q3``.

    Returns
    -------
    DataFrame
        The outcome as floats, with periods and units sorted.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_avi import to_panel
    >>> long = pd.DataFrame({"city": list("baab"), "week": [2, 1, 2, 1], "sales": [4, 1, 2, 3]})
    >>> to_panel(long, unit="city", period="week", outcome="sales")
    city    a    b
    week
    1     1.0  3.0
    2     2.0  4.0
    """
    frame = checked_table(frame, [("unit", unit), ("period", period), ("outcome", outcome)])
    if len({unit, period, outcome}) < 3:
        raise ValueError(
            "unit, period and outcome must be three different columns; "
            f"got {first_few([unit, period, outcome])}."
        )
    rows, periods, columns, units = locate_rows(frame, unit, period)
    values = np.full((len(periods), len(units)), np.nan)
    values[rows, columns] = as_numbers("outcome", frame[outcome])
    panel = pd.DataFrame(values, index=periods, columns=units)
    absent = np.isnan(values)
    if absent.any():
        raise ValueError(
            f"Every unit needs a row for every period; there is none for {_cells(panel, absent)}. "
            "Fill them in, or drop those units or periods."
        )
    return panel


def checked_table(frame: Any, wanted: Iterable[tuple[str, Hashable]]) -> pd.DataFrame:
    """Return a long table in pandas, if it has rows and the (argument, column) pairs' columns."""
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"frame must be a pandas, Polars or Arrow frame; got {type(frame).__name__}."
        )
    for argument, column in wanted:
        if column not in frame.columns:
            hint = suggest(column, frame.columns, "columns")
            raise ValueError(f"{argument} names {column!r}, which is not a column. {hint}")
    if not len(frame):
        raise ValueError("frame has no rows.")
    return frame


def locate_rows(
    frame: pd.DataFrame, unit: Hashable, period: Hashable
) -> tuple[Array, pd.Index, Array, pd.Index]:
    """Each row's period code, the sorted periods, each row's unit code, and the sorted units."""
    as_labels("period", frame[period])
    labels = as_labels("unit", frame[unit])
    rows, periods = parse_periods(frame[period]).factorize(sort=True)
    check_no_stray(periods, np.bincount(rows))
    try:
        ordered = sorted(set(labels))
    except TypeError:
        ordered = sorted(set(labels), key=repr)
    units = pd.Index(ordered, name=unit, tupleize_cols=False)
    columns, periods = units.get_indexer(labels), periods.rename(period)
    counts = np.zeros((len(periods), len(units)), dtype=int)
    np.add.at(counts, (rows, columns), 1)
    if (counts > 1).any():
        cells = _cells(pd.DataFrame(counts, periods, units), counts > 1)
        raise ValueError(f"A unit can have one row a period; there are several for {cells}.")
    return rows, periods, columns, units


def check_panel(panel: Any, units: pd.Index | None = None) -> pd.DataFrame:
    """Return a panel as finite floats. With ``units``, its columns must be exactly those."""
    panel = as_pandas(panel)
    if isinstance(panel, pd.DataFrame) and not has_index(panel):
        # Other libraries have no index, so their dates come as a column.
        labels = [name for name, column in panel.items() if _holds_periods(column)]
        panel = panel.set_index(labels) if len(labels) == 1 else panel
    if not isinstance(panel, pd.DataFrame):
        if np.ndim(panel) != 2:
            raise ValueError(
                "The panel must be a DataFrame with a row for each period and a column for each "
                f"unit; got {type(panel).__name__} of shape {np.shape(panel)}. For one period, "
                "use panel.loc[[period]]."
            )
        if units is not None and not isinstance(units, pd.RangeIndex):
            raise ValueError("The panel must be a DataFrame, as during fit; got an array.")
        panel = pd.DataFrame(panel)
    if panel.columns.has_duplicates:
        repeated = panel.columns[panel.columns.duplicated()].unique()
        raise ValueError(f"The panel has several columns for {first_few(repeated)}.")
    if units is not None:
        check_same_features(panel, tuple(units))
    check_order(panel.index)
    try:
        values = panel.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        values = None
    if values is None or any(dtype.kind in "mMc" for dtype in panel.dtypes):
        other = [unit for unit, dtype in panel.dtypes.items() if dtype.kind not in "biuf"]
        raise ValueError(
            f"The panel must hold numbers only, with the periods as its index; got other values "
            f"in {first_few(other)}. Use to_panel for a long table."
        )
    bad = ~np.isfinite(values)
    if bad.any():
        raise ValueError(f"The panel is missing or infinite for {_cells(panel, bad)}.")
    # Sums round by the layout in memory, so every panel gets the same one.
    return pd.DataFrame(np.array(values, order="F"), panel.index, panel.columns.to_flat_index())


def _holds_periods(column: pd.Series) -> bool:
    kinds = ("date", "datetime", "datetime64", "timedelta64", "string", "categorical")
    return pd.api.types.infer_dtype(column) in kinds


def calendar_step(periods: pd.Index) -> Any:
    """The offset by which dates advance, such as a month or a business day, if there is one."""
    if not isinstance(periods, pd.DatetimeIndex) or len(periods) < 3:
        return None
    return pd.DatetimeIndex(periods, freq="infer").freq


def find_units(units: pd.Index, treated: Any) -> tuple[int, ...]:
    """The sorted positions of one treated unit, or of a list of them."""
    treated = as_pandas(treated)
    if isinstance(treated, Mapping) or _maps_units(treated, units):
        raise ValueError(
            "treated must be a unit or a list of units, which share one start; got a mapping. "
            "Test the units of each start apart, with those of other starts left out of the panel."
        )
    position = {unit: i for i, unit in enumerate(units)}
    is_one = not pd.api.types.is_list_like(treated) or (
        isinstance(treated, tuple) and treated in position
    )
    labels = [treated] if is_one else list(treated)
    for label in labels:
        if label not in position:
            raise ValueError(
                f"treated={label!r} is not a column of the panel. {suggest(label, units, 'units')}"
            )
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"treated must name one or more different units; got {treated!r}.")
    if len(labels) == len(units):
        raise ValueError("Every unit of the panel is treated, which leaves no donor.")
    return tuple(sorted(position[label] for label in labels))


def _maps_units(treated: Any, units: pd.Index) -> bool:
    """Whether this is a Series with the units in its index, and something else as its values."""
    if not isinstance(treated, pd.Series):
        return False
    return bool(treated.index.isin(units).all() and not treated.isin(units).all())


def label_of(units: pd.Index | np.ndarray, positions: tuple[int, ...]) -> Hashable:
    """A unit's label, or a tuple of labels for a set of units."""
    labels = units[list(positions)].tolist()
    return labels[0] if len(labels) == 1 else tuple(labels)


def suggest(label: Any, known: Iterable[Any], plural: str) -> str:
    """Offer the nearest of the known labels, or else list the first few."""
    by_text = {str(item).casefold(): item for item in known}
    text = str(label).casefold()
    near = get_close_matches(text, by_text, n=1) or [key for key in by_text if text in key]
    if near:
        return f"Did you mean {first_few([by_text[near[0]]])}?"
    return f"The {plural} are {first_few(by_text.values(), 8)}."


def _cells(panel: pd.DataFrame, at_fault: Array) -> str:
    pairs = np.argwhere(at_fault.T)
    shown = [
        f"({first_few([panel.columns[j]])}, {label_in_words(panel.index[i])})" for j, i in pairs[:5]
    ]
    listed = ", ".join(shown + ["..."] * (len(pairs) > 5))
    return listed if len(pairs) == 1 else f"{len(pairs):,} pairs of unit and period: {listed}"
