"""How unequal the chances of treatment must be to overturn a leave-two-out test.

Unit 0 is the treated one. ``lost[j, k]`` is 1 if it did not win its match against j and k. The
propensities may lie within a factor ``gamma`` of ``centre``. Maximising the weighted p-value over
them is a non-convex problem: a search gives a value that is attained, and SCIP proves it largest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from sklearn_avi.core.types import Array

_N_RANDOM_STARTS = 100
P_TOLERANCE = 1e-5
GAMMA_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Sensitivity:
    """The matches' outcomes, and the propensities at ``gamma = 1``."""

    lost: Array
    centre: Array

    @property
    def pairs(self) -> Array:
        """The matrix that marks every match."""
        pairs = 1 - np.eye(len(self.lost))
        pairs[0] = pairs[:, 0] = 0
        return pairs

    def search(self, gamma: float, hint: Array | None = None) -> float:
        """The largest weighted p-value found from many starts, with ``hint`` among them."""
        from sklearn_avi.placebo.ascent import climb

        low, high = self.centre / gamma, self.centre * gamma
        starts = np.vstack(
            [self.centre, self._corners(low, high), *([] if hint is None else [hint])]
        )
        return min(1.0, float(climb(self.lost, self.pairs, low, high, starts).max()))

    def max_p_value(self, gamma: float, time_limit: float | None = None) -> float:
        """The search's result or, given seconds for SCIP, one proved to within ``P_TOLERANCE``."""
        best = self.search(gamma)
        while time_limit is not None and best + P_TOLERANCE < 1:
            better = self.counterexample(gamma, best + P_TOLERANCE, time_limit)
            if better is None:
                break
            best = max(best + P_TOLERANCE / 2, self.search(gamma, better))
        return best

    def breakdown(self, alpha: float, time_limit: float | None = None) -> float:
        """The gamma beyond which the p-value can exceed ``alpha``, proved if SCIP is given time."""
        if not self.lost.any():
            return math.inf
        gamma = self._crossing(alpha)
        if time_limit is None:
            return gamma
        safe, probe = 1.0, gamma - GAMMA_TOLERANCE
        while probe > safe:
            if self.counterexample(probe, alpha, time_limit) is None:
                safe = probe
            else:
                gamma = probe
            probe = min((safe + gamma) / 2, gamma - GAMMA_TOLERANCE)
        return gamma

    def counterexample(self, gamma: float, level: float, time_limit: float) -> Array | None:
        """Propensities whose p-value reaches ``level``, or ``None`` if SCIP rules them out."""
        try:
            from pyscipopt import Model, quicksum
        except ImportError as error:
            raise ImportError(
                "certify=True needs SCIP, which the extra sklearn-avi[scip] installs."
            ) from error

        n_units = len(self.centre)
        # On this scale the variables are near 1, where SCIP's tolerances are meant to apply.
        low, high = n_units * self.centre / gamma, n_units * self.centre * gamma
        model = Model()
        model.hideOutput()
        model.setParam("limits/time", time_limit)
        x = [model.addVar(lb=a, ub=b) for a, b in zip(low, high, strict=True)]
        controls = model.addVar(lb=max(n_units - high[0], 0), ub=n_units - low[0])
        model.addCons(quicksum(x[1:]) == controls)
        model.addCons(x[0] + controls == n_units)
        lost = quicksum(2 * x[j] * x[k] for j, k in np.argwhere(np.triu(self.lost)))
        model.addCons(lost >= level * (controls**2 - quicksum(v**2 for v in x[1:])))
        model.optimize()
        if model.getNSols():
            return np.clip([model.getVal(v) for v in x], low, high) / n_units
        if model.getStatus() == "infeasible":
            return None
        if model.getStatus() == "userinterrupt":
            raise KeyboardInterrupt
        raise TimeoutError(
            f"SCIP neither proved nor refuted the result at gamma={gamma:.4g} within "
            f"time_limit={time_limit:g} seconds. Allow more, or use certify=False."
        )

    def _crossing(self, alpha: float) -> float:
        if self.search(1.0) >= alpha:
            return 1.0
        above = 2.0
        while self.search(above) <= alpha:
            above *= 2
        return float(brentq(lambda gamma: self.search(gamma) - alpha, above / 2, above, xtol=1e-7))

    def _corners(self, low: Array, high: Array) -> Array:
        """Fill the units to their limits in many orders: at random, and by shared losses."""
        n_units = len(low)
        degree = self.lost.sum(axis=0) / n_units
        noise = np.random.default_rng(0).random((_N_RANDOM_STARTS, n_units))
        priorities = np.vstack([degree, self.lost + 2 * np.eye(n_units) + degree, noise])
        order = np.argsort(-priorities, axis=1, kind="stable")
        room = (high - low)[order]
        added = np.clip(1 - low.sum() - (room.cumsum(axis=1) - room), 0, room)
        corners = np.empty(order.shape)
        np.put_along_axis(corners, order, low[order] + added, axis=1)
        return corners
