"""Predict each unit's totals from its covariates, with one model for all arms."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import take_rows
from sklearn_avi.core.encoding import TableEncoder, as_matrix, find_categories
from sklearn_avi.core.learners import classifies
from sklearn_avi.core.types import Array
from sklearn_avi.dml.engine.crossfit import FoldModels, Workers, cross_fit
from sklearn_avi.dml.engine.sampling import draw_folds
from sklearn_avi.dml.scores.moment import Moment, Nuisance
from sklearn_avi.dml.scores.rows import Rows
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.batch import Batch
from sklearn_avi.scorecard.engine.units import Units, capped
from sklearn_avi.scorecard.metric import Total

N_FOLDS = 5
# The units that a single covariate, a linear model and the user's learner each wait for.
_FEWEST_FOR_ONE, _FEWEST_FOR_LINEAR, _FEWEST_FOR_LEARNER = 20, 50, 100
_FEWEST_IN_SEGMENT = 10  # in each arm, to tell its effect
_MOST_CATEGORIES = 50
_ROWS_PER_BLOCK = 2**15
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997, 1.0)

# The covariates that are held below a limit, each with its own.
Limits: TypeAlias = tuple[tuple[Hashable, float], ...]


class Adjustment:
    """No model. Subclasses give one array of predictions for each total, or one for them all.

    Only a prediction's shape matters, since its slope is fitted again at every look.
    """

    def predict(self, X: Any, fold: Array) -> list[Array]:
        return []


@dataclass(frozen=True)
class OneCovariate(Adjustment):
    """A line in one number needs no model: the covariate stands for the prediction."""

    mean: float

    def predict(self, X: Any, fold: Array) -> list[Array]:
        values = as_matrix(X, {})[:, 0]
        return [np.where(np.isnan(values), self.mean, values)]


@dataclass(frozen=True)
class Linear(Adjustment):
    """A light ridge regression. All totals and folds share one encoding and its cross products."""

    encoder: TableEncoder
    slopes: Array  # folds by (intercept and features) by totals

    @classmethod
    def fit(cls, X: pd.DataFrame, totals: list[Array], fold: Array) -> "Linear":
        encoder = TableEncoder(_MOST_CATEGORIES, mark_missing=True)
        features, targets = _with_intercept(encoder.fit_transform(X)), np.column_stack(totals)
        targets = targets - targets.mean(axis=0)
        parts = [(features[fold == k], targets[fold == k]) for k in range(N_FOLDS)]
        gram, cross = (np.array([part[0].T @ part[j] for part in parts]) for j in (0, 1))
        penalty = np.diag(np.arange(features.shape[1]) > 0)
        return cls(encoder, np.linalg.solve(gram.sum(0) - gram + penalty, cross.sum(0) - cross))

    def predict(self, X: Any, fold: Array) -> list[Array]:
        predicted = np.empty((self.slopes.shape[2], len(X)))
        for start in range(0, len(X), _ROWS_PER_BLOCK):
            block = slice(start, start + _ROWS_PER_BLOCK)
            features = _with_intercept(self.encoder.transform(X.iloc[block]))
            for k, slopes in enumerate(self.slopes):
                members = np.flatnonzero(fold[block] == k)
                predicted[:, start + members] = (features[members] @ slopes).T
        return list(predicted)


@dataclass(frozen=True)
class Limited(Adjustment):
    """Lines for totals that level off at a cap, in covariates that are made to level off too."""

    limits: list[Limits]  # for each total
    lines: dict[Limits, Adjustment]  # each gives predictions for all totals

    def predict(self, X: Any, fold: Array) -> list[Array]:
        found = {key: line.predict(_limited(X, key), fold) for key, line in self.lines.items()}
        return [found[key][j % len(found[key])] for j, key in enumerate(self.limits)]


def _limited(X: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    X = X.copy(deep=False)
    for name, limit in limits:
        X[name] = np.minimum(as_matrix(X[[name]], {})[:, 0], limit)
    return X


def _best_limits(X: pd.DataFrame, total: Array) -> Limits:
    """For each number, the limit under which it follows the total most closely.

    A covariate need not be in the total's unit or cover as many days, so the cap itself won't do.
    """
    limits, categories = [], find_categories(X)
    for name in (name for at, name in enumerate(X) if at not in categories):
        x = as_matrix(X[[name]], {})[:, 0]
        x, y = x[~np.isnan(x)], total[~np.isnan(x)]
        if len(raised := x[x > x.min(initial=np.inf)]):
            choices = np.unique(np.quantile(raised, _QUANTILES, method="lower"))[::-1]
            best = np.argmax([_explained(y, np.minimum(x, limit)) for limit in choices])
            if best:
                limits.append((name, float(choices[best])))
    return tuple(limits)


def _explained(y: Array, g: Array) -> float:
    return float(np.corrcoef(y, g)[0, 1] ** 2) if np.ptp(g) and np.ptp(y * 1.0) else 0.0


class _Totals(Moment):
    """Asks the stream engine for a cross-fitted model of each column of the outcome."""

    def __init__(self, outcome_model: Any) -> None:
        self.outcome_model = outcome_model

    def nuisances(self, rows: Rows) -> dict[str, Nuisance]:
        return {f"total {j}": Nuisance("outcome_model", y) for j, y in enumerate(rows.outcome.T)}


@dataclass(frozen=True)
class Learned(Adjustment):
    """The user's learner."""

    models: FoldModels

    def predict(self, X: Any, fold: Array) -> list[Array]:
        return list(self.models.predict(Rows(X, np.empty(len(X)), fold=fold)).values())


def folds(start: int, n_units: int, seed: int) -> Array:
    """The folds of the units that follow ``start`` others."""
    return draw_folds(start, n_units, N_FOLDS, seed)


def fit_adjustment(
    design: Design, units: Units, fold: Array, seed: int, workers: Workers
) -> Adjustment:
    """The model that these units can support."""
    if (X := units.X) is None or len(X) < _FEWEST_FOR_ONE:
        return Adjustment()
    totals = units.capped(design)
    if design.outcome_model is None or not classifies(design.outcome_model):
        totals = [_without_effects(total, units) for total in totals]
    if design.outcome_model is not None:
        if len(X) < _FEWEST_FOR_LEARNER:
            return Adjustment()
        rows = Rows(X, np.column_stack(totals), fold=fold)
        return Learned(cross_fit(_Totals(design.outcome_model), rows, seed, workers)[0])
    uncapped = dict(zip(design.summed, units.totals, strict=True))
    limits = [
        _best_limits(X, y) if _is_cut(total, uncapped) else ()
        for total, y in zip(design.totals, totals, strict=True)
    ]
    if len(X) < _FEWEST_FOR_LINEAR or not any(limits):
        return _line(X, totals, fold)
    return Limited(limits, {key: _line(_limited(X, key), totals, fold) for key in set(limits)})


def _without_effects(total: Array, units: Units) -> Array:
    """Raise each arm's mean to the highest, overall and in each segment. No total turns negative.

    In matched pairs or small strata, a unit's peers are in other arms. A model that learned the
    effect from them would add it to the estimate a second time.
    """
    _, arm = np.unique(units.arm, return_inverse=True)
    n_arms = arm.max() + 1
    for at, segment in enumerate([np.zeros(len(arm), int), *units.cells.T.astype(int)]):
        cell, size = segment * n_arms + arm, (segment.max() + 1) * n_arms
        counts, sums = (np.bincount(cell, x, size).reshape(-1, n_arms) for x in (None, total))
        means = sums / np.maximum(counts, 1)
        is_known = counts.min(axis=1, keepdims=True) >= (_FEWEST_IN_SEGMENT if at else 1)
        total = (
            total + np.where(is_known, means.max(axis=1, keepdims=True) - means, 0).ravel()[cell]
        )
    return total


def _is_cut(total: Total, uncapped: dict[Hashable, Array]) -> bool:
    column = total.column if total.numerator is None else total.numerator
    return total.cap is not None and bool((uncapped[column] > total.cap).any())


def _line(X: pd.DataFrame, totals: list[Array], fold: Array) -> Adjustment:
    if X.shape[1] == 1 and not find_categories(X) and not X.isna().any(axis=None):
        return OneCovariate(float(as_matrix(X, {}).mean()))
    return Linear.fit(X, totals, fold) if len(X) >= _FEWEST_FOR_LINEAR else Adjustment()


def unexplained(design: Design, adjustment: Adjustment, batch: Batch) -> float:
    """The mean share of variance that the predictions leave in the totals of other units."""
    if not len(batch):
        raise ValueError("score needs at least one row; got none.")
    sums, X = batch.values, batch.X
    if batch.unit is not None:
        sums = [np.bincount(batch.unit.codes, column) for column in sums]
        X = take_rows(X, np.unique(batch.unit.codes, return_index=True)[1])
    by_fold = [adjustment.predict(X, np.full(len(sums[0]), k)) for k in range(N_FOLDS)]
    pairs = zip(capped(design, sums), cycle(np.mean(by_fold, axis=0)))
    shares = [1 - _explained(y, g) for y, g in pairs]
    return float(np.mean(shares or 1.0))


def _with_intercept(features: Array) -> Array:
    return np.column_stack([np.ones(len(features)), features])
