"""Output files: checked before the work starts, and written whole or not at all.

Every file is read through ``protect`` and written through ``write_atomically``, so that no flag can
replace a file that the same run has read or written.
"""

import os
import secrets
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from sklearn_avi.cli.messages import InputError, caution

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_NOT_CSV = (".xlsx", ".xls", ".parquet", ".dta", ".gz", ".json", ".zip")


@dataclass
class RunFiles:
    """The files of one run, by identity: those it is to write, and those it has read or written."""

    outputs: dict[object, tuple[str, Path]] = field(default_factory=dict)
    used: set[object] = field(default_factory=set)


FILES: ContextVar[RunFiles] = ContextVar("files")


def _identity(path: Path | None) -> object:
    """What all links to a file and spellings of its path share. ``None`` is standard input."""
    with suppress(OSError, ValueError, AttributeError):
        found = path.stat() if path else os.fstat(sys.stdin.fileno())
        # Some network drives give every file the number 0.
        if found.st_ino:
            return found.st_dev, found.st_ino
    return path and os.path.normcase(os.path.realpath(path))


def check_paths(paths: Mapping[str, Path | None]) -> None:
    """Take note of the outputs, keyed by flag, and refuse those that cannot be written."""
    outputs = FILES.get(RunFiles()).outputs
    for flag, path in paths.items():
        if path is None:
            continue
        if str(path) == "-" or path.is_dir():
            raise InputError(f"{flag} must be the path of a file; got {path}.")
        if not path.parent.is_dir():
            raise InputError(f"{flag} {path}: the folder {path.parent} does not exist.")
        if flag == "--plot" and path.suffix.lower() not in PICTURE_SUFFIXES:
            raise InputError(f"--plot must end in {', '.join(PICTURE_SUFFIXES)}; got {path}.")
        if flag == "--output" and path.suffix.lower() in _NOT_CSV:
            raise InputError(f"--output writes CSV, so name it .csv; got {path}.")
        other, _ = outputs.setdefault(_identity(path), (flag, path))
        if other != flag:
            raise InputError(f"{other} and {flag} both name {path}.")


def protect(source: Path | None) -> None:
    """Keep a file or a folder that is about to be read from being an output too."""
    files, identity = FILES.get(RunFiles()), _identity(source)
    files.used.add(identity)
    for other, (flag, path) in files.outputs.items():
        # Under this suffix, a new file would be a part of the folder's table from then on.
        folders = path.resolve().parents if path.suffix == ".parquet" else ()
        if identity in (other, *map(_identity, folders)):
            raise InputError(f"{flag} {path} is an input file, which is never overwritten.")


def earlier_copy(path: Path, content: bytes) -> dict[Path, bytes]:
    """What ``path`` holds now, under a free name, if new content would replace it."""
    earlier = path.read_bytes() if path.is_file() else b""
    if earlier in (b"", content):
        return {}
    outputs = FILES.get(RunFiles()).outputs
    names = (path.with_stem(f"{path.stem}-earlier-{number}") for number in count(1))
    copy = next(x for x in names if not os.path.lexists(x) and _identity(x) not in outputs)
    caution(f"{path} held something else, which is kept as {copy}. If it is in use, keep to it.")
    return {copy: earlier}


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a reader finds either the old or the new one."""
    used = FILES.get(RunFiles()).used
    if _identity(path) in used:
        raise InputError(f"{path} was read or written by this command, and is not overwritten.")
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device must be written to, not replaced.
            path.write_bytes(content)
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".sklearn-avi-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
            used.add(_identity(target))
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
