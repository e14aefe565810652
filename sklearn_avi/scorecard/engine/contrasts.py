"""Each arm against the control: the estimate, its variance, and the tests that follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sklearn_avi.core.boundaries import SequentialTest, bounds_around
from sklearn_avi.core.skew import Stretch
from sklearn_avi.core.types import Array
from sklearn_avi.core.variance import (
    MIN_GROUPS,
    MIN_VARIED_OUTCOMES,
    borrowed_third,
    degrees_of_freedom,
    effective_count,
    t_to_z,
    towards_pooled,
    z_to_t,
)
from sklearn_avi.scorecard.engine.sums import Moments


class Contrasts(NamedTuple):
    """Arrays of one shape, whose last axis has the arms other than the control.

    ``variance`` is the estimate's, and ``covariance`` is its covariance with the control's mean.
    They are NaN while there is too little data. The ``plain_`` ones are for a single look.
    ``skewness`` is what small arms are taken to give the estimate. ``base`` is what the two arms'
    means are taken over: their units, or the total of a ratio's denominator.
    """

    n: Array
    control_n: Array
    base: Array
    control_mean: Array
    estimate: Array
    variance: Array
    covariance: Array
    control_variance: Array
    plain_variance: Array
    plain_covariance: Array
    plain_control_variance: Array
    skewness: Array
    degrees: Array
    clock: Array

    def at(self, *index: int | slice | Array) -> "Contrasts":
        """Index every array."""
        return Contrasts(*(array[index] for array in self))

    def plain(self) -> "Contrasts":
        """With the variances of a single look."""
        return self._replace(
            variance=self.plain_variance,
            covariance=self.plain_covariance,
            control_variance=self.plain_control_variance,
            skewness=np.zeros_like(self.skewness),
        )

    def widened(self, factor: Array | float) -> "Contrasts":
        """With the sequence's variances multiplied."""
        return self._replace(
            variance=factor * self.variance,
            covariance=factor * self.covariance,
            control_variance=factor * self.control_variance,
        )

    def with_errors(self, control: Array, arm: Array) -> "Contrasts":
        """With further variances of the two means, such as from rounding, in the sequence."""
        return self._replace(
            variance=self.variance + control + arm,
            covariance=self.covariance - control,
            control_variance=self.control_variance + control,
        )

    @property
    def lift(self) -> Array:
        """The estimate as a share of the control's mean, with the estimate's own sign."""
        return self.estimate / np.abs(np.where(self.control_mean, self.control_mean, np.nan))

    def variance_at(self, lift: float | Array) -> Array:
        """The variance of the estimate less this lift of the control's mean."""
        slope = lift * np.sign(self.control_mean)
        return self.variance - slope * (2 * self.covariance - slope * self.control_variance)

    def stretch_of_lifts(self) -> Stretch:
        """What the skewness does to the lift's bounds, and to the test of a margin."""
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            error = np.sqrt(self.variance_at(self.lift)) / np.abs(self.control_mean)
        return Stretch.of(self.lift, error, self.skewness)

    def z(self, lift: float | Array = 0.0) -> Array:
        """The normal score for the hypothesis of this lift."""
        with np.errstate(invalid="ignore", divide="ignore"):
            t = (self.estimate - lift * np.abs(self.control_mean)) / np.sqrt(self.variance_at(lift))
        return t_to_z(t, self.degrees)

    def critical_value(self, test: SequentialTest, level: float | None = None) -> Array:
        """The standard errors from the estimate to the edge of the sequence."""
        return z_to_t(test.critical_value(self.clock, level), self.degrees)

    def bounds(self, critical: Array | float, *, lift: bool) -> tuple[Array, Array]:
        """The effects, or by Fieller's method the lifts, that are not rejected."""
        if lift:
            stretch, (lower, upper) = self.stretch_of_lifts(), self._fieller(critical)
        else:
            error = np.sqrt(self.variance)
            stretch = Stretch.of(self.estimate, error, self.skewness)
            lower, upper = bounds_around(self.estimate, critical * error, "two-sided")
        return stretch.outward(lower), stretch.outward(upper)

    def _fieller(self, critical: Array | float) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            reach = np.square(critical)
            square = self.control_mean**2 - reach * self.control_variance
            middle = (self.estimate * self.control_mean - reach * self.covariance) / square
            width = np.sqrt(middle**2 - (self.estimate**2 - reach * self.variance) / square)
        width = np.where(square > 0, width, np.inf)
        return bounds_around(middle * np.sign(self.control_mean), width, "two-sided")


class _ArmMeans(NamedTuple):
    """Each arm's adjusted mean. Its error is a part of its own, and one that all arms share."""

    value: Array
    own: Array  # the variance of the arm's own part
    shared: Array  # what the shared part adds to the arm's variance
    with_control: Array  # the covariance with the control's mean
    per_unit: Array  # turns ``own`` into the variance of one unit's residual
    effective_n: Array


def _stacked(arrays: Sequence[Array]) -> Array:
    """Join along a new first axis, and keep the looks side by side in memory."""
    return np.array([array.T for array in arrays]).transpose(0, 3, 2, 1)


def _form(left: Array, matrix: Array, right: Array) -> Array:
    return (left * (matrix * right).sum(axis=1)).sum(axis=0)


def _across_arms(values: Array) -> Array:
    return values.sum(axis=-1, keepdims=True)


def _harmless_share(m: Moments, covariance: Array, slope: Array) -> Array:
    """How much of the adjustment can be made before the difference is noisier than without it.

    The slope suits all units together. Under an uneven split, an outlier in the large arm can
    make it far too steep for the small one, whose noise counts for more.
    """
    per = m.mean[1] if m.is_ratio else np.ones_like(m.n)
    gradient = _stacked([1 / per, -m.mean[0] / per**2][: len(slope)])
    plain = _stacked([*gradient, *0 * gradient])
    removed = _stacked([*0 * gradient, *slope * gradient])
    gain, cost = (_across_arms(_form(x, covariance, removed)) for x in (plain, removed))
    return np.where(cost > 0, np.clip(2 * gain / cost, 0, 1), 1.0)


def _arm_means(m: Moments) -> _ArmMeans:
    """The mean of an arm's doubly robust scores, ``prediction + in arm · residual / chance``."""
    p = 1 + m.is_ratio
    share, means = m.weight / _across_arms(m.weight), m.mean[:p]
    covariance = np.where(m.n > 1, m.scatter / m.weight**2 * m.n / (m.n - 1), 0.0)
    if m.is_adjusted:
        gap = m.mean - _across_arms(share * m.mean)
        y, g = np.arange(p), np.arange(p, 2 * p)
        top, bottom = (
            _across_arms(m.scatter[j, g] + m.squared_weight * gap[j] * gap[g]) for j in (y, g)
        )
        # A prediction that differs only by rounding has no slope.
        size = _across_arms(m.squared_weight * m.mean[g] ** 2)
        slope = np.where(bottom > 1e-26 * size, top / bottom, 0.0)
        slope = slope * _harmless_share(m, covariance, slope)
        means = means - slope * gap[g]
    per = means[1] if m.is_ratio else np.ones_like(m.n)
    # Covariates move a denominator of 0 a little, which does not make the ratio defined.
    is_defined = (m.n > 0) & (per != 0) & (m.mean[1] != 0 if m.is_ratio else True)
    value = np.where(is_defined, means[0] / per, np.nan)
    gradient = _stacked([1 / per, -value / per][:p])
    shared = with_control = np.zeros_like(value)
    if m.is_adjusted:
        common = _stacked([*0 * gradient, *slope * gradient])
        gradient = _stacked([*gradient, *-slope * gradient])
        overall, weighted = _across_arms(share**2 * covariance), share * covariance
        shared = _form(common, overall, common) + 2 * _form(gradient, weighted, common)
        with_control = (
            _form(common, overall, common[..., :1])
            + _form(gradient, weighted, common[..., :1])
            + _form(gradient[..., :1], weighted[..., :1], common)
        )
    own = _form(gradient, covariance, gradient)
    own = np.where(own > 1e-11 * covariance[0, 0] / per**2, own, 0.0)
    effective_n = effective_count(m.weight, m.squared_weight)
    per_unit = effective_n * per**2
    if m.is_ratio:
        # A few units may hold most of the denominator.
        effective_n = 1 / (1 / effective_n + m.scatter[1, 1] / (m.weight * per) ** 2)
    return _ArmMeans(value, own, shared, with_control, per_unit, effective_n)


def _pairs(values: Array) -> Array:
    """The control's values and the other arms', on a new first axis."""
    return _stacked(np.broadcast_arrays(values[..., :1], values[..., 1:]))


def compare(m: Moments, clock: Array) -> Contrasts:
    """Compare each arm with the control, at each look and in each segment."""
    n_arms = m.n.shape[-1]
    if m.is_adjusted and n_arms > 2:
        # Each pair has a slope of its own, which an outlier in a third arm cannot steer.
        pairs = [compare(m.of_arms([0, arm]), clock) for arm in range(1, n_arms)]
        return Contrasts(*(np.concatenate(x, axis=-1) for x in zip(*pairs, strict=True)))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        arms = _ArmMeans(*map(_pairs, _arm_means(m)))
        n, effective_n = _pairs(m.n), arms.effective_n
        estimate = arms.value[1] - arms.value[0]
        # The jackknife's allowance for a mean that rests on few units.
        own = arms.own * (1 - 1 / n) / (1 - 1 / effective_n)
        pool = _Pool.of(m, own * arms.per_unit, n)
        floored = _floored(m, pool, own * arms.per_unit, estimate, arms.value[0]) / arms.per_unit
        used = np.where(floored.sum(axis=0) > own.sum(axis=0), floored, own)
        ready = _has_varied(m) & (effective_n > 2).all(axis=0) & (used.sum(axis=0) > 0)

        def variances(parts: Array) -> list[Array]:
            control, arm = parts + arms.shared
            between = arms.with_control[1]
            found = np.maximum(arm + control - 2 * between, 0), between - control, control
            return [np.where(ready, x, np.nan) for x in found]

        variance, covariance, control_variance = variances(used)
        # A control without events is not known to be 0, whichever variance the difference took.
        control_variance += np.maximum(own[0], floored[0]) - used[0]
        plain = variances(arms.own)
        third = borrowed_third(np.maximum(own, floored) / variance, pool.skewness, pool.kurtosis, n)
    return Contrasts(
        n[1],
        n[0],
        (n * _pairs(m.mean[1]) if m.is_ratio else n).sum(axis=0),
        arms.value[0],
        estimate,
        variance,
        covariance,
        control_variance,
        plain[0],
        plain[1],
        plain[2],
        third[1] - third[0],
        np.where(ready, degrees_of_freedom(*effective_n), np.nan),
        np.broadcast_to(clock[..., None], estimate.shape),
    )


class _Pool(NamedTuple):
    """One unit's residual, over an arm and the control together."""

    variance: Array
    skewness: Array
    kurtosis: Array

    @classmethod
    def of(cls, m: Moments, spread: Array, n: Array) -> "_Pool":
        total = n.sum(axis=0)
        second, third, fourth = (_pairs(x).sum(axis=0) for x in (m.second, m.third, m.fourth))
        skewness, kurtosis = third / second * np.sqrt(total / second), total * fourth / second**2
        if m.is_ratio:
            skewness *= np.sign(_pairs(m.mean[1]).sum(axis=0))
        return cls((n * spread).sum(axis=0) / total, skewness, np.maximum(kurtosis, 1))


def _floored(m: Moments, pool: _Pool, spread: Array, estimate: Array, level: Array) -> Array:
    """Each arm's variance for one unit, moved towards the pair's while the arm is small."""
    n = _pairs(m.n)
    # Where neither arm varies but they differ, all the variance lies between them.
    apart = np.abs(estimate) > 1e-9 * (np.abs(level) + np.sqrt(_pairs(m.scatter[0, 0] / m.n)[0]))
    gap = estimate * _pairs(m.mean[1]).mean(axis=0) if m.is_ratio else estimate
    apart &= gap**2 > _pairs(m.blur).sum(axis=0)
    between = n.prod(axis=0) * (apart * gap / n.sum(axis=0)) ** 2
    floored = towards_pooled(spread, pool.variance, pool.kurtosis, n)
    return np.where(pool.variance > 0, floored, between)


def _has_varied(m: Moments) -> Array:
    """Whether both arms have units, and enough of them differ from the most common value."""
    defined = _pairs(m.defined)
    nonzero, modal = _pairs(m.nonzero).sum(axis=0), _pairs(m.modal).sum(axis=0)
    varied = np.minimum(nonzero, defined.sum(axis=0) - modal)
    return (defined >= MIN_GROUPS).all(axis=0) & (varied >= MIN_VARIED_OUTCOMES)
