"""What a verdict and a headline say when an effect changes, or the rows are still growing."""

import numpy as np
import pandas as pd
import pytest

from sklearn_avi import Metric, SampleRatioWarning
from tests.scorecard.helpers import card, row, users

N = 20_000


def experiment(early, later, n=N, until=0.1):
    rng = np.random.default_rng(0)
    variant = rng.choice(["A", "B"], n)
    effect = np.where(np.arange(n) < until * n, early, later)
    return pd.DataFrame({"variant": variant, "y": rng.normal(10, 2, n) + effect * (variant == "B")})


@pytest.mark.parametrize(
    ("early", "later", "verdict"),
    [
        (1, -0.4, "worse"),
        (1, -0.1, "undecided"),
        (3, -0.1, "undecided"),
        (2, 0.4, "better"),
        (-1, 0.4, "better"),
    ],
    ids=["reversal", "gone", "gone but still ahead", "smaller", "recovery"],
)
def test_after_a_change_the_latest_look_and_the_later_half_decide(early, later, verdict):
    rows = experiment(early, later)
    fitted = card(["y"], planned_n=N).fit(rows)
    found, means = row(fitted, "y"), rows[N // 2 :].groupby("variant")["y"].mean()
    assert (found["verdict"], found["note"]) == (verdict, "the effect has changed")
    assert found["rejected"]
    assert found["rejected_at"] < 2000
    assert found["later_lift"] == pytest.approx(means["B"] / means["A"] - 1, abs=5e-4)
    assert "has changed: the later half" in fitted.summary().finding


def test_a_guardrail_that_passed_early_fails_when_harm_sets_in():
    guardrail = card({"y": Metric("y", margin=0.05)}, planned_n=N)
    rows = experiment(0, -0.8, until=0.5)
    assert row(guardrail.fit(rows[: N // 2]), "y")["verdict"] == "no worse than the margin"
    assert row(guardrail.fit(rows), "y")["verdict"] == "worse"


def test_a_change_is_judged_alike_in_batches():
    rows, fed = experiment(1, -0.4), card(["y"])
    for start in range(0, N, 7001):
        fed.partial_fit(rows[start : start + 7001])
    pd.testing.assert_frame_equal(fed.results_, card(["y"]).fit(rows).results_)


def test_growing_totals_with_a_steady_lift_have_not_changed():
    table = pd.DataFrame(
        {"period": day, "variant": arm, "metric": "y", "count": 50_000, "mean": day * level / 3}
        | {"variance": day * (1 + day)}
        for day in range(1, 15)
        for arm, level in (("A", 1), ("B", 1.1))
    )
    found = row(card(["y"], horizon=14).fit_summaries(table), "y")
    assert (found["verdict"], found["note"]) == ("better", "")


def test_one_row_past_the_plan_is_no_fading():
    rows = experiment(0, 0, 10_001)
    gap = rows.groupby("variant")["y"].mean().diff()["B"]
    rows["y"] += (0.12 - gap) * (rows["variant"] == "B")
    fitted = card(["y"], planned_n=10_000).fit(rows)
    assert row(fitted, "y")["lower"] < 0
    assert row(fitted, "y")["verdict"] == "better"
    assert "wider past the planned end" in fitted.summary().finding
    assert "weakened" not in str(fitted.summary())


@pytest.mark.parametrize(
    ("heavy_lift", "words"),
    [
        (0.2, "lift of B on y has not been shown to differ"),
        (0.6, "effect of B on y differs by"),
        (0.04, "lift of B on y differs by tier, though"),
    ],
)
def test_the_headline_tells_unequal_lifts_from_unequal_amounts(heavy_lift, words):
    rows = experiment(0, 0).assign(tier=np.random.default_rng(1).choice(["heavy", "light"], N))
    is_heavy = rows["tier"] == "heavy"
    lift = np.where(is_heavy, heavy_lift, 0.2) * (rows["variant"] == "B")
    rows["y"] *= np.where(is_heavy, 5, 1) * (1 + lift)
    assert words in card(["y"], segments=["tier"]).fit(rows).summary().finding


def test_totals_so_far_have_one_look_on_the_mixture_boundary():
    rows = experiment(1, -0.1)
    so_far, final = card(["y"], final=False).fit(rows), card(["y"]).fit(rows)
    assert final.rejected_
    assert not so_far.rejected_
    last = final.confidence_sequence("y").iloc[-1:]
    pd.testing.assert_frame_equal(so_far.confidence_sequence("y"), last, rtol=1e-3)
    planned = card(["y"], final=False, planned_n=N).fit(rows)
    assert planned.summary().values["boundary"] == "mixture"
    assert "taken to be final" in final.summary().assumption
    assert "rolling window" in so_far.summary().assumption


def test_final_is_true_or_false():
    with pytest.raises(ValueError, match="final must be True or False"):
        card(["amount"], final="no").fit(users(100))


def test_totals_so_far_may_be_sorted_and_their_split_is_still_checked():
    rows, options = users(3000, arms="AB"), {"final": False, "propensity": {"A": 0.5, "B": 0.5}}
    plain, ordered = (
        card(["amount"], **options).fit(x) for x in (rows, rows.sort_values("variant"))
    )
    assert row(ordered, "amount")["estimate"] == pytest.approx(row(plain, "amount")["estimate"])
    assert row(ordered, "amount")["lower"] == pytest.approx(row(plain, "amount")["lower"], rel=0.02)
    with pytest.warns(SampleRatioWarning):
        card(["amount"], **options).fit(rows.sort_values("variant")[600:])


def test_a_verdict_that_is_withdrawn_shows_no_small_p_value():
    rows = experiment(0.5, 0.5, 2000)
    rows.loc[rows.index[rows["variant"] == "A"][-1], "y"] = 5000.0
    summary = card(["y"]).fit(rows).summary()
    assert summary.values["rejected"]
    assert summary.to_frame().loc[0, ["p-value", "verdict"]].tolist() == [
        "1.000",
        "undecided (turned)",
    ]
    assert "the estimate has changed sign" in summary.finding
