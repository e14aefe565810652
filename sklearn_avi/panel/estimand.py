"""Which assignment paths are compared, and the weight that each observed path earns.

A window is one unit's ``lag + 1`` consecutive periods. Functions take one array for each of a
window's periods; leading axes, such as one of redraws, are carried along.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.parameters import check_integer, check_number
from sklearn_avi.core.types import Array

Path = tuple[int, ...]


def follows(arm: Sequence[Array], path: Path) -> Array:
    """Whether each window begins with ``path``."""
    match = arm[0] == path[0]
    for observed, wanted in zip(arm[1:], path[1:], strict=False):
        match &= observed == wanted
    return match


@dataclass(frozen=True)
class Estimand:
    """The lag-p,q effect of Bojinov, Rambachan and Shephard (2021), with arms as codes."""

    lag: int
    path: Path
    reference: Path
    later: str | dict[Path, float]
    n_arms: int

    @property
    def n_weighted(self) -> int:
        """How many of a window's periods, from the first, enter its weight."""
        return len(self.path) if self.later == "design" else self.lag + 1

    def at_lag(self, lag: Any) -> "Estimand":
        """The same comparison, with the outcome ``lag`` periods after its start."""
        lag = check_integer("Each lag", lag, at_least=len(self.path) - 1)
        if isinstance(self.later, dict) and lag != self.lag:
            raise ValueError(f"The weights in later are for lag {self.lag} only; got lag {lag}.")
        return replace(self, lag=lag)

    def is_open(self, first_chances: Array) -> Array:
        """Whether both paths could begin, from the chances of the arms in the first period."""
        return (first_chances[..., self.path[0]] > 0) & (first_chances[..., self.reference[0]] > 0)

    def contrast(self, arm: Sequence[Array], chance: Sequence[Array]) -> Array:
        """Horvitz–Thompson weights, from the arms that were drawn and the chances they had."""
        weight = follows(arm, self.path).astype(float)
        weight -= follows(arm, self.reference)
        q = len(self.path)
        if isinstance(self.later, dict):
            weight *= sum(share * follows(arm[q:], rest) for rest, share in self.later.items())
        elif self.later == "uniform":
            weight /= float(self.n_arms) ** (self.lag + 1 - q)
        for step in chance[: self.n_weighted]:
            weight /= step
        return weight

    def is_blocked(self, arm: Sequence[Array], chances: Array) -> Array:
        """Whether, after the arms so far, a path that is needed had no chance of its next arm."""
        step, q = len(arm), len(self.path)
        blocked = np.zeros(len(chances), dtype=bool)
        for start in (self.path, self.reference):
            if step < q:
                blocked |= follows(arm, start) & (chances[:, start[step]] == 0)
            elif isinstance(self.later, dict):
                for rest in self.later:
                    blocked |= follows(arm, start + rest) & (chances[:, rest[step - q]] == 0)
            elif self.later == "uniform":
                blocked |= follows(arm, start) & (chances == 0).any(axis=1)
        return blocked


def make_estimand(
    lag: Any, path: Any, reference: Any, later: Any, arms: tuple[Hashable, ...]
) -> Estimand:
    """Check the parameters that define the effect against the arms of the experiment."""
    lag = check_integer("lag", lag)
    first, second = _codes("path", path, arms), _codes("reference", reference, arms)
    if not _is_path(path):
        first *= len(second)
    elif not _is_path(reference):
        second *= len(first)
    if len(first) != len(second) or not 0 < len(first) <= lag + 1:
        raise ValueError(
            f"path and reference must hold the same number of arms, from 1 to lag + 1 = {lag + 1}; "
            f"got {path!r} and {reference!r}."
        )
    if first == second:
        raise ValueError(f"path and reference must differ; got {path!r} and {reference!r}.")
    n_later = lag + 1 - len(first)
    if isinstance(later, Mapping):
        shares = _later_shares(later, n_later, arms)
        later = shares if n_later else "design"
    elif not isinstance(later, str) or later not in ("design", "uniform"):
        raise ValueError(
            "later must be 'design', 'uniform' or a mapping from later arms to weights; "
            f"got {later!r}."
        )
    return Estimand(lag, first, second, later, len(arms))


def _is_path(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray)


def _codes(name: str, value: Any, arms: tuple[Hashable, ...]) -> Path:
    labels = tuple(value) if _is_path(value) else (value,)
    if any(_is_path(label) or label not in arms for label in labels):
        raise ValueError(f"{name} must be made of the arms {first_few(arms)}; got {value!r}.")
    return tuple(arms.index(label) for label in labels)


def _later_shares(
    later: Mapping[Any, Any], n_later: int, arms: tuple[Hashable, ...]
) -> dict[Path, float]:
    shares: dict[Path, float] = {}
    for key, share in later.items():
        rest = _codes("Each key of later", key, arms)
        if len(rest) != n_later:
            raise ValueError(
                f"Each key of later must hold the {n_later} arms that follow path; got {key!r}."
            )
        shares[rest] = shares.get(rest, 0) + check_number(f"later[{key!r}]", share, at_least=0)
    if abs(sum(shares.values()) - 1) > 1e-6:
        raise ValueError(f"The weights in later must add up to 1; got {sum(shares.values()):g}.")
    return {rest: share for rest, share in shares.items() if share > 0}
