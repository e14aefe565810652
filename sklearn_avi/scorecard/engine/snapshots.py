"""Read a table of summaries into running moments for each period, segment and arm."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import encode_labels, first_few, name_rows
from sklearn_avi.core.messages import Message, refusal
from sklearn_avi.core.periods import parse_periods
from sklearn_avi.core.strays import check_no_stray
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import Caution
from sklearn_avi.core.wording import counted, label_in_words
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.batch import as_frame, check_columns, read_labels, read_shares
from sklearn_avi.scorecard.engine.figures import Figures, check_no_subtotals, without_filled_zeros
from sklearn_avi.scorecard.engine.labels import Labels, place_of
from sklearn_avi.scorecard.engine.sums import ROUNDING, centre_of

REQUIRED = ("period", "metric", "count", "mean")
FOR_RATIOS = ("per_mean", "per_variance", "covariance")
# The units that a warehouse may drop between two snapshots, such as deleted accounts.
_SHARE_DELETED = 0.01


class Pooled(NamedTuple):
    """As in ``Moments``, of all units so far. NaN marks what the table does not say."""

    weight: Array
    squared_weight: Array
    mean: Array
    scatter: Array
    blur: Array


class Snapshots(NamedTuple):
    """One metric at each period, in each segment and arm."""

    plain: Pooled
    weighted: Pooled  # by the inverse of each arm's share, where shares vary
    rounding: Array  # the last decimal place of the means, for each of a ratio's parts, or 0
    by_split: Array  # periods by the table's distinct splits: the units so far

    @property
    def n(self) -> Array:
        return self.plain.weight


@dataclass(frozen=True)
class SummaryTable:
    """Each row's period, arm, segments and split, by their numbers."""

    design: Design
    frame: pd.DataFrame
    labels: Labels
    periods: pd.Index
    period: Array
    groups: Array  # the arm, the segments and the split
    shares: Array  # splits by arms

    @classmethod
    def read(cls, design: Design, data: Any) -> "SummaryTable":
        _check_possible(design)
        needed = [design.arm, *REQUIRED, *design.segments, *design.share_columns]
        frame = _in_any_case(as_frame(data), [*needed, "variance", *FOR_RATIOS])
        check_columns(frame.columns, needed)
        if any(metric.per is not None for metric in design.metrics.values()):
            check_columns(frame.columns, ["variance", *FOR_RATIOS])
        period, periods = _ordered_periods(frame["period"])
        labels = Labels.declared(design)
        labels, arm, cells = labels.including(design, *read_labels(design, frame))
        by_row = np.ones((len(frame), len(labels.arms)))
        if design.propensity:
            by_row = read_shares(design, frame)
        shares, split = np.unique(by_row, axis=0, return_inverse=True)
        return cls(design, frame, labels, periods, period, np.c_[arm, cells, split], shares)

    def snapshots(
        self, name: str, *, cumulative: bool
    ) -> tuple[Snapshots, list[str], list[Caution]]:
        """One metric's moments, with notes and cautions on what was done about gaps."""
        at = self._rows_of(name)
        rows, period = self.frame.iloc[at], self.period[at]
        keys, key = np.unique(self.groups[at], axis=0, return_inverse=True)
        if (twice := pd.Index(period * len(keys) + key).duplicated()).any():
            raise refusal(
                "summary_twice",
                f"Metric {name!r} has a second summary of the same period and arm in "
                f"{name_rows(rows, twice)}. If a column such as the country tells them apart, name "
                "it as a segment.",
            )
        rows, cautions = without_filled_zeros(name, rows, period, key, cumulative=cumulative)
        is_ratio = self.design.metrics[name].per is not None
        figures = Figures.read(name, rows, self.frame, is_ratio=is_ratio)
        n, mean, scatter, notes = figures.n, figures.mean, figures.scatter, figures.notes
        check_no_subtotals(self.labels, period, keys[key, :-1], n, mean[0])
        is_known = np.isfinite(mean).all(axis=0) & np.isfinite(scatter).all(axis=(0, 1))

        def spread_out(values: Array) -> Array:
            grid = np.zeros((*values.shape[:-1], len(self.periods), len(keys)))
            grid[..., period, key] = np.where(n > 0, values, 0.0)
            return grid

        centre = np.array([[centre_of(x[np.isfinite(x) & (n > 0)])] for x in mean])
        gap = mean - centre
        sums = [spread_out(x) for x in (n, n * gap, scatter + n * gap * gap[:, None])]
        unknown = np.unique(period[(n > 0) & ~is_known])
        in_arm, in_split = (keys[:, [j]] == np.arange(keys[:, j].max() + 1) for j in (0, -1))
        if cumulative:
            _check_splits_stay(sums[0] @ in_split)
            absent = _absent(sums[0], in_arm)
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
        plain = weighted = self._pooled(sums, keys, centre, 1.0)
        if self.design.share_columns:
            weighted = self._pooled(sums, keys, centre, 1 / self.shares[keys[:, -1], keys[:, 0]])
        snapshots = Snapshots(plain, weighted, figures.rounding, np.nan_to_num(sums[0]) @ in_split)
        return snapshots, notes, cautions + figures.cautions

    def _pooled(self, sums: list[Array], keys: Array, centre: Array, w: Array | float) -> Pooled:
        """From each group's count, and its sums and sums of products about ``centre``."""
        weight, total = (self._by_segment(w * x, keys) for x in sums[:2])
        squared_weight, first, second = (self._by_segment(w * w * x, keys) for x in sums)
        gap = total / np.maximum(weight, 1)
        scatter = second - first * gap[:, None] - gap * (first - gap * squared_weight)[:, None]
        scatter[np.abs(scatter) <= ROUNDING * np.abs(second)] = 0.0
        level, blur = gap + centre[..., None, None], ROUNDING * gap[0] ** 2
        return Pooled(weight, squared_weight, level, scatter, blur)

    def _in_words(self, periods: Array) -> str:
        labels = [*map(label_in_words, self.periods[periods[:3]]), *["..."] * (len(periods) > 3)]
        return f"{counted(len(periods), 'period')} ({', '.join(labels)})"

    def _by_segment(self, values: Array, keys: Array) -> Array:
        """Add the table's finest groups up into segments by arms."""
        total = np.zeros((*values.shape[:-1], len(self.labels.segments), len(self.labels.arms)))
        for at, (arm, *segments, _) in enumerate(keys):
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


def _in_any_case(frame: pd.DataFrame, names: list[Hashable]) -> pd.DataFrame:
    """Some engines return every name in upper case."""
    lacking = {str(name).lower(): name for name in names if name not in frame}
    return frame.rename(columns=lambda x: x if x in names else lacking.get(str(x).lower(), x))


def _absent(n: Array, in_arm: Array) -> Array:
    """The groups that a snapshot lacks, from the counts of periods by groups.

    A group is not lacking if its units have moved to others, as when a missing country is filled
    in. The arms then keep their units, and their split.
    """
    absent, by_arm = np.zeros(n.shape, bool), n @ in_arm
    expected, before = n[0] > 0, by_arm[0]
    for at in range(1, len(n)):
        lost = expected & (n[at] == 0)
        if lost.any() and not _keeps_units(before, by_arm[at]):
            absent[at], expected = lost, expected | (n[at] > 0)
        else:
            expected, before = n[at] > 0, by_arm[at]
    return absent


def _keeps_units(before: Array, after: Array) -> bool:
    share, new = before / max(before.sum(), 1), after - before
    size = abs(new.sum())
    variance = size * share * (1 - share) * (1 + size / max(before.sum(), 1))
    keeps_split = np.abs(new - share * new.sum()) <= 1 + 3 * np.sqrt(variance)
    return bool((keeps_split & (new >= -_SHARE_DELETED * before)).all())


def _check_splits_stay(by_split: Array) -> None:
    """Units keep the shares that they were assigned under, so a snapshot keeps every split."""
    is_there = by_split[by_split.any(axis=1)] > 0
    if (is_there < np.maximum.accumulate(is_there)).any():
        raise refusal(
            "shares_of_snapshot",
            "The shares change from one snapshot to the next, so a row mixes units that were "
            "assigned under different shares. Give each unit the shares that held when it was "
            "assigned, and group the query by those columns too.",
        )


def _ordered_periods(column: pd.Series) -> tuple[Array, pd.Index]:
    """Text that is no time or number must be of one shape: "day 10" sorts before "day 2"."""
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
    if column.dtype == "category" and not is_ordered:
        # Polars and Arrow list their categories in order of appearance.
        column = column.astype(object).infer_objects()
    codes, periods = encode_labels("period", column)
    try:
        order, parsed = pd.factorize(parse_periods(periods, utc=True), sort=True)
    except ValueError:
        parsed = None
    else:
        check_no_stray(parsed, np.bincount(order[codes]))
    if len(periods) > 1 and isinstance(periods[0], str) and not is_ordered:
        # As numbers, "2021.9" would come after "2021.10".
        if parsed is not None and parsed.dtype.kind != "f":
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
    }
    for what in (what for what, given in needs.items() if given):
        raise refusal("needs_rows", f"Summaries do not hold the rows that are needed for {what}.")
