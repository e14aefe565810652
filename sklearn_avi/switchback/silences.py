"""Holes in a log of events, which a sum or a count would take for zeros."""

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import AviWarning, warn
from sklearn_avi.core.wording import counted, label_in_words

# A silence is suspect if it is this many times the usual longest, and hides this many events.
_LONG_SILENCE, _EVENTS_MISSED = 3, 20
_DAYS_TO_COMPARE, _MOST_EXAMINED = 7, 500


def check_silences(cells: pd.DataFrame, count: Array) -> None:
    """Warn where zeros look like a late start or a hole in the log, and not like a quiet night."""
    if not (step := cells["period"][:2].diff().max()) > pd.Timedelta(0):
        return
    for unit, rows in cells[cells["weight"] > 0].groupby("unit", observed=True):
        if holes := _holes(count[rows.index], pd.Timedelta(days=1) / step):
            first, length = holes[0]
            others = f", and {len(holes) - 1:,} more like it" * (len(holes) > 1)
            fact = (
                f"Unit {first_few([unit])} has a gap: no events for {counted(length, 'period')} "
                f"from {label_in_words(rows['period'].iloc[first])}{others}. They count as zeros, "
                "which dilutes the effect if the region had not started or the log has a hole."
            )
            advice = "Give each unit its own start, or set those cells' weight to 0."
            warn(Message("long_silence", fact, advice), AviWarning)
            return


def _holes(events: Array, per_day: float) -> list[tuple[int, int]]:
    """The start and length of each suspect silence, longest first."""
    edges = np.flatnonzero(np.diff(events == 0, prepend=False, append=False)).reshape(-1, 2)
    edges = edges[np.argsort(edges[:, 0] - edges[:, 1], kind="stable")]
    return _long_holes(events, edges, per_day) + _outages(events, edges, round(per_day))


def _long_holes(events: Array, edges: Array, per_day: float) -> list[tuple[int, int]]:
    """The silences of a day or more that stand out and are not weekly."""
    lengths = edges[:, 1] - edges[:, 0]
    stands_out = lengths >= np.maximum(per_day, _LONG_SILENCE * np.append(lengths[1:], 0))
    long = edges[: np.flatnonzero(stands_out).max(initial=-1) + 1].tolist()
    week = max(round(7 * per_day), 1)
    silent = np.zeros(len(events) + 2 * week, dtype=bool)  # with a week's margin at each end
    for first, stop in long:
        silent[week + first : week + stop] = True
    holes = []
    for first, stop in long:
        length = stop - first
        recurs = silent[first:stop] | silent[2 * week + first : 2 * week + stop]
        is_weekly = length < week and recurs.mean() >= 0.5
        if not is_weekly and length * events.sum() >= _EVENTS_MISSED * (len(events) - length):
            holes.append((first, length))
    return holes


def _outages(events: Array, edges: Array, per_day: int) -> list[tuple[int, int]]:
    """The shorter silences, at hours that are busy on nine in ten of the other days."""
    edges = edges[edges[:, 1] - edges[:, 0] < per_day]
    if not len(edges) or (n_days := len(events) // per_day) < _DAYS_TO_COMPARE:
        return []
    so_far = np.r_[0, np.cumsum(events)]
    outages = []
    for first, stop in edges[:_MOST_EXAMINED].tolist():
        starts = first % per_day + per_day * np.arange(n_days + 1)
        starts = starts[(starts != first) & (starts + stop - first <= len(events))]
        # Hour by hour, so that a treatment that stops all events is not taken for an outage.
        hours = np.r_[0 : stop - first : max(per_day // 24, 1), stop - first]
        found = np.diff(so_far[starts[:, None] + hours])
        if np.quantile(found, 0.1, axis=0, method="lower").sum() >= _EVENTS_MISSED:
            outages.append((first, stop - first))
    return outages
