"""Stretch the end of an interval where a small arm's unseen large values would lie.

Skewed outcomes spread more as their mean moves towards their tail. The variance floor gives a small
arm the spread that it has without an effect, which is too little for the test of a large one.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_avi.core.types import Array

# A stretch starts at this share of the width, so that tame outcomes soon cease to feel it.
_NEGLIGIBLE = 0.01


class Stretch(NamedTuple):
    """An increasing map of effects, at each look.

    It moves only effects on the tail's ``side`` of both the estimate and zero, so the test of no
    effect is as it was. Such an effect, at the distance ``x`` from the estimate, goes to the
    distance ``x · (1 + rate · (x - start))``.
    """

    estimate: Array
    side: Array
    rate: Array
    start: Array

    @classmethod
    def of(cls, estimate: Array, error: Array, skewness: ArrayLike) -> Self:
        """``skewness`` is the estimate's. Where anything is NaN, nothing moves."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            side, rate = np.sign(skewness), np.abs(skewness) / (2 * error)
            start = np.maximum(-side * estimate, 0) + _NEGLIGIBLE / rate
        return cls(estimate, side, rate, np.where(np.isfinite(rate), start, np.inf))

    def outward(self, bound: ArrayLike) -> Array:
        """Where an ordinary bound goes."""
        with np.errstate(invalid="ignore", over="ignore"):
            x = self.side * (bound - self.estimate)
            moved = bound + self.side * x * self.rate * (x - self.start)
        return np.where(x > self.start, moved, bound)

    def inward(self, null: ArrayLike) -> Array:
        """The effect whose ordinary test stands for that of ``null``; it undoes :meth:`outward`."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            x, slope = self.side * (null - self.estimate), 1 - self.rate * self.start
            near = 2 * x / (slope + np.sqrt(slope**2 + 4 * self.rate * x))
            return np.where(x > self.start, self.estimate + self.side * near, null)
