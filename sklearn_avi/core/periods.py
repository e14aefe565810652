"""Labels of periods: reading them into a type that sorts by time, and finding one among them."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import encode_labels, first_few, name_column
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.strays import check_no_stray
from sklearn_avi.core.types import Array
from sklearn_avi.core.wording import label_in_words

_TIME, _ZONE = r"\d[T ]\d[\d:.]*", r"\s?(?:Z|[+-]\d\d(?::?\d\d)?)$"
_UNORDERED = ("string", "bytes", "mixed", "mixed-integer", "decimal")


def parse_periods(
    labels: Any, name: str = "period", *, utc: bool = False, compact_dates: bool = False
) -> pd.Index:
    """Return labels in a type that sorts by time, which text such as ``10/1/2021`` does not.

    Text may hold numbers, ISO dates and times, or quarters. Times whose offsets differ, as across a
    change of the clocks, are put in UTC. A stream needs ``utc=True`` to do so with any offset,
    since a later batch may bring another. ``compact_dates`` reads ``"20210401"`` as a date.
    """
    index = pd.Index(labels)
    if isinstance(index, pd.CategoricalIndex):
        if index.ordered:
            return index
        index = pd.Index(np.asarray(index), name=index.name)
    index = index.infer_objects()
    if index.inferred_type in ("date", "datetime"):
        return pd.to_datetime(index, utc=any(getattr(x, "tzinfo", None) for x in index))
    if index.inferred_type in _UNORDERED and not index.empty:
        if index.hasnans:
            raise ValueError(f"{name} has a missing period.")
        index = _from_text(index.astype(str).str.strip(), name, utc, compact_dates)
    if index.dtype.kind == "f" and np.isinf(index.dropna()).any():
        raise ValueError(f"{name} must be finite; got an infinite value.")
    return index


def _from_text(text: pd.Index, name: str, utc: bool, compact_dates: bool) -> pd.Index:
    if text.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(text, freq="Q")
    numbers = pd.Index(pd.to_numeric(text, errors="coerce"), name=text.name)
    if not numbers.hasnans and not (compact_dates and text.str.fullmatch(r"\d{8}").all()):
        return numbers
    # pandas would take "now" and "today" for dates.
    dates = pd.to_datetime(
        text.where(text.str.match(r"\d")), format="ISO8601", utc=True, errors="coerce"
    )
    if dates.hasnans:
        if not numbers.hasnans:
            return numbers
        unread = first_few(text[dates.isna()].unique())
        raise refusal(
            "periods_without_order",
            f"{name} must hold numbers, ISO dates such as '2021-04-01' or quarters such as "
            f"'2021Q2'; got {unread}, whose order in time is unclear.",
            "Convert them with pandas.to_datetime, or to an ordered categorical.",
        )
    has_offset = np.asarray(text.str.contains(_TIME + _ZONE), dtype=bool)
    if not has_offset.any():
        return dates.tz_localize(None)
    if not has_offset.all():
        raise ValueError(
            f"{name} must give an offset from UTC for every time or for none; got "
            f"{first_few(text[~has_offset])} without one."
        )
    zones = set() if utc else {pd.Timestamp(label).tz for label in text.unique()}
    return dates.tz_convert(zones.pop()) if len(zones) == 1 else dates


def encode_periods(period: Any, *, compact_dates: bool = False) -> tuple[Array, pd.Index]:
    """Return each row's code, and the distinct periods in order of time, as a stream needs them."""
    codes, labels = encode_labels("period", period, sort=False)
    name = name_column("period", period)
    parsed = parse_periods(labels, name, utc=True, compact_dates=compact_dates)
    order, ordered = pd.factorize(parsed, sort=True)
    check_no_stray(ordered, np.bincount(order[codes]))
    return order[codes], pd.Index(ordered, name=labels.name)


def wall_clock(labels: Any) -> pd.DatetimeIndex | None:
    """What the local clock showed at each time, whatever its offset; ``None`` for other labels."""
    index = pd.Index(as_pandas(labels))
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    if isinstance(index, pd.PeriodIndex):
        return index.start_time
    if index.inferred_type == "string":
        index = index.str.strip().str.replace(f"({_TIME}){_ZONE}", r"\1", regex=True)
    elif index.inferred_type == "datetime":
        index = pd.Index([label.replace(tzinfo=None) for label in index])
    times = parse_periods(index, compact_dates=True)
    if isinstance(times, pd.PeriodIndex):
        return times.start_time
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else None


def span(index: pd.Index) -> str:
    """Say which periods there are."""
    if index.empty:
        return "there are no periods"
    return f"the periods run from {label_in_words(index[0])} to {label_in_words(index[-1])}"


def as_period(name: str, label: Any, periods: pd.Index) -> Any:
    """Return a label in the type of the periods. It need not be among them."""
    try:
        period = _convert(label, periods)
        if not pd.isna(period):
            return period
    except (TypeError, ValueError):
        pass
    wanted = "a label of the same kind as the periods, with a date as year-month-day"
    fact = f"{name} must be {wanted}; got {label!r}, and {span(periods)}."
    raise refusal("period_of_other_kind", fact, name=name, label=label, span=span(periods))


def _convert(label: Any, periods: pd.Index) -> Any:
    if isinstance(label, bool) or not pd.api.types.is_scalar(label):
        return None
    if isinstance(label, str) and re.match(r"\s*\d{1,2}[./-]\d{1,2}[./-]", label):
        # Day and month could be either way round.
        return None
    if isinstance(periods, pd.DatetimeIndex):
        # pandas would read the number 1989 as nanoseconds since 1970.
        date = pd.NaT if isinstance(label, Real) else pd.Timestamp(label)
        if date.tz is None:
            return date.tz_localize(periods.tz)
        return None if periods.tz is None else date
    if isinstance(periods, pd.PeriodIndex):
        if isinstance(label, pd.Period):
            return label.asfreq(periods.freq, how="start")
        return pd.Period(label, freq=periods.freq)
    if isinstance(periods, pd.CategoricalIndex):
        return label if label in periods.categories else None
    if isinstance(periods, pd.TimedeltaIndex):
        return None if isinstance(label, Real) else pd.Timedelta(label)
    return label if isinstance(label, Real) else pd.to_numeric(str(label))


def find_periods(name: str, labels: Any, periods: pd.Index) -> Array:
    """The sorted positions of labels that must all be among the periods."""
    labels = list(labels)
    positions = periods.get_indexer([as_period(name, label, periods) for label in labels])
    if (positions < 0).any():
        absent = [label for label, at in zip(labels, positions, strict=True) if at < 0]
        raise ValueError(f"{name} has {first_few(absent)}, but {span(periods)} without them.")
    return np.unique(positions)
