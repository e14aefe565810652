"""The default learners: regularised XGBoost whose capacity grows with the data."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_avi.core.columns import (
    as_covariates,
    as_labels,
    as_numbers,
    check_same_features,
    describe_features,
    first_few,
)
from sklearn_avi.core.types import Array
from sklearn_avi.dml.encoding import encode, find_categories


class Boosted(BaseEstimator):
    """XGBoost on any covariates. The parameters are XGBoost's; ``n_estimators=None`` is 2√n."""

    def __init__(
        self,
        *,
        max_depth: int = 3,
        reg_lambda: float = 5.0,
        n_estimators: int | None = None,
        learning_rate: float = 0.1,
        min_child_weight: float = 5.0,
        max_bin: int = 64,
        subsample: float = 1.0,
        colsample_bytree: float = 1.0,
        reg_alpha: float = 0.0,
        gamma: float = 0.0,
        n_jobs: int | None = None,
        random_state: int | None = None,
    ) -> None:
        self.max_depth = max_depth
        self.reg_lambda = reg_lambda
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.min_child_weight = min_child_weight
        self.max_bin = max_bin
        self.subsample = subsample
        self.colsample_bytree = colsample_bytree
        self.reg_alpha = reg_alpha
        self.gamma = gamma
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def _train(self, X: Any, y: Array, weight: Any, custom_loss: Any = None, **extra: Any) -> None:
        import xgboost

        X = as_covariates(X)
        self._features, self._categories = describe_features(X), find_categories(X)
        self.n_features_in_ = X.shape[1]
        data = xgboost.QuantileDMatrix(
            encode(X, self._categories),
            y,
            weight=weight,
            feature_types=["c" if i in self._categories else "q" for i in range(X.shape[1])],
            enable_categorical=True,
            max_bin=self.max_bin,
            nthread=self.n_jobs,
        )
        parameters = {k: v for k, v in self.get_params().items() if v is not None}
        n_trees = parameters.pop("n_estimators", max(10, round(2 * np.sqrt(len(y)))))
        self.booster_ = xgboost.train(
            parameters | extra, data, n_trees, obj=custom_loss, verbose_eval=False
        )

    def _evaluate(self, X: Any) -> Array:
        check_is_fitted(self, "booster_")
        X = as_covariates(X)
        check_same_features(X, self._features)
        numbers = encode(X, self._categories)
        return self.booster_.inplace_predict(numbers, validate_features=False).astype(float)


class BoostedRegressor(RegressorMixin, Boosted):
    """See :func:`default_regressor`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit by least squares."""
        y = as_numbers("y", y)
        return self.fit_from(X, y, float(np.average(y, weights=sample_weight)), None, sample_weight)

    def fit_from(self, X: Any, y: Array, start: float, loss: Any, weight: Any = None) -> Self:
        """Boost from ``start``, with ``loss(y, predicted)`` giving the gradient and curvature."""
        # XGBoost works in single precision, with an absolute threshold on a split's gain.
        self._start, self._scale = start, float(y.std()) or 1.0
        scaled = (y - start) / self._scale
        custom_loss = loss and (lambda predicted, _: loss(scaled, predicted))
        self._train(X, scaled, weight, custom_loss, base_score=0.0)
        return self

    def predict(self, X: Any) -> Array:
        """Predict the outcome."""
        return self._evaluate(X) * self._scale + self._start


class BoostedClassifier(ClassifierMixin, Boosted):
    """See :func:`default_classifier`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit two classes by log loss."""
        classes, codes = np.unique(as_labels("y", y), return_inverse=True)
        if len(classes) != 2:
            raise ValueError(f"y must hold two classes; got {first_few(classes)}.")
        share = float(np.average(codes, weights=sample_weight))
        self._train(X, codes, sample_weight, objective="binary:logistic", base_score=share)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> Array:
        """Predict the chance of each class."""
        chance = self._evaluate(X)
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Any) -> Array:
        """Predict the likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


def default_regressor(**parameters: Any) -> BoostedRegressor:
    """The learner that ``None`` stands for, for outcomes: XGBoost of depth 3 with 2√n trees.

    It takes missing values, text, categories, dates and sparse matrices. Its parameters are
    ``max_depth``, ``n_estimators``, ``learning_rate``, ``min_child_weight``, ``max_bin``,
    ``reg_lambda``, ``reg_alpha``, ``gamma``, ``subsample``, ``colsample_bytree``, ``n_jobs`` and
    ``random_state``, as in XGBoost.

    Examples
    --------
    >>> default_regressor(max_depth=5)
    BoostedRegressor(max_depth=5)
    """
    return BoostedRegressor(**parameters)


def default_classifier(**parameters: Any) -> BoostedClassifier:
    """The learner that ``None`` stands for, for probabilities: a shallower, steadier XGBoost.

    It takes the same data and parameters as :func:`default_regressor`.

    Examples
    --------
    >>> default_classifier()
    BoostedClassifier(max_depth=2, reg_lambda=10.0)
    """
    return BoostedClassifier(**{"max_depth": 2, "reg_lambda": 10.0, **parameters})


def is_xgboost(learner: Any) -> bool:
    """Whether this is one of XGBoost's own estimators, without importing XGBoost to find out."""
    return any(base.__name__ == "XGBModel" for base in type(learner).__mro__)
