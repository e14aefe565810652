"""A backtest that tells whether a synthetic control has fitted its donors' noise."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sklearn_avi.core.messages import AviError, Message
from sklearn_avi.counterfactual.residuals.refits import Task, fit_counterfactuals
from sklearn_avi.counterfactual.synthetic.regressors import (
    DifferenceInDifferences,
    SyntheticControl,
    fitting_placebos,
)

# Among fewer units there is little noise to choose from, and equal weights narrow no interval.
_FEWEST_UNITS = 50
_FEWEST_PERIODS = 12
_SETS_TRIED = 20
_CLEARLY_WORSE = 1.25


def excess_error(estimator: Any, train: pd.DataFrame, sets: Iterable[tuple[int, ...]]) -> float:
    """A typical set's error over that of difference in differences, or 1 if it is not measured.

    Both are fitted on three quarters of the training periods, and tried on the rest. The treated
    set counts as any other, so choosing a counterfactual by the result keeps a test's level.
    """
    is_plain = type(estimator) is SyntheticControl and estimator.predictors is None
    if not is_plain or train.shape[1] < _FEWEST_UNITS or len(train) < _FEWEST_PERIODS:
        return 1.0
    ordered = sorted(sets, key=lambda members: sorted(map(str, train.columns[list(members)])))
    tasks = [Task(members) for members in ordered[:: max(len(ordered) // _SETS_TRIED, 1)]]
    early, late = train.iloc[: len(train) * 3 // 4], train.iloc[len(train) * 3 // 4 :]
    errors = []
    for model in (estimator, DifferenceInDifferences()):
        try:
            with fitting_placebos():
                fits = fit_counterfactuals(model, early, tasks)
        except AviError:
            # A unit's mean may be negative in the early periods alone, which bars rescaling.
            return 1.0
        errors.append(np.linalg.norm(fits.compare(late)[2], axis=0))
    ratios = np.divide(errors[0], errors[1], out=np.ones(len(tasks)), where=errors[1] > 0)
    return float(np.median(ratios))


def overfit_note(ratio: float) -> tuple[Message, ...]:
    """A note if the :func:`excess_error` is large."""
    if ratio < _CLEARLY_WORSE:
        return ()
    fact = (
        "Before the start, the synthetic control's errors on periods that it had not seen were "
        f"{ratio:.1f} times those of difference in differences. It fits its donors' noise, as "
        "with many small markets. The test is valid, but may miss an effect that the other finds."
    )
    advice = "Use DifferenceInDifferences(). Choose by this note, and not by the two results."
    return (Message("overfitted", fact, advice, excess_error=ratio),)
