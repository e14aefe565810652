"""Cross-fitting: each fold is predicted by models that never saw it."""

from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from sklearn_avi.core.columns import take_rows
from sklearn_avi.core.learners import is_xgboost
from sklearn_avi.core.parallel import run_jobs
from sklearn_avi.core.types import Array
from sklearn_avi.dml.engine.threads import openmp_share, threads_per_job, within_share
from sklearn_avi.dml.learners.boosting import Boosted
from sklearn_avi.dml.learners.losses import AsymmetricLoss
from sklearn_avi.dml.learners.models import FittedModel, fit_model
from sklearn_avi.dml.scores.moment import Moment, Nuisance, learner_for
from sklearn_avi.dml.scores.rows import Rows


@dataclass(frozen=True)
class Workers:
    """How to run the fits. It never changes a result."""

    n_jobs: int | None = None
    verbose: int = 0


@dataclass(frozen=True)
class FoldModels:
    """For each nuisance, one model for each of ``folds``, trained without that fold."""

    folds: Array
    by_name: dict[str, list[FittedModel]]

    def predict(self, rows: Rows) -> dict[str, Array]:
        """Predict each row with its own fold's models."""
        # A fold that had no rows in training is new to every model, so the last one serves.
        slots = np.searchsorted(self.folds, rows.fold).clip(max=len(self.folds) - 1)
        predictions = {name: np.empty(len(rows)) for name in self.by_name}
        for slot in np.flatnonzero(np.bincount(slots)):
            members = np.flatnonzero(slots == slot)
            X = rows.X if len(members) == len(rows) else take_rows(rows.X, members)
            for name, models in self.by_name.items():
                predictions[name][members] = models[slot].predict(X, len(members))
        return predictions

    def predict_unseen(self, rows: Rows) -> dict[str, Array]:
        """Average all folds' models, for rows that are in no fold."""
        return {
            name: np.mean([model.predict(rows.X, len(rows)) for model in models], axis=0)
            for name, models in self.by_name.items()
        }


def cross_fit(
    moment: Moment, rows: Rows, seed: int, workers: Workers
) -> tuple[FoldModels, dict[str, Array]]:
    """Fit every nuisance that is not known; return the models and out-of-fold predictions."""
    folds = np.flatnonzero(np.bincount(rows.fold))
    held_out = [np.flatnonzero(rows.fold == fold) for fold in folds]
    nuisances = moment._nuisances_to_learn(rows)
    known = {name: n.known for name, n in nuisances.items() if n.known is not None}
    models: dict[str, list[FittedModel]] = {}
    predictions: dict[str, Array] = {}
    share = threads_per_job(workers.n_jobs)
    sent = Rows(rows.X, rows.outcome, groups=rows.groups, weight=rows.weight)
    for later in (False, True):
        stage = {
            name: n
            for name, n in nuisances.items()
            if name not in known and callable(n.target) == later
        }
        if not stage:
            continue
        learners = {name: within_share(learner_for(moment, n), share) for name, n in stage.items()}
        targets = {name: n.values(predictions | known) for name, n in stage.items()}
        # A target may be a closure over all the data, which must not be sent to a worker.
        bare = {name: replace(n, target=np.empty(0)) for name, n in stage.items()}
        jobs = [
            (learners[name], replace(sent, outcome=targets[name]), bare[name], test, seed, share)
            for name in stage
            for test in held_out
        ]
        # XGBoost releases the interpreter lock, so threads spare it the copying to processes.
        threaded = all(isinstance(m, Boosted) or is_xgboost(m) for m in learners.values())
        fitted = iter(
            run_jobs(
                _fit_fold,
                jobs,
                n_jobs=workers.n_jobs,
                verbose=workers.verbose,
                description=f"Cross-fitting {len(rows):,} rows",
                prefer="threads" if threaded or rows.X is None else None,
            )
        )
        for name, nuisance in stage.items():
            models[name], predictions[name] = [], np.empty(len(rows))
            for test in held_out:
                model, predictions[name][test] = next(fitted)
                models[name].append(model)
            if loss := asymmetric_loss(nuisance):
                residuals = targets[name] - predictions[name]
                for slot, test in enumerate(held_out):
                    # A learner that overfits hides the tails from itself, and stays too near the
                    # mean. The other folds' honest residuals say by how much.
                    train = _training_rows(nuisance, rows, test)
                    shift = loss.minimiser(residuals[train], take_rows(rows.weight, train))
                    model = models[name][slot]
                    models[name][slot] = replace(model, level=model.level + shift)
                    predictions[name][test] += shift
    return FoldModels(folds, models), predictions


def asymmetric_loss(nuisance: Nuisance) -> AsymmetricLoss | None:
    """The nuisance's loss, unless that is plain squared error."""
    below, above = nuisance.error_weights
    return None if below == above else AsymmetricLoss(below, above)


def _training_rows(nuisance: Nuisance, rows: Rows, test: Array) -> Array:
    usable = rows.counted(nuisance.mask(len(rows))).copy()
    usable[test] = False
    return np.flatnonzero(usable)


def _fit_fold(
    learner: Any, rows: Rows, nuisance: Nuisance, test: Array, seed: int, share: int | None
) -> tuple[FittedModel, Array]:
    X, train = rows.X, rows[_training_rows(nuisance, rows, test)]
    if share and X is not None and isinstance(learner, Boosted):
        import_module("xgboost")  # Its thread pool can only be limited once it is loaded.
    try:
        with openmp_share(share):
            loss = asymmetric_loss(nuisance)
            model = fit_model(
                nuisance.model,
                learner,
                train.X,
                train.outcome,
                loss,
                seed,
                train.weight,
                train.groups,
            )
            return model, model.predict(take_rows(X, test), len(test))
    except Exception as error:
        error.add_note(
            f"This came from {nuisance.model}, trained on {len(train):,} rows. "
            "If the error says that it needs more rows, raise min_samples."
        )
        raise
