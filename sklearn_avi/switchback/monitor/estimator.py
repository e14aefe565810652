"""Watching a switchback experiment while it runs."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.evidence import e_values, first_alarm, p_values, sequence_frame
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import as_seed, check_integer, check_shared_parameters
from sklearn_avi.core.state import atomic, check_unchanged, settings
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.timeline import first_gap
from sklearn_avi.core.types import (
    Alternative,
    Array,
    Axes,
    Column,
    Covariates,
    Interval,
    Learner,
    Seed,
    enclosure,
)
from sklearn_avi.core.verdicts import sequence_verdict
from sklearn_avi.core.warnings import FitWarning, warn
from sklearn_avi.core.wording import hypothesis, label_in_words, percent
from sklearn_avi.switchback import wording
from sklearn_avi.switchback.adjustment.learners import (
    MIN_TRAIN_SIZE,
    SectionForecaster,
    check_covariates,
    choose_model,
)
from sklearn_avi.switchback.base import EffectEstimator
from sklearn_avi.switchback.betting import log_evidence
from sklearn_avi.switchback.design.blocks import SwitchbackDesign, check_design, find_sections
from sklearn_avi.switchback.design.checks import jumps
from sklearn_avi.switchback.design.coins import not_randomized
from sklearn_avi.switchback.design.focal import Focal
from sklearn_avi.switchback.fixed.means import focal_means
from sklearn_avi.switchback.fixed.randomization import ConstantEffectTest
from sklearn_avi.switchback.fixed.resampling import Resampler
from sklearn_avi.switchback.fixed.statistics import centered
from sklearn_avi.switchback.grid import ROUTED, SwitchbackGrid
from sklearn_avi.switchback.monitor.bets import STAKES
from sklearn_avi.switchback.monitor.state import RunningSwitchback
from sklearn_avi.switchback.ties import is_coarse
from sklearn_avi.switchback.wording import COARSE_NOTE, TIED_NOTE

# The fixed-horizon result is that of TotalEffectTest with its defaults.
_N_FOLDS, _N_RESAMPLES = 5, 9999


class SwitchbackMonitor(EffectEstimator):
    """Exact test of the total effect that may be checked after every section.

    It bets on the label of each constant section, by the rank of its focal mean's distance from a
    forecast made from earlier sections. Stop whenever you like.

    Parameters
    ----------
    design : SwitchbackDesign
        How the schedule is drawn. Its ``n_periods`` is the longest that the experiment may run.
    carryover : int, default=0
        The number of later periods that a period's treatment can affect.
    pool : int, optional
        The number of blocks in a section. By default, as few as outlast the carryover.
    outcome_model : regressor, optional
        Predicts the outcome from ``X``, learning from earlier sections only. The default is a ridge
        regression.
    min_train_size : int, default=30
        The fewest focal rows on which the outcome model is fitted. Until then outcomes are not
        adjusted.
    calendar : bool, default=False
        Take out the daily and weekly cycles and the day's level, as learned from earlier sections.
        Each region's first only serves to learn from. It needs dates or times as ``period``.
    alpha, alternative, null, random_state, shared_schedule
        As in :class:`TotalEffectTest`.

    Attributes
    ----------
    estimate_ : float
        The latest estimate; NaN until some unit has two constant sections, or, with a
        ``FitWarning``, if it would only mark where the outcomes tie.
    control_mean_, lift_ : float
        The focal periods' mean without treatment, and the estimate as a share of it, if it is
        positive. The summary has the lift's interval.
    p_value_ : float
        The latest anytime-valid p-value.
    rejected_ : bool
        Whether the p-value has ever been at most ``alpha``.
    rejected_at_ : period or None
        The last period of the section at which it first was.
    e_values_ : Series
        The evidence after each section.
    n_periods_seen_ : int
        The number of periods so far.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Waudby-Smith and Ramdas (2024). Estimating means of bounded random variables by betting.
    https://arxiv.org/abs/2010.09686

    Examples
    --------
    >>> from sklearn_avi import SwitchbackDesign, SwitchbackMonitor
    >>> from sklearn_avi.datasets import make_switchback
    >>> design = SwitchbackDesign.regular(n_periods=2400, block_length=12)
    >>> data = make_switchback(design, effects=(1, 1, 1))
    >>> monitor = SwitchbackMonitor(design, carryover=2)
    >>> for day in range(0, 2400, 24):
    ...     rows = slice(day, day + 24)
    ...     if monitor.partial_fit(y=data.y[rows], treatment=data.treatment[rows]).rejected_:
    ...         break
    >>> monitor.rejected_at_ < 1200
    True
    """

    __metadata_request__partial_fit = ROUTED
    _stream: RunningSwitchback

    def __init__(
        self,
        design: SwitchbackDesign,
        carryover: int = 0,
        *,
        pool: int | None = None,
        outcome_model: Learner | None = None,
        min_train_size: int = MIN_TRAIN_SIZE,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float = 0.0,
        random_state: Seed = 0,
        calendar: bool = False,
        shared_schedule: bool = False,
    ) -> None:
        self.design = design
        self.carryover = carryover
        self.pool = pool
        self.outcome_model = outcome_model
        self.min_train_size = min_train_size
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.random_state = random_state
        self.calendar = calendar
        self.shared_schedule = shared_schedule

    @atomic
    def fit(
        self,
        X: Covariates = None,
        y: Column | None = None,
        *,
        treatment: Column | None = None,
        unit: Column | None = None,
        period: Column | None = None,
        sample_weight: Column | None = None,
    ) -> Self:
        """Start afresh from the design's first period. See :meth:`TotalEffectTest.fit`."""
        batch = self._read(X, y, treatment, unit, period, sample_weight)
        if not len(batch.periods):
            raise ValueError("fit needs at least one row; got none.")
        return self._start(batch, period is not None)

    @atomic
    def partial_fit(
        self,
        X: Covariates = None,
        y: Column | None = None,
        *,
        treatment: Column | None = None,
        unit: Column | None = None,
        period: Column | None = None,
        sample_weight: Column | None = None,
    ) -> Self:
        """Add the next periods, for all units. A batch may end anywhere in a block.

        With ``period``, a batch that is sent twice or out of order is refused.
        """
        batch = self._read(X, y, treatment, unit, period, sample_weight)
        if not hasattr(self, "_stream") or not len(self._stream.periods):
            return self._start(batch, period is not None)
        check_unchanged(self, self._settings)
        if self.design != self._stream.design:
            fact = "design changed after the stream began, which would void the guarantee."
            advice = "Set it back, or call fit on all the data to start afresh."
            raise refusal("settings_changed", fact, advice, names=["design"])
        return self._add(batch, period is not None) if len(batch.periods) else self

    def _start(self, batch: SwitchbackGrid, labelled: bool) -> Self:
        check_shared_parameters(self)
        sections = find_sections(check_design(self.design), self.carryover, self.pool)
        min_train_size = check_integer("min_train_size", self.min_train_size, at_least=1)
        self._seed, self._is_default = as_seed(self.random_state), self.outcome_model is None
        model = choose_model(self.outcome_model, batch.X, self._seed)
        past = None if model is None else SectionForecaster(model, min_train_size, self._is_default)
        self._settings = settings(self)
        self._notes = {}
        self._stream = RunningSwitchback.start(self.design, sections, batch, past)
        self._update()
        self.n_periods_seen_ = 0
        return self._add(batch, labelled) if len(batch.periods) else self

    def _add(self, batch: SwitchbackGrid, labelled: bool) -> Self:
        before, stream = self._stream, self._stream.extended(batch, labelled)
        self._stream, self.n_periods_seen_ = stream, len(stream.periods)
        self._warn([*jumps(first_gap(stream.periods)), *stream.repeats.cautions()])
        if len(stream.blocks) > len(before.blocks):
            blocks = stream.blocks.values.T
            self._warn(not_randomized(stream.design, blocks, stream.units, running=True))
        for n in before.model.refits_until(stream.model) if before.model and stream.model else ():
            n_periods = stream.sections.stop[n - 1]
            self._warn(check_covariates(stream.grid, self.design, self.outcome_model, n_periods))
        if len(stream.results) > len(before.results) or not len(before.periods):
            self._update()
            self._check_power()
        return self

    def _update(self) -> None:
        stream, bets = self._stream, self._stream.bets()
        self._first = int(bets.round[0]) if len(bets.round) else len(stream.results)
        self._log_e = log_evidence(bets.payoffs(self.null), STAKES, self.alternative)[self._first :]
        index = stream.periods[stream.sections.stop[self._first : len(stream.results)] - 1]
        p = p_values(self._log_e)
        self.e_values_ = pd.Series(e_values(self._log_e), index, name="e_value")
        self.p_value_ = float(p[-1]) if len(p) else 1.0
        self.rejected_at_: Hashable | None = first_alarm(index, p, self.alpha)
        self.rejected_ = self.rejected_at_ is not None

    def _check_power(self) -> None:
        """Warn, once, if even winning every bet could not raise an alarm."""
        if self.rejected_ or "cannot_reject" in self._notes:
            return
        seen = self._stream.is_used
        to_come = len(self._stream.sections) - seen.shape[1]
        usable = np.pad(seen, ((0, 0), (0, to_come)), constant_values=True)
        n_errors = np.maximum(usable.cumsum(axis=1) - 1, 0) * usable
        best = log_evidence(n_errors / (n_errors + 1), STAKES, "greater").max(initial=0.0)
        smallest = float(p_values(best - np.log(2) * (self.alternative == "two-sided")))
        basis = f"at most {usable.sum()} constant sections"
        self._warn(wording.cannot_reject("monitor", self.alpha, basis, smallest))

    @property
    def estimate_(self) -> float:
        """The latest estimate, worked out on request."""
        path = self._path()[0]["estimate"]
        return float(path[-1]) if len(path) else np.nan

    @property
    def fixed_p_value_(self) -> float:
        """The p-value of :class:`TotalEffectTest` on the sections so far, for one planned look."""
        test = self._fixed_test()
        return test.at_null().p_value(test.alternative)

    def confidence_interval(self) -> Interval:
        """Return the fixed-horizon interval, which goes with ``fixed_p_value_``."""
        test = self._fixed_test()
        if test.is_collapsed:
            warn(TIED_NOTE, FitWarning)
        return enclosure(test.confidence_set)

    def _fixed_test(self) -> ConstantEffectTest:
        check_is_fitted(self)
        data, focal, past = self._stream.grid, self._stream.focal(), self._stream.model
        # The monitor's own residuals depend on earlier labels, which this test redraws.
        if past is None or focal.size.sum() < past.min_train_size:
            data = replace(data, X=None)
        model, seed = None if self._is_default or past is None else past.template, self._seed
        values = focal_means(data, focal, model, _N_FOLDS, seed)
        resampler = Resampler(focal.labels, focal.propensity, _N_RESAMPLES, seed)
        alpha, side, null = (self._settings[key] for key in ("alpha", "alternative", "null"))
        return ConstantEffectTest(values, focal, centered, resampler, alpha, side, float(null))

    def _path(self) -> tuple[dict[str, Array], tuple[str, ...]]:
        """The estimates and bounds, and what ties have done to the latest."""
        check_is_fitted(self)
        bets, alpha = self._stream.bets(), self._settings["alpha"]
        lower, upper = bets.bounds(alpha, self._settings["alternative"])
        collapsed = bets.is_collapsed(min(alpha, 0.05), self._stream.least_widths())
        collapsed |= lower > upper
        estimates = np.where(collapsed, np.nan, bets.estimates())
        notes: tuple[str, ...] = ()
        if collapsed[-1:].any():
            notes = (TIED_NOTE,)
        elif self.rejected_:
            width = min(upper[-1] - estimates[-1], estimates[-1] - lower[-1]) * 2
            notes = (COARSE_NOTE,) * is_coarse(self._stream.raw_means(), width)
        for note in notes:
            warn(note, FitWarning)
        columns = {"estimate": estimates, "lower": lower, "upper": upper}
        return {name: values[self._first :] for name, values in columns.items()}, notes

    def confidence_sequence(self, running: bool = False) -> pd.DataFrame:
        """Return the estimate, interval and evidence after each section, by its last period.

        With ``running``, return the running intersection and the lowest p-value so far. Where
        the interval is empty (from inf to -inf) or has collapsed onto a tie, the estimate is NaN;
        in the latest row, that gives a ``FitWarning``.
        """
        shown = self._path()[0]
        return sequence_frame(self.e_values_.index, shown, self._log_e, running=running)

    def summary(self) -> Summary:
        """Say what has been found so far, and what that rests on."""
        (path, notes), alpha = self._path(), self._settings["alpha"]
        latest = [float(column[-1]) for column in path.values() if len(column)]
        estimate, low, high = latest or (np.nan, -np.inf, np.inf)
        (data, focal), is_tied = self._looked_at(), TIED_NOTE in notes
        effect, numbers = wording.describe_effect(
            "The total effect", estimate, [Interval(low, high)], alpha, data, focal, is_tied
        )
        claim = hypothesis(self._settings["alternative"], self._settings["null"])
        when = f"in period {label_in_words(self.rejected_at_)}"
        looks = sequence_frame(self.e_values_.index, path, self._log_e, running=False)
        terms = {name: self._settings[name] for name in ("alpha", "alternative", "null")}
        terms["sizes"] = self._first + 1 + np.arange(len(looks))
        carryover, n_sections = self._settings["carryover"], len(focal)
        own = {"carryover": carryover, "sections": n_sections, "periods": self.n_periods_seen_}
        return Summary(
            title="Total effect in a running switchback experiment",
            finding=f"{effect} {sequence_verdict(claim, when, looks, **terms)}",
            guarantee=(
                f"However often you look, the chance that a true effect is ever rejected, or ever "
                f"leaves the interval, is at most {percent(alpha)}, for any noise or trend. This "
                "is for an effect that is the same in every period."
            ),
            assumption=wording.carryover_assumption(data, carryover),
            values=numbers | self._values(rejected_at=self.rejected_at_, **own),
            notes=(*self._notes.values(), *notes),
        )

    def _looked_at(self) -> tuple[SwitchbackGrid, Focal]:
        return self._stream.grid, self._stream.focal()

    def _plot_result(self, ax: Axes | None) -> Axes:
        null, alpha = self._settings["null"], self._settings["alpha"]
        return plotting.plot_confidence_sequence(
            self.confidence_sequence(), null=null, alpha=alpha, ax=ax
        )
