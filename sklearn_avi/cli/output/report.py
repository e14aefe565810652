"""The report: one page that needs no other file and no network."""

import base64
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from sklearn_avi import __version__
from sklearn_avi.cli.messages import printable
from sklearn_avi.cli.output.formats import finding_with_p
from sklearn_avi.cli.output.pictures import render
from sklearn_avi.cli.output.result import Plot, Result


def draw_for_report(plots: Sequence[Plot]) -> list[tuple[Plot, str]]:
    """Pair each plot with its PNG in base 64."""
    return [(plot, base64.b64encode(render([plot], titles=False)).decode()) for plot in plots]


def as_html(
    result: Result, pictures: Sequence[tuple[Plot, str]], warnings: Sequence[str], command: str
) -> str:
    """Fill in the page. Every piece of text is escaped."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        result=result,
        summary=result.summary,
        pictures=pictures,
        cautions=list(dict.fromkeys([*result.summary.notes, *warnings])),
        finding_with_p=finding_with_p,
        command=command,
        version=__version__,
    )
    return printable(page)
