"""The table of results, each row's sequence, and the tests across segments."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.boundaries import log_e_value
from sklearn_avi.core.columns import first_few
from sklearn_avi.core.evidence import normal_quantile, p_values, sequence_frame
from sklearn_avi.core.types import Array, Interval
from sklearn_avi.core.variance import t_to_z
from sklearn_avi.core.wording import label_in_words
from sklearn_avi.scorecard.engine.contrasts import Contrasts
from sklearn_avi.scorecard.engine.findings import Findings
from sklearn_avi.scorecard.engine.labels import place_of
from sklearn_avi.scorecard.engine.record import Decisions, adjusted
from sklearn_avi.scorecard.results.verdicts import judge

COLUMNS = [
    *("metric", "arm", "segment", "n", "control_mean", "mean", "estimate", "std_error", "lower"),
    *("upper", "lift", "lift_lower", "lift_upper", "p_value", "adjusted_p_value", "rejected"),
    *("rejected_at", "verdict", "control_n", "note", "latest_p_value", "later_lift"),
]


def _naturally(label: Any) -> tuple[int, float, str]:
    text = label_in_words(label)
    try:
        return 0, float(text), text
    except ValueError:
        return 1 + (text == "(missing)"), 0.0, text


def _places(findings: Findings) -> list[tuple[int, int, int]]:
    """Each row's metric, segment and arm, in an order that does not depend on the data's."""
    design, labels = findings.record.design, findings.labels
    if not len(findings.record.parts):
        return []
    arms = sorted(range(len(labels.arms) - 1), key=lambda at: _naturally(labels.arms[at + 1]))
    segments = sorted(
        range(1, len(labels.segments)),
        key=lambda at: (
            design.segments.index(labels.segments[at].column),
            _naturally(labels.segments[at].value),
        ),
    )
    rows = product(range(len(design.metrics)), arms, [0, *segments])
    return [(metric, segment, arm) for metric, arm, segment in rows]


def results_table(findings: Findings) -> pd.DataFrame:
    """One row for each metric, arm and segment, at the latest look."""
    if not (places := _places(findings)):
        return pd.DataFrame(columns=COLUMNS).astype({"rejected": bool})
    record, labels, at = findings.record, findings.labels, tuple(np.array(places).T)
    design, now, names = record.design, record.latest.at(*at), list(record.design.metrics)
    decisions = Decisions(*(array[at] for array in record.decisions))
    critical, rejected = now.critical_value(record.test), decisions.adjusted_p <= design.alpha
    verdict, note, later_lift = judge(record, places, now, decisions)
    when = findings.index(np.where(rejected, decisions.first_rejection, 1).astype(int)).tolist()
    columns = [
        [names[m] for m in at[0]],
        [labels.arms[arm + 1] for arm in at[2]],
        [str(labels.segments[segment]) for segment in at[1]],
        np.nan_to_num(now.n).astype(int),
        now.control_mean,
        now.control_mean + now.estimate,
        now.estimate,
        np.sqrt(np.where(np.isnan(now.plain_variance), np.inf, now.plain_variance)),
        *now.bounds(critical, lift=False),
        now.lift,
        *now.bounds(critical, lift=True),
        record.test.p_value(now.z(), now.clock),
        decisions.adjusted_p,
        rejected,
        pd.Series(
            [x if is_so else None for x, is_so in zip(when, rejected, strict=True)], dtype=object
        ),
        verdict.tolist(),
        np.nan_to_num(now.control_n).astype(int),
        note.tolist(),
        decisions.latest_p,
        later_lift,
    ]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def first_rejection(findings: Findings) -> Any:
    """The first look at which any of the rows that stand rejected was, or ``None``."""
    decisions = findings.record.decisions
    looks = decisions.first_rejection[decisions.adjusted_p <= findings.record.design.alpha]
    return findings.index(np.array([looks.min()], int)).tolist()[0] if len(looks) else None


def result_at(
    findings: Findings, results: pd.DataFrame, row: tuple[int, int, int] | None
) -> dict[str, Any]:
    """The row of ``results`` at this place."""
    return {} if row is None else results.iloc[_places(findings).index(row)].to_dict()


def find_row(
    findings: Findings, metric: Any, arm: Any, segment: Any
) -> tuple[int, int, int] | None:
    """The place of the row that the user means, or ``None`` while the table has no rows."""

    def place(name: str, given: Any, choices: list[Any]) -> int:
        at = 0 if given is None and len(choices) == 1 else place_of(given, choices)
        if at is None:
            raise ValueError(f"{name} must be one of {first_few(choices, 20)}; got {given!r}.")
        return at

    labels = findings.labels
    at_metric = place("metric", metric, list(findings.record.design.metrics))
    if len(labels.arms) < 2 or not len(findings.record.parts):
        return None
    segments = [str(x) for x in labels.segments]
    at_segment = place("segment", "all" if segment is None else segment, segments)
    return at_metric, at_segment, place("arm", arm, list(labels.arms[1:]))


def sequence(
    findings: Findings, row: tuple[int, int, int] | None, *, lift: bool, running: bool, level: float
) -> pd.DataFrame:
    """One row of the table at each look."""
    test = findings.record.test
    looks, path = np.empty(0, int), Contrasts(*np.empty((len(Contrasts._fields), 0)))
    if row is not None:
        looks, path = findings.record.path(*row)
    lower, upper = path.bounds(path.critical_value(test, level), lift=lift)
    columns = {"estimate": path.lift if lift else path.estimate, "lower": lower, "upper": upper}
    z = path.z()
    log_e, p = np.nan_to_num(test.log_e_value(z, path.clock)), test.p_value(z, path.clock)
    frame = sequence_frame(findings.index(looks), columns, log_e, running=running)
    return frame.assign(p_value=np.minimum.accumulate(p) if running else p)


def one_look_interval(
    findings: Findings, row: tuple[int, int, int] | None, *, lift: bool
) -> Interval:
    """The ordinary interval at the latest look."""
    if row is None:
        return Interval(-np.inf, np.inf)
    critical = normal_quantile(findings.record.design.alpha, "two-sided")
    return Interval(
        *map(float, findings.record.latest.at(*row).plain().bounds(critical, lift=lift))
    )


def heterogeneity_table(findings: Findings) -> pd.DataFrame:
    """For each metric, arm and column of segments: does the effect differ between its values?"""
    record, labels, rows = findings.record, findings.labels, []
    design = record.design
    for (metric, _, arm), column in product(
        (x for x in _places(findings) if not x[1]), design.segments
    ):
        members = np.array([segment.column == column for segment in labels.segments])
        parts = record.latest.at(metric, members, arm)
        parts = parts.at(np.isfinite(parts.variance))
        clock = record.latest.clock[metric, 0, arm]
        # A lift is near normal only where the control's mean is well away from 0.
        lifts = parts.at(parts.control_mean**2 > 9 * parts.control_variance)
        precision = lifts.control_mean**2 / lifts.variance_at(lifts.lift)
        pooled = np.average(lifts.lift, weights=precision) if len(precision) else 0
        common = np.average(parts.estimate, weights=1 / parts.variance) if len(parts.n) else 0
        scores = t_to_z((parts.estimate - common) / np.sqrt(parts.variance), parts.degrees)
        p = [_joint_p_value(z, clock, record.test.rho2) for z in (scores, lifts.z(pooled))]
        rows.append((list(design.metrics)[metric], labels.arms[arm + 1], column, len(parts.n), *p))
    names = ["metric", "arm", "segment", "n_segments", "p_value", "lift_p_value"]
    table = pd.DataFrame(rows, columns=names)
    of_amounts, of_lifts = (
        adjusted(table[name].to_numpy(float), len(table), design.correction) for name in names[-2:]
    )
    return table.assign(
        adjusted_p_value=of_amounts,
        rejected=of_amounts <= design.alpha,
        lift_rejected=of_lifts <= design.alpha,
    )


def _joint_p_value(z: Array, clock: float, rho2: float) -> float:
    """Cochran's Q, on the mixture boundary with one dimension less than there are segments."""
    if len(z) < 2:
        return 1.0
    return float(p_values(log_e_value(np.sqrt(z @ z / clock), clock, rho2, dimension=len(z) - 1)))
