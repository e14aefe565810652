"""Switchback tests beside SciPy's Monte Carlo test, and their cost on a year of minutes."""

from functools import partial

import numpy as np
from scipy.stats import monte_carlo_test

from benchmarks.report import heading, ratio, timed
from sklearn_avi import (
    AnticipationTest,
    CarryoverTest,
    SwitchbackDesign,
    SwitchbackMonitor,
    TotalEffectTest,
    WeakNullTest,
)

BLOCK, CARRYOVER, DRAWS = 60, 10, 9999


def experiment(n_blocks: int, propensity: float = 0.5):
    design = SwitchbackDesign.regular(n_blocks * BLOCK, BLOCK, propensity)
    w = design.sample(0)
    return design, np.random.default_rng(0).normal(size=len(w)) + 0.3 / np.sqrt(n_blocks) * w, w


def with_ours(design, y, w) -> float:
    test = TotalEffectTest(design, CARRYOVER, n_resamples=DRAWS)
    return test.fit(y=y, treatment=w).p_value_


def with_scipy(y, w, q: float) -> float:
    """The same statistic as one matrix product, with no checks and no estimate."""
    means = y.reshape(-1, BLOCK)[:, CARRYOVER:].mean(axis=1)
    scores, rng = means - means.mean(), np.random.default_rng(1)
    return monte_carlo_test(
        w[::BLOCK].astype(float),
        lambda size: (rng.random(size) < q).astype(float),
        lambda labels, axis: labels @ scores,
        vectorized=True,
        n_resamples=DRAWS,
        batch=max(1, 2**21 // len(means)),
    ).pvalue


def analyse(kind, design, y, w):
    arguments = () if kind is AnticipationTest else (CARRYOVER,)
    return kind(design, *arguments).fit(y=y, treatment=w).summary()


def run(quick: bool) -> None:
    heading("Switchback tests")
    for n_blocks in (336,) if quick else (336, 8760):
        for q in (0.5, 0.3):
            design, y, w = experiment(n_blocks, q)
            ours, our_time = timed(partial(with_ours, design, y, w), repeats=5)
            theirs, their_time = timed(partial(with_scipy, y, w, q), repeats=5)
            if abs(ours - theirs) > 0.05:
                raise AssertionError(f"The p-values disagree: {ours} and {theirs}.")
            label = f"time / SciPy's monte_carlo_test, {n_blocks} blocks, propensity {q}"
            ratio(label, our_time, their_time, at_most=1)

    n_blocks = 1000 if quick else 8760
    small, large = experiment(n_blocks // 10), experiment(n_blocks)
    for kind in (TotalEffectTest, CarryoverTest, AnticipationTest, WeakNullTest, SwitchbackMonitor):
        _, small_time = timed(partial(analyse, kind, *small), repeats=2)
        _, large_time = timed(partial(analyse, kind, *large))
        label = f"{kind.__name__} with summary, {n_blocks} hours of minutes / a tenth"
        ratio(label, large_time, small_time)
