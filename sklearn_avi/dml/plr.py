"""The slope of a partially linear model."""

from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_avi.core.types import Array
from sklearn_avi.dml.effect import TreatmentEffect
from sklearn_avi.dml.models import is_binary
from sklearn_avi.dml.moment import Nuisance, Predictions, TreatmentMoment
from sklearn_avi.dml.rows import Rows


class PLRScore(TreatmentMoment):
    """The partialling-out score of Robinson (1988), under :class:`AnytimePLR`."""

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
        kind = "probability" if binary else "mean"
        return {
            "outcome": Nuisance("outcome_model", rows.outcome),
            "treatment": Nuisance(
                "treatment_model", rows.treatment, kind=kind, known=rows.propensity
            ),
        }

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


class AnytimePLR(TreatmentEffect):
    """Effect of one more unit of a binary or continuous treatment, valid however often you look.

    The model is ``y = effect * treatment + g(X) + noise``. The parameters and attributes are those
    of :class:`AnytimeATE`. ``clip`` has no effect, since the score never divides by a propensity.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 2))
    >>> dose = X[:, 0] + rng.normal(size=2000)
    >>> y = 2 * dose + np.sin(X[:, 0]) + rng.normal(size=2000)
    >>> round(AnytimePLR().fit(X, y, treatment=dose).estimate_)
    2
    """

    _score = PLRScore
