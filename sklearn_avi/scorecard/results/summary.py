"""The scorecard in words, and as the table that one would paste."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.messages import Message
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.variance import MIN_GROUPS, MIN_VARIED_OUTCOMES
from sklearn_avi.core.wording import counted, in_words, label_in_words, percent, rounded
from sklearn_avi.scorecard.design import Design
from sklearn_avi.scorecard.engine.findings import Findings
from sklearn_avi.scorecard.metric import Metric
from sklearn_avi.scorecard.results import verdicts as words

_WIDTH = 88
_LISTS = ("results", "heterogeneity", "verdicts")
_LIFT = ("lift", "lift_lower", "lift_upper")
_TURNED = "an earlier look showed an effect, and the estimate has changed sign since"
_ON_THE_RIGHT = ("control", "mean", "lift", "p-value")


@dataclass(frozen=True, repr=False)
class ScorecardSummary(Summary):
    """A summary that shows the table of results in place of a list of numbers.

    ``explanations`` are those of the ``notes`` that only help to read the table.
    """

    explanations: tuple[str, ...] = ()

    def table(self) -> list[tuple[str, str]]:
        """Return the numbers that concern the whole table, as (label, text) rows."""
        return [row for row in super().table() if row[0] not in _LISTS]

    def to_frame(self) -> pd.DataFrame:
        """Return the results as text, rounded to the precision that their intervals allow."""
        interval = f"{percent(1 - self.values['alpha'])} interval"
        names = [
            "metric",
            "arm",
            "segment",
            "control",
            "mean",
            "lift",
            interval,
            "p-value",
            "verdict",
        ]
        frame = pd.DataFrame(map(_cells, self.values["results"]), columns=names)
        return frame if (frame["segment"] != "all").any() else frame.drop(columns="segment")

    def __repr__(self) -> str:
        frame = self.to_frame()
        columns = [
            [
                f"{x:{'>' if name in _ON_THE_RIGHT else '<'}{max(map(len, [name, *cells]))}}"
                for x in (name, *cells)
            ]
            for name, cells in frame.items()
        ]
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        blocks = [
            f"{self.title}\n{'-' * min(len(self.title), _WIDTH)}",
            textwrap.fill(self.finding, _WIDTH),
            *(["", *lines] if len(frame) else []),
            "",
            *(textwrap.fill(f"{head}: {text}", _WIDTH) for head, text in self._paragraphs()),
        ]
        return "\n".join(blocks)

    def _repr_html_(self) -> str:
        def line(tag: str, cells: Any) -> str:
            sides = ("right" if name in _ON_THE_RIGHT else "left" for name in frame)
            pairs = zip(sides, map(escape, cells), strict=True)
            return "".join(f'<{tag} style="text-align:{side}">{x}</{tag}>' for side, x in pairs)

        frame = self.to_frame()
        lines = [line("th", frame), *(line("td", row) for row in frame.itertuples(index=False))]
        rest = "".join(f"<p><b>{head}:</b> {escape(text)}</p>" for head, text in self._paragraphs())
        return (
            f"<div><h4>{escape(self.title)}</h4><p>{escape(self.finding)}</p>"
            f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>{rest}</div>"
        )


def _signed_lifts(row: dict[str, Any]) -> list[str]:
    numbers = [row[key] for key in _LIFT]
    texts = rounded(*numbers, as_percent=True)
    if not numbers[2] - numbers[1] < 1:
        texts = [f"{x:z,.0%}" if math.isfinite(x) else "none" for x in numbers]
    return ["+" * (x > 0) + text for x, text in zip(numbers, texts, strict=True)]


def _cells(row: dict[str, Any]) -> list[str]:
    amounts = (row[key] for key in ("estimate", "lower", "upper", "control_mean", "mean"))
    control, mean = rounded(*amounts)[3:]
    lift, low, high = _signed_lifts(row)
    p, verdict = row["adjusted_p_value"], row["verdict"]
    if row["note"] == words.CHANGED:
        p, verdict = row["latest_p_value"], f"{verdict} (changed)"
    elif _is_withdrawn(row):
        p, verdict = row["latest_p_value"], f"{verdict} (turned)"
    is_thin = row["note"] == words.TOO_LITTLE and not row["rejected"]
    return [
        str(row["metric"]),
        label_in_words(row["arm"]),
        row["segment"],
        control,
        mean,
        "" if is_thin else lift,
        f"{low} to {high}" if math.isfinite(row["lift_lower"]) else "unbounded",
        "<0.001" if p < 0.001 else f"{p:.3f}",
        words.TOO_LITTLE if is_thin else verdict,
    ]


def _is_withdrawn(row: dict[str, Any]) -> bool:
    return bool(row["note"] == words.FADED and row["verdict"] == words.UNDECIDED)


def verdict_in_words(row: dict[str, Any], metric: Metric) -> str:
    """One row's verdict and lift, to follow its metric's name."""
    if row["note"] == words.TOO_LITTLE:
        return "too little data so far"
    if math.isfinite(row["lift_lower"]):
        size, low, high = _signed_lifts(row)
    else:
        size, low, high = rounded(row["estimate"], row["lower"], row["upper"])
    if row["verdict"] in (words.BETTER, words.WORSE):
        way = "up" if row["estimate"] > 0 else "down"
        text = f"{row['verdict']}, {way} {size.lstrip('+-')} ({low} to {high})"
    elif row["verdict"] == words.NO_WORSE:
        margin = percent(metric.margin or 0)
        text = f"no worse than the margin of {margin}, at {size} ({low} to {high})"
    else:
        text = f"undecided, at {size} ({low} to {high})"
    asides = {
        words.CHANGED: f", but {words.CHANGED}{_lately(row)}",
        words.PAST_PLAN: f", though {words.PAST_PLAN}",
        words.FADED: f", though {words.FADED}",
        words.UNCORRECTED: ", once the size of the table is allowed for",
        words.NOT_CLEARED: f", and {words.NOT_CLEARED}",
    }
    if _is_withdrawn(row):
        return f"{text}, though {_TURNED}"
    return text + asides.get(row["note"], "")


def _lately(row: dict[str, Any]) -> str:
    if math.isnan(lift := row["later_lift"]):
        return ""
    return f": the later half of the data shows {lift:+z.1%}"


def summarise(
    findings: Findings, results: pd.DataFrame, across: pd.DataFrame, overall: dict[str, Any]
) -> ScorecardSummary:
    """Put the tables into words."""
    design, arms = findings.record.design, findings.labels.arms
    rows = results.to_dict("records")
    verdicts = [
        {
            **{key: row[key] for key in ("arm", "metric", "verdict", *_LIFT)},
            "text": verdict_in_words(row, design.metrics[row["metric"]]),
        }
        for arm in results["arm"].unique()
        for row in rows
        if row["arm"] == arm and row["segment"] == "all"
    ]
    values = {
        **overall,
        "alpha": design.alpha,
        "alternative": "two-sided",
        "null": 0.0,
        "control": arms[0],
        "correction": design.correction,
        "final": design.final,
        "boundary": findings.record.test.kind,
        "n": findings.n_rows,
        "n_units": int(findings.counts.sum()),
        "n_by_arm": dict(zip(arms, findings.counts.tolist(), strict=True)),
        **({} if findings.periods is None else {"n_periods": len(findings.periods)}),
        "verdicts": verdicts,
        "results": rows,
        "heterogeneity": across.to_dict("records"),
    }
    cautions = [caution.message for caution in findings.cautions]
    explanations = tuple(_notes(findings, results))
    return ScorecardSummary(
        title=f"Scorecard against {label_in_words(arms[0])}",
        finding=" ".join(_finding(findings, results, across)),
        guarantee=_guarantee(design, len(results)),
        assumption=_assumption(findings),
        values=values,
        notes=(*cautions, *findings.notes, *explanations),
        explanations=explanations,
    )


def _and(names: Any) -> str:
    *others, last = map(str, names)
    return f"{', '.join(others)} and {last}" if others else last


def _finding(findings: Findings, results: pd.DataFrame, across: pd.DataFrame) -> Iterator[str]:
    seen = counted(int(findings.counts.sum()), "unit")
    if findings.periods is not None:
        seen += f" in {counted(len(findings.periods), 'period')}"
    elif findings.record.design.unit is not None:
        seen += f" with {counted(findings.n_rows, 'row')}"
    if results.empty:
        yield f"After {seen} there is nothing to compare yet."
        return
    yield f"After {seen}:"
    everyone = results[results["segment"] == "all"]
    phrases = {
        words.BETTER: "better on",
        words.WORSE: "worse on",
        words.NO_WORSE: "no worse than the margin on",
        words.UNDECIDED: "undecided on",
        words.TOO_LITTLE: "short of data on",
    }
    for arm, rows in everyone.groupby("arm", sort=False):
        shown = rows["verdict"].mask(rows["note"] == words.TOO_LITTLE, words.TOO_LITTLE)
        named = {verdict: rows["metric"][shown == verdict] for verdict in phrases}
        parts = [f"{phrases[k]} {_and(names)}" for k, names in named.items() if len(names)]
        yield f"{label_in_words(arm)} is {'; '.join(parts)}."
        yield from _reservations(rows)
    yield from findings.caveats
    yield from _differences(across)


def _reservations(rows: pd.DataFrame) -> Iterator[str]:
    """Why an arm's verdicts are not what its intervals alone would suggest."""
    for row in rows[rows["note"] == words.CHANGED].to_dict("records"):
        whole = f"; the whole test, {row['lift']:+z.1%}" if _lately(row) else ""
        yield f"Its effect on {row['metric']} has changed{_lately(row)}{whole}."
    if names := [row["metric"] for row in rows.to_dict("records") if _is_withdrawn(row)]:
        yield f"On {_and(names)} {_TURNED}."
    decided = rows[rows["verdict"].isin([words.BETTER, words.WORSE])]
    for note in (words.PAST_PLAN, words.FADED):
        if len(names := decided["metric"][decided["note"] == note]):
            yield f"On {_and(names)} that was shown at an earlier look, and {note}."


def _differences(across: pd.DataFrame) -> Iterator[str]:
    """Equal lifts of unequal means are unequal amounts, and the table shows lifts."""
    differing = across[across["rejected"] | across["lift_rejected"]]
    for row in differing.itertuples():
        effect = f"of {label_in_words(row.arm)} on {row.metric}"
        if row.rejected and row.lift_rejected:
            yield f"The effect {effect} differs by {row.segment}."
        elif row.rejected:
            yield (
                f"The lift {effect} has not been shown to differ by {row.segment}, though the "
                "amount does."
            )
        else:
            yield (
                f"The lift {effect} differs by {row.segment}, though the amount has not been "
                "shown to."
            )
    if len(across) and differing.empty:
        columns = " or ".join(map(str, across["segment"].unique()))
        yield f"No effect has been shown to differ by {columns}."


def _guarantee(design: Design, size: int) -> str:
    level, table = percent(design.alpha), f"the table's {counted(size, 'row')}"
    verdicts = {
        "holm": f"The chance that any of {table} is ever wrongly called better or worse is at "
        f"most {level}, and the p-values are corrected for that (Holm).",
        "fdr": f"Of {table}, those called better or worse when you stop are at most {level} false "
        "on average, and the p-values are corrected for that (e-BH).",
        None: f"Each of {table} has its own chance of at most {level} of ever being wrongly called "
        "better or worse, with no correction for their number.",
    }[design.correction]
    if size == 1:
        verdicts = f"The chance of ever wrongly calling it better or worse is at most {level}."
    if design.correction != "fdr" and design.final:
        verdicts += " A p-value is the lowest of all looks so far."
    looking = "You may look as often as you like and stop at any time."
    if not design.final:
        looking = (
            "You may refresh the table and fit it anew, up to some 90 times, and stop at any time. "
            "Each fit stands alone, and its levels are approximate."
        )
    margins = any(metric.margin is not None for metric in design.metrics.values())
    return (
        f"{looking} {verdicts} Each interval holds "
        f"its true value at every look with {percent(1 - design.alpha)} confidence"
        f"{', one row at a time and not for all rows at once' * (size > 1)}. "
        f"{f'Each margin has its own one-sided test at {level}. ' * margins}"
        "These are large-sample guarantees."
    )


def _assumption(findings: Findings) -> Message:
    design, units = findings.record.design, "Each row is a unit of its own"
    if findings.periods is not None:
        units = "Every unit is counted, even without events"
    elif design.unit is not None:
        units = "Every unit has a row, even without events"
    split = "with the stated shares" if design.propensity else "with shares that did not change"
    fixed = " Treatment cannot change a covariate or a segment."
    fact = (
        f"{units}. Units are independent, and were assigned at random {split}."
        f"{fixed * bool(design.covariates or design.segments)}"
    )
    if design.final:
        advice = "For totals that are still growing, pass final=False."
        return Message("rows_final", f"{fact} The rows are taken to be final.", advice)
    fact += (
        " The metrics are totals that accumulate. For a state or a rolling window, such as being "
        "active today, false verdicts are more likely, and one table cannot reveal that."
    )
    return Message("totals_so_far", fact)


def _notes(findings: Findings, results: pd.DataFrame) -> Iterator[Message]:
    notes, test = results["note"], findings.record.test
    if thin := int((notes == words.TOO_LITTLE).sum()):
        yield Message(
            "too_little_data",
            f"There is too little data for {counted(thin, 'row')} of the table. A row needs "
            f"{MIN_GROUPS} units in each of its two arms, and {MIN_VARIED_OUTCOMES} units that "
            "differ from the most common value.",
        )
    if (notes == words.UNCORRECTED).any():
        yield Message(
            "uncorrected_interval",
            "An interval can exclude 0 while its row is undecided, because the verdict allows for "
            "the size of the table and the interval does not.",
        )
    if (notes == words.ONE_SIDED).any():
        yield Message(
            "one_sided_margin",
            "A guardrail can pass while its interval reaches beyond the margin, because its test "
            "is one-sided, and stands once it has passed.",
        )
    if (notes == words.FADED).any():
        yield Message(
            "faded",
            "A verdict stands once it is reached, unless the effect is shown to have changed or "
            "the estimate has turned; the p-value is then the latest look's. An interval can come "
            "to include 0, by chance or because the effect is fading.",
        )
    if (notes == words.CHANGED).any():
        yield Message(
            "effect_changed",
            "The effect has changed where no one value fits a row's intervals at all looks. Its "
            "lift and interval are then averages over the whole test. Its p-value and verdict are "
            "those of the latest look, and a verdict needs the later half of the data to agree.",
        )
    if (np.isinf(results["lift_lower"].to_numpy(float)) & (notes != words.TOO_LITTLE)).any():
        yield Message(
            "unbounded_lift",
            "A lift is unbounded while the control's mean cannot be told from 0. The difference "
            "has an interval all the same.",
        )
    now = findings.n_rows
    if findings.periods is not None and findings.record.design.horizon:
        now = len(findings.periods)
    if test.kind == "planned" and now > test.planned_n:
        yield Message(
            "past_the_plan",
            f"The test has run past its planned end at {in_words(int(test.planned_n))}. It is "
            "still valid, but its intervals are wider than they were there.",
        )
