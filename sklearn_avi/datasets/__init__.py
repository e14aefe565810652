"""Simulators with a known effect, and loaders for public data."""

from sklearn_avi._lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "fetch": "fetch_401k fetch_basque fetch_geolift fetch_germany fetch_prop99",
        "streams": "make_ab_test make_confounded make_noncompliance",
        "factor_panel": "make_factor_panel",
        "panel_experiment": "make_panel_experiment",
        "switchback": "make_switchback",
    },
)
