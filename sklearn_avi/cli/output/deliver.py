"""Sends a result everywhere that the flags ask."""

import sys
from codecs import BOM_UTF8
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sklearn_avi.cli.options import Outputs
from sklearn_avi.cli.output.formats import as_csv, as_json, as_text
from sklearn_avi.cli.output.paths import earlier_copy, write_atomically
from sklearn_avi.cli.output.result import Result
from sklearn_avi.cli.progress import clock
from sklearn_avi.cli.wording import Advice, in_flags
from sklearn_avi.core import Summary


def deliver(
    result: Result, to: Outputs, advice: Advice, warnings: Callable[[], list[str]], command: str
) -> None:
    """Make every output before writing any, and print the result last."""
    beside = {name: _reworded(summary, advice) for name, summary in result.beside.items()}
    result = replace(result, summary=_reworded(result.summary, advice), beside=beside)
    with clock("Saving"):
        files = _contents(result, to, warnings, command)
    for path, content in files.items():
        write_atomically(path, content)
    print(as_json(result, warnings()) if to.json else as_text(result), flush=True)
    for path in files:
        print(f"Saved {path}", file=sys.stderr)


def _contents(
    result: Result, to: Outputs, warnings: Callable[[], list[str]], command: str
) -> dict[Path, bytes]:
    files: dict[Path, bytes] = {}
    if to.output:
        content = as_csv(result.table()).encode()
        if result.is_record:
            # Without this mark, Excel reads other letters than ASCII in the local code page.
            content = content if content.isascii() else BOM_UTF8 + content
            files |= earlier_copy(to.output, content)
        files[to.output] = content
    if to.plot:
        from sklearn_avi.cli.output.pictures import render

        files[to.plot] = render(result.plots, to.plot.suffix.lower()[1:])
    if to.report:
        from sklearn_avi.cli.output.report import as_html

        files[to.report] = as_html(result, warnings, command).encode()
    return files


def _reworded(summary: Summary, advice: Advice) -> Summary:
    notes = tuple(in_flags(note, advice) for note in summary.notes)
    return replace(summary, assumption=in_flags(summary.assumption, advice), notes=notes)
