"""Least squares over weights that are non-negative and sum to one."""

import numpy as np
from scipy.optimize import nnls

from sklearn_avi.core.types import Array

_NEGLIGIBLE = 1e-10


def simplex_weights(gaps: Array, penalty: float = 0.0) -> Array:
    """Minimise ``|gaps @ w|² + penalty |w|²``; of several minimisers, take that of least norm.

    Column j of ``gaps`` is donor j minus the target, so this finds the point of the columns'
    convex hull that is nearest the origin.
    """
    n_donors = gaps.shape[1]
    if penalty:
        gaps = np.vstack([gaps, np.sqrt(penalty) * np.eye(n_donors)])
    largest = np.abs(gaps).max()
    if not largest:
        return np.full(n_donors, 1 / n_donors)
    gaps = gaps / largest
    lengths = np.sqrt(np.einsum("ij,ij->j", gaps, gaps))
    # Work at the scale of the nearest donor, so that far larger units cost no precision.
    unit = lengths[lengths > _NEGLIGIBLE].min()
    system = np.vstack([gaps / unit, np.ones(n_donors)])
    lengths = np.hypot(lengths / unit, 1)
    # The sum is a soft constraint here, but only rescales the solution of the hard one.
    solution = _nonnegative_fit(system / lengths) / lengths
    weights = solution / solution.sum()

    nearest = system[:-1] @ weights
    excess = nearest @ system[:-1] - nearest @ nearest
    slack = (_NEGLIGIBLE * np.sqrt(nearest @ nearest) + 1e-13) * lengths
    face = (excess <= slack) | (weights > 0)
    if face.sum() > np.count_nonzero(weights):
        weights[face] = _least_norm(system[:, face], weights[face])
    return weights


def _nonnegative_fit(system: Array) -> Array:
    """Non-negative least squares against the last unit vector."""
    target = np.zeros(len(system))
    target[-1] = 1.0
    return np.asarray(nnls(system, target, maxiter=50 * max(system.shape))[0])


def _least_norm(system: Array, weights: Array) -> Array:
    """The shortest non-negative vector that ``system`` maps to the same point as ``weights``."""
    _, singular, directions = np.linalg.svd(system, full_matrices=len(system) < len(weights))
    free = directions[np.count_nonzero(singular > 1e-13 * singular[0]) :].T
    if not free.size:
        return weights
    shortest = weights - free @ (free.T @ weights)
    # Least-distance programming (Lawson and Hanson 1974, chapter 23). The margin gives the
    # feasible set an interior where it has none.
    dual = np.vstack([free.T, -shortest - _NEGLIGIBLE / 10])
    residual = dual @ _nonnegative_fit(dual)
    rough = shortest + free @ residual[:-1] / (1 - residual[-1])
    used = rough > _NEGLIGIBLE
    rough[~used] = 0.0
    rough[used] += np.linalg.lstsq(system[:, used], system @ (weights - rough), rcond=1e-13)[0]
    rough = rough.clip(min=0.0)
    return np.asarray(rough / rough.sum())
