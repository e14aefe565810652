import numpy as np
from sklearn.linear_model import LinearRegression

from sklearn_avi import DynamicEffect
from sklearn_avi.datasets import make_panel_experiment
from tests.contract import Case

FRAME = make_panel_experiment(40, 12, effect=2.0, group_size=2, n_features=1).frame


def columns(frame, covariates):
    data = {name: frame[name] for name in ("y", "treatment", "unit", "period", "groups")}
    return {"X": frame[["x0"]] if covariates else None, **data}


def case(estimator, covariates):
    return Case(
        estimator,
        data=lambda: columns(FRAME, covariates),
        bad_data=lambda: columns(FRAME.assign(y=np.nan), covariates),
        batches=lambda: [
            columns(FRAME[FRAME["period"].between(*span)], covariates)
            for span in ((0, 0), (1, 4), (5, 5), (6, 11))
        ],
    )


CASES = [
    case(DynamicEffect(propensity=0.5), covariates=False),
    case(DynamicEffect(1, propensity=0.5, outcome_model=LinearRegression()), covariates=True),
]
