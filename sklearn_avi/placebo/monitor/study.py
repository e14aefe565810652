"""What the monitor has seen of a test, and all that follows from it."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.periods import parse_periods
from sklearn_avi.core.timeline import Timeline, check_order
from sklearn_avi.core.types import Alternative, Array, Interval
from sklearn_avi.counterfactual.residuals.frames import POST, Fitting, read_block, read_placebos
from sklearn_avi.placebo.monitor.inversion import surviving_effects
from sklearn_avi.placebo.monitor.rule import Rule, baseline, n_places, running_means

Effect = Literal["lift", "additive"]
_EVERYTHING = [Interval(-math.inf, math.inf)]


@dataclass(frozen=True)
class Terms:
    """The monitor's parameters, which are fixed for a whole test."""

    horizon: int | None
    effect: Effect
    alpha: float
    alternative: Alternative
    null: float
    verbose: int


@dataclass(frozen=True)
class Study:
    """The periods x sets ``blocks`` of ``PlaceboResiduals`` so far. The treated set is column 0."""

    terms: Terms
    sets: tuple[Hashable, ...]
    index: pd.Index
    timeline: Timeline
    phase: Array
    blocks: Mapping[str, Array]
    fitting: Fitting

    @classmethod
    def read(cls, frame: pd.DataFrame, terms: Terms) -> Self:
        """Read one batch."""
        placebos = read_placebos(frame, "PlaceboMonitor")
        check_order(frame.index)
        names = {"members": "members", "signal": f"{terms.effect}_signal"}
        if (exposure := f"{terms.effect}_exposure") in frame.columns.get_level_values(0):
            names["exposure"] = exposure
        blocks = {name: read_block(frame, quantity)[0] for name, quantity in names.items()}
        if any(block.shape != placebos.residuals.shape for block in blocks.values()):
            raise ValueError("PlaceboMonitor needs every column of the output of PlaceboResiduals.")
        blocks |= {"observed": placebos.observed, "residual": placebos.residuals}
        timeline = Timeline()
        if len(frame):
            timeline = timeline.extended(parse_periods(frame.index, utc=True))[0]
        fitting = Fitting.of(frame)
        return cls(terms, placebos.units, frame.index, timeline, placebos.phase, blocks, fitting)

    def extended(self, later: Self) -> Self:
        """Add a batch of later periods."""
        if later.sets != self.sets or later.blocks.keys() != self.blocks.keys():
            raise ValueError(
                f"A batch must hold the same sets as before, {first_few(self.sets, 3)}; got "
                f"{first_few(later.sets, 3)}. Fit PlaceboResiduals once, and only transform later."
            )
        if self.n_seen and (later.phase != POST).any():
            raise ValueError(
                "A batch has untreated periods after treated ones. Each batch must label its rows "
                "by their periods, and not count them from 0 again."
            )
        return replace(
            self,
            index=self.index.append(later.index).rename(self.index.name),
            timeline=self.timeline.extended(later.timeline.labels)[0],
            phase=np.r_[self.phase, later.phase],
            blocks={name: np.vstack([self.blocks[name], b]) for name, b in later.blocks.items()},
        )

    @cached_property
    def n_before(self) -> int:
        """The number of periods before the start."""
        return int(np.sum(self.phase != POST))

    @property
    def n_seen(self) -> int:
        """The number of periods from the start on, with any that lie past the horizon."""
        return len(self.phase) - self.n_before

    @property
    def n_members(self) -> int:
        """The number of treated units."""
        return int(self.blocks["members"][0, 0])

    @property
    def has_interval(self) -> bool:
        """Whether the counterfactual is linear, so that an effect can be taken out of it."""
        return "exposure" in self.blocks

    @cached_property
    def periods(self) -> pd.Index:
        """The periods under test."""
        return self.index[self.n_before :][: self.terms.horizon]

    @cached_property
    def rule(self) -> Rule:
        """The rule of the sequence. A finished study has one look."""
        places = n_places(len(self.sets), self.terms.alpha)
        return Rule(places, self.terms.horizon or 1, self.terms.alternative)

    def before(self, name: str) -> Array:
        """A block's periods before the start."""
        return self.blocks[name][: self.n_before]

    def during(self, name: str) -> Array:
        """A block's periods under test."""
        return self.blocks[name][self.n_before :][: self.terms.horizon]

    @cached_property
    def baselines(self) -> Array:
        """The gap that each set is expected to carry into the test."""
        return baseline(self.before("residual"), np.abs(self.before("observed")).mean(axis=0))

    @cached_property
    def observed_totals(self) -> Array:
        """The treated units' outcome, summed up to each period."""
        return np.asarray(self.n_members * np.cumsum(self.during("observed")[:, 0]))

    @cached_property
    def estimates(self) -> Array:
        """Each set's effect up to each period, as periods x sets."""
        return self._effects(self.baselines)

    @property
    def plain_gap(self) -> float:
        """What the latest estimate would be if no gap were carried into the test."""
        return float(self._effects(0.0)[-1, 0]) if len(self.periods) else math.nan

    def effect_over_last(self, n_periods: int) -> float:
        """The treated set's effect in the latest periods alone."""
        return float(self._effects(self.baselines, slice(-n_periods, None))[-1, 0])

    def _effects(self, baselines: Array | float, rows: slice = slice(None)) -> Array:
        gaps = running_means(self.during("residual")[rows] - baselines)
        if self.terms.effect == "additive":
            return gaps
        expected = running_means(self.during("observed")[rows]) - gaps
        return np.divide(gaps, expected, out=np.full(gaps.shape, np.nan), where=expected > 0)

    @cached_property
    def totals(self) -> Array:
        """The effect, summed over the treated units and up to each period."""
        gaps = self.during("residual")[:, 0] - self.baselines[0]
        return np.asarray(self.n_members * np.cumsum(gaps))

    def as_totals(self, effects: Array) -> Array:
        """The totals that one constant effect for each period implies."""
        if self.terms.effect == "additive":
            return np.asarray(effects * self.n_members * np.arange(1, len(effects) + 1))
        is_finite = np.isfinite(effects) & (effects > -1)
        shares = np.where(is_finite, effects, 0.0)
        totals = self.observed_totals * shares / (1 + shares)
        return np.where(is_finite, totals, np.where(effects == -1, -np.inf, effects))

    @cached_property
    def _means(self) -> Array:
        return running_means(self.during("signal") - baseline(self.before("signal")))

    @cached_property
    def means_under_null(self) -> Array:
        """Each set's mean signal up to each period, with the effect under test taken out."""
        null = self.terms.null
        if not null:
            return self._means
        amount = null / (1 + null) if self.terms.effect == "lift" else null
        return np.asarray(self._means - amount * running_means(self.during("exposure")))

    @cached_property
    def fixed_p_value(self) -> float:
        """The p-value of one look, at the latest period."""
        last = replace(self.rule, horizon=1).p_values(self.means_under_null[-1:])
        return float(last[0]) if len(last) else 1.0

    @cached_property
    def p_values(self) -> Array:
        """The p-value by period."""
        if self.terms.horizon is None:
            return np.r_[np.ones(len(self.periods) - 1), self.fixed_p_value]
        return self.rule.p_values(self.means_under_null)

    @cached_property
    def fixed_set(self) -> list[Interval]:
        """The effects that one look, at the latest period, does not reject."""
        return self._one_look(len(self.periods) - 1) if len(self.periods) else _EVERYTHING

    @cached_property
    def survivors(self) -> list[list[Interval]]:
        """The constant effects that no look has ruled out, by period."""
        if self.terms.horizon is None:
            return [_EVERYTHING] * (len(self.periods) - 1) + [self.fixed_set]
        return self._inverted(self.rule, slice(None))

    @cached_property
    def confidence_sets(self) -> list[list[Interval]]:
        """The survivors of each period, together with what one look at that period leaves.

        An effect that changes leaves the survivors behind, while one look follows its average.
        """
        if self.terms.horizon is None:
            return self.survivors
        return [
            pieces if pieces == _EVERYTHING else self._tidied(pieces + self._one_look(row))
            for row, pieces in enumerate(self.survivors)
        ]

    def _one_look(self, row: int) -> list[Interval]:
        return self._inverted(replace(self.rule, horizon=1), slice(row, row + 1))[0]

    def _inverted(self, rule: Rule, rows: slice) -> list[list[Interval]]:
        """A lift of θ is the share θ / (1 + θ) of what was observed, which is below 1."""
        means, exposures = self._means[rows], running_means(self.during("exposure"))[rows]
        is_lift = self.terms.effect == "lift"
        surviving = surviving_effects(rule, means, exposures, 1.0 if is_lift else math.inf)
        if self.terms.verbose and len(means) > 1:
            from tqdm.auto import tqdm

            surviving = tqdm(surviving, "Bounding", len(means), leave=False, delay=1)
        if not is_lift:
            return list(map(self._tidied, surviving))
        is_wiped_out = np.logical_and.accumulate(self.during("observed")[:, 0] == 0)[rows]
        found = []
        for pieces, is_zero in zip(surviving, is_wiped_out, strict=True):
            lifts = [Interval(*map(_as_lift, piece)) for piece in pieces]
            # Nothing can refute a lift of -100% while the outcome is zero.
            found.append(self._tidied(lifts) or [Interval(-1.0, -1.0)] * bool(is_zero))
        return found

    def _tidied(self, pieces: Iterable[Interval]) -> list[Interval]:
        """Join pieces that overlap, or that ties part by a hairline which is not under test."""
        joined: list[Interval] = []
        for low, high in sorted(pieces):
            end = joined[-1].high if joined else math.nan
            is_near = math.isclose(end, low, rel_tol=1e-6) and not end <= self.terms.null <= low
            if low < end or is_near:
                low, high = joined.pop().low, max(end, high)
            joined.append(Interval(low, high))
        return joined


def _as_lift(share: float) -> float:
    if share == 1 or math.isinf(share):
        return math.copysign(math.inf, share)
    return share / (1 - share)
