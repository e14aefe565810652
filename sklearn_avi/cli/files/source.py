"""The bytes of a file, a pipe or a gzip archive, to be read as often as needed."""

import gzip
import io
import re
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from sklearn_avi.cli.files import limits
from sklearn_avi.cli.messages import InputError, quoted
from sklearn_avi.cli.output.paths import protect

# More than the longest line, at four bytes a character.
_BLOCK = 5 * limits.LINE_LENGTH
_KINDS = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "xlsx": rb"PK\x03\x04",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
}
_UNSUPPORTED = {
    "an .xls or password-protected workbook": rb"\xd0\xcf\x11\xe0",
    "a PDF document": rb"%PDF-",
    "an SPSS file": rb"\$FL[23]",
    "an Arrow file": rb"ARROW1",
    "an archive other than gzip": rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|\x1f\x8b",
    "a web page or XML": rb"(?i)\s*<(!doctype|html|\?xml)",
    "JSON": rb'\s*(\[\s*)?\{\s*"',
}


@dataclass(frozen=True)
class Source:
    """A file or a folder on disk that holds the user's table."""

    name: str
    path: Path
    streamed: bool
    packed: bool = False
    kind: str = "text"

    def open(self) -> IO[bytes]:
        """Start reading the unpacked bytes from the top."""
        return io.BufferedReader(_Unpacking(self), 2**18) if self.packed else self.path.open("rb")

    def start(self, size: int) -> bytes:
        """Return the first unpacked bytes."""
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def reading(self, kind: str) -> Iterator[None]:
        """Blame the file for whatever a format's own reader raises, which may be of any class."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be read as {kind}; it may be damaged or cut short: {error}"
            ) from error

    def line_too_long(self, line: int) -> InputError:
        """Refuse a line that is past the limit."""
        limit = f"the limit of {limits.LINE_LENGTH:,} characters"
        return InputError(f"Line {line} of {self.name} is longer than {limit}.")

    def check_unpacked(self, size: int, packed_size: int | None = None) -> None:
        """Refuse a file that unpacks to more than the limits allow."""
        if packed_size and size > max(limits.PACKING_ALLOWANCE, limits.PACKING_RATIO * packed_size):
            raise InputError(
                f"{self.name} unpacks to over {limits.PACKING_RATIO} times its size, which is the "
                "limit. If it is a real table, unpack it or save it as CSV first."
            )
        if size > limits.UNPACKED_SIZE and not self.streamed:
            raise InputError(
                f"{self.name} unpacks to over {limits.UNPACKED_SIZE / 2**30:g} GiB, which is the "
                "limit for a file held whole. With --max-train-size a stream is read in chunks."
            )


class _Unpacking(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source = source
        self._packed = source.path.open("rb")
        self._unpacked = gzip.GzipFile(fileobj=self._packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._unpacked.readinto(buffer)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{self._source.name} is a damaged gzip file: {error}.") from error
        self._source.check_unpacked(self._unpacked.tell(), self._packed.tell())
        return count

    def close(self) -> None:
        self._unpacked.close()
        self._packed.close()
        super().close()


@contextmanager
def open_source(file: str, *, streamed: bool) -> Iterator[Source]:
    """Find out what ``file`` holds. ``-`` is standard input."""
    name = "standard input" if file == "-" else quoted(Path(file).name or file)
    source = Source(name, Path(file), streamed)
    protect(None if file == "-" else source.path)
    if file not in ("", "-") and source.path.is_dir():
        yield replace(source, kind="parquet")
        return
    with ExitStack() as stack:
        try:
            if file == "-":
                source = _saved(source, sys.stdin.buffer, stack)
            else:
                with source.open() as stream:
                    source = source if source.path.is_file() else _saved(source, stream, stack)
        except OSError as error:
            raise InputError(f"Cannot read {file}: {error.strerror}.") from error
        source = replace(source, packed=source.start(2) == b"\x1f\x8b")
        source = replace(source, kind=_kind(source))
        if source.packed and source.kind != "text":
            # The readers of these formats jump about in the file.
            with source.open() as unpacked:
                source = _saved(source, unpacked, stack)
        yield source


def _saved(source: Source, stream: IO[bytes], stack: ExitStack) -> Source:
    """Copy bytes that cannot be read twice to a temporary file."""
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "table"
    with copy.open("wb") as target:
        while block := stream.read(_BLOCK):
            is_first = not target.tell()
            target.write(block)
            source.check_unpacked(target.tell())
            is_text = is_first and not any(re.match(mark, block) for mark in _KINDS.values())
            if is_text and len(block) == _BLOCK and not re.search(rb"[\r\n]", block):
                raise source.line_too_long(1)
    return replace(source, path=copy, packed=False)


def _kind(source: Source) -> str:
    start = source.start(256)
    if not start:
        raise InputError(f"There is nothing in {source.name}: it is empty.")
    for what, signature in _UNSUPPORTED.items():
        if re.match(signature, start):
            raise InputError(
                f"{source.name} is {what}. Save the table as CSV, TSV, xlsx, Parquet or Stata."
            )
    return next((kind for kind, mark in _KINDS.items() if re.match(mark, start)), "text")
