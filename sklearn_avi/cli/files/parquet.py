"""Parquet: one file, or a folder of them as Spark and Dask write it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow.parquet import ParquetFile

from sklearn_avi.cli.files.arrow_types import as_cells, in_seconds, is_nested
from sklearn_avi.cli.files.source import Source
from sklearn_avi.cli.files.table import FileTable, Runs
from sklearn_avi.cli.messages import InputError, caution, quoted, remark
from sklearn_avi.cli.output.paths import protect

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
# These formats keep files whose rows have since been deleted or replaced.
_TABLE_LOGS = ("_delta_log", ".hoodie", "metadata/*.metadata.json")


class _Part:
    """One file. Some of its columns are not stored: a range index, and those named by folders."""

    def __init__(self, path: Path, root: Path) -> None:
        self.path = path
        with self.open() as file:
            self.n_rows, schema = file.metadata.num_rows, file.schema_arrow
            stored = [file.schema.column(i) for i in range(len(file.schema))]
        self.types = dict(zip(schema.names, schema.types, strict=True))
        self.fields = list(schema.names)
        self.kinds = {x.path: "interval" for x in stored if x.converted_type == "INTERVAL"}
        self.index: set[str] = set()
        self.ranges: dict[str, range] = {}
        # Programs that rewrite a file may keep metadata that no longer fits it.
        with suppress(ValueError, KeyError, TypeError):
            self._read_pandas_metadata(schema.pandas_metadata or {})
        folders = (x.partition("=") for x in path.relative_to(root).parts[:-1])
        self.constants = {
            unquote(name): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "")
            for name, is_pair, value in folders
            if is_pair
        }

    def _read_pandas_metadata(self, metadata: dict[str, Any]) -> None:
        kinds = {x.get("field_name", x["name"]): x["numpy_type"] for x in metadata["columns"]}
        self.kinds |= {field: kind for field, kind in kinds.items() if kind.startswith("period[")}
        for index in metadata["index_columns"]:
            if isinstance(index, str):
                self.index.add(index)
            elif index["name"] is not None and (name := str(index["name"])) not in self.types:
                numbers = range(index["start"], index["stop"], index["step"])
                if len(numbers) == self.n_rows:
                    self.ranges[name] = numbers
                    self.index.add(name)

    def open(self) -> ParquetFile:
        # Buffered reading keeps a large row group from being loaded whole.
        return ParquetFile(
            self.path, buffer_size=2**16, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )

    def cells(self, field: str, batch: Any, start: int) -> Any:
        """Return a column of a batch that begins at row ``start`` of this file."""
        if field in self.types:
            return as_cells(batch[field], self.kinds.get(field, ""))
        if field in self.ranges:
            return np.array(self.ranges[field][start : start + len(batch)])
        return pa.repeat(self.constants.get(field, ""), len(batch))


class ParquetTable(FileTable):
    """The rows of all parts, in the order of their names, read a batch at a time."""

    def __init__(self, source: Source) -> None:
        self._source = source
        paths = _paths(source) if source.path.is_dir() else [source.path]
        self._parts = []
        for path in paths:
            protect(path)
            with source.reading("Parquet" + f", at {quoted(path.name)}" * (path != source.path)):
                self._parts.append(_Part(path, source.path))
        first = self._parts[0]
        more = (x for part in self._parts for x in (*part.fields, *part.ranges, *part.constants))
        self._fields = [*first.fields, *(x for x in dict.fromkeys(more) if x not in first.types)]
        super().__init__(source.name, self._fields)
        for position, field in enumerate(self._fields):
            is_unnamed = _UNNAMED_INDEX.fullmatch(field)
            if is_unnamed and not self.has("index"):
                self.columns[position] = "index"
            if is_unnamed or field in first.index:
                self.index_columns.add(position)
        if source.path.is_dir():
            remark("parts", f"{len(paths):,} Parquet files, in the order of their names")

    def find(self, name: str, flag: str) -> int:
        is_stored_name = name in self._fields and not self.has(name)
        name = self.columns[self._fields.index(name)] if is_stored_name else name
        position = super().find(name, flag)
        field, part = self._fields[position], self._parts[0]
        if field in part.types and is_nested(part.types[field]):
            raise InputError(
                f"{flag}: column {quoted(name)} holds lists or records, where each row needs one "
                "value. Save the part that you need as a column of its own."
            )
        if field in part.types and in_seconds(part.types[field], part.kinds.get(field, "")):
            remark(f"unit of {self.columns[position]}", "seconds")
        return position

    def _read(self, positions: Sequence[int], size: int) -> Runs:
        self._source.check_unpacked(8 * sum(x.n_rows for x in self._parts) * len(positions))
        fields = [self._fields[position] for position in positions]
        done = 0
        for part in self._parts:
            stored = [field for field in dict.fromkeys(fields) if field in part.types]
            before = done
            with self._source.reading("Parquet"), part.open() as file:
                for batch in file.iter_batches(size, columns=stored, use_threads=False):
                    columns = [part.cells(field, batch, done - before) for field in fields]
                    yield done + 1 + np.arange(len(batch)), columns
                    done += len(batch)


def _files(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Follow links too. A name that begins with a point or an underscore is a writer's own."""
    seen.add(folder.resolve())
    for path in sorted(folder.iterdir()):
        is_partition = path.is_dir() and "=" in path.name
        if path.name[0] == "." or (path.name[0] == "_" and not is_partition):
            continue
        if not path.exists():
            raise InputError(f"{quoted(path.name)} is a link to something that is not there.")
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in seen:
            yield from _files(path, seen)


def _paths(source: Source) -> list[Path]:
    """Find a folder's parts."""
    root = source.path
    if any(any(root.glob(pattern)) for pattern in _TABLE_LOGS):
        raise InputError(
            f"{source.name} is a Delta, Iceberg or Hudi table, whose files may hold rows that were "
            "deleted. Export it as plain Parquet first."
        )
    paths: list[Path] = []
    others: list[Path] = []
    for path in _files(root, set()):
        with path.open("rb") as stream:
            is_part = path.suffix == ".parquet" or stream.read(4) == b"PAR1"
        (paths if is_part else others).append(path)
    if not paths:
        raise InputError(f"{source.name} is a folder with no Parquet files. Name a file in it.")
    if others:
        caution(f"Left out what is not Parquet in {source.name}, as {quoted(min(others).name)}.")

    def in_order(path: Path) -> list[Any]:
        """Part 2 comes before part 10."""
        pieces = re.split(r"([0-9]+)", path.relative_to(root).as_posix())
        return [int(x) if i % 2 else x for i, x in enumerate(pieces)]

    return sorted(paths, key=lambda path: (in_order(path), path))
