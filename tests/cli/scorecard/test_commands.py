"""The ``scorecard`` command gives the library's numbers, and words its own errors."""

import re
from pathlib import Path

import pandas as pd
import pytest

from sklearn_avi import Metric
from sklearn_avi.cli.files import table
from tests.scorecard.helpers import card, events, summarised, users

ROWS = users(600).round(2)
BASE = "scorecard data.csv --arm variant --control A"
NUMBERS = ["n", "estimate", "std_error", "lower", "lift", "lift_upper", "adjusted_p_value"]


def assert_gives(answer, fitted):
    found, columns = pd.DataFrame(answer["results"]), ["metric", "arm", "segment", "verdict"]
    assert found[columns].to_numpy().tolist() == fitted.results_[columns].to_numpy().tolist()
    expected = fitted.results_[NUMBERS].replace([float("inf"), -float("inf")], float("nan"))
    pd.testing.assert_frame_equal(found[NUMBERS].astype(float), expected.astype(float))


def test_the_hillstrom_file_as_saved(run, data_file):
    flags = "--arm segment --metric visit,conversion --metric spend --metric spend/visit --json"
    answer = run(
        f"scorecard {flags}", str(data_file("hillstrom_data.csv")), "--control", "No E-Mail"
    )
    lifts = [round(row["lift"], 3) for row in answer.json["results"]]
    assert lifts == [0.721, 0.426, 1.188, 0.543, 1.179, 0.650, 0.266, 0.157]
    assert answer.json["results"][6]["std_error"] == pytest.approx(0.9871, abs=5e-5)
    assert answer.err == ""


def test_every_flag_reaches_the_scorecard_in_any_chunks(run, write, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 40)
    log = events(300, 900).round(2).assign(time=range(900))
    write(log.sample(frac=1, random_state=0))
    answer = run(
        f"{BASE} --unit user --metric revenue=amount --metric amount/orders --cap revenue=60 "
        "--guardrail crashed=+50% --covariates past,country --segment country --order-by time "
        "--propensity A=0.4,B=30%,C=3/10 --planned-n 900 --alpha 0.1 --correction fdr --json"
    ).json
    metrics = {
        "revenue": Metric("amount", cap=60),
        "amount/orders": Metric("amount", per="orders"),
        "crashed": Metric("crashed", better="lower", margin=0.5),
    }
    setting = {"unit": "user", "covariates": ["past", "country"], "segments": ["country"]}
    setting |= {"propensity": {"A": 0.4, "B": 0.3, "C": 0.3}, "planned_n": 900, "alpha": 0.1}
    assert_gives(answer, card(metrics, correction="fdr", **setting).fit(log))
    assert answer["data"]["metric crashed"] == "crashed per unit, lower is better, may rise by 50%"


def test_spellings_of_an_arm_are_one_and_a_control_is_recognised(run, write, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 20)
    named = ROWS.replace({"variant": {"A": "Control"}})
    write(
        named.assign(variant=named["variant"].where(ROWS.index < 300, named["variant"].str.lower()))
    )
    answer = run("scorecard data.csv --arm variant --metric amount --json").json
    assert_gives(answer, card(["amount"], control="Control").fit(named))


@pytest.mark.parametrize(("typed", "share"), [("1/4", 0.25), ("p", "p")])
def test_one_share_is_that_of_the_other_arm(run, write, typed, share):
    rows = users(400, arms="AB", shares=[0.75, 0.25]).round(2).assign(p=0.25, q=0.75)
    write(rows)
    answer = run(f"{BASE} --metric amount --propensity {typed} --json").json
    assert_gives(answer, card(["amount"], propensity={"A": "q", "B": share}).fit(rows))


def test_a_column_may_have_the_signs_in_its_name(run, write):
    write(ROWS.rename(columns={"amount": "€/a=b", "orders": "n/day"}))
    answer = run(f"{BASE} --metric €/a=b --metric age/n/day --json").json
    assert [row["metric"] for row in answer["results"]][::2] == ["€/a=b", "age/n/day"]


def test_empty_cells_are_zeros_only_on_request(run, write):
    write(ROWS.assign(amount=ROWS["amount"].mask(ROWS["orders"] == 0)))
    assert "add --empty-is-zero" in run(f"{BASE} --metric amount").refusal
    answer = run(f"{BASE} --metric amount --empty-is-zero --json").json
    assert_gives(answer, card(["amount"]).fit(ROWS))
    assert answer["data"]["empty cells"] == f"{(ROWS['orders'] == 0).sum()} read as 0"


def test_a_sorted_file_needs_a_time_or_a_shuffle(run, write):
    write(ROWS.assign(day=ROWS["user"] // 200).sort_values("variant"))
    assert "look sorted by 'variant'" in run(f"{BASE} --metric amount").refusal
    expected = card(["amount"]).fit(ROWS).results_["estimate"].tolist()
    for flags, words in (("--shuffle", "single look"), ("--order-by day", "random order")):
        answer = run(f"{BASE} --metric amount {flags} --json").json
        assert [row["estimate"] for row in answer["results"]] == pytest.approx(expected)
        (said,) = answer["notes"][-1:] if flags == "--shuffle" else answer["warnings"]
        assert words in said


def test_summaries(run, write):
    rows = ROWS.assign(day=pd.Timestamp("2025-03-01") + pd.to_timedelta(ROWS["user"] // 150, "D"))
    for cumulative in (True, False):
        summaries = summarised(rows, ["amount", "crashed"], cumulative=cumulative)
        write(summaries.rename(columns=str.upper))
        flags = "--summaries --horizon 4 --lower-is-better crashed --json"
        answer = run(f"{BASE} {flags}{' --per-period' * (not cumulative)}").json
        expected = card(["amount", Metric("crashed", better="lower")], horizon=4)
        assert_gives(answer, expected.fit_summaries(summaries, cumulative))
    assert "add --per-period" in run(f"{BASE} --summaries --metric amount").err
    assert (
        "has no metric 'amont'. Did you mean" in run(f"{BASE} --summaries --metric amont").refusal
    )


def test_the_report_opens_with_verdicts_and_lifts(run, write):
    write(users(2000).round(2).replace({"variant": {"C": "<script>"}}).assign(never=0))
    flags = "--metric amount/orders --segment country --report r.html --output o.csv --json"
    lift = run(f"{BASE} {flags} --shuffle --metric never").json["results"][4]
    page = Path("r.html").read_text(encoding="utf-8")
    opening = re.sub("<[^>]+>", "", page.partition("<h1>")[2].partition("<table")[0])
    shown = re.search(r"amount/orders: better, up (.+?)% \((.+?)% to (.+?)%\)", opening).groups()
    numbers = [100 * lift[key] for key in ("lift", "lift_lower", "lift_upper")]
    assert list(map(float, shown)) == pytest.approx(numbers, abs=0.5)
    assert "never: too little data so far" in opening
    assert "<script>" not in page
    saved = pd.read_csv("o.csv", dtype={"rejected_at": str})
    assert saved.loc[4, "rejected_at"] == str(lift["rejected_at"])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "at least one column with --metric"),
        ("--metric amuont", "Did you mean 'amount'"),
        ("--metric amount/ordres", "Did you mean 'orders'"),
        ("--metric amount,amount", "twice"),
        ("--metric amount/amount", "by itself"),
        ("--metric variant", "'variant'"),
        ("--metric amount --covariates amount", "is part of a metric"),
        ("--metric amount,age --cap 5", "--cap needs METRIC=NUMBER"),
        ("--metric amount --cap age=5", "'age', which is not a metric"),
        ("--metric amount --cap amount=lots", "--cap must be a number"),
        ("--guardrail crashed=5%", "crashed=+5% if a rise is"),
        ("--guardrail amount=-5% --guardrail amount=-9%", "names 'amount' twice"),
        ("--summaries --drop-missing", "--drop-missing needs the rows"),
        ("--guardrail amount=5", "such as 5% or 0.05"),
        ("--guardrail amount=-5% --lower-is-better amount", "is no harm"),
        ("--metric amount --propensity 0.5", "a share for each of the arms"),
        ("--metric amount --propensity A=0.5,B=0.5", "holds 'C'"),
        ("--metric amount --propensity A=0.5,a=0.5", "one share for each arm"),
        ("--metric amount --unit country", "in more than one arm"),
        ("--metric amount --horizon 5", "--horizon needs --summaries"),
        ("--summaries --unit user", "--unit needs the rows"),
        ("--summaries", "no column 'metric'"),
        ("--metric amount --log", "without --log"),
        ("--metric amount --alpha 5", "--alpha"),
    ],
)
def test_bad_flags(run, write, flags, words):
    write(ROWS[:100])
    assert words in run(f"{BASE} {flags}").refusal


@pytest.mark.parametrize(("control", "words"), [("", "Say which"), ("--control D", "does not fit")])
def test_the_control_must_be_known(run, write, control, words):
    write(ROWS[:100])
    said = run(f"scorecard data.csv --arm variant --metric amount {control}").refusal
    assert words in said
    assert all(f"'{arm}'" in said for arm in "ABC")


def test_ate_points_here_when_it_meets_a_third_arm(run, write):
    write(ROWS[:100])
    assert (
        "scorecard" in run("ate data.csv --treatment variant --control A --outcome amount").refusal
    )


def test_variances_under_another_name_draw_a_warning(run, write):
    write(summarised(ROWS.assign(day=1), ["crashed"]).rename(columns={"variance": "stddev"}))
    assert "taken to be 0 or 1" in run(f"{BASE} --summaries").err


def test_a_log_that_is_sorted_by_user_is_pointed_to_the_unit(run, write):
    write(events(100, 900).sort_values("user"))
    assert "add --unit COLUMN" in run(f"{BASE} --metric amount").err


def test_a_guardrail_takes_its_direction_from_either_flag(run, write):
    write(ROWS[:200])
    said = run(f"{BASE} --guardrail crashed=5% --lower-is-better crashed").out
    assert "may rise by 5%" in said
    assert "may fall by 5%" in run(f"{BASE} --guardrail amount=\N{MINUS SIGN}5%").out


def test_segments_that_are_one_number_draw_a_warning(run, write):
    write(ROWS[:200].assign(version=["1.1", "1.10"] * 100))
    assert "'1.1' and '1.10'" in run(f"{BASE} --metric amount --segment version").err


def test_totals_so_far_in_a_file_that_is_sorted_by_arm(run, write, monkeypatch):
    monkeypatch.setattr(table, "CHUNK_ROWS", 10)
    write(rows := ROWS.sort_values("variant"))
    answer = run(f"{BASE} --metric amount --so-far --json")
    assert_gives(answer.json, card(["amount"], final=False).fit(rows))
    assert (answer.json["final"], answer.err) == (False, "")
    write(ROWS)
    assert "add --so-far" in " ".join(run(f"{BASE} --metric amount").out.split())


def test_a_cap_that_was_meant_as_a_percentile_is_in_the_headline(run, write):
    write(ROWS)
    answer = run(f"{BASE} --metric amount --cap amount=99.9% --json")
    assert "The cap of 0.999 on amount" in answer.json["finding"]
    assert "takes no percentile" in " ".join(answer.err.split())


def test_summaries_of_a_ramp_up_with_names_in_upper_case(run, write):
    rows = users(900, arms="AB").assign(day=lambda f: f["user"] // 300)
    rows = rows.assign(b=lambda f: 0.5 + 0.02 * f["day"], a=lambda f: 1 - f["b"])
    summaries = summarised(rows, ["amount"], ["variant", "a", "b"])
    write(summaries.rename(columns=str.upper))
    answer = run(f"{BASE} --summaries --horizon 3 --propensity A=a,B=b --json").json
    expected = card(["amount"], horizon=3, propensity={"A": "a", "B": "b"})
    assert_gives(answer, expected.fit_summaries(summaries))
