"""The estimators that have an outcome model and a treatment model."""

from dataclasses import dataclass
from typing import ClassVar

from sklearn_avi.core.types import Learner
from sklearn_avi.dml.estimators.results import StreamResults
from sklearn_avi.dml.scores.effects import ATEScore, ATTScore, PLRScore
from sklearn_avi.dml.scores.moment import Moment, TreatmentMoment


@dataclass(repr=False, eq=False)
class TreatmentEffect(StreamResults):
    """An estimator that differs from its siblings only in its score."""

    _score: ClassVar[type[TreatmentMoment]]

    outcome_model: Learner | None = None
    treatment_model: Learner | None = None

    def _moment(self) -> Moment:
        return self._score(self.outcome_model, self.treatment_model)


class AnytimeATE(TreatmentEffect):
    """Average treatment effect, with an interval that stays valid however often you look.

    This is anytime-valid double machine learning. Where a user or a store has several rows, pass
    ``groups`` to :meth:`fit` or :meth:`partial_fit`.

    Parameters
    ----------
    outcome_model, treatment_model : estimator, optional
        Any regressor, classifier, pipeline or search. ``None`` stands for
        :func:`default_regressor` and :func:`default_classifier`, whose parameters a search reaches
        as ``outcome_model__max_depth`` and so on.
    propensity : float, optional
        The known chance of treatment. With it no treatment model is fitted.
    clip : float
        Estimated propensities are kept within ``[clip, 1 - clip]``. Where the clipped rows got
        the unlikely arm less often than that, the share that did get it is used instead.
    cv : int
        The number of folds. They keep each of ``groups`` whole.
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
    boundary : {"mixture", "planned"}
        The planned boundary is a fifth tighter at ``planned_n``. Past it, it stays valid but is
        wider than the mixture.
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
        At the latest row; NaN before the path starts. The sequence allows for a larger error
        while an arm is small for the outcome's skew.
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
    n_groups_ : int or None
        The groups seen, where ``groups`` were given.
    nuisance_losses_ : dict
        Each model's out-of-fold squared error over its target's variance: 1 is no better than a
        constant.

    References
    ----------
    Dalal, Blöbaum, Kasiviswanathan and Ramdas (2024). Anytime-valid inference for double/debiased
    machine learning of causal parameters. https://arxiv.org/abs/2408.09598

    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. https://arxiv.org/abs/1608.00060

    Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas (2024). Time-uniform central limit theory and
    asymptotic confidence sequences. https://arxiv.org/abs/2103.06476

    Examples
    --------
    >>> from sklearn_avi.datasets import make_ab_test
    >>> data = make_ab_test(2000, effect=0.5)
    >>> ate = AnytimeATE(propensity=0.5).partial_fit(data.X, data.y, treatment=data.treatment)
    >>> round(ate.estimate_, 1), ate.rejected_
    (0.6, True)
    """

    _score = ATEScore


class AnytimeATT(TreatmentEffect):
    """Average effect on the treated rows, valid however often you look.

    The parameters and attributes are those of :class:`AnytimeATE`. ``clip`` limits only the
    propensities near 1, since the score never divides by those near 0.

    References
    ----------
    Dalal, Blöbaum, Kasiviswanathan and Ramdas (2024). Anytime-valid inference for double/debiased
    machine learning of causal parameters. https://arxiv.org/abs/2408.09598

    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. https://arxiv.org/abs/1608.00060

    Examples
    --------
    >>> from sklearn_avi.datasets import make_ab_test
    >>> data = make_ab_test(2000, effect=0.5)
    >>> AnytimeATT().fit(data.X, data.y, treatment=data.treatment).rejected_
    True
    """

    _score = ATTScore


class AnytimePLR(TreatmentEffect):
    """Effect of one more unit of a binary or continuous treatment, valid however often you look.

    The model is ``y = effect * treatment + g(X) + noise``. The parameters and attributes are those
    of :class:`AnytimeATE`. ``clip`` has no effect, since the score never divides by a propensity.

    References
    ----------
    Dalal, Blöbaum, Kasiviswanathan and Ramdas (2024). Anytime-valid inference for double/debiased
    machine learning of causal parameters. https://arxiv.org/abs/2408.09598

    Chernozhukov et al. (2018). Double/debiased machine learning for treatment and structural
    parameters. https://arxiv.org/abs/1608.00060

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
