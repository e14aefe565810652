"""From sums of scores to intervals and evidence, at any time or at one fixed horizon."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import chi2

from sklearn_avi.core.boundaries import SequentialTest, bounds_around
from sklearn_avi.core.evidence import normal_quantile, p_values
from sklearn_avi.core.skew import Stretch
from sklearn_avi.core.types import Alternative, Array, Interval
from sklearn_avi.core.variance import t_to_z, z_to_t
from sklearn_avi.dml.engine.algebra import Clock, ScoreSums, safe_inverse

_ONLY = np.ones(1)


class Verdict(NamedTuple):
    """The bounds and the evidence at each look."""

    lower: Array
    upper: Array
    log_e: Array
    p_value: Array


@dataclass(frozen=True)
class BoundaryTest:
    """What is tested, and on which boundary. Statistics are in standard errors.

    With no ``sequence`` the boundary is the fixed-horizon one, and evidence is ``1 / p``.
    """

    alpha: float
    alternative: Alternative
    null: Any
    sequence: SequentialTest | None

    def critical(self, clock: Clock, dimension: int = 1) -> Array:
        if self.sequence is not None:
            z = self._in(dimension).critical_value(clock.row, self.alpha)
        elif dimension > 1:
            z = np.full(len(clock.row), np.sqrt(chi2.isf(self.alpha, dimension)))
        else:
            z = np.full(len(clock.row), normal_quantile(self.alpha, self.alternative))
        return z if clock.dof is None else z_to_t(z, clock.dof, dimension)

    def evidence(self, t: Array, clock: Clock, dimension: int = 1) -> tuple[Array, Array]:
        """Log evidence and the p-value; an undefined statistic is no evidence either way."""
        z = t if clock.dof is None else t_to_z(t, clock.dof, dimension)
        if self.sequence is not None:
            log_e = self._in(dimension).log_e_value(z, clock.row)
        elif dimension > 1:
            log_e = -chi2.logsf(z**2, dimension)
        elif self.alternative == "two-sided":
            log_e = -np.log(2) - log_ndtr(-np.abs(z))
        else:
            log_e = -log_ndtr(-z if self.alternative == "greater" else z)
        log_e = np.where(np.isnan(z), 0.0, log_e)
        if self.sequence is None or self.sequence.kind == "mixture":
            return log_e, p_values(log_e)
        return log_e, self._in(dimension).p_value(z, clock.row)

    def sided(self, alternative: Alternative, alpha: float | None = None) -> "BoundaryTest":
        return replace(self, alpha=alpha or self.alpha, alternative=alternative)

    def _in(self, dimension: int) -> SequentialTest:
        assert self.sequence is not None
        return replace(self.sequence, alternative=self.alternative, dimension=dimension)


Rule = Callable[[BoundaryTest, ScoreSums, Array, Array], Verdict]
"""Gives the verdict from the sums, the estimate and its covariance."""


def deviation(variance: Array) -> Array:
    """The square root; NaN for a variance of zero, which would give an interval of no width."""
    return np.sqrt(np.where(variance > 0, variance, np.nan))


def contrast_of(estimate: Array, covariance: Array, weights: Array) -> tuple[Array, Array]:
    """A weighted sum of the coordinates and its standard error, at each look."""
    return estimate @ weights, deviation(covariance @ weights @ weights)


def _stretch(clock: Clock, estimate: Array, error: Array, weights: Array) -> Stretch:
    if clock.tails is None:
        return Stretch.of(estimate, error, 0.0)
    tails = np.einsum("lki,i->kl", clock.tails, weights) / error
    return Stretch.of(estimate, error, (tails * tails * tails).sum(axis=0))


def wald_verdict(
    test: BoundaryTest,
    clock: Clock,
    estimate: Array,
    covariance: Array,
    weights: Array = _ONLY,
    dimension: int = 1,
) -> Verdict:
    """A contrast's estimate ± width. ``dimension`` widens it to the shadow of a joint region."""
    estimate, error = contrast_of(estimate, covariance, weights)
    stretch = _stretch(clock, estimate, error, weights)
    width = test.critical(clock, dimension) * error
    lower, upper = map(stretch.outward, bounds_around(estimate, width, test.alternative))
    t = (estimate - stretch.inward(test.null)) / error
    return Verdict(lower, upper, *test.evidence(t, clock, dimension))


def wald(test: BoundaryTest, sums: ScoreSums, estimate: Array, covariance: Array) -> Verdict:
    """The paper's interval for one parameter, or the joint test for several."""
    clock, d = sums.clock, estimate.shape[1]
    if d == 1:
        return wald_verdict(replace(test, null=np.ravel(test.null)), clock, estimate, covariance)
    distance = mahalanobis(estimate - test.null, covariance)
    far = np.full(len(estimate), np.inf)
    return Verdict(-far, far, *test.evidence(distance, clock, d))


def mahalanobis(gap: Array, covariance: Array) -> Array:
    squared = np.einsum("...i,...ij,...j->...", gap, safe_inverse(covariance), gap)
    return np.sqrt(np.maximum(squared, 0))


def _quadratic(test: BoundaryTest, sums: ScoreSums) -> tuple[Array, Array, Array, Array]:
    """Leading and constant terms, and ordered roots, of mean(θ)² - radius² variance(θ)."""
    a, b, var_a, cov, var_b = sums.scalar_moments()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        radius2 = test.critical(sums.clock) ** 2
        square, half_linear = a * a - radius2 * var_a, a * b - radius2 * cov
        constant = b * b - radius2 * var_b
        # This form of the roots has no cancellation when the leading term is near zero.
        q = -half_linear - np.copysign(np.sqrt(half_linear**2 - square * constant), half_linear)
        roots = sums.pivot[0] + np.sort([q / square, constant / q], axis=0)
    return square, constant, roots[0], roots[1]


def inverted_score(
    test: BoundaryTest, sums: ScoreSums, estimate: Array, covariance: Array
) -> Verdict:
    """Keep each effect whose mean score lies within the boundary for its own variance."""
    a, b, var_a, cov, var_b = sums.scalar_moments()
    stretch = _stretch(sums.clock, *contrast_of(estimate, covariance, _ONLY), _ONLY)
    steps = np.array(np.broadcast_arrays(test.null, stretch.inward(test.null))) - sums.pivot[0]
    own, moved = (a * steps + b) / deviation(var_a * steps**2 + 2 * cov * steps + var_b)
    # Far from the estimate this statistic falls again, where the stretch would add evidence.
    z = np.where(np.abs(moved) < np.abs(own), moved, own)
    log_e, p_value = test.evidence(np.where(a > 0, -z, z), sums.clock)
    square, constant, low, high = _quadratic(test, sums)
    bounded = (square > 0) & (low < high)
    if test.alternative != "two-sided":
        # Which way is "greater" depends on the sign of the first stage, so that must be known.
        with np.errstate(divide="ignore", invalid="ignore"):
            strength = np.minimum(np.abs(a) / np.sqrt(var_a), 1e100)
        first_log_e, first_p_value = test.sided("two-sided").evidence(strength, sums.clock)
        log_e, p_value = np.minimum(log_e, first_log_e), np.maximum(p_value, first_p_value)
        bounded &= first_p_value <= test.alpha
    lower = np.where(bounded & (test.alternative != "less"), stretch.outward(low), -np.inf)
    upper = np.where(bounded & (test.alternative != "greater"), stretch.outward(high), np.inf)
    # With no first stage at all, an instrument that moves the outcome fits no effect.
    empty = (square == 0) & (constant > 0) & (test.alternative == "two-sided")
    return Verdict(np.where(empty, np.inf, lower), np.where(empty, -np.inf, upper), log_e, p_value)


def unbounded_pieces(test: BoundaryTest, sums: ScoreSums) -> list[Interval]:
    """The two-sided score set at one look where it is not a bounded interval."""
    square, _, low, high = (float(x[-1]) for x in _quadratic(test, sums))
    stretch = _stretch(sums.clock, *contrast_of(*sums.solve(), _ONLY), _ONLY)
    low, high = max(low, stretch.outward(low).item()), min(high, stretch.outward(high).item())
    if square < 0 and low < high:
        return [Interval(-np.inf, low), Interval(high, np.inf)]
    return [Interval(-np.inf, np.inf)]


def look(rule: Rule, test: BoundaryTest, sums: ScoreSums, is_open: Array) -> Array:
    """One record for each look. Until the sequence ``is_open``, nothing is ruled out."""
    estimate, covariance = sums.solve()
    covariance[~is_open] = np.nan
    records = np.empty(len(estimate), record_type(estimate.shape[1], sums.tails.shape[1]))
    records["tails"] = 0.0 if sums.clock.tails is None else sums.clock.tails
    records["row"], records["dof"] = (
        sums.clock.row,
        -1 if sums.clock.dof is None else sums.clock.dof,
    )
    records["estimate"], records["covariance"] = estimate, covariance
    verdict = rule(test, sums, estimate, covariance)
    for name, found, closed in zip(Verdict._fields, verdict, (-np.inf, np.inf, 0, 1), strict=True):
        records[name] = np.where(is_open, found, closed)
    return records


def clock_of(records: Array) -> Clock:
    dof = None if (records["dof"] < 0).any() else records["dof"]
    return Clock(records["row"], dof, records["tails"])


def record_type(d: int, n_arms: int = 1) -> np.dtype[Any]:
    shapes = {"estimate": (d,), "covariance": (d, d), "tails": (n_arms, d)}
    vectors = [(name, float, shape) for name, shape in shapes.items()]
    scalars = [(name, float) for name in ("dof", *Verdict._fields)]
    return np.dtype([("row", np.int64), *vectors, *scalars])
