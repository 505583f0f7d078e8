import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from bayesfts.core.errors import BayesFTSWarning, InputError
from bayesfts.curves import as_curves
from bayesfts.io import read_curves

HOURS = pd.date_range("2021-01-13", periods=72, freq="h", name="time")
ZONES = pd.DataFrame({"south": np.arange(72) + 0.5, "north": np.arange(72) + 100.25}, HOURS)
STACKED = ZONES.rename_axis(columns="zone").stack().rename("load").reset_index()
LONG = STACKED.assign(hour=STACKED["time"].dt.hour, time=STACKED["time"].dt.normalize())
FORMS = {
    "columns": (ZONES.reset_index(), "columns"),
    "columns beside a date and an hour": (
        ZONES.assign(date=HOURS.date, hour=HOURS.hour).reset_index(drop=True),
        "columns",
    ),
    "stamped": (STACKED, "zone"),
    "with an identifier": (STACKED.assign(PTID=[61757, 61754] * 72), "zone"),
    "long": (LONG, "zone"),
    "wide": (
        LONG.pivot(index=["zone", "time"], columns="hour", values="load")[::-1].reset_index(),
        "zone",
    ),
}


def check(found):
    assert list(found) == ["south", "north"]
    for name, curves in found.items():
        assert_array_equal(curves, ZONES[name].to_numpy().reshape(3, 24))
        assert_array_equal(curves["time"], HOURS[::24])


@pytest.mark.parametrize("form", FORMS)
def test_by_gives_each_series_its_curves(form, file):
    table, by = FORMS[form]
    check(as_curves(table, by=by))
    path = file(table.to_csv(index=False))
    check(read_curves(path, by=by))
    with pytest.raises(InputError, match=f"by={by!r}"):
        read_curves(path)


def test_by_on_indexes_and_xarray(tmp_path):
    check(as_curves(ZONES, by="columns"))
    check(as_curves(STACKED.set_index(["zone", "time"])["load"], by="zone"))
    check(as_curves(ZONES.to_xarray(), by="columns"))
    cube = xr.DataArray(
        ZONES.to_numpy().reshape(3, 24, 2),
        {"time": HOURS[::24], "grid": range(24), "zone": [*ZONES]},
    )
    cube.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    check(read_curves(tmp_path / "a.nc", by="zone"))
    assert as_curves(cube, where={"zone": "north"})[0, 0] == 100.25


def test_by_goes_with_where_and_columns():
    assert list(as_curves(ZONES, by="columns", columns="north")) == ["north"]
    assert list(as_curves(STACKED, by="zone", where={"zone": "north"})) == ["north"]


def test_a_message_names_its_series():
    late = STACKED[(STACKED["zone"] == "south") | (STACKED["time"].dt.day != 14)]
    with pytest.warns(
        BayesFTSWarning, match="^In 'north': The times are irregular|^In 'north': The calendar"
    ):
        as_curves(
            pd.concat([late, late[-48:].assign(time=late["time"] + pd.Timedelta("1D"))]), by="zone"
        )
    with pytest.raises(InputError, match="series 'north': All values are missing"):
        as_curves(STACKED.assign(load=STACKED["load"].where(STACKED["load"] < 99)), by="zone")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (STACKED, {"by": "zones"}, "Did you mean 'zone'"),
        (STACKED, {"by": ["zone"]}, "one column"),
        (STACKED, {"where": {"zone": "nord"}}, "No row has 'nord'.*'south', 'north'"),
        (STACKED, {"where": "north"}, "must be a dict"),
        (STACKED.replace("north", None), {"by": "zone"}, "row 1, column 'zone' is missing"),
        (ZONES, {"by": "columns", "value": "north"}, "does not go with value"),
        (ZONES, {"columns": []}, "columns is empty"),
        (ZONES, {"timezone": "Europe/Lundon"}, "Europe/London"),
        (np.ones((3, 4)), {"by": "zone"}, "not a ndarray"),
        (np.ones((3, 4)), {"timezone": "UTC"}, "does not apply"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(InputError, match=message):
        as_curves(data, **options)
