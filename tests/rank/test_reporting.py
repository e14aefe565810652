"""What the monitors say: their summaries, and warnings that do not depend on the batches."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_avi import AviWarning, PermutationTest, PlaceboRace, PlaceboResiduals, RankMartingale
from sklearn_avi.datasets import make_factor_panel
from tests.rank.helpers import frame_of, steady, watch


def race_on(panel, treated="treated", start=30, **options):
    step = PlaceboResiduals(treated=treated, start=start, holdout=0.5, max_placebos=24)
    return PlaceboRace(**options).fit(step.fit_transform(panel))


def test_the_race_leads_with_the_mean_gap_of_an_uneven_effect():
    panel = make_factor_panel(24, 30, 14, effect=0).panel
    panel.loc[[35, 36, 42, 43], "treated"] += 70
    summary = race_on(panel).summary()
    assert next(iter(summary.values)) == "mean_gap"
    assert summary.values["mean_gap"] == pytest.approx(20, abs=1.5)
    assert summary.values["estimate"] < 5
    assert summary.finding.index("mean gap") < summary.finding.index("median")


def test_a_lost_race_names_the_winner_and_a_sharper_method():
    panel = make_factor_panel(24, 30, 14, effect=0).panel.rename(index=lambda t: 2000 + t / 4)
    model = PlaceboResiduals(treated="treated", start=2007.5, holdout=0.5).fit(panel).estimator_
    rival = model.weights_.idxmin()
    panel.loc[2007.5:, rival] += 20
    panel.loc[2007.75:, "treated"] += 20
    race = race_on(panel, start=2007.5)
    summary = race.summary()
    assert rival in race.ahead_
    assert race.race_p_value_ == (len(race.ahead_) + 1) / 25
    assert f"behind {race.ahead_[0]}" in summary.finding
    assert f"period {race.monitor_.rejected_at_:g}," in summary.finding
    assert "PlaceboMonitor" in summary.notes[-1]


def test_sets_are_called_sets():
    panel = make_factor_panel(24, 30, 6, effect=9).panel
    summary = race_on(panel, list(panel.columns[:2])).summary()
    assert ("sets", "25") in summary.table()
    assert summary.values["units"] == 25
    assert "treated unit" not in str(summary)


@pytest.mark.parametrize("alpha", [0.05, 0.2, 0.5])
def test_sketched_placebos_alarm_when_their_exact_evidence_does(alpha):
    panel = make_factor_panel(24, 30, 8, effect=0).panel.cumsum()
    with warnings.catch_warnings(action="ignore"):
        race = race_on(panel, monitor=RankMartingale(alpha=alpha))
    alarmed = race.e_values_ >= 1 / alpha
    assert race.alarms_.dropna().to_dict() == alarmed.idxmax()[alarmed.any()].to_dict()


@pytest.mark.parametrize("reference", [np.r_[np.arange(8) / 8 - 0.5, steady(30)], np.arange(30.0)])
def test_warnings_do_not_depend_on_the_batches(reference):
    frame, said = frame_of(reference, steady(3)), []
    for size in (1, 8, len(frame)):
        monitor = RankMartingale()
        with warnings.catch_warnings(record=True, action="always") as caught:
            for first in range(0, len(frame), size):
                monitor.partial_fit(frame[first : first + size])
        said.append(([str(w.message) for w in caught], monitor.summary().notes))
    assert said[0] == said[1] == said[2]


@pytest.mark.parametrize("kind", [list, pd.Series, pl.Series])
def test_a_growing_series_without_labels_is_noticed(kind):
    later = np.random.default_rng(0).normal(size=14)
    monitor = RankMartingale().fit(kind(steady(20)))
    with pytest.warns(AviWarning, match="repeat earlier ones"):
        [monitor.partial_fit(kind(later[:n])) for n in range(1, 15)]
    with pytest.warns(AviWarning, match="repeat earlier ones"):
        watch(kind(steady(20)), kind(np.r_[steady(20), later]))


def test_progress_is_shown_on_request(capsys):
    race = race_on(make_factor_panel(24, 30, 2).panel, monitor=RankMartingale(verbose=1), verbose=1)
    race.confidence_sequence()
    shown = capsys.readouterr().err
    assert "Racing" in shown
    assert "Intervals" in shown


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ([9] * 6 + [-9] * 6, "but the effect so far may be nothing."),
        ([9] * 5 + [-9] * 60, "but the effect has reversed since."),
    ],
)
def test_the_monitor_and_the_race_say_what_became_of_an_early_win(later, words):
    panel = make_factor_panel(24, 60, len(later), effect=0).panel
    panel.loc[60:, "treated"] += later
    race = race_on(panel, start=60)
    then = race.confidence_sequence().loc[race.rejected_at_, "estimate"]
    assert race.rejected_
    for summary in (race.summary(), race.monitor_.summary()):
        said = re.search(rf"an effect by then, estimated at ([\d.]+), {words}", summary.finding)
        assert float(said[1]) == pytest.approx(then, abs=0.5)


def test_a_steady_effect_is_not_said_to_have_changed():
    race = race_on(make_factor_panel(24, 30, 8, effect=9).panel)
    assert race.summary().finding.endswith("was ruled out in that period.")
    assert "by then" not in race.monitor_.summary().finding


@pytest.mark.parametrize("tester", [RankMartingale(), PermutationTest(statistic="mean")])
def test_the_headline_gives_the_gap_of_a_counterfactual_that_was_off(tester):
    noise = np.linspace(0.1, 2, 10).repeat(2) * np.tile([1, -1], 10)
    residual = np.r_[-50 + noise, 20 + noise]
    frame = pd.DataFrame({"phase": np.repeat(["reference", "post"], 20), "residual": residual})
    assert tester.fit(frame).estimate_ == pytest.approx(70)
    assert re.search(r"is 20\.0* since the start, against -50\.0* in", tester.summary().finding)


def test_the_headline_says_why_an_interval_leaves_out_the_estimate():
    noise = np.random.default_rng(0).normal(size=60)
    residual = noise + np.repeat([0, 5, 0], [30, 4, 26]) - 1
    frame = pd.DataFrame({"phase": np.repeat(["reference", "post"], 30), "residual": residual})
    test = PermutationTest().fit(frame)
    assert test.confidence_set()
    assert test.confidence_interval().high < test.estimate_
    assert "leaves out the estimate" in test.summary().finding
