"""Warning classes, and a ``warn`` that points at the user's own line."""

import inspect
import warnings


class AviWarning(UserWarning):
    """Base class of every warning from this library."""


class OverlapWarning(AviWarning):
    """Some rows had almost no chance of one arm."""


class OrderWarning(AviWarning):
    """The rows look sorted rather than in order of arrival."""


class ExchangeabilityWarning(AviWarning):
    """The reference residuals drift, so a rank test may raise false alarms."""


class PowerWarning(AviWarning):
    """This test cannot reject at ``alpha`` with these data."""


class SampleRatioWarning(AviWarning):
    """The share of treated rows contradicts the stated propensity."""


class FitWarning(AviWarning):
    """A fitted model cannot do what the method needs of it."""


_INNER_PACKAGES = ("sklearn_avi", "sklearn", "joblib", "contextlib")


def warn(message: str, category: type[AviWarning]) -> None:
    """Warn at the first caller outside this library and scikit-learn."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
