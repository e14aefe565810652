"""Bojinov, Rambachan and Shephard (2021): Table 1 and the power curves of Figure 2."""

import warnings
from itertools import product
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.report import beside, heading, rate_beside, save_figure
from sklearn_avi import DynamicEffect, SampleRatioWarning
from sklearn_avi.datasets import make_panel_experiment
from sklearn_avi.plotting.style import ALARM, MAIN

GRID = (0.25, 0.5, 0.75)
CELLS = list(product(GRID, GRID))  # persistence, then the chance of treatment
TABLE_1A = (0.050, 0.047, 0.048, 0.052, 0.052, 0.050, 0.050, 0.049, 0.048)
TABLE_1B = (0.028, 0.029, 0.032, 0.046, 0.039, 0.044, 0.055, 0.044, 0.054)


def _fit(*size: int, **design: Any) -> DynamicEffect:
    data = make_panel_experiment(*size, **design)
    effect = DynamicEffect(baseline=None, variance="published", later="uniform")
    return effect.fit(
        **{name: data[name] for name in ("y", "treatment", "unit", "period", "propensity")}
    )


def _runs(cell: int, n_runs: int, *size: int, **design: Any) -> Any:
    """As in the paper, the potential outcomes are drawn once and only the assignments vary."""
    design |= dict(zip(("persistence", "propensity"), CELLS[cell], strict=True))
    for run in range(cell * n_runs, (cell + 1) * n_runs):
        yield _fit(*size, outcome_state=cell, random_state=run, **design)


def _table(published: tuple[float, ...], n_runs: int, *size: int, noise: str) -> None:
    for cell, (phi, chance) in enumerate(CELLS):
        runs = _runs(cell, n_runs, *size, effect=0, noise=noise)
        rejected = [effect.fixed_p_value_ <= 0.05 for effect in runs]
        rate_beside(f"phi {phi}, p(w) {chance}", rejected, f"{published[cell]:.3f}")


def _cauchy_draws(n_draws: int, n_resamples: int) -> None:
    """At a chance of one half the variance bound is fixed, so redraws give the rejection rate."""
    for phi, published in zip(GRID, TABLE_1B[1::3], strict=True):
        rates = []
        for draw in range(n_draws):
            effect = _fit(500, 100, effect=0, persistence=phi, noise="cauchy", random_state=draw)
            null = effect.randomization_test(n_resamples).null_distribution
            rates.append(np.mean(np.abs(null) >= 1.96 * effect.std_error_))
        label = f"phi {phi}, p(w) 0.5: mean of rates from {min(rates):.3f} to {max(rates):.3f}"
        beside(label, float(np.mean(rates)), published)


def _power(n_runs: int, effects: np.ndarray) -> None:
    figure, axes = plt.subplots(
        3, 3, sharex=True, sharey=True, figsize=(9, 7), layout="constrained"
    )
    for cell, ((phi, chance), ax) in enumerate(zip(CELLS, axes.flat, strict=True)):
        rejected = np.array(
            [
                [
                    (fit.fixed_p_value_, fit.by_lag([1])["p_value"].item())
                    for fit in _runs(cell, n_runs, 100, 10, effect=beta)
                ]
                for beta in effects
            ]
        )
        rejected = rejected <= 0.05
        for lag, style in enumerate(
            ({"color": MAIN, "marker": "o"}, {"color": ALARM, "marker": "^"})
        ):
            ax.plot(effects, rejected[..., lag].mean(axis=1), label=f"lag {lag}", **style)
        ax.set_title(f"φ = {phi}, p(w) = {chance}")
        claims = ("soon reaches 1", {0.25: "rather low", 0.5: "-", 0.75: "close to lag 0"}[phi])
        for lag, size in ((0, 0.5), (1, 0.5), (1, 1.0)):
            events = rejected[np.isclose(np.abs(effects), size), :, lag].ravel()
            rate_beside(f"phi {phi}, p(w) {chance}, lag {lag}, |beta| {size}", events, claims[lag])
    axes[0, 0].legend()
    figure.supxlabel("β")
    figure.supylabel("rejection rate")
    save_figure(figure, "panel-power")
    plt.close(figure)


def run(quick: bool) -> None:
    with warnings.catch_warnings():
        # Among so many runs, a few trip the check of the propensities by chance.
        warnings.simplefilter("ignore", SampleRatioWarning)
        heading("Panel experiments, Table 1(a): false rejections, normal noise, N = 100, T = 10")
        _table(TABLE_1A, 200 if quick else 5000, 100, 10, noise="normal")
        heading("Table 1(b): false rejections, Cauchy noise, N = 500, T = 100")
        _table(TABLE_1B, 20 if quick else 400, 500, 100, noise="cauchy")
        heading("Table 1(b): how the rate depends on the one draw of the potential outcomes")
        _cauchy_draws(4 if quick else 30, 999 if quick else 1999)
        heading("Figure 2: power, normal noise, N = 100, T = 10")
        _power(25 if quick else 200, np.linspace(-1, 1, 5 if quick else 9))
