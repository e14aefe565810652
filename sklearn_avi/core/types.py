"""Small types that all methods use."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Interval(NamedTuple):
    """The effects from ``low`` to ``high``; an end that the data cannot bound is infinite."""

    low: float
    high: float


def enclosure(pieces: Sequence[Interval]) -> Interval:
    """The smallest interval around ordered pieces.

    Around none it runs from inf down to -inf, so that every effect tests as outside it.
    """
    return Interval(pieces[0].low, pieces[-1].high) if pieces else Interval(math.inf, -math.inf)
