"""Turn any covariates into the numbers and category codes that XGBoost takes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_avi.core.types import Array

# Trees only compare values, so an infinite one can stand at the edge of what XGBoost accepts.
_LARGEST = 1e37
_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")
_TIMES = ("date", "datetime", "datetime64", "timedelta", "timedelta64")


def _is_plain(X: Any) -> bool:
    dtypes = X.dtypes if isinstance(X, pd.DataFrame) else [X.dtype]
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)


def find_categories(X: Any) -> dict[int, pd.Index]:
    """The values seen in each text or category column, by the column's position."""
    if _is_plain(X):
        return {}
    found = {}
    for position, (_, column) in enumerate(pd.DataFrame(X).items()):
        seen = column.dropna()
        if column.dtype.kind in "biufmM":
            continue
        if seen.empty or pd.api.types.infer_dtype(seen) not in _NUMBERS + _TIMES:
            found[position] = pd.Index(seen.astype(object).unique(), dtype=object)
    return found


def encode(X: Any, categories: dict[int, pd.Index]) -> Any:
    """Return single-precision numbers, in which a category not seen before counts as missing."""
    if sparse.issparse(X):
        return sparse.csr_matrix(X)
    if categories or not _is_plain(X):
        columns = (column for _, column in pd.DataFrame(X).items())
        X = np.column_stack([_encode_column(c, categories.get(i)) for i, c in enumerate(columns)])
    with np.errstate(over="ignore"):
        numbers = np.array(X, dtype=np.float32, order="C")
    return np.clip(numbers, -_LARGEST, _LARGEST, out=numbers)


def _encode_column(column: pd.Series, categories: pd.Index | None) -> Array:
    if categories is not None:
        codes = categories.get_indexer(column.astype(object))
        return np.where(codes < 0, np.nan, codes)
    kind = column.dtype.kind
    inferred = pd.api.types.infer_dtype(column) if kind == "O" else ""
    if kind == "M" or inferred.startswith("date"):
        times = column if isinstance(column.dtype, np.dtype) else column.astype(object)
        column = pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")
    if column.dtype.kind == "m" or inferred.startswith("timedelta"):
        column = pd.to_timedelta(column).dt.total_seconds()
    # Text in a column that held only numbers is one more category that was not seen before.
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
