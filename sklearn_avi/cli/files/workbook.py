"""Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from sklearn_avi.cli.cells.text import Stored, as_text, key
from sklearn_avi.cli.files import limits
from sklearn_avi.cli.files.rows import Row, RowTable, best_header, header_score
from sklearn_avi.cli.files.source import Source
from sklearn_avi.cli.messages import InputError, listed, quoted


@contextmanager
def read_workbook(source: Source, wanted: Sequence[str], sheet: str | None) -> Iterator[RowTable]:
    """Open the named sheet, or else the one sheet that has the wanted columns."""
    import openpyxl

    # openpyxl warns of styles and extensions that it would lose on saving.
    warnings.filterwarnings("ignore", module="openpyxl")
    with source.open() as stream:
        with source.reading("xlsx"):
            _check_archive(source)
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = [s for s in book.worksheets if sheet is None or key(s.title) == key(sheet)]
        if not sheets:
            raise InputError(
                f"--sheet: {source.name} has no sheet {quoted(sheet)}. "
                f"Its sheets are {listed(book.sheetnames)}."
            )
        top = limits.LINES_ABOVE_HEADER + 1
        headers = {
            s: best_header(source.name, islice(_rows(source, s, 0), top), wanted) for s in sheets
        }
        scores = {s: header_score(header[1], wanted) for s, header in headers.items()}
        best = max(sheets, key=scores.__getitem__)
        fitting = [s.title for s in sheets if scores[s][0] == scores[best][0] > 0]
        if len(fitting) > 1:
            raise InputError(
                f"The sheets {listed(fitting)} of {source.name} all have these columns. "
                "Choose one with --sheet."
            )
        yield RowTable(source.name, partial(_rows, source, best), headers[best])


def _check_archive(source: Source) -> None:
    with zipfile.ZipFile(source.path) as archive:
        members = archive.infolist()
    source.check_unpacked(sum(m.file_size for m in members), source.path.stat().st_size)
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError(
            f"{source.name} is a zip archive, but no xlsx workbook. Unpack it, or save the table "
            "as CSV or xlsx."
        )


def _rows(source: Source, sheet: Any, after: int) -> Iterator[Row]:
    # Some programs record too small a size, which would cut the table short.
    sheet.reset_dimensions()
    with source.reading("xlsx"):
        for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            if line > after:
                yield line, [_cell(value) for value in row]


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(as_text(value), value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return as_text(value)
