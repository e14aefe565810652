"""Each row's verdict, and the reason wherever it seems to disagree with the row's interval."""

import numpy as np

from sklearn_avi.core.types import Array
from sklearn_avi.scorecard.engine.contrasts import Contrasts
from sklearn_avi.scorecard.engine.record import Decisions, Record

BETTER, WORSE, NO_WORSE, UNDECIDED = "better", "worse", "no worse than the margin", "undecided"
TOO_LITTLE = "too little data"
CHANGED = "the effect has changed"
PAST_PLAN = "the interval is wider past the planned end"
FADED = "the evidence has weakened since"
UNCORRECTED = "would be decided without the correction"
NOT_CLEARED = "harm beyond the margin is not ruled out"
ONE_SIDED = "passed by its one-sided test"
WITHIN_MARGIN = "worse, but within the margin"


def judge(
    record: Record, places: list[tuple[int, int, int]], now: Contrasts, decisions: Decisions
) -> tuple[Array, Array, Array]:
    """The verdicts, their notes, and the later half's lift where the effect has changed."""
    test, alpha, listed = record.test, record.design.alpha, list(record.design.metrics.values())
    metrics = [listed[metric] for metric, _, _ in places]
    good = np.array([1 if metric.better == "higher" else -1 for metric in metrics])
    margin = np.array([np.nan if metric.margin is None else metric.margin for metric in metrics])
    gain, p = good * now.estimate, test.p_value(now.z(), now.clock)
    lift_lower, lift_upper = now.bounds(now.critical_value(test), lift=True)

    # Growing totals have no difference in common over the looks, but they may have a lift.
    has_lift = np.isfinite(lift_lower)
    has_steady_lift = has_lift & (decisions.lift_lower <= decisions.lift_upper)
    changed = (decisions.lower > decisions.upper) & ~has_steady_lift & np.isfinite(now.variance)
    later, later_control = np.full((2, len(places)), np.nan)
    for row in np.flatnonzero(changed):
        later[row], later_control[row] = record.later_half(*places[row])

    # A verdict stands once it is reached. After a change, it needs the recent data behind it.
    rejected = decisions.adjusted_p <= alpha
    stands = rejected & (np.sign(now.estimate) == decisions.direction)
    holds_now = (decisions.latest_p <= alpha) & (np.sign(later) == np.sign(now.estimate))
    decided = np.where(changed, holds_now, stands)
    passed = decisions.passed & (gain > -margin * np.abs(now.control_mean))
    passes_now = decisions.passes_now & (good * later > -margin * np.abs(later_control))
    cleared = np.where(changed, passes_now, passed)
    verdict = np.select(
        [decided & (gain > 0), cleared, decided], [BETTER, NO_WORSE, WORSE], UNDECIDED
    )

    p_at_end = test.p_value(now.z(), np.minimum(now.clock, test.planned_n))
    is_past = (test.kind == "planned") & (p > alpha) & (p_at_end <= alpha)
    notes = {
        TOO_LITTLE: np.isnan(now.variance),
        CHANGED: changed,
        PAST_PLAN: decided & is_past,
        FADED: rejected & ((p > alpha) | ~decided),
        WITHIN_MARGIN: decided & (verdict == NO_WORSE),
        ONE_SIDED: (verdict == NO_WORSE) & ~(np.where(good > 0, -lift_lower, lift_upper) < margin),
        NOT_CLEARED: np.isfinite(margin) & (verdict == UNDECIDED),
        UNCORRECTED: (p <= alpha) & ~rejected,
    }
    has_later_lift = has_lift & (later_control * now.control_mean > 0)
    later_lift = later / np.where(has_later_lift, np.abs(later_control), np.nan)
    return verdict, np.select(list(notes.values()), list(notes), ""), later_lift
