"""Reads a file of periods, or a log of events, into a row for each unit and period."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.cli.cells.arms import Arms, settle_controls
from sklearn_avi.cli.cells.dates import date_readings, iso_times, read_dates
from sklearn_avi.cli.cells.gaps import find_gaps
from sklearn_avi.cli.cells.numbers import Numbers
from sklearn_avi.cli.cells.periods import read_periods
from sklearn_avi.cli.cells.units import read_labels
from sklearn_avi.cli.commands.switchback.flags import SeriesFlags, SwitchbackFlags
from sklearn_avi.cli.files import RawColumn, open_table
from sklearn_avi.cli.messages import InputError
from sklearn_avi.cli.options import Input
from sklearn_avi.cli.tables.covariates import CovariateColumns, split_names
from sklearn_avi.cli.tables.long import check_no_repeats, read_long
from sklearn_avi.cli.tables.roles import check_chances, constant_chance, find_columns
from sklearn_avi.switchback import aggregate_events
from sklearn_avi.switchback.clock import local_times

# Seconds since 1970 are within this range from 1973 to 5138. Logs also count thousandths and less.
_EPOCH_SECONDS = (1e8, 1e11)


@dataclass(frozen=True)
class SeriesTable:
    """Rows with ``y``, and perhaps a treatment, a propensity, a unit, a period and a weight."""

    rows: pd.DataFrame
    data: dict[str, str]
    X: pd.DataFrame | None = None
    chances: RawColumn | None = None  # the cells of ``propensity``, where a row is a line

    @property
    def columns(self) -> dict[str, Any]:
        """The arguments of ``fit`` that say nothing of treatment."""
        rows, period = self.rows, self.rows.get("period")
        name = self.data.get("period") or self.data.get("time")
        period = None if period is None else period.rename(name)
        return {
            "y": rows["y"],
            "unit": rows.get("unit"),
            "period": period,
            "sample_weight": rows.get("weight"),
        }


def read_experiment(source: Input, series: SeriesFlags, flags: SwitchbackFlags) -> SeriesTable:
    """Read an experiment. A missing outcome makes an empty cell, with ``--drop-missing``."""
    if series.time:
        return _aggregated(_read_rows(source, series, flags), source, series)
    if series.weight and not source.drop_missing:
        return _read_rows(source, series, flags)
    both = SimpleNamespace(**vars(series), **vars(flags))
    table = read_long(source, both, weight=series.weight)
    rows, cells = table.rows.rename(columns={"outcome": "y"}), table.cells
    if "period" in rows and rows["period"].dtype.kind == "M":
        rows["period"] = _times(cells["period"], source, series)
    if series.weight:
        rows["weight"] = _weights(cells["weight"], source)
    if (absent := rows["y"].isna().to_numpy()).any():
        rows["weight"] = np.where(absent, 0.0, rows.get("weight", 1.0))
    return SeriesTable(rows, table.data, table.X, cells.get("propensity"))


def read_pilot(source: Input, series: SeriesFlags) -> SeriesTable:
    """Read an outcome without an experiment. It has all the columns of ``aggregate_events``."""
    if source.drop_missing and not series.time:
        raise InputError("A dropped row would shift the periods. Use --time and --freq with it.")
    table = _read_rows(source, series)
    if series.time:
        return _aggregated(table, source, series)
    rows = table.rows.assign(unit=table.rows.get("unit", "all"), weight=table.rows.get("weight", 1))
    if "period" not in rows:
        rows["period"] = rows.groupby("unit", observed=True).cumcount()
    return replace(table, rows=rows)


def _read_rows(
    source: Input, series: SeriesFlags, flags: SwitchbackFlags | None = None
) -> SeriesTable:
    roles = ("outcome", "unit", "period", "time", "hour", "weight")
    names = {role: name for role in roles if (name := getattr(series, role))}
    chance = constant_chance(flags.propensity) if flags else None
    if flags:
        names |= {"treatment": flags.treatment} | (
            {} if chance else {"propensity": flags.propensity}
        )
    controls, covariates = (flags.control or (), flags.covariates) if flags else ((), None)
    with open_table(source, [*names.values(), *split_names(covariates)], labels=controls) as table:
        named = [(f"--{role}", name) for role, name in names.items()]
        named += [("--covariates", name) for name in split_names(covariates, table)]
        positions = find_columns(table, named)
        categorical = flags.categorical if flags else None
        read_covariates = CovariateColumns(table, source, positions[len(names) :], categorical)
        columns = table.whole(positions)
        X = read_covariates(columns[len(names) :])
    cells = dict(zip(names, columns, strict=False))

    def numbers(role: str) -> np.ndarray:
        return Numbers(lambda: [cells[role]], source.decimal, table.separator)(cells[role])

    data = {"file": table.name.strip("'"), **{role: each.column for role, each in cells.items()}}
    rows = pd.DataFrame(index=columns[0].lines)
    counts = known = np.ones(len(rows), dtype=bool)
    if series.weight:
        rows["weight"] = _weights(cells["weight"], source)
        if not (counts := (rows["weight"] > 0).to_numpy()).any():
            raise InputError("Every row has a --weight of 0, so there is nothing to analyse.")
        if (bad := counts & find_gaps(cells["outcome"])).any():
            why = "is missing, though its weight is not 0. To leave it out, add --drop-missing."
            raise cells["outcome"].error(int(bad.argmax()), why)
        # A row of weight 0 is empty, so it may lack its outcome and its treatment.
        cells["outcome"] = cells["outcome"][counts]
        if flags:
            known = counts | ~find_gaps(cells["treatment"], "--treatment", controls)
            cells["treatment"] = cells["treatment"][known]
    if series.outcome:
        rows["y"] = _spread(numbers("outcome"), counts)
    if series.unit:
        labels = read_labels(cells["unit"])
        rows["unit"] = labels.reorder_categories(sorted(labels.categories))
    if series.time:
        hours = numbers("hour") if series.hour else None
        if hours is not None and (bad := (hours < 0) | (hours > 24)).any():
            raise cells["hour"].error(int(bad.argmax()), "is no hour from 0 to 24.")
        rows["period"] = _times(cells["time"], source, series, hours)
    elif series.period:
        rows["period"] = read_periods(cells["period"], source, table.separator).values
        if rows["period"].dtype.kind == "M":
            rows["period"] = _times(cells["period"], source, series)
        check_no_repeats(rows, cells["period"])
    if flags:
        arms = Arms([cells["treatment"]], controls)
        settle_controls([arms], controls)
        rows["treatment"] = _spread(arms(cells["treatment"]), known)
        rows["propensity"] = chance or check_chances(cells["propensity"], numbers("propensity"))
        data["treatment"] += f" ({arms.describe()})"
        data.setdefault("propensity", f"{chance or 0:.4g}")
    if X is not None:
        data["covariates"] = ", ".join(X.columns)
    return SeriesTable(rows, data, X, cells.get("propensity"))


def _aggregated(log: SeriesTable, source: Input, series: SeriesFlags) -> SeriesTable:
    if source.log and series.how != "mean":
        raise InputError(f"--log is for means, and not for --how {series.how}.")
    # Under new names, the covariates cannot clash with the roles.
    X = pd.DataFrame(index=log.rows.index) if log.X is None else log.X.add_prefix("x:")
    given = {role: role if role in log.rows else None for role in ("unit", "weight", "treatment")}
    cells = aggregate_events(
        pd.concat([log.rows, X], axis=1),
        time="period",
        outcome="y" if series.outcome else None,
        freq=series.freq or "",
        how=series.how,
        start=series.start,
        end=series.end,
        covariates=[*X.columns, *log.rows.columns.intersection(["propensity"])],
        **given,
    )
    n_outside = cells.attrs["n_outside"]
    data = {
        **log.data,
        "rows": f"{len(log.rows) - n_outside:,}"
        + f", and {n_outside:,} before --start or after --end" * bool(n_outside),
        "cells": f"the {series.how} of each {series.freq}",
    }
    covariates = None if log.X is None else cells[X.columns].set_axis(log.X.columns, axis=1)
    return SeriesTable(cells.drop(columns=X.columns), data, covariates)


def _spread(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Put the values in these rows, and NaN in the others."""
    column = np.full(len(rows), np.nan)
    column[rows] = values
    return column


def _weights(cells: RawColumn, source: Input) -> np.ndarray:
    weight = Numbers(lambda: [cells], source.decimal, None)(cells)
    if (weight < 0).any():
        raise cells.error(int((weight < 0).argmax()), "is negative, which a weight cannot be.")
    return weight


def _times(
    cells: RawColumn, source: Input, series: SeriesFlags, hours: np.ndarray | None = None
) -> pd.DatetimeIndex:
    """Read times with their offsets from UTC, which tell a gap from a change of the clocks."""
    if iso := iso_times(cells):
        times = pd.DatetimeIndex(iso[0]).tz_localize(iso[1])
    elif any(date.tzinfo for date in date_readings(cells.text(0)).values()):
        first_rows, codes = cells.distinct()
        dates = pd.Series(read_dates(cells, first_rows, source.date_order)[0], dtype=object)
        times = local_times(dates.rename(cells.column))[codes]
    else:
        times = read_periods(cells, source).values
    if times.dtype.kind != "M":
        middle = np.median(times)
        for unit, scale in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
            if _EPOCH_SECONDS[0] < middle / scale < _EPOCH_SECONDS[1]:
                if (far := np.abs(times / scale) >= _EPOCH_SECONDS[1]).any():
                    raise cells.error(int(far.argmax()), "is a stray time, far from the others.")
                times = pd.to_datetime(times, unit=unit, utc=True)
                break
    if hours is not None:
        times = local_times(pd.Series(times, name=cells.column))
        if times.tz is not None or (times != times.normalize()).any():
            raise InputError("--hour is for a --time that holds dates alone.")
        times += pd.to_timedelta(hours, unit="h")
    return local_times(pd.Series(times, name=cells.column), series.timezone)
