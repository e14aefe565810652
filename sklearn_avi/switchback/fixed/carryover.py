"""Tests of how long treatment lingers."""

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.messages import Message
from sklearn_avi.core.parameters import check_integer
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Array, Axes, Learner, Seed
from sklearn_avi.core.wording import counted, percent, verdict
from sklearn_avi.switchback.design.blocks import SwitchbackDesign, find_sections
from sklearn_avi.switchback.design.focal import Focal, alternate_sections
from sklearn_avi.switchback.fixed.base import SwitchbackTest
from sklearn_avi.switchback.fixed.resampling import NullDistribution, Resampling
from sklearn_avi.switchback.fixed.statistics import StatisticChoice
from sklearn_avi.switchback.grid import SwitchbackGrid
from sklearn_avi.switchback.wording import by_design


class _CarryoverBase(SwitchbackTest):
    def _test_one(
        self, data: SwitchbackGrid, blocks: Array, carryover: int
    ) -> tuple[Focal, NullDistribution, str]:
        if self.window is not None:
            check_integer("window", self.window, at_least=1)
        sections = find_sections(self.design, carryover, self.pool)
        focal = alternate_sections(sections, blocks, self.design.propensity, self.window)
        focal = focal.within(data)
        distribution = self._effect_test(data, focal).at_null()
        basis = f"{counted(len(focal), 'pair')} of sections at a carryover of {carryover}"
        return focal, distribution, f"these outcomes in {basis}"

    def _assumption(self) -> str:
        rest = " and no covariate" if self._grid.shared else ", no covariate and no other unit"
        return f"{by_design(self._grid)} Treatment affects no earlier period{rest}."


class CarryoverTest(_CarryoverBase):
    """Exact test that treatment lingers for at most ``carryover`` periods.

    This is Algorithm 2 of Liu and Zhong. It asks whether the focal outcomes of every second section
    depend on the treatment of the block just before it.

    Parameters
    ----------
    design : SwitchbackDesign
        How the schedule was drawn.
    carryover : int, default=0
        The longest carryover that the null allows.
    statistic : {"centered", "rank", "ht", "studentized"} or callable, default="centered"
        As in :class:`TotalEffectTest`. Centring and ranking are done among the sections of one unit
        that end in the same treatment, which takes the direct effect out of the noise.
    window : int, optional
        Use only this many focal periods of each section, the earliest. In long blocks this keeps a
        short carryover from being diluted. Choose it before looking at the data.
    outcome_model, pool, resampling, cv, alpha, alternative, n_resamples, random_state
        As in :class:`TotalEffectTest`.
    calendar, shared_schedule
        As in :class:`TotalEffectTest`.

    Attributes
    ----------
    p_value_ : float
        The p-value of the null.
    rejected_ : bool
        Whether it is at most ``alpha``.
    statistic_ : float
        The observed statistic.
    n_sections_ : int
        The number of focal sections, over all units.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Examples
    --------
    >>> from sklearn_avi import CarryoverTest, SwitchbackDesign
    >>> from sklearn_avi.datasets import make_switchback
    >>> design = SwitchbackDesign.regular(n_periods=1200, block_length=4)
    >>> data = make_switchback(design, effects=(4, 4, 4))
    >>> CarryoverTest(design, carryover=0).fit(y=data.y, treatment=data.treatment).rejected_
    True
    """

    def __init__(
        self,
        design: SwitchbackDesign,
        carryover: int = 0,
        *,
        statistic: StatisticChoice = "centered",
        window: int | None = None,
        outcome_model: Learner | None = None,
        pool: int | None = None,
        resampling: Resampling = "redraw",
        cv: int = 5,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        n_resamples: int = 9999,
        random_state: Seed = 0,
        calendar: bool = False,
        shared_schedule: bool = False,
    ) -> None:
        self.design = design
        self.carryover = carryover
        self.statistic = statistic
        self.window = window
        self.outcome_model = outcome_model
        self.pool = pool
        self.resampling = resampling
        self.cv = cv
        self.alpha = alpha
        self.alternative = alternative
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.calendar = calendar
        self.shared_schedule = shared_schedule

    def _test(self, data: SwitchbackGrid, blocks: Array) -> Focal:
        focal, distribution, basis = self._test_one(data, blocks, self.carryover)
        self._keep(distribution, self.alternative, basis)
        self.n_sections_ = len(focal)
        return focal

    def summary(self) -> Summary:
        """Say what was found, and what that rests on."""
        check_is_fitted(self)
        carryover = self._settings["carryover"]
        claim = f"A carryover of at most {counted(carryover, 'period')}"
        meaning = "Treatment lingers for longer." if self.rejected_ else "It may still be longer."
        return Summary(
            title="Carryover in a switchback experiment",
            finding=f"{verdict(claim, self.rejected_)} {meaning}",
            guarantee=(
                f"If carryover lasts at most {counted(carryover, 'period')}, that is rejected at "
                f"most {percent(self._settings['alpha'])} of the time, for any number of blocks "
                "and any noise."
            ),
            assumption=self._assumption(),
            values=self._values(carryover=carryover, sections=self.n_sections_),
            notes=tuple(self._notes.values()),
        )


class CarryoverHorizon(_CarryoverBase):
    """A lower bound on how many periods treatment lingers.

    This is Algorithm 3 of Liu and Zhong: run :class:`CarryoverTest` for 0, 1, 2, ... periods, and
    stop at the first that is not rejected. The true carryover may well be longer.

    Parameters
    ----------
    design : SwitchbackDesign
        How the schedule was drawn.
    max_carryover : int
        The highest bound to report; the last test is of one period less.
    statistic, window, outcome_model, pool, resampling, cv
        As in :class:`CarryoverTest`.
    alpha, alternative, n_resamples, random_state, calendar, shared_schedule
        As in :class:`TotalEffectTest`.

    Attributes
    ----------
    horizon_ : int
        The lower bound. It exceeds the true carryover at most ``alpha`` of the time.
    p_values_ : Series
        The p-value of each carryover that was tested.
    p_value_ : float
        The p-value of no carryover at all.
    rejected_ : bool
        Whether any carryover was found.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Examples
    --------
    >>> from sklearn_avi import CarryoverHorizon, SwitchbackDesign
    >>> from sklearn_avi.datasets import make_switchback
    >>> design = SwitchbackDesign.regular(n_periods=2400, block_length=6)
    >>> data = make_switchback(design, effects=(6, 6, 6))
    >>> search = CarryoverHorizon(design, max_carryover=5, window=1, alpha=0.001)
    >>> search.fit(y=data.y, treatment=data.treatment).horizon_
    2
    """

    def __init__(
        self,
        design: SwitchbackDesign,
        max_carryover: int,
        *,
        statistic: StatisticChoice = "centered",
        window: int | None = None,
        outcome_model: Learner | None = None,
        pool: int | None = None,
        resampling: Resampling = "redraw",
        cv: int = 5,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        n_resamples: int = 9999,
        random_state: Seed = 0,
        calendar: bool = False,
        shared_schedule: bool = False,
    ) -> None:
        self.design = design
        self.max_carryover = max_carryover
        self.statistic = statistic
        self.window = window
        self.outcome_model = outcome_model
        self.pool = pool
        self.resampling = resampling
        self.cv = cv
        self.alpha = alpha
        self.alternative = alternative
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.calendar = calendar
        self.shared_schedule = shared_schedule

    def _test(self, data: SwitchbackGrid, blocks: Array) -> Focal:
        check_integer("max_carryover", self.max_carryover, at_least=1)
        # Whether pool is too small must not depend on how far the search gets.
        find_sections(self.design, self.max_carryover - 1, self.pool)
        p_values = []
        for carryover in range(self.max_carryover):
            focal, distribution, basis = self._test_one(data, blocks, carryover)
            p_values.append(distribution.p_value(self.alternative))
            if p_values[-1] > self.alpha:
                self._check_power(distribution.smallest_p_value(self.alternative), basis)
                break
        self.p_values_ = pd.Series(p_values, name="p_value").rename_axis("carryover")
        self.horizon_ = int((self.p_values_ <= self.alpha).sum())
        self.p_value_ = p_values[0]
        return focal

    def summary(self) -> Summary:
        """Say what was found, and what that rests on."""
        check_is_fitted(self)
        found = "No carryover was found."
        if self.horizon_:
            found = f"Treatment lingers for at least {counted(self.horizon_, 'period')}."
        notes = tuple(self._notes.values())
        if self.horizon_ == self._settings["max_carryover"]:
            advice = "Raise max_carryover to look further."
            notes += (Message("horizon_at_limit", "Every carryover tested was rejected.", advice),)
        return Summary(
            title="Carryover horizon in a switchback experiment",
            finding=(
                f"{found} This is a lower bound: a longer, weaker carryover can go unseen, so "
                "allow for more when you test the effect."
            ),
            guarantee=(
                f"The bound exceeds the true carryover at most {percent(self._settings['alpha'])} "
                "of the time, for any number of blocks and any noise."
            ),
            assumption=self._assumption(),
            values=self._values(horizon=self.horizon_, p_values=self.p_values_.tolist()),
            notes=notes,
        )

    def _plot_result(self, ax: Axes | None) -> Axes:
        """Draw the p-value of each carryover that was tested."""
        return plotting.plot_p_values(self.p_values_, alpha=self._settings["alpha"], ax=ax)
