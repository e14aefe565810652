"""Output files: checked before the work starts, and written whole or not at all."""

import os
import secrets
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path

from sklearn_avi.cli.messages import InputError, caution

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_NOT_CSV = (".xlsx", ".xls", ".parquet", ".dta", ".gz", ".json", ".zip")


def check_paths(paths: Mapping[str, Path | None], input_file: str | None = None) -> None:
    """Refuse paths, keyed by flag, that cannot be written or would overwrite what matters."""
    taken: dict[str, str] = {}
    for flag, path in paths.items():
        if path is None:
            continue
        if input_file is not None and _is_input(path, input_file):
            raise InputError(f"{flag} {path} is the input file, which is never overwritten.")
        if str(path) == "-" or path.is_dir():
            raise InputError(f"{flag} must be the path of a file; got {path}.")
        if not path.parent.is_dir():
            raise InputError(f"{flag} {path}: the folder {path.parent} does not exist.")
        if flag == "--plot" and path.suffix.lower() not in PICTURE_SUFFIXES:
            raise InputError(f"--plot must end in {', '.join(PICTURE_SUFFIXES)}; got {path}.")
        if flag == "--output" and path.suffix.lower() in _NOT_CSV:
            raise InputError(f"--output writes CSV, so name it .csv; got {path}.")
        other = taken.setdefault(os.path.realpath(path), flag)
        if other != flag:
            raise InputError(f"{other} and {flag} both name {path}.")


def _is_input(path: Path, input_file: str) -> bool:
    if path.suffix == ".parquet" and Path(input_file).resolve() in path.resolve().parents:
        return True
    with suppress(OSError, ValueError, AttributeError):
        source = os.fstat(sys.stdin.fileno()) if input_file == "-" else Path(input_file).stat()
        return os.path.samestat(path.stat(), source)
    return False


def earlier_copy(path: Path, content: bytes) -> dict[Path, bytes]:
    """What ``path`` holds now, under a free name, if new content would replace it."""
    earlier = path.read_bytes() if path.is_file() else b""
    if earlier in (b"", content):
        return {}
    names = (path.with_stem(f"{path.stem}-earlier-{number}") for number in count(1))
    copy = next(name for name in names if not name.exists())
    caution(f"{path} held something else, which is kept as {copy}. If it is in use, keep to it.")
    return {copy: earlier}


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file in one step, so that a reader finds either the old or the new one."""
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
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
