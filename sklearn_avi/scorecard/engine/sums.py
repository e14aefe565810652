"""One metric's running sums for each segment and arm, and the moments that follow from them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sklearn_avi.core.types import Array
from sklearn_avi.scorecard.engine.runs import Runs

_SCALAR_TERMS = 10
_UNITS_FOR_MODE = 5000
_MANY_UNITS = 100
# What is left of a sum, once all but this share of it has cancelled, is rounding.
ROUNDING = 1e-11


def centre_of(values: Array) -> float:
    """The point of their range that is nearest to 0, from which to take sums.

    It removes a common offset. Unlike the mean, it cannot be pulled far from a segment of small
    values by an outlier or by another segment.
    """
    return float(np.clip(0.0, values.min(), values.max())) if len(values) else 0.0


def _gentlest_slope(y: Array, g: Array, arm: Array) -> float:
    """Among the pairs of an arm and the control. A steeper one would hide some pair's tails."""
    slopes = []
    for other in np.flatnonzero(np.bincount(arm)[1:]) + 1:
        pair = (arm == 0) | (arm == other)
        dy, dg = (x - x.mean() for x in (y[pair], g[pair]))
        # A dot product would wake the threads of BLAS, which then spin for longer than it took.
        slopes.append((dy * dg).sum() / ((dg * dg).sum() or 1.0))
    return float(min(slopes, key=abs, default=0.0))


class Moments(NamedTuple):
    """Arrays of looks by segments by arms; ``mean`` and ``scatter`` have the columns in front.

    The columns are the numerator, the denominator of a ratio, and then a prediction of each.
    """

    is_ratio: bool
    n: Array
    weight: Array  # the sum of the units' weights
    squared_weight: Array
    mean: Array
    scatter: Array  # the sums of products about the mean, with squared weights
    second: Array  # the residuals' sums of powers about their mean
    third: Array
    fourth: Array
    defined: Array  # the units for which a ratio is not 0/0
    nonzero: Array
    modal: Array  # the units at the most common value other than 0
    blur: Array  # the largest variance of the numerator that rounding may have hidden

    @property
    def is_adjusted(self) -> bool:
        """Whether the columns include predictions."""
        return len(self.mean) > 1 + self.is_ratio

    def of_arms(self, arms: list[int]) -> "Moments":
        """Of these arms alone."""
        arrays: tuple[Array, ...] = self[1:]
        return Moments(self.is_ratio, *(array[..., arms] for array in arrays))


@dataclass(frozen=True)
class MetricSums:
    """``table`` is segments by arms by terms.

    Columns are measured from ``centre``, which keeps small differences between large numbers.
    ``pivot`` combines them into the residual whose skewness and kurtosis are followed.
    """

    is_ratio: bool
    centre: Array
    pivot: Array
    mode: float
    table: Array

    @classmethod
    def about(cls, columns: list[Array], arm: Array, is_ratio: bool) -> "MetricSums":
        """No units yet, with a centre, pivot and mode that suit units like these."""
        q, means = len(columns), [column.mean() for column in columns]
        pivot = np.array([1.0, -means[0] / means[1] if means[1] else 0.0] if is_ratio else [1.0])
        if q > len(pivot):
            pairs = zip(columns, columns[len(pivot) :], strict=False)
            pivot = np.r_[pivot, -pivot * [_gentlest_slope(y, g, arm) for y, g in pairs]]
        top = columns[0][:_UNITS_FOR_MODE]
        bottom = columns[1][:_UNITS_FOR_MODE] if is_ratio else np.ones(len(top))
        usable = (top != 0) & (bottom != 0)
        values, counts = np.unique(top[usable] / bottom[usable], return_counts=True)
        mode = float(values[counts.argmax()]) if len(values) else 1.0
        n_terms = _SCALAR_TERMS + 2 * q + q * (q + 1) // 2
        centre = np.array([centre_of(column) for column in columns])
        return cls(is_ratio, centre, pivot, mode, np.zeros((1, 1, n_terms)))

    def after(self, runs: Runs, columns: list[Array]) -> tuple["MetricSums", Array]:
        """The sums after these entries, and the table at each of the looks among them."""
        total, w, top = runs.total, runs.weight, columns[0]
        x = [column - centre for column, centre in zip(columns, self.centre, strict=True)]
        residual = sum((k * values for k, values in zip(self.pivot[1:], x[1:], strict=True)), x[0])
        square, n = residual * residual, np.diff(runs.starts, append=len(top)).astype(float)
        powers = [total(power) for power in (residual, square, square * residual, square * square)]
        nonzero, modal = top != 0, self.mode * (columns[1] if self.is_ratio else 1)
        defined = total(nonzero | (columns[1] != 0)) if self.is_ratio else n
        counts = [defined, total(nonzero), total(np.abs(top - modal) < 1e-12 * np.abs(modal))]
        x = x if w is None else [w * values for values in x]
        first = [total(values) for values in x]
        weights = [n, n] if w is None else [total(w), total(w * w)]
        squared = first if w is None else [total(w * values) for values in x]
        products = [total(x[j] * x[k]) for j in range(len(x)) for k in range(j + 1)]
        terms = [n, *weights, *powers, *counts, *first, *squared, *products]
        tables = runs.accumulated(terms, self.table)
        return replace(self, table=tables[-1].copy()), tables[:-1]

    def is_dominated(self) -> bool:
        """Whether one of many units is sure to hold over half of the residuals' sum of squares."""
        m = self.moments(self.table[:1].sum(axis=1)[None, None])
        return bool(m.nonzero >= _MANY_UNITS) and bool(m.fourth > m.second**2 / 2 > 0)

    def moments(self, tables: Array) -> Moments:
        """Read a stack of tables."""
        # The looks lie side by side in memory, which gives NumPy long loops.
        terms, q = np.ascontiguousarray(tables.T).transpose(0, 3, 2, 1), len(self.centre)
        n, weight, squared_weight, e1, e2, e3, e4, defined, nonzero, modal = terms[:_SCALAR_TERMS]
        first, squared, products = np.split(terms[_SCALAR_TERMS:], [q, 2 * q])
        mean, e = first / np.where(n > 0, weight, 1.0), e1 / np.maximum(n, 1)
        scatter = np.empty((q, q, *n.shape[::-1])).transpose(0, 1, 4, 3, 2)
        for at, (j, k) in enumerate(zip(*np.tril_indices(q), strict=True)):
            about_mean = products[at] - mean[j] * squared[k]
            about_mean -= mean[k] * (squared[j] - mean[j] * squared_weight)
            noise = ROUNDING * np.abs(products[at])
            scatter[j, k] = scatter[k, j] = np.where(np.abs(about_mean) > noise, about_mean, 0.0)
        level = mean + self.centre[:, None, None, None]
        return Moments(
            self.is_ratio,
            n,
            weight,
            squared_weight,
            np.where(np.abs(level) > ROUNDING * np.abs(mean), level, 0.0),
            scatter,
            second=e2 - e * e1,
            third=e3 - e * (3 * e2 - 2 * e * e1),
            fourth=e4 - e * (4 * e3 - e * (6 * e2 - 3 * e * e1)),
            defined=defined,
            nonzero=nonzero,
            modal=modal,
            blur=ROUNDING * mean[0] ** 2,
        )
