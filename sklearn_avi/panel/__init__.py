"""Dynamic effects in experiments that randomize the same units again and again."""

from sklearn_avi.panel.dynamic_effect import DynamicEffect
from sklearn_avi.panel.fixed_effects import FixedEffects, fixed_effects_estimates
from sklearn_avi.panel.randomization import RandomizationResult

__all__ = ["DynamicEffect", "FixedEffects", "RandomizationResult", "fixed_effects_estimates"]
