import numpy as np
import pytest

import bayesfts as bf
from bayesfts.classical import DieboldLi, Historical, Mean, Naive

CURVES = np.random.default_rng(0).normal(size=(400, 5)).cumsum(axis=0)


def test_naive_repeats_the_last_curve_and_spreads_like_a_random_walk():
    forecast = Naive().fit(CURVES).forecast(4, seed=1)
    np.testing.assert_allclose(forecast.mean, CURVES[[-1] * 4])
    expected = np.sqrt([[1], [2], [3], [4]]) * np.diff(CURVES, axis=0).std(axis=0)
    np.testing.assert_allclose(forecast.draws.std("sample"), expected, rtol=0.05)


def test_seasonal_naive_repeats_the_last_season():
    found = Naive(season=3).fit(CURVES).forecast(5, seed=1).mean
    np.testing.assert_allclose(found, CURVES[[-3, -2, -1, -3, -2]])


def test_mean_forecasts_the_mean_curve_with_the_datas_spread():
    forecast = Mean().fit(CURVES).forecast(seed=1)
    np.testing.assert_allclose(forecast.mean[0], CURVES.mean(axis=0))
    np.testing.assert_allclose(forecast.draws.std("sample")[0], CURVES.std(axis=0), rtol=0.01)


def test_historical_quantiles_are_those_of_all_earlier_curves():
    forecast = Historical().fit(CURVES[:100]).forecast(history=CURVES, seed=1)
    expected = np.quantile(CURVES, [0.01, 0.3], axis=0)
    np.testing.assert_allclose(forecast.quantiles([0.01, 0.3])[:, 0], expected)


def test_baselines_simulate_their_own_dynamics():
    seasonal = Naive(2).simulate(3000, sigma=[2.0], seed=1).values[:, 0]
    assert np.std(seasonal[2:] - seasonal[:-2]) == pytest.approx(2, rel=0.05)
    assert Mean().simulate(3000, sigma=[2.0], seed=1).std() == pytest.approx(2, rel=0.05)
    with pytest.raises(bf.InputError, match="takes no basis"):
        Naive(basis=bf.FPCA(2))


@pytest.mark.parametrize("decay", [0.0609, None])
def test_diebold_li_is_an_ar1_on_each_nelson_siegel_factor(decay):
    months = np.array([3, 6, 12, 24, 36, 60, 84, 120.0])
    slope = (1 - np.exp(-0.0609 * months)) / (0.0609 * months)
    loadings = np.stack([np.ones(8), slope, slope - np.exp(-0.0609 * months)])
    rng, factors = np.random.default_rng(1), np.zeros((300, 3))
    for t in range(1, 300):
        factors[t] = [0.95, 0.8, 0.5] * factors[t - 1] + rng.normal(size=3)
    fit = DieboldLi(decay).fit(bf.as_curves(factors @ loadings, grid=months))
    centred = factors - factors.mean(axis=0)
    phi = np.sum(centred[1:] * centred[:-1], axis=0) / np.sum(centred[:-1] ** 2, axis=0)
    expected = (factors.mean(axis=0) + phi * centred[-1]) @ loadings
    assert fit.info["decay"] == pytest.approx(0.0609, rel=0.04)
    np.testing.assert_allclose(fit.forecast(seed=1).mean[0], expected, atol=1e-8 if decay else 0.03)


def test_diebold_li_chooses_its_decay_on_the_transformed_scale():
    months = np.array([3, 6, 12, 24, 36, 60, 84, 120.0])
    slope = (1 - np.exp(-0.0609 * months)) / (0.0609 * months)
    loadings = np.stack([np.ones(8), slope, slope - np.exp(-0.0609 * months)])
    logs = bf.as_curves(np.random.default_rng(1).normal(0, 2, (100, 3)) @ loadings, grid=months)
    fit = DieboldLi(transform="log").fit(np.exp(logs))
    assert fit.info["decay"] == DieboldLi().fit(logs).info["decay"]
