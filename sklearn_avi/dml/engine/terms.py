"""What each row adds to a stream's running sums.

Every sum is one of outer products, so one pair of factors serves for a look at each row and for
one look at the end. Arrays here have the rows on their last axis, which keeps NumPy's loops long.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_avi.core.types import Array
from sklearn_avi.dml.engine.scoring import Scores
from sklearn_avi.dml.scores.moment import Moment

Factors = dict[str, tuple[Array, Array]]


def _at(pivot: Array, a: Array, b: Array) -> Array:
    return b + (a * pivot if a.ndim == 2 else a @ pivot)


@dataclass(frozen=True)
class Basis:
    """The origin and the units in which scores are summed, fixed whenever all rows are rescored.

    An arm's outcomes move the score along its row of ``directions``, and its row of ``readers``
    reads that movement back from a score. ``contrasts`` are the combinations that get reported.
    """

    moment: Moment
    arms: tuple[str, ...]
    pivot: Array
    contrasts: Array
    directions: Array
    readers: Array
    weight_unit: float
    noise_unit: float

    @classmethod
    def of(cls, moment: Moment, scores: Scores) -> "Basis":
        rows, d = scores.rows, scores.b.shape[1]
        weight = np.ones(len(rows)) if rows.weight is None else rows.weight
        unit = float(weight.mean())
        root = np.sqrt(weight / unit)[:, None]
        a, b = scores.a * (root if scores.a.ndim == 2 else root[..., None]), scores.b * root
        # The least-squares pivot is always finite.
        if a.ndim == 2:
            size = (a * a).sum(axis=0)
            pivot = -(a * b).sum(axis=0) / np.where(size > 0, size, 1.0)
        else:
            pivot = -np.linalg.lstsq(a.reshape(-1, d), b.ravel(), rcond=None)[0]
        arms, slope = moment.arms(rows), _finite(_at(pivot, *scores.slope))
        directions = np.array(
            [np.linalg.eigh(slope[m].T @ slope[m])[1][:, -1] for m in arms.values()]
        )
        contrasts = np.eye(d) if moment._contrasts is None else moment._contrasts
        seen = directions @ contrasts.T
        readers = seen @ contrasts / np.maximum(np.square(seen).sum(axis=1, keepdims=True), 1e-9)
        noise = float(np.abs(_at(pivot, a, b)).mean()) or 1.0
        return cls(moment, tuple(arms), pivot, contrasts, directions, readers, unit, noise)

    def factors(self, scores: Scores, n_pools: int, by_group: Array | None) -> Factors:
        """The rows' factors of each sum. Each group's own sums in ``by_group`` are moved on."""
        rows, n = scores.rows, len(scores.b)
        masks = self.moment.arms(rows)
        arm = np.array([masks.get(name, np.zeros(n)) for name in self.arms], dtype=float)
        if by_group is not None and (arm.sum(axis=0) != 1).any():
            raise ValueError("With groups, the score's arms must hold each row exactly once.")
        pool = np.ones((1, n)) if n_pools == 1 else 1.0 * (rows.fold == np.arange(n_pools)[:, None])
        w = np.ones(n) if rows.weight is None else rows.weight / self.weight_unit
        psi, live = _at(self.pivot, scores.a, scores.b).T, np.sign(w)
        u = w * np.vstack([np.ones(n), scores.a.reshape(n, -1).T, psi])
        slope = _finite(_at(self.pivot, *scores.slope)).T
        gain = (arm * (self.directions @ slope)).sum(axis=0)
        noise = w / self.noise_unit * (arm * (self.readers @ psi)).sum(axis=0)
        gain = live * gain
        by_arm = np.array([live, w, w * w, w * rows.outcome, gain, gain**2, *_higher_powers(noise)])
        found = {"count": (pool, live[None]), "arms": (arm, by_arm)}
        if by_group is None:
            return found | {"first": (pool, u), "second": (_outer(pool, u), u)}
        # Arms are kept apart, so that each can be divided by its own total at any look.
        step = np.vstack([_outer(arm, u), live])
        after = _moved_on(by_group, rows.groups, step)
        before = after - step
        counts = self._powers(after) - self._powers(before)
        chances = arm if scores.chances is None else scores.chances.T
        return found | {
            "first": (pool, step[:-1]),
            # Its symmetric part is the change in the group's outer product.
            "second": (_outer(pool, step[:-1]), (before + after)[:-1]),
            "cubes": (pool, counts[:1]),
            "groups": (np.ones((1, n)), np.vstack([counts[1:], w * chances])),
        }

    def _powers(self, sums: Array) -> Array:
        """From groups' sums: the cubed size, whether seen and seen twice, and four rows an arm."""
        blocks = sums[:-1].reshape(len(self.arms), -1, sums.shape[1])
        size, n_rows = blocks[:, 0].sum(axis=0), sums[-1]
        noise = (self.readers[..., None] * blocks[:, -len(self.pivot) :]).sum(axis=1)
        powers = _higher_powers(noise / self.noise_unit)
        return np.vstack([size * size * size, n_rows > 0, n_rows > 1, blocks[:, 0] > 0, *powers])


def _higher_powers(noise: Array) -> tuple[Array, Array, Array]:
    square = noise * noise
    return square, square * noise, square * square


def _finite(slope: Array) -> Array:
    return np.where(np.isfinite(slope), slope, 0.0)


def _outer(left: Array, right: Array) -> Array:
    return (left[:, None] * right).reshape(-1, right.shape[1])


def _moved_on(by_group: Array, groups: Array, step: Array) -> Array:
    """Add each row's step to its group's sums, in place; return those sums after each row."""
    at, last = np.arange(len(groups)), np.empty(len(by_group), dtype=np.int32)
    # Where an index repeats, NumPy keeps the last value.
    last[groups] = at
    slot = last[groups]
    shared = np.flatnonzero(np.bincount(slot)[slot] > 1)
    after = step.T.copy()
    if len(shared):
        slots = pd.Categorical.from_codes(slot[shared], pd.RangeIndex(len(at)), validate=False)
        steps = pd.DataFrame(after.take(shared, axis=0), copy=False)
        after[shared] = steps.groupby(slots, observed=False).cumsum()
    after += by_group.take(groups, axis=0)
    by_group[groups] = after
    return np.ascontiguousarray(after.T)
