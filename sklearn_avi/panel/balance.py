"""A running count of each arm against its stated chances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_avi.core.balance import contradicts_chances
from sklearn_avi.core.types import Array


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
        """Whether some arm came up too often."""
        return contradicts_chances(self.surplus, self.variance)
