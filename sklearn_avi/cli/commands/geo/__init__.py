"""A campaign in some markets and not in others: ``markets`` and ``lift``."""

from typing import Annotated, Literal

from typer import Option

from sklearn_avi.cli.commands.geo.flags import LiftFlags, MarketFlags
from sklearn_avi.cli.family import Family
from sklearn_avi.cli.options import Inference, Input
from sklearn_avi.cli.output.result import Result

ADVICE = {
    "donor_closed": "Mend its rows, or leave it out with --exclude.",
    "looks_like_logs": "Give the outcome itself, or use --effect additive.",
    "negative_outcomes": "To estimate an amount instead, use --effect additive.",
    "no_detectable_lift": "Treat fewer markets, or widen --share.",
    "no_natural_zero": "The lift command can estimate an amount, with --effect additive.",
    "nothing_to_test": "Check --start. For a test that is still to run, give --horizon.",
    "overfitted": "Give lift --model did. Choose by this note, and not by the two results.",
    "share_out_of_reach": "Widen --share, or change --n-treated.",
    "short_history": "Add history, or shorten --horizon.",
    "size_mismatch": "Leave --model did out.",
    "start_inside_period": "Give --start the first period that was treated at all.",
    "start_outside_periods": "Check --start.",
    "too_few_candidates": "Raise --candidates or --alpha.",
    "too_few_markets": "Change --n-treated, exclude fewer markets, or raise --alpha.",
    "too_few_sets": "Add markets, or raise --alpha.",
    "treated_market_closed": "Leave it out with --exclude, or keep only the periods it was open.",
    "treated_not_in_pool": "Treat the set that the plan drew, or leave --plan out.",
    "unlike_placebos": "In that case, draw the next with the markets command.",
}
family = Family(place=25, advice=ADVICE)
_COLUMNS = r"sales.csv --unit city --period date --outcome sales \ "


@family.analysis(f"{_COLUMNS}--n-treated 4 --horizon 28 --output plan.csv")
def markets(source: Input, flags: MarketFlags, inference: Inference) -> Result:
    """Choose the markets for a geo test, and see what lift it can detect.

    Keeps a pool of sets of markets that are easy to predict, and draws one to treat. Save both with
    --output, and give that file to the lift command.
    """
    from sklearn_avi.cli.commands.geo.planning import run_markets

    return run_markets(source, flags, inference)


@family.analysis(f"{_COLUMNS}--plan plan.csv --start 2021-04-01")
def lift(
    source: Input,
    flags: LiftFlags,
    inference: Inference,
    model: Annotated[
        Literal["scm", "did"], Option(help="Synthetic control, or difference in differences.")
    ] = "scm",
) -> Result:
    """The lift and the total from a geo test, as it runs or after it.

    With --plan, --horizon or --end, run it again whenever the file has grown. Without them, the
    test is taken to be finished, and there is one look.
    """
    from sklearn_avi.cli.commands.geo.analysis import run_lift

    return run_lift(source, flags, inference, model)
