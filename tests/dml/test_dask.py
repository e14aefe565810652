"""On a real cluster of processes, which these tests start on the loopback address."""

import os
import signal

import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge

from sklearn_avi import AnytimeATE, AnytimeLATE, LTOResiduals, fit_partitions
from sklearn_avi.datasets import make_factor_panel, make_noncompliance
from tests.dml.helpers import arguments, sklearn_linear

distributed = pytest.importorskip("distributed")
dd = pytest.importorskip("dask.dataframe")
pytestmark = pytest.mark.xdist_group("dask")

FRAME = make_noncompliance(6000).frame
ROLES = {
    "outcome": "y",
    "treatment": "treatment",
    "instrument": "instrument",
    "covariates": ["x0", "x1"],
}


def late(**parameters):
    return sklearn_linear(AnytimeLATE, propensity=0.4, max_train_size=1000, **parameters)


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def on_cluster(client):
    import dask

    with dask.config.set(scheduler=client), client.as_current():
        yield client


def alone(frame, **parameters):
    import dask

    with dask.config.set(scheduler="synchronous"):
        return fit_partitions(late(**parameters), frame, **ROLES)


@pytest.mark.parametrize("method", ["dml1", "dml2"])
def test_partitions_give_the_looks_of_fit(method):
    model = alone(dd.from_pandas(FRAME, npartitions=6), method=method)
    X, y = FRAME[["x0", "x1"]], FRAME[["y", "treatment", "instrument"]]
    whole = late(method=method).fit(X, y)
    path = model.confidence_sequence()
    assert path.index.tolist() == list(range(1000, 6001, 1000))
    pd.testing.assert_frame_equal(
        path.loc[[1000, 6000]], whole.confidence_sequence().loc[[1000, 6000]]
    )
    assert model.partial_fit(X, y).estimate_ == pytest.approx(whole.partial_fit(X, y).estimate_)


def test_empty_partitions_and_bad_input():
    frame = dd.from_pandas(FRAME.assign(row=range(6000)), npartitions=6)
    assert len(alone(frame[frame["row"] >= 2000]).confidence_sequence()) == 4
    with pytest.raises(ValueError, match="no column 'y'"):
        alone(frame.drop(columns="y"))
    with pytest.raises(ValueError, match=r"missing in row 4321"):
        alone(frame.assign(y=frame["y"].where(frame["row"] != 4321)))


def test_folds_and_placebo_refits_run_on_the_cluster(on_cluster):
    class Remote(LinearRegression):
        def fit(self, X, y):
            distributed.get_worker()
            return super().fit(X, y)

    data = arguments(AnytimeATE)
    panel = make_factor_panel().panel.iloc[:, :6]
    lto = LTOResiduals(Ridge(), treated=panel.columns[0], start=panel.index[-5])
    with parallel_config(backend="dask"):
        remote = AnytimeATE(Remote(), propensity=0.5, verbose=1).fit(**data)
        residuals = clone(lto).set_params(n_jobs=-1).fit_transform(panel)
    local = AnytimeATE(LinearRegression(), propensity=0.5).fit(**data)
    assert remote.estimate_ == pytest.approx(local.estimate_)
    pd.testing.assert_frame_equal(residuals, lto.fit_transform(panel))


def test_result_survives_the_death_of_a_worker(on_cluster, tmp_path):
    frame, marker = dd.from_pandas(FRAME, npartitions=6), tmp_path / "killed"
    expected = alone(frame).confidence_sequence()
    pd.testing.assert_frame_equal(
        fit_partitions(late(), frame, **ROLES).confidence_sequence(), expected
    )
    test_process = os.getpid()

    class Fatal(LinearRegression):
        def predict(self, X):
            if os.getpid() != test_process:
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return super().predict(X)
                os.kill(os.getpid(), signal.SIGKILL)
            return super().predict(X)

    with parallel_config(backend="sequential"):
        model = fit_partitions(late(outcome_model=Fatal()), frame, **ROLES)
    assert marker.exists()
    pd.testing.assert_frame_equal(model.confidence_sequence(), expected)
