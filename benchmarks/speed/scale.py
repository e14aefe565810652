"""Streams that outgrow memory, and frames that outgrow one process."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from xgboost import XGBRegressor

from benchmarks.report import heading, ratio, timed
from sklearn_avi import AnytimeATE, fit_partitions
from sklearn_avi.datasets import make_ab_test

BATCH = 100_000
COVARIATES = [f"x{j}" for j in range(20)]


def batch(seed, size=BATCH):
    return make_ab_test(size, n_features=len(COVARIATES), random_state=seed)


def bounded_stream(n, limit):
    """Seconds inside ``partial_fit``, and the process's peak memory."""
    learner = XGBRegressor(n_estimators=100, max_depth=3, learning_rate=0.1)
    model, seconds = AnytimeATE(learner, propensity=0.5, max_train_size=limit), 0.0
    for seed in range(n // BATCH):
        d = batch(seed)
        seconds += timed(lambda d=d: model.partial_fit(d.X, d.y, treatment=d.treatment))[1]
    assert abs(model.estimate_ - d.effect) < 4 * model.std_error_
    return seconds, peak_megabytes()


def peak_megabytes():
    """Linux only: getrusage would report the parent's peak, which a new process inherits."""
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def partition(seed):
    return batch(seed).frame


def on_workers(n_workers, n_partitions):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster
    from joblib import parallel_config

    learner = XGBRegressor(n_estimators=300, max_depth=3, learning_rate=0.05, n_jobs=1)
    model = AnytimeATE(learner, propensity=0.5, max_train_size=20_000)

    def fit(count):
        frame = dd.from_map(partition, range(count), meta=batch(0, 1).frame)
        fit_partitions(model, frame, outcome="y", treatment="treatment", covariates=COVARIATES)
        return model.confidence_sequence()

    cluster = LocalCluster(
        n_workers=n_workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), parallel_config(backend="dask"):
        fit(2)  # The workers import the libraries once, outside the timing.
        return timed(lambda: fit(n_partitions))


def run(quick):
    heading("Scale")
    n, limit = (200_000, 40_000) if quick else (1_000_000, 200_000)
    small, large = (in_a_new_process(bounded_stream, rows, limit) for rows in (n, 10 * n))
    rows = f"{10 * n:,} rows / {n:,}, max_train_size={limit:,}"
    ratio(f"Time, {rows}", large[0], small[0], at_most=12)
    ratio(f"Peak memory, {rows}", large[1], small[1], at_most=1.3)

    n_partitions = 8 if quick else 40
    (one, slow), (two, fast) = (on_workers(workers, n_partitions) for workers in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    ratio(f"One Dask worker / two, on {n_partitions * BATCH:,} rows", slow, fast, at_least=1.5)
