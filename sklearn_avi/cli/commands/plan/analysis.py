"""``plan``."""

import math
import shlex
import sys
from dataclasses import replace
from typing import Any

from sklearn_avi.cli.cells.numbers import Numbers, flag_number
from sklearn_avi.cli.cells.units import read_ids
from sklearn_avi.cli.commands.plan.flags import PlanFlags
from sklearn_avi.cli.files import open_table
from sklearn_avi.cli.learners import make_learners
from sklearn_avi.cli.messages import InputError, caution, quoted
from sklearn_avi.cli.options import Inference, Input
from sklearn_avi.cli.output.result import Plot, Result
from sklearn_avi.cli.tables.covariates import CovariateColumns, split_names
from sklearn_avi.cli.tables.roles import find_columns
from sklearn_avi.cli.wording import in_flags
from sklearn_avi.dml import plan_stream


def run_plan(source: Input, flags: PlanFlags, inference: Inference) -> Result:
    """Read the pilot, and plan the test."""
    target = _target(flags, source.log)
    propensity, power = _share("--propensity", flags.propensity), _share("--power", flags.power)
    columns, data = _read_pilot(source, flags)
    plan = plan_stream(
        **columns,
        **target,
        **inference.test,
        propensity=propensity,
        power=power,
        boundary=flags.boundary,
        outcome_model=None if columns["X"] is None else make_learners(flags.learner)[0],
        random_state=inference.seed,
        n_jobs=inference.jobs,
        verbose=int(sys.stderr.isatty()),
    )
    if source.log:
        lift = math.expm1(plan.detectable_effect)
        plan = replace(plan, detectable_lift=lift, _lift_differs=False)
    summary = plan.summary()
    finding = f"{in_flags(summary.finding, {})} {_advice(flags, propensity, plan.planned_n)}"
    return Result(
        replace(summary, finding=finding),
        data,
        table=lambda: plan.power_curve().reset_index(),
        plots=[
            Plot(
                "Power against rows",
                "The chance of finding this effect, had the test been planned for more rows or "
                "fewer. The two boundaries allow a look after every row.",
                plan.plot,
            )
        ],
    )


def _advice(flags: PlanFlags, propensity: float, planned_n: int) -> str:
    """Name the analysis that has the planned power."""
    terms = f"--boundary {flags.boundary} --planned-n {planned_n}"
    if flags.unit:
        return (
            f"Analyse the test with the ate command and --unit {shlex.quote(flags.unit)} "
            f"--propensity {propensity:.4g} {terms}. The scorecard command compares totals per "
            "unit, which can take far more rows. To plan for those, give a pilot with one row for "
            "each unit's total, zeros included, and no --unit."
        )
    advice = f"Analyse the test with {terms}."
    if flags.boundary == "planned":
        advice += (
            " The scorecard command needs only --planned-n. With several variants or metrics it "
            "needs more rows: plan with --alpha divided by the number of comparisons."
        )
    return advice


def _share(flag: str, text: str) -> float:
    if not 0 < (share := flag_number(flag, text)) < 1:
        raise InputError(
            f"{flag} must lie between 0 and 1, such as 0.8 or 80%; got {quoted(text)}."
        )
    return share


def _target(flags: PlanFlags, log: bool) -> dict[str, Any]:
    if flags.effect is not None:
        return {"effect": flag_number("--effect", flags.effect)}
    if flags.lift is None:
        return {"n": flags.n}
    lift = flag_number("--lift", flags.lift)
    if lift < -1 or (lift == -1 and log):
        raise InputError(f"--lift must be above -100%; got {quoted(flags.lift)}.")
    if lift >= 1 and "%" not in flags.lift:
        caution(f"--lift {lift:g} is a rise of {lift:.0%}. For {lift:g} percent, write {lift:g}%.")
    # Multiplying the outcome adds a constant to its logarithm.
    return {"effect": math.log1p(lift)} if log else {"lift": lift}


def _read_pilot(source: Input, flags: PlanFlags) -> tuple[dict[str, Any], dict[str, str]]:
    """The arguments of ``plan_stream`` that the file holds, and their description."""
    roles = {"outcome": flags.outcome} | ({"unit": flags.unit} if flags.unit else {})
    with open_table(source, [*roles.values(), *split_names(flags.covariates)]) as table:
        named = [(f"--{role}", name) for role, name in roles.items()]
        named += [("--covariates", name) for name in split_names(flags.covariates, table)]
        positions = find_columns(table, named)
        covariates = CovariateColumns(table, source, positions[len(roles) :], flags.categorical)
        cells = table.whole(positions)
        columns = {
            "pilot": Numbers(lambda: cells[:1], source.decimal, table.separator)(cells[0]),
            "groups": read_ids(cells[1]) if flags.unit else None,
            "X": covariates(cells[len(roles) :]),
        }
    data = {
        "file": table.name.strip("'"),
        **{r: c.column for r, c in zip(roles, cells, strict=False)},
    }
    return columns, data | {"covariates": ", ".join(covariates.names) or "none"}
