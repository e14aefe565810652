"""The commands and their help. Each imports its analysis only when it runs."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Exit, Option, Typer

from sklearn_avi import __version__
from sklearn_avi.cli import commands
from sklearn_avi.cli.flags import with_grouped_flags
from sklearn_avi.cli.options import (
    Comparison,
    Inference,
    Input,
    Outputs,
    PanelExperiment,
    Schedule,
    Statistic,
    Stream,
    Switchback,
    flag,
)
from sklearn_avi.cli.session import Session

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 0, or 2 for bad input.

    Examples
    --------
    >>> from sklearn_avi.cli import main
    >>> main(["--version"])
    sklearn-avi ...
    0
    """
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    session = Session(arguments)
    return session.run(partial(app, arguments, prog_name="sklearn-avi", obj=session))


def _command(example: str) -> Callable[[Callable[..., None]], Any]:
    def register(function: Callable[..., None]) -> Any:
        # A backspace keeps the paragraph from being rewrapped.
        epilog = f"\b\nExample:\n  sklearn-avi {function.__name__} {example}".rstrip()
        return app.command(epilog=epilog.replace("\\", "\\\n   "))(with_grouped_flags(function))

    return register


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sklearn-avi {__version__}")
        raise Exit


@app.callback(epilog="Start with: sklearn-avi demo")
def _root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Causal effects from a file: valid however often you look, or with few units."""


@_command("--plot demo.png")
def demo(context: Context, inference: Inference, to: Outputs) -> None:
    """Watch a simulated experiment with non-compliance.

    Its rows arrive in batches. The plot is saved as demo.png, unless --plot names another file.
    """
    to = replace(to, plot=to.plot or Path("demo.png"))
    context.obj.analyse(partial(commands.run_demo, inference), None, to)


@_command(
    r"orders.csv --outcome revenue --treatment arm --propensity 0.5 \ "
    "--covariates age,country --report report.html"
)
def ate(context: Context, source: Input, stream: Stream, inference: Inference, to: Outputs) -> None:
    """The average treatment effect in a stream of rows.

    Run it again whenever the file has grown: earlier rows of the result never change, and the
    interval holds however often you look.
    """
    analysis = partial(commands.run_stream, "ate", source, stream, inference)
    context.obj.analyse(analysis, source.file, to)


@_command("members.csv --outcome spend --treatment joined --covariates age,income")
def att(context: Context, source: Input, stream: Stream, inference: Inference, to: Outputs) -> None:
    """The average effect on the treated, in a stream of rows."""
    analysis = partial(commands.run_stream, "att", source, stream, inference)
    context.obj.analyse(analysis, source.file, to)


@_command("members.csv --outcome spend --treatment discount --covariates age,income")
def plr(context: Context, source: Input, stream: Stream, inference: Inference, to: Outputs) -> None:
    """The effect of one unit more of a dose, in a stream of rows.

    The model is partially linear, and --treatment may hold any numbers, or two arms.
    """
    analysis = partial(commands.run_stream, "plr", source, stream, inference)
    context.obj.analyse(analysis, source.file, to)


@_command(r"offers.csv --outcome spend --treatment joined --instrument invited \ --propensity 0.5")
def late(
    context: Context,
    source: Input,
    instrument: Annotated[str, flag("COLUMN", "The arm that each row was assigned to.")],
    stream: Stream,
    inference: Inference,
    to: Outputs,
) -> None:
    """The effect on compliers, when not all do as assigned.

    Here --treatment is what each row took, and --propensity is the chance of the instrument.
    """
    analysis = partial(
        commands.run_stream, "late", source, stream, inference, instrument=instrument
    )
    context.obj.analyse(analysis, source.file, to)


@_command(r"members.csv --outcome spend --treatment joined --covariates age,income \ --gamma 1.5")
def bounds(
    context: Context,
    source: Input,
    stream: Stream,
    inference: Inference,
    to: Outputs,
    gamma: Annotated[
        float,
        flag("NUMBER", "How many times a hidden factor may change the odds of treatment.", min=1),
    ] = 1.5,
) -> None:
    """Bounds on the average effect under hidden confounding."""
    analysis = partial(commands.run_stream, "bounds", source, stream, inference, gamma=gamma)
    context.obj.analyse(analysis, source.file, to)


@_command(
    r"sales.csv --unit city --period date --outcome sales \ "
    "--treated Chicago --start 2021-04-01"
)
def monitor(
    context: Context,
    source: Input,
    comparison: Comparison,
    inference: Inference,
    to: Outputs,
    holdout: Annotated[
        float, flag("SHARE", "The leading share of earlier periods that is kept out of the fit.")
    ] = 0.5,
) -> None:
    """Watch one or a few treated units, period by period.

    The treated units race placebos to the first alarm, and their own monitor is shown beside that.
    Run it again whenever the file has grown.
    """
    analysis = partial(commands.run_monitor, source, comparison, inference, holdout)
    context.obj.analyse(analysis, source.file, to)


@_command(
    r"sales.csv --unit city --period date --outcome sales \ "
    "--treated Chicago --start 2021-04-01"
)
def placebo(
    context: Context,
    source: Input,
    comparison: Comparison,
    inference: Inference,
    to: Outputs,
    statistic: Annotated[
        Statistic | None, Option(help="By default mspe_ratio, or mean_gap for a one-sided test.")
    ] = None,
) -> None:
    """Test one treated unit against few controls, after the fact.

    Reports the leave-two-out test, with the classic placebo test beside it.
    """
    analysis = partial(commands.run_placebo, source, comparison, inference, statistic)
    context.obj.analyse(analysis, source.file, to)


@_command(
    r"prompts.csv --unit user --period day --outcome steps --treatment sent \ --propensity 0.6"
)
def panel(
    context: Context, source: Input, experiment: PanelExperiment, inference: Inference, to: Outputs
) -> None:
    """The effect when units are randomized again in every period."""
    analysis = partial(commands.run_panel, source, experiment, inference)
    context.obj.analyse(analysis, source.file, to)


@_command(r"hours.csv --outcome rides --treatment pricing --block-length 4 \ --carryover 1")
def switchback(
    context: Context, source: Input, experiment: Switchback, inference: Inference, to: Outputs
) -> None:
    """The effect of a system switched on and off in time blocks.

    Tests the total effect, and checks for longer carryover and for anticipation.
    """
    analysis = partial(commands.run_switchback, source, experiment, inference)
    context.obj.analyse(analysis, source.file, to)


@_command("--periods 336 --block-length 4 --seed 81 --output schedule.csv")
def schedule(plan: Schedule) -> None:
    """Write a randomized schedule for a switchback experiment."""
    commands.write_schedule(plan)
