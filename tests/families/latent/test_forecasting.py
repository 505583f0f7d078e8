"""Forecasts at any points, from any points; and files, backtests and commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from bayesfts.cli.app import run
from tests.families.latent import truth

SIMULATED = truth.simulate(140, seed=0)
MODEL = bf.classical.Latent(2, 2)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(SIMULATED.table(0, 120))


def dense_law(fit, seen, time, grid):
    """The mean and variance of curve `time`, by conditioning one large normal on a table."""
    found, length = {name: value[0] for name, value in fit.parameters().items()}, 32 + time + 1
    filters = np.eye(2 * length)
    for lag, operator in enumerate(found["ar"], 1):
        filters -= np.kron(np.eye(length, k=-lag), operator)
    root = np.linalg.solve(
        filters, np.kron(np.eye(length), np.linalg.cholesky(found["covariance"]))
    )
    times, at = np.append(seen["time"], [time] * len(grid)), np.append(seen["grid"], grid)
    splines, count = fit.space.splines.at(at).toarray(), len(seen)
    rows = np.einsum(
        "os,ks,okj->oj",
        splines,
        found["factor_coefficients"],
        root.reshape(length, 2, -1)[32 + times],
    )
    mean, joint = splines @ found["mean_coefficients"][0], rows @ rows.T
    noisy = joint[:count, :count] + found["noise"] ** 2 * np.eye(count)
    gain = np.linalg.solve(noisy, joint[:count, count:]).T
    variance = np.diag(joint[count:, count:] - gain @ joint[:count, count:])
    return mean[count:] + gain @ (seen["value"] - mean[:count]), variance, found["noise"] ** 2


@pytest.mark.parametrize("noise", [True, False])
def test_forecasts_are_the_conditional_law(fit, noise):
    # Two curves are absent between the fit and the history, and the next is partly seen.
    history, partial, grid = SIMULATED.table(122, 126), SIMULATED.table(126, 127), [0.9, 0.1, 0.5]
    forecast = fit.forecast(3, history, partial, 0, grid=grid, noise=noise, samples=20_000)
    assert forecast.time.values.tolist() == [126, 127, 128]
    assert forecast.grid.values.tolist() == grid
    seen = pd.concat([SIMULATED.table(0, 120), history, partial])
    for step in 0, 2:
        mean, variance, scatter = dense_law(fit, seen, 126 + step, grid)
        np.testing.assert_allclose(forecast.mean[step], mean, atol=1e-8)
        np.testing.assert_allclose(
            forecast.draws[:, step].var("sample"), variance + noise * scatter, rtol=0.05
        )


def test_a_partial_curve_can_be_written_in_several_ways(fit):
    table = SIMULATED.table(120, 121)
    series = table.set_index("grid")["value"]
    forms = table, table[["grid", "value"]], series, series.to_dict(), series.to_xarray()
    first, *others = (
        fit.forecast(partial=each, grid=[*series.index, 0.5], seed=0) for each in forms
    )
    assert all(other.draws.equals(first.draws) for other in others)
    np.testing.assert_array_equal(first.quantiles(0.05)[0, 0, :3], series)
    assert fit.forecast(partial=table[:0], seed=0).draws.equals(fit.forecast(seed=0).draws)


def test_draws_are_the_same_however_they_are_cut(fit):
    futures = fit.forecast(2, seed=0, samples=11).futures
    whole, part = (np.array(list(futures.expand(cut))) for cut in (slice(None), slice(3, 5)))
    assert whole.shape == (2, 11, 51)
    np.testing.assert_allclose(part, whole[..., 3:5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": [0.5, 1.5]}, "1.5, outside the fitted range"),
        ({"grid": []}, "grid= must be"),
        ({"grid": ["a"]}, "grid= must be"),
        ({"grid": [np.nan]}, "grid= must be"),
        ({"noise": 1}, "noise must be"),
        ({"partial": [1.0, 2.0]}, "where its points are"),
        ({"partial": SIMULATED.table(120, 122)}, "one curve"),
        ({"partial": {7.0: 1.0}}, "no point in the fitted range"),
        ({"history": np.ones((5, 3))}, "where its points are"),
        ({"covariates": [1.0]}, "without any"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments_are_refused(fit, arguments, message):
    with pytest.raises(bf.InputError, match=message):
        fit.forecast(**arguments)


def test_history_beyond_the_range_is_reported(fit):
    history = SIMULATED.table(120, 125)
    history.loc[4, "grid"] = 3.0
    with pytest.warns(bf.BayesFTSWarning, match="1 point outside.*time 121, grid point 3"):
        found = fit.forecast(history=history, seed=0)
    assert found.mean.equals(fit.forecast(history=history.drop(4), seed=0).mean)


def test_a_wide_table_forecasts_on_its_grid_and_survives_a_file(traffic, tmp_path):
    curves = traffic[-120:].where(np.random.default_rng(0).random((120, 24)) < 0.3)
    covariates = bf.datasets.traffic_covariates()
    model = bf.classical.Latent(2, transform="asinh", holidays="US", mean=["weekday", "trend"])
    fit = model.fit(curves[:-3], covariates=covariates)
    assert fit.curves.identical(curves[:-3])
    assert fit.residuals().shape == fit.pit().shape == (117, 24)
    fit.save(tmp_path / "fit.nc")
    arguments = {"history": curves[-3:-1], "covariates": covariates, "seed": 0}
    forecast = fit.forecast(partial=curves[-1], **arguments)
    loaded = bf.load(tmp_path / "fit.nc").forecast(partial=curves[-1].values, **arguments)
    np.testing.assert_allclose(loaded.draws, forecast.draws)
    assert forecast.mean.attrs == traffic.attrs
    assert forecast.grid.identical(traffic.grid)


def test_recalibration_widens_intervals_that_were_too_narrow():
    table = SIMULATED.table()
    table.loc[table["time"] >= 100, "value"] += np.random.default_rng(0).normal(0, 1.5, 120)
    fit = bf.classical.Latent(2, constant_variance=True).fit(table[:300])
    plain, adjusted = (
        fit.forecast(history=table, recalibrate=each, seed=0).interval() for each in (False, True)
    )
    assert (adjusted["upper"] - adjusted["lower"] > 1.2 * (plain["upper"] - plain["lower"])).all()


def test_a_backtest_scores_each_target_at_its_own_points(fit):
    table = SIMULATED.table(0, 124).drop(367)
    result = bf.backtest(MODEL, table, last=3, steps=2, refit_every=None, seed=0)
    target = table[table["time"] == 122]
    expected = fit.forecast(2, table[table["time"] <= 120], grid=target["grid"]).mean[1]
    found = result.data.sel(time=122, horizon=2).squeeze("model")
    np.testing.assert_allclose(found["mean"], [*expected.values, np.nan])
    np.testing.assert_allclose(found["observed"], [*target["value"], np.nan])
    np.testing.assert_allclose(found["at"], [*target["grid"], np.nan])
    assert result.summary()["failures"].item() == 0
    assert bf.fit_many(MODEL, [SIMULATED.table(0, 120)])[0].posterior.equals(fit.posterior)


def test_the_commands_read_points_and_forecast_at_others(tmp_path):
    spans = {"old": (0, 120), "new": (120, 125), "today": (125, 126)}
    old, new, today, saved, out = (
        str(tmp_path / name) for name in ("old.csv", "new.csv", "today.csv", "fit.nc", "out.csv")
    )
    tables = {name: SIMULATED.table(*span) for name, span in spans.items()}
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    assert run(["fit", old, "--model", "classical-latent", "--components", "2", "-o", saved]) == 0
    assert (
        run(["forecast", saved, "--history", new, "--partial", today, "--at", "0.25,1", "-o", out])
        == 0
    )
    fit = bf.classical.Latent(2).fit(tables["old"])
    expected = fit.forecast(1, tables["new"], tables["today"], grid=[0.25, 1]).mean[0]
    np.testing.assert_allclose(pd.read_csv(out)["mean"], expected, atol=1e-6)
    assert isinstance(
        bf.load_model(Path(__file__).parents[3] / "models" / "latent.toml"), bf.Latent
    )


def test_diagnose_passes_the_right_model_and_finds_a_missing_cycle(fit):
    assert fit.diagnose().ok
    table = truth.simulate(300, seed=0).table()
    table["value"] += 2 * (table["time"] % 2) * np.sin(9 * table["grid"]) + 2 * (
        table["time"] % 5 == 0
    )
    assert not bf.classical.Latent(1).fit(table).diagnose()["dependence"].ok


def test_plots_show_the_points_and_the_bands(fit):
    dots = fit.plot_smooth(7).lines[-1]
    np.testing.assert_array_equal(dots.get_data(), [SIMULATED.at[7], SIMULATED.values[7]])
    assert len(fit.plot_basis().collections) == 2
    for plot in (
        fit.plot_residuals,
        fit.plot_autocorrelation,
        fit.plot_calibration,
        fit.forecast(2).plot,
    ):
        assert plot().has_data()
    with pytest.raises(bf.InputError, match="time=500"):
        fit.plot_smooth(500)
