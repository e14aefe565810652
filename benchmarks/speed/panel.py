"""Panel experiments: growth with the rows, and the randomization test beside SciPy's."""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import monte_carlo_test

from benchmarks.report import heading, ratio, timed
from sklearn_avi import DynamicEffect
from sklearn_avi.datasets import make_panel_experiment

CHANCE = 0.4
FITS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "lag 0": ({}, {}),
    "lag 3, changing groups": ({"group_size": 2}, {"lag": 3}),
    "lag 1, 5 covariates": ({"n_features": 5}, {"lag": 1}),
}


def _fit(data: Any, **settings: Any) -> DynamicEffect:
    columns = {name: data[name] for name in ("treatment", "unit", "period", "groups")}
    return DynamicEffect(propensity=CHANCE, **settings).fit(data.X, data.y, **columns)


def _cost(n_units: int, n_periods: int, design: Any, settings: Any) -> tuple[float, float]:
    """Seconds and peak megabytes of one fit."""
    fit = partial(
        _fit, make_panel_experiment(n_units, n_periods, propensity=CHANCE, **design), **settings
    )
    seconds = timed(fit, repeats=3)[1]
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def _growth(n_rows: int) -> None:
    heading(f"DynamicEffect.fit: {n_rows:,} rows against {n_rows // 10:,} (10 is linear)")
    cases = [(label, n_rows // 100, *case) for label, case in FITS.items()]
    for label, n_units, design, settings in [*cases, ("lag 1, one series", 1, {}, {"lag": 1})]:
        large = _cost(n_units, n_rows // n_units, design, settings)
        fewer = max(1, n_units // 10)
        small = _cost(fewer, n_rows // 10 // fewer, design, settings)
        ratio(f"{label}: seconds", large[0], small[0])
        ratio(f"{label}: peak megabytes", large[1], small[1])


def _one_more_period(n_periods: int) -> float:
    frame = make_panel_experiment(1000, n_periods + 20).frame.drop(columns="groups")
    effect = DynamicEffect(1).fit(**frame[frame["period"] < n_periods])
    later = frame[frame["period"] >= n_periods].groupby("period")
    return float(np.median([timed(partial(effect.partial_fit, **rows))[1] for _, rows in later]))


def _beside_scipy(lag: int, later: str, n_units: int, n_resamples: int) -> float:
    """Compare all on with all off for ``later="design"``, and else the first arms."""
    data = make_panel_experiment(n_units, 20, effect=0, propensity=CHANCE)
    path = (1,) * (lag + 1) if later == "design" else 1
    effect = _fit(data, lag=lag, path=path, later=later, baseline=None)
    y = data.y[lag * n_units :] / (len(data.y) - lag * n_units)
    gain, loss = 1 / CHANCE, 1 / (1 - CHANCE)
    rng = np.random.default_rng(0)

    def statistic(arms: Any, axis: int) -> Any:
        arms = np.moveaxis(arms, axis, -1)
        first, *rest = (arms[..., k * n_units : k * n_units + len(y)] for k in range(lag + 1))
        if not lag:
            return np.abs((gain + loss) * (first @ y) - loss * y.sum())
        if later == "uniform":
            weight = first * (gain + loss) - loss
            for arm in rest:
                weight *= arm * ((gain - loss) / 2) + loss / 2
            return np.abs(weight @ y)
        on = off = first
        for arm in rest:
            on, off = on & arm, off | arm
        return np.abs(gain ** (lag + 1) * (on @ y) - loss ** (lag + 1) * (~off @ y))

    def scipy_test() -> Any:
        return monte_carlo_test(
            data.treatment,
            lambda size: rng.random(size) < CHANCE,
            lambda arms, axis: statistic(arms.astype(bool, copy=False), axis),
            vectorized=True,
            n_resamples=n_resamples,
            batch=500,
            alternative="greater",
        )

    ours, seconds = timed(lambda: effect.randomization_test(n_resamples), repeats=3)
    theirs, scipy_seconds = timed(scipy_test, repeats=3)
    np.testing.assert_allclose(abs(ours.statistic), theirs.statistic)
    np.testing.assert_allclose(ours.p_value, theirs.pvalue, atol=3 / np.sqrt(n_resamples))
    label = f"lag {lag}, later={later!r}, {len(data.y):,} rows: SciPy's time over ours"
    ratio(label, scipy_seconds, seconds, at_least=1)
    return seconds


def run(quick: bool) -> None:
    _growth(200_000 if quick else 1_000_000)

    heading("DynamicEffect.partial_fit: one more period of 1,000 units")
    n_periods = 200 if quick else 1000
    label = f"after {n_periods:,} periods against 10: seconds"
    ratio(label, _one_more_period(n_periods), _one_more_period(10))

    n_resamples = 1999 if quick else 9999
    heading(f"randomization_test beside scipy.stats.monte_carlo_test, {n_resamples:,} draws")
    usual = _beside_scipy(0, "design", 100, n_resamples)
    _beside_scipy(2, "design", 100, n_resamples)
    _beside_scipy(1, "uniform", 100, n_resamples)
    ratio("ten times the rows: seconds", _beside_scipy(0, "design", 1000, n_resamples), usual)
