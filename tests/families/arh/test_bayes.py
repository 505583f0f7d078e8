import arviz as az
import numpy as np
import pytest
from scipy import integrate, stats

import bayesfts as bf
from bayesfts.inference import compiling
from bayesfts.inference.stack import pm

RHO = [0.8, 0.4, 0.1]
MODEL = bf.ARH(basis=bf.FPCA(3))
ALL = ("chain", "draw")


@pytest.fixture(scope="module")
def curves():
    return bf.ARH().simulate(150, rho=RHO, sigma=[2, 1, 0.5], seed=1)


@pytest.fixture(scope="module")
def exact(curves):
    return MODEL.fit(curves, "exact", draws=25_000, seed=1)


@pytest.fixture(scope="module")
def nuts(curves):
    return MODEL.fit(curves, seed=1)


def test_exact_draws_match_the_posterior_with_sigma_integrated_out(curves):
    # A flat prior on log σ, over a range that holds all the mass, leaves RSS(ρ)^(−n/2).
    priors = {"rho": bf.Prior("Beta", alpha=[2, 4, 8], beta=1.5)}
    priors["sigma"] = bf.Prior("LogNormal", sigma=1e3)
    fit = bf.ARH(basis=bf.FPCA(3), priors=priors).fit(curves, "exact", draws=25_000, seed=2)
    rho = np.linspace(1e-6, 1 - 1e-6, 4001)
    for x, a, draws in zip(fit.scores.values.T, [2, 4, 8], fit.parameters()["rho"].T, strict=True):
        misfit = np.sum((x[1:] - rho[:, None] * x[:-1]) ** 2, axis=1)
        density = (misfit / misfit.min()) ** (-(len(x) - 1) / 2) * stats.beta.pdf(rho, a, 1.5)
        cdf = integrate.cumulative_trapezoid(density, rho, initial=0)
        empirical = np.searchsorted(np.sort(draws), rho) / len(draws)
        assert np.abs(empirical - cdf / cdf[-1]).max() < 0.007


@pytest.mark.parametrize("sign", [1, -1])
def test_exact_draws_keep_the_mass_of_a_prior_with_a_spike_at_one_end(sign):
    curves = bf.ARH().simulate(60, rho=0.1 if sign == 1 else 0.9, seed=2)
    alpha, beta = (0.1, 1)[::sign]
    priors = {
        "rho": bf.Prior("Beta", alpha=alpha, beta=beta),
        "sigma": bf.Prior("Uniform", lower=0, upper=10),
    }
    fit = bf.ARH(priors=priors).fit(curves, "exact", draws=25_000, seed=1)
    x = fit.scores.values
    rho = stats.beta(alpha, beta).ppf((np.arange(20_000) + 0.5) / 20_000)
    mass = np.sum((x[1:] - rho * x[:-1]) ** 2, axis=0) ** -29.0  # σ integrated out
    expected = np.average(rho, weights=mass)
    assert fit.posterior["rho"].mean().item() == pytest.approx(expected, abs=0.0015)


@pytest.mark.parametrize("name", ["rho", "sigma"])
def test_nuts_agrees_with_the_exact_posterior_within_monte_carlo_error(nuts, exact, name):
    centre = exact.posterior[[name]].mean(ALL)
    for power in 1, 2:  # the mean, then the variance
        found, expected = ((fit.posterior[[name]] - centre) ** power for fit in (nuts, exact))
        gap = abs(found.mean(ALL) - expected.mean(ALL))
        assert (gap[name] < 4 * az.mcse(found, method="mean")[name]).all()


@pytest.mark.parametrize("method", ["advi", "fullrank_advi"])
def test_variational_fits_converge_near_the_exact_posterior(curves, exact, method):
    fit = MODEL.fit(curves, method, seed=1)
    assert fit.info["converged"]
    spread = exact.posterior.std(ALL)
    shift = (fit.posterior.mean(ALL) - exact.posterior.mean(ALL)) / spread
    assert abs(shift.to_dataarray()).max() < 0.25
    np.testing.assert_allclose((fit.posterior.std(ALL) / spread).to_dataarray(), 1, atol=0.25)


def test_an_unfinished_variational_fit_warns(curves):
    with pytest.warns(bf.BayesFTSWarning, match="had not settled"):
        assert not MODEL.fit(curves, "advi", iterations=20, seed=1).info["converged"]


def test_short_chains_warn_in_plain_words(curves):
    with pytest.warns(bf.BayesFTSWarning) as caught:
        MODEL.fit(curves, draws=20, chains=2, seed=1)
    assert any("Try more draws" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", ["nuts", "exact"])
def test_signed_coefficients_are_found_only_when_allowed(method):
    curves = bf.ARH().simulate(600, rho=[-0.6], seed=3)
    signed, positive = (bf.ARH(signed=flag).fit(curves, method, seed=1) for flag in (True, False))
    assert signed.posterior["rho"].mean() == pytest.approx(-0.6, abs=0.08)
    assert 0 < positive.posterior["rho"].min() < positive.posterior["rho"].max() < 0.1


def test_student_tails_are_recovered():
    curves = bf.ARH().simulate(1500, rho=RHO, sigma=[2, 1, 0.5], nu=5, seed=4)
    fit = bf.ARH(innovations="student").fit(curves, draws=400, seed=1)
    assert fit.posterior["nu"].mean() == pytest.approx(5, abs=1)
    np.testing.assert_allclose(fit.posterior["rho"].mean(ALL), RHO, atol=0.07)
    with pytest.raises(bf.InputError, match="normal innovations"):
        fit.model.fit(curves, "exact")


def test_other_data_needs_no_compilation_and_leaves_no_trace(curves, nuts, traffic):
    before = compiling.compilations()
    bf.ARH(basis=bf.Fourier(3), transform="sqrt").fit(traffic, seed=1)
    assert compiling.compilations() == before
    assert MODEL.fit(curves, seed=1).posterior.identical(nuts.posterior)


@pytest.mark.parametrize("factor", [1e-6, 1e9])
def test_a_change_of_units_changes_only_the_units(curves, nuts, factor):
    scaled = MODEL.fit(curves * factor, seed=1)
    assert scaled.posterior.identical(nuts.posterior)
    draws = scaled.forecast(3, seed=1).draws / factor
    np.testing.assert_allclose(draws, nuts.forecast(3, seed=1).draws, atol=1e-8)


def test_the_built_model_is_plain_pymc(curves, exact):
    built = MODEL.build(curves)
    assert type(built) is pm.Model
    with compiling.interpreted():
        step = pm.NUTS(model=built)
        options = {"chains": 1, "cores": 1, "progressbar": False, "random_seed": 1}
        trace = pm.sample(150, tune=150, step=step, model=built, **options)
    found = trace.posterior["rho"].mean(ALL)
    np.testing.assert_allclose(found, exact.posterior["rho"].mean(ALL), atol=0.04)
