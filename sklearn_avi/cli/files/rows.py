"""The table among the rows of a text file or a sheet, with its titles, blank rows and totals."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from sklearn_avi.cli.cells.text import is_total, name_key, tidy
from sklearn_avi.cli.files.clean import read_clean
from sklearn_avi.cli.files.table import FileTable, Run, Runs, check_width
from sklearn_avi.cli.messages import InputError, caution, quoted

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""
Shortcut = Callable[[int, str], Run | None]
"""Is offered a block of text and its first line's number, and may read it in one go."""

_FOOTNOTE = re.compile(r"[#*(]|\D+:\s|\D\S*\s+\S+\s+\S+\s+\S")
_UNIT = re.compile(r"\W*|[(\[]\D*[)\]]|usd|eur|gbp|kg|km|cm|ms|years|days", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_MAX_FOOTER_ROWS = 20


def header_score(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, int]:
    """Rank a row as the header: by the wanted names in it, then by how many cells are filled."""
    filled = [cell for cell in cells if cell.strip()]
    # Respelling every cell of a wide table would be slow, and few could be a wanted name.
    longest = 2 * max(map(len, wanted)) + 50
    names = {
        name_key(cell)
        for cell in filled
        if len(cell) < longest and (cell.strip("0123456789.,- ") or cell.strip() in wanted)
    }
    return len(names & set(map(name_key, wanted))), len(filled)


def best_header(name: str, rows: Iterable[Row], wanted: Sequence[str]) -> Row:
    """Return the first row with all the wanted names, or else the first that comes closest."""
    best: Row = (0, [])
    best_score = (-1, 0)
    seen = []
    for row in rows:
        check_width(name, len(row[1]))
        score = header_score(row[1], wanted)
        seen.append((row, score[1]))
        if score > best_score:
            best, best_score = row, score
        # A single name may also stand in a title.
        if score[0] == len(set(map(name_key, wanted))) > 1:
            break
    if best_score[0]:
        return best
    # No name fits. A header may have fewer cells than its data, as over a saved index.
    most, is_data = best_score[1], any(_NUMBER.fullmatch(cell) for cell in best[1])
    above = [
        ((line, cells), n)
        for (line, cells), n in seen
        if line < best[0] and n
        if (is_data and n > most / 2) or (n + 1 == most == len(cells) and not cells[0])
    ]
    names = [item for item in above if not any(map(_NUMBER.fullmatch, item[0][1]))] or above
    return max(names, key=lambda item: item[1])[0] if names else best


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell.strip(" \t\xa0\0\x1a")]


class RowTable(FileTable):
    """A table read row by row. ``rows_after(line, shortcut)`` yields what is below a line."""

    def __init__(
        self,
        name: str,
        rows_after: Callable[[int, Shortcut], Iterator[Any]],
        header: Row,
        separator: str | None = None,
    ) -> None:
        super().__init__(name, header[1])
        if not any(self.columns):
            raise InputError(f"There is no table in {name}: its first lines are blank.")
        self.separator = separator
        self.line_word = "line" if separator else "row"
        self._rows_after = rows_after
        self._header_line, self._header = header
        self._named_width = max(i for i, column in enumerate(self.columns) if column) + 1

    def _read(self, positions: Sequence[int], size: int) -> Runs:
        items = self._without_units(self._data_rows(positions))
        for is_row, rows in groupby(items, lambda item: type(item[0]) is int):
            while is_row:
                lines, cells = [], []
                for line, row in islice(rows, size):
                    lines.append(line)
                    cells += [row[position] for position in positions]
                if not lines:
                    break
                grid = np.array(cells, dtype=object).reshape(len(lines), len(positions))
                yield np.array(lines), list(grid.T)
            yield from rows

    def _without_units(self, rows: Iterator[Any]) -> Iterator[Any]:
        for line, row in islice(rows, 1):
            if not all(_UNIT.fullmatch(cell.strip()) for cell in row):
                return chain([(line, row)], rows)
            caution(f"Left out {self.line_word} {line} as the columns' units of measure.")
        return rows

    def _data_rows(self, positions: Sequence[int]) -> Iterator[Any]:
        """Yield single rows, and runs of the columns at these positions where the text is clean."""
        width = len(self._header)
        footer: list[Row] = []
        first: list[str] = []
        numbered = warned = False
        has_data = False

        def shortcut(line: int, block: str) -> Run | None:
            if not (self.separator and has_data and len(first) == width) or footer:
                return None
            columns = read_clean(block, self.separator, self._header, positions)
            if columns is None or self._may_end_in_footer(block):
                return None
            return line + np.arange(len(columns[0])), columns

        for line, row in self._rows_after(self._header_line, shortcut):
            if type(line) is not int:
                yield line, row
                continue
            # Among ids or dates a total stands out, even if none of its cells is empty.
            stands_out = numbered and row and not row[0][-1:].isdigit() and is_total(row[0])
            if stands_out or len(row) != len(first) or "" in row or not row or not row[0].strip():
                filled = _filled(row)
                if not filled or (len(filled) == 1 and filled[0].startswith("```")):
                    continue
                if len(footer) < _MAX_FOOTER_ROWS and (stands_out or self._is_footer(row, filled)):
                    footer.append((line, (row + [""] * width)[:width]))
                    continue
            if not first:
                first, numbered = row, any(map(str.isdigit, row[0]))
            if len(row) != width or len(first) != width:
                warned = self._check_length(line, row, len(first), warned)
                row = (row + [""] * width)[:width]
            if row == self._header:
                caution(f"The header is repeated in {self.name}; the repeats were left out.")
                continue
            if footer:
                yield from footer
                footer = []
            has_data = True
            yield line, row
        for line, row in footer:
            text = quoted(tidy(" ".join(row)))
            caution(
                f"Left out {self.line_word} {line} as a total or a note below the data: {text}."
            )

    def _may_end_in_footer(self, block: str) -> bool:
        """Rows like totals are data if data follows them, so only the last one matters."""
        block = block.rstrip("\r\n")
        last = block[max(block.rfind("\n"), block.rfind("\r")) + 1 :]
        row = next(csv.reader([last], delimiter=self.separator or ",", skipinitialspace=True))
        return bool(_FOOTNOTE.match(row[0]) and len(_filled(row)) == 1) or is_total(_filled(row)[0])

    def _is_footer(self, row: list[str], filled: list[str]) -> bool:
        if len(filled) == 1:
            return bool(_FOOTNOTE.match(row[0]))
        has_gap = len(filled) < self._named_width
        return has_gap and len(row) <= len(self._header) and is_total(filled[0])

    def _check_length(self, line: int, row: list[str], usual: int, warned: bool) -> bool:
        """Refuse a row whose cells have slipped to the right, and warn once of uneven rows."""
        if self.separator is None:
            return warned
        counts = f"Line {line} has {len(row)} cells where the header has {self._named_width}"
        if len(row) > len(self._header) and "".join(row[self._named_width :]).strip():
            raise InputError(
                f"{counts}. A cell that holds the separator {quoted(self.separator)}, such as a "
                "number or a name, must be in double quotes."
            )
        if warned:
            return True
        if len(row) < self._named_width:
            caution(f"{counts}. Cells missing at the end of a line were taken to be empty.")
        elif len(row) != usual:
            caution(
                f"Line {line} has {len(row)} cells where the first row has {usual}. The extra ones "
                "are empty, but check that no cell was split in two."
            )
        return len(row) < self._named_width or len(row) != usual
