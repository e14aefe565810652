"""Comparisons from a warehouse's table of counts, means and variances."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from sklearn_avi.core.balance import first_contradiction
from sklearn_avi.core.boundaries import SequentialTest
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import AviWarning, Caution
from sklearn_avi.core.wording import counted, label_in_words
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.checks import split_caution
from sklearn_avi.scorecard.engine.contrasts import Contrasts
from sklearn_avi.scorecard.engine.figures import is_bernoulli
from sklearn_avi.scorecard.engine.findings import Findings
from sklearn_avi.scorecard.engine.pace import Pace
from sklearn_avi.scorecard.engine.record import Record, table_size
from sklearn_avi.scorecard.engine.snapshots import Snapshots, SummaryTable
from sklearn_avi.scorecard.engine.sums import Moments

# A summary does not show the tails, so they are taken to be log-normal, within these limits.
_KURTOSIS = (100, 1000)
# A metric that keeps accruing gains information faster than the periods pass.
_ACCRUAL_ALLOWANCE = 1.06
_PERIODS_OF_GROWTH = 5
_NEGLIGIBLE_ROUNDING = 0.01
# A state falls in up to half of its periods, and real totals seldom in over a sixth.
_SHARE_OF_FALLS = 0.2


def from_summaries(design: Design, data: Any, *, cumulative: bool) -> Findings:
    """Look at each period of the table, or if its figures are not final at the newest alone."""
    table = SummaryTable.read(design, data)
    test, notes = _boundary(design, cumulative)
    looks, found, metrics = np.arange(1, len(table.periods) + 1), [], []
    counts_periods = bool(design.horizon) and design.final
    cautions: list[Caution] = []
    caveats: list[str] = []
    for name in design.metrics:
        snapshots, said, warned = table.snapshots(name, cumulative=cumulative)
        n, moments = np.nan_to_num(snapshots.n)[:, 0].sum(axis=1), _moments(snapshots)
        now = looks if counts_periods else np.maximum.accumulate(n)
        _, contrasts = Pace().compared(test, moments, now, is_log=False, saturates=cumulative)
        if cumulative and counts_periods:
            contrasts = contrasts.widened(_ACCRUAL_ALLOWANCE)
        contrasts, blurred = _allowing_for_rounding(name, contrasts, snapshots)
        is_state = _is_state(snapshots) & cumulative
        if is_state.any():
            contrasts = _as_separate_looks(test, contrasts, is_state)
            warned.append(_state_caution(name, table.periods[is_state.argmax()]))
        source = _last_usable(snapshots)
        found.append(Contrasts(*(np.take_along_axis(x, source, axis=0) for x in contrasts)))
        if (used := source[-1, 0].min(initial=len(looks))) < len(looks) - 1:
            when = label_in_words(table.periods[used])
            caveats.append(f"The table's figures for {name} are incomplete after period {when}.")
        metrics.append(snapshots)
        notes += said
        cautions += [] if cumulative else _never_falls(name, n)
        cautions += [*warned, *blurred, *_falls(name, snapshots.n[:, 0], table)]
    counts = [np.nan_to_num(snapshots.n) for snapshots in metrics]
    # A metric may be defined for some units only, so the split is that of the widest.
    cautions += _split(table, metrics[np.argmax([n[:, 0].sum(axis=1).max() for n in counts])])
    seen = np.maximum.accumulate(np.max(counts, axis=0))
    table.labels.check_arms(design, seen[-1, 0], finished=True)
    taken = slice(0 if design.final else -1, None)
    found = [contrasts.at(taken) for contrasts in found]
    record = Record(design, test).extended(looks[taken], found, table_size(design, seen[taken]))
    last = record.latest.at(slice(None), 0)
    units = np.nan_to_num(np.c_[last.control_n.max(axis=1), last.n]).max(axis=0).astype(int)
    texts = tuple(cautions), tuple(notes), tuple(caveats)
    return Findings(table.labels, record, units, int(units.sum()), *texts, table.periods)


def _boundary(design: Design, cumulative: bool) -> tuple[SequentialTest, list[str]]:
    if design.horizon is not None and design.final:
        return SequentialTest("planned", design.alpha, design.horizon), []
    if design.test.kind == "mixture" or not cumulative:
        return design.test, []
    fact = (
        "A cumulative metric can go on changing after the last unit has joined, so the planned "
        "number of units only tunes the mixture boundary. A planned number of periods is sharper."
    )
    return replace(design.test, kind="mixture"), [Message("needs_horizon", fact, "Give horizon.")]


def _is_binary(snapshots: Snapshots) -> Array:
    """Periods by segments, with one column for all arms."""
    n, _, mean, scatter, _ = snapshots.plain
    binary = is_bernoulli(n, mean[0], scatter[0, 0]) & (len(mean) == 1)
    return np.asarray((binary | ~(n > 0)).all(axis=2, keepdims=True))


def _moments(snapshots: Snapshots) -> Moments:
    n, _, mean, scatter, _ = snapshots.plain
    p, binary = mean[0], _is_binary(snapshots)
    second = np.where(binary, scatter[0, 0], n)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        w = 1 + np.nansum(scatter[0, 0], axis=2) / np.nansum(n * p * p, axis=2)
        kurtosis = np.clip(w**4 + 2 * w**3 + 3 * w**2 - 3, *_KURTOSIS)[..., None]
        # With this skewness the spread grows in step with the mean, as it does under a lift.
        skewness = np.fmin(2 * np.sqrt(w - 1)[..., None], np.sqrt(kurtosis))
    skewness *= np.sign(np.nansum(n * p, axis=2, keepdims=True))
    events = np.round(n * p)
    return Moments(
        is_ratio=len(mean) > 1,
        n=n,
        second=second,
        third=np.where(binary, second * (1 - 2 * p), skewness * n),
        fourth=np.where(binary, second * (1 - 3 * p + 3 * p * p), kurtosis * n),
        defined=n,
        nonzero=np.where(binary, events, n),
        modal=np.where(binary, events, 0),
        **snapshots.weighted._asdict(),
    )


def _allowing_for_rounding(
    name: str, contrasts: Contrasts, snapshots: Snapshots
) -> tuple[Contrasts, list[Caution]]:
    """Count half of the means' last decimal place as a further standard error of each."""
    mean, place = snapshots.weighted.mean, snapshots.rounding
    error = np.full(mean.shape[1:], place[0] / 2)
    if len(mean) > 1:
        with np.errstate(divide="ignore", invalid="ignore"):
            error = (error + np.abs(mean[0] / mean[1]) * place[1] / 2) / np.abs(mean[1])
    control, arm = error[..., :1] ** 2, error[..., 1:] ** 2
    is_felt = control + arm > _NEGLIGIBLE_ROUNDING * contrasts.variance
    blurred = contrasts.with_errors(np.where(is_felt, control, 0), np.where(is_felt, arm, 0))
    if not (control + arm > contrasts.variance).any():
        return blurred, []
    fact = (
        f"The means of {name!r} look rounded to {place.max():g}, which hides more than chance "
        "does, so its intervals were widened. Have the query average floating-point numbers, and "
        "keep all their digits."
    )
    return blurred, [Caution(Message("rounded_means", fact, metric=name), AviWarning)]


def _is_state(snapshots: Snapshots) -> Array:
    """Whether the metric has shown, by each period, that it is no total that accumulates.

    Refunds and corrections lower a real total now and then, but a count of ones only by a few.
    """
    n, mean = snapshots.n[:, 0], snapshots.plain.mean[0, :, 0]
    squares = snapshots.plain.scatter[0, 0, :, 0] + n * mean**2
    # A total of both signs may fall, but then its squares go on growing.
    slack = n[1:] * (snapshots.rounding[0] + 1e-6 * np.abs(mean[1:]))
    total = np.abs(n * mean)
    drop = -np.diff(total, axis=0)
    falls = (drop > slack) & (np.diff(squares, axis=0) < 0) & (np.diff(n, axis=0) >= 0)
    steps = n.shape[1] * np.arange(1, len(n))
    is_often = falls.sum(axis=1).cumsum() >= np.maximum(3, _SHARE_OF_FALLS * steps)
    is_steep = (falls & (drop > 1 + np.sqrt(total[1:]) / 4)).any(axis=1)
    is_shown = is_often | (is_steep & _is_binary(snapshots)[1:, 0, 0])
    return np.r_[False, np.logical_or.accumulate(is_shown)]


def _as_separate_looks(test: SequentialTest, contrasts: Contrasts, is_state: Array) -> Contrasts:
    """A state's looks may be unrelated, so each is held to its own share of the level."""
    look = np.arange(1, len(is_state) + 1)[:, None, None]
    share = 1 / (look * (look + 1))
    if test.kind == "planned":
        share = np.where(look <= test.planned_n, 1 / test.planned_n, share)
    factor = (ndtri(test.alpha * share / 2) / test.critical_value(contrasts.clock)) ** 2
    return contrasts.widened(np.where(is_state[:, None, None], np.maximum(factor, 1), 1))


def _state_caution(name: str, period: Any) -> Caution:
    fact = (
        f"Metric {name!r} falls while its units stay, as seen by period {label_in_words(period)}, "
        "so it is a state or a rolling window and no total so far. Each look describes its own "
        "period, and from there on the intervals were widened to allow for that."
    )
    return Caution(Message("not_a_total", fact, metric=name), AviWarning)


def _last_usable(snapshots: Snapshots) -> Array:
    """Where a period cannot be used, a row stays as it was at the last one that could."""
    known = np.isfinite(snapshots.plain.scatter.sum(axis=(0, 1)))
    usable = known[..., :1] & known[..., 1:]
    looks = np.arange(len(usable))[:, None, None]
    last = np.maximum.accumulate(np.where(usable, looks, -1))
    return np.where(last < 0, looks, last)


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


def _split(table: SummaryTable, snapshots: Snapshots) -> Iterator[Caution]:
    """The sample-ratio check at each period."""
    design, counts = table.design, np.nan_to_num(snapshots.n[:, 0])
    usable = _is_whole(counts) & (counts.sum(axis=1) > 0)
    counts, by_split = counts[usable], snapshots.by_split[usable]
    total, arms = counts.sum(axis=1, keepdims=True), table.labels.arms
    if design.propensity:
        shares = table.shares[: by_split.shape[1]]
        expected = by_split @ shares
        at = first_contradiction(counts - expected, by_split @ (shares * (1 - shares)))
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
        stated = expected[at] / total[at] if design.propensity else None
        yield split_caution(arms, int(total[at, 0]), counts[at] / total[at], stated)
