"""The leave-two-out placebo test."""

import math
from collections.abc import Hashable, Mapping
from typing import Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.messages import Message
from sklearn_avi.core.parameters import (
    check_boolean,
    check_choice,
    check_number,
    check_shared_parameters,
)
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import (
    Alternative,
    Array,
    Axes,
    Column,
    Interval,
    PeriodLabel,
    enclosure,
)
from sklearn_avi.core.warnings import FitWarning, warn, warn_once
from sklearn_avi.core.wording import (
    describe_pieces,
    hypothesis,
    in_words,
    label_in_words,
    percent,
    verdict,
)
from sklearn_avi.counterfactual.residuals.frames import Matches, read_matches
from sklearn_avi.placebo import bounds, checks
from sklearn_avi.placebo.sensitivity import Sensitivity
from sklearn_avi.placebo.statistics import Measure, Statistic
from sklearn_avi.placebo.tournament import Tournament

# The δ of Theorem 2.2, which keeps a p-value right on the next step from being rejected.
_STRICTLY = 1e-10
NO_CONSTANT_FITS = Message(
    "no_constant_effect",
    "Every constant effect is rejected, so there is no interval: the effect seems to change over "
    "time.",
    "Test a path with test(effect), or use statistic='mean_gap'.",
)
_Plot: TypeAlias = Literal["gaps", "statistic", "sensitivity", "counterfactual"]


class EffectTest(NamedTuple):
    """The result of :meth:`LTOTest.test`, with the meanings of the fitted attributes."""

    p_value: float
    powered_p_value: float
    rejected: bool


class LTOTest(AviEstimator):
    """The leave-two-out placebo test, for few units (Lei and Sudijono 2024).

    It follows :class:`LTOResiduals`. The p-value is the share of matches that the treated unit does
    not win. It is approximate: the chance of a false rejection is at most ``size_bound_``, which
    may exceed ``alpha``.

    Parameters
    ----------
    statistic : "mspe_ratio", "mean_gap" or callable
        As in :class:`PlaceboTest`.
    powered : bool
        Decide by ``powered_p_value_``, which rejects more often under the same size bound.
    rank_sum : bool
        Count the rivals that the treated unit does not beat, in place of the matches.
    propensities : mapping or Series, optional
        Each unit's chance of being the treated one, for the weighted test. They sum to 1.
    alpha : float
        The level.
    alternative : "two-sided", "greater" or "less"
        The side on which the effect differs from ``null``. The MSPE ratio is two-sided only.
    null : float
        The constant effect under test.

    Attributes
    ----------
    estimate_ : float
        The treated unit's mean gap, from the start on, to its counterfactual from all donors.
    p_value_ : float
        The naive, rank-sum or weighted p-value, whatever ``powered`` is.
    powered_p_value_ : float
        ``p_value_`` less ``powered_shift_``, for comparison with this ``alpha`` and no other. The
        weighted test has no shift.
    rejected_ : bool
    size_bound_ : float
    matches_ : DataFrame
        Each match's ``rivals``, the treated unit's ``statistic``, the highest ``rival_statistic``,
        and whether the treated unit ``won``.

    References
    ----------
    Lei and Sudijono (2024). Inference for synthetic controls via refined placebo tests.
    https://arxiv.org/abs/2401.07152

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_avi import LTOResiduals, LTOTest, make_monitor
    >>> panel = np.random.default_rng(0).normal(size=(40, 12))
    >>> panel[30:, 0] += 5
    >>> test = make_monitor(LTOResiduals(treated=0, start=30), LTOTest()).fit(panel)[-1]
    >>> test.p_value_, round(test.size_bound_, 3), test.test(5).rejected
    (0.0, 0.083, False)
    """

    def __init__(
        self,
        statistic: Measure = "mspe_ratio",
        *,
        powered: bool = False,
        rank_sum: bool = False,
        propensities: Mapping[Hashable, float] | pd.Series | None = None,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float = 0.0,
    ) -> None:
        self.statistic = statistic
        self.powered = powered
        self.rank_sum = rank_sum
        self.propensities = propensities
        self.alpha = alpha
        self.alternative = alternative
        self.null = null

    @atomic
    def fit(self, X: pd.DataFrame, y: object = None) -> Self:
        """Run the test on the output of ``LTOResiduals``."""
        check_shared_parameters(self)
        statistic = Statistic(self.statistic, self.alternative)
        matches = read_matches(X, "LTOTest")
        is_post = checks.treated_periods(matches.index, matches.phase)
        weights = self._set_variant(matches)
        self._matches, self._fitted_with = matches, self.get_params(deep=False)
        self._tournament = Tournament.play(
            statistic, matches.residuals, is_post, rank_sum=self.rank_sum, match_weights=weights
        )
        self.estimate_ = float(matches.one().residual[is_post].mean())
        self.p_value_, self.powered_p_value_, self.rejected_ = self._decide(self.null)
        labels = pd.Index(matches.units, tupleize_cols=False).to_numpy(dtype=object)
        self.matches_ = pd.DataFrame(
            {
                "rivals": list(map(tuple, labels[matches.members[:, 1:]])),
                "statistic": self._tournament.own_scores(self.null),
                "rival_statistic": self._tournament.rival_scores.max(axis=0),
                "won": ~self._tournament.lost(self.null).any(axis=0),
            }
        ).rename_axis("match")
        perfect = np.unique(
            matches.members[~matches.residuals.any(axis=0, where=~is_post[:, None, None])]
        )
        found = checks.perfect_fit_caution(labels[perfect]) * (self.statistic == "mspe_ratio")
        self._notes = tuple(warn_once(found, {}).values())
        return self

    def test(self, effect: Column | dict[PeriodLabel, float]) -> EffectTest:
        """Test that the effect was this: a number, or one for each treated period."""
        check_is_fitted(self)
        periods = self._matches.index[self._tournament.after[:, 0]]
        return self._decide(checks.as_effect_path(effect, periods))

    def confidence_set(self) -> list[Interval]:
        """Return the closed pieces of the set of constant effects that are not rejected.

        It holds a truly constant effect with a chance of at least ``1 - size_bound_``. The list is
        empty if no constant fits. It is exact, except for a callable statistic, where a grid search
        can miss narrow pieces.
        """
        check_is_fitted(self)
        return self._tournament.accepted(self._level, self._fitted_with["null"])

    def confidence_interval(self) -> Interval:
        """Return the ends of :meth:`confidence_set`; if it is empty, warn and give (inf, -inf)."""
        pieces = self.confidence_set()
        if not pieces:
            warn(NO_CONSTANT_FITS, FitWarning)
        return enclosure(pieces)

    def max_p_value(self, gamma: float, *, certify: bool = False, time_limit: float = 60) -> float:
        """Return the largest weighted p-value if each propensity may be off by a factor ``gamma``.

        The result comes from a search, which can fall short. With ``certify``, SCIP (the ``scip``
        extra) proves it to within 0.00001, or raises ``TimeoutError`` after ``time_limit`` seconds.
        """
        gamma = check_number("gamma", gamma, at_least=1)
        return self._sensitivity().max_p_value(gamma, _seconds(certify, time_limit))

    def breakdown_gamma(self, certify: bool = False, *, time_limit: float = 60) -> float:
        """Return the ``gamma`` beyond which :meth:`max_p_value` exceeds ``alpha``.

        It is 1 if ``p_value_`` already does, and infinite if every match was won. The search can
        only overstate it; with ``certify``, SCIP proves it to within 0.001.
        """
        sensitivity = self._sensitivity()
        return sensitivity.breakdown(self._fitted_with["alpha"], _seconds(certify, time_limit))

    def sensitivity_curve(self, gammas: Column | None = None) -> pd.DataFrame:
        """Return ``max_p_value`` for each gamma, by default from 1 to 2.

        Without ``propensities``, ``size_bound`` is that of rejecting when it is at most ``alpha``.
        """
        index = pd.Index(np.linspace(1, 2, 21) if gammas is None else gammas, name="gamma")
        curve = pd.DataFrame({"max_p_value": [self.max_p_value(gamma) for gamma in index]}, index)
        if self._fitted_with["propensities"] is None:
            n_units, alpha = len(self._propensities), self._fitted_with["alpha"]
            curve["size_bound"] = [bounds.sensitivity_size_bound(n_units, alpha, g) for g in index]
        return curve

    def summary(self) -> Summary:
        """Return the result, its guarantee and its assumption in plain words."""
        pieces = self.confidence_set()
        settings, units, notes = self._fitted_with, self._matches.units, self._notes
        is_weighted = settings["propensities"] is not None
        leave_out = self._matches.members.shape[1] - 1
        variants = {
            "powered": settings["powered"],
            "rank-sum": settings["rank_sum"],
            "weighted": is_weighted,
            f"leave-{'two' if leave_out == 2 else leave_out}-out test": True,
        }
        (lower, upper), null = enclosure(pieces), float(settings["null"])
        notes += describe_pieces(pieces) if pieces else (NO_CONSTANT_FITS,)

        n_won, n_matches = int(self.matches_["won"].sum()), len(self.matches_)
        finding = (
            f"The treated unit ({label_in_words(units[0])}) wins {n_won:,} of its {n_matches:,} "
            f"matches. {verdict(hypothesis(settings['alternative'], null), self.rejected_)} "
            f"{'The powered p-value decides. ' * settings['powered']}"
            f"The mean gap to the counterfactual is {in_words(self.estimate_)}."
        )
        excess = ", which is more than alpha" if self.size_bound_ > settings["alpha"] else ""
        chances = "had its stated chance" if is_weighted else "was equally likely"
        return Summary(
            title=" ".join(word for word, applies in variants.items() if applies).capitalize(),
            finding=finding,
            guarantee=(
                "The p-value is approximate. The chance of rejecting a true hypothesis, or that "
                "the interval misses a constant effect, is at most "
                f"{percent(round(self.size_bound_, 4))}{excess}."
            ),
            assumption=(
                f"Each of the {len(units)} units {chances} to be the treated one, and the "
                "treatment did not affect other units or earlier periods."
            ),
            values={
                "estimate": self.estimate_,
                "lower": lower,
                "upper": upper,
                "p_value": self.p_value_,
                "rejected": self.rejected_,
                "alpha": float(settings["alpha"]),
                "alternative": settings["alternative"],
                "null": null,
                "size_bound": self.size_bound_,
                **({} if is_weighted else {"powered_p_value": self.powered_p_value_}),
                "n_units": len(units),
                "n_matches": n_matches,
            },
            notes=notes,
        )

    def plot(self, ax: Axes | None = None, *, kind: _Plot = "gaps") -> Axes:
        """Draw the ``"gaps"``, ``"statistic"``, ``"sensitivity"`` or ``"counterfactual"``.

        The treated unit's gap is that of ``estimate_``. Another's is its mean over its matches.
        """
        check_is_fitted(self)
        check_choice("kind", kind, get_args(_Plot))
        if kind == "statistic":
            return plotting.plot_matches(
                self.matches_, label=self._tournament.statistic.name, ax=ax
            )
        if kind == "sensitivity":
            gamma, alpha = self.breakdown_gamma(), self._fitted_with["alpha"]
            widest = max(2.0, 1.2 * gamma) if math.isfinite(gamma) else 2.0
            curve = self.sensitivity_curve(np.linspace(1, widest, 21))
            return plotting.plot_sensitivity(curve, alpha=alpha, breakdown=gamma, ax=ax)
        if kind == "counterfactual":
            return plotting.plot_counterfactual(self._matches.one().to_frame(), ax=ax)
        gaps = self._matches.mean_residuals()
        gaps.iloc[:, 0] = self._matches.one().residual
        return plotting.plot_gaps(gaps, self._matches.phase, ax=ax)

    def _set_variant(self, matches: Matches) -> Array | None:
        """Work out the size bound and the level, and return the matches' weights if they differ."""
        n_units, leave_out = len(matches.units), matches.members.shape[1] - 1
        for name in ("powered", "rank_sum"):
            check_boolean(name, getattr(self, name))
        self._level = float(self.alpha)
        if self.propensities is None:
            self._propensities = np.full(n_units, 1 / n_units)
            variant = n_units, self.alpha, leave_out, self.rank_sum
            self.size_bound_ = bounds.size_bound(*variant)
            self.powered_shift_ = bounds.powered_shift(*variant)
            if self.powered:
                self._level += max(self.powered_shift_ - _STRICTLY, 0.0)
            return None
        if self.powered or self.rank_sum or leave_out != 2:
            raise ValueError(
                "With propensities, a size bound is known only for powered=False, rank_sum=False "
                f"and leave_out=2; got {self.powered}, {self.rank_sum} and {leave_out}."
            )
        self._propensities = checks.as_propensities(self.propensities, matches.units)
        self.size_bound_ = bounds.weighted_size_bound(self._propensities, self.alpha)
        self.powered_shift_ = 0.0
        # Relative to the largest, equal propensities give whole numbers, and so the naive p-value.
        return (self._propensities / self._propensities.max())[matches.members[:, 1:]].prod(axis=1)

    def _decide(self, effect: float | Array) -> EffectTest:
        p_value = self._tournament.p_value(effect)
        powered = max(0.0, p_value - max(self.powered_shift_ - _STRICTLY, 0.0))
        return EffectTest(p_value, powered, p_value <= self._level)

    def _sensitivity(self) -> Sensitivity:
        check_is_fitted(self)
        rivals = self._matches.members[:, 1:]
        if self._fitted_with["rank_sum"] or rivals.shape[1] != 2:
            raise ValueError("The sensitivity analysis needs rank_sum=False and leave_out=2.")
        lost = np.zeros((len(self._propensities),) * 2)
        lost[rivals[:, 0], rivals[:, 1]] = self._tournament.lost(self._fitted_with["null"])[0]
        return Sensitivity(lost + lost.T, self._propensities)


def _seconds(certify: bool, time_limit: float) -> float | None:
    return check_number("time_limit", time_limit, above=0) if certify else None
