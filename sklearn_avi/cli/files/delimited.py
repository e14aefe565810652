"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any, Self

from sklearn_avi.cli.files import limits
from sklearn_avi.cli.files.encoding import check_encoding, detect_encoding
from sklearn_avi.cli.files.rows import Row, RowTable, Shortcut, best_header, header_score
from sklearn_avi.cli.files.source import Source
from sklearn_avi.cli.files.table import Run
from sklearn_avi.cli.messages import InputError, caution, quoted

_SEPARATORS = ",;\t|"
_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# Characters. The first block is small, since the top of a table needs to be read row by row.
FIRST_BLOCK, BLOCK = 2**12, 2**20
_UNDECODED = re.compile("[\udc80-\udcff]+")


def read_delimited(
    source: Source,
    wanted: Sequence[str],
    labels: Sequence[str],
    encoding: str | None,
    separator: str | None,
) -> RowTable:
    """Find the encoding, the separator and the header, unless they are given."""
    csv.field_size_limit(limits.LINE_LENGTH)
    encoding = check_encoding(encoding) if encoding else detect_encoding(source, [*wanted, *labels])
    with _Text(source, encoding) as text:
        top = list(islice(text.lines(), limits.LINES_ABOVE_HEADER + 1))
    if separator is not None:
        separator = _SEPARATOR_NAMES.get(separator, separator)
        if len(separator) != 1 or separator in '"\r\n':
            raise InputError(
                f"--separator must be one character, tab or space; got {quoted(separator)}."
            )
    elif top and (declared := re.match(r'"?sep=([^"\r\n])', top[0], re.IGNORECASE)):
        separator = declared[1]
    headers = {
        candidate: best_header(source.name, _header_candidates(top, candidate), wanted)
        for candidate in separator or _SEPARATORS
    }
    separator = max(headers, key=lambda candidate: _fit(headers[candidate][1], wanted))
    rows_after = partial(_rows, source, encoding, separator)
    return RowTable(source.name, rows_after, headers[separator], separator)


def _fit(header: list[str], wanted: Sequence[str]) -> tuple[int, int, int]:
    """Where no name fits, words tell a header from a row that is cut at its decimal commas."""
    n_names, n_filled = header_score(header, wanted)
    return n_names, 0 if n_names else sum(any(map(str.isalpha, x)) for x in header), n_filled


def _header_candidates(top: list[str], separator: str) -> Iterator[Row]:
    # Each line gets a fresh start, so that a stray quote in a title cannot swallow the header.
    for start in range(len(top)):
        reader = csv.reader(top[start : start + 10], delimiter=separator, skipinitialspace=True)
        with suppress(csv.Error):
            cells = next(reader)
            yield start + reader.line_num, cells


class _Text:
    """A file's text in lines or in blocks of them. Line ends are kept, as a cell may hold them."""

    def __init__(self, source: Source, encoding: str) -> None:
        self._source, self._encoding = source, encoding
        self._stream = io.TextIOWrapper(source.open(), encoding, "surrogateescape", newline="")
        self._is_mended = False
        self.n_lines = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        self._stream.close()
        if isinstance(error, UnicodeError):
            raise InputError(
                f"{self._source.name} is not valid {self._encoding} after line {self.n_lines}. It "
                "may be cut short; otherwise give the right --encoding."
            ) from error

    def block(self, size: int) -> str:
        """Read on by about ``size`` characters, to the end of a line."""
        return self._stream.read(size) + self._stream.readline(limits.LINE_LENGTH + 1)

    def lines(self, block: Sequence[str] = ()) -> Iterator[str]:
        """Count and check the lines of a block, and then those after it."""
        for line in chain(block, iter(partial(self.block, 0), "")):
            self.n_lines += 1
            if len(line) > limits.LINE_LENGTH:
                raise self._source.line_too_long(self.n_lines)
            if not line.isascii():
                line, strays = _UNDECODED.subn(_as_western, line.lstrip("\ufeff"))
                if strays and not self._is_mended:
                    self._is_mended = True
                    caution(
                        f"Line {self.n_lines} is the first with bytes that are not "
                        f"{self._encoding}; they were read as cp1252. If names look wrong, give "
                        "the right --encoding."
                    )
            yield line


def _as_western(match: re.Match[str]) -> str:
    return match[0].encode("ascii", "surrogateescape").decode("cp1252", "backslashreplace")


def _rows(
    source: Source, encoding: str, separator: str, after: int, shortcut: Shortcut
) -> Iterator[Row | Run]:
    with _Text(source, encoding) as text:
        list(islice(text.lines(), after))
        size = FIRST_BLOCK
        while block := text.block(size):
            size = min(8 * size, BLOCK)
            if run := shortcut(text.n_lines + 1, block):
                text.n_lines += len(run[0])
                yield run
            else:
                yield from _row_by_row(text, io.StringIO(block, newline="").readlines(), separator)


def _row_by_row(text: _Text, block: list[str], separator: str) -> Iterator[Row]:
    """Read a block's rows, of which the last may go on past its end."""
    start, last = text.n_lines + 1, text.n_lines + len(block)
    mark = re.escape(separator)
    cell = rf'((?:^|(?<={mark})) *"(?:[^"]|"")*+(?:"|\Z))'
    # Spaces after a quoted cell go, or at the end of a line if spaces separate. Those in one stay.
    padding = re.compile(
        rf"{cell}| +(?=[\r\n]|$)" if separator == " " else rf"{cell}(?: +(?={mark}|[\r\n]|$))?"
    )

    def unpadded(line: str) -> str:
        if separator != " " and '" ' not in line:
            return line
        in_quotes = text.n_lines > start
        return padding.sub(r"\1", '"' * in_quotes + line)[in_quotes:]

    # Without strict, a stray quote would silently swallow the rows after it.
    lines = map(unpadded, text.lines(block))
    try:
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True):
            yield start, row
            start = text.n_lines + 1
            if start > last:
                return
    except csv.Error as error:
        raise InputError(
            f"Line {start} has a double quote that is not closed at the end of its cell. "
            'Inside a quoted cell, write a quote twice: "a ""b"" c".'
        ) from error
