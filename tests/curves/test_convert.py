import datetime
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bayesfts import datasets
from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.curves import as_curves

VALUES = np.array([[1.5, 2, 3], [4, np.nan, 6], [7, 8, 9], [10, 11, 12]])
DAYS = pd.date_range("2020-03-04", periods=4, unit="us")
WIDE = pd.DataFrame(VALUES, DAYS, [0, 0.5, 2])
LONG = WIDE.rename_axis(index="date", columns="x").stack().rename("load").reset_index()
CURVES = xr.DataArray(VALUES, {"time": DAYS, "grid": [0, 0.5, 2]})

FORMS = {
    "wide": WIDE,
    "dates in a column": WIDE.reset_index(names="when"),
    "dates as text": WIDE.set_axis(DAYS.strftime("%d %b %Y")),
    "date objects": WIDE.set_axis(DAYS.date),
    "periods": WIDE.to_period("D"),
    "time zone": WIDE.tz_localize("Asia/Tokyo"),
    "shuffled": WIDE.iloc[[2, 0, 3, 1], [1, 2, 0]],
    "filtered": WIDE.reset_index(names="date").iloc[[3, 1, 0, 2]],
    "nullable": WIDE.astype("Float64"),
    "objects": WIDE.astype(object),
    "text": WIDE.astype(str),
    "transposed frame": WIDE.T,
    "long": LONG,
    "long, reordered": LONG[["load", "x", "date"]][::-1],
    "long, dated index": LONG.set_index("date"),
    "long, two levels": LONG.set_index(["date", "x"])["load"],
    "pivoted": LONG.pivot(index="date", columns="x"),
    "DataArray": CURVES,
    "transposed": CURVES.T,
    "other dims": CURVES.rename(time="day", grid="hour").T,
    "grid called time": CURVES.rename(time="when").rename(grid="time").T,
    "Dataset": CURVES.to_dataset(name="load"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_curves(form):
    before = FORMS[form].copy()
    curves = as_curves(FORMS[form])
    assert curves.equals(CURVES)
    assert (curves.dtype, curves["grid"].dtype) == (np.float64, np.float64)
    assert as_curves(curves).identical(curves)
    curves[:] = 0
    assert FORMS[form].equals(before)


@pytest.mark.parametrize(
    "data",
    [
        VALUES,
        VALUES.tolist(),
        np.asfortranarray(VALUES, dtype="float32"),
        np.ma.masked_equal(np.nan_to_num(VALUES, nan=-1), -1),
        list(np.ma.masked_equal(np.nan_to_num(VALUES, nan=-1), -1)),
        np.where(np.isnan(VALUES), None, VALUES).tolist(),
        pd.DataFrame(VALUES),
        xr.DataArray(VALUES),
    ],
)
def test_unlabelled_data_are_numbered_or_take_labels(data):
    curves = as_curves(data)
    assert_array_equal(curves, VALUES)
    assert not np.shares_memory(curves.values, VALUES)
    assert curves["time"].dtype == np.int64
    assert curves["time"].values.tolist() == [0, 1, 2, 3]
    assert as_curves(data, time=DAYS, grid=[0, 0.5, 2]).equals(CURVES)


def test_names_and_units_are_kept_as_text():
    data = CURVES.rename("load").assign_attrs(units=1, long_name="Load", other=object())
    data = data.assign_coords(grid=data["grid"].assign_attrs(units="h"))
    curves = as_curves(data)
    assert (curves.name, curves.attrs) == ("load", {"long_name": "Load", "units": "1"})
    assert curves["grid"].attrs == {"units": "h"}


def test_one_curve_and_constant_data_pass():
    assert as_curves([1, 2, 3]).shape == (1, 3)
    assert as_curves(CURVES[-1]).equals(CURVES[-1:])
    assert as_curves(WIDE.iloc[0])["grid"].values.tolist() == [0, 0.5, 2]
    assert as_curves(np.zeros((5, 2))).shape == (5, 2)


def test_fdatagrid():
    data = SimpleNamespace(
        data_matrix=VALUES[..., None], grid_points=[[0, 0.5, 2]], dataset_name="growth"
    )
    assert as_curves(data, time=DAYS).identical(CURVES.rename("growth"))
    data.sample_names = ("2003", "2002", "2001", "2000")
    assert_array_equal(as_curves(data).sel(time=2003), VALUES[0])
    with pytest.raises(InputError, match=r"to_grid\(\)"):
        as_curves(SimpleNamespace(to_grid=None))
    data.data_matrix = np.ones((4, 3, 2))
    with pytest.raises(InputError, match="vector-valued"):
        as_curves(data)


@pytest.mark.parametrize(
    ("labels", "points"),
    [
        (["00:30", "1:00", "13:15:00"], [0.5, 1, 13.25]),
        (["12 AM", "11:30 am", "1 PM"], [0, 11.5, 13]),
        (["08:00", "16:00", "00:00"], [8, 16, 24]),
        (["00:00-01:00", "01:00 - 02:00", "23:00-00:00"], [0, 1, 23]),
        (["0000", "0030", "0100"], [0, 0.5, 1]),
        ([datetime.time(0), datetime.time(6, 30), datetime.time(9)], [0, 6.5, 9]),
        (pd.to_timedelta([0, 90, 1440], unit="min"), [0, 1.5, 24]),
        (["H1", "h2", " H10"], [1, 2, 10]),
        (["hour-1", "hour-2", "hour-3"], [1, 2, 3]),
        (["t-1", "t0", "t1"], [-1, 0, 1]),
        (["X0", "X0.5", "X1"], [0, 0.5, 1]),
        (["0", "0,5", "1"], [0, 0.5, 1]),
        (["3M", "1Y", "10Y"], [3, 12, 120]),
        (["1 Mo", "6 Mo", "2 Yr"], [1, 6, 24]),
        (["30min", "1h", "2 hours"], [0.5, 1, 2]),
        (["Jan", "FEB", "December"], [1, 2, 12]),
        (["Nov", "Dec", "Jan"], [11, 12, 13]),
        (["Mon", "Tue", "Fri"], [0, 1, 4]),
        (["0-4", "5-9", "85+"], [0, 5, 85]),
        (["<1", "1-4", "5+"], [0, 1, 5]),
        (["11:00", "12:00", "1:00"], [11, 12, 13]),
        (["0958", "0959", "1000"], [10 - 2 / 60, 10 - 1 / 60, 10]),
        (["500", "1,000", "1,500"], [500, 1000, 1500]),
        (["1", "1.125", "2"], [1, 1.125, 2]),
        (["ON", "1M", "1Y"], [12 / 365.25, 1, 12]),
    ],
)
def test_grid_labels(labels, points):
    curves = as_curves(WIDE.set_axis(labels, axis=1))
    assert_allclose(curves["grid"], points)
    assert_array_equal(curves, VALUES)


@pytest.mark.parametrize(
    ("labels", "points"),
    [
        ("930 1000 1030 1100", [9.5, 10, 10.5, 11]),
        ("93000 100000 103000 110000", [9.5, 10, 10.5, 11]),
        ("X0.00 X0.30 X1.00 X1.30", [0, 0.5, 1, 1.5]),
        ("10 20 30 40 50 100", None),
        ("0 0.25 0.5 1 1.25 1.5", None),
    ],
)
def test_digits_are_times_of_day_if_only_a_clock_makes_them_even(labels, points):
    grid = as_curves(np.ones((2, len(labels.split()))), grid=labels.split())["grid"]
    assert_allclose(grid, points or sorted(map(float, labels.split())))


def test_hours_that_start_again_are_reported():
    with pytest.warns(BayesFTSWarning, match="start again at 0, and were sorted"):
        as_curves(np.ones((2, 24)), grid=[str(hour % 24) for hour in range(6, 30)])


def test_labels_sorted_as_text_are_put_in_order():
    for labels in (["H10", "H11", "H9"], ["10:00", "11:00", "9:00"], ["10Y", "30Y", "3M"]):
        assert_array_equal(as_curves(VALUES, grid=labels), VALUES[:, [2, 0, 1]])


def test_mere_names_are_equally_spaced():
    with pytest.warns(BayesFTSWarning, match="equally spaced"):
        assert_array_equal(as_curves(pd.DataFrame(VALUES, columns=list("cab"))), VALUES)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones((2, 3, 4)), {}, r"3 dimensions, with shape \(2, 3, 4\)"),
        (xr.DataArray(np.ones((2, 3, 4))), {}, "3 dimensions"),
        ([], {}, "empty"),
        (pd.DataFrame(), {}, "empty"),
        (WIDE[:0], {}, "empty"),
        (CURVES[:0], {}, "empty"),
        (WIDE.replace(8, np.inf), {}, "2020-03-06, grid point 0.5 is infinite"),
        (WIDE * np.nan, {}, "All values are missing"),
        (WIDE.iloc[[0, 1, 1, 2]], {}, "2020-03-05 is a duplicate"),
        (WIDE.set_axis([1, 2, 1], axis=1), {}, "grid point 1 is a duplicate"),
        (WIDE.set_axis([DAYS[0], pd.NaT, *DAYS[2:]]), {}, "row 1.* is missing"),
        (WIDE.set_axis(["H1", "H2", "Total"], axis=1), {}, "'Total' is not a grid point"),
        ([[1, 2], [3, "x"]], {}, "'x' at row 1, column '1' is text"),
        ([[1, 2], [3]], {}, "Row 1 has 1 value, but row 0 has 2"),
        (VALUES * 1j, {}, "real numbers"),
        (WIDE * 1j, {}, "not a real number"),
        (VALUES, {"grid": [1, 2]}, "grid has 2 labels"),
        (VALUES, {"time": [1, 2]}, "time has 2 labels"),
        (VALUES, {"grid": [1, np.nan, 2]}, "position 1"),
        (VALUES, {"period": "D"}, "does not apply"),
        (WIDE, {"layout": "wide", "value": "0.5"}, "value names one column"),
        (LONG, {"value": "laod"}, "Did you mean 'load'"),
        (WIDE[0], {}, "period='D'"),
        ("data.csv", {}, "read_curves"),
        (None, {}, "NoneType"),
        (np.broadcast_to(1.0, (900_000, 90_000)), {}, "above the limit"),
        (np.broadcast_to(1.0, (2_000_000, 2)), {}, "2,000,000 curves"),
    ],
)
def test_bad_input_names_the_cause(data, options, message):
    with pytest.raises(InputError, match=message):
        as_curves(data, **options)


def test_bundled_data():
    traffic, covariates = datasets.traffic(), datasets.traffic_covariates()
    assert traffic.shape == (822, 24)
    assert int(traffic.isnull().sum()) == 120
    assert traffic.sel(time="2016-07-01", grid=7) == 5217
    assert_array_equal(covariates.index, traffic["time"])
    assert covariates.notna().all(axis=None)
    assert covariates.loc["2017-07-03":"2017-07-05", "holiday"].tolist() == [0, 1, 0]
    assert covariates["temperature"].between(-30, 35).all()
    assert datasets.el_nino().sel(time=1950, grid=1) == 23.11


def test_importing_the_layer_loads_no_format_library():
    code = "import sys, bayesfts.curves; assert not {'pymc', 'openpyxl'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
