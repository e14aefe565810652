"""Matched pairs and small strata, in which a row's peers give its own treatment away."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtr

from sklearn_avi.core.encoding import find_categories
from sklearn_avi.core.types import Array

_FALSE_ALARM = 1e-6


def effect_within_strata(X: Any, treatment: Array, y: Array) -> float | None:
    """The slope within the categories of a column that is balanced beyond chance, if one is."""
    try:
        columns = [] if X is None else list(find_categories(X))
    except TypeError:
        return None  # Cells such as lists are for the user's own pipeline to read.
    for at in columns:
        stratum, _ = pd.factorize(pd.DataFrame(X).iloc[:, at], use_na_sentinel=False)
        sizes = np.bincount(stratum)
        means = (np.bincount(stratum, treatment) / sizes)[stratum]
        within, between = np.sum((treatment - means) ** 2), len(y) * means.var()
        freedom = len(sizes) - 1, len(y) - len(sizes)
        if within and freedom[0]:
            ratio = between / freedom[0] / (within / freedom[1])
            if fdtr(*freedom, ratio) < _FALSE_ALARM:
                return float((treatment - means) @ y / within)
    return None
