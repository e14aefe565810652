"""Fit one nuisance model, whatever kind of learner it is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_avi.core.columns import first_few, take_rows
from sklearn_avi.core.learners import (
    check_learner,
    classifies,
    finite_predictions,
    fit_weighted,
    seeded_clone,
    with_steady_categories,
)
from sklearn_avi.core.types import Array
from sklearn_avi.dml.learners.expectile import fit_expectile
from sklearn_avi.dml.learners.losses import AsymmetricLoss
from sklearn_avi.dml.learners.trees import PlainXGBoost


@dataclass(frozen=True)
class FittedModel:
    """``level`` plus a learner's prediction, where there is a learner."""

    argument: str
    learner: Any = None
    classifies: bool = False
    loss: AsymmetricLoss | None = None
    level: float = 0.0

    def predict(self, X: Any, n_rows: int) -> Array:
        if self.learner is None or not n_rows:
            return np.full(n_rows, self.level)
        if self.classifies:
            predicted = np.asarray(self.learner.predict_proba(X), dtype=float)[:, 1]
            predicted = self.loss.of_binary(predicted) if self.loss else predicted
        else:
            predicted = self.learner.predict(X)
        return finite_predictions(self.argument, predicted).reshape(n_rows) + self.level


def check_suits(name: str, learner: Any, target: Array | None) -> None:
    """Refuse a learner that cannot predict the target's mean."""
    check_learner(name, learner)
    if classifies(learner):
        # Some wrappers only know once they are fitted, so the instance is checked then.
        _require_probabilities(name, learner, type(learner))
        if target is not None and not is_binary(target):
            raise ValueError(
                f"{name} is a classifier, so its target must be 0 or 1; got the values "
                f"{first_few(np.unique(target))}. Use a regressor."
            )


def _require_probabilities(name: str, learner: Any, offered_by: Any) -> None:
    if not hasattr(offered_by, "predict_proba"):
        raise ValueError(
            f"{name} must give probabilities, but {type(learner).__name__} has no predict_proba. "
            "Wrap it in CalibratedClassifierCV, or use a regressor."
        )


def is_binary(values: Array) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def fit_model(
    argument: str,
    learner: Any,
    X: Any,
    y: Array,
    loss: AsymmetricLoss | None,
    seed: int,
    weight: Array | None = None,
    groups: Array | None = None,
) -> FittedModel:
    """Fit a clone of the learner, or a constant where there is nothing to learn."""
    if weight is not None and weight.any():
        kept = np.flatnonzero(weight)
        X, y, groups = take_rows(X, kept), y[kept], take_rows(groups, kept)
        weight = weight[kept] / weight[kept].mean()
    else:
        weight = None
    if y.min() == y.max():
        return FittedModel(argument, level=float(y[0]))
    if X is None or X.shape[1] == 0:
        level = loss.minimiser(y, weight) if loss else float(np.average(y, weights=weight))
        return FittedModel(argument, level=level)
    if not loss and (trees := PlainXGBoost.fitted(learner, X, y, weight, seed)):
        return FittedModel(argument, trees)
    by_class = classifies(learner)
    learner = with_steady_categories(seeded_clone(learner, seed), X)
    if loss and not by_class:
        learner = fit_expectile(learner, X, y, loss, weight, groups)
    else:
        fit_weighted(learner, X, y.astype(int) if by_class else y, weight, groups)
    if by_class:
        _require_probabilities(argument, learner, learner)
    return FittedModel(argument, learner, by_class, loss)
