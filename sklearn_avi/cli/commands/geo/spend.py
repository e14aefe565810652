"""The return on spend."""

import math
from dataclasses import replace

import pandas as pd

from sklearn_avi.core import Summary
from sklearn_avi.core.wording import in_words, rounded


def extra_spend(spend: pd.DataFrame, treated: list[str], start: object, n_periods: int) -> float:
    """The treated markets' spend in the test, less their usual one as the others' has moved."""
    before, during = spend[spend.index < start], spend[spend.index >= start].iloc[:n_periods]
    usual = before[treated].to_numpy().sum() / len(before) * n_periods
    if others := before.drop(columns=treated).to_numpy().sum() / len(before) * n_periods:
        usual *= during.drop(columns=treated).to_numpy().sum() / others
    spent = during[treated].to_numpy().sum()
    return 0.0 if abs(spent - usual) <= 1e-9 * abs(spent) else float(spent - usual)


def with_return(summary: Summary, spend: float) -> Summary:
    """Add what each unit of the extra spend brought. A cut in spend is negative."""
    if math.isnan(summary.values["total"]):
        return summary
    if not spend:
        note = "There is no return on spend, since the treated markets spent no more or less."
        return replace(summary, notes=(*summary.notes, note))
    keys = ("total", "total_lower", "total_upper")
    ratio, low, high = (summary.values[key] / spend for key in keys)
    if spend < 0:
        low, high = high, low
    values = {
        "spend": spend,
        "return_on_spend": ratio,
        "return_on_spend_lower": low,
        "return_on_spend_upper": high,
    }
    texts = rounded(ratio, low, high)
    ends = f" ({texts[1]} to {texts[2]})" * (math.isfinite(low) and math.isfinite(high))
    change = f"The {'extra' if spend > 0 else 'cut in'} spend was {in_words(abs(spend))}"
    finding = f"{summary.finding} {change}, so the return on spend is {texts[0]}{ends}."
    return replace(summary, finding=finding, values={**summary.values, **values})
