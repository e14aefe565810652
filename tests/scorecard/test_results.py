"""Verdicts, thin data, and how the table is shown."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_avi import Metric
from tests.scorecard.helpers import card, row, users

ROWS = users(3000)
B = ROWS["variant"] == "B"


@pytest.fixture(scope="module")
def fitted():
    return card(segments=["country"], planned_n=3000).fit(ROWS)


def test_the_table_has_a_row_for_each_metric_arm_and_segment(fitted):
    results = fitted.results_
    assert results.index.equals(pd.RangeIndex(3 * 2 * 4))
    assert results["segment"][:4].tolist() == ["all", "country=DE", "country=FR", "country=US"]
    assert fitted.estimate_["revenue", "B"] == row(fitted, "revenue")["estimate"]
    last = fitted.confidence_sequence("order value", "C", "country=FR", lift=True).iloc[-1]
    expected = row(fitted, "order value", "C", "country=FR")
    assert (
        last[["estimate", "lower", "upper"]].tolist()
        == expected[["lift", "lift_lower", "lift_upper"]].tolist()
    )
    with pytest.raises(ValueError, match="arm must be one of"):
        fitted.confidence_sequence("revenue")


@pytest.mark.parametrize("lift", [False, True])
def test_zero_is_outside_an_interval_exactly_when_its_test_rejects(fitted, lift):
    for simultaneous, level in ((False, 0.05), (True, 0.05 / 24)):
        path = fitted.confidence_sequence("order value", "B", lift=lift, simultaneous=simultaneous)
        path = path[np.isfinite(path["lower"])]
        outside = (path["lower"] > 0) | (path["upper"] < 0)
        assert outside.equals(path["p_value"] <= level)
        assert 0 < outside.mean() < 1


@pytest.mark.parametrize(
    ("change", "better", "margin", "verdict"),
    [
        (0.2, "higher", None, "better"),
        (0.2, "lower", None, "worse"),
        (0.0, "higher", None, "undecided"),
        (0.0, "lower", 0.1, "no worse than the margin"),
        (0.0, "lower", 0.001, "undecided"),
        (-0.06, "higher", 0.2, "no worse than the margin"),
        (-0.2, "higher", 0.1, "worse"),
        (-0.2, "lower", 0.1, "better"),
    ],
)
def test_verdicts(change, better, margin, verdict):
    rows = ROWS.assign(age=ROWS["age"] * (1 + change * B))
    fitted = card([Metric("age", better=better, margin=margin)]).fit(rows)
    assert row(fitted, "age")["verdict"] == verdict
    assert f"B is {verdict} on age" in fitted.summary().finding


def test_a_verdict_is_withdrawn_when_the_estimate_turns():
    rows = ROWS.assign(age=ROWS["age"] + B * np.where(ROWS.index < 600, 10, -3))
    found = row(card(["age"]).fit(rows), "age")
    assert found["rejected"]
    assert (found["verdict"], found["note"]) == ("undecided", "the effect has changed")


@pytest.mark.parametrize(
    "y", [ROWS["age"] - 40 + 8 * B, (ROWS["age"] > 50) & B], ids=["near", "at"]
)
def test_a_control_mean_near_zero_gives_an_infinite_bound(y):
    fitted = card(["y"]).fit(ROWS.assign(y=y))
    found = row(fitted, "y")
    assert (found["lift_lower"], found["lift_upper"]) == (-np.inf, np.inf)
    assert found["verdict"] == "better"
    assert 0 < found["lower"] < found["upper"] < np.inf
    assert "unbounded" in str(fitted.summary())


def test_a_lift_from_a_loss_has_the_sign_of_the_effect():
    found = row(card(["y"]).fit(ROWS.assign(y=-ROWS["age"] * (1 - 0.2 * B))), "y")
    assert found["verdict"] == "better"
    assert found["lift_lower"] < 0.2 < found["lift_upper"] < 0.3


@pytest.mark.parametrize("y", [ROWS["crashed"] & ~B, ~B], ids=["never", "always against never"])
def test_a_silent_arm_is_found(y):
    found = row(card(["y"]).fit(ROWS.assign(y=y)), "y")
    assert found["verdict"] == "worse"
    assert found["rejected_at"] < 600
    assert found["lower"] < found["upper"]


def test_too_little_data_is_reported_while_the_rest_goes_on():
    country = ROWS["country"].mask(ROWS.index < 4, "LI").mask(ROWS.index > 2900)
    rows = ROWS.assign(country=country, never=0.0, same=0.1, rare=ROWS.index % 1000 == 500)
    metrics = ["amount", "never", "same", "rare", Metric("amount", per="never")]
    fitted = card(metrics, segments=["country"], covariates=["past"]).fit(rows)
    results = fitted.results_
    thin = (results["metric"] != "amount") | (results["segment"] == "country=LI")
    assert (results["note"] == "too little data").equals(thin)
    assert (results.loc[thin, ["upper", "lift_upper", "p_value"]] == [np.inf, np.inf, 1]).all(
        axis=None
    )
    assert row(fitted, "amount")["verdict"] == "better"
    assert row(fitted, "amount", segment="country=(missing)")["n"] > 0
    assert "too little data for 50 rows" in " ".join(fitted.summary().notes)
    lines = str(fitted.summary()).splitlines()
    assert {"%" in line for line in lines if line.endswith("  too little data")} == {False}
    assert "too little data" in {text.get_text() for text in fitted.plot().texts}


def test_an_effect_that_differs_between_segments_is_told_from_one_that_does_not():
    german = ROWS["country"] == "DE"
    level = ROWS["age"] + 80 * german
    rows = ROWS.assign(
        only=ROWS["age"] + 8 * B * german, shift=level + 12 * B, scale=level * (1 + 0.2 * B)
    )
    fitted = card(["only", "shift", "scale"], segments=["country"]).fit(rows)
    tests = fitted.heterogeneity_.set_index(["arm", "metric"])
    assert tests.loc["B", "rejected"].tolist() == [True, False, True]
    assert (tests.loc["B", "lift_p_value"] < 0.05).tolist() == [True, True, False]
    assert not tests.loc["C", "rejected"].any()
    assert "The effect of B on only differs by country." in fitted.summary().finding


@settings(max_examples=6)
@given(st.sampled_from([1e-9, 1e-3, 7.0, 1e9]), st.sampled_from([0.0, 1e9]))
def test_units_of_measure_do_not_matter(scale, offset):
    rows = ROWS[:600]
    moved = rows.assign(amount=(rows["amount"] + offset) * scale, past=rows["past"] + offset)
    first, second = (
        row(card(["amount"], covariates=["past"]).fit(x), "amount") for x in (rows, moved)
    )
    columns = ["estimate", "std_error", "lower", "upper"]
    np.testing.assert_allclose(
        second[columns].astype(float) / scale, first[columns].astype(float), rtol=1e-5
    )


def test_the_summary_is_the_table_to_paste(fitted):
    summary = fitted.summary()
    assert summary.to_frame().loc[8].tolist()[:3] == ["order value", "B", "all"]
    lines = [line.split() for line in str(summary).splitlines()]
    assert all(" ".join(cells).split() in lines for cells in summary.to_frame().to_numpy())
    assert "not for all rows at once" in summary.guarantee
    record = json.loads(json.dumps(summary.to_dict()))
    assert record["results"][0]["lift"] == fitted.results_["lift"][0]
    lift = row(fitted, "order value")["lift"]
    assert record["verdicts"][1]["text"].startswith(f"better, up {lift:.1%} (+")
    assert sum(record["n_by_arm"].values()) == 3000


def test_labels_are_text_in_html_and_plots():
    fitted = card({"<b>$a$": "amount"}).fit(ROWS[:300].replace({"variant": {"B": "<i>"}}))
    assert "&lt;i&gt;" in fitted.summary()._repr_html_()
    assert "<i>" not in fitted.summary()._repr_html_()
    assert fitted.plot().get_yticklabels()[0].get_text() == r"<b>\$a\$"


def test_the_plots_show_the_tables_numbers(fitted):
    found = row(fitted, "revenue")
    assert fitted.plot().lines[0].get_xdata().tolist() == [found["lift_lower"], found["lift_upper"]]
    decided = fitted.plot_sequence("revenue", "B").lines[-1]
    assert decided.get_xdata()[0] == found["rejected_at"]
