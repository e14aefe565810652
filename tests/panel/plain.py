"""Shared helpers, and the estimator written out with loops over dictionaries."""

from collections import defaultdict

import numpy as np
import pandas as pd

from sklearn_avi import DynamicEffect


def columns(frame, *extra):
    return {name: frame[name] for name in ("y", "treatment", "unit", "period", *extra)}


def fitted(frame, *extra, X=None, **parameters):
    """Use ``partial_fit``, which does not warn of a panel too small for the sequence."""
    effect = DynamicEffect(**parameters)
    return effect.partial_fit(X, **columns(frame, "propensity", *extra))


def bandit(seed, chance, n_periods=60, group_size=1):
    """Twenty units with an effect of 1, whose chance of treatment leaves 0.5 after ten periods."""
    rng, period = np.random.default_rng(seed), np.repeat(np.arange(n_periods), 20)
    unit, propensity = np.tile(np.arange(20), n_periods), np.where(period < 10, 0.5, chance)
    treatment = (rng.random(len(unit) // group_size).repeat(group_size) < propensity) * 1
    y = treatment + 0.5 * rng.normal(size=len(unit))
    return pd.DataFrame({"y": y, "treatment": treatment, "unit": unit, "period": period}).assign(
        propensity=propensity, groups=unit // group_size
    )


def plain_scores(frame, lag, path=(1,), reference=(0,), later="design", baseline="past"):
    """Map (unit, period) to the score of each window that counts, for arms 0 and 1."""
    cells = {(row.unit, row.period): row for row in frame.itertuples()}
    scores = {}
    for (unit, period), last in cells.items():
        window = [cells.get((unit, t)) for t in range(period - lag, period + 1)]
        if None in window or window[0].propensity in (0, 1):
            continue
        first, level = window[0], 0.0
        if baseline == "past":
            own = [r.y for r in cells.values() if r.unit == unit and r.period < first.period]
            others = [
                r.y for r in cells.values() if r.period == first.period and r.groups != first.groups
            ]
            if not own and not others:
                continue
            level = np.mean(own or others)
        arms = tuple(row.treatment for row in window)
        weight = (arms[: len(path)] == path) - (arms[: len(path)] == reference)
        for step, row in enumerate(window):
            chance = row.propensity if row.treatment else 1 - row.propensity
            if step < len(path):
                weight /= chance
            elif later == "uniform":
                weight /= 2 * chance
        scores[unit, period] = weight * (last.y - level)
    return scores


def plain_std_error(scores, n_classes):
    squares = defaultdict(float)
    for (_, period), score in scores.items():
        squares[period % n_classes] += score**2
    return sum(np.sqrt(total) for total in squares.values()) / len(scores)
