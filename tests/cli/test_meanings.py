"""Cells that mean one thing in one column, and another in the next."""

import numpy as np
import pandas as pd
import pytest

from sklearn_avi.cli.cells.numbers import Numbers
from sklearn_avi.cli.files import open_table
from sklearn_avi.cli.messages import InputError
from sklearn_avi.cli.options import Input
from tests.cli.test_cells import arms, column, numbers


def kept(write, cells, condition):
    file = write(pd.DataFrame({"x": cells, "y": 1}))
    with open_table(Input(file=file, where=[f"x{condition}"]), ["x"]) as table:
        return set(table.whole([0])[0].texts())


@pytest.mark.parametrize(
    ("cells", "condition", "expected"),
    [
        (["0"] * 3000 + ["NO", "SE"], "=NO", {"NO"}),
        (["NO"] * 3000 + ["0", "SE"], "=0", {"0"}),
        (["NO", "0"], "!=no", {"0"}),
        (["yes", "no", "1", "0", ""], "=true", {"yes", "1"}),
        (["yes", "TRUE", "1", "no", "unknown"], "=yes", {"yes", "TRUE", "1"}),
        (["unknown", "yes", "no", "false"], "=0", {"no", "false"}),
        (["t", "f"], "=true", {"t"}),
        (["F", "M", "0"], "=F", {"F"}),
    ],
)
def test_where_takes_no_for_0_only_among_answers(write, cells, condition, expected):
    assert kept(write, cells, condition) == expected


def test_no_and_0_are_two_arms_beside_another():
    assert arms("no", "1", "0", "yes") == [0, 1, 0, 1]
    with pytest.raises(InputError, match="'0' would be a third arm"):
        arms("no", "10", "0", control=["no"])


@pytest.mark.slow
def test_a_scorecard_keeps_no_and_0_apart(run, write):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"arm": rng.choice(["no", "0", "10"], 900), "y": rng.random(900)})
    rows["country"] = rng.choice(["NO", "0", "SE"], 900)
    flags = "--arm arm --control no --metric y --segment country --json"
    found = run(f"scorecard {write(rows)} {flags}").json
    assert found["n_by_arm"] == rows.arm.value_counts().to_dict()
    assert len(found["results"]) == 2 * 4


def test_t_and_f_are_numbers_only_among_answers():
    assert numbers("t", "f", "T", "true") == [1, 0, 1, 1]
    with pytest.raises(InputError, match="'T' is not a number"):
        numbers("0", "T", "0.25")


def test_a_count_is_whole_and_so_shows_its_decimal_mark():
    def counts(*texts, separator=","):
        return Numbers(lambda: [column(*texts)], None, separator, whole=True)(column(*texts))

    assert counts("1,000", "987", "1,510").tolist() == [1000, 987, 1510]
    assert counts("1.510", "2.000", separator=";").tolist() == [1510, 2000]
    with pytest.raises(InputError, match="ambiguous"):
        counts("1,000", "2,000")


@pytest.mark.slow
def test_summaries_with_thousands_in_their_counts(run, write):
    file = write('period,arm,metric,count,mean\n1,A,y,"1,510",0.1\n1,B,y,"1,520",0.1\n')
    found = run(f"scorecard {file} --arm arm --control A --summaries --json").json
    assert found["n_by_arm"] == {"A": 1510, "B": 1520}


@pytest.mark.parametrize(
    "text",
    [
        ",amount,orders\n0,5,\n1,6,2\n",
        ",amount\n0,5\n",
        "Sales report, Q1 2025\namount,orders,before\n1.5,2,3\n",
        "Sales report\n\namount,orders,\n5,1,late\n",
        "amount;orders\n1,5;2,5\n",
    ],
)
def test_a_mistyped_column_is_answered_with_the_real_ones(write, text):
    with (
        open_table(Input(file=write(text)), ["revenue"]) as table,
        pytest.raises(InputError, match="Its columns are 'amount'"),
    ):
        table.find("revenue", "--outcome")
