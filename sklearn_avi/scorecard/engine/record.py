"""The looks so far, and what has been decided at them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sklearn_avi.core.boundaries import SequentialTest
from sklearn_avi.core.evidence import p_values
from sklearn_avi.core.state import Growing
from sklearn_avi.core.types import Array
from sklearn_avi.scorecard.design import Correction, Design
from sklearn_avi.scorecard.engine.contrasts import Contrasts


def adjusted(p: Array, size: Array | int, correction: Correction) -> Array:
    """Holm's or Benjamini and Hochberg's adjusted p-values, along the last axis.

    ``size`` counts the hypotheses. Any others must have a p-value of 1.
    """
    if correction is None or p.shape[-1] < 2:
        return p
    order = np.argsort(p, axis=-1)
    ranked, rank = np.take_along_axis(p, order, axis=-1), np.arange(p.shape[-1])
    size = np.asarray(size)[..., None]
    if correction == "holm":
        ranked = np.maximum.accumulate(ranked * np.maximum(size - rank, 1), axis=-1)
    else:
        ranked = ranked * np.maximum(size / (rank + 1), 1)
        ranked = np.minimum.accumulate(ranked[..., ::-1], axis=-1)[..., ::-1]
    result = np.empty_like(p)
    np.put_along_axis(result, order, np.minimum(ranked, 1), axis=-1)
    return result


class Decisions(NamedTuple):
    """Arrays of metrics by segments by arms."""

    lowest_p: Array
    direction: Array  # the estimate's sign at that look
    adjusted_p: Array
    first_rejection: Array  # a look's number, or inf
    passed: Array  # whether harm beyond the margin has been ruled out
    latest_p: Array  # at the latest look alone, corrected
    passes_now: Array
    # What the intervals of all looks have in common.
    lower: Array
    upper: Array
    lift_lower: Array
    lift_upper: Array

    def grown(self, shape: tuple[int, ...]) -> "Decisions":
        """With room for new segments and arms."""
        if shape == self.lowest_p.shape:
            return self
        grown = Decisions(*(np.full(shape, blank) for blank in _BLANKS))
        for new, old in zip(grown, self, strict=True):
            new[tuple(map(slice, old.shape))] = old
        return grown


_BLANKS = (1.0, 0.0, 1.0, np.inf, False, 1.0, False, -np.inf, np.inf, -np.inf, np.inf)
_UNDECIDED = Decisions(*(np.full((0, 0, 0), blank) for blank in _BLANKS))


@dataclass(frozen=True)
class Record:
    """``parts`` holds runs of looks: their numbers, and their contrasts in one array."""

    design: Design
    test: SequentialTest
    parts: Growing = field(default_factory=lambda: Growing(np.empty(0, dtype=object)))
    decisions: Decisions = _UNDECIDED

    def extended(self, looks: Array, by_metric: list[Contrasts], size: Array) -> "Record":
        """Add looks, at each of which the table had ``size`` rows."""
        box = np.empty(1, dtype=object)
        box[0] = (looks, np.stack([np.array(contrasts) for contrasts in by_metric], axis=2))
        contrasts, correction = Contrasts(*box[0][1]), self.design.correction
        before, z = self.decisions.grown(contrasts.n.shape[1:]), contrasts.z()

        def corrected(values: Array, size: Array) -> Array:
            return adjusted(values.reshape(len(values), -1), size, correction).reshape(values.shape)

        p = self.test.p_value(z, contrasts.clock)
        lowest = np.minimum(np.minimum.accumulate(p), before.lowest_p)
        if correction == "fdr":
            log_e = np.nan_to_num(self.test.log_e_value(z, contrasts.clock))
            path = corrected(p_values(log_e), size)
            adjusted_p = current = path[-1]
        else:
            path = corrected(lowest, size)
            adjusted_p = np.minimum(path.min(axis=0), before.adjusted_p)
            current = corrected(p[-1:], size[-1:])[0]
        rejects = path <= self.design.alpha
        first = np.where(rejects.any(axis=0), looks[rejects.argmax(axis=0)], np.inf)
        # The latest of the lowest, since a huge effect's p-values are all 0.
        strongest = np.take_along_axis(z[::-1], p[::-1].argmin(axis=0)[None], axis=0)[0]
        passes, critical = self._passes(contrasts), contrasts.critical_value(self.test)
        lower, upper = contrasts.bounds(critical, lift=False)
        lift_lower, lift_upper = contrasts.bounds(critical, lift=True)
        decisions = Decisions(
            lowest[-1],
            np.where(p.min(axis=0) <= before.lowest_p, np.sign(strongest), before.direction),
            adjusted_p,
            np.minimum(first, before.first_rejection),
            before.passed | passes.any(axis=0),
            current,
            passes[-1],
            np.maximum(lower.max(axis=0), before.lower),
            np.minimum(upper.min(axis=0), before.upper),
            np.maximum(lift_lower.max(axis=0), before.lift_lower),
            np.minimum(lift_upper.min(axis=0), before.lift_upper),
        )
        return replace(self, parts=self.parts.extended(box), decisions=decisions)

    def _passes(self, contrasts: Contrasts) -> Array:
        """Each guardrail's own one-sided test, at each of these looks."""
        passes = np.zeros(contrasts.n.shape, bool)
        one_sided = replace(self.test, alternative="greater")
        for at, metric in enumerate(self.design.metrics.values()):
            if metric.margin is not None:
                sign, own = 1 if metric.better == "higher" else -1, contrasts.at(slice(None), at)
                z = sign * own.z(own.stretch_of_lifts().inward(-sign * metric.margin))
                passes[:, at] = z >= one_sided.critical_value(own.clock)
        return passes

    @property
    def latest(self) -> Contrasts:
        """Arrays of metrics by segments by arms."""
        return Contrasts(*self.parts.values[-1][1][:, -1])

    def path(self, metric: int, segment: int, arm: int) -> tuple[Array, Contrasts]:
        """One row's looks and contrasts, from its first estimate on."""
        parts = [
            (looks, values[:, :, metric, segment, arm])
            for looks, values in self.parts.values
            if segment < values.shape[3] and arm < values.shape[4]
        ]
        looks, values = (np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True))
        contrasts = Contrasts(*values)
        begun = np.logical_or.accumulate(np.isfinite(contrasts.estimate))
        return looks[begun], contrasts.at(begun)

    def later_half(self, metric: int, segment: int, arm: int) -> tuple[float, float]:
        """What the later half of one row's looks added to its difference and to the control.

        Both are totals, so they suit units that keep adding to theirs as well as new units.
        """
        looks, path = self.path(metric, segment, arm)
        usable = np.isfinite(path.variance)
        looks, path = looks[usable], path.at(usable)
        middle = np.searchsorted(looks, (looks[0] + looks[-1]) / 2, side="right") - 1
        totals = np.abs(path.base) * [path.estimate, path.control_mean]
        difference, control = totals[:, -1] - totals[:, middle]
        return float(difference), float(control)


def table_size(design: Design, counts: Array) -> Array:
    """The table's rows at each look, from the counts of looks by segments by arms."""
    seen = counts > 0
    n_arms = counts.shape[2] - 1 if design.propensity else seen[:, 0, 1:].sum(axis=1)
    return len(design.metrics) * seen.any(axis=2).sum(axis=1) * n_arms
