import numpy as np
import pandas as pd
import pytest

import bayesfts as bf

BASIS = bf.KernelBasis("ou", n=2)


@pytest.fixture(scope="module")
def fit():
    values = bf.simulate_oparch(800, [0.4, 3], grid=15, seed=2).values
    frame = pd.DataFrame(values, pd.bdate_range("2018-01-01", periods=800))
    return bf.classical.OpARCH(estimator="moore-penrose", basis=BASIS, mean="zero").fit(frame)


@pytest.mark.parametrize("steps", [1, 3])
def test_a_coming_covariance_is_that_of_the_forecast(fit, steps):
    draws = fit.forecast(steps, seed=1, samples=40_000).draws[:, -1]
    kernel = fit.conditional_covariance(steps=steps)["mean"]
    np.testing.assert_allclose(kernel, np.cov(draws.T), rtol=0.06)
    np.testing.assert_allclose(fit.volatility(steps)[-1] ** 2, np.diag(kernel))


@pytest.mark.parametrize("day", ["2018-01-01", "2019-03-05"])
def test_a_past_covariance_has_the_volatility_on_its_diagonal(fit, day):
    kernel = fit.conditional_covariance(day)["mean"]
    np.testing.assert_allclose(np.diag(kernel), fit.volatility().sel(time=day) ** 2)


def test_the_paper_s_units_give_the_same_variances(fit):
    found, functions = fit.coefficients().squeeze(), fit.basis.values
    x = fit.curves.values * fit.space.weights @ functions.T
    expected = found["eigenvalue"].values * (found["delta"].values + found["a"].values * x**2)
    np.testing.assert_allclose(fit.variances(1)[1:] * fit.space.scale**2, expected)
    np.testing.assert_allclose(found["eigenvalue"], [0.853, 0.083], atol=2e-3)
    roots = np.sqrt(found["delta"].values)[:, None] * functions
    kernel = roots.T @ fit.parameters()["covariance"][0] @ roots
    np.testing.assert_allclose(fit.delta_kernel()["mean"], kernel)


def test_the_four_conditions(fit):
    report, b = fit.stationarity(), fit.posterior["alpha"].max().item()
    assert report["persistence"].item() == pytest.approx(b)
    assert report["lyapunov"].item() == pytest.approx(np.log(b) - 1.2704, abs=0.005)
    assert report["bound"].item() == pytest.approx(fit.coefficients()["a"].max().item())
    assert report["fourth_moment_growth"].item() == pytest.approx(3 * b**2)
    assert report["finite_fourth_moments"] == (3 * b**2 < 1)
    assert (report["weakly_stationary"], report["sufficient"]) == (1, 0)


def test_standardising_removes_the_clustering(fit):
    def clustering(curves):
        return (curves**2).mean("grid").to_series().autocorr()

    assert clustering(fit.curves) > 0.2
    assert abs(clustering(fit.residuals(standardised=True)[1:])) < 0.08


@pytest.mark.parametrize("arguments", [{"time": "2030-01-01"}, {"time": "2019-03"}, {"time": [1]}])
def test_unknown_times_are_refused(fit, arguments):
    with pytest.raises(bf.InputError, match="No single fitted curve"):
        fit.conditional_covariance(**arguments)
