"""What the rows show to be wrong with a test. No check depends on the batches."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.balance import Balance, first_contradiction
from sklearn_avi.core.columns import first_few
from sklearn_avi.core.covariates import covariate_cautions
from sklearn_avi.core.encoding import as_matrix, find_categories
from sklearn_avi.core.messages import Message
from sklearn_avi.core.repeats import Repeats
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import (
    AviWarning,
    Caution,
    FitWarning,
    OrderWarning,
    SampleRatioWarning,
)
from sklearn_avi.core.wording import in_words, label_in_words, percent
from sklearn_avi.dml.engine.arrivals import Succession
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.batch import Batch
from sklearn_avi.scorecard.engine.labels import Labels
from sklearn_avi.scorecard.engine.units import Units

# By chance, one comparison in 26 million lies this many standard errors out.
_IMBALANCE = 5.5
_UNITS_CHECKED, _LEVELS_CHECKED = 60_000, 20
# A sorted file shows it long before.
_ROWS_FOR_ORDER = 200_000


@dataclass(frozen=True)
class Cuts:
    """The totals that a cap cuts, and those other than 0 that it leaves alone."""

    n_cut: int = 0
    n_kept: int = 0
    is_most: bool = False
    was_most: bool = False  # at any row so far

    def extended(self, cap: float, now: Array, earlier: Array, is_first: Array) -> "Cuts":
        """Count each row's unit as it is after the row, in place of what it was before."""

        def counts(totals: Array) -> Array:
            return np.array([totals > cap, (totals <= cap) & (totals != 0)], int)

        steps = counts(now) - counts(earlier) * ~is_first
        cut, kept = steps.cumsum(axis=1) + np.array([[self.n_cut], [self.n_kept]])
        is_most = cut - kept > _IMBALANCE * np.sqrt(cut + kept)
        was_most = self.was_most or bool(is_most.any())
        return Cuts(int(cut[-1]), int(kept[-1]), bool(is_most[-1]), was_most)


@dataclass(frozen=True)
class Checks:
    """Running checks, and the cautions that refits have raised."""

    balance: Balance = field(default_factory=Balance)
    repeats: Repeats = field(default_factory=Repeats)
    order: Mapping[Hashable, Succession] = field(default_factory=dict)
    found: Mapping[str, Caution] = field(default_factory=dict)
    moved: frozenset[int] = frozenset()  # the units whose later rows name another segment
    cuts: Mapping[str, Cuts] = field(default_factory=dict)

    def after_rows(
        self, design: Design, batch: Batch, part: slice, rows: Units, is_first: Array
    ) -> "Checks":
        """Check the split at each new unit, and look for rows that are sorted or sent twice."""
        first = slice(None) if design.unit is None else is_first
        arm = rows.arm[first]
        if batch.shares is None:
            balance = _with_constant_shares(self.balance, arm)
        else:
            balance = self.balance.extended(arm, batch.shares[part][first])
        # Equal rows have equal sums, and with these weights unequal rows seldom do.
        blend = sum(np.sqrt(2.0 + j * np.pi) * values for j, values in enumerate(rows.totals))
        index = pd.RangeIndex(len(batch)) if batch.index is None else batch.index
        repeats = self.repeats.extended(index[part], np.asarray(blend), rows.arm)
        columns = {} if design.share_columns or not len(arm) else {design.arm: arm}
        if design.unit is None:
            columns |= dict(zip(design.summed, rows.totals, strict=True))
        order = dict(self.order)
        for name, values in columns.items():
            moves = order.get(name, Succession(0.5 if name == design.arm else 0.1))
            order[name] = moves.extended(values[: _ROWS_FOR_ORDER - moves.n].astype(float))
        return replace(self, balance=balance, repeats=repeats, order=order)

    def after_units(self, rows: Units, units: Units, unit: Array | None) -> "Checks":
        """Note the units that these rows would put in another segment."""
        if unit is None or not (differs := (rows.cells != units.cells).any(axis=1)).any():
            return self
        return replace(self, moved=self.moved.union(unit[differs].tolist()))

    def after_totals(
        self, design: Design, now: list[Array], earlier: list[Array], is_first: Array
    ) -> "Checks":
        """Count what each cap cuts. A cap of 1 is meant to cut all: it asks who ever did."""
        cuts = {}
        for name, metric in design.metrics.items():
            if metric.cap is not None and metric.cap != 1:
                at, before = design.summed.index(metric.column), self.cuts.get(name, Cuts())
                cuts[name] = before.extended(metric.cap, now[at], earlier[at], is_first)
        return replace(self, cuts=cuts)

    def low_caps(self, design: Design) -> Iterator[Caution]:
        """The caps that leave little of their metrics."""
        for name, cuts in self.cuts.items():
            if cuts.was_most if design.final else cuts.is_most:
                fact = (
                    f"The cap of {in_words(design.metrics[name].cap)} on {name} cuts "
                    f"{cuts.n_cut:,} totals down to it and leaves {cuts.n_kept:,} other than 0 "
                    "alone, so the result says little about the amounts."
                )
                advice = "A cap is an upper limit in the metric's own unit, and no percentile."
                yield Caution(Message("low_cap", fact, advice, metric=name), AviWarning)

    def after_refit(self, design: Design, units: Units) -> "Checks":
        """Check the covariates, the learner and the segments on the units that train the models."""
        units, found = units[:: 1 + len(units) // _UNITS_CHECKED], []
        if units.X is not None:
            # Where chances vary, a covariate may tell of the arm as much as they do.
            arms = {} if design.share_columns else {"arm": units.arm}
            for totals in units.totals:
                learners = {"outcome_model": design.outcome_model}
                found += covariate_cautions(units.X, totals, learners=learners, arms=arms)
                arms = {}
        told = any(caution.message.code == "arm_in_covariates" for caution in found)
        if not told and (columns := _imbalanced(design, units)):
            fact = (
                f"Column {first_few(columns)} differs between the arms by more than chance allows. "
                "A covariate or a segment that treatment can change biases the result. Use only "
                "what was known before assignment, and check the assignment itself."
            )
            found.append(Caution(Message("imbalance", fact, columns=columns), FitWarning))
        return replace(self, found={c.message.code: c for c in found} | dict(self.found))

    def cautions(self, design: Design, labels: Labels) -> Iterator[Caution]:
        """All that has been found."""
        columns = [name for name, moves in self.order.items() if moves.sorted_at]
        alarm = self.balance.alarm
        if columns and not design.final:
            # One look needs no order, but the split can then be checked only as a whole.
            alarm = _overall_alarm(self.balance) if design.propensity else None
        elif columns:
            fact = (
                f"The rows look sorted by {first_few(columns)}. The sequence assumes that they "
                "come in order of arrival, so its earlier rows and any verdict may be wrong."
            )
            advice = "Restore that order, or shuffle finished data."
            if design.unit is None:
                advice += " If a user has several rows, name the users' column as unit."
            yield Caution(Message("sorted_rows", fact, advice, columns=columns), OrderWarning)
        if alarm is not None:
            n, seen, expected = alarm
            yield split_caution(labels.arms, n, seen, expected if design.propensity else None)
        yield from self.repeats.cautions()
        yield from self.found.values()


def split_caution(arms: Sequence[Any], n: int, seen: Array, stated: Array | None) -> Caution:
    """The sample-ratio warning, for shares that were ``stated`` or else taken to be constant."""
    if stated is None:
        fact = (
            f"Sample-ratio mismatch: the split between the arms has changed, as seen by unit "
            f"{n:,}. The arms then cover different times, which biases the result."
        )
        advice = "If the change was planned, give propensity a column of shares for each arm."
        return Caution(Message("split_changed", fact, advice, n=n), SampleRatioWarning)
    found, planned = (
        ", ".join(
            f"{label_in_words(arm)} {percent(round(x, 3))}"
            for arm, x in zip(arms, shares, strict=True)
        )
        for shares in (seen, stated)
    )
    fact = (
        f"Sample-ratio mismatch: the first {n:,} units split as {found}, where the plan says "
        f"{planned}. Check the assignment and the logging: with lost units the result is biased."
    )
    return Caution(Message("sample_ratio", fact, n=n), SampleRatioWarning)


def _overall_alarm(balance: Balance) -> tuple[int, Array, Array] | None:
    if first_contradiction((balance.seen - balance.expected)[None], balance.variance[None]) is None:
        return None
    return balance.n, balance.seen / balance.n, balance.expected / balance.n


def _with_constant_shares(balance: Balance, arm: Array) -> Balance:
    """An arm joins the check at its first unit."""
    n_arms = np.maximum(np.maximum.accumulate(arm) + 1, max(np.size(balance.seen), 2))
    starts = np.flatnonzero(np.diff(n_arms, prepend=0))
    for start, stop in pairwise([*starts, len(arm)]):
        k = int(n_arms[start])
        if balance.n and (more := k - len(balance.seen)):
            tallies = (balance.seen, balance.expected, balance.variance)
            seen, expected, variance = (np.pad(tally, (0, more)) for tally in tallies)
            balance = replace(balance, seen=seen, expected=expected, variance=variance)
        balance = balance.extended_if_constant(arm[start:stop], k)
    return balance


def _imbalanced(design: Design, units: Units) -> list[Hashable]:
    """The covariates and segments whose ranks or levels differ between some arm and the rest."""
    columns = {
        name: (codes, True) for name, codes in zip(design.segments, units.cells.T, strict=True)
    }
    for name in design.covariates:
        assert units.X is not None
        try:
            categories = find_categories(column := units.X[[name]])
            columns[name] = (as_matrix(column, categories)[:, 0], bool(categories))
        except (TypeError, ValueError):
            continue  # Cells such as lists are for the user's own pipeline to read.
    if not columns:
        return []
    weight = 1.0 if units.weight is None else units.weight
    weights = weight * (units.arm == np.unique(units.arm)[:, None])
    sides = np.array([weights, weight - weights])[:, (weights > 0).sum(axis=1) >= 5]
    sides = sides / np.maximum(sides.sum(axis=2, keepdims=True), 1e-300)
    return [name for name, column in columns.items() if _differs(_features(*column), sides)]


def _features(values: Array, is_category: bool) -> Array:
    series = pd.Series(values)
    if is_category:
        levels = series.value_counts().index[:_LEVELS_CHECKED].to_numpy()
        return np.column_stack([values[:, None] == levels, series.isna()]).astype(float)
    return np.column_stack([series.rank(pct=True).fillna(0.5), series.isna()])


def _differs(features: Array, sides: Array) -> bool:
    """``sides`` weighs the units for each arm's mean, and for the mean of the rest."""
    features = features - features[0]
    mean, squared = sides @ features, sides**2
    size = squared.sum(axis=2, keepdims=True)
    own = squared @ features**2 - 2 * mean * (squared @ features) + size * mean**2
    variance = np.maximum(own.sum(axis=0), size.sum(axis=0) * features.var(axis=0))
    has_rest = size[1] > 0
    return bool((has_rest & ((mean[0] - mean[1]) ** 2 > _IMBALANCE**2 * variance)).any())
