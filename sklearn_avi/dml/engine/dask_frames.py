"""Read a Dask frame's partitions as the user meant them: in a steady order, with their types."""

import re
from decimal import Decimal, InvalidOperation
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.types import Array

_REORDERING = re.compile("shuffle|p2p|hash.?join", re.IGNORECASE)
# The names of Dask's expressions.
_SORTS = ("SortValues", "SetIndex")
_MOVES = re.compile("SortValues|SetIndex|Shuffle|Merge|Join|Group|DropDuplicates")
_NUMBERS = ("decimal", "integer", "floating", "mixed-integer-float")


def steady(frame: Any, columns: list[Any], *, is_read_once: bool = False) -> list[Any]:
    """The partitions of these columns, delayed, with rows in the same order every time.

    A shuffle or a merge fixes which rows a partition holds but not their order, and a sort leaves
    ties open. There the order is made a random one that depends on the rows' values alone. A frame
    that is read once keeps any order that the user's own function may have given its partitions.
    """
    from dask import delayed

    keys = _sort_keys(frame)
    wanted = list(dict.fromkeys([*columns, *(key for key in keys if key in frame.columns)]))
    try:
        partitions = frame[wanted].to_delayed()
    except ValueError:
        # Dask's optimiser fails to move a choice of columns past categorize.
        partitions = [part[wanted] for part in frame.to_delayed()]
    names = {str(key[0] if isinstance(key, tuple) else key) for key in partitions[0].dask}
    if any(map(_REORDERING.search, names)) and not _is_left_as_it_is(frame, keys, is_read_once):
        keys = keys if _still_has(frame, keys) else {}
        partitions = [delayed(_in_own_order)(part, keys)[columns] for part in partitions]
    if numbers := _numbers_made_text(frame, columns):
        partitions = [delayed(_with_numbers)(part, numbers) for part in partitions]
    return partitions


def row_hashes(part: pd.DataFrame) -> Array:
    """A number for each row, from its values."""
    try:
        return pd.util.hash_pandas_object(part, index=False).to_numpy()
    except TypeError:
        return row_hashes(part.astype(str))


def _steps(frame: Any) -> list[tuple[str, Any]]:
    """The names and expressions of the steps that made the frame's rows, the latest first."""
    steps = [frame.expr]
    while inputs := steps[-1].dependencies():
        steps.append(inputs[0])
    return [(type(step).__name__, step) for step in steps]


def _sort_keys(frame: Any) -> dict[Any, bool]:
    """The columns or the index of the latest sort, and whether each rises."""
    for name, step in _steps(frame):
        if name in _SORTS:
            by = step.by if name == "SortValues" else [step.index.name]
            return dict(zip(by, np.broadcast_to(step.ascending, len(by)).tolist(), strict=True))
    return {}


def _still_has(frame: Any, keys: dict[Any, bool]) -> bool:
    """Whether the keys of the latest sort have been neither dropped nor overwritten."""
    for name, step in takewhile(lambda item: item[0] not in _SORTS, _steps(frame)):
        if name == "Assign" and not keys.keys().isdisjoint(step.keys):
            return False
    return all(key in frame.columns or key == frame.index.name for key in keys)


def _is_left_as_it_is(frame: Any, keys: dict[Any, bool], is_read_once: bool) -> bool:
    """Whether the rows may have an order that the user chose, and that we could not restore."""
    for name, _ in _steps(frame):
        if name == "MapPartitions" and is_read_once:
            return True
        if _MOVES.search(name):
            return name in _SORTS and not _still_has(frame, keys)
    return False


def _in_own_order(part: pd.DataFrame, keys: dict[Any, bool]) -> pd.DataFrame:
    by_value = np.argsort(row_hashes(part))
    part = part.iloc[np.random.default_rng(len(part)).permutation(by_value)]
    if not keys:
        return part
    values = pd.DataFrame({key: part.get(key, part.index).array for key in keys})
    return part.iloc[values.sort_values([*keys], ascending=[*keys.values()], kind="stable").index]


def _numbers_made_text(frame: Any, columns: list[Any]) -> list[Any]:
    """``from_pandas`` turns every column of objects into text, decimals included."""
    found = set()
    for step in frame.expr.walk():
        if type(step).__name__ == "FromPandas" and step.ndim == 2:
            for name, column in step.operand("frame").items():
                if column.dtype == object and pd.api.types.infer_dtype(column) in _NUMBERS:
                    found.add(name)
    for name, step in reversed(_steps(frame)):
        if name == "RenameFrame" and isinstance(new_names := step.operand("columns"), dict):
            found = {new_names.get(old, old) for old in found}
    return [x for x in columns if x in found and isinstance(frame.dtypes[x], pd.StringDtype)]


def _with_numbers(part: pd.DataFrame, names: list[Any]) -> pd.DataFrame:
    part = part.copy()
    for name in names:
        try:
            part[name] = part[name].astype(object).map(Decimal, na_action="ignore")
        except InvalidOperation:
            continue  # A later step has put words in their place.
    return part
