"""Checks on parameters. Each error says what was allowed and what arrived."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np

from sklearn_avi.core.messages import AviError, refusal
from sklearn_avi.core.types import Alternative, Seed

ALTERNATIVES = get_args(Alternative)


def _bad_parameter(name: str, wanted: str, value: Any) -> AviError:
    fact = f"{name} must be {wanted}; got {value!r}."
    return refusal("bad_parameter", fact, name=name, wanted=wanted, value=value)


def check_choice(name: str, value: Any, allowed: Collection[Any]) -> Any:
    """Return ``value`` if it is one of the allowed strings (or ``None``, where that is listed)."""
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise _bad_parameter(name, f"one of {', '.join(map(repr, allowed))}", value)
    return value


def check_boolean(name: str, value: Any) -> bool:
    """Return ``value`` as a bool."""
    if not isinstance(value, bool | np.bool_):
        raise _bad_parameter(name, "True or False", value)
    return bool(value)


def check_integer(name: str, value: Any, *, at_least: int = 0) -> int:
    """Return ``value`` as an int."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise _bad_parameter(name, f"an integer of at least {at_least}", value)
    return int(value)


def check_number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
) -> float:
    """Return ``value`` as a finite float within the given limits."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and above < float(value) < below and float(value) >= at_least):
        limits = {"above": above, "of at least": at_least, "below": below}
        wanted = " and".join(f" {word} {x:g}" for word, x in limits.items() if math.isfinite(x))
        raise _bad_parameter(name, f"a finite number{wanted}", value)
    return float(value)


def check_shared_parameters(estimator: Any) -> None:
    """Check whichever it has of the parameters that mean the same in every family."""
    if hasattr(estimator, "alpha"):
        check_number("alpha", estimator.alpha, above=0, below=1)
    if hasattr(estimator, "alternative"):
        check_choice("alternative", estimator.alternative, ALTERNATIVES)
    if hasattr(estimator, "null"):
        check_number("null", estimator.null)
    if hasattr(estimator, "n_resamples"):
        check_integer("n_resamples", estimator.n_resamples, at_least=1)
    if getattr(estimator, "planned_n", None) is not None:
        check_number("planned_n", estimator.planned_n, at_least=1)


def as_seed(random_state: Seed) -> int:
    """Turn ``None``, an int or a NumPy generator into one integer seed, to keep from ``fit``."""
    if random_state is None:
        random_state = np.random.default_rng()
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    return check_integer("random_state", random_state)
