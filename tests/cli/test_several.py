from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesfts as bf
from bayesfts.classical import FARMA
from tests.composite.joint.examples import first, simulate

FIT = "zones.csv --by zone -m classical-farma"


def write(series, path):
    cube = xr.Dataset(series).to_dataarray("zone", name="load")
    cube.to_dataframe().dropna().to_csv(path)


@pytest.fixture
def series(folder):
    found = {
        name: c.assign_coords(grid=np.arange(8)) for name, c in simulate(60, shared=0.7).items()
    }
    write(found, "zones.csv")
    write(first(found, 55), "older.csv")
    return found


def assert_same(table, forecast):
    expected = forecast.to_frame().astype({"time": str})
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-7)


def test_series_are_forecast_apart_or_jointly_into_one_table(cli, series):
    apart = cli(f"forecast {FIT} --steps 2 --seed 1 --plot fans.svg").table
    assert list(apart)[:4] == ["series", "time", "grid", "mean"]
    assert_same(apart, bf.fit_many(FARMA(), series).forecast(2, seed=1))
    assert Path("fans.svg").read_text().count('id="axes_') == 3
    joint = cli(f"forecast {FIT} --joint --total --seed 1").table
    forecast = bf.Joint(FARMA()).fit(series).forecast(seed=1)
    assert_same(joint[:24], forecast)
    np.testing.assert_allclose(joint["q0.95"][24:], forecast.total().quantiles(0.95)[0, 0])
    assert "takes the series for independent" in cli(f"forecast {FIT} --total").err


def test_each_column_may_be_a_series(cli, series):
    hours = pd.date_range("2021-01-04", periods=60 * 8, freq="3h", name="time")
    pd.DataFrame({name: c.values.ravel() for name, c in series.items()}, hours).to_csv("wide.csv")
    wide = cli(
        "forecast wide.csv --by columns --period D -m classical-farma --joint --seed 1"
    ).table
    np.testing.assert_allclose(wide["mean"], cli(f"forecast {FIT} --joint --seed 1").table["mean"])


@pytest.mark.parametrize("joint", ["", "--joint"])
def test_a_saved_fit_takes_newer_curves_and_part_of_today(cli, series, joint):
    assert (
        cli(f"fit older.csv --by zone -m classical-farma {joint} -o z.nc --summary p.csv").code == 0
    )
    assert "covariance[" in Path("p.csv").read_text()
    Path("today.csv").write_text("zone,time,grid,load\nb,2021-03-05,0,23\nb,2021-03-05,1,24\n")
    table = cli("forecast z.nc --by zone --history zones.csv --partial today.csv --seed 1").table
    partial = {"b": [23, 24, *[np.nan] * 6]}
    assert_same(table, bf.load("z.nc").forecast(history=series, partial=partial, seed=1))
    assert cli("check z.nc").out == f"{bf.load('z.nc').diagnose()}\n"
    assert "fit's own --by" in cli("forecast z.nc --history zones.csv").err
    bf.load("z.nc").save("z.nc")  # which forgets the command's options
    assert "need --by COLUMN" in cli("forecast z.nc --history zones.csv").err
    write({"z": series["a"]}, "other.csv")
    assert "'z', which was not fitted" in cli("forecast z.nc --by zone --history other.csv").err


def test_covariates_may_be_by_series(cli, series):
    time, rng = pd.date_range("2021-01-04", periods=61, name="time"), np.random.default_rng(0)
    tables = {name: pd.DataFrame({"heat": rng.normal(size=61)}, time) for name in series}
    pd.concat(tables, names=["zone"]).to_csv("heat.csv")
    table = cli(f"forecast {FIT} --joint --covariates heat.csv --covariate-by zone --seed 1").table
    fit = bf.Joint(FARMA()).fit(series, covariates=tables)
    assert_same(table, fit.forecast(covariates=tables, seed=1))


def test_backtests_are_by_series_and_by_horizon(cli, series):
    line = (
        f"backtest {FIT} -m naive --joint --last 3 --steps 2 --refit-every 0 --samples 50 --seed 1"
    )
    models = {"classical-farma": bf.Joint(FARMA()), "naive": bf.classical.Naive()}
    expected = bf.backtest(models, series, last=3, steps=2, refit_every=None, samples=50, seed=1)
    table = cli(f"{line} --by horizon --relative-to naive --plot scores.png").table
    pd.testing.assert_frame_equal(table, expected.by_horizon(relative_to="naive").reset_index())


def test_options_reach_the_model_inside_a_joint_file(cli, series):
    bf.save_model(bf.Joint(FARMA(), leaders=1), "joint.toml")
    assert cli("fit zones.csv --by zone -m joint.toml --season 7 --components 2 -o z.nc").code == 0
    assert bf.load("z.nc").model == bf.Joint(FARMA(season=7, basis=bf.FPCA(2)), leaders=1)
    assert "Give --by COLUMN" in cli("forecast data.csv -m joint.toml").err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast data.csv --joint", "--joint does not apply: without --by"),
        ("forecast data.csv --total", "--total does not apply"),
        ("forecast data.csv --jobs 2", "--jobs does not apply"),
        ("forecast fit.nc --by zone", "a saved fit of one series"),
        ("forecast zones.csv --by zone --joint -m naive", "--joint does not apply: it takes"),
        ("forecast zones.csv --by zone --by load", "--by takes one column"),
        ("forecast zones.csv --by zone --covariate-by zone", "there are no --covariates"),
        ("forecast zones.csv --by zona", "Did you mean 'zone'"),
        ("forecast zones.csv", "--by 'zone'"),
    ],
)
def test_bad_options_are_refused(cli, series, line, message):
    code, out, err = cli(line)
    assert (code, out) == (2, "")
    assert message in err
