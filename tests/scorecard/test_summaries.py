"""``fit_summaries``, beside the rows themselves."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sklearn_avi import AviWarning, Metric, SampleRatioWarning
from tests.scorecard.helpers import card, events, row, summarised, users

ROWS = users(2000).assign(day=lambda f: f["user"] // 400 + 1)
NAMES = ["amount", "crashed"]
TABLE = summarised(ROWS, NAMES)
EXACT = ["n", "control_n", "control_mean", "estimate", "std_error", "lift"]
BOUNDS = ["lower", "upper", "lift_lower", "lift_upper"]


def notes(fitted):
    return " ".join(fitted.summary().notes)


def at(table, period, metric="amount", arm="B"):
    return (table["period"] == period) & (table["metric"] == metric) & (table["variant"] == arm)


def on_sqlite(query, assignments, orders):
    with closing(sqlite3.connect(":memory:")) as warehouse:
        assignments.to_sql("assignments", warehouse)
        orders.to_sql("orders", warehouse)
        return pd.read_sql(query, warehouse)


def on_duckdb(query, assignments, orders):
    with duckdb.connect() as warehouse:
        warehouse.register("assignments", assignments)
        warehouse.register("given", orders)
        warehouse.sql(
            "CREATE TABLE orders AS SELECT * REPLACE (amount::DECIMAL(9, 2) AS amount) FROM given"
        )
        return pa.table(warehouse.sql(query).arrow()).to_reader()


@pytest.mark.parametrize("engine", [on_sqlite, on_duckdb])
@pytest.mark.parametrize("has_timestamps", [False, True])
def test_the_guides_query_gives_the_last_row_of_the_rows_themselves(engine, has_timestamps):
    guide = (Path(__file__).parents[2] / "docs" / "scorecard.md").read_text(encoding="utf-8")
    (query,) = re.findall(r"```sql\n(.*?)```", guide, re.DOTALL)
    log = events(600, 1500).rename(columns={"user": "user_id"})
    log["amount"] = np.ceil(log["amount"]).astype(int)
    stored = log.copy()
    if has_timestamps:
        stored["day"] = pd.date_range("2025-03-01", periods=1500, freq="576s")
    # Each user is assigned again at every later event, and to the control.
    assignments = stored[["user_id", "variant", "day"]]
    is_later = stored["day"] > stored.groupby("user_id")["day"].transform("min")
    assignments = assignments.assign(variant=stored["variant"].mask(is_later, "A"))
    table = engine(query, assignments, stored.loc[log["orders"] > 0, ["user_id", "day", "amount"]])
    metrics = {"revenue": Metric("amount", cap=500), "bought": Metric("orders", cap=1)}
    ours = card(list(metrics)).fit_summaries(table)
    rows = card(metrics, unit="user_id").fit(log)
    pd.testing.assert_frame_equal(ours.results_[EXACT], rows.results_[EXACT])
    third = log[log["day"] <= 3]
    path = ours.confidence_sequence("revenue", "B")["estimate"]
    assert len(path) == 10
    assert path.iloc[2] == pytest.approx(row(rows.fit(third), "revenue")["estimate"])


@pytest.mark.parametrize("cumulative", [True, False])
def test_segments_and_bounds_are_those_of_the_rows(cumulative):
    rows, columns = ROWS.assign(old=ROWS["age"] > 40), ["country", "old"]
    table = summarised(rows, NAMES, ["variant", *columns], cumulative).sample(
        frac=1, random_state=0
    )
    ours = card(NAMES, segments=columns).fit_summaries(table, cumulative).results_
    theirs = card(NAMES, segments=columns).fit(rows).results_
    pd.testing.assert_frame_equal(ours[["segment", *EXACT]], theirs[["segment", *EXACT]])
    # Only a 0/1 metric's summary tells its kurtosis.
    everyone = ours["segment"] == "all"
    binary = everyone & (ours["metric"] == "crashed")
    pd.testing.assert_frame_equal(ours.loc[binary, BOUNDS], theirs.loc[binary, BOUNDS])
    widths = [(x["upper"] - x["lower"])[everyone] for x in (ours, theirs)]
    np.testing.assert_allclose(*widths, rtol=0.01)


def test_a_ratio_needs_its_denominator_and_then_matches_the_rows():
    metrics = {"value": Metric("amount", per="orders")}
    table = summarised(ROWS.assign(day=1, value=ROWS["amount"]), ["value"])
    with pytest.raises(ValueError, match="per_mean"):
        card(metrics).fit_summaries(table)
    arms = ROWS.groupby("variant")
    table["per_mean"], table["per_variance"] = arms["orders"].agg(["mean", "var"]).to_numpy().T
    table["covariance"] = [part["amount"].cov(part["orders"]) for _, part in arms]
    ours, theirs = card(metrics).fit_summaries(table), card(metrics).fit(ROWS)
    pd.testing.assert_frame_equal(ours.results_[EXACT], theirs.results_[EXACT])


def test_earlier_periods_never_change_and_keep_their_labels():
    table = TABLE.assign(period=pd.Timestamp("2025-03-01") + pd.to_timedelta(TABLE["period"], "D"))
    whole, early = (card(NAMES, horizon=5).fit_summaries(x) for x in (table, table[:18]))
    pd.testing.assert_frame_equal(
        early.confidence_sequence("amount", "B"), whole.confidence_sequence("amount", "B")[:3]
    )
    assert whole.rejected_at_ in set(table["period"])
    found = row(whole, "amount")
    assert 2.42 < (found["upper"] - found["estimate"]) / found["std_error"] < 2.55
    assert whole.plot_sequence("amount", "B").get_xlabel() == "period"
    with pytest.raises(ValueError, match="cannot follow summaries"):
        whole.partial_fit(ROWS)


def test_a_binary_metric_may_leave_its_variance_out():
    expected = card(["crashed"]).fit_summaries(TABLE).results_
    without = TABLE.assign(variance=TABLE["variance"].mask(TABLE["metric"] == "crashed"))
    for table in (without, TABLE.drop(columns="variance")):
        fitted = card(["crashed"]).fit_summaries(table)
        pd.testing.assert_frame_equal(fitted.results_, expected)
        assert "taken to be 0 or 1" in notes(fitted)


def test_variances_that_were_lost_are_not_made_up_in_silence():
    with pytest.warns(AviWarning) as caught:
        fitted = card(NAMES).fit_summaries(TABLE.assign(variance=np.nan))
    assert {w.message.code for w in caught} == {"no_variance", "taken_as_binary"}
    assert row(fitted, "amount")["note"] == "too little data"
    small = summarised(ROWS.assign(amount=ROWS["amount"] / 100), ["amount"])
    fitted = card(["amount"]).fit_summaries(
        small.assign(variance=small["variance"].mask(at(small, 2)))
    )
    assert "0 or 1" not in notes(fitted)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            TABLE.assign(variance=TABLE["variance"].mask(at(TABLE, 5))),
            "lacks a mean or a variance in 1 period (5)",
        ),
        (TABLE[~at(TABLE, 5)], "In 1 period (5), metric 'amount' has no units"),
        (TABLE.assign(count=TABLE["count"].mask(at(TABLE, 5), 0)), "has no units"),
    ],
)
def test_a_gap_keeps_its_row_as_it_was_and_leaves_the_others_alone(table, words):
    fitted, whole = (card(NAMES).fit_summaries(x) for x in (table, TABLE))
    assert words in notes(fitted)
    before = whole.confidence_sequence("amount", "B").loc[4]
    assert row(fitted, "amount")[["estimate", "lower"]].tolist() == pytest.approx(
        before[:2].tolist()
    )
    for other in (("amount", "C"), ("crashed", "B")):
        assert row(fitted, *other)["estimate"] == pytest.approx(row(whole, *other)["estimate"])


def test_a_period_of_new_units_without_a_variance_is_left_out_of_all_arms():
    table = summarised(ROWS, ["amount"], cumulative=False)
    table.loc[at(table, 2), "variance"] = np.nan
    fitted = card(["amount"]).fit_summaries(table, cumulative=False)
    expected = card(["amount"]).fit(ROWS[ROWS["day"] != 2]).results_
    pd.testing.assert_frame_equal(fitted.results_[EXACT], expected[EXACT])
    assert "left out of it, in all arms" in notes(fitted)


def test_counts_that_fall_are_used_with_a_warning():
    table = TABLE.assign(count=TABLE["count"].where(TABLE["period"] < 5, TABLE["count"] * 3 // 4))
    with pytest.warns(AviWarning, match="falls in 1 period, first in 5"):
        fitted = card(["amount"]).fit_summaries(table)
    assert row(fitted, "amount")["n"] == table.loc[at(table, 5), "count"].item()


@pytest.mark.parametrize("propensity", [None, dict.fromkeys("ABC", 1 / 3)])
def test_the_split_is_checked_at_every_period(propensity):
    lost = ROWS[(ROWS["variant"] != "B") | (ROWS["day"] < 3) | (ROWS["user"] % 3 == 0)]
    card(NAMES, propensity=propensity).fit_summaries(TABLE)
    with pytest.warns(SampleRatioWarning):
        card(NAMES, propensity=propensity).fit_summaries(summarised(lost, NAMES))


def test_a_cumulative_table_is_not_added_up_in_silence():
    with pytest.warns(AviWarning, match="as in a cumulative table"):
        card(["amount"]).fit_summaries(TABLE, cumulative=False)


def test_planned_n_does_not_plan_a_cumulative_metric():
    fitted = card(NAMES, planned_n=2000).fit_summaries(TABLE)
    assert fitted.summary().values["boundary"] == "mixture"
    assert "Give horizon" in notes(fitted)


@pytest.mark.parametrize(
    ("given", "table", "words"),
    [
        ({"covariates": ["past"]}, TABLE, "needed for covariates"),
        ({"metrics": [Metric("amount", cap=5)]}, TABLE, "the cap of 'amount'"),
        ({"metrics": ["clicks"]}, TABLE, "no metric 'clicks'"),
        ({"control": "Z"}, TABLE, "control 'Z' is not in"),
        ({}, TABLE[:0], "no metric"),
        ({}, pd.concat([TABLE, TABLE[:1]]), "second summary"),
        ({}, TABLE.assign(variance=-1.0), "must not be negative"),
        ({}, TABLE.assign(period="day " + (TABLE["period"] + 7).astype(str)), "order in time"),
        ({}, TABLE.assign(period="0" + TABLE["period"].astype(str) + "/03/2025"), "order in time"),
    ],
)
def test_bad_summaries(given, table, words):
    with pytest.raises(ValueError, match=words):
        card(**{"metrics": NAMES, **given}).fit_summaries(table)


@pytest.mark.parametrize(
    ("sets", "label"),
    [
        ([["country"], []], None),
        ([["country"], []], "everywhere"),
        ([["country"], ["crashed"]], None),
        ([["country", "crashed"], ["country"], []], None),
    ],
)
def test_subtotals_are_not_counted_twice(sets, label):
    table = pd.concat([summarised(ROWS, ["amount"], ["variant", *by]) for by in sets])
    table = table.fillna({"country": label}) if label else table
    fitted = card(["amount"], segments=[x for x in ("country", "crashed") if x in table])
    with pytest.raises(ValueError, match="counted twice"):
        fitted.fit_summaries(table)


def test_segments_of_planned_sizes_are_no_subtotals():
    table = summarised(ROWS, ["amount"], ["variant", "country"])
    table["count"] = table["period"] * np.where(table["country"] == "US", 200, 100)
    assert row(card(["amount"], segments=["country"]).fit_summaries(table), "amount")["n"] == 2000


@pytest.mark.parametrize("filled", [["variance"], ["mean", "variance"]])
def test_a_gap_that_was_filled_with_zero_decides_nothing(filled):
    table = TABLE.copy()
    table.loc[at(table, 3, arm="A") | at(table, 3, arm="C"), filled] = 0.0
    with pytest.warns(AviWarning, match="variance of 0"):
        fitted = card(NAMES).fit_summaries(table)
    assert not row(fitted, "amount", "C")["rejected"]
    clean = card(NAMES).fit_summaries(TABLE)
    pd.testing.assert_frame_equal(fitted.results_[EXACT], clean.results_[EXACT])


def test_a_constant_price_keeps_its_variance_of_zero():
    table = TABLE.assign(mean=np.where(TABLE["variant"] == "B", 12.5, 9.99), variance=0.0)
    assert row(card(["amount"]).fit_summaries(table), "amount")["verdict"] == "better"


def test_a_variance_under_another_name_is_not_passed_over_in_silence():
    with pytest.warns(AviWarning, match="taken to be 0 or 1"):
        card(["crashed"]).fit_summaries(TABLE.rename(columns={"variance": "var_samp"}))


def test_unordered_categories_do_not_set_the_order_of_the_periods():
    table = TABLE.assign(period=pd.Categorical(TABLE["period"], [5, 4, 3, 2, 1]))
    ours, plain = (card(NAMES).fit_summaries(x).results_ for x in (table, TABLE))
    pd.testing.assert_frame_equal(ours, plain)


def test_an_impossible_covariance_is_refused():
    table = TABLE.assign(per_mean=1.5, per_variance=2.0, covariance=500.0)
    with pytest.raises(ValueError, match="larger than its two variances allow"):
        card({"amount": Metric("amount", per="orders")}).fit_summaries(table)


CLOCKS_GO_BACK = ["01:30+02", "02:00+02", "02:30+02", "02:00+01", "02:30+01"]


@pytest.mark.parametrize(
    "labels",
    [
        [f"2025-10-26T{time}:00" for time in CLOCKS_GO_BACK],
        ["-5", "-4", "-3", "-2", "-1"],
        ["8", "9", "10", "11", "12"],
    ],
)
def test_periods_in_text_are_taken_in_order_of_time(labels):
    table = TABLE.assign(period=np.take(labels, TABLE["period"] - 1))
    found, expected = (card(NAMES).fit_summaries(rows) for rows in (table, TABLE))
    pd.testing.assert_frame_equal(found.results_[BOUNDS], expected.results_[BOUNDS])
    assert found.confidence_sequence("amount", "B").index.tolist() == labels
