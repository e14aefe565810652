import numpy as np
import pandas as pd
import pytest

from sklearn_avi import AviWarning, SwitchbackDesign, TotalEffectTest
from sklearn_avi.core.periods import wall_clock
from sklearn_avi.switchback import aggregate_events

NEW_YORK = "America/New_York"


@pytest.fixture
def log():
    rng = np.random.default_rng(0)
    at = pd.Timestamp("2025-03-03") + pd.to_timedelta(rng.integers(48 * 3600, size=150), "s")
    return pd.DataFrame({"at": at, "city": rng.choice(["b", "a"], 150), "v": rng.normal(size=150)})


def cells_of(log, **options):
    return aggregate_events(log, **{"time": "at", "outcome": "v", "freq": "1h"} | options)


@pytest.mark.parametrize("how", ["mean", "sum", "count"])
def test_cells_equal_a_groupby_with_none_left_out(log, how):
    cells = cells_of(log, unit="city", how=how, start="2025-03-03", end="2025-03-05")
    every = pd.MultiIndex.from_product(
        [["a", "b"], pd.date_range("2025-03-03", periods=48, freq="h")]
    )
    plain = log.groupby(["city", log["at"].dt.floor("h")])["v"].agg([how, "size"]).reindex(every)
    assert list(cells) == ["unit", "period", "y", "weight"]
    assert list(zip(cells.unit, cells.period, strict=True)) == list(every)
    np.testing.assert_allclose(cells.y, plain[how] if how == "mean" else plain[how].fillna(0))
    np.testing.assert_array_equal(cells.weight, plain["size"].fillna(0) if how == "mean" else 1)


def test_the_window_counts_what_it_leaves_out_and_regions_may_start_late(log):
    starts = {"a": "2025-03-03 06:00", "b": "2025-03-04"}
    cells = cells_of(log, unit="city", how="count", start=starts, end="2025-03-04 12:00")
    assert cells.groupby("unit").weight.sum().tolist() == [30, 12]
    assert cells.y.isna().sum() == 18
    assert cells.y.sum() + cells.attrs["n_outside"] == len(log)


def test_a_late_start_is_not_counted_as_zeros_in_silence(log):
    late = log[(log.city == "a") | (log["at"] >= "2025-03-04 02:00")]
    with pytest.warns(AviWarning, match="Unit 'b' has a gap"):
        cells_of(late, unit="city", how="count")


def test_one_hole_does_not_hide_another_and_weekends_are_no_holes():
    at = pd.date_range("2025-03-03", "2025-03-24", freq="20min", inclusive="left")
    open_days = pd.DataFrame({"at": at[at.day_of_week < 5], "v": 1})
    assert cells_of(open_days, how="count", end="2025-03-24").y.sum() == 15 * 72
    holed = pd.DataFrame({"at": at[~at.day.isin([4, 5, 13, 14, 15])]})
    with pytest.warns(AviWarning, match="72 periods from 2025-03-13, and 1 more like it"):
        aggregate_events(holed, time="at", freq="1h", how="count")


@pytest.mark.parametrize(("freq", "n_periods"), [("1h", 3), ("5min", 36)])
def test_an_outage_of_hours_is_a_hole_and_a_night_is_not(freq, n_periods):
    at = pd.date_range("2025-03-03", "2025-03-17", freq="5min", inclusive="left")
    at = at[at.hour >= 8]
    options = {"time": "at", "freq": freq, "how": "count"}
    assert aggregate_events(pd.DataFrame({"at": at}), **options).y.sum() == len(at)
    holed = pd.DataFrame({"at": at[(at.day != 11) | ~at.hour.isin([13, 14, 15])]})
    with pytest.warns(AviWarning, match=f"{n_periods} periods from 2025-03-11 13:00"):
        aggregate_events(holed, **options)


def test_a_treatment_that_stops_all_events_is_no_outage():
    at = pd.date_range("2025-03-03", "2025-03-17", freq="2min", inclusive="left")
    is_on = SwitchbackDesign.regular(14 * 24, 4).sample(0) == 1
    log = pd.DataFrame({"at": at[is_on.repeat(30)]})
    cells = aggregate_events(log, time="at", freq="1h", how="count", start=at[0], end="2025-03-17")
    np.testing.assert_array_equal(cells.y, 30 * is_on)


def test_counts_of_a_single_period(log):
    cells = cells_of(log, unit="city", how="count", freq="7D")
    assert cells.y.tolist() == log.groupby("city").size().tolist()


@pytest.mark.parametrize("end", ["2025-03-09 02:00", "2025-11-02 01:00"])
def test_a_window_may_end_at_a_time_that_the_clocks_skip_or_repeat(end):
    log = pd.DataFrame({"at": pd.date_range(end[:10], periods=6, freq="h", tz=NEW_YORK), "v": 1})
    assert len(cells_of(log, end=end)) == pd.Timestamp(end).hour


@pytest.mark.parametrize(("day", "n_hours"), [("2025-03-09", 23), ("2025-11-02", 25)])
@pytest.mark.parametrize("form", ["zone", "text", "objects", "utc"])
def test_both_changes_of_the_clocks(day, n_hours, form):
    hours = pd.date_range(day, periods=n_hours + 24, freq="h", tz=NEW_YORK)
    at = pd.Series(hours + pd.Timedelta("20min"))
    at = {
        "zone": at,
        "text": at.astype(str),
        "objects": pd.Series([pd.Timestamp(str(x)).to_pydatetime() for x in at], dtype=object),
        "utc": at.dt.tz_convert("UTC"),
    }[form]
    log, zone = pd.DataFrame({"at": at, "v": 1.0})[::-1], NEW_YORK if form == "utc" else None
    cells = cells_of(log, tz=zone)
    assert (cells.period == hours).all()
    assert (cells.weight == 1).all()
    assert cells.period.dt.hour.tolist() == hours.hour.tolist()
    assert cells_of(log, freq="1D", tz=zone).weight.tolist() == [n_hours, 24]
    assert wall_clock(hours.astype(str)).equals(hours.tz_localize(None))


def test_a_local_time_that_came_twice_is_not_guessed():
    log = pd.DataFrame({"at": ["2025-11-02 00:30", "2025-11-02 01:30"], "v": 1.0})
    assert cells_of(log).weight.tolist() == [1, 1]
    with pytest.raises(ValueError, match="01:30:00 occurs twice or never"):
        cells_of(log, tz=NEW_YORK)


def test_treatment_weights_and_covariates_are_carried_along():
    at = pd.to_datetime(["2025-03-03 08:10"] * 3 + ["2025-03-03 10:10"])
    log = pd.DataFrame({"at": at, "v": [1, 4, np.nan, 2], "n": [2, 1, 0, 5], "on": [1, 1, 1, 0]})
    log = log.assign(rain=[1, np.nan, 3, 0], sky=["dull", "fair", "fair", "dull"])
    cells = cells_of(log, weight="n", treatment="on", covariates=["rain", "sky"])
    expected = [[2, 3, 1, 2], [np.nan, 0, np.nan, np.nan], [2, 5, 0, 0]]
    np.testing.assert_array_equal(cells[["y", "weight", "treatment", "rain"]], expected)
    assert cells.sky.tolist()[::2] == ["fair", "dull"]
    with pytest.raises(ValueError, match="both treated and untreated"):
        cells_of(log, how="count", treatment="on", freq="1D")


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_libraries_give_the_same_cells_and_the_same_test(log, library):
    module = pytest.importorskip(library)
    convert = module.from_pandas if library == "polars" else module.Table.from_pandas
    log["at"] = log["at"].dt.tz_localize(NEW_YORK)
    cells = cells_of(log, unit="city", start="2025-03-03", end="2025-03-05")
    other = cells_of(convert(log), unit="city", start="2025-03-03", end="2025-03-05")
    pd.testing.assert_frame_equal(other, cells, check_dtype=False)
    test = TotalEffectTest(design := SwitchbackDesign.regular(48, 2), calendar=True)
    cells = cells.rename(columns={"weight": "sample_weight"})
    cells["treatment"] = design.sample(0, 2).ravel()
    expected, table = test.fit(**cells).p_value_, convert(cells)
    assert test.fit(**{name: table[name] for name in cells}).p_value_ == expected


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: t.assign(v=t.v.mask(t.index == 7)), {}, "'v'.* is missing in row 7"),
        (lambda t: t.assign(at=t["at"].mask(t.index == 7)), {}, "'at'.* is missing in row 7"),
        (lambda t: t.assign(at=t.index), {}, "must hold dates and times"),
        (lambda t: t[:0], {}, "no events"),
        (lambda t: t, {"outcome": None}, "needs an outcome"),
        (lambda t: t, {"unit": "town"}, "one column 'town'"),
        (lambda t: t, {"freq": "1M"}, "freq must be"),
        (lambda t: t, {"freq": 5}, "freq must be"),
        (lambda t: t, {"start": "2026-01-01"}, "No event is in the time"),
        (lambda t: t, {"start": "1970-01-01", "freq": "1s"}, "stray time"),
        (lambda t: t, {"unit": "city", "start": {"a": "2025-03-03"}}, "must map the units"),
        (lambda t: t, {"tz": "Mars/Olympus"}, "no time zone"),
    ],
)
def test_bad_input_is_named(log, spoil, options, message):
    with pytest.raises(ValueError, match=message):
        cells_of(spoil(log), **options)
