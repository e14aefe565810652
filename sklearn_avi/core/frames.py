"""Frames and columns of other libraries, such as Polars and Arrow, are read as pandas ones."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

_NO_INDEX = "sklearn_avi_has_no_index"


def as_pandas(data: Any) -> Any:
    """Convert a frame or a column of another library, with its names and types; keep all else."""
    if data is None or isinstance(data, np.ndarray | pd.DataFrame | pd.Series | pd.Index | list):
        return data
    if type(data).__module__.startswith("pyarrow"):
        data = _chunked(data)
    wrapped = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError(
            f"A {type(data).__name__} has not been computed yet. Call its collect() or compute() "
            "first, or give a Dask frame to fit_partitions."
        )
    if not isinstance(wrapped, nw.DataFrame | nw.Series):
        return data
    if wrapped.implementation.is_polars():
        wrapped = _narrowed(wrapped)
    # On a lone Arrow column, narwhals would drop the time zone.
    if isinstance(wrapped, nw.Series) and type(data).__module__.startswith("pyarrow"):
        converted = wrapped.to_frame().to_pandas().iloc[:, 0]
    else:
        converted = wrapped.to_pandas()
    if isinstance(wrapped, nw.DataFrame):
        # Arrow hides the columns that were once a pandas index.
        hidden = [x for x in converted.index.names if x in wrapped.columns and x not in converted]
        if hidden:
            converted = converted.reset_index(hidden)
            converted = converted[[x for x in wrapped.columns if x in converted]]
    if isinstance(converted, pd.Series) and not converted.name:
        converted.name = None
    if converted.index.equals(pd.RangeIndex(len(converted))):
        converted.attrs[_NO_INDEX] = True
    return converted


def _narrowed(data: Any) -> Any:
    """Polars converts by way of Arrow, which has no integers of 128 bits."""
    wide = (nw.Int128, nw.UInt128)
    if isinstance(data, nw.DataFrame):
        columns = [_narrowed(data[name]) for name, kind in data.schema.items() if kind in wide]
        return data.with_columns(*columns) if columns else data
    if data.dtype not in wide:
        return data
    if (data.min() or 0) >= -(2**63) and (data.max() or 0) < 2**63:
        return data.cast(nw.Int64)
    # Floats would merge large ids.
    return nw.new_series(data.name, data.to_list(), nw.Object, backend="polars")


def _chunked(data: Any) -> Any:
    import pyarrow as pa

    if isinstance(data, pa.RecordBatchReader):
        return data.read_all()
    if isinstance(data, pa.RecordBatch):
        return pa.Table.from_batches([data])
    return pa.chunked_array([data]) if isinstance(data, pa.Array) else data


def has_index(data: Any) -> bool:
    """Whether the user labelled these rows. Rows of other libraries have positions only."""
    return isinstance(data, pd.Series | pd.DataFrame) and not data.attrs.get(_NO_INDEX)
