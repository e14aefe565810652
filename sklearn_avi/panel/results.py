"""What a fitted :class:`DynamicEffect` can be asked."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.evidence import sequence_frame
from sklearn_avi.core.messages import Message, refusal
from sklearn_avi.core.parallel import run_jobs
from sklearn_avi.core.parameters import check_choice, check_integer
from sklearn_avi.core.state import AviEstimator
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Axes, Interval, PeriodLabel
from sklearn_avi.core.warnings import Caution, warn_once
from sklearn_avi.panel import report, views
from sklearn_avi.panel.history import PanelHistory
from sklearn_avi.panel.randomization import RandomizationResult, Sampler, randomization_test
from sklearn_avi.panel.scores import Scores
from sklearn_avi.panel.sequence import Boundary


class PanelResults(AviEstimator):
    """The methods that read the fitted state, and never change it."""

    _history: PanelHistory
    _scores: Scores | None
    _boundary: Boundary
    _seed: int
    _warned: dict[str, Message]
    verbose: int

    def confidence_sequence(self, running: bool = False) -> pd.DataFrame:
        """Return the average effect up to each period, with bounds that hold for all at once.

        The columns are ``estimate``, ``lower``, ``upper``, ``e_value`` and ``p_value``.
        ``running=True`` gives the running intersection and the lowest p-value so far; it presumes
        that the average effect does not drift.
        """
        check_is_fitted(self)
        if self._scores is None or not self.n_windows_:
            blank = dict.fromkeys(("estimate", "lower", "upper"), ())
            return sequence_frame(pd.Index([], name="period"), blank, [])
        index = self._history.periods[self._scores.periods["period"]]
        looks = self._boundary.path(self._history, self._scores)
        columns = {"estimate": looks.estimate, "lower": looks.lower, "upper": looks.upper}
        frame = sequence_frame(index, columns, looks.log_e, running=running)
        frame["p_value"] = np.minimum.accumulate(looks.p_value) if running else looks.p_value
        return frame

    def confidence_interval(self) -> Interval:
        """Return the conservative interval for one look, planned in advance.

        It is unbounded until ``path`` and ``reference`` have each been drawn.
        """
        check_is_fitted(self)
        total = views.overall(self._scores, self._boundary)
        return Interval(total["lower"], total["upper"])

    def by_period(self) -> pd.DataFrame:
        """Return the average effect on each period's outcomes.

        The columns are ``estimate``, ``std_error``, ``lower``, ``upper``, ``p_value`` and
        ``n_windows``. Each interval is for one look at that row alone, and needs many units.
        It is unbounded, with a p-value of 1, where ``path`` or ``reference`` was never drawn.
        """
        check_is_fitted(self)
        return views.by_period(self._history, self._scores, self._boundary)

    def by_unit(self) -> pd.DataFrame:
        """Return each unit's average effect, as :meth:`by_period` does; it needs many periods."""
        check_is_fitted(self)
        return views.by_unit(self._history, self._scores, self._boundary)

    def by_lag(self, lags: int | Iterable[int] | None = None) -> pd.DataFrame:
        """Return the total effect at several lags, with the columns of :meth:`by_period`.

        ``lags`` lists them, or gives the highest; by default that is the estimator's own.
        """
        scores = self._with_windows()
        if not isinstance(lags, Iterable):
            own = scores.estimand
            lowest = own.lag if isinstance(own.later, dict) else len(own.path) - 1
            highest = check_integer("lags", own.lag if lags is None else lags, at_least=lowest)
            lags = range(lowest, highest + 1)
        index = pd.Index(list(lags), name="lag")

        def at(lag: int) -> tuple[dict[str, float], Sequence[Caution]]:
            found = scores.at_lag(lag, self._history)
            return views.overall(found, self._boundary), found.model.cautions if found.model else ()

        jobs = [(lag,) for lag in index]
        each = run_jobs(at, jobs, n_jobs=None, verbose=self.verbose, description="Lags")
        # A covariate that is safe at one lag may lie inside the window of a longer one.
        warn_once((caution for _, cautions in each for caution in cautions), self._warned)
        return pd.DataFrame([row for row, _ in each], index)

    def randomization_test(
        self,
        n_resamples: int = 9999,
        sampler: Sampler | Literal["logged"] | None = None,
        *,
        period: PeriodLabel | None = None,
        unit: Hashable | None = None,
    ) -> RandomizationResult:
        """Test that no assignment changes any outcome, at any lag, by redrawing the assignments.

        The test is exact at any size, for one look. Its statistic is the estimate.

        Parameters
        ----------
        n_resamples : int, default=9999
            The number of redraws. If there are no more assignments than this, all are listed.
        sampler : callable or "logged", optional
            Needed where the chances depend on earlier assignments. ``sampler(rng, size)`` reruns
            the design ``size`` times with the outcomes held fixed, and returns ``(treatment,
            propensity)``: arrays of shape ``(size, n_rows)``, with rows in the order given to
            ``fit``; for more arms, ``propensity`` maps each arm to such an array. Otherwise each
            group is redrawn from its logged chances, with a warning if those change over time.
            ``"logged"`` vouches for them.
        period, unit : label, optional
            Use only the windows that end in this period, or belong to this unit.

        Returns
        -------
        RandomizationResult
            With ``statistic``, ``p_value``, ``rejected``, ``null_distribution`` and ``plot()``.
        """
        scores, test = self._with_windows(), self._boundary
        if not (sampler is None or callable(sampler) or str(sampler) == "logged"):
            raise ValueError(f"sampler must be a function, 'logged' or None; got {sampler!r}.")
        if test.null != 0:
            raise ValueError(f"randomization_test is for no effect, null=0; got null={test.null}.")
        return randomization_test(
            self._history,
            scores,
            views.chosen_windows(self._history, scores, period=period, unit=unit),
            sampler=sampler,
            n_resamples=check_integer("n_resamples", n_resamples, at_least=1),
            alpha=test.alpha,
            alternative=test.alternative,
            # A stream of its own, lest an experiment seeded alike turn up among the redraws.
            rng=np.random.default_rng(np.random.SeedSequence(self._seed, spawn_key=(2021,))),
            verbose=self.verbose,
        )

    def _with_windows(self) -> Scores:
        check_is_fitted(self)
        if self._scores is None or not self.n_windows_:
            advice = "Add more periods with partial_fit."
            raise refusal("no_window_yet", "No window is complete yet.", advice)
        return self._scores

    def summary(self) -> Summary:
        """Return the result in plain words, with its guarantee and its assumption."""
        check_is_fitted(self)
        path = self.confidence_sequence()
        return report.summarize(self.lag, self._history, self._scores, self._boundary, path)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: Literal["result", "period", "unit", "lag"] = "result",
        lags: int | Iterable[int] | None = None,
    ) -> Axes:
        """Draw the ``"result"``, a sequence, or the effect by ``"period"``, ``"unit"``, ``"lag"``.

        ``lags`` is passed to :meth:`by_lag`.
        """
        check_is_fitted(self)
        check_choice("kind", kind, ("result", "period", "unit", "lag"))
        style: dict[str, Any] = {"null": self._boundary.null, "alpha": self._boundary.alpha}
        if kind == "lag" or (kind == "result" and lags is not None):
            return plotting.plot_effects(self.by_lag(lags), **style, ax=ax)
        if kind == "result":
            return plotting.plot_confidence_sequence(self.confidence_sequence(), **style, ax=ax)
        table = self.by_period() if kind == "period" else self.by_unit()
        return plotting.plot_effects(table, average=self.estimate_, **style, ax=ax)
