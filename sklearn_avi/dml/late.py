"""The local average treatment effect, from a binary instrument."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_avi.core.parameters import check_choice
from sklearn_avi.core.types import Array, Interval
from sklearn_avi.dml.inference import Rule, inverted_score, unbounded_pieces, wald
from sklearn_avi.dml.moment import Moment, Nuisance, Predictions, arm_mean
from sklearn_avi.dml.results import StreamResults
from sklearn_avi.dml.rows import Rows


class LATEScore(Moment):
    """The score of Tan (2006) for the effect on compliers, under :class:`AnytimeLATE`."""

    uses_instrument = True
    estimand = "effect on compliers (LATE)"
    assumption = (
        "Given the covariates, the instrument is as good as random, acts on the outcome only "
        "through treatment, and moves everyone's treatment the same way or not at all."
    )

    def __init__(
        self, outcome_model: Any = None, treatment_model: Any = None, instrument_model: Any = None
    ) -> None:
        self.outcome_model = outcome_model
        self.treatment_model = treatment_model
        self.instrument_model = instrument_model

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


class AnytimeLATE(StreamResults):
    """Effect on those who take the treatment only when offered it, valid however often you look.

    Other parameters and the attributes are those of :class:`AnytimeATE`.

    Parameters
    ----------
    outcome_model, treatment_model, instrument_model : estimator, optional
        The first two are fitted in each arm of the instrument. Where nobody, or everybody, in an
        arm is treated, that arm's treatment model is a constant.
    interval : {"score", "wald"}
        ``"score"`` keeps each effect whose own test does not reject, and holds its level with a
        weak instrument. That set may be two rays, which :meth:`confidence_set` returns, and it
        pools the folds under either ``method``. ``"wald"`` is the paper's estimate ± width.
    propensity : float, optional
        The known chance that the instrument is 1.

    Examples
    --------
    >>> from sklearn_avi.datasets import make_noncompliance
    >>> data = make_noncompliance(2000)
    >>> late = AnytimeLATE(propensity=0.4)
    >>> late = late.fit(data.X, data.y, treatment=data.treatment, instrument=data.instrument)
    >>> round(late.estimate_), data.effect
    (3, 3.0)
    """

    def __init__(
        self,
        outcome_model: Any = None,
        treatment_model: Any = None,
        instrument_model: Any = None,
        *,
        interval: str = "score",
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
        self.instrument_model = instrument_model
        self.interval = interval

    def confidence_set(self) -> list[Interval]:
        """Return the pieces of the latest anytime-valid set: with a weak instrument, two rays."""
        pieces, stream = super().confidence_set(), self._stream
        inverted = stream.plan.rule is inverted_score and stream.varied
        two_sided = stream.plan.question.alternative == "two-sided"
        if inverted and two_sided and stream.sums and pieces == [(-np.inf, np.inf)]:
            return unbounded_pieces(stream.plan.question, stream.sums)
        return pieces

    def _moment(self) -> Moment:
        return LATEScore(self.outcome_model, self.treatment_model, self.instrument_model)

    def _rule(self) -> Rule:
        rules: dict[str, Rule] = {"score": inverted_score, "wald": wald}
        return rules[check_choice("interval", self.interval, rules)]
