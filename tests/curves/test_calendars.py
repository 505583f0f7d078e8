import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.curves import as_curves, describe_holidays, describe_time, future_times

TRADING = pd.offsets.CustomBusinessDay(calendar=USFederalHolidayCalendar())
THREE_A_WEEK = pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri")
SIX_A_WEEK = pd.offsets.CustomBusinessDay(weekmask="1111110")
STEADY = ["D", "2D", "W", "2W", "h", "15min", "MS", "ME", "BME", "BMS", "QS", "QE", "YS", "YE"]


def dates(*texts):
    return np.array(texts, dtype="datetime64[us]")


def on(time):
    return as_curves(np.arange(2.0 * len(time)).reshape(-1, 2), time=time)


@pytest.mark.parametrize("freq", [*STEADY, "B", "WOM-3FRI", THREE_A_WEEK, SIX_A_WEEK])
def test_a_calendar_is_continued(freq):
    time = pd.date_range("2019-03-05", periods=45, freq=freq).to_numpy()
    assert_array_equal(future_times(time[:30], 15), time[30:])
    assert_array_equal(on(time)["time"], time)


@pytest.mark.parametrize("freq", [*STEADY, THREE_A_WEEK, SIX_A_WEEK])
def test_absent_times_become_missing_curves(freq):
    time = pd.date_range("2019-03-05", periods=40, freq=freq).to_numpy()
    with pytest.warns(BayesFTSWarning, match="3 missing curves") as caught:
        curves = on(np.delete(time, [7, 20, 21]))
    assert len(caught) == 1
    assert_array_equal(curves["time"], time)
    assert np.flatnonzero(curves.isnull().all("grid")).tolist() == [7, 20, 21]
    assert curves[22].values.tolist() == [38, 39]


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        (["2020-03-04"], ["2020-03-05"]),
        (["2020-03-04", "2020-03-05"], ["2020-03-06", "2020-03-07"]),
        (["2020-03-06", "2020-03-09"], ["2020-03-10", "2020-03-11"]),
        (["2020-03-05", "2020-03-06", "2020-03-09"], ["2020-03-10"]),
        (["2020-03-06", "2020-03-09", "2020-03-12"], ["2020-03-15"]),
        (["2020-01-31", "2020-02-29"], ["2020-03-31", "2020-04-30"]),
        (["2021-02-01", "2021-03-01"], ["2021-04-01"]),
        (["2021-02-01", "2021-03-01", "2021-03-29"], ["2021-04-26"]),
        (["2020-12-30", "2021-01-30"], ["2021-02-28", "2021-03-30"]),
        (["2020-01-15", "2020-02-15"], ["2020-03-15"]),
        (["2020-01-31", "2020-02-28", "2020-03-31"], ["2020-04-30", "2020-05-29"]),
        (["2021-04-30", "2021-05-28", "2021-06-30"], ["2021-07-30"]),
        (["2019-01-01", "2020-01-01"], ["2021-01-01"]),
    ],
)
def test_a_few_dates_are_enough(time, expected):
    assert_array_equal(future_times(dates(*time), len(expected)), dates(*expected))


@pytest.mark.parametrize("dtype", ["datetime64[D]", "datetime64[ns]", "int64", "int32"])
def test_future_times_keep_the_dtype(dtype):
    future = future_times(np.arange(100, 110).astype("datetime64[D]").astype(dtype), 2)
    assert future.dtype == dtype
    assert_array_equal(future, np.array([110, 111], "datetime64[D]").astype(dtype))


def test_whole_numbers_keep_their_step():
    assert future_times(np.array([1950, 1955, 1960]), 2).tolist() == [1965, 1970]
    with pytest.warns(BayesFTSWarning, match="1 missing curve was inserted: 1952"):
        assert on([1950, 1951, 1953])["time"].values.tolist() == [1950, 1951, 1952, 1953]


def test_holidays_are_no_gaps_but_a_long_hole_is():
    time = pd.date_range("2019-01-02", periods=300, freq=TRADING).to_numpy()
    assert len(on(time)) == 300
    assert_array_equal(future_times(time[:3], 1), dates("2019-01-05"))  # no weekend seen yet
    assert_array_equal(future_times(time[:8], 1), dates("2019-01-14"))
    with pytest.warns(BayesFTSWarning, match="10 missing curves"):
        assert_array_equal(on(np.delete(time, range(50, 60)))["time"], time)


def test_holidays_can_be_listed():
    time = pd.date_range("2019-06-03", "2019-09-30", freq=TRADING).to_numpy()
    assert describe_holidays(time) == "2 weekdays (2019-07-04, 2019-09-02)"
    assert describe_holidays(time[:20]) == describe_holidays(np.arange(5)) == ""


def test_too_few_absent_weekdays_for_a_market_are_reported_once():
    time = pd.bdate_range("2020-01-06", periods=150)
    with pytest.warns(BayesFTSWarning, match="skip 1 weekday.*2020-01-15"):
        curves = on(time.delete(7))
    assert len(as_curves(curves)) == 149
    assert as_curves(curves.reindex(time=time))[7].isnull().all()


def test_a_rare_saturday_session_is_kept():
    time = pd.bdate_range("2020-01-06", periods=100).union(pd.to_datetime(["2020-02-01"]))
    assert len(on(time)) == 101


def test_weeks_may_move_for_a_holiday():
    time = pd.date_range("2020-03-06", periods=12, freq="7D").to_numpy().copy()
    time[5] -= np.timedelta64(1, "D")
    assert len(on(time)) == 12
    assert_array_equal(future_times(time[:6], 1), time[6:7])


def test_irregular_dates_are_kept_and_reported_once():
    time = dates("2020-01-01", "2020-01-04", "2020-01-20", "2020-03-02", "2020-03-03", "2020-07-09")
    with pytest.warns(BayesFTSWarning, match="treated as equally spaced"):
        curves = on(time)
    assert_array_equal(as_curves(curves[1:])["time"], time[1:])
    assert future_times(time, 2).tolist() == [6, 7]


@pytest.mark.parametrize("freq", [TRADING, THREE_A_WEEK, "BME"])
def test_every_slice_of_curves_passes_silently(freq):
    curves = on(pd.date_range("2019-12-16", periods=20, freq=freq))
    for start in range(16):
        for length in (1, 2, 3, 4):
            assert as_curves(curves[start : start + length]).equals(curves[start : start + length])


def test_curves_dropped_from_checked_data_are_put_back():
    curves = on(pd.date_range("2020-01-01", periods=20))
    with pytest.warns(BayesFTSWarning, match="2020-01-06"):
        assert len(as_curves(curves.drop_isel(time=5))) == 20


def test_a_very_long_calendar():
    time = np.busday_offset("1800-01-01", np.arange(100_002), "forward").astype("datetime64[us]")
    assert_array_equal(future_times(time[:-2], 2), time[-2:])


def test_future_times_refuse_bad_arguments():
    with pytest.raises(InputError, match="steps"):
        future_times(np.arange(3), -1)
    with pytest.raises(InputError, match="at least one"):
        future_times(np.arange(0), 1)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.datetime64("2020-03-04", "ns"), "2020-03-04"),
        (pd.Timestamp("2020-03-04 10:00"), "2020-03-04 10:00"),
        (np.datetime64("2020-03-04T09:30:15"), "2020-03-04 09:30:15"),
        (np.array(17), "17"),
    ],
)
def test_describe_time(value, text):
    assert describe_time(value) == text
