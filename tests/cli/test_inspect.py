import re
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayesfts.cli.reading import Reading
from bayesfts.core.errors import InputError

HOURS = pd.date_range("2031-01-13", periods=240, freq="h")
LOAD = np.random.default_rng(0).uniform(40, 60, 240).round(2)


@pytest.fixture
def zones(folder):
    """Ten days of two zones in UTC, with a gap and a wild value in the first."""
    table = pd.DataFrame({"at (UTC)": HOURS.shift(5), "zone": "New York", "mw": LOAD, "cost": 1.5})
    table.loc[30, "mw"] = 1e6
    pd.concat([table.drop(range(48, 73)), table.assign(zone="B", mw=LOAD)]).to_csv(
        "zones.csv", index=False
    )
    return folder / "zones.csv"


def facts(text):
    return {line[:12].strip(): line[12:] for line in re.sub(r"\n {12}", " ", text).splitlines()}


def test_following_the_refusals_shows_how_the_file_is_read(cli, zones):
    flags = ["--timezone", "America/New_York"]
    for flag in "--where", "--value":
        done = cli("inspect zones.csv", *flags)
        assert done.code == 2
        assert facts(done.out)["Columns"].startswith("'at (UTC)'")
        flags += shlex.split(re.search(rf"{flag} ('.*?'|[^\s,]+)", done.err)[0])
    shown = facts(cli("inspect zones.csv", *flags).out)
    assert shown["Layout"] == "one series, cut into curves"
    assert shown["Times from"].endswith("'2031-01-23 04:00:00' is read as 2031-01-22 23:00")
    assert (shown["Values from"], shown["Not used"]) == ("'mw'", "'cost'")
    assert shown["Curves"] == "10, from 2031-01-13 to 2031-01-22"
    assert shown["Calendar"] == "a step of 1 day; the next is 2031-01-23"
    assert shown["Grid"].startswith("24 points: 0, 1, 2, 3, ..., 22, 23")
    assert shown["Gaps"] == (
        "25 of 240 values are missing; 1 empty curve (2031-01-15); 1 incomplete curve (2031-01-16)"
    )
    assert shown["Odd values"] == "1e+06 at 2031-01-14, grid point 6"


def test_each_series_and_a_picture(cli, zones):
    done = cli("inspect zones.csv --by zone --columns mw --plot zones.png")
    assert re.findall("Series (.*)", done.out) == ["'New York'", "'B'"]
    assert zones.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_netcdf_and_scattered_points(cli, curves):
    curves.rename("load").to_netcdf("curves.nc", engine="h5netcdf")
    assert facts(cli("inspect curves.nc").out)["Curves"] == "60, from 2021-01-04 to 2021-03-04"
    grid = np.random.default_rng(0).uniform(size=240)
    pd.DataFrame({"time": np.arange(240) // 3, "grid": grid, "value": LOAD}).to_csv(
        "a.csv", index=False
    )
    done = cli("inspect a.csv --plot a.png")
    assert (done.code, facts(done.out)["Grid"][:14]) == (0, "none is shared")


def test_reading_by_series(zones):
    found = Reading(value="mw", where=["zone=B"], timezone="America/New_York").by(zones, "zone")
    assert_array_equal(found["B"], LOAD.reshape(10, 24))
    with pytest.raises(InputError, match="Give a column and a label"):
        Reading(where=["B"]).table(zones)


def test_covariates_have_flags_of_their_own(zones):
    with pytest.raises(
        InputError, match=r"--covariate-where 'zone=New York'.*--covariate-by 'zone'"
    ):
        Reading(where=["zone=B"]).covariates([zones])
    reading = Reading(covariate_where=["zone=B"], covariate_columns=["mw"], timezone="EST")
    assert reading.covariates([zones]).to_dict() == {"mw": dict(zip(HOURS, LOAD, strict=True))}
    with pytest.raises(InputError, match="--covariate-where does not apply"):
        reading.covariates([])
