"""A scorecard's parameters, checked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Literal, TypeAlias

from sklearn_avi.core.boundaries import SequentialTest
from sklearn_avi.core.learners import check_learner
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import (
    check_boolean,
    check_choice,
    check_number,
    check_shared_parameters,
)
from sklearn_avi.scorecard.metric import Metric, Total, named_metrics

Correction: TypeAlias = Literal["holm", "fdr"] | None

# Without a plan, the mixture is tuned as the other stream estimators' is.
_UNPLANNED_N = 5000
# Lets three shares of 0.33 pass.
SHARE_TOLERANCE = 0.011


@dataclass(frozen=True)
class Design:
    """Which columns play which part, and how the table is tested."""

    metrics: dict[str, Metric]
    arm: Hashable
    control: Hashable
    unit: Hashable | None
    covariates: tuple[Hashable, ...]
    segments: tuple[Hashable, ...]
    propensity: dict[Hashable, Any] | None
    correction: Correction
    alpha: float
    planned_n: float | None
    horizon: float | None
    final: bool
    outcome_model: Any = field(compare=False)

    @classmethod
    def of(cls, card: Any) -> "Design":
        """Check a scorecard's parameters."""
        check_shared_parameters(card)
        if card.horizon is not None:
            check_number("horizon", card.horizon, at_least=1)
        if card.outcome_model is not None:
            check_learner("outcome_model", card.outcome_model)
        design = cls(
            metrics=named_metrics(card.metrics),
            arm=card.arm,
            control=card.control,
            unit=card.unit,
            covariates=_names(card.covariates),
            segments=_names(card.segments),
            propensity=_shares(card.propensity),
            correction=check_choice("correction", card.correction, ("holm", "fdr", None)),
            alpha=float(card.alpha),
            planned_n=card.planned_n,
            horizon=card.horizon,
            final=check_boolean("final", card.final),
            outcome_model=card.outcome_model,
        )
        design._check_roles()
        return design

    @cached_property
    def totals(self) -> list[Total]:
        """The distinct totals that the metrics are made of."""
        return list(dict.fromkeys(t for metric in self.metrics.values() for t in metric._totals))

    @cached_property
    def summed(self) -> list[Hashable]:
        """The columns that are added up."""
        return list(dict.fromkeys(total.column for total in self.totals))

    @property
    def share_columns(self) -> list[Hashable]:
        """The columns that hold an arm's chance."""
        return [share for share in (self.propensity or {}).values() if not isinstance(share, Real)]

    @property
    def columns(self) -> list[Hashable]:
        """Every column that a batch of rows must have."""
        roles = [self.arm, *[self.unit] * (self.unit is not None), *self.summed]
        return list(dict.fromkeys([*roles, *self.covariates, *self.segments, *self.share_columns]))

    @property
    def test(self) -> SequentialTest:
        """The boundary, on a clock of rows or units."""
        if self.planned_n is None or not self.final:
            return SequentialTest("mixture", self.alpha, self.planned_n or _UNPLANNED_N)
        return SequentialTest("planned", self.alpha, self.planned_n)

    def _check_roles(self) -> None:
        taken = dict.fromkeys(self.summed, "part of a metric") | {self.arm: "the arm"}
        others = {"a covariate": self.covariates, "a segment": self.segments}
        clashes = [(c, role) for role, columns in others.items() for c in columns if c in taken]
        clashes += [(self.unit, "the unit")] * (self.unit in taken)
        clashes += [(self.arm, "part of a metric")] * (self.arm in self.summed)
        for column, role in clashes:
            raise refusal(
                "two_roles",
                f"Column {column!r} is {taken[column]}, so it cannot also be {role}.",
                "Covariates and segments must be fixed before a unit enters the test.",
            )


def _names(columns: Any) -> tuple[Hashable, ...]:
    listed = [columns] if isinstance(columns, str) else () if columns is None else columns
    return tuple(dict.fromkeys(listed))


def _shares(propensity: Any) -> dict[Hashable, Any] | None:
    if propensity is None:
        return None
    if not (isinstance(propensity, Mapping) or hasattr(propensity, "to_dict")):
        raise ValueError(
            "propensity must map each arm to its share or to a column of shares, as in "
            f"{{'A': 0.9, 'B': 0.1}}; got {propensity!r}."
        )
    shares = dict(propensity.items())
    numbers = [
        check_number(f"propensity[{arm!r}]", share, above=0, below=1)
        for arm, share in shares.items()
        if not isinstance(share, str)
    ]
    if len(numbers) == len(shares) and abs(sum(numbers) - 1) > SHARE_TOLERANCE:
        raise refusal("shares_sum", f"The arms' shares must add up to 1; got {sum(numbers):g}.")
    return shares
