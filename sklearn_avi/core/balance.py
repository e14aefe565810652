"""A check, valid at any time, that arms come up as often as their stated chances say."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp

from sklearn_avi.core.types import Array

FALSE_ALARM = 1e-3
_BETS = 2.0 ** np.arange(-12, 2)
_LOOKS_PER_CHUNK = 4096


def first_contradiction(
    surplus: Array, variance: Array, false_alarm: float = FALSE_ALARM
) -> int | None:
    """The first look at which some arm has come up too often or too seldom, by Bennett's bound.

    Both arrays are looks by arms: an arm's count so far less the expected one, and the variance of
    that sum. The chances may vary from draw to draw.
    """
    needed = -np.log(false_alarm)
    if surplus.shape[1] > 2:
        # Among several arms, rows lost from one show only faintly as a surplus of each other.
        surplus, variance = np.hstack([surplus, -surplus]), np.hstack([variance, variance])
    # No bet's log wealth exceeds surplus² / (2 variance), which spares nearly every look.
    suspects = np.flatnonzero((np.maximum(surplus, 0) ** 2 >= 2 * needed * variance).any(axis=1))
    for start in range(0, len(suspects), _LOOKS_PER_CHUNK):
        looks = suspects[start : start + _LOOKS_PER_CHUNK]
        log_e = surplus[looks, :, None] * _BETS - variance[looks, :, None] * (
            np.expm1(_BETS) - _BETS
        )
        alarms = logsumexp(log_e, axis=(1, 2)) >= needed + np.log(log_e[0].size)
        if alarms.any():
            return int(looks[alarms.argmax()])
    return None


def _drawn(arm: Array, n_arms: int) -> Array:
    """Draws by arms, with each arm's column in one piece of memory, which is far faster."""
    return (arm == np.arange(n_arms)[:, None]).T.astype(np.int64)


@dataclass(frozen=True)
class Balance:
    """A running count of each arm against its chances, which remembers its first alarm."""

    false_alarm: float = FALSE_ALARM
    n: int = 0
    seen: Any = 0.0
    expected: Any = 0.0
    variance: Any = 0.0
    alarm: tuple[int, Array, Array] | None = None  # the draws, and the shares seen and expected

    def extended(self, arm: Array, chances: Array, looks: Array | None = None) -> Self:
        """Add independent draws: each one's arm by its code, and draws by arms of chances.

        The count is checked after every draw, or after those at the positions ``looks``.
        """
        if not len(arm):
            return self
        drawn, chances = _drawn(arm, chances.shape[1]), np.asfortranarray(chances)
        seen, expected, variance = (
            before + steps.cumsum(axis=0)
            for before, steps in (
                (self.seen, drawn),
                (self.expected, chances),
                (self.variance, chances * (1 - chances)),
            )
        )
        alarm, at = self.alarm, slice(None) if looks is None else looks
        if alarm is None:
            first = first_contradiction(seen[at] - expected[at], variance[at], self.false_alarm)
            if first is not None:
                row = first if looks is None else int(looks[first])
                n = self.n + row + 1
                alarm = (n, seen[row] / n, expected[row] / n)
        seen, expected, variance = (total[-1].copy() for total in (seen, expected, variance))
        return type(self)(self.false_alarm, self.n + len(arm), seen, expected, variance, alarm)

    def extended_if_constant(self, arm: Array, n_arms: int) -> Self:
        """Add draws whose chances are unknown but should not change.

        Each draw is held to the shares before it, so a shift shows as a run of surprises.
        """
        drawn = _drawn(arm, n_arms)
        before = drawn.cumsum(axis=0) - drawn + (self.seen + 0.5)
        n_before = np.arange(len(arm)) + (self.n + n_arms / 2)
        return self.extended(arm, before / n_before[:, None])

    @property
    def is_off(self) -> bool:
        """Whether some arm has come up too often, at any look so far."""
        return self.alarm is not None
