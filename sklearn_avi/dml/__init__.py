"""Anytime-valid double machine learning, for streams of independent rows."""

from sklearn_avi.dml.ate import AnytimeATE, ATEScore
from sklearn_avi.dml.att import AnytimeATT, ATTScore
from sklearn_avi.dml.boosting import default_classifier, default_regressor
from sklearn_avi.dml.bounds import AnytimeATEBounds
from sklearn_avi.dml.gamma import GammaCurve, gamma_curve
from sklearn_avi.dml.general import AnytimeDML, ConfidenceRegion
from sklearn_avi.dml.late import AnytimeLATE, LATEScore
from sklearn_avi.dml.moment import Moment, Nuisance
from sklearn_avi.dml.multi_arm import MultiArmScore
from sklearn_avi.dml.partitions import fit_partitions
from sklearn_avi.dml.plr import AnytimePLR, PLRScore
from sklearn_avi.dml.rows import Rows

__all__ = [
    "ATEScore",
    "ATTScore",
    "AnytimeATE",
    "AnytimeATEBounds",
    "AnytimeATT",
    "AnytimeDML",
    "AnytimeLATE",
    "AnytimePLR",
    "ConfidenceRegion",
    "GammaCurve",
    "LATEScore",
    "Moment",
    "MultiArmScore",
    "Nuisance",
    "PLRScore",
    "Rows",
    "default_classifier",
    "default_regressor",
    "fit_partitions",
    "gamma_curve",
]
