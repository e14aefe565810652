"""Counterfactuals that are weighted averages of donor units."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sklearn_avi.core.columns import check_aligned, check_same_features, first_few
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import Message, refusal
from sklearn_avi.core.parameters import as_seed, check_boolean, check_choice, check_number
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.types import Array, Column, Covariates, Seed
from sklearn_avi.core.warnings import FitWarning, warn
from sklearn_avi.counterfactual.synthetic import matching
from sklearn_avi.counterfactual.synthetic.simplex import simplex_weights

_is_placebo = ContextVar("is_placebo", default=False)
_ROUNDING = 1e-13


@contextmanager
def fitting_placebos() -> Iterator[None]:
    """Keep quiet about units beyond their donors' range: some placebo always is."""
    token = _is_placebo.set(True)
    try:
        yield
    finally:
        _is_placebo.reset(token)


class Solution(NamedTuple):
    """One fit: its weights, intercept, predictors' importance, and what rescales each donor."""

    weights: Array
    intercept: float
    importance: Array | None = None
    factors: Array | float = 1.0


class WeightedDonors(RegressorMixin, AviEstimator):
    """What the two regressors share. Refits call ``_solve``, and so skip the input checks."""

    @atomic
    def fit(self, X: Covariates, y: Column) -> Self:
        """Weight the donors.

        Parameters
        ----------
        X : DataFrame or array of shape (n_periods, n_donors)
            The donors' outcomes before treatment.
        y : Series or array of shape (n_periods,)
            The treated unit's outcomes in the same periods.
        """
        X, y = as_pandas(X), as_pandas(y)
        donors = X.columns if isinstance(X, pd.DataFrame) else None
        values, outcome = validate_data(self, _named(X), y, dtype=np.float64, y_numeric=True)
        check_aligned(X=X, y=y)
        target = getattr(y, "name", None)
        self._donors = donors
        self._fit(values, outcome.astype(float), donors, target)
        return self

    def predict(self, X: Covariates) -> Array:
        """Return the counterfactual for each row of the donors' outcomes."""
        check_is_fitted(self)
        X = as_pandas(X)
        values = validate_data(self, _named(X), dtype=np.float64, reset=False)
        if self._donors is not None and isinstance(X, pd.DataFrame):
            check_same_features(X, tuple(self._donors))
        return np.asarray(values @ self.coef_ + self.intercept_)

    def _fit(self, X: Array, y: Array, donors: Any, target: Hashable) -> Solution:
        solution = self._solve(X, y, donors, target)
        self.coef_, self.intercept_ = solution.weights * solution.factors, solution.intercept
        self.weights_ = pd.Series(solution.weights, index=donors, name="weight")
        self.mse_ = float(np.mean((y - X @ self.coef_ - self.intercept_) ** 2))
        return solution

    def _solve(self, X: Array, y: Array, donors: Sequence[Hashable], target: Hashable) -> Solution:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Weights that sum to one cannot fit an arbitrary regression problem.
        tags.regressor_tags.poor_score = True
        return tags


def _named(X: Any) -> Any:
    """scikit-learn refuses column names of mixed types, which unit labels may be."""
    if isinstance(X, pd.DataFrame) and not all(type(name) is str for name in X.columns):
        return X.set_axis(range(X.shape[1]), axis="columns")
    return X


class DifferenceInDifferences(WeightedDonors):
    """The donors' plain mean, shifted to the treated unit's level.

    Attributes
    ----------
    coef_ : ndarray of shape (n_donors,)
        Equal weights.
    weights_ : Series
        The same, by donor name.
    intercept_ : float
        The mean gap between the treated unit and the donors' mean in the training periods.
    mse_ : float
        The mean squared error in those periods.

    References
    ----------
    van Meer and Koning (2025). Real-time program evaluation using anytime-valid rank tests.
    https://arxiv.org/abs/2504.21595

    Examples
    --------
    >>> from sklearn_avi import DifferenceInDifferences
    >>> model = DifferenceInDifferences().fit([[1, 3], [2, 4]], [12, 13])
    >>> model.predict([[5, 7]])
    array([16.])
    """

    def _solve(self, X: Array, y: Array, donors: Sequence[Hashable], target: Hashable) -> Solution:
        return Solution(np.full(X.shape[1], 1 / X.shape[1]), float(y.mean() - X.mean()))


class SyntheticControl(WeightedDonors):
    """The weighted average of donors that best matches the treated unit (Abadie et al. 2010).

    The weights are non-negative and sum to one. Where several sets of weights match equally well,
    those of least norm are taken, so the donors' order never matters.

    Parameters
    ----------
    predictors : DataFrame, optional
        Units by characteristics, such as :func:`make_predictors` builds, to match in place of the
        outcomes. Rows are looked up by the columns of ``X`` and the name of ``y``. Each column is
        scaled by its standard deviation across the units of the fit. They must come from the
        training periods, which cannot be checked here.
    importance : "nested", "equal", mapping or array
        How much each predictor counts. ``"nested"`` searches for the importance whose weights best
        fit the outcomes; if the predictors can be matched exactly, it takes the exact match that
        fits them best. Unused without ``predictors``.
    fit_intercept : bool
        Let the treated unit differ from the weighted donors by a constant.
    scale : bool
        First rescale each donor to the treated unit's mean in the training periods, so that
        markets of any size can serve. The outcome needs a natural zero, as sales have. A donor
        whose mean is zero gets no weight.
    penalty : float
        The ridge penalty: this multiple of the squared norm of the weights is added to the mean
        squared error in the outcomes, or to the mean, by importance, of that in the predictors.
    random_state : int, Generator or None
        Seeds the nested search.

    Attributes
    ----------
    coef_ : ndarray of shape (n_donors,)
        What multiplies each donor's outcome: its weight, times its rescaling if ``scale``.
    weights_ : Series
        The weights, by donor name.
    intercept_ : float
        Zero, unless ``fit_intercept``.
    mse_ : float
        The mean squared error in the training outcomes.
    importance_ : Series or None
        Each predictor's share. Quite different shares can give the same weights.
    balance_ : DataFrame or None
        Each predictor for the ``treated`` unit, its ``synthetic`` control and the ``donor_mean``,
        with its ``importance``.

    References
    ----------
    Abadie, Diamond and Hainmueller (2010). Synthetic control methods for comparative case studies.
    https://doi.org/10.1198/jasa.2009.ap08746

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_avi import SyntheticControl
    >>> donors = pd.DataFrame({"a": [0, 4, 8], "b": [4, 0, 4], "c": [9, 9, 1]})
    >>> SyntheticControl().fit(donors, [1, 3, 7]).weights_.round(3).to_dict()
    {'a': 0.75, 'b': 0.25, 'c': 0.0}
    """

    def __init__(
        self,
        *,
        predictors: pd.DataFrame | None = None,
        importance: Literal["nested", "equal"] | Mapping[Hashable, float] | Column = "nested",
        fit_intercept: bool = False,
        scale: bool = False,
        penalty: float = 0.0,
        random_state: Seed = 0,
    ) -> None:
        self.predictors = predictors
        self.importance = importance
        self.fit_intercept = fit_intercept
        self.scale = scale
        self.penalty = penalty
        self.random_state = random_state

    def _fit(self, X: Array, y: Array, donors: Any, target: Hashable) -> Solution:
        check_number("penalty", self.penalty, at_least=0)
        for name in ("fit_intercept", "scale"):
            check_boolean(name, getattr(self, name))
        if isinstance(self.importance, str):
            check_choice("importance", self.importance, ("nested", "equal"))
        elif self.predictors is None:
            raise ValueError("importance weights the predictors, but predictors is None.")
        solution = super()._fit(X, y, donors, target)
        self.importance_ = self.balance_ = None
        if self.predictors is not None:
            own, others = matching.look_up(self.predictors, donors, target)
            columns = {
                "treated": own,
                "synthetic": solution.weights @ others,
                "donor_mean": others.mean(axis=0),
                "importance": solution.importance,
            }
            self.balance_ = pd.DataFrame(columns, index=self.predictors.columns)
            self.importance_ = self.balance_["importance"]
        if not (self.fit_intercept or self.scale or _is_placebo.get()):
            _warn_if_out_of_reach(X, y, target)
        return solution

    def _solve(self, X: Array, y: Array, donors: Sequence[Hashable], target: Hashable) -> Solution:
        gaps, offsets, factors = self._gaps(X, y)
        kept, weights, importance = usable(factors), np.zeros(X.shape[1]), None
        gaps = np.ascontiguousarray(gaps[:, kept])
        if self.predictors is None:
            weights[kept] = simplex_weights(gaps, self.penalty * len(y))
        else:
            own, others = matching.look_up(self.predictors, donors, target)
            weights[kept], importance = matching.match_predictors(
                matching.scaled_gaps(own, others[kept]),
                gaps,
                matching.given_importance(self.importance, self.predictors.columns),
                float(self.penalty),
                as_seed(self.random_state),
            )
        return Solution(weights, 0.0 - float(offsets @ weights), importance, factors)

    def _gaps(self, X: Array, y: Array) -> tuple[Array, Array, Array]:
        """Each rescaled donor minus the target and an intercept's offset; offsets; rescalings."""
        # One memory layout gives one rounding, whatever pandas chose.
        X = np.ascontiguousarray(X)
        factors = _rescalings(X, y) if self.scale else np.ones(X.shape[1])
        gaps = X * factors - y[:, None]
        offsets = gaps.mean(axis=0) if self.fit_intercept else np.zeros(X.shape[1])
        gaps -= offsets
        # Donors that match perfectly must tie, or rounding errors would choose among them.
        gaps[:, np.abs(gaps).max(axis=0) <= _ROUNDING * (np.abs(y).max() + np.abs(offsets))] = 0.0
        return gaps, offsets, factors


def usable(factors: Array) -> Array:
    """Mark the donors that could be rescaled, or all if none could."""
    return np.asarray((factors > 0) | (not factors.any()))


def _rescalings(X: Array, y: Array) -> Array:
    """The target's mean over each donor's, and zero where either is zero."""
    values = np.column_stack([X, y])
    means = values.mean(axis=0)
    means[np.abs(means) <= _ROUNDING * np.abs(values).max(axis=0)] = 0.0
    if (means < 0).any():
        fact = (
            "Units can be rescaled to each other's size only if the outcome has a natural zero, "
            f"but {np.sum(means < 0)} of {len(means)} have a negative mean before the start."
        )
        raise refusal("cannot_rescale", fact, "Use SyntheticControl(fit_intercept=True) instead.")
    return np.divide(means[-1], means[:-1], out=np.zeros(X.shape[1]), where=means[:-1] > 0)


def _warn_if_out_of_reach(X: Array, y: Array, target: Hashable) -> None:
    for side, beyond in (("above", y > X.max(axis=1)), ("below", y < X.min(axis=1))):
        if beyond.mean() >= 0.8:
            unit = "The treated unit" if target is None else first_few([target])
            fact = (
                f"{unit} lies {side} every donor in {beyond.sum()} of {len(y)} training periods, "
                "so no weighted average can match it."
            )
            advice = "Use SyntheticControl(scale=True), or fit_intercept=True for a constant gap."
            warn(Message("beyond_donors", fact, advice), FitWarning)
