"""A system that is switched on and off in time blocks: its plan, schedule and analysis."""

from sklearn_avi.cli.commands.switchback.flags import (
    PlanFlags,
    ScheduleFlags,
    SeriesFlags,
    SwitchbackFlags,
)
from sklearn_avi.cli.family import Family
from sklearn_avi.cli.options import Inference, Input
from sklearn_avi.cli.output.result import Result

_FILL_GAPS = "With --time and --freq in place of --period, a missing period counts as empty."
_USE_AVERAGE = "Estimate the average effect with --method average."
family = Family(
    place=50,
    advice={
        "needs_unit": "For several regions, add --unit.",
        "gap_in_periods": _FILL_GAPS,
        "periods_jump": _FILL_GAPS,
        "tied_outcomes": _USE_AVERAGE,
        "coarse_outcomes": _USE_AVERAGE,
        "changes_in_block": "The design comes from --block-length, which counts periods.",
        "unequal_blocks": "Use --method total.",
        "shared_schedule": "If all units follow one schedule on purpose, add --shared-schedule.",
        "schedule_not_shared": "Leave out --shared-schedule if each drew its own.",
        "long_silence": "Use --start or --where to leave that time out, or give a file of periods "
        "in which --weight is 0 there.",
    },
)


@family.analysis(r"hours.csv --outcome rides --treatment pricing --block-length 4 \ --carryover 1")
def switchback(
    source: Input, flags: SwitchbackFlags, series: SeriesFlags, inference: Inference
) -> Result:
    """The effect of a system switched on and off in time blocks.

    Reads a row for each period, or with --time and --freq a log of events. It also checks for
    longer carryover and for anticipation.
    """
    from sklearn_avi.cli.commands.switchback.analysis import run_switchback

    return run_switchback(source, flags, series, inference)


@family.analysis(r"orders.csv --outcome wait --time placed --freq 1h \ --carryover 1 --calendar")
def plan_switchback(
    source: Input, flags: PlanFlags, series: SeriesFlags, inference: Inference
) -> Result:
    """Choose a switchback's block length, from data without any experiment."""
    from sklearn_avi.cli.commands.switchback.planning import run_plan

    return run_plan(source, flags, series, inference)


@family.command("--periods 336 --block-length 4 --seed 81 --output schedule.csv")
def schedule(plan: ScheduleFlags) -> None:
    """Write a randomized schedule for a switchback experiment."""
    from sklearn_avi.cli.commands.switchback.drawing import write_schedule

    write_schedule(plan)
