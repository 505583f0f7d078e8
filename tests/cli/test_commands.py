import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.classical import ARH, Naive
from bayesfts.cli.grouping import Grouping
from bayesfts.cli.modelling import KINDS, Modelling
from bayesfts.cli.reading import Reading
from bayesfts.curves import intraday_returns
from bayesfts.io import read_curves

PNG = b"\x89PNG"


def assert_same(table, forecast, *levels):
    expected = forecast.to_frame(*levels).astype({"time": str})
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-9)


def test_forecast_prints_the_librarys_quantile_curves(cli, curves):
    done = cli("forecast data.csv --model arh --method exact --draws 50 --steps 2 --seed 3")
    assert done.out.startswith("time,grid,mean,q0.05,q0.25,q0.5,q0.75,q0.95\n2021-03-05,")
    assert done.err == ""
    assert_same(done.table, bf.ARH().fit(curves, "exact", draws=50, seed=3).forecast(2, seed=3))


def test_a_saved_fit_forecasts_as_the_data_do(cli):
    options = "--model arh --method exact --draws 50 --seed 1"
    fitted = cli(f"fit data.csv --out new.nc --summary table.csv {options}")
    assert fitted.out.startswith("Fit of ARH()")
    assert pd.read_csv("table.csv")["parameter"][0] == "rho[1]"
    assert cli("forecast new.nc --seed 1").table.equals(cli(f"forecast data.csv {options}").table)


def test_forecast_writes_files_in_place_of_printing(cli):
    done = cli("forecast fit.nc --quantiles 0.9,0.1 --quantiles 0.01 -o a.tsv --plot a.png")
    assert (done.code, done.out) == (0, "")
    assert list(pd.read_csv("a.tsv", sep="\t"))[3:] == ["q0.01", "q0.1", "q0.9"]
    assert Path("a.png").read_bytes().startswith(PNG)


def test_history_partial_and_times(cli, curves):
    Path("today.csv").write_text("time,0,1\n2021-03-08,21.5,22.5\n")
    line = "forecast fit.nc --history data.csv --partial today.csv --seed 1"
    assert "today.csv is for 2021-03-08, but the next curve is for 2021-03-05" in cli(line).err
    times = ["2021-03-08", "2021-03-09"]
    partial = [21.5, 22.5, *[np.nan] * 4]
    expected = bf.load("fit.nc").forecast(2, curves, partial, seed=1, times=times)
    assert_same(cli(line, "--times", ",".join(times)).table, expected)


def test_covariates_serve_the_fit_and_the_forecast(cli, curves):
    table = pd.DataFrame({"x": np.arange(61.0) % 4}, pd.date_range("2021-01-04", periods=61))
    table.to_csv("x.csv", index_label="date")
    line = "forecast data.csv -m classical-arh --covariates x.csv --seed 1"
    expected = ARH().fit(curves, covariates=table).forecast(covariates=table, seed=1)
    assert_same(cli(line).table, expected)
    assert "'x' is not known, in whole or in part, for 2021-03-06" in cli(line, "--steps", "2").err


@pytest.mark.parametrize("kind", ["overnight", "intraday"])
def test_prices_become_returns_and_so_do_todays(cli, curves, kind):
    Path("today.csv").write_text("time,0,1\n2021-03-05,20,21\n")
    table = cli(f"forecast data.csv -m mean --returns {kind} --partial today.csv --seed 1").table
    base = curves.values[-1, -1] if kind == "overnight" else 20
    partial = [*(100 * np.log(np.array([20, 21]) / base)), *[np.nan] * 4]
    fit = bf.classical.Mean().fit(intraday_returns(curves, overnight=kind == "overnight"))
    assert_same(table, fit.forecast(partial=partial, seed=1))


def test_every_option_of_the_reader_is_offered():
    _, *options = inspect.signature(read_curves).parameters
    offered = {*inspect.signature(Reading).parameters, *inspect.signature(Grouping).parameters}
    assert set(options) <= offered


def test_reading_options_reach_the_reader(cli, curves):
    long = curves.to_series().rename_axis(["jour", "heure"]).to_frame("coût").assign(autre=1)
    long.to_csv("fr.csv", sep=";", decimal=",", date_format="%d/%m/%Y", encoding="cp1252")
    options = "--time jour --grid heure --value coût --encoding cp1252 --decimal , --dayfirst"
    clean = cli("forecast data.csv -m naive --seed 1").table
    assert cli(f"forecast fr.csv -m naive --seed 1 {options}").table.equals(clean)


@pytest.mark.parametrize("name", KINDS)
def test_every_name_is_a_model(name):
    assert Modelling([name]).one().kind == KINDS[name]


def test_farma_is_the_default():
    assert Modelling().one() == bf.FARMA()


def test_options_replace_a_model_files_settings(cli):
    bf.save_model(ARH("mode", basis=bf.FPCA(variance=0.5), transform="log"), "m.toml")
    cli("fit data.csv -m m.toml --components 2 --mean weekday --transform none -o new.nc")
    assert bf.load("new.nc").model == ARH("mode", basis=bf.FPCA(n=2), mean="weekday")


def test_backtest_prints_the_librarys_scores(cli, curves):
    bf.save_model(Naive(season=7), "week.toml")
    line = "backtest data.csv -m classical-arh -m week.toml --components 2 --last 4 --steps 2"
    line += " --window 40 --refit-every 0 --seed 1"
    models = {"classical-arh": ARH(basis=bf.FPCA(n=2)), "week.toml": Naive(season=7)}
    expected = bf.backtest(models, curves, last=4, steps=2, window=40, refit_every=None, seed=1)
    table = cli(line).table.set_index("model")
    pd.testing.assert_frame_equal(
        table.drop(columns="seconds"), expected.summary().drop(columns="seconds")
    )
    table = cli(f"{line} --by horizon --plot b.svg --score rmse").table
    pd.testing.assert_frame_equal(table, expected.by_horizon().reset_index())
    assert "<svg" in Path("b.svg").read_text()


def test_a_terminal_gets_a_column_for_each_model(cli, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    lines = cli("backtest data.csv -m naive -m mean --last 2").out.splitlines()
    assert (lines[0].split(), lines[1].split()[0]) == (["naive", "mean"], "rmse")


def test_check_prints_the_report(cli):
    assert cli("check fit.nc").out == f"{bf.load('fit.nc').diagnose()}\n"
    assert cli("check data.csv -m mean").code == 0
    assert cli("check data.csv -m mean --strict").code == 1


def test_demo_scores_the_held_out_week(cli, traffic):
    done = cli("demo --model classical-arh")
    table = pd.read_csv("bayesfts-demo/forecast.csv")
    np.testing.assert_array_equal(table["observed"], traffic[-7:].values.ravel())
    errors = table["mean"] - table["observed"], traffic[-7:].values - traffic[-14:-7].values
    printed = next(line for line in done.out.splitlines() if line.startswith("RMSE")).split()[1:]
    assert printed == [f"{np.sqrt(np.nanmean(error**2)):.0f}" for error in errors]
    assert Path("bayesfts-demo/forecast.png").read_bytes().startswith(PNG)


def test_a_terminal_gets_rounded_aligned_scores_by_horizon(cli, monkeypatch):
    line = "backtest data.csv -m naive -m mean --last 2 --steps 2 --by horizon --seed 1"
    exact = cli(line).table
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli(line).out.splitlines()
    assert max(map(len, lines)) <= 80
    assert lines[2].split()[:3] == ["naive", "1", f"{exact['rmse'][0]:.4g}"]
    assert len({len(text) for text in lines[2:6]}) == 1


def test_every_setting_reaches_the_model(cli):
    line = "--holidays DE --half-life 30 --bounds 0, --outliers keep --remainder independent"
    done = cli(f"fit data.csv -m classical-farma {line} --season 7 --volatility level -o new.nc")
    assert done.code == 0, done.err
    settings = {"holidays": "DE", "half_life": 30, "bounds": (0, None), "outliers": "keep"}
    settings |= {"remainder": "independent", "season": 7, "volatility": "level"}
    assert bf.load("new.nc").model == bf.classical.FARMA(**settings)


def test_moving_and_nonlinear_settings_reach_the_model(cli):
    line = "--mean weekday,moving --mean-half-life 5 --scale moving --nonlinear"
    done = cli(f"fit data.csv -m classical-farma {line} -o new.nc")
    assert done.code == 0, done.err
    settings = {"mean": ["weekday", "moving"], "mean_half_life": 5, "scale": "moving"}
    assert bf.load("new.nc").model == bf.classical.FARMA(**settings, nonlinear=True)


def test_auto_judges_the_horizon_that_is_given(cli):
    assert "steps 1 and 3" in cli("fit data.csv -m auto --horizon 3 -o new.nc").err


def test_cores_and_the_compiler_reach_the_fit(cli, monkeypatch):
    given = {}

    def fit(self, curves, **options):
        given.update(options)
        return ARH().fit(curves)

    monkeypatch.setattr(bf.FARMA, "fit", fit)
    assert cli("forecast data.csv --cores 1 --compiler nutpie").code == 0
    assert (given["cores"], given["compiler"]) == (1, "nutpie")


def test_recalibration_reaches_the_forecast(cli):
    table = cli("forecast fit.nc --recalibrate --seed 1").table
    assert_same(table, bf.load("fit.nc").forecast(seed=1, recalibrate=True))


def test_auto_chooses_and_takes_part_of_today(cli, curves):
    Path("today.csv").write_text("time,0,1\n2021-03-05,20,21\n")
    line = "forecast data.csv -m auto --holidays US --method laplace --draws 20 --partial today.csv"
    fit = bf.Auto("US").fit(curves, "laplace", draws=20, seed=1)
    assert_same(
        cli(f"{line} --seed 1").table, fit.forecast(partial=[20, 21, *[np.nan] * 4], seed=1)
    )


def test_hourly_covariates_become_inputs(cli):
    hours = pd.date_range("2021-01-04", periods=61 * 24, freq="h", name="time")
    heat = pd.Series(np.random.default_rng(0).normal(size=len(hours)), hours, name="heat")
    heat.to_csv("heat.csv")
    (2 * heat[:-24] + 0.01 * np.sin(np.arange(60 * 24))).rename("load").to_csv("load.csv")
    table = cli("forecast load.csv --period D -m classical-arh --covariates heat.csv").table
    np.testing.assert_allclose(table["mean"], 2 * heat[-24:], atol=0.1)


def test_a_wild_value_is_warned_of_with_a_flag_that_cures_it(cli, curves):
    wild = curves.copy()
    wild[-1, 2] = 9999
    wild.to_pandas().to_csv("wild.csv")
    done = cli("forecast wild.csv -m classical-arh")
    assert "9999" in done.err
    assert "--outliers missing" in done.err
    assert cli("forecast wild.csv -m classical-arh --outliers missing").table["q0.95"].max() < 30


def test_a_far_forecast_is_warned_of(cli, curves):
    (curves + np.arange(60)[:, None]).to_pandas().to_csv("rising.csv")
    done = cli("forecast rising.csv -m classical-arh --mean trend --steps 100 --samples 50")
    assert done.code == 0
    assert "warning: The forecast's mean is far outside the data" in done.err
