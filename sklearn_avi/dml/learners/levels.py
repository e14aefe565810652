"""Keep trees from fitting the noise of rare categories, which XGBoost's releases treat unalike.

Trees split on the common categories alone. A further column holds each category's shrunken mean.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_avi.core.types import Array

# Trees pick out this many categories one by one, and divide more than this into two sets.
FEW_CATEGORIES = 4
# The rows that make a category common: in a column that is seen to matter, and in any other.
_COMMON, _COMMON_IF_NOISE = 15, 40
_N_FOLDS = 10


@dataclass(frozen=True)
class Levels:
    """By column and category: the code that trees split on, and the shrunken mean of the target."""

    kept: dict[int, Array]
    means: dict[int, Array]

    @classmethod
    def learn(
        cls, numbers: Any, sizes: dict[int, int], y: Array, weight: Array | None
    ) -> tuple[Self, Any]:
        """Also return these rows encoded, each with the means of the other folds' rows."""
        sizes = {at: size for at, size in sizes.items() if size > FEW_CATEGORIES}
        if not sizes:
            return cls({}, {}), numbers
        weight = np.ones(len(y)) if weight is None else weight
        fold = np.random.default_rng(0).permutation(len(y)) % _N_FOLDS
        kept, means, honest = {}, {}, np.empty((len(y), len(sizes)))
        for column, (at, size) in zip(honest.T, sizes.items(), strict=True):
            codes = _codes(numbers[:, at], size)
            matters = _shrunken_means(codes, size, y, weight, deviations=3).any()
            counts = np.bincount(codes, minlength=size + 1)
            is_common = counts >= (_COMMON if matters else _COMMON_IF_NOISE)
            kept[at] = np.where(is_common, is_common.cumsum(), 0)
            means[at] = _shrunken_means(codes, size, y, weight)
            for held_out in np.unique(fold):
                others = _shrunken_means(codes, size, y, weight * (fold != held_out))
                column[fold == held_out] = others[codes[fold == held_out]]
        levels = cls(kept, means)
        encoded = levels.apply(numbers)
        encoded[:, numbers.shape[1] :] = honest
        return levels, encoded

    def apply(self, numbers: Any) -> Any:
        """Encode new rows."""
        if not self.kept:
            return numbers
        encoded = np.pad(numbers, [(0, 0), (0, len(self.kept))])
        for added, (at, kept) in enumerate(self.kept.items(), start=numbers.shape[1]):
            codes = _codes(numbers[:, at], len(kept) - 1)
            encoded[:, at], encoded[:, added] = kept[codes], self.means[at][codes]
        return encoded


def _codes(column: Array, size: int) -> Array:
    """Missing cells and unseen categories make one more category."""
    return np.nan_to_num(column, nan=size).astype(int)


def _shrunken_means(
    codes: Array, size: int, y: Array, weight: Array, deviations: float = 0
) -> Array:
    """Random effects, in the target's own spread.

    They vanish unless the means differ by that many ``deviations`` more than they would by chance.
    """
    gap = y - np.average(y, weights=weight)
    count, total = (np.bincount(codes, x, size + 1) for x in (weight, weight * gap))
    n, n_seen, squares = count.sum(), np.count_nonzero(count), weight @ gap**2
    between = np.sum(total[count > 0] ** 2 / count[count > 0])
    within = (squares - between) / max(n - n_seen, 1)
    excess = between - (n_seen - 1) * within
    if n - n_seen < 1 or n_seen < 2 or excess <= deviations * within * np.sqrt(2 * (n_seen - 1)):
        return np.zeros(size + 1)
    variance = excess / (n - count @ count / n)
    return total / (count + max(within / variance, 1e-9)) / np.sqrt(squares / n)
