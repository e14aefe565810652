"""The local average treatment effect, from a binary instrument."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from sklearn_avi.core.parameters import check_choice
from sklearn_avi.core.types import Interval, Learner
from sklearn_avi.dml.engine.inference import Rule, inverted_score, unbounded_pieces, wald
from sklearn_avi.dml.estimators.results import StreamResults
from sklearn_avi.dml.scores.effects import LATEScore
from sklearn_avi.dml.scores.moment import Moment


@dataclass(repr=False, eq=False)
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
        pools the folds under either ``method``. ``"wald"`` is the paper's, from the standard error.
    propensity : float, optional
        The known chance that the instrument is 1.

    References
    ----------
    Dalal, Blöbaum, Kasiviswanathan and Ramdas (2024). Anytime-valid inference for double/debiased
    machine learning of causal parameters. https://arxiv.org/abs/2408.09598

    Tan (2006). Regression and weighting methods for causal inference using instrumental variables.
    https://doi.org/10.1198/016214505000001366

    Examples
    --------
    >>> from sklearn_avi.datasets import make_noncompliance
    >>> data = make_noncompliance(2000)
    >>> late = AnytimeLATE(propensity=0.4)
    >>> late = late.fit(data.X, data.y, treatment=data.treatment, instrument=data.instrument)
    >>> round(late.estimate_), data.effect
    (3, 3.0)
    """

    outcome_model: Learner | None = None
    treatment_model: Learner | None = None
    instrument_model: Learner | None = None
    _: KW_ONLY
    interval: Literal["score", "wald"] = "score"

    def confidence_set(self) -> list[Interval]:
        """Return the pieces of the latest anytime-valid set: with a weak instrument, two rays."""
        pieces, stream = super().confidence_set(), self._stream
        inverted = stream.settings.rule is inverted_score and stream.is_open
        two_sided = stream.settings.test.alternative == "two-sided"
        if inverted and two_sided and stream.sums and pieces == [(-np.inf, np.inf)]:
            return unbounded_pieces(stream.settings.test, stream.sums.solvable().sequential())
        return pieces

    def _moment(self) -> Moment:
        return LATEScore(self.outcome_model, self.treatment_model, self.instrument_model)

    def _rule(self) -> Rule:
        rules: dict[str, Rule] = {"score": inverted_score, "wald": wald}
        return rules[check_choice("interval", self.interval, rules)]
