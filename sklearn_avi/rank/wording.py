"""Phrases that the summaries of this package share."""

from collections.abc import Hashable, Sequence

from sklearn_avi.core.summary import describe_pieces, in_words
from sklearn_avi.core.types import Interval


def claim(alternative: str, null: float) -> str:
    """What a rejection asserts, as in ``an effect above 0``."""
    relation = {"two-sided": "other than", "greater": "above", "less": "below"}[alternative]
    return f"an effect {relation} {in_words(null)}"


def titled(title: str, units: Sequence[Hashable] | None) -> str:
    """Add the treated unit's name, if it has one."""
    if not units or units[0] is None:
        return title
    members = units[0] if isinstance(units[0], tuple) else units[:1]
    return f"{title} for {', '.join(map(in_words, members))}"


def notes_on_set(pieces: Sequence[Interval]) -> list[str]:
    """Explain a confidence set that is not one interval."""
    if not pieces:
        return ["Every constant effect is rejected, so the interval is empty."]
    return list(describe_pieces(pieces))
