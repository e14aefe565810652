from itertools import pairwise

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression

from sklearn_avi import AnytimeATE, AnytimeATEBounds, AnytimeATT, AnytimeLATE, AnytimePLR
from sklearn_avi.datasets import make_ab_test, make_noncompliance

SCALAR = [AnytimeATE, AnytimeATT, AnytimePLR, AnytimeLATE]
BUILT_IN = [*SCALAR, AnytimeATEBounds]


class LeastSquares(RegressorMixin, BaseEstimator):
    """LinearRegression without its input checks, which would dominate the tests' time."""

    def fit(self, X, y, sample_weight=None):
        root = np.sqrt(np.ones(len(y)) if sample_weight is None else sample_weight)
        design = np.column_stack([np.ones(len(y)), X]) * root[:, None]
        self.coef_ = np.linalg.lstsq(design, y * root, rcond=None)[0]
        return self

    def predict(self, X):
        return self.coef_[0] + np.asarray(X) @ self.coef_[1:]


def linear(cls, learner=None, **parameters):
    models = [name for name in cls().get_params() if name.endswith("_model")]
    return cls(**{name: learner or LeastSquares() for name in models} | parameters)


def sklearn_linear(cls, **parameters):
    return linear(cls, LinearRegression(), **parameters)


def arguments(cls, n=400, seed=0, **options):
    if cls is AnytimeLATE:
        data = make_noncompliance(n, random_state=seed, **options)
        return {key: data[key] for key in ("X", "y", "treatment", "instrument")}
    data = make_ab_test(n, random_state=seed, **options)
    return {key: data[key] for key in ("X", "y", "treatment")}


def part(data, rows):
    return {key: None if values is None else values[rows] for key, values in data.items()}


def feed(estimator, data, cuts):
    edges = [0, *cuts, len(data["y"])]
    for start, stop in pairwise(edges):
        estimator.partial_fit(**part(data, slice(start, stop)))
    return estimator
