"""Meters and weather as they reach the command each morning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.forecasting.test_covariates import load_and_heat

CURVES, HEAT = load_and_heat(62)
LOAD = pd.Series(CURVES.values.ravel(), HEAT.index.rename("time"), name="load")
MODEL = "--model classical-farma --seed 1"


@pytest.fixture
def files(folder):
    LOAD[:1440].to_csv("load.csv")
    HEAT.rename_axis("time").to_csv("heat.csv")


def width(table):
    return (table["q0.95"] - table["q0.05"]).mean()


def test_every_file_of_covariates_is_used(cli, files):
    wind = pd.Series(
        np.random.default_rng(0).gamma(3, size=62), CURVES.time.to_index(), name="wind"
    )
    wind.to_frame().assign(spare=np.arange(62)).to_csv("wind.csv")
    both = "--covariates heat.csv --covariates wind.csv --covariate-columns heat,wind"
    assert cli(f"fit load.csv {both} {MODEL} --out both.nc").code == 0
    design = bf.load("both.nc").space.design
    assert (design.inputs, design.order) == (("heat",), ("wind",))
    (HEAT + 1).to_csv("other.csv")
    twice = cli(f"forecast load.csv --covariates heat.csv --covariates other.csv {MODEL}")
    assert "Two tables give different values of 'heat' for 2023-01-02" in twice.err


def test_a_warning_that_the_fit_and_the_forecast_share_is_given_once(cli, files):
    HEAT.tz_localize("UTC").to_csv("utc.csv")
    assert cli(f"forecast load.csv --covariates utc.csv {MODEL}").err.count("no time zone") == 1


def test_weather_that_stops_short_is_simulated_and_scenarios_are_read(cli, files):
    past, next_day = HEAT[:1440].rename_axis("time"), HEAT[1440:1464].rename_axis("time")
    past.to_csv("past.csv")
    runs = ((next_day + rise).to_frame().assign(scenario=rise) for rise in (-2, 0, 2))
    pd.concat([past.to_frame(), *runs]).to_csv("runs.csv")
    known, some, none = (
        cli(f"forecast load.csv --covariates {name}.csv {MODEL}")
        for name in ("heat", "runs", "past")
    )
    assert (some.err, none.err.count("is simulated from its own past")) == ("", 1)
    assert 2 * width(known.table) < width(some.table) < width(none.table)


def test_a_backtest_hides_what_it_is_told_to(cli, files):
    line = f"backtest load.csv --covariates heat.csv --last 8 {MODEL}"
    hidden = cli(f"{line} --unknown heat --seen-until 10").table["crps"].item()
    options = {"unknown": ["heat"], "seen_until": 10, "last": 8, "seed": 1, "progress": False}
    same = bf.backtest(bf.classical.FARMA(), CURVES[:60], covariates=HEAT.to_frame(), **options)
    assert hidden == pytest.approx(same.summary()["crps"].item(), rel=1e-4)


def test_the_rest_of_today_needs_no_second_file(cli, files):
    LOAD[:1451].to_csv("morning.csv")
    plain, rest = (cli(f"forecast morning.csv {MODEL} {flag}") for flag in ("", "--rest"))
    assert "The forecast starts with the next, 2023-03-04" in plain.err
    assert (set(rest.table["time"]), rest.err) == ({"2023-03-03"}, "")
    np.testing.assert_allclose(rest.table["mean"][:11], LOAD[1440:1451], rtol=1e-5)


def test_a_saved_fit_remembers_how_its_files_were_read(cli, files):
    table = pd.concat([LOAD, HEAT], axis=1).rename_axis("time")
    table[:1440].to_csv("both.csv")
    table.assign(load=LOAD.mask(LOAD.index == LOAD.index[1450], -1)[:1464]).to_csv("new.csv")
    flags = "--value load --missing -1 --covariate-columns heat"
    assert cli(f"fit both.csv --covariates both.csv {flags} {MODEL} --out a.nc").code == 0
    done = cli("update a.nc new.csv --covariates new.csv --out a.nc")
    assert "Read with the fit's own --value, --missing, --covariate-columns" in done.err
    assert bf.load("a.nc").curves[-1].isnull().sum() == 1
    assert len(cli("forecast a.nc --history new.csv --covariates new.csv").table) == 24
    # A file that the old options do not suit is read as it would be alone.
    Path("plain.csv").write_text(CURVES.to_pandas().to_csv())
    assert cli("update a.nc plain.csv --covariates heat.csv --out a.nc").code == 0
