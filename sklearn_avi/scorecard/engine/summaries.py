"""Comparisons from a warehouse's table of counts, means and variances."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_avi.core.balance import first_contradiction
from sklearn_avi.core.boundaries import SequentialTest
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import AviWarning, Caution
from sklearn_avi.core.wording import counted, label_in_words
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.checks import split_caution
from sklearn_avi.scorecard.engine.contrasts import Contrasts
from sklearn_avi.scorecard.engine.findings import Findings
from sklearn_avi.scorecard.engine.pace import Pace
from sklearn_avi.scorecard.engine.record import Record, table_size
from sklearn_avi.scorecard.engine.snapshots import Snapshots, SummaryTable, is_bernoulli
from sklearn_avi.scorecard.engine.sums import Moments

# A summary does not show the tails, so they are taken to be log-normal, within these limits.
_KURTOSIS = (100, 1000)
# A metric that keeps accruing gains information faster than the periods pass.
_ACCRUAL_ALLOWANCE = 1.06
_PERIODS_OF_GROWTH = 5


def from_summaries(design: Design, data: Any, *, cumulative: bool) -> Findings:
    """Look at each period of the table."""
    table = SummaryTable.read(design, data)
    test, notes = _boundary(design, cumulative)
    looks, found, counts = np.arange(1, len(table.periods) + 1), [], []
    cautions: list[Caution] = []
    for name in design.metrics:
        snapshots, said, warned = table.snapshots(name, cumulative=cumulative)
        n = np.nan_to_num(snapshots.n)
        now = looks if design.horizon else np.maximum.accumulate(n[:, 0].sum(axis=1))
        _, contrasts = Pace().compared(
            test, _moments(snapshots), now, is_log=False, saturates=cumulative
        )
        if cumulative and design.horizon:
            contrasts = contrasts.widened(_ACCRUAL_ALLOWANCE)
        found.append(_carried_over(contrasts, snapshots))
        counts.append(n)
        notes += said
        cautions += [] if cumulative else _never_falls(name, n[:, 0].sum(axis=1))
        cautions += [*warned, *_falls(name, snapshots.n[:, 0], table)]
    # A metric may be defined for some units only, so the split is that of the widest.
    widest = max(counts, key=lambda n: n[:, 0].sum(axis=1).max())[:, 0]
    cautions += _split(design, table, widest[_is_whole(widest)])
    seen = np.maximum.accumulate(np.max(counts, axis=0))
    table.labels.check_arms(design, seen[-1, 0], finished=True)
    record = Record(design, test).extended(looks, found, table_size(design, seen))
    last = record.latest.at(slice(None), 0)
    units = np.nan_to_num(np.c_[last.control_n.max(axis=1), last.n]).max(axis=0).astype(int)
    return Findings(
        table.labels, record, units, int(units.sum()), tuple(cautions), tuple(notes), table.periods
    )


def _boundary(design: Design, cumulative: bool) -> tuple[SequentialTest, list[str]]:
    if design.horizon is not None:
        return SequentialTest("planned", design.alpha, design.horizon), []
    if design.planned_n is None or not cumulative:
        return design.test, []
    fact = (
        "A cumulative metric can go on changing after the last unit has joined, so the planned "
        "number of units only tunes the mixture boundary. A planned number of periods is sharper."
    )
    return replace(design.test, kind="mixture"), [Message("needs_horizon", fact, "Give horizon.")]


def _moments(snapshots: Snapshots) -> Moments:
    n, mean, scatter, blur = snapshots
    is_ratio, p = len(mean) > 1, mean[0]
    binary = is_bernoulli(n, p, scatter[0, 0]) & (not is_ratio)
    binary = np.asarray((binary | ~(n > 0)).all(axis=2, keepdims=True))
    second = np.where(binary, scatter[0, 0], n)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        w = 1 + np.nansum(scatter[0, 0], axis=2) / np.nansum(n * p * p, axis=2)
        kurtosis = np.clip(w**4 + 2 * w**3 + 3 * w**2 - 3, *_KURTOSIS)[..., None]
        # With this skewness the spread grows in step with the mean, as it does under a lift.
        skewness = np.fmin(2 * np.sqrt(w - 1)[..., None], np.sqrt(kurtosis))
    skewness *= np.sign(np.nansum(n * p, axis=2, keepdims=True))
    third = np.where(binary, second * (1 - 2 * p), skewness * n)
    fourth = np.where(binary, second * (1 - 3 * p + 3 * p * p), kurtosis * n)
    events = np.round(n * p)
    nonzero, modal = np.where(binary, events, n), np.where(binary, events, 0)
    return Moments(is_ratio, n, n, n, mean, scatter, second, third, fourth, n, nonzero, modal, blur)


def _carried_over(contrasts: Contrasts, snapshots: Snapshots) -> Contrasts:
    """Where a period cannot be used, a row stays as it was at the last one that could."""
    known = np.isfinite(snapshots.scatter.sum(axis=(0, 1)))
    usable = known[..., :1] & known[..., 1:]
    looks = np.arange(len(usable))[:, None, None]
    last = np.maximum.accumulate(np.where(usable, looks, -1))
    chosen = np.where(last < 0, looks, last)
    return Contrasts(*(np.take_along_axis(array, chosen, axis=0) for array in contrasts))


def _is_whole(counts: Array) -> Array:
    """The periods at which no arm that had units lacks them."""
    return ((counts > 0) == (np.maximum.accumulate(counts) > 0)).all(axis=1)


def _falls(name: str, counts: Array, table: SummaryTable) -> Iterator[Caution]:
    earlier = np.array([np.zeros(counts.shape[1]), *_filled(counts)[:-1]])
    if len(falls := np.flatnonzero((counts < earlier).any(axis=1))):
        fact = (
            f"A count of {name!r} falls in {counted(len(falls), 'period')}, first in "
            f"{label_in_words(table.periods[falls[0]])}. Each snapshot was used as it stands. If "
            "units were removed for what they did in the test, or if each row holds only its own "
            "period's units, the result is wrong."
        )
        advice = "For rows of the second kind, pass cumulative=False."
        yield Caution(Message("count_falls", fact, advice, metric=name), AviWarning)


def _never_falls(name: str, total: Array) -> Iterator[Caution]:
    new = np.diff(total, prepend=0)
    if len(new) >= _PERIODS_OF_GROWTH and (np.diff(new) >= 0).all() and new[-1] >= 2 * new[0] > 0:
        fact = (
            f"The count of {name!r} never falls from one period to the next, as in a cumulative "
            "table. If a unit is counted in several periods, the intervals are far too narrow."
        )
        advice = "For a cumulative table, leave cumulative=True."
        yield Caution(Message("looks_cumulative", fact, advice, metric=name), AviWarning)


def _filled(counts: Array) -> Array:
    last = np.maximum.accumulate(np.where(np.isnan(counts), 0, np.arange(len(counts))[:, None]))
    return np.take_along_axis(counts, last, axis=0)


def _split(design: Design, table: SummaryTable, counts: Array) -> Iterator[Caution]:
    """The sample-ratio check at each period, from the counts of periods by arms."""
    counts = counts[counts.sum(axis=1) > 0]
    total, arms = counts.sum(axis=1, keepdims=True), table.labels.arms
    if design.propensity:
        shares = np.array([design.propensity[arm] for arm in arms], float)
        shares /= shares.sum()
        at = first_contradiction(counts - total * shares, total * shares * (1 - shares))
    else:
        # Each period's new units are held to the split before them, which has its own error.
        shares, new = (counts + 0.5)[:-1] / (total[:-1] + len(arms) / 2), np.diff(total, axis=0)
        variance = np.abs(new) * shares * (1 - shares) * (1 + np.abs(new) / total[:-1])
        # Without this weight, a large period after a small one would drown all the others.
        weight = 1 / (1 + np.abs(new) / total[:-1])
        surplus = weight * (np.diff(counts, axis=0) - new * shares)
        at = first_contradiction(surplus.cumsum(axis=0), (weight**2 * variance).cumsum(axis=0))
        at = None if at is None else at + 1
    if at is not None:
        stated = shares if design.propensity else None
        yield split_caution(arms, int(total[at, 0]), counts[at] / total[at], stated)
