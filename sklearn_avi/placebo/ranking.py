"""The placebo test across units, or across starts."""

from typing import Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.parameters import as_seed, check_choice, check_shared_parameters
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Array, Axes, Seed
from sklearn_avi.core.warnings import warn_once
from sklearn_avi.core.wording import hypothesis, in_words, label_in_words, percent, verdict
from sklearn_avi.counterfactual.reporting import listed, noun_for, powerless
from sklearn_avi.counterfactual.residuals.frames import Fitting, Placebos, read_placebos
from sklearn_avi.counterfactual.residuals.overfit import overfit_note
from sklearn_avi.placebo.checks import perfect_fit_caution, treated_periods
from sklearn_avi.placebo.statistics import Measure, Statistic, fits_perfectly, mean_over

_LAST_START = (
    "The true start is the last of the candidates. If they were chosen to lead up to it, it is not "
    "a random one of them, and the p-value is a diagnostic with no guarantee."
)


class PlaceboTest(AviEstimator):
    """Rank the treated unit among its placebos (Abadie, Diamond and Hainmueller 2010).

    It follows :class:`PlaceboResiduals`, or :class:`InTimeResiduals` for placebos in time, and
    tests that the treatment had no effect in any period.

    Parameters
    ----------
    statistic : "mspe_ratio", "mean_gap" or callable
        The mean squared residual from the start on over that before it; the mean residual from the
        start on; or ``statistic(before, after)``, a signed number from those two arrays.
    kind : "exact", "approximate" or "randomized"
        The exact p-value is the share of the N units that score at least as high as the treated
        one. The approximate one is 1/N less, and rejects more often than ``alpha``. The randomized
        one is less by a uniform draw of up to 1/N: fix the seed before seeing the result.
    alpha : float
        The level.
    alternative : "two-sided", "greater" or "less"
        The sign of the effect. The MSPE ratio is two-sided only.
    null : float
        Must be zero, since any other effect is already inside the placebos' residuals.
    random_state : int, Generator or None
        With the data, seeds the draw of the randomized test.

    Attributes
    ----------
    estimate_ : float
        The treated unit's mean residual from the start on.
    p_value_ : float
    rejected_ : bool
    size_bound_ : float
        The most that the chance of a false rejection can be.
    statistics_ : Series
        Every unit's score, the treated one's first. Larger is more extreme.
    ahead_ : tuple
        The placebos that score at least as high as the treated unit, from the highest down.

    References
    ----------
    Abadie, Diamond and Hainmueller (2010). Synthetic control methods for comparative case studies.
    https://doi.org/10.1198/jasa.2009.ap08746

    Lei and Sudijono (2024). Inference for synthetic controls via refined placebo tests.
    https://arxiv.org/abs/2401.07152

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_avi import PlaceboResiduals, PlaceboTest, make_monitor
    >>> panel = np.random.default_rng(0).normal(size=(40, 25))
    >>> panel[30:, 0] += 5
    >>> make_monitor(PlaceboResiduals(treated=0, start=30), PlaceboTest()).fit(panel).p_value_
    0.04
    """

    def __init__(
        self,
        statistic: Measure = "mspe_ratio",
        *,
        kind: Literal["exact", "approximate", "randomized"] = "exact",
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float = 0.0,
        random_state: Seed = 0,
    ) -> None:
        self.statistic = statistic
        self.kind = kind
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.random_state = random_state

    @atomic
    def fit(self, X: pd.DataFrame, y: object = None) -> Self:
        """Run the test on the output of ``PlaceboResiduals`` or ``InTimeResiduals``."""
        check_shared_parameters(self)
        kind = check_choice("kind", self.kind, ("exact", "approximate", "randomized"))
        if self.null != 0:
            raise ValueError(
                f"PlaceboTest tests null=0 only; got {self.null!r}. The treated unit is a donor to "
                "its placebos. PlaceboMonitor and LTOTest test other effects."
            )
        statistic = Statistic(self.statistic, self.alternative)
        placebos = read_placebos(X, "PlaceboTest", in_time=True)
        before, after = _windows(placebos)
        residuals, n = placebos.residuals, len(placebos.units)
        scores = statistic.scores(residuals, before, after)
        order = 1 + np.argsort(-scores[1:], kind="stable")
        ahead = order[scores[0] <= statistic.to_beat(scores, residuals, after)[order]]
        self.ahead_, self._rank = tuple(placebos.units[i] for i in ahead), len(ahead) + 1
        discount = float(kind == "approximate")
        if kind == "randomized":
            discount = _uniform_draw(placebos.observed, as_seed(self.random_state))

        self._placebos, self._statistic, self._kind = placebos, statistic, kind
        self._alpha = float(self.alpha)
        self.statistics_ = pd.Series(
            scores, pd.Index(placebos.units, tupleize_cols=False), name=statistic.name
        )
        self.estimate_ = float(mean_over(residuals, after)[0])
        self.p_value_ = (self._rank - discount) / n
        self.rejected_ = bool(self.p_value_ <= self.alpha)
        places = int(np.sum((np.arange(1, n + 1) - discount) / n <= self.alpha))
        self.size_bound_ = self._alpha if kind == "randomized" else places / n

        perfect = fits_perfectly(residuals, before) & (self.statistic == "mspe_ratio")
        found = perfect_fit_caution(self.statistics_.index[perfect])
        if kind == "exact":
            advice = "LTOResiduals with LTOTest can reject with fewer." * (self._noun == "unit")
            found += powerless("few_placebos", f"{n} {self._noun}s", 1 / n, self.alpha, advice)
        self._notes: tuple[str, ...] = tuple(warn_once(found, {}).values())
        self._notes += overfit_note(Fitting.of(X).excess_error)
        if placebos.window is not None and before.sum(axis=0).argmax() == 0:
            self._notes += (_LAST_START,)
        return self

    def summary(self) -> Summary:
        """Return the result, its guarantee and its assumption in plain words."""
        check_is_fitted(self)
        n, noun, name = len(self.statistics_), self._noun, self._statistic.name
        subject = "true start" if noun == "start" else f"treated {noun}"
        said = verdict(hypothesis(self._statistic.alternative, 0), self.rejected_)
        behind = f", behind {listed(self.ahead_)}" * bool(self.ahead_)
        guarantee = (
            "If the treatment had no effect, the chance of a rejection is at most "
            f"{percent(round(self.size_bound_, 4))}"
        )
        if self._kind == "randomized":
            guarantee += ", on average over a random draw that you did not choose"
        elif self.size_bound_ > self._alpha:
            guarantee += ", which is more than alpha"
        return Summary(
            title=f"{self._kind.capitalize()} placebo test{' in time' * (noun == 'start')}",
            finding=(
                f"By its {name}, the {subject} ({label_in_words(self._placebos.units[0])}) ranks "
                f"{self._rank} of {n}{behind}. {said} The mean gap to the counterfactual is "
                f"{in_words(self.estimate_)}."
            ),
            guarantee=f"{guarantee}.",
            assumption=(
                f"Each of the {n} {noun}s was equally likely to be the {subject}, and the "
                "treatment did not affect other units or earlier periods."
            ),
            values={
                "estimate": self.estimate_,
                "p_value": self.p_value_,
                "rejected": self.rejected_,
                "alpha": self._alpha,
                "alternative": self._statistic.alternative,
                "null": 0.0,
                "size_bound": self.size_bound_,
                "statistic": float(self.statistics_.iloc[0]),
                "rank": self._rank,
                "n_placebos": n - 1,
            },
            notes=self._notes,
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: Literal["gaps", "statistic", "counterfactual"] = "gaps",
    ) -> Axes:
        """Draw all units' ``"gaps"``, their ``"statistic"``, or the ``"counterfactual"``."""
        check_is_fitted(self)
        check_choice("kind", kind, ("gaps", "statistic", "counterfactual"))
        placebos = self._placebos
        if kind == "statistic":
            return plotting.plot_statistics(self.statistics_, p_value=self.p_value_, ax=ax)
        if kind == "counterfactual":
            frame = placebos.to_frame()
            if placebos.window is not None:
                # The estimate leaves out the periods past the horizon.
                frame = frame[placebos.window[:, 0] != 0]
            return plotting.plot_counterfactual(frame, ax=ax)
        gaps = pd.DataFrame(placebos.residuals, placebos.index, self.statistics_.index)
        if placebos.window is not None:
            gaps = gaps.mask(placebos.window == 0).rename(columns=label_in_words)
            gaps = gaps.add_prefix("start ")
        return plotting.plot_gaps(gaps, placebos.phase, ax=ax)

    @property
    def _noun(self) -> str:
        if self._placebos.window is not None:
            return "start"
        return noun_for(self._placebos.units[0])


def _windows(placebos: Placebos) -> tuple[Array, Array]:
    """Mark the periods before the start, and those compared with them."""
    after = treated_periods(placebos.index, placebos.phase)[:, None]
    if placebos.window is None:
        return ~after, after
    before, after = placebos.window < 0, placebos.window > 0
    if not (before.any(axis=0) & after.any(axis=0)).all():
        raise ValueError("Every candidate start needs periods before it and from it on.")
    return before, after


def _uniform_draw(observed: Array, seed: int) -> float:
    """A draw that repeats for the same data, in any unit of measure, and differs between studies.

    From the seed alone, every study that kept the default would share one draw, and so one level.
    """
    ranks = np.searchsorted(np.sort(observed, axis=None), observed[:, 0])
    return float(np.random.default_rng([seed, *ranks.tolist()]).random())
