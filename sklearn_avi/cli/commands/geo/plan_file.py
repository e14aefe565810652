"""The plan file: a CSV table with a row for each market of each set in the pool.

Users keep these files, so every later release must read each version that was ever written.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sklearn_avi.cli.cells.arms import label_key
from sklearn_avi.cli.cells.numbers import Numbers
from sklearn_avi.cli.cells.text import key, tidy
from sklearn_avi.cli.cells.units import find_unit
from sklearn_avi.cli.files import RawColumn, open_table
from sklearn_avi.cli.messages import InputError, caution, listed, quoted
from sklearn_avi.cli.options import Input

VERSION = 1
_COLUMNS = ("set", "market", "treated", "n_sets", "horizon", "alpha", "alternative")
_REMEDY = "Use the file as the markets command saved it."
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would not save as it was: a formula, a date, a time or a long number. The file
# has a quote before such a name, and one more if the name has quotes there of its own.
_FRAGILE = re.compile(
    rf"'*([-=+@].*|\d+([-/:.,]\d+)+|\d{{12,}}|\d+e\d+|{_MONTH}[-/ ]?\d+|\d+[-/ ]?{_MONTH})",
    re.IGNORECASE,
)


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
            (number, _guarded(market), int(number == 1), *terms)
            for number, members in enumerate(ordered, start=1)
            for market in members
        ]
        return pd.DataFrame(rows, columns=_COLUMNS).assign(plan_version=VERSION)

    def among(self, markets: list[str], excluded: list[str]) -> tuple[list[str], list[list[str]]]:
        """The drawn set and the pool in the data's spelling, less sets with an excluded market."""
        names = dict.fromkeys(name for members in self.candidates for name in members)
        spelt = _spellings(list(names), [*markets, *excluded])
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


def _guarded(name: str) -> str:
    return f"'{name}" if _FRAGILE.fullmatch(name) else name


def _spellings(names: list[str], markets: list[str]) -> dict[str, str]:
    """Find the market for each name of the file, as it was written or as a spreadsheet saved it."""
    tables = [{key(form(x)): x for x in markets} for form in (_guarded, str, _garbled)]
    # Earlier releases guarded fewer names, so the form that fits most of the file goes first.
    tables.sort(key=lambda table: sum(key(name) not in table for name in names))
    alike = pd.Series(markets).groupby([_bare(x) for x in markets]).agg(list)
    spelt = {}
    for name in names:
        found = [table[key(name)] for table in tables if key(name) in table][:1]
        found = found or alike.get(_bare(name), [])
        spelt[name] = found[0] if len(found) == 1 else find_unit(name, markets, "--plan")
    for name, market in spelt.items():
        if twins := set(alike[_bare(market)]) - set(spelt.values()):
            caution(
                f"The plan's {quoted(name)} was read as the market {quoted(market)}, but a "
                f"spreadsheet may save {listed(sorted(twins))} alike. Check that it is the one."
            )
    return spelt


def _garbled(name: str) -> str:
    """What Excel makes of UTF-8 that has no byte-order mark, as earlier releases wrote it."""
    written = _guarded(name).encode()
    return "".join(bytes([x]).decode("cp1252", "ignore") or chr(x) for x in written)


def _bare(name: str) -> str:
    """What is left once a spreadsheet has taken off quotes, and a number's spare zeros."""
    name = name.lstrip("'")
    return name.lstrip("0") if name.isdigit() else label_key(name)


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
                name: [*map(tidy, column(name).texts())]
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
