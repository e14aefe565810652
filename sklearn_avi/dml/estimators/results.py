"""How a stream's result is shown: its path, intervals, summary and plot."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from sklearn_avi import plotting
from sklearn_avi.core.evidence import sequence_frame
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Array, Axes, Interval
from sklearn_avi.core.verdicts import sequence_verdict
from sklearn_avi.core.wording import describe_estimate, hypothesis, percent
from sklearn_avi.dml.engine.cautions import find_notes
from sklearn_avi.dml.engine.inference import record_type
from sklearn_avi.dml.engine.scoring import MIN_TRAINING_ROWS
from sklearn_avi.dml.estimators.base import StreamEstimator

ROWS_FINAL = "Each row is taken to be final, and not a total that is still growing."


def path_frame(
    records: Array, columns: Mapping[str, Array], log_e: Array, p_value: Array, running: bool
) -> pd.DataFrame:
    """A ``confidence_sequence`` frame. On the planned boundary ``p_value`` is not 1 / e."""
    frame = sequence_frame(
        pd.Index(np.array(records["row"]), name="n"), columns, log_e, running=running
    )
    return frame.assign(p_value=np.minimum.accumulate(p_value) if running else np.array(p_value))


class StreamResults(StreamEstimator):
    """Reads the recorded path of one effect. Estimators of several override parts of it."""

    def confidence_sequence(self, running: bool = False) -> pd.DataFrame:
        """Return the path: for each row count ``n``, the estimate, its bounds and the evidence.

        Parameters
        ----------
        running : bool
            Give the running intersection and the running minimum p-value. An intersection whose
            ``lower`` has passed its ``upper`` is empty: no constant effect fits the whole stream.
        """
        records = self._records()
        columns = self._estimate_columns(records) | {k: records[k] for k in ("lower", "upper")}
        return path_frame(records, columns, records["log_e"], records["p_value"], running)

    def confidence_interval(self) -> Interval:
        """Return the ordinary interval, valid only if the number of rows was fixed in advance."""
        check_is_fitted(self)
        return _enclosure(self._stream.fixed_look())

    def confidence_set(self) -> list[Interval]:
        """Return the pieces of the latest set, which ``lower`` and ``upper`` enclose."""
        check_is_fitted(self)
        latest = _enclosure(self._stream.path.latest)
        return [latest] if latest.low < np.inf else []

    def summary(self) -> Summary:
        """Return the result in plain words, with its guarantee and assumption."""
        check_is_fitted(self)
        stream, test = self._stream, self._stream.settings.test
        assert test.sequence is not None
        draws = (
            "Groups are independent, and rows are" if self.n_groups_ else "Rows are independent and"
        )
        finding = (
            f"No result yet after {stream.n_rows:,} rows: the sequence starts at "
            f"{stream.settings.min_samples:,} rows, once each arm has {MIN_TRAINING_ROWS} to "
            "train on."
            if stream.path.latest is None
            else f"After {stream.n_rows:,} rows, {self._finding()} {self._decision()}"
        )
        values = {
            **self._headline(),
            "p_value": self.p_value_,
            "rejected": self.rejected_,
            "rejected_at": self.rejected_at_,
            "alpha": test.alpha,
            "alternative": test.alternative,
            "null": test.null,
            "std_error": self.std_error_,
            "n": stream.n_rows,
            **({"n_groups": self.n_groups_} if self.n_groups_ else {}),
            **self._arms(),
            "n_clipped": self.n_clipped_,
            "boundary": test.sequence.kind,
            "planned_n": round(test.sequence.planned_n),
        }
        return Summary(
            title=f"Anytime-valid {stream.moment.estimand}",
            finding=finding,
            guarantee=(
                f"With {percent(1 - test.alpha)} confidence the sequence holds the true value "
                "at every row at once, so you may look as often as you like and stop at any time. "
                "This is a large-sample guarantee."
            ),
            assumption=f"{draws} in order of arrival. {self._assumption()} {ROWS_FINAL}",
            values=values,
            notes=find_notes(stream),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the confidence sequence, and return the axes."""
        path, test = self.confidence_sequence(), self._stream.settings.test
        null = float(np.ravel(test.null)[0])
        plan = test.sequence
        end = plan.planned_n if plan and plan.kind == "planned" else None
        ax = plotting.plot_confidence_sequence(
            path, null=null, alpha=test.alpha, planned_end=end, ax=ax
        )
        ax.set(xlabel="rows seen", ylabel=self._stream.moment.estimand)
        return ax

    def _records(self, dimension: int = 1) -> Array:
        check_is_fitted(self)
        records = self._stream.path.records()
        return np.empty(0, record_type(dimension)) if records is None else records

    def _estimate_columns(self, records: Array) -> dict[str, Array]:
        return {"estimate": records["estimate"][:, 0]}

    def _headline(self) -> dict[str, Any]:
        lower, upper = _enclosure(self._stream.path.latest)
        return {"estimate": self.estimate_, "lower": lower, "upper": upper}

    def _arms(self) -> dict[str, dict[str, float]]:
        """Each arm's rows, and its plain mean outcome under any weights."""
        if (sums := self._stream.sums) is None:
            return {}
        sizes, means = sums.arms.rows.astype(int), sums.arms.outcome / sums.arms.weight
        found = {"arm_sizes": sizes[:, 0].tolist(), "arm_means": means[:, 0].tolist()}
        return {key: dict(zip(sums.basis.arms, x, strict=True)) for key, x in found.items()}

    def _finding(self) -> str:
        subject, test = f"the {self._stream.moment.estimand}", self._stream.settings.test
        return describe_estimate(subject, self.estimate_, self.confidence_set(), test.alpha)

    def _decision(self, subject: str = "An effect") -> str:
        test, when = self._stream.settings.test, f"at row {self.rejected_at_ or 0:,}"
        plan, path = test.sequence, self.confidence_sequence()
        assert plan is not None
        return sequence_verdict(
            hypothesis(test.alternative, test.null, subject),
            when,
            path,
            sizes=path.index,
            alpha=test.alpha,
            alternative=test.alternative,
            null=float(np.ravel(test.null)[0]),
            is_past_plan=plan.kind == "planned" and self._stream.n_rows > plan.planned_n,
        )

    def _assumption(self) -> str:
        if self._stream.protected:
            models = "The stated propensity is the true one."
        else:
            models = "The learners approach the true functions as the data grows."
        return f"{self._stream.moment.assumption} {models}"


def _enclosure(record: Array | None) -> Interval:
    if record is None:
        return Interval(-np.inf, np.inf)
    return Interval(float(record["lower"][0]), float(record["upper"][0]))
