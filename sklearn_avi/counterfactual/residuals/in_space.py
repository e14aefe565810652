"""Residuals of the treated unit, alone or beside those of its placebos."""

import math
from collections.abc import Iterable
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from sklearn_avi.core.columns import first_few
from sklearn_avi.core.messages import refusal
from sklearn_avi.core.parameters import check_integer
from sklearn_avi.core.state import atomic
from sklearn_avi.core.types import Array, Learner, PeriodLabel, Seed
from sklearn_avi.counterfactual.panels import Panel, Units, check_panel, find_units, label_of
from sklearn_avi.counterfactual.residuals.base import ResidualTransformer
from sklearn_avi.counterfactual.residuals.frames import Fitting, Placebos, Residuals
from sklearn_avi.counterfactual.residuals.overfit import excess_error
from sklearn_avi.counterfactual.residuals.refits import Task
from sklearn_avi.counterfactual.residuals.signals import Signals
from sklearn_avi.counterfactual.residuals.split import Holdout


class HoldoutResiduals(ResidualTransformer):
    """The treated unit's gaps to a counterfactual that never saw the reference periods.

    The output has the columns ``phase`` (``train``, ``reference`` or ``post``), ``unit``,
    ``observed``, ``counterfactual`` and ``residual``. It feeds ``RankMartingale`` and
    ``PermutationTest``.

    Parameters
    ----------
    estimator : regressor, optional
        Predicts the treated unit from the other units. The default is ``SyntheticControl()``.
    treated : label or list of labels
        The treated unit, or several, which are averaged.
    start : label
        The first treated period. It may lie after the data: ``fit`` fixes the training periods,
        and later untreated ones join the reference.
    holdout : float, int or list of labels
        The periods before ``start`` that are kept out of the fit, as the reference: a leading
        share (rounded down), a leading count, or their labels.
    random_state : int, Generator or None
        Seeds an estimator that has no seed of its own.

    Attributes
    ----------
    estimator_ : regressor
        The treated unit's fitted counterfactual.
    train_periods_, units_ : Index
        The periods it was fitted on, and the panel's units.

    References
    ----------
    Abadie and Zhao (2021). Synthetic controls for experimental design.
    https://arxiv.org/abs/2108.02196

    van Meer and Koning (2025). Real-time program evaluation using anytime-valid rank tests.
    https://arxiv.org/abs/2504.21595

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_avi import HoldoutResiduals
    >>> panel = pd.DataFrame({"a": [1, 2, 3, 4], "b": [3, 4, 5, 6], "c": [2.5, 3, 4, 9]})
    >>> HoldoutResiduals(treated="c", start=3, holdout=1).fit_transform(panel)
           phase unit  observed  counterfactual  residual
    0  reference    c       2.5             2.0       0.5
    1      train    c       3.0             3.0       0.0
    2      train    c       4.0             4.0       0.0
    3       post    c       9.0             5.0       4.0
    """

    def __init__(
        self,
        estimator: Learner | None = None,
        *,
        treated: Units,
        start: PeriodLabel,
        holdout: Holdout = 0.5,
        random_state: Seed = 0,
    ) -> None:
        self.estimator = estimator
        self.treated = treated
        self.start = start
        self.holdout = holdout
        self.random_state = random_state

    def _plan(
        self, panel: pd.DataFrame, treated: tuple[int, ...], rng: np.random.Generator
    ) -> list[Task]:
        self._unit = label_of(panel.columns, treated)
        return [Task(treated)]

    def _frame(
        self, panel: pd.DataFrame, phase: Array, observed: Array, expected: Array, residuals: Array
    ) -> pd.DataFrame:
        columns = observed[:, 0], expected[:, 0], residuals[:, 0]
        return Residuals(panel.index, phase, self._unit, *columns).to_frame()


class PlaceboResiduals(ResidualTransformer):
    """Every unit's gaps to its own counterfactual, made from all the other units.

    The treated unit is a donor to its placebos, since the tests rest on handling all units alike.
    The output has a column ``phase``, and columns keyed by ``(quantity, role, unit)``: the quantity
    is ``observed``, ``counterfactual`` or ``residual``, and the role is ``treated`` or ``placebo``.
    It feeds ``PlaceboMonitor``, ``PlaceboTest`` and, with a ``holdout``, ``PlaceboRace``.

    Further quantities serve ``PlaceboMonitor``. ``members`` counts a set's units. ``lift_signal``
    and ``additive_signal`` are its residuals on a scale that all sets share. If the estimator is
    linear, ``lift_exposure`` is the part of the first that comes from the treated units' outcomes,
    as members or as donors, and ``additive_exposure`` is what adding 1 to them adds to the second.

    Parameters
    ----------
    estimator, start, holdout
        As in :class:`HoldoutResiduals`.
    treated : label or list of labels
        The treated unit, or several, which are averaged. The placebos are then other sets of that
        size, drawn from all units and labelled by tuples.
    placebos : list of labels or of lists of labels, optional
        Every set that could have been treated, the treated one among them, such as the
        ``candidates`` of :func:`plan_markets`. By default, all sets of that size.
    max_placebos : int
        Where the default has more placebo units or sets than this, so many are drawn at random.
        The draw follows the order of the columns, or with ``scale=True`` that of their names.
    random_state : int, Generator or None
        Seeds that draw, and an estimator that has no seed of its own.
    n_jobs : int, optional
        Workers for the refits, on any joblib backend.
    verbose : int
        If positive, show a progress bar.

    Attributes
    ----------
    estimator_, train_periods_, units_
        As in :class:`HoldoutResiduals`.
    placebos_ : tuple
        The placebo units or sets.

    References
    ----------
    Abadie, Diamond and Hainmueller (2010). Synthetic control methods for comparative case studies.
    https://doi.org/10.1198/jasa.2009.ap08746

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_avi import PlaceboResiduals
    >>> panel = pd.DataFrame({"a": [1, 2, 3], "b": [3, 4, 5], "c": [2, 3, 8]})
    >>> PlaceboResiduals(treated="c", start=2).fit_transform(panel)["residual"]
    role treated placebo
    unit       c       a    b
    0        0.0    -1.0  1.0
    1        0.0    -1.0  1.0
    2        4.0    -5.0 -3.0
    """

    def __init__(
        self,
        estimator: Learner | None = None,
        *,
        treated: Units,
        start: PeriodLabel,
        holdout: Holdout = 0.0,
        placebos: Iterable[Units] | None = None,
        max_placebos: int = 199,
        random_state: Seed = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.treated = treated
        self.start = start
        self.holdout = holdout
        self.placebos = placebos
        self.max_placebos = max_placebos
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Panel, y: object = None) -> Self:
        """Fit every set's counterfactual on the training periods of the panel ``X``."""
        super().fit(X, y)
        train = self._training_rows(check_panel(X), self._split)
        self._signals = Signals.learnt(self._counterfactuals, train)
        sets = map(tuple, self._counterfactuals.targets.tolist())
        excess = excess_error(self.estimator_, train, sets)
        self._fitting = Fitting(self.placebos is not None, excess)
        return self

    def _plan(
        self, panel: pd.DataFrame, treated: tuple[int, ...], rng: np.random.Generator
    ) -> list[Task]:
        limit = check_integer("max_placebos", self.max_placebos, at_least=1)
        if self.placebos is not None:
            sets = _listed_sets(panel.columns, treated, self.placebos)
        elif getattr(self.estimator, "scale", False):
            order = by_name(panel.columns)
            own = tuple(np.flatnonzero(np.isin(order, treated)).tolist())
            drawn = placebo_sets(len(order), own, limit, rng)
            sets = sorted(tuple(sorted(order[list(members)].tolist())) for members in drawn)
        else:
            # A race that is rerun on growing data must keep the placebos that it began with.
            sets = placebo_sets(panel.shape[1], treated, limit, rng)
        self._unit = label_of(panel.columns, treated)
        self.placebos_ = tuple(label_of(panel.columns, members) for members in sets)
        return [Task(members) for members in (treated, *sets)]

    def _frame(
        self, panel: pd.DataFrame, phase: Array, observed: Array, expected: Array, residuals: Array
    ) -> pd.DataFrame:
        units = (self._unit, *self.placebos_)
        placebos = Placebos(panel.index, phase, units, observed, expected, residuals)
        frame = placebos.to_frame(**self._signals.blocks(panel.to_numpy(), residuals))
        frame.attrs.update(self._fitting._asdict())
        return frame


def by_name(units: pd.Index) -> Array:
    """The units' positions, in an order that does not depend on the panel's."""
    return np.argsort([str(unit) for unit in units], kind="stable")


def _listed_sets(
    units: pd.Index, treated: tuple[int, ...], listed: Iterable[Units]
) -> list[tuple[int, ...]]:
    """The positions of the listed sets, but for the treated one, which must be among them."""
    if not pd.api.types.is_list_like(listed) or iter(listed) is listed:
        raise ValueError(f"placebos must be a list of units or of sets of units; got {listed!r}.")
    try:
        sets = [find_units(units, members) for members in listed]
    except ValueError as error:
        raise ValueError(f"In placebos, {str(error).removeprefix('treated=').lstrip()}") from None
    if treated not in sets:
        fact = (
            f"The treated set ({first_few(units[list(treated)], 8)}) is not among the "
            f"{len(sets)} sets that could have been treated. The guarantee needs it to be a random "
            "draw from them."
        )
        raise refusal("treated_not_in_pool", fact, "Treat one of placebos, or leave placebos out.")
    if other := [label_of(units, members) for members in sets if len(members) != len(treated)]:
        raise ValueError(
            f"Each of placebos must have {len(treated)} units, as treated has; got "
            f"{first_few(other)}."
        )
    if len(set(sets)) < len(sets):
        repeated = next(members for members in sets if sets.count(members) > 1)
        raise ValueError(f"placebos lists {first_few([label_of(units, repeated)])} twice.")
    if len(sets) == 1:
        raise ValueError("placebos must list other sets beside the treated one.")
    return sorted(set(sets) - {treated})


def placebo_sets(
    n_units: int, treated: tuple[int, ...], limit: int, rng: np.random.Generator
) -> list[tuple[int, ...]]:
    """All other sets of the treated set's size, or a uniform sample of ``limit`` of them.

    They may overlap the treated set: among sets of controls alone it would not be exchangeable.
    """
    size = len(treated)
    if math.comb(n_units, size) <= 4 * limit:
        sets = [members for members in combinations(range(n_units), size) if members != treated]
        return [sets[i] for i in np.sort(rng.permutation(len(sets))[:limit])]
    drawn = {treated}
    while len(drawn) <= limit:
        drawn.add(tuple(np.sort(rng.choice(n_units, size, replace=False)).tolist()))
    return sorted(drawn - {treated})
