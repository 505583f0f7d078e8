"""`bayesfts update`."""

from pathlib import Path

import pytest
import xarray as xr

import bayesfts as bf
from tests.cli.test_several import write
from tests.composite.joint.examples import first, simulate


@pytest.mark.parametrize("start", [0, 45, 50])
def test_a_fit_is_updated_in_place(cli, curves, start):
    curves[start:].to_pandas().to_csv("newer.csv")
    done = cli("update fit.nc newer.csv --out fit.nc")
    assert (done.code, done.err) == (0, "Wrote fit.nc\n")
    assert "60 × 6, 2021-01-04 to 2021-03-04" in done.out
    xr.testing.assert_allclose(
        bf.load("fit.nc").posterior, bf.classical.ARH().fit(curves).posterior
    )


def test_one_day_and_its_covariates_are_enough(cli, curves):
    rain = curves.to_pandas()[[]].assign(rain=[day % 3 for day in range(60)])
    rain.to_csv("rain.csv")
    rain[50:51].to_csv("today_rain.csv")
    curves[50:51].to_pandas().to_csv("today.csv")
    assert cli("fit old.csv -m classical-arh --covariates rain.csv -o wet.nc").code == 0
    assert "--covariates must give them" in cli("update wet.nc today.csv -o wet.nc").err
    assert (
        cli("update wet.nc today.csv --covariates today_rain.csv -o wet.nc --window 40").code == 0
    )
    fresh = bf.classical.ARH().fit(curves[11:51], covariates=rain)
    xr.testing.assert_allclose(bf.load("wet.nc").effects(), fresh.effects())


def test_the_old_file_outlives_bad_input_and_a_failed_write(cli, curves, monkeypatch):
    before = Path("fit.nc").read_bytes()
    curves[50:].assign_coords(grid=curves.grid + 7).to_pandas().to_csv("other.csv")
    assert "which is not among the fit's" in cli("update fit.nc other.csv -o fit.nc").err

    def full_disk(tree, path, **_):
        Path(path).write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    assert "No space left" in cli("update fit.nc data.csv -o fit.nc").err
    assert Path("fit.nc").read_bytes() == before
    assert [path.name for path in Path().glob(".*.nc")] == []


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("old.csv data.csv -o new.nc", "Cannot load old.csv"),
        ("fit.nc fit.nc -o new.nc", "is a saved fit, but this command needs curves"),
        ("fit.nc data.csv -o data.csv", "it is one of the inputs"),
        ("fit.nc data.csv -o new.nc --by zone", "a saved fit of one series"),
    ],
)
def test_a_mistake_is_named(cli, line, words):
    done = cli(f"update {line}")
    assert (done.code, words in done.err) == (2, True), done.err


@pytest.mark.parametrize("joint", ["", "--joint"])
def test_several_series_are_updated_by_name(cli, joint):
    series = {name: c.assign_coords(grid=range(8)) for name, c in simulate(60).items()}
    write(first(series, 55), "older.csv")
    write({name: c[55:] for name, c in series.items()}, "newer.csv")
    write(series, "zones.csv")
    assert cli(f"fit older.csv --by zone -m classical-farma {joint} -o z.nc").code == 0
    assert "fit's own --by" in cli("update z.nc newer.csv -o other.nc").err
    bf.load("z.nc").save("z.nc")  # which forgets the command's options
    assert "need --by COLUMN" in cli("update z.nc newer.csv -o z.nc").err
    assert cli("update z.nc newer.csv --by zone -o z.nc").code == 0
    fresh = cli(f"forecast zones.csv --by zone -m classical-farma {joint} --seed 1").table
    assert cli("forecast z.nc --seed 1").table["mean"].to_numpy() == pytest.approx(
        fresh["mean"].to_numpy()
    )
