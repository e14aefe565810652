"""What every analysis hands back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

    from sklearn_avi.core import Summary


class Plot(NamedTuple):
    """A picture that is drawn only if asked for. ``draw`` takes the keyword ``ax``."""

    title: str
    caption: str
    draw: Callable[..., Any]
    inches_high: float = 4


class TextTable(NamedTuple):
    """A table for the report, whose cells are shown as they are."""

    title: str
    caption: str
    cells: "pd.DataFrame"


@dataclass(frozen=True)
class Result:
    """An analysis, ready to be shown.

    ``beside`` holds second opinions and diagnostics under their JSON keys, and ``data`` says what
    was read. ``table`` is a function, since some tables take long to work out. The report shows
    the blocks of ``lead`` before the plots. For more than that, ``template`` names a page under
    ``cli/`` that extends ``output/report.html``. A table that ``is_record`` cannot be made again
    from the data, so a file that it replaces is kept.
    """

    summary: "Summary"
    data: Mapping[str, str]
    table: Callable[[], "pd.DataFrame"]
    plots: Sequence[Plot]
    beside: Mapping[str, "Summary"] = field(default_factory=dict)
    lead: Sequence[Plot | TextTable] = ()
    template: str = "output/report.html"
    is_record: bool = False
