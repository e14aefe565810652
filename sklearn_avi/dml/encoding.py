"""Turn any covariates into the numbers and category codes that XGBoost takes."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklearn_avi.core.types import Array

# Trees only compare values, so an infinite one can stand at the edge of what XGBoost accepts.
_LARGEST = 1e37
_NUMBERS = ("integer", "floating", "mixed-integer-float", "boolean", "decimal")


def _is_plain(X: Any) -> bool:
    dtypes = X.dtypes if isinstance(X, pd.DataFrame) else [X.dtype]
    return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes)


def find_categories(X: Any) -> dict[int, pd.Index]:
    """The values seen in each text or category column, by the column's position."""
    if _is_plain(X):
        return {}
    return {
        position: pd.Index(column.dropna().astype(object).unique(), dtype=object)
        for position, (_, column) in enumerate(pd.DataFrame(X).items())
        if column.dtype.kind not in "biufmM" and pd.api.types.infer_dtype(column) not in _NUMBERS
    }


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
    if column.dtype.kind == "M":
        column = column - pd.Timestamp(0, tz=column.dt.tz)
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    try:
        return pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"Covariate {column.name!r} held only numbers during fit, and now does not: {error}"
        ) from error
