"""The placebo race: one monitor for every unit, and the order of their alarms."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.evidence import e_values
from sklearn_avi.core.messages import Message
from sklearn_avi.core.parallel import run_jobs
from sklearn_avi.core.parameters import as_seed
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Array, Axes, enclosure
from sklearn_avi.core.warnings import Caution
from sklearn_avi.core.wording import counted, hypothesis, label_in_words, percent, rounded, verdict
from sklearn_avi.counterfactual.reporting import listed, noun_for, powerless, titled
from sklearn_avi.counterfactual.residuals.frames import Fitting, read_placebos
from sklearn_avi.counterfactual.residuals.overfit import overfit_note
from sklearn_avi.rank.cautions import ReferenceCheck, drift_caution, power_caution
from sklearn_avi.rank.field import Field, Job, first_alarms, units_ahead
from sklearn_avi.rank.history import ResidualHistory, refuse_target
from sklearn_avi.rank.martingale import RankMartingale, set_state, since_alarm
from sklearn_avi.rank.strategy import Strategy, Track

_SHARPER = Message(
    "lost_race",
    "The race keeps part of the history out of the fit, and can be lost to any placebo that "
    "drifts early. Another method finds more effects, and gives an interval for the lift.",
    "That is PlaceboMonitor. Choose it before you see a study's result.",
)


class _RaceSummary(Summary):
    def table(self) -> list[tuple[str, str]]:
        # The finding names those ahead, and the released key "units" also counts sets.
        hidden = ("ahead", "units" * ("n_sets" in self.values))
        return [(label, text) for label, text in super().table() if label not in hidden]


class PlaceboRace(AviEstimator):
    """Run the same monitor for every unit, and reject only if the treated one alarms early.

    The race holds its level at all times if *either* the residuals are exchangeable over time *or*
    the treated unit was drawn at random, so it survives the drift that misleads a lone
    :class:`RankMartingale`. It takes the output of ``PlaceboResiduals(..., holdout=0.5)``, needs
    at least ``1 / alpha`` units or sets of units, and tests a zero effect only.

    Parameters
    ----------
    monitor : RankMartingale, optional
        The monitor for each unit, which also sets ``alpha``. The default is ``RankMartingale()``.
    n_jobs : int, optional
        Workers for the units' monitors.
    verbose : int
        If positive, show a progress bar.

    Attributes
    ----------
    mean_gap_ : float
        The treated unit's mean gap to its counterfactual, from the start on.
    estimate_ : float
        The median difference between one of those gaps and a gap in a reference period. It differs
        from ``mean_gap_`` if the effect is uneven, or if the counterfactual was off back then.
    race_p_value_ : float
        The treated unit's place over the number of units. It is 1 until that unit alarms, and
        never changes afterwards.
    p_value_ : float
        The larger of that and the lowest p-value that the treated unit's monitor has reached.
    rejected_ : bool
        Whether the treated unit has alarmed, with a ``race_p_value_`` of at most ``alpha``.
    rejected_at_ : label or None
        The period of that alarm.
    alarms_ : Series
        Each unit's first alarm, or ``None``. The treated unit comes first.
    ahead_ : tuple
        The placebos that came ahead of the treated unit, in order, once it has alarmed.
    false_alarm_share_ : float
        The share of placebos that have alarmed, which shows how far to trust a lone monitor.
    e_values_ : DataFrame
        Each unit's evidence, by period. It is worked out when first read, which can take six
        times as long as ``fit``.
    monitor_ : RankMartingale
        The treated unit's monitor.

    References
    ----------
    van Meer and Koning (2025). Real-time program evaluation using anytime-valid rank tests.
    https://arxiv.org/abs/2504.21595

    The race is this library's own; the manual's theory page gives its argument.

    Examples
    --------
    >>> from sklearn_avi import PlaceboRace, PlaceboResiduals, make_monitor
    >>> from sklearn_avi.datasets import make_factor_panel
    >>> data = make_factor_panel(n_controls=24, n_post=10, effect=4)
    >>> residuals = PlaceboResiduals(treated=data.treated, start=data.start, holdout=0.5)
    >>> race = make_monitor(residuals, PlaceboRace()).fit(data.panel)
    >>> race.rejected_, race.race_p_value_
    (True, 0.04)
    """

    _strategy: Strategy
    _history: ResidualHistory
    _field: Field

    def __init__(
        self, monitor: RankMartingale | None = None, *, n_jobs: int | None = None, verbose: int = 0
    ) -> None:
        self.monitor = monitor
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: pd.DataFrame, y: None = None) -> Self:
        """Start afresh from the output of ``PlaceboResiduals``."""
        return self._start(X, y, is_batch=False)

    @atomic
    def partial_fit(self, X: pd.DataFrame, y: None = None) -> Self:
        """Add the periods that follow those seen so far. The first call is a ``fit``."""
        if not hasattr(self, "_history"):
            return self._start(X, y, is_batch=True)
        refuse_target(y)
        self._strategy.check_followed_by(self._checked_monitor())
        self._history = self._history.with_frame(read_placebos(X, "PlaceboRace"))
        return self._advance()

    @property
    def e_values_(self) -> pd.DataFrame:
        """Each unit's evidence, by period."""
        check_is_fitted(self)
        self._field = self._field.completed(self._strategy, self._history, self._run)
        return self._frame(self._field.log_evidence(self._strategy))

    @property
    def estimate_(self) -> float:
        """The treated unit's median difference between a later and a reference residual."""
        check_is_fitted(self)
        return self.monitor_.estimate_

    def confidence_sequence(self, running: bool = False) -> pd.DataFrame:
        """Return the estimate, the monitor's interval and evidence, and the p-values, by period.

        The race does not protect the interval, which rests on exchangeability alone. So its
        columns are ``monitor_lower`` and ``monitor_upper``, and there is no ``lower`` or ``upper``.

        Parameters
        ----------
        running : bool
            Give the intersection of the intervals so far, and the strongest evidence so far.
        """
        check_is_fitted(self)
        path = self.monitor_.confidence_sequence(running)
        has_alarmed = np.arange(len(path)) >= self._alarm_rows[0]
        race_p_value = np.where(has_alarmed, self.race_p_value_, 1.0)
        return path.rename(columns={"lower": "monitor_lower", "upper": "monitor_upper"}).assign(
            p_value=np.maximum(race_p_value, path["p_value"].cummin()), race_p_value=race_p_value
        )

    def summary(self) -> Summary:
        """Describe the result in plain words."""
        check_is_fitted(self)
        strategy, history = self._strategy, self._history
        lower, upper = enclosure(self.monitor_.confidence_set())
        noun = noun_for(self.alarms_.index[0])
        notes = [*(c.message for c in self._check.found), *history.notes(strategy.block_size)]
        notes += overfit_note(self._fitting.excess_error)
        return _RaceSummary(
            titled("Placebo race", history.units),
            self._finding(noun, lower, upper),
            f"The chance of ever rejecting without an effect is at most {percent(strategy.alpha)}, "
            "however often you look.",
            f"Either the treated {noun} was drawn at random from the panel, or its residuals would "
            "be exchangeable over time without the treatment. The interval needs the latter.",
            {
                "mean_gap": self.mean_gap_,
                "estimate": self.estimate_,
                "p_value": self.p_value_,
                "rejected": self.rejected_,
                "rejected_at": self.rejected_at_,
                **strategy.question,
                "race_p_value": self.race_p_value_,
                "ahead": list(self.ahead_),
                "monitor_alarm_at": self.monitor_.rejected_at_,
                "monitor_lower": lower,
                "monitor_upper": upper,
                "false_alarm_share": self.false_alarm_share_,
                "units": len(self.alarms_),
                f"n_{noun}s": len(self.alarms_),
                **history.counts,
            },
            (*notes, *[_SHARPER] * (self.monitor_.rejected_ and not self.rejected_)),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw every unit's evidence, with the treated unit's on top."""
        check_is_fitted(self)
        evidence = self._frame(self._log_evidence)
        return plotting.plot_race(evidence, alpha=self._strategy.alpha, ax=ax)

    def _finding(self, noun: str, lower: float, upper: float) -> str:
        if not len(self._log_evidence):
            return "No treated period has been tested yet."
        median, _, _, mean = rounded(self.estimate_, lower, upper, self.mean_gap_)
        sentences = [
            f"Since the start, the mean gap to the counterfactual is {mean} a period"
            f"{' and unit' * (noun == 'set')}. The estimate, {median}, is the median difference "
            "between such a gap and one in the reference periods, which are usually the oldest."
        ]
        if self.monitor_.rejected_:
            behind = f", behind {listed(self.ahead_)}" * bool(self.ahead_)
            sentences.append(
                f"The treated {noun} alarmed in period {label_in_words(self.monitor_.rejected_at_)}"
                f", in place {len(self.ahead_) + 1} of {len(self.alarms_)}{behind}."
            )
        # The alarm settles the race, whatever the later periods show.
        since = since_alarm(self.monitor_, lower, upper) if self.rejected_ else ""
        claim = hypothesis(self._strategy.alternative, 0)
        sentences.append(verdict(claim, self.rejected_, "in that period"))
        if since:
            sentences.append(since)
        if not self.rejected_:
            is_settled = self.monitor_.rejected_
            sentences += [
                "More data cannot change that." if is_settled else "You may keep watching."
            ]
        return " ".join(sentences)

    def _checked_monitor(self) -> RankMartingale:
        monitor = RankMartingale() if self.monitor is None else self.monitor
        if not isinstance(monitor, RankMartingale):
            raise TypeError(f"monitor must be a RankMartingale or None; got {monitor!r}.")
        if monitor.null != 0:
            raise ValueError(
                f"The race tests a zero effect only, since any other is already inside the "
                f"placebos' residuals; got a monitor with null={monitor.null!r}."
            )
        return monitor

    def _start(self, X: pd.DataFrame, y: None, *, is_batch: bool) -> Self:
        refuse_target(y)
        monitor = self._checked_monitor()
        self._strategy = Strategy.of(monitor, as_seed(monitor.random_state))
        self._history = ResidualHistory.of_frame(read_placebos(X, "PlaceboRace"), is_batch)
        self._check, self._fitting = ReferenceCheck(), Fitting.of(X)
        self._field = Field.of(self._history.later.shape[1])
        return self._advance()

    def _advance(self) -> Self:
        strategy, history, size = self._strategy, self._history, self._strategy.block_size
        history.check_reference(size, "PlaceboResiduals")
        self._check = self._check.renewed(history, self._power_caution)
        self._field = self._field.advanced(strategy, history, self._run)
        log_evidence = self._log_evidence = self._field.log_evidence(strategy)
        monitor = self._checked_monitor()
        # Unlike clone, this keeps a user's bet as the same object, so that it still compares equal.
        self.monitor_ = type(monitor)(**monitor.get_params(deep=False))
        drift = ReferenceCheck(found=tuple(drift_caution(history.reference[:, 0], size)))
        set_state(self.monitor_, strategy, history.of_first_unit(), self._field.tracks[0], drift)

        periods, units = self._frame(log_evidence).axes
        rows = self._alarm_rows = first_alarms(strategy.rejects(log_evidence))
        labels = [*periods, None]
        self.alarms_ = pd.Series([labels[row] for row in rows], units, object, "first_alarm")
        self.false_alarm_share_ = float(np.mean(rows[1:] < len(periods)))
        self.mean_gap_ = history.mean_gap
        self.race_p_value_ = self.p_value_ = 1.0
        self.ahead_: tuple[Hashable, ...] = ()
        if self.monitor_.rejected_:
            ahead = units_ahead(rows, history.reference, history.later[: (rows[0] + 1) * size])
            self.ahead_ = tuple(units[ahead])
            self.race_p_value_ = (len(ahead) + 1) / len(rows)
            self.p_value_ = max(self.race_p_value_, float(np.exp(-log_evidence[:, 0].max())))
        self.rejected_ = self.p_value_ <= strategy.alpha
        self.rejected_at_ = self.monitor_.rejected_at_ if self.rejected_ else None
        return self

    def _run(self, jobs: list[Job]) -> list[Track]:
        options: dict[str, Any] = {"verbose": self.verbose, "description": "Racing"}
        return run_jobs(Track.advanced, jobs, n_jobs=self.n_jobs, prefer="threads", **options)

    def _power_caution(self) -> list[Caution]:
        n, strategy = len(self._field.tracks), self._strategy
        given = counted(n, noun_for((self._history.units or [None])[0]))
        found = powerless("small_race", given, 1 / n, strategy.alpha, "Add units, or raise alpha.")
        return found or power_caution(len(self._history.reference), strategy)

    def _frame(self, log_evidence: Array) -> pd.DataFrame:
        units = pd.Index(self._history.units, name="unit", tupleize_cols=False)
        periods = self._history.block_ends(self._strategy.block_size)
        return pd.DataFrame(e_values(log_evidence), periods, units)
