"""A plan names the same markets after any release has written it and a spreadsheet saved it."""

from itertools import combinations
from pathlib import Path

import pytest

from sklearn_avi.cli.commands.geo.plan_file import StoredPlan, read_plan
from sklearn_avi.cli.messages import InputWarning
from sklearn_avi.cli.output.formats import as_csv
from tests.cli.geo.test_commands import LONG, START, long, sales, saved

QUOTED = ["'-1 zone", "''=x", "'s-Hertogenbosch", "'3-4", '"a", b', "=1+1", "-5", "+x", "@home"]
FOREIGN = ["Köln", "Città", "Málaga", "Medellín", "Łódź", "Ávila", "東京", "-Ö"]
REWRITTEN = {"3-4": "4-Mar", "SEPT2": "2-Sep", "1.10": "1.1", "123456789012": "1.23457E+11"}


def written(names):
    pool = [list(pair) for pair in combinations(names, 2)]
    return StoredPlan(pool, pool[0], 7, 0.05, "two-sided")


def as_first_released(plan):
    table = plan.table()
    return as_csv(table.assign(market=[name for members in plan.candidates for name in members]))


def through_excel(content):
    if content.startswith(b"\xef\xbb\xbf"):
        return content
    return "".join(bytes([x]).decode("cp1252", "ignore") or chr(x) for x in content).encode()


def assert_opens(file, names):
    plan = written(names)
    assert read_plan(file).among(names, []) == (plan.treated, plan.candidates)


def test_names_that_differ_only_in_their_quotes(write):
    names = [*QUOTED, "-1 zone", "'=x", "=x", "3-4", "s-Hertogenbosch"]
    assert_opens(write(as_csv(written(names).table())), names)


@pytest.mark.parametrize("names", [QUOTED, FOREIGN, list(REWRITTEN), ["'=x", "''=x", "a"]])
def test_what_the_first_release_wrote(write, names):
    content = as_first_released(written(names)).encode()
    assert_opens(write(content), names)
    assert_opens(write(through_excel(content)), names)


def test_names_that_a_spreadsheet_rewrites_or_strips_of_a_quote(write):
    names = [*REWRITTEN, "007", "TRUE", "5%", *QUOTED[:3]]
    table = written(names).table()
    table["market"] = table["market"].replace({**REWRITTEN, "007": "7", "5%": "5.00%"})
    assert_opens(write(as_csv(table)), names)
    table["market"] = table["market"].str.removeprefix("'")
    assert_opens(write(table), names)


def test_two_markets_that_a_spreadsheet_makes_one(write):
    plan = read_plan(write(as_csv(written(["1", "a", "b"]).table())))
    with pytest.warns(InputWarning, match="may save '01' alike"):
        plan.among(["01", "1", "a", "b"], [])


@pytest.mark.slow
def test_excel_reads_a_new_plan_as_it_was_meant(run):
    file = saved(long(sales([]).set_axis([*FOREIGN, *QUOTED[:2]], axis=1)))
    flags = "--n-treated 3 --horizon 7 --candidates 20 --end 2025-03-30 --output plan.csv --json"
    treated = run(f"markets {file} {LONG} {flags}").json["treated"]
    assert through_excel(content := Path("plan.csv").read_bytes()) == content
    answer = run(f"lift {file} {LONG} {START} --plan plan.csv --json").json
    assert answer["data"]["treated"].startswith(", ".join(treated))
