import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

from bayesfts.stats import spherical_autocorrelation


def values(curves, lags=3, **options):
    return spherical_autocorrelation(curves, lags, weights="uniform", **options)["autocorrelation"]


def test_reference_values_from_ftsgof(spy_returns):
    np.testing.assert_allclose(values(spy_returns), [-0.0495, -0.0003, -0.0498], atol=1e-3)
    uncentred = values(spy_returns, center=False)
    np.testing.assert_allclose(uncentred, [0.01228, 0.03168, -0.02921], atol=1e-5)


@pytest.mark.parametrize("center", [True, False])
def test_values_match_a_plain_loop_with_an_optimised_median(simulate, center):
    x = np.exp(simulate(50, 4, ar=0.5))
    median = minimize(lambda m: np.linalg.norm(x - m, axis=1).sum(), x.mean(axis=0)).x * center
    u = [(row - median) / np.linalg.norm(row - median) for row in x]
    expected = [sum(u[t] @ u[t - lag] for t in range(lag, 50)) / 50 for lag in (1, 2, 3)]
    np.testing.assert_allclose(values(x, center=center), expected, atol=1e-5)


def test_one_wild_curve_changes_little(simulate):
    curves = simulate(400, ar=-0.6)
    before = values(curves)
    curves[100] *= 1e6
    assert before[0] < -0.3
    np.testing.assert_allclose(values(curves), before, atol=0.01)


def test_missing_values_change_little(simulate, punch):
    curves = simulate(2000, ar=0.6)
    np.testing.assert_allclose(values(punch(curves)), values(curves), atol=0.03)


@pytest.mark.parametrize("kind", ["independent", "arch", "missing", "rough"])
def test_bounds_are_crossed_at_their_rate(simulate, punch, rng, kind):
    draw = {
        "independent": lambda: simulate(200),
        "arch": lambda: simulate(200, arch=1.2),
        "missing": lambda: punch(simulate(200)),
        "rough": lambda: rng.normal(size=(200, 200)),
    }[kind]
    result = xr.concat([spherical_autocorrelation(draw()) for _ in range(25)], "sample")
    rho = result["autocorrelation"]
    assert 0.025 < ((rho < result["lower"]) | (rho > result["upper"])).mean() < 0.08


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_units_do_not_matter(simulate, punch, factor):
    curves = punch(simulate(60))
    np.testing.assert_allclose(values(curves * factor), values(curves), atol=1e-7)


def test_curves_at_the_median_have_no_direction():
    curves = np.zeros((20, 3))
    curves[4:7] = [1, 2, 3]
    np.testing.assert_allclose(values(curves), [2 / 20, 1 / 20, 0], atol=1e-12)
