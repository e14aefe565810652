"""A lift multiplies a skewed arm's spread too. Each sequence must still hold it at every look."""

import numpy as np
import pandas as pd
import pytest

from sklearn_avi import AnytimeATE, AnytimeDML, AnytimeLATE, DynamicEffect, MultiArmScore, Scorecard

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_avi.AviWarning")
N = 10_000
PLANNED = {"boundary": "planned", "planned_n": N}
PERIOD = np.arange(N) // 100
POOLS = {"rounds": ("cookie_cats.csv", "sum_gamerounds"), "spend": ("hillstrom_data.csv", "spend")}


def ate(y, arm, share, boundary=PLANNED):
    model = AnytimeATE(propensity=share, **boundary)
    return model.partial_fit(None, y, treatment=arm).confidence_sequence()


def ate_on_the_mixture(y, arm, share):
    return ate(y, arm, share, {})


def ate_by_group(y, arm, share):
    """Each unit's total comes in two rows."""
    model, twice = AnytimeATE(propensity=share, boundary="planned", planned_n=2 * N), np.arange(N)
    twice = twice.repeat(2)
    return model.partial_fit(
        None, y[twice], treatment=arm[twice], groups=twice
    ).confidence_sequence()


def late(y, arm, share):
    model = AnytimeLATE(propensity=share, **PLANNED)
    return model.partial_fit(None, y, treatment=arm, instrument=arm).confidence_sequence()


def one_of_three_arms(y, arm, share):
    rest = (1 - share) / 2
    model = AnytimeDML(
        MultiArmScore([0, 1, 2], propensities={0: rest, 1: share, 2: rest}), **PLANNED
    )
    model.partial_fit(None, y, treatment=np.where(arm, 1, np.arange(N) % 2 * 2))
    return model.confidence_sequence(contrast=1)


def panel(y, arm, share):
    model = DynamicEffect(propensity=share, **PLANNED)
    return model.fit(
        y=y, treatment=arm, unit=np.arange(N) % 100, period=PERIOD
    ).confidence_sequence()


def scorecard(y, arm, share, planned_n=N):
    card = Scorecard(["y"], arm="arm", control=False, planned_n=planned_n)
    return card.fit(pd.DataFrame({"y": y, "arm": arm})).confidence_sequence(lift=True)


def scorecard_on_the_mixture(y, arm, share):
    return scorecard(y, arm, share, None)


def summaries(y, arm, share):
    rows = pd.DataFrame({"y": y, "arm": arm, "period": PERIOD // 5})
    table = rows.groupby(["period", "arm"])["y"].agg(count="size", mean="mean", variance="var")
    card = Scorecard(["y"], arm="arm", control=False, horizon=20)
    card.fit_summaries(table.reset_index().assign(metric="y"), cumulative=False)
    return card.confidence_sequence(lift=True)


LIFTS = [scorecard, scorecard_on_the_mixture, summaries]


def pool_of(outcome, data_file):
    name, column = POOLS[outcome]
    return pd.read_csv(data_file(name))[column].to_numpy()


def misses(method, pool, share, lift, n_runs):
    """For each run: whether either end ever misses, and whether the lower one does."""
    truth = lift if method in LIFTS else lift * pool.mean()
    rng, found = np.random.default_rng(2), []
    for _ in range(n_runs):
        arm = rng.random(N) < share
        path = method(rng.choice(pool, N) * (1 + lift * arm), arm, share)
        above, below = (path["lower"] > truth).any(), (path["upper"] < truth).any()
        found.append((above or below, above))
    return np.array(found)


OTHERS = [ate_on_the_mixture, ate_by_group, late, one_of_three_arms, panel, *LIFTS[1:]]
SETTINGS = [
    ("rounds", 0.05, 1),
    ("rounds", 0.1, 1),
    ("rounds", 0.5, 1),
    ("rounds", 0.95, -0.5),
    ("spend", 0.05, 1),
]


@pytest.mark.parametrize(
    ("method", "outcome", "share", "lift"),
    [(method, *setting) for method in (ate, scorecard) for setting in SETTINGS]
    + [(method, *SETTINGS[0]) for method in OTHERS],
)
def test_the_sequence_holds_the_lift(method, outcome, share, lift, data_file, rates):
    n_runs = rates.runs(1000, 200 * (method is ate and outcome == "spend"))
    either, lower = misses(method, pool_of(outcome, data_file), share, lift, n_runs).T
    rates.at_most(either, 0.05)
    if lift > 0:
        rates.at_most(lower, 0.025, "the gain is overstated")


def test_rare_buyers_who_double_at_an_even_split(data_file, rates, record_property):
    """The amount's upper end misses too often, which is a documented limit. The lift's holds."""
    pool, n_runs = pool_of("spend", data_file), rates.runs(1000, 0)
    amount, lift = (misses(method, pool, 0.5, 1, n_runs) for method in (ate, scorecard))
    record_property("rate", f"the amount is missed in {amount[:, 0].mean():.3f}")
    rates.at_most(amount[:, 1], 0.025, "the amount's lower end misses")
    rates.at_most(lift[:, 0], 0.05, "the lift is missed")
