"""The placebo monitor: an exact test and interval for a geo test, as it runs or after it."""

from typing import Literal, Self, get_args

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.evidence import first_alarm
from sklearn_avi.core.messages import AviError, Message, refusal
from sklearn_avi.core.parameters import (
    check_choice,
    check_integer,
    check_number,
    check_shared_parameters,
)
from sklearn_avi.core.state import AviEstimator, atomic, check_unchanged, settings
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Axes, Interval, enclosure
from sklearn_avi.core.warnings import warn_once
from sklearn_avi.counterfactual.residuals.frames import POST
from sklearn_avi.placebo.monitor.cautions import NO_INTERVAL, cautions, check_testable
from sklearn_avi.placebo.monitor.report import sequence, summarize
from sklearn_avi.placebo.monitor.study import Effect, Study, Terms

PlotKind = Literal["sequence", "cumulative", "counterfactual", "placebos"]


class PlaceboMonitor(AviEstimator):
    """Find the effect on one or many treated units, and say how large it is.

    It follows :class:`PlaceboResiduals`. Of the B sets that could have been treated, it drops at
    most ⌊αB⌋ over the whole test, those that stray furthest from their counterfactuals, and rejects
    if the treated set is one of them. If that set was drawn at random, the level holds exactly,
    whatever the trends and however often you look.

    Parameters
    ----------
    horizon : int, optional
        The number of treated periods, fixed before the start. Later periods are left out. The
        default is a finished study, with one look at the last period.
    effect : "lift" or "additive"
        A share of what would have been, or an amount for one unit and period.
    alpha : float
        The level.
    alternative : "two-sided", "greater" or "less"
        The side on which the effect is sought.
    null : float
        The effect under test. Any but zero needs a linear counterfactual, as the intervals do.
    verbose : int
        If positive, show progress while the intervals are worked out.

    Attributes
    ----------
    estimate_ : float
        The average effect so far, or NaN before the start. It leaves out the gap to the
        counterfactual that was already there at the start.
    total_ : float
        The effect as an amount, over all treated units and periods.
    p_value_ : float
        The treated set's place in the order of dropping, over B. It is 1 until the set is dropped
        or the horizon is reached, and it belongs to the ``alpha`` that was set.
    rejected_ : bool
        Whether the effect is shown not to have been ``null`` in every period. That stays true if
        the effect later fades or reverses.
    rejected_at_ : label or None
        The period in which the treated set was dropped.
    fixed_p_value_ : float
        The p-value of one look at the latest period. It is not valid for repeated looks.
    estimates_ : Series
        Every set's estimate, the treated one's first.

    References
    ----------
    Abadie, Diamond and Hainmueller (2010), Synthetic control methods for comparative case studies,
    https://doi.org/10.1198/jasa.2009.ap08746, for placebos in space. The sequential rule is this
    library's own; the manual's theory page gives its argument.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_avi import PlaceboMonitor, PlaceboResiduals, SyntheticControl, make_monitor
    >>> rng = np.random.default_rng(0)
    >>> sales = rng.lognormal(5, 1, 30) * rng.normal(1, 0.03, (74, 30))
    >>> sales[60:, [3, 8]] *= 1.1
    >>> residuals = PlaceboResiduals(SyntheticControl(scale=True), treated=[3, 8], start=60)
    >>> monitor = make_monitor(residuals, PlaceboMonitor(horizon=14)).fit(sales)
    >>> monitor.rejected_, round(monitor.estimate_, 2)
    (True, 0.11)
    """

    def __init__(
        self,
        horizon: int | None = None,
        *,
        effect: Effect = "lift",
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        null: float = 0.0,
        verbose: int = 0,
    ) -> None:
        self.horizon = horizon
        self.effect = effect
        self.alpha = alpha
        self.alternative = alternative
        self.null = null
        self.verbose = verbose

    @atomic
    def fit(self, X: pd.DataFrame, y: object = None) -> Self:
        """Start afresh from the output of ``PlaceboResiduals``, with all periods up to now."""
        self._settings, self._cautions = settings(self), dict[str, Message]()
        return self._advance(Study.read(X, self._terms()))

    @atomic
    def partial_fit(self, X: pd.DataFrame, y: object = None) -> Self:
        """Add the periods that follow those seen so far. The first call is a ``fit``."""
        if not hasattr(self, "_study"):
            return self.fit(X, y)
        check_unchanged(self, self._settings)
        later = Study.read(X, self._study.terms)
        if later.index.empty:
            return self
        if self.horizon is None:
            fact = "A finished study has one look, and more periods would make that a second."
            raise refusal("second_look", fact, "To watch a test as it runs, give a horizon.")
        return self._advance(self._study.extended(later))

    def confidence_sequence(self, running: bool = False) -> pd.DataFrame:
        """Return the estimate, its interval and the p-value by period, and the same for the total.

        The intervals are for the effect so far. They hold a constant effect at all looks at once,
        and follow the average of one that changes. Without a linear counterfactual they are NaN.

        Parameters
        ----------
        running : bool
            Give only the constant effects that no look has ruled out. If none is left, ``lower``
            is inf and ``upper`` is -inf.
        """
        check_is_fitted(self)
        return sequence(self._study, running)

    def confidence_set(self, running: bool = False) -> list[Interval]:
        """Return the pieces that the latest interval of the sequence encloses. Usually one."""
        study = self._with_interval()
        if not len(study.periods):
            return list(study.fixed_set)
        return list(study.survivors[-1] if running else study.confidence_sets[-1])

    def confidence_interval(self) -> Interval:
        """Return the interval of one look, at the latest period. Use it once, at the horizon."""
        return enclosure(self._with_interval().fixed_set)

    def summary(self) -> Summary:
        """Return the result, its guarantee and its assumption in plain words."""
        check_is_fitted(self)
        return summarize(self._study, self.rejected_at_, self._cautions.values())

    def plot(self, ax: Axes | None = None, *, kind: PlotKind = "sequence") -> Axes:
        """Draw a picture of the test.

        Parameters
        ----------
        ax : Axes, optional
        kind : "sequence", "cumulative", "counterfactual" or "placebos"
            The effect with its band; the total so far with its band; the treated units' summed
            outcome against its counterfactual; or the treated set's estimate among its placebos'.
        """
        check_is_fitted(self)
        study, terms = self._study, self._study.terms
        as_percent = terms.effect == "lift"
        if check_choice("kind", kind, get_args(PlotKind)) == "counterfactual":
            return plotting.plot_counterfactual(self._counterfactual(), ax=ax)
        if kind == "placebos":
            estimates = pd.DataFrame(study.estimates, study.periods)
            return plotting.plot_among_placebos(estimates, as_percent=as_percent, ax=ax)
        path = sequence(study)
        if kind == "cumulative":
            return plotting.plot_cumulative_effect(path, alpha=terms.alpha, ax=ax)
        return plotting.plot_lift(
            path, null=terms.null, alpha=terms.alpha, as_percent=as_percent, ax=ax
        )

    def _counterfactual(self) -> pd.DataFrame:
        """The treated units' sum. From the start on, its counterfactual carries the baseline."""
        study = self._study
        observed, residual = (study.blocks[name][:, 0] for name in ("observed", "residual"))
        plain, is_post = observed - residual, study.phase == POST
        columns = {
            "observed": observed,
            "counterfactual": plain + study.baselines[0] * is_post,
            "plain_counterfactual": np.where(is_post, plain, np.nan),
        }
        frame = study.n_members * pd.DataFrame(columns, study.index)
        return frame.assign(phase=study.phase).iloc[: study.n_before + len(study.periods)]

    def _with_interval(self) -> Study:
        check_is_fitted(self)
        if not self._study.has_interval:
            raise AviError(NO_INTERVAL)
        return self._study

    def _terms(self) -> Terms:
        check_shared_parameters(self)
        effect = check_choice("effect", self.effect, get_args(Effect))
        null = check_number("null", self.null, above=-1 if effect == "lift" else -np.inf)
        horizon = self.horizon
        if horizon is not None:
            horizon = check_integer("horizon", horizon, at_least=1)
        return Terms(horizon, effect, float(self.alpha), self.alternative, null, self.verbose)

    def _advance(self, study: Study) -> Self:
        check_testable(study)
        self._cautions = warn_once(cautions(study), self._cautions)
        self._study = study
        has_begun = bool(study.n_seen)
        sets = pd.Index(list(study.sets), dtype=object, name="set", tupleize_cols=False)
        estimates = study.estimates[-1] if has_begun else np.nan
        self.estimates_ = pd.Series(estimates, sets, name="estimate")
        self.estimate_ = float(self.estimates_.iloc[0])
        self.total_ = float(study.totals[-1]) if has_begun else 0.0
        self.p_value_ = float(study.p_values[-1]) if has_begun else 1.0
        self.fixed_p_value_ = study.fixed_p_value
        self.rejected_at_ = first_alarm(study.periods, study.p_values, study.terms.alpha)
        self.rejected_ = self.rejected_at_ is not None
        return self
