"""A stray period is refused by name wherever periods are read, and honest gaps are not."""

import numpy as np
import pandas as pd
import pytest

import sklearn_avi as avi
from sklearn_avi.core.periods import encode_periods
from sklearn_avi.core.strays import check_no_stray
from sklearn_avi.core.timeline import Timeline, check_order
from sklearn_avi.switchback import aggregate_events

DAYS = pd.date_range("2025-03-03", periods=14)
STRAYS = ["1900-01-01", "1970-01-01", "2024-03-05", "2205-03-05", "9999-12-31"]


def dated(times, *strays):
    return np.append(times.to_numpy().astype("M8[s]"), np.array(strays, "M8[s]"))


@pytest.mark.parametrize("stray", STRAYS)
@pytest.mark.parametrize("freq", ["1D", "1h", "1min", "1s"])
def test_one_stray_event(stray, freq):
    log = pd.DataFrame({"at": dated(pd.date_range(DAYS[0], DAYS[-1], freq="37min"), stray), "y": 1})
    options = {"time": "at", "outcome": "y", "freq": freq}
    with pytest.raises(ValueError, match=f"{stray}.* stray"):
        aggregate_events(log, **options)
    cells = aggregate_events(log, **options, start=DAYS[0], end="2025-03-03 03:00")
    assert cells.weight.sum() == len(log) - cells.attrs["n_outside"] == 5


@pytest.mark.parametrize("ends", [{"start": "1970-01-01"}, {"end": "2205-03-17"}])
def test_a_stray_start_or_end(ends):
    with pytest.raises(ValueError, match=f"{next(iter(ends.values()))}.* stray"):
        aggregate_events(pd.DataFrame({"at": DAYS}), time="at", how="count", freq="1h", **ends)


@pytest.mark.parametrize("stray", [*STRAYS[1:4], -999, 9999])
def test_every_reader_of_periods(stray):
    periods = dated(DAYS, stray) if isinstance(stray, str) else np.r_[1:15, stray]
    rows = pd.DataFrame({"period": np.tile(periods, 2), "unit": np.repeat(["A", "B"], 15)})
    rows = rows.assign(y=np.arange(30.0), on=np.arange(30) % 2)
    columns = {"y": rows.y, "treatment": rows.on, "unit": rows.unit, "period": rows.period}
    panel = rows.pivot(index="period", columns="unit", values="y")
    for read in (
        lambda: avi.to_panel(rows, unit="unit", period="period", outcome="y"),
        lambda: avi.PlaceboResiduals(treated="A", start=periods[10]).fit(panel),
        lambda: avi.DynamicEffect().fit(None, **columns, propensity=0.5),
        lambda: avi.TotalEffectTest(avi.SwitchbackDesign.regular(15, 1), 0).fit(None, **columns),
        lambda: avi.Scorecard(["y"], arm="unit", control="A", horizon=15).fit_summaries(
            rows.assign(metric="y", count=100, mean=0.5)
        ),
    ):
        with pytest.raises(ValueError, match=f"period {stray} looks like a stray"):
            read()


def test_a_stray_that_comes_as_a_batch_of_its_own():
    with pytest.raises(ValueError, match="2205-03-05 looks like a stray"):
        Timeline().extended(DAYS)[0].extended(pd.DatetimeIndex(["2205-03-05"]))


def test_strays_at_both_ends_and_two_at_one():
    for strays in (["1970-01-01", "2205-01-01"], ["1900-01-01", "1970-01-01"]):
        with pytest.raises(ValueError, match="stray"):
            check_order(np.sort(dated(DAYS, *strays)))


@pytest.mark.parametrize(
    ("freq", "stray", "left_out"),
    [("QS", "1970-01-01", []), ("MS", "2005-02-01", [25]), ("W-MON", "2012-05-26", [25])],
)
def test_a_mistyped_row_of_a_wide_panel(freq, stray, left_out):
    periods = pd.date_range("2015-01-01", periods=30, freq=freq).delete(left_out)
    with pytest.raises(ValueError, match=f"{stray} looks like a stray"):
        check_order(np.sort(dated(periods, stray)))


def test_one_mistyped_year_in_a_long_history():
    weeks = pd.date_range("2022-01-03", periods=143, freq="7D").repeat(45)
    with pytest.raises(ValueError, match="2021-07-01 looks like a stray"):
        encode_periods(dated(weeks, "2021-07-01"))


def test_one_row_need_not_lie_as_far_off_as_a_whole_period():
    years = np.repeat(np.arange(1970, 2001), 39)
    assert len(encode_periods(np.r_[years, [1900] * 39])[1]) == 32
    with pytest.raises(ValueError, match="1900 looks like a stray"):
        encode_periods(np.r_[years, 1900])


@pytest.mark.parametrize(
    "periods",
    [
        [*range(1, 15), 90, 180],
        [*range(20241220, 20241232), 20250101],
        [*range(2025013100, 2025013124), 2025020100],
        [*DAYS, *(DAYS + pd.Timedelta(days=365))],
        [*pd.date_range("2025-03-07 09:00", periods=480, freq="min"), DAYS[7]],
        2 ** np.arange(12),
        [*pd.date_range("2024-06-01", periods=92), pd.Timestamp("2025-06-01")],
        [*range(241201, 241232), 250101],
    ],
    ids=[
        "follow-up",
        "new year",
        "new month",
        "two seasons",
        "weekend",
        "doubling",
        "a new season",
        "short codes",
    ],
)
def test_honest_gaps(periods):
    assert check_no_stray(pd.Index(periods)) is None


@pytest.mark.slow
@pytest.mark.parametrize("freq", ["1D", "1h", "5min"])
def test_the_gaps_of_real_files_are_honest(data_file, freq):
    for times in (
        avi.datasets.fetch_bike_rides().frame["time"],
        avi.datasets.fetch_geo_sales().frame["date"],
        pd.to_datetime(pd.read_csv(data_file("orders_log_us.csv"))["Buy Ts"]),
    ):
        log = pd.DataFrame({"at": times, "y": 1})
        assert aggregate_events(log, time="at", outcome="y", freq=freq).weight.sum() == len(log)
        assert len(encode_periods(times)[1]) == times.nunique()
