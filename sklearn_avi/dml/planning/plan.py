"""A plan for a stream, with its summary and its plot."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sklearn_avi import plotting
from sklearn_avi.core.boundaries import BoundaryKind
from sklearn_avi.core.messages import Message
from sklearn_avi.core.summary import Summary
from sklearn_avi.core.types import Axes
from sklearn_avi.core.wording import in_words, percent
from sklearn_avi.dml.planning.pilot import Noise
from sklearn_avi.dml.planning.rehearsal import MIN_ROWS, Outcome
from sklearn_avi.dml.planning.search import Change, Design

_SIZES = np.array([0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 1, 1.2, 1.45, 1.7, 2])
_PER_ROW = (
    "Analyse the test with AnytimeATE(propensity={0.propensity:.4g}, boundary={0.boundary!r}, "
    "planned_n={1}), and give its fit the groups. A Scorecard compares totals per unit, which can "
    "take far more rows. To plan for those, give each unit's total as the pilot, and no groups."
)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StreamPlan:
    """What :func:`plan_stream` returns.

    Attributes
    ----------
    planned_n : int
        The rows to plan for, in both arms together. Give it to the estimator as ``planned_n``.
    planned_groups : int or None
        The groups that those rows should come from.
    expected_n : int
        The mean number of rows used, if the effect is real and you stop once it is found.
    one_look_n : int
        The rows that an ordinary test would need, with no look before the end.
    detectable_effect, detectable_lift : float
        The effect that is found with the wanted power, as an amount and as a share of the pilot's
        mean. The lift is NaN unless that mean is clearly above zero. In a plan from ``n`` each is
        worked out on its own, and a lift also widens the treated arm's spread.
    power : float
        The chance of finding that effect by ``planned_n`` rows.
    pilot_mean : float
        The mean outcome without treatment.
    variance_reduction : float
        The share of the variance that the covariates take out.
    """

    planned_n: int
    detectable_effect: float
    detectable_lift: float
    pilot_mean: float
    variance_reduction: float
    _design: Design
    _noise: Noise
    _change: Change
    _adjusted: bool
    _notes: tuple[str, ...]
    # Whether the lift is another change than the effect, which was added to every row.
    _lift_differs: bool = False

    @cached_property
    def _outcome(self) -> Outcome:
        return self._rehearsed(self._design.boundary, self.planned_n)

    def _rehearsed(self, boundary: BoundaryKind, rows: int) -> Outcome:
        design = replace(self._design, boundary=boundary)
        return design.rehearsal(self._noise, rows).outcome(*self._change)

    @property
    def power(self) -> float:
        return round(float(self._outcome.power[-1]), 2)

    @property
    def expected_n(self) -> int:
        return max(round(self._outcome.expected_rows), MIN_ROWS)

    @property
    def planned_groups(self) -> int | None:
        return math.ceil(self.planned_n / self._noise.size.mean()) if self._noise.grouped else None

    @cached_property
    def one_look_n(self) -> int:
        return self._design.rows_needed(self._noise, self._change, one_look=True)

    def power_curve(self) -> pd.DataFrame:
        """Return the power of smaller and larger plans, for the same effect.

        The index is ``planned_n``. The columns are the boundaries ``planned`` and ``mixture``, and
        ``one_look`` for an ordinary test.
        """
        return self._curve.copy()

    @cached_property
    def _curve(self) -> pd.DataFrame:
        sizes = np.unique(np.rint(_SIZES * self.planned_n).astype(np.int64).clip(MIN_ROWS))
        table = []
        for rows in sizes:
            planned, mixture = self._rehearsed("planned", rows), self._rehearsed("mixture", rows)
            table.append((planned.power[-1], mixture.power[-1], planned.one_look))
        columns = ["planned", "mixture", "one_look"]
        return pd.DataFrame(table, pd.Index(sizes, name="planned_n"), columns)

    def summary(self) -> Summary:
        """Return the plan in plain words, with what it assumes."""
        design, noise, lift = self._design, self._noise, self.detectable_lift
        groups = f" from {self.planned_groups:,} groups" if noise.grouped else ""
        per_row = " on the mean per row" if noise.grouped else ""
        share, aside = f"{100 * lift:.3g}%", ""
        as_lift = f", or a lift of {share}," * math.isfinite(lift)
        if self._lift_differs:
            as_lift = ", added to every treated row,"
            aside = f"So is a lift of {share}, which multiplies the rows and their spread. "
            if math.isclose(lift * self.pilot_mean, self.detectable_effect):
                aside = (
                    f"That is {share} of the mean. A lift of {share} would change the spread too, "
                    "and needs a plan of its own. "
                )
        fact = (
            f"Plan for {self.planned_n:,} rows{groups}, in both arms together. By then an effect "
            f"of {in_words(self.detectable_effect)}{per_row}{as_lift} is found with a chance of "
            f"{percent(self.power)}. {aside}If {'the effect' if aside else 'it'} is real and you "
            f"stop once it is found, expect to use {self.expected_n:,} rows. A test that allows "
            "only one look would need "
            f"{self.one_look_n:,}."
        )
        finding = fact
        assumption = "The experiment's rows will be like the pilot's, and independent."
        if noise.grouped:
            finding = Message("plan_per_row", fact, _PER_ROW.format(design, self.planned_n))
            assumption = (
                "Treatment will be drawn by group. The groups will be like the pilot's, with "
                f"{noise.size.mean():,.1f} rows each on average, which arrive as the pilot's did. "
                "More rows from the same groups would add less."
            )
        if self._adjusted:
            assumption += " The analysis will use the same covariates and the same learner."
        values = {
            "planned_n": self.planned_n,
            "planned_groups": self.planned_groups,
            "expected_n": self.expected_n,
            "one_look_n": self.one_look_n,
            "detectable_effect": self.detectable_effect,
            "detectable_lift": lift,
            "power": self.power,
            "boundary": design.boundary,
            "alpha": design.alpha,
            "alternative": design.alternative,
            "propensity": design.propensity,
            "pilot_mean": self.pilot_mean,
            "variance_reduction": self.variance_reduction if self._adjusted else None,
            "n_pilot_rows": int(noise.size.sum()),
        }
        return Summary(
            title="Plan for an A/B test",
            finding=finding,
            guarantee=(
                "The power is simulated from the pilot, and holds for an analysis with the "
                f"{design.boundary} boundary, planned for {self.planned_n:,} rows. If the pilot "
                "misleads, the power changes, but the chance of a false finding stays at most "
                f"{percent(design.alpha)}."
            ),
            assumption=assumption,
            values={name: value for name, value in values.items() if value is not None},
            notes=self._notes,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw power against the rows planned for, under each boundary, and return the axes."""
        ax = plotting.plot_power_curve(self._curve, chosen=(self.planned_n, self.power), ax=ax)
        ax.set_ylabel(f"chance of finding an effect of {in_words(self.detectable_effect)}")
        return ax

    def __repr__(self) -> str:
        return (
            f"StreamPlan(planned_n={self.planned_n}, expected_n={self.expected_n}, "
            f"detectable_effect={self.detectable_effect:.4g}, power={self.power})"
        )
