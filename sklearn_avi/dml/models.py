"""Fit one nuisance model, whatever kind of learner it is given."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.learners import check_learner, seeded_clone
from sklearn_avi.core.types import Array
from sklearn_avi.dml.boosting import default_classifier, default_regressor
from sklearn_avi.dml.expectile import AsymmetricLoss, fit_expectile
from sklearn_avi.dml.moment import Moment, Nuisance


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
            predicted = np.asarray(self.learner.predict(X), dtype=float).reshape(n_rows)
        if not np.isfinite(predicted).all():
            raise ValueError(f"{self.argument} predicted values that are missing or infinite.")
        return predicted + self.level


def learner_for(moment: Moment, nuisance: Nuisance) -> Any:
    """The learner that the nuisance names, once it is known to suit the target."""
    name = nuisance.model
    if not hasattr(moment, name):
        raise ValueError(f"A nuisance names {name!r}, which {type(moment).__name__} does not have.")
    learner = getattr(moment, name)
    if learner is None:
        return default_regressor() if nuisance.kind == "mean" else default_classifier()
    check_learner(name, learner)
    if _classifies(learner):
        # Some wrappers only know once they are fitted, so the instance is checked then.
        _require_probabilities(name, learner, type(learner))
        if not callable(nuisance.target) and not is_binary(nuisance.target):
            raise ValueError(
                f"{name} is a classifier, so its target must be 0 or 1; got the values "
                f"{first_few(np.unique(nuisance.target))}. Use a regressor."
            )
    return learner


def _require_probabilities(name: str, learner: Any, offered_by: Any) -> None:
    if not hasattr(offered_by, "predict_proba"):
        raise ValueError(
            f"{name} must give probabilities, but {type(learner).__name__} has no predict_proba. "
            "Wrap it in CalibratedClassifierCV, or use a regressor."
        )


def is_binary(values: Array) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def _classifies(learner: Any) -> bool:
    try:
        return bool(is_classifier(learner))
    except AttributeError:
        # A learner that does not inherit from scikit-learn has no tags.
        return hasattr(learner, "predict_proba")


def fit_model(
    argument: str, learner: Any, X: Any, y: Array, loss: AsymmetricLoss | None, seed: int
) -> FittedModel:
    """Fit a clone of the learner, or a constant where there is nothing to learn."""
    if y.min() == y.max():
        return FittedModel(argument, level=float(y[0]))
    if X is None or X.shape[1] == 0:
        return FittedModel(argument, level=loss.minimiser(y) if loss else float(y.mean()))
    learner, classifies = seeded_clone(learner, seed), _classifies(learner)
    if loss and not classifies:
        learner = fit_expectile(learner, X, y, loss)
    else:
        learner.fit(X, y.astype(int) if classifies else y)
    if classifies:
        _require_probabilities(argument, learner, learner)
    return FittedModel(argument, learner, classifies, loss)
