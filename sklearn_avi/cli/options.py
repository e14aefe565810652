"""The flags, in groups that commands share."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sklearn_avi.cli.messages import InputError

Alternative = StrEnum("Alternative", {name: name for name in ("two-sided", "greater", "less")})  # type: ignore[misc]
DecimalMark = StrEnum("DecimalMark", ["point", "comma"])
DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
Learner = StrEnum("Learner", ["xgboost", "linear", "forest"])
Statistic = StrEnum("Statistic", ["mspe_ratio", "mean_gap"])
Model = StrEnum("Model", ["scm", "did"])


def flag(metavar: str, help: str, **settings: Any) -> Any:
    """Describe a flag that takes a value."""
    return Option(metavar=metavar, help=help, **settings)


def switch(name: str, help: str) -> Any:
    """Describe a flag that takes no value."""
    return Option(name, help=help)


Outcome = Annotated[str, flag("COLUMN", "The measured result.")]
Treatment = Annotated[str, flag("COLUMN", "The arm of each row: 0/1, yes/no, control/treatment.")]
Control = Annotated[
    list[str] | None,
    flag("LABEL", "The control arm, where the labels do not say, as with A and B."),
]
PlannedN = Annotated[
    int, flag("N", "The row count at which the sequence is tightest. Fix it in advance.", min=1)
]
Seed = Annotated[int, flag("N", "The same seed gives the same answer.", min=0, max=2**32 - 1)]
BlockLength = Annotated[int, flag("N", "Periods in each block of the schedule.", min=1)]


@dataclass(frozen=True, kw_only=True)
class Input:
    """The file, and answers to what it may leave open."""

    file: Annotated[
        str,
        Argument(
            metavar="FILE", help="CSV, TSV, xlsx, Parquet, Stata or gzip; - is standard input."
        ),
    ]
    decimal: Annotated[
        DecimalMark | None, Option(help="The decimal mark, where 1.234 or 1,234 leaves it open.")
    ] = None
    date_order: Annotated[
        DateOrder | None, Option(help="Day or month first, where 03/04/2021 leaves it open.")
    ] = None
    separator: Annotated[str | None, flag("CHAR", "Between cells, if not , ; | or tab.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text's encoding, such as cp1251.")] = None
    sheet: Annotated[str | None, flag("NAME", "The sheet of a workbook.")] = None


@dataclass(frozen=True, kw_only=True)
class Inference:
    """What is tested, and how it is computed."""

    alpha: Annotated[float, flag("NUMBER", "The accepted chance of a false finding.")] = 0.05
    alternative: Annotated[Alternative, Option(help="The direction of the effect to look for.")] = (
        Alternative["two-sided"]
    )
    seed: Seed = 0
    jobs: Annotated[int, flag("N", "Cores to use, or -1 for all. It never changes the answer.")] = 1

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise InputError(f"--alpha must lie between 0 and 1, such as 0.05; got {self.alpha:g}.")
        if self.jobs == 0:
            raise InputError("--jobs must be a number of cores, or -1 for all; got 0.")

    @property
    def test(self) -> dict[str, Any]:
        """The parameters that every estimator takes."""
        return {"alpha": self.alpha, "alternative": str(self.alternative)}


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """Where the result goes."""

    json: Annotated[bool, switch("--json", "Print one JSON object in place of the summary.")] = (
        False
    )
    output: Annotated[Path | None, flag("PATH.csv", "Save the table behind the result.")] = None
    plot: Annotated[Path | None, flag("PATH.png", "Save the plots, as PNG, SVG or PDF.")] = None
    report: Annotated[Path | None, flag("PATH.html", "Save a one-page report to send on.")] = None


@dataclass(frozen=True, kw_only=True)
class Stream:
    """A stream of independent rows."""

    outcome: Outcome
    treatment: Treatment
    covariates: Annotated[
        list[str] | None, flag("A,B", "Columns fixed before treatment. None is used unless named.")
    ] = None
    categorical: Annotated[
        list[str] | None, flag("A,B", "Covariates to read as categories, though they hold numbers.")
    ] = None
    propensity: Annotated[
        str | None, flag("NUMBER_OR_COLUMN", "The known chance of being assigned to treatment.")
    ] = None
    control: Control = None
    learner: Annotated[Learner, Option(help="The model for the covariates.")] = Learner.xgboost
    planned_n: PlannedN = 5000
    order_by: Annotated[
        str | None, flag("COLUMN", "The time of arrival, if the rows are in another order.")
    ] = None
    shuffle: Annotated[
        bool, switch("--shuffle", "For finished data only: take one look, in random order.")
    ] = False
    max_train_size: Annotated[
        int | None, flag("N", "Learn from at most N rows, and keep memory bounded.", min=1)
    ] = None

    def __post_init__(self) -> None:
        if self.shuffle and self.order_by:
            raise InputError("Use --order-by or --shuffle, not both.")


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Treated units among untreated ones, over time."""

    unit: Annotated[
        str | None, flag("COLUMN", "The unit's name. Leave out if each unit is a column.")
    ] = None
    period: Annotated[
        str | None, flag("COLUMN", "The date or number. Leave out if each period is a column.")
    ] = None
    outcome: Annotated[
        str | None, flag("COLUMN", "The measured result. Leave out for a wide file.")
    ] = None
    treated: Annotated[list[str], flag("NAME", "The treated unit. For monitor, it may repeat.")]
    start: Annotated[str, flag("LABEL", "The first treated period.")]
    model: Annotated[Model, Option(help="Synthetic control, or difference in differences.")] = (
        Model.scm
    )
    intercept: Annotated[
        bool, switch("--intercept", "Let the synthetic control sit above or below its donors.")
    ] = False
    exclude: Annotated[
        list[str] | None, flag("NAME", "A unit to leave out, such as a total. It may repeat.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PanelExperiment:
    """Units that are randomized again in every period."""

    unit: Annotated[str, flag("COLUMN", "The unit's name.")]
    period: Annotated[str, flag("COLUMN", "The date or number of the period.")]
    outcome: Outcome
    treatment: Treatment
    propensity: Annotated[str, flag("NUMBER_OR_COLUMN", "The chance of treatment in each row.")]
    lag: Annotated[int, flag("N", "Periods from the treatment to its effect.", min=0)] = 0
    control: Control = None
    planned_n: PlannedN = 5000


@dataclass(frozen=True, kw_only=True)
class Switchback:
    """A system that is switched on and off in blocks of periods."""

    outcome: Outcome
    treatment: Treatment
    block_length: BlockLength
    carryover: Annotated[int, flag("N", "Periods for which a treatment may linger.", min=0)] = 0
    propensity: Annotated[str, flag("NUMBER_OR_COLUMN", "The chance that a block was treated.")] = (
        "0.5"
    )
    unit: Annotated[str | None, flag("COLUMN", "Regions that each drew their own schedule.")] = None
    period: Annotated[
        str | None, flag("COLUMN", "The date or number of the period. Else the rows are in order.")
    ] = None
    control: Control = None


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """A switchback schedule to draw."""

    periods: Annotated[int, flag("N", "The length of the experiment.", min=1, max=10**7)]
    block_length: BlockLength
    propensity: Annotated[float, flag("NUMBER", "The chance that a block is treated.")] = 0.5
    unit: Annotated[
        list[str] | None, flag("NAME", "A region with a schedule of its own. It may repeat.")
    ] = None
    seed: Annotated[
        int | None, flag("N", "Repeats a draw. Without it, a new seed is drawn and shown.", min=0)
    ] = None
    output: Annotated[Path | None, flag("PATH.csv", "Save the schedule, and do not print it.")] = (
        None
    )
