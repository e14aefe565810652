"""One function for each kind of picture. They take frames and arrays, and return the axes."""

from sklearn_avi.plotting.counterfactual import plot_counterfactual
from sklearn_avi.plotting.distribution import plot_null_distribution
from sklearn_avi.plotting.evidence import plot_evidence
from sklearn_avi.plotting.panel import plot_effects
from sklearn_avi.plotting.placebo import plot_gaps, plot_matches, plot_sensitivity, plot_statistics
from sklearn_avi.plotting.race import plot_race
from sklearn_avi.plotting.sequence import (
    plot_confidence_sequence,
    plot_confidence_sequences,
    plot_gamma_curve,
)
from sklearn_avi.plotting.switchback import plot_p_values, plot_power, plot_schedule

__all__ = [
    "plot_confidence_sequence",
    "plot_confidence_sequences",
    "plot_counterfactual",
    "plot_effects",
    "plot_evidence",
    "plot_gamma_curve",
    "plot_gaps",
    "plot_matches",
    "plot_null_distribution",
    "plot_p_values",
    "plot_power",
    "plot_race",
    "plot_schedule",
    "plot_sensitivity",
    "plot_statistics",
]
