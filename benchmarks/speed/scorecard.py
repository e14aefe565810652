"""The scorecard on a large file beside tea-tasting, with many metrics, and on a Dask cluster."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from joblib import cpu_count, parallel_config
from pyarrow import csv
from threadpoolctl import threadpool_info, threadpool_limits

from benchmarks.report import heading, ratio, timed
from sklearn_avi import Metric, Scorecard, default_regressor, fit_partitions

# Each program ends by printing its own CPU seconds and peak memory. Linux only.
USAGE = """
import time
peak = open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]
print(time.process_time(), int(peak) / 1024, file=sys.stderr)
"""
OURS = "import sys; from sklearn_avi.cli import main; assert main(sys.argv[1:]) == 0"
THEIRS = """
import sys, {0}, tea_tasting as tt
rows = {0}.read_csv(sys.argv[1])
result = tt.Experiment(m0=tt.Mean("m0", "past"), variant="variant").analyze(rows, "A")["m0"]
print([result.effect_size, result.effect_size / result.statistic])
"""


def users(n, n_metrics, seed=0):
    rng = np.random.default_rng(seed)
    treated, past = rng.random(n) < 0.5, rng.gamma(2, 10, n).round(2)
    rows = {"variant": np.where(treated, "B", "A"), "past": past}
    for j in range(n_metrics):
        rows[f"m{j}"] = (rng.gamma(2, past / 2 + 1) * (1 + 0.01 * treated)).round(2)
    return pd.DataFrame(rows)


def events(n, seed=0, n_users=None):
    """A log in which each user has about five rows."""
    rng = np.random.default_rng(seed)
    user = rng.integers(n_users or n // 5, size=n)
    past = 1 + user // 2 % 7
    orders = rng.poisson(0.1 * past)
    amount = orders * rng.gamma(2, 10, n) * (1 + 0.02 * (user % 2))
    # The low bit of a random id serves as a coin.
    return pd.DataFrame(
        {"user": user, "variant": user % 2, "past": past, "orders": orders, "amount": amount}
    )


def card_of_events(**parameters):
    metrics = {"revenue": Metric("amount", cap=500), "order value": Metric("amount", per="orders")}
    return Scorecard(
        metrics, arm="variant", control=0, unit="user", covariates=["past"], **parameters
    )


def measured(program, *arguments):
    """What a new process prints, its CPU seconds and its peak megabytes; the best of three."""
    command = [sys.executable, "-c", program + USAGE, *map(str, arguments)]
    runs = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(3)]
    usage = min([*map(float, done.stderr.split()[-2:])] for done in runs)
    return json.loads(runs[0].stdout), *usage


def command(folder, n, n_metrics):
    path = Path(folder) / f"{n}-{n_metrics}.csv"
    table = pa.Table.from_pandas(users(n, n_metrics))
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    metrics = ",".join(f"m{j}" for j in range(n_metrics))
    flags = f"--arm variant --control A --covariates past --metric {metrics} --json"
    return path, *measured(OURS, "scorecard", path, *flags.split())


def on_a_file(n):
    with tempfile.TemporaryDirectory() as folder:
        path, answer, seconds, megabytes = command(folder, n, 1)
        for library in ("pandas", "polars"):
            expected, their_seconds, their_megabytes = measured(THEIRS.format(library), path)
            found = [answer["results"][0][key] for key in ("estimate", "std_error")]
            np.testing.assert_allclose(found, expected, rtol=1e-6)
            label = f"{n:,} rows: whole sequence / tea-tasting on {library}"
            target = {"at_most": 1.5} if library == "pandas" else {}
            ratio(f"CPU time, {label}", seconds, their_seconds, **target)
            ratio(f"Peak memory, {label}", megabytes, their_megabytes, **target)
        ratio("CPU time, ten metrics / one", command(folder, n, 10)[2], seconds, at_most=3)


def running_threads():
    """The threads of this process that hold a core or wait for one."""
    states = []
    for task in Path("/proc/self/task").iterdir():
        try:
            states.append((task / "stat").read_text().rpartition(")")[2].split()[0])
        except OSError:
            continue  # It has just ended.
    return states.count("R")


def watch_threads(dask_worker):
    """Count, 100 times a second, the running threads other than the one that counts."""
    from tornado.ioloop import PeriodicCallback

    dask_worker.counts = []
    PeriodicCallback(lambda: dask_worker.counts.append(running_threads() - 1), 10).start()


def thread_report(dask_worker):
    pools = [pool["num_threads"] for pool in threadpool_info()]
    return dask_worker.counts, max(pools), len(os.listdir("/proc/self/task"))  # noqa: PTH208


def on_a_cluster(n, n_partitions=8):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    size = n // n_partitions
    parts = {"n_users": n // 5}
    frame = dd.from_map(lambda k: events(size, k, **parts), range(n_partitions), meta=events(5))
    card = card_of_events(outcome_model=default_regressor(), n_jobs=2)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client, parallel_config(backend="dask"):
        client.run(watch_threads)
        results, seconds = timed(lambda: fit_partitions(card, frame).results_)
        counts, pools, alive = zip(*client.run(thread_report).values(), strict=True)
    print(f"Threads alive in the workers: {alive}; the largest pool of each: {pools}", flush=True)
    busy = sum(np.quantile(each, 0.99, method="higher") for each in counts)
    ratio("Running threads of both workers, 99th percentile / cores", busy, cpu_count(), at_most=1)
    rows = pd.concat([events(size, k, **parts) for k in range(n_partitions)])
    with threadpool_limits(1):
        expected, alone = timed(lambda: card.set_params(n_jobs=None).fit(rows).results_)
    pd.testing.assert_frame_equal(results, expected)
    ratio(f"Time, {n:,} rows of returning users: two Dask workers / one thread", seconds, alone)


def run(quick):
    heading("Scorecard")
    on_a_file(500_000 if quick else 5_000_000)
    on_a_cluster(40_000 if quick else 400_000)
