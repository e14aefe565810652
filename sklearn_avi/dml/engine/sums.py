"""A stream's running sums, from which the estimate and its variance follow at any row."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_avi.core import variance
from sklearn_avi.core.types import Array
from sklearn_avi.dml.engine.algebra import Clock, ScoreSums
from sklearn_avi.dml.engine.scoring import Scores
from sklearn_avi.dml.engine.terms import Basis

_CELLS_PER_CHUNK = 2**19
_MAX_ROWS_PER_CHUNK = 2**14
_MAX_DOF = 1e15
# The floor starts this far above the ordinary variance, so that tame outcomes never feel it.
_NEGLIGIBLE = 0.02


class ArmSums(NamedTuple):
    """Each is arms by looks. ``gain`` is the slope of the score in the outcome."""

    rows: Array
    weight: Array
    weight2: Array
    outcome: Array
    gain: Array
    gain2: Array
    noise2: Array
    noise3: Array
    noise4: Array


class GroupSums(NamedTuple):
    """The groups in all and with several rows; then arms by looks, as in :class:`ArmSums`."""

    seen: Array
    returning: Array
    by_arm: Array
    noise2: Array
    noise3: Array
    noise4: Array
    expected: Array  # the weight that each arm's chances would give it


@dataclass(frozen=True)
class RunningSums:
    """The sums of :meth:`Basis.factors` at one or more looks, which run along the last axis.

    ``row`` is each look's place in the stream. It is the boundary's clock, and divides no sum.
    """

    basis: Basis
    by_fold: bool
    row: Array = field(default_factory=lambda: np.zeros(1, dtype=int))
    totals: Mapping[str, Array] = field(default_factory=dict)
    by_group: Array | None = None
    is_weighted: bool = False

    def last(self) -> "RunningSums":
        totals = {name: total[..., -1:].copy() for name, total in self.totals.items()}
        return replace(self, totals=totals, row=self.row[-1:].copy())

    def including(self, scores: Scores) -> "RunningSums":
        """One look, after all these rows."""
        sums = self
        for later in self.advancing(scores, every_row=False):
            sums = later
        return sums

    def advancing(self, scores: Scores, *, every_row: bool = True) -> Iterator["RunningSums"]:
        """Take in rows a bounded number at a time. Only the last result may be taken further."""
        rows = scores.rows
        if not len(rows):
            return
        n_pools = max(rows.fold.max() + 1, len(self.totals.get("count", ()))) if self.by_fold else 1
        width, by_group = 1 + scores.a[0].size + scores.b.shape[1], None
        if rows.is_grouped:
            width *= len(self.basis.arms)
            known = np.empty((0, width + 1)) if self.by_group is None else self.by_group
            by_group = _padded(known, rows.groups.max() + 1)
        sums = replace(self, by_group=by_group, is_weighted=rows.weight is not None)
        step = int(np.clip(_CELLS_PER_CHUNK // (n_pools * width**2), 1, _MAX_ROWS_PER_CHUNK))
        for start in range(0, len(rows), step):
            part, totals = scores[start : start + step], {}
            for name, (left, right) in self.basis.factors(part, n_pools, by_group).items():
                total = left[:, None] * right if every_row else (left @ right.T)[..., None]
                if name in sums.totals:
                    before = sums.totals[name][..., -1]
                    total[: len(before), :, 0] += before
                totals[name] = np.cumsum(total, axis=-1, out=total)
            counted = np.arange(1, len(part.b) + 1)[0 if every_row else -1 :]
            sums = replace(sums, totals=totals, row=sums.row[-1] + counted)
            yield sums

    @property
    def arms(self) -> ArmSums:
        return ArmSums(*self.totals["arms"].swapaxes(0, 1))

    @property
    def groups(self) -> GroupSums | None:
        if "groups" not in self.totals:
            return None
        total = self.totals["groups"][0]
        return GroupSums(total[0], total[1], *np.split(total[2:], 5))

    def draws(self) -> Array:
        """Each arm's groups, or else what its rows are worth under their weights."""
        if groups := self.groups:
            return groups.by_arm
        return np.nan_to_num(variance.effective_count(self.arms.weight, self.arms.weight2))

    def solvable(self) -> ScoreSums:
        """Combine the sums into those of the score, with the corrections that the rows need."""
        arms, groups, n_looks = self.arms, self.groups, len(self.row)
        first, count = self.totals["first"], self.totals["count"][:, 0]
        n_pools, n_arms = len(count), len(arms.rows)
        second, dof = self.totals["second"].reshape(n_pools, -1, *first.shape[1:]), None
        scale = np.ones((n_arms, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            if groups:
                # Treatment can change how many rows a group has, so each arm has its own divisor.
                scale = np.where(arms.weight > 0, groups.expected / arms.weight, 0.0)
                first = first.reshape(n_pools, n_arms, -1, n_looks)
                second = second.reshape(n_pools, *first.shape[1:3], *first.shape[1:])
                sizes = second[:, :, 0, :, 0]
                size, size2 = first[:, :, 0].sum(axis=1), sizes.sum(axis=(1, 2))
                factor = variance.jackknife_factor(size, size2, self.totals["cubes"][:, 0])
                first = np.einsum("pkil,kl->pil", first, scale)
                second = np.einsum("pkimjl,kl->pimjl", second, scale)
                second = np.einsum("pimjl,ml->pijl", second, scale)
                second = (second + second.swapaxes(1, 2)) * (factor / 2)[:, None, None]
                in_arms = variance.effective_count(arms.weight, np.einsum("pkkl->kl", sizes))
                in_all = variance.effective_count(size.sum(axis=0), size2.sum(axis=0))
                dof = np.maximum(np.minimum(_dof(in_arms), in_all - 1), 0)
            elif self.is_weighted:
                # Only what unequal weights cost, so that equal ones change nothing.
                dof = 1 / np.maximum(1 / _dof(self.draws()) - 1 / _dof(arms.rows), 1 / _MAX_DOF)
            borrowed = self._borrowed(scale)
        by_look = (np.moveaxis(x, -1, 0) for x in (count, first, second, *borrowed))
        return ScoreSums(self.basis.pivot, Clock(self.row, dof), self.by_fold, *by_look)

    def _borrowed(self, scale: Array) -> tuple[Array, Array]:
        """The shortfall and the tails of :class:`ScoreSums`, if small arms are like all arms."""
        arms, groups, basis = self.arms, self.groups, self.basis
        draws, noise2, noise3, noise4 = arms.rows, arms.noise2, arms.noise3, arms.noise4
        if groups:
            # The draws are the groups, unless returning groups change arms as rows would.
            share = draws / draws.sum(axis=0)
            switching = groups.by_arm.sum(axis=0) - groups.seen
            whole = switching <= groups.returning * (1 - np.square(share).sum(axis=0)) / 2
            draws = np.where(whole, groups.by_arm, draws)
            noise2 = np.where(whole, groups.noise2, noise2)
            noise3 = np.where(whole, groups.noise3, noise3)
            noise4 = np.where(whole, groups.noise4, noise4)
        gain = np.where(arms.gain2 > 0, arms.gain2 / arms.rows, np.inf)
        ordinary, noise2, total = noise2, noise2 / gain, draws.sum(axis=0)
        own, pooled = noise2 / draws, noise2.sum(axis=0) / total
        kurtosis = (noise4 / gain**2).sum(axis=0) / (total * pooled**2)
        gap = (variance.towards_pooled(own, pooled, kurtosis, draws) - own) * draws * gain
        gap, unit = np.where(np.isfinite(gap), gap, 0.0), scale * basis.noise_unit
        lack, sign = np.maximum(gap, 0), np.sign(arms.gain)
        skewness = (sign * noise3 / gain**1.5).sum(axis=0) / (total * pooled**1.5)
        third = variance.borrowed_third(ordinary + lack, sign * skewness, kurtosis, draws)
        tails = basis.directions[..., None] * (np.cbrt(third) * unit)[:, None]
        lack, gap = lack * unit**2, (gap - _NEGLIGIBLE * ordinary) * unit**2
        if len(basis.pivot) == 1:
            return np.maximum(gap.sum(axis=0), 0)[None, None], tails
        # One arm's excess offsets another's lack, but only within a contrast that holds both.
        reach = np.square(basis.contrasts @ basis.directions.T)
        left = np.abs(basis.contrasts).T @ np.sqrt(np.fmax(reach @ gap / (reach @ lack), 0))
        along = basis.directions[..., None] * left
        return np.einsum("kl,kil,kjl->ijl", lack, along, along), tails


def _dof(counts: Array) -> Array:
    """Degrees of freedom from each arm's effective draws; of several arms, the two smallest."""
    if len(counts) == 1:
        return np.maximum(counts[0] - 1, 0)
    return variance.degrees_of_freedom(*(counts if len(counts) == 2 else np.sort(counts, 0)[:2]))


def _padded(table: Array, length: int) -> Array:
    """A copy with at least this many rows."""
    return np.concatenate([table, np.zeros((max(length - len(table), 0), table.shape[1]))])
