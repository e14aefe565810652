import base64
import os
import shlex
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from sklearn_avi.cli.app import app
from sklearn_avi.cli.commands.streams import analysis
from sklearn_avi.cli.output.formats import as_csv
from tests.cli import samples

pytestmark = pytest.mark.slow


ATE = "ate data.csv --outcome revenue --treatment arm"
COMMANDS = list(get_command(app).commands)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def _rows(write):
    write(samples.stream(120))


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_whose_flags_exist(run, command):
    options, example = run(f"{command} --help").out.split("Example:")
    words = shlex.split(example.replace("\\\n", " "))
    assert words[:2] == ["sklearn-avi", command]
    assert all(f"  {word} " in options for word in words if word.startswith("--"))


@pytest.mark.usefixtures("_rows")
def test_the_report_stands_alone_and_says_it_all(run):
    line = f"{ATE} --propensity 0.2 --json --report report.html"
    result, page = run(line).json, Page("report.html")
    for text in (
        result["finding"],
        result["assumption"],
        *result["warnings"],
        f"sklearn-avi {line}",
    ):
        assert text in page.text
    (source,) = [a[name] for _, a in page.tags for name in ("src", "href") if name in a]
    assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_text_from_the_file_stays_text(run, write):
    name, label = "=1+<script>$\\x{$</script>", "\x1b[2J<b>day</b> $_^$"
    write(samples.panel([name, *samples.REGIONS[1:]]).rename(columns={"date": label}))
    flags = "--unit region --outcome sales --start 2021-03-31 --report a.html --output a.csv"
    result = run(f"placebo data.csv {flags}", "--treated", name, "--period", label)
    assert (result.status, name in result.out) == (0, True)
    page = Page("a.html")
    assert name in page.text
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert "\x1b" not in result.out + result.err + page.text
    assert set(pd.read_csv("a.csv").unit) == {f"'{name}"}
    message = run(f"placebo data.csv {flags} --treated NA --period week").refusal
    assert r"'\x1b[2J<b>day</b> $_^$'" in message


def test_csv_guards_text_and_leaves_numbers_alone():
    table = pd.DataFrame({"@a": ["-1+1", " =1", "x"], "b": [-1.5, 2, 3]})
    assert as_csv(table).splitlines() == ["'@a,b", "'-1+1,-1.5", "' =1,2.0", "x,3.0"]


@pytest.mark.usefixtures("_rows")
def test_an_unbounded_end_is_null(run):
    result = run(f"{ATE} --alternative greater --json").json
    assert (type(result["lower"]), result["upper"]) == (float, None)


@pytest.mark.usefixtures("_rows")
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output ./data.csv", "is an input file"),
        ("--report linked.html", "is an input file"),
        ("--output a.csv --report a.csv", "both name"),
        ("--output absent/a.csv", "does not exist"),
        ("--output .", "path of a file"),
        ("--output a.xlsx", "writes CSV"),
        ("--plot a.bmp", "must end in .png"),
    ],
)
def test_bad_output_paths_are_refused_before_anything_is_written(run, flags, message):
    os.link("data.csv", "linked.html")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in run(f"{ATE} {flags}").refusal
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.usefixtures("_rows")
def test_the_file_behind_standard_input_is_not_overwritten(run, monkeypatch):
    with Path("data.csv").open() as stream:
        monkeypatch.setattr("sys.stdin", stream)
        assert (
            "input file" in run("ate - --outcome revenue --treatment arm --output data.csv").refusal
        )


@pytest.mark.usefixtures("_rows")
def test_a_failed_write_leaves_the_old_file(run, write, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write("old", "a.csv")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert "Cannot write a.csv: No space" in run(f"{ATE} --output a.csv").refusal
    assert Path("a.csv").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "data.csv"]


def test_a_missing_file_is_bad_input(run):
    assert "Cannot read data.csv" in run(ATE).refusal


def test_an_internal_error_is_one_line_and_not_blamed_on_the_input(run, monkeypatch):
    monkeypatch.setattr(analysis, "run_stream", lambda *_: {}["key"])
    result = run(ATE)
    assert (result.status, result.err.count("\n")) == (1, 1)
    monkeypatch.setenv("SKLEARN_AVI_DEBUG", "1")
    with pytest.raises(KeyError):
        run(ATE)
