"""The anytime-valid rank test for one treated unit."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.evidence import e_values, first_alarm, p_values, sequence_frame
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.parameters import as_seed
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Array, Axes, Column, Interval, Seed, enclosure
from sklearn_avi.core.verdicts import since_rejection
from sklearn_avi.core.wording import (
    describe_estimate,
    describe_pieces,
    hypothesis,
    label_in_words,
    percent,
    rounded,
    verdict,
)
from sklearn_avi.counterfactual.reporting import estimate_outside, lately, titled
from sklearn_avi.counterfactual.residuals.frames import read_residuals
from sklearn_avi.rank.bets import EffectSize, Forecast, GaussianBet
from sklearn_avi.rank.cautions import ReferenceCheck, drift_caution, power_caution
from sklearn_avi.rank.history import ResidualHistory, refuse_target
from sklearn_avi.rank.inversion import confidence_sets
from sklearn_avi.rank.ranks import block_means, shift_estimate
from sklearn_avi.rank.shuffles import Shuffles, shuffle
from sklearn_avi.rank.strategy import Strategy, Track

_MEDIAN = "The effect, as the median difference between a later and a reference period,"


class RankMartingale(AviEstimator):
    """Test after every period whether later residuals still rank like the reference ones.

    This is the test of van Meer and Koning (2025). It holds its level however often you look, if
    the residuals would be exchangeable without the treatment. Those of real panels often drift:
    :class:`PlaceboRace` runs this monitor in a way that allows for it.

    It takes the output of ``HoldoutResiduals``. It also stands alone: the first call takes a plain
    series of reference values, and each ``partial_fit`` after it takes later ones.

    Parameters
    ----------
    bet : {"gaussian", "plugin"} or callable
        The forecast of the next rank: that of normal noise shifted by ``effect_size``, or one
        learned from earlier ranks. It bears on power only. A function ``bet(earlier_ranks,
        null_chances)`` returns a weight for each possible rank, in proportion to its chance under
        a positive effect.
    effect_size : float, callable or sequence of them
        The effects to bet on, in standard deviations of one period's residual and without a sign.
        A function gives the size in the k-th treated period, from k = 1.
    mixture : {"adaptive", "average"}
        Whether the weight moves to the effect sizes that have done well, or stays equal.
    ranks : {"reduced", "sequential"}
        Rank each value among the reference only, which suits a steady effect, or among all values
        before it, which suits one that keeps changing.
    block_size : int
        Rank the means of this many consecutive periods, which weakens autocorrelation.
    alpha : float
        The chance of ever raising a false alarm.
    alternative : {"two-sided", "greater", "less"}
        The side on which to look for an effect.
    null : float
        The constant effect under test, in the outcome's units.
    random_state : int, Generator or None
        Seeds the breaking of ties.
    verbose : int
        If positive, show a progress bar while intervals are worked out.

    Attributes
    ----------
    e_values_ : Series
        The evidence against ``null`` after each later period, or block.
    p_value_ : float
        One over the latest evidence, and at most 1.
    rejected_ : bool
        Whether the evidence has ever reached ``1 / alpha``.
    rejected_at_ : label or None
        The period in which it first did.

    References
    ----------
    van Meer and Koning (2025). Real-time program evaluation using anytime-valid rank tests.
    https://arxiv.org/abs/2504.21595

    Examples
    --------
    >>> from sklearn_avi import RankMartingale
    >>> monitor = RankMartingale(effect_size=1, alternative="greater")
    >>> monitor = monitor.fit([0.1, -1.2, 1.3, -0.4, 0.5, -0.7, 0.8])
    >>> monitor.partial_fit([0.9, 1.7, 1.4, 2.2, 1.8]).e_values_.round(1).tolist()
    [1.6, 4.3, 8.8, 15.4, 24.7]
    >>> monitor.rejected_at_
    5
    """

    _strategy: Strategy
    _history: ResidualHistory
    _track: Track
    _check: ReferenceCheck

    def __init__(
        self,
        bet: Literal["gaussian", "plugin"] | Forecast = "gaussian",
        *,
        effect_size: EffectSize | Iterable[EffectSize] = (0.25, 0.5, 1, 2, 4),
        mixture: Literal["adaptive", "average"] = "adaptive",
        ranks: Literal["reduced", "sequential"] = "reduced",
        block_size: int = 1,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float = 0.0,
        random_state: Seed = 0,
        verbose: int = 0,
    ) -> None:
        self.bet = bet
        self.effect_size = effect_size
        self.mixture = mixture
        self.ranks = ranks
        self.block_size = block_size
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.random_state = random_state
        self.verbose = verbose

    @atomic
    def fit(self, X: pd.DataFrame | Column, y: None = None) -> Self:
        """Start afresh from a frame of residuals, or from a plain series of reference values."""
        return self._start(X, y, is_batch=False)

    @atomic
    def partial_fit(self, X: pd.DataFrame | Column, y: None = None) -> Self:
        """Add the periods that follow those seen so far. The first call is a ``fit``."""
        if not hasattr(self, "_history"):
            return self._start(X, y, is_batch=True)
        refuse_target(y)
        self._strategy.check_followed_by(self)
        if _is_table(X := as_pandas(X)):
            history = self._history.with_frame(read_residuals(X, "RankMartingale"))
        else:
            history = self._history.with_later(X)
        return self._advance(self._strategy, history, self._track, self._check)

    @property
    def estimate_(self) -> float:
        """The median difference between a later and a reference residual; NaN before the start."""
        return shift_estimate(*self._blocks())

    @property
    def fixed_p_value_(self) -> float:
        """The p-value of ``PermutationTest(statistic="mean")``, for a single planned look."""
        shuffles = self._shuffles()
        return 1.0 if shuffles is None else float(shuffles.p_value(shuffles.null))

    def confidence_interval(self) -> Interval:
        """Return the fixed-horizon interval, which goes with ``fixed_p_value_``."""
        shuffles = self._shuffles()
        if shuffles is None:
            return Interval(-np.inf, np.inf)
        return enclosure(shuffles.confidence_set(self._strategy.alpha))

    def confidence_sequence(self, running: bool = False) -> pd.DataFrame:
        """Return the estimate, the interval for a constant effect and the evidence, by period.

        The intervals are worked out on each call, at far more cost than ``e_values_``. Where every
        constant effect is rejected, ``lower`` is ``inf`` and ``upper`` is ``-inf``.

        Parameters
        ----------
        running : bool
            Give the intersection of the intervals so far, and the strongest evidence so far.
        """
        reference, later = self._blocks()
        rows = range(len(later))
        ends = np.reshape([enclosure(pieces) for pieces in self._sets(rows)], (-1, 2))
        columns: dict[str, Any] = {
            "estimate": [shift_estimate(reference, later[: row + 1]) for row in rows],
            "lower": ends[:, 0],
            "upper": ends[:, 1],
        }
        return sequence_frame(self.e_values_.index, columns, self._log_evidence, running=running)

    def confidence_set(self) -> list[Interval]:
        """Return the pieces of the latest anytime-valid set, which that row's interval encloses."""
        n_rows = len(self._blocks()[1])
        return self._sets([n_rows - 1])[0] if n_rows else [Interval(-np.inf, np.inf)]

    def summary(self) -> Summary:
        """Describe the result in plain words."""
        pieces, strategy, history = self.confidence_set(), self._strategy, self._history
        lower, upper = enclosure(pieces)
        claim = hypothesis(strategy.alternative, strategy.null)
        when = f"in period {label_in_words(self.rejected_at_)}"
        finding = "No treated period has been tested yet."
        if len(self.e_values_):
            size = describe_estimate(_MEDIAN, self.estimate_, pieces, strategy.alpha)
            words = [
                size,
                estimate_outside(self.estimate_, pieces),
                verdict(claim, self.rejected_, when, faded=self.p_value_ > strategy.alpha),
                since_alarm(self, lower, upper),
                history.means_in_words(lower, upper),
            ]
            finding = " ".join(filter(None, words))
        notes = [*(c.message for c in self._check.found), *history.notes(strategy.block_size)]
        if isinstance(strategy.bet, GaussianBet) and not strategy.has_shortcut:
            notes.append("With these settings the interval's ends are found approximately.")
        return Summary(
            titled("Rank martingale", history.units),
            finding,
            f"The chance of ever raising a false alarm is at most {percent(strategy.alpha)}, "
            "however often you look, and so is that of the interval ever missing a constant "
            "effect. When you stop may depend on the ranks and the evidence.",
            "Without the treatment, the reference and later residuals would be exchangeable: no "
            "trend, drift or autocorrelation. Real panels often break this, which PlaceboRace "
            "allows for.",
            {
                "estimate": self.estimate_,
                "lower": lower,
                "upper": upper,
                **({} if history.units is None else {"mean_gap": history.mean_gap}),
                "p_value": self.p_value_,
                "rejected": self.rejected_,
                "rejected_at": self.rejected_at_,
                **strategy.question,
                "e_value": float(self.e_values_.iloc[-1]) if len(self.e_values_) else 1.0,
                **history.counts,
            },
            (*notes, *describe_pieces(pieces)),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the evidence against its threshold."""
        check_is_fitted(self)
        return plotting.plot_evidence(self.e_values_, alpha=self._strategy.alpha, ax=ax)

    def _start(self, X: pd.DataFrame | Column, y: None, *, is_batch: bool) -> Self:
        refuse_target(y)
        strategy = Strategy.of(self, as_seed(self.random_state))
        if _is_table(X := as_pandas(X)):
            history = ResidualHistory.of_frame(read_residuals(X, "RankMartingale"), is_batch)
        else:
            history = ResidualHistory.of_reference(X)
        return self._advance(strategy, history, Track(), ReferenceCheck())

    def _advance(
        self, strategy: Strategy, history: ResidualHistory, track: Track, check: ReferenceCheck
    ) -> Self:
        history.check_reference(strategy.block_size, "HoldoutResiduals")
        reference, size = history.reference[:, 0], strategy.block_size
        check = check.renewed(
            history,
            lambda: drift_caution(reference, size) + power_caution(len(reference), strategy),
        )
        track = track.advanced(strategy, reference, history.later[:, 0])
        set_state(self, strategy, history, track, check)
        return self

    @property
    def _log_evidence(self) -> Array:
        return self._track.log_evidence(self._strategy)

    def _blocks(self) -> tuple[Array, Array]:
        check_is_fitted(self)
        history = self._history
        return block_means(history.reference[:, 0], history.later[:, 0], self._strategy.block_size)

    def _sets(self, rows: Sequence[int]) -> list[list[Interval]]:
        return confidence_sets(
            self._strategy, *self._blocks(), self._log_evidence, rows, self.verbose
        )

    def _shuffles(self) -> Shuffles | None:
        reference, later = self._blocks()
        if not len(later):
            return None
        strategy = self._strategy
        return shuffle(reference, later, "mean", strategy.alternative, strategy.null, strategy.seed)


def set_state(
    monitor: RankMartingale,
    strategy: Strategy,
    history: ResidualHistory,
    track: Track,
    check: ReferenceCheck,
) -> None:
    """Make a monitor the fitted account of these bets, whether it placed them or a race did."""
    monitor._strategy, monitor._history, monitor._track = strategy, history, track
    monitor._check = check
    log_e = track.log_evidence(strategy)
    periods, p = history.block_ends(strategy.block_size), p_values(log_e)
    monitor.e_values_ = pd.Series(e_values(log_e), periods, name="e_value")
    monitor.p_value_ = float(p[-1]) if len(p) else 1.0
    monitor.rejected_at_ = first_alarm(periods, p, strategy.alpha)
    monitor.rejected_ = monitor.rejected_at_ is not None


def since_alarm(monitor: RankMartingale, lower: float, upper: float) -> str:
    """Say so if the effect has faded or reversed since a monitor's alarm, given its interval."""
    if not monitor.rejected_:
        return ""
    strategy, (reference, later) = monitor._strategy, monitor._blocks()
    row = int(np.argmax(p_values(monitor._log_evidence) <= strategy.alpha))
    then = shift_estimate(reference, later[: row + 1])
    text = rounded(monitor.estimate_, lower, upper, then)[3]
    is_open = lower <= strategy.null <= upper or monitor.p_value_ > strategy.alpha
    return since_rejection(then, text, monitor.estimate_, strategy.null, is_open) or lately(
        lambda n: shift_estimate(reference, later[-n:]),
        len(later),
        monitor.estimate_,
        [Interval(lower, upper)],
        strategy.null,
    )


def _is_table(X: Any) -> bool:
    return isinstance(X, pd.DataFrame) and X.shape[1] > 1
