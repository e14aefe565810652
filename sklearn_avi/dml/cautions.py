"""What a user must hear about a stream. Each caution is warned once, and stays in the summary."""

from typing import NamedTuple

from sklearn_avi.core.summary import percent
from sklearn_avi.core.warnings import (
    AviWarning,
    FitWarning,
    OrderWarning,
    OverlapWarning,
    PowerWarning,
    SampleRatioWarning,
)
from sklearn_avi.dml.stream import Stream
from sklearn_avi.dml.tallies import MIN_VARIED_OUTCOMES, Arrivals

_OUTGROWN_AFTER = 5
_PERFECT_FIT = 1e-12


class Caution(NamedTuple):
    message: str
    category: type[AviWarning]
    lasting: bool = True  # whether it still bears on the result once the symptom has gone


def find_cautions(stream: Stream, arrivals: Arrivals, *, doubly_robust: bool) -> dict[str, Caution]:
    """The cautions that apply now, by topic."""
    found = {}
    if columns := arrivals.sorted_by():
        found["order"] = Caution(
            f"The rows look sorted by {' and '.join(columns)}. The sequence assumes that they come "
            "in order of arrival, so its earlier rows and any rejection there may be wrong. "
            "Restore that order, or shuffle finished data and read only the last row.",
            OrderWarning,
        )
    if mismatch := arrivals.mismatch():
        n, seen, stated = mismatch
        found["ratio"] = Caution(
            f"Sample-ratio mismatch: the propensity says {percent(stated)}, but {percent(seen)} of "
            f"{n:,} rows are in that arm. Check the assignment and the logging: with a wrong "
            "propensity or lost rows the estimate may be biased.",
            SampleRatioWarning,
        )
    clip, quality = stream.plan.clip, stream.quality
    if quality.n_clipped:
        found["overlap"] = Caution(
            f"Estimated propensities were clipped to [{clip:g}, {1 - clip:g}] in "
            f"{quality.n_clipped:,} of {stream.n:,} rows. Such rows have few peers in the other "
            "arm, so the estimate leans on the outcome model there and may be biased.",
            OverlapWarning,
            lasting=False,
        )
    perfect = [
        name
        for name, loss in quality.losses().items()
        if loss < _PERFECT_FIT and quality.spreads[name].squares
    ]
    if stream.faults:
        found["covariates"] = Caution(" ".join(stream.faults), FitWarning, lasting=False)
    elif perfect:
        found["perfect"] = Caution(
            f"The model for {perfect[0]} makes no error on held-out rows, so the interval may "
            "reflect only rounding. Is its target among the covariates?",
            FitWarning,
            lasting=False,
        )
    limit = stream.plan.max_train_size
    protected = doubly_robust and bool(arrivals.shares)
    if limit and stream.n > _OUTGROWN_AFTER * limit and not protected:
        found["outgrown"] = Caution(
            f"The models learn from {limit:,} of {stream.n:,} rows. Their bias has stopped "
            "shrinking while the interval has not, so its level is no longer assured. Raise "
            f"max_train_size{', or give the known propensity' * doubly_robust}.",
            FitWarning,
        )
    if stream.variety is not None and stream.variety.waiting:
        found["variety"] = Caution(
            f"The bounds are infinite until each arm has {MIN_VARIED_OUTCOMES} outcomes that "
            f"differ from its most common one. Not yet: {', '.join(stream.variety.waiting)}.",
            PowerWarning,
            lasting=False,
        )
    return found
