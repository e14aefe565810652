from sklearn_avi import (
    AnticipationTest,
    CarryoverHorizon,
    CarryoverTest,
    SwitchbackDesign,
    SwitchbackMonitor,
    TotalEffectTest,
    WeakNullTest,
)
from sklearn_avi.datasets import make_switchback
from tests.contract import Case

DESIGN = SwitchbackDesign.regular(240, 4)


def data(rows=slice(None)):
    made = make_switchback(DESIGN, effects=(6, 3))
    return {name: made[name][rows] for name in ("y", "treatment", "period")}


def bad_data():
    return data() | {"treatment": 2 * data()["treatment"]}


def batches():
    return [data(slice(*ends)) for ends in [(0, 1), (1, 1), (1, 50), (50, 52), (52, 240)]]


CASES = [
    Case(TotalEffectTest(DESIGN, 2, n_resamples=199), data, bad_data),
    Case(CarryoverTest(DESIGN, 2, n_resamples=199), data, bad_data),
    Case(CarryoverHorizon(DESIGN, 3, n_resamples=199), data, bad_data),
    Case(AnticipationTest(DESIGN), data, bad_data),
    Case(WeakNullTest(DESIGN, 2, n_resamples=199), data, bad_data),
    Case(SwitchbackMonitor(DESIGN, 2), data, bad_data, batches),
]
