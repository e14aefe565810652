"""Sharp bounds on the average treatment effect under hidden confounding."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sklearn_avi.core.evidence import sequence_frame
from sklearn_avi.core.parameters import check_choice, check_number
from sklearn_avi.core.summary import in_words
from sklearn_avi.core.types import Array
from sklearn_avi.dml.inference import Question, Rule, Verdict, contrast_of, wald_verdict
from sklearn_avi.dml.intake import Intake
from sklearn_avi.dml.moment import Moment, Nuisance, Predictions, TreatmentMoment
from sklearn_avi.dml.results import StreamResults, row_index
from sklearn_avi.dml.rows import Rows
from sklearn_avi.dml.sums import ScoreSums

_COORDINATES = ((1, "lower"), (1, "upper"), (0, "lower"), (0, "upper"))
_LOWER = np.array([1.0, 0.0, 0.0, -1.0])
_UPPER = np.array([0.0, 1.0, -1.0, 0.0])


class BoundsScore(TreatmentMoment):
    """Scores of Yadlowsky et al. (2022) for the lower and upper bound on each arm's mean."""

    estimand = "range of the average treatment effect"

    def __init__(
        self,
        outcome_model: Any = None,
        treatment_model: Any = None,
        tail_model: Any = None,
        gamma: float = 1.5,
    ) -> None:
        super().__init__(outcome_model, treatment_model)
        self.tail_model = tail_model
        self.gamma = gamma

    def nuisances(self, rows: Rows) -> dict[str, Nuisance]:
        found = {"propensity": self._propensity(rows)}
        for arm, side in _COORDINATES:
            name, in_arm = self._expectile(arm, side), rows.treatment == arm
            weights = (self.gamma, 1.0) if side == "lower" else (1.0, self.gamma)
            found[name] = Nuisance(
                "outcome_model", rows.outcome, where=in_arm, error_weights=weights
            )
            if self.gamma > 1:
                target = partial(_in_heavy_tail, rows.outcome, name, side)
                found[f"tail_{arm}_{side}"] = Nuisance(
                    "tail_model", target, where=in_arm, kind="probability"
                )
        return found

    def psi(self, rows: Rows, predictions: Predictions) -> tuple[ArrayLike, ArrayLike]:
        y, extra, scores = rows.outcome, self.gamma - 1, []
        for arm, side in _COORDINATES:
            name, in_arm = self._expectile(arm, side), rows.treatment == arm
            chance = predictions["propensity"] if arm else 1 - predictions["propensity"]
            weight = 1 + extra * _in_heavy_tail(y, name, side, predictions)
            mean_weight = 1 + extra * np.clip(predictions.get(f"tail_{arm}_{side}", 0.0), 0, 1)
            correction = weight / mean_weight * (y - predictions[name]) * (1 - chance) / chance
            scores.append(np.where(in_arm, y + correction, predictions[name]))
        return -1.0, np.column_stack(scores)

    def _expectile(self, arm: int, side: str) -> str:
        # Without confounding both sides are the mean, and share one model.
        return f"outcome_{arm}_{side}" if self.gamma > 1 else f"outcome_{arm}"


def _in_heavy_tail(y: Array, expectile: str, side: str, predictions: Predictions) -> Array:
    return y < predictions[expectile] if side == "lower" else y > predictions[expectile]


def outer_bounds(
    question: Question, sums: ScoreSums, estimate: Array, covariance: Array
) -> Verdict:
    """A one-sided sequence beyond each bound; a two-sided question gives each half of alpha."""
    alpha = question.alpha / 2 if question.alternative == "two-sided" else question.alpha
    above = wald_verdict(
        question.sided("greater", alpha), sums.n, *contrast_of(estimate, covariance, _LOWER)
    )
    below = wald_verdict(
        question.sided("less", alpha), sums.n, *contrast_of(estimate, covariance, _UPPER)
    )
    if question.alternative == "two-sided":
        return above[0], below[1], np.maximum(above[2], below[2]) - np.log(2)
    return above if question.alternative == "greater" else below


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

    Examples
    --------
    >>> from sklearn_avi.datasets import make_confounded
    >>> data = make_confounded(2000)
    >>> bounds = AnytimeATEBounds(gamma=data.gamma).fit(data.X, data.y, treatment=data.treatment)
    >>> last = bounds.confidence_sequence().iloc[-1]
    >>> bool(last["lower"] < data.effect < last["upper"])
    True
    """

    _doubly_robust = False

    def __init__(
        self,
        outcome_model: Any = None,
        treatment_model: Any = None,
        tail_model: Any = None,
        *,
        gamma: float = 1.5,
        propensity: float | None = None,
        clip: float = 0.01,
        cv: int = 5,
        method: str = "dml2",
        alpha: float = 0.05,
        alternative: str = "two-sided",
        null: float = 0.0,
        planned_n: float = 5000,
        min_samples: int = 100,
        refit_growth: float = 2.0,
        max_train_size: int | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            propensity=propensity,
            clip=clip,
            cv=cv,
            method=method,
            alpha=alpha,
            alternative=alternative,
            null=null,
            planned_n=planned_n,
            min_samples=min_samples,
            refit_growth=refit_growth,
            max_train_size=max_train_size,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.outcome_model = outcome_model
        self.treatment_model = treatment_model
        self.tail_model = tail_model
        self.gamma = gamma

    def arm_sequence(self, arm: int, side: str, running: bool = False) -> pd.DataFrame:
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
        records, weights = self._records(), np.eye(4)[_COORDINATES.index((arm, side))]
        estimate, error = contrast_of(records["estimate"], records["covariance"], weights)
        question = self._stream.plan.question.sided("two-sided")
        lower, upper, log_e = wald_verdict(question, records["n"], estimate, error)
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        return sequence_frame(row_index(records), columns, log_e, running=running)[list(columns)]

    def _out_of_fold_propensity(self, X: Any, y: Any, treatment: Any, folds: Any) -> Array:
        """The clipped propensities that ``fit`` used for these same rows."""
        stream, clip = self._stream, self._stream.plan.clip
        assert stream.models is not None
        rows = self._read(X, y, treatment, None, None)
        _, rows = Intake().admit(replace(stream, n=0), rows, folds)
        return stream.models.predict(rows)["propensity"].clip(clip, 1 - clip)

    def _moment(self) -> Moment:
        gamma = check_number("gamma", self.gamma, at_least=1)
        return BoundsScore(self.outcome_model, self.treatment_model, self.tail_model, gamma)

    def _rule(self) -> Rule:
        return outer_bounds

    def _records(self, dimension: int = len(_COORDINATES)) -> Array:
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
        low, high = map(in_words, self.estimate_)
        return (
            f"with hidden confounding up to Γ = {in_words(self._settings['gamma'])}, the bounds on "
            f"the average treatment effect are estimated at {low} and {high}. {self._range()}"
        )

    def _assumption(self) -> str:
        return (
            "Among rows with the same covariates, whatever is unobserved changes the odds of "
            f"treatment by a factor of at most {in_words(self._settings['gamma'])}. The learners "
            "approach the true functions as the data grows."
        )
