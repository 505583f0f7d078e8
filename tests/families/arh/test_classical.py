import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize
from statsmodels.tsa.api import AutoReg

import bayesfts as bf
from bayesfts.families.arh.classical import estimate_rho


def estimate(name, *values):
    return estimate_rho(name, *(np.array([float(value)]) for value in values)).item()


def test_the_moment_estimator_is_least_squares(traffic):
    fit = bf.classical.ARH(basis=bf.FPCA(3)).fit(traffic)
    expected = [AutoReg(x, 1, trend="n").fit().params[0] for x in fit.scores.values.T]
    np.testing.assert_allclose(fit.parameters()["rho"][0], expected)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.floats(-0.3, 1.1), st.floats(10, 2000), st.floats(1.01, 32), st.floats(1.01, 4))
def test_the_mode_and_mean_are_the_posteriors(slope, power, a, b):
    def log_density(rho):
        return -power * (rho - slope) ** 2 / 1.4 + (a - 1) * np.log(rho) + (b - 1) * np.log1p(-rho)

    search = {"bounds": (0, 1), "method": "bounded", "options": {"xatol": 1e-9}}
    mode = optimize.minimize_scalar(lambda rho: -log_density(rho), **search).x
    mass, moment = (
        integrate.quad(
            lambda rho, n=n: rho**n * np.exp(log_density(rho) - log_density(mode)),
            0,
            1,
            points=[mode],
        )[0]
        for n in (0, 1)
    )
    values = slope * power, power, 0.7, a, b
    assert estimate("mode", *values) == pytest.approx(mode, abs=1e-6)
    assert estimate("mean", *values) == pytest.approx(moment / mass, abs=1e-5)


def test_the_papers_form_is_the_mode_only_when_a_is_one():
    assert estimate("paper", 60, 100, 0.7, 1, 3) == pytest.approx(
        estimate("mode", 60, 100, 0.7, 1, 3)
    )
    assert estimate("paper", 60, 100, 0.7, 8, 3) < estimate("mode", 60, 100, 0.7, 8, 3) - 0.1


@pytest.mark.parametrize("estimator", ["moment", "paper", "mode", "mean"])
def test_every_estimator_is_consistent(estimator):
    curves = bf.classical.ARH().simulate(4000, rho=[0.8, 0.3], sigma=[2, 1], seed=1)
    found = bf.classical.ARH(estimator).fit(curves).parameters()["rho"][0]
    np.testing.assert_allclose(found, [0.8, 0.3], atol=0.04)


def test_priors_of_the_wrong_length_or_range_are_refused(traffic):
    with pytest.raises(bf.InputError, match="one a component"):
        bf.classical.ARH("mode", a=[2, 4], basis=bf.FPCA(3)).fit(traffic)
    for b in 0.5, np.inf:
        with pytest.raises(bf.InputError, match="1 or more"):
            bf.classical.ARH("mode", b=b)
