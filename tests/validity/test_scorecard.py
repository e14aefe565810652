"""The scorecard's error rates and power. Every rate is over all looks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.tree import DecisionTreeRegressor

from sklearn_avi import AviWarning, Metric, Scorecard
from tests.scorecard.helpers import asos_table, flights

ALPHA = 0.05
EVEN, UNEVEN = [1 / 3] * 3, [0.8, 0.15, 0.05]


def fitted(metrics, rows, **parameters):
    """The checks of the data have false alarms of their own, which are not at issue here."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AviWarning)
        card = Scorecard(metrics, arm="arm", control=0, **parameters)
        return card.fit_summaries(rows) if "period" in rows else card.fit(rows)


def misses(card, metric, truth, lift=True):
    path = card.confidence_sequence(metric, lift=lift)
    return bool(((path["lower"] > truth) | (path["upper"] < truth)).any())


def resampled(frame, n, rng, shares):
    rows = frame.iloc[rng.integers(len(frame), size=n)].reset_index(drop=True)
    return rows.assign(arm=rng.choice(len(shares), n, p=shares))


@pytest.mark.parametrize(
    ("shares", "planned", "covariates", "quick"),
    [(EVEN, False, [], 0), (EVEN, True, ["history"], 0), (UNEVEN, True, [], 80)],
    ids=["even", "even, planned, covariate", "uneven, planned"],
)
def test_fake_arms_over_skewed_rows(rates, data_file, shares, planned, covariates, quick):
    customers = pd.read_csv(data_file("hillstrom_data.csv"), dtype={"channel": "category"})
    metrics, n = ["visit", "conversion", "spend", Metric("spend", per="visit")], 20_000
    setting = {
        "segments": ["channel"],
        "covariates": covariates,
        "planned_n": n if planned else None,
    }
    rng = np.random.default_rng(1)
    runs = range(rates.runs(200, quick))
    cards = (fitted(metrics, resampled(customers, n, rng, shares), **setting) for _ in runs)
    found = np.array([(c.rejected_, c.heterogeneity_["rejected"].any()) for c in cards])
    rates.at_most(found[:, 0], ALPHA, "any of 32 rows")
    rates.at_most(found[:, 1], ALPHA, "any difference between segments")


@pytest.mark.parametrize(
    ("shares", "planned", "quick"),
    [(EVEN, False, 0), (EVEN, True, 80), (UNEVEN, True, 0)],
    ids=["even", "even, planned", "uneven, planned"],
)
def test_fake_arms_over_a_log_of_events(rates, shares, planned, quick):
    log, rng = flights(), np.random.default_rng(2)
    metrics = [
        "flights",
        Metric("distance", cap=20_000),
        Metric("delay", per="flights"),
        "very_late",
    ]
    setting = {"unit": "plane", "segments": ["origin"], "planned_n": len(log) if planned else None}

    def run():
        arm = rng.choice(3, log["plane"].max() + 1, p=shares)[log["plane"]]
        return fitted(metrics, log.assign(arm=arm), **setting).rejected_

    rates.at_most([run() for _ in range(rates.runs(200, quick))], ALPHA, "any of 32 rows")


@pytest.mark.parametrize("planned_n", [None, 10_000])
@pytest.mark.parametrize(("share", "quick"), [(0.5, 0), (0.1, 0), (0.05, 100)])
def test_a_skewed_metric_in_a_small_arm(rates, data_file, share, quick, planned_n):
    players, rng = (
        pd.read_csv(data_file("cookie_cats.csv"))[["sum_gamerounds"]],
        np.random.default_rng(3),
    )
    found = []
    for _ in range(rates.runs(300, quick if planned_n else 0)):
        rows = resampled(players, 10_000, rng, [1 - share, share])
        rows["more"] = rows["sum_gamerounds"] * (1 + 0.3 * rows["arm"])
        card = fitted(["sum_gamerounds", "more"], rows, planned_n=planned_n, correction=None)
        found.append((card.results_["rejected"][0], misses(card, "more", 0.3)))
    rates.at_most(np.array(found)[:, 0], ALPHA, "no effect")
    rates.at_most(np.array(found)[:, 1], ALPHA, "a lift of 30% missed")


@pytest.mark.parametrize(
    ("model", "quick"),
    [("none", 0), ("linear", 100), ("tree", 0)],
)
def test_lifts_where_treatment_changes_the_denominator(rates, model, quick):
    rng, n, found = np.random.default_rng(4), 4000, []
    metrics = {"revenue": "amount", "order value": Metric("amount", per="orders")}
    tree = DecisionTreeRegressor(min_samples_leaf=30) if model == "tree" else None
    setting = {"covariates": [] if model == "none" else ["past"], "outcome_model": tree}
    for _ in range(rates.runs(600 if tree else 300, quick)):
        arm, past = rng.integers(2, size=n), rng.lognormal(0, 1, n)
        orders = rng.poisson(2 * past * (1 + 0.5 * arm))
        amount = rng.gamma(2 * orders, 10) * (1 - 0.1 * arm)
        rows = pd.DataFrame({"arm": arm, "past": past, "orders": orders, "amount": amount})
        card = fitted(metrics, rows, planned_n=n, **setting)
        found.append(
            [
                misses(card, "revenue", 0.35),
                misses(card, "order value", -0.1),
                *card.results_["rejected"],
            ]
        )
    revenue, value, *rejected = np.array(found).T
    rates.at_most(revenue, ALPHA, "revenue's lift missed")
    rates.at_most(value, ALPHA, "order value's lift missed")
    rates.at_least(np.all(rejected, axis=0), 0.99, "both found")


def returning_users(rng, kind, n=6000):
    """Logs with no effect, in which the rows are a poor guide to the information."""
    size = {"stores": 40, "whales": 2000}.get(kind, 1500)
    activity = 1 + rng.pareto(1.1, size) if kind == "whales" else rng.lognormal(0, 1, size)
    user = rng.choice(size, n, p=activity / activity.sum())
    y = (rng.random(n) < rng.beta(1, 9, size)[user]) * 1.0
    log = pd.DataFrame({"user": user, "y": y, "visits": 1})
    if kind == "nearly all convert":
        # Users join evenly over 28 days, and each comes back daily until the end.
        _, user = np.nonzero(np.arange(28)[:, None] >= rng.integers(28, size=n // 14))
        log = pd.DataFrame({"user": user, "y": (rng.random(len(user)) < 0.2) * 1.0, "visits": 1})
    if kind == "roster first":
        roster = pd.DataFrame({"user": np.arange(n), "y": 0.0, "visits": 0})
        log, size = pd.concat([roster, log[: n // 5]], ignore_index=True), n
    return log.assign(arm=(rng.random(size) < (0.25 if kind == "stores" else 0.5))[log["user"]] * 1)


@pytest.mark.parametrize(
    ("kind", "quick"),
    [("users", 0), ("whales", 0), ("stores", 0), ("nearly all convert", 0), ("roster first", 100)],
)
def test_returning_users(rates, kind, quick):
    rng, found = np.random.default_rng(5), []
    metrics = {"total": "y", "rate": Metric("y", per="visits"), "ever": Metric("y", cap=1)}
    for _ in range(rates.runs(300, quick)):
        log = returning_users(rng, kind)
        card = fitted(metrics, log, unit="user", planned_n=len(log), correction=None)
        found.append(card.results_["rejected"])
    for name, rejected in zip(metrics, np.array(found).T, strict=True):
        rates.at_most(rejected, ALPHA, name)


def test_a_planned_ramp_up_while_the_metric_drifts(rates):
    rng, n, found = np.random.default_rng(6), 4000, []
    share = np.where(np.arange(n) < n // 2, 0.1, 0.5)
    for _ in range(rates.runs(300, 100)):
        arm = (rng.random(n) < share) * 1
        y = rng.exponential(1 + 2 * share) + 0.2 * arm
        rows = pd.DataFrame({"arm": arm, "y": y, "p0": 1 - share, "p1": share})
        card = fitted(["y"], rows, propensity={0: "p0", 1: "p1"}, planned_n=n)
        found.append(misses(card, "y", 0.2, lift=False))
    rates.at_most(found, ALPHA, "effect missed")


def test_guardrails_and_power(rates):
    """The plan is for 80% power, and the harm to ``at_margin`` is just its margin."""
    rng, n, found = np.random.default_rng(7), 3000, []
    effect = (norm.isf(0.025) + norm.isf(0.2)) * np.sqrt(1.15 * 4 / n)
    guardrails = {x: Metric(x, better="lower", margin=0.03) for x in ("at_margin", "unharmed")}
    for _ in range(rates.runs(500, 100)):
        arm, noise = rng.integers(2, size=n), rng.normal(size=(3, n))
        rows = {
            "y": noise[0] + effect * arm,
            "at_margin": noise[1] + 4 + 0.12 * arm,
            "unharmed": noise[2] + 4,
        }
        card = fitted(
            {"y": "y", **guardrails},
            pd.DataFrame({"arm": arm, **rows}),
            planned_n=n,
            correction=None,
        )
        found.append(card.results_["verdict"].isin(["better", "no worse than the margin"]))
    better, wrongly_cleared, cleared = np.array(found).T
    rates.near(better, 0.8, "power", slack=0.02)
    rates.at_most(wrongly_cleared, ALPHA, "cleared at the margin")
    rates.at_least(cleared, 0.85, "cleared without harm")


def test_false_discoveries_on_stopping_at_the_third(rates):
    rng, n, any_false, power = np.random.default_rng(8), 2000, [], []
    for _ in range(rates.runs(100, 0)):
        arm = rng.integers(2, size=n)
        y = (
            rng.normal(size=(n, 10))
            + rng.normal(size=(n, 1))
            + 0.3 * np.outer(arm, np.arange(10) < 3)
        )
        rows = pd.DataFrame(y).add_prefix("y").assign(arm=arm)
        card = Scorecard(list(rows)[:10], arm="arm", control=0, correction="fdr", planned_n=n)
        for start in range(0, n, 500):
            rejected = card.partial_fit(rows[start : start + 500]).results_["rejected"]
            if rejected.sum() >= 3:
                break
        any_false.append(rejected[3:].any())
        power.append(rejected[0])
    rates.at_most(any_false, ALPHA, "any false discovery, which bounds their share")
    rates.at_least(power, 0.8)


def nightly_totals(data_file, start):
    """Each night's table of the customers so far, in order of arrival, from a real shop's log."""
    log = pd.read_csv(data_file("orders_log_us.csv"), parse_dates=["Buy Ts"]).sort_values("Buy Ts")
    log = log.assign(day=(log["Buy Ts"] - pd.Timestamp(start)).dt.days, orders=1)
    log = log[log["day"].between(0, 27)].assign(user=lambda f: pd.factorize(f["Uid"])[0])
    return [
        log[log["day"] <= day].groupby("user")[["Revenue", "orders"]].sum() for day in range(28)
    ]


@pytest.mark.parametrize(("start", "quick"), [("2017-12-01", 80), ("2018-04-02", 0)])
def test_totals_so_far_that_are_fitted_anew_each_night(rates, data_file, start, quick):
    nights, rng, false, found = nightly_totals(data_file, start), np.random.default_rng(10), [], []
    metrics = ["Revenue", "orders"]
    for _ in range(rates.runs(300, quick)):
        arm = rng.integers(2, size=len(nights[-1]))
        tables = [night.assign(arm=arm[: len(night)]) for night in nights]
        false.append(any(fitted(metrics, table, final=False).rejected_ for table in tables))
        lifted = tables[-1].assign(orders=lambda f: f["orders"] * (1 + 0.25 * f["arm"]))
        found.append(fitted(metrics, lifted, final=False).results_["verdict"][1] == "better")
    rates.at_most(false, ALPHA, "any verdict in 28 nights")
    rates.at_least(found, 0.8, "25% more orders found")


def test_totals_of_users_who_keep_buying_need_final_to_be_false(rates):
    rng, false = np.random.default_rng(0), {True: [], False: []}
    for _ in range(rates.runs(200, 0)):
        arm, totals = rng.integers(2, size=2000), rng.poisson(0.05, (28, 2000)).cumsum(axis=0)
        tables = [pd.DataFrame({"arm": arm, "y": y}) for y in totals]
        for final, found in false.items():
            found.append(
                any(fitted(["y"], x, planned_n=2000, final=final).rejected_ for x in tables)
            )
    rates.at_most(false[False], ALPHA, "final=False")
    rates.at_least(false[True], 0.15, "taken to be final")


def test_a_state_that_is_sent_as_cumulative_summaries(rates):
    rng, found = np.random.default_rng(11), []
    for _ in range(rates.runs(400, 0)):
        active, arm = rng.random((28, 2000)) < rng.beta(1, 4, 2000), rng.integers(2, size=2000)
        sides = [
            pd.DataFrame({"period": range(28), "mean": active[:, arm == k].mean(axis=1)}).assign(
                arm=k, metric="m", count=np.sum(arm == k)
            )
            for k in (0, 1)
        ]
        found.append(fitted(["m"], pd.concat(sides), horizon=28).rejected_)
    rates.at_most(found, ALPHA)


def accruing(rng, metric, arrivals, share, n=4000, days=28):
    """Cumulative daily summaries of users who go on buying after they join."""
    joined = rng.integers(days, size=n) if arrivals == "even" else rng.geometric(0.4, n) - 1
    present = np.arange(days)[:, None] >= joined
    totals = (present & (rng.random((days, n)) < (0.2 if metric == "ever visited" else 0.03))) * 1.0
    if metric == "revenue":
        totals *= rng.lognormal(0, 1.5, totals.shape)
    totals = totals.cumsum(axis=0).clip(max=1 if metric.startswith("ever") else None)
    arm, sides = rng.random(n) < share, []
    for label in (0, 1):
        own, count = totals[:, arm == label], present[:, arm == label].sum(axis=1)
        mean = own.sum(axis=1) / np.maximum(count, 1)
        variance = ((own**2).sum(axis=1) - count * mean**2) / np.maximum(count - 1, 1)
        columns = {"period": np.arange(days), "count": count, "mean": mean, "variance": variance}
        sides.append(pd.DataFrame(columns).assign(arm=label, metric="m"))
    return pd.concat(sides, ignore_index=True)


@pytest.mark.parametrize(
    ("metric", "arrivals", "share", "horizon", "quick"),
    [
        ("ever bought", "even", 0.5, 28, 300),
        ("ever bought", "early", 0.5, 28, 0),
        ("ever visited", "even", 0.5, 28, 0),
        ("orders", "even", 0.5, 28, 0),
        ("revenue", "even", 0.05, 28, 0),
        ("ever bought", "early", 0.5, None, 0),
    ],
)
def test_summaries_of_metrics_that_keep_accruing(rates, metric, arrivals, share, horizon, quick):
    rng = np.random.default_rng(9)
    tables = (accruing(rng, metric, arrivals, share) for _ in range(rates.runs(800, quick)))
    rates.at_most([fitted(["m"], table, horizon=horizon).rejected_ for table in tables], ALPHA)


def test_most_of_the_results_in_the_asos_tests_are_found(data_file, record_property):
    snapshots = pd.read_csv(data_file("asos_digital_experiments_dataset.csv")).dropna()
    found = []
    for _, series in snapshots.groupby(["experiment_id", "variant_id", "metric_id"]):
        end = series.loc[series["time_since_start"].idxmax()]
        error = np.sqrt(end.variance_c / end.count_c + end.variance_t / end.count_t)
        if abs(end.mean_t - end.mean_c) > norm.isf(ALPHA / 2) * error:
            table = asos_table(series).assign(arm=lambda f: (f["arm"] == "t") * 1)
            found.append(fitted(["m"], table, horizon=len(series)).rejected_)
    record_property("rate", f"found {sum(found)} of {len(found)}")
    assert len(found) == 105
    assert sum(found) >= 85
