"""Handling of the learners that users pass in."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import has_fit_parameter

from sklearn_avi.core.types import Array

# Classes are known by name, so that no library is imported only to ask.
_TREES = {"BaseDecisionTree", "BaseForest", "BaseGradientBoosting", "CatBoost", "XGBModel"}
_TREES_BY_DEFAULT = {"BaseBagging", "BaseWeightBoosting"}


class HasLearners(BaseEstimator):
    """Lets a search reach into a learner that was left at ``None``."""

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One of a learner that is ``None`` is set on the default learner."""
        own = self.get_params(deep=False) | params
        for name in {key.partition("__")[0] for key in params if "__" in key}:
            if name in own and own[name] is None:
                params[name] = self._default_learner(name)
        return super().set_params(**params)

    def _default_learner(self, name: str) -> Any:
        """A learner that gives the same results as ``None`` does for this parameter."""
        raise ValueError(
            f"{name} is None, and {type(self).__name__}'s default for it has no parameters to "
            f"set. Give one that has, as in {name}=Ridge() or {name}=default_regressor()."
        )


def check_learner(name: str, learner: Any, *, regressor: bool = False) -> None:
    """Refuse anything but an instance with ``fit`` and ``predict``, or else but a regressor."""
    # A stacked learner offers predict only once it is fitted, but its class has it.
    predicts = hasattr(learner, "predict") or hasattr(type(learner), "predict")
    if isinstance(learner, type) or not (hasattr(learner, "fit") and predicts):
        raise TypeError(
            f"{name} must be a scikit-learn estimator instance with fit and predict; "
            f"got {learner!r}."
        )
    if regressor and classifies(learner):
        raise TypeError(f"{name} must be a regressor; got {learner!r}.")
    parts = list(predictors(learner))
    # A learner of the user's own may set validation rows aside for the XGBoost inside it.
    if any(is_xgboost(part) and part.early_stopping_rounds for part in parts) and all(
        type(part).__module__.startswith(("sklearn.", "xgboost.")) for part in parts
    ):
        raise ValueError(
            f"{name} has early_stopping_rounds, which needs an eval_set, and its fits get none. "
            "Remove it and fix n_estimators, or choose n_estimators with a search as the learner. "
            "default_regressor() and default_classifier() stop by themselves."
        )


def predictors(learner: Any) -> Iterator[Any]:
    """The learner, and all that predict for it, at any depth."""
    yield learner
    for inner in inner_learners(learner):
        yield from predictors(inner)


def inner_learners(learner: Any) -> list[Any]:
    """A pipeline's last step, an ensemble's members, or a search's estimator and candidates."""
    if isinstance(learner, Pipeline):
        return [learner.steps[-1][1]]
    if is_frozen(learner):
        return []
    parameters = getattr(learner, "__dict__", {})
    given = [v for name, v in parameters.items() if v is not None and not name.endswith("_")]
    return list(_learners_in(given))


def _learners_in(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _learners_in(item)
    elif hasattr(type(value), "fit") and (
        hasattr(type(value), "predict") or hasattr(value, "predict")
    ):
        yield value


def is_frozen(learner: Any) -> bool:
    """Whether cloning hands back the same fitted object, as it does for a ``FrozenEstimator``."""
    own = getattr(type(learner), "__sklearn_clone__", None)
    return own not in (None, BaseEstimator.__sklearn_clone__) and clone(learner) is learner


def is_xgboost(learner: Any) -> bool:
    """Whether this is one of XGBoost's own estimators."""
    return "XGBModel" in _ancestry(learner)


def is_tree(learner: Any) -> bool:
    """Whether the learner grows trees on covariates that it casts to single precision."""
    ancestry = _ancestry(learner)
    return bool(ancestry & _TREES or (ancestry & _TREES_BY_DEFAULT and learner.estimator is None))


def _ancestry(learner: Any) -> set[str]:
    return {base.__name__ for base in type(learner).__mro__}


class SeenCategories(BaseEstimator):
    """Gives category columns the categories of the training rows. Any other counts as missing."""

    def fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        """Learn the categories: in order of appearance, unless they have an order of their own."""
        self.categories_ = {}
        for name, column in X.select_dtypes("category").items():
            seen = column.dropna().unique()
            seen = seen.sort_values() if seen.ordered else seen
            self.categories_[name] = seen.categories[seen.codes], seen.ordered
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """Recode by value."""
        X = X.copy()
        for name, (seen, ordered) in self.categories_.items():
            X[name] = pd.Categorical.from_codes(seen.get_indexer(X[name]), seen, ordered)
        return X


def with_steady_categories(learner: Any, X: Any) -> Any:
    """XGBoost refuses a category that is new, and its version 3.0 reads categories by position."""
    reads_them = any(is_xgboost(part) and part.enable_categorical for part in predictors(learner))
    if reads_them and isinstance(X, pd.DataFrame) and X.select_dtypes("category").shape[1]:
        return make_pipeline(SeenCategories(), learner)
    return learner


def fit_weighted(
    learner: Any, X: Any, y: Array, weight: Array | None, groups: Array | None = None
) -> Any:
    """Fit the learner in place, with the weights and groups where it takes them, and return it.

    The weights are scaled to a mean of one, so that their scale leaves a penalty as it is.
    """
    keywords = {}
    if weight is not None and (keyword := _weight_keyword(learner)):
        keywords[keyword] = weight / weight.mean()
    if groups is not None and (keyword := _groups_keyword(learner)):
        keywords[keyword] = groups
    # With routing on, each part of the learner would have had to ask for them.
    with config_context(enable_metadata_routing=False if keywords else None):
        learner.fit(X, y, **keywords)
    return learner


def _groups_keyword(learner: Any) -> str | None:
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        keyword = _groups_keyword(last)
        return keyword and f"{name}__{keyword}"
    is_search = "BaseSearchCV" in _ancestry(learner)
    return "groups" if is_search and "GroupsConsumerMixin" in _ancestry(learner.cv) else None


def _weight_keyword(learner: Any) -> str | None:
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        keyword = _weight_keyword(last)
        return keyword and f"{name}__{keyword}"
    # These wrappers hand keywords on: a search any, and an ensemble only the plain one.
    is_ensemble = hasattr(learner, "named_estimators")
    if is_ensemble or _ancestry(learner) & {"BaseSearchCV", "TransformedTargetRegressor"}:
        keywords = {_weight_keyword(inner) for inner in inner_learners(learner)}
        keywords |= {"sample_weight"} if is_ensemble else set()
        return keywords.pop() if len(keywords) == 1 else None
    return "sample_weight" if has_fit_parameter(learner, "sample_weight") else None


def classifies(learner: Any) -> bool:
    """Whether the learner is a classifier."""
    try:
        return bool(is_classifier(learner))
    except AttributeError:
        # A learner that does not inherit from scikit-learn has no tags.
        return hasattr(learner, "predict_proba")


def finite_predictions(name: str, predicted: Any) -> Array:
    """Return what the learner ``name`` predicted, as one column of finite floats."""
    numbers = np.asarray(predicted, dtype=float).ravel()
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} must predict finite numbers; got missing or infinite values.")
    return numbers


def seeded_clone(learner: Any, seed: int) -> Any:
    """Clone a learner, giving ``seed`` to each part of it that has no seed of its own."""
    learner = clone(learner)
    parameters = learner.get_params()
    unseeded = {
        name: seed % 2**31
        for name, value in parameters.items()
        if name.rpartition("__")[2] == "random_state" and value is None
    }
    for value in parameters.values():
        # A shuffling splitter inside a search has a seed too, but no get_params.
        is_splitter = hasattr(value, "get_n_splits") and getattr(value, "shuffle", True)
        if is_splitter and getattr(value, "random_state", 0) is None:
            value.random_state = seed % 2**31
    return learner.set_params(**unseeded) if unseeded else learner
