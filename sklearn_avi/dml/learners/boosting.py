"""The default learners: regularised XGBoost whose capacity grows with the data."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from sklearn_avi.core.columns import (
    as_covariates,
    as_labels,
    as_numbers,
    check_aligned,
    check_same_features,
    describe_features,
    first_few,
    take_rows,
)
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.parameters import as_seed
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.types import Array, Column, Covariates, Seed
from sklearn_avi.dml.learners.inputs import learn_inputs
from sklearn_avi.dml.learners.levels import FEW_CATEGORIES, Levels
from sklearn_avi.dml.learners.linear_start import fit_linear_start
from sklearn_avi.dml.learners.losses import AsymmetricLoss
from sklearn_avi.dml.learners.trees import HeldOut, grow, training_data, tree_sum

# With fewer rows, a tenth of them is too few to tell whether more trees help.
_ROWS_TO_STOP_EARLY = 10_000
_HELD_OUT = 0.1


@dataclass(repr=False, eq=False, kw_only=True)
class Boosted(AviEstimator):
    """XGBoost on any covariates, from a linear start."""

    max_depth: int = 3
    reg_lambda: float = 5.0
    n_estimators: int | None = None
    learning_rate: float | None = None
    min_child_weight: float = 5.0
    max_bin: int | None = None
    subsample: float = 1.0
    colsample_bytree: float = 1.0
    reg_alpha: float = 0.0
    gamma: float = 0.0
    linear_start: bool = True
    n_jobs: int | None = None
    random_state: Seed = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def _read(self, X: Covariates, y: Array, sample_weight: Column | None) -> tuple[Any, ...]:
        """Learn the encoding. Return the rows that have weight, encoded, with y and the weights."""
        X, weight = _as_table(X), None
        check_aligned(X=X, y=y, sample_weight=sample_weight)
        if not len(y):
            raise ValueError("X must hold at least one row; got none.")
        if sample_weight is not None:
            weight = as_numbers("sample_weight", sample_weight)
            if weight.min() < 0 or not weight.any():
                raise ValueError("sample_weight must not be negative, nor zero in every row.")
            kept = np.flatnonzero(weight)
            X, y, weight = take_rows(X, kept), y[kept], weight[kept] / weight[kept].mean()
        self._features, self.n_features_in_ = describe_features(X), X.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            self.feature_names_in_ = X.columns.to_numpy(dtype=object)
        self._inputs, numbers = learn_inputs(X)
        sizes = {at: len(seen) for at, seen in self._inputs.categories.items()}
        target = y if y.dtype.kind == "f" else pd.factorize(y, sort=True)[0].astype(float)
        self._levels, numbers = Levels.learn(numbers, sizes, target, weight)
        return numbers, y, weight

    def _start(self, numbers: Any, y: Array, weight: Array | None, *, log_odds: bool) -> Array:
        """Fit the line that the trees start from, and return it."""
        skipped = list(self._inputs.categories if self.linear_start else range(numbers.shape[1]))
        self._line = fit_linear_start(numbers, skipped, y, weight, log_odds=log_odds)
        return self._line.predict(numbers)

    def _boost(
        self,
        numbers: Any,
        y: Array,
        weight: Array | None,
        *,
        log_odds: Array | None = None,
        loss: AsymmetricLoss | None = None,
    ) -> None:
        """Grow the trees: from ``log_odds`` by log loss, or else from zero by squared error."""
        seed = 0 if self.random_state is None else as_seed(self.random_state)
        parameters = {k: v for k, v in self.get_params().items() if v is not None}
        del parameters["linear_start"]
        n_trees = parameters.pop("n_estimators", max(10, round(2 * np.sqrt(len(y)))))
        # A curve inside one bin cannot be fitted, and would leave a bias that never shrinks.
        parameters.setdefault("max_bin", int(np.clip(len(y) // 40, 64, 1024)))
        # Few trees must take larger steps, or what they leave unfitted biases the effect.
        rate, held_out = float(np.clip(11 / max(n_trees, 1), 0.1, 0.5)), None
        if self.n_estimators is None and len(y) > _ROWS_TO_STOP_EARLY:
            # Many rows steady each tree, so larger steps reach the same fit sooner.
            rate = min(0.15 * (len(y) / _ROWS_TO_STOP_EARLY) ** (1 / 3), 0.8)
            aside = np.random.default_rng(seed).random(len(y)) < _HELD_OUT
            columns = (numbers, y, weight, log_odds)
            held_out = _held_out(loss, *(take_rows(v, np.flatnonzero(aside)) for v in columns))
            numbers, y, weight, log_odds = (take_rows(v, np.flatnonzero(~aside)) for v in columns)
        parameters.setdefault("learning_rate", rate)
        # Both base scores are a margin of zero, so the trees hold only what the line lacks.
        objective, base = ("reg:squarederror", 0) if log_odds is None else ("binary:logistic", 0.5)
        parameters |= {"objective": objective, "base_score": base, "random_state": seed}
        parameters["max_cat_to_onehot"] = FEW_CATEGORIES + 1
        kinds = ["c" if at in self._inputs.categories else "q" for at in range(numbers.shape[1])]
        typed = {"feature_types": kinds, "enable_categorical": True} if "c" in kinds else {}
        data = training_data(numbers, y, parameters, weight=weight, base_margin=log_odds, **typed)
        custom = None if loss is None else lambda predicted, _: loss(y, predicted, weight)
        self.booster_ = grow(parameters, data, n_trees, custom, held_out)

    def _evaluate(self, X: Covariates) -> tuple[Array, Array]:
        """The line's part and the trees' part."""
        check_is_fitted(self, "booster_")
        X = _as_table(X)
        if not isinstance(X, pd.DataFrame) and X.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {X.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input."
            )
        check_same_features(X, self._features)
        numbers = self._levels.apply(self._inputs.apply(X))
        return self._line.predict(numbers), tree_sum(self.booster_, numbers)


def _as_table(X: Covariates) -> Any:
    X = as_pandas(X)
    if not (hasattr(X, "ndim") and X.ndim == 2 and X.shape[1]) and not isinstance(X, pd.Series):
        # This words the refusal of a wrong shape as scikit-learn's users know it.
        check_array(X, dtype=None, ensure_all_finite=False)
    table = as_covariates(X)
    dtypes = table.dtypes if isinstance(table, pd.DataFrame) else [table.dtype]
    if any(dtype.kind == "c" for dtype in dtypes):
        raise ValueError("Complex data not supported: X must hold real numbers, times or text.")
    return table


def _as_target(y: Column) -> Any:
    if y is None:
        raise ValueError("This learner requires y to be passed, but the target y is None.")
    y = as_pandas(y)
    return y if isinstance(y, pd.Series) else column_or_1d(y, warn=True)


def _held_out(
    loss: AsymmetricLoss | None,
    numbers: Any,
    y: Array,
    weight: Array | None,
    log_odds: Array | None,
) -> HeldOut:
    def mean_loss(trees: Array) -> float:
        if log_odds is None:
            errors = (y - trees) ** 2 * (loss.weights(y - trees) if loss else 1)
        else:
            errors = np.logaddexp(0, (1 - 2 * y) * (log_odds + trees))
        return float(np.average(errors, weights=weight))

    return HeldOut(numbers, mean_loss)


class BoostedRegressor(RegressorMixin, Boosted):
    """See :func:`default_regressor`."""

    def fit(self, X: Covariates, y: Column, sample_weight: Column | None = None) -> Self:
        """Fit by least squares."""
        return self._fit(X, as_numbers("y", _as_target(y)), sample_weight, None)

    @atomic
    def _fit(
        self, X: Covariates, y: Array, sample_weight: Column | None, loss: AsymmetricLoss | None
    ) -> Self:
        numbers, y, weight = self._read(X, y, sample_weight)
        rest = y - self._start(numbers, y, weight, log_odds=False)
        self._level = loss.minimiser(rest, weight) if loss else 0.0
        # XGBoost works in single precision, with an absolute threshold on a split's gain.
        self._scale = float(np.std(rest)) or 1.0
        self._boost(numbers, (rest - self._level) / self._scale, weight, loss=loss)
        return self

    def predict(self, X: Covariates) -> Array:
        """Predict the outcome."""
        line, trees = self._evaluate(X)
        return line + self._level + self._scale * trees


class BoostedClassifier(ClassifierMixin, Boosted):
    """See :func:`default_classifier`."""

    @atomic
    def fit(self, X: Covariates, y: Column, sample_weight: Column | None = None) -> Self:
        """Fit two classes by log loss."""
        labels = as_labels("y", _as_target(y))
        labels = as_numbers("y", labels) if labels.dtype.kind == "f" else labels
        numbers, labels, weight = self._read(X, labels, sample_weight)
        classes = np.unique(labels)
        if len(classes) != 2:
            check_classification_targets(labels)
            raise ValueError(
                "Only binary classification is supported, so y must hold two classes; got "
                f"{'one class, ' * (len(classes) == 1)}{first_few(classes)}."
            )
        codes = (labels == classes[1]).astype(float)
        line = self._start(numbers, codes, weight, log_odds=True)
        self._boost(numbers, codes, weight, log_odds=line)
        self.classes_ = classes
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def predict_proba(self, X: Covariates) -> Array:
        """Predict the chance of each class."""
        chance = expit(np.add(*self._evaluate(X)))
        return np.column_stack([1 - chance, chance])

    def predict(self, X: Covariates) -> Array:
        """Predict the likelier class."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likelier]


def default_regressor(**parameters: Any) -> BoostedRegressor:
    """The learner that ``None`` stands for, for outcomes: XGBoost of depth 3 with up to 2√n trees.

    It takes missing values, text, categories, dates and sparse matrices. Its parameters are
    ``max_depth``, ``n_estimators``, ``learning_rate``, ``min_child_weight``, ``max_bin``,
    ``reg_lambda``, ``reg_alpha``, ``gamma``, ``subsample``, ``colsample_bytree``, ``n_jobs`` and
    ``random_state``, as in XGBoost. Boosting starts from a ridge fit to the numeric columns,
    unless ``linear_start=False``, there are over 500 of them, or ``X`` is sparse with over 64.
    In a column of over four categories, those with fewer than 15 rows (40 if the column looks like
    noise) count only through their mean target, which is shrunk as far as it may be chance.

    The default ``learning_rate`` is 11 over the number of trees, kept between 0.1 and 0.5. With
    over 10,000 rows and no ``n_estimators`` it rises with the rows, and trees are added only while
    they help on a tenth of the rows that is set aside. The default ``max_bin`` is one for 40 rows,
    from 64 to 1,024. Only the ratios of ``sample_weight`` matter.

    References
    ----------
    Chen and Guestrin (2016). XGBoost: A scalable tree boosting system.
    https://arxiv.org/abs/1603.02754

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


@dataclass(repr=False, eq=False, kw_only=True)
class DefaultLearner(Boosted):
    """Settings for whichever default learner suits the target, which only the rows can tell."""

    max_depth: int | None = None  # type: ignore[assignment]
    reg_lambda: float | None = None  # type: ignore[assignment]

    def made_for(self, kind: str) -> Boosted:
        """The regressor for a ``"mean"``, and otherwise the classifier."""
        given = {name: value for name, value in self.get_params().items() if value is not None}
        return default_regressor(**given) if kind == "mean" else default_classifier(**given)
