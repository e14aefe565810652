import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sklearn_avi as avi
from sklearn_avi.datasets import make_switchback
from tests.cli import samples

PANEL = samples.panel()
WIDE = avi.to_panel(PANEL, unit="region", period="date", outcome="sales")
WHERE = "data.csv --unit region --period date --outcome sales --start 2021-03-31 --treated Zürich"


def test_monitor_takes_several_treated_units_a_model_and_exclusions(run, write):
    write(PANEL.sample(frac=1, random_state=0))
    flags = "--treated oslo --exclude NA --model did --alpha 0.1 --holdout 0.6 --json"
    result = run(f"monitor {WHERE} {flags}").json
    step = avi.PlaceboResiduals(
        avi.DifferenceInDifferences(), treated=["Zürich", "Oslo"], start="2021-03-31", holdout=0.6
    )
    race = avi.make_monitor(step, avi.PlaceboRace(avi.RankMartingale(alpha=0.1)))
    race.fit(WIDE.drop(columns="NA"))
    assert (result["estimate"], result["p_value"]) == pytest.approx((race.estimate_, race.p_value_))
    assert (result["lower"], result["upper"], result["units"]) == (None, None, 10)


def test_monitor_repeats_its_earlier_periods_and_may_start_after_the_data(run, write):
    paths = []
    for n_periods in (28, 32, 35):
        write(PANEL.groupby("region").head(n_periods))
        assert run(f"monitor {WHERE} --output path.csv").status == 0
        paths.append(Path("path.csv").read_text().splitlines())
    assert [len(path) for path in paths] == [1, 3, 6]
    assert paths[2][:3] == paths[1]


def test_an_excluded_unit_need_not_be_readable(run, write):
    write(PANEL.assign(sales=PANEL.sales.astype(object).mask(PANEL.region == "Oslo", "closed")))
    assert run(f"placebo {WHERE} --exclude Oslo --json").json["n_units"] == 5


def test_a_one_sided_placebo_test_uses_the_mean_gap(run, write):
    write(PANEL)
    p_values = [
        run(f"placebo {WHERE} --json --alternative {x}").json["p_value"]
        for x in ("greater", "less")
    ]
    assert p_values == [0, 1]


def test_advice_from_the_library_names_the_flag(run, write):
    write(PANEL.assign(sales=PANEL.sales + 5000 * (PANEL.region == "Zürich")))
    assert "Use --intercept" in run(f"placebo {WHERE}").err
    assert "above every donor" not in run(f"placebo {WHERE} --intercept").err


def test_proposition_99(run, data_file):
    flags = "--unit state --period year --outcome cigsale --treated california --start 1989 --json"
    result = run(f"placebo {flags}", str(data_file("californiaprop99.csv"))).json
    assert result["estimate"] == pytest.approx(-19.5136, abs=1e-3)
    assert (result["p_value"], result["classic_test"]["p_value"]) == (73 / 703, 3 / 39)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"placebo {WHERE} --treated Oslo", "takes one --treated unit"),
        (f"placebo {WHERE} --exclude zürich", "both --treated and --exclude"),
        (f"placebo {WHERE} --alternative less --statistic mspe_ratio", "has no sign"),
        (f"placebo {WHERE} --start 2020-01-01", "runs from 2021-03-01 to 2021-04-09"),
        (f"placebo {WHERE} --start 2030-01-01", "--start 2030-01-01 leaves no period"),
        (f"monitor {WHERE} --start 1989", "--start must be a date"),
        (f"monitor {WHERE} --holdout 1", "--holdout must lie between"),
        ("monitor data.csv --unit region --period date --treated NA --start 1", "laid out"),
    ],
)
def test_bad_flags_are_refused(run, write, line, message):
    write(PANEL)
    assert message in run(line).refusal


def test_panel_takes_a_column_of_chances_in_which_some_are_zero(run, write):
    rng = np.random.default_rng(0)
    chance = rng.choice([0, 0.6], len(PANEL), p=[0.2, 0.8])
    rows = PANEL.assign(chance=chance, sent=rng.random(len(PANEL)) < chance)
    flags = "--unit region --period date --outcome sales --treatment sent --propensity chance"
    result = run(f"panel {write(rows.iloc[::-1])} {flags} --json --output a.csv --plot a.svg").json
    effect = avi.DynamicEffect().fit(
        y=rows.sales, treatment=rows.sent, unit=rows.region, period=rows.date, propensity=chance
    )
    assert result["estimate"] == pytest.approx(effect.estimate_)
    assert result["left_out_no_chance"] == (chance == 0).sum()
    assert pd.read_csv("a.csv").iloc[-1].tolist()[:2] == [
        "2021-04-09",
        pytest.approx(effect.estimate_),
    ]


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
    assert "changes inside block 0" in run(SWITCHBACK).refusal
    assert "Line 9, column 'p'" in run(f"{SWITCHBACK} --propensity p").refusal
