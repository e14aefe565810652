"""The fixed-horizon test on held-out residuals."""

from typing import Literal, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.parameters import (
    as_seed,
    check_choice,
    check_integer,
    check_shared_parameters,
)
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Axes, Interval, Seed, enclosure
from sklearn_avi.core.warnings import warn_once
from sklearn_avi.core.wording import (
    counted,
    describe_estimate,
    describe_pieces,
    hypothesis,
    percent,
    verdict,
)
from sklearn_avi.counterfactual.reporting import estimate_outside, powerless, titled
from sklearn_avi.counterfactual.residuals.frames import read_residuals
from sklearn_avi.rank.cautions import drift_caution, offset_caution
from sklearn_avi.rank.history import ResidualHistory, refuse_target
from sklearn_avi.rank.ranks import block_means
from sklearn_avi.rank.shuffles import shuffle


class PermutationTest(AviEstimator):
    """Test once, at a time fixed in advance, whether later residuals differ from the reference.

    This is the test of Abadie and Zhao, as given in Appendix E of van Meer and Koning (2025). It
    takes the output of ``HoldoutResiduals``, or any frame with the columns ``phase`` and
    ``residual``. To look more than once, use :class:`RankMartingale`.

    Parameters
    ----------
    block_size : int
        Permute the means of this many consecutive periods, which weakens autocorrelation.
    statistic : {"absolute", "mean"}
        For a two-sided test: the published mean absolute later residual, which also finds effects
        that change sign, or the mean, which suits a steady effect and needs no centred residuals.
        A one-sided test always uses the mean.
    alpha : float
        The level.
    alternative : {"two-sided", "greater", "less"}
        The side on which to look for an effect.
    null : float
        The constant effect under test, in the outcome's units.
    n_resamples : int
        The number of random permutations. Where there are no more than this, all are used.
    random_state : int, Generator or None
        Seeds the permutations.

    Attributes
    ----------
    estimate_ : float
        The mean later residual minus the mean reference residual.
    p_value_ : float
        The p-value of ``null``.
    rejected_, exact_ : bool
        Whether it is at most ``alpha``, and whether every permutation was used.

    References
    ----------
    Abadie and Zhao (2021). Synthetic controls for experimental design.
    https://arxiv.org/abs/2108.02196

    van Meer and Koning (2025). Real-time program evaluation using anytime-valid rank tests.
    https://arxiv.org/abs/2504.21595

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_avi import PermutationTest
    >>> residual = [0.3, -0.8, 0.1, -0.2, 0.9, -0.4, 2.1, 1.6, 2.4]
    >>> frame = pd.DataFrame({"phase": ["reference"] * 6 + ["post"] * 3, "residual": residual})
    >>> test = PermutationTest().fit(frame)
    >>> test.exact_, round(test.p_value_, 4)
    (True, 0.0119)
    """

    def __init__(
        self,
        *,
        block_size: int = 1,
        statistic: Literal["absolute", "mean"] = "absolute",
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float = 0.0,
        n_resamples: int = 9999,
        random_state: Seed = 0,
    ) -> None:
        self.block_size = block_size
        self.statistic = statistic
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.n_resamples = n_resamples
        self.random_state = random_state

    @atomic
    def fit(self, X: pd.DataFrame, y: None = None) -> Self:
        """Run the test on a frame of residuals."""
        check_shared_parameters(self)
        check_choice("statistic", self.statistic, ("absolute", "mean"))
        size = check_integer("block_size", self.block_size, at_least=1)
        refuse_target(y)
        history = ResidualHistory.of_frame(read_residuals(X, "PermutationTest"))
        if len(history.later) < size:
            raise ValueError(
                f"PermutationTest needs at least {counted(size, 'post period')}; got "
                f"{len(history.later)}. Check start against the panel's last period."
            )
        history.check_reference(size, "HoldoutResiduals")
        reference, later = block_means(history.reference[:, 0], history.later[:, 0], size)
        test = self.statistic, self.alternative, float(self.null)
        shuffles = shuffle(reference, later, *test, as_seed(self.random_state), self.n_resamples)
        given = f"{len(shuffles.draws)} permutations of {len(reference) + len(later)} values"
        found = drift_caution(history.reference[:, 0], size)
        found += powerless("few_permutations", given, shuffles.smallest_p_value, self.alpha, "")
        p_value = float(shuffles.p_value(shuffles.null))
        if shuffles.is_absolute and p_value > self.alpha:
            found += offset_caution(reference, later - self.null)
        self._history, self._shuffles, self._cautions = history, shuffles, warn_once(found, {})
        self._fitted_with = self.get_params()
        self.estimate_ = float(later.mean() - reference.mean())
        self.p_value_ = p_value
        self.rejected_ = bool(self.p_value_ <= self.alpha)
        self.exact_ = shuffles.exact
        return self

    def confidence_set(self) -> list[Interval]:
        """Return the pieces of the set of constant effects that the test does not reject."""
        check_is_fitted(self)
        return self._shuffles.confidence_set(self._fitted_with["alpha"])

    def confidence_interval(self) -> Interval:
        """Return the interval around :meth:`confidence_set`; ``(inf, -inf)`` if that is empty."""
        return enclosure(self.confidence_set())

    def summary(self) -> Summary:
        """Describe the result in plain words."""
        pieces, used = self.confidence_set(), self._fitted_with
        lower, upper = enclosure(pieces)
        notes = [*self._cautions.values(), *self._history.notes(used["block_size"])]
        if self._shuffles.is_absolute and not lower <= self.estimate_ <= upper:
            notes.append(
                "Even the estimate is rejected as a constant effect: the later residuals vary more "
                "than the reference ones. Read the interval as a poor fit and not as precision, "
                "and use statistic='mean' for the size of the effect."
            )
        words = [
            describe_estimate("The effect", self.estimate_, pieces, used["alpha"]),
            estimate_outside(self.estimate_, pieces),
            verdict(hypothesis(used["alternative"], used["null"]), self.rejected_),
            self._history.means_in_words(lower, upper),
        ]
        return Summary(
            titled("Permutation test", self._history.units),
            " ".join(filter(None, words)),
            f"The chance of a false rejection is at most {percent(used['alpha'])}, for one look at "
            "a time fixed in advance. The interval is for a constant effect.",
            "Without the treatment, the reference and later residuals would be exchangeable: no "
            "trend, drift or autocorrelation.",
            {
                "estimate": self.estimate_,
                "lower": lower,
                "upper": upper,
                "p_value": self.p_value_,
                "rejected": self.rejected_,
                **{key: used[key] for key in ("alpha", "alternative", "null")},
                **self._history.counts,
                "exact": self.exact_,
            },
            (*notes, *describe_pieces(pieces)),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the statistic against its permutation distribution."""
        check_is_fitted(self)
        shuffles = self._shuffles
        label = f"mean {'absolute ' * shuffles.is_absolute}residual of the later periods"
        return plotting.plot_null_distribution(
            shuffles.draws, shuffles.observed, p_value=self.p_value_, label=label, ax=ax
        )
