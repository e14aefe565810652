"""What every format is read into."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sklearn_avi.cli.cells.column import RawColumn, joined
from sklearn_avi.cli.cells.text import name_key, tidy
from sklearn_avi.cli.files import limits
from sklearn_avi.cli.files.selection import Chunk, Selection
from sklearn_avi.cli.messages import InputError, listed, quoted, suggestion
from sklearn_avi.cli.progress import progress

CHUNK_CELLS = 500_000
CHUNK_ROWS = 50_000

Run = tuple[np.ndarray, list[Any]]
"""Some rows, as their line numbers and the ``data`` of some columns."""
Runs = Iterator[Run]


class FileTable(ABC):
    """Named columns that can be read from the top any number of times.

    ``selection`` leaves rows out of every reading. ``index_columns`` are the positions that hold a
    saved index of the rows, which is no data unless a flag names it.
    """

    line_word = "row"
    separator: str | None = None

    def __init__(self, name: str, columns: Sequence[str]) -> None:
        check_width(name, len(columns))
        self.name = name
        self.columns = [tidy(column) for column in columns]
        self.selection = Selection()
        self.index_columns = {i for i, x in enumerate(self.columns) if x.startswith("Unnamed: ")}

    @abstractmethod
    def _read(self, positions: Sequence[int], size: int) -> Runs:
        """Yield the columns at these positions, about ``size`` rows at a time."""

    def has(self, name: str) -> bool:
        """Whether a column goes by this name, give or take letter case and spacing."""
        return name_key(name) in map(name_key, self.columns)

    def find(self, name: str, flag: str) -> int:
        """Return the position of the column that a flag names, and note the part that it plays."""
        for spelling in (tidy, name_key):
            found = [i for i, other in enumerate(self.columns) if spelling(other) == spelling(name)]
            if len(found) == 1:
                self.selection.note_role(found[0], flag)
                return found[0]
            if found:
                raise InputError(
                    f"{flag} {quoted(name)} fits columns {found[0] + 1} and {found[1] + 1} of "
                    f"{self.name}. Rename one of them."
                )
        raise InputError(
            f"{flag}: {self.name} has no column {quoted(name)}.{suggestion(name, self.columns)} "
            f"Its columns are {listed(filter(None, self.columns), 20)}."
        )

    def chunks(self, positions: Sequence[int]) -> Iterator[list[RawColumn]]:
        """Yield the columns at these positions, in runs of rows that fit in memory."""
        size = min(CHUNK_ROWS, max(CHUNK_CELLS // len(positions), 1))
        with progress() as bar:
            for chunk in _regrouped(self._selected(positions, size), size):
                yield chunk
                bar.update(len(chunk[0]))

    def scan(self, position: int) -> Iterator[RawColumn]:
        """Look ahead through one column, for a caller that will probably stop early."""
        size = min(CHUNK_ROWS, 1000)
        return (cells for (cells,) in _regrouped(self._selected([position], size), size))

    def scan_all(self, position: int) -> Iterator[RawColumn]:
        """Look ahead through one column, with the rows that the selection leaves out."""
        return (chunk[position] for chunk in self._raw([position], CHUNK_ROWS))

    def whole(self, positions: Sequence[int]) -> list[RawColumn]:
        """Return the columns at these positions with all their rows."""
        return _stacked(list(self.chunks(positions)))

    def _selected(self, positions: Sequence[int], size: int) -> Iterator[list[RawColumn]]:
        needed = list(dict.fromkeys([*positions, *self.selection.positions()]))
        for chunk in self.selection.apply(self._raw(needed, size)):
            yield [chunk[position] for position in positions]

    def _raw(self, positions: list[int], size: int) -> Iterator[Chunk]:
        empty = True
        for lines, columns in self._read(positions, size):
            empty = False
            yield {
                at: RawColumn(
                    self.columns[at], data, lines, self.line_word, **self.selection.marks(at)
                )
                for at, data in zip(positions, columns, strict=True)
            }
        if empty:
            raise InputError(f"{self.name} has column names, but no rows of data.")


def _stacked(chunks: Sequence[list[RawColumn]]) -> list[RawColumn]:
    if len(chunks) == 1:
        return chunks[0]
    lines = np.concatenate([chunk[0].lines for chunk in chunks])
    return [joined(parts, lines) for parts in zip(*chunks, strict=True)]


def _regrouped(runs: Iterable[list[RawColumn]], size: int) -> Iterator[list[RawColumn]]:
    """Cut runs to one size, so that nothing depends on how the file was stored."""
    held: list[list[RawColumn]] = []
    room = size
    for run in runs:
        while len(run[0]) >= room:
            yield _stacked([*held, [cells[:room] for cells in run]])
            held, run, room = [], [cells[room:] for cells in run], size
        if len(run[0]):
            held.append(run)
            room -= len(run[0])
    if held:
        yield _stacked(held)


def check_width(name: str, width: int) -> None:
    """Refuse a table with too many columns."""
    if width > limits.COLUMNS:
        raise InputError(f"{name} has {width:,} columns, and the limit is {limits.COLUMNS:,}.")
