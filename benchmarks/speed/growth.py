"""Time and peak memory at ten times the size. Each size runs in a process of its own."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.report import heading, ratio, timed
from benchmarks.reproduce.geo import simulated_panel
from benchmarks.speed.geo import whole_sequence
from benchmarks.speed.scale import in_a_new_process, peak_megabytes
from benchmarks.speed.scorecard import card_of_events, events
from benchmarks.speed.switchback_logs import BLOCK, CARRYOVER, event_log
from sklearn_avi import (
    AnytimeATE,
    DynamicEffect,
    SwitchbackDesign,
    SwitchbackMonitor,
    TotalEffectTest,
    aggregate_events,
    plan_markets,
    plan_stream,
)
from sklearn_avi.datasets import make_panel_experiment


def scorecard(n):
    return partial(card_of_events().fit, events(n))


def grouped_stream(n):
    log, model = events(n), AnytimeATE(propensity=0.5, boundary="planned", planned_n=n)
    roles = {"treatment": log["variant"], "groups": log["user"]}
    return partial(model.fit, None, log["amount"], **roles)


def stream_plan(n):
    log = events(n)
    return partial(plan_stream, log["amount"], groups=log["user"], lift=0.1)


def geo(method, n_units=40, n_periods=150):
    panel = simulated_panel("persistent noise", 0, n_units, n_periods)
    return partial(method, panel, horizon=28)


def aggregation(n):
    return partial(aggregate_events, event_log(n), time="at", outcome="y", unit="city", freq="1h")


def with_calendar(kind, n_weeks):
    hours = pd.date_range("2025-03-03", periods=168 * n_weeks, freq="1h")
    design = SwitchbackDesign.regular(len(hours), BLOCK)
    y = np.sin(2 * np.pi * hours.hour / 24) + np.random.default_rng(0).normal(size=len(hours))
    rows = {"y": y.to_numpy(), "treatment": design.sample(0), "period": hours}
    return lambda: kind(design, CARRYOVER, calendar=True).fit(**rows).summary()


def overlapping_windows(n):
    frame = make_panel_experiment(n // 100, 100).frame.drop(columns="groups")
    return partial(DynamicEffect(2, variance="overlap").fit, **frame)


five_markets = partial(plan_markets, n_treated=5)
# The label, the smaller size, and a function from a size to the work.
CASES = [
    ("Scorecard, returning users: rows", 500_000, scorecard),
    ("AnytimeATE, groups, planned: rows", 500_000, grouped_stream),
    ("plan_stream, groups: pilot rows", 50_000, stream_plan),
    ("PlaceboMonitor: markets", 40, partial(geo, whole_sequence)),
    ("PlaceboMonitor: days", 150, partial(geo, whole_sequence, 40)),
    ("plan_markets: markets", 40, partial(geo, five_markets)),
    ("plan_markets: days", 150, partial(geo, five_markets, 40)),
    ("aggregate_events: events", 1_000_000, aggregation),
    ("TotalEffectTest, calendar: weeks", 5, partial(with_calendar, TotalEffectTest)),
    ("SwitchbackMonitor, calendar: weeks", 5, partial(with_calendar, SwitchbackMonitor)),
    ("DynamicEffect, overlap: rows", 100_000, overlapping_windows),
]


def cost(prepare, size):
    """Seconds, and the process's peak megabytes with its data and libraries."""
    with warnings.catch_warnings(action="ignore"):
        return timed(prepare(size), repeats=2)[1], peak_megabytes()


def run(quick):
    heading("At ten times the size")
    for label, usual, prepare in CASES:
        size = usual // 10 if quick and usual > 10_000 else usual
        small, large = (in_a_new_process(cost, prepare, n) for n in (size, 10 * size))
        ratio(f"{label}, {10 * size:,} / {size:,}: time", large[0], small[0])
        ratio("    peak memory", large[1], small[1])
