"""The numbers, beside published values, another library and plain formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control, ttest_ind

from sklearn_avi import AnytimeATE, Metric, Scorecard
from sklearn_avi.scorecard.engine.record import adjusted
from tests.scorecard.helpers import card, events, row, users

HILLSTROM = {
    "visit": (0.10617, 0.07659, 0.00339, 0.721, 0.04523, 0.00323, 0.426),
    "conversion": (0.00573, 0.00681, 0.00092, 1.188, 0.00311, 0.00082, 0.543),
    "spend": (0.65279, 0.76983, 0.14525, 1.179, 0.42441, 0.13033, 0.650),
    "spend/visit": (6.1487, 1.6355, 0.9871, 0.266, 0.9662, 0.9985, 0.157),
}


def test_the_hillstrom_table(data_file):
    metrics = ["visit", "conversion", "spend", Metric("spend", per="visit")]
    fitted = Scorecard(metrics, arm="segment", control="No E-Mail")
    fitted.fit(pd.read_csv(data_file("hillstrom_data.csv")))
    for name, (control, *expected) in HILLSTROM.items():
        rows = fitted.results_[fitted.results_["metric"] == name]
        assert rows["arm"].tolist() == ["Mens E-Mail", "Womens E-Mail"]
        found = np.c_[rows[["control_mean", "estimate", "std_error", "lift"]]]
        wanted = np.c_[[control] * 2, np.reshape(expected, (2, 3))]
        np.testing.assert_allclose(found[:, :3], wanted[:, :3], atol=5e-5 if "/" in name else 5e-6)
        np.testing.assert_allclose(found[:, 3], wanted[:, 3], atol=5e-4)


@pytest.mark.parametrize("adjusts", [False, True])
@pytest.mark.parametrize("file", ["cookie_cats.csv", "hillstrom_data.csv"])
def test_estimates_and_errors_are_tea_tastings(data_file, file, adjusts):
    tea = pytest.importorskip("tea_tasting")
    data = pd.read_csv(data_file(file))
    if file == "cookie_cats.csv":
        # The file has nothing from before the test, so an early outcome stands in.
        data = data.astype({"retention_1": float, "retention_7": float})
        arm, control, x, top, per = (
            "version",
            "gate_30",
            "retention_1",
            "sum_gamerounds",
            "retention_7",
        )
    else:
        arm, control, x, top, per = "segment", "No E-Mail", "history", "spend", "visit"
        data = data[data["segment"] != "Womens E-Mail"]
    ours = {top: top, per: per, "ratio": Metric(top, per=per)}
    theirs = {name: tea.Mean(name, x if adjusts else None) for name in (top, per)}
    theirs["ratio"] = tea.RatioOfMeans(top, per, x if adjusts else None)
    found = Scorecard(ours, arm=arm, control=control, covariates=[x] * adjusts).fit(data).results_
    expected = tea.Experiment(theirs, variant=arm).analyze(data, control)
    for name, ours in found.set_index("metric").iterrows():
        other = expected[name]
        error = other.effect_size / other.statistic
        # We adjust a ratio's two parts, and they the whole.
        close = 0.02 if adjusts and name == "ratio" else 1e-6
        assert ours["estimate"] == pytest.approx(other.effect_size, abs=close * error)
        assert ours["std_error"] == pytest.approx(error, rel=close)
        assert ours["control_mean"] == pytest.approx(other.control, abs=close * error)


def plain_scores(rows, column, arm, x):
    """Each unit's doubly robust score for the arm's mean, with one line for all arms."""
    line = np.polyval(np.polyfit(rows[x], rows[column], 1), rows[x])
    in_arm, residual = rows["variant"] == arm, rows[column] - line
    mean = residual[in_arm].mean()
    return line + mean + in_arm * (residual - mean) / in_arm.mean()


def test_a_ratios_lift_is_the_one_that_plain_scores_give():
    rows = users(6000, lift=2.0, shares=[0.5, 0.3, 0.2])
    rows["amount"] *= rows["past"]  # A covariate that cannot help a ratio is scaled down.
    fitted = card(
        {"value": Metric("amount", per="orders"), "amount": "amount"}, covariates=["past"]
    )
    fitted.fit(rows)
    rows = rows[rows["variant"] != "C"]  # A third arm has no say in the slope.
    for name in fitted.metrics:
        means, influences = [], []
        for arm in "AB":
            top, per = (plain_scores(rows, x, arm, "past") for x in ("amount", "orders"))
            per = per if name == "value" else np.ones(len(rows))
            means.append(top.mean() / per.mean())
            influences.append((top - means[-1] * per) / per.mean())
        assert row(fitted, name)["lift"] == pytest.approx(means[1] / means[0] - 1)
        for lift in fitted.confidence_interval(name, "B", lift=True):
            error = np.std(influences[1] - (1 + lift) * influences[0]) / np.sqrt(len(rows))
            assert abs(means[1] - (1 + lift) * means[0]) / error == pytest.approx(1.96, abs=0.003)


def test_each_look_at_a_log_is_a_test_on_the_totals_so_far():
    log = events()
    fitted = card(unit="user", segments=["country"])
    for stop in (700, 2500):
        fitted.fit(log[:stop])
        french = log[:stop][lambda f: f["country"] == "FR"]
        totals = french.groupby(["variant", "user"])["amount"].sum().clip(upper=60)
        found, gap = (
            row(fitted, "revenue", segment="country=FR"),
            totals["B"].mean() - totals["A"].mean(),
        )
        assert (found["n"], found["control_n"]) == (len(totals["B"]), len(totals["A"]))
        assert found["estimate"] == pytest.approx(gap)
        welch = ttest_ind(totals["B"], totals["A"], equal_var=False)
        assert found["std_error"] == pytest.approx(gap / welch.statistic)


def test_shares_that_vary_weigh_each_unit_by_their_inverse():
    rng, share = np.random.default_rng(0), np.repeat([0.1, 0.5], 1000)
    treated, y = rng.random(2000) < share, rng.normal(10 * share)
    rows = pd.DataFrame(
        {"variant": np.where(treated, "B", "A"), "y": y, "a": 1 - share, "b": share}
    )
    found = row(card(["y"], propensity={"A": "a", "B": "b"}).fit(rows), "y")
    weights = [~treated / (1 - share), treated / share]
    means = [np.average(y, weights=w) for w in weights]
    variance = sum(
        np.sum((w * (y - m)) ** 2) / w.sum() ** 2 for w, m in zip(weights, means, strict=True)
    )
    assert (found["control_mean"], found["mean"]) == pytest.approx(means)
    assert found["std_error"] == pytest.approx(np.sqrt(variance), rel=2e-3)


def test_one_metric_gets_the_stream_estimators_interval():
    rows = users(5000, arms="AB")
    ate = AnytimeATE(propensity=0.5).fit(None, rows["amount"], treatment=rows["variant"] == "B")
    ours, theirs = (
        x.iloc[-1]
        for x in (card(["amount"]).fit(rows).confidence_sequence(), ate.confidence_sequence())
    )
    np.testing.assert_allclose(
        ours[["lower", "upper"]], theirs[["lower", "upper"]], atol=0.05 * ate.std_error_
    )


@pytest.mark.parametrize(("planned_n", "errors"), [(None, 3.04), (5000, 2.42)])
def test_the_width_at_the_planned_size(planned_n, errors):
    found = row(card(["age"], planned_n=planned_n).fit(users(5000, arms="AB")), "age")
    assert (found["upper"] - found["estimate"]) / found["std_error"] == pytest.approx(
        errors, abs=0.01
    )


def test_the_corrections():
    p = np.array([0.03, 0.001, 0.04, 0.5, 0.012])
    np.testing.assert_allclose(adjusted(p, 5, "holm"), [0.09, 0.005, 0.09, 0.5, 0.048])
    np.testing.assert_allclose(adjusted(p, 5, "fdr"), false_discovery_control(p))
    for correction in ("holm", "fdr"):
        np.testing.assert_allclose(
            adjusted(np.r_[p, 1, 1], 5, correction)[:5], adjusted(p, 5, correction)
        )


@pytest.mark.parametrize("correction", ["holm", "fdr", None])
def test_decisions_follow_from_the_rows_sequences(correction):
    fitted = card(correction=correction, planned_n=1500).fit(users())
    results = fitted.results_
    paths = [fitted.confidence_sequence(x.metric, x.arm) for x in results.itertuples()]
    own = [
        (1 / x["e_value"]).clip(upper=1) if correction == "fdr" else x["p_value"].cummin()
        for x in paths
    ]
    own = pd.concat(own, axis=1, sort=True).fillna(1.0)
    corrected = adjusted(own.to_numpy(), len(results), correction)
    np.testing.assert_allclose(results["adjusted_p_value"], corrected[-1])
    first = [own.index[x.argmax()] if x[-1] else None for x in (corrected <= 0.05).T]
    assert results["rejected_at"].tolist() == first
    assert fitted.rejected_at_ == min(filter(None, first))
