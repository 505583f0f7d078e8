import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.forecasting import draws as draws_module
from bayesfts.forecasting import reductions
from tests.examples import arh_curves, classical, daily_load


@pytest.fixture(scope="module")
def forecast():
    return classical(daily_load(120), transform="log").forecast(3, seed=1, samples=300)


@pytest.mark.parametrize("between", [None, (8, 20), (None, 5.5), (7, 7)])
@pytest.mark.parametrize("how", [*reductions.REDUCTIONS, np.ptp])
def test_pieces_give_what_whole_draws_do(forecast, how, between, monkeypatch):
    whole = forecast.draws.sel(grid=slice(*between or [None]))
    if callable(how):
        expected = whole.max("grid") - whole.min("grid")
    else:
        expected = getattr(whole, how.replace("arg", "idx"))("grid")
    monkeypatch.setattr(draws_module, "_CHUNK", 5 * 300)
    monkeypatch.setattr(reductions, "_HELD", 1000)
    found = forecast.reduce(how, between)
    assert found.dims == ("sample", "time")
    assert found.time.equals(forecast.time)
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_a_total_has_the_spread_of_its_closed_form():
    # One shared shock of deviation 2 and 24 of deviation 1: a sum has √(48² + 24).
    rng = np.random.default_rng(0)
    curves = 2 * rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 24))
    total = bf.classical.Mean().fit(curves).forecast(seed=1).reduce("sum")
    assert total.std() == pytest.approx(np.hypot(48, 24**0.5), rel=0.04)


def test_the_chance_of_passing_a_value_is_the_normal_one():
    curves = np.random.default_rng(0).normal([0, 1, 2], 1, size=(4000, 3))
    forecast = bf.classical.Mean().fit(curves).forecast(seed=1, partial=[3, np.nan, np.nan])
    expected = [1, *stats.norm.sf(1.5, [1, 2])]
    np.testing.assert_allclose(forecast.chance_above(1.5)[0], expected, atol=0.04)
    np.testing.assert_array_equal(
        forecast.to_frame(above=1.5)["above1.5"], forecast.chance_above(1.5)[0]
    )


@pytest.mark.parametrize("how", ["max", np.median])
def test_all_the_draws_are_never_held(how):
    forecast = classical(arh_curves(60, grid=1500)).forecast(12, seed=1, samples=2000)
    tracemalloc.start()
    forecast.reduce(how, between=None if how == "max" else (0, 0.6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 12 * 1500 / 4


@pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")
@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_total_counts_the_hours_that_the_day_has(day, hours):
    end = pd.Timestamp(day) + pd.Timedelta(hours=23)
    stamps = pd.date_range(end=end, periods=24 * 30 + hours, freq="h", tz="Europe/Berlin")
    load = pd.Series(100 + np.random.default_rng(0).random(len(stamps)), stamps)
    curves = bf.as_curves(load, period="D")
    total = bf.classical.Mean().fit(curves[:-1]).forecast(seed=1).reduce("sum")
    assert total.mean() == pytest.approx(100.5 * hours, abs=1)
    result = bf.backtest(bf.classical.Mean(), curves, last=1, reduce="sum", seed=1)
    assert result.observed.item() == pytest.approx(load[-hours:].sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("maxx",), "Did you mean 'max'"),
        ((None,), "Unknown reduction"),
        (("max", (20, 8)), "the lower first"),
        (("max", 8), "two points"),
        (("max", ("8", "20")), "two points"),
        (("max", (np.nan, 20)), "two points"),
        (("max", (30, 40)), "runs from 0 to 23"),
        ((np.sort,), "one number for a curve"),
        ((str,), "one number for a curve"),
    ],
)
def test_bad_arguments_are_named(forecast, arguments, message):
    with pytest.raises(bf.InputError, match=message):
        forecast.reduce(*arguments)


def test_a_function_cannot_spoil_the_forecast(forecast):
    def spoil(curve):
        curve[:] = 0
        return 1

    before = forecast.reduce("sum")
    assert (forecast.reduce(spoil) == 1).all()
    assert forecast.reduce("sum").equals(before)


def test_a_backtest_scores_the_peak_of_each_target():
    curves, model = daily_load(260), bf.classical.ARH(basis=bf.FPCA(2))
    curves[-3, 9] = curves[-2, 2] = np.nan
    options = {"last": 150, "steps": 2, "refit_every": None, "samples": 300, "seed": 1}
    with pytest.warns(bf.BayesFTSWarning, match="peak is not scored .*: 2023-09-16."):
        result = bf.backtest(model, curves, reduce="max", between=(5, 20), **options)
    peaks = curves[-150:].sel(grid=slice(5, 20)).max("grid", skipna=False)
    np.testing.assert_array_equal(result.observed[:, 0], peaks)
    assert result.summary()["coverage_80"].item() == pytest.approx(0.8, abs=0.08)
    assert repr(result).startswith("Backtest of the peak in 150 curve(s)")
    with pytest.raises(bf.InputError, match="needs reduce="):
        bf.backtest(model, curves, between=(5, 20))
    curves[:, 9] = np.nan
    with pytest.raises(bf.InputError, match="Every target lacks some value"):
        bf.backtest(model, curves, reduce="sum")


def test_a_backtest_reduces_irregular_points_where_they_lie():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"time": rng.integers(60, size=500), "grid": rng.random(500)})
    table["value"] = 10 * table["grid"] + rng.normal(size=60)[table["time"]] + rng.random(500) / 9
    options = {"last": 8, "refit_every": None, "samples": 100, "seed": 1, "between": (0.1, 1)}
    result = bf.backtest(bf.classical.Latent(1), table, reduce="argmax", **options)
    latest = table[table["time"] >= 52]
    expected = latest["grid"][latest.groupby("time")["value"].idxmax()]
    np.testing.assert_array_equal(result.observed[:, 0], expected)
    assert result.summary()["mae"].item() < 0.02
