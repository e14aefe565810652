"""A regression that takes noise out of the outcomes, and only ever learns from the past."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from tqdm.auto import tqdm

from sklearn_avi.core.columns import first_few, stack_rows, take_rows
from sklearn_avi.core.covariates import covariate_cautions, learner_cautions
from sklearn_avi.core.encoding import default_ridge
from sklearn_avi.core.learners import finite_predictions, seeded_clone, with_steady_categories
from sklearn_avi.core.messages import Message
from sklearn_avi.core.state import AviEstimator
from sklearn_avi.core.types import Array, Covariates
from sklearn_avi.core.warnings import Caution, FitWarning
from sklearn_avi.core.wording import counted
from sklearn_avi.panel.columns import GrowingColumns
from sklearn_avi.panel.history import PanelHistory


class ClippedRidge(RegressorMixin, AviEstimator):
    """The default model. It starts on very few rows, so it predicts within the range it saw."""

    def fit(self, X: Covariates, y: Array) -> Self:
        """Learn the encoding of ``X`` and the regression."""
        ridge = default_ridge(10.0, tol=1e-4, max_categories=100, sparse_output=True)
        self.ridge_, self.range_ = ridge.fit(X, y), (y.min(), y.max())
        return self

    def predict(self, X: Covariates) -> Array:
        """Predict for rows with the columns seen in ``fit``."""
        return self.ridge_.predict(X).clip(*self.range_)


@dataclass(frozen=True)
class WindowForecaster:
    """Predicts for each window from windows that ended before it began.

    It is refitted whenever their number has grown by ``growth``, however the rows were batched.
    """

    learner: Any
    seed: int
    min_size: int
    growth: float
    fitted: Any = None
    n_trained: int = 0
    cautions: tuple[Caution, ...] = ()

    @property
    def next_fit(self) -> int:
        """The number of past windows at which the next fit is due."""
        return max(self.min_size, self.n_trained + 1, math.ceil(self.growth * self.n_trained))

    def advanced(
        self,
        history: PanelHistory,
        windows: GrowingColumns,
        rows: Array,
        target: Array,
        verbose: int = 0,
    ) -> tuple["WindowForecaster", Array]:
        """Return the model as it stands after these new windows, and its prediction for each.

        ``rows`` and ``target`` describe the new windows, and ``windows`` the earlier ones.
        """
        position = history.rows["position"]
        prediction, model, done = np.zeros(len(rows)), self, 0
        began, ended, n_old = position[rows[:, 0]], position[rows[:, -1]], len(windows)
        bar = tqdm(total=len(rows), desc="Predicting windows", leave=False, disable=not verbose)
        while True:
            due, stop = model.next_fit - 1, len(rows)
            if due < n_old + len(rows):
                ready = windows["position"][due] if due < n_old else ended[due - n_old]
                stop = int(np.searchsorted(began, ready, side="right"))
            if model.fitted is not None and stop > done:
                found = model.fitted.predict(_covariates(history, rows[done:stop, -1]))
                prediction[done:stop] = finite_predictions("outcome_model", found)
            bar.update(stop - done)
            if stop == len(rows):
                bar.close()
                return model, prediction
            n_new = int(np.searchsorted(ended, began[stop]))
            train, values = rows[:n_new], target[:n_new]
            if n_old:
                n_before = np.searchsorted(windows["position"], began[stop])
                train = np.r_[windows["rows"][:n_before], train]
                values = np.r_[windows["target"][:n_before], values]
            model, done = model._refitted(history, train, values), stop

    def _refitted(self, history: PanelHistory, rows: Array, target: Array) -> "WindowForecaster":
        X = _covariates(history, rows[:, -1])
        learner = ClippedRidge() if self.learner is None else self.learner
        fitted = with_steady_categories(seeded_clone(learner, self.seed), X)
        fitted.fit(X, target)
        found = [
            *learner_cautions(X, target, {"outcome_model": self.learner}),
            *_leaks(history.rows, rows, X, is_ours=self.learner is None),
        ]
        by_code = {caution.message.code: caution for caution in (*found, *self.cautions)}
        return replace(self, fitted=fitted, n_trained=len(target), cautions=(*by_code.values(),))


def _leaks(table: GrowingColumns, rows: Array, X: Any, *, is_ours: bool) -> Iterator[Caution]:
    """The cautions about columns that hold a treatment or an outcome from inside the window."""
    for back, cells in enumerate(rows.T[::-1]):
        for caution in covariate_cautions(
            X,
            table["y"][cells],
            learners={"outcome_model": None} if is_ours and not back else {},
            arms={"treatment": table["arm"][cells]},
            groups=table["draw"][cells],
            chances=table["chances"][cells].max(axis=1),
        ):
            if not back:
                yield caution
                continue
            columns = caution.message.fields["columns"]
            what = "treatment" if caution.message.code == "arm_in_covariates" else "outcome"
            fact = (
                f"Covariate {first_few(columns)} tells the {what} of {counted(back, 'period')} "
                "before, which is inside the window, so the estimate is biased. At this lag, take "
                f"it from at least {rows.shape[1]} periods before."
            )
            yield Caution(Message("covariate_in_window", fact, columns=columns), FitWarning)


def _covariates(history: PanelHistory, rows: Array) -> Any:
    """Covariates of rows in rising order, joining only the batches that hold them."""
    start, parts = len(history.rows), []
    for part in reversed(history.covariates):
        parts.append(part)
        start -= part.shape[0]
        if start <= rows[0]:
            break
    return take_rows(stack_rows(parts[::-1]), rows - start)
