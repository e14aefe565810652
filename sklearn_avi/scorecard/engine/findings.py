"""What either kind of data hands on to be shown."""

from dataclasses import dataclass

import pandas as pd

from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import Caution
from sklearn_avi.scorecard.engine.labels import Labels
from sklearn_avi.scorecard.engine.record import Record


@dataclass(frozen=True)
class Findings:
    """Looks are numbered by their rows or, for summaries, by their places in ``periods`` from 1.

    ``caveats`` belong in the headline, which would mislead without them.
    """

    labels: Labels
    record: Record
    counts: Array  # the units in each arm
    n_rows: int
    cautions: tuple[Caution, ...]
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    periods: pd.Index | None = None

    def index(self, looks: Array) -> pd.Index:
        """The labels of these looks."""
        return pd.Index(looks, name="n") if self.periods is None else self.periods[looks - 1]
