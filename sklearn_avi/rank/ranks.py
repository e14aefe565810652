"""Sequential and reduced ranks of later values, after a batch of reference values."""

from dataclasses import dataclass

import numpy as np

from sklearn_avi.core.resampling import chunk_sizes
from sklearn_avi.core.types import Array


@dataclass(frozen=True)
class Ranks:
    """Where each later value fell. Ranks count the values below, so they start at 0.

    ``position`` ranks all values, the reference first. ``sequential`` ranks each later value among
    those before it, and ``reduced`` among the reference alone. The sequential ranks that would have
    given the same reduced one are ``range(low, high)``.
    """

    position: Array
    sequential: Array
    reduced: Array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.sequential)

    @property
    def n_reference(self) -> int:
        return len(self.position) - len(self)

    @property
    def n_possible(self) -> Array:
        """How many sequential ranks each later value could have taken."""
        return np.arange(self.n_reference, len(self.position)) + 1

    def observed(self, kind: str) -> tuple[Array, Array]:
        """The range of sequential ranks that a test on this kind of rank cannot tell apart."""
        if kind == "reduced":
            return self.low, self.high
        return self.sequential, self.sequential + 1

    def mirrored(self) -> "Ranks":
        """The ranks counted from the top."""
        n = self.n_possible
        return Ranks(
            len(self.position) - 1 - self.position,
            n - 1 - self.sequential,
            self.n_reference - self.reduced,
            n - self.high,
            n - self.low,
        )


def block_means(reference: Array, later: Array, size: int) -> tuple[Array, Array]:
    """Average whole blocks, leaving the oldest reference values and the newest later ones over."""
    reference, later = reference[len(reference) % size :], later[: len(later) // size * size]
    # Summing in a fixed order rounds a block alike however long the history is.
    return (
        np.asarray(sum(reference[i::size] for i in range(size))) / size,
        np.asarray(sum(later[i::size] for i in range(size))) / size,
    )


def tie_breakers(n_reference: int, n_later: int, seed: int) -> Array:
    """One random number for each value, which stays the same as later values arrive."""
    # A stream of its own: simulated data may well have come from the same seed.
    return np.random.default_rng(seed).spawn(1)[0].random(n_reference + n_later)


class Ordering:
    """Ranks the values once an effect is taken out of the later ones."""

    def __init__(self, reference: Array, later: Array, seed: int) -> None:
        self.reference, self.later = reference, later
        self._tie_breakers = tie_breakers(len(reference), len(later), seed)
        self._centre, self._spread = centre_and_spread(reference)

    def positions(self, effect: float) -> Array:
        """The rank of each value among all, with ties broken at random."""
        values = np.concatenate([self.reference, self.later - effect]) - self._centre
        # Left as it is, (x + 0.3) - 0.3 would fall on the same side of x every time.
        resolution = rounding_error(self._spread, max(abs(self._centre), abs(effect)))
        if resolution > 0:
            with np.errstate(over="ignore"):
                values = np.rint(values / resolution)
        position = np.empty(len(values), dtype=np.int64)
        position[np.lexsort((self._tie_breakers, values))] = np.arange(len(values))
        return position

    def ranks(self, effect: float, known: Ranks | None = None) -> Ranks:
        """Rank the later values. ``known`` saves the work on a leading part of them."""
        position, n = self.positions(effect), len(self.reference)
        first = n if known is None else len(known.position)
        edges = np.concatenate([[-1], np.sort(position[:n]), [len(position)]])
        reduced = np.searchsorted(edges, position[first:]) - 1
        new = [
            _count_earlier_below(position, position[first:]),
            reduced,
            _count_earlier_below(position, edges[reduced] + 1),
            _count_earlier_below(position, edges[reduced + 1]) + 1,
        ]
        if known is not None:
            old = known.sequential, known.reduced, known.low, known.high
            new = [np.concatenate(parts) for parts in zip(old, new, strict=True)]
        return Ranks(position, *new)


def centre_and_spread(values: Array) -> tuple[float, float]:
    """The median, and the typical distance from it of the values that differ from it."""
    centre = float(np.median(values))
    distances = np.abs(values[values != centre] - centre)
    return centre, float(np.median(distances)) if len(distances) else 0.0


def rounding_error(spread: float, magnitude: float) -> float:
    """The difference below which two values count as tied."""
    return 2.0**-33 * spread + 2.0**-43 * magnitude


def _count_earlier_below(position: Array, limits: Array) -> Array:
    """For each of the last values, the number of values before it that lie below its limit."""
    counts, done = np.empty(len(limits), dtype=np.int64), 0
    for size in chunk_sizes(len(limits), len(position)):
        start = len(position) - len(limits) + done
        below = position[: start + size] < limits[done : done + size, None]
        below[:, start:] &= np.tri(size, k=-1, dtype=bool)
        counts[done : done + size] = np.count_nonzero(below, axis=1)
        done += size
    return counts


def shift_estimate(reference: Array, later: Array) -> float:
    """The Hodges-Lehmann estimate: the median difference of a later and a reference value."""
    return float(np.median(later[:, None] - reference)) if len(later) else np.nan
