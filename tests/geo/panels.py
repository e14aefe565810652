"""Panels of markets, ordinary and hostile, and the monitor on them."""

import numpy as np
import pandas as pd

from sklearn_avi import PlaceboMonitor, PlaceboResiduals, SyntheticControl, make_monitor


def markets(n_units=24, n_periods=40, seed=0, noise=0.03):
    """Daily sales of markets ``m0``, ``m1``, ... that differ widely in size."""
    rng = np.random.default_rng(seed)
    week = 1 + 0.15 * np.sin(np.arange(n_periods) * 2 * np.pi / 7)
    spread = noise * rng.lognormal(0, 0.3, n_units)
    sales = rng.lognormal(7, 1, n_units) * rng.lognormal(0, spread, (n_periods, n_units))
    return pd.DataFrame(week[:, None] * sales).add_prefix("m")


def postcodes(n_units=200, n_periods=48):
    """Orders in postcodes ``z0``, ``z1``, ..., most of which have none on most days."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(-1.5, 1, n_units)
    return pd.DataFrame(rng.poisson(rates, (n_periods, n_units)).astype(float)).add_prefix("z")


def hostile(kind, n_units=20, n_periods=24, seed=0):
    """A panel on which a careless rule goes wrong. The last six periods are for the test."""
    rng, panel = np.random.default_rng(seed), markets(n_units, n_periods, seed)
    shape = panel.shape
    if kind == "random walks":
        panel[:] = 100 * np.exp(np.cumsum(rng.normal(0, 0.05, shape), axis=0))
    elif kind == "ties":
        panel[:] = 3.0
        panel.iloc[-6:] += rng.integers(0, 2, (6, n_units))
    elif kind == "zeros":
        panel[:] = rng.poisson(0.3, shape).astype(float)
    elif kind == "perfect fits":
        panel[:] = np.outer(panel["m0"], rng.lognormal(size=n_units))
    elif kind == "twins":
        panel.iloc[:, 1::2] = panel.iloc[:, ::2].to_numpy()
    elif kind == "late openings":
        panel.iloc[:-4, 0] = panel.iloc[:-8, 1] = panel["m2"] = 0.0
    return panel


HOSTILE = ["random walks", "ties", "zeros", "perfect fits", "twins", "late openings"]


def lifted(panel, treated, start, effect, additive=False):
    """The panel with an effect from position ``start`` on: one number, or one for each period."""
    panel, columns = panel.copy(), panel.columns.get_indexer(treated)
    values, effect = panel.iloc[start:, columns], np.reshape(effect, (-1, 1))
    panel.iloc[start:, columns] = values.to_numpy() + effect * (
        1 if additive else values.to_numpy()
    )
    return panel


def monitor(treated, start, horizon=None, estimator=None, placebos=None, **options):
    estimator = SyntheticControl(scale=True) if estimator is None else estimator
    step = PlaceboResiduals(estimator, treated=treated, start=start, placebos=placebos)
    return make_monitor(step, PlaceboMonitor(horizon, **options))


def holds(pieces, effect):
    return any(low <= effect <= high for low, high in pieces)
