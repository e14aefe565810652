"""Fitted state that survives a failed call, and calls from several threads."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import wraps
from inspect import isfunction
from threading import Lock, RLock
from typing import Any, Concatenate, ParamSpec, Self, TypeVar
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

import sklearn_avi
from sklearn_avi.core.learners import HasLearners
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import VersionWarning, warn

P = ParamSpec("P")
R = TypeVar("R")
E = TypeVar("E")

# Locks are kept beside the estimators, since one inside could be neither copied nor pickled.
_LOCKS: WeakValueDictionary[int, RLock] = WeakValueDictionary()
_FINDING_A_LOCK = Lock()
_READERS = ("summary", "plot", "confidence_")


def _lock_of(estimator: Any) -> RLock:
    with _FINDING_A_LOCK:
        return _LOCKS.setdefault(id(estimator), RLock())


def _in_turn(method: Callable[..., R]) -> Callable[..., R]:
    """Make a method wait for a fit in another thread, so that it never reads half of one."""

    @wraps(method)
    def waiting(self: Any, /, *args: Any, **kwargs: Any) -> R:
        with _lock_of(self):
            return method(self, *args, **kwargs)

    return waiting


class AviEstimator(HasLearners):
    """The base of our estimators. Threads take turns, and a pickle from another version warns."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        for name, method in list(vars(cls).items()):
            if name.startswith(_READERS) and isfunction(method):
                setattr(cls, name, _in_turn(method))

    @_in_turn
    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_sklearn_avi_version": sklearn_avi.__version__}

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored, current = state.pop("_sklearn_avi_version", "0.1.0"), sklearn_avi.__version__
        if stored != current:
            fact = (
                f"This {type(self).__name__} was pickled with version {stored} of sklearn-avi, and "
                f"this is version {current}, so it may fail or give wrong results."
            )
            advice = "Fit it again on its data."
            warn(Message("other_version", fact, advice, stored=stored), VersionWarning)
        super().__setstate__(state)


@contextmanager
def restored_on_failure(estimators: Iterable[Any]) -> Iterator[None]:
    """Keep other threads from the estimators, and put their attributes back if the block fails."""
    # In one order for all threads, no two can wait for each other.
    estimators = sorted(estimators, key=id)
    with ExitStack() as locks:
        for estimator in estimators:
            locks.enter_context(_lock_of(estimator))
        before = [(estimator, vars(estimator).copy()) for estimator in estimators]
        try:
            yield
        except BaseException:
            for estimator, attributes in before:
                vars(estimator).clear()
                vars(estimator).update(attributes)
            raise


def atomic(method: Callable[Concatenate[E, P], R]) -> Callable[Concatenate[E, P], R]:
    """Put the estimator's attributes back if the method raises or is interrupted.

    The snapshot is shallow, so the method must rebind attributes and never change them in place.
    :class:`Growing` makes that cheap for histories. Other threads wait until the method returns,
    so it must not send the estimator itself to a worker.
    """

    @wraps(method)
    def guarded(self: E, /, *args: P.args, **kwargs: P.kwargs) -> R:
        with restored_on_failure([self]):
            return method(self, *args, **kwargs)

    return guarded


def check_unchanged(estimator: Any, started_with: dict[str, Any]) -> None:
    """Refuse to continue a stream whose :func:`settings` are not those it started with."""
    now = settings(estimator)
    changed = [name for name, value in started_with.items() if now.get(name) != value]
    if changed:
        raise ValueError(
            f"{', '.join(changed[:3])} changed after the stream began, which would void the "
            "guarantee. Set it back, or call fit on all the data to start afresh."
        )


def settings(estimator: Any) -> dict[str, Any]:
    """The plain-valued parameters that bear on its results, and the class of each learner."""
    found: dict[str, Any] = {}
    for name, value in getattr(estimator, "get_params", dict)().items():
        if name.rpartition("__")[2] in ("n_jobs", "verbose"):
            continue
        if hasattr(value, "get_params"):
            found[name] = type(value).__name__
        elif _is_plain(value):
            # As text, the NaN that XGBoost has as a default equals itself.
            found[name] = value if np.isscalar(value) and value == value else _as_text(value)
    return found


def _as_text(value: Any) -> str:
    if hasattr(value, "items"):
        return repr({key: _as_text(item) for key, item in value.items()})
    return repr(np.asarray(value, dtype=object).tolist())


def _is_plain(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_plain, value.values()))
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        return all(map(_is_plain, value))
    return bool(pd.api.types.is_scalar(value))


@dataclass
class _Store:
    array: Array
    used: int


class Growing:
    """An immutable array whose ``extended`` copy costs only the new rows, on average."""

    def __init__(self, rows: Array) -> None:
        self._store = _Store(np.array(rows), len(rows))
        self._length = len(rows)

    def __len__(self) -> int:
        return self._length

    def __reduce__(self) -> tuple[type[Self], tuple[Array]]:
        return type(self), (self.values,)

    @property
    def values(self) -> Array:
        """A read-only view of the rows."""
        view = self._store.array[: self._length]
        view.flags.writeable = False
        return view

    def extended(self, rows: Array) -> Self:
        """Return a longer history, leaving this one as it is."""
        store, start, stop = self._store, self._length, self._length + len(rows)
        # Spare room is shared, and may already belong to another extension of this history.
        if store.used != start or stop > len(store.array):
            array = np.empty((max(stop, 2 * start), *store.array.shape[1:]), store.array.dtype)
            array[:start] = self.values
            store = _Store(array, start)
        store.array[start:stop] = rows
        store.used = stop
        longer = object.__new__(type(self))
        longer._store, longer._length = store, stop
        return longer
