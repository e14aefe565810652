"""The scikit-learn face of a stream: parameters, ``fit``, ``partial_fit`` and ``score``."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from sklearn_avi.core.boundaries import BoundaryKind, SequentialTest
from sklearn_avi.core.columns import check_same_features, n_rows
from sklearn_avi.core.messages import Message
from sklearn_avi.core.parameters import (
    ALTERNATIVES,
    as_seed,
    check_choice,
    check_integer,
    check_number,
)
from sklearn_avi.core.repeats import row_labels
from sklearn_avi.core.routing import (
    is_cross_validating,
    warn_of_lost_groups,
    warn_of_steps_that_saw_y,
)
from sklearn_avi.core.state import AviEstimator, atomic, check_unchanged, settings
from sklearn_avi.core.types import Alternative, Array, Column, Covariates, Seed
from sklearn_avi.core.warnings import warn_once
from sklearn_avi.dml.engine.cautions import find_cautions
from sklearn_avi.dml.engine.crossfit import Workers
from sklearn_avi.dml.engine.dask_frames import steady
from sklearn_avi.dml.engine.inference import BoundaryTest, Rule, deviation, wald
from sklearn_avi.dml.engine.partitions import fed_partitions
from sklearn_avi.dml.engine.settings import StreamSettings
from sklearn_avi.dml.engine.stream import CrossFitStream
from sklearn_avi.dml.engine.tallies import FitQuality
from sklearn_avi.dml.learners.boosting import DefaultLearner, default_regressor
from sklearn_avi.dml.scores.moment import Moment
from sklearn_avi.dml.scores.rows import Roles, Rows, lacks_treatment

_ROUTED = {role.name: True for role in fields(Roles) if role.name not in ("X", "y")}


@dataclass(repr=False, eq=False, kw_only=True)
class StreamEstimator(AviEstimator):
    """Feeds a :class:`Moment` to a stream. Subclasses say which, and how to read the result.

    A subclass with more parameters is a dataclass too, which writes its constructor.
    """

    __metadata_request__fit: ClassVar = _ROUTED
    __metadata_request__partial_fit: ClassVar = _ROUTED
    __metadata_request__score: ClassVar = {k: True for k in _ROUTED if k != "folds"}

    propensity: float | None = None
    clip: float = 0.01
    cv: int = 5
    method: Literal["dml2", "dml1"] = "dml2"
    alpha: float = 0.05
    alternative: Alternative = "two-sided"
    null: float = 0.0
    planned_n: float = 5000
    boundary: BoundaryKind = "mixture"
    min_samples: int = 100
    refit_growth: float = 2.0
    max_train_size: int | None = None
    random_state: Seed = 0
    n_jobs: int | None = None
    verbose: int = 0

    @atomic
    def fit(
        self,
        X: Covariates = None,
        y: Column | None = None,
        *,
        treatment: Column | None = None,
        instrument: Column | None = None,
        propensity: Column | None = None,
        folds: Column | None = None,
        groups: Column | None = None,
        sample_weight: Column | None = None,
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
        groups : array of shape (n,), optional
            Labels of rows that are not independent, such as a user's or a store's, whether
            treatment is drawn by group or by row. A group may return in any later batch. The
            effect is still an average over rows.
        sample_weight : array of shape (n,), optional
            Sampling weights, which set the population that is averaged over. Their scale does not
            matter, so they are not counts of repeated rows.
        """
        warn_of_lost_groups(groups)
        roles = Roles(X, y, treatment, instrument, propensity, folds, groups, sample_weight)
        stream = self._begin()
        rows = stream.read(roles)
        stream.settings.check_enough(len(rows))
        stream, rows = stream.admitted(rows, row_labels(*vars(roles).values()))
        return self._publish(stream.in_hindsight(rows, self._workers()), finished=True)

    @atomic
    def partial_fit(
        self,
        X: Covariates = None,
        y: Column | None = None,
        *,
        treatment: Column | None = None,
        instrument: Column | None = None,
        propensity: Column | None = None,
        folds: Column | None = None,
        groups: Column | None = None,
        sample_weight: Column | None = None,
    ) -> Self:
        """Add the rows that have arrived since the last call. The arguments are those of ``fit``.

        Rows already reported never change, and a call that fails leaves the estimator as it was.
        """
        roles = Roles(X, y, treatment, instrument, propensity, folds, groups, sample_weight)
        if hasattr(self, "_stream") and self._stream.n_rows:
            check_unchanged(self, self._settings)
            stream = self._stream
        else:
            stream = self._begin()
        if np.ndim(roles.y) and n_rows(roles.y) == 0:
            return self._publish(stream)
        stream, rows = stream.admitted(stream.read(roles), row_labels(*vars(roles).values()))
        before = stream.n_rows
        with tqdm(total=len(rows), unit=" rows", leave=False, disable=not self.verbose) as bar:
            for stream in stream.fed(rows, self._workers()):  # noqa: B020
                bar.update(max(stream.n_rows - before, 0) - bar.n)
        return self._publish(stream)

    @atomic
    def __fit_partitions__(
        self, frame: Any, columns: dict[str, Any], constants: dict[str, Any]
    ) -> Self:
        if "y" not in columns:
            raise TypeError("fit_partitions needs outcome=, the name of the outcome's column.")
        stream = self._begin()

        def read(part: Any) -> Rows:
            return stream.read(Roles(**{k: part[v] for k, v in columns.items()}, **constants))

        names = [*columns.get("X", ()), *(name for k, name in columns.items() if k != "X")]
        parts = steady(frame, list(dict.fromkeys(names)))
        fed = fed_partitions(stream, parts, read, self._workers(), grouped="groups" in columns)
        return self._publish(fed, finished=True)

    def score(
        self,
        X: Covariates = None,
        y: Column | None = None,
        *,
        treatment: Column | None = None,
        instrument: Column | None = None,
        propensity: Column | None = None,
        groups: Column | None = None,
        sample_weight: Column | None = None,
    ) -> float:
        """Minus the sum of the nuisance models' squared errors, each over its target's variance.

        It is for tuning learners on held-out rows, and says nothing about the effect. Without
        metadata routing, a search gives ``treatment=`` to ``fit`` alone. It then gets the same
        errors on the fitted rows, each of which was predicted by models that had not seen it.
        """
        check_is_fitted(self)
        stream = self._stream
        if stream.models is None or stream.batches.features is None:
            raise ValueError(f"There are no models to score yet, after {stream.n_rows:,} rows.")
        roles = Roles(X, y, treatment, instrument, propensity, None, groups, sample_weight)
        if lacks_treatment(roles, stream.moment.treatment_kind) and is_cross_validating():
            warn_of_steps_that_saw_y()
            nuisances, quality = stream.moment.nuisances(stream.training.rows), stream.quality
        else:
            rows = stream.read(roles)
            if not rows.counted(np.ones(len(rows), dtype=bool)).any():
                raise ValueError("score needs at least one row, of a weight above 0; got none.")
            check_same_features(rows.X, stream.batches.features)
            nuisances = stream.moment.nuisances(rows)
            quality = FitQuality.of(nuisances, stream.models.predict_unseen(rows), rows.weight)
        # A target built from another model gets easier as that model gets worse, so it counts
        # only enough to rank its own learners.
        weights = {name: 0.01 if callable(n.target) else 1.0 for name, n in nuisances.items()}
        return -float(sum(weights[name] * loss for name, loss in quality.losses().items()))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def _default_learner(self, name: str) -> Any:
        if not name.endswith("_model"):
            raise ValueError(f"{name} is no learner, so it has no parameters to set.")
        return default_regressor() if name == "outcome_model" else DefaultLearner()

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

    def _begin(self) -> CrossFitStream:
        """Check the parameters, forget the last fit, and return a stream of no rows."""
        alpha = check_number("alpha", self.alpha, above=0, below=1)
        planned_n = check_number("planned_n", self.planned_n, at_least=1)
        boundary = check_choice("boundary", self.boundary, get_args(BoundaryKind))
        alternative = check_choice("alternative", self.alternative, ALTERNATIVES)
        sequence = SequentialTest(boundary, alpha, planned_n, alternative)
        if (hasattr(self.cv, "split") and not isinstance(self.cv, str)) or isinstance(
            self.cv, list | Iterator
        ):
            raise ValueError(
                f"cv must be an integer, the number of folds; got a {type(self.cv).__name__}. A "
                "splitter cannot place rows that have yet to arrive. To keep each group in one "
                "fold, pass groups= to fit; to choose the folds yourself, pass folds=."
            )
        min_samples = check_integer("min_samples", self.min_samples, at_least=2)
        if self.propensity is not None:
            check_number("propensity", self.propensity, above=0, below=1)
        limit = self.max_train_size
        if limit is not None:
            limit = check_integer("max_train_size", limit, at_least=min_samples)
        checked = StreamSettings(
            test=BoundaryTest(alpha, alternative, self._checked_null(), sequence),
            rule=self._rule(),
            by_fold=check_choice("method", self.method, ("dml1", "dml2")) == "dml1",
            propensity=self.propensity,
            clip=check_number("clip", self.clip, at_least=0, below=0.5),
            n_folds=check_integer("cv", self.cv, at_least=2),
            min_samples=min_samples,
            refit_growth=check_number("refit_growth", self.refit_growth, at_least=1),
            max_train_size=limit,
            seed=as_seed(self.random_state),
        )
        self._settings = settings(self)
        self._warned: dict[str, Message] = {}
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        return CrossFitStream.empty(checked, clone(self._moment()))

    def _workers(self) -> Workers:
        return Workers(self.n_jobs, self.verbose)

    def _publish(self, stream: CrossFitStream, *, finished: bool = False) -> Self:
        """Adopt the new state, set the fitted attributes, and warn of what is new."""
        self._stream: CrossFitStream = stream
        latest, fixed = stream.path.latest, stream.fixed_look()
        self.estimate_, self.std_error_ = self._estimates(latest if fixed is None else fixed)
        self.p_value_ = 1.0 if latest is None else float(latest["p_value"][0])
        self.fixed_p_value_ = 1.0 if fixed is None else float(fixed["p_value"][0])
        self.rejected_at_ = stream.path.rejected_at
        self.rejected_ = self.rejected_at_ is not None
        self.n_samples_seen_ = stream.n_rows
        self.n_groups_ = len(stream.batches.groups) or None
        self.n_clipped_ = stream.quality.n_clipped
        self.nuisance_losses_ = stream.quality.losses()
        if features := stream.batches.features:
            self.n_features_in_ = features if isinstance(features, int) else len(features)
            if isinstance(features, tuple) and all(isinstance(name, str) for name in features):
                self.feature_names_in_ = np.array(features, dtype=object)
        self._warned = warn_once(find_cautions(stream, finished=finished), self._warned)
        return self
