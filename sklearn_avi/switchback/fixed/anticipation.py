"""Tests of whether outcomes respond to treatment that is still to come."""

from typing import Literal

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.evidence import e_values, p_values
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import check_choice, check_integer
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Array, Axes, Learner, Seed
from sklearn_avi.core.wording import percent
from sklearn_avi.switchback.adjustment.calendar import less_forecast, less_past
from sklearn_avi.switchback.betting import coin_payoff, log_evidence, sequential_ranks, stake_shares
from sklearn_avi.switchback.design.blocks import SwitchbackDesign
from sklearn_avi.switchback.design.focal import Focal, single_periods
from sklearn_avi.switchback.fixed.base import SwitchbackTest
from sklearn_avi.switchback.fixed.resampling import Resampler
from sklearn_avi.switchback.fixed.statistics import OfLabels
from sklearn_avi.switchback.grid import SwitchbackGrid
from sklearn_avi.switchback.wording import by_design

_STAKES = np.array([0.1, 0.25, 0.5, 0.9])


def pairwise_gap(
    outcome: Array, weight: Array, treatment: Array, starts: Array, alternative: str
) -> OfLabels:
    """How much more extreme a redrawn schedule is than the observed one (equation 9).

    The blocks that begin at ``starts`` are redrawn. Two schedules are compared on the periods
    before they first differ, so the pair of statistics depends only on where that is. A block
    whose treatment is unknown is held fixed.
    """
    units, last = np.arange(len(outcome)), starts - 1
    y = (outcome - outcome[units, (weight > 0).argmax(axis=1), None])[:, :-1]
    weight = weight[:, :-1]
    sign = weight * np.nan_to_num(2 * treatment[:, 1:] - 1)
    count = np.maximum(weight.cumsum(axis=1), np.finfo(float).tiny)
    mean = (weight * y).cumsum(axis=1) / count
    observed = (((sign * y).cumsum(axis=1) - mean * sign.cumsum(axis=1)) / count)[:, last]
    redrawn = observed - (2 * sign * (y - mean) / count)[:, last]
    # A last column stands for schedules that never differ.
    whole = (sign * (y - mean[:, -1:])).sum(axis=1, keepdims=True) / count[:, -1:]
    observed, redrawn = np.hstack([observed, whole]), np.hstack([redrawn, whole])
    blocks = treatment[:, starts]

    def gap(labels: Array) -> Array:
        differs = labels.reshape(len(labels), *blocks.shape) == 1 - blocks
        first = np.pad(differs, ((0, 0), (0, 0), (0, 1)), constant_values=True).argmax(axis=2)
        a, b = redrawn[units, first].mean(axis=1), observed[units, first].mean(axis=1)
        if alternative == "two-sided":
            a, b = np.abs(a), np.abs(b)
        return (b - a if alternative == "less" else a - b)[:, None]

    return gap


class AnticipationTest(SwitchbackTest):
    """Exact test that outcomes do not respond to treatment that is still to come.

    Parameters
    ----------
    design : SwitchbackDesign
        How the schedule was drawn.
    method : {"betting", "pirt"}, default="betting"
        ``"betting"`` bets on each block's coin with the rank of the outcome just before it.
        ``"pirt"`` is the pairwise test of Liu and Zhong (section 3.4). Only the first few blocks
        after the prefix bear on it, so its power stays low however long the experiment.
    prefix : int, default=1
        For ``"pirt"``, the number of leading periods whose treatment is held fixed.
    outcome_model : regressor, optional
        For ``"betting"``, predicts the outcome from ``X``, learning from earlier blocks only.
        The default is a ridge regression.
    calendar : bool, default=False
        Take out the daily and weekly cycles and the day's level, as learned from earlier periods.
        Each region's first only serves to learn from. It needs dates or times as ``period``.
    alpha, alternative, n_resamples, random_state, shared_schedule
        As in :class:`TotalEffectTest`. ``"greater"`` looks for outcomes that rise before treatment.

    Attributes
    ----------
    p_value_ : float
        For ``"betting"``, one over the highest evidence reached.
    rejected_ : bool
        Whether it is at most ``alpha``.
    e_values_ : Series
        For ``"betting"``, the evidence after each block's coin.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Examples
    --------
    >>> from sklearn_avi import AnticipationTest, SwitchbackDesign
    >>> from sklearn_avi.datasets import make_switchback
    >>> design = SwitchbackDesign.regular(n_periods=800, block_length=4)
    >>> data = make_switchback(design, effects=(1,), anticipation=(8,))
    >>> AnticipationTest(design).fit(y=data.y, treatment=data.treatment).rejected_
    True
    """

    def __init__(
        self,
        design: SwitchbackDesign,
        *,
        method: Literal["betting", "pirt"] = "betting",
        prefix: int = 1,
        outcome_model: Learner | None = None,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        n_resamples: int = 9999,
        random_state: Seed = 0,
        calendar: bool = False,
        shared_schedule: bool = False,
    ) -> None:
        self.design = design
        self.method = method
        self.prefix = prefix
        self.outcome_model = outcome_model
        self.alpha = alpha
        self.alternative = alternative
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.calendar = calendar
        self.shared_schedule = shared_schedule

    def _test(self, data: SwitchbackGrid, blocks: Array) -> Focal:
        check_choice("method", self.method, ("betting", "pirt"))
        check_integer("prefix", self.prefix, at_least=1)
        if self.design.n_blocks < 2:
            raise ValueError("AnticipationTest needs a design of at least 2 blocks; got 1.")
        past, betting = self._forecaster(data), self.method == "betting"
        if past is not None and not betting:
            advice = "Pass X=None, or use method='betting'."
            raise refusal("pirt_with_covariates", "The pairwise test takes no covariates.", advice)
        tested = self.design.switch_times >= (1 if betting else self.prefix)
        starts, chances = self.design.switch_times[tested], self.design.propensity[tested]
        focal = single_periods(starts - 1, blocks[:, tested], chances).within(data)
        if not betting:
            self._compare_pairs(data, blocks, tested)
            return focal
        focal, rows, _ = less_past(data, focal, starts - 1, past)
        last, weight = (
            focal.table(x, len(blocks), starts - 1) for x in (focal.means(rows), focal.mass)
        )
        ranks = sequential_ranks(last) * stake_shares(weight)
        self._bet(ranks, np.nan_to_num(blocks[:, tested]), chances, data.periods[starts])
        return focal

    def _compare_pairs(self, data: SwitchbackGrid, blocks: Array, tested: Array) -> None:
        design, periods = self.design, np.arange(len(data.periods))
        treatment = np.repeat(blocks, design.block_lengths, axis=1)
        every = single_periods(periods, treatment, np.zeros(len(periods))).within(data)
        every, rows = less_forecast(data, every)
        tables = (every.table(x, len(blocks), periods) for x in (every.means(rows), every.mass))
        outcome, weight = map(np.nan_to_num, tables)
        labels = np.nan_to_num(blocks[:, tested]).ravel()
        chances = np.tile(design.propensity[tested], len(blocks))
        resampler = Resampler(labels, chances, self.n_resamples, self._seed)
        starts = design.switch_times[tested]
        gap = pairwise_gap(outcome, weight, treatment, starts, self.alternative)
        (self._distribution,) = resampler.distributions(gap)
        self.p_value_ = self._distribution.p_value("greater")
        # At best, only the observed schedule itself ties.
        itself = float(np.where(labels, chances, 1 - chances).prod())
        smallest = itself if resampler.exact else 1 / (1 + self.n_resamples)
        self._check_power(smallest, f"{len(labels)} blocks after the prefix")

    def _bet(self, ranks: Array, coins: Array, chances: Array, index: pd.Index) -> None:
        log_e = log_evidence(ranks * coin_payoff(coins, chances), _STAKES, self.alternative)
        self.e_values_ = pd.Series(e_values(log_e), index, name="e_value")
        self.p_value_ = float(p_values(log_e.max()))
        direction = -1 if self.alternative == "less" else 1
        best = log_evidence(direction * np.abs(ranks), _STAKES, self.alternative)[-1]
        self._check_power(float(p_values(best)), f"these outcomes before {coins.size} blocks")

    def summary(self) -> Summary:
        """Say what was found, and what that rests on."""
        check_is_fitted(self)
        alpha, method = self._settings["alpha"], self._settings["method"]
        meaning = "That does not show that there is none."
        if self.rejected_:
            meaning = "Outcomes respond to treatment that is still to come."
        # For one series the pairwise comparison is a total order, which makes the test exact.
        is_pooled = len(self._grid.outcome) > 1 and not self._grid.shared
        level = min(2 * alpha, 1) if method == "pirt" and is_pooled else alpha
        return Summary(
            title="Anticipation in a switchback experiment",
            finding=f"{self._verdict('An anticipation effect')} {meaning}",
            guarantee=(
                f"Without anticipation, the test rejects at most {percent(level)} of the time, "
                "for any number of blocks, any noise and any carryover."
            ),
            assumption=by_design(self._grid)
            + " Treatment affects no other unit." * (not self._grid.shared),
            values=self._values(method=method),
            notes=tuple(self._notes.values()),
        )

    def _plot_result(self, ax: Axes | None) -> Axes:
        """Draw the evidence over time or, for ``"pirt"``, the gaps between paired statistics."""
        if self._settings["method"] == "pirt":
            return super()._plot_result(ax)
        return plotting.plot_evidence(self.e_values_, alpha=self._settings["alpha"], ax=ax)
