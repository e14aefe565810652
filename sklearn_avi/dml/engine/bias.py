"""Look for the bias that remains where the outcome model and the propensity err together.

An orthogonal score does not move, on average, when only its outcome model changes, provided that
the other models are right. So each outcome prediction is corrected by the errors of the row's
nearest neighbours. If the estimate then moves, both models are wrong in the same places. The idea
is that of Liu, Mukherjee and Robins (2020), https://arxiv.org/abs/1904.04276, who use a basis of
functions where we use neighbours.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import ndtri

from sklearn_avi.core.encoding import as_matrix, find_categories
from sklearn_avi.core.messages import Message
from sklearn_avi.core.types import Array
from sklearn_avi.core.warnings import Caution, FitWarning
from sklearn_avi.dml.scores.moment import Moment, Predictions
from sklearn_avi.dml.scores.rows import Rows

_FEWEST_ROWS, _MOST_ROWS = 1000, 8000
_NEIGHBOURS, _DIMENSIONS = 6, 5
# The move must be this many of the estimate's standard errors,
_MATERIAL = 0.5
# and this many of its own: fewer where neighbours share enough of their errors to prove a misfit.
_SURE, _SURE_WITH_MISFIT, _MISFIT = 4.0, 3.0, 0.05


class _Move(NamedTuple):
    in_deviations: float  # the mean change of the score, over the score's deviation
    z: float  # the same over its own standard error
    misfit: float  # the share of the outcome models' squared error that neighbours foresee


def bias_cautions(moment: Moment, rows: Rows, predictions: Predictions) -> list[Caution]:
    """A caution, if the clipped out-of-fold predictions show that the estimate is biased."""
    if len(rows) < _FEWEST_ROWS or rows.propensity is not None or sparse.issparse(rows.X):
        return []
    # A group's rows are each other's neighbours, and share their noise.
    draws = np.arange(len(rows))
    draws = draws if rows.groups is None else np.unique(rows.groups, return_index=True)[1]
    if len(draws) < _FEWEST_ROWS:
        return []
    at = np.sort(np.random.default_rng(0).permutation(draws)[:_MOST_ROWS])
    move = _move(moment, rows[at], {name: values[at] for name, values in predictions.items()})
    if move is None:
        return []
    in_errors = abs(move.in_deviations) * np.sqrt(len(draws))
    sure = _SURE_WITH_MISFIT if move.misfit > _MISFIT else _SURE
    if abs(move.z) <= sure or in_errors <= _MATERIAL:
        return []
    fact = (
        f"After {len(rows):,} rows, the models of the outcome and of assignment were wrong in the "
        f"same places. That biased the estimate by roughly {in_errors:.1f} standard errors or "
        "more, which the interval does not allow for. Try other learners, or transformed "
        "covariates, or give the chance of treatment if it is known."
    )
    return [Caution(Message("models_biased", fact, n=len(rows)), FitWarning)]


def _move(moment: Moment, rows: Rows, fitted: Predictions) -> _Move | None:
    """What the correction does, where there is one effect and a model of the outcome's mean."""
    nuisances = moment.nuisances(rows)
    of_outcome = {
        name: nuisance.mask(len(rows))
        for name, nuisance in nuisances.items()
        if nuisance.target is rows.outcome and len(set(nuisance.error_weights)) == 1
    }
    is_known = any(nuisance.known is not None for nuisance in nuisances.values())
    if is_known or min((mask.sum() for mask in of_outcome.values()), default=0) <= _NEIGHBOURS:
        return None
    weight = 1.0 if rows.weight is None else rows.weight
    a, b = (np.squeeze(part) for part in moment.psi(rows, fitted))
    if b.ndim > 1 or not np.mean(weight * a) or (places := _places(rows, fitted)) is None:
        return None
    estimate = -np.mean(weight * b) / np.mean(weight * a)
    score = weight * (a * estimate + b)
    received, lent = np.zeros((2, len(rows)))
    foreseen = total = 0.0
    for name, learned in of_outcome.items():
        errors, nearest = rows.outcome - fitted[name], _neighbours(places, learned)
        for other, nuisance in nuisances.items():
            # Where the treatment is modelled on the same rows, the score cancels its share.
            if nuisance.target is rows.treatment and (nuisance.mask(len(rows)) == learned).all():
                errors = errors - estimate * (rows.treatment - fitted[other])
        correction, step = errors[nearest].mean(axis=1), errors.std() or 1.0
        a, b = map(np.squeeze, moment.psi(rows, {**fitted, name: fitted[name] + step}))
        slope = (weight * (a * estimate + b) - score) / step
        received += slope * correction
        reach = np.bincount(nearest.ravel(), slope.repeat(_NEIGHBOURS), len(rows))
        lent += errors * reach / _NEIGHBOURS
        foreseen += errors[learned] @ correction[learned]
        total += errors[learned] @ errors[learned]
    # The same sum is split two ways. In a small arm, a few rows lend their noise to all others.
    noise = max(received.std(), lent.std()) / np.sqrt(len(rows))
    if not (total and noise and score.std()):
        return None
    return _Move(received.mean() / score.std(), received.mean() / noise, foreseen / total)


def _places(rows: Rows, predictions: Predictions) -> Array | None:
    """Normal scores of the few quantities among the covariates that the models lean on most."""
    try:
        categories = find_categories(rows.X)
        numbers = np.delete(as_matrix(rows.X, categories), list(categories), axis=1)
    except (TypeError, ValueError):
        return None
    if not numbers.shape[1]:
        return None
    ranks = pd.DataFrame(numbers).rank(na_option="bottom").to_numpy()
    scores = ndtri(ranks / (len(ranks) + 1))
    scores -= scores.mean(axis=0)
    standard = np.array([(v - v.mean()) / (v.std() or 1) for v in predictions.values()])
    relevance = np.square(standard @ scores).sum(axis=0)
    places = scores[:, np.argsort(-relevance, kind="stable")[:_DIMENSIONS]]
    # Without this, all rows of equal covariates would share the same few neighbours.
    return places + np.random.default_rng(0).normal(scale=1e-6, size=places.shape)


def _neighbours(places: Array, learned: Array) -> Array:
    """For each row, the positions of the nearest other rows among those ``learned`` from."""
    nearest = KDTree(places[learned]).query(places, _NEIGHBOURS + 1, eps=0.5)[1]
    return np.flatnonzero(learned)[np.where(learned[:, None], nearest[:, 1:], nearest[:, :-1])]
