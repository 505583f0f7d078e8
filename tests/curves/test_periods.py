import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.curves import as_curves
from bayesfts.io import read_curves


def series(start, count, freq, **options):
    index = pd.date_range(start, periods=count, freq=freq, **options)
    return pd.Series(np.arange(float(count)), index, name="load")


@pytest.mark.parametrize("period", ["D", "1D", "day", pd.offsets.Day()])
def test_days(period):
    curves = as_curves(series("2020-01-01", 144, "30min"), period=period)
    assert_array_equal(curves, np.arange(144).reshape(3, 48))
    assert_array_equal(curves["grid"], np.arange(48) / 2)
    assert (curves.name, curves["grid"].attrs["units"]) == ("load", "h")


def test_partial_days_are_padded():
    curves = as_curves(series("2020-01-01 20:00", 30, "h"), period="D")
    assert curves.notnull().sum("grid").values.tolist() == [4, 24, 2]


def test_stamps_at_the_end_of_each_interval():
    curves = as_curves(series("2020-01-01 01:00", 48, "h"), period="D")
    assert_array_equal(curves, np.arange(48).reshape(2, 24))
    assert_array_equal(curves["grid"], np.arange(1, 25))


@pytest.mark.parametrize(("period", "start"), [("W", "2020-01-06"), ("W-SAT", "2020-01-05")])
def test_weeks(period, start):
    curves = as_curves(series(start, 21, "D"), period=period)
    assert_array_equal(curves, np.arange(21).reshape(3, 7))
    assert curves["time"][0] == np.datetime64(start)


@pytest.mark.parametrize(("period", "freq"), [("Y", "MS"), ("YE", "ME"), ("A", "BME")])
def test_years_of_months(period, freq):
    curves = as_curves(series("2019-01-01", 36, freq), period=period)
    assert_array_equal(curves, np.arange(36).reshape(3, 12))
    assert curves["time"].values.tolist() == [2019, 2020, 2021]


def test_a_leap_day_joins_the_day_before():
    with pytest.warns(BayesFTSWarning, match="29 February"):
        curves = as_curves(series("2019-01-01", 731, "D"), period="Y")
    assert curves.shape == (2, 365)
    assert curves.sel(time=2020, grid=[59, 60, 365]).values.tolist() == [423.5, 425, 730]


def test_a_53rd_week_joins_the_52nd():
    with pytest.warns(BayesFTSWarning, match="53rd week"):
        assert as_curves(series("2017-01-01", 105, "W"), period="Y").shape == (2, 52)


def test_months():
    curves = as_curves(series("2021-01-01", 90, "D"), period="M")
    assert curves.notnull().sum("grid").values.tolist() == [31, 28, 31]


@pytest.mark.parametrize("form", ["aware", "naive", "file"])
def test_clock_changes(form, file):
    def read(start, count):
        data = series(start, count, "h", tz="Europe/Vienna")
        if form == "file":
            return read_curves(file(data.to_csv()))
        return as_curves(data if form == "aware" else data.tz_localize(None), period="D")

    with pytest.warns(BayesFTSWarning, match="clocks go forward.*2020-03-29"):
        assert_array_equal(read("2020-03-28", 71)[1, :4], [24, 25, np.nan, 26])
    with pytest.warns(BayesFTSWarning, match="averaged.*2020-10-25, grid point 2"):
        assert_array_equal(read("2020-10-24", 73)[1, :4], [24, 25, 26.5, 28])


def test_a_numbered_25th_hour_is_reported():
    table = pd.DataFrame(1.0, pd.date_range("2020-10-23", periods=4), range(1, 26))
    table.iloc[[0, 1, 3], -1] = np.nan
    with pytest.warns(BayesFTSWarning, match="25 has values only on 2020-10-25"):
        as_curves(table)


def test_a_drifting_logger_is_rounded():
    data = series("2020-01-01", 96, "h")
    data.index += pd.to_timedelta(np.random.default_rng(0).integers(-9, 9, 96), unit="s")
    with pytest.warns(BayesFTSWarning, match="rounded to the nearest 3,600 seconds"):
        assert_array_equal(as_curves(data, period="D"), np.arange(96).reshape(4, 24))


def test_a_step_that_does_not_divide_the_day_is_reported():
    with pytest.warns(BayesFTSWarning, match="fill only 20% of the grid"):
        as_curves(series("2020-01-01", 48, "5h"), period="D")


def test_several_series_are_not_averaged():
    data = series("2020-01-01", 48, "h")
    with pytest.raises(InputError, match="several series"):
        as_curves(pd.concat([data, data + 1]), period="D")


@pytest.mark.parametrize(
    ("data", "period", "message"),
    [
        (series("2020-01-01", 9, "D"), "D", "one value in each period"),
        (series("2020-01-01", 9, "D"), "fortnight", "Unknown period"),
        (pd.Series([1.0, 2.0]), "D", "times|dates"),
    ],
)
def test_bad_periods(data, period, message):
    with pytest.raises(InputError, match=message):
        as_curves(data, period=period)


@pytest.mark.parametrize(
    "steps", [("h", "15min"), ("15min", "h"), ("10min", "15min"), ("D", "h"), ("3h", "1min")]
)
@pytest.mark.parametrize(
    "change", ["2025-01-02", "2025-01-14 13:00", "2025-01-30", "2025-01-30 20:00"]
)
def test_a_step_that_changes_loses_nothing(steps, change):
    if steps[0] == "D" and change == "2025-01-02":
        change = "2025-01-05"  # one gap is no step
    early = pd.date_range("2025-01-01", change, freq=steps[0])
    stamps = early.union(pd.date_range(change, "2025-01-30 23:59", freq=steps[1]))
    data = pd.Series(np.arange(float(len(stamps))), stamps)
    with pytest.warns(BayesFTSWarning, match="step changes from"):
        curves = as_curves(data, period="D")
    assert_array_equal(curves["time"], pd.date_range("2025-01-01", "2025-01-30"))
    kept = curves.to_series().dropna()
    hours = pd.to_timedelta(kept.index.get_level_values("grid"), "h").round("s")
    assert_array_equal(kept.index.get_level_values("time") + hours, stamps)
    assert_array_equal(kept, data)


def test_a_step_that_changes_between_stamps_at_the_ends():
    data = pd.concat(
        [series("2021-09-28 00:30", 144, "30min"), series("2021-10-01 00:05", 576, "5min")]
    )
    with pytest.warns(BayesFTSWarning, match="from 30 minutes to 5 minutes at 2021-10-01"):
        curves = as_curves(data, period="D")
    assert curves.count("grid").values.tolist() == [48, 48, 48, 288, 288]


def test_months_that_turn_into_days():
    data = pd.concat([series("1980-01-01", 492, "MS"), series("2021-01-01", 365, "D")])
    with pytest.warns(BayesFTSWarning, match="to 1 day"):
        assert_array_equal(as_curves(data, period="Y")[-1], np.arange(365))


def test_a_late_extra_reading_starts_no_new_day():
    data = pd.concat([series("2020-01-01", 96, "h"), series("2020-01-04 23:40", 1, "h")])
    with pytest.warns(BayesFTSWarning) as caught:
        assert as_curves(data, period="D").shape == (4, 24)
    assert "2020-01-04 23:40" in str(caught[0].message)


def test_steps_that_alternate_are_a_grid():
    data = series("2020-01-01", 960, "15min")
    assert as_curves(data[(data.index.hour >= 8) | (data.index.minute == 0)], period="D").shape == (
        10,
        72,
    )


@pytest.mark.parametrize("counts", [(24, 24, 24, 96), (96, 96, 24, 24)])
def test_numbered_periods_whose_step_changes(counts):
    rows = [
        (day, number + 1, 24 * number / count)
        for day, count in zip(pd.date_range("2025-01-13", periods=4), counts, strict=True)
        for number in range(count)
    ]
    with pytest.warns(BayesFTSWarning, match=f"from {counts[0]} periods a day to {counts[-1]}"):
        curves = as_curves(pd.DataFrame(rows, columns=["date", "period", "hours"]))
    assert curves.count("grid").values.tolist() == list(counts)
    assert abs(curves - (curves["grid"] - 1) / 4).max() == 0
