"""The note on a synthetic control that fits the noise of many small markets."""

import numpy as np
import pytest

from sklearn_avi import (
    DifferenceInDifferences,
    PlaceboMonitor,
    PlaceboRace,
    PlaceboResiduals,
    PlaceboTest,
    SyntheticControl,
    plan_markets,
)
from tests.geo.panels import lifted, markets, postcodes

TREATED = [f"z{i}" for i in range(40)]


def residuals(panel, estimator=None, treated=TREATED, **options):
    estimator = estimator or SyntheticControl(scale=True)
    step = PlaceboResiduals(estimator, treated=treated, start=40, max_placebos=19, **options)
    return step.fit_transform(panel)


def overfit_notes(summary):
    return [note for note in summary.notes if getattr(note, "code", None) == "overfitted"]


@pytest.mark.parametrize("tester", [PlaceboMonitor(), PlaceboTest(), PlaceboRace()])
def test_sparse_markets_are_pointed_to_difference_in_differences(tester):
    frame = residuals(postcodes(), holdout=0.25)
    (note,) = overfit_notes(tester.fit(frame).summary())
    assert "DifferenceInDifferences" in note


def test_other_panels_and_counterfactuals_get_no_note():
    for frame in (
        residuals(postcodes(), DifferenceInDifferences()),
        residuals(markets(60, 48), treated=["m1", "m2"]),
    ):
        assert not overfit_notes(PlaceboMonitor().fit(frame).summary())


def test_the_note_depends_on_neither_the_draw_nor_the_treated_periods():
    panel, rng = postcodes(), np.random.default_rng(0)
    pool = [rng.choice(panel.columns, 40, replace=False).tolist() for _ in range(40)]
    frames = [residuals(lifted(panel, x, 40, 1), treated=x, placebos=pool) for x in pool[:2]]
    first, second = (overfit_notes(PlaceboMonitor().fit(frame).summary()) for frame in frames)
    assert first[0].fields == second[0].fields


@pytest.mark.slow
def test_a_plan_says_so_before_the_test():
    plan = plan_markets(postcodes(), n_treated=40, horizon=8, n_candidates=20)
    assert overfit_notes(plan.summary())
