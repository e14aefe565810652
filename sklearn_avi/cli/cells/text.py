"""Names and labels, which people spell in many ways."""

import re
import unicodedata
from typing import Any, Self

from sklearn_avi.cli.messages import printable

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f\xad"))
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", ".", "-", "?"})
_TOTAL = re.compile(r"(grand |sub ?)?totals?:?|sum:?|summe|gesamt|average:?")

TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
# These also name Norway, a sex or a grade, so the rest of their column must say what they mean.
SHORT_TRUTH = {"t": 1.0, "no": 0.0, "f": 0.0}


class Stored(str):
    """The text of a cell that the file stores as a number, so that there is nothing to guess."""

    number: float

    def __new__(cls, text: str, number: float) -> Self:
        cell = super().__new__(cls, text)
        cell.number = number
        return cell


def as_text(value: Any) -> str:
    """Spell a stored value as a CSV file would: 1989.0 as ``1989``, and NaN as nothing."""
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return "" if value is None else str(value)


def tidy(text: str) -> str:
    """Return a label as it is shown: on one line, with single spaces and no control characters."""
    return printable(unicodedata.normalize("NFC", " ".join(text.translate(_INVISIBLE).split())))


def key(text: str) -> str:
    """Return what all spellings of one label share."""
    return tidy(text).translate(_FULL_WIDTH).casefold()


def name_key(text: str) -> str:
    """Return what all spellings of a column's name share: ``Signed Up`` is ``signed_up``."""
    return key(text).replace("_", " ").replace("-", " ")


def is_missing(text: str) -> bool:
    """Whether a cell stands for a missing number."""
    return key(text) in _MISSING


def is_missing_name(text: str) -> bool:
    """Whether a cell stands for a missing name. ``NA`` and ``None`` may be real ones."""
    return key(text) in _MISSING - {"na", "none"}


def is_total(text: str) -> bool:
    """Whether a label is one that spreadsheets put on a sum of other rows."""
    return bool(_TOTAL.fullmatch(key(text)))
