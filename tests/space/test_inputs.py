"""Covariates as people have them: hourly tables, curves by name, words, dummies and flags."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.examples import autoregression, daily_load, rmse

FARMA = bf.classical.FARMA
LAPLACE = {"method": "laplace", "draws": 200, "chains": 2, "seed": 1}
SLOPE = 2 + np.sin(2 * np.pi * np.arange(24) / 24)


def heated(n=207, seed=0, response=lambda heat: SLOPE * heat):
    """Curves that follow an hourly input, and that input."""
    curves, rng = daily_load(n, seed), np.random.default_rng([seed, 1])
    heat = curves.copy(data=autoregression(24 * n, 0.97, 1, rng).reshape(n, 24))
    return curves + response(heat.values), heat


def stamped(heat, freq="h"):
    stamps = pd.date_range(heat.time.values[0], periods=heat.size, freq=freq)
    return pd.DataFrame({"heat": heat.values.ravel()}, stamps)


def week_ahead(model, curves, covariates, **options):
    fit = model.fit(curves[:-7], covariates=covariates, **options)
    return fit.forecast(7, covariates=covariates, seed=1)


@pytest.mark.parametrize(
    "model",
    [
        FARMA(),
        FARMA(1, 1, season=7),
        bf.classical.ARH(),
        bf.classical.FIARMA(),
        bf.FARMA(),
        bf.ARH(),
    ],
    ids=repr,
)
def test_every_family_follows_an_hourly_input(model):
    curves, heat = heated()
    options = LAPLACE if model.methods else {}
    assert rmse(week_ahead(model, curves, stamped(heat), **options), curves[-7:]) < 5.5
    assert rmse(week_ahead(model, curves, None, **options), curves[-7:]) > 7


@pytest.mark.parametrize(
    "form",
    [
        lambda heat: {"heat": heat},
        lambda heat: {"heat": heat.to_pandas()},
        lambda heat: heat.rename("heat"),
        lambda heat: stamped(heat)["heat"],
        lambda heat: stamped(heat).tz_localize("UTC"),
        lambda heat: stamped(heat).rename_axis("when").reset_index(),
        lambda heat: stamped(heat).sample(frac=1, random_state=0),
        lambda heat: stamped(heat.reindex(grid=np.arange(96) / 4, method="ffill"), "15min"),
    ],
)
def test_each_form_of_an_input_gives_the_same_forecast(form):
    curves, heat = heated(70)
    expected = week_ahead(FARMA(), curves, stamped(heat)).mean
    np.testing.assert_allclose(week_ahead(FARMA(), curves, form(heat)).mean, expected)


def test_a_coarser_input_with_gaps_serves_nearly_as_well():
    curves, heat = heated()
    table = stamped(heat)[::2].drop(stamped(heat).index[[10, 500, 502, 4900]])
    table["2023-02-01":"2023-02-02"] = np.nan
    with pytest.warns(bf.BayesFTSWarning, match=r"'heat' lacks 2 curves \(2023-02-01"):
        assert rmse(week_ahead(FARMA(), curves, table), curves[-7:]) < 6


def effect_errors(model, seeds, **options):
    """The error of an estimated effect curve, and whether its interval covers, (seed, grid)."""
    errors, inside = [], []
    for seed in seeds:
        curves, heat = heated(200, seed)
        found = model.fit(curves, covariates={"heat": heat}, **options).effects().squeeze()
        errors.append(found["mean"].values - SLOPE)
        inside.append((found["lower"].values <= SLOPE) & (found["upper"].values >= SLOPE))
    return np.array(errors), np.array(inside)


def bend_errors(seeds, **options):
    """The same for a V-shaped response, relative to its height; and the last fit."""
    errors, inside = [], []
    for seed in seeds:
        curves, heat = heated(300, seed, lambda heat: 2 * abs(heat - np.median(heat)))
        fit = bf.FARMA().fit(curves, covariates={"heat": heat}, **options)
        found = fit.effects().sel(input="heat").drop_isel(quantile=12)
        truth = 2 * abs(found["value"].values - np.median(heat))
        errors.append((found["response"].values - truth) / truth.max())
        inside.append((found["response_lower"] <= truth) & (truth <= found["response_upper"]))
    return np.array(errors), np.array(inside), fit


def test_an_effect_in_the_mean_is_recovered_with_intervals_that_cover():
    errors, inside = effect_errors(bf.classical.ARH(), range(30))
    assert 0.85 <= inside.mean() <= 0.95
    assert np.sqrt(np.mean(errors**2)) < 0.15


def test_an_effect_in_the_dynamics_is_recovered():
    errors, _ = effect_errors(bf.FARMA(bends=0), range(6), **LAPLACE)
    assert np.sqrt(np.mean(errors**2)) < 0.1  # a constant slope would be off by 0.7


def test_an_effect_that_varies_along_the_grid_is_followed_outside_the_basis():
    curves, heat = heated(300)
    fit = bf.FARMA(bends=0, basis=bf.FPCA(2)).fit(curves[:-1], covariates={"heat": heat}, **LAPLACE)
    wiggle = np.sin(2 * np.pi * np.arange(24) / 6)  # which two components cannot hold
    changed = heat + wiggle * (heat.time == heat.time[-1]).values[:, None]
    usual, moved = (fit.forecast(covariates={"heat": x}, seed=1).mean[0] for x in (heat, changed))
    error = fit.space.split((moved - usual).values - SLOPE * wiggle)[1]
    assert np.sqrt(np.mean(error**2)) < 0.1  # one gain for all points is off by 0.5


def test_a_bend_is_recovered_and_drawn():
    errors, _, fit = bend_errors(range(4), **LAPLACE)
    assert abs(errors).max() < 0.2
    assert fit.plot_effects(against="heat").get_xlabel() == "heat"


@pytest.mark.parametrize(
    "model", [FARMA(season=7, volatility="level"), bf.classical.ARH()], ids=repr
)
def test_inputs_survive_saving_and_serve_history_and_partial(model, tmp_path):
    curves, heat = heated(90)
    fit, table = model.fit(curves[:80], covariates=stamped(heat)), stamped(heat)
    fit.save(tmp_path / "fit.nc")
    arguments = {"history": curves[80:89], "covariates": table, "seed": 1}
    arguments["partial"] = curves[89].where(curves.grid < 8)
    found = bf.load(tmp_path / "fit.nc").forecast(**arguments)
    assert found.draws.identical(fit.forecast(**arguments).draws)
    assert rmse(found, curves[89:]) < 3.5
    later = {"covariates": stamped(heated(95, seed=9)[1])}  # other days after the forecast
    later["covariates"].update(table)
    np.testing.assert_array_equal(fit.forecast(**arguments | later).mean, found.mean)


@pytest.mark.parametrize(
    "form",
    [
        lambda sky, days: pd.DataFrame({"sky": sky}, days),
        lambda sky, days: pd.DataFrame({"date": days.strftime("%Y-%m-%d"), "sky": sky}),
        lambda sky, days: pd.DataFrame({"sky": pd.Categorical(pd.factorize(sky)[0])}, days),
        lambda sky, days: pd.get_dummies(pd.Series(sky, days)),
        lambda sky, days: pd.DataFrame({"sky": np.where(sky == "sun", None, sky)}, days),
    ],
)
def test_words_categories_and_full_dummies_equal_two_flags(form):
    curves, sky = daily_load(107), np.random.default_rng(0).choice(["sun", "rain", "snow"], 107)
    curves, days = curves - 30 * (sky == "snow")[:, None], curves.time.to_index()
    flags = pd.DataFrame({"rain": sky == "rain", "snow": sky == "snow"}, days)
    with warnings.catch_warnings(action="error", category=bf.BayesFTSWarning):
        found = week_ahead(FARMA(), curves, form(sky, days))
    np.testing.assert_allclose(found.mean, week_ahead(FARMA(), curves, flags).mean)


def test_a_flag_that_repeats_the_weekdays_is_idle_until_it_departs():
    curves = daily_load(107)
    days = curves.time.to_index()
    curves += (10 * (days.weekday == 0) - 30 * (days.weekday >= 5))[:, None]
    table = pd.DataFrame({"weekend": days.weekday >= 5}, days)
    with warnings.catch_warnings(action="error", category=bf.BayesFTSWarning):
        found = week_ahead(FARMA(), curves, table)
    np.testing.assert_allclose(found.mean, week_ahead(FARMA(), curves, None).mean)
    table.loc["2023-04-17"] = True
    with pytest.warns(bf.BayesFTSWarning, match="'weekend' is 1 at 2023-04-17.*no effect"):
        week_ahead(FARMA(), curves, table)


def test_a_level_that_was_never_seen_is_named():
    curves = daily_load(61)
    table = pd.DataFrame({"sky": ["sun", "sun", "rain"] * 20 + ["fog"]}, curves.time)
    fit = FARMA().fit(curves[:60], covariates=table[:60])
    with pytest.warns(bf.BayesFTSWarning, match="sky=fog at 2023-03-03 was never seen"):
        found = fit.forecast(covariates=table[60:], seed=1)
    usual = fit.forecast(covariates=table[60:].assign(sky="sun"), seed=1)
    np.testing.assert_allclose(found.mean, usual.mean)


def test_a_daily_table_beside_monthly_curves_is_read_on_their_dates():
    months = pd.date_range("2015-01-31", periods=60, freq="ME")
    days = pd.date_range("2015-01-01", months[-1])
    table = pd.DataFrame({"rate": np.random.default_rng(0).normal(size=len(days))}, days)
    fit = FARMA().fit(daily_load(60).assign_coords(time=months), covariates=table)
    np.testing.assert_array_equal(fit.covariates, table.loc[months])


def test_the_bundled_temperature_matches_the_daily_means(traffic):
    hourly = bf.datasets.traffic_temperature()
    assert hourly.isnull().equals(traffic.isnull())
    daily = bf.datasets.traffic_covariates()["temperature"]
    np.testing.assert_allclose(hourly.mean("grid"), daily, atol=0.1)


def test_a_gap_in_the_coming_input_is_bridged():
    curves, heat = heated(70)
    table = stamped(heat) + 50
    fit, tomorrow = FARMA().fit(curves[:69], covariates=table), table.loc["2023-03-12"]
    whole, gappy = (
        fit.forecast(covariates=given, seed=1).mean
        for given in (tomorrow, tomorrow.drop(tomorrow.index[5]))
    )
    assert abs(gappy - whole).max() < 4
    bare = fit.forecast(covariates={"heat": tomorrow["heat"].to_numpy()}, seed=1).mean
    np.testing.assert_allclose(bare, whole)


def test_an_input_in_another_time_zone_is_lined_up():
    curves, heat = heated(60)
    local = stamped(curves)["heat"].tz_localize("America/New_York")
    table = stamped(heat).tz_localize("America/New_York")
    one, other = (
        FARMA().fit(bf.as_curves(local, period="D"), covariates=given).covariates
        for given in (table, table.tz_convert("UTC"))
    )
    np.testing.assert_array_equal(one, other)


def test_an_hourly_event_that_is_yet_to_come_is_given_no_effect():
    curves, heat = heated(61)
    event = stamped(0 * heat)
    event.iloc[-5:] = 1
    with pytest.warns(bf.BayesFTSWarning, match="'heat' never changes"):
        fit = FARMA().fit(curves[:60], covariates=event)
    with pytest.warns(bf.BayesFTSWarning, match="'heat' is 1 at 2023-03-03"):
        found = fit.forecast(covariates=event, seed=1)
    np.testing.assert_allclose(found.mean, FARMA().fit(curves[:60]).forecast(seed=1).mean)


def test_a_column_of_years_is_still_a_covariate():
    years = np.arange(1960, 2020)
    fit = FARMA().fit(daily_load(60).assign_coords(time=years), covariates={"year": years})
    assert fit.effects()["covariate"].values.tolist() == ["year"]


def test_an_input_with_a_weekly_pattern_of_its_own_keeps_its_slope():
    rng, curves = np.random.default_rng(0), daily_load(140)
    weekend = (curves.time.dt.weekday >= 5).values[:, None]
    heat = curves.copy(data=20 + 10 * weekend + 3 * rng.normal(size=(140, 24)))
    fit = bf.classical.ARH(mean="weekday").fit(curves + 2 * heat, covariates={"heat": heat})
    assert fit.effects()["mean"].mean() == pytest.approx(2, abs=0.1)
