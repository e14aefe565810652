import io

import numpy as np
import pandas as pd
import pytest

import sklearn_avi as avi
from sklearn_avi.datasets import make_switchback
from sklearn_avi.switchback import aggregate_events
from tests.cli.processes import assert_same_numbers, process, result_of

pytestmark = pytest.mark.slow


SWITCHBACK = "switchback data.csv --outcome y --treatment treatment --block-length 4 --json"


def test_a_schedule_for_several_units_comes_back_in_any_order(run, write):
    printed = run("schedule --periods 82 --block-length 4 --unit north --unit south --seed 1").out
    rows = pd.read_csv(io.StringIO(printed))
    rows["y"] = rows.treatment + np.random.default_rng(0).normal(size=len(rows))
    test = avi.TotalEffectTest(avi.SwitchbackDesign.regular(82, 4))
    test.fit(y=rows.y, treatment=rows.treatment, unit=rows.unit)
    write(rows.sample(frac=1, random_state=0))
    result = run(f"{SWITCHBACK} --unit unit --period period --propensity propensity").json
    assert (result["estimate"], result["p_value"]) == pytest.approx((test.estimate_, test.p_value_))
    assert not result["warnings"]
    assert "already on line" in run(f"{SWITCHBACK} --period period").refusal


def test_each_schedule_is_new_unless_its_seed_is_given(run):
    line = "schedule --periods 100 --block-length 1"
    first = run(line)
    assert first.out != run(line).out
    assert first.out == run(f"{line} --seed {first.err.split()[-1].rstrip('.')}").out


def test_a_failed_diagnostic_is_a_warning_on_the_result(run, write):
    data = make_switchback(avi.SwitchbackDesign.regular(1200, 4), effects=(4, 4, 4))
    write(pd.DataFrame({"y": data.y, "treatment": data.treatment}))
    result = run(f"{SWITCHBACK} --output tests.csv")
    assert "a larger --carryover" in result.err
    assert "a larger --carryover" in result.json["notes"][-1]
    assert pd.read_csv("tests.csv", index_col="test").rejected["carryover_test"]


def test_a_block_has_one_treatment_and_one_chance(run, write):
    rows = pd.DataFrame(
        {"y": range(8), "treatment": [0, 0, 0, 1, 1, 1, 1, 1], "p": [0.5] * 7 + [0.4]}
    )
    write(rows)
    said = run(SWITCHBACK).refusal
    assert "changes inside block 0" in said
    assert "comes from --block-length" in said
    assert "Line 9, column 'p'" in run(f"{SWITCHBACK} --propensity p").refusal


def test_schedule_and_switchback_as_a_process(write):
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


LOG = "switchback data.csv --treatment on --time at --freq 1h --block-length 4 --carryover 1 --json"
DESIGN = avi.SwitchbackDesign.regular(168, 4)


def events(start="2025-03-06", shared=False):
    """A week of orders in two cities, from 05:00 to midnight, across a change of the clocks."""
    rng = np.random.default_rng(0)
    hours = pd.date_range(start, periods=168, freq="h", tz="America/New_York")
    hour, city = rng.choice(np.flatnonzero(hours.hour >= 5), 1500), rng.integers(2, size=1500)
    on = DESIGN.sample(5, 2)[0 * city if shared else city, hour]
    wait = 20 + 5 * (hours.hour[hour] % 12) - 2 * on + rng.normal(size=1500)
    at = hours[hour] + pd.to_timedelta(rng.integers(3600, size=1500), "s")
    return pd.DataFrame({"at": at, "city": np.array(["a", "b"])[city], "on": on, "wait": wait})


def by_library(log, kind=avi.TotalEffectTest, **options):
    cells = aggregate_events(
        log, time="at", outcome="wait", freq="h", unit="city", treatment="on", start="2025-03-06"
    )
    design = avi.SwitchbackDesign.regular(cells.period.nunique(), 4)
    columns = cells.rename(columns={"weight": "sample_weight"})
    return kind(design, 1, **options).fit(**columns).summary().values, cells


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("total", avi.TotalEffectTest),
        ("average", avi.WeakNullTest),
        ("monitor", avi.SwitchbackMonitor),
    ],
)
def test_a_log_of_events_gives_the_library_s_result(run, write, method, kind):
    write(log := events())
    result = run(
        f"{LOG} --outcome wait --unit city --calendar --method {method} --output t.csv"
    ).json
    expected = by_library(log, kind, calendar=True)[0]
    for key in ("estimate", "lift", "control_mean"):
        assert result[key] == pytest.approx(expected[key], rel=1e-3)
    assert result["lower"] < -2 < result["upper"]
    assert not result["warnings"]
    assert "estimate" in pd.read_csv("t.csv")


def test_the_summary_says_when_the_calendar_would_help(run, write):
    write(log := events())
    assert "With --calendar" in run(f"{LOG} --outcome wait --unit city").json["notes"][0]
    write(log.assign(wait=np.random.default_rng(1).normal(size=len(log))))
    assert not run(f"{LOG} --outcome wait --unit city").json["notes"]


def test_cells_with_weights_and_covariates(run, write):
    expected, cells = by_library(events())
    cells["treatment"] = DESIGN.sample(5, 2)[:, : len(cells) // 2].ravel()
    write(cells.assign(hour=cells.period.dt.hour))
    line = f"{SWITCHBACK} --carryover 1 --unit unit --period period --weight weight"
    plain, adjusted = run(line).json, run(f"{line} --covariates hour --categorical hour").json
    assert plain["estimate"] == pytest.approx(expected["estimate"])
    assert not plain["warnings"]
    assert adjusted["upper"] - adjusted["lower"] < 0.2 * (plain["upper"] - plain["lower"])
    write(cells.assign(weight=1))
    assert "its weight is not 0" in run(line).refusal
    write(cells.dropna())
    assert "There is a gap" in run(line).refusal
    assert "--time and --freq" in run(line).refusal


def test_a_row_of_weight_zero_needs_no_outcome_or_treatment_in_any_command(run, write):
    expected, cells = by_library(events())
    cells["treatment"] = DESIGN.sample(5, 2)[:, : len(cells) // 2].ravel()
    write(cells.assign(treatment=cells.treatment.where(cells.weight > 0)))
    shared = "--carryover 1 --unit unit --weight weight"
    for times in ("--period period", "--time period --freq 1h"):
        result = run(f"{SWITCHBACK} {shared} {times}")
        assert result.json["estimate"] == pytest.approx(expected["estimate"])
        assert "dropped" not in result.out + result.err
    plan = "plan-switchback data.csv --outcome y --block-length 4 --simulations 5 --json"
    mean = (cells.y * cells.weight).sum() / cells.weight.sum()
    assert run(f"{plan} {shared} --period period").json["pilot_mean"] == pytest.approx(mean)
    write(cells.assign(weight=0))
    assert "Every row has a --weight of 0" in run(f"{SWITCHBACK} {shared}").refusal


def test_a_shared_schedule_must_be_declared(run, write):
    write(events(shared=True))
    line = f"{LOG} --outcome wait --unit city"
    assert "add --shared-schedule" in run(line).err
    result = run(f"{line} --shared-schedule").json
    assert (result["shared_schedule"], result["warnings"]) == (True, [])


def test_blocks_may_keep_their_hours_when_the_clocks_change(run, write):
    log = events()
    hours = (log["at"].dt.tz_localize(None) - pd.Timestamp("2025-03-06")) // pd.Timedelta("1h")
    write(log.assign(on=avi.SwitchbackDesign.regular(172, 4).sample(1)[hours]))
    assert run(f"{LOG} --outcome wait").json["data"]["blocks"].startswith("4")


def test_counts_say_which_blocks_have_no_known_treatment(run, write):
    write(events())
    assert "blocks without any event" in run(f"{LOG} --how count --unit city").json["warnings"][0]


def test_logs_have_no_lift(run, write):
    write(events())
    result = run(f"{LOG} --outcome wait --unit city --log").json
    assert "lift" not in result
    assert "lift" not in result["finding"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--outcome wait --time at", "needs --freq"),
        ("--outcome wait --freq 1h", "only with --time"),
        ("--time at --freq 1h", "--outcome is needed"),
        ("--outcome wait --calendar", "--calendar needs times"),
        ("--outcome wait --time at --freq 1M", "--freq must be"),
        ("--outcome wait --time at --freq 1h --start soon", "--start must be"),
        ("--outcome wait --time at --freq 1h", "both treated and untreated"),
        ("--outcome wait --time at --freq 1h --unit city --shared-schedule", "Leave out --shared"),
    ],
)
def test_flags_that_do_not_fit_are_refused(run, write, flags, message):
    write(events())
    assert message in run(f"switchback data.csv --treatment on --block-length 4 {flags}").refusal


def test_a_schedule_with_timestamps(run):
    line = "schedule --periods 4 --block-length 2 --start 2025-11-02 --freq 1h --unit a --unit b"
    rows = pd.read_csv(
        io.StringIO(run(f"{line} --timezone America/New_York --shared-schedule").out)
    )
    assert rows.time[1:3].tolist() == ["2025-11-02 01:00:00-04:00", "2025-11-02 01:00:00-05:00"]
    assert rows.treatment[:4].tolist() == rows.treatment[4:].tolist()
    assert (
        "both --start and --freq" in run("schedule --periods 4 --block-length 2 --freq 1h").refusal
    )


def test_a_plan_from_a_pilot_file(run, write):
    write(log := events())
    flags = "--outcome wait --time at --freq 1h --block-length 2 --block-length 6 --simulations 40"
    result = run(f"plan-switchback data.csv {flags} --json").json
    cells = aggregate_events(log, time="at", outcome="wait", freq="h")
    plan = avi.plan_switchback(cells, block_lengths=[2, 6], n_simulations=40).detectable_effect
    assert [row["detectable_effect"] for row in result["candidates"]] == pytest.approx(list(plan))
    assert result["block_length"] == plan.idxmin()
    assert "add --calendar" in result["notes"][0]


@pytest.mark.parametrize(("stray", "named"), [(0, "1970-01-01"), (1741000000000, "Line 12")])
def test_a_stray_among_seconds_since_1970_is_named(run, write, stray, named):
    log = pd.DataFrame({"at": 1741000000 + 600 * np.arange(500), "wait": 1.0})
    log.loc[10, "at"] = stray
    flags = "--outcome wait --time at --freq 1min --carryover 1"
    assert named in run(f"plan-switchback {write(log)} {flags}").refusal
