"""Summaries as warehouses really return them."""

import numpy as np
import pandas as pd
import pytest

from sklearn_avi import AviWarning
from tests.scorecard.helpers import card, row, summarised, users


def conversions(n, events, places=17):
    n, events = np.array(n), np.array(events)
    mean = np.round(events / n, places)
    columns = {"count": n, "mean": mean, "variance": events * (1 - mean) / (n - 1)}
    return pd.DataFrame({"period": 1, "variant": ["A", "B"], "metric": "y", **columns})


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rounded_means_give_no_verdict_of_their_own(dtype):
    table = conversions([50_000] * 2, [1740, 1760], 2).astype({"mean": dtype})
    with pytest.warns(AviWarning, match="look rounded to 0.01"):
        fitted = card(["y"], horizon=1).fit_summaries(table)
    assert row(fitted, "y")["lower"] < 0.0004 < row(fitted, "y")["upper"]


def test_a_rare_rate_with_six_decimals_is_still_one():
    tables = (conversions([30_011, 29_989], [0, 9], places) for places in (17, 6))
    exact, rounded = (row(card(["y"], horizon=1).fit_summaries(table), "y") for table in tables)
    assert rounded["note"] == exact["note"] == "too little data"


def test_a_segment_that_vanishes_holds_nothing_up():
    rows = users(2000).assign(day=lambda f: f["user"] // 400 + 1)
    early = rows.assign(country=rows["country"].mask(rows["user"] == 0, "unknown"))
    before, after = (summarised(x, ["amount"], ["variant", "country"]) for x in (early, rows))
    table = pd.concat([before[before["period"] < 3], after[after["period"] >= 3]])
    found, expected = (
        card(["amount"], segments=["country"]).fit_summaries(x) for x in (table, after)
    )
    for name in ("n", "estimate", "std_error"):
        assert row(found, "amount")[name] == pytest.approx(row(expected, "amount")[name])


def test_a_state_is_told_from_a_total_and_its_intervals_widen():
    rng = np.random.default_rng(0)
    table = pd.concat(
        conversions([1000] * 2, rng.binomial(1000, 0.2, 2)).assign(period=day) for day in range(28)
    )
    with pytest.warns(AviWarning, match="a state or a rolling window"):
        found = row(card(["y"], horizon=28).fit_summaries(table), "y")
    assert found["upper"] - found["estimate"] > 3.1 * found["std_error"]


def test_one_cancelled_conversion_makes_no_state():
    ones = [[500, 510], [700, 720], [699, 730], [800, 830]]
    table = pd.concat(conversions([10_007] * 2, x).assign(period=k) for k, x in enumerate(ones))
    assert "state" not in str(card(["y"], horizon=4).fit_summaries(table).summary())


RAMP = users(4000, arms="AB").assign(day=lambda f: f["user"] // 1000 + 1)
RAMP["b"] = np.where(RAMP["day"] < 3, 0.1, 0.5)
RAMP["a"], RAMP["amount"] = 1 - RAMP["b"], RAMP["amount"] * RAMP["day"]
RAMP["variant"] = np.where(np.random.default_rng(1).random(4000) < RAMP["b"], "B", "A")
SHARES = {"propensity": {"A": "a", "B": "b"}}


@pytest.mark.parametrize("cumulative", [True, False])
def test_a_ramp_up_gives_what_its_rows_give(cumulative):
    table = summarised(RAMP, ["amount"], ["variant", "a", "b"], cumulative)
    found = row(card(["amount"], horizon=4, **SHARES).fit_summaries(table, cumulative), "amount")
    expected = row(card(["amount"], **SHARES).fit(RAMP), "amount")
    assert found["estimate"] == pytest.approx(expected["estimate"])
    assert found["std_error"] == pytest.approx(expected["std_error"], rel=0.01)


def test_a_snapshot_that_bears_only_its_own_days_shares_is_refused():
    table = summarised(RAMP, ["amount"]).assign(b=lambda f: np.where(f["period"] < 3, 0.1, 0.5))
    with pytest.raises(ValueError, match="mixes units"):
        card(["amount"], horizon=4, **SHARES).fit_summaries(table.assign(a=1 - table["b"]))


def test_a_variance_may_round_below_zero_but_not_lie_there():
    table = conversions([20_000] * 2, [0, 0]).assign(mean=199.99000000004, variance=[-2e-8, 1e-8])
    assert row(card(["y"], horizon=1).fit_summaries(table), "y")["verdict"] == "undecided"
    with pytest.raises(ValueError, match="variance"):
        card(["y"], horizon=1).fit_summaries(table.assign(variance=-1.0))


def test_names_in_upper_case():
    table = conversions([5000, 5000], [200, 290])
    tables = table, table.rename(columns=str.upper)
    pd.testing.assert_frame_equal(*(card(["y"]).fit_summaries(x).results_ for x in tables))
