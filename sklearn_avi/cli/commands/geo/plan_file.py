"""The plan file: a CSV table with a row for each market of each set in the pool.

Users keep these files, so every later release must read each version that was ever written.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_avi.cli.cells.numbers import Numbers
from sklearn_avi.cli.cells.text import tidy
from sklearn_avi.cli.cells.units import find_unit
from sklearn_avi.cli.files import RawColumn, open_table
from sklearn_avi.cli.messages import InputError, caution, listed, quoted
from sklearn_avi.cli.options import Input

VERSION = 1
_COLUMNS = ("set", "market", "treated", "n_sets", "horizon", "alpha", "alternative")
_REMEDY = "Use the file as the markets command saved it."


@dataclass(frozen=True)
class StoredPlan:
    """The pool, the set that was drawn from it, and the terms of the test."""

    candidates: list[list[str]]
    treated: list[str]
    horizon: int
    alpha: float
    alternative: str

    def table(self) -> pd.DataFrame:
        """Return the rows of the file, with the treated set first."""
        ordered = sorted(self.candidates, key=lambda members: set(members) != set(self.treated))
        terms = len(ordered), self.horizon, self.alpha, self.alternative
        rows = [
            (number, market, int(number == 1), *terms)
            for number, members in enumerate(ordered, start=1)
            for market in members
        ]
        return pd.DataFrame(rows, columns=_COLUMNS).assign(plan_version=VERSION)

    def among(self, markets: list[str], excluded: list[str]) -> tuple[list[str], list[list[str]]]:
        """The drawn set and the pool in the data's spelling, less sets with an excluded market."""
        names = dict.fromkeys(name for members in self.candidates for name in members)
        spelt = {name: _market(name, [*markets, *excluded]) for name in names}
        drawn = [spelt[name] for name in self.treated]
        if lost := [name for name in drawn if name in excluded]:
            raise InputError(f"--exclude names {listed(lost)}, which the plan drew for treatment.")
        pool = [[spelt[name] for name in members] for members in self.candidates]
        kept = [members for members in pool if set(members).isdisjoint(excluded)]
        if len(kept) < len(pool):
            caution(
                f"Left out {len(pool) - len(kept)} of the plan's {len(pool)} sets, for holding an "
                "excluded market. The guarantee needs you to have excluded it whatever the draw "
                "and the result."
            )
        return drawn, kept


def _market(name: str, markets: list[str]) -> str:
    """Find a market, though a spreadsheet may have taken the leading zeros off its number."""
    padded = [x for x in markets if x.isdigit() and x.lstrip("0") == name.lstrip("0")]
    return padded[0] if len(padded) == 1 else find_unit(name, markets, "--plan")


def read_plan(path: str) -> StoredPlan:
    """Read a plan file, also after a spreadsheet has saved it again."""
    with open_table(Input(file=path), ["market", "plan_version"]) as table:
        if not table.has("plan_version"):
            raise InputError(f"--plan: {table.name} has no column 'plan_version'. {_REMEDY}")

        def column(name: str) -> RawColumn:
            return table.whole([table.find(name, "--plan")])[0]

        def numbers(name: str) -> np.ndarray:
            cells = column(name)
            # No number here has thousands, so either mark is a decimal one.
            mark = "comma" if any("," in text for text in cells.texts()) else "point"
            return Numbers(lambda: [cells], mark, table.separator)(cells)

        if (version := numbers("plan_version").max()) != VERSION:
            raise InputError(
                f"--plan: {table.name} is in version {version:g} of the format, and this release "
                f"reads version {VERSION}. Upgrade sklearn-avi."
            )
        rows = pd.DataFrame(
            {
                name: [*map(_name, column(name).texts())]
                if name in ("market", "alternative")
                else numbers(name)
                for name in _COLUMNS
            }
        )
    if fault := _fault(rows):
        raise InputError(f"--plan: in {table.name}, {fault}. {_REMEDY}")
    first = rows.iloc[0]
    return StoredPlan(
        rows.groupby("set")["market"].agg(list).tolist(),
        rows.loc[rows["treated"] == 1, "market"].tolist(),
        int(first["horizon"]),
        float(first["alpha"]),
        first["alternative"],
    )


def _name(text: str) -> str:
    """Take off the quote that kept a name from being a spreadsheet's formula."""
    text = tidy(text)
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def _fault(rows: pd.DataFrame) -> str | None:
    for name in ("n_sets", "horizon", "alpha", "alternative"):
        if rows[name].nunique() > 1:
            return f"the column {quoted(name)} is not the same in every row"
    sets, (n_sets, horizon) = rows.groupby("set"), rows[["n_sets", "horizon"]].iloc[0]
    if horizon < 1 or horizon % 1:
        return f"the horizon is {horizon:g}, which is no number of periods"
    if len(sets) != n_sets:
        return f"there are {len(sets)} sets, but the pool had {n_sets:g}"
    if sets.size().nunique() > 1 or rows.duplicated(["set", "market"]).any():
        return "the sets do not all have the same number of different markets"
    if sets["market"].agg(frozenset).duplicated().any():
        return "a set is listed twice"
    if not rows["treated"].isin([0, 1]).all() or sorted(sets["treated"].mean())[-2:] != [0, 1]:
        return "the column 'treated' does not mark exactly one whole set with 1"
    return None
