"""The placebo monitor by enumeration, which leaves no room for chance, and the plan's promise."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from benchmarks.reproduce.geo import REAL, SIMULATED, real_panels, simulated_panel
from sklearn_avi import DifferenceInDifferences, PlaceboMonitor, plan_markets
from tests.geo.panels import HOSTILE, holds, hostile, lifted, monitor

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_avi.AviWarning")


def real_panel(name, data_file):
    data_file(REAL[name][0])
    return next((panel, horizon) for found, panel, horizon, _ in real_panels() if found == name)


def count_errors(panel, horizon, pool, estimator=None, effect="lift", size=0.25, **options):
    """Treat each set in turn: the false rejections, and the misses of either kind of interval."""
    start, counts = len(panel) - horizon, np.zeros(3, dtype=int)
    for treated in pool:
        step = monitor(treated, start, estimator=estimator, placebos=pool)[0].fit(panel)
        test = PlaceboMonitor(horizon, effect=effect, **options)
        rejected = test.fit(step.transform(panel)).rejected_
        test.fit(step.transform(lifted(panel, treated, start, size, effect == "additive")))
        path = test.confidence_sequence(running=True)
        is_held = ((path["lower"] <= size) & (size <= path["upper"])).all()
        is_held &= holds(test.confidence_set(running=True), size)
        counts += [rejected, not is_held, not holds([test.confidence_interval()], size)]
    return counts


def singles(panel):
    return [[unit] for unit in panel]


def triples(panel, n_sets=20):
    rng, found = np.random.default_rng(0), set()
    while len(found) < n_sets:
        found.add(tuple(sorted(rng.choice(panel.columns, 3, replace=False).tolist())))
    return list(map(list, sorted(found)))


@pytest.mark.parametrize("pool", [singles, triples])
@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_panels_never_exceed_the_places(rates, kind, pool):
    for seed in range(rates.runs(4, 1)):
        panel = hostile(kind, seed=seed)
        options = [
            {},
            {"effect": "additive", "size": 1.0, "estimator": DifferenceInDifferences()},
            {"alternative": "less", "size": -0.5},
            {"estimator": Ridge(), "alternative": "greater"},
        ][seed]
        assert count_errors(panel, 6, pool(panel), alpha=0.15, **options).max() <= 3


@pytest.mark.parametrize("name", REAL)
def test_real_panels_use_exactly_their_places(rates, data_file, name):
    rates.runs(1, name == "GeoLift")
    panel, horizon = real_panel(name, data_file)
    for pool in (singles(panel), triples(panel, 40))[: rates.runs(2, 1)]:
        assert count_errors(panel, horizon, pool).tolist() == [len(pool) // 20] * 3


def test_a_doubling_is_found_in_every_city(data_file):
    panel, horizon = real_panel("GeoLift", data_file)
    for city in panel:
        assert monitor(city, 75, horizon).fit(lifted(panel, [city], 75, 1.0)).rejected_, city


def test_placebos_that_are_sampled_keep_the_level(rates):
    rejected = []
    for seed in range(rates.runs(600, 100)):
        panel = simulated_panel("random walks", seed, n_units=14, n_periods=30)
        treated = np.random.default_rng(seed).choice(14, 4, replace=False).tolist()
        fitted = monitor(treated, 22, 8).set_params(placeboresiduals__max_placebos=39)
        rejected.append(fitted.fit(panel).rejected_)
    rates.near(rejected, 0.05, "false alarms")


@pytest.mark.parametrize("power", [-0.5, 0.5])
def test_a_lift_that_differs_with_size_is_still_covered(rates, power):
    """No guarantee stands behind this: the interval is to hold the lift of the treated total."""
    missed = []
    for seed in range(rates.runs(400, 0)):
        panel = simulated_panel(list(SIMULATED)[seed % 4], seed, n_units=25, n_periods=50)
        treated = np.random.default_rng(seed).choice(25, 6, replace=False).tolist()
        seen, sizes = panel.copy(), panel[treated].mean()
        seen.loc[40:, treated] *= 1 + 0.1 * sizes**power / np.average(sizes**power, weights=sizes)
        lift = seen.loc[40:, treated].sum().sum() / panel.loc[40:, treated].sum().sum() - 1
        fitted = monitor(treated, 40, null=lift).set_params(placeboresiduals__max_placebos=59)
        missed.append(fitted.fit(seen).rejected_)
    rates.at_most(missed, 0.05, "misses")


CHANGES = {
    "fade": [2, 2, 2, 2, 0.5, 0.2, 0, 0, 0, 0],
    "reversal": [2] * 5 + [-2] * 5,
    "late start": [0] * 5 + [2] * 5,
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["Walmart", "Geo sales", "GeoLift"])
def test_the_total_of_an_effect_that_changes_is_covered(rates, data_file, name, change):
    """No guarantee stands behind this either. An infinite interval counts as a miss."""
    n_runs = rates.runs(400, 80 * (change == "fade"))
    panel, _ = real_panel(name, data_file)
    start, path, missed = len(panel) - 10, REAL[name][-1] * np.array(CHANGES[change]), []
    rng = np.random.default_rng(0)
    for seed in range(n_runs):
        treated = rng.choice(panel.columns, 4, replace=False).tolist()
        seen = lifted(panel, treated, start, path)
        fitted = monitor(treated, start, 10).set_params(
            placeboresiduals__max_placebos=59, placeboresiduals__random_state=1 + seed
        )
        last, total = fitted.fit(seen).confidence_sequence().iloc[-1], (seen - panel).sum().sum()
        missed.append(not -np.inf < last["total_lower"] <= total <= last["total_upper"] < np.inf)
    rates.at_most(missed, 0.05, "misses")


def test_a_plan_has_the_power_that_it_promises(rates):
    found = []
    for seed in range(rates.runs(240, 40)):
        panel = simulated_panel(list(SIMULATED)[seed % 4], seed, n_units=25)
        plan = plan_markets(panel[:80], n_treated=3, horizon=10, n_candidates=40)
        treated = plan.sample(seed)
        test = monitor(treated, 80, 10, placebos=plan.candidates)
        found.append(test.fit(lifted(panel, treated, 80, plan.detectable_lift)).rejected_)
    rates.near(found, 0.8, "power", slack=0.1)
