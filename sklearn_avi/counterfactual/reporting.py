"""Cautions and phrases that the tests of one treated unit share."""

from collections.abc import Callable, Hashable, Sequence

from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Interval, enclosure
from sklearn_avi.core.warnings import Caution, PowerWarning
from sklearn_avi.core.wording import label_in_words, rounded

_FEWEST_LATE_PERIODS = 4


def titled(title: str, units: Sequence[Hashable] | None) -> str:
    """Add the treated unit's name, if it has one."""
    return f"{title} for {label_in_words(units[0])}" if units and units[0] is not None else title


def powerless(code: str, given: str, smallest: float, alpha: float, advice: str) -> list[Caution]:
    """Say so if the ``smallest`` p-value that can occur does not reject."""
    fact = (
        f"With {given}, the smallest possible p-value is {smallest:.3g}, so the test cannot reject "
        f"at the level {alpha:g}."
    )
    return [Caution(Message(code, fact, advice), PowerWarning)] if smallest > alpha else []


def lately(
    over_last: Callable[[int], float],
    n_periods: int,
    estimate: float,
    pieces: Sequence[Interval],
    null: float,
    *,
    as_percent: bool = False,
) -> str:
    """Say so if the latest periods lie outside the interval, and show under half of the effect.

    ``over_last`` estimates the effect in that many of the latest periods.
    """
    low, high = enclosure(pieces)
    for n in (n_periods // 2, n_periods // 4):
        if n < _FEWEST_LATE_PERIODS or low <= null <= high or estimate == null:
            break
        recent = over_last(n)
        if (recent < low or recent > high) and (recent - null) / (estimate - null) < 0.5:
            text = rounded(estimate, low, high, recent, as_percent=as_percent)[3]
            return f"It may be fading or reversing: the last {n} periods alone show {text}."
    return ""


def estimate_outside(estimate: float, pieces: Sequence[Interval]) -> str:
    """Say so if an interval for a constant effect does not hold the estimate."""
    low, high = enclosure(pieces)
    if pieces and (estimate < low or estimate > high):
        return (
            "That interval is for a constant effect, and leaves out the estimate because no "
            "constant of that size fits the data."
        )
    return ""


def noun_for(unit: Hashable) -> str:
    """What to call the treated one and its placebos: several units together are a set."""
    return "set" if isinstance(unit, tuple) else "unit"


def listed(units: Sequence[Hashable], limit: int = 5) -> str:
    """Name the first few units or sets, as in ``Ohio, Utah and 3 more``."""
    names = [
        f"({label_in_words(unit)})" if isinstance(unit, tuple) else label_in_words(unit)
        for unit in units[:limit]
    ]
    *first, last = names + [f"{len(units) - limit} more"] * (len(units) > limit) or [""]
    return f"{', '.join(first)} and {last}" if first else last
