"""A floor under the sequence's variance while one path has had too few draws for its outcomes.

A small arm that has not yet met its large values shows a low mean and a low variance together, and
one without events shows no variance at all. So each path borrows from the residuals of both.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sklearn_avi.core.types import Array
from sklearn_avi.core.variance import borrowed_third, towards_pooled


@dataclass(frozen=True)
class SideTotals:
    """For the reference and the path: the draws so far, and sums over them.

    Those are of the squared score, of the squared inverse chance, and of the residual's second,
    third and fourth powers, in units of ``scale``.
    """

    sums: Array = field(default_factory=lambda: np.zeros((6, 2)))
    scale: float = 0.0

    def extended(
        self, period: Array, draw: Array | None, contrast: Array, score: Array
    ) -> tuple["SideTotals", Array, Array, Array]:
        """Add windows, and return three arrays by period as well.

        They are its draws by side, the floor so far, and the cube root of the third cumulant that
        small arms are taken to give the scores' sum so far.
        """
        n_periods, taken = period[-1] + 1, contrast != 0
        cell, score, inverse = (
            (2 * period + (contrast > 0))[taken],
            score[taken],
            contrast[taken] ** 2,
        )
        if draw is not None and len(cell):
            code = pd.factorize(2 * draw[taken] + cell % 2)[0]
            size = np.bincount(code)
            cell = (np.bincount(code, cell) / size).astype(int)
            score, inverse = np.bincount(code, score), np.bincount(code, inverse) / size
        scale = self.scale or float(np.abs(score).max(initial=0))
        score = score / (scale or 1)
        residual = np.where(cell % 2, score, -score) / np.sqrt(inverse)
        square = residual * residual
        new = [
            np.bincount(cell, values, 2 * n_periods).reshape(-1, 2)
            for values in (None, score**2, inverse, square, square * residual, square**2)
        ]
        sums = self.sums[:, None] + np.cumsum(new, axis=1)
        count, own, weight = sums[:3]
        second, third, fourth = (sums[3:].sum(axis=2) / count.sum(axis=1))[..., None]
        skewness, kurtosis = third / second**1.5, fourth / second**2
        floors = towards_pooled(own, weight * second, kurtosis, count)
        thirds = borrowed_third(np.maximum(own, floors), skewness, kurtosis, count)
        floor, tail = np.nan_to_num(floors.sum(axis=1)), np.cbrt(thirds[:, 1] - thirds[:, 0])
        return SideTotals(sums[:, -1], scale), new[0], floor * scale * scale, tail * scale
