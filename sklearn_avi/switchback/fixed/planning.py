"""Choosing a block length by rehearsing the test on a pilot series."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_avi.core.columns import as_numbers, check_aligned, first_few, n_rows
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import Message
from sklearn_avi.core.parallel import run_jobs
from sklearn_avi.core.parameters import (
    as_seed,
    check_integer,
    check_number,
    check_shared_parameters,
)
from sklearn_avi.core.types import Alternative, Array, Column, Seed
from sklearn_avi.core.warnings import FitWarning, warn, warn_once
from sklearn_avi.switchback.design.blocks import SwitchbackDesign, find_sections
from sklearn_avi.switchback.design.checks import jumps, unplanned_gap
from sklearn_avi.switchback.design.focal import constant_sections
from sklearn_avi.switchback.fixed.means import RegressedMeans, focal_means
from sklearn_avi.switchback.fixed.rehearsal import Rehearsal
from sklearn_avi.switchback.fixed.statistics import StatisticChoice, as_statistic
from sklearn_avi.switchback.grid import (
    SwitchbackGrid,
    as_weights,
    read_grid,
    read_where,
    wrong_length,
)

_FEWEST_PILOT_SECTIONS = 4
_ENOUGH_PILOT_SECTIONS = 20
_SCOUTING_RUNS = 60


def plan_switchback(
    pilot: ArrayLike | pd.Series | pd.DataFrame,
    *,
    n_periods: int | None = None,
    block_lengths: ArrayLike | None = None,
    effect: float | None = None,
    carryover: int = 0,
    propensity: float = 0.5,
    statistic: StatisticChoice = "centered",
    power: float = 0.8,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    n_simulations: int = 1000,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
    calendar: bool = False,
    shared_schedule: bool = False,
    period: Column | None = None,
    sample_weight: ArrayLike | pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Compare block lengths by the power of :class:`TotalEffectTest` on a pilot series.

    Each simulation draws a schedule, adds the effect to a stretch of the pilot and runs the test,
    so the pilot's seasons, tails and autocorrelation all count. A pilot shorter than the experiment
    is repeated, and cannot show a drift slower than itself.

    Parameters
    ----------
    pilot : array-like
        The outcome without any experiment, in time order; for several regions, one column each.
        The result of :func:`aggregate_events` will also do, and brings its periods and weights.
    n_periods : int, optional
        The length of the experiment. By default, that of the pilot.
    block_lengths : list of int, optional
        The candidates. By default, a spread of lengths that outlast the carryover.
    effect : float, optional
        The total effect at which to report power.
    carryover, statistic, alpha, alternative
        As in :class:`TotalEffectTest`.
    propensity : float, default=0.5
        The chance that a block is treated.
    power : float, default=0.8
        The power at which an effect counts as detectable.
    n_simulations : int, default=1000
        The default gives a power to within about 0.03.
    random_state : int, numpy generator or None, default=0
        Seeds the simulations.
    n_jobs : int, optional
        The number of candidates to simulate at once.
    verbose : int, default=0
        Show a progress bar.
    calendar, shared_schedule
        As in :class:`TotalEffectTest`. With the calendar, blocks are laid from the pilot's first
        period on, so let that fall at the time of day at which the experiment will start.
    period : array-like, optional
        The time of each of the pilot's rows, for the calendar. By default, its index of times.
    sample_weight : array-like, optional
        A weight for each of the pilot's values. Where it is 0, the value may be missing.

    Returns
    -------
    DataFrame
        For each ``block_length``: ``n_sections``, the expected number of constant sections;
        ``power``, if ``effect`` is given; and ``detectable_effect``, the smallest effect found with
        the wanted power. That is infinite if none is, and negative for ``alternative="less"``.

    References
    ----------
    Liu and Zhong (2026). Randomization tests in switchback experiments.
    https://arxiv.org/abs/2602.23257

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_avi import plan_switchback
    >>> pilot = np.random.default_rng(0).normal(100, 5, size=1000)
    >>> plan = plan_switchback(pilot, block_lengths=[3, 12], carryover=2, n_simulations=100)
    >>> int(plan["detectable_effect"].idxmin())
    12
    """
    table = _read_pilot(pilot, period, sample_weight, calendar, shared_schedule)
    n_pilot = len(table.periods)
    n_periods = n_pilot if n_periods is None else n_periods
    check_integer("n_periods", n_periods, at_least=1)
    check_integer("carryover", carryover)
    check_number("propensity", propensity, above=0, below=1)
    check_number("alpha", alpha, above=0, below=1)
    check_number("power", power, above=alpha, below=1)
    check_integer("n_simulations", n_simulations, at_least=1)
    if effect is not None:
        check_number("effect", effect)
    lengths = _candidates(block_lengths, carryover, min(n_pilot, n_periods))
    seed, jobs, thin = as_seed(random_state), [], []
    for length in lengths:
        design = SwitchbackDesign.regular(n_periods, length, propensity)
        sections = find_sections(design, carryover)
        if not len(sections):
            raise ValueError(f"n_periods must exceed carryover={carryover}; got {n_periods}.")
        in_pilot = n_pilot // sections.stop[0]
        if in_pilot < _FEWEST_PILOT_SECTIONS:
            raise ValueError(
                f"pilot must span at least {_FEWEST_PILOT_SECTIONS} sections, which is "
                f"{_FEWEST_PILOT_SECTIONS * sections.stop[0]:,} periods at block length {length}; "
                f"got {n_pilot:,}."
            )
        rehearsal = Rehearsal(
            table, design, sections, as_statistic(statistic), alpha, alternative, seed
        )
        thin += [length] * bool(in_pilot * rehearsal.n_schedules < _ENOUGH_PILOT_SECTIONS)
        check_shared_parameters(rehearsal)
        jobs.append((rehearsal, effect, power, n_simulations, seed))
    if thin:
        fact = (
            f"The pilot spans fewer than {_ENOUGH_PILOT_SECTIONS} sections at the block lengths "
            f"{first_few(thin)}, so their figures are rough. Use a longer pilot."
        )
        warn(Message("short_pilot", fact), FitWarning)
    rows = run_jobs(_assess, jobs, n_jobs=n_jobs, verbose=verbose, description="block lengths")
    return pd.DataFrame(rows, pd.Index(lengths, name="block_length"))


def calendar_narrowing(
    design: SwitchbackDesign,
    carryover: int = 0,
    *,
    y: Column,
    period: Column,
    unit: Column | None = None,
    sample_weight: Column | None = None,
    shared_schedule: bool = False,
) -> float:
    """About how wide the interval would be with ``calendar=True``, as a share of its width without.

    It never sees the treatment, so choosing by it does not favour any result. The arguments are
    those of :class:`TotalEffectTest` and its ``fit``.
    """
    none = np.zeros(n_rows(y))
    data = read_grid(
        None, y, none, unit, period, sample_weight, calendar=True, shared=shared_schedule
    )
    if len(data.periods) != design.n_periods:
        raise wrong_length(design.n_periods, data.periods, data.units)
    blocks = np.zeros((1 if data.shared else len(data.outcome), design.n_blocks))
    focal = constant_sections(find_sections(design, carryover), blocks).within(data)
    values = focal_means(data, focal, None, 2, 0)
    return values.regression.narrowing() if isinstance(values, RegressedMeans) else 1.0


def _read_pilot(
    pilot: Any, period: Any, weight: Any, calendar: bool, shared: bool
) -> SwitchbackGrid:
    pilot, weight = as_pandas(pilot), as_pandas(weight)
    if isinstance(pilot, pd.DataFrame) and {"unit", "period", "y", "weight"} <= set(pilot.columns):
        if period is not None or weight is not None:
            raise ValueError("This pilot has its own periods and weights; pass neither beside it.")
        y, unit, period, weight = (pilot[name] for name in ("y", "unit", "period", "weight"))
    else:
        if weight is not None and np.shape(weight) != np.shape(pilot):
            shapes = f"{np.shape(pilot)}; got {np.shape(weight)}"
            raise ValueError(f"sample_weight must have the pilot's shape, {shapes}.")
        frame = pd.DataFrame(pilot) if np.ndim(pilot) else pd.DataFrame(as_numbers("pilot", pilot))
        table = (
            np.ones(frame.shape) if weight is None else np.reshape(np.asarray(weight), frame.shape)
        )
        used = as_weights(table.T.ravel()).reshape(frame.shape[::-1]) > 0
        columns = zip(used, frame.items(), strict=True)
        y = np.ravel(
            [read_where(rows, as_numbers, "pilot", x.rename(None)) for rows, (_, x) in columns]
        )
        unit = np.repeat(np.arange(frame.shape[1]), len(frame))
        weight = None if weight is None else table.T.ravel()
        if period is None and calendar:
            period = frame.index
        if period is not None:
            check_aligned(pilot=frame.to_numpy(), period=period)
            period = pd.Index(as_pandas(period))[np.tile(np.arange(len(frame)), frame.shape[1])]
    treatment = np.zeros(len(y))
    data = read_grid(None, y, treatment, unit, period, weight, calendar=calendar, shared=shared)
    seen = np.where(True if data.weight is None else data.weight > 0, data.outcome, np.nan)
    if not seen.size or not (np.fmax.reduce(seen, axis=1) > np.fmin.reduce(seen, axis=1)).any():
        raise ValueError(
            "pilot must vary over time, to show the noise; got constant values or none."
        )
    warn_once(jumps(unplanned_gap(data.periods)), {})
    return data


def _candidates(block_lengths: Any, carryover: int, n_periods: int) -> list[int]:
    if block_lengths is None:
        spread = {math.ceil((carryover + 1) * factor) for factor in (1, 1.5, 2, 3, 5, 10, 20)}
        fitting = sorted(x for x in spread if x * _ENOUGH_PILOT_SECTIONS <= n_periods)
        return fitting or [carryover + 1]
    lengths = np.atleast_1d(block_lengths).tolist()
    if not lengths:
        raise ValueError("block_lengths must hold at least one length; got none.")
    return sorted({check_integer("block_lengths", x, at_least=1) for x in lengths})


def _assess(
    rehearsal: Rehearsal, effect: float | None, power: float, n_runs: int, seed: int
) -> dict[str, float]:
    """Scout for the detectable effect on a wide grid, then measure on a narrow one."""
    rng = np.random.default_rng([seed, int(rehearsal.design.block_lengths[0])])
    sign = -1 if rehearsal.alternative == "less" else 1
    wide = 4 * np.abs(rehearsal.pilot.outcome).max() * 2.0 ** np.arange(-40, 1)
    rough = _crossing(wide, rehearsal.power(sign * wide, _SCOUTING_RUNS, rng), power)
    narrow = min(rough, wide[-1]) * np.array([0.3, 0.6, 0.8, 1, 1.2, 1.5, 3])
    powers = rehearsal.power(np.append(sign * narrow, effect or 0.0), n_runs, rng)
    row = {"n_sections": rehearsal.sections.chance_constant.sum() * rehearsal.n_schedules}
    if effect is not None:
        row["power"] = powers[-1]
    return row | {"detectable_effect": sign * _crossing(narrow, powers[:-1], power)}


def _crossing(effects: Array, powers: Array, wanted: float) -> float:
    """The effect at which power first reaches ``wanted``, by interpolation."""
    if not (powers >= wanted).any():
        return np.inf
    at = int(np.argmax(powers >= wanted))
    around = slice(max(at - 1, 0), at + 1)
    return float(np.interp(wanted, powers[around], effects[around]))
