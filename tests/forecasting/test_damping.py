"""Forecasts stay sane at any horizon, follow what is real, and warn when they are far off."""

import warnings

import numpy as np
import pytest

import bayesfts as bf
from tests.examples import arh_curves, autoregression, classical, daily_load, with_parameters

QUICK = {"draws": 200, "chains": 2, "seed": 1}


def fitted(model, curves):
    return model.fit(curves, **({"method": "laplace"} | QUICK if model.methods else {}))


def with_rho(rho):
    base = classical(arh_curves())
    return with_parameters(base, base.model, rho=[rho, 0, 0], sigma=[1, 1, 1])


@pytest.mark.parametrize(("rho", "damped"), [(0.9, 0.9), (1, 1), (1.005, 1), (2, 1.01 / 2)])
def test_growth_is_kept_taken_for_a_unit_root_or_reflected(rho, damped):
    fit = with_rho(rho)
    scores = fit.forecast(5 + 45 * (rho < 2), samples=2, seed=1).futures.scores[..., 0].mean(axis=0)
    np.testing.assert_allclose(scores[0], rho * fit.scores.values[-1, 0])
    np.testing.assert_allclose(scores[-1] / scores[-2], damped)
    assert abs(scores).max() < max(1.25, rho) * 1.001 * abs(fit.scores.values[-1, 0])
    assert ("explosive" in repr(fit)) == (rho > 1)


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("model", [bf.FARMA, bf.ARH, bf.classical.FARMA])
def test_two_weeks_stay_sane_for_a_year(traffic, model, transform):
    curves = traffic[:14]
    with warnings.catch_warnings(action="ignore"):
        mean = fitted(model(transform=transform), curves).forecast(365, samples=400, seed=1).mean
    assert abs(mean).max() < 4 * curves.max()


def test_real_exponential_growth_is_followed():
    curves = arh_curves(130) / 20 + 1.04 ** np.arange(130)[:, None]
    mean = fitted(bf.FARMA(), curves[:120]).forecast(10, samples=400, seed=1).mean.values
    gained, truly = (x.mean() - curves.values[119].mean() for x in (mean[-1], curves.values[-1]))
    assert 0.6 < gained / truly < 1.2


def test_a_random_walk_keeps_its_level_and_spreads():
    rng = np.random.default_rng(3)
    curves = np.cumsum(rng.normal(size=2000))[:, None] + 0.1 * rng.normal(size=(2000, 6))
    draws = fitted(bf.FARMA(), curves).forecast(25, seed=1).draws.values[:, -1].mean(axis=1)
    assert abs(draws.mean() - curves[-1].mean()) < 2
    assert draws.std() == pytest.approx(5, rel=0.12)


def test_a_forecast_far_from_its_data_is_named_and_finite():
    curves = np.exp(arh_curves(60) / 50 + 0.2 * np.arange(60)[:, None])
    fit = bf.classical.FARMA(transform="log", mean="trend").fit(curves)
    with pytest.warns(bf.BayesFTSWarning, match="mean is far outside the data.* from 6. on"):
        assert np.isfinite(fit.forecast(5000, samples=20, seed=1).mean).all()


@pytest.mark.parametrize("seed", range(24))
def test_no_forecast_is_far_outside_its_data_without_a_warning(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([9, 14, 25, 80]))
    values = daily_load(n, seed).values[:, ::3] + 50
    values += rng.choice([0, 0.5, 3]) * np.arange(n)[:, None]
    values += rng.choice([0, 4]) * autoregression(n, 0.98, 1, rng)[:, None]
    values[rng.random(values.shape) < rng.choice([0, 0.02])] *= rng.choice([3, 1e4])
    values[1:][rng.random((n - 1, 8)) < rng.choice([0, 0.2])] = np.nan
    family = [bf.FARMA, bf.ARH, bf.classical.FARMA, bf.classical.ARH][seed % 4]
    model = family(transform=[None, "log", "asinh"][seed % 3])
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(model, values)
    with warnings.catch_warnings(record=True, action="always") as caught:
        mean = fit.forecast(200, samples=200, seed=seed).mean.values
    low, high = np.nanmin(values), np.nanmax(values)
    assert np.isfinite(mean).all()
    if not any("far outside" in str(each.message) for each in caught):
        assert 2 * low - high <= mean.min() <= mean.max() <= 2 * high - low
    assert abs(mean).max() < 30 * high


def test_growth_that_follows_a_drift_is_left_alone_at_first():
    rng = np.random.default_rng(0)
    curves = np.linspace(0, 1, 120)[:, None] ** 2 * 30 + 0.3 * rng.normal(size=(120, 6))
    fit = fitted(bf.FARMA(season=4, half_life=20), curves)
    expected = fit.process().start(fit.encoded.scores, 1).law().mean.mean(axis=0)
    assert "explosive" in repr(fit)
    found = fit.forecast(samples=800, seed=1).futures.scores[:, 0].mean(axis=0)
    np.testing.assert_allclose(found[0], expected[0], rtol=2e-3)
