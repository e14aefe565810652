"""``lift``."""

import sys
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.cli.cells.numbers import Numbers, flag_number, is_number
from sklearn_avi.cli.cells.units import unit_order
from sklearn_avi.cli.commands.geo import table
from sklearn_avi.cli.commands.geo.flags import LiftFlags
from sklearn_avi.cli.commands.geo.plan_file import StoredPlan, read_plan
from sklearn_avi.cli.commands.geo.spend import extra_spend, with_return
from sklearn_avi.cli.messages import InputError, caution
from sklearn_avi.cli.options import Inference, Input
from sklearn_avi.cli.output.result import Plot, Result
from sklearn_avi.cli.tables.wide import PanelRows, read_rows
from sklearn_avi.core.wording import in_words, label_in_words
from sklearn_avi.counterfactual import (
    DifferenceInDifferences,
    PlaceboResiduals,
    SyntheticControl,
    read_placebos,
)
from sklearn_avi.placebo import PlaceboMonitor

_ONE_LOOK = (
    "The test is taken to have ended with the file's last period, and this is its one look. If it "
    "ended earlier, or you will look again, give --end or --horizon."
)
_PLOTS: dict[Any, tuple[str, str]] = {
    "cumulative": (
        "The total so far",
        "What the treated markets gained over their counterfactual, summed from the start.",
    ),
    "counterfactual": (
        "What happened, and what would have",
        "The counterfactual is built from the other markets, to match the earlier periods. From "
        "the start on it is moved by the gap that was already there, which is no effect.",
    ),
    "sequence": (
        "The effect so far",
        "The average since the start. The effect under test is ruled out when the shaded range "
        "first leaves it. If the range comes back to it, the average so far may be no different.",
    ),
    "placebos": (
        "The treated markets among their placebos",
        "Each grey line is a set that could have been treated. The test ranks the lines after "
        "allowing for each set's noise, and for the markets that sets share.",
    ),
}


def run_lift(source: Input, flags: LiftFlags, inference: Inference, model: str) -> Result:
    """Run the placebo monitor."""
    _check(source, flags)
    plan = None if flags.plan is None else read_plan(flags.plan)
    spend = flag_number("--cost", flags.cost) if flags.cost and is_number(flags.cost) else None
    columns = {
        "treatment": None if flags.assignment else flags.treatment,
        "cost": flags.cost if spend is None else None,
    }
    rows = read_rows(source, flags, flags.treated or (), flags.fill is not None, **columns)
    period, start, end = _dates(rows, flags)
    panel = rows.wide(rows.outcome, period)
    treated, pool, is_drawn = rows.treated, None, False
    if flags.assignment:
        treated = table.assigned_markets(flags, [*panel, *rows.excluded])
        treated = [name for name in treated if name not in rows.excluded]
    elif flags.treatment:
        treated, first, last = table.marked_markets(rows, period, flags)
        if None not in (start, first) and panel.index[panel.index >= start][:1].tolist() != [first]:
            raise InputError(f"--treatment begins in {label_in_words(first)}, and not at --start.")
        start = first if start is None else start
        end = last if end is None and flags.horizon is None else end
    if start is None:
        raise InputError("Give the first treated period with --start.")
    horizon = flags.horizon if end is None else table.periods_until(end, start, panel.index)
    if plan:
        drawn, pool = plan.among(list(panel), rows.excluded)
        _say_departures(plan, horizon, inference)
        if set(treated) != set(drawn) and set(treated) in map(set, pool):
            caution(f"The plan drew {', '.join(drawn)}. Choosing another set voids its guarantee.")
        treated, horizon = treated or drawn, horizon or plan.horizon
        is_drawn = set(treated) == set(drawn)

    if source.drop_missing:
        # Every market of a pool counts, so that what is dropped does not depend on the draw.
        needed = list(dict.fromkeys(name for members in pool or [treated] for name in members))
        panel, horizon = table.with_gaps_dropped(panel, needed, start, horizon)
    panel, n_filled = table.filled(panel, flags.fill)

    # An outcome with no natural zero cannot be rescaled.
    scale = bool(panel[panel.index < start].mean().min() >= 0)
    control = SyntheticControl(scale=scale, fit_intercept=not scale)
    step = PlaceboResiduals(
        DifferenceInDifferences() if model == "did" else control,
        treated=treated,
        start=start,
        placebos=pool,
        random_state=inference.seed,
        n_jobs=inference.jobs,
        verbose=int(sys.stderr.isatty()),
    )
    residuals = step.fit_transform(panel)
    monitor = PlaceboMonitor(horizon, effect=flags.effect, verbose=step.verbose, **inference.test)
    monitor.fit(residuals)

    summary = monitor.summary()
    if horizon is None:
        summary = replace(summary, notes=(*summary.notes, _ONE_LOOK))
    summary = table.with_filled(summary, n_filled, flags.fill)
    if "cost" in rows.cells:
        cells = rows.cells["cost"]
        costs = rows.wide(Numbers(lambda: [cells], source.decimal, rows.separator)(cells), period)
        spend = extra_spend(
            costs.reindex_like(panel).fillna(0), treated, start, summary.values["n_post_periods"]
        )
    if spend is not None:
        summary = with_return(summary, spend)
    weights = step.estimator_.weights_.sort_values(ascending=False, kind="stable")
    summary = replace(
        summary,
        title="The effect in a geo test",
        values={**summary.values, "weights": weights.to_dict()},
    )
    if is_drawn:
        notes = (x for x in summary.notes if getattr(x, "code", None) != "unlike_pool")
        summary = replace(summary, notes=tuple(notes))
    names = ", ".join(sorted(treated, key=unit_order))
    data = rows.described(panel, treated=f"{names}, from {label_in_words(start)}")
    data["placebos"] = f"the pool of {flags.plan}" if plan else "other sets of as many markets"
    if model == "did":
        data["model"] = "difference in differences"
    else:
        data["model"] = f"synthetic control with {'rescaled donors' if scale else 'an intercept'}"
        data["main donors"] = ", ".join(f"{name} {w:.0%}" for name, w in weights[:5].items() if w)
    data["fit before the start"] = _fit(residuals, scale)
    return Result(
        summary,
        data,
        table=lambda: monitor.confidence_sequence().rename_axis("period").reset_index(),
        plots=[Plot(*words, partial(monitor.plot, kind=kind)) for kind, words in _PLOTS.items()],
        template="commands/geo/report.html",
    )


def _check(source: Input, flags: LiftFlags) -> None:
    table.check_layout(source, flags)
    if flags.assignment and not flags.treatment:
        raise InputError("--assignment needs --treatment, for the column that marks the markets.")
    if not (flags.plan or flags.treated or flags.treatment):
        raise InputError("Say which markets were treated, with --plan, --treated or --treatment.")
    if flags.treated and flags.treatment:
        raise InputError("Give --treated or --treatment, but not both.")
    if flags.control and not flags.treatment:
        raise InputError("--control names a label of the --treatment column, which is not given.")
    if flags.horizon is not None and flags.end is not None:
        raise InputError("Give --horizon or --end, but not both.")


def _dates(rows: PanelRows, flags: LiftFlags) -> tuple[pd.Index, Any, Any]:
    """The rows' periods, with the start and the end in the same terms."""
    periods, found = rows.periods, list[Any]()
    for flag, label in (("--start", flags.start), ("--end", flags.end)):
        values, located = (periods.values, None) if label is None else periods.locate(label, flag)
        if found and found[0] is not None and values.dtype != periods.values.dtype:
            raise InputError("Write --start and --end in the same way.")
        periods = replace(periods, values=values)
        found.append(located)
    return periods.values, found[0], found[1]


def _say_departures(plan: StoredPlan, horizon: int | None, used: Inference) -> None:
    for flag, planned, given in (
        ("--horizon", plan.horizon, horizon or plan.horizon),
        ("--alpha", plan.alpha, used.alpha),
        ("--alternative", plan.alternative, used.alternative),
    ):
        if planned != given:
            caution(
                f"The plan has {flag} {planned}, but this run uses {given}. That is valid only if "
                "it was settled before the test began."
            )


def _fit(residuals: pd.DataFrame, as_share: bool) -> str:
    placebos = read_placebos(residuals, "PlaceboMonitor")
    before = placebos.phase != "post"
    errors = np.sqrt(np.mean(placebos.residuals[before] ** 2, axis=0))
    text = in_words
    if as_share:
        levels = placebos.observed[before].mean(axis=0)
        errors = np.divide(errors, levels, out=np.zeros(len(levels)), where=levels > 0)
        text = "{:.1%} of the outcome".format
    return (
        f"a typical error of {text(errors[0])} over {before.sum()} periods; "
        f"the median placebo's is {text(np.median(errors[1:]))}"
    )
