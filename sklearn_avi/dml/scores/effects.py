"""The scores of one treatment's effect."""

from copy import copy
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_avi.core.learners import classifies
from sklearn_avi.core.types import Array, Learner
from sklearn_avi.dml.learners.boosting import Boosted
from sklearn_avi.dml.learners.models import is_binary
from sklearn_avi.dml.scores.moment import Moment, Nuisance, Predictions, TreatmentMoment, arm_mean
from sklearn_avi.dml.scores.rows import Rows
from sklearn_avi.dml.scores.strata import effect_within_strata


class ATEScore(TreatmentMoment):
    """The doubly robust score of the average treatment effect, under :class:`AnytimeATE`.

    References
    ----------
    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. https://arxiv.org/abs/1608.00060
    """

    estimand = "average treatment effect"
    assumption = "Given the covariates, treatment is as good as random and either arm is possible."

    def nuisances(self, rows: Rows) -> dict[str, Nuisance]:
        return {
            "outcome_0": Nuisance("outcome_model", rows.outcome, where=rows.treatment == 0),
            "outcome_1": Nuisance("outcome_model", rows.outcome, where=rows.treatment == 1),
            "propensity": self._propensity(rows),
        }

    def psi(self, rows: Rows, predictions: Predictions) -> tuple[ArrayLike, ArrayLike]:
        y, a, chance = rows.outcome, rows.treatment, predictions["propensity"]
        treated = arm_mean(y, a, predictions["outcome_1"], chance)
        control = arm_mean(y, 1 - a, predictions["outcome_0"], 1 - chance)
        return -1.0, treated - control


class ATTScore(TreatmentMoment):
    """The doubly robust score of the effect on the treated, under :class:`AnytimeATT`.

    References
    ----------
    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. https://arxiv.org/abs/1608.00060
    """

    estimand = "average effect on the treated"
    assumption = "Given the covariates, treatment is as good as random and never certain."

    def nuisances(self, rows: Rows) -> dict[str, Nuisance]:
        return {
            "outcome_0": Nuisance("outcome_model", rows.outcome, where=rows.treatment == 0),
            "propensity": self._propensity(rows),
        }

    def psi(self, rows: Rows, predictions: Predictions) -> tuple[ArrayLike, ArrayLike]:
        a, chance = rows.treatment, predictions["propensity"]
        weight = a - (1 - a) * chance / (1 - chance)
        return -a, weight * (rows.outcome - predictions["outcome_0"])

    def _clip_range(self, clip: float) -> tuple[float, float]:
        # A control with no chance of treatment just gets no weight.
        return 0.0, 1 - clip


class PLRScore(TreatmentMoment):
    """The partialling-out score of Robinson (1988), under :class:`AnytimePLR`.

    References
    ----------
    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. https://arxiv.org/abs/1608.00060
    """

    treatment_kind = "numeric"
    estimand = "effect per unit of treatment"
    assumption = (
        "Given the covariates, treatment is as good as random. Where its effect varies, this is "
        "an average weighted by the treatment's conditional variance."
    )
    _usual_dose: float | None = None

    def nuisances(self, rows: Rows) -> dict[str, Nuisance]:
        if rows.treatment.ndim != 1:
            raise ValueError(f"treatment must be one column; got shape {rows.treatment.shape}.")
        binary = is_binary(rows.treatment)
        if rows.propensity is not None and not binary:
            raise ValueError("A known propensity needs a treatment of 0 and 1; got other values.")
        kind: Literal["probability", "mean"] = "probability" if binary else "mean"
        return {
            "outcome": Nuisance("outcome_model", rows.outcome),
            "treatment": Nuisance(
                "treatment_model", rows.treatment, kind=kind, known=rows.propensity
            ),
        }

    def _nuisances_to_learn(self, rows: Rows) -> dict[str, Nuisance]:
        # In a matched pair, the outcome model would learn the effect from the partner, and count
        # it twice. A user's treatment model that learns from the partner too undoes that itself.
        nuisances, y, dose = self.nuisances(rows), rows.outcome, rows.treatment
        is_ours = self.treatment_model is None or isinstance(self.treatment_model, Boosted)
        applies = (is_ours or rows.propensity is not None) and not classifies(self.outcome_model)
        if applies and (effect := effect_within_strata(rows.X, dose, y)):
            nuisances["outcome"] = Nuisance(
                "outcome_model", lambda found: y - effect * (dose - found["treatment"])
            )
        return nuisances

    def psi(self, rows: Rows, predictions: Predictions) -> tuple[ArrayLike, ArrayLike]:
        surprise = rows.treatment - predictions["treatment"]
        return -(surprise**2), surprise * (rows.outcome - predictions["outcome"])

    def adapted_to(self, rows: Rows) -> Self:
        """Where one dose is common, as in a binary treatment, it and the rest are two arms."""
        doses, counts = np.unique(rows.treatment, return_counts=True)
        adapted = copy(self)
        if counts.max() >= len(rows) / 2:
            adapted._usual_dose = float(doses[counts.argmax()])
        return adapted

    def arms(self, rows: Rows) -> dict[str, Array]:
        if self._usual_dose is None:
            return super().arms(rows)
        usual, dose = rows.treatment == self._usual_dose, f"{self._usual_dose:g}"
        return {f"treatment {dose}": usual, f"treatment other than {dose}": ~usual}

    def _arm_chances(self, rows: Rows, predictions: Predictions) -> Array | None:
        if rows.propensity is None:
            return None
        usual = rows.propensity if self._usual_dose else 1 - rows.propensity
        return np.column_stack([usual, 1 - usual])


@dataclass(repr=False, eq=False)
class LATEScore(Moment):
    """The score of Tan (2006) for the effect on compliers, under :class:`AnytimeLATE`.

    References
    ----------
    Tan (2006). Regression and weighting methods for causal inference using instrumental variables.
    https://doi.org/10.1198/016214505000001366
    """

    uses_instrument = True
    estimand = "effect on compliers (LATE)"
    assumption = (
        "Given the covariates, the instrument is as good as random, acts on the outcome only "
        "through treatment, and moves everyone's treatment the same way or not at all."
    )

    outcome_model: Learner | None = None
    treatment_model: Learner | None = None
    instrument_model: Learner | None = None

    def nuisances(self, rows: Rows) -> dict[str, Nuisance]:
        z, found = rows.instrument, {}
        for arm in (0, 1):
            found[f"outcome_{arm}"] = Nuisance("outcome_model", rows.outcome, where=z == arm)
            found[f"treatment_{arm}"] = Nuisance(
                "treatment_model", rows.treatment, where=z == arm, kind="probability"
            )
        found["propensity"] = Nuisance(
            "instrument_model", z, kind="propensity", known=rows.propensity
        )
        return found

    def psi(self, rows: Rows, predictions: Predictions) -> tuple[ArrayLike, ArrayLike]:
        z, chance = rows.instrument, predictions["propensity"]

        def effect_on(name: str, values: Array) -> Array:
            offered = arm_mean(values, z, predictions[f"{name}_1"], chance)
            return offered - arm_mean(values, 1 - z, predictions[f"{name}_0"], 1 - chance)

        return -effect_on("treatment", rows.treatment), effect_on("outcome", rows.outcome)
