"""From a file as it was saved to columns of raw cells, a chunk at a time."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from sklearn_avi.cli.cells.column import RawColumn
from sklearn_avi.cli.files.delimited import read_delimited
from sklearn_avi.cli.files.parquet import ParquetTable
from sklearn_avi.cli.files.selection import Selection, parse_condition
from sklearn_avi.cli.files.source import open_source
from sklearn_avi.cli.files.stata import StataTable
from sklearn_avi.cli.files.table import FileTable
from sklearn_avi.cli.files.workbook import read_workbook
from sklearn_avi.cli.options import Input

__all__ = ["FileTable", "RawColumn", "open_table"]


@contextmanager
def open_table(
    options: Input, columns: Sequence[str], *, labels: Sequence[str] = (), streamed: bool = False
) -> Iterator[FileTable]:
    """Open the table in a file, whose format is told by its content.

    The header is the row that names ``columns``. These and ``labels``, which the user also typed,
    help to tell a code page. A ``streamed`` file is never held whole, so it may be of any size.
    Find all columns before reading any, since ``--drop-missing`` goes by those that were found.
    """
    where = options.where or ()
    conditions = [parse_condition(text) for text in where]
    columns = [*columns, *(name for name, _, _ in conditions)]
    typed = [*labels, *(value for _, _, value in conditions)]
    with ExitStack() as stack:
        source = stack.enter_context(open_source(options.file, streamed=streamed))
        if source.kind == "parquet":
            table: FileTable = ParquetTable(source)
        elif source.kind == "stata":
            table = StataTable(source, options.encoding)
        elif source.kind == "xlsx":
            table = stack.enter_context(read_workbook(source, columns, options.sheet))
        else:
            table = read_delimited(source, columns, typed, options.encoding, options.separator)
        table.selection = Selection(
            drop_missing=options.drop_missing, log=options.log, labels=labels
        )
        table.selection.keep_only(where, table.find, table.scan_all)
        yield table
