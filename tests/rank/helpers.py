import numpy as np
import pandas as pd
from scipy.special import ndtri

from sklearn_avi import RankMartingale


def steady(n):
    """Normal quantiles in an order with neither trend nor autocorrelation."""
    return ndtri((np.argsort(np.argsort(np.arange(n) * (np.sqrt(5) - 1) / 2 % 1)) + 0.5) / n)


def frame_of(reference, later, index=None):
    phase = ["reference"] * len(reference) + ["post"] * len(later)
    return pd.DataFrame({"phase": phase, "residual": np.r_[reference, later]}, index=index)


def watch(reference, later, **parameters):
    return RankMartingale(**parameters).fit(reference).partial_fit(later)


def tilted(earlier_ranks, null_chances):
    return null_chances * np.exp(2 * np.cumsum(null_chances))


def growing(k):
    return min(0.5 + k / 10, 2.0)


BETS = {
    "gaussian": {},
    "average": {"mixture": "average", "effect_size": (0.5, 2)},
    "growing": {"effect_size": growing, "ranks": "sequential"},
    "growing-reduced": {"effect_size": growing},
    "plugin": {"bet": "plugin"},
    "plugin-sequential": {"bet": "plugin", "ranks": "sequential"},
    "own": {"bet": tilted},
    "own-sequential": {"bet": tilted, "ranks": "sequential"},
}
