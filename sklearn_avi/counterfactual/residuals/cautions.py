"""What the training periods can tell about a counterfactual that would mislead."""

import contextlib
import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from sklearn_avi.core.messages import Message
from sklearn_avi.core.periods import parse_periods
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import Caution, FitWarning
from sklearn_avi.core.wording import in_words, label_in_words
from sklearn_avi.counterfactual.panels import PERIOD_NAMES, calendar_step
from sklearn_avi.counterfactual.synthetic.regressors import SyntheticControl, WeightedDonors

# The factors in size at which a unit is far from the donors it is given, and beyond all there are.
_FAR, _BEYOND = 2.0, 1.25
# The power of size with which swings grow: 0 if units differ by a constant, 1 if by a factor.
_PROPORTIONAL = 0.25
_SAME_LABEL = 0.01  # of a step, for labels such as 2012.083


def _caution(code: str, fact: str, advice: str) -> list[Caution]:
    return [Caution(Message(code, fact, advice), FitWarning)]


def size_caution(model: Any, train: Array, treated: tuple[int, ...]) -> list[Caution]:
    """Say so if a change by a common factor would move the unit and its counterfactual apart."""
    model = getattr(model, "best_estimator_", model)
    levels, swings = train.mean(axis=0), train.std(axis=0)
    # Without an intercept a synthetic control hides nothing, and has its own warning.
    is_plain = isinstance(model, SyntheticControl) and not model.fit_intercept
    own, donors = levels[list(treated)].mean(), np.delete(levels, treated)
    if is_plain or getattr(model, "scale", False) or (levels < 0).any() or own * donors.max() == 0:
        return []
    if isinstance(model, WeightedDonors):
        theirs, limit, whom = float(model.coef_ @ donors), _FAR, "the donors that stand in for it"
    else:
        theirs, limit = np.clip(own, donors.min(), donors.max()), _BEYOND
        whom = "the donor nearest in size"
    if not donors.min() / _BEYOND <= own <= donors.max() * _BEYOND:
        limit = _BEYOND
    if theirs / limit <= own <= theirs * limit or not _swings_grow_with_size(levels, swings):
        return []
    fact = (
        f"The treated outcome is far {'larger' if own > theirs else 'smaller'} than that of {whom}"
        f" ({in_words(own)} against {in_words(theirs)}), and the units' swings grow with their "
        "size. A peak or a slump that all units share can then read as an effect."
    )
    advice = "Use SyntheticControl(scale=True), or take logs of the panel."
    return _caution("size_mismatch", fact, advice)


def _swings_grow_with_size(levels: Array, swings: Array) -> bool:
    """False for logs, and for other outcomes in which units differ by a constant."""
    usable = (levels > 0) & (swings > 1e-12 * levels)
    if len(set(levels[usable])) < 2:
        return False
    slope, _ = np.polyfit(np.log(levels[usable]), np.log(swings[usable]), 1)
    return bool(slope > _PROPORTIONAL)


def regressor_cautions(estimator: Any, train: Array, treated: tuple[int, ...]) -> list[Caution]:
    """Say so if a user's regressor ignores its target, or cannot tell these numbers apart."""
    if isinstance(estimator, WeightedDonors):
        return []
    # This loads much of scikit-learn, which our own regressors can do without.
    from sklearn_avi.core.covariates import frozen_caution, learner_cautions

    X, y = np.delete(train, treated, axis=1), train[:, treated].mean(axis=1)
    found = learner_cautions(X, y, {"estimator": estimator})
    # A regressor that needs the donors' names fails here, and is taken on trust.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        targets = y[::-1] + np.ptp(y) + 1, X[:, 0], X[:, -1]
        usual = clone(estimator).fit(X, y).predict(X)
        same = (np.array_equal(clone(estimator).fit(X, z).predict(X), usual) for z in targets)
        if (X[:, 0] != X[:, -1]).any() and all(same):
            found.append(frozen_caution("estimator"))
    return found


def layout_caution(panel: pd.DataFrame) -> list[Caution]:
    """Say so if the rows have no labels, and one of the columns seems to hold them."""
    if not panel.index.equals(pd.RangeIndex(len(panel))):
        return []
    for name in panel.columns:
        if str(name).casefold() in PERIOD_NAMES and (np.diff(panel[name]) > 0).all():
            fact = f"The column {name!r} seems to hold the periods, but it is used as a donor."
            advice = "Make it the index of a pandas frame, or use to_panel on a long table."
            return _caution("periods_as_donor", fact, advice)
    return []


def position_caution(given: Any, panel: pd.DataFrame, start: Any) -> list[Caution]:
    """Say so if a Polars or Arrow frame has no periods, which an earlier step may have dropped."""
    is_foreign = hasattr(given, "columns") and not isinstance(given, pd.DataFrame)
    if not (is_foreign and panel.index.equals(pd.RangeIndex(len(panel)))):
        return []
    fact = (
        f"The panel has no index and no column of dates, so the start, {label_in_words(start)}, is "
        "read as a position, counted from 0. An earlier step with Polars output drops the index."
    )
    advice = "Give a pandas frame, and use set_output(transform='pandas') on any earlier step."
    return _caution("start_as_position", fact, advice)


def start_caution(index: pd.Index, start: Any) -> list[Caution]:
    """Say so if the start falls inside a period, which then counts as untreated."""
    periods = parse_periods(index)
    is_dated = isinstance(periods, pd.DatetimeIndex | pd.TimedeltaIndex)
    if len(periods) < 2 or not (is_dated or pd.api.types.is_numeric_dtype(periods)):
        return []
    step = (periods[1:] - periods[:-1]).min()
    before, after = _neighbours(periods, start, step)
    # The start may also fall in a gap, such as a weekend between business days.
    end = after if after - before <= 1.5 * step else before + step
    if start >= end - _SAME_LABEL * step or _labels_mark_no_beginning(periods, start, after):
        return []
    fact = (
        f"The start, {label_in_words(start)}, falls after the label {label_in_words(before)} and "
        "before the next. If that label marks where its period begins, the period was partly "
        "treated, yet it counts as untreated and the counterfactual learns from it."
    )
    advice = "Give the label of the first period that was treated at all as start, or drop it."
    return _caution("start_inside_period", fact, advice)


def _neighbours(periods: pd.Index, start: Any, step: Any) -> tuple[Any, Any]:
    """The last label before the start and the next one, continuing the labels if need be."""
    at, last = periods.searchsorted(start), periods[-1]
    if at < len(periods):
        return periods[at - 1], periods[at]
    if (start - last) / step > 100_000:
        # A mistyped year would make more labels than memory holds.
        return last, last + step
    if offset := calendar_step(periods):
        before = pd.date_range(last, start, freq=offset, inclusive="left")[-1]
        return before, before + offset
    if (periods[1:] - periods[:-1]).max() > (1 + _SAME_LABEL) * step:
        # Uneven labels cannot be continued.
        return last, last + step
    before = last + step * max(int(np.ceil((start - last) / step - 1e-6)) - 1, 0)
    return before, before + step


def _labels_mark_no_beginning(periods: pd.Index, start: Any, after: Any) -> bool:
    """Whether months go by their last day, or days by an hour after midnight."""
    if not isinstance(periods, pd.DatetimeIndex):
        return False
    is_daily = periods.normalize().is_unique and periods.tz is None
    return bool(periods.is_month_end.all() or (is_daily and start == after.normalize()))
