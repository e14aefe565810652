"""Read the figures in a table of summaries, and notice those that a query got wrong."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import as_numbers, name_rows
from sklearn_avi.core.messages import Message, refusal
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import AviWarning, Caution
from sklearn_avi.core.wording import counted
from sklearn_avi.scorecard.engine.labels import Labels

# Names that a column of variances, or of their roots, may have been given instead.
SPREAD = r"(?i)(?:^|_)(?:var|variance|std|stddev|stdev|sd|se|sem)(?:_|$)"
_MOST_DECIMALS, _FINE_PLACE = 9, 1e-4
_NAMES_OF_TOTALS = ("(missing)", "all", "total", "overall")
# Fewer units than this may all have the same total by chance.
_UNITS_THAT_VARY = 30


class Figures(NamedTuple):
    """One metric's rows. ``mean`` and ``scatter`` have a ratio's two parts in front."""

    n: Array
    mean: Array
    scatter: Array
    rounding: Array  # the last decimal place of each part's means, or 0 if they are exact
    notes: list[str]
    cautions: list[Caution]

    @classmethod
    def read(
        cls, name: str, rows: pd.DataFrame, table: pd.DataFrame, *, is_ratio: bool
    ) -> "Figures":
        n, mean = np.nan_to_num(read_numbers(rows, "count", lowest=0)), read_numbers(rows, "mean")
        variance = read_variances(rows)
        if is_ratio:
            return cls._of_ratio(name, rows, n, mean, variance)
        scatter, place = np.where(n > 1, variance * (n - 1), 0.0), last_place(mean)
        given, lacking = (n > 1) & np.isfinite(variance), (n > 1) & np.isnan(variance)
        # Coarser figures could pass for those of 0s and 1s by chance.
        slack = sum(x for x in (place, last_place(variance)) if x <= _FINE_PLACE)
        is_binary = is_bernoulli(n, mean, scatter, slack)[given].all()
        notes: list[str] = []
        cautions: list[Caution] = []
        if is_binary and not ((mean < 0) | (mean > 1)).any():
            if slack and (n * place < 0.5).all():
                # The count of ones is whole, which gives back what rounding took.
                mean = np.round(n * mean) / np.maximum(n, 1)
            scatter = np.where(lacking | (given & (slack > 0)), n * mean * (1 - mean), scatter)
            if np.nanmax(np.abs(n * mean - np.round(n * mean)), initial=0) < 1e-6:
                place = 0.0
            if lacking.any():
                fact = (
                    f"Metric {name!r} has no variance in {counted(int(lacking.sum()), 'row')}, and "
                    "was taken to be 0 or 1 for each unit. If a unit can have more, the result is "
                    "wrong."
                )
                message = Message("taken_as_binary", fact, metric=name)
                if given.any() or _leaves_variances_out(table):
                    notes.append(message)
                else:
                    cautions.append(Caution(message, AviWarning))
        elif lacking.any() and not given.any():
            fact = f"Metric {name!r} has no variance, and is not 0 or 1, so it cannot be tested."
            cautions.append(Caution(Message("no_variance", fact, metric=name), AviWarning))
        rounding = np.array([place if (scatter > 0).any() else 0.0])
        return cls(n, mean[None], scatter[None, None], rounding, notes, cautions)

    @classmethod
    def _of_ratio(
        cls, name: str, rows: pd.DataFrame, n: Array, mean: Array, variance: Array
    ) -> "Figures":
        per, covariance = read_numbers(rows, "per_mean"), read_numbers(rows, "covariance")
        per_variance = read_variances(rows, "per_")
        # The slack allows for rounded figures, and for a mix of the two formulas.
        limit = np.sqrt(variance * per_variance) * (1.01 + 1 / np.maximum(n - 1, 1))
        if (bad := (n > 1) & (np.abs(covariance) > limit + 1e-9 * np.abs(mean * per))).any():
            raise refusal(
                "impossible_covariance",
                f"Metric {name!r} has a covariance larger than its two variances allow, in "
                f"{name_rows(rows, bad)}. All three must be of the same units' totals.",
            )
        covariances = np.array([[variance, covariance], [covariance, per_variance]])
        parts = ((mean, variance), (per, per_variance))
        rounding = np.array([last_place(x) if (spread > 0).any() else 0.0 for x, spread in parts])
        scatter = np.where(n > 1, covariances * (n - 1), 0.0)
        return cls(n, np.array([mean, per]), scatter, rounding, [], [])


def is_bernoulli(n: Array, mean: Array, scatter: Array, slack: float = 0.0) -> Array:
    """Whether this is the spread of 0s and 1s, under either formula for a variance."""
    expected = n * mean * (1 - mean)
    return np.abs(scatter - expected) <= expected * (1e-4 + 1.01 / np.maximum(n - 1, 1)) + n * slack


def last_place(values: Array) -> float:
    """The value of the last decimal place that any of these fill, or 0 if they were not rounded."""
    values = values[np.isfinite(values)]
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(np.round(values, decimals), values, rtol=1e-14, atol=0):
            return 10.0**-decimals
    return 0.0


def read_numbers(rows: pd.DataFrame, column: str, lowest: Array | float = -np.inf) -> Array:
    values = np.full(len(rows), np.nan)
    if column in rows:
        given = rows[column].notna().to_numpy()
        values[given] = as_numbers(column, rows[column][given])
        if rows[column][given].to_numpy().dtype == np.float32:
            # Widening would hide how few decimals there are.
            values = values.astype(np.float32).astype(str).astype(float)
    if (bad := values < lowest).any():
        fact = f"Column {column!r} must not be negative; it is in {name_rows(rows, bad)}."
        raise refusal("negative_summary", fact)
    return values


def read_variances(rows: pd.DataFrame, prefix: str = "") -> Array:
    """One that comes from sums of squares can round to below 0, the more for large means."""
    mean = np.abs(np.nan_to_num(read_numbers(rows, f"{prefix}mean")))
    slack = 1e-9 * (1 + mean**2) + mean * min(last_place(mean), _FINE_PLACE)
    return np.maximum(read_numbers(rows, f"{prefix}variance", lowest=-slack), 0.0)


def _leaves_variances_out(table: pd.DataFrame) -> bool:
    """Whether variances look left out on purpose: all of them, or none that are needed."""
    if "variance" not in table:
        return not table.columns.astype(str).str.contains(SPREAD).any()
    n, mean, variance = (read_numbers(table, x) for x in ("count", "mean", "variance"))
    return bool((np.isfinite(variance) & ~is_bernoulli(n, mean, variance * (n - 1))).any())


def without_filled_zeros(
    name: str, rows: pd.DataFrame, period: Array, series: Array, *, cumulative: bool
) -> tuple[pd.DataFrame, list[Caution]]:
    """Blank the variances of 0 that stand for a gap, since any difference would look certain.

    ``series`` numbers the rows that share their arm and segments.
    """
    n, mean = read_numbers(rows, "count"), read_numbers(rows, "mean")
    variance = read_variances(rows)
    varied = pd.Series(np.where(variance > 0, period, np.inf)).groupby(series).transform("min")
    has_varied = cumulative & (period > varied.to_numpy())
    is_flat = (variance == 0) & (n >= _UNITS_THAT_VARY)
    emptied = is_flat & has_varied & (mean == 0)
    # A price that every unit pays is one number in all rows of its arm.
    means = pd.Series(mean).groupby(series)
    is_price = np.isclose(means.transform("min"), means.transform("max"), 1e-9, 0)
    is_price &= means.transform("count").to_numpy() > 1
    is_price |= np.allclose(mean, mean[0], 1e-9, 0)
    filled = emptied | (is_flat & (mean % 1 > 0) & ~is_price)
    if not filled.any():
        return rows, []
    fact = (
        f"Metric {name!r} has a variance of 0 that does not fit its means, in "
        f"{name_rows(rows, filled)}. It was taken to be missing. Check the query for gaps that "
        "are filled with 0, and for division of whole numbers."
    )
    blanked = rows.assign(
        mean=np.where(emptied, np.nan, mean), variance=np.where(filled, np.nan, variance)
    )
    return blanked, [Caution(Message("zero_variance", fact, metric=name), AviWarning)]


def check_no_subtotals(labels: Labels, period: Array, keys: Array, n: Array, mean: Array) -> None:
    """Refuse a segment that is the sum of the others, as SQL's ROLLUP and CUBE add.

    ``keys`` has each row's arm and segments.
    """
    sums = pd.DataFrame({"n": n, "total": np.nan_to_num(n * mean)})
    arm, *cells = keys.T
    for j, codes in enumerate(cells):
        for within in ([], cells[:j] + cells[j + 1 :])[: len(cells)]:
            groups = [period, arm, *within]
            wide = sums.groupby([*groups, codes]).sum().unstack(fill_value=0)
            counts, totals = wide["n"].to_numpy(), wide["total"].to_numpy()
            for code, count, total in zip(wide["n"], counts.T, totals.T, strict=True):
                segment, others = labels.segments[code], counts.sum(axis=1) - count
                both = (count > 0) & (others > 0)
                if not both.any() or (count != others)[both].any():
                    continue
                # Segments of planned sizes can agree in their counts alone.
                agree = np.allclose(2 * total[both], totals.sum(axis=1)[both], 1e-9, 0)
                if segment.value.lower() in _NAMES_OF_TOTALS or (
                    agree and total[both].any() and counts.shape[1] > 2
                ):
                    raise refusal(
                        "summary_subtotal",
                        f"The rows with {segment} are the sum of the other rows, so their "
                        "units would be counted twice. Leave totals and subtotals out: the "
                        "scorecard adds the segments up itself.",
                    )
