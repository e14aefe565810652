"""``scorecard``."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.cli.commands.scorecard.flags import ScorecardFlags
from sklearn_avi.cli.commands.scorecard.metrics import describe
from sklearn_avi.cli.commands.scorecard.table import SUMMARY_COLUMNS, ScorecardFile
from sklearn_avi.cli.files import open_table
from sklearn_avi.cli.messages import InputError, caution, quoted
from sklearn_avi.cli.options import Input
from sklearn_avi.cli.output.result import Plot, Result
from sklearn_avi.cli.progress import progress
from sklearn_avi.cli.tables.covariates import split_names
from sklearn_avi.core import AviWarning, OrderWarning
from sklearn_avi.core.wording import label_in_words, percent
from sklearn_avi.scorecard import Scorecard

_ROWS_PER_BATCH = 400_000
_MOST_SEQUENCES, _MOST_LIFTS = 6, 80


def run_scorecard(source: Input, flags: ScorecardFlags) -> Result:
    """Feed a file of rows or of summaries to a scorecard."""
    if source.log:
        raise InputError("A scorecard gives lifts without --log. To tame a long tail, use --cap.")
    if source.drop_missing and flags.empty_is_zero:
        raise InputError("Use --drop-missing or --empty-is-zero, not both.")
    if source.drop_missing and flags.summaries:
        raise InputError("--drop-missing needs the rows, and not --summaries.")
    named = [flags.arm, flags.unit, *split_names(flags.covariates), *split_names(flags.segment)]
    plain = [text for text in flags.metric or () if text.isidentifier()]
    named += SUMMARY_COLUMNS if flags.summaries else plain
    streamed = not (flags.summaries or flags.order_by or flags.shuffle)
    labels = [flags.control] if flags.control else []
    with open_table(source, [*filter(None, named)], labels=labels, streamed=streamed) as table:
        file = ScorecardFile(table, source, flags)
        card = Scorecard(
            **file.parameters,
            outcome_model=_learner(flags),
            correction=None if flags.correction == "none" else flags.correction,
            planned_n=flags.planned_n,
            horizon=flags.horizon,
            final=not flags.so_far,
            alpha=flags.alpha,
            random_state=flags.seed,
            n_jobs=flags.jobs,
        )
        if flags.summaries:
            card.fit_summaries(file.summaries(), cumulative=not flags.per_period)
        else:
            _fit_rows(card, file, flags)
    summary = card.summary()
    if flags.shuffle and not flags.so_far:
        note = "The rows were shuffled, so this is a single look. Do not repeat it as rows arrive."
        summary = replace(summary, notes=(*summary.notes, note))
    plots = list(_plots(card, with_sequences=not (flags.shuffle or flags.so_far)))
    looks = ["" if at is None else label_in_words(at) for at in card.results_["rejected_at"]]
    return Result(
        summary,
        {"file": table.name.strip("'"), **_describe(file.parameters, flags, summary.values)},
        table=lambda: card.results_.assign(rejected_at=looks),
        plots=plots[:1],
        lead=plots,
        template="commands/scorecard/report.html",
    )


def _learner(flags: ScorecardFlags) -> Any:
    if flags.learner == "linear":
        return None
    from sklearn_avi.cli.learners import make_learners
    from sklearn_avi.dml import default_regressor

    return default_regressor() if flags.learner == "xgboost" else make_learners(flags.learner)[0]


def _fit_rows(card: Scorecard, file: ScorecardFile, flags: ScorecardFlags) -> None:
    try:
        if flags.order_by or flags.shuffle:
            _fit_reordered(card, file, flags)
        elif flags.so_far:
            # Such a table may be sorted by arm, so that a part of it would hold only one.
            card.fit(pd.concat(file.frames()))
        else:
            _feed(card, file.frames())
    except OrderWarning as warning:
        by = f", even in the order of {quoted(flags.order_by)}" if flags.order_by else ""
        raise InputError(
            f"{str(warning).partition('. ')[0]}{by}, and the method needs them in order of "
            "arrival. Name their time of arrival with --order-by COLUMN or, if the data is "
            "finished, add --shuffle."
            + " If a user has several rows, add --unit COLUMN."
            * (not flags.unit)
        ) from None


def _fit_reordered(card: Scorecard, file: ScorecardFile, flags: ScorecardFlags) -> None:
    rows = pd.concat(file.frames())
    lots = np.random.default_rng([flags.seed, 1]).random(len(rows))

    def batches(order: np.ndarray) -> Iterator[pd.DataFrame]:
        with progress() as bar:
            for step in np.split(order, range(_ROWS_PER_BATCH, len(order), _ROWS_PER_BATCH)):
                yield rows.iloc[step]
                bar.update(len(step))

    if flags.shuffle:
        # A unit's rows stay together and in order, so that its first row is still its first.
        unit = np.arange(len(rows)) if card.unit is None else pd.factorize(rows[card.unit])[0]
        return _feed(card, batches(np.argsort(lots[unit], kind="stable")))
    times = file.times()
    order = np.argsort(times, kind="stable")
    try:
        _feed(card, batches(order))
    except OrderWarning:
        # Ties kept the file's sorting. A row's lot goes by its place in time, so later times
        # leave it alone.
        _feed(card, batches(order[np.lexsort([lots, times[order]])]))
        caution(
            f"Rows with the same {quoted(flags.order_by)} were sorted, and have been put in random "
            "order. Earlier results repeat only if all the rows of one time are added together."
        )


def _feed(card: Scorecard, frames: Iterable[pd.DataFrame]) -> None:
    """Start afresh. Other warnings wait until the order of the rows is known to be sound."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AviWarning)
        warnings.simplefilter("error", OrderWarning)
        for at, batch in enumerate(frames):
            (card.partial_fit if at else card.fit)(batch)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)


def _describe(given: dict[str, Any], flags: ScorecardFlags, values: Any) -> dict[str, str]:
    counts = ", ".join(f"{arm}: {n:,}" for arm, n in values["n_by_arm"].items())
    shares = [
        f"{arm}: {share if isinstance(share, str) else percent(share)}"
        for arm, share in (given["propensity"] or {}).items()
    ]
    data = {
        "arm": f"{given['arm']} ({counts})",
        "propensity": ", ".join(shares) or "taken to be constant",
        **{f"metric {name}": describe(metric) for name, metric in given["metrics"].items()},
    }
    if flags.summaries:
        return data | {"summaries": "of each period" if flags.per_period else "cumulative"}
    covariates = ", ".join(given["covariates"])
    return data | {
        "unit": given["unit"] or "each row",
        "covariates": f"{covariates} ({flags.learner})" if covariates else "none",
        "order": "shuffled" if flags.shuffle else flags.order_by or "as in the file",
    }


def _plots(card: Scorecard, *, with_sequences: bool) -> Iterator[Plot]:
    results = card.results_
    everyone = results[results["segment"] == "all"]
    shown = results if len(results) <= _MOST_LIFTS else everyone
    yield Plot(
        "The lifts side by side",
        "Each mark is an estimate, and each line the range of lifts that the data allows.",
        partial(card.plot, segments=shown is results),
        inches_high=1.6 + 0.27 * (len(shown) + 1.3 * shown["metric"].nunique()),
    )
    for row in everyone[: _MOST_SEQUENCES * with_sequences].itertuples():
        yield Plot(
            f"{row.arm}: {row.metric} over time",
            "The band holds the true value at all looks at once, so it can be read at any time.",
            partial(card.plot_sequence, row.metric, row.arm, lift=np.isfinite(row.lift_lower)),
            inches_high=3.2,
        )
