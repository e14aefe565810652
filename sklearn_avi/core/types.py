"""Small types that all methods use."""

from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Interval(NamedTuple):
    """The effects from ``low`` to ``high``; an end that the data cannot bound is infinite."""

    low: float
    high: float
