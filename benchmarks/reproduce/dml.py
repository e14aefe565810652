"""Figures 2 and 3 of Dalal, Blöbaum, Kasiviswanathan and Ramdas."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.report import beside, heading, rate_beside, save_figure
from sklearn_avi import (
    AnytimeATE,
    AnytimeATEBounds,
    AnytimeLATE,
    AviWarning,
    default_classifier,
    default_regressor,
)
from sklearn_avi.datasets import make_confounded, make_noncompliance

STEP = 1000


def looks(model, data):
    """The sequence and the ordinary interval after every thousand rows, as in the paper."""
    n, rows = len(data.y), []
    model.set_params(cv=4, planned_n=n, min_samples=STEP)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AviWarning)
        for batch in np.split(np.arange(n), n // STEP):
            arms = {key: data[key][batch] for key in ("treatment", "instrument") if key in data}
            model.partial_fit(data.X[batch], data.y[batch], **arms)
            rows.append([*model.confidence_set()[0], *model.confidence_interval()])
    return pd.DataFrame(rows, range(STEP, n + 1, STEP), ["lower", "upper", "low", "high"])


def draw(ax, path, label, colour):
    ax.fill_between(path.index, path["lower"], path["upper"], color=colour, alpha=0.2, label=label)
    ax.plot(path[["low", "high"]], color=colour, lw=0.8)


def figure_2(n, ax):
    data = make_confounded(n)
    plain, bounds = looks(AnytimeATE(), data), looks(AnytimeATEBounds(gamma=data.gamma), data)
    beside("Fig. 2: plain ATE, last lower end", plain["lower"].iloc[-1], "has the wrong sign, > 0")
    beside("Fig. 2: bounds' sequence, highest lower end", bounds["lower"].max(), "below -0.5")
    beside(
        "Fig. 2: ordinary bounds, highest lower end", bounds["low"].max(), "above -0.5 in their run"
    )
    draw(ax, bounds, "bounds", "C0")
    draw(ax, plain, "plain ATE", "C1")
    ax.axhline(data.effect, color="black", ls="--", lw=0.8)
    ax.set(title="Figure 2 (lines: ordinary intervals)", xlabel="rows", ylabel="effect")
    ax.legend()


def late_looks(n, seed):
    # Fewer, bolder trees than the default keep hundreds of streams within minutes.
    small = {"n_estimators": 25, "learning_rate": 0.3}
    classifier = default_classifier(**small)
    model = AnytimeLATE(default_regressor(**small), classifier, propensity=0.4, interval="wald")
    return looks(model, make_noncompliance(n, random_state=seed))


def figure_3(n, runs, left, right):
    paths = Parallel(n_jobs=-1)(delayed(late_looks)(n, seed) for seed in range(runs))
    draw(left, paths[0], "sequence", "C0")
    left.axhline(3, color="black", ls="--", lw=0.8)
    left.set(title="Figure 3(a)", xlabel="rows", ylabel="effect on compliers")
    for label, low, high, published in (
        ("sequence", "lower", "upper", "at most 0.05"),
        ("ordinary interval", "low", "high", "grows quickly past 0.05"),
    ):
        missed = np.array([((path[low] > 3) | (path[high] < 3)).cummax() for path in paths])
        rate_beside(f"Fig. 3: {label} ever misses, {runs} runs", missed[:, -1], published)
        right.plot(paths[0].index, missed.mean(axis=0), label=label)
    right.axhline(0.05, color="black", ls="--", lw=0.8)
    right.set(title="Figure 3(b)", xlabel="rows", ylabel="share that has missed")
    right.legend()


def run(quick):
    heading("Dalal, Blöbaum, Kasiviswanathan and Ramdas")
    figure, axes = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
    n = 10_000 if quick else 50_000
    figure_2(n, axes[0])
    figure_3(n, 30 if quick else 1000, *axes[1:])
    save_figure(figure, "dml")
