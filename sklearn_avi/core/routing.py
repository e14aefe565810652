"""Notice data that a scikit-learn search was given, and did not pass on."""

import inspect
from collections.abc import Iterator
from types import FrameType

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags

from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Column
from sklearn_avi.core.warnings import FitWarning, warn


def _calls_in(package: str = "sklearn.model_selection") -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith(package):
            yield frame


def is_cross_validating() -> bool:
    """Whether a search or a cross-validation is scoring a model that it has just fitted.

    A finished search's own ``score`` is asked about other rows, so it does not count.
    """
    return any(call.f_code.co_name != "score" for call in _calls_in())


def warn_of_steps_that_saw_y() -> None:
    """A score on the fitted rows flatters an earlier step that has learned from their outcomes."""
    for call in _calls_in("sklearn.pipeline"):
        for name, step in getattr(call.f_locals.get("self"), "steps", [])[:-1]:
            # The tags of some selectors say that they can do without y. Only one of them does.
            selects = hasattr(step, "get_support") and not hasattr(step, "variances_")
            if selects or (isinstance(step, BaseEstimator) and get_tags(step).target_tags.required):
                fact = (
                    f"The search scores the rows from which the step {name!r} has learned, and so "
                    "favours a step that overfits."
                )
                advice = "Call sklearn.set_config(enable_metadata_routing=True) before the search."
                warn(Message("step_saw_outcomes", fact, advice), FitWarning)


def warn_of_lost_groups(groups: Column | None) -> None:
    """Without metadata routing, a search keeps ``groups`` for its splitter.

    The estimator receives no sign of that, so the search's own arguments are looked at.
    """
    if groups is not None or get_config()["enable_metadata_routing"]:
        return
    for call in _calls_in():
        # A search has them among its keywords, and cross_validate as an argument.
        places = call.f_locals.get("params") or {}, call.f_locals
        if any(hasattr(given, "get") and given.get("groups") is not None for given in places):
            fact = (
                "The search gave the groups to its splitter only, so this fit takes the rows to be "
                "independent, and its intervals may be far too narrow."
            )
            advice = "Call sklearn.set_config(enable_metadata_routing=True) before the search."
            warn(Message("groups_lost", fact, advice), FitWarning)
            return
