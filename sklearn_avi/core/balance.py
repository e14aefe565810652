"""A check, valid at any time, that arms come up as often as their stated chances say."""

import numpy as np
from numpy.typing import ArrayLike

_BETS = 2.0 ** np.arange(-12, 2)
_FALSE_ALARM = 1e-3


def contradicts_chances(surplus: ArrayLike, variance: ArrayLike) -> bool:
    """Whether some arm came up too often, by an even mixture of Bennett's supermartingales.

    For each arm, ``surplus`` is its count less the expected one, and ``variance`` that of the sum.
    The chances may vary from draw to draw.
    """
    surplus, variance = np.asarray(surplus, float), np.asarray(variance, float)
    log_e = np.outer(surplus, _BETS) - np.outer(variance, np.expm1(_BETS) - _BETS)
    return bool(np.logaddexp.reduce(log_e.ravel()) >= np.log(log_e.size / _FALSE_ALARM))
