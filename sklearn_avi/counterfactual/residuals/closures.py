"""Markets that open or close, which moves the estimate though nothing was treated."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array

# The share of the treated set's outcome, or of its counterfactual, from which a market matters.
_MATTERS = 0.05
_LATE = 0.1  # of the training periods
_SMALL_COUNT = 5


def is_steady(outcomes: Array) -> bool:
    """Whether a zero would be out of place among these, as it would not among small counts."""
    if not len(outcomes) or outcomes.min() <= 0.1 * abs(outcomes.mean()):
        return False
    return bool(outcomes.mean() >= _SMALL_COUNT or (outcomes % 1).any())


def interrupted_members(train: pd.DataFrame, treated: tuple[int, ...]) -> Iterator[Message]:
    """Say so if a treated market was not open from the first training period to the last."""
    values = train.to_numpy()
    members = values[:, treated]
    # A period in which most markets are closed is a holiday.
    members = members[np.mean(values > 0, axis=1) > 0.5]
    if not members.any():
        return
    level = members.sum(axis=1).mean()
    for unit, outcomes in zip(train.columns[list(treated)], members.T, strict=True):
        if len(is_open := np.flatnonzero(outcomes)):
            spell = outcomes[is_open[0] : is_open[-1] + 1]
            is_cut = is_open[0] >= _LATE * len(outcomes) or not outcomes[-1]
            if not (is_cut and is_steady(spell) and spell.mean() >= _MATTERS * level):
                continue
        fact = (
            f"The treated market {first_few([unit])} opened late or was closed: its outcome is "
            f"zero in {np.sum(outcomes == 0)} of {len(outcomes)} training periods. What it takes "
            "in once it is open can read as an effect."
        )
        advice = "Leave it out of the panel, or keep only the periods in which it was open."
        yield Message("treated_market_closed", fact, advice)


@dataclass(frozen=True)
class MainDonors:
    """The positions of the treated units, and of the steady donors that carry weight for them."""

    treated: list[int]
    donors: list[int]

    @classmethod
    def of(cls, model: Any, train: Array, treated: tuple[int, ...]) -> Self:
        """Find them from a fitted synthetic control."""
        donors = np.delete(np.arange(train.shape[1]), treated)[model.weights_ >= _MATTERS]
        usual = train[train[:, treated].any(axis=1)]
        return cls(list(treated), [i for i in donors.tolist() if is_steady(usual[:, i])])

    def closed(self, panel: pd.DataFrame) -> Iterator[Message]:
        """Name each that is zero in a period in which the treated units are not."""
        values = panel.to_numpy()
        is_zero = values[values[:, self.treated].any(axis=1)][:, self.donors] == 0
        for unit in panel.columns[self.donors][is_zero.any(axis=0)]:
            fact = (
                f"The outcome of {first_few([unit])}, a main donor to the counterfactual, has "
                "fallen to zero. If it closed or its rows are missing, that reads as a gain in "
                "the treated markets."
            )
            advice = "Mend its outcomes, or leave it out of the panel and of any listed placebos."
            yield Message("donor_closed", fact, advice)
