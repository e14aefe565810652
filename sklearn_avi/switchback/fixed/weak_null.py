"""Large-sample tests of effects that may vary from block to block."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.columns import as_numbers, first_few
from sklearn_avi.core.messages import Message, refusal
from sklearn_avi.core.parameters import check_choice, check_integer
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Array, Axes, Interval, Learner, Seed, enclosure
from sklearn_avi.core.warnings import Caution, FitWarning, PowerWarning, warn
from sklearn_avi.core.wording import counted, describe_pieces, percent
from sklearn_avi.switchback.adjustment.calendar import less_past
from sklearn_avi.switchback.base import EffectEstimator
from sklearn_avi.switchback.design.blocks import SwitchbackDesign, find_sections
from sklearn_avi.switchback.design.focal import Focal, constant_sections
from sklearn_avi.switchback.fixed import statistics
from sklearn_avi.switchback.fixed.base import SwitchbackTest
from sklearn_avi.switchback.fixed.means import ShiftedMeans, magnitude
from sklearn_avi.switchback.fixed.randomization import ConstantEffectTest
from sklearn_avi.switchback.fixed.resampling import NullDistribution, Resampler
from sklearn_avi.switchback.grid import SwitchbackGrid
from sklearn_avi.switchback.wording import carryover_assumption, describe_effect

_STATISTICS = {"regression": statistics.regression, "studentized": statistics.studentized}
_POSITIONS_AT_ONCE = 32
_FEW_BLOCKS = 15
_FROM_THE_PAST = " The first blocks, up to a day of them, only serve to learn the calendar."
_NO_GIANTS = "No few blocks dominate the outcome."
_NO_SPREAD = Message(
    "no_spread",
    "The confidence set is empty or a single value, as happens when the outcome does not vary "
    "within an arm. That is not a precise estimate: more blocks may show the variation.",
)


def holm(p_values: Array) -> Array:
    """Holm's adjustment, which bounds the chance of any false rejection."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


class WeakNullTest(SwitchbackTest, EffectEstimator):
    """Test of the average effect, where effects may vary from block to block.

    These are the studentized tests of Liu and Zhong (section 4 and appendix A.1), for blocks of
    equal length. They hold their level as the number of blocks grows, and are exact if the effect
    does not vary. With fewer than 15 blocks in an arm, ``fit`` gives a ``FitWarning``.

    Parameters
    ----------
    design : SwitchbackDesign
        Its blocks must be equally long, and longer than ``carryover``. A shorter last block is
        not used.
    carryover : int, default=0
        The number of later periods that a period's treatment can affect.
    hypothesis : {"average", "position", "joint"}, default="average"
        Test the effect averaged over the focal positions of a block; the effect at each position,
        with Holm's adjustment; or all positions in one quadratic form, which is two-sided.
    positions : list of int, optional
        The periods of a block to test, counted from its start at 0. By default, all from
        ``carryover`` on.
    statistic : {"regression", "studentized"}, default="regression"
        The weighted regression coefficient over its robust standard error or, for the joint test,
        the quadratic form of centred outcomes. ``"studentized"`` is the uncentred form, whose power
        depends on the outcome's level.
    outcome_model : regressor, optional
        Predicts the outcome from ``X``, learning from earlier blocks only. The default is a ridge
        regression.
    null : float, default=0.0
        The average effect under test.
    calendar : bool, default=False
        Take out the daily and weekly cycles and the day's level, as learned from earlier blocks.
        Each region's first block, or from a week on its first day, then only serves to learn from,
        and is not in the average. It needs dates or times as ``period``.
    alpha, alternative, n_resamples, random_state, shared_schedule
        As in :class:`TotalEffectTest`.

    Attributes
    ----------
    estimate_ : float
        The effect averaged over blocks and the positions tested, with the cells' weights.
    control_mean_, lift_ : float
        The focal periods' mean without treatment, and the estimate as a share of it, if it is
        positive. The summary has the lift's interval.
    p_value_ : float
        The p-value; for ``"position"``, the smallest adjusted one.
    rejected_ : bool
        Whether it is at most ``alpha``.
    statistic_ : float
        The observed statistic; for ``"position"``, the one with the smallest p-value.
    n_sections_ : int
        The number of blocks used, over all units.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Examples
    --------
    >>> from sklearn_avi import SwitchbackDesign, WeakNullTest
    >>> from sklearn_avi.datasets import make_switchback
    >>> design = SwitchbackDesign.regular(n_periods=1400, block_length=7)
    >>> data = make_switchback(design, effects=(2, 2, 2))
    >>> test = WeakNullTest(design, carryover=2).fit(y=data.y, treatment=data.treatment)
    >>> test.rejected_, test.by_position().index.tolist()
    (True, [2, 3, 4, 5, 6])
    """

    def __init__(
        self,
        design: SwitchbackDesign,
        carryover: int = 0,
        *,
        hypothesis: Literal["average", "position", "joint"] = "average",
        positions: ArrayLike | None = None,
        statistic: Literal["regression", "studentized"] = "regression",
        outcome_model: Learner | None = None,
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
        self.hypothesis = hypothesis
        self.positions = positions
        self.statistic = statistic
        self.outcome_model = outcome_model
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.calendar = calendar
        self.shared_schedule = shared_schedule

    def _test(self, data: SwitchbackGrid, blocks: Array) -> Focal:
        check_choice("hypothesis", self.hypothesis, ("average", "position", "joint"))
        statistic = _STATISTICS[check_choice("statistic", self.statistic, _STATISTICS)]
        if self.hypothesis == "joint" and self.alternative != "two-sided":
            raise ValueError(f"The joint test is two-sided; got alternative={self.alternative!r}.")
        length, self._positions = _check_positions(self.design, self.carryover, self.positions)
        # Only whole blocks are longer than length - 1.
        sections = find_sections(self.design, length - 1, pool=1)
        focal = constant_sections(sections, blocks)
        period = (focal.start - (length - 1))[:, None] + self._positions
        cells = np.repeat(focal.unit, len(self._positions)), period.ravel()
        focal = replace(focal, size=focal.size * len(self._positions), rows=cells).within(data)
        # Without its cycle taken out, the first day would hold most of the noise.
        warm_up = data.clock is not None and (data.clock[-1] - data.clock[0]).days >= 6
        past = self._forecaster(data)
        focal, self._rows, _ = less_past(data, focal, sections.focal_start, past, warm_up=warm_up)
        if not len(focal):
            raise refusal("all_empty", "No block has any outcome left at the positions tested.")
        self._position = np.searchsorted(self._positions, focal.cells[1] % length)
        self._magnitude = magnitude(data.outcome[focal.cells])
        values = ShiftedMeans(focal.means(self._rows), focal.labels, self._magnitude)
        resampler = Resampler(focal.labels, focal.propensity, self.n_resamples, self._seed)
        self._effect = ConstantEffectTest(
            values, focal, statistic, resampler, self.alpha, self.alternative, self.null
        )
        self.n_sections_, self.estimate_ = len(focal), self._effect.estimate
        basis = f"these outcomes in {len(focal)} blocks"
        if self.hypothesis == "average":
            self._keep(self._effect.at_null(), self.alternative, basis)
        elif self.hypothesis == "position":
            self._test_positions(f"{basis} and {len(self._positions)} positions")
        else:
            self._test_jointly(basis)
        self._check_arms(int(focal.labels.sum()))
        return focal

    def _check_arms(self, n_treated: int) -> None:
        if (fewer := min(n_treated, self.n_sections_ - n_treated)) < _FEW_BLOCKS:
            text = (
                f"One arm has only {counted(fewer, 'block')}, too few for a large-sample "
                "guarantee: if the effect varies, a true null may be rejected too often."
            )
            self._warn([Caution(Message("few_blocks", text, n_blocks=fewer), FitWarning)])

    def _at(self, position: int) -> ConstantEffectTest:
        """The test of one position, on the blocks in which it is not empty."""
        test, chosen = self._effect, self._position == position
        focal = test.focal.keep(chosen)
        values = ShiftedMeans(focal.means(self._rows[chosen]), focal.labels, self._magnitude)
        resampler = replace(test.resampler, labels=focal.labels, propensity=focal.propensity)
        return replace(test, values=values, focal=focal, resampler=resampler)

    def _under_null(self) -> tuple[Array, Array]:
        """Blocks by positions of outcomes less the effect under test, and of their weights."""
        focal, null = self._effect.focal, self._effect.null
        sums, weights = np.zeros((2, len(focal), len(self._positions)))
        at = focal.by_row(np.arange(len(focal))), self._position
        np.add.at(weights, at, focal.row_weight)
        np.add.at(sums, at, focal.row_weight * (self._rows - null * focal.by_row(focal.labels)))
        means = sums / np.where(weights > 0, weights, 1)
        return statistics.merge_ties(means, self._magnitude + abs(null)), weights

    def _position_distributions(self) -> list[NullDistribution]:
        test = self._effect
        if test.focal.weight is not None:
            return [self._at(position).at_null() for position in range(len(self._positions))]
        values, found = self._under_null()[0], []
        for first in range(0, values.shape[1], _POSITIONS_AT_ONCE):
            columns = values[:, first : first + _POSITIONS_AT_ONCE]
            found += test.resampler.distributions(test.statistic(columns, test.focal))
        return found

    def _test_positions(self, basis: str) -> None:
        found = self._position_distributions()
        p_values = np.array([d.p_value(self.alternative) for d in found])
        self._distribution = found[p_values.argmin()]
        self.statistic_ = self._distribution.observed
        self.p_value_ = float(holm(p_values).min())
        smallest = min(d.smallest_p_value(self.alternative) for d in found)
        self._check_power(min(1.0, len(found) * smallest), basis)

    def _test_jointly(self, basis: str) -> None:
        focal, (values, weights), n_free = self._effect.focal, self._under_null(), self.n_sections_
        if self.statistic == "regression":
            n_free -= focal.group.max() + 1
            values = statistics.center(values, focal, weights)
        space = statistics.column_space(values * weights)
        if space.shape[1] >= n_free > 0:
            fact = (
                f"The joint test needs more blocks than positions; {len(self._positions)} "
                f"positions fit any labels of {len(focal)} blocks."
            )
            advice = "Choose fewer positions."
            self._warn([Caution(Message("too_many_positions", fact, advice), PowerWarning)])
            self._distribution = NullDistribution(np.zeros(1), 0.0, True, None)
            self.statistic_, self.p_value_ = np.nan, 1.0
            return
        form = statistics.quadratic_form(space, focal)
        self._keep(self._effect.resampler.distributions(form)[0], "greater", basis)

    def by_position(self) -> pd.DataFrame:
        """Return each position's ``estimate``, ``p_value`` and Holm's ``adjusted_p_value``."""
        check_is_fitted(self)
        test = self._effect
        p_values = np.array([d.p_value(test.alternative) for d in self._position_distributions()])
        columns = {
            "estimate": [self._at(position).estimate for position in range(len(p_values))],
            "p_value": p_values,
            "adjusted_p_value": holm(p_values),
        }
        return pd.DataFrame(columns, pd.Index(self._positions, name="position"))

    def confidence_set(self) -> list[Interval]:
        """Return the average effects that are not rejected, for ``hypothesis="average"``."""
        check_is_fitted(self)
        if (hypothesis := self._settings["hypothesis"]) != "average":
            raise ValueError(f"An interval needs hypothesis='average'; got {hypothesis!r}.")
        if self._effect.is_collapsed:
            warn(_NO_SPREAD, FitWarning)
        return list(self._effect.confidence_set)

    def confidence_interval(self) -> Interval:
        """Return the smallest interval around :meth:`confidence_set`."""
        return enclosure(self.confidence_set())

    def summary(self) -> Summary:
        """Say what was found, and what that rests on."""
        check_is_fitted(self)
        hypothesis, alpha = self._settings["hypothesis"], self._settings["alpha"]
        values, notes = {"estimate": self.estimate_}, tuple(self._notes.values())
        where = "" if hypothesis == "average" else " at every position"
        finding = self._verdict("An average effect", where)
        if hypothesis == "average":
            pieces, collapsed = self.confidence_set(), self._effect.is_collapsed
            effect, values = describe_effect(
                "The average effect", self.estimate_, pieces, alpha, *self._looked_at(), collapsed
            )
            finding = f"{effect} {finding}"
            notes += (_NO_SPREAD,) if collapsed else describe_pieces(pieces)
        carryover = self._settings["carryover"]
        counts = {"sections": self.n_sections_, "positions": len(self._positions)}
        return Summary(
            title="Average effect in a switchback experiment",
            finding=finding,
            guarantee=(
                f"With many blocks, a true null is rejected at most about {percent(alpha)} of the "
                "time, however the effect varies. It concerns the positions tested, not the "
                "periods just after a switch." + _FROM_THE_PAST * self._settings["calendar"]
            ),
            assumption=f"{carryover_assumption(self._grid, carryover)} {_NO_GIANTS}",
            values=values | self._values(hypothesis=hypothesis, carryover=carryover, **counts),
            notes=notes,
        )

    def _plot_result(self, ax: Axes | None) -> Axes:
        """Draw the randomization distribution or, for ``"position"``, the adjusted p-values."""
        if self._settings["hypothesis"] != "position":
            return super()._plot_result(ax)
        adjusted = self.by_position()["adjusted_p_value"]
        return plotting.plot_p_values(adjusted, alpha=self._settings["alpha"], ax=ax)


def _check_positions(design: SwitchbackDesign, carryover: int, positions: Any) -> tuple[int, Array]:
    """Return the common block length, and the positions to test."""
    lengths = design.block_lengths
    length = int(lengths[0])
    if (lengths[:-1] != length).any() or lengths[-1] > length:
        fact = f"This test needs blocks of equal length; got {first_few(np.unique(lengths))}."
        raise refusal("unequal_blocks", fact, "TotalEffectTest takes any.")
    if check_integer("carryover", carryover) >= length:
        raise ValueError(f"carryover must be below the block length, {length}; got {carryover}.")
    allowed = np.arange(carryover, length)
    if positions is None:
        return length, allowed
    chosen = as_numbers("positions", np.atleast_1d(positions))
    if not len(chosen) or len(np.intersect1d(chosen, allowed)) != len(chosen):
        raise ValueError(
            f"positions must be distinct whole numbers from carryover={carryover} to {length - 1}; "
            f"got {positions!r}."
        )
    return length, np.sort(chosen).astype(int)
