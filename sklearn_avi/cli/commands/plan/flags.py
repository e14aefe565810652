"""The flags of ``plan``."""

from dataclasses import dataclass
from typing import Annotated, Literal

from typer import Option

from sklearn_avi.cli.messages import InputError
from sklearn_avi.cli.options import Categorical, Covariates, Learner, Outcome, flag


@dataclass(frozen=True, kw_only=True)
class PlanFlags:
    """What the test should find, and how it will be run."""

    outcome: Outcome
    lift: Annotated[str | None, flag("SHARE", "The change to find, such as 2% or 0.02.")] = None
    effect: Annotated[str | None, flag("NUMBER", "The same in the outcome's own unit.")] = None
    n: Annotated[
        int | None,
        Option("--n", metavar="N", help="The rows that you will get, in both arms.", min=100),
    ] = None
    unit: Annotated[
        str | None,
        flag("COLUMN", "The user or store that is assigned. The plan is for a mean per row."),
    ] = None
    covariates: Covariates = None
    categorical: Categorical = None
    learner: Learner = "xgboost"
    propensity: Annotated[str, flag("SHARE", "The share that will be treated.")] = "0.5"
    power: Annotated[str, flag("SHARE", "The wanted chance of finding the change.")] = "0.8"
    boundary: Annotated[
        Literal["planned", "mixture"], Option(help="The boundary that the analysis will use.")
    ] = "planned"

    def __post_init__(self) -> None:
        if sum(value is not None for value in (self.lift, self.effect, self.n)) != 1:
            raise InputError(
                "Give exactly one of --lift, --effect and --n: the change that you want to find, "
                "or the number of rows that you will get."
            )
