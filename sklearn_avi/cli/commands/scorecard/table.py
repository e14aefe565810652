"""A file of rows or of summaries, as the frames that a scorecard reads."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.cli.cells.arms import LabelKeys, check_same_label
from sklearn_avi.cli.cells.column import joined
from sklearn_avi.cli.cells.numbers import Numbers
from sklearn_avi.cli.cells.periods import read_periods
from sklearn_avi.cli.cells.text import is_missing, tidy
from sklearn_avi.cli.cells.units import read_ids, read_labels
from sklearn_avi.cli.commands.scorecard.flags import ScorecardFlags
from sklearn_avi.cli.commands.scorecard.metrics import pairs, read_metrics
from sklearn_avi.cli.files import FileTable, RawColumn
from sklearn_avi.cli.messages import InputError, listed, quoted, remark, suggestion
from sklearn_avi.cli.options import Input
from sklearn_avi.cli.tables.covariates import CovariateColumns, split_names
from sklearn_avi.cli.tables.roles import check_chances, constant_chance
from sklearn_avi.scorecard import Metric
from sklearn_avi.scorecard.engine.figures import SPREAD

SUMMARY_COLUMNS = ("period", "metric", "count", "mean")
_FURTHER_COLUMNS = ("variance", "per_mean", "per_variance", "covariance")
_CONTROLS = ("control", "control group", "ctrl", "holdout", "0", "no")
_MOST_LABELS = 1000
# A scorecard looks each frame's units up among all earlier ones, so frames should be few.
_CHUNKS_PER_FRAME = 8


class Spellings:
    """Reads labels, each as the file first spells it. An arm cannot be missing; a segment can."""

    def __init__(self, table: FileTable, at: int, *, typed: Sequence[str] | None = None) -> None:
        self.key = LabelKeys(partial(table.scan_all, at))
        self.by_key: dict[str, str] = {}
        self._typed = None if typed is None else set(map(self.key, typed))

    def __call__(self, cells: RawColumn) -> pd.Categorical:
        first_rows, codes = cells.distinct()
        if len(first_rows) > _MOST_LABELS:
            raise InputError(
                f"Column {quoted(cells.column)} has more than {_MOST_LABELS:,} values, which is "
                "too many for arms or segments."
            )
        names = []
        for text, row in first_rows.items():
            if self._typed is not None and is_missing(text) and self.key(text) not in self._typed:
                advice = f" If it is the control, use --control {quoted(text)}." * bool(tidy(text))
                raise cells.error(row, f"is not an arm, and each row needs one.{advice}")
            names.append(self.by_key.setdefault(self.key(text), tidy(text) or "(missing)"))
            check_same_label(cells.column, names[-1], text)
        categories = list(self.by_key.values())
        places = np.array([categories.index(name) for name in names], np.int16)
        return pd.Categorical.from_codes(places[codes], categories, validate=False)


class ScorecardFile:
    """The columns that the flags name, each with its reader, and the parameters that follow."""

    def __init__(self, table: FileTable, source: Input, flags: ScorecardFlags) -> None:
        self._table, self._source, self._flags = table, source, flags
        self._readers: dict[int, Callable[[RawColumn], Any]] = {}
        self._n_filled, self._complement = 0, ""
        shares = list(pairs(flags.propensity))
        self._arm = table.find(flags.arm, "--arm")
        labels = [*filter(None, [flags.control, *dict(shares)])]
        self._arms = Spellings(table, self._arm, typed=labels)
        self._time = table.find(flags.order_by, "--order-by") if flags.order_by else None
        at = [table.find(x, "--covariates") for x in split_names(flags.covariates, table)]
        self._covariates = CovariateColumns(table, source, at, flags.categorical)
        self.parameters: dict[str, Any] = {
            "arm": self._add(flags.arm, "--arm", self._arms),
            "unit": flags.unit and self._add(flags.unit, "--unit", read_ids),
            "covariates": self._covariates.names,
            "segments": [
                self._add(x, "--segment", Spellings(table, table.find(x, "--segment")))
                for x in split_names(flags.segment, table)
            ],
        }
        given = [(arm, constant_chance(x) or self._chances(x)) for arm, x in shares]
        if flags.summaries:
            self.parameters["metrics"] = self._summarised_metrics()
        else:
            typed = split_names(flags.metric, table)
            self.parameters["metrics"] = read_metrics(flags, typed, self._column_metric)
        self.parameters["control"] = self._control()
        self.parameters["propensity"] = self._propensity(given) if given else None

    def frames(self) -> Iterator[pd.DataFrame]:
        """Yield the rows in the file's order, by line number, in few and large frames."""
        positions = list(dict.fromkeys([*self._readers, *self._covariates.positions]))
        chunks = self._table.chunks(positions)
        while run := list(islice(chunks, _CHUNKS_PER_FRAME)):
            lines = np.concatenate([chunk[0].lines for chunk in run])
            parts = zip(positions, zip(*run, strict=True), strict=True)
            yield self._frame({at: joined(pieces, lines) for at, pieces in parts}, lines)
        if self._flags.empty_is_zero:
            remark("empty cells", f"{self._n_filled:,} read as 0")

    def times(self) -> np.ndarray:
        """Return each row's time of arrival under ``--order-by``."""
        return self._periods(self._time or 0).to_numpy()

    def summaries(self) -> pd.DataFrame:
        """Return the whole table of summaries."""
        periods = self._periods(self._table.find("period", "--summaries"))
        names = {self._table.columns[self._table.find(x, "--summaries")]: x for x in self._fixed}
        return pd.concat(self.frames()).rename(columns=names).assign(period=periods)

    def _frame(self, cells: dict[int, RawColumn], lines: np.ndarray) -> pd.DataFrame:
        X = self._covariates([cells[at] for at in self._covariates.positions])
        columns = {} if X is None else dict(X.items())
        # A covariate that is a segment too is read as one.
        columns |= {cells[at].column: read(cells[at]) for at, read in self._readers.items()}
        if self._complement:
            columns[f"1 - {self._complement}"] = 1 - columns[self._complement]
        return pd.DataFrame(columns, index=lines, copy=False)

    def _periods(self, position: int) -> pd.Index:
        (cells,) = self._table.whole([position])
        return read_periods(cells, self._source, self._table.separator).values

    def _add(self, name: str, flag: str, reader: Callable[[RawColumn], Any]) -> str:
        position = self._table.find(name, flag)
        self._readers.setdefault(position, reader)
        return self._table.columns[position]

    def _numbers(self, name: str, flag: str, *, allow_missing: bool = False) -> Numbers:
        look_ahead = partial(self._table.scan, self._table.find(name, flag))
        marks = (self._source.decimal, self._table.separator)
        is_count = (name, flag) == ("count", "--summaries")
        return Numbers(look_ahead, *marks, allow_missing=allow_missing, whole=is_count)

    def _chances(self, name: str) -> str:
        numbers = self._numbers(name, "--propensity")
        return self._add(name, "--propensity", lambda cells: check_chances(cells, numbers(cells)))

    def _amounts(self, name: str) -> str:
        numbers = self._numbers(name, "--metric", allow_missing=True)

        def read(cells: RawColumn) -> np.ndarray:
            values = numbers(cells)
            if (empty := np.isnan(values)).any():
                if not self._flags.empty_is_zero:
                    raise cells.error(
                        int(empty.argmax()),
                        "is not a number, and each row needs one. If it means that nothing "
                        "happened, add --empty-is-zero.",
                    )
                values[empty], self._n_filled = 0.0, self._n_filled + int(empty.sum())
            return values

        return self._add(name, "--metric", read)

    def _column_metric(self, text: str) -> tuple[str, Metric]:
        """Read ``NAME=A/B``, unless a column's own name has those signs."""
        has = self._table.has
        name, _, text = ("", "", text) if has(text) else text.rpartition("=")
        cuts = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == "/"]
        fitting = [cut for cut in cuts if all(map(has, cut))] or cuts
        columns = [
            self._amounts(x.strip()) for x in ([text] if has(text) or not cuts else fitting[0])
        ]
        if len(set(columns)) < len(columns):
            raise InputError(f"--metric {quoted(text)} divides a column by itself.")
        per = columns[1] if len(columns) > 1 else None
        return name.strip() or "/".join(columns), Metric(columns[0], per=per)

    def _summarised_metrics(self) -> dict[str, Metric]:
        table, flag = self._table, "--summaries"
        self._fixed = [*SUMMARY_COLUMNS, *filter(table.has, _FURTHER_COLUMNS)]
        self._add("metric", flag, read_labels)
        for name in self._fixed[2:]:
            self._add(name, flag, self._numbers(name, flag, allow_missing=True))
        if not table.has("variance"):
            # The scorecard warns if it sees the variances under another name.
            for name in filter(re.compile(SPREAD).search, table.columns):
                self._add(name, flag, lambda _: np.nan)
        rows = self.summaries()
        names = list(rows["metric"].unique())
        ratios = set(rows["metric"][rows["per_mean"].notna()]) if "per_mean" in rows else ()

        def find(text: str) -> tuple[str, Metric]:
            if text not in names:
                raise InputError(
                    f"{table.name} has no metric {quoted(text)}.{suggestion(text, names)} Its "
                    f"metrics are {listed(names)}."
                )
            return text, Metric(text, per="its denominator" if text in ratios else None)

        typed = [x for x in self._flags.metric or () for x in ([x] if x in names else x.split(","))]
        return read_metrics(self._flags, [text.strip() for text in typed] or names, find)

    def _seen(self, wanted: Sequence[str] = ()) -> dict[str, str]:
        """The arms by their keys: all of them, or those up to the first that is wanted."""
        runs = (cells for (cells,) in self._table.chunks([self._arm]))
        for cells in chain(islice(self._table.scan(self._arm), 1), runs):
            self._arms(cells)
            if any(key in self._arms.by_key for key in wanted):
                break
        return self._arms.by_key

    def _control(self) -> str:
        typed = self._flags.control
        wanted = _CONTROLS if typed is None else [self._arms.key(typed)]
        seen = self._seen(wanted)
        if len(found := [seen[key] for key in wanted if key in seen]) == 1:
            return found[0]
        arms = f"Column {quoted(self.parameters['arm'])} has the arms {listed(seen.values())}."
        if typed is None:
            raise InputError(f"{arms} Say which one is the control, with --control.")
        hint = suggestion(typed, seen.values())
        raise InputError(f"--control {quoted(typed)} does not fit.{hint} {arms}")

    def _propensity(self, given: list[tuple[str, float | str]]) -> dict[str, float | str]:
        seen, control = self._seen(), self.parameters["control"]
        shares = {seen.get(self._arms.key(arm), arm): share for arm, share in given}
        if len(shares) < len(given) or ("" in shares and len(shares) > 1):
            raise InputError("--propensity needs one share for each arm, as in A=0.9,B=0.1.")
        if "" not in shares:
            return shares
        share, others = shares[""], [arm for arm in seen.values() if arm != control]
        if isinstance(share, str) and len(others) == 1:
            self._complement = share
            return {control: f"1 - {share}", others[0]: share}
        if isinstance(share, str) or share * len(others) >= 1 or not others:
            raise InputError(
                f"--propensity needs a share for each of the arms {listed(seen.values())}, as in "
                "A=0.5,B=0.25,C=0.25."
            )
        return {control: 1 - share * len(others), **dict.fromkeys(others, share)}
