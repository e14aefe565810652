"""Check one frame of rows. This needs no state, so a worker may do it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import (
    as_numbers,
    as_probabilities,
    encode_labels,
    first_few,
    name_rows,
)
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.repeats import row_labels
from sklearn_avi.core.types import Array
from sklearn_avi.scorecard.design import SHARE_TOLERANCE, Design
from sklearn_avi.scorecard.engine.labels import Coded, Labels


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas frame, or refuse the data."""
    frame = as_pandas(data)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"A scorecard reads a data frame with named columns; got {type(data).__name__}."
        )
    return frame


def check_columns(found: pd.Index, wanted: Sequence[Hashable]) -> None:
    """Refuse a table that lacks a column, or has two of its name."""
    for column in wanted:
        if (count := list(found).count(column)) != 1:
            raise refusal(
                "column_not_found",
                f"The table has {f'{count} columns' if count else 'no column'} named {column!r}; "
                f"its columns are {first_few(found, 20)}.",
            )


def read_labels(design: Design, frame: pd.DataFrame) -> tuple[Coded, list[Coded]]:
    """The arm's column and the segments'. A missing value is a segment of its own."""
    return Coded(*encode_labels("arm", frame[design.arm], sort=False)), [
        Coded(*pd.factorize(frame[column], use_na_sentinel=False)) for column in design.segments
    ]


@dataclass(frozen=True)
class Batch:
    """The columns that a design names. ``values`` has one array for each that is summed."""

    index: pd.Index | None
    values: list[Array]
    arm: Coded
    segments: list[Coded]
    unit: Coded | None
    X: pd.DataFrame | None
    shares: Array | None  # rows by arms

    @classmethod
    def read(cls, design: Design, data: Any) -> "Batch":
        frame = as_frame(data)
        check_columns(frame.columns, design.columns)
        arm, segments = read_labels(design, frame)
        unit = None
        if design.unit is not None:
            unit = Coded(*encode_labels("unit", frame[design.unit], sort=False))
        return cls(
            index=row_labels(frame),
            values=[_amounts(frame[column]) for column in design.summed],
            arm=arm,
            segments=segments,
            unit=unit,
            X=_covariates(frame[list(design.covariates)]) if design.covariates else None,
            shares=read_shares(design, frame) if design.propensity else None,
        )

    def __len__(self) -> int:
        return len(self.arm.codes)


def _amounts(column: pd.Series) -> Array:
    """Plain numbers are read in place: ten metrics should not cost ten copies."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        values = column.to_numpy()
        if values.dtype.kind != "f" or np.isfinite(values).all():
            return values
    if (missing := column.isna().to_numpy()).any():
        raise refusal(
            "missing_metric",
            f"Column {column.name!r} is missing in {name_rows(column, missing)}.",
            "If that means that nothing happened, fill it with 0.",
        )
    return as_numbers("A metric", column)


def _covariates(X: pd.DataFrame) -> pd.DataFrame:
    for name, column in X.items():
        if column.dtype.kind == "f" and (bad := np.isinf(column.to_numpy(float, na_value=0))).any():
            fact = f"Covariate {name!r} is infinite in {name_rows(column, bad)}."
            raise refusal("infinite_covariate", fact)
    return X


def read_shares(design: Design, frame: pd.DataFrame) -> Array:
    """Rows by arms."""
    assert design.propensity is not None
    given = [design.propensity[arm] for arm in Labels.declared(design).arms]
    for name in design.share_columns:
        if (absent := frame[name].isin([0]).to_numpy(bool)).any():
            raise refusal(
                "share_of_zero",
                f"Column {name!r} gives an arm no chance in {name_rows(frame, absent)}. For an "
                "arm that starts late or stops early, make a scorecard of its own from the units "
                "that could have been assigned to it.",
            )
    columns = [as_probabilities("propensity", frame[x]) if isinstance(x, str) else x for x in given]
    shares = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    total = shares.sum(axis=1, keepdims=True)
    if (off := np.abs(total[:, 0] - 1) > SHARE_TOLERANCE).any():
        raise refusal(
            "shares_sum",
            f"The arms' shares must add up to 1; got {total[off][0, 0]:g} in "
            f"{name_rows(frame, off)}.",
        )
    return np.broadcast_to(shares / total, (len(frame), len(given)))
