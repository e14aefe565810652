"""The placebo monitor and the plan of markets, beside the placebo test on the same panel."""

import numpy as np

from benchmarks.report import heading, ratio, timed
from benchmarks.reproduce.geo import simulated_panel
from sklearn_avi import (
    PlaceboMonitor,
    PlaceboResiduals,
    PlaceboTest,
    SyntheticControl,
    make_monitor,
    plan_markets,
)
from sklearn_avi.placebo.monitor.rule import baseline

TREATED = [3, 11, 12, 25, 38]


def fitted(panel, horizon, test):
    start = len(panel) - horizon
    residuals = PlaceboResiduals(SyntheticControl(scale=True), treated=TREATED, start=start)
    return make_monitor(residuals, test).fit(panel)


def whole_sequence(panel, horizon):
    return fitted(panel, horizon, PlaceboMonitor(horizon)).confidence_sequence()


def run(quick):
    heading("Geo tests: 200 markets, 730 days, five treated")
    panel = simulated_panel("persistent noise", 0, n_units=200, n_periods=730)
    for horizon in (28,) if quick else (28, 90):
        test, usual = timed(lambda h=horizon: fitted(panel, h, PlaceboTest()), repeats=3)
        path, seconds = timed(lambda h=horizon: whole_sequence(panel, h), repeats=3)
        mean_gap = path["total"].iloc[-1] / (len(TREATED) * horizon)
        earlier = test[0].transform(panel[:-horizon])["residual"].to_numpy()
        assert np.isclose(mean_gap + baseline(earlier)[0], test.estimate_), "the gaps differ"
        ratio(f"PlaceboMonitor's sequence / PlaceboTest, {horizon} days", seconds, usual, at_most=3)
        _, seconds = timed(lambda h=horizon: plan_markets(panel, n_treated=5, horizon=h), repeats=3)
        ratio(f"plan_markets / PlaceboTest, {horizon} days", seconds, usual, at_most=10)
