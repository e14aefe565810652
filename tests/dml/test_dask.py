"""On a real cluster of processes, which these tests start on the loopback address."""

import os
import signal
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge

from sklearn_avi import AnytimeATE, AnytimeLATE, LTOResiduals, SampleRatioWarning, fit_partitions
from sklearn_avi.datasets import make_factor_panel, make_noncompliance
from sklearn_avi.dml.engine.dask_frames import steady
from tests.dml.helpers import arguments, sklearn_linear

distributed = pytest.importorskip("distributed")
dd = pytest.importorskip("dask.dataframe")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("dask")]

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


def alone(frame, roles=None, **parameters):
    import dask

    with dask.config.set(scheduler="synchronous"):
        return fit_partitions(late(**parameters), frame, **ROLES | (roles or {}))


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
    more = make_noncompliance(6000, random_state=1).frame
    X, y = more[X.columns], more[y.columns]
    assert model.partial_fit(X, y).estimate_ == pytest.approx(whole.partial_fit(X, y).estimate_)


def test_groups_may_span_partitions(capsys):
    rng = np.random.default_rng(0)
    rows = FRAME.assign(user=rng.integers(0, 900, 6000).astype(str), w=rng.random(6000))
    roles = {"groups": "user", "sample_weight": "w"}
    model = alone(dd.from_pandas(rows, npartitions=3), roles, boundary="planned", verbose=1)
    assert "Scoring" in capsys.readouterr().err
    whole = late(boundary="planned").fit(
        rows[["x0", "x1"]],
        rows[["y", "treatment", "instrument"]],
        **{k: rows[v] for k, v in roles.items()},
    )
    path = model.confidence_sequence()
    pd.testing.assert_frame_equal(path.iloc[-1:], whole.confidence_sequence().iloc[-1:])
    assert model.n_groups_ == whole.n_groups_


def test_a_split_that_changes_within_a_partition_is_noticed():
    rng = np.random.default_rng(0)
    rows = FRAME.assign(
        instrument=rng.random(6000) < np.repeat([0.4, 0.25, 0.55], [3000, 1500, 1500])
    )
    with pytest.warns(SampleRatioWarning):
        alone(dd.from_pandas(rows, npartitions=2))


def reordered(part):
    return part.sample(frac=1)


def test_the_order_of_rows_is_not_trusted():
    frame = dd.from_pandas(FRAME.assign(key=np.arange(6000) % 50), npartitions=3)
    with pytest.raises(ValueError, match="another order"):
        alone(frame.map_partitions(reordered))
    other = dd.from_pandas(pd.DataFrame({"key": range(50), "z": 1.0}), npartitions=3)
    for moved in (frame.shuffle("key"), frame.merge(other, on="key", broadcast=False)):
        expected = alone(moved).estimate_
        assert alone(moved.map_partitions(reordered)).estimate_ == expected


def test_a_categorized_frame():
    rows = FRAME.assign(
        city=np.where(FRAME["x0"] > 0, "Oslo", "Rome"), user=FRAME.index.astype(str)
    )
    frame = dd.from_pandas(rows, npartitions=2).categorize(["city", "user"])
    options = {"covariates": ["city", "x1"], "groups": "user"}
    model = fit_partitions(
        AnytimeLATE(propensity=0.4, max_train_size=300, cv=2), frame, **ROLES | options
    )
    assert abs(model.estimate_ - 3) < 3 * model.std_error_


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


TIMED = FRAME.assign(
    time=np.arange(6000.0), day=np.arange(6000) // 500, minute=np.arange(6000) % 500
)
SORTS = {
    "by a column": lambda f: f.sort_values("time"),
    "falling": lambda f: f.assign(age=-f["time"]).sort_values("age", ascending=False),
    "by two": lambda f: f.sort_values(["day", "minute"]),
    "by the index": lambda f: f.set_index("time"),
    "then dropped": lambda f: f.sort_values("time").drop(columns="time"),
    "then overwritten": lambda f: f.sort_values("time").assign(time=lambda x: x["time"] // 100),
    "after a shuffle": lambda f: f.shuffle("minute").sort_values("time"),
}


@pytest.mark.parametrize("sort", SORTS)
def test_a_sort_is_kept(sort):
    frame = SORTS[sort](
        dd.from_pandas(TIMED.sample(frac=1, random_state=0, ignore_index=True), npartitions=3)
    )
    parts = [part.compute() for part in steady(frame, ["y"])]
    assert pd.concat(parts)["y"].tolist() == TIMED["y"].tolist()


def test_a_frame_that_is_read_once_keeps_the_order_that_the_user_gave_each_partition():
    frame = dd.from_pandas(TIMED, npartitions=3).shuffle("minute")
    parts = steady(
        frame.map_partitions(pd.DataFrame.sort_values, "time"), ["time"], is_read_once=True
    )
    assert all(part.compute()["time"].is_monotonic_increasing for part in parts)


def test_decimals_stay_numbers_under_a_new_name():
    frame = dd.from_pandas(pd.DataFrame({"old": [Decimal("1.5"), None]}), npartitions=1)
    (part,) = steady(frame.rename(columns={"old": "new"}), ["new"])
    assert part.compute()["new"][0] == Decimal("1.5")


def test_the_ties_of_a_sort_get_a_steady_order():
    frame = dd.from_pandas(TIMED, npartitions=3).sort_values("minute")
    for part in steady(frame.map_partitions(reordered), ["y", "minute"]):
        pd.testing.assert_frame_equal(part.compute(), part.compute())
        assert part.compute()["minute"].is_monotonic_increasing


@pytest.mark.parametrize("places", [0, 2])
def test_decimals_that_dask_turns_into_text_are_numbers(places):
    rows = FRAME.assign(x0=(10 * FRAME["x0"]).round(places))
    exact = rows.assign(x0=[Decimal(f"{x:.{places}f}") for x in rows["x0"]])
    model = AnytimeLATE(propensity=0.4, max_train_size=300, cv=2)
    fits = [
        fit_partitions(clone(model), dd.from_pandas(x, npartitions=2), **ROLES)
        for x in (rows, exact)
    ]
    assert fits[1].std_error_ == pytest.approx(fits[0].std_error_)
