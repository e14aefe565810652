"""``--where``, ``--drop-missing`` and ``--log``, for every table that is opened.

A column's part is told by the flag that names it, so a command has to do nothing for these.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, time
from functools import lru_cache, partial
from typing import Any

import numpy as np

from sklearn_avi.cli.cells.arms import LabelKeys, check_same_label
from sklearn_avi.cli.cells.column import RawColumn
from sklearn_avi.cli.cells.dates import date_readings
from sklearn_avi.cli.cells.gaps import DropCount, find_gaps
from sklearn_avi.cli.cells.text import Stored, as_text, key, tidy
from sklearn_avi.cli.messages import InputError, caution, listed, quoted, remark, suggestion

Chunk = dict[int, RawColumn]
Finder = Callable[[str, str], int]
Scanner = Callable[[int], Iterable[RawColumn]]

_MAY_BE_EMPTY = ("--covariates", "--categorical", "--segment", "--summaries", "--where")
# Dropped rows are counted by the first of these: what was assigned comes before what was taken.
_ARMS = ("--instrument", "--arm", "--treatment")
_VALUES_SHOWN = 50


def parse_condition(text: str) -> tuple[str, bool, str]:
    """Split ``COLUMN=VALUE`` or ``COLUMN!=VALUE``. The middle says whether the value is wanted."""
    parts = re.fullmatch(r"(.*?[^<>!=])(==?|!=)(.*)", text, re.DOTALL)
    if not parts:
        raise InputError(f"--where must be COLUMN=VALUE or COLUMN!=VALUE; got {quoted(text)}.")
    return parts[1].strip(), parts[2] != "!=", parts[3]


def _meaning(keys: LabelKeys, text: str) -> Any:
    """What all spellings of a value share: 1.0 is 1, and a date is its midnight."""
    if key(text).isdigit() and (len(key(text)) > 15 or key(text).startswith("0")):
        # An id keeps its leading zeros, and the digits that a float would lose.
        return key(text)
    return date_readings(text).get("any") or keys(text)


class _Condition:
    """One ``--where``, which remembers what it has met in case its value is not there."""

    def __init__(self, text: str, find: Finder, scan: Scanner) -> None:
        self.name, self.wanted, self.value = parse_condition(text)
        self.position = find(self.name, "--where")
        self.is_met = False
        self._first_match: str | None = None
        keys = LabelKeys(partial(scan, self.position))
        self._meaning = lru_cache(maxsize=2**16)(partial(_meaning, keys))
        meaning = date_readings(self.value).get("any")
        self._day = None
        if isinstance(meaning, datetime) and meaning.time() == time() and ":" not in self.value:
            self._day = meaning.date()
        self._others: dict[str, None] = {}

    def __call__(self, cells: RawColumn) -> np.ndarray:
        if cells.is_numeric and cells.data.dtype == np.float32:
            # In single precision, 0.1 has other digits than the user typed.
            cells = RawColumn("", cells.data.astype(str).astype(float), cells.lines)
        equal = cells.matches(self._equals)
        self.is_met |= bool(equal.any())
        return equal

    def _equals(self, text: str) -> bool:
        if len(self._others) < _VALUES_SHOWN:
            self._others[tidy(text)] = None
        spellings = [text, as_text(text.number)] if isinstance(text, Stored) else [text]
        if self._day and isinstance(moment := self._meaning(text), datetime):
            return moment.date() == self._day
        if self._meaning(self.value) not in map(self._meaning, spellings):
            return False
        self._first_match = self._first_match or text
        check_same_label(self.name, self._first_match, text)
        return True

    def absence(self) -> str:
        return (
            f"--where: column {quoted(self.name)} never holds {quoted(self.value)}."
            f"{suggestion(self.value, self._others)} It holds {listed(self._others)}."
        )


class Selection:
    """The rows that the user asked for. ``labels`` were typed as names, so they are no gaps."""

    def __init__(
        self, *, drop_missing: bool = False, log: bool = False, labels: Sequence[str] = ()
    ) -> None:
        self._drop_missing, self._log, self._labels = drop_missing, log, labels
        self._conditions: list[_Condition] = []
        self._needed: dict[int, str] = {}
        self._has_begun = self._has_reported = False

    def keep_only(self, where: Sequence[str], find: Finder, scan: Scanner) -> None:
        """Take the conditions of ``--where``. ``scan`` reads a column with all its rows."""
        self._conditions = [_Condition(text, find, scan) for text in where]

    def note_role(self, position: int, flag: str) -> None:
        """Note which flag names a column. Once reading has begun, the same rows must come again."""
        if flag not in _MAY_BE_EMPTY and not self._has_begun:
            self._needed.setdefault(position, flag)

    def marks(self, position: int) -> dict[str, Any]:
        """Return what a column's cells should know of their part."""
        return {
            "in_logs": self._log and self._needed.get(position) == "--outcome",
            "droppable": position in self._needed and not self._drop_missing,
        }

    def positions(self) -> list[int]:
        """Return the columns that decide which rows are kept."""
        return [x.position for x in self._conditions] + list(self._needed) * self._drop_missing

    def apply(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """Yield the rows that are kept, and at the end of the file say what was left out."""
        self._has_begun = True
        by_flag = {flag: at for at, flag in self._needed.items()}
        arm, unit = next((by_flag[x] for x in _ARMS if x in by_flag), -1), by_flag.get("--unit", -1)
        rows: Counter[str] = Counter()
        dropped = DropCount(self._labels)
        for chunk in chunks:
            rows["all"] += len(next(iter(chunk.values())))
            if self._conditions:
                chunk = _kept(chunk, self._wanted(chunk))
            rows["wanted"] += len(next(iter(chunk.values())))
            if self._drop_missing and self._needed:
                needed = ((chunk[at], flag) for at, flag in self._needed.items())
                gaps = {x.column: find_gaps(x, flag, self._labels) for x, flag in needed}
                chunk = _kept(chunk, ~dropped.add(gaps, chunk.get(arm), chunk.get(unit)))
            yield chunk
        if self._conditions:
            self._report_conditions(rows["wanted"], rows["all"])
        if self._drop_missing and self._needed and not self._has_reported:
            dropped.report()
        self._has_reported = True

    def _wanted(self, chunk: Chunk) -> np.ndarray:
        """Any of the values that are wanted in one column will do, and all columns must agree."""
        by_column: dict[int, np.ndarray] = {}
        unwanted = []
        for condition in self._conditions:
            equal = condition(chunk[condition.position])
            if condition.wanted:
                by_column[condition.position] = by_column.get(condition.position, equal) | equal
            else:
                unwanted.append(~equal)
        return np.logical_and.reduce([*by_column.values(), *unwanted])

    def _report_conditions(self, n_wanted: int, n_rows: int) -> None:
        absent = [x.absence() for x in self._conditions if not x.is_met]
        if not n_wanted:
            raise InputError(absent[0] if absent else "No row meets all the conditions of --where.")
        for text in [] if self._has_reported else absent:
            caution(text)
        typed = ", ".join(f"{x.name}{'=' if x.wanted else '!='}{x.value}" for x in self._conditions)
        remark("where", f"{typed} ({n_wanted:,} of {n_rows:,} rows)")


def _kept(chunk: Chunk, rows: np.ndarray) -> Chunk:
    return chunk if rows.all() else {at: cells[rows] for at, cells in chunk.items()}
