"""The protocol that every score follows, the built-in ones and the user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_avi.core.learners import HasLearners
from sklearn_avi.core.parameters import check_choice
from sklearn_avi.core.types import Array, Learner
from sklearn_avi.dml.learners.boosting import DefaultLearner
from sklearn_avi.dml.learners.models import check_suits
from sklearn_avi.dml.scores.rows import Rows, TreatmentKind

Predictions = Mapping[str, Array]


@dataclass(frozen=True)
class Nuisance:
    """One function of the covariates that a score needs, and how to learn it.

    Parameters
    ----------
    model : str
        The name of the moment's parameter that holds the learner. Where that is ``None``, the
        default learner for ``kind`` is used.
    target : ndarray or callable
        What to predict, one value a row. A callable receives the out-of-fold predictions of the
        nuisances with plain targets, and returns that array.
    where : ndarray of bool, optional
        The rows to learn from. All rows get a prediction.
    kind : {"mean", "probability", "propensity"}
        The last two have a target of 0 and 1. A propensity is something the score divides by, so
        its predictions are clipped.
    known : ndarray, optional
        The true probability of each row. With it, no model is fitted.
    error_weights : (float, float)
        Weights on the squared error where the target lies below and above the prediction. Unequal
        weights learn an expectile in place of the mean.
    """

    model: str
    target: Array | Callable[[Predictions], Array]
    _: KW_ONLY
    where: Array | None = None
    kind: Literal["mean", "probability", "propensity"] = "mean"
    known: Array | None = None
    error_weights: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("mean", "probability", "propensity"))
        if self.where is not None and np.asarray(self.where).dtype != bool:
            raise ValueError("where must be a boolean mask, such as rows.treatment == 1.")

    def values(self, predictions: Predictions) -> Array:
        """The target as an array."""
        target = self.target(predictions) if callable(self.target) else self.target
        return np.asarray(target, dtype=float)

    def mask(self, n_rows: int) -> Array:
        """The rows to learn from."""
        return np.ones(n_rows, dtype=bool) if self.where is None else self.where


class Moment(HasLearners):
    """Base class of a Neyman-orthogonal score ``psi_a @ theta + psi_b``, whose mean is zero.

    A subclass stores its learners as constructor parameters, and defines :meth:`nuisances` and
    :meth:`psi`. Both must treat each row on its own, since a batch may hold any number of rows.

    Attributes
    ----------
    treatment_kind : {"binary", "numeric", "label", None}
        How the treatment is checked. A numeric treatment may have several columns.
    uses_instrument : bool
        Whether the rows come with a binary instrument.
    doubly_robust : bool
        Whether a known propensity keeps the score unbiased under any outcome model.
    estimand, assumption : str
        Words for the summary.

    References
    ----------
    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. https://arxiv.org/abs/1608.00060
    """

    treatment_kind: ClassVar[TreatmentKind] = "binary"
    uses_instrument: ClassVar[bool] = False
    doubly_robust: ClassVar[bool] = True
    estimand: ClassVar[str] = "parameter"
    assumption: ClassVar[str] = "The score has mean zero at the true value and is orthogonal."
    # The combinations of coordinates that are reported, if not each on its own.
    _contrasts: ClassVar[Array | None] = None

    def nuisances(self, rows: Rows) -> dict[str, Nuisance]:
        """Name the functions to learn."""
        raise NotImplementedError(f"{type(self).__name__} must define nuisances(rows).")

    def psi(self, rows: Rows, predictions: Predictions) -> tuple[ArrayLike, ArrayLike]:
        """Return ``psi_a`` and ``psi_b`` from out-of-fold predictions, keyed by nuisance.

        ``psi_b`` has shape ``(n,)`` or ``(n, d)``. ``psi_a`` has shape ``(n, d, d)``; or, where it
        is diagonal, it is a number or has shape ``(n,)`` or ``(n, d)``.
        """
        raise NotImplementedError(f"{type(self).__name__} must define psi(rows, predictions).")

    def names(self) -> Sequence[Any] | None:
        """Labels for the coordinates of a vector parameter; by default their positions."""
        return None

    def arms(self, rows: Rows) -> dict[str, Array]:
        """Masks of the arms, which must each have enough rows and get a variance floor."""
        if self.uses_instrument:
            return {f"instrument {arm}": rows.instrument == arm for arm in (0, 1)}
        if self.treatment_kind == "binary":
            return {f"treatment {arm}": rows.treatment == arm for arm in (0, 1)}
        return {"all rows": np.ones(len(rows), dtype=bool)}

    def adapted_to(self, rows: Rows) -> Self:
        """The score to use for a whole stream that begins with these rows; by default this one."""
        return self

    def _nuisances_to_learn(self, rows: Rows) -> dict[str, Nuisance]:
        """The nuisances, with any other targets that have the same means and are safer to learn."""
        return self.nuisances(rows)

    def _clip_range(self, clip: float) -> tuple[float, float]:
        """The estimated propensities that are taken as they are."""
        return clip, 1 - clip

    def _default_learner(self, name: str) -> DefaultLearner:
        return DefaultLearner()

    def _arm_chances(self, rows: Rows, predictions: Predictions) -> Array | None:
        """Rows by :meth:`arms` of the chance of each arm, where the score can tell."""
        drawn = rows.instrument if self.uses_instrument else rows.treatment
        if type(self).arms is Moment.arms and (
            self.uses_instrument or self.treatment_kind == "binary"
        ):
            for name, nuisance in self.nuisances(rows).items():
                if nuisance.kind == "propensity" and nuisance.target is drawn:
                    return np.column_stack([1 - predictions[name], predictions[name]])
        return None


@dataclass(repr=False, eq=False)
class TreatmentMoment(Moment):
    """A score with one learner for the outcome and one for the treatment."""

    outcome_model: Learner | None = None
    treatment_model: Learner | None = None

    @staticmethod
    def _propensity(rows: Rows) -> Nuisance:
        return Nuisance("treatment_model", rows.treatment, kind="propensity", known=rows.propensity)


def learner_for(moment: Moment, nuisance: Nuisance) -> Any:
    """The learner that the nuisance names, once it is known to suit the target."""
    name = nuisance.model
    if not hasattr(moment, name):
        raise ValueError(f"A nuisance names {name!r}, which {type(moment).__name__} does not have.")
    if (learner := getattr(moment, name)) is None:
        learner = DefaultLearner()
    if isinstance(learner, DefaultLearner):
        return learner.made_for(nuisance.kind)
    check_suits(name, learner, None if callable(nuisance.target) else nuisance.target)
    return learner


def arm_mean(values: Array, in_arm: Array, predicted: Array, chance: Array) -> Array:
    """Each row's doubly robust term for the mean of ``values`` had everyone been in one arm."""
    return predicted + in_arm * (values - predicted) / chance
