"""Errors and cautions for the person at the terminal."""

import difflib
import re
import warnings
from collections.abc import Iterable
from contextlib import suppress
from contextvars import ContextVar
from itertools import islice

# Control characters, the marks that reverse the direction of text, and undecoded bytes.
_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")

REMARKS: ContextVar[dict[str, str]] = ContextVar("remarks")


class InputError(Exception):
    """The file or the flags are at fault. The message says where, and what mends it."""


class InputWarning(UserWarning):
    """The file was read in a way that its owner should know about."""


def caution(message: str) -> None:
    """Say something on standard error, in the JSON and in the report."""
    warnings.warn(InputWarning(message), stacklevel=2)


def remark(name: str, text: str) -> None:
    """Add a line on how the file was read to the data of whichever result comes of it."""
    REMARKS.get({})[name] = text


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey rather than show."""
    if text.isprintable():
        return text
    # Under an ASCII locale, what the user typed arrives as undecoded bytes.
    with suppress(UnicodeError):
        text = text.encode("utf-8", "surrogateescape").decode()
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def quoted(value: object) -> str:
    """Quote a piece of the user's text, on one line and of bounded length."""
    text = str(value)
    text = text if len(text) <= 60 else f"{text[:57]}..."
    return "'" + printable(text).replace("\n", r"\n") + "'"


def listed(values: Iterable[object], limit: int = 12) -> str:
    """Quote the first few values."""
    head = list(islice(values, limit + 1))
    return ", ".join([*map(quoted, head[:limit]), *["..."] * (len(head) > limit)])


def suggestion(name: str, known: Iterable[str]) -> str:
    """Offer the known name nearest to a mistyped one, if any is near."""
    by_lower_case = {other.casefold(): other for other in known}
    near = difflib.get_close_matches(name.casefold(), by_lower_case, n=1)
    return f" Did you mean {quoted(by_lower_case[near[0]])}?" if near else ""
