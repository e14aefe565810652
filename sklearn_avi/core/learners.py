"""Handling of the learners that users pass in."""

from typing import Any

from sklearn.base import clone


def check_learner(name: str, learner: Any) -> None:
    """Refuse anything but an instance with ``fit`` and ``predict``."""
    # A stacked learner offers predict only once it is fitted, but its class has it.
    predicts = hasattr(learner, "predict") or hasattr(type(learner), "predict")
    if isinstance(learner, type) or not (hasattr(learner, "fit") and predicts):
        raise TypeError(
            f"{name} must be a scikit-learn estimator instance with fit and predict; "
            f"got {learner!r}."
        )


def seeded_clone(learner: Any, seed: int) -> Any:
    """Clone a learner, giving ``seed`` to each part of it that has no seed of its own."""
    learner = clone(learner)
    parameters = learner.get_params()
    unseeded = {
        name: seed % 2**31
        for name, value in parameters.items()
        if name.rpartition("__")[2] == "random_state" and value is None
    }
    for value in parameters.values():
        # A shuffling splitter inside a search has a seed too, but no get_params.
        is_splitter = hasattr(value, "get_n_splits") and getattr(value, "shuffle", True)
        if is_splitter and getattr(value, "random_state", 0) is None:
            value.random_state = seed % 2**31
    return learner.set_params(**unseeded) if unseeded else learner
