"""Periods that lie far from all others, as a mistyped year or a date of 1970 does."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.messages import refusal
from sklearn_avi.core.types import Array
from sklearn_avi.core.wording import label_in_words

# How many usual steps make a period stray: if something else is odd about it, if nothing is, and
# if there are too few periods to be sure of the usual step.
_STEPS_IF_ODD, _STEPS, _STEPS_AMONG_FEW = 20, 200, 2000
# In days. Nights, weekends and holidays are shorter than a closure, however short the periods are.
_CLOSURE, _OFF_SEASON, _GENERATION = 28, 2 * 366, 30 * 365
_DATE_CODES = r"((?:19|20)\d\d)\d+", r"(\d\d)(?:0[1-9]|1[0-2])[0-3]\d"


def check_no_stray(periods: pd.Index, n_rows: Array | None = None) -> None:
    """Refuse sorted, distinct periods if a few at one end lie far from all the others."""
    times = periods.start_time if isinstance(periods, pd.PeriodIndex) else periods
    if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex):
        found = find_stray(times.as_unit("s").asi8, n_rows, day=86_400)
    elif times.dtype.kind in "iuf":
        found = find_stray(times.to_numpy(dtype=float), n_rows)
        if found and _are_date_codes(*times[list(found)]):
            return
    else:
        return
    if found:
        stray, nearest = map(label_in_words, periods[list(found)])
        fact = (
            f"The period {stray} looks like a stray: it lies far from the others, which "
            f"{'begin' if found[0] < found[1] else 'end'} at {nearest}. Mend its rows or leave "
            "them out. If the data really paused for that long, number the periods instead."
        )
        raise refusal("stray_period", fact, period=periods[found[0]])


def find_stray(
    points: Array, n_rows: Array | None = None, day: float = 0
) -> tuple[int, int] | None:
    """The positions of a stray among sorted points, and of its neighbour on the others' side.

    It is one of the outer two (or 1%). If the points are times, ``day`` is the length of a day.
    """
    n = len(points)
    if n < 3:
        return None
    n_outer = max(1 if n < 8 else 2, n // 100)
    steps = np.diff(points.astype(float))
    usual_step, inner = np.quantile(steps, 0.5, method="lower"), steps[n_outer:-n_outer]
    n_rows = np.ones(n) if n_rows is None else n_rows
    usual_rows = np.median(n_rows)
    is_far = steps > max(_STEPS_IF_ODD * usual_step, _CLOSURE * day)
    is_far[n_outer:-n_outer] = False
    for at in np.flatnonzero(is_far).tolist():
        is_early, gap = at < n_outer, steps[at]
        n_stray = (n_rows[: at + 1] if is_early else n_rows[at + 1 :]).max()
        # Among few rows a period, a single one may be honest.
        is_thin = n_stray <= usual_rows / 10 or (n_stray == 1 < usual_rows and gap > inner.sum())
        # A mistyped period leaves a hole where it belongs.
        has_hole = np.sum(steps[~is_far] > 1.5 * usual_step) == 1
        is_odd = has_hole or (day and gap > _GENERATION * day)
        is_long = gap > (_STEPS_AMONG_FEW if n < 5 else _STEPS) * usual_step
        # A new season's first period must not be refused for coming alone.
        is_apart = gap > max(inner.sum(), 0 if is_early else _OFF_SEASON * day)
        if is_thin or (is_apart and (is_odd or is_long)):
            return (at, at + 1) if is_early else (at + 1, at)
    return None


def _are_date_codes(*numbers: Any) -> bool:
    """Whether two numbers are like 202412 and 202501, whose difference is no distance in time."""
    texts = [label_in_words(number) for number in numbers]
    for code in _DATE_CODES:
        first, second = (re.fullmatch(code, text) for text in texts)
        if first and second and len(first[0]) == len(second[0]):
            return abs(int(first[1]) - int(second[1])) <= 1
    return False
