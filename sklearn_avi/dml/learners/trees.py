"""Grow XGBoost's trees through its own interface, which is leaner than its estimators."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_avi.core.encoding import is_plain
from sklearn_avi.core.types import Array

_TREES_PER_CHECK = 10
# The trees of two checks have helped if they took away as much loss as this many rows have.
_ROWS_OF_LOSS = 10
# With fewer rows, saving memory is not worth the milliseconds that it takes.
_MANY_ROWS = 20_000
_NAME_CHECK = "_assign_dmatrix_features"
_OBJECTIVES = {"XGBRegressor": "reg:squarederror", "XGBClassifier": "binary:logistic"}
# These mean the same to both interfaces.
_PLAIN_PARAMETERS = {
    *("max_depth", "max_leaves", "max_bin", "min_child_weight", "grow_policy"),
    *("learning_rate", "n_estimators", "gamma", "reg_alpha", "reg_lambda"),
    *("subsample", "colsample_bylevel", "colsample_bynode", "colsample_bytree"),
    *("objective", "n_jobs", "random_state", "verbosity"),
}


@dataclass(frozen=True)
class HeldOut:
    """Rows that the trees never see, and their ``loss`` as a function of the trees' sum."""

    numbers: Any
    loss: Callable[[Array], float]


def training_data(numbers: Any, y: Array, parameters: dict[str, Any], **columns: Any) -> Any:
    """XGBoost's container of rows. Both kinds give the same trees."""
    import xgboost

    columns["nthread"] = parameters.get("n_jobs")
    if len(y) <= _MANY_ROWS:
        return xgboost.DMatrix(numbers, y, **columns)
    return xgboost.QuantileDMatrix(numbers, y, max_bin=parameters.get("max_bin"), **columns)


def grow(
    parameters: dict[str, Any],
    data: Any,
    n_trees: int,
    objective: Callable[[Array, Any], tuple[Array, Array]] | None = None,
    held_out: HeldOut | None = None,
) -> Any:
    """Return a booster of ``n_trees``, or fewer if the latest no longer help on ``held_out``."""
    import xgboost

    booster = xgboost.Booster(parameters, [data])
    booster.feature_types = data.feature_types
    # Each update would compare the columns' names again, which is a quarter of a small fit.
    vars(booster)[_NAME_CHECK] = id
    margin, losses = np.zeros(1), [np.inf, np.inf]
    for start in range(0, n_trees, _TREES_PER_CHECK):
        stop = min(start + _TREES_PER_CHECK, n_trees)
        for tree in range(start, stop):
            booster.update(data, tree, objective)
        if held_out is not None:
            margin = margin + tree_sum(booster, held_out.numbers, (start, stop))
            losses.append(held_out.loss(margin))
            # What may be left unfitted falls as 1 / n, which is faster than the interval narrows.
            if losses[-1] >= losses[-3] * (1 - _ROWS_OF_LOSS / data.num_row()):
                break
    del vars(booster)[_NAME_CHECK]
    return booster.reset() if data.num_row() > _MANY_ROWS else booster


def tree_sum(booster: Any, numbers: Any, trees: tuple[int, int] = (0, 0)) -> Array:
    """The margin from a range of trees, or from all."""
    margin = booster.inplace_predict(
        numbers, iteration_range=trees, predict_type="margin", validate_features=False
    )
    return np.asarray(margin, dtype=float)


@dataclass(frozen=True)
class PlainXGBoost:
    """A user's ordinary XGBoost on ordinary numbers. It predicts exactly as the user's would."""

    booster: Any

    @classmethod
    def fitted(cls, learner: Any, X: Any, y: Array, weight: Array | None, seed: int) -> Self | None:
        """Fit as a clone of the learner would, or return ``None`` if it needs its own class."""
        kind = type(learner)
        is_dense = isinstance(X, np.ndarray | pd.DataFrame)
        if kind.__module__ != "xgboost.sklearn" or not (is_dense and is_plain(X)):
            return None
        given = {name: value for name, value in vars(learner).items() if value is not None}
        missing = given.pop("missing", np.nan)
        given.pop("enable_categorical", None)  # Plain numbers hold no categories.
        is_ordinary = (
            missing != missing
            and given.keys() <= _PLAIN_PARAMETERS
            and given.get("objective") == _OBJECTIVES.get(kind.__name__, "")
            and isinstance(given.get("random_state", 0), int)
        )
        if not is_ordinary:
            return None
        given.setdefault("random_state", seed % 2**31)
        n_trees = given.pop("n_estimators", 100)
        return cls(grow(given, training_data(np.asarray(X), y, given, weight=weight), n_trees))

    def predict(self, X: Any) -> Array:
        """The mean outcome, or the chance of a 1."""
        return np.asarray(self.booster.inplace_predict(np.asarray(X), validate_features=False))
