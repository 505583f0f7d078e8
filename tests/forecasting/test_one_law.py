"""The PIT, replicates, residuals and likelihood describe the law that a forecast draws from."""

import numpy as np
import pytest
from scipy import stats

import bayesfts as bf
from bayesfts.composite.judging import LEVELS
from bayesfts.core import compat
from tests.examples import arh_curves, daily_load

pytestmark = pytest.mark.filterwarnings("ignore::bayesfts.BayesFTSWarning")

QUICK = {"method": "laplace", "draws": 100, "chains": 2, "seed": 1}


def short():
    return daily_load(24)[:, ::3]


def stormy():
    curves = daily_load(150)[:, ::3]
    size = np.where(np.arange(150) // 25 % 2, 3.0, 0.5)[:, None]
    return (curves - curves.mean("time")) * size + 100


def wandering():
    rng = np.random.default_rng(0)
    walk = np.cumsum(1 + rng.normal(size=40))[:, None] + 0.1 * rng.normal(size=(40, 6))
    return bf.as_curves(walk)


def with_a_new_point():
    curves = daily_load(100)[:, ::3]
    curves[:-12, -1] = np.nan
    return curves


def sparse():
    return daily_load(60)[:, ::3].where(np.random.default_rng(0).random((60, 8)) < 0.6)


# Each makes one term of the law large.
CASES = {
    "few curves for the mean": (bf.FARMA(mean="weekday", basis=bf.FPCA(2)), short),
    "few curves for the basis": (bf.classical.ARH(basis=bf.FPCA(5)), short),
    "a level": (bf.FARMA(volatility="level", season=7, transform="log"), stormy),
    "a walk with drift": (bf.FARMA(mean="trend", basis=bf.FPCA(1)), wandering),
    "a moving scale": (bf.FARMA(mean="moving", scale="moving", nonlinear=True), stormy),
    "a new point": (bf.classical.FARMA(half_life=50), with_a_new_point),
    "latent scores": (bf.classical.Latent(2, transform="sqrt"), sparse),
    "a mixture": (bf.Ensemble([bf.FARMA(), bf.classical.Mean()], weights=[1, 2]), short),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """A fit, and its forecast of its own last curve from the earlier ones."""
    model, make = CASES[request.param]
    curves = make()
    fit = model.fit(curves, **(QUICK if model.methods else {}))
    if request.param == "a walk with drift":
        assert fit.space.design.moving
    return fit, fit.forecast(history=curves[:-1], samples=20_000, seed=1).draws.values[:, 0]


def test_replicates_have_the_forecasts_centre_and_spread(case):
    fit, draws = case
    members = getattr(fit, "members", [fit])
    row, columns, rng = np.array([len(fit.curves) - 1]), np.arange(8), np.random.default_rng(0)
    replicates = []
    for member, weight in zip(members, getattr(fit, "weights", [1]), strict=True):
        positions = member.law.spread_draws(round(12_000 * weight))
        replicates += member.law.replicates(positions, row, columns[: draws.shape[1]], rng)
    replicates = np.concatenate(replicates)[:, 0]
    seen = ~np.isnan(replicates[0])
    spread = draws.std(axis=0)[seen]
    np.testing.assert_allclose(replicates.std(axis=0)[seen], spread, rtol=0.03)
    assert np.all(abs(replicates.mean(axis=0) - draws.mean(axis=0))[seen] < 0.04 * spread)


def test_the_pit_is_the_forecasts_distribution_function(case):
    fit, draws = case
    expected = np.mean(draws < fit.curves.values[-1], axis=0)
    errors = (fit.pit().values[-1] - expected)[~np.isnan(fit.curves.values[-1])]
    assert abs(errors).max() < 0.05  # the PIT is a rank among 999 replicates


def test_a_residual_is_the_curve_less_the_forecasts_mean(case):
    fit, draws = case
    forward = fit.space.scaling.forward
    expected = forward(fit.curves.values[-1]) - forward(draws).mean(axis=0)
    errors = (fit.residuals().values[-1] - expected) / forward(draws).std(axis=0)
    assert np.nanmax(abs(errors)) < 0.03


def test_the_quantiles_that_auto_judges_are_the_forecasts():
    curves, model = stormy(), bf.FARMA(volatility="level", mean="weekday", transform="log")
    fit = model.fit_at_mode(model._prepare(curves[:60], None))
    law = fit.law.along(curves[:90], fit.covariates.reindex(curves.time.values[:90]))
    found = law.quantiles(LEVELS, np.arange(60, 90))[0]
    for time in 60, 89:
        forecast = fit.forecast(history=curves[:time], samples=20_000, seed=1)
        expected = forecast.quantiles(LEVELS).values[:, 0]
        assert np.all(abs(found[:, time - 60] - expected) < 0.05 * np.ptp(expected, axis=0))


def test_the_density_is_that_of_the_forecast_of_a_walk_with_drift():
    """With no remainder and no fitted basis, leaving a curve out only moves the trend a little."""
    walk = np.cumsum(0.3 + np.random.default_rng(3).normal(size=150))
    curves = bf.as_curves(np.tile(walk[:, None], 3))
    fit = bf.FARMA(basis=bf.Fourier(1), mean="trend", resample=False).fit(curves, **QUICK)
    assert fit.space.design.moving
    density = fit.law.density()
    found = np.log(np.exp(density.log_likelihood(np.arange(200))).mean(axis=0))
    for at in 20, 70, 130:
        time = density.rows[at]
        draws = fit.forecast(history=curves[:time], samples=20_000, seed=1).draws.values[:, 0, 0]
        expected = stats.norm(draws.mean(), draws.std()).logpdf(walk[time]) - np.log(3) / 2
        assert found[at] == pytest.approx(expected, abs=0.06)


def test_leaving_out_a_discounted_curve_equals_refitting_without_its_weight():
    """The exact posterior of (ρ, σ) on a grid, with and without each curve's powered likelihood."""
    curves = arh_curves(120, grid=4, rho=[0.6], sigma=[1], noise=0)
    model = bf.ARH(basis=bf.Fourier(1), mean="zero", half_life=15)
    fit = model.fit(curves, "exact", draws=2000, chains=2, seed=1)
    x, weights = fit.scores.values[:, 0], 0.5 ** (np.arange(119)[::-1] / 15)
    rho, sigma = (
        v.reshape(-1, 1) for v in np.meshgrid(np.linspace(0, 1, 200), np.linspace(0.3, 2, 200))
    )
    each = stats.norm(rho * x[:-1], sigma).logpdf(x[1:])
    without = np.exp((each @ weights - sigma[:, 0] ** 2 / 2)[:, None] - each * weights)
    expected = np.log(np.sum(without * np.exp(each), axis=0) / without.sum(axis=0))[9:]
    expected -= np.log(fit.space.scale[0] * 2)  # a constant curve has four equal points

    np.testing.assert_allclose(fit.left_out().elpd, expected, atol=0.05)
    loo = compat.arviz().loo(fit.to_arviz(prior_draws=0), pointwise=True)
    np.testing.assert_allclose(
        loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i, expected, atol=0.05
    )
