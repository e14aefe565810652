"""No output replaces a file that the command reads, or another of its outputs."""

import os
from pathlib import Path

import pytest

from sklearn_avi.cli.files import open_table
from sklearn_avi.cli.messages import InputError
from sklearn_avi.cli.options import Input
from sklearn_avi.cli.output.paths import write_atomically
from sklearn_avi.cli.session import Session
from tests.cli import samples
from tests.cli.geo.test_commands import KEPT_PLAN, LONG, START, long

LIFT = f"lift sales.csv {LONG} {START}"
READERS = {
    "sales.csv": f"{LIFT} --treated m1",
    "plan.csv": f"{LIFT} --plan plan.csv",
    "groups.csv": f"{LIFT} --assignment groups.csv --treatment on",
    "part": "ate folder --outcome revenue --treatment arm",
}


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def _files(write):
    write(long(), "sales.csv")
    write(KEPT_PLAN.read_bytes(), "plan.csv")
    write("city,on\nm1,1\nm2,0\n", "groups.csv")
    samples.stream(120).to_parquet("part")
    Path("folder").mkdir()
    Path("folder/0000").symlink_to("../part")


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize("name", READERS)
def test_no_file_that_is_read_is_an_output(run, name):
    os.link(name, "hard.html")
    Path("soft.png").symlink_to(name)
    before = contents()
    for flags in (f"--output folder/../{name}", "--report hard.html", "--plot soft.png"):
        assert f"{flags} is an input file" in run(f"{READERS[name]} {flags}").refusal
    assert contents() == before


@pytest.mark.usefixtures("_files")
def test_two_links_to_one_file_are_not_two_outputs(run):
    os.link("groups.csv", "a.html")
    assert "both name" in run(f"{READERS['plan.csv']} --output groups.csv --report a.html").refusal


@pytest.mark.usefixtures("_files")
@pytest.mark.parametrize("name", ["groups.csv", "new.csv"])
def test_a_command_that_checks_nothing_cannot_replace_its_files(name):
    def careless():
        with open_table(Input(file="groups.csv"), ["city"]):
            write_atomically(Path("new.csv"), b"first")
        with pytest.raises(InputError, match="not overwritten"):
            write_atomically(Path(name), b"second")

    assert Session([]).run(careless) == 0
    assert b"second" not in contents().values()


@pytest.mark.slow
@pytest.mark.usefixtures("_files")
def test_the_copy_of_an_earlier_plan_avoids_the_other_outputs(run):
    flags = "--n-treated 2 --horizon 7 --candidates 20 --output plan.csv"
    assert run(f"markets sales.csv {LONG} {flags} --report plan-earlier-1.csv").status == 0
    assert Path("plan-earlier-2.csv").read_bytes() == KEPT_PLAN.read_bytes()
