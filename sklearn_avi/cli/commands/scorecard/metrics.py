"""From ``--metric``, ``--cap``, ``--guardrail`` and ``--lower-is-better`` to metrics."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sklearn_avi.cli.cells.numbers import flag_number
from sklearn_avi.cli.cells.text import name_key
from sklearn_avi.cli.commands.scorecard.flags import ScorecardFlags
from sklearn_avi.cli.messages import InputError, listed, quoted
from sklearn_avi.core.wording import in_words, percent
from sklearn_avi.scorecard import Metric

Finder = Callable[[str], tuple[str, Metric]]
"""Gives the name and the metric for what the user typed, or refuses it."""


def pairs(values: Sequence[str] | None) -> Iterator[tuple[str, str]]:
    """Split ``A=1,B=2``. A comma counts only after a pair, and a lone value has no name."""
    for value in values or ():
        parts = value.split(",")
        for part in parts if all("=" in part for part in parts) else [value]:
            name, _, text = part.rpartition("=")
            yield name.strip(), text.strip()


def read_metrics(flags: ScorecardFlags, typed: Sequence[str], find: Finder) -> dict[str, Metric]:
    """The metrics in the order typed. A guardrail need not be named in ``--metric`` too."""
    metrics: dict[str, Metric] = {}
    for name, metric in map(find, typed):
        if name in metrics:
            raise InputError(f"--metric names {quoted(name)} twice. Rename one with NAME=COLUMN.")
        metrics[name] = metric

    def known(text: str, flag: str) -> str:
        if not text and len(metrics) == 1:
            return next(iter(metrics))
        for name in metrics:
            if name_key(name) == name_key(text):
                return name
        if text and flag == "--guardrail":
            name, metric = find(text)
            metrics.setdefault(name, metric)
            return name
        problem = f"names {quoted(text)}, which is not a metric" if text else "needs METRIC=NUMBER"
        raise InputError(f"{flag} {problem}. The metrics are {listed(metrics) or 'not named'}.")

    margins = [(known(name, "--guardrail"), text) for name, text in pairs(flags.guardrail)]
    lower = [x for value in flags.lower_is_better or () for x in _items(value, metrics)]
    for name in (known(text, "--lower-is-better") for text in lower):
        metrics[name] = replace(metrics[name], better="lower")
    for name, text in margins:
        if metrics[name].margin is not None:
            raise InputError(f"--guardrail names {quoted(name)} twice.")
        metrics[name] = _guarded(name, metrics[name], text)
    for name, text in ((known(name, "--cap"), text) for name, text in pairs(flags.cap)):
        if metrics[name].cap is not None:
            raise InputError(f"--cap names {quoted(name)} twice.")
        metrics[name] = replace(metrics[name], cap=flag_number("--cap", text))
    return metrics


def _items(value: str, names: dict[str, Metric]) -> list[str]:
    return [value] if value in names else value.split(",")


def _guarded(name: str, metric: Metric, text: str) -> Metric:
    """A sign says which way is harm."""
    change = flag_number("--guardrail", text)
    margin = abs(change)
    if change < 0 and metric.better == "lower":
        raise InputError(f"A fall in {quoted(name)} is no harm, since --lower-is-better names it.")
    better = "lower" if text.startswith("+") else metric.better
    if not 0 < margin < 1 and not (margin and better == "lower" and text.endswith("%")):
        raise InputError(
            f"--guardrail needs a share of the control's mean, such as 5% or 0.05; got {text}."
        )
    if change > 0 and better == "higher":
        raise InputError(
            f"--guardrail needs a sign that says which way is harm: {name}=+{text} if a rise is, "
            f"or {name}=-{text} if a fall is."
        )
    return replace(metric, better=better, margin=margin)


def describe(metric: Metric) -> str:
    """Say how a metric was understood."""
    parts = [f"{metric.column} per {metric.per or 'unit'}", f"{metric.better} is better"]
    if metric.cap is not None:
        parts.append(f"capped at {in_words(float(metric.cap))}")
    if metric.margin is not None:
        way = "fall" if metric.better == "higher" else "rise"
        parts.append(f"may {way} by {percent(metric.margin)}")
    return ", ".join(parts)
