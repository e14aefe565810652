"""The exact test of the total effect."""

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Array, Interval, Learner, Seed, enclosure
from sklearn_avi.core.warnings import FitWarning, warn
from sklearn_avi.core.wording import describe_pieces, percent
from sklearn_avi.switchback import wording
from sklearn_avi.switchback.base import EffectEstimator
from sklearn_avi.switchback.design.blocks import SwitchbackDesign, find_sections
from sklearn_avi.switchback.design.focal import Focal, constant_sections
from sklearn_avi.switchback.fixed.base import SwitchbackTest
from sklearn_avi.switchback.fixed.resampling import Resampling
from sklearn_avi.switchback.fixed.statistics import StatisticChoice
from sklearn_avi.switchback.grid import SwitchbackGrid
from sklearn_avi.switchback.ties import is_coarse
from sklearn_avi.switchback.wording import COARSE_NOTE, TIED_NOTE


class TotalEffectTest(SwitchbackTest, EffectEstimator):
    """Exact test of the effect of leaving treatment on rather than off, despite carryover.

    This is Algorithm 1 of Liu and Zhong. It keeps the sections that were all on or all off, drops
    the first ``carryover`` periods of each, and redraws their labels.

    Parameters
    ----------
    design : SwitchbackDesign
        How the schedule was drawn.
    carryover : int, default=0
        The number of later periods that a period's treatment can affect. Too high a value costs
        power; too low a value voids the guarantee.
    statistic : {"centered", "rank", "ht", "studentized"} or callable, default="centered"
        An inverse-propensity contrast of focal means, after centring or ranking them within each
        unit. ``"rank"`` suits heavy tails. ``"ht"`` and ``"studentized"`` are the published forms,
        whose power depends on the outcome's level. A callable is
        ``statistic(means, labels, propensity)``, with one entry a section, and is large when the
        effect is. If it also takes ``axis``, it gets many rows of labels at once.
    outcome_model : regressor, optional
        Predicts the outcome from ``X``, without the labels. The default is a ridge regression
        that shrinks the numbers and each category as far as narrows the interval.
    pool : int, optional
        The number of blocks in a section. By default, as few as outlast the carryover.
    resampling : {"redraw", "permute"}, default="redraw"
        Redraw the labels, or permute them among the sections of one unit and propensity.
    cv : int, default=5
        The number of folds of sections over which your own ``outcome_model`` is cross-fitted.
    alpha : float, default=0.05
        The level of the test, and one minus that of the interval.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The direction of the effect to look for.
    null : float, default=0.0
        The effect under test, the same in every period.
    n_resamples : int, default=9999
        The number of draws. If there are no more assignments than this, all are listed.
    random_state : int, numpy generator or None, default=0
        Seeds the draws and the model.
    calendar : bool, default=False
        Take the daily and weekly cycles, and each day's level, out of the outcome, for all regions
        and for each. It needs dates or times as ``period``, and goes by their local clock.
    shared_schedule : bool, default=False
        Whether all units followed one schedule. They then count as one experiment.

    Attributes
    ----------
    estimate_ : float
        The effect whose removal balances the arms; NaN if no unit has sections of both, or, with a
        ``FitWarning``, if it would only mark where the outcomes tie.
    control_mean_, lift_ : float
        The focal periods' mean without treatment, and the estimate as a share of it, if it is
        positive. The summary has the lift's interval.
    p_value_ : float
        The p-value of ``null``.
    rejected_ : bool
        Whether it is at most ``alpha``.
    statistic_ : float
        The observed statistic.
    n_sections_ : int
        The number of constant sections, over all units.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Bojinov, Simchi-Levi and Zhao (2023). Design and analysis of switchback experiments.
    https://doi.org/10.1287/mnsc.2022.4583

    Examples
    --------
    >>> from sklearn_avi import SwitchbackDesign, TotalEffectTest
    >>> from sklearn_avi.datasets import make_switchback
    >>> design = SwitchbackDesign.regular(n_periods=960, block_length=12)
    >>> data = make_switchback(design, effects=(1, 1, 1))
    >>> test = TotalEffectTest(design, carryover=2).fit(y=data.y, treatment=data.treatment)
    >>> low, high = test.confidence_interval()
    >>> test.rejected_, low < data.effect < high
    (True, True)
    """

    def __init__(
        self,
        design: SwitchbackDesign,
        carryover: int = 0,
        *,
        statistic: StatisticChoice = "centered",
        outcome_model: Learner | None = None,
        pool: int | None = None,
        resampling: Resampling = "redraw",
        cv: int = 5,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float = 0.0,
        n_resamples: int = 9999,
        random_state: Seed = 0,
        calendar: bool = False,
        shared_schedule: bool = False,
    ) -> None:
        self.design = design
        self.carryover = carryover
        self.statistic = statistic
        self.outcome_model = outcome_model
        self.pool = pool
        self.resampling = resampling
        self.cv = cv
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.calendar = calendar
        self.shared_schedule = shared_schedule

    def _test(self, data: SwitchbackGrid, blocks: Array) -> Focal:
        focal = constant_sections(find_sections(self.design, self.carryover, self.pool), blocks)
        focal = focal.within(data)
        self._effect = self._effect_test(data, focal, self.null)
        basis = f"these outcomes in {len(focal)} constant sections"
        self._keep(self._effect.at_null(), self.alternative, basis)
        self.n_sections_ = len(focal)
        return focal

    @property
    def estimate_(self) -> float:
        """The estimate, worked out on request."""
        check_is_fitted(self)
        if self._effect.is_pinned:
            warn(TIED_NOTE, FitWarning)
        return self._estimate

    @property
    def _estimate(self) -> float:
        return np.nan if self._effect.is_pinned else self._effect.estimate

    def confidence_set(self) -> list[Interval]:
        """Return the constant effects that the test does not reject, as disjoint intervals.

        Without covariates or the calendar, the centered, rank and ht statistics give one piece.
        Otherwise pieces are found by a scan, which can miss a narrow one. Your own
        ``outcome_model`` is cross-fitted anew for each of about fifty effects. A set that is empty,
        or has collapsed onto a tie, gives a ``FitWarning``.
        """
        check_is_fitted(self)
        if self._effect.is_collapsed:
            warn(TIED_NOTE, FitWarning)
        elif self._is_coarse():
            warn(COARSE_NOTE, FitWarning)
        return list(self._effect.confidence_set)

    def _is_coarse(self) -> bool:
        effect = self._effect
        if self._settings["statistic"] != "rank" or not self.rejected_ or effect.raw_means is None:
            return False
        low, high = enclosure(effect.confidence_set)
        return is_coarse(effect.raw_means, 2 * min(high - effect.estimate, effect.estimate - low))

    def confidence_interval(self) -> Interval:
        """Return the smallest interval around :meth:`confidence_set`."""
        return enclosure(self.confidence_set())

    def summary(self) -> Summary:
        """Say what was found, and what that rests on."""
        pieces, collapsed = self.confidence_set(), self._effect.is_collapsed
        alpha, carryover = self._settings["alpha"], self._settings["carryover"]
        effect, numbers = wording.describe_effect(
            "The total effect", self._estimate, pieces, alpha, *self._looked_at(), collapsed
        )
        n_focal = int(self._effect.focal.size.sum())
        own = self._values(carryover=carryover, sections=self.n_sections_, focal_periods=n_focal)
        notes = describe_pieces(pieces) + (COARSE_NOTE,) * self._is_coarse()
        return Summary(
            title="Total effect in a switchback experiment",
            finding=f"{effect} {self._verdict('An effect')}",
            guarantee=(
                f"If the effect in every period is the one under test, it is rejected at most "
                f"{percent(alpha)} of the time, for any number of blocks and any noise. The "
                "interval is for an effect that is the same in every period."
            ),
            assumption=wording.carryover_assumption(self._grid, carryover),
            values=numbers | own,
            notes=(*self._notes.values(), *((TIED_NOTE,) if collapsed else notes)),
        )
