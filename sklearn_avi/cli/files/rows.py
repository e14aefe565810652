"""The table among the rows of a text file or a sheet, with its titles, blank rows and totals."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

import numpy as np

from sklearn_avi.cli.cells.text import is_total, name_key, tidy
from sklearn_avi.cli.files import limits
from sklearn_avi.cli.files.table import Table
from sklearn_avi.cli.messages import InputError, caution, quoted

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

_FOOTNOTE = re.compile(r"[#*(]|\D+:\s|\D\S*\s+\S+\s+\S+\s+\S")
_MAX_FOOTER_ROWS = 20


def header_score(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, int]:
    """Rank a row as the header: by the wanted names in it, then by how many cells are filled."""
    names = [name_key(cell) for cell in cells[: limits.COLUMNS + 1] if cell.strip()]
    return len(set(names) & set(map(name_key, wanted))), len(names)


def best_header(rows: Iterable[Row], wanted: Sequence[str]) -> Row:
    """Return the first of the rows that is most like the header."""
    return max(rows, key=lambda row: header_score(row[1], wanted), default=(0, []))


class RowTable(Table):
    """A table read row by row. ``rows_after(line)`` yields the rows below a line."""

    def __init__(
        self,
        name: str,
        rows_after: Callable[[int], Iterator[Row]],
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

    def _read(
        self, positions: Sequence[int], size: int
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        rows = self._data_rows()
        while True:
            lines, cells = [], []
            for line, row in islice(rows, size):
                lines.append(line)
                cells += [row[position] for position in positions]
            if not lines:
                return
            grid = np.array(cells, dtype=object).reshape(len(lines), len(positions))
            yield np.array(lines), list(grid.T)

    def _data_rows(self) -> Iterator[Row]:
        header, width = self._header, len(self._header)
        footer: list[Row] = []
        uneven = False
        for line, row in self._rows_after(self._header_line):
            if len(row) != width or "" in row or not row[0].strip():
                filled = [cell for cell in row if cell.strip(" \t\xa0\0\x1a")]
                if not filled or (len(filled) == 1 and filled[0].startswith("```")):
                    continue
                may_be_footer = len(footer) < _MAX_FOOTER_ROWS and self._is_footer(row, filled)
                if len(row) != width and not may_be_footer:
                    uneven = self._check_length(line, row, uneven)
                row = (row + [""] * width)[:width]
                if may_be_footer:
                    footer.append((line, row))
                    continue
            if row == header:
                caution(f"The header is repeated in {self.name}; the repeats were left out.")
                continue
            if footer:
                yield from footer
                footer = []
            yield line, row
        for line, row in footer:
            text = quoted(tidy(" ".join(row)))
            caution(
                f"Left out {self.line_word} {line} as a total or a note below the data: {text}."
            )

    def _is_footer(self, row: list[str], filled: list[str]) -> bool:
        if len(filled) == 1:
            return bool(_FOOTNOTE.match(row[0]))
        has_gap = len(filled) < self._named_width
        return has_gap and len(row) <= len(self._header) and is_total(filled[0])

    def _check_length(self, line: int, row: list[str], warned: bool) -> bool:
        """Refuse a row whose cells have slipped to the right, and warn once of short ones."""
        if self.separator is None:
            return warned
        counts = f"Line {line} has {len(row)} cells where the header has {self._named_width}"
        if len(row) > len(self._header) and "".join(row[self._named_width :]).strip():
            raise InputError(
                f"{counts}. A cell that holds the separator {quoted(self.separator)}, such as a "
                "number or a name, must be in double quotes."
            )
        if len(row) > len(self._header) and not warned and row[-2].strip() == "":
            caution(f"{counts}. The extra cells are empty; check that no cell was split in two.")
            return True
        if len(row) < self._named_width and not warned:
            caution(f"{counts}. Cells missing at the end of a line were taken to be empty.")
            return True
        return warned
