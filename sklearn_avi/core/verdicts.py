"""What a sequence's headline says of its rejection, and of what has happened since."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_avi.core.wording import rounded, verdict

_PAST_THE_PLAN = "Past the planned end the interval is wider, and no longer shows it."


def sequence_verdict(
    claim: str,
    when: str,
    path: pd.DataFrame,
    *,
    alpha: float,
    alternative: str,
    null: float,
    sizes: ArrayLike,
    is_past_plan: bool = False,
) -> str:
    """The sentences that follow an estimate, from the frame of ``confidence_sequence``.

    ``claim`` and ``when`` are as in :func:`verdict`. ``sizes`` is the data behind each look.
    """
    is_alarm = path["p_value"].to_numpy() <= alpha
    rejected = bool(is_alarm.any())
    is_open = rejected and not is_alarm[-1]
    if not ("lower" in path and has_changed(path, alternative)):
        if is_open and is_past_plan:
            return f"{verdict(claim, True, when)} {_PAST_THE_PLAN}"
        return verdict(claim, rejected, when, faded=is_open)
    words = [f"The estimate is an average, and the effect {changed_in_words(path, sizes)}."]
    words.append(verdict(claim, rejected, when, faded=is_open))
    if rejected and "estimate" in path:
        now, then = path.iloc[-1], path["estimate"].iloc[is_alarm.argmax()]
        text = rounded(now["estimate"], now["lower"], now["upper"], then)[3]
        words.append(since_rejection(then, text, now["estimate"], null, is_open))
    return " ".join(filter(None, words))


def changed_in_words(path: pd.DataFrame, sizes: ArrayLike) -> str:
    """Say that an effect has changed, and what the later half of the data shows."""
    seen, now = np.asarray(sizes, dtype=float), path.iloc[-1]
    at = max(int(np.searchsorted(seen, seen[-1] / 2, side="right")) - 1, 0)
    if "estimate" not in path or not np.isfinite(path["estimate"].iloc[[at, -1]]).all():
        return "has changed over time"
    gained = seen[-1] * now["estimate"] - seen[at] * path["estimate"].iloc[at]
    later = rounded(now["estimate"], now["lower"], now["upper"], gained / (seen[-1] - seen[at]))[3]
    return f"has changed over time: the later half of the data shows about {later}"


def has_changed(path: pd.DataFrame, alternative: str) -> bool:
    """Whether the looks have no effect in common."""
    lower, upper = path["lower"].to_numpy(), path["upper"].to_numpy()
    # Bounds on an effect have an estimate each.
    estimates = path.filter(like="estimate").to_numpy()
    # A bound on one side says how far off the estimate may be on the other.
    if alternative == "greater":
        upper = estimates[:, 0] + estimates[:, -1] - lower
    if alternative == "less":
        lower = estimates[:, 0] + estimates[:, -1] - upper
    is_usable = np.isfinite(estimates).all(axis=1) & (lower <= upper)
    lower, upper = lower[is_usable], upper[is_usable]
    return bool(len(lower) and lower.max() > upper.min())


def since_rejection(
    then: float, text: str, now: float, null: float, is_open: bool, noun: str = "effect"
) -> str:
    """Say so if a rejection no longer tells of the effect so far.

    ``then`` is the estimate at the rejection, and ``text`` is how to write it. ``is_open`` says
    that the interval holds ``null`` again.
    """
    opening = f"So {'it differed' if null else 'there was an effect'} by then, estimated at {text}"
    has_turned = (then - null) * (now - null) < 0
    if not is_open:
        return f"{opening}, but the effect has reversed since." if has_turned else ""
    rest = "the average so far may not differ" if null else f"the {noun} so far may be nothing"
    return f"{opening}, but {rest}{', or the opposite' if has_turned else ''}."
