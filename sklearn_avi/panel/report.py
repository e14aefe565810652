"""The result of :class:`DynamicEffect` in plain words."""

from typing import TYPE_CHECKING, Any

from sklearn_avi.core.summary import Summary, in_words, percent
from sklearn_avi.core.warnings import AviWarning, OverlapWarning, SampleRatioWarning
from sklearn_avi.panel.history import History
from sklearn_avi.panel.overlap import SMALL_CHANCE
from sklearn_avi.panel.scores import Scores
from sklearn_avi.panel.sequence import MIN_VARIED, Boundary

if TYPE_CHECKING:
    from sklearn_avi.panel.dynamic_effect import DynamicEffect

TOO_THIN = (
    f"The sequence is unbounded, and cannot reject, until each path has {MIN_VARIED} draws and "
    f"{MIN_VARIED} outcomes that differ from its most common one. Until then the fixed-horizon "
    "interval is unreliable too; randomization_test is exact at any size."
)
MISMATCH = (
    "The arms did not come up as often as propensity says. Check it, check for rows lost after "
    "assignment, and pass groups if rows share a draw."
)
SELECTED = (
    "Windows that miss a period began with some arm too often, so treatment seems to decide which "
    "rows are missing, and that biases the estimate. Keep the rows in which a unit was "
    "unavailable, with a propensity of 0."
)
UNEVEN = (
    "The first periods lie further apart than later ones, yet were taken as consecutive. If a "
    "period is missing there, pass period as a pandas Period or an ordered categorical."
)
GAPS = (
    "Most windows are left out because a period is missing. A step over 1.5 times the shortest so "
    "far counts as a gap, so one short step, as after a launch at midday, breaks all later "
    "windows. If no period is missing, number them, or pass period as a pandas Period."
)
_RARE = (
    f"In some windows path or reference had a chance below {percent(SMALL_CHANCE)}, so the "
    "estimate rests on rare draws and can be far off. "
)
FLOORED = _RARE + (
    "The intervals are widened for it, on the assumption that the rare path's outcomes are about "
    "as large as when it was drawn."
)
NOT_FLOORED = _RARE + (
    "The published variance does not allow for that, so the intervals may be far too narrow. "
    "Use variance='robust'."
)


def left_out(history: History, scores: Scores) -> dict[str, int]:
    """Count the windows that do not enter the estimate, by cause."""
    return {
        "an arm had no chance in the first period": scores.n_closed,
        "a period is missing": scores.n_broken(history),
        "there is no past to take a baseline from": scores.n_without_baseline,
    }


def describe_left_out(history: History, scores: Scores) -> str:
    """List the windows left out in a sentence, which is empty if there are none."""
    causes = [f"{n:,} because {why}" for why, n in left_out(history, scores).items() if n]
    return f"Windows left out: {'; '.join(causes)}." if causes else ""


def cautions(history: History, scores: Scores | None) -> dict[str, type[AviWarning]]:
    """What these data say against the assumptions, with the class of each warning."""
    found: dict[str, type[AviWarning]] = {}
    if scores is None:
        return found
    n_broken = scores.n_broken(history)
    if history.balance.is_off:
        found[MISMATCH] = SampleRatioWarning
    elif scores.balance.is_off and n_broken:
        found[SELECTED] = SampleRatioWarning
    if scores.estimand.lag and history.calendar.step_shrank:
        found[UNEVEN] = AviWarning
    if n_broken > len(scores.windows) + scores.n_without_baseline and SELECTED not in found:
        found[GAPS] = AviWarning
    if scores.has_small_chance:
        found[FLOORED if scores.robust else NOT_FLOORED] = OverlapWarning
    return found


def _comparison(history: History, scores: Scores) -> str:
    estimand = scores.estimand
    path, reference = (
        ", ".join(in_words(history.arms[code]) for code in codes)
        for codes in (estimand.path, estimand.reference)
    )
    if len(estimand.path) > 1:
        return (
            f"the arms ({path}) rather than ({reference}) on the outcome "
            f"{estimand.lag} period{'s' * (estimand.lag > 1)} after the first of them"
        )
    when = f"{estimand.lag} period{'s' * (estimand.lag > 1)} later"
    return (
        f"arm {path} rather than arm {reference} on the outcome "
        f"{when if estimand.lag else 'in the same period'}"
    )


def summarize(
    effect: "DynamicEffect", history: History, scores: Scores | None, boundary: Boundary
) -> Summary:
    """Put a fitted estimator into words."""
    lower, upper, alpha = -float("inf"), float("inf"), boundary.alpha
    finding, notes, counts = "No window is complete yet.", [], [0, 0, 0]
    if scores is not None:
        counts = list(left_out(history, scores).values())
        notes = _notes(history, scores, boundary)
    if scores is not None and len(scores.periods):
        last = boundary.path(scores, len(scores.periods) - 1)[0]
        lower, upper = float(last["lower"][0]), float(last["upper"][0])
        verdict = f"An effect of {in_words(boundary.null)} has not been rejected."
        if effect.rejected_:
            when = in_words(effect.rejected_at_)
            verdict = f"An effect of {in_words(boundary.null)} was rejected in period {when}."
        finding = (
            f"The average effect of {_comparison(history, scores)} is estimated at "
            f"{in_words(effect.estimate_)}, with a {percent(1 - alpha)} confidence sequence from "
            f"{in_words(lower)} to {in_words(upper)}. {verdict}"
        )
    fixed = effect.confidence_interval()
    values: dict[str, Any] = {
        "estimate": effect.estimate_,
        "lower": lower,
        "upper": upper,
        "p_value": effect.p_value_,
        "rejected": effect.rejected_,
        "rejected_at": effect.rejected_at_,
        "alpha": alpha,
        "std_error": effect.std_error_,
        "fixed_lower": fixed.low,
        "fixed_upper": fixed.high,
        "fixed_p_value": effect.fixed_p_value_,
        "units": len(history.unit_count),
        "periods": len(history.calendar),
        "windows": effect.n_windows_,
        "left_out_no_chance": counts[0],
        "left_out_missing_period": counts[1],
        "left_out_no_baseline": counts[2],
    }
    return Summary(
        title=f"Dynamic effect at lag {effect.lag if scores is None else scores.estimand.lag}",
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


def _notes(history: History, scores: Scores, boundary: Boundary) -> list[str]:
    lag = scores.estimand.lag
    applies = {
        describe_left_out(history, scores): True,
        TOO_THIN: boundary.start is None,
        **dict.fromkeys(cautions(history, scores), True),
        "The published variance ignores that windows overlap, so the guarantee may fail at this "
        "lag. Use variance='robust'.": scores.n_phases <= lag,
        "There was too little past to train the outcome model, so X was not used.": (
            scores.model is not None and scores.model.fitted is None
        ),
    }
    return [note for note, holds in applies.items() if note and holds]
