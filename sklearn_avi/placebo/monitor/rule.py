"""The rule that drops at most ⌊αB⌋ of B sets over a whole test, and treats them all alike.

Arrays have the sets on their last axis, so that many worlds can be run at once.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_avi.core.types import Alternative, Array

# Signals are on the scale of a lift. Two that differ by less than this are tied.
TIE = 1e-11
_STEADY = 1e-9
_CROWD = 0.8
_FAR_AHEAD = 2.5


def baseline(before: Array, sizes: Array | float = 1.0) -> Array:
    """Each column's expected later gap: a mean that favours recent rows as far as gaps persist.

    Beside a column's entry of ``sizes``, some gaps are only rounding errors.
    """
    centred = before - before.mean(axis=0)
    squares = (centred**2).sum(axis=0)
    varies = squares > len(before) * (_STEADY * sizes) ** 2
    if not varies.any():
        return np.asarray(before.mean(axis=0))
    lagged = (centred[1:] * centred[:-1]).sum(axis=0)
    own = np.clip(lagged / np.where(varies, squares, np.inf) + 2 / len(before), 0, 1)
    # One short series says little of its own persistence, so it borrows from the others.
    persistence = (own + np.median(own[varies])) / 2
    weights = ((1 - persistence) ** 1.5) ** np.arange(len(before))[::-1, None]
    return np.asarray((weights * before).sum(axis=0) / weights.sum(axis=0))


def running_means(rows: Array) -> Array:
    """The mean of the rows up to each one."""
    return np.asarray((np.cumsum(rows, axis=0).T / np.arange(1, len(rows) + 1)).T)


def n_places(n_sets: int, alpha: float) -> int:
    """⌊αB⌋, as the number of p-values of at most ``alpha``, so that rounding cannot part them."""
    return int(np.sum(np.arange(1, n_sets + 1) / n_sets <= alpha))


class Look(NamedTuple):
    """By this look ``quota`` sets are gone, and any other that is ``lead`` times the crowd."""

    quota: int
    lead: float


@dataclass(frozen=True)
class Rule:
    """Spend ``places`` over ``horizon`` periods. With a horizon of 1, this is the one-look test."""

    places: int
    horizon: int
    alternative: Alternative

    def look(self, period: int) -> Look:
        """The terms of a period, counted from 1."""
        quota = self.places * period**2 // self.horizon**2
        return Look(quota, _FAR_AHEAD * math.sqrt(self.horizon / period))

    def first_due(self) -> int:
        """The first period by which some set must be gone, or 0 if none ever is."""
        return next((t for t in range(1, self.horizon + 1) if self.look(t).quota), 0)

    def scores(self, means: Array) -> Array:
        """Turn mean signals so that larger is more extreme."""
        if self.alternative == "two-sided":
            return np.abs(means)
        return means if self.alternative == "greater" else -means

    def marks(self, scores: Array, gone: Array, look: Look) -> Array:
        """Three marks for each world, from which :meth:`dropped` sets the bar.

        They are the best score that the quota leaves in, the best that all places would leave in,
        and the crowd's: the 80th percentile in size.
        """
        worlds, n_gone, n_sets = np.arange(len(gone)), gone.sum(axis=1), gone.shape[1]
        ranked = np.sort(np.where(gone, -np.inf, scores), axis=1)[:, ::-1]
        crowd = np.sort(np.abs(scores), axis=1)[:, math.ceil(_CROWD * n_sets) - 1]
        due, left = np.maximum(look.quota - n_gone, 0), self.places - n_gone
        return np.column_stack([ranked[worlds, due], ranked[worlds, left], crowd])

    def dropped(self, scores: Array, gone: Array, look: Look, marks: Array | None = None) -> Array:
        """Mark the sets that are gone after a look. Tied sets go together or not at all."""
        due, left, crowd = (self.marks(scores, gone, look) if marks is None else marks).T
        bar = np.minimum(due, np.maximum(left, look.lead * crowd))
        return np.asarray(gone | (scores > bar[:, None] + TIE))

    def p_values(self, means: Array) -> Array:
        """Set 0's p-value by period, from periods x sets means: its place in the order of dropping.

        It is 1 until the set is dropped. At the horizon, those that are left line up behind.
        """
        p_values, gone = np.ones(len(means)), np.zeros((1, means.shape[1]), dtype=bool)
        for period, scores in enumerate(self.scores(means), start=1):
            place = np.sum(gone[0] | (scores[0] <= scores + TIE))
            gone = self.dropped(scores[None], gone, self.look(period))
            if gone[0, 0] or period == self.horizon:
                p_values[period - 1 :] = place / len(scores)
                break
        return p_values

    def finds(self, means: Array, exposures: Iterable[Array], effects: Array) -> Array:
        """Whether each set would be dropped if it alone had its own entry of ``effects``.

        Each of ``exposures`` is treated sets x sets, and a running mean like a row of ``means``.
        """
        n_sets = means.shape[1]
        found, worlds = np.zeros(n_sets, dtype=bool), np.arange(n_sets)
        gone = np.zeros((n_sets, n_sets), dtype=bool)
        for period, (mean, exposure) in enumerate(zip(means, exposures, strict=True), start=1):
            scores = self.scores(mean + effects[worlds, None] * exposure[worlds])
            gone = self.dropped(scores, gone, self.look(period))
            found[worlds] = gone[np.arange(len(worlds)), worlds]
            is_open = ~found[worlds] & (gone.sum(axis=1) < self.places)
            worlds, gone = worlds[is_open], gone[is_open]
        return found
