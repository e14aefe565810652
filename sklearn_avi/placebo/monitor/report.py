"""The placebo monitor's account of a test."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.messages import Message
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Interval, enclosure
from sklearn_avi.core.verdicts import since_rejection
from sklearn_avi.core.wording import (
    counted,
    describe_estimate,
    describe_pieces,
    hypothesis,
    in_words,
    label_in_words,
    percent,
    rounded,
    verdict,
)
from sklearn_avi.counterfactual.reporting import estimate_outside, lately
from sklearn_avi.counterfactual.residuals.overfit import overfit_note
from sklearn_avi.placebo.monitor.cautions import NO_INTERVAL, looks_like_logs, unlike_placebos
from sklearn_avi.placebo.monitor.study import Study


class LiftSummary(Summary):
    """The table shows a lift once, as a percentage, and one-look figures only at the horizon."""

    def table(self) -> list[tuple[str, str]]:
        """Return the numbers as (label, text) rows."""
        rows = dict(super().table())
        # The command line adds every donor's weight, which is too long for a row.
        rows.pop("weights", None)
        if "lift" in self.values:
            keys = ("lift", "lift_lower", "lift_upper", "fixed_lower", "fixed_upper")
            texts = rounded(*(self.values[key] for key in keys), as_percent=True)
            rows |= {"fixed lower": texts[3], "fixed upper": texts[4]}
            rows["null"] = percent(self.values["null"])
            del rows["estimate"], rows["lower"], rows["upper"]
        numbers = (self.values[key] for key in ("estimate", "lower", "upper", "plain_gap"))
        rows["plain gap"] = rounded(*numbers, as_percent="lift" in self.values)[3]
        is_running = self.values["n_post_periods"] < (self.values["horizon"] or 0)
        return [row for row in rows.items() if not (is_running and row[0].startswith("fixed"))]


def sequence(study: Study, running: bool = False) -> pd.DataFrame:
    """The frame of ``confidence_sequence``."""
    ends = np.full((len(study.periods), 2), np.nan)
    if study.has_interval:
        sets = study.survivors if running else study.confidence_sets
        ends = np.reshape([enclosure(pieces) for pieces in sets], ends.shape)
    columns = {
        "estimate": study.estimates[:, 0],
        "lower": ends[:, 0],
        "upper": ends[:, 1],
        "p_value": study.p_values,
        "total": study.totals,
        "total_lower": study.as_totals(ends[:, 0]),
        "total_upper": study.as_totals(ends[:, 1]),
    }
    return pd.DataFrame(columns, index=study.periods)


def summarize(study: Study, rejected_at: Any, cautions: Iterable[Message]) -> Summary:
    """Describe a study in plain words."""
    terms, n_sets, path = study.terms, len(study.sets), sequence(study)
    nothing = dict.fromkeys(path, np.nan) | {"p_value": 1.0}
    now = {key: float(x) for key, x in (path.iloc[-1] if len(path) else nothing).items()}
    fixed = enclosure(study.fixed_set) if study.has_interval else Interval(np.nan, np.nan)
    values: dict[str, Any] = {key: now[key] for key in ("estimate", "lower", "upper")}
    if terms.effect == "lift":
        values |= {"lift": now["estimate"], "lift_lower": now["lower"], "lift_upper": now["upper"]}
    values |= {key: now[key] for key in ("total", "total_lower", "total_upper", "p_value")}
    values |= {
        "rejected": rejected_at is not None,
        "rejected_at": rejected_at,
        "fixed_lower": fixed.low,
        "fixed_upper": fixed.high,
        "fixed_p_value": study.fixed_p_value,
        "plain_gap": study.plain_gap,
        "alpha": terms.alpha,
        "alternative": terms.alternative,
        "null": terms.null,
        "horizon": terms.horizon,
        "n_post_periods": len(path),
        "n_periods_left_out": study.n_seen - len(path),
        "n_treated": study.n_members,
        "n_placebos": n_sets - 1,
    }
    looks = "at this one look" if terms.horizon is None else "however often you look"
    return LiftSummary(
        title="Placebo monitor" + ", finished study" * (terms.horizon is None),
        finding=_finding(study, now, rejected_at),
        guarantee=(
            "The chance of ruling out the true effect is at most "
            f"{percent(round(study.rule.places / n_sets, 4))}, {looks}, and whatever the trends."
        ),
        assumption=(
            f"The treated set was as likely to be treated as each of its {n_sets - 1} placebos, "
            "and the treatment did not affect other units or earlier periods. The interval is "
            "exact for an effect that is the same in all treated units and periods. If the effect "
            "varies, it is approximate: for the average so far, at a look chosen beforehand."
        ),
        values=values,
        notes=(
            *cautions,
            *looks_like_logs(study),
            *unlike_placebos(study),
            *overfit_note(study.fitting.excess_error),
            *_notes(study, now),
        ),
    )


def _subject(study: Study) -> str:
    return "The lift" if study.terms.effect == "lift" else "The effect for one unit and period"


def _finding(study: Study, now: dict[str, float], rejected_at: Any) -> str:
    terms, n_periods, is_lift = study.terms, len(study.periods), study.terms.effect == "lift"
    if not n_periods:
        return "No treated period has been seen yet."
    pieces = study.confidence_sets[-1] if study.has_interval else []
    if pieces and terms.horizon:
        # The average of an effect that changes may lie between the pieces.
        pieces = [enclosure(pieces)]
    scale = 1.0 if is_lift else float(np.abs(study.before("observed")[:, 0]).mean()) or 1.0
    if pieces and now["upper"] - now["lower"] < 1e-8 * scale:
        # After a perfect fit, the interval's width is only the allowance for ties.
        now = now | {"total_lower": now["total"], "total_upper": now["total"]}
        pieces = [Interval(now["estimate"], now["estimate"])]
    size = describe_estimate(
        _subject(study), now["estimate"], pieces, terms.alpha, as_percent=is_lift
    )
    if not study.has_interval:
        size = size.partition(". ")[0] + "."
    total, low, high = rounded(now["total"], now["total_lower"], now["total_upper"])
    is_bounded = np.isfinite([now["total_lower"], now["total_upper"]]).all()
    amount = (
        f"Over {counted(study.n_members, 'unit')} and {counted(n_periods, 'period')}, the effect "
        f"comes to {total} in all{f' ({low} to {high})' * bool(is_bounded)}."
    )
    words = [size, estimate_outside(now["estimate"], pieces)]
    words += [
        _change(study, now, pieces),
        amount,
        _verdict(study, now, rejected_at),
        _carried_gap(study, now),
    ]
    if terms.horizon and n_periods < terms.horizon:
        words.append(f"The test has {counted(terms.horizon - n_periods, 'period')} to go.")
    return " ".join(filter(None, words))


def _change(study: Study, now: dict[str, float], pieces: list[Interval]) -> str:
    """Say so if the effect seems to have changed, by the latest periods where they show it."""
    fading = pieces and lately(
        study.effect_over_last,
        len(study.periods),
        now["estimate"],
        pieces,
        study.terms.null,
        as_percent=study.terms.effect == "lift",
    )
    if fading:
        return fading
    if _varies(study) and now["lower"] <= now["estimate"] <= now["upper"]:
        return "That is an average, and the effect seems to have changed over time."
    return ""


def _varies(study: Study) -> bool:
    """Whether the looks so far have ruled out the estimate itself as a constant effect."""
    if not (study.terms.horizon and study.has_interval):
        return False
    (low, high), estimate = enclosure(study.survivors[-1]), study.estimates[-1, 0]
    return bool(estimate < low or estimate > high)


def _as_estimate(study: Study, now: dict[str, float], value: float) -> str:
    """Write a number as the estimate is written."""
    numbers = now["estimate"], now["lower"], now["upper"], value
    return rounded(*numbers, as_percent=study.terms.effect == "lift")[3]


def _verdict(study: Study, now: dict[str, float], rejected_at: Any) -> str:
    terms = study.terms
    claim = hypothesis(terms.alternative, terms.null)
    if terms.effect == "lift":
        claim = hypothesis(terms.alternative, percent(terms.null), "A lift")
    if rejected_at is None or terms.horizon is None:
        return verdict(claim, rejected_at is not None)
    then = study.estimates[np.argmax(study.p_values <= terms.alpha), 0]
    # Without an interval, one look at the latest period still tests the total so far.
    is_open = now["lower"] <= terms.null <= now["upper"] or study.fixed_p_value > terms.alpha
    text = _as_estimate(study, now, then)
    since = since_rejection(then, text, now["estimate"], terms.null, is_open, "total")
    return f"{verdict(claim, True, f'in period {label_in_words(rejected_at)}')} {since}".strip()


def _carried_gap(study: Study, now: dict[str, float]) -> str:
    """Say why the estimate is not the plain gap to the counterfactual, where a reader can tell."""
    plain, estimate = study.plain_gap, now["estimate"]
    texts = [_as_estimate(study, now, x) for x in (plain, estimate)]
    width = now["upper"] - now["lower"]
    size = max(abs(estimate), width) if math.isfinite(width) else abs(estimate)
    if "none" in texts or texts[0] == texts[1] or abs(plain - estimate) < 0.05 * size:
        return ""
    return (
        f"The plain gap to the counterfactual is {texts[0]}; the estimate differs because it "
        "leaves out the gap that was already there at the start."
    )


def _notes(study: Study, now: dict[str, float]) -> Iterator[Message]:
    terms, n_periods = study.terms, len(study.periods)
    if n_late := study.n_seen - n_periods:
        fact = f"Left out {counted(n_late, 'period')} past the horizon of {in_words(n_periods)}."
        yield Message("past_horizon", fact, n_periods=n_late)
    if not study.has_interval:
        yield NO_INTERVAL
    if not (study.has_interval and n_periods):
        return
    if terms.horizon is None:
        yield from describe_pieces(study.fixed_set)
    first = study.rule.first_due()
    if n_periods < first and np.isinf([now["lower"], now["upper"]]).all():
        fact = (
            "The monitor saves its chance of a false alarm for later periods. Before period "
            f"{first} of {terms.horizon}, even a very large effect may go without bounds."
        )
        yield Message("too_early", fact, first=first)
    if _varies(study):
        fact = (
            "As a constant effect, the estimate itself has been ruled out, which suggests that the "
            "effect differs between periods or units. The average so far may be far from the "
            "effect today."
        )
        yield Message("effect_varies", fact)
