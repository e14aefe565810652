"""Regressors on the covariates, which never see the labels that are being tested."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline

from sklearn_avi.core.columns import take_rows
from sklearn_avi.core.covariates import covariate_cautions
from sklearn_avi.core.encoding import TableEncoder
from sklearn_avi.core.learners import (
    check_learner,
    finite_predictions,
    fit_weighted,
    seeded_clone,
    with_steady_categories,
)
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import Caution
from sklearn_avi.switchback.design.blocks import SwitchbackDesign
from sklearn_avi.switchback.grid import SwitchbackGrid

MIN_TRAIN_SIZE = 30
_PENALTIES = (0.03, 0.3, 3.0, 30.0, 300.0, 1e4, 1e7)
_FIRST_FIT = 8
_REFIT_GROWTH = 1.5
# In standard errors, for a test at each refit: how far the default model's forecasts must have
# helped before they are used.
_PROVEN = 2.5
# Or else it must leave less than this share of the variance, in rows left out of its fit.
_PLAINLY_USEFUL = 0.5
# Early in a stream, most hours of the week have occurred only once.
_ROWS_TO_JUDGE_LABELS = 1000


def choose_model(outcome_model: Any, X: Any, seed: int) -> Any:
    """Return an unfitted regressor for these covariates, or ``None`` if there are none."""
    if outcome_model is None:
        return None if X is None else make_pipeline(TableEncoder(), RidgeCV(_PENALTIES))
    check_learner("outcome_model", outcome_model, regressor=True)
    if X is None:
        raise ValueError("outcome_model needs covariates to learn from; got X=None.")
    return seeded_clone(outcome_model, seed)


def check_covariates(
    data: SwitchbackGrid, design: SwitchbackDesign, outcome_model: Any, n_periods: int
) -> list[Caution]:
    """What is wrong with the covariates of the first periods, or with their learner."""
    if data.X is None:
        return []
    weight = np.ones_like(data.outcome) if data.weight is None else data.weight
    period, unit = np.nonzero(weight.T[:n_periods])
    block = np.searchsorted(design.switch_times, period, side="right") - 1
    found = covariate_cautions(
        data.covariates(unit, period),
        data.outcome[unit, period],
        learners={"outcome_model": outcome_model},
        arms={"treatment": data.treatment[unit, period]},
        groups=block if data.shared else block * len(weight) + unit,
        chances=design.propensity[block],
    )
    is_early = n_periods < design.n_periods and len(period) < _ROWS_TO_JUDGE_LABELS
    return [each for each in found if not (is_early and each.message.code == "covariate_of_labels")]


def without_levels(y: Array, group: Array, weight: Array | None) -> Array:
    """Subtract each group's weighted mean."""
    weight = np.ones(len(y)) if weight is None else weight
    totals = np.bincount(group, weight)
    return y - np.bincount(group, weight * y)[group] / totals[group]


def _fitted(model: Any, X: Any, target: Array, weight: Array | None, rows: Array) -> Any:
    part = None if weight is None else weight[rows]
    return fit_weighted(with_steady_categories(clone(model), X), take_rows(X, rows), target, part)


def cross_fitted_residuals(
    model: Any, X: Any, target: Array, weight: Array | None, fold: Array
) -> Array:
    """Residuals of each fold from a fit to the others."""
    residuals = target.copy()
    for held_out in range(fold.max() + 1 if fold.any() else 0):
        train, test = np.flatnonzero(fold != held_out), np.flatnonzero(fold == held_out)
        fitted = _fitted(model, X, target[train], weight, train)
        residuals[test] -= finite_predictions("outcome_model", fitted.predict(take_rows(X, test)))
    return residuals


@dataclass(frozen=True)
class SectionForecaster:
    """A regressor that predicts each section from earlier ones only.

    It is refitted on a fixed, geometric schedule, so it does not matter how the data arrives. The
    default model is ``on_trial``: it counts only as far as its earlier forecasts have come true.
    """

    template: Any
    min_train_size: int = _FIRST_FIT
    on_trial: bool = False
    is_plainly_useful: bool = False
    fitted: Any = None
    limits: tuple[float, float] = (0.0, 0.0)
    next_fit: int = _FIRST_FIT
    n_fitted: int = 0  # the sections that it has learned from
    record: tuple[float, ...] = (0.0, 0.0, 0.0)  # sums of forecast x outcome, its square, forecast²

    @classmethod
    def of(cls, model: Any, *, is_default: bool) -> Self:
        """The default ridge can start on a few rows; a user's learner may need more."""
        return cls(model, on_trial=True) if is_default else cls(model, MIN_TRAIN_SIZE)

    def refits_until(self, later: Self) -> Iterator[int]:
        """The numbers of sections at which it was refitted on its way to ``later``."""
        at = self.next_fit
        while at < later.next_fit:
            yield at
            at = int(at * _REFIT_GROWTH)

    def forecast(
        self,
        X: Any,
        y: Array,
        unit: Array,
        section: Array,
        since: int = 0,
        weight: Array | None = None,
    ) -> tuple[Self, Array]:
        """Predict each row's distance from its unit's level, for sections from ``since`` on."""
        state, predicted = self, np.zeros(len(y))
        while since <= section.max(initial=-1):
            if since >= state.next_fit:
                state = state._refitted(X, y, unit, weight, section)
                continue
            rows = np.flatnonzero((section >= since) & (section < state.next_fit))
            predicted[rows] = state._trust * state._predicted(X, rows)
            since = state.next_fit
        return state, predicted

    @property
    def _trust(self) -> float:
        gain, spread, size = self.record
        if not self.on_trial or self.is_plainly_useful:
            return 1.0
        return min(gain / size, 1.0) if gain > _PROVEN * np.sqrt(spread) else 0.0

    def _predicted(self, X: Any, rows: Array) -> Array:
        if self.fitted is None or not len(rows):
            return np.zeros(len(rows))
        found = finite_predictions("outcome_model", self.fitted.predict(take_rows(X, rows)))
        # A model fitted on few rows can extrapolate wildly.
        return found.clip(*self.limits)

    def _refitted(
        self, X: Any, y: Array, unit: Array, weight: Array | None, section: Array
    ) -> Self:
        later = replace(self, next_fit=int(self.next_fit * _REFIT_GROWTH))
        rows = np.flatnonzero(section < self.next_fit)
        if len(rows) < self.min_train_size:
            return later
        own = np.ones(len(rows)) if weight is None else weight[rows]
        target = without_levels(y[rows], unit[rows], own)
        fitted = _fitted(self.template, X, target, weight, rows)
        if self.on_trial:
            new = section[rows] >= self.n_fitted
            forecast = self._predicted(X, rows[new])
            gains = np.bincount(section[rows[new]], own[new] * forecast * target[new])
            sums = gains.sum(), gains @ gains, own[new] @ forecast**2
            is_useful = -fitted[-1].best_score_ < _PLAINLY_USEFUL * np.average(
                target**2, weights=own
            )
            later = replace(
                later, record=tuple(np.add(self.record, sums)), is_plainly_useful=is_useful
            )
        limits = target.min(), target.max()
        return replace(later, fitted=fitted, limits=limits, n_fitted=self.next_fit)
