"""Anytime-valid and small-sample causal inference, as scikit-learn estimators."""

from typing import TYPE_CHECKING

from sklearn_avi._lazy import lazy_exports

if TYPE_CHECKING:
    from sklearn_avi import datasets as datasets
    from sklearn_avi import plotting as plotting
    from sklearn_avi.core import *  # noqa: F403
    from sklearn_avi.counterfactual import *  # noqa: F403
    from sklearn_avi.dml import *  # noqa: F403
    from sklearn_avi.panel import *  # noqa: F403
    from sklearn_avi.placebo import *  # noqa: F403
    from sklearn_avi.rank import *  # noqa: F403
    from sklearn_avi.scorecard import *  # noqa: F403
    from sklearn_avi.switchback import *  # noqa: F403

__version__ = "0.3.0"

_get, __dir__, __all__ = lazy_exports(
    __name__,
    {
        "core": """
            AviError AviWarning ExchangeabilityWarning FitWarning Interval Monitor OrderWarning
            OverlapWarning PowerWarning SampleRatioWarning Summary VersionWarning make_monitor
        """,
        "dml": """
            ATEScore ATTScore AnytimeATE AnytimeATEBounds AnytimeATT AnytimeDML AnytimeLATE
            AnytimePLR ConfidenceRegion GammaCurve LATEScore Moment MultiArmScore Nuisance PLRScore
            Rows StreamPlan default_classifier default_regressor fit_partitions gamma_curve
            plan_stream
        """,
        "scorecard": "Metric Scorecard",
        "counterfactual": """
            DifferenceInDifferences HoldoutResiduals InTimeResiduals LTOResiduals PlaceboResiduals
            SyntheticControl make_predictors to_panel
        """,
        "rank": "PermutationTest PlaceboRace RankMartingale",
        "placebo": "EffectTest LTOTest MarketPlan PlaceboMonitor PlaceboTest plan_markets",
        "panel": "DynamicEffect FixedEffects RandomizationResult fixed_effects_estimates",
        "switchback": """
            AnticipationTest CarryoverHorizon CarryoverTest SwitchbackDesign SwitchbackMonitor
            TotalEffectTest WeakNullTest aggregate_events calendar_narrowing carryover_power
            plan_switchback total_effect_power
        """,
        "datasets": "",
        "plotting": "",
    },
)

# A type checker that saw this hook would take any misspelt name for one that exists.
if not TYPE_CHECKING:
    __getattr__ = _get
