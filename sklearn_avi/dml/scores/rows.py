"""A batch of rows: as the user gave it, and checked, as a score sees it."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import (
    as_binary,
    as_covariates,
    as_labels,
    as_numbers,
    as_probabilities,
    check_aligned,
    encode_labels,
    name_rows,
    stack_rows,
    take_rows,
)
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import check_number
from sklearn_avi.core.types import Array

TreatmentKind = Literal["binary", "numeric", "label"] | None


@dataclass(frozen=True)
class Roles:
    """The arguments of ``fit`` that hold data, which only :func:`read_rows` takes apart."""

    X: Any = None
    y: Any = None
    treatment: Any = None
    instrument: Any = None
    propensity: Any = None
    folds: Any = None
    groups: Any = None
    sample_weight: Any = None

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            if not np.isscalar(values):
                object.__setattr__(self, name, as_pandas(values))
        check_aligned(**vars(self))


@dataclass(frozen=True)
class Rows:
    """The data that a :class:`Moment` works on. A column that was not given is ``None``.

    Attributes
    ----------
    X : frame, array or sparse matrix
        The covariates, as given.
    outcome, treatment, instrument, propensity : ndarray
        One value a row.
    fold : ndarray of int
        The fold whose models may score each row.
    groups : ndarray of int
        Each row's group, numbered in order of appearance.
    weight : ndarray
        Sampling weights. The engine applies them, so a score must not.
    """

    X: Any
    outcome: Array
    treatment: Any = None
    instrument: Any = None
    propensity: Any = None
    fold: Any = None
    groups: Any = None
    weight: Any = None

    @property
    def is_grouped(self) -> bool:
        """Whether the rows come in groups."""
        return self.groups is not None

    def counted(self, mask: Array) -> Array:
        """The mask without the rows of weight zero."""
        return mask if self.weight is None else mask & (self.weight > 0)

    def __len__(self) -> int:
        return len(self.outcome)

    def __getitem__(self, rows: Array | slice) -> "Rows":
        return Rows(*[take_rows(x, rows) for x in vars(self).values()])


def join_rows(parts: list[Rows]) -> Rows:
    """Put batches end to end."""
    return Rows(*(stack_rows([getattr(part, f.name) for part in parts]) for f in fields(Rows)))


def read_rows(roles: Roles, treatment_kind: TreatmentKind, uses_instrument: bool) -> Rows:
    """Check the user's arguments. ``y`` may hold the treatment and instrument as more columns."""
    if roles.y is None:
        raise ValueError("y must hold the outcome; got None.")
    if roles.instrument is not None and not uses_instrument:
        raise ValueError("This estimator takes no instrument; AnytimeLATE does.")
    if roles.treatment is not None and treatment_kind is None:
        raise ValueError("This score takes no treatment; got one.")
    given = {"treatment": roles.treatment} if treatment_kind else {}
    given |= {"instrument": roles.instrument} if uses_instrument else {}
    y, given = _unpack(roles.y, given)
    outcome, propensity = as_numbers("y", y), roles.propensity
    if propensity is not None and np.ndim(propensity) == 0:
        propensity = np.full(len(outcome), check_number("propensity", propensity, above=0, below=1))
    readers = {"treatment": _READERS[treatment_kind or "label"], "instrument": as_binary}
    return Rows(
        X=as_covariates(roles.X),
        outcome=outcome,
        **{name: readers[name](name, values) for name, values in given.items()},
        propensity=None if propensity is None else as_probabilities("propensity", propensity),
        fold=None if roles.folds is None else as_labels("folds", roles.folds),
        groups=None if roles.groups is None else _as_groups(roles.groups),
        weight=None if roles.sample_weight is None else _as_weights(roles.sample_weight),
    )


def lacks_treatment(roles: Roles, treatment_kind: TreatmentKind) -> bool:
    """Whether the score needs a treatment, and neither a keyword nor a column of ``y`` has it."""
    return bool(treatment_kind) and roles.treatment is None and len(_columns(roles.y)) == 1


def _as_groups(values: Any) -> pd.Categorical:
    """The labels, with categories in order of appearance. The stream then numbers them."""
    if isinstance(values, list | tuple | pd.api.extensions.ExtensionArray):
        # NumPy would turn a NaN among text into the label "nan".
        values = pd.Series(values)
    codes, labels = encode_labels("groups", values, sort=False)
    return pd.Categorical.from_codes(codes, pd.Index(np.asarray(labels), tupleize_cols=False))


def _as_weights(values: Any) -> Array:
    weight = as_numbers("sample_weight", values)
    if (negative := weight < 0).any():
        fact = f"A weight is negative in {name_rows(values, negative)}."
        raise refusal("negative_weight", fact, "sample_weight must be 0 or more.")
    return weight


def _columns(table: Any) -> list[Any]:
    if isinstance(table, pd.DataFrame):
        return [column for _, column in table.items()]
    return list(np.asanyarray(table).T) if np.ndim(table) == 2 else [table]


def _unpack(y: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    outcome, *others = _columns(y)
    layout = ", ".join(["outcome", *given])
    if others:
        twice = [name for name, values in given.items() if values is not None]
        if twice:
            raise ValueError(
                f"y has {len(others) + 1} columns and {twice[0]}= was given too. Pass the outcome "
                f"alone as y, or the columns ({layout}) with no keywords."
            )
        if len(others) != len(given):
            raise ValueError(
                f"y must be the outcome, or the columns ({layout}); got {len(others) + 1} columns."
            )
        return outcome, dict(zip(given, others, strict=True))
    absent = [name for name, values in given.items() if values is None]
    if absent:
        raise ValueError(
            f"No {absent[0]} was given. Pass {absent[0]}=, or put the columns ({layout}) in y. "
            "A pipeline's or a search's own score hands keywords on only with metadata routing: "
            "use the columns in y, or call sklearn.set_config(enable_metadata_routing=True)."
        )
    return outcome, given


def _as_numeric(name: str, values: Any) -> Array:
    columns = [as_numbers(name, column) for column in _columns(values)]
    return columns[0] if len(columns) == 1 else np.column_stack(columns)


_READERS: dict[str, Callable[[str, Any], Array]] = {
    "binary": as_binary,
    "numeric": _as_numeric,
    "label": lambda name, values: as_labels(name, values).astype(object),
}
