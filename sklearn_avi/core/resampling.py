"""Randomization p-values, in bounded memory."""

from collections.abc import Iterator

import numpy as np

from sklearn_avi.core.types import Array

_CELLS_PER_CHUNK = 2**21
TIE_TOLERANCE = 1e-10


def chunk_sizes(n_draws: int, cells_per_draw: int) -> Iterator[int]:
    """Split ``n_draws`` into chunks of about two million cells."""
    size = max(1, _CELLS_PER_CHUNK // max(1, cells_per_draw))
    for start in range(0, n_draws, size):
        yield min(size, n_draws - start)


def tail_probability(
    draws: Array, observed: float, *, exact: bool, weights: Array | None = None
) -> float:
    """Chance of a statistic at least as large as ``observed``, counting rounding-level ties.

    ``exact`` says that ``draws`` lists every assignment, with ``weights`` as their chances if those
    differ. Otherwise they are Monte Carlo draws, and the observed assignment is added to them.
    An undefined statistic counts against rejection.
    """
    scale = np.abs(draws[np.isfinite(draws)])
    # The median keeps one wild draw from turning every other into a tie.
    typical = float(np.median(scale)) if len(scale) else 0.0
    slack = TIE_TOLERANCE * max(typical, abs(observed)) if np.isfinite(observed) else 0.0
    as_large = ~(draws < observed - slack)
    if exact:
        return min(1.0, float(np.average(as_large, weights=weights)))
    return (1 + int(as_large.sum())) / (1 + len(draws))
