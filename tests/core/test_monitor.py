import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

from sklearn_avi import AnytimeATE, make_monitor
from tests.dml.helpers import arguments, feed, linear, part

DATA = arguments(AnytimeATE)


@pytest.fixture(params=[False, True], ids=["plain", "routing"])
def monitor(request):
    with config_context(enable_metadata_routing=request.param):
        yield make_monitor(StandardScaler(), "passthrough", linear(AnytimeATE, propensity=0.5))


def test_earlier_steps_learn_from_the_first_batch_only(monitor):
    feed(monitor, DATA, [0, 150, 150, 300])
    np.testing.assert_allclose(monitor[0].mean_, DATA["X"][:150].mean(axis=0))
    alone = feed(clone(monitor[-1]), DATA, [])
    pd.testing.assert_frame_equal(monitor.confidence_sequence(), alone.confidence_sequence())


def test_results_are_forwarded(monitor):
    assert not hasattr(monitor, "p_value_")
    copy = pickle.loads(pickle.dumps(monitor.fit(**DATA)))
    assert copy.p_value_ == monitor[-1].p_value_
    assert copy.summary() == monitor[-1].summary()
    assert copy.plot().get_xlabel() == "rows seen"
    assert copy.score(**DATA) < 0
    assert not hasattr(clone(monitor), "p_value_")


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_a_failed_call_restores_every_step(monitor, method):
    bad = part(DATA, slice(200)) | {"y": np.full(200, np.nan)}
    with pytest.raises(ValueError, match="missing"):
        getattr(monitor, method)(**bad)
    assert not hasattr(monitor[0], "mean_")
    mean = monitor.fit(**DATA)[0].mean_
    with pytest.raises(ValueError, match="missing"):
        getattr(monitor, method)(**bad)
    assert monitor[0].mean_ is mean


def test_indexes_are_compared_before_a_transformer_drops_them(monitor):
    with pytest.raises(ValueError, match="indexes"):
        monitor.fit(
            pd.DataFrame(DATA["X"])[::-1], pd.Series(DATA["y"]), treatment=DATA["treatment"]
        )
