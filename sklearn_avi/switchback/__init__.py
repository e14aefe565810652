"""Switchback experiments: designs, exact tests despite carryover, a monitor, and power."""

from sklearn_avi.switchback.anticipation import AnticipationTest
from sklearn_avi.switchback.carryover import CarryoverHorizon, CarryoverTest
from sklearn_avi.switchback.design import SwitchbackDesign
from sklearn_avi.switchback.monitor import SwitchbackMonitor
from sklearn_avi.switchback.planning import plan_switchback
from sklearn_avi.switchback.power import carryover_power, total_effect_power
from sklearn_avi.switchback.total_effect import TotalEffectTest
from sklearn_avi.switchback.weak_null import WeakNullTest

__all__ = [
    "AnticipationTest",
    "CarryoverHorizon",
    "CarryoverTest",
    "SwitchbackDesign",
    "SwitchbackMonitor",
    "TotalEffectTest",
    "WeakNullTest",
    "carryover_power",
    "plan_switchback",
    "total_effect_power",
]
