"""``markets``."""

import re
import sys
from dataclasses import replace
from functools import partial

import pandas as pd

from sklearn_avi.cli.cells.units import find_unit, unit_order
from sklearn_avi.cli.commands.geo.flags import MarketFlags
from sklearn_avi.cli.commands.geo.plan_file import StoredPlan
from sklearn_avi.cli.commands.geo.table import check_layout, filled, with_filled
from sklearn_avi.cli.messages import InputError, quoted
from sklearn_avi.cli.options import Inference, Input
from sklearn_avi.cli.output.result import Plot, Result, TextTable
from sklearn_avi.cli.tables.wide import read_rows, without_gaps
from sklearn_avi.core.periods import span
from sklearn_avi.placebo import plan_markets

_SHARE = r"\s*(\d*\.?\d+)\s*(%?)\s*"


def run_markets(source: Input, flags: MarketFlags, inference: Inference) -> Result:
    """Plan a geo test, and draw its treated markets."""
    check_layout(source, flags)
    share = _share(flags.share)
    rows = read_rows(source, flags, fills=flags.fill is not None)
    period, end = rows.periods.values, None
    if flags.end is not None:
        period, end = rows.periods.locate(flags.end, "--end")
    wide = rows.wide(rows.outcome, period)
    if end is not None and end < wide.index[0]:
        raise InputError(f"--end {flags.end} leaves no history: {span(wide.index)}.")
    wide = wide.loc[:end]
    panel, n_filled = filled(without_gaps(wide) if source.drop_missing else wide, flags.fill)
    plan = plan_markets(
        panel,
        n_treated=flags.n_treated,
        horizon=flags.horizon,
        n_candidates=flags.candidates,
        exclude=[find_unit(name, list(panel), "--never-treat") for name in flags.never_treat or ()],
        share=share,
        power=flags.power,
        random_state=inference.seed,
        n_jobs=inference.jobs,
        verbose=int(sys.stderr.isatty()),
        **inference.test,
    )
    treated = sorted(map(str, plan.sample(inference.seed)), key=unit_order)
    pool = [list(map(str, members)) for members in plan.candidates]
    shares = panel[treated].sum() / panel.to_numpy().sum()
    summary, names = plan.summary(), ", ".join(treated)
    summary = replace(
        summary,
        finding=(
            f"Treat {names}, with {shares.sum():.1%} of the outcome. That was drawn "
            f"at random from a pool of {len(pool)} sets. {summary.finding}"
        ),
        values={"treated": treated, "seed": inference.seed, **summary.values},
    )
    drawn = pd.DataFrame({"market": treated, "share of the outcome": shares.map("{:.1%}".format)})
    lead = [
        TextTable("The markets to treat", "Keep this draw: another voids the guarantee.", drawn)
    ]
    plots = [
        Plot(
            "The chance of finding a lift",
            "Lifts were planted in every set of the pool, in past periods that did not choose it.",
            plan.plot,
        )
    ]
    data = rows.described(panel)
    if flags.compare:
        for n_treated, horizon, part, lift in plan.compare().itertuples(index=False):
            name = f"{n_treated} treated for {horizon} periods"
            data[name] = f"detects a lift of {lift:.1%}, with {part:.0%} of the outcome"
        caption = "Each point is a plan of its own, so small differences are noise."
        plots.append(
            Plot("More markets, or more time", caption, partial(plan.plot, kind="tradeoffs"))
        )
    return Result(
        with_filled(summary, n_filled, flags.fill),
        data,
        table=StoredPlan(pool, treated, flags.horizon, **inference.test).table,
        plots=plots,
        lead=lead,
        is_record=True,
    )


def _share(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    if found := re.fullmatch(f"{_SHARE}[,-]{_SHARE}", text):
        scale = 100 if found[2] or found[4] else 1
        low, high = float(found[1]) / scale, float(found[3]) / scale
        if low < high <= 1:
            return low, high
    raise InputError(
        f"--share must be a low and a higher share, as 5%,15% or 0.05,0.15; got {quoted(text)}."
    )
