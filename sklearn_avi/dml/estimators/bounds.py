"""Sharp bounds on the average treatment effect under hidden confounding."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from sklearn_avi.core.parameters import check_choice, check_number
from sklearn_avi.core.types import Alternative, Array, Learner, enclosure
from sklearn_avi.core.wording import describe_estimate, in_words, rounded
from sklearn_avi.dml.engine.algebra import ScoreSums
from sklearn_avi.dml.engine.inference import (
    BoundaryTest,
    Rule,
    Verdict,
    clock_of,
    contrast_of,
    wald_verdict,
)
from sklearn_avi.dml.estimators.results import StreamResults, path_frame
from sklearn_avi.dml.scores.bounds import COORDINATES, EFFECT_BOUNDS, BoundsScore
from sklearn_avi.dml.scores.moment import Moment
from sklearn_avi.dml.scores.rows import Roles

_LOWER, _UPPER = EFFECT_BOUNDS
_SIDES: list[tuple[Alternative, Array]] = [("greater", _LOWER), ("less", _UPPER)]


def outer_bounds(
    test: BoundaryTest, sums: ScoreSums, estimate: Array, covariance: Array
) -> Verdict:
    """A one-sided sequence beyond each bound; a two-sided test gives each half of alpha."""
    alpha = test.alpha / 2 if test.alternative == "two-sided" else test.alpha
    above, below = (
        wald_verdict(test.sided(side, alpha), sums.clock, estimate, covariance, weights)
        for side, weights in _SIDES
    )
    if test.alternative == "two-sided":
        log_e = np.maximum(above.log_e, below.log_e) - np.log(2)
        p_value = np.minimum(2 * np.minimum(above.p_value, below.p_value), 1)
        return Verdict(above.lower, below.upper, log_e, p_value)
    return above if test.alternative == "greater" else below


@dataclass(repr=False, eq=False)
class AnytimeATEBounds(StreamResults):
    """Bounds on the average treatment effect under hidden confounding, valid at any time.

    The sequence holds the whole range of effects that ``gamma`` allows. Its frame has
    ``estimate_lower`` and ``estimate_upper`` in place of ``estimate``, and ``estimate_`` and
    ``std_error_`` are pairs. Other parameters and attributes are those of :class:`AnytimeATE`.

    Parameters
    ----------
    outcome_model : estimator, optional
        Learns expectiles of the outcome. XGBoost does so through its objective, other regressors
        by reweighting or, where they take no weights, on a pseudo-outcome. A search is tuned on
        the mean first.
    treatment_model, tail_model : estimator, optional
        Learn the propensity, and the chance that an outcome falls beyond its expectile.
    gamma : float
        Rosenbaum's Γ, at least 1: the largest factor by which something unobserved may change the
        odds of treatment between rows with the same covariates.

    References
    ----------
    Dalal, Blöbaum, Kasiviswanathan and Ramdas (2024). Anytime-valid inference for double/debiased
    machine learning of causal parameters. https://arxiv.org/abs/2408.09598

    Yadlowsky, Namkoong, Basu, Duchi and Tian (2022). Bounds on the conditional and average
    treatment effect with unobserved confounding factors. https://doi.org/10.1214/22-AOS2195

    Examples
    --------
    >>> from sklearn_avi.datasets import make_confounded
    >>> data = make_confounded(2000)
    >>> bounds = AnytimeATEBounds(gamma=data.gamma).fit(data.X, data.y, treatment=data.treatment)
    >>> last = bounds.confidence_sequence().iloc[-1]
    >>> bool(last["lower"] < data.effect < last["upper"])
    True
    """

    outcome_model: Learner | None = None
    treatment_model: Learner | None = None
    tail_model: Learner | None = None
    _: KW_ONLY
    gamma: float = 1.5

    def arm_sequence(
        self, arm: Literal[0, 1], side: Literal["lower", "upper"], running: bool = False
    ) -> pd.DataFrame:
        """Return the two-sided sequence for one bound on one arm's mean outcome.

        Parameters
        ----------
        arm : {0, 1}
            The mean had nobody, or everybody, been treated.
        side : {"lower", "upper"}
            Which bound on that mean.
        running : bool
            Give the running intersection.
        """
        check_choice("side", side, ("lower", "upper"))
        if arm not in (0, 1):
            raise ValueError(f"arm must be 0 or 1; got {arm!r}.")
        records, weights = self._records(), np.eye(4)[COORDINATES.index((arm, side))]
        moments = records["estimate"], records["covariance"]
        test = self._stream.settings.test.sided("two-sided")
        lower, upper, log_e, p_value = wald_verdict(test, clock_of(records), *moments, weights)
        columns = {"estimate": moments[0] @ weights, "lower": lower, "upper": upper}
        return path_frame(records, columns, log_e, p_value, running)[list(columns)]

    def _fitted_propensity(self, roles: Roles) -> Array | None:
        """The clipped propensities that ``fit`` used for these same rows."""
        stream = self._stream
        if stream.models is None or stream.scorer is None:
            return None
        rows = stream.folded(stream.read(roles), start=0)
        return stream.scorer.clipped(stream.models.predict(rows))["propensity"]

    def _moment(self) -> Moment:
        gamma = check_number("gamma", self.gamma, at_least=1)
        return BoundsScore(self.outcome_model, self.treatment_model, self.tail_model, gamma)

    def _rule(self) -> Rule:
        return outer_bounds

    def _records(self, dimension: int = len(COORDINATES)) -> Array:
        return super()._records(dimension)

    def _estimates(self, latest: Array | None) -> tuple[Any, Any]:
        if latest is None:
            return (np.nan, np.nan), (np.nan, np.nan)
        sides = [contrast_of(latest["estimate"], latest["covariance"], w) for w in (_LOWER, _UPPER)]
        estimates, errors = np.array(sides)[..., 0].T
        return tuple(estimates.tolist()), tuple(np.nan_to_num(errors, nan=np.inf).tolist())

    def _estimate_columns(self, records: Array) -> dict[str, Array]:
        estimates = records["estimate"]
        return {"estimate_lower": estimates @ _LOWER, "estimate_upper": estimates @ _UPPER}

    def _headline(self) -> dict[str, Any]:
        return super()._headline() | {"gamma": self._settings["gamma"]}

    def _finding(self) -> str:
        pieces, alpha = self.confidence_set(), self._stream.settings.test.alpha
        low, _, _, high = rounded(self.estimate_[0], *enclosure(pieces), self.estimate_[1])
        reach = describe_estimate("", self.estimate_[0], pieces, alpha).partition(". ")[2]
        return (
            f"with hidden confounding up to Γ = {in_words(self._settings['gamma'])}, the bounds on "
            f"the average treatment effect are estimated at {low} and {high}. {reach}"
        )

    def _assumption(self) -> str:
        return (
            "Among rows with the same covariates, whatever is unobserved changes the odds of "
            f"treatment by a factor of at most {in_words(self._settings['gamma'])}. The learners "
            "approach the true functions as the data grows."
        )
