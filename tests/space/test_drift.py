"""Trends, half-lives, asinh, bounds and holidays."""

import numpy as np
import pandas as pd
import pytest

import bayesfts as bf
from tests.examples import covered, daily_load, rmse

FARMA = bf.classical.FARMA
LAPLACE = {"method": "laplace", "draws": 100, "chains": 2, "seed": 1}


def drifting(seed, n, walk):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=n)
    level = -0.5 * np.arange(n) + (np.cumsum(noise) if walk else noise)
    return level[:, None] * np.linspace(1, 2, 8) + 0.05 * rng.normal(size=(n, 8))


@pytest.mark.parametrize("walk", [True, False])
def test_a_trend_is_followed_with_intervals_that_cover(walk):
    inside, errors, rivals = [], [], []
    for seed in range(100):
        curves = drifting(seed, 100, walk)
        fit = bf.FARMA(mean="trend").fit(curves[:80], **LAPLACE)
        forecast = fit.forecast(20, samples=200, seed=seed)
        inside.append(covered(forecast, curves[80:]).mean())
        errors.append(forecast.mean.values[-1] - curves[-1])
        rivals.append(curves[79] + 20 * (curves[79] - curves[0]) / 79 - curves[-1])
    assert 0.85 <= np.mean(inside) <= 0.95
    # It matches a random walk with drift where that is the truth, and beats it where it is not.
    assert np.linalg.norm(errors) / np.linalg.norm(rivals) < (1.08 if walk else 0.8)


def test_a_trend_needs_the_curves_own_numbering():
    curves = drifting(0, 60, True)
    with pytest.raises(bf.InputError, match="own numbering"):
        FARMA(mean="trend").fit(curves).forecast(history=curves[30:])


def test_a_half_life_weighs_the_mean_the_basis_and_the_likelihood():
    curves, weights = daily_load(150).values, 0.5 ** (np.arange(149, -1, -1) / 40)
    fit = FARMA(basis=bf.FPCA(2), half_life=40, weights="uniform").fit(curves)
    mean = np.average(curves, axis=0, weights=weights)
    np.testing.assert_allclose(fit.mean_curves[0], mean)
    axes = np.linalg.eigh(np.cov(curves.T, aweights=weights))[1][:, :-3:-1]
    np.testing.assert_allclose(abs(fit.basis.values @ axes) / np.sqrt(24), np.eye(2), atol=1e-8)
    scores, root = fit.scores.values, np.sqrt(weights[1:, None])
    expected = np.linalg.lstsq(scores[:-1] * root, scores[1:] * root)[0].T
    np.testing.assert_allclose(fit.posterior["ar"][0, 0, 0], expected)


def test_a_half_life_forgets_an_old_regime():
    curves = daily_load(420)
    curves[:250] = 3 * curves[:250] - 150 + 10 * np.random.default_rng(0).normal(size=(250, 24))
    plain, forgetful = (
        bf.FARMA(half_life=life).fit(curves[:400], **LAPLACE).forecast(20, seed=1)
        for life in (None, 15)
    )
    assert rmse(forgetful, curves[400:]) < min(rmse(plain, curves[400:]), 7)
    assert forgetful.draws.std("sample").mean() < plain.draws.std("sample").mean() / 2


def test_annual_terms_that_the_data_cannot_hold_are_cut_or_refused():
    curves = daily_load(730)
    with pytest.raises(bf.InputError, match=r"'annual' cannot be fitted.*no curve for 2\d\d days"):
        FARMA(mean="annual").fit(curves.where(curves.time.dt.month.isin([11, 12, 1, 2])))
    with pytest.warns(bf.BayesFTSWarning, match="keeps 1 of 3 harmonics"):
        FARMA(mean="annual").fit(curves.where(~curves.time.dt.month.isin([6, 7, 8])))


@pytest.mark.parametrize("name", ["asinh", "soft-asinh"])
def test_asinh_takes_negative_spikes_and_any_units(name):
    curves = np.sinh((daily_load(150) - 100) / 12)
    one, other = (
        FARMA(transform=name).fit(values).forecast(seed=1).quantiles()
        for values in (curves, 1000 * curves + 7)
    )
    np.testing.assert_allclose(1000 * one + 7, other, rtol=1e-6, atol=1e-5)
    scaling, values = FARMA(transform=name).fit(curves).space.scaling, np.array([-9.0, 0.2, 30])
    slope = (scaling.forward(values + 1e-6) - scaling.forward(values)) / 1e-6
    np.testing.assert_allclose(np.exp(scaling.log_slope(values)), slope, rtol=1e-4)


@pytest.mark.parametrize("bounds", [(0, 100), (0, None), (None, 100)])
def test_bounds_hold_every_summary_and_are_saved(bounds, tmp_path):
    curves = (2.5 * daily_load(100) - 200).clip(*bounds)
    model = FARMA(bounds=bounds)
    bf.save_model(model, tmp_path / "model.toml")
    model.fit(curves).save(tmp_path / "fit.nc")
    assert bf.load_model(tmp_path / "model.toml") == model
    forecast = bf.load(tmp_path / "fit.nc").forecast(3, seed=1)
    for values in forecast.draws, forecast.mean, forecast.band().to_dataarray():
        np.testing.assert_array_equal(values, values.clip(*bounds))
    np.testing.assert_allclose(forecast.mean, forecast.draws.mean("sample"))


def test_bad_bounds_and_data_past_them_are_named():
    for bounds in 0, (1, 1), (0, "high"), (0, np.nan):
        with pytest.raises(bf.InputError, match="bounds must be"):
            FARMA(bounds=bounds)
    with pytest.raises(bf.InputError, match=r"bounds are 0 and 100, but the curve at 2023-01-02"):
        FARMA(bounds=(0, 100)).fit(daily_load(30))


def test_a_regions_holiday_and_its_bridge_day_are_forecast():
    bavarian = """
        2021-01-01 2021-01-06 2021-04-02 2021-04-05 2021-05-13 2021-05-24 2021-06-03 2021-11-01
        2022-01-06 2022-04-15 2022-04-18 2022-05-26 2022-06-06 2022-06-16
    """
    bridges = pd.to_datetime(["2021-05-14", "2021-06-04", "2022-01-07", "2022-05-27", "2022-06-17"])
    curves = daily_load(533, start="2021-01-01")  # up to the day after Corpus Christi
    days = curves.time.to_index()
    curves -= (40 * days.isin(pd.to_datetime(bavarian.split())) + 20 * days.isin(bridges))[:, None]
    region, country = (
        FARMA(holidays=code).fit(curves[:-2]).forecast(2, seed=1) for code in ("DE-BY", "DE")
    )
    assert rmse(region, curves[-2:]) < 10 < 25 < rmse(country, curves[-2:])


def test_a_trading_calendar_skips_the_markets_holidays():
    days = pd.bdate_range("2024-09-03", "2024-12-23").drop(pd.Timestamp("2024-11-28"))
    curves = daily_load(len(days)).assign_coords(time=days)
    for code, second in ("NYSE", "2024-12-26"), ("US", "2024-12-26"), (None, "2024-12-25"):
        times = FARMA(holidays=code).fit(curves).forecast(2).time.values
        assert list(times) == list(pd.to_datetime(["2024-12-24", second]))


@pytest.mark.parametrize(
    ("code", "message"), [("Atlantis", "ISO code"), ("DE-XX", "Unknown region"), (49, "a code")]
)
def test_unknown_holidays_are_refused(code, message):
    with pytest.raises(bf.InputError, match=message):
        FARMA(holidays=code)


def test_an_independent_remainder_gives_the_plain_component_predictor():
    curves = daily_load(100)
    fit = FARMA(basis=bf.FPCA(1), remainder="independent").fit(curves)
    score = fit.posterior["ar"].item() * fit.scores.values[-1, 0]
    expected = fit.mean_curves[-1] + score * fit.space.loadings[0]
    np.testing.assert_allclose(fit.forecast(seed=1).mean[0], expected, atol=0.02)
    assert FARMA(basis=bf.FPCA(1)).fit(curves).space.persistence > 0.2
