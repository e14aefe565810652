"""Huge customers, caps and small strata."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_avi import AviWarning, Metric
from tests.scorecard.helpers import card, row, users


def with_whale(arm, amount=20_000.0):
    rows = users(6000, lift=0)
    rows.loc[3000, ["variant", "past", "amount"]] = arm, 300.0, amount
    return rows


@pytest.mark.parametrize("covariates", [["past"], ["past", "age"]])
def test_a_whale_in_a_third_arm_leaves_the_gain_of_a_covariate(covariates):
    plain, adjusted = (
        card(["amount"], covariates=x).fit(with_whale("C")) for x in ([], covariates)
    )
    assert row(adjusted, "amount")["std_error"] < 0.9 * row(plain, "amount")["std_error"]


@pytest.mark.parametrize("arm", "AB")
@pytest.mark.parametrize("amount", [0.0, 20_000.0])
def test_a_whale_never_makes_a_covariate_worse_than_none(arm, amount):
    fits = (card(["amount"], covariates=x).fit(with_whale(arm, amount)) for x in ([], ["past"]))
    plain, adjusted = (fitted.results_["std_error"] for fitted in fits)
    assert (adjusted < 1.02 * plain).all()


def test_a_whale_is_named_as_the_reason_for_a_wide_interval():
    codes = [getattr(x, "code", "") for x in card(["amount"]).fit(with_whale("C")).summary().notes]
    assert "one_huge_unit" in codes
    assert "One unit" not in str(
        card({"amount": Metric("amount", cap=99)}).fit(with_whale("C")).summary()
    )


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_capped_metric_gains_as_much_as_from_a_capped_covariate(unit):
    rng = np.random.default_rng(0)
    past = rng.lognormal(3, 1.5, 5000)
    rows = users(5000, arms="AB").assign(past=unit * past, y=past * rng.lognormal(0, 0.3, 5000))
    capped = card({"y": Metric("y", cap=240)}, covariates=["past"])
    by_hand = row(capped.fit(rows.assign(past=past.clip(max=240))), "y")["std_error"]
    assert row(capped.fit(rows), "y")["std_error"] < 1.1 * by_hand


@pytest.mark.parametrize(
    "model", [None, make_pipeline(OneHotEncoder(handle_unknown="ignore"), LinearRegression())]
)
@pytest.mark.filterwarnings("ignore::sklearn_avi.FitWarning")
def test_matched_pairs_do_not_count_the_effect_twice(model):
    rng, n_pairs = np.random.default_rng(0), 50
    variant = np.concatenate([rng.permutation(["A", "B"]) for _ in range(n_pairs)])
    rows = pd.DataFrame({"variant": variant, "pair": np.arange(n_pairs).repeat(2).astype(str)})
    y = rng.normal(100, 30, n_pairs).repeat(2) + rng.normal(0, 5, 2 * n_pairs)
    paired = card(["y"], covariates=["pair"], outcome_model=model)
    without, with_effect = (
        row(paired.fit(rows.assign(y=y + effect * (variant == "B"))), "y")["estimate"]
        for effect in (0, 10)
    )
    assert with_effect - without == pytest.approx(10, abs=0.5)


def test_a_cap_on_a_ratio_keeps_each_units_own_ratio():
    rows = users(3000, arms="AB")
    rows["orders"] *= np.where(rows["variant"] == "B", 2, 1)
    rows["amount"] = 20.0 * rows["orders"] + (rows["orders"] > 0) * (rows["age"] - 40) / 10
    found = row(card({"y": Metric("amount", per="orders", cap=120)}).fit(rows), "y")
    share = (120 / rows["amount"]).clip(upper=1)
    sums = rows[["amount", "orders"]].mul(share, axis=0).groupby(rows["variant"]).sum()
    assert [found["control_mean"], found["mean"]] == pytest.approx(sums["amount"] / sums["orders"])
    assert found["verdict"] == "undecided"


@pytest.mark.parametrize("cap", [1, 3])
def test_a_cap_leaves_a_denominator_of_one_alone(cap):
    rows = users(3000, arms="AB").assign(visited=1, orders=lambda f: f["orders"] * (f["age"] > 45))
    metrics = {"ratio": Metric("orders", per="visited", cap=cap), "mean": Metric("orders", cap=cap)}
    ratio, mean = card(metrics).fit(rows).results_["control_mean"]
    assert ratio == pytest.approx(mean)


def test_matched_pairs_whose_effect_differs_by_segment():
    rng = np.random.default_rng(0)
    variant = np.concatenate([rng.permutation(["A", "B"]) for _ in range(48)])
    pair = np.arange(48).repeat(2)
    rows = pd.DataFrame({"variant": variant, "pair": pair.astype(str), "odd": pair % 2})
    y, effect = (
        rng.normal(100, 30, 48)[pair] + rng.normal(0, 5, 96),
        20 * (pair % 2) * (variant == "B"),
    )
    paired = card(["y"], covariates=["pair"], segments=["odd"])
    without, with_effect = (
        paired.fit(rows.assign(y=x)).results_.set_index("segment")["estimate"]
        for x in (y, y + effect)
    )
    assert (with_effect - without)[["odd=0", "odd=1"]].tolist() == pytest.approx([0, 20], abs=1)


def test_totals_so_far_with_the_largest_first_draw_no_alarm_about_a_cap():
    rows = users(3000).sort_values("amount", ascending=False)
    fitted = card({"y": Metric("amount", cap=60)}, final=False).fit(rows)
    assert "cap" not in fitted.summary().finding


@pytest.mark.parametrize("cap", [0.999, -500])
def test_a_cap_that_flattens_a_metric_is_in_the_headline(cap):
    with pytest.warns(AviWarning, match="says little about the amounts"):
        fitted = card({"y": Metric("amount", cap=cap)}).fit(users())
    assert f"The cap of {cap} on y" in fitted.summary().finding


def test_a_cap_above_a_small_integer_type():
    rows, capped = users(300), card({"y": Metric("orders", cap=500)}, covariates=["past"])
    small = rows.astype({"orders": "int8"})
    assert capped.fit(small).score(small) == pytest.approx(capped.fit(rows).score(rows))
