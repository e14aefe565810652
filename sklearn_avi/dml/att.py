"""The average effect on the treated."""

from numpy.typing import ArrayLike

from sklearn_avi.dml.effect import TreatmentEffect
from sklearn_avi.dml.moment import Nuisance, Predictions, TreatmentMoment
from sklearn_avi.dml.rows import Rows


class ATTScore(TreatmentMoment):
    """The doubly robust score of the effect on the treated, under :class:`AnytimeATT`."""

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


class AnytimeATT(TreatmentEffect):
    """Average effect on the treated rows, valid however often you look.

    The parameters and attributes are those of :class:`AnytimeATE`.

    Examples
    --------
    >>> from sklearn_avi.datasets import make_ab_test
    >>> data = make_ab_test(2000, effect=0.5)
    >>> AnytimeATT().fit(data.X, data.y, treatment=data.treatment).rejected_
    True
    """

    _score = ATTScore
