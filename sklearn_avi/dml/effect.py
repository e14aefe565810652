"""The constructor of the estimators that have an outcome model and a treatment model."""

from typing import Any, ClassVar

from sklearn_avi.dml.moment import Moment, TreatmentMoment
from sklearn_avi.dml.results import StreamResults


class TreatmentEffect(StreamResults):
    """An estimator that differs from its siblings only in its score."""

    _score: ClassVar[type[TreatmentMoment]]

    def __init__(
        self,
        outcome_model: Any = None,
        treatment_model: Any = None,
        *,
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

    def _moment(self) -> Moment:
        return self._score(self.outcome_model, self.treatment_model)
