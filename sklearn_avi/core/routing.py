"""Notice data that a scikit-learn search was given, and did not pass on."""

import inspect
from collections.abc import Iterator
from types import FrameType

from sklearn import get_config

from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Column
from sklearn_avi.core.warnings import FitWarning, warn


def _model_selection_calls() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            yield frame


def is_cross_validating() -> bool:
    """Whether a search or a cross-validation is scoring a model that it has just fitted.

    A finished search's own ``score`` is asked about other rows, so it does not count.
    """
    return any(call.f_code.co_name != "score" for call in _model_selection_calls())


def warn_of_lost_groups(groups: Column | None) -> None:
    """Without metadata routing, a search keeps ``groups`` for its splitter.

    The estimator receives no sign of that, so the search's own arguments are looked at.
    """
    if groups is not None or get_config()["enable_metadata_routing"]:
        return
    for call in _model_selection_calls():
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
