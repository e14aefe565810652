"""What stands in the way of a test. Nothing here looks at the treated outcomes."""

import math
from collections.abc import Iterator

import numpy as np

from sklearn_avi.core.messages import Message, refusal
from sklearn_avi.core.periods import parse_periods, span
from sklearn_avi.core.timeline import first_gap
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import Caution, FitWarning, OrderWarning, PowerWarning
from sklearn_avi.core.wording import counted, label_in_words
from sklearn_avi.counterfactual.residuals.signals import has_natural_zero
from sklearn_avi.placebo.monitor.study import Study

NO_INTERVAL = Message(
    "no_interval",
    "There is no interval, and only an effect of zero can be tested: the counterfactual is not "
    "linear in its donors, so an effect cannot be taken out of the placebos that lean on the "
    "treated units.",
    "Use SyntheticControl(scale=True), or another linear regressor.",
)
_ADDITIVE = "Use effect='additive'."
_LARGEST_LOG = 30


def check_has_lift(values: Array, advice: str = _ADDITIVE) -> None:
    """Refuse periods x units outcomes of which a share means nothing."""
    if not has_natural_zero(values):
        found = f"{np.mean(values < 0):.0%} of its values before the start are negative"
        fact = (
            "A lift is a share of what would have been, so it needs an outcome with a natural "
            f"zero, such as sales; {found if values.any() else 'this one is always zero'}."
        )
        raise refusal("no_natural_zero", fact, advice)


def check_testable(study: Study) -> None:
    """Refuse a study on which the test means nothing."""
    if not study.n_before:
        fact = f"The first batch needs the periods before the start, but {span(study.index)}."
        raise refusal("start_outside_periods", fact)
    if study.terms.horizon is None and not study.n_seen:
        fact = f"A finished study needs a period from the start on, but {span(study.index)}."
        raise refusal("nothing_to_test", fact, "For a test that is still to run, give a horizon.")
    if study.terms.effect == "lift":
        check_has_lift(study.before("observed"))
    if study.terms.null and not study.has_interval:
        raise ValueError(NO_INTERVAL)


def too_few_sets(n_sets: int, alpha: float) -> str:
    """Say that nothing can be rejected."""
    return (
        f"With {counted(n_sets, 'set')} that could have been treated, the smallest p-value is "
        f"1/{n_sets}, so the test can never reject at a level of {alpha:g} or bound the effect. "
        f"That takes {math.ceil(1 / alpha - 1e-9)} sets."
    )


def cautions(study: Study) -> Iterator[Caution]:
    """The warnings that a study deserves."""
    if not study.rule.places:
        fact = too_few_sets(len(study.sets), study.terms.alpha)
        advice = "Add units or placebos, or raise alpha."
        yield Caution(Message("too_few_sets", fact, advice), PowerWarning)
    observed = study.before("observed")
    if has_natural_zero(observed) and not observed[:, 0].any():
        fact = (
            "The treated outcome is zero in every period before the start, so there is no size to "
            "judge an effect by, and the test cannot find one."
        )
        yield Caution(Message("no_history", fact), PowerWarning)
    if study.terms.effect == "lift" and (n_negative := int(np.sum(observed[:, 0] < 0))):
        fact = (
            f"The treated outcome is negative in {counted(n_negative, 'period')} before the start. "
            "A lift is taken to deepen such a loss by the same share."
        )
        yield Caution(Message("negative_outcomes", fact, _ADDITIVE), FitWarning)
    periods = parse_periods(study.index[: study.n_before + len(study.periods)], utc=True)
    if not first_gap(periods[: study.n_before]) and (gap := first_gap(periods)):
        fact = (
            f"Periods seem to be missing between {label_in_words(gap[0])} and "
            f"{label_in_words(gap[1])}. They count neither in the total nor towards the horizon."
        )
        yield Caution(Message("missing_periods", fact), OrderWarning)


def looks_like_logs(study: Study) -> tuple[Message, ...]:
    """A note if a lift is asked of small fractional numbers that vary little, as logs do."""
    observed = study.before("observed")
    sums, levels = observed * study.n_members, observed.mean(axis=0)
    is_small = 0 < levels.max() < min(_LARGEST_LOG, 2.5 * levels.min())
    is_calm = is_small and 0 < np.median(observed.std(axis=0) / levels) < 0.1
    if study.terms.effect != "lift" or not is_calm or np.allclose(sums, sums.round()):
        return ()
    fact = (
        "The outcome looks as if it may be in logs. If it is, the lift and the total mean nothing, "
        "since a lift is a share of an outcome with a natural zero."
    )
    return (Message("looks_like_logs", fact, "Give the outcome itself, or use effect='additive'."),)


def unlike_placebos(study: Study) -> tuple[Message, ...]:
    """A note if the treated set is among the most extreme in size or in fit, and by a margin."""
    observed, noise = study.before("observed"), study.before("residual").std(axis=0)
    measures = {"its error before the start": noise}
    if has_natural_zero(observed):
        levels = observed.mean(axis=0)
        relative = np.divide(noise, levels, out=np.zeros(len(levels)), where=levels > 0)
        measures = {"its size": levels, "its relative error before the start": relative}
    found = []
    for name, values in measures.items():
        own, typical = values[0], np.median(values)
        is_extreme = min(np.sum(values >= own), np.sum(values <= own)) <= max(1, len(values) // 10)
        if is_extreme and typical > 1e-9 * np.abs(values).max() and not 2 / 3 < own / typical < 1.5:
            found.append(f"{name} is {own / typical:.2g} times the typical one's")
    if not found:
        return ()
    fact = f"The treated set is unlike its placebos: {', and '.join(found)}. "
    if study.fitting.is_listed:
        fact += "That does no harm if it was drawn at random from the sets that you listed."
        return (Message("unlike_pool", fact),)
    fact += (
        "If it was chosen by hand and not drawn at random, the guarantee rests on their being "
        "alike."
    )
    return (Message("unlike_placebos", fact, "In that case, draw the next with plan_markets."),)
