"""The frames that residual transformers hand to testers, with their writers and readers.

Every frame has one row for each period, under the panel's own index, and a column ``phase`` that
holds ``train``, ``reference`` or ``post``. A residual is the observed value minus the
counterfactual. Frames of consecutive periods can be joined with :func:`pandas.concat`.

``HoldoutResiduals``
    The plain columns ``phase``, ``unit``, ``observed``, ``counterfactual`` and ``residual``.
``PlaceboResiduals``
    Columns keyed by ``(quantity, role, unit)``. The quantities are ``observed``,
    ``counterfactual`` and ``residual``; the role is ``treated`` or ``placebo``, and the treated
    unit comes first. A set of units is labelled by a tuple. ``attrs`` holds a :class:`Fitting`.
``InTimeResiduals``
    The same, keyed by ``(quantity, role, start)``, with one more quantity: ``window`` is -1 in the
    periods before that start, 1 in those compared with them, and 0 beyond the horizon.
``LTOResiduals``
    Columns keyed by ``(quantity, match, role, unit)``. ``residual`` has a column for each member of
    each numbered match, the treated unit first. Outside any match, ``observed`` has a column for
    each unit, and ``counterfactual`` is the treated unit's, from all donors.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few, name_rows
from sklearn_avi.core.frames import as_pandas
from sklearn_avi.core.types import Array

TRAIN, REFERENCE, POST = PHASES = ("train", "reference", "post")

_ROLES = ["", "treated", "placebo"]
_LEVELS = {
    ("quantity", "role", "unit"): "PlaceboResiduals",
    ("quantity", "role", "start"): "InTimeResiduals",
    ("quantity", "match", "role", "unit"): "LTOResiduals",
}
_TESTERS = {
    "HoldoutResiduals": "RankMartingale or PermutationTest",
    "PlaceboResiduals": "PlaceboTest, PlaceboMonitor or PlaceboRace",
    "InTimeResiduals": "PlaceboTest",
    "LTOResiduals": "LTOTest",
}


class Fitting(NamedTuple):
    """What a summary's notes need to know of ``PlaceboResiduals``. No result depends on it.

    ``is_listed`` says that the user listed the sets that could have been treated, and
    ``excess_error`` is the counterfactual's error over that of difference in differences.
    """

    is_listed: bool = False
    excess_error: float = 1.0

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Fitting":
        """Read it from a frame's ``attrs``."""
        return cls(**{name: frame.attrs[name] for name in cls._fields if name in frame.attrs})


@dataclass(frozen=True)
class Residuals:
    """One unit against its counterfactual. Each array has one value a period."""

    index: pd.Index
    phase: Array
    unit: Hashable
    observed: Array
    counterfactual: Array
    residual: Array

    def to_frame(self) -> pd.DataFrame:
        """Return the frame of ``HoldoutResiduals``."""
        columns = {
            "phase": self.phase,
            "unit": _labels([self.unit]).repeat(len(self.index)).to_numpy(),
            "observed": self.observed,
            "counterfactual": self.counterfactual,
            "residual": self.residual,
        }
        return pd.DataFrame(columns, index=self.index)


@dataclass(frozen=True)
class Placebos:
    """The treated unit, in column 0 of each periods x units array, and its placebos.

    For placebos in time, ``units`` holds the starts and ``window`` is set.
    """

    index: pd.Index
    phase: Array
    units: tuple[Hashable, ...]
    observed: Array
    counterfactual: Array
    residuals: Array
    window: Array | None = None

    def one(self, column: int = 0) -> Residuals:
        """Return one column, by default the treated unit's."""
        arrays = (self.observed, self.counterfactual, self.residuals)
        return Residuals(
            self.index, self.phase, self.units[column], *(a[:, column] for a in arrays)
        )

    def to_frame(self, **extra: Array) -> pd.DataFrame:
        """Return the frame of ``PlaceboResiduals`` or ``InTimeResiduals``, with any more blocks."""
        blocks = {
            "observed": self.observed,
            "counterfactual": self.counterfactual,
            "residual": self.residuals,
            **extra,
        }
        if self.window is not None:
            blocks["window"] = self.window
        units = np.tile(np.arange(len(self.units)), len(blocks))
        keys = {
            "quantity": (list(blocks), np.arange(len(blocks)).repeat(len(self.units))),
            "role": (_ROLES[1:], units > 0),
            "unit" if self.window is None else "start": (self.units, units),
        }
        return _keyed_frame(self.index, self.phase, list(blocks.values()), keys)


@dataclass(frozen=True)
class Matches:
    """Every match of the treated unit, which is ``units[0]``, against other units.

    ``members`` is matches x members, as positions in ``units``; ``residuals`` is periods x matches
    x members; ``observed`` is periods x units. Member 0 of every match is the treated unit.
    """

    index: pd.Index
    phase: Array
    units: tuple[Hashable, ...]
    observed: Array
    counterfactual: Array
    members: Array
    residuals: Array

    def one(self) -> Residuals:
        """Return the treated unit against its counterfactual from all donors."""
        observed, expected = self.observed[:, 0], self.counterfactual
        return Residuals(
            self.index, self.phase, self.units[0], observed, expected, observed - expected
        )

    def mean_residuals(self) -> pd.DataFrame:
        """Return each unit's residuals, averaged over its matches, as periods x units."""
        units = range(len(self.units))
        means = [self.residuals[:, self.members == unit].mean(axis=1) for unit in units]
        return pd.DataFrame(np.column_stack(means), self.index, _labels(self.units))

    def to_frame(self) -> pd.DataFrame:
        """Return the frame of ``LTOResiduals``."""
        n_units, (n_matches, size) = len(self.units), self.members.shape
        units = np.r_[np.arange(n_units), 0, self.members.ravel()]
        matches = np.r_[np.full(n_units + 1, -1), np.arange(n_matches).repeat(size)]
        quantities = np.repeat([0, 1, 2], [n_units, 1, self.members.size])
        keys = {
            "quantity": (["observed", "counterfactual", "residual"], quantities),
            "match": (range(n_matches), matches),
            "role": (_ROLES[1:], units > 0),
            "unit": (self.units, units),
        }
        residuals = self.residuals.reshape(len(self.index), self.members.size)
        blocks = [self.observed, self.counterfactual[:, None], residuals]
        return _keyed_frame(self.index, self.phase, blocks, keys)


def source_of(frame: Any) -> str | None:
    """Name the transformer whose layout this is, or return ``None``."""
    if not isinstance(frame, pd.DataFrame):
        return None
    if isinstance(frame.columns, pd.MultiIndex):
        return _LEVELS.get(tuple(frame.columns.names))
    return "HoldoutResiduals" if {"phase", "residual"} <= set(frame.columns) else None


def read_residuals(frame: Any, tester: str) -> Residuals:
    """Read the output of ``HoldoutResiduals``, for the tester of this name.

    Only ``phase`` and ``residual`` are required. Without the other columns, the residuals stand as
    the observed values, against a counterfactual of zero.
    """
    frame = as_pandas(frame)
    _check_source(frame, tester, "HoldoutResiduals")
    residual = _finite(frame, frame["residual"].to_numpy(dtype=float))
    observed = frame["observed"].to_numpy(dtype=float) if "observed" in frame else residual
    expected = frame["counterfactual"] if "counterfactual" in frame else observed - residual
    unit = frame["unit"].iloc[0] if "unit" in frame and len(frame) else None
    return Residuals(
        frame.index, _phase(frame), unit, observed, np.asarray(expected, dtype=float), residual
    )


def read_placebos(frame: Any, tester: str, *, in_time: bool = False) -> Placebos:
    """Read the output of ``PlaceboResiduals`` or, with ``in_time``, also of ``InTimeResiduals``."""
    source = _check_source(frame, tester, "PlaceboResiduals", *["InTimeResiduals"] * in_time)
    residuals, keys = read_block(frame, "residual")
    observed, counterfactual = (
        read_block(frame, name)[0] for name in ("observed", "counterfactual")
    )
    treated = np.flatnonzero(keys.get_level_values("role") == "treated").tolist()
    if treated != [0] or not residuals.shape == observed.shape == counterfactual.shape:
        raise _altered(tester, source)
    window = read_block(frame, "window")[0] if source == "InTimeResiduals" else None
    units = tuple(keys.get_level_values(-1))
    return Placebos(frame.index, _phase(frame), units, observed, counterfactual, residuals, window)


def read_matches(frame: Any, tester: str) -> Matches:
    """Read the output of ``LTOResiduals``."""
    source = _check_source(frame, tester, "LTOResiduals")
    observed, unit_keys = read_block(frame, "observed")
    counterfactual, _ = read_block(frame, "counterfactual")
    residuals, keys = read_block(frame, "residual")
    members = pd.Index(unit_keys.codes[-1]).get_indexer(keys.codes[-1])
    n_matches = len(np.unique(keys.codes[1]))
    if not n_matches or len(members) % n_matches or counterfactual.shape[1] != 1:
        raise _altered(tester, source)
    members = members.reshape(n_matches, -1)
    is_complete = n_matches == math.comb(len(unit_keys) - 1, members.shape[1] - 1)
    if not is_complete or members[:, 0].any() or (members[:, 1:] < 1).any():
        raise _altered(tester, source)
    return Matches(
        frame.index,
        _phase(frame),
        tuple(unit_keys.get_level_values(-1)),
        observed,
        counterfactual[:, 0],
        members,
        residuals.reshape(len(frame), *members.shape),
    )


def _labels(labels: Sequence[Hashable]) -> pd.Index:
    return pd.Index(list(labels), dtype=object, tupleize_cols=False)


def _keyed_frame(
    index: pd.Index, phase: Array, blocks: list[Array], keys: dict[str, Any]
) -> pd.DataFrame:
    """Join ``phase`` and the blocks. A key is its labels and each column's code, -1 for none."""
    levels, codes = [], []
    for name, (labels, positions) in keys.items():
        blank = "phase" if name == "quantity" else ""
        # A unit may itself be called "", and a level cannot hold a label twice.
        level = list(dict.fromkeys([blank, *labels]))
        place = {label: i for i, label in enumerate(level)}
        lookup = np.array([*(place[label] for label in labels), 0])
        levels.append(_labels(level))
        codes.append(np.r_[0, lookup[np.asarray(positions, dtype=int)]])
    frame = pd.DataFrame(np.vstack([block.T for block in blocks]).T, index=index, copy=False)
    frame.insert(0, "phase", phase)
    frame.columns = pd.MultiIndex(levels, codes, names=list(keys), verify_integrity=False)
    return frame


def _check_source(frame: Any, tester: str, *wanted: str) -> str:
    source = source_of(frame)
    if source is not None and source in wanted:
        return source
    if source is not None:
        got = f"the output of {source}, which is for {_TESTERS[source]}"
    elif isinstance(frame, pd.DataFrame):
        got = f"a frame with the columns {first_few(frame.columns)}"
    else:
        got = type(frame).__name__
    raise ValueError(
        f"{tester} needs the output of {' or '.join(wanted)}; got {got}. Chain the two, as in "
        f"make_monitor({wanted[0]}(treated=..., start=...), {tester}()).fit(panel)."
    )


def _altered(tester: str, source: str) -> ValueError:
    return ValueError(
        f"{tester} needs every column of the output of {source}, in its order. To leave a unit "
        "out, drop it from the panel."
    )


def read_block(frame: pd.DataFrame, quantity: str) -> tuple[Array, pd.MultiIndex]:
    """The finite values of one quantity of a keyed frame, and their columns' keys."""
    columns = np.flatnonzero((frame.columns.levels[0] == quantity)[frame.columns.codes[0]])
    block = frame.iloc[:, columns]
    return _finite(frame, block.to_numpy(dtype=float)), block.columns


def _finite(frame: pd.DataFrame, values: Array) -> Array:
    bad = np.asarray(~np.isfinite(values).all(axis=tuple(range(1, values.ndim))))
    if bad.any():
        raise ValueError(f"The residuals are missing or infinite in {name_rows(frame, bad)}.")
    return values


def _phase(frame: pd.DataFrame) -> Array:
    column = frame.columns.get_level_values(0).tolist().index("phase")
    phase = frame.iloc[:, column].to_numpy(dtype=str)
    bad = ~np.isin(phase, PHASES)
    if bad.any():
        raise ValueError(
            f"phase must be one of {first_few(PHASES)}; got {first_few(np.unique(phase[bad]))} "
            f"in {name_rows(frame, bad)}."
        )
    return phase
