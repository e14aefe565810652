from functools import partial

import numpy as np

from sklearn_avi import AnytimeATE, AnytimeDML, AnytimeLATE, ATEScore
from tests.contract import Case
from tests.dml.helpers import BUILT_IN, LeastSquares, arguments, linear, part


def case(estimator, cls):
    data = partial(arguments, cls, 450)
    cuts = [slice(0, 60), slice(60, 61), slice(61, 230), slice(230, None)]
    return Case(
        estimator,
        data,
        bad_data=lambda: data() | {"y": np.full(450, np.nan)},
        batches=lambda: [part(data(), rows) for rows in cuts],
    )


CASES = [
    case(linear(cls, propensity=0.5 if cls is not AnytimeLATE else 0.4), cls) for cls in BUILT_IN
]
CASES.append(case(AnytimeDML(ATEScore(LeastSquares()), propensity=0.5), AnytimeATE))
