"""From a log with a row for each event to a row for each region and period."""

from collections.abc import Hashable, Iterable, Mapping
from datetime import timedelta, tzinfo
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import as_binary, as_numbers, encode_labels, first_few
from sklearn_avi.core.encoding import find_categories
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import check_choice
from sklearn_avi.core.quantities import as_quantities
from sklearn_avi.core.strays import find_stray
from sklearn_avi.core.types import Array, PeriodLabel
from sklearn_avi.core.wording import label_in_words
from sklearn_avi.switchback.clock import Ticks, local_times, read_step
from sklearn_avi.switchback.grid import as_weights, read_where
from sklearn_avi.switchback.silences import check_silences

How: TypeAlias = Literal["mean", "sum", "count"]
_OWN_COLUMNS = ("unit", "period", "y", "weight", "treatment")
_MOST_CELLS = 50_000_000
_MOSTLY_EMPTY = 50  # times as many periods as most of the events span


def aggregate_events(
    log: Any,
    *,
    time: Hashable,
    outcome: Hashable | None = None,
    freq: str | timedelta,
    how: How = "mean",
    unit: Hashable | None = None,
    start: PeriodLabel | Mapping[Any, PeriodLabel] | None = None,
    end: PeriodLabel | None = None,
    weight: Hashable | None = None,
    treatment: Hashable | None = None,
    covariates: Iterable[Hashable] = (),
    tz: str | tzinfo | None = None,
) -> pd.DataFrame:
    """Turn a log of events into a row for each unit and period, with none left out.

    Parameters
    ----------
    log : data frame
        A row for each event, in any order. It may be a pandas, Polars or Arrow table.
    time, outcome, unit : column names
        When each event happened, its outcome, and its region. A count needs no outcome.
    freq : str or timedelta
        The length of a period, such as ``"15min"``, ``"1h"`` or ``"1D"``. With a time zone, whole
        days follow the local calendar. Shorter periods are all equally long, so the day on which
        the clocks change has 23 or 25 hours.
    how : {"mean", "sum", "count"}, default="mean"
        A mean has its number of events as its weight, so a cell without any is empty. A sum or a
        count has a weight of 1, and is 0 without events.
    start, end : time, optional
        The experiment's first moment, and the first after it; other events are left out. By
        default the periods run from the first event's to the last's. Where regions start late, map
        each unit to its own ``start``: its periods that begin earlier are then empty.
        Unless both are given, an event with a stray time, such as 1970, is refused.
    weight : column name, optional
        For a mean, each row's weight, as where a row already stands for several events.
    treatment : column name, optional
        A 0/1 column to carry along. It is missing in cells without events.
    covariates : list of column names, optional
        Columns to carry along: a cell gets the mean of numbers, and its commonest category.
    tz : str, optional
        The local time zone, such as ``"America/New_York"``, for a log kept in UTC.

    Returns
    -------
    DataFrame
        The columns ``unit`` (``"all"`` if none is named), ``period`` (its first moment), ``y`` and
        ``weight``, and those carried along. Rows are in order of unit and then period, like
        ``design.sample(seed, n_units).ravel()``. ``attrs["n_outside"]`` counts the events left out.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_avi.switchback import aggregate_events
    >>> at = ["2025-03-03 08:10", "2025-03-03 08:40", "2025-03-03 10:05"]
    >>> log = pd.DataFrame({"at": at, "wait": [4.0, 6.0, 3.0]})
    >>> aggregate_events(log, time="at", outcome="wait", freq="1h")
      unit              period    y  weight
    0  all 2025-03-03 08:00:00  5.0     2.0
    1  all 2025-03-03 09:00:00  NaN     0.0
    2  all 2025-03-03 10:00:00  3.0     1.0
    """
    log = as_pandas(log)
    carried = [covariates] if isinstance(covariates, str) else list(covariates)
    _check_columns(log, how, time, outcome, [unit, weight, treatment], carried)
    if weight is not None and how != "mean":
        raise ValueError(f"weight is for how='mean'; got how={how!r}.")
    times = local_times(log[time], tz)
    code, units = np.zeros(len(log), dtype=int), pd.Index(["all"])
    if unit is not None:
        code, units = encode_labels("unit", log[unit])
    starts = dict(start.items()) if isinstance(start, Mapping | pd.Series) else {}
    if starts and set(starts) != set(units):
        raise ValueError(f"start must map the units {first_few(units)}; got {first_few(starts)}.")
    firsts = [starts[name] for name in units] if starts else [] if start is None else [start]
    ticks = Ticks.covering(times, read_step(freq), firsts, end)
    n_periods, n_cells = ticks.n_periods, ticks.n_periods * len(units)
    opens = np.broadcast_to(ticks.opens, len(units))
    period = ticks.numbers(times)
    inside = (period >= (opens[code] if starts else 0)) & ticks.before_end(times)
    if not inside.all():
        log, code, period = log[inside], code[inside], period[inside]
    if not len(log):
        fact = f"No event is in the time asked for; they run from {times.min()} to {times.max()}."
        raise refusal("no_events", fact)
    if start is None or end is None:
        _check_no_stray(times[inside], period, ticks.step)
    _check_length(ticks, times, period, n_cells)

    cell = code * n_periods + period
    own = None if weight is None else as_weights(log[weight])
    y = count = np.bincount(cell, own, n_cells).astype(float)
    if how != "count" and own is None:
        y = np.bincount(cell, as_numbers("outcome", log[outcome]), n_cells)
    elif own is not None:
        values = np.nan_to_num(read_where(own > 0, as_numbers, "outcome", log[outcome]))
        y = np.bincount(cell, own * values, n_cells)
    total = count if how == "mean" else (np.arange(n_periods) >= opens[:, None]).ravel() * 1.0
    cells = pd.DataFrame(
        {
            "unit": units.repeat(n_periods),
            "period": ticks.at(np.tile(np.arange(n_periods), len(units))),
            "y": y / np.where(total > 0, total, np.nan),
            "weight": total,
        }
    )
    if treatment is not None:
        is_known = log[treatment].notna().to_numpy() | (True if own is None else own > 0)
        treated = read_where(is_known, as_binary, "treatment", log[treatment])
        cells["treatment"] = _treatment(cells, cell, treated)
    for name in carried:
        cells[name] = _summarised(log[name], cell, n_cells)
    if how != "mean":
        check_silences(cells, count)
    cells.attrs["n_outside"] = len(inside) - len(log)
    return cells


def _check_columns(
    log: Any, how: How, time: Hashable, outcome: Hashable, roles: list[Any], carried: list[Any]
) -> None:
    if not isinstance(log, pd.DataFrame):
        raise TypeError(f"log must be a data frame; got {type(log).__name__}.")
    if check_choice("how", how, get_args(How)) != "count" and outcome is None:
        raise ValueError(f"how={how!r} needs an outcome. To count events, pass how='count'.")
    for name in [time, *(x for x in (outcome, *roles) if x is not None), *carried]:
        if not isinstance(name, Hashable) or list(log.columns).count(name) != 1:
            raise ValueError(f"log needs one column {name!r}; it has {first_few(log.columns, 20)}.")
    if taken := [name for name in carried if name in _OWN_COLUMNS]:
        raise ValueError(f"Rename the covariate {first_few(taken)}: the result has such a column.")
    if not len(log):
        raise refusal("no_events", "The log has no events.")


def _check_no_stray(times: pd.DatetimeIndex, period: Array, step: pd.Timedelta) -> None:
    counts = pd.Series(period).value_counts(sort=False).sort_index()
    if found := find_stray(counts.index.to_numpy(), counts.to_numpy(), pd.Timedelta(days=1) / step):
        stray, nearest = (times[np.argmax(period == counts.index[at])] for at in found)
        fact = (
            f"The event at {stray} has a stray time, far from the others, of which the nearest are "
            f"at about {nearest}. Mend it, or give the experiment's start and end."
        )
        raise refusal("stray_period", fact, period=stray)


def _check_length(ticks: Ticks, times: pd.DatetimeIndex, period: Array, n_cells: int) -> None:
    """Refuse too many cells, and years of empty ones, as from a mistyped start or end."""
    is_empty = False
    if ticks.n_periods > pd.Timedelta(days=366) / ticks.step:
        is_empty = ticks.n_periods > _MOSTLY_EMPTY * (np.ptp(np.quantile(period, [0.05, 0.95])) + 1)
    if is_empty or n_cells > _MOST_CELLS:
        end = times.max() if ticks.end is None else ticks.end
        fact = (
            f"The periods would run from {ticks.origin} to {end}, which makes {n_cells:,} cells. "
            "Check for a stray time, also as the start or the end, or use longer periods."
        )
        raise refusal("too_many_cells", fact)


def _treatment(cells: pd.DataFrame, cell: Array, treated: Array) -> Array:
    share = _means(treated, cell, len(cells))
    if (mixed := (share > 0) & (share < 1)).any():
        unit, period = cells.loc[mixed.argmax(), ["unit", "period"]]
        fact = (
            f"{mixed.sum():,} of the periods hold both treated and untreated events, first that "
            f"from {label_in_words(period)} in unit {first_few([unit])}. Treatment may switch only "
            "between periods: check their length, their start, the regions and the time zone."
        )
        raise refusal("mixed_period", fact)
    return share


def _means(values: Array, cell: Array, n_cells: int) -> Array:
    count = np.bincount(cell, ~np.isnan(values), n_cells)
    return np.bincount(cell, np.nan_to_num(values), n_cells) / np.where(count > 0, count, np.nan)


def _summarised(column: pd.Series, cell: Array, n_cells: int) -> Any:
    if not find_categories(column.to_frame()):
        return _means(as_quantities(column), cell, n_cells)
    values = pd.Categorical(column)
    known, n = values.codes >= 0, max(len(values.categories), 1)
    pairs, counts = np.unique(cell[known] * n + values.codes[known], return_counts=True)
    commonest = pd.Series(counts, pairs).groupby(pairs // n).idxmax() % n
    codes = commonest.reindex(range(n_cells), fill_value=-1).to_numpy(dtype=int)
    return pd.Categorical.from_codes(codes, dtype=values.dtype)
