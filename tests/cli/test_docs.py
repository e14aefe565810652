"""The commands in the guide run, and print what it shows."""

import doctest
import re
import shlex
from pathlib import Path

from sklearn_avi.cli.files import limits

GUIDE = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", GUIDE, re.DOTALL | re.MULTILINE)


def test_the_examples(run):
    exec(*blocks("python"), {})
    sessions = "".join(blocks("console")).replace("\\\n", "")
    examples = sessions.split("$ sklearn-avi ")[1:]
    assert len(examples) == GUIDE.count("$ sklearn-avi") > 0
    for example in examples:
        line, shown = example.split("\n", 1)
        result = run("", *shlex.split(line))
        assert result.status == (2 if shown.startswith("Error") else 0), result.err
        printed, flags = result.out or result.err, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert doctest.OutputChecker().check_output(shown, printed, flags), f"{line}\n{printed}"


def test_the_stated_limits_are_the_real_ones():
    for limit in (
        limits.LINE_LENGTH,
        limits.COLUMNS,
        limits.LINES_ABOVE_HEADER,
        limits.PACKING_RATIO,
    ):
        assert f"| {limit:,} |" in GUIDE
    assert f"| {limits.UNPACKED_SIZE // 2**30} GiB" in GUIDE
    assert f"past {limits.PACKING_ALLOWANCE // 2**20} MiB" in GUIDE
