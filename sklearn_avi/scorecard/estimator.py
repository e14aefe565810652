"""The scikit-learn face of the scorecard."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from sklearn_avi import plotting
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import as_seed
from sklearn_avi.core.state import AviEstimator, atomic, check_unchanged, settings
from sklearn_avi.core.types import Axes, Frame, Interval, Learner, Seed
from sklearn_avi.core.warnings import warn
from sklearn_avi.dml.engine.crossfit import Workers
from sklearn_avi.scorecard.design import Correction, Design
from sklearn_avi.scorecard.engine.adjustment import unexplained
from sklearn_avi.scorecard.engine.batch import Batch
from sklearn_avi.scorecard.engine.findings import Findings
from sklearn_avi.scorecard.engine.partitions import read_partitions
from sklearn_avi.scorecard.engine.stream import CardStream
from sklearn_avi.scorecard.engine.summaries import from_summaries
from sklearn_avi.scorecard.metric import Metrics
from sklearn_avi.scorecard.results import table
from sklearn_avi.scorecard.results.summary import ScorecardSummary, summarise


class Scorecard(AviEstimator):
    """Every metric, arm and segment of an A/B test against its control, valid at every look.

    Parameters
    ----------
    metrics : dict of Metric, or list of column names and Metric
        What to measure. A dictionary names each metric.
    arm : column name
        The arm that each row's unit was assigned to.
    control : label
        The arm that the others are compared with.
    unit : column name, optional
        What was randomized, for a log with several rows for each. Its totals keep growing as
        batches arrive, and its first row gives its covariates, segments and shares. A unit without
        events needs a row too. By default each row is a unit.
    covariates : list of column names
        Known before assignment. They narrow the intervals.
    segments : list of column names
        Known before assignment. Each of their values gets rows of its own.
    propensity : dict, optional
        Each arm's share, as a number or as the name of a column. Without it the shares are taken
        to be constant.
    outcome_model : regressor, optional
        Predicts each total from the covariates. The default is linear, which is known as CUPED.
    correction : {"holm", "fdr", None}
        Limits the chance of any false verdict in the table, or the share of false ones, or neither.
    planned_n : int, optional
        The rows that the test is planned to reach. Intervals are far tighter up to there.
    horizon : int, optional
        The same for :meth:`fit_summaries`, in periods.
    final : bool
        Whether a row stays as it is once it has been seen. Pass False for totals that are still
        growing, in a table that is refreshed and fitted anew. Only the newest row is then a look.
    alpha : float
        The accepted chance of a false finding.
    random_state : int, Generator or None
        Seeds the folds and the learner.
    n_jobs : int, optional
        Workers that fit the folds of ``outcome_model``. It never changes a result.
    verbose : int
        Above 0, shows progress.

    Attributes
    ----------
    results_ : DataFrame
        A row for each metric, arm and segment. ``p_value`` and the intervals are the row's own at
        the latest look; ``adjusted_p_value``, ``rejected`` and ``verdict`` allow for the table.
    heterogeneity_ : DataFrame
        Tests of whether each effect differs between the values of each column of ``segments``.
    estimate_ : Series
        The differences for everyone, by metric and arm.
    p_value_ : float
        For no effect anywhere in the table, at the latest look.
    rejected_, rejected_at_ : bool, and int or period
        Whether any row is rejected, and the first look at which one was.
    n_samples_seen_, n_units_ : int
        The rows and the units so far.

    References
    ----------
    Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas (2024). Time-uniform central limit theory and
    asymptotic confidence sequences. https://arxiv.org/abs/2103.06476

    Deng, Xu, Kohavi and Walker (2013). Improving the sensitivity of online controlled experiments
    by utilizing pre-experiment data. https://doi.org/10.1145/2433396.2433413

    Wang and Ramdas (2022). False discovery rate control with e-values.
    https://arxiv.org/abs/2009.02824

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> users = pd.DataFrame({"variant": rng.choice(["A", "B"], 5000)})
    >>> users["clicks"] = rng.poisson(np.where(users["variant"] == "B", 2.4, 2.0))
    >>> card = Scorecard(["clicks"], arm="variant", control="A").fit(users)
    >>> card.results_[["metric", "arm", "lift", "verdict"]].round(1)
       metric arm  lift verdict
    0  clicks   B   0.2  better
    """

    # Every row tests a difference of zero, on both sides.
    null, alternative = 0.0, "two-sided"

    def __init__(
        self,
        metrics: Metrics,
        *,
        arm: Hashable,
        control: Hashable,
        unit: Hashable | None = None,
        covariates: Sequence[Hashable] = (),
        segments: Sequence[Hashable] = (),
        propensity: Mapping[Any, float | str] | None = None,
        outcome_model: Learner | None = None,
        correction: Correction = "holm",
        planned_n: float | None = None,
        horizon: float | None = None,
        final: bool = True,
        alpha: float = 0.05,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.metrics = metrics
        self.arm = arm
        self.control = control
        self.unit = unit
        self.covariates = covariates
        self.segments = segments
        self.propensity = propensity
        self.outcome_model = outcome_model
        self.correction = correction
        self.planned_n = planned_n
        self.horizon = horizon
        self.final = final
        self.alpha = alpha
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Frame, y: None = None) -> Self:
        """Start afresh on these rows, in order of arrival. ``y`` is ignored.

        The result is the one that :meth:`partial_fit` reaches on the same rows in any batches.
        """
        return self._fed_frame(self._begin(), X, finished=True)

    @atomic
    def partial_fit(self, X: Frame, y: None = None) -> Self:
        """Add the rows that have arrived since the last call. A call that fails changes nothing."""
        if not hasattr(self, "_findings"):
            return self._fed_frame(self._begin(), X, finished=False)
        if self._stream is None:
            raise ValueError("Rows cannot follow summaries. Call fit_summaries on the whole table.")
        check_unchanged(self, self._settings)
        began, now = self._stream.design, Design.of(self)
        for name in (f.name for f in fields(Design) if f.compare):
            if repr(getattr(began, name)) != repr(getattr(now, name)):
                check_unchanged(None, {name: began})
        return self._fed_frame(self._stream, X, finished=False)

    @atomic
    def fit_summaries(self, table: Frame, cumulative: bool = True) -> Self:
        """Start afresh on summaries, with one look at each period.

        Parameters
        ----------
        table : frame
            The arm's column, any segments' columns, and ``period``, ``metric``, ``count``,
            ``mean`` and ``variance``: the number of units, and the mean and sample variance of
            their totals. A 0/1 metric may leave the variance out. A ratio also needs its
            denominator's ``per_mean`` and ``per_variance``, and the ``covariance``.
        cumulative : bool
            Whether a row covers all units so far, or only units that are in no other period.
        """
        self._forget()
        self._stream: CardStream | None = None
        return self._publish(from_summaries(Design.of(self), table, cumulative=cumulative))

    @atomic
    def __fit_partitions__(
        self, frame: Any, columns: dict[str, Any], constants: dict[str, Any]
    ) -> Self:
        if columns or constants:
            raise TypeError("A Scorecard names its own columns: call fit_partitions(card, frame).")
        stream = self._begin()
        self._name_features(frame.columns)
        return self._fed(stream, read_partitions(stream.design, frame), None, finished=True)

    def score(self, X: Frame, y: None = None) -> float:
        """Minus the share of the totals' variance that the covariates' model leaves, on these rows.

        It is for tuning ``outcome_model`` on held-out units, and says nothing about the effect.
        """
        check_is_fitted(self)
        if self._stream is None:
            raise ValueError("A scorecard that was fitted on summaries has no model to score.")
        design = self._stream.design
        return -unexplained(design, self._stream.adjustment, Batch.read(design, X))

    def confidence_sequence(
        self,
        metric: str | None = None,
        arm: Hashable | None = None,
        segment: str | None = None,
        lift: bool = False,
        *,
        running: bool = False,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Return one row of the table at each look: its estimate, bounds and evidence.

        Parameters
        ----------
        metric, arm, segment
            The row, as ``results_`` names it. ``metric`` and ``arm`` may be left out where there is
            only one, and ``segment`` for everyone.
        lift : bool
            Give shares of the control's mean in place of differences.
        running : bool
            Give the running intersection and the running minimum p-value.
        simultaneous : bool
            Widen the bounds so that they hold for all rows of the table at once.
        """
        row, alpha = self._row(metric, arm, segment), self._findings.record.design.alpha
        level = alpha / max(len(self.results_), 1) if simultaneous else alpha
        return table.sequence(self._findings, row, lift=lift, running=running, level=level)

    def confidence_interval(
        self,
        metric: str | None = None,
        arm: Hashable | None = None,
        segment: str | None = None,
        lift: bool = False,
    ) -> Interval:
        """Return one row's ordinary interval, valid only if the size was fixed in advance."""
        row = self._row(metric, arm, segment)
        return table.one_look_interval(self._findings, row, lift=lift)

    def summary(self) -> ScorecardSummary:
        """Return the verdicts in words and the table to paste, with guarantee and assumption."""
        check_is_fitted(self)
        overall = {key: getattr(self, f"{key}_") for key in ("p_value", "rejected", "rejected_at")}
        return summarise(self._findings, self.results_, self.heterogeneity_, overall)

    def plot(self, ax: Axes | None = None, *, segments: bool = True) -> Axes:
        """Draw each row's lift with its interval, or without ``segments`` everyone's only."""
        check_is_fitted(self)
        design = self._findings.record.design
        margins = {
            name: -metric.margin if metric.better == "higher" else metric.margin
            for name, metric in design.metrics.items()
            if metric.margin is not None
        }
        shown = self.results_[(self.results_["segment"] == "all") | segments]
        return plotting.plot_lifts(shown, margins=margins, alpha=design.alpha, ax=ax)

    def plot_sequence(
        self,
        metric: str | None = None,
        arm: Hashable | None = None,
        segment: str | None = None,
        lift: bool = True,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw one row's :meth:`confidence_sequence`, and return the axes."""
        path = self.confidence_sequence(metric, arm, segment, lift)
        row = table.result_at(self._findings, self.results_, self._row(metric, arm, segment))
        return plotting.plot_row(
            path, row, lift=lift, alpha=self._findings.record.design.alpha, ax=ax
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        return tags

    def _row(self, metric: Any, arm: Any, segment: Any) -> tuple[int, int, int] | None:
        check_is_fitted(self)
        return table.find_row(self._findings, metric, arm, segment)

    def _forget(self) -> None:
        self._warned: frozenset[Any] = frozenset()
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)

    def _begin(self) -> CardStream:
        design = Design.of(self)
        if design.horizon is not None and design.planned_n is None:
            fact = "A horizon counts the periods of summaries, and these are rows."
            raise refusal("horizon_of_rows", fact, "Give planned_n, or call fit_summaries.")
        self._forget()
        self._settings = settings(self)
        return CardStream.empty(design, as_seed(self.random_state))

    def _name_features(self, columns: pd.Index) -> None:
        self.n_features_in_ = len(columns)
        if all(isinstance(name, str) for name in columns):
            self.feature_names_in_ = np.array(columns, dtype=object)

    def _fed_frame(self, stream: CardStream, X: Frame, *, finished: bool) -> Self:
        frame = as_pandas(X)
        batch = Batch.read(stream.design, frame)
        if not stream.n_rows:
            self._name_features(frame.columns)
        return self._fed(stream, [batch], len(batch), finished=finished)

    def _fed(
        self, stream: CardStream, batches: Iterable[Batch], n_rows: int | None, *, finished: bool
    ) -> Self:
        shown = {"unit": " rows", "unit_scale": True, "leave": False, "disable": not self.verbose}
        with tqdm(total=n_rows, **shown) as progress:
            for batch in batches:
                stream = stream.fed(batch, Workers(self.n_jobs), progress.update)
        stream.labels.check_arms(stream.design, stream.counts, finished=finished)
        self._stream = stream
        return self._publish(stream.findings())

    def _publish(self, findings: Findings) -> Self:
        """Adopt the new state, set the fitted attributes, and warn of what is new."""
        self._findings = findings
        self.results_ = results = table.results_table(findings)
        self.heterogeneity_ = table.heterogeneity_table(findings)
        everyone = results[results["segment"] == "all"]
        self.estimate_ = everyone.set_index(["metric", "arm"])["estimate"]
        self.p_value_ = float(findings.record.decisions.latest_p.min(initial=1.0))
        self.rejected_ = bool(results["rejected"].any())
        self.rejected_at_ = table.first_rejection(findings)
        self.n_samples_seen_, self.n_units_ = findings.n_rows, int(findings.counts.sum())
        for message, category in findings.cautions:
            if (topic := (message.code, message.fields.get("metric"))) not in self._warned:
                self._warned |= {topic}
                warn(message, category)
        return self
