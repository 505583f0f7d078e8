import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.io import read_covariates

HOURS = pd.date_range("2021-01-13", periods=72, freq="h", name="time")
WEATHER = pd.DataFrame(
    {"heat": np.arange(72.0), "sky": ["rain", "sun", "fog"] * 24, "lit": [0.0, 1.0] * 36}, HOURS
)


def same(table, expected):
    assert table.to_csv() == expected.to_csv()


def test_words_stay_text_and_flags_become_numbers(file):
    text = "date,wind,open,feast,class\n2021-01-01,N,TRUE,New Year,A\n2021-01-02,SW,false,,3\n"
    table = read_covariates(file(f"{text}2021-01-03,n/a,,None,B\n"))
    assert table.fillna(-1).to_dict("list") == {
        "wind": ["N", "SW", -1],
        "open": [1, 0, -1],
        "feast": ["New Year", -1, -1],
        "class": ["A", "3", "B"],
    }
    assert table["open"].dtype == float


def test_categories_and_flags_in_parquet(tmp_path):
    WEATHER.astype({"sky": "category", "lit": bool}).to_parquet(tmp_path / "a.parquet")
    same(read_covariates(tmp_path / "a.parquet"), WEATHER)


@pytest.mark.parametrize(
    "times",
    [
        {"stamp": HOURS},
        {"from": HOURS, "to": HOURS.shift(1)},
        {"utc": HOURS.shift(5), "local": HOURS},
        {"unix": HOURS.as_unit("s").astype("int64")},
        {"date": HOURS.date, "hour": HOURS.hour},
        {"Datum": HOURS.strftime("%d.%m.%Y"), "Uhrzeit": HOURS.strftime("%H:%M")},
        {"YEAR": HOURS.year, "MO": HOURS.month, "DY": HOURS.day, "HR": HOURS.hour},
        {"Year": 2021, "Month": 1, "Day": HOURS.day, "Hour": HOURS.hour, "Minute": 0},
    ],
    ids=" ".join,
)
def test_rows_within_the_day_keep_their_stamps(times, file):
    path = file(pd.DataFrame(times, HOURS).join(WEATHER).to_csv(index=False))
    same(read_covariates(path), WEATHER)
    same(read_covariates(path, columns=["sky", "heat"]), WEATHER[["sky", "heat"]])


def test_hours_from_1_mark_the_ends(file):
    table = WEATHER.assign(date=HOURS.date, hour=HOURS.hour + 1)
    same(read_covariates(file(table.to_csv(index=False))), WEATHER.shift(freq="h"))


def test_absent_hours_are_missing(file):
    table = read_covariates(file(WEATHER.drop(HOURS[5:8]).to_csv()))
    assert_array_equal(table.index, HOURS)
    assert np.flatnonzero(table.isna().all(axis=1)).tolist() == [5, 6, 7]


@pytest.mark.parametrize("form", ["local", "utc", "numbered"])
def test_clock_changes(form, file):
    def read(start, count):
        stamps = pd.date_range(start, periods=count, freq="h", tz="Europe/Vienna")
        table, zone = pd.DataFrame({"at": stamps.tz_localize(None)}), "Europe/Vienna"
        if form == "utc":
            table["at"] = stamps.tz_convert(None)
        if form == "numbered":
            table = pd.DataFrame({"date": stamps.date})
            table["hour"] = table.groupby("date").cumcount()
        path = file(table.assign(heat=range(count)).to_csv(index=False))
        return read_covariates(path, timezone=None if form == "local" else zone)["heat"]

    assert_array_equal(read("2020-03-28", 71).loc["2020-03-29"][:4], [24, 25, np.nan, 26])
    with pytest.warns(BayesFTSWarning, match="averaged: 2020-10-25 02:00"):
        assert_array_equal(read("2020-10-24", 73).loc["2020-10-25"][:4], [24, 25, 26.5, 28])


def test_several_stations(file):
    north, south = WEATHER.assign(station="north"), WEATHER.assign(station="south", heat=3.5)
    path = file(pd.concat([north, south]).to_csv())
    with pytest.raises(InputError, match=r"where=\{'station': 'north'\}"):
        read_covariates(path)
    same(read_covariates(path, where={"station": "north"}), WEATHER)
    same(read_covariates(path, by="station")["south"], WEATHER.assign(heat=3.5))


def test_a_year_and_a_month_make_a_date(file):
    table = read_covariates(file("year,month,index\n2020,11,1.5\n2020,12,2\n2021,1,3\n"))
    assert_array_equal(table.index, pd.date_range("2020-11", periods=3, freq="MS"))


def test_a_minimum_and_millimetres_are_no_minutes(file):
    counts = np.random.default_rng(0).integers(0, 9, 72).astype(float)
    for name in "min", "mm":
        table = pd.DataFrame({"date": HOURS.date, "hour": HOURS.hour, name: counts})
        same(read_covariates(file(table.to_csv(index=False))), pd.DataFrame({name: counts}, HOURS))
