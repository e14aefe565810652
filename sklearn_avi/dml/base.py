"""The scikit-learn face of a stream: parameters, ``fit``, ``partial_fit`` and ``score``."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_avi.core.boundaries import mixture_variance
from sklearn_avi.core.columns import check_aligned, check_same_features, n_rows
from sklearn_avi.core.evidence import p_values
from sklearn_avi.core.parameters import (
    ALTERNATIVES,
    as_seed,
    check_choice,
    check_integer,
    check_number,
    refuse_sample_weight,
)
from sklearn_avi.core.state import atomic, check_unchanged, settings
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import warn
from sklearn_avi.dml.cautions import Caution, find_cautions
from sklearn_avi.dml.crossfit import Workers
from sklearn_avi.dml.inference import Question, Rule, deviation, look, wald
from sklearn_avi.dml.intake import Intake
from sklearn_avi.dml.moment import Moment
from sklearn_avi.dml.rows import Rows, read_rows
from sklearn_avi.dml.stream import Plan, Stream
from sklearn_avi.dml.tallies import FitQuality

_COLUMNS = {"treatment": True, "instrument": True, "propensity": True}


class StreamEstimator(BaseEstimator):
    """Feeds a :class:`Moment` to a stream. Subclasses say which, and how to read the result."""

    __metadata_request__fit: ClassVar = {**_COLUMNS, "folds": True}
    __metadata_request__partial_fit: ClassVar = {**_COLUMNS, "folds": True}
    __metadata_request__score: ClassVar = {**_COLUMNS}

    # Whether a known propensity keeps the score unbiased under any outcome model.
    _doubly_robust: ClassVar[bool] = True

    def __init__(
        self,
        *,
        propensity: float | None,
        clip: float,
        cv: int,
        method: str,
        alpha: float,
        alternative: str,
        null: Any,
        planned_n: float,
        min_samples: int,
        refit_growth: float,
        max_train_size: int | None,
        random_state: Any,
        n_jobs: int | None,
        verbose: int,
    ) -> None:
        self.propensity = propensity
        self.clip = clip
        self.cv = cv
        self.method = method
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.planned_n = planned_n
        self.min_samples = min_samples
        self.refit_growth = refit_growth
        self.max_train_size = max_train_size
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        treatment: Any = None,
        instrument: Any = None,
        propensity: Any = None,
        folds: Any = None,
        sample_weight: None = None,
    ) -> Self:
        """Cross-fit once on all rows, and derive the whole path from those scores, in hindsight.

        Parameters
        ----------
        X : frame, array, sparse matrix or None
            Covariates that treatment cannot affect. They reach the learners as given.
        y : array of shape (n,), (n, 2) or (n, 3)
            The outcome, or the columns (outcome, treatment[, instrument]).
        treatment, instrument : array of shape (n,)
            Unless they are columns of ``y``.
        propensity : float or array of shape (n,), optional
            The known chance that the randomized variable is 1. It overrides the constructor's.
        folds : array of shape (n,), optional
            Each row's fold label, in place of ``cv`` random folds.
        sample_weight : None
            Weights are refused.
        """
        refuse_sample_weight(sample_weight)
        check_aligned(X=X, y=y, treatment=treatment, instrument=instrument, folds=folds)
        self._begin()
        rows = self._read(X, y, treatment, instrument, propensity)
        self._check_enough(len(rows))
        intake, rows = self._intake.admit(self._stream, rows, folds)
        return self._publish(self._stream.in_hindsight(rows, self._workers()), intake, final=True)

    @atomic
    def partial_fit(
        self,
        X: Any = None,
        y: Any = None,
        *,
        treatment: Any = None,
        instrument: Any = None,
        propensity: Any = None,
        folds: Any = None,
        sample_weight: None = None,
    ) -> Self:
        """Add the rows that have arrived since the last call. The arguments are those of ``fit``.

        Rows already reported never change, and a call that fails leaves the estimator as it was.
        """
        refuse_sample_weight(sample_weight)
        check_aligned(X=X, y=y, treatment=treatment, instrument=instrument, folds=folds)
        if hasattr(self, "_stream") and self._stream.n:
            check_unchanged(self, self._settings)
        else:
            self._begin()
        if np.ndim(y) and n_rows(y) == 0:
            return self._publish(self._stream, self._intake)
        rows = self._read(X, y, treatment, instrument, propensity)
        intake, rows = self._intake.admit(self._stream, rows, folds)
        return self._publish(self._stream.fed(rows, self._workers()), intake)

    def score(
        self,
        X: Any = None,
        y: Any = None,
        *,
        treatment: Any = None,
        instrument: Any = None,
        propensity: Any = None,
        sample_weight: None = None,
    ) -> float:
        """Minus the sum of the nuisance models' squared errors, each over its target's variance.

        It is for tuning learners on held-out rows, and says nothing about the effect.
        """
        check_is_fitted(self)
        refuse_sample_weight(sample_weight)
        stream = self._stream
        if stream.models is None or self._intake.features is None:
            raise ValueError(f"There are no models to score yet, after {stream.n:,} rows.")
        rows = self._read(X, y, treatment, instrument, propensity)
        if not len(rows):
            raise ValueError("score needs at least one row; got none.")
        check_same_features(rows.X, self._intake.features)
        nuisances = stream.moment.nuisances(rows)
        losses = FitQuality.of(nuisances, stream.models.predict_unseen(rows)).losses()
        # A target built from another model gets easier as that model gets worse, so it counts
        # only enough to rank its own learners.
        weights = {name: 0.01 if callable(n.target) else 1.0 for name, n in nuisances.items()}
        return -float(sum(weights[name] * loss for name, loss in losses.items()))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def _moment(self) -> Moment:
        raise NotImplementedError

    def _rule(self) -> Rule:
        return wald

    def _checked_null(self) -> Any:
        return check_number("null", self.null)

    def _estimates(self, latest: Array | None) -> tuple[Any, Any]:
        """``estimate_`` and ``std_error_`` from the latest record."""
        if latest is None:
            return np.nan, np.nan
        error = np.nan_to_num(deviation(latest["covariance"][0, 0, 0]), nan=np.inf)
        return float(latest["estimate"][0, 0]), float(error)

    def _begin(self) -> None:
        """Check the parameters, and start with no rows."""
        alpha = check_number("alpha", self.alpha, above=0, below=1)
        rho2 = mixture_variance(alpha, check_number("planned_n", self.planned_n, at_least=1))
        alternative = check_choice("alternative", self.alternative, ALTERNATIVES)
        min_samples = check_integer("min_samples", self.min_samples, at_least=2)
        if self.propensity is not None:
            check_number("propensity", self.propensity, above=0, below=1)
        limit = self.max_train_size
        if limit is not None:
            limit = check_integer("max_train_size", limit, at_least=min_samples)
        plan = Plan(
            question=Question(alpha, alternative, self._checked_null(), rho2),
            rule=self._rule(),
            by_fold=check_choice("method", self.method, ("dml1", "dml2")) == "dml1",
            clip=check_number("clip", self.clip, at_least=0, below=0.5),
            n_folds=check_integer("cv", self.cv, at_least=2),
            min_samples=min_samples,
            refit_growth=check_number("refit_growth", self.refit_growth, at_least=1),
            max_train_size=limit,
            seed=as_seed(self.random_state),
        )
        self._stream, self._intake = Stream.empty(plan, clone(self._moment())), Intake()
        self._settings = settings(self)
        self._cautions: dict[str, Caution] = {}
        self._warned: frozenset[str] = frozenset()
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)

    def _check_enough(self, count: int) -> None:
        if count < self.min_samples:
            raise ValueError(
                f"The data is too thin to fit: it needs at least min_samples={self.min_samples} "
                f"rows; got {count}. partial_fit waits for more rows instead."
            )

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def _read(self, X: Any, y: Any, treatment: Any, instrument: Any, propensity: Any) -> Rows:
        moment = self._stream.moment
        return read_rows(
            X,
            y,
            treatment,
            instrument,
            self.propensity if propensity is None else propensity,
            treatment_kind=moment.treatment_kind,
            uses_instrument=moment.uses_instrument,
        )

    def _fixed_look(self) -> Array | None:
        """The latest record, on the fixed-horizon boundary."""
        stream = self._stream
        if stream.sums is None:
            return None
        question = replace(stream.plan.question, rho2=None)
        return look(stream.plan.rule, question, stream.sums, np.array([stream.varied]))

    def _publish(self, stream: Stream, intake: Intake, *, final: bool = False) -> Self:
        """Adopt the new state, set the fitted attributes, and warn of what is new."""
        self._stream, self._intake = stream, intake
        latest, fixed = stream.path.latest, self._fixed_look()
        self.estimate_, self.std_error_ = self._estimates(latest)
        self.p_value_ = 1.0 if latest is None else float(p_values(latest["log_e"][0]))
        self.fixed_p_value_ = 1.0 if fixed is None else float(p_values(fixed["log_e"][0]))
        self.rejected_at_ = stream.path.rejected_at
        self.rejected_ = self.rejected_at_ is not None
        self.n_samples_seen_ = stream.n
        self.n_clipped_ = stream.quality.n_clipped
        self.nuisance_losses_ = stream.quality.losses()
        if features := intake.features:
            self.n_features_in_ = features if isinstance(features, int) else len(features)
            if isinstance(features, tuple) and all(isinstance(name, str) for name in features):
                self.feature_names_in_ = np.array(features, dtype=object)

        found = find_cautions(stream, intake.arrivals, doubly_robust=self._doubly_robust)
        self._cautions = {k: c for k, c in self._cautions.items() if c.lasting} | found
        # Waiting for outcomes to vary is routine while rows are still arriving.
        due = [k for k in found if k not in self._warned and (final or k != "variety")]
        self._warned = self._warned.union(due)
        for topic in due:
            warn(found[topic].message, found[topic].category)
        return self
