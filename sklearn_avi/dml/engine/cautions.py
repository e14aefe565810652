"""What a user must hear about a stream."""

from collections.abc import Iterator

import numpy as np

from sklearn_avi.core import (
    FitWarning,
    OrderWarning,
    OverlapWarning,
    PowerWarning,
    SampleRatioWarning,
)
from sklearn_avi.core.messages import Message
from sklearn_avi.core.variance import MIN_GROUPS, MIN_VARIED_OUTCOMES
from sklearn_avi.core.warnings import Caution
from sklearn_avi.core.wording import percent
from sklearn_avi.dml.engine.stream import CrossFitStream

_OUTGROWN_AFTER = 5
_FAR_FROM_PLAN = 10


def find_cautions(stream: CrossFitStream, *, finished: bool) -> Iterator[Caution]:
    """What has been found at any row so far, however the rows were cut into batches.

    ``finished`` adds what is routine while rows are still arriving.
    """
    yield from _of_arrivals(stream)
    clip, n_clipped = stream.settings.clip, stream.quality.n_clipped
    if stream.overlap_lacked or (finished and n_clipped):
        where = f"{n_clipped:,} of {stream.n_rows:,} rows" if n_clipped else "earlier looks"
        least, most = stream.moment._clip_range(clip)
        fact = (
            f"Estimated propensities were clipped to [{least:g}, {most:g}] in {where}. Such "
            "rows have few peers in the other arm, so the estimate leans on the outcome model "
            "there and may be biased."
        )
        yield Caution(Message("clipped", fact, clip=clip), OverlapWarning)
    yield from _of_models(stream)
    if finished:
        yield from _of_waiting(stream)


def find_notes(stream: CrossFitStream) -> tuple[Message, ...]:
    """The summary's notes."""
    return (*(note for note, _ in find_cautions(stream, finished=True)), *_of_plan(stream))


def _of_arrivals(stream: CrossFitStream) -> Iterator[Caution]:
    arrivals, unit = stream.arrivals, "groups" if stream.arrivals.n_groups else "rows"
    if columns := arrivals.sorted_by():
        fact = (
            f"The rows look sorted by {' and '.join(columns)}. The sequence assumes that they come "
            "in order of arrival, so its earlier rows and any rejection there may be wrong."
        )
        advice = "Restore that order, or shuffle finished data and read only the last row."
        yield Caution(Message("sorted_rows", fact, advice, columns=columns), OrderWarning)
    if alarms := [balance.alarm for balance in arrivals.stated.values() if balance.alarm]:
        n, seen, stated = min(alarms, key=lambda alarm: alarm[0])
        fact = (
            f"Sample-ratio mismatch: the propensity says {percent(stated[1])}, but "
            f"{percent(seen[1])} of the first {n:,} {unit} are in that arm. Check the assignment "
            "and the logging: with a wrong propensity or lost rows the estimate may be biased."
        )
        advice = "If several rows share one draw, pass groups=." * (unit == "rows")
        yield Caution(Message("sample_ratio", fact, advice, n=n), SampleRatioWarning)
    if stream.share_shifted and not set(columns) - {"outcome"}:
        fact = (
            f"The share of {unit} in each arm had shifted by row {arrivals.shifted_at:,}, and no "
            "covariate explains it. If the outcome changes over time too, the estimate is biased."
        )
        advice = "Give each row's known propensity, or add the period to X."
        advice += " If several rows share one draw, pass groups=." * (unit == "rows")
        shift = Message("shifting_share", fact, advice, n=arrivals.shifted_at)
        yield Caution(shift, SampleRatioWarning)
    yield from arrivals.repeats.cautions()


def _of_models(stream: CrossFitStream) -> Iterator[Caution]:
    yield from stream.faults
    if stream.perfect_model and not stream.faults:
        fact = (
            f"The model for {stream.perfect_model} made no error on held-out rows, so the interval "
            "may reflect only rounding. Is its target among the covariates?"
        )
        yield Caution(Message("perfect_fit", fact), FitWarning)
    limit = stream.settings.max_train_size
    if limit and stream.n_rows > _OUTGROWN_AFTER * limit and not stream.protected:
        fact = (
            f"The models learn from {limit:,} of {stream.n_rows:,} rows. Their bias has stopped "
            "shrinking while the interval has not, so its level is no longer assured."
        )
        robust = stream.moment.doubly_robust
        advice = f"Raise max_train_size{', or give the known propensity' * robust}."
        yield Caution(Message("models_outgrown", fact, advice, doubly_robust=robust), FitWarning)


def _of_waiting(stream: CrossFitStream) -> Iterator[Caution]:
    if stream.unvaried is not None and not stream.unvaried.vary_together:
        fact = (
            f"The bounds are infinite until the arms together have {MIN_VARIED_OUTCOMES} outcomes "
            "that differ from their own arm's most common one."
        )
        yield Caution(Message("unvaried_outcomes", fact), PowerWarning)
    if short := stream.short_arms():
        found = " and ".join(f"{arm} has {count:.2g}" for arm, count in short.items())
        if stream.arrivals.n_groups:
            fact = (
                f"There are too few groups: the bounds are infinite until each arm has {MIN_GROUPS}"
            )
            yield Caution(Message("too_few_groups", f"{fact}, and {found}."), PowerWarning)
        else:
            fact = (
                "A few rows hold nearly all the weight. The bounds are infinite until each arm is "
                f"worth {MIN_GROUPS} rows of equal weight, and {found}."
            )
            yield Caution(Message("uneven_weights", fact), PowerWarning)


def _of_plan(stream: CrossFitStream) -> Iterator[Message]:
    plan, n = stream.settings.test.sequence, stream.n_rows
    if plan is None or stream.sums is None:
        return
    overran = plan.kind == "planned" and n > plan.planned_n
    if overran or abs(np.log(n / plan.planned_n)) >= np.log(_FAR_FROM_PLAN):
        cost = float(plan.critical_value(n) / plan.critical_value(plan.planned_n)) - 1
        fact = (
            f"The sequence was planned for {plan.planned_n:,.0f} rows and has seen {n:,}. It is "
            f"valid, but {cost:.0%} wider here than one planned for this size."
        )
        advice = "Choose planned_n before the next experiment, not after seeing this one."
        yield Message("far_from_plan", fact, advice, planned_n=plan.planned_n, cost=cost)
