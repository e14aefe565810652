"""Covariates and learners that would spoil a result without any error."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import betaln
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from sklearn_avi.core.columns import first_few, take_rows
from sklearn_avi.core.encoding import as_matrix, find_categories
from sklearn_avi.core.learners import classifies, inner_learners, is_frozen, is_tree, predictors
from sklearn_avi.core.messages import Message
from sklearn_avi.core.precision import blurred_columns, is_blurred, sample_rows
from sklearn_avi.core.types import Array, Learner
from sklearn_avi.core.warnings import Caution, FitWarning, OverlapWarning

_SPARSE_COLUMNS = 200
_MOST_ARMS = 12
_FEWEST_DRAWS = 5
# A column gives an arm away if, sorted by it, the arm changes this much less often than by chance.
_SHARE_OF_CHANGES = 0.1
_FALSE_ALARM = 1e-3


def covariate_cautions(
    X: Any,
    outcome: Array,
    *,
    learners: Mapping[str, Learner | None],
    arms: Mapping[str, Array | None] | None = None,
    groups: Array | None = None,
    chances: Array | float | None = None,
) -> list[Caution]:
    """All that is wrong with the covariates and their learners, with one caution for each code.

    It reads a sample that depends only on the rows given. So a caller that gives it the training
    rows at each refit, and keeps what was found, warns alike however the data was batched.

    Parameters
    ----------
    X : frame, array, sparse matrix or None
        As ``as_covariates`` returns it.
    learners : mapping
        The learners that are fitted, by their parameters' names. ``None`` is one of ours.
    arms : mapping
        What was assigned, by its role, as in ``{"treatment": w}``.
    groups : ndarray, optional
        Labels of the rows that share one draw.
    chances : ndarray or float, optional
        The known chance of one of two arms. A covariate may tell as much as these do.
    """
    if X is None or not X.shape[1] or not len(outcome):
        return []
    found = learner_cautions(X, outcome, learners)
    rows = sample_rows(len(outcome))
    names, numbers, categories = _read(take_rows(X, rows))
    copies = [
        name
        for name, column in zip(names, numbers.T, strict=True)
        if _is_copy(column, outcome[rows])
    ]
    if copies:
        fact = (
            f"The outcome is among the covariates, as column {first_few(copies)}, so the result "
            "means nothing. Leave that column out."
        )
        found.append(_caution("outcome_in_covariates", fact, columns=copies))
    draws = np.arange(len(rows)) if groups is None else np.flatnonzero(_first(groups[rows]))
    chance = np.broadcast_to(0.5 if chances is None else chances, len(outcome))[rows[draws]]
    for role, arm in (arms or {}).items():
        at = [] if arm is None else _telling(numbers[draws], arm[rows[draws]], chance)
        if at := [i for i in at if names[i] not in copies]:
            is_measured = all(len(np.unique(numbers[:, i])) > 0.9 * len(rows) for i in at)
            found.append(_given_away(role, [names[i] for i in at], is_measured and chances is None))
            break
    labels = [
        names[at] for at, seen in categories.items() if len(seen) > max(50, len(rows) * 2 / 3)
    ]
    if labels and any(learner is None for learner in learners.values()):
        fact = (
            f"Covariate {first_few(labels)} is read as categories, and most of its values occur "
            "once, so the model cannot adjust for it. If it holds numbers or dates, convert it."
        )
        found.append(_caution("covariate_of_labels", fact, columns=labels))
    return found


def learner_cautions(X: Any, y: Array, learners: Mapping[str, Learner | None]) -> list[Caution]:
    """The cautions about a user's learners: one that is frozen, or that blurs these numbers."""
    found = {}
    for name, learner in learners.items():
        parts = [] if learner is None else list(predictors(learner))
        if any(map(is_frozen, parts)):
            found["frozen"] = frozen_caution(name)
        if not any(map(is_tree, parts)):
            continue
        rows = sample_rows(len(y))
        sample, target = take_rows(X, rows), np.asarray(y, dtype=float)[rows]
        names, numbers, _ = _read(sample)
        columns = [names[at] for at in blurred_columns(numbers)]
        if columns and _blurs_covariates(learner, sample, target):
            found["blurred"] = _blurred(name, f"covariate {first_few(columns)}", columns)
        is_of_arm = name in ("treatment_model", "instrument_model") or classifies(learner)
        if not is_of_arm and is_blurred(target) and _blurs_outcome(learner):
            found["blurred"] = _blurred(name, "the outcome", [])
    return list(found.values())


def frozen_caution(name: str) -> Caution:
    """The caution about the learner of the parameter ``name``, which ignores ``fit``."""
    fact = (
        "A learner is frozen, or ignores the rows that it is refitted on, so one model serves "
        "where each arm, fold or unit needs its own. If it was trained on any of these rows, the "
        "result is not valid."
    )
    advice = (
        f"Give {name} a learner that can be refitted. To use a model that was trained on earlier "
        "data, add its predictions to the covariates."
    )
    return _caution("frozen_learner", fact, advice, name=name)


def _caution(code: str, fact: str, advice: str = "", /, **fields: Any) -> Caution:
    return Caution(Message(code, fact, advice, **fields), FitWarning)


def _given_away(role: str, columns: list[Any], by_cutoff: bool) -> Caution:
    fact = (
        f"The {role} follows from covariate {first_few(columns)} in all or nearly all rows. No "
        "row then has peers in another arm, so the result means nothing."
        if by_cutoff
        else f"The {role} is among the covariates: column {first_few(columns)} tells it for all or "
        "nearly all rows. A model then credits that column with the effect, so the result means "
        "nothing. Use only what was known before assignment."
    )
    message = Message("arm_in_covariates", fact, columns=columns, role=role)
    return Caution(message, OverlapWarning if by_cutoff else FitWarning)


def _blurred(name: str, what: str, columns: list[Any]) -> Caution:
    fact = (
        f"The values of {what} lie too close together for the learner's trees, which work in "
        "single precision, so the model cannot follow them and the result may be biased. Subtract "
        "a typical value, and rescale."
    )
    return _caution("single_precision", fact, f"This concerns {name}.", name=name, columns=columns)


def _read(X: Any) -> tuple[list[Any], Array, dict[int, pd.Index]]:
    """The columns' names, their values as floats, and the categories among them."""
    if sparse.issparse(X):
        X = sparse.csr_array(X)
        fullest = np.argsort(-np.bincount(X.indices, minlength=X.shape[1]), kind="stable")
        kept = np.sort(fullest[:_SPARSE_COLUMNS])
        return kept.tolist(), X[:, kept].toarray().astype(float), {}
    names = list(X.columns if isinstance(X, pd.DataFrame) else range(X.shape[1]))
    try:
        categories = find_categories(X)
        return names, as_matrix(X, categories), categories
    except (TypeError, ValueError):
        # Cells such as lists are for the user's own pipeline to read.
        frame = pd.DataFrame(X)
        return _read(frame.loc[:, frame.map(pd.api.types.is_scalar).all().to_numpy()])


def _is_copy(column: Array, outcome: Array) -> bool:
    """Whether the column is the outcome, in any unit."""
    if len(column) < 30 or not (np.isfinite(column).all() and np.ptp(column) and np.ptp(outcome)):
        return False
    first, second = ((values - values[0]) / np.ptp(values) for values in (column, outcome))
    agree = min(np.abs(first - second).max(), np.abs(first + second).max()) < 1e-6
    # Two rare events can fall on the same row or two by chance.
    return bool(agree and np.sum(outcome != np.median(outcome)) >= 3)


def _first(groups: Array) -> Array:
    return ~pd.Index(groups).duplicated()


def _memberships(arm: Array) -> Iterator[Array]:
    """Each arm against the rest; or for a dose, the upper half against the lower."""
    for column in arm.reshape(len(arm), -1).T:
        codes, labels = pd.factorize(column)
        if len(labels) > _MOST_ARMS and column.dtype.kind == "f":
            yield column > np.median(column)
        else:
            yield from (codes == k for k in range(1 if len(labels) == 2 else len(labels)))


def _telling(numbers: Array, arm: Array, chance: Array) -> list[int]:
    """The columns by which an arm falls into a few runs, in the manner of Wald and Wolfowitz.

    That covers a copy in any coding, a finer label, a threshold, and gaps in one arm only. The rows
    come scrambled, so equal values are in no order of their own.
    """
    order, n = np.argsort(numbers, axis=0, kind="stable"), len(numbers)
    telling = np.zeros(numbers.shape[1], dtype=bool)
    for member in _memberships(arm):
        m = int(member.sum())
        if min(m, n - m) < _FEWEST_DRAWS:
            continue
        changes = np.diff(member[order], axis=0).sum(axis=0)
        expected = 2 * min(m * (n - m) / n, chance @ (1 - chance))
        few = changes <= max(2 if expected >= _FEWEST_DRAWS else 0, _SHARE_OF_CHANGES * expected)
        cuts = np.where(few, changes // 2, 0)
        ways = np.log(2) + _log_choose(m - 1, cuts) + _log_choose(n - m - 1, cuts)
        telling |= few & (ways - _log_choose(n, m) < np.log(_FALSE_ALARM / max(len(telling), 1)))
    return np.flatnonzero(telling).tolist()


def _log_choose(n: int, k: Array | int) -> Array:
    return -np.log(n + 1) - betaln(n - k + 1, k + 1)


def _blurs_covariates(learner: Any, X: Any, y: Array) -> bool:
    """Whether a blurred column reaches a tree, after the steps that come before that tree."""
    if isinstance(learner, Pipeline) and len(learner) > 1:
        try:
            X = clone(learner[:-1]).fit_transform(X, y)
        except (TypeError, ValueError):
            # The steps need another target or more rows, so what they hand on is unknown.
            return False
        X = X if sparse.issparse(X) else np.asarray(X)
    if is_tree(learner):
        return bool(blurred_columns(_read(X)[1]))
    return any(_blurs_covariates(inner, X, y) for inner in inner_learners(learner))


def _blurs_outcome(learner: Any) -> bool:
    from sklearn.compose import TransformedTargetRegressor  # It loads all the linear models.

    if isinstance(learner, TransformedTargetRegressor):
        return False
    return is_tree(learner) or any(map(_blurs_outcome, inner_learners(learner)))
