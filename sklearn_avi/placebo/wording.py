"""The leave-two-out test's result in words."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sklearn_avi.core.summary import Summary, describe_pieces, in_words, percent
from sklearn_avi.core.types import enclosure

if TYPE_CHECKING:
    from sklearn_avi.placebo.leave_out import LTOTest

NO_CONSTANT_FITS = (
    "Every constant effect is rejected, so there is no interval: the effect seems to change over "
    "time. Test a path with test(effect), or use statistic='mean_gap'."
)


def summarise_lto(
    test: "LTOTest", settings: Mapping[str, Any], units: Sequence[Hashable], notes: tuple[str, ...]
) -> Summary:
    """Describe a fitted test, under the settings that it was fitted with."""
    is_weighted = settings["propensities"] is not None
    leave_out = len(test.matches_["rivals"].iloc[0])
    variants = {
        "powered": settings["powered"],
        "rank-sum": settings["rank_sum"],
        "weighted": is_weighted,
        f"leave-{'two' if leave_out == 2 else leave_out}-out test": True,
    }
    pieces = test.confidence_set()
    lower, upper = enclosure(pieces)
    notes += describe_pieces(pieces) if pieces else (NO_CONSTANT_FITS,)

    n_won, n_matches = int(test.matches_["won"].sum()), len(test.matches_)
    null = f"a constant effect of {in_words(settings['null'])}" if settings["null"] else "no effect"
    finding = (
        f"The treated unit ({in_words(units[0])}) wins {n_won:,} of its {n_matches:,} matches. The "
        f"test {'rejects' if test.rejected_ else 'does not reject'} the hypothesis of {null}"
        f"{', by its powered p-value' if settings['powered'] else ''}. The mean gap to the "
        f"counterfactual is {in_words(test.estimate_)}."
    )
    excess = ", which is more than alpha" if test.size_bound_ > settings["alpha"] else ""
    chances = "had its stated chance" if is_weighted else "was equally likely"
    return Summary(
        title=" ".join(word for word, applies in variants.items() if applies).capitalize(),
        finding=finding,
        guarantee=(
            "The p-value is approximate. The chance of rejecting a true hypothesis, or that the "
            f"interval misses a constant effect, is at most {percent(round(test.size_bound_, 4))}"
            f"{excess}."
        ),
        assumption=(
            f"Each of the {len(units)} units {chances} to be the treated one, and the treatment "
            "did not affect other units or earlier periods."
        ),
        values={
            "estimate": test.estimate_,
            "lower": lower,
            "upper": upper,
            "p_value": test.p_value_,
            "rejected": test.rejected_,
            "alpha": float(settings["alpha"]),
            "size_bound": test.size_bound_,
            **({} if is_weighted else {"powered_p_value": test.powered_p_value_}),
            "n_units": len(units),
            "n_matches": n_matches,
        },
        notes=notes,
    )
