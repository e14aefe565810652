"""Numbers, with either decimal mark, thousands separators, currency signs and percentages."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sklearn_avi.cli.cells.column import RawColumn, in_one_piece, is_yes_or_no, text_buffers
from sklearn_avi.cli.cells.text import SHORT_TRUTH, TRUTH, Stored, is_missing, key
from sklearn_avi.cli.messages import InputError, caution, quoted, remark
from sklearn_avi.core.quantities import elapsed_seconds

MARKS = {"point": ".", "comma": ","}

_USUAL_GAPS = pa.array(["", "NA", "NaN", "nan", "NULL", "null", "\\N"])
# Cells of these characters alone mean the same to Arrow as to us, under each decimal mark.
_PLAIN = {None: b"0123456789-", ",": b"0123456789-,", ".": b"0123456789-.+eE"}
_DASHES = str.maketrans("−–‒’", "---'")
_CURRENCY = r"(?:[a-z]{0,2}\$|[€£¥₹₩₽₺₪₫฿]|usd|eur|gbp|chf|jpy)"
_PARTS = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner>-?)(?P<digits>[\d.,][\d.,' ]*?)"
    rf"(?P<exponent>e[-+]?\d+)? ?(?P<after>{_CURRENCY}|%)?(?P<trailing>-?)"
)
_BRACKETS = re.compile(rf"({_CURRENCY}?) ?\((.+)\)")
_DIGITS = {
    mark: re.compile(
        # Groups of three, or of two and then three as in India; one separator throughout.
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[{other}' ])(?:(?:\d{{3}}(?P=gap))*|"
        rf"(?:\d\d(?P=gap))+)\d{{3}})(?:[{mark}](?P<fraction>\d*))?"
    )
    for mark, other in (".,", ",.")
}


class Readings(NamedTuple):
    """What a cell means under each decimal mark that fits it, and its currency or percent sign."""

    values: dict[str, float]
    unit: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def readings(text: str) -> Readings:
    """Read a cell both ways. Text that is no number has no readings."""
    text = key(text).translate(_DASHES)
    if bracketed := _BRACKETS.fullmatch(text):
        text = f"-{bracketed[1]}{bracketed[2]}"
    parts = _PARTS.fullmatch(text)
    if not parts or len(signs := parts["sign"] + parts["inner"] + parts["trailing"]) > 1:
        return Readings({})
    unit = parts["before"] + (parts["after"] or "")
    values = {}
    for mark, pattern in _DIGITS.items():
        digits = pattern.fullmatch(parts["digits"])
        if not digits or not (digits["whole"] or digits["fraction"]):
            continue
        if digits["gap"] and parts["exponent"]:
            continue
        whole = digits["whole"].replace(digits["gap"] or " ", "")
        exponent = parts["exponent"] or ("e-2" if unit == "%" else "")
        value = float(f"{signs}{whole}.{digits['fraction'] or 0}{exponent}")
        values[mark] = value / 100 if parts["exponent"] and unit == "%" else value
    return Readings(values, unit)


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(readings(text).values)


def flag_number(flag: str, text: str) -> float:
    """Read a flag's value, as in 0.25, 25% or 1/4."""
    values = set(readings(text).values.values())
    if len(values) > 1:
        ways = " or ".join(re.sub(r"[.,](\d+)", form, text) for form in (r"\1", r".\g<1>0"))
        raise InputError(f"{flag} {quoted(text)} can be read in two ways. Write {ways}.")
    with suppress(ValueError, ZeroDivisionError, OverflowError):
        return values.pop() if values else float(Fraction(text))
    raise InputError(f"{flag} must be a number, such as 1500, 0.25 or 25%; got {quoted(text)}.")


def as_logs(cells: RawColumn, values: np.ndarray) -> np.ndarray:
    """Return the logs that ``--log`` asks for, or blame the first cell that has none."""
    if (values <= 0).any():
        problem = "has no logarithm: --log needs every outcome to be above 0."
        raise cells.error(int((values <= 0).argmax()), problem)
    remark("scale", "natural logarithms of the outcome")
    return np.log(values)


class Numbers:
    """Read one column of numbers, a run of cells at a time.

    ``look_ahead`` gives the column from its top, and is called only if a cell such as 1,234 comes
    before any that shows the decimal mark, or for ``t`` and ``f``. Among ``whole`` numbers, such as
    counts, 1,510 shows the mark itself.
    """

    def __init__(
        self,
        look_ahead: Callable[[], Iterable[RawColumn]],
        decimal: str | None = None,
        separator: str | None = None,
        *,
        allow_missing: bool = False,
        whole: bool = False,
        advice: str = "",
    ) -> None:
        self._look_ahead = look_ahead
        self._mark = MARKS[decimal] if decimal else None
        self._reason = f"--decimal is {decimal}"
        self._separator = separator
        self._allow_missing = allow_missing
        self._whole = whole
        self._advice = advice
        self._currency = ""
        self._in_percent: bool | None = None
        self._in_seconds = False
        self._labelled: Stored | None = None
        self._has_unlabelled = False

    def __call__(self, cells: RawColumn) -> np.ndarray:
        """Return the cells as finite floats, or NaN where a missing one is allowed."""
        values, done = np.empty(len(cells)), 0
        for piece in cells.pieces():
            values[done : done + len(piece)] = self._piece(piece)
            done += len(piece)
        bad = np.isinf(values) if self._allow_missing else ~np.isfinite(values)
        if bad.any():
            raise cells.error(int(bad.argmax()), "is not a finite number, and each row needs one.")
        if self._labelled and self._has_unlabelled:
            caution(
                f"In column {quoted(cells.column)}, {quoted(self._labelled)} was read as its code, "
                f"{self._labelled.number:g}. If it stands for a missing value, recode it or leave "
                "its rows out with --where."
            )
        return as_logs(cells, values) if cells.in_logs else values

    def _piece(self, cells: RawColumn) -> np.ndarray:
        if cells.is_numeric:
            return cells.data.astype(float)
        if not cells.is_arrow:
            return self._texts(cells)
        if self._in_percent is False:
            with suppress(pa.ArrowInvalid):
                return self._in_bulk(in_one_piece(cells.data))
        firsts, _, codes = cells.coded()
        return self._texts(firsts)[codes]

    def _in_bulk(self, texts: Any) -> np.ndarray:
        """Read cells that can settle nothing more about their column, or raise ``ArrowInvalid``."""
        ends, characters = text_buffers(texts)
        if characters.translate(None, _PLAIN[self._mark]) or not np.diff(ends).all():
            texts = pc.if_else(pc.is_in(texts, _USUAL_GAPS), None, texts)
            if text_buffers(texts.drop_null())[1].translate(None, _PLAIN[self._mark]):
                raise pa.ArrowInvalid
        if self._mark == ",":
            texts = pc.replace_substring(texts, ",", ".")
        return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)

    def _texts(self, cells: RawColumn) -> np.ndarray:
        texts = cells.texts()
        values = np.empty(len(texts))
        known: dict[str, float] = {}
        for row, text in enumerate(texts):
            if type(text) is Stored:
                values[row] = text.number
                # Among plain amounts, a code with a label is often one like 99 for "refused".
                if text[-1:].isdigit():
                    self._has_unlabelled = True
                elif self._labelled is None and math.isfinite(text.number):
                    self._labelled = text
                continue
            is_plain = "_" not in text if self._mark == "." else text.isdecimal()
            if is_plain and self._in_percent is False:
                # Python's own float reads all ordinary cells, and many times faster.
                try:
                    values[row] = float(text)
                    continue
                except ValueError:
                    pass
            if text not in known:
                known[text] = self._one(cells, row, text)
            values[row] = known[text]
        return values

    @cached_property
    def _is_yes_or_no(self) -> bool:
        return is_yes_or_no(self._look_ahead())

    def _readings(self, text: str) -> Readings:
        found = readings(text)
        if not (self._whole and found.is_ambiguous) or self._mark:
            return found
        return found._replace(values={m: x for m, x in found.values.items() if x.is_integer()})

    def _one(self, cells: RawColumn, row: int, text: str) -> float:
        found = self._readings(text)
        if not found.values:
            if is_missing(text):
                return math.nan
            if key(text) in TRUTH:
                return TRUTH[key(text)]
            if key(text) in SHORT_TRUTH and self._is_yes_or_no:
                return SHORT_TRUTH[key(text)]
            return self._seconds(cells, row, text)
        if self._mark is None:
            if found.is_ambiguous:
                self._settle(cells, row, found)
            elif len(found.values) == 1:
                self._settle_by(cells, row, *found.values)
        if self._mark and self._mark not in found.values:
            word = "point" if self._mark == "." else "comma"
            raise cells.error(row, f"is not a number with a decimal {word}, and {self._reason}.")
        value = found.values[self._mark or "."]
        self._check_unit(cells, row, found.unit, value)
        return value

    def _seconds(self, cells: RawColumn, row: int, text: str) -> float:
        seconds = elapsed_seconds(key(text))
        if seconds is None:
            raise cells.error(row, f"is not a number.{self._advice}")
        if self._in_percent is not None:
            raise cells.error(row, f"is a duration among plain numbers.{self._advice}")
        self._in_seconds = True
        remark(f"unit of {cells.column}", "seconds")
        return seconds

    def _check_unit(self, cells: RawColumn, row: int, unit: str, value: float) -> None:
        if value == 0:
            return
        if self._in_seconds:
            raise cells.error(row, f"is a plain number among durations.{self._advice}")
        if self._in_percent is None:
            self._in_percent = unit == "%"
        if self._in_percent != (unit == "%"):
            raise cells.error(row, "mixes percentages and plain numbers in one column.")
        self._currency = self._currency or unit
        if unit not in ("", self._currency):
            raise cells.error(row, f"is in another currency than the {self._currency} above it.")

    def _settle_by(self, cells: RawColumn, row: int, mark: str) -> None:
        self._mark = mark
        self._reason = f"{cells.line_word} {cells.lines[row]} has {quoted(cells.text(row))}"

    def _settle(self, cells: RawColumn, row: int, found: Readings) -> None:
        """Find the decimal mark for a cell that fits both, from the first cell that fits one."""
        # Comma-separated files nearly always have decimal points, so there 1.234 draws only a
        # caution. No later cell may then turn it into 1234.
        presumed = self._separator == "," and "." in cells.text(row)
        all_alike = True
        for later in (piece for run in self._look_ahead() for piece in run.pieces()):
            for text, at in later.distinct()[0].items():
                other = Readings({}) if type(text) is Stored else self._readings(text)
                if len(other.values) == 1:
                    if presumed and "," in other.values:
                        raise self._ambiguous(cells, row, found)
                    return self._settle_by(later, at, *other.values)
                all_alike &= not other.values or "." in text
        if not (presumed and all_alike):
            raise self._ambiguous(cells, row, found)
        self._settle_by(cells, row, ".")
        caution(
            f"Every number in column {quoted(cells.column)} has three digits after a point, as in "
            f"{quoted(cells.text(row))}, and these were read as decimals. Confirm that with "
            "--decimal point, or use --decimal comma if the points mark thousands."
        )

    @staticmethod
    def _ambiguous(cells: RawColumn, row: int, found: Readings) -> InputError:
        point, comma = (f"{found.values[mark]:.10g}" for mark in ".,")
        return cells.error(
            row,
            f"is ambiguous. Use --decimal point if it is {point}, or --decimal comma if {comma}.",
        )
