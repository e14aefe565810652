"""What the four residual transformers share."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_avi.core.learners import check_learner, seeded_clone
from sklearn_avi.core.messages import Message
from sklearn_avi.core.parameters import as_seed
from sklearn_avi.core.state import AviEstimator, atomic
from sklearn_avi.core.types import Array, Learner, PeriodLabel, Seed
from sklearn_avi.core.warnings import FitWarning, warn, warn_once
from sklearn_avi.counterfactual.panels import Panel, Units, check_panel, find_units
from sklearn_avi.counterfactual.residuals import cautions
from sklearn_avi.counterfactual.residuals.closures import MainDonors, interrupted_members
from sklearn_avi.counterfactual.residuals.frames import TRAIN
from sklearn_avi.counterfactual.residuals.refits import Task, fit_counterfactuals
from sklearn_avi.counterfactual.residuals.split import Split, split_periods
from sklearn_avi.counterfactual.synthetic.regressors import SyntheticControl


class ResidualTransformer(TransformerMixin, AviEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A subclass lists the fits it needs in ``_plan``, and lays out their results in ``_frame``."""

    estimator: Learner | None
    treated: Units
    start: PeriodLabel
    random_state: Seed
    # Whether the frame shows only the residuals of all tasks but the first.
    _is_brief = False
    _main_donors: MainDonors | None = None

    @atomic
    def fit(self, X: Panel, y: object = None) -> Self:
        """Split the periods, and fit the counterfactuals on the training periods alone.

        Parameters
        ----------
        X : DataFrame
            The panel: a row for each period, in order, and a column for each unit. A Polars or
            Arrow frame has its periods in its one column of dates or text.
        y : None
            Ignored.
        """
        panel = check_panel(X)
        estimator = SyntheticControl() if self.estimator is None else self.estimator
        check_learner("estimator", estimator, regressor=True)
        seed = as_seed(self.random_state)
        estimator = seeded_clone(estimator, seed)
        self.units_ = panel.columns
        self.n_features_in_ = panel.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(unit, str) for unit in panel.columns):
            self.feature_names_in_ = panel.columns.to_numpy(dtype=object)
        treated = find_units(panel.columns, self.treated)
        self._split = split_periods(panel.index, self.start, getattr(self, "holdout", 0))
        if len(self._split.train) == 1:
            fact = "The counterfactual is fitted on a single period, and is never refitted."
            advice = "Give the first call all the history that you have."
            warn(Message("one_training_period", fact, advice), FitWarning)
        tasks = self._plan(panel, treated, np.random.default_rng(seed))
        rows = self._training_rows(panel, self._split)
        self._counterfactuals = fit_counterfactuals(
            estimator,
            rows,
            tasks,
            n_jobs=getattr(self, "n_jobs", None),
            verbose=getattr(self, "verbose", 0),
        )
        self.estimator_ = self._counterfactuals.treated_model
        self.train_periods_ = self._split.train
        self.n_fits_ = self._counterfactuals.n_fits
        train = rows.to_numpy()[: len(self._split.train)]
        found = cautions.layout_caution(panel) or cautions.position_caution(X, panel, self.start)
        found += cautions.start_caution(panel.index, self._split.start)
        found += cautions.size_caution(self.estimator_, train, treated)
        found += cautions.regressor_cautions(estimator, train, treated)
        warn_once(found, {})
        self._main_donors = None
        # Only a rescaled control tells us that an outcome of zero means no business.
        if isinstance(self.estimator_, SyntheticControl) and self.estimator_.scale:
            self._main_donors = MainDonors.of(self.estimator_, train, treated)
            for message in interrupted_members(rows.iloc[: len(train)], treated):
                warn(message, FitWarning)
        return self

    def transform(self, X: Panel) -> pd.DataFrame:
        """Return the phase and residuals of each period of a panel with the same units."""
        check_is_fitted(self)
        panel = check_panel(X, self.units_)
        phase = self._split.phases(panel.index)
        for message in self._main_donors.closed(panel) if self._main_donors else ():
            warn(message, FitWarning)
        return self._frame(panel, phase, *self._counterfactuals.compare(panel, self._is_brief))

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept a pipeline's request for pandas output, which is the only kind there is."""
        if transform not in (None, "default", "pandas"):
            raise ValueError(f"The residuals are always a pandas DataFrame; got {transform!r}.")
        return self

    def _training_rows(self, panel: pd.DataFrame, split: Split) -> pd.DataFrame:
        return panel.loc[split.phases(panel.index) == TRAIN]

    def _plan(
        self, panel: pd.DataFrame, treated: tuple[int, ...], rng: np.random.Generator
    ) -> Sequence[Task]:
        raise NotImplementedError

    def _frame(
        self, panel: pd.DataFrame, phase: Array, observed: Array, expected: Array, residuals: Array
    ) -> pd.DataFrame:
        raise NotImplementedError
