"""A confidence sequence for any linear orthogonal score, of any dimension."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.columns import as_numbers, first_few
from sklearn_avi.core.types import Array, Axes, Interval
from sklearn_avi.core.verdicts import changed_in_words, has_changed
from sklearn_avi.core.wording import in_words, percent
from sklearn_avi.dml.engine.algebra import ScoreSums
from sklearn_avi.dml.engine.inference import (
    BoundaryTest,
    Rule,
    Verdict,
    clock_of,
    deviation,
    mahalanobis,
    wald,
    wald_verdict,
)
from sklearn_avi.dml.estimators.results import StreamResults, path_frame
from sklearn_avi.dml.scores.moment import Moment

Contrast = Hashable | Mapping[Any, float] | ArrayLike


@dataclass(frozen=True)
class ConfidenceRegion:
    """An ellipsoid: the points within ``radius`` of ``center``, in the metric of ``covariance``.

    ``point in region`` tests membership. Where the data cannot bound it, it holds every point.
    """

    center: Array
    covariance: Array
    radius: float

    def contains(self, point: ArrayLike) -> bool:
        """Whether the joint test leaves this parameter value standing."""
        gap = _vector("point", point, len(self.center)) - self.center
        return not mahalanobis(gap[None], self.covariance[None])[0] >= self.radius

    __contains__ = contains


def _vector(name: str, values: Any, dimension: int) -> Array:
    vector = as_numbers(name, np.atleast_1d(values))
    if len(vector) != dimension:
        raise ValueError(f"{name} must have {dimension} coordinates; got {len(vector)}.")
    return vector


def _joint(test: BoundaryTest, sums: ScoreSums, estimate: Array, covariance: Array) -> Verdict:
    dimension = estimate.shape[1]
    if np.ndim(test.null):
        _vector("null", test.null, dimension)
    if dimension > 1 and test.alternative != "two-sided":
        raise ValueError(
            f"alternative must be 'two-sided' for a score of {dimension} dimensions; got "
            f"{test.alternative!r}."
        )
    return wald(test, sums, estimate, covariance)


@dataclass(repr=False, eq=False)
class AnytimeDML(StreamResults):
    """Anytime-valid inference from your own score, for one parameter or several.

    With several, ``estimate_`` and ``std_error_`` are Series, and ``p_value_`` and ``rejected_``
    test all coordinates jointly. Other parameters and attributes are those of :class:`AnytimeATE`.

    Parameters
    ----------
    moment : Moment
        The score. Its learners are tuned as ``moment__outcome_model__max_depth`` and so on.
    null : float or array
        The value under test: one for all coordinates, or one for each.

    References
    ----------
    Dalal, Blöbaum, Kasiviswanathan and Ramdas (2024). Anytime-valid inference for double/debiased
    machine learning of causal parameters. https://arxiv.org/abs/2408.09598

    Examples
    --------
    >>> from sklearn_avi import MultiArmScore
    >>> rng = np.random.default_rng(0)
    >>> arm = rng.choice(["old", "blue", "green"], 3000)
    >>> y = 0.5 * (arm == "green") + rng.normal(size=3000)
    >>> test = AnytimeDML(MultiArmScore(["old", "blue", "green"])).fit(None, y, treatment=arm)
    >>> [0, 0] in test.confidence_region(), [0, 0.5] in test.confidence_region()
    (False, True)
    >>> bool(test.confidence_sequence(contrast={"green": 1, "blue": -1})["lower"].iloc[-1] > 0)
    True
    """

    moment: Moment
    null: float | ArrayLike = field(default=0.0, kw_only=True)  # type: ignore[assignment]

    def confidence_sequence(
        self, running: bool = False, *, contrast: Contrast = None, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return the path of one coordinate or contrast, or of all coordinates together.

        Parameters
        ----------
        running : bool
            Give the running intersection and the running minimum p-value.
        contrast : name, mapping from names to weights, or array of weights, optional
            Without it, a vector parameter has the columns ``estimate_NAME``, ``lower_NAME`` and
            ``upper_NAME``, which hold simultaneously, and the evidence of the joint test.
        simultaneous : bool
            Widen the contrast's sequence so that it holds for all contrasts at once, which is
            needed for one that was picked after seeing the data.
        """
        names = self._names()
        if contrast is None and len(names) == 1:
            return super().confidence_sequence(running)
        records = self._records(len(names))
        if contrast is not None:
            test = self._stream.settings.test
            columns, found = self._along(contrast, test, records, simultaneous)
            return path_frame(records, columns, found.log_e, found.p_value, running)
        columns = {
            f"{column}_{name}": path[column].to_numpy()
            for name, path in self._coordinate_paths(running).items()
            for column in ("estimate", "lower", "upper")
        }
        return path_frame(records, columns, records["log_e"], records["p_value"], running)

    def confidence_interval(self, contrast: Contrast = None) -> Interval:
        """Return the fixed-horizon interval; a vector parameter needs a ``contrast``."""
        check_is_fitted(self)
        test = replace(self._stream.settings.test, sequence=None)
        return self._interval(contrast, test, self._stream.fixed_look())

    def confidence_set(self, contrast: Contrast = None) -> list[Interval]:
        """Return the latest anytime-valid interval; a vector parameter needs a ``contrast``."""
        check_is_fitted(self)
        return [self._interval(contrast, self._stream.settings.test, self._stream.path.latest)]

    def confidence_region(self, n: int | None = None) -> ConfidenceRegion:
        """Return the joint, two-sided region after ``n`` rows; by default after all of them."""
        records = self._records()
        if not len(records):
            raise ValueError("There is no region yet: the path has not started.")
        counts = records["row"]
        at = len(counts) - 1 if n is None else int(np.searchsorted(counts, n))
        if n is not None and n not in counts[at : at + 1]:
            raise ValueError(
                f"n must be in the index of confidence_sequence(), which runs from {counts[0]} "
                f"to {counts[-1]}; got {n!r}."
            )
        center, covariance = records["estimate"][at], records["covariance"][at]
        test = self._stream.settings.test.sided("two-sided")
        radius = test.critical(clock_of(records[[at]]), len(center))[0]
        return ConfidenceRegion(center.copy(), covariance.copy(), float(radius))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each coordinate with its simultaneous sequence, and return the axes."""
        if len(self._names()) == 1 or self._stream.path.latest is None:
            return super().plot(ax)
        test = self._stream.settings.test
        ax = plotting.plot_confidence_sequences(self._coordinate_paths(), null=test.null, ax=ax)
        ax.set(xlabel="rows seen", ylabel=self._stream.moment.estimand)
        return ax

    def _moment(self) -> Moment:
        if not isinstance(self.moment, Moment):
            raise TypeError(f"moment must be an instance of a Moment; got {self.moment!r}.")
        return self.moment

    def _rule(self) -> Rule:
        return _joint

    def _checked_null(self) -> Any:
        return as_numbers("null", self.null) if np.ndim(self.null) else super()._checked_null()

    def _names(self) -> list[Any]:
        check_is_fitted(self, "_stream")
        names, latest = self._stream.moment.names(), self._stream.path.latest
        found = None if latest is None else latest["estimate"].shape[1]
        if names is None:
            return list(range(found or 1))
        if found and len(names) != found:
            raise ValueError(f"The score has {found} coordinates but {len(names)} names.")
        return list(names)

    def _weights(self, contrast: Any) -> Array:
        names = self._names()
        if not isinstance(contrast, Mapping | pd.Series):
            if np.ndim(contrast):
                return _vector("contrast", contrast, len(names))
            contrast = {names[0] if contrast is None and len(names) == 1 else contrast: 1.0}
        contrast = dict(contrast)
        if unknown := [name for name in contrast if name not in names]:
            raise ValueError(f"contrast must name one of {first_few(names)}; got {unknown[0]!r}.")
        return _vector("contrast", [contrast.get(name, 0.0) for name in names], len(names))

    def _along(
        self, contrast: Any, test: BoundaryTest, records: Array, simultaneous: bool = False
    ) -> tuple[dict[str, Array], Verdict]:
        weights = self._weights(contrast)
        estimate, covariance = records["estimate"], records["covariance"]
        test = replace(test, null=float(np.sum(weights * test.null)))
        dimension = len(weights) if simultaneous else 1
        found = wald_verdict(test, clock_of(records), estimate, covariance, weights, dimension)
        return {"estimate": estimate @ weights, "lower": found.lower, "upper": found.upper}, found

    def _coordinate_paths(self, running: bool = False) -> dict[Any, pd.DataFrame]:
        return {
            name: self.confidence_sequence(running, contrast={name: 1}, simultaneous=True)
            for name in self._names()
        }

    def _interval(
        self, contrast: Any, test: BoundaryTest, latest: Array | None, simultaneous: bool = False
    ) -> Interval:
        if latest is None:
            return Interval(-np.inf, np.inf)
        columns, _ = self._along(contrast, test, latest, simultaneous)
        return Interval(float(columns["lower"][0]), float(columns["upper"][0]))

    def _estimates(self, latest: Array | None) -> tuple[Any, Any]:
        names = self._names()
        if len(names) == 1:
            return super()._estimates(latest)
        if latest is None:
            return pd.Series(np.nan, names), pd.Series(np.nan, names)
        errors = np.nan_to_num(deviation(np.diag(latest["covariance"][0])), nan=np.inf)
        return pd.Series(latest["estimate"][0].copy(), names), pd.Series(errors, names)

    def _headline(self) -> dict[str, Any]:
        names, test = self._names(), self._stream.settings.test
        if len(names) == 1:
            return super()._headline()
        latest = self._stream.path.latest
        bounds = {name: self._interval({name: 1}, test, latest, True) for name in names}
        return {
            "estimate": self.estimate_,
            "lower": {name: interval.low for name, interval in bounds.items()},
            "upper": {name: interval.high for name, interval in bounds.items()},
        }

    def _finding(self) -> str:
        if len(self._names()) == 1:
            return super()._finding()
        level = percent(1 - self._stream.settings.test.alpha)
        return (
            f"the {self._stream.moment.estimand} is estimated at {in_words(self.estimate_)}. "
            f"The bounds below hold together with {level} confidence."
        )

    def _decision(self, subject: str = "An effect") -> str:
        if len(self._names()) == 1:
            return super()._decision(subject)
        words = [super()._decision("Jointly, an effect")]
        for name, path in self._coordinate_paths().items():
            if has_changed(path, self._stream.settings.test.alternative):
                words.append(f"The effect of {name} {changed_in_words(path, path.index)}.")
        return " ".join(words)
