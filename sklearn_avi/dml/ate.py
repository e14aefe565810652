"""The average treatment effect."""

from numpy.typing import ArrayLike

from sklearn_avi.dml.effect import TreatmentEffect
from sklearn_avi.dml.moment import Nuisance, Predictions, TreatmentMoment, arm_mean
from sklearn_avi.dml.rows import Rows


class ATEScore(TreatmentMoment):
    """The doubly robust score of the average treatment effect, under :class:`AnytimeATE`."""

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


class AnytimeATE(TreatmentEffect):
    """Average treatment effect, with an interval that stays valid however often you look.

    This is anytime-valid double machine learning (Dalal, Blöbaum, Kasiviswanathan and Ramdas).

    Parameters
    ----------
    outcome_model, treatment_model : estimator, optional
        Any regressor, classifier, pipeline or search. ``None`` stands for
        :func:`default_regressor` and :func:`default_classifier`.
    propensity : float, optional
        The known chance of treatment. With it no treatment model is fitted.
    clip : float
        Estimated propensities are kept within ``[clip, 1 - clip]``.
    cv : int
        The number of folds.
    method : {"dml2", "dml1"}
        Solve the score on all folds together, or in each fold and then average.
    alpha : float
        The chance that the sequence ever misses the true effect.
    alternative : {"two-sided", "greater", "less"}
        A one-sided sequence is tighter on its side, and infinite on the other.
    null : float
        The effect under test.
    planned_n : int
        The row count at which the sequence is tightest. Choose it before you see the data.
    min_samples : int
        The path starts at this row, or later if an arm is still too thin to fit.
    refit_growth : float
        ``partial_fit`` refits each time the row count has grown by this factor. With 1 it refits
        after every call, and the result then depends on the batches.
    max_train_size : int, optional
        Bounds memory. Models learn from a sample of at most this many rows, and past it only
        looks 1% apart, the first rejection and the latest look are recorded. Far past it, the
        level is assured only with a known propensity.
    random_state : int, Generator or None
        Seeds the folds, the sample, and learners that have no seed.
    n_jobs : int, optional
        Folds fitted in parallel. They share the cores with the learners' own threads.
    verbose : int
        Show progress bars.

    Attributes
    ----------
    estimate_, std_error_ : float
        At the latest row; NaN before the path starts.
    p_value_ : float
        The anytime-valid p-value at the latest row.
    fixed_p_value_ : float
        The ordinary p-value, which goes with :meth:`confidence_interval`.
    rejected_ : bool
        Whether ``p_value_`` has ever been at most ``alpha``.
    rejected_at_ : int or None
        The first row count at which it was.
    n_samples_seen_, n_clipped_ : int
        All rows, and those whose propensity was clipped.
    nuisance_losses_ : dict
        Each model's out-of-fold squared error over its target's variance: 1 is no better than a
        constant.

    Examples
    --------
    >>> from sklearn_avi.datasets import make_ab_test
    >>> data = make_ab_test(2000, effect=0.5)
    >>> ate = AnytimeATE(propensity=0.5).partial_fit(data.X, data.y, treatment=data.treatment)
    >>> round(ate.estimate_, 1), ate.rejected_
    (0.6, True)
    """

    _score = ATEScore
