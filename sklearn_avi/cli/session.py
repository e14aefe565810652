"""One run of a command: its warnings, its errors and its exit status."""

import gc
import os
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sklearn_avi.cli.messages import REMARKS, InputError, printable
from sklearn_avi.cli.options import Input, Outputs
from sklearn_avi.cli.output.paths import FILES, RunFiles, check_paths
from sklearn_avi.cli.output.result import Result
from sklearn_avi.cli.progress import clock, say
from sklearn_avi.cli.wording import Advice, in_flags

BAD_INPUT, FAILURE = 2, 1


class Session:
    """Runs analyses for the command line that the user typed."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.command = shlex.join(["sklearn-avi", *arguments])
        self.advice: Advice = {}
        self._warnings: dict[str, None] = {}

    def analyse(self, analysis: Callable[[], Result], source: Input | None, to: Outputs) -> None:
        """Check the output paths, run the analysis and show its result."""
        check_paths({f"--{name}": x for name, x in vars(to).items() if isinstance(x, Path)})
        remarks: dict[str, str] = {}
        REMARKS.set(remarks)
        with clock("Working"):
            with _loading_libraries():
                from sklearn_avi.cli.output.deliver import deliver
                from sklearn_avi.cli.output.formats import with_percent_change
            result = analysis()
        result = replace(result, data={**result.data, **remarks})
        if source and source.log:
            if "scale" not in remarks:
                raise InputError("--log does not apply here, since no outcome is read as such.")
            result = replace(result, summary=with_percent_change(result.summary))
        deliver(result, to, self.advice, lambda: list(self._warnings), self.command)

    def run(self, command: Callable[[], Any]) -> int:
        """Call a command and return its exit status. No traceback reaches the user."""
        token = FILES.set(RunFiles())
        try:
            with self._collecting_warnings():
                command()
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        except Exception as error:
            if os.environ.get("SKLEARN_AVI_DEBUG"):
                raise
            status, message = _explain(error, self.advice)
            print(f"Error: {printable(message)}", file=sys.stderr)
            return status
        finally:
            FILES.reset(token)
        return 0

    @contextmanager
    def _collecting_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.simplefilter("default", RuntimeWarning)
            for for_developers in (DeprecationWarning, FutureWarning, ResourceWarning):
                warnings.simplefilter("ignore", for_developers)
            warnings.showwarning = self._show
            yield

    def _show(self, message: Warning | str, *_: Any, **__: Any) -> None:
        text = printable(in_flags(message, self.advice))
        if text not in self._warnings:
            self._warnings[text] = None
            say(f"Warning: {text}")


@contextmanager
def _loading_libraries() -> Iterator[None]:
    """Modules are never garbage, and searching them for some takes a quarter of the start."""
    is_first = gc.isenabled() and "sklearn" not in sys.modules
    if is_first:
        gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
            gc.enable()


def _explain(error: Exception, advice: Advice) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    # The estimators refuse data with ValueError.
    if isinstance(error, ValueError):
        return BAD_INPUT, in_flags(error, advice)
    if isinstance(error, MemoryError):
        return FAILURE, "Out of memory. For a stream, --max-train-size bounds it."
    if isinstance(error, OSError):
        return FAILURE, f"{error}."
    return FAILURE, (
        f"An internal error, {type(error).__name__}: {error}. "
        "Please report it, with the details that SKLEARN_AVI_DEBUG=1 prints."
    )
