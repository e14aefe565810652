"""A/B tests with several metrics, arms and segments: ``scorecard``."""

from sklearn_avi.cli.commands.scorecard.flags import ScorecardFlags
from sklearn_avi.cli.family import Family
from sklearn_avi.cli.options import Input
from sklearn_avi.cli.output.result import Result

_IF_SORTED = "If the file is sorted by arm, add --order-by COLUMN or --shuffle."
ADVICE = {
    "count_falls": "For rows of the second kind, add --per-period.",
    "looks_cumulative": "For a cumulative table, leave out --per-period.",
    "low_cap": "--cap is an upper limit in the metric's own unit. It takes no percentile: 99% "
    "means 0.99.",
    "needs_horizon": "Give --horizon.",
    "no_control": _IF_SORTED,
    "one_arm": _IF_SORTED,
    "rows_final": "For totals that are still growing, add --so-far.",
    "split_changed": "If the change was planned, name a column of shares for each arm in "
    "--propensity.",
    "two_roles": "Covariates and segments must be fixed before a unit enters the test.",
}
family = Family(place=5, advice=ADVICE)


@family.analysis(
    r"events.csv --arm variant --control A --unit user \ "
    r"--metric revenue --metric amount/orders --guardrail crashes=+5% \ "
    "--covariates past_revenue --segment country --report report.html"
)
def scorecard(source: Input, flags: ScorecardFlags) -> Result:
    """Every metric, arm and segment of an A/B test, as lifts and verdicts.

    Run it again whenever rows have been added: the verdicts hold however often you look. If the
    rows themselves change, as each user's totals so far do, add --so-far.
    """
    from sklearn_avi.cli.commands.scorecard.analysis import run_scorecard

    return run_scorecard(source, flags)
