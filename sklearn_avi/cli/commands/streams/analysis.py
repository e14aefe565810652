"""``ate``, ``att``, ``plr``, ``late`` and ``bounds``."""

import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_avi import dml
from sklearn_avi.cli.commands.streams.flags import StreamFlags
from sklearn_avi.cli.commands.streams.table import StreamFile, StreamRows, open_stream
from sklearn_avi.cli.learners import make_learners
from sklearn_avi.cli.messages import InputError, caution, quoted
from sklearn_avi.cli.options import Inference, Input
from sklearn_avi.cli.output.result import Plot, Result
from sklearn_avi.cli.progress import progress
from sklearn_avi.cli.tables.roles import constant_chance
from sklearn_avi.core import AviWarning, OrderWarning, Summary
from sklearn_avi.core.wording import hypothesis, percent, rounded, verdict

_SURELY_SORTED = 5000
_BATCH_SIZE = 50_000

_SHUFFLED_PLOT = (
    "The effect over the shuffled rows",
    "The rows are in random order, so only the right end of the band is a result.",
)
SEQUENCE_PLOT = (
    "The effect as rows arrive",
    "The line is the estimate after each row. The band holds the true effect at all rows at once, "
    "so it can be read at any time.",
)


def run_stream(
    command: str,
    source: Input,
    stream: StreamFlags,
    inference: Inference,
    *,
    instrument: str | None = None,
    **parameters: Any,
) -> Result:
    """Feed a file to the command's estimator."""
    estimator = _estimator(command, stream).set_params(
        propensity=constant_chance(stream.propensity),
        null=stream.null,
        boundary=stream.boundary,
        clip=stream.clip,
        max_train_size=stream.max_train_size,
        random_state=inference.seed,
        n_jobs=inference.jobs,
        **inference.test,
        **parameters,
    )
    estimator.set_params(planned_n=stream.planned_n or estimator.planned_n)
    with open_stream(source, stream, instrument, command) as file:
        if stream.max_train_size and (stream.shuffle or stream.order_by):
            caution("To put the rows in another order, their named columns are all held in memory.")
        if stream.shuffle:
            order = "shuffled"
            _fit_shuffled(estimator, file.whole(), inference.seed)
        elif stream.order_by:
            order = f"by {stream.order_by}"
            estimator = _feed_by_time(estimator, file, stream.order_by)
        else:
            order = "as in the file"
            _feed_as_saved(estimator, file)
    summary = _single_look(estimator) if stream.shuffle else estimator.summary()
    for note in summary.notes:
        if getattr(note, "code", None) != "far_from_plan":
            caution(note)
    data = {**file.describe(), "order": order}
    data.setdefault("propensity", stream.propensity or "estimated from the data")
    if file.covariates.names:
        data["learner"] = f"{stream.learner}{_fit_quality(estimator)}"
    return Result(
        _with_both_ends(summary),
        data,
        table=lambda: estimator.confidence_sequence().reset_index(),
        plots=[Plot(*(_SHUFFLED_PLOT if stream.shuffle else SEQUENCE_PLOT), estimator.plot)],
    )


def _estimator(command: str, stream: StreamFlags) -> Any:
    regressor, classifier = make_learners(stream.learner)
    return {
        "ate": dml.AnytimeATE(regressor, classifier),
        "att": dml.AnytimeATT(regressor, classifier),
        # A dose may look like two arms at first, and take other values later.
        "plr": dml.AnytimePLR(regressor, regressor),
        "late": dml.AnytimeLATE(regressor, classifier, classifier),
        "bounds": dml.AnytimeATEBounds(regressor, classifier, classifier),
    }[command]


def _arguments(batch: StreamRows) -> dict[str, Any]:
    names = {"outcome": "y", "unit": "groups", "weight": "sample_weight"}
    return {"X": batch.X, **{names.get(role, role): x for role, x in batch.columns.items()}}


def _feed(estimator: Any, batches: Iterable[StreamRows]) -> Any:
    with warnings.catch_warnings():
        # The cautions are left to the final summary, so that they do not depend on the chunks.
        warnings.simplefilter("ignore", AviWarning)
        warnings.simplefilter("error", OrderWarning)
        for batch in batches:
            estimator.partial_fit(**_arguments(batch))
    return estimator


def _in_order(rows: StreamRows, order: np.ndarray) -> Iterator[StreamRows]:
    with progress(len(order)) as bar:
        for start in range(0, len(order), _BATCH_SIZE):
            yield (batch := rows.take(order[start : start + _BATCH_SIZE]))
            bar.update(len(batch.columns))


def _feed_as_saved(estimator: Any, file: StreamFile) -> Any:
    try:
        return _feed(estimator, _with_both_arms(file.batches()))
    except OrderWarning as warning:
        raise InputError(
            f"{_symptom(warning)}, and the method needs them in order of arrival. Add --order-by "
            "COLUMN to name their time of arrival or, if the data is finished, add --shuffle."
            f"{_about_units(file)}"
        ) from None


def _with_both_arms(batches: Iterator[StreamRows]) -> Iterator[StreamRows]:
    """Refuse a large sorted file at once: the estimator would hold it all, waiting for an arm."""
    first = next(batches)
    role = "instrument" if "instrument" in first.columns else "treatment"
    n_draws = first.columns["unit"].nunique() if "unit" in first.columns else len(first.columns)
    if n_draws >= _SURELY_SORTED and first.columns[role].nunique() == 1:
        raise OrderWarning(f"The first {len(first.columns):,} rows are all in one arm")
    yield first
    yield from batches


def _feed_by_time(estimator: Any, file: StreamFile, column: str) -> Any:
    rows, times = file.whole(), file.times()
    order = np.argsort(times, kind="stable")
    try:
        return _feed(clone(estimator), _in_order(rows, order))
    except OrderWarning:
        # Ties kept the file's sorting. A row's lot goes by its place in time, so later times
        # leave it alone.
        lots = np.random.default_rng([estimator.random_state, 1]).random(len(order))
        order = order[np.lexsort([lots, times[order]])]
    try:
        _feed(estimator, _in_order(rows, order))
    except OrderWarning as warning:
        raise InputError(
            f"{_symptom(warning)}, even in the order of {quoted(column)}. If the arms ran at "
            "different times, they cannot be compared. Otherwise name another column in "
            "--order-by or, if the data is finished, use --shuffle."
            f"{_about_units(file)}"
        ) from None
    caution(
        f"Rows with the same {quoted(column)} were sorted, and have been put in random order. "
        "Earlier results repeat only if all the rows of one time are added together."
    )
    return estimator


def _about_units(file: StreamFile) -> str:
    return "" if "unit" in file.names else " If a user has several rows, add --unit COLUMN."


def _symptom(warning: OrderWarning) -> str:
    return str(warning).partition(". ")[0]


def _fit_shuffled(estimator: Any, rows: StreamRows, seed: int) -> Any:
    rng = np.random.default_rng(seed)
    if "unit" in rows.columns:
        # Row by row, the largest units would come first.
        codes, units = rows.columns["unit"].factorize()
        order = np.argsort(rng.permutation(len(units))[codes], kind="stable")
    else:
        order = rng.permutation(len(rows.columns))
    estimator.set_params(verbose=int(sys.stderr.isatty()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AviWarning)
        return estimator.fit(**_arguments(rows.take(order)))


def _single_look(estimator: Any) -> Summary:
    """Report the last row alone: the path before it follows an order that never happened."""
    summary, fixed = estimator.summary(), estimator.confidence_interval()
    values, level = summary.values, percent(1 - estimator.alpha)
    rejected = estimator.p_value_ <= estimator.alpha
    first, *others = np.atleast_1d(estimator.estimate_)
    first, lower, upper, *others = rounded(first, values["lower"], values["upper"], *others)
    ruling = verdict(hypothesis(estimator.alternative, estimator.null), rejected)
    return replace(
        summary,
        title=f"{summary.title}: a single look",
        finding=(
            f"From all {values['n']:,} rows the estimate is {' to '.join([first, *others])}, with "
            f"a {level} interval from {lower} to {upper}. {ruling} "
            "The rows were shuffled, so this is a single look at finished data."
        ),
        guarantee=(
            f"With {level} confidence the interval, which is the last row of the confidence "
            "sequence, holds the true value. The narrower fixed interval also needs the number of "
            "rows to have been fixed in advance. Both are large-sample guarantees for one look: "
            "do not repeat it as rows arrive."
        ),
        assumption=re.sub(",? and (rows are )?in order of arrival", "", summary.assumption),
        values={
            **values,
            "rejected": rejected,
            "rejected_at": None,
            "single_look": True,
            "fixed_lower": fixed.low,
            "fixed_upper": fixed.high,
            "fixed_p_value": estimator.fixed_p_value_,
        },
    )


def _with_both_ends(summary: Summary) -> Summary:
    """Give a pair of estimates the names that they have in the CSV output too."""
    if np.ndim(summary.values["estimate"]) == 0:
        return summary
    low, high = summary.values["estimate"]
    return replace(
        summary, values={**summary.values, "estimate_lower": low, "estimate_upper": high}
    )


def _fit_quality(estimator: Any) -> str:
    losses = [
        loss for name, loss in estimator.nuisance_losses_.items() if name.startswith("outcome")
    ]
    if not losses or not all(map(math.isfinite, losses)):
        return ""
    explained = max(1 - float(np.mean(losses)), 0)
    return f", which explains about {explained:.0%} of the outcome's variance on held-out rows"
