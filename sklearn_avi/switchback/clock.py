"""The times of events, and the periods that they fall in, across changes of the clocks."""

import re
import zoneinfo
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import as_labels, first_few, name_column
from sklearn_avi.core.messages import AviError, refusal
from sklearn_avi.core.periods import as_period, parse_periods, wall_clock
from sklearn_avi.core.types import Array

_DAY = pd.Timedelta(days=1)
# Where several zones fit a log's offsets, these make the least surprising name.
_WELL_KNOWN = (
    "America/New_York America/Chicago America/Denver America/Los_Angeles Europe/London "
    "Europe/Berlin Europe/Athens Australia/Sydney Pacific/Auckland"
)


def read_step(freq: str | timedelta) -> pd.Timedelta:
    """Read the length of a period, such as ``"h"``, ``"15min"`` or ``"2 days"``."""
    step = pd.Timedelta(freq) if isinstance(freq, timedelta | np.timedelta64) else pd.NaT
    text = freq.freqstr if isinstance(freq, pd.DateOffset) else freq
    # A bare "m" or "M" could mean minutes or months.
    units = r"(s|sec|second|min|minute|h|hr|hour|d|day|w|week)s?"
    if isinstance(text, str) and (found := re.fullmatch(rf"(\d+\.?\d*)? ?{units}", text.lower())):
        seconds = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}[found[2][0]]
        step = pd.Timedelta(seconds=float(found[1] or 1) * seconds)
    if not step >= pd.Timedelta(seconds=1):
        wanted = "a length of time such as 15min, 1h or 1D"
        fact = f"freq must be {wanted}; got {freq!r}."
        raise refusal("bad_parameter", fact, name="freq", wanted=wanted, value=freq)
    return step


def read_zone(tz: str | tzinfo) -> tzinfo:
    """Look up a time zone by its name."""
    try:
        return tz if isinstance(tz, tzinfo) else zoneinfo.ZoneInfo(tz)
    except (KeyError, OSError, TypeError, ValueError):
        fact = f"There is no time zone {tz!r}. Name one as America/New_York or Europe/Paris."
        raise refusal("unknown_zone", fact) from None


def local_times(column: pd.Series, tz: str | tzinfo | None = None) -> pd.DatetimeIndex:
    """Read times in the zone ``tz``, or else in one that shows the local clock that they show."""
    name = name_column("time", column)
    if column.hasnans:
        as_labels("time", column)
    if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind == "M":
        times = pd.DatetimeIndex(column)
    else:
        codes, labels = pd.factorize(column.astype(object) if column.dtype.kind == "M" else column)
        times = parse_periods(labels, name, utc=True, compact_dates=True)
        times = times.start_time if isinstance(times, pd.PeriodIndex) else times
        if not isinstance(times, pd.DatetimeIndex):
            fact = f"{name} must hold dates and times; got {first_few(labels, 3)}."
            raise refusal("not_times", fact, "Convert them with pandas.to_datetime.")
        if times.tz is not None and tz is None:
            times = times.tz_convert(_fitting_zone(times, wall_clock(labels)))
        times = times[codes]
    if tz is None or times.tz is not None:
        return times if tz is None else times.tz_convert(read_zone(tz))
    placed = times.tz_localize(read_zone(tz), ambiguous="NaT", nonexistent="NaT")
    if placed.hasnans:
        fact = (
            f"{name} has no offsets from UTC, and {times[placed.isna()][0]} occurs twice or never "
            f"in {tz}, where the clocks change. Give the times with their offsets, or name no zone."
        )
        raise refusal("ambiguous_time", fact)
    return placed


def _fitting_zone(times: pd.DatetimeIndex, shown: pd.DatetimeIndex) -> Any:
    """A zone with these offsets at these times; UTC if there is none, as for regions far apart."""
    order = times.argsort()
    offsets = (shown - times.tz_localize(None))[order]
    changes = np.flatnonzero(offsets[1:] != offsets[:-1])
    if not len(changes):
        return timezone(offsets[0])
    probes = np.unique(np.r_[0, changes[:20], changes[:20] + 1, len(order) - 1])
    if times.min().year == 1 or times.max().year == 9999:
        return "UTC"  # Such strays have no date in some zones.
    moments = list(
        zip(times[order[probes]].floor("s").to_pydatetime(), offsets[probes], strict=True)
    )
    for name in [*_WELL_KNOWN.split(), *sorted(zoneinfo.available_timezones())]:
        zone = zoneinfo.ZoneInfo(name)
        fits = all(moment.astimezone(zone).utcoffset() == offset for moment, offset in moments)
        if fits and (times.tz_convert(zone).tz_localize(None) == shown).all():
            return zone
    return "UTC"


@dataclass(frozen=True)
class Ticks:
    """Periods of one length. Whole days are counted on the local clock, and all else in UTC."""

    origin: pd.Timestamp
    step: pd.Timedelta
    n_periods: int = 0
    end: pd.Timestamp | None = None
    opens: Any = 0  # for each start, the first period that does not begin before it

    @classmethod
    def covering(
        cls, times: pd.DatetimeIndex, step: pd.Timedelta, starts: list[Any], end: Any
    ) -> Self:
        """The periods from the earliest start to ``end``, or else those that hold the ``times``."""
        ends = times[[times.argmin(), times.argmax()]]
        starts = [_moment("start", start, ends) for start in starts]
        if starts:
            ticks = cls(min(starts), step)
        else:
            ticks = cls(_on_clock(ends[:1].tz_localize(None).normalize(), ends.tz)[0], step)
            ticks = cls(ticks.at(ticks.numbers(ends[:1]))[0], step)
        end = None if end is None else _moment("end", end, ends)
        n_periods = ticks.numbers(ends)[1] + 1 if end is None else ticks._next([end])[0]
        opens = ticks._next(starts) if starts else 0
        return cls(ticks.origin, step, max(int(n_periods), 0), end, opens)

    def numbers(self, times: pd.DatetimeIndex) -> Array:
        """The period in which each time falls."""
        local = not self.step % _DAY
        moments, origin = (
            x if x.tz is None else x.tz_localize(None) if local else x.tz_convert(None)
            for x in (times, self.origin)
        )
        # In nanoseconds, the distance to a stray date could overflow in silence.
        since = moments.to_numpy().astype("M8[us]", copy=False) - origin.asm8.astype("M8[us]")
        return since.view(np.int64) // (self.step // pd.Timedelta(microseconds=1))

    def before_end(self, times: pd.DatetimeIndex) -> Array | bool:
        """Whether each time comes before the end."""
        return True if self.end is None else np.asarray(times < self.end)

    def _next(self, moments: list[pd.Timestamp]) -> Array:
        times = pd.DatetimeIndex(moments)
        numbers = self.numbers(times)
        return numbers + (self.at(numbers) < times)

    def at(self, numbers: Array) -> pd.DatetimeIndex:
        """The first moment of these periods."""
        since = pd.TimedeltaIndex(numbers * self.step.to_timedelta64())
        if self.step % _DAY:
            return self.origin + since
        return _on_clock(self.origin.tz_localize(None) + since, self.origin.tz)


def _on_clock(shown: pd.DatetimeIndex, tz: tzinfo | None) -> pd.DatetimeIndex:
    first = np.ones(len(shown), dtype=bool)
    return shown.tz_localize(tz, ambiguous=first, nonexistent="shift_forward")


def _moment(name: str, label: Any, times: pd.DatetimeIndex) -> pd.Timestamp:
    if times.tz is not None and isinstance(label, str | datetime):
        with suppress(AviError):
            # Where the clocks repeat or skip this time, take the first moment that reaches it.
            shown = as_period(name, label, times.tz_localize(None))
            return _on_clock(pd.DatetimeIndex([shown]), times.tz)[0]
    moment = as_period(name, label, times)
    return moment if times.tz is None else moment.tz_convert(times.tz)
