"""A check, valid at any time, that the arms come up as often as their chances say."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_avi.core.types import Array

_BETS = 2.0 ** np.arange(-10, 2)
_FALSE_ALARM = 1e-3


@dataclass(frozen=True)
class Balance:
    """For each arm, the draws that gave it less their expected number, and that sum's variance."""

    surplus: Any = 0.0
    variance: Any = 0.0

    def extended(self, arm: Array, chances: Array) -> "Balance":
        """Add independent draws."""
        observed = np.bincount(arm, minlength=chances.shape[1])
        expected = np.ones(len(arm)) @ chances
        variance = expected - np.einsum("ij,ij->j", chances, chances)
        return Balance(self.surplus + observed - expected, self.variance + variance)

    @property
    def is_off(self) -> bool:
        """Whether some arm came up too often, by an even mixture of Bennett's supermartingales."""
        log_e = np.outer(self.surplus, _BETS) - np.outer(self.variance, np.expm1(_BETS) - _BETS)
        return bool(np.logaddexp.reduce(log_e.ravel()) >= np.log(log_e.size / _FALSE_ALARM))
