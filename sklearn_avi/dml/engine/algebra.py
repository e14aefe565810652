"""Solve a linear score from its sums: the estimate and its variance, at many looks at once."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_avi.core.types import Array

# Below this a fold's own variance, which DML1 relies on, is too noisy to use.
_MIN_FOLD_ROWS = 10


class Clock(NamedTuple):
    """Each look's row number, and its degrees of freedom where groups or weights limit them.

    ``tails`` is looks by arms by coordinates. A contrast of them, cubed and summed over the arms,
    is the third cumulant that small arms are taken to give the same contrast of the estimate.
    """

    row: Array
    dof: Array | None = None
    tails: Array | None = None


@dataclass(frozen=True)
class ScoreSums:
    """Sums of ``u = weight · (1, psi_a, psi(pivot))``, and of ``u uᵀ`` over independent draws.

    The leading axes are looks and pools. The pools are the folds for DML1, and there is one for
    DML2. Measuring from a pivot near the estimate keeps the variance accurate when the effect
    dwarfs the noise. ``shortfall`` is what the variance floor adds to the squares of ``psi``,
    and ``tails`` are those of :class:`Clock` for the sum of ``psi``.
    """

    pivot: Array
    clock: Clock
    by_fold: bool
    count: Array
    first: Array
    second: Array
    shortfall: Array
    tails: Array

    def floored(self) -> "ScoreSums":
        """The sums under the variance floor, which the pools share by their size."""
        d, second = len(self.pivot), self.second.copy(order="K")
        with np.errstate(invalid="ignore"):
            share = self.count / self.count.sum(axis=1, keepdims=True)
        second[..., -d:, -d:] += share[..., None, None] * self.shortfall[:, None]
        return replace(self, second=second)

    def sequential(self) -> "ScoreSums":
        """The sums as a sequence takes them: under the floor, and with the estimate's tails."""
        d = len(self.pivot)
        jacobian = self.first.sum(axis=1)[:, 1:-d]
        if jacobian.shape[1] == d:
            tails = -self.tails / np.where(jacobian == 0, np.nan, jacobian)[:, None]
        else:
            tails = -self.tails @ safe_inverse(jacobian.reshape(-1, d, d)).swapaxes(1, 2)
        return replace(self.floored(), clock=self.clock._replace(tails=tails))

    def solve(self) -> tuple[Array, Array]:
        """The estimate (looks, d) and its covariance (looks, d, d); NaN where undefined."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            step, covariance = _solve(self.first, self.second, len(self.pivot))
        if not self.by_fold:
            return self.pivot + step[:, 0], covariance[:, 0]
        covariance[self.count < _MIN_FOLD_ROWS] = np.nan
        step[self.count == 0], covariance[self.count == 0] = 0.0, 0.0
        n_folds = (self.count > 0).sum(axis=1)[:, None]
        return self.pivot + step.sum(1) / n_folds, covariance.sum(1) / n_folds[..., None] ** 2

    def scalar_moments(self) -> tuple[Array, Array, Array, Array, Array]:
        """The means of ``psi_a`` and ``psi(pivot)``; then Var a, Cov(a, b) and Var b of those."""
        first = self.first.sum(axis=1)
        second = np.where(self.count[..., None, None] > 0, self.second, 0.0).sum(axis=1)
        mean = first / first[:, :1]

        def covariance(i: int, j: int) -> Array:
            cross = mean[:, i] * second[:, 0, j] + mean[:, j] * second[:, 0, i]
            centred = second[:, i, j] - cross + mean[:, i] * mean[:, j] * second[:, 0, 0]
            return centred / first[:, 0] ** 2

        var_a, var_b = np.maximum(covariance(1, 1), 0), np.maximum(covariance(2, 2), 0)
        return mean[:, 1], mean[:, 2], var_a, covariance(1, 2), var_b


def _solve(first: Array, second: Array, d: int) -> tuple[Array, Array]:
    """The step from the pivot to the root, and its sandwich variance."""
    a, b = slice(1, -d), slice(-d, None)
    jacobian, offset = first[..., a], first[..., b]
    if jacobian.shape[-1] == d:
        inverse = 1 / np.where(jacobian == 0, np.nan, jacobian)
        step = -offset * inverse
        left, right = step[..., :, None], step[..., None, :]
        meat = left * right * second[..., a, a] + left * second[..., a, b]
        meat += right * second[..., b, a] + second[..., b, b]
        return step, meat * inverse[..., :, None] * inverse[..., None, :]
    leading = jacobian.shape[:-1]
    inverse = safe_inverse(jacobian.reshape(*leading, d, d))
    step = -np.einsum("...ij,...j->...i", inverse, offset)
    identity = np.broadcast_to(np.eye(d), (*leading, d, d))
    slopes = np.einsum("ij,...k->...ijk", np.eye(d), step).reshape(*leading, d, d * d)
    influence = inverse @ np.concatenate([slopes, identity], axis=-1)
    return step, influence @ second[..., 1:, 1:] @ influence.swapaxes(-1, -2)


def safe_inverse(matrices: Array) -> Array:
    """Invert a stack of matrices; NaN for one that is singular in any choice of units."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scaled = matrices / np.abs(matrices).max(axis=-1, keepdims=True)
        scaled /= np.abs(scaled).max(axis=-2, keepdims=True)
    regular = np.isfinite(scaled).all(axis=(-1, -2))
    regular[regular] = np.linalg.cond(scaled[regular]) < 1e12
    inverse = np.full(matrices.shape, np.nan)
    inverse[regular] = np.linalg.inv(matrices[regular])
    return inverse
