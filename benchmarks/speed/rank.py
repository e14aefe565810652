"""The cost of a rank martingale's update and interval, and of the placebo race."""

import copy
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import permutation_test

from benchmarks.report import heading, ratio, timed
from sklearn_avi import (
    AviWarning,
    PermutationTest,
    PlaceboRace,
    PlaceboResiduals,
    RankMartingale,
    make_monitor,
)
from sklearn_avi.datasets import make_factor_panel


def monitor_after(n_reference, n_later, bet="gaussian"):
    values = np.random.default_rng(0).normal(size=n_reference + n_later)
    return RankMartingale(bet).fit(values[:n_reference]).partial_fit(values[n_reference:] + 0.5)


def update_time(monitor):
    return timed(lambda: copy.copy(monitor).partial_fit([0.3]), repeats=7)[1]


def race_time(n_units, n_periods):
    data = make_factor_panel(n_units - 1, 100, n_periods, effect=1)
    residuals = PlaceboResiduals(treated=data.treated, start=data.start, holdout=0.5)
    return timed(partial(make_monitor(residuals, PlaceboRace()).fit, data.panel))[1]


def permutations_beside_scipy():
    values = np.random.default_rng(0).normal(size=100) + np.repeat([0, 0.3], 50)
    frame = pd.DataFrame({"phase": np.repeat(["reference", "post"], 50), "residual": values})
    ours, our_time = timed(partial(PermutationTest(alternative="greater").fit, frame), repeats=3)
    theirs, their_time = timed(
        lambda: permutation_test(
            (values[50:], values[:50]),
            lambda a, b, axis: a.mean(axis),
            alternative="greater",
            rng=0,
        ),
        repeats=3,
    )
    assert abs(ours.p_value_ - theirs.pvalue) < 0.02
    ratio("PermutationTest / scipy.stats.permutation_test", our_time, their_time)


def run(quick):
    heading("Rank martingales and the placebo race")
    n = 20 if quick else 100
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AviWarning)
        monitor_after(10, 2).confidence_sequence()  # compiles the integrals
        for bet in ("gaussian", "plugin"):
            long, short = (monitor_after(k * n // 2, k * n, bet) for k in (10, 1))
            label = f"{bet} update, history of {15 * n} / of {3 * n // 2}"
            ratio(label, update_time(long), update_time(short), at_most=10)

        stream, values = monitor_after(50, 0), np.random.default_rng(0).normal(size=50 + n)[50:]
        _, one_by_one = timed(lambda: [stream.partial_fit(value + 0.5) for value in values])
        whole, at_once = timed(partial(monitor_after, 50, n))
        assert stream.e_values_.equals(whole.e_values_)
        ratio(f"{n} periods one at a time / in one call", one_by_one, at_once)

        _, usual = timed(whole.confidence_sequence)
        _, tenth = timed(monitor_after(50, n // 10).confidence_sequence)
        ratio(f"confidence sequence over {n} periods, in seconds", usual, 1, at_most=10)
        ratio(f"confidence sequence, {n} periods / {n // 10}", usual, tenth)

        usual = race_time(50, n)
        ratio(f"race of 50 units over {n} periods, in seconds", usual, 1, at_most=10)
        ratio(f"race, {n} periods / {n // 10}", usual, race_time(50, n // 10))
        ratio("race over 10 periods, 200 units / 20", race_time(200, 10), race_time(20, 10))
        permutations_beside_scipy()
