"""The result of :class:`DynamicEffect` in plain words."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sklearn_avi.core.messages import Message
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Interval
from sklearn_avi.core.variance import MIN_VARIED_OUTCOMES
from sklearn_avi.core.verdicts import sequence_verdict
from sklearn_avi.core.warnings import AviWarning, Caution, OverlapWarning, SampleRatioWarning
from sklearn_avi.core.wording import (
    counted,
    describe_estimate,
    hypothesis,
    label_in_words,
    percent,
)
from sklearn_avi.panel.history import PanelHistory
from sklearn_avi.panel.rare_paths import SMALL_CHANCE
from sklearn_avi.panel.scores import Scores
from sklearn_avi.panel.sequence import MIN_DRAWS, Boundary
from sklearn_avi.panel.views import headline

_SETTLED_PERIODS = 10
_MUCH_WIDER = 1.5

TOO_THIN = Message(
    "too_few_draws",
    f"The sequence is unbounded, and cannot reject, until each path has {MIN_DRAWS} draws, and "
    f"{MIN_VARIED_OUTCOMES} outcomes in all differ from the most common one. Until then the "
    "fixed-horizon interval is unreliable too.",
    "randomization_test is exact at any size.",
)
_MISMATCH = Message(
    "arm_shares",
    "The arms did not come up as often as the propensity says.",
    "Check it, check for rows lost after assignment, and pass groups if rows share a draw.",
)
_SELECTED = Message(
    "selected_windows",
    "Windows that miss a period began with some arm too often, so treatment seems to decide which "
    "rows are missing, and that biases the estimate. Keep the rows in which a unit was "
    "unavailable, with a propensity of 0.",
)
_UNEVEN = Message(
    "uneven_periods",
    "The first periods lie further apart than later ones, yet were taken as consecutive.",
    "If a period is missing there, pass period as a pandas Period or an ordered categorical.",
)
_GAPS = Message(
    "windows_broken",
    "Most windows are left out, or were for a time, because a period is missing. A step over 1.5 "
    "times the shortest so far counts as a gap, so one short step, as after a launch at midday, "
    "breaks all later windows.",
    "If no period is missing, number them, or pass period as a pandas Period.",
)
_RARE = (
    f"In some windows path or reference had a chance below {percent(SMALL_CHANCE)}, so the "
    "estimate rests on rare draws and can be far off."
)
_FLOORED = Message(
    "rare_paths",
    f"{_RARE} The intervals are widened for it, on the assumption that the rare path's outcomes "
    "are about as large as when it was drawn.",
)
_NOT_FLOORED = Message(
    "rare_paths_ignored",
    f"{_RARE} The published variance does not allow for that, so the intervals may be far too "
    "narrow.",
    "Use variance='robust'.",
)
_OVERLAPPING = Message(
    "overlap_ignored",
    "The published variance ignores that windows overlap, so the guarantee may fail at this lag.",
    "Use variance='robust'.",
)
_NEEDLESSLY_WIDE = Message(
    "overlap_bounded",
    "These intervals allow for the worst that overlapping windows could do. Measuring the overlap "
    "instead would probably narrow them.",
    "Use variance='overlap'.",
)
_SMALL_ARM = Message(
    "small_arm",
    "One path has had few draws for outcomes this skewed or rare, and shows less spread than the "
    "other. The sequence is widened for that. The standard error and the fixed interval are not, "
    "and may be too small.",
    "randomization_test is exact at any size.",
)
_PAST_THE_END = Message(
    "past_planned_end",
    "The experiment has run past the rows that were planned for. The sequence still holds, but it "
    "is now much wider than it was at the planned end.",
)
_REPEATED = Message(
    "repeated_rows",
    "Some rows repeat earlier ones in their unit, outcome and treatment, as when a file is sent "
    "again under a new period. A row that is counted twice makes the interval too narrow, and "
    "raises false alarms.",
    "Give partial_fit only the rows that it has not seen, or give fit the whole table.",
)
_UNTRAINED = Message(
    "model_untrained", "There was too little past to train the outcome model, so X was not used."
)


def left_out(history: PanelHistory, scores: Scores) -> dict[str, int]:
    """Count the windows that do not enter the estimate, by cause."""
    return {
        "an arm had no chance in the first period": scores.n_closed,
        "a period is missing": scores.n_broken(history),
        "there is no past to take a baseline from": scores.n_without_baseline,
    }


def describe_left_out(history: PanelHistory, scores: Scores) -> str:
    """List the windows left out in a sentence, which is empty if there are none."""
    causes = [f"{n:,} because {why}" for why, n in left_out(history, scores).items() if n]
    return f"Windows left out: {'; '.join(causes)}." if causes else ""


def cautions(history: PanelHistory, scores: Scores, *, final: bool) -> Iterator[Caution]:
    """What these data say against the assumptions, whatever the batches that they came in."""
    tipped = scores.tipped_at
    selected = (
        tipped is not None and tipped < history.tipped_at and scores.tally(history, tipped)[1]
    )
    if history.balance.is_off or selected:
        yield Caution(_SELECTED if selected else _MISMATCH, SampleRatioWarning)
    if scores.estimand.lag and history.timeline.step_shrank:
        yield Caution(_UNEVEN, AviWarning)
    if _mostly_broken(history, scores, tipped if selected else None, final):
        yield Caution(_GAPS, AviWarning)
    if scores.has_small_chance:
        yield Caution(_NOT_FLOORED if scores.variance == "published" else _FLOORED, OverlapWarning)
    if history.repeats.found:
        yield Caution(_REPEATED, AviWarning)
    if scores.model is not None:
        yield from sorted(scores.model.cautions, key=lambda caution: caution.message.code)


def _mostly_broken(history: PanelHistory, scores: Scores, before: int | None, final: bool) -> bool:
    """Whether most windows missed a period, at the end or in any period but the first few."""
    if not scores.n_broken(history):
        return False
    periods = np.arange(len(history.timeline))
    periods = (
        np.r_[periods[_SETTLED_PERIODS:], periods[-1:]] if final else periods[_SETTLED_PERIODS:]
    )
    positions = history.rows["position"][np.searchsorted(history.rows["period"], periods)]
    # Once treatment is seen to break the windows, that is the better warning.
    complete, broken = scores.tally(history, positions[positions < (before or np.inf)])
    return bool((broken > complete).any())


def _comparison(history: PanelHistory, scores: Scores) -> str:
    estimand = scores.estimand
    path, reference = (
        ", ".join(label_in_words(history.arms[code]) for code in codes)
        for codes in (estimand.path, estimand.reference)
    )
    lag = counted(estimand.lag, "period")
    if len(estimand.path) > 1:
        arms, when = f"the arms ({path}) rather than ({reference})", "after the first of them"
        return f"{arms} on the outcome {lag} {when}"
    when = f"{lag} later" if estimand.lag else "in the same period"
    return f"arm {path} rather than arm {reference} on the outcome {when}"


def summarize(
    lag: int, history: PanelHistory, scores: Scores | None, boundary: Boundary, path: pd.DataFrame
) -> Summary:
    """Put the fitted state into words."""
    values, alpha = headline(history, scores, boundary), boundary.alpha
    finding, notes, counts = "No window is complete yet.", [], [0, 0, 0]
    if scores is not None:
        lag, counts = scores.estimand.lag, list(left_out(history, scores).values())
        notes = _notes(history, scores, boundary)
    if scores is not None and len(scores.periods):
        subject = f"The average effect of {_comparison(history, scores)}"
        interval = Interval(values["lower"], values["upper"])
        finding = describe_estimate(subject, values["estimate"], [interval], alpha)
        claim = hypothesis(boundary.alternative, boundary.null)
        when = f"in period {label_in_words(values['rejected_at'])}"
        finding += " " + sequence_verdict(
            claim,
            when,
            path,
            sizes=scores.periods["weight_so_far"],
            alpha=alpha,
            alternative=boundary.alternative,
            null=boundary.null,
            is_past_plan=boundary.start is not None and boundary.is_past_end(scores),
        )
    values["boundary"] = boundary.kind
    for cause, count in zip(("no_chance", "missing_period", "no_baseline"), counts, strict=True):
        values[f"left_out_{cause}"] = count
    return Summary(
        title=f"Dynamic effect at lag {lag}",
        finding=finding,
        guarantee=(
            f"In large experiments the sequence covers the average effect so far, in every period "
            f"at once, with a chance of at least {percent(1 - alpha)}, so you may stop at any "
            "time. The fixed interval and p-value hold only for one look, planned in advance."
        ),
        assumption=(
            "Arms were drawn with the stated propensities, which may depend on the past, and "
            "independently apart from the stated groups. No unit's treatment affects another "
            "unit, and treatment does not decide which rows are missing."
            + " Treatment within a window cannot affect X."
            * bool(history.covariates)
        ),
        values=values,
        notes=tuple(notes),
    )


def _notes(history: PanelHistory, scores: Scores, boundary: Boundary) -> list[str]:
    is_open = boundary.start is not None
    applies: dict[str, bool] = {
        describe_left_out(history, scores): True,
        TOO_THIN: not is_open,
        **{caution.message: True for caution in cautions(history, scores, final=True)},
        _OVERLAPPING: scores.n_phases <= scores.estimand.lag,
        _NEEDLESSLY_WIDE: scores.variance == "robust"
        and scores.estimand.lag >= len(scores.estimand.path),
        _SMALL_ARM: is_open and scores.periods["widening"][-1] > _MUCH_WIDER,
        _PAST_THE_END: is_open and boundary.is_past_end(scores),
        _UNTRAINED: scores.model is not None and scores.model.fitted is None,
    }
    return [note for note, holds in applies.items() if note and holds]
