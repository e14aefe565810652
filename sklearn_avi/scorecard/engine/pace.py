"""Allow for information that does not arrive at the pace of the boundary's clock."""

from dataclasses import dataclass, field

import numpy as np

from sklearn_avi.core.boundaries import SequentialTest
from sklearn_avi.core.types import Array
from sklearn_avi.core.variance import MIN_GROUPS
from sklearn_avi.scorecard.engine.contrasts import Contrasts, compare
from sklearn_avi.scorecard.engine.sums import Moments

# Both were chosen on the normal limit of "has ever bought", which docs/theory/scorecard.md gives.
_FREE_DEPLETION, _PER_DEPLETION = 0.3, 0.4
_UNITS_FOR_SHARE = 100


@dataclass(frozen=True)
class Pace:
    """One metric's history, with a value for each segment."""

    last_look: float = 0.0
    idle: Array = field(default_factory=lambda: np.zeros(0))  # the last look with next to no data
    most_room: Array = field(default_factory=lambda: np.zeros(0))  # of units below the cap

    @property
    def start(self) -> int:
        """The last look at which everyone together had next to no data."""
        return int(self.idle[0]) if len(self.idle) else 0

    def compared(
        self, test: SequentialTest, m: Moments, now: Array, *, is_log: bool, saturates: bool
    ) -> tuple["Pace", Contrasts]:
        """The contrasts at the looks ``now``.

        A clock starts when its data does: a segment may open late, and a log may begin with a row
        for each unit. Where a metric ``saturates``, units that reach the cap stop adding variance
        while the estimate goes on moving, so the variance is raised.
        """
        n = m.n.sum(axis=2)
        n_new = n.shape[1] - len(self.idle)
        waiting = (m.nonzero.sum(axis=2) if is_log else n) < MIN_GROUPS
        waiting[:, 0] &= is_log
        idle = np.maximum(waiting * now[:, None], np.r_[self.idle, [self.last_look] * n_new])
        idle = np.maximum.accumulate(idle)
        contrasts = compare(m, _clock(test, now[:, None], idle))
        most_room = np.r_[self.most_room, np.zeros(n_new)]
        if saturates:
            room = 1 - m.modal.sum(axis=2) / (n + 1)
            most = np.maximum.accumulate(np.where(n >= _UNITS_FOR_SHARE, room, 0.0))
            most = np.maximum(most, most_room)
            excess = np.log(np.fmax(most / room, 1)) - _FREE_DEPLETION
            contrasts = contrasts.widened(1 + _PER_DEPLETION * np.maximum(excess, 0)[..., None])
            most_room = most[-1]
        return Pace(now[-1], idle[-1], most_room), contrasts


def _clock(test: SequentialTest, now: Array, idle: Array) -> Array:
    """The time since ``idle``, stretched to end where a plan does."""
    clock, end = now - idle, test.planned_n
    if test.kind == "planned":
        clock = np.where(now <= end, end * (clock / np.maximum(end - idle, 1)), now)
    return np.maximum(clock, 1.0)
