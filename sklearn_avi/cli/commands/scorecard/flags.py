"""The flags of ``scorecard``."""

from dataclasses import dataclass
from typing import Annotated, Literal

from typer import Option

from sklearn_avi.cli.messages import InputError
from sklearn_avi.cli.options import Categorical, Covariates, Inference, Learner, Seed, flag, switch

_FOR_ROWS = "unit covariates cap order_by shuffle empty_is_zero"
_FOR_SUMMARIES = "horizon per_period"


@dataclass(frozen=True, kw_only=True)
class ScorecardFlags:
    """An A/B test, as rows or as summaries."""

    arm: Annotated[str, flag("COLUMN", "The arm that each row was assigned to.")]
    control: Annotated[
        str | None, flag("LABEL", "The arm to compare with, unless it is called control or 0.")
    ] = None
    metric: Annotated[
        list[str] | None,
        flag(
            "COLUMN", "A column to average, or A/B for a ratio. NAME=... names it. It may repeat."
        ),
    ] = None
    unit: Annotated[
        str | None, flag("COLUMN", "What was randomized, such as the user, if it has several rows.")
    ] = None
    covariates: Covariates = None
    categorical: Categorical = None
    learner: Learner = "linear"
    segment: Annotated[
        list[str] | None, flag("A,B", "Columns fixed before treatment, to break the results down.")
    ] = None
    cap: Annotated[
        list[str] | None, flag("METRIC=NUMBER", "The most that one unit's total may count for.")
    ] = None
    guardrail: Annotated[
        list[str] | None,
        flag("METRIC=CHANGE", "The harm to tolerate, as in revenue=-2% or crashes=+5%."),
    ] = None
    lower_is_better: Annotated[
        list[str] | None, flag("A,B", "Metrics that should fall. All others should rise.")
    ] = None
    empty_is_zero: Annotated[
        bool, switch("--empty-is-zero", "Read a metric's empty cells as 0, and count them.")
    ] = False
    propensity: Annotated[
        list[str] | None,
        flag("ARM=SHARE,...", "Each arm's share or column of shares; or one for each other arm."),
    ] = None
    planned_n: Annotated[
        int | None, flag("N", "The rows planned in advance. It tightens the intervals.", min=1)
    ] = None
    so_far: Annotated[
        bool, switch("--so-far", "The rows hold totals that still grow, and the file is refreshed.")
    ] = False
    correction: Annotated[
        Literal["holm", "fdr", "none"],
        Option(help="Limit the chance of any false verdict, their share, or neither."),
    ] = "holm"
    order_by: Annotated[
        str | None, flag("COLUMN", "The time of arrival, if the rows are in another order.")
    ] = None
    shuffle: Annotated[
        bool, switch("--shuffle", "For finished data only: take the rows in random order.")
    ] = False
    summaries: Annotated[
        bool,
        switch("--summaries", "The file holds period, metric, count, mean and variance by arm."),
    ] = False
    horizon: Annotated[
        int | None, flag("N", "For summaries: the periods planned in advance.", min=1)
    ] = None
    per_period: Annotated[
        bool, switch("--per-period", "For summaries: a row has only its own period's new units.")
    ] = False
    alpha: Annotated[float, flag("NUMBER", "The accepted chance of a false finding.")] = 0.05
    seed: Seed = 0
    jobs: Annotated[int, flag("N", "Cores to use, or -1 for all. It never changes the answer.")] = 1

    def __post_init__(self) -> None:
        Inference(alpha=self.alpha, jobs=self.jobs)  # It checks both.
        if self.shuffle and self.order_by:
            raise InputError("Use --order-by or --shuffle, not both.")
        if not (self.metric or self.guardrail or self.summaries):
            raise InputError("Name at least one column with --metric.")
        for name in (_FOR_ROWS if self.summaries else _FOR_SUMMARIES).split():
            if getattr(self, name):
                need = "needs the rows, and not" if self.summaries else "needs"
                raise InputError(f"--{name.replace('_', '-')} {need} --summaries.")
