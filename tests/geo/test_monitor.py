import re

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.neighbors import KNeighborsRegressor

from sklearn_avi import DifferenceInDifferences, FitWarning, OrderWarning, PowerWarning
from sklearn_avi.datasets import fetch_geo_sales, fetch_geolift, fetch_prop99
from tests.geo.panels import holds, hostile, lifted, markets, monitor


def codes(fitted):
    return [note.code for note in fitted.summary().notes]


def test_reference_values_of_the_geo_sales():
    data = fetch_geo_sales()
    fitted = monitor(data.treated, data.start, 28).fit(data.panel)
    low, high = fitted.confidence_interval()
    assert fitted.estimate_ == pytest.approx(0.165, abs=0.002)
    assert fitted.total_ == pytest.approx(141_000, rel=0.01)
    assert 0.11 < low < 0.14 < 0.19 < high < 0.22
    assert fitted.rejected_at_ <= pd.Timestamp("2015-02-26")
    assert fitted.summary().to_dict()["n_periods_left_out"] == 23


def test_geolifts_example_is_not_rejected():
    data = fetch_geolift()
    fitted = monitor(data.treated, data.start).fit(data.panel)
    assert (fitted.rejected_, round(fitted.estimate_, 2)) == (False, 0.06)


@pytest.mark.parametrize(("effect", "size"), [("lift", 0.2), ("additive", 400.0)])
def test_estimate_total_and_intervals_recover_a_planted_effect(effect, size):
    panel, treated = markets(12, noise=0.005), ["m2", "m7"]
    seen = lifted(panel, treated, 30, size, additive=effect == "additive")
    fitted = monitor(treated, 30, 10, effect=effect).fit(seen)
    total, last = (seen - panel).sum().sum(), fitted.confidence_sequence().iloc[-1]
    assert fitted.estimate_ == pytest.approx(size, rel=0.05)
    assert fitted.total_ == pytest.approx(total, rel=0.05)
    assert 0.8 * total < last["total_lower"] < total < last["total_upper"] < 1.2 * total
    assert holds([fitted.confidence_interval()], size)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_an_effect_is_outside_exactly_when_its_own_test_rejects(alternative):
    fitted = monitor(["m2", "m7"], 30, 10, alternative=alternative)
    frame = fitted[0].fit_transform(lifted(markets(12), ["m2", "m7"], 30, 0.1))
    test = fitted[1].fit(frame)
    pieces, one_look = test.confidence_set(running=True), test.confidence_interval()
    ends = np.array([*pieces[0], *one_look])
    assert np.isinf(ends).sum() == 2 * (alternative != "two-sided")
    for null in (ends[np.isfinite(ends), None] + [-1e-6, 1e-6]).ravel():
        other = clone(test).set_params(null=null).fit(frame)
        assert other.rejected_ != holds(pieces, null)
        assert (other.fixed_p_value_ <= 0.05) != holds([one_look], null)


def test_batches_and_the_order_of_units_change_nothing():
    panel, treated = lifted(markets(16), ["m2", "m7", "m11"], 30, 0.1), ["m2", "m7", "m11"]
    panel.index = pd.date_range("2025-03-01", periods=40)
    whole = monitor(treated, "2025-03-31", 8).fit(panel)
    shuffled = panel.sample(frac=1, axis=1, random_state=0)
    daily = monitor(treated[::-1], "2025-03-31", 8).fit(shuffled[:30])
    assert "No treated period" in daily.summary().finding
    assert daily.confidence_interval() == (-np.inf, np.inf)
    for batch in (shuffled[30:31], shuffled[31:31], shuffled[31:36], shuffled[36:]):
        daily.partial_fit(batch)
    pd.testing.assert_frame_equal(
        daily.confidence_sequence(), whole.confidence_sequence(), check_freq=False
    )
    assert str(daily.summary()) == str(whole.summary())
    assert "past_horizon" in codes(daily)
    with pytest.raises(ValueError, match="whole periods after"):
        daily.partial_fit(shuffled[39:])


def test_a_quiet_placebo_that_leans_on_the_treated_unit_cannot_hide_it():
    panel = markets(20)
    noise = np.random.default_rng(1).lognormal(0, [0.2, 0.002], (40, 2))
    panel["m0"] *= noise[:, 0]
    panel["m1"] = (panel["m0"] / panel["m0"].mean() + panel["m2"] / panel["m2"].mean()) * noise[
        :, 1
    ]
    fitted = monitor("m0", 30, 10).fit(lifted(panel, ["m0"], 30, 1.0))
    assert fitted.rejected_
    assert fitted.confidence_interval().low > 0


def test_a_finished_study_has_one_look():
    panel = lifted(markets(), ["m3"], 30, 0.2)
    fitted = monitor("m3", 30).fit(panel[:38])
    path = fitted.confidence_sequence()
    assert (path["p_value"].iloc[:-1] == 1).all()
    assert tuple(path[["lower", "upper"]].iloc[-1]) == fitted.confidence_interval()
    assert (fitted.p_value_, fitted.fixed_p_value_, fitted.rejected_at_) == (1 / 24, 1 / 24, 37)
    with pytest.raises(ValueError, match="give a horizon"):
        fitted.partial_fit(panel[38:])
    with pytest.raises(ValueError, match="needs a period from the start on"):
        fitted.fit(panel[:30])


CHANGES = {
    "growth": np.linspace(0.1, 1, 10),
    "fade": [0.3] * 5 + [0.05, 0.02, 0, 0, 0],
    "late start": [0] * 7 + [0.3] * 3,
    "reversal": [0.3] * 5 + [-0.6] * 5,
    "win that is lost": [0.3] * 5 + [-0.3] * 5,
}


def changing(name, **options):
    """The monitor, and the true total by period."""
    panel, treated = markets(16, noise=0.01), ["m2", "m7"]
    seen = lifted(panel, treated, 30, CHANGES[name])
    totals = (seen - panel).sum(axis=1)[30:].cumsum()
    return monitor(treated, 30, 10, **options).fit(seen), totals


@pytest.mark.parametrize("name", CHANGES)
def test_the_total_of_an_effect_that_changes_is_held(name):
    fitted, totals = changing(name)
    path, running = fitted.confidence_sequence(), fitted.confidence_sequence(running=True)
    assert totals.between(path["total_lower"], path["total_upper"]).all()
    assert not totals.between(running["total_lower"], running["total_upper"]).all()
    summary = fitted.summary()
    assert summary.values["total_lower"] == path["total_lower"].iloc[-1] > -np.inf
    assert re.search("seems to have changed over time|may be fading", summary.finding)
    assert "effect_varies" in codes(fitted)


def test_each_row_is_the_smallest_interval_around_the_survivors_and_one_look():
    step, test = (x for _, x in monitor(["m2", "m7"], 30, 10).steps)
    frame = step.fit_transform(lifted(markets(12), ["m2", "m7"], 30, CHANGES["fade"]))
    path, running = (test.fit(frame).confidence_sequence(running) for running in (False, True))
    pieces = test.confidence_set()
    assert (pieces[0].low, pieces[-1].high) == tuple(path[["lower", "upper"]].iloc[-1])
    assert path["p_value"].equals(running["p_value"])
    for period in path.index:
        low, high = (
            clone(test).set_params(horizon=None).fit(frame[: period + 1]).confidence_interval()
        )
        assert path.loc[period, "lower"] == min(low, running.loc[period, "lower"])
        assert path.loc[period, "upper"] == max(high, running.loc[period, "upper"])


@pytest.mark.parametrize(
    ("name", "alternative", "words"),
    [
        ("win that is lost", "two-sided", "but the total so far may be nothing"),
        ("reversal", "greater", "but the total so far may be nothing, or the opposite"),
        ("reversal", "two-sided", "but the effect has reversed since."),
    ],
)
def test_the_headline_says_what_became_of_an_early_win(name, alternative, words):
    fitted, _ = changing(name, alternative=alternative)
    then = fitted.confidence_sequence().loc[fitted.rejected_at_, "estimate"]
    assert fitted.rejected_
    assert then == pytest.approx(0.3, abs=0.02)
    said = re.search(f"an effect by then, estimated at (.*)%, {words}", fitted.summary().finding)
    assert float(said[1]) == pytest.approx(100 * then, abs=0.05)


def test_a_steady_effect_has_a_plain_headline():
    fitted = monitor(["m2", "m7"], 30, 10).fit(lifted(markets(16), ["m2", "m7"], 30, 0.3))
    assert fitted.summary().finding.endswith(f"ruled out in period {fitted.rejected_at_}.")
    assert "average" not in fitted.summary().finding


def test_the_headline_and_the_plot_show_the_gap_that_is_carried_into_the_test():
    panel = fetch_prop99().panel
    fitted = monitor("California", 1989, None, DifferenceInDifferences(), effect="additive")
    summary = fitted.fit(panel).summary()
    assert summary.values["plain_gap"] == pytest.approx(-27.349, abs=0.001)
    assert "The plain gap to the counterfactual is -27;" in summary.finding
    observed, moved, plain = (x.get_ydata()[-12:] for x in fitted.plot(kind="counterfactual").lines)
    assert np.mean(observed - moved) == pytest.approx(fitted.estimate_)
    assert np.mean(observed - plain) == pytest.approx(summary.values["plain_gap"])


def test_a_set_from_a_listed_pool_is_not_sent_to_the_planner():
    panel = markets(20)
    largest = panel.mean().idxmax()
    by_hand = monitor(largest, 30, 10).fit(panel)
    listed = monitor(largest, 30, 10, placebos=list(panel)).fit(panel[:32]).partial_fit(panel[32:])
    assert "plan_markets" in by_hand.summary().notes[0]
    assert "plan_markets" not in str(listed.summary())
    assert "no harm if it was drawn at random" in listed.summary().notes[0]


def test_the_unit_of_measure_changes_nothing():
    panel = lifted(markets(), ["m3"], 30, 0.2)
    paths = [monitor("m3", 30, 10).fit(k * panel).confidence_sequence() for k in (1e-13, 1e13)]
    np.testing.assert_allclose(*(path.iloc[:, :4] for path in paths), rtol=1e-7)


def test_a_perfect_fit_pins_the_lift_down():
    fitted = monitor("m3", 18, 6).fit(lifted(hostile("perfect fits"), ["m3"], 18, 0.1))
    assert holds(fitted.confidence_set(), 0.1)
    assert "between 10% and 10%" in fitted.summary().finding


def test_a_batch_that_was_missed_draws_a_warning():
    fitted = monitor("m3", 30, 10).fit(markets()[:32])
    with pytest.warns(OrderWarning, match="missing between 31 and 35"):
        fitted.partial_fit(markets()[35:])


def test_sales_that_stop_are_a_lift_of_minus_one():
    fitted = monitor("m3", 30, 10).fit(lifted(markets(), ["m3"], 30, -1))
    assert fitted.rejected_
    assert (fitted.estimate_, fitted.confidence_set()) == (-1, [(-1, -1)])


@pytest.mark.filterwarnings("ignore::sklearn_avi.FitWarning")
def test_any_other_regressor_tests_zero_and_says_why_there_is_no_interval():
    panel = lifted(markets(10), ["m3"], 30, 1.0)
    fitted = monitor("m3", 30, 10, KNeighborsRegressor(), alpha=0.1).fit(panel)
    assert fitted.rejected_
    assert "no_interval" in codes(fitted)
    assert fitted.confidence_sequence()["lower"].isna().all()
    for call in (
        fitted.confidence_interval,
        lambda: fitted.set_params(placebomonitor__null=0.1).fit(panel),
    ):
        with pytest.raises(ValueError, match="not linear"):
            call()


def test_too_few_sets_warn_and_bound_nothing():
    with pytest.warns(PowerWarning, match="That takes 20 sets"):
        fitted = monitor("m3", 30, 10).fit(lifted(markets(19), ["m3"], 30, 1.0))
    assert (fitted.rejected_, fitted.confidence_set()) == (False, [(-np.inf, np.inf)])


def test_outcomes_without_a_natural_zero_need_an_additive_effect():
    panel = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 20)))
    panel = lifted(panel, [3], 30, 5, additive=True)
    with pytest.raises(ValueError, match=r"natural zero.*effect='additive'"):
        monitor(3, 30, 10, DifferenceInDifferences()).fit(panel)
    fitted = monitor(3, 30, 10, DifferenceInDifferences(), effect="additive").fit(panel)
    assert fitted.rejected_
    assert holds(fitted.confidence_set(), 5)


def test_a_treated_market_with_no_history_or_with_losses_draws_a_warning():
    panel = markets()
    panel.iloc[:30, 3] = 0.0
    with pytest.warns(PowerWarning, match="zero in every period"):
        assert np.isnan(monitor("m3", 30, 10).fit(panel).estimate_)
    panel.iloc[5, 4] = -10.0
    with pytest.warns(FitWarning, match="negative in 1 period"):
        monitor("m4", 30, 10).fit(panel)


def test_markets_unlike_their_placebos_are_pointed_out():
    panel = markets(14)
    by_size = panel.mean().sort_values().index
    assert "its size is" in monitor(list(by_size[-2:]), 30).fit(panel).summary().notes[0]
    middle = list(by_size[[6, 9]])
    assert codes(monitor(middle, 30).fit(panel)) == []
    panel[middle] *= np.random.default_rng(0).lognormal(0, 0.3, (40, 2))
    assert "its relative error" in monitor(middle, 30).fit(panel).summary().notes[0]


@pytest.mark.parametrize(
    "options", [{"horizon": 0}, {"horizon": 2.5}, {"effect": "ratio"}, {"null": -1.0}]
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        monitor("m1", 30, **options).fit(markets(3))


def test_a_running_test_keeps_its_terms_and_its_sets():
    panel = markets()
    fitted = monitor("m3", 30, 10).fit(panel[:32])
    with pytest.raises(ValueError, match="same sets"):
        fitted[1].partial_fit(monitor("m4", 30)[0].fit_transform(panel)[32:])
    with pytest.raises(ValueError, match="horizon changed"):
        fitted.set_params(placebomonitor__horizon=20).partial_fit(panel[32:])


@pytest.mark.parametrize(("n_periods", "horizon"), [(30, 10), (40, None)])
def test_every_plot_draws_at_every_stage(n_periods, horizon):
    fitted = monitor("m3", 30, horizon).fit(markets()[:n_periods])
    kinds = ("sequence", "cumulative", "counterfactual", "placebos")
    assert len({fitted.plot(kind=kind).get_ylabel() for kind in kinds}) == 3


def test_an_outcome_that_looks_like_logs_gets_a_note():
    panel = markets(20)
    assert "looks_like_logs" in codes(monitor("m3", 30).fit(np.log(panel)))
    assert "looks_like_logs" not in codes(monitor("m3", 30, effect="additive").fit(np.log(panel)))
    for sales in (panel, panel / 10_000):
        assert "looks_like_logs" not in codes(monitor("m3", 30).fit(sales))


def test_a_summary_before_the_horizon_says_why_there_are_no_bounds_yet():
    panel = markets(24)
    early, done = (monitor(["m2"], 30, 10).fit(panel[:end]) for end in (31, 40))
    (note,) = (note for note in early.summary().notes if note.code == "too_early")
    assert "Before period 10 of 10" in note
    assert "too_early" not in codes(done)
    assert ["fixed lower" in dict(fit.summary().table()) for fit in (early, done)] == [False, True]
