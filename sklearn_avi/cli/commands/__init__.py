"""One thin layer over the estimators for each family of commands."""

from sklearn_avi._lazy import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "demo": "run_demo",
        "streams": "run_stream",
        "comparisons": "run_monitor run_placebo",
        "panel": "run_panel",
        "switchback": "run_switchback",
        "schedule": "write_schedule",
    },
)
