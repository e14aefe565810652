"""One treated unit, or a few, among untreated ones: ``monitor`` and ``placebo``."""

from typing import Annotated

from typer import Option

from sklearn_avi.cli.commands.comparisons.flags import ComparisonFlags, StatisticName
from sklearn_avi.cli.family import Family
from sklearn_avi.cli.options import Inference, Input, flag
from sklearn_avi.cli.output.result import Result

ADVICE = {
    "beyond_donors": "Use --scale, or --intercept if the units differ by a constant.",
    "cannot_rescale": "Use --intercept in place of --scale.",
    "donor_closed": "Mend its rows, or leave it out with --exclude.",
    "drift": "The race allows for that, but not the interval.",
    "few_placebos": "The leave-two-out test can reject with fewer.",
    "lost_race": "That is the lift command. Choose it before you see a study's result.",
    "no_constant_effect": "Try --statistic mean_gap.",
    "no_reference": "Raise --holdout.",
    "nothing_to_fit_on": "Lower --holdout.",
    "overfitted": "Use --model did. Choose by this note, and not by the two results.",
    "perfect_fit": "Use --statistic mean_gap, or more periods.",
    "short_reference": "Raise --holdout, or add earlier periods.",
    "size_mismatch": "Use --model scm with --scale, or --log.",
    "small_race": "Add units, or raise --alpha.",
    "start_inside_period": "Give --start the first period that was treated at all.",
    "start_outside_periods": "Check --start.",
    "too_many_refits": "Use fewer units, or the lift command.",
    "treated_market_closed": "Leave it out with --exclude, or keep only the periods it was open.",
}
family = Family(place=30, advice=ADVICE)
_EXAMPLE = (
    r"sales.csv --unit city --period date --outcome sales \ --treated Chicago --start 2021-04-01"
)


@family.analysis(_EXAMPLE)
def monitor(
    source: Input,
    flags: ComparisonFlags,
    inference: Inference,
    holdout: Annotated[
        float, flag("SHARE", "The leading share of earlier periods that is kept out of the fit.")
    ] = 0.5,
) -> Result:
    """Watch one or a few treated units, period by period.

    The treated units race placebos to the first alarm, and their own monitor is shown beside that.
    Run it again whenever the file has grown.
    """
    from sklearn_avi.cli.commands.comparisons.analysis import run_monitor

    return run_monitor(source, flags, inference, holdout)


@family.analysis(_EXAMPLE)
def placebo(
    source: Input,
    flags: ComparisonFlags,
    inference: Inference,
    statistic: Annotated[
        StatisticName | None,
        Option(help="By default mspe_ratio, or mean_gap for a one-sided test."),
    ] = None,
) -> Result:
    """Test one treated unit against few controls, after the fact.

    Reports the leave-two-out test, with the classic placebo test beside it.
    """
    from sklearn_avi.cli.commands.comparisons.analysis import run_placebo

    return run_placebo(source, flags, inference, statistic)
