"""``switchback``."""

import re
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from sklearn_avi.cli.commands.switchback.blocks import find_design
from sklearn_avi.cli.commands.switchback.flags import SeriesFlags, SwitchbackFlags
from sklearn_avi.cli.commands.switchback.table import SeriesTable, read_experiment
from sklearn_avi.cli.messages import caution
from sklearn_avi.cli.options import Inference, Input
from sklearn_avi.cli.output.result import Plot, Result
from sklearn_avi.cli.progress import progress
from sklearn_avi.core import AviWarning, Summary
from sklearn_avi.switchback import (
    AnticipationTest,
    CarryoverTest,
    SwitchbackDesign,
    SwitchbackMonitor,
    TotalEffectTest,
    WeakNullTest,
    calendar_narrowing,
)

_METHODS = {"total": TotalEffectTest, "average": WeakNullTest, "monitor": SwitchbackMonitor}
_FAILED = {
    "carryover_test": "Treatment seems to linger for longer than --carryover allows, so the "
    "estimate may be biased. Run again with a larger --carryover.",
    "anticipation_test": "Outcomes seem to respond to treatment that is still to come, so the "
    "estimate may be biased. Check the timestamps, and who knew the schedule.",
}
_LIFTS = ("lift", "lift_lower", "lift_upper")
_WORTH_A_NOTE = 0.15
_USE_CALENDAR = (
    "The time of day, the weekday and the day explain much of the outcome. With --calendar, the "
    "exact test's interval would be about {:.0%} narrower. This is judged without the treatment."
)


def run_switchback(
    source: Input, flags: SwitchbackFlags, series: SeriesFlags, inference: Inference
) -> Result:
    """Estimate the effect, and then test the two assumptions that the data can test."""
    design, table = find_design(read_experiment(source, series, flags), series, flags.block_length)
    columns = {"X": table.X, "treatment": table.rows["treatment"], **table.columns}
    options: dict[str, Any] = {"random_state": inference.seed, **series.options}
    effect = _METHODS[flags.method](design, flags.carryover, **options, **inference.test)

    # These stay two-sided: a breach in either direction matters.
    options["alpha"] = inference.alpha
    checks: dict[str, Any] = {}
    if flags.method != "monitor":
        # It is for one look, and would raise false alarms if it came with each of a monitor's.
        checks["carryover_test"] = CarryoverTest(design, flags.carryover, **options)
    if design.n_blocks > 1:
        checks["anticipation_test"] = AnticipationTest(design, **options)
    with progress(len(checks) + 2, " steps") as bar:
        summary, beside = effect.fit(**columns).summary(), {}
        with warnings.catch_warnings():
            # Their cautions stay with their own summaries, where it is clear which test is meant.
            warnings.simplefilter("ignore", AviWarning)
            for name, check in checks.items():
                bar.update()
                beside[name] = check.fit(**columns).summary()
        bar.update()
        saved = calendar_share(design, flags.carryover, table, series)
    hints = [_USE_CALENDAR.format(saved)] if saved else []
    failed = [_FAILED[name] for name, check in checks.items() if check.rejected_]
    for note in failed:
        caution(note)
    summary = replace(summary, notes=(*summary.notes, *hints, *failed))
    summary = _without_lift(summary) if source.log else summary
    result = Plot(
        "The result among other schedules",
        "What other draws of the schedule would have shown, had treatment done nothing.",
        effect.plot,
    )
    if flags.method == "monitor":
        caption = "The band holds the effect at all times at once, so you may stop at any of them."
        result = Plot("The effect as the data came in", caption, effect.plot)
    series_plot = Plot(
        "The schedule and the outcome",
        "The test uses only the focal periods, which no earlier switch can reach.",
        partial(effect.plot, kind="series"),
    )

    def rows() -> pd.DataFrame:
        if flags.method == "monitor":
            return effect.confidence_sequence().reset_index()
        return _table({f"{flags.method}_effect": summary, **beside})

    return Result(summary, table.data, rows, [series_plot, result], beside)


def calendar_share(
    design: SwitchbackDesign, carryover: int, table: SeriesTable, series: SeriesFlags
) -> float | None:
    """The share of the interval's width that ``--calendar`` would save, if that is worth a note."""
    period = table.rows.get("period")
    if series.calendar or table.X is not None or period is None or period.dtype.kind != "M":
        return None
    shared = series.shared_schedule
    saved = 1 - calendar_narrowing(design, carryover, **table.columns, shared_schedule=shared)
    return saved if saved >= _WORTH_A_NOTE else None


def _without_lift(summary: Summary) -> Summary:
    """A share of a mean of logarithms means nothing."""
    values = {key: value for key, value in summary.values.items() if key not in _LIFTS}
    finding = re.sub(r" That is a lift .*? under control\.", "", summary.finding)
    return replace(summary, finding=finding, values=values)


def _table(summaries: dict[str, Summary]) -> pd.DataFrame:
    rows = pd.DataFrame([{"test": name, **summary.values} for name, summary in summaries.items()])
    shown = ["test", "estimate", "lower", "upper", "p_value", "rejected", *_LIFTS, "control_mean"]
    return rows.filter(shown)
