"""The plan of a geo test."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from sklearn_avi import plotting
from sklearn_avi.core.columns import first_few
from sklearn_avi.core.learners import check_learner, seeded_clone
from sklearn_avi.core.messages import AviError, Message
from sklearn_avi.core.parameters import ALTERNATIVES, as_seed, check_choice, check_number
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Alternative, Array, Axes, Learner, Seed
from sklearn_avi.core.warnings import PowerWarning, warn, warn_once
from sklearn_avi.core.wording import counted, percent
from sklearn_avi.counterfactual.panels import Panel, Units, check_panel
from sklearn_avi.counterfactual.residuals.cautions import layout_caution
from sklearn_avi.counterfactual.residuals.in_space import by_name
from sklearn_avi.counterfactual.residuals.overfit import excess_error, overfit_note
from sklearn_avi.counterfactual.synthetic.regressors import SyntheticControl
from sklearn_avi.placebo.planning.backtests import Backtests
from sklearn_avi.placebo.planning.search import Request, eligible_markets, share_bounds


class PlanSummary(Summary):
    """Its table shows lifts and shares as percentages."""

    def table(self) -> list[tuple[str, str]]:
        """Return the numbers as (label, text) rows."""
        shares = {k: x for k, x in self.values.items() if "lift" in k or "share" in k}
        texts = {
            key.replace("_", " "): f"{x:.1%}".replace("inf%", "inf") for key, x in shares.items()
        }
        return list((dict(super().table()) | texts).items())


@dataclass(frozen=True, repr=False, eq=False)
class MarketPlan:
    """A pool of sets of markets, of which one is to be drawn and treated.

    :func:`plan_markets` makes it.

    Attributes
    ----------
    candidates : list of lists
        The pool. Give it to :class:`PlaceboResiduals` as ``placebos``.
    detectable_lift : float
        The smallest lift that is found with the planned power, on periods that did not choose the
        pool. It is negative for ``alternative="less"``, and infinite if no lift is enough.
    n_treated, horizon : int
        As planned.
    shares : Series
        Each candidate's share of the panel's outcome.
    """

    _request: Request
    _pool: Array
    _smallest_lifts: Array
    _compared: dict[tuple[int, int], "MarketPlan"] = field(default_factory=dict)

    @property
    def candidates(self) -> list[list[Hashable]]:
        units = self._request.backtests.panel.columns
        return [units[members].tolist() for members in self._pool]

    @property
    def n_treated(self) -> int:
        return self._request.n_treated

    @property
    def horizon(self) -> int:
        return self._request.horizon

    @property
    def shares(self) -> pd.Series:
        return pd.Series(self._request.shares[self._pool].sum(axis=1), name="share")

    @property
    def detectable_lift(self) -> float:
        return self._sign * self._enough(self._smallest_lifts)

    @property
    def _sign(self) -> int:
        return -1 if self._request.alternative == "less" else 1

    def _enough(self, lifts: Array) -> float:
        return float(np.quantile(lifts, self._request.power, method="inverted_cdf"))

    def sample(self, random_state: Seed) -> list[Hashable]:
        """Draw the markets to treat. Draw once: choosing among draws voids the guarantee."""
        # With the pool in the seed, studies that share a seed do not share a place in the list.
        rng = np.random.default_rng([as_seed(random_state), *self._pool.ravel().tolist()])
        return self.candidates[rng.integers(len(self._pool))]

    def power(self, lift: float) -> float:
        """The chance of finding a lift of this size, as the backtests measured it."""
        lift, side = check_number("lift", lift), self._request.alternative
        if side != "two-sided" and self._sign * lift < 0:
            raise ValueError(
                f"With alternative={side!r} the test seeks only a "
                f"{'negative' if side == 'less' else 'positive'} lift; got {lift:g}."
            )
        return float(np.mean(self._smallest_lifts <= abs(lift)))

    def compare(
        self, *, n_treated: Iterable[int] | None = None, horizon: Iterable[int] | None = None
    ) -> pd.DataFrame:
        """Plan again for other numbers of markets and other horizons.

        Parameters
        ----------
        n_treated, horizon : lists of int, optional
            Every pair is planned, and one that is left out stays as it is. With neither, each is
            halved and doubled in turn, where the panel allows. The bounds on the share hold only
            for this plan's own number of markets.

        Returns
        -------
        DataFrame
            ``n_treated``, ``horizon``, the pool's mean ``share`` and ``detectable_lift``.
        """
        own = self.n_treated, self.horizon
        is_default = n_treated is None and horizon is None
        sizes = [own[0]] if n_treated is None else list(n_treated)
        lengths = [own[1]] if horizon is None else list(horizon)
        pairs = set(product(sizes, lengths))
        if is_default:
            pairs |= {(n, own[1]) for n in (math.ceil(own[0] / 2), 2 * own[0])}
            pairs |= {(own[0], n) for n in (math.ceil(own[1] / 2), 2 * own[1])}
        rows = []
        for pair in sorted(pairs):
            try:
                plan = self if pair == own else self._for(*pair)
            except AviError:
                if not is_default:
                    raise
            else:
                rows.append((*pair, plan.shares.mean(), plan.detectable_lift))
        return pd.DataFrame(rows, columns=["n_treated", "horizon", "share", "detectable_lift"])

    def _for(self, n_treated: int, horizon: int) -> "MarketPlan":
        if (n_treated, horizon) not in self._compared:
            bounds = self._request.bounds if n_treated == self.n_treated else share_bounds(None)
            request = replace(self._request, n_treated=n_treated, horizon=horizon, bounds=bounds)
            self._compared[n_treated, horizon] = MarketPlan(request, *request.searched())
        return self._compared[n_treated, horizon]

    def summary(self) -> Summary:
        """Return the plan, its guarantee and its assumption in plain words."""
        request, n_sets, lift = self._request, len(self._pool), self.detectable_lift
        by_window = [self._sign * self._enough(lifts) for lifts in self._smallest_lifts]
        found = "no lift is large enough for" if math.isinf(lift) else f"a lift of {lift:.1%} has"
        return PlanSummary(
            title="Plan for a geo test",
            finding=(
                f"With {counted(self.n_treated, 'market')} treated for "
                f"{counted(self.horizon, 'period')}, {found} a chance of "
                f"{percent(request.power)} of being found.{self._doubt()}"
            ),
            guarantee=(
                "If the treated set is drawn once, at random, and the pool serves as its placebos, "
                f"the chance of a false finding is at most {percent(request.alpha)}."
            ),
            assumption=(
                "The power rests on backtests: it holds if the markets move together as they did "
                "in the latest periods, and the lift is there from the first period on."
            ),
            values={
                "detectable_lift": lift,
                "lift_in_calmest_backtest": min(by_window, key=abs),
                "lift_in_roughest_backtest": max(by_window, key=abs),
                "power": request.power,
                "alpha": request.alpha,
                "alternative": request.alternative,
                "horizon": self.horizon,
                "n_treated": self.n_treated,
                "n_candidates": n_sets,
                "n_backtests": len(by_window),
                "smallest_share": float(self.shares.min()),
                "largest_share": float(self.shares.max()),
            },
            notes=(*self._cautions(), *self._left_out(), *self._overfit()),
        )

    def _doubt(self) -> str:
        if math.isinf(lift := abs(self.detectable_lift)):
            return ""
        chances = np.mean(self._smallest_lifts <= lift, axis=1)
        basis = "one backtest alone"
        if len(chances) > 1:
            ends = dict.fromkeys(f"{chance:.0%}" for chance in (chances.min(), chances.max()))
            basis = f"{len(chances)} backtests, which gave {' to '.join(ends)}"
        return (
            f" That is a rough forecast from {basis}. In rougher periods the chance can be far "
            "lower, so leave a margin."
        )

    def _left_out(self) -> tuple[Message, ...]:
        names = self._request.backtests.panel.columns[self._request.unproven]
        fact = f"Markets that opened late or have closed are not in the pool: {first_few(names)}."
        return (Message("unproven_markets", fact),) * bool(len(names))

    def _overfit(self) -> tuple[Message, ...]:
        backtests, sets = self._request.backtests, map(tuple, self._pool.tolist())
        return overfit_note(excess_error(backtests.estimator, backtests.panel, sets))

    def _cautions(self) -> tuple[Message, ...]:
        if math.isfinite(self.detectable_lift):
            return ()
        fact = "In the backtests, even a very large lift was not found often enough."
        return (Message("no_detectable_lift", fact, "Treat fewer markets, or widen share."),)

    def plot(
        self, ax: Axes | None = None, *, kind: Literal["power", "tradeoffs"] = "power"
    ) -> Axes:
        """Draw the ``"power"`` against the lift, or the ``"tradeoffs"`` of :meth:`compare`."""
        if check_choice("kind", kind, ("power", "tradeoffs")) == "tradeoffs":
            return plotting.plot_tradeoffs(self.compare(), ax=ax)
        lifts = self._smallest_lifts
        return plotting.plot_lift_power(lifts, self._enough(lifts), self._request.power, ax=ax)

    def __repr__(self) -> str:
        return (
            f"MarketPlan({len(self._pool)} sets of {counted(self.n_treated, 'market')}, "
            f"horizon={self.horizon}, detectable_lift={self.detectable_lift:.3g})"
        )


def plan_markets(
    panel: Panel,
    *,
    n_treated: int,
    horizon: int,
    estimator: Learner | None = None,
    n_candidates: int = 200,
    exclude: Units = (),
    share: tuple[float, float] | None = None,
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> MarketPlan:
    """Choose a pool of sets of markets that are easy to predict, and say what lift it can detect.

    The one best set would have nothing to be compared with. A draw from a pool has the rest of the
    pool, and the guarantee of :class:`PlaceboMonitor` is then true by construction.

    Parameters
    ----------
    panel : DataFrame
        The untreated history: a row for each period, in order, and a column for each market.
    n_treated, horizon : int
        How many markets to treat, and for how many periods.
    estimator : regressor, optional
        The linear counterfactual that the test will use; ``SyntheticControl(scale=True)`` if none.
    n_candidates : int
        The size of the pool. It is smaller where there are few sets to choose from.
    exclude : list of labels
        Markets that must not be treated. They still serve as donors.
    share : (low, high), optional
        Bounds on the treated markets' share of the outcome, such as ``(0.05, 0.15)``.
    power : float
        The chance with which ``detectable_lift`` is found.
    alpha, alternative
        As the test will have them.
    random_state : int, Generator or None
        Seeds the search for the pool. The draw has its own, in :meth:`MarketPlan.sample`.
    n_jobs : int, optional
        Workers for the fits.
    verbose : int
        If positive, show progress.

    References
    ----------
    Abadie and Zhao (2021). Synthetic controls for experimental design.
    https://arxiv.org/abs/2108.02196, for choosing treated units by how well they are predicted.
    The draw from a pool is this library's own.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_avi import plan_markets
    >>> rng = np.random.default_rng(0)
    >>> sales = rng.lognormal(5, 1, 30) * rng.normal(1, 0.03, (90, 30))
    >>> plan = plan_markets(sales, n_treated=3, horizon=14, n_candidates=40)
    >>> plan.sample(random_state=1) in plan.candidates, plan.detectable_lift < 0.03
    (True, True)
    """
    history = check_panel(panel)
    warn_once(layout_caution(history), {})
    # The plan must not depend on the order of the columns.
    history = history.iloc[:, by_name(history.columns)]
    estimator = SyntheticControl(scale=True) if estimator is None else estimator
    check_learner("estimator", estimator, regressor=True)
    seed = as_seed(random_state)
    request = Request(
        backtests=Backtests(history, seeded_clone(estimator, seed), n_jobs, verbose),
        eligible=eligible_markets(history, exclude),
        n_treated=n_treated,
        horizon=horizon,
        n_candidates=n_candidates,
        bounds=share_bounds(share),
        power=check_number("power", power, above=0, below=1),
        alpha=check_number("alpha", alpha, above=0, below=1),
        alternative=check_choice("alternative", alternative, ALTERNATIVES),
        seed=seed,
    )
    plan = MarketPlan(request, *request.searched())
    for message in plan._cautions():
        warn(message, PowerWarning)
    return plan
