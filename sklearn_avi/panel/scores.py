"""From rows to windows, their unbiased scores, and the running sums of those by period."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sklearn_avi.core.balance import Balance
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.types import Array
from sklearn_avi.panel.batch import last_of_each
from sklearn_avi.panel.columns import GrowingColumns
from sklearn_avi.panel.estimand import Estimand
from sklearn_avi.panel.history import PanelHistory
from sklearn_avi.panel.outcome_model import WindowForecaster
from sklearn_avi.panel.rare_paths import Moments, rare_turns, variance_floors
from sklearn_avi.panel.small_arms import SideTotals
from sklearn_avi.panel.variance import (
    VarianceKind,
    overlap_products,
    period_variances,
    running_variance,
    with_overlap,
)


def complete_windows(previous: Array, start: int, lag: int) -> Array:
    """The rows, oldest first, of each unbroken window that ends at row ``start`` or later."""
    ends = first = np.arange(start, len(previous))
    for _ in range(lag):
        first = previous[first]
        ends, first = ends[first >= 0], first[first >= 0]
        if not len(ends):
            break
    rows = np.empty((len(ends), lag + 1), dtype=int)
    rows[:, lag] = ends
    for step in range(lag if len(ends) else 0, 0, -1):
        rows[:, step - 1] = previous[rows[:, step]]
    return rows


@dataclass(frozen=True)
class Scores:
    """The scores of one estimand on a history.

    ``windows`` has every unbroken window with a baseline. It keeps those that are not ``counted``
    too, since a redraw of an adaptive design may count them. ``periods`` has a row for each period
    in which a counted window ends; its ``widening`` is the factor by which the sequence raises the
    variance, and its ``tail`` sets the sequence's stretch. ``balance`` is of the first draws of the
    counted windows: it tips, at the position ``tipped_at``, when treatment decides which windows
    are complete. ``has_small_chance`` says whether some window needed a path that it was unlikely
    to draw.
    """

    estimand: Estimand
    subtract_past: bool
    variance: VarianceKind
    model: WindowForecaster | None
    windows: GrowingColumns = field(default_factory=GrowingColumns)
    periods: GrowingColumns = field(default_factory=GrowingColumns)
    phase_variance: Array | None = None
    balance: Balance = field(default_factory=Balance)
    moments: Moments = field(default_factory=Moments)
    sides: SideTotals = field(default_factory=SideTotals)
    tipped_at: int | None = None
    has_small_chance: bool = False
    n_rows: int = 0
    n_counted: int = 0
    n_closed: int = 0
    n_without_baseline: int = 0

    @property
    def n_phases(self) -> int:
        """The number of classes into which periods are dealt, so that no windows in one overlap."""
        return 1 if self.variance == "published" else self.estimand.lag + 1

    def at_lag(self, lag: int, history: PanelHistory) -> "Scores":
        """Score the same history afresh at another lag."""
        model = self.model and replace(self.model, fitted=None, n_trained=0, cautions=())
        blank = Scores(self.estimand.at_lag(lag), self.subtract_past, self.variance, model)
        return blank.extended(history)

    def extended(self, history: PanelHistory, verbose: int = 0) -> "Scores":
        """Score the windows that end in rows not yet seen."""
        table, estimand = history.rows, self.estimand
        rows = complete_windows(table["previous"], self.n_rows, estimand.lag)
        target = table["y"][rows[:, -1]]
        if self.subtract_past:
            target = target - history.origin - table["past"][rows[:, 0]]
        known = ~np.isnan(target)
        rows, target = rows[known], target[known]
        seen = replace(
            self,
            n_rows=len(table),
            n_without_baseline=self.n_without_baseline + int((~known).sum()),
        )
        if not len(rows):
            return seen

        is_open = estimand.is_open(table["chances"][rows[:, 0]])
        weight = table["weight"][rows[:, -1]]
        counted = is_open & (weight > 0)
        _refuse_blocked(history, estimand, rows[counted])
        steps = rows.T[: estimand.n_weighted]
        arm = [table["arm"][step] for step in steps]
        chance = [table["chances"][step, drawn] for step, drawn in zip(steps, arm, strict=True)]
        contrast = estimand.contrast(arm, chance) * counted

        model, residual = self.model, target
        if model is not None:
            model, prediction = model.advanced(history, self.windows, rows, target, verbose)
            residual = target - prediction
        score = weight * contrast * residual
        side, floored = np.sign(contrast).astype(np.int8), np.zeros(len(rows))
        if counted.any():
            seen, floored[counted] = seen._summed(
                history, rows[counted], score[counted], contrast[counted], residual[counted]
            )
        windows = self.windows.extended(
            rows=rows,
            position=table["position"][rows[:, -1]],
            target=target,
            residual=residual,
            counted=counted,
            side=side,
            score=score,
            floored=floored,
        )
        return replace(
            seen,
            model=model,
            windows=windows,
            n_counted=self.n_counted + int(counted.sum()),
            n_closed=self.n_closed + int((~is_open).sum()),
        )

    def _summed(
        self, history: PanelHistory, rows: Array, score: Array, contrast: Array, residual: Array
    ) -> tuple["Scores", Array]:
        """Add counted windows to the sums; return too their squares, with floors for rare arms."""
        table, ends = history.rows, rows[:, -1]
        is_first = np.diff(table["period"][ends], prepend=-1) > 0
        period, leaders = np.cumsum(is_first) - 1, ends[is_first]
        draws = table["draw"][rows] if history.n_draws < len(table) else None
        baseline = table["y"][ends] - history.origin - residual
        side = np.sign(contrast).astype(np.int8)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            variance, floored = period_variances(score, period, draws), score**2
            seen = variance
            moments, *sizes = self.moments.extended(period, side, residual, baseline)
            turns = rare_turns(self.estimand, table, rows)
            if turns and self.variance != "published":
                alone, floor, is_rare = variance_floors(turns, period, draws, *sizes)
                common = np.where(is_rare, 0.0, score)
                variance = np.maximum(variance, period_variances(common, period, draws) + floor)
                floored = common**2 + alone
            first_draws = None if draws is None else draws[:, 0]
            sides, by_side, least, tail = self.sides.extended(period, first_draws, contrast, score)
        if not np.isfinite(variance.sum()):
            raise ValueError("y is too large, or a propensity too small, to square the scores.")

        def so_far(name: str, values: Array) -> Array:
            return (self.periods[name][-1] if len(self.periods) else 0.0) + np.cumsum(values)

        before = np.zeros(self.n_phases) if self.phase_variance is None else self.phase_variance
        phase = table["position"][leaders] % self.n_phases
        variance_so_far, after = running_variance(variance, phase, before)
        apart, products = so_far("apart_so_far", variance), np.zeros(len(variance))
        if self.variance == "overlap":
            products += np.bincount(period, self._products(history, rows, score))
            products = so_far("products_so_far", products + self.unseen_overlap(variance - seen))
            variance_so_far = with_overlap(apart, products, variance_so_far)
        total, weight = np.bincount(period, score), np.bincount(period, table["weight"][ends])
        periods = self.periods.extended(
            period=table["period"][leaders],
            rows_so_far=np.searchsorted(table["period"], table["period"][leaders], side="right"),
            count=np.bincount(period),
            fewest_draws=by_side.min(axis=1),
            total=total,
            weight=weight,
            variance=variance,
            total_so_far=so_far("total_so_far", total),
            weight_so_far=so_far("weight_so_far", weight),
            apart_so_far=apart,
            products_so_far=products,
            variance_so_far=variance_so_far,
            widening=np.divide(least, apart, out=np.ones(len(apart)), where=apart > 0).clip(1),
            tail=tail,
        )
        summed = replace(
            self._balanced(table, rows, period, first_draws),
            periods=periods,
            phase_variance=after,
            moments=moments,
            sides=sides,
            has_small_chance=self.has_small_chance or bool(turns),
        )
        return summed, floored

    def _products(self, history: PanelHistory, rows: Array, score: Array) -> Array:
        """The overlap products of new windows, some of whose partners came in earlier batches."""
        table, n_new = history.rows, len(rows)
        if len(self.windows):
            since = np.searchsorted(self.windows["position"], table["position"][rows[0, 0]])
            rows = np.r_[self.windows["rows"][since:], rows]
            score = np.r_[self.windows["score"][since:], score]
        shared = history.n_draws < len(table)
        return overlap_products(score, table["draw"][rows], shared=shared)[-n_new:]

    def unseen_overlap(self, floor: Array) -> Array:
        """The most that the products of undrawn paths could add, given the floor that they get."""
        return (self.estimand.n_weighted - 1) / 2 * floor

    def _balanced(
        self, table: GrowingColumns, rows: Array, period: Array, draw: Array | None
    ) -> "Scores":
        is_new = slice(None) if draw is None else ~pd.Index(draw).duplicated()
        first, last = rows[is_new, 0], rows[is_new, -1]
        looks = last_of_each(period[is_new])
        balance = self.balance.extended(table["arm"][first], table["chances"][first], looks)
        tipped_at = self.tipped_at
        if balance.alarm is not None and tipped_at is None:
            tipped_at = int(table["position"][last[balance.alarm[0] - self.balance.n - 1]])
        return replace(self, balance=balance, tipped_at=tipped_at)

    def tally(self, history: PanelHistory, positions: Array | int) -> tuple[Array, Array]:
        """The windows that were due by each position: those that are complete, and the others."""
        began = np.searchsorted(history.rows["position"], positions - self.estimand.lag, "right")
        ended = self.windows["position"] if len(self.windows) else np.zeros(0)
        complete = np.searchsorted(ended, positions, "right") + self.n_without_baseline
        return complete, (began - complete).clip(0)

    def n_broken(self, history: PanelHistory) -> int:
        """Count the windows that began in time to end by now, but miss a period."""
        return int(self.tally(history, history.rows["position"][-1])[1])


def _refuse_blocked(history: PanelHistory, estimand: Estimand, rows: Array) -> None:
    arm: list[Array] = []
    for step in range(1, estimand.n_weighted):
        arm.append(history.rows["arm"][rows[:, step - 1]])
        blocked = estimand.is_blocked(arm, history.rows["chances"][rows[:, step]])
        if blocked.any():
            raise refusal(
                "path_blocked",
                "This effect needs an arm whose propensity is 0 after a window's first period, for "
                f"{history.name_cells(rows[blocked, step])}. Leaving those windows out would "
                "select on the treatment.",
                "Compare single arms with later='design', which lets the later periods follow the "
                "experiment.",
            )
