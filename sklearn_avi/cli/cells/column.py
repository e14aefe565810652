"""A column's cells as the file has them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sklearn_avi.cli.cells.text import SHORT_TRUTH, TRUTH, Stored, as_text, is_missing, key
from sklearn_avi.cli.messages import InputError, quoted

_PIECE = 50_000


@dataclass(frozen=True)
class RawColumn:
    """A run of one column's cells: text, or numbers where the format stores them as such.

    ``data`` is a NumPy array, or Arrow text without nulls, which can be read in bulk. Cells
    gathered from many columns have each one's name in ``origins``. Line 0 is the header.
    ``in_logs`` marks an outcome under ``--log``, and ``droppable`` a column whose gaps
    ``--drop-missing`` would mend.
    """

    column: str
    data: Any
    lines: np.ndarray
    line_word: str = "line"
    origins: np.ndarray | None = None
    in_logs: bool = False
    droppable: bool = False

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, rows: np.ndarray | slice) -> "RawColumn":
        if self.is_arrow and not isinstance(rows, slice):
            data = self.data.filter(rows) if rows.dtype == bool else self.data.take(rows)
        else:
            data = self.data[rows]
        origins = None if self.origins is None else self.origins[rows]
        return replace(self, data=data, lines=self.lines[rows], origins=origins)

    @property
    def is_arrow(self) -> bool:
        """Whether the cells are Arrow text."""
        return not isinstance(self.data, np.ndarray)

    @property
    def is_numeric(self) -> bool:
        """Whether the file stores all these cells as numbers."""
        return not self.is_arrow and self.data.dtype != object

    @cached_property
    def values(self) -> np.ndarray:
        """The cells as numbers, or as Python strings."""
        return self.data.to_numpy(zero_copy_only=False) if self.is_arrow else self.data

    def texts(self) -> list[str]:
        """Return every cell as text, with nothing for an empty one."""
        values = self.values.tolist()
        return [as_text(value) for value in values] if self.is_numeric else values

    def text(self, row: int) -> str:
        """Return one cell as text."""
        return self[row : row + 1].texts()[0]

    def pieces(self) -> Iterator["RawColumn"]:
        """Cut a long column up, so that what is settled at its top speeds up the rest."""
        return (self[start : start + _PIECE] for start in range(0, len(self), _PIECE))

    def coded(self) -> tuple["RawColumn", np.ndarray, np.ndarray]:
        """Return each text's first cell, the rows of these, and each row's place among them."""
        if self.is_arrow:
            codes = in_one_piece(self.data.dictionary_encode()).indices.to_numpy()
        elif self.is_numeric:
            codes = pd.factorize(self.data, use_na_sentinel=False)[0]
        else:
            places: dict[str, int] = {}
            codes = np.array([places.setdefault(text, len(places)) for text in self.texts()], int)
        # Codes are given in order of appearance.
        wanted, top = np.arange(codes.max(initial=-1) + 1, dtype=codes.dtype), codes[:_PIECE]
        highest = np.maximum.accumulate(top if top.max(initial=-1) + 1 == len(wanted) else codes)
        rows = highest.searchsorted(wanted)
        return self[rows], rows, codes

    def distinct(self) -> tuple[dict[str, int], np.ndarray]:
        """Return each different text with its first row, and each row's place in that list."""
        firsts, rows, codes = self.coded()
        return dict(zip(firsts.texts(), rows.tolist(), strict=True)), codes

    def matches(self, test: Callable[[str], bool]) -> np.ndarray:
        """Return which cells pass a test, which sees each different text once."""
        firsts, _, codes = self.coded()
        return np.array([test(text) for text in firsts.texts()], bool)[codes]

    def as_arrow(self) -> Any:
        """Return the cells as Arrow text."""
        if self.is_arrow:
            return self.data
        if self.data.dtype.kind in "iu":
            return pa.array(self.data).cast(pa.string())
        return pa.array(self.texts(), pa.string())

    def error(self, row: int, problem: str) -> InputError:
        """Blame one cell. The ``problem`` continues a sentence that begins with the cell."""
        text = self.text(row).strip()
        column = self.column if self.origins is None else self.origins[row]
        line = f"{self.line_word.capitalize()} {self.lines[row]}" if self.lines[row] else "Header"
        advice = " To leave such rows out, add --drop-missing."
        return InputError(
            f"{line}, column {quoted(column)}: {quoted(text) if text else 'an empty cell'} "
            f"{problem}{advice * (self.droppable and is_missing(text))}"
        )


def joined(parts: Sequence[RawColumn], lines: np.ndarray | None = None) -> RawColumn:
    """Join runs of cells. Columns that have the same ``lines`` may share one array of them."""
    if not any(x.is_arrow for x in parts) and len({x.data.dtype for x in parts}) == 1:
        data = np.concatenate([part.data for part in parts])
    elif any(map(_holds_stored, parts)):
        data = np.array([cell for part in parts for cell in _stored(part)], dtype=object)
    else:
        arrays = [part.as_arrow() for part in parts]
        data = pa.chunked_array([x for array in arrays for x in getattr(array, "chunks", [array])])
    lines = np.concatenate([part.lines for part in parts]) if lines is None else lines
    return replace(parts[0], data=data, lines=lines, origins=None)


def is_yes_or_no(column: Iterable[RawColumn]) -> bool:
    """Whether a column holds a plain yes, true or false, or else only answers to one question."""
    answers: dict[str, float] = {}
    has_others = False
    for text in (key(x) for cells in column for x in cells.distinct()[0] if not is_missing(x)):
        if re.fullmatch(r"[01]([.,]0+)?", text):
            answers[text[0]] = float(text[0])
        elif text in SHORT_TRUTH:
            answers[text] = SHORT_TRUTH[text]
        elif text in TRUTH:
            return True
        else:
            has_others = True
    # If NO and 0 are all that there is, they are two things.
    return not has_others and (len(answers) == 1 or len(set(answers.values())) == 2)


def in_one_piece(array: Any) -> Any:
    """Return an Arrow array that has no chunks, without a copy if it has only one."""
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def text_buffers(texts: Any) -> tuple[np.ndarray, bytes]:
    """Return where each cell of an Arrow string array begins and ends, and the cells' bytes."""
    _, offsets, characters = texts.buffers()
    ends = np.frombuffer(offsets, np.int32, len(texts) + 1, 4 * texts.offset)
    return ends - ends[0], bytes(memoryview(characters or b"")[ends[0] : ends[-1]])


def _holds_stored(cells: RawColumn) -> bool:
    """Whether plain text would lose something: as text, 1.234 may be a thousand and more."""
    if cells.is_numeric:
        return cells.data.dtype.kind == "f"
    return not cells.is_arrow and Stored in set(map(type, cells.data))


def _stored(cells: RawColumn) -> list[str]:
    if not cells.is_numeric:
        return cells.texts()
    return [Stored(as_text(x), x) if x == x else "" for x in cells.data.tolist()]
