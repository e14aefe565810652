"""Read a table of summaries into running moments for each period, segment and arm."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import encode_labels, first_few, name_rows
from sklearn_avi.core.messages import Message, refusal
from sklearn_avi.core.periods import encode_periods
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import AviWarning, Caution
from sklearn_avi.core.wording import counted, label_in_words
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.batch import as_frame, check_columns, read_labels
from sklearn_avi.scorecard.engine.figures import (
    check_no_subtotals,
    read_numbers,
    without_filled_zeros,
)
from sklearn_avi.scorecard.engine.labels import Labels, place_of
from sklearn_avi.scorecard.engine.sums import ROUNDING, centre_of

REQUIRED = ("period", "metric", "count", "mean")
FOR_RATIOS = ("per_mean", "per_variance", "covariance")
# Names that a column of variances, or of their roots, may have been given instead.
SPREAD = r"(?i)(?:^|_)(?:var|variance|std|stddev|stdev|sd|se|sem)(?:_|$)"


class Snapshots(NamedTuple):
    """As in ``Moments``, of all units so far. NaN marks what the table does not say."""

    n: Array
    mean: Array
    scatter: Array
    blur: Array


def is_bernoulli(n: Array, mean: Array, scatter: Array) -> Array:
    """Whether this is the spread of 0s and 1s, under either formula for a variance."""
    expected = n * mean * (1 - mean)
    return np.abs(scatter - expected) <= expected * (1e-4 + 1.01 / np.maximum(n - 1, 1))


@dataclass(frozen=True)
class SummaryTable:
    """Each row's period, arm and segments, by their numbers."""

    design: Design
    frame: pd.DataFrame
    labels: Labels
    periods: pd.Index
    period: Array
    arm: Array
    cells: Array

    @classmethod
    def read(cls, design: Design, data: Any) -> "SummaryTable":
        _check_possible(design)
        frame = as_frame(data, [design.arm, *REQUIRED, *design.segments])
        if any(metric.per is not None for metric in design.metrics.values()):
            check_columns(frame.columns, ["variance", *FOR_RATIOS])
        period, periods = _ordered_periods(frame["period"])
        labels = Labels.declared(design)
        labels, arm, cells = labels.including(design, *read_labels(design, frame))
        return cls(design, frame, labels, periods, period, arm, cells)

    def snapshots(
        self, name: str, *, cumulative: bool
    ) -> tuple[Snapshots, list[str], list[Caution]]:
        """One metric's moments, with notes and cautions on what was done about gaps."""
        at = self._rows_of(name)
        rows, period = self.frame.iloc[at], self.period[at]
        keys, key = np.unique(np.c_[self.arm[at], self.cells[at]], axis=0, return_inverse=True)
        if (twice := pd.Index(period * len(keys) + key).duplicated()).any():
            raise refusal(
                "summary_twice",
                f"Metric {name!r} has a second summary of the same period and arm in "
                f"{name_rows(rows, twice)}. If a column such as the country tells them apart, name "
                "it as a segment.",
            )
        rows, cautions = without_filled_zeros(name, rows, period, key, cumulative=cumulative)
        n, mean, scatter, notes, warned = self._moments_of(name, rows)
        cautions += warned
        check_no_subtotals(self.labels, period, keys[key], n, mean[0])
        is_known = np.isfinite(mean).all(axis=0) & np.isfinite(scatter).all(axis=(0, 1))

        def spread_out(values: Array) -> Array:
            grid = np.zeros((*values.shape[:-1], len(self.periods), len(keys)))
            grid[..., period, key] = np.where(n > 0, values, 0.0)
            return grid

        centre = np.array([[centre_of(x[np.isfinite(x) & (n > 0)])] for x in mean])
        gap = mean - centre
        sums = [spread_out(x) for x in (n, n * gap, scatter + n * gap * gap[:, None])]
        unknown = np.unique(period[(n > 0) & ~is_known])
        if cumulative:
            absent = (sums[0] == 0) & (np.maximum.accumulate(sums[0]) > 0)
            sums = [np.where(absent, np.nan, x) for x in sums]
            empty, fate = np.flatnonzero(absent.any(axis=1)), "No look was taken there"
        else:
            empty = np.flatnonzero(sums[0].sum(axis=1) == 0)
            is_left_out = np.isin(np.arange(len(self.periods)), unknown)[:, None]
            sums = [np.where(is_left_out, 0.0, x).cumsum(axis=-2) for x in sums]
            fate = "The units of such a period were left out of it, in all arms"
        if len(unknown):
            what = f"{name!r} lacks a mean or a variance in {self._in_words(unknown)}"
            notes.append(Message("missing_variance", f"Metric {what}. {fate}.", n=len(unknown)))
        if len(empty):
            done = "for some arm or segment. No look was taken there" if cumulative else "at all"
            fact = f"In {self._in_words(empty)}, metric {name!r} has no units {done}."
            notes.append(Message("empty_period", fact, n=len(empty)))
        count, first, second = (self._by_segment(x, keys) for x in sums)
        gap = first / np.maximum(count, 1)
        scatter = second - first * gap[:, None]
        scatter[np.abs(scatter) <= ROUNDING * np.abs(second)] = 0.0
        level, blur = gap + centre[..., None, None], ROUNDING * gap[0] ** 2
        return Snapshots(count, level, scatter, blur), notes, cautions

    def _in_words(self, periods: Array) -> str:
        labels = [*map(label_in_words, self.periods[periods[:3]]), *["..."] * (len(periods) > 3)]
        return f"{counted(len(periods), 'period')} ({', '.join(labels)})"

    def _by_segment(self, values: Array, keys: Array) -> Array:
        """Add the table's finest groups up into segments by arms."""
        total = np.zeros((*values.shape[:-1], len(self.labels.segments), len(self.labels.arms)))
        for at, (arm, *segments) in enumerate(keys):
            total[..., [0, *segments], arm] += values[..., at, None]
        return total

    def _rows_of(self, name: str) -> Array:
        codes, names = encode_labels("metric", self.frame["metric"], sort=False)
        metric = self.design.metrics[name]
        for label in (name, metric._name):
            if (at := place_of(label, names)) is not None:
                return np.flatnonzero(codes == at)
        raise refusal(
            "metric_not_found",
            f"The summaries have no metric {name!r}; they have {first_few(names, 20) or 'none'}.",
        )

    def _moments_of(
        self, name: str, rows: pd.DataFrame
    ) -> tuple[Array, Array, Array, list[str], list[Caution]]:
        n = np.nan_to_num(read_numbers(rows, "count", at_least=0))
        mean, variance = read_numbers(rows, "mean"), read_numbers(rows, "variance", at_least=0)
        notes: list[str] = []
        cautions: list[Caution] = []
        if self.design.metrics[name].per is not None:
            per, covariance = read_numbers(rows, "per_mean"), read_numbers(rows, "covariance")
            per_variance = read_numbers(rows, "per_variance", at_least=0)
            # The slack allows for rounded figures, and for a mix of the two formulas.
            limit = np.sqrt(variance * per_variance) * (1.01 + 1 / np.maximum(n - 1, 1))
            if (bad := (n > 1) & (np.abs(covariance) > limit + 1e-9 * np.abs(mean * per))).any():
                raise refusal(
                    "impossible_covariance",
                    f"Metric {name!r} has a covariance larger than its two variances allow, in "
                    f"{name_rows(rows, bad)}. All three must be of the same units' totals.",
                )
            covariances = np.array([[variance, covariance], [covariance, per_variance]])
            return n, np.array([mean, per]), np.where(n > 1, covariances * (n - 1), 0.0), [], []
        scatter = np.where(n > 1, variance * (n - 1), 0.0)
        given, lacking = (n > 1) & np.isfinite(variance), (n > 1) & np.isnan(variance)
        is_share = not ((mean < 0) | (mean > 1)).any()
        if lacking.any() and is_share and is_bernoulli(n, mean, scatter)[given].all():
            scatter = np.where(lacking, n * mean * (1 - mean), scatter)
            fact = (
                f"Metric {name!r} has no variance in {counted(int(lacking.sum()), 'row')}, and was "
                "taken to be 0 or 1 for each unit. If a unit can have more, the result is wrong."
            )
            message = Message("taken_as_binary", fact, metric=name)
            if given.any() or self._leaves_variances_out():
                notes.append(message)
            else:
                cautions.append(Caution(message, AviWarning))
        elif lacking.any() and not given.any():
            fact = f"Metric {name!r} has no variance, and is not 0 or 1, so it cannot be tested."
            cautions.append(Caution(Message("no_variance", fact, metric=name), AviWarning))
        return n, mean[None], scatter[None, None], notes, cautions

    def _leaves_variances_out(self) -> bool:
        """Whether variances look left out on purpose: all of them, or none that are needed."""
        if "variance" not in self.frame:
            return not self.frame.columns.astype(str).str.contains(SPREAD).any()
        n, mean, variance = (read_numbers(self.frame, x) for x in ("count", "mean", "variance"))
        return bool((np.isfinite(variance) & ~is_bernoulli(n, mean, variance * (n - 1))).any())


def _ordered_periods(column: pd.Series) -> tuple[Array, pd.Index]:
    """Text that is no time or number must be of one shape: "day 10" sorts before "day 2"."""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    if column.dtype == "category" and not is_ordered:
        # Polars and Arrow list their categories in order of appearance.
        column = column.astype(object).infer_objects()
    codes, periods = encode_labels("period", column)
    if len(periods) > 1 and isinstance(periods[0], str) and not is_ordered:
        with suppress(ValueError):
            order, parsed = encode_periods(periods)
            # As numbers, "2021.9" would come after "2021.10".
            if parsed.dtype.kind != "f":
                return order[codes], periods[np.unique(order, return_index=True)[1]]
        shapes = periods.astype(str).str.replace(r"\d", "0", regex=True)
        if shapes.nunique() > 1 or not shapes.str.fullmatch(r"\D*0+|0000\D.*").all():
            raise refusal(
                "period_order",
                f"The periods {first_few(periods)} are text whose order in time is not clear. "
                "Give them as numbers or dates.",
            )
    return codes, periods


def _check_possible(design: Design) -> None:
    capped = [name for name, metric in design.metrics.items() if metric.cap is not None]
    needs = {
        "covariates. Leave them out, or subtract their prediction in the query": design.covariates,
        f"the cap of {first_few(capped)}. Apply it in the query, and leave it out here": capped,
        "shares that vary. Give each arm's share as a number": design.share_columns,
    }
    for what in (what for what, given in needs.items() if given):
        raise refusal("needs_rows", f"Summaries do not hold the rows that are needed for {what}.")
