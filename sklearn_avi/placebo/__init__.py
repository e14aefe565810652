"""Placebo and leave-two-out tests for one treated unit, with size bounds and sensitivity."""

from sklearn_avi.placebo.leave_out import EffectTest, LTOTest
from sklearn_avi.placebo.ranking import PlaceboTest

__all__ = ["EffectTest", "LTOTest", "PlaceboTest"]
