"""The size and power studies of Liu and Zhong, section 6. All tests are one-sided.

The paper gives its results as figures, so ours stand beside the claims of its text.
"""

import warnings
from collections.abc import Callable
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import norm

from benchmarks.report import heading, rate_beside, save_figure
from sklearn_avi import (
    AnticipationTest,
    AviWarning,
    CarryoverTest,
    SwitchbackDesign,
    TotalEffectTest,
)
from sklearn_avi.datasets import make_switchback

M, ALPHA, DRAWS = 2, 0.05, 199
NOISES, DELTAS = ("normal", "cauchy"), (0, 1, 2, 3)


def comparison_p_values(design, y, w, seed) -> dict[str, float]:
    """Fisher's test of a sharp null, Zhong's pairwise test, and the asymptotic test."""
    paths = np.vstack([w, design.sample(seed + 10**6, n_units=DRAWS)])
    treated = sum(paths[:, lag : len(w) - M + lag] for lag in range(M + 1))
    arm = (treated == M + 1).astype(float) - (treated == 0)
    block = sliding_window_view(np.repeat(np.arange(design.n_blocks), design.block_lengths), M + 1)
    terms = y[M:] * 2.0 ** (block[:, -1] - block[:, 0] + 1) / (len(y) - M)
    estimates = arm @ terms
    # Two schedules share an outcome where both have been steady.
    redrawn, observed = (arm[1:] * abs(arm[0])) @ terms, (abs(arm[1:]) * arm[0]) @ terms
    # The variance bound of Bojinov, Simchi-Levi and Zhao (2023) for their optimal design.
    totals = y[M:].reshape(-1, M).sum(axis=1) / (len(y) - M)
    factors = np.r_[8, 32 * abs(arm[0, ::M][1:-1]), 8]
    return {
        "Fisher": np.mean(estimates >= estimates[0]),
        "PIRT": (1 + np.sum(redrawn >= observed)) / (1 + DRAWS),
        "asymptotic": norm.sf(estimates[0] / np.sqrt(factors @ totals**2)),
    }


def p_values(tests, data, seed) -> dict[str, float]:
    shared = {"alternative": "greater", "n_resamples": DRAWS, "random_state": seed}
    return {
        name: make(**shared).fit(y=data.y, treatment=data.treatment).p_value_
        for name, make in tests.items()
    }


def total_effect(design, noise, delta, seed):
    data = make_switchback(design, [delta] * 3, noise=noise, random_state=seed)
    tests = {
        "CRT": lambda **shared: TotalEffectTest(design, M, statistic="ht", **shared),
        "our default": lambda **shared: TotalEffectTest(design, M, **shared),
    }
    return p_values(tests, data, seed) | comparison_p_values(design, data.y, data.treatment, seed)


def carryover(design, noise, delta, seed):
    data = make_switchback(design, [0] * 3 + [delta] * 3, noise=noise, random_state=seed)
    tests = {
        "CRT": lambda **shared: CarryoverTest(design, M, statistic="ht", **shared),
        "our default": lambda **shared: CarryoverTest(design, M, **shared),
    }
    return p_values(tests, data, seed)


def anticipation(design, noise, delta, seed):
    data = make_switchback(design, [0], anticipation=[delta] * 3, noise=noise, random_state=seed)
    tests = {
        "PIRT": lambda **shared: AnticipationTest(design, method="pirt", prefix=5, **shared),
        "our default": lambda **shared: AnticipationTest(design, **shared),
    }
    return p_values(tests, data, seed)


def study(title: str, simulate: Callable, horizons: tuple[int, ...], n_runs: int) -> pd.DataFrame:
    """Print and draw the rejection rates; return whether each run rejected."""
    heading(f"{title}, {n_runs} runs a cell")
    cells = {}
    for noise, delta, n_periods in product(NOISES, DELTAS, horizons):
        design = SwitchbackDesign.optimal(n_periods, M)
        seeds = range(n_periods * n_runs, (n_periods + 1) * n_runs)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AviWarning)
            found = [simulate(design, noise, delta, seed) for seed in seeds]
        cells[noise, delta, n_periods] = pd.DataFrame(found) <= ALPHA
    rejected = pd.concat(cells, names=["noise", "delta", "periods", "run"]).sort_index()
    rates = rejected.groupby(["noise", "delta", "periods"]).mean()
    print(rates.round(3).to_string())
    figure, axes = plt.subplots(2, 4, figsize=(12, 6), sharey=True, layout="constrained")
    for ax, (noise, delta) in zip(axes.flat, product(NOISES, DELTAS), strict=True):
        first = ax is axes[0, 0]
        rates.loc[noise, delta].plot(ax=ax, marker="o", title=f"{noise}, δ = {delta}", legend=first)
        ax.axhline(ALPHA, color="black", lw=0.8)
    save_figure(figure, f"switchback_{simulate.__name__}")
    plt.close(figure)
    return rejected


def run(quick: bool) -> None:
    horizons, n_runs = ((60, 300), 100) if quick else ((60, 120, 180, 240, 300), 500)

    found = study("Liu and Zhong, Figure 1: total effect", total_effect, horizons, n_runs)
    for name, noise, claim in [
        ("CRT", "normal", "holds its level"),
        ("CRT", "cauchy", "holds its level"),
        ("Fisher", "cauchy", "rejects far too often"),
        ("PIRT", "cauchy", "conservative in several settings"),
        ("asymptotic", "cauchy", "conservative in several settings"),
    ]:
        rate_beside(f"size of {name}, {noise}", found.loc[noise, 0][name], claim)
    for name in ("CRT", "Fisher", "asymptotic", "PIRT"):
        claim = "somewhat lower" if name == "PIRT" else "similar for CRT, Fisher, asymptotic"
        rate_beside(
            f"power of {name}, normal, δ = 2, 300 periods", found.loc["normal", 2, 300][name], claim
        )
    for name in ("CRT", "asymptotic", "PIRT"):
        label = f"power of {name}, cauchy, δ = 2, 300 periods"
        rate_beside(label, found.loc["cauchy", 2, 300][name], "CRT highest of the valid tests")

    found = study("Liu and Zhong, Figure 2: carryover", carryover, horizons, n_runs)["CRT"]
    for noise in NOISES:
        rate_beside(f"size, {noise}", found.loc[noise, 0], "holds its level")
    rate_beside("power, normal, δ = 3, 300 periods", found.loc["normal", 3, 300], "about 0.60")

    found = study("Liu and Zhong, Figure 3: anticipation", anticipation, horizons, n_runs)["PIRT"]
    for noise in NOISES:
        rate_beside(f"size, {noise}", found.loc[noise, 0], "close to 0.05")
    for n_periods in (60, 300):
        label = f"power, normal, δ = 3, {n_periods} periods"
        rate_beside(label, found.loc["normal", 3, n_periods], "no steady rise with the horizon")
