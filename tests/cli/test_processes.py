"""Each command, as a real process, gives the library's numbers."""

import json
import os
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sklearn_avi as avi
from sklearn_avi import datasets
from sklearn_avi.cli import main
from tests.cli import samples

STREAM = datasets.make_noncompliance(160).frame.round(4)
PANEL = samples.panel([*samples.REGIONS, *(f"town {i}" for i in range(14))])
COMPARISON = "--unit region --period date --outcome sales --treated Zürich --start 2021-03-31"


def process(line, *, stdin=None, python=(), **environment):
    return subprocess.run(
        [sys.executable, *python, "-m", "sklearn_avi", *line.split()],
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        env={**os.environ, "PYTHONPATH": str(Path(avi.__file__).parents[1]), **environment},
        check=False,
    )


def result_of(line, **options):
    done = process(f"{line} --json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout, parse_constant=pytest.fail)


def assert_same_numbers(found, estimator):
    expected = estimator.summary().to_dict()
    assert found["estimate"] is not None
    for name in ("estimate", "lower", "upper", "p_value", "rejected"):
        value = expected.get(name, np.nan)
        assert found[name] == (pytest.approx(value, rel=1e-9) if np.isfinite(value).all() else None)


@pytest.mark.parametrize(
    ("command", "estimator", "columns"),
    [
        ("ate --covariates x0,x1", lambda: avi.AnytimeATE(), {"X": STREAM[["x0", "x1"]]}),
        ("att --alpha 0.1 --seed 3", lambda: avi.AnytimeATT(alpha=0.1, random_state=3), {}),
        ("plr --alternative less", lambda: avi.AnytimePLR(alternative="less"), {}),
        (
            "bounds --gamma 2 --planned-n 200",
            lambda: avi.AnytimeATEBounds(gamma=2, planned_n=200),
            {},
        ),
        (
            "late --instrument instrument --propensity 0.4 --jobs 2",
            lambda: avi.AnytimeLATE(propensity=0.4),
            {"instrument": STREAM.instrument},
        ),
    ],
    ids=["ate", "att", "plr", "bounds", "late"],
)
def test_stream_commands(command, estimator, columns):
    line = f"{command} - --outcome y --treatment treatment"
    found = result_of(line, stdin=samples.text(STREAM))
    assert_same_numbers(
        found, estimator().partial_fit(y=STREAM.y, treatment=STREAM.treatment, **columns)
    )


def test_demo():
    found, data = result_of("demo"), datasets.make_noncompliance()
    late = avi.AnytimeLATE(propensity=data.propensity)
    late.partial_fit(data.X, data.y, treatment=data.treatment, instrument=data.instrument)
    assert_same_numbers(found, late)
    assert found["lower"] < data.effect < found["upper"]
    assert Path("demo.png").read_bytes().startswith(b"\x89PNG")


def wide():
    return avi.to_panel(PANEL, unit="region", period="date", outcome="sales")


def test_monitor(write):
    found = result_of(f"monitor {write(PANEL)} {COMPARISON}")
    step = avi.PlaceboResiduals(treated="Zürich", start="2021-03-31", holdout=0.5)
    race = avi.make_monitor(step, avi.PlaceboRace()).fit(wide())
    assert_same_numbers(found, race)
    assert found["rejected"]
    assert (found["monitor_lower"], found["monitor_upper"]) == pytest.approx(
        *race.monitor_.confidence_set()
    )


def test_placebo_under_an_ascii_locale(write):
    ascii_only = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    found = result_of(f"placebo {write(PANEL)} {COMPARISON}", **ascii_only)
    where = {"treated": "Zürich", "start": "2021-03-31"}
    assert_same_numbers(
        found, avi.make_monitor(avi.LTOResiduals(**where), avi.LTOTest()).fit(wide())
    )
    classic = avi.make_monitor(avi.PlaceboResiduals(**where), avi.PlaceboTest()).fit(wide())
    assert found["classic_test"]["p_value"] == classic.p_value_


def test_panel(write):
    data = datasets.make_panel_experiment(30, 8)
    columns = {name: data[name] for name in ("y", "treatment", "unit", "period")}
    flags = "--unit unit --period period --outcome y --treatment treatment --propensity 0.5 --lag 1"
    found = result_of(f"panel {write(pd.DataFrame(columns))} {flags}")
    assert_same_numbers(found, avi.DynamicEffect(1, propensity=0.5).fit(**columns))


def test_schedule_and_switchback(write):
    design = avi.SwitchbackDesign.regular(160, 4, 0.4)
    assert not process(
        "schedule --periods 160 --block-length 4 --propensity 0.4 --seed 7 --output s.csv"
    ).stdout
    rows = pd.read_csv("s.csv")
    assert rows.treatment.tolist() == design.sample(7).tolist()

    rows["y"] = rows.treatment + np.random.default_rng(0).normal(size=160)
    flags = "--outcome y --treatment treatment --block-length 4 --carryover 1 --propensity 0.4"
    found = result_of(f"switchback {write(rows)} {flags}")
    columns = {"y": rows.y, "treatment": rows.treatment}
    assert_same_numbers(found, avi.TotalEffectTest(design, 1).fit(**columns))
    assert (
        found["carryover_test"]["p_value"] == avi.CarryoverTest(design, 1).fit(**columns).p_value_
    )
    assert (
        found["anticipation_test"]["p_value"]
        == avi.AnticipationTest(design).fit(**columns).p_value_
    )


@pytest.mark.parametrize("line", ["--help", "late --help"])
def test_help_imports_nothing_heavy(line):
    done = process(line, python=["-X", "importtime"])
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert (done.returncode, "typer" in imported) == (0, True)
    assert not imported & {"sklearn", "pandas", "numpy", "matplotlib"}


def test_bad_input_exits_with_2():
    done = process("demo --alpha 5")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "Error: --alpha must lie between 0 and 1, such as 0.05; got 5.\n"


def test_the_installed_command_is_main():
    (script,) = entry_points(group="console_scripts", name="sklearn-avi")
    assert script.load() is main
