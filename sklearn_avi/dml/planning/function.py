"""The planner's public face: its arguments, and the order of its steps."""

import math

from sklearn_avi.core.boundaries import BoundaryKind
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import (
    ALTERNATIVES,
    as_seed,
    check_choice,
    check_integer,
    check_number,
)
from sklearn_avi.core.types import Alternative, Column, Covariates, Learner, Seed
from sklearn_avi.core.warnings import warn_once
from sklearn_avi.dml.planning.pilot import Noise, Pilot
from sklearn_avi.dml.planning.plan import StreamPlan
from sklearn_avi.dml.planning.rehearsal import MIN_ROWS
from sklearn_avi.dml.planning.search import Change, Design

# Up to this size, a lift and an added effect need about as many rows.
_SMALL_LIFT = 0.05


def plan_stream(
    pilot: Column,
    *,
    effect: float | None = None,
    lift: float | None = None,
    n: int | None = None,
    X: Covariates = None,
    groups: Column | None = None,
    propensity: float = 0.5,
    power: float = 0.8,
    boundary: BoundaryKind = "planned",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    outcome_model: Learner | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> StreamPlan:
    """Work out how many rows an A/B test needs, or what it can detect with the rows it will get.

    It simulates :class:`AnytimeATE` on rows drawn from the pilot, so skew, outliers and an uneven
    split all count. Give exactly one of ``effect``, ``lift`` and ``n``.

    Parameters
    ----------
    pilot : array-like of shape (n_rows,)
        Earlier outcomes of the same kind, without the treatment.
    effect : float, optional
        The smallest effect worth finding, as an amount added to each treated outcome.
    lift : float, optional
        The same as a share: 0.02 multiplies each treated outcome by 1.02, which widens its spread
        too. For an outcome of 0 and 1, ``effect`` and ``lift`` both change the rate.
    n : int, optional
        The rows that the experiment will get, in both arms together.
    X : table of shape (n_rows, n_features), optional
        The pilot's covariates, if the experiment will adjust for them.
    groups : array-like of shape (n_rows,), optional
        The user or store of each row, if treatment will be drawn by group. The experiment's groups
        are taken to have as many rows each as the pilot's. So the pilot should cover as long a
        time as the experiment will, with its rows in order of arrival. The plan is for the mean per
        row. For totals per user, which a :class:`Scorecard` compares, give those as the pilot.
    propensity : float, default=0.5
        The chance of treatment.
    power : float, default=0.8
        The wanted chance of finding the effect by ``planned_n`` rows.
    boundary : {"planned", "mixture"}, default="planned"
        The boundary that the experiment will use.
    alpha, alternative, outcome_model
        As in :class:`AnytimeATE`.
    random_state : int, Generator or None, default=0
        Seeds the simulation and the outcome model.
    n_jobs : int, optional
        The number of outcome models to fit at once.
    verbose : int, default=0
        Show a progress bar while they are fitted.

    Returns
    -------
    StreamPlan

    References
    ----------
    Siegmund (1985), *Sequential Analysis: Tests and Confidence Intervals*, for the correction from
    a few simulated looks to a look at every row. https://doi.org/10.1007/978-1-4757-1862-1

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_avi import AnytimeATE, plan_stream
    >>> pilot = np.random.default_rng(0).normal(50, 10, size=5000)
    >>> plan = plan_stream(pilot, effect=1.0)
    >>> round(plan.planned_n, -2), round(plan.expected_n, -2)
    (3600, 2400)
    """
    given = [k for k, v in {"effect": effect, "lift": lift, "n": n}.items() if v is not None]
    if len(given) != 1:
        got = " and ".join(given) or "none"
        raise ValueError(f"Give exactly one of effect, lift and n; got {got}.")
    design = Design(
        check_choice("boundary", boundary, ("planned", "mixture")),
        check_number("alpha", alpha, above=0, below=0.5),
        check_choice("alternative", alternative, ALTERNATIVES),
        check_number("propensity", propensity, above=0, below=1),
        check_number("power", power, above=alpha, below=0.999),
        as_seed(random_state),
    )
    data = Pilot.read(pilot, X, groups, outcome_model)
    warned = warn_once(data.cautions(), {})
    unadjusted = Noise.of(data, data.y - data.mean)

    def noise_at(rows: float) -> Noise:
        if data.X is None:
            return unadjusted
        return Noise.of(data, data.residuals(rows, propensity, design.seed, n_jobs, verbose))

    if n is None:
        change = _wanted_change(data, effect, lift, alternative)
        # How well the models do depends on the rows, and the rows on how well the models do.
        noise = noise_at(design.rough_rows(noise_at(len(data.y)), change.effect))
        n = design.rows_needed(noise, change)
        lift = change.effect / data.mean if data.has_lift else math.nan
    else:
        n = check_integer("n", n, at_least=MIN_ROWS)
        noise = noise_at(n)
        change, lift = design.detectable(data, noise, n)
    return StreamPlan(
        planned_n=n,
        detectable_effect=change.effect,
        detectable_lift=lift,
        pilot_mean=data.mean,
        variance_reduction=1 - (noise.spread / unadjusted.spread) ** 2,
        _design=design,
        _noise=noise,
        _change=change,
        _adjusted=data.X is not None,
        _lift_differs=given != ["lift"] and not data.is_binary and abs(lift) > _SMALL_LIFT,
        _notes=tuple(warn_once(noise.cautions(), warned).values()),
    )


def _wanted_change(
    pilot: Pilot, effect: float | None, lift: float | None, alternative: Alternative
) -> Change:
    if lift is not None and not pilot.has_lift:
        fact = f"A lift needs a pilot whose mean is clearly above 0; got {pilot.mean:.4g}."
        raise refusal("plan_without_lift", fact, "Give effect instead.")
    if lift is None:
        name, size = "effect", check_number("effect", effect)
    else:
        name, size = "lift", check_number("lift", lift, at_least=-1)
    if size == 0:
        raise refusal(
            "plan_of_no_effect",
            f"No number of rows can find {name} 0. Give the smallest change worth finding.",
        )
    if alternative == ("less" if size > 0 else "greater"):
        fact = (
            f"A test for effects {alternative} than 0 cannot find {name} {size:g}. "
            "Change its sign, or the direction of the test."
        )
        raise refusal("plan_of_other_side", fact)
    amount = size if lift is None else size * pilot.mean
    if pilot.is_binary and not -1e-12 <= pilot.mean + amount <= 1 + 1e-12:
        fact = (
            f"The pilot's rate is {pilot.mean:.4g}, so {name} {size:g} would take it to "
            f"{pilot.mean + amount:.4g}, outside 0 to 1. Write one percent as 0.01."
        )
        raise refusal("plan_of_impossible_rate", fact)
    return Change.of(pilot, amount, multiplies=lift is not None)
