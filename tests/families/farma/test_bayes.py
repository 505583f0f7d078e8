import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.api import VARMAX

import bayesfts as bf
from bayesfts.core.arrays import Scores
from bayesfts.inference import compiling

AR = np.array([[0.6, 0.3, 0], [-0.2, 0.4, 0.1], [0, 0.25, 0.3]])
MA = np.array([[0.4, 0, -0.2], [0.2, 0.5, 0], [0, 0, 0.4]])
COVARIANCE = np.array([[1, 0.4, 0], [0.4, 0.8, -0.2], [0, -0.2, 0.5]])


def in_simulated_units(fit, name):
    draws, scale = fit.parameters()[name], fit.space.scale
    return scale[:, None] * draws * (scale if name == "covariance" else 1 / scale)


def likelihood_at_a_prior_draw(model, curves):
    """PyMC's likelihood term, with the parameters that it was computed at."""
    from bayesfts.inference.stack import pm

    built = model.build(curves)
    names = [name for name in ("ar", "ma", "nu", "whitener_raw") if name in built.named_vars]
    with compiling.interpreted():
        value, *draws = pm.draw([built[name] for name in ["likelihood", *names]], random_seed=5)
    found = dict(zip(names, draws, strict=True))
    found["covariance"] = np.linalg.inv(found["whitener_raw"].T @ found["whitener_raw"])
    return value, found


@pytest.fixture(scope="module")
def arma():
    return bf.FARMA(1, 1).simulate(1000, ar=AR, ma=MA, covariance=COVARIANCE, seed=1)


@pytest.fixture(scope="module")
def var_fit(plain):
    curves = bf.FARMA().simulate(1500, ar=AR, covariance=COVARIANCE, seed=2)
    return bf.FARMA(**plain(3)).fit(curves, seed=1)


@pytest.mark.parametrize("innovations", ["normal", "student"])
@pytest.mark.parametrize(("p", "q"), [(2, 0), (1, 2), (0, 1), (0, 0)])
def test_the_likelihood_matches_a_plain_loop_across_a_gap(arma, plain, p, q, innovations):
    curves = arma[:60].copy()
    curves[30] = np.nan
    small = {name: bf.Prior("Normal", sigma=0.2) for name, n in {"ar": p, "ma": q}.items() if n}
    model = bf.FARMA(p, q, innovations=innovations, priors=small, **plain(3))
    value, at = likelihood_at_a_prior_draw(model, curves)
    x = model._prepare(curves, None).scores.values.round(6)
    law = stats.multivariate_normal(cov=at["covariance"])
    if innovations == "student":
        law = stats.multivariate_t(shape=at["covariance"] * (1 - 2 / at["nu"]), df=at["nu"])
    errors, expected = np.zeros_like(x), 0
    for t in set(range(p, 60)) - {30}:
        errors[t] = x[t] - sum(at["ar"][i] @ x[t - 1 - i] for i in range(p))
        errors[t] -= sum(at["ma"][j] @ errors[t - 1 - j] for j in range(min(q, t)))
        expected += law.logpdf(errors[t]) * (not 30 < t <= 30 + p)
    assert value == pytest.approx(expected, rel=1e-9)

    scores = Scores(x, np.arange(60) != 30)
    densities = model.process({k: np.asarray(v)[None] for k, v in at.items()}).log_density(scores)
    assert densities[0, scores.usable(p)].sum() == pytest.approx(expected, rel=1e-9)


def test_the_likelihood_matches_statsmodels_on_a_long_series(arma, plain):
    near = {
        "ar": bf.Prior("Normal", mu=AR.tolist(), sigma=0.05),
        "ma": bf.Prior("Normal", mu=MA.tolist(), sigma=0.05),
        "sigma": bf.Prior("Uniform", lower=0.6, upper=0.7),
        "coupling": bf.Prior("Uniform", lower=0.1, upper=0.2),
    }
    model = bf.FARMA(1, 1, priors=near, **plain(3))
    value, at = likelihood_at_a_prior_draw(model, arma)
    root = np.linalg.cholesky(at["covariance"])[np.tril_indices(3)]
    peer = VARMAX(model._prepare(arma, None).scores.values, order=(1, 1), trend="n")
    # Only the start differs: statsmodels draws it from the stationary law.
    expected = peer.loglikeobs(np.concatenate([at["ar"].ravel(), at["ma"].ravel(), root]))[1:].sum()
    assert value == pytest.approx(expected, rel=1e-3)


def assert_recovered(fit, **truth):
    assert fit.convergence.divergences == 0
    assert fit.summary()["r_hat"].max() < 1.01
    for name, value in truth.items():
        draws = in_simulated_units(fit, name)
        assert np.all(abs(draws.mean(axis=0) - value) < 3.5 * draws.std(axis=0))
        assert draws.std(axis=0).max() < 0.1


def test_an_autoregression_is_recovered(var_fit):
    assert_recovered(var_fit, ar=AR, covariance=COVARIANCE)
    assert var_fit.posterior["ar"].dims == ("chain", "draw", "lag", "component", "source")


def test_an_arma_is_recovered(arma, plain):
    fit = bf.FARMA(1, 1, **plain(3)).fit(arma, seed=1)
    assert_recovered(fit, ar=AR, ma=MA, covariance=COVARIANCE)
    assert fit.stationarity()["invertible"] == 1


def test_student_tails_are_recovered(plain):
    curves = bf.FARMA().simulate(800, ar=AR, covariance=COVARIANCE, nu=5, seed=3)
    fit = bf.FARMA(innovations="student", **plain(3)).fit(curves, seed=1)
    assert_recovered(fit, ar=AR)
    low, high = fit.posterior["nu"].quantile([0.005, 0.995])
    assert 3 < low < 5 < high < 10


@pytest.mark.parametrize("method", ["advi", "fullrank_advi"])
def test_variational_fits_are_near_nuts(var_fit, method):
    fit = var_fit.model.fit(var_fit.curves, method, seed=1)
    assert fit.info["converged"]
    found, expected = fit.parameters()["ar"], var_fit.parameters()["ar"]
    assert np.all(abs(found.mean(axis=0) - expected.mean(axis=0)) < 0.4 * expected.std(axis=0))
    np.testing.assert_allclose(found.std(axis=0) / expected.std(axis=0), 1, atol=0.3)


def test_the_kernel_is_the_simulated_operator(var_fit):
    functions = var_fit.basis.values
    kernel, truth = var_fit.operator(prob=0.99), functions.T @ AR @ functions
    assert kernel["mean"].dims == ("grid", "source")
    assert ((kernel["lower"] < truth) & (truth < kernel["upper"])).mean() > 0.9
    assert abs(kernel["mean"] - truth).max() < 0.2 * abs(truth).max()
    with pytest.raises(bf.InputError, match="no ma operator"):
        var_fit.operator("ma")


def test_white_noise_and_a_random_walk_side_by_side_and_conditioning(plain):
    curves = bf.ARH().simulate(300, rho=[1.0, 0.0, 0.5], seed=3, burn_in=0)
    fit = bf.FARMA(**plain(3)).fit(curves, seed=1)
    np.testing.assert_allclose(np.diag(fit.parameters()["ar"].mean(0)[0]), [1, 0, 0.5], atol=0.12)
    radii = abs(np.linalg.eigvals(fit.parameters()["ar"][:, 0])).max(axis=1)
    assert 0.2 < fit.stationarity()["stationary"] == np.mean(radii < 1) < 0.999

    kept = bf.FARMA(stationary=True, **plain(3)).fit(curves, seed=1)
    assert abs(np.linalg.eigvals(kept.parameters()["ar"][:, 0])).max() < 1
    assert kept.posterior.identical(fit.given_stationary().posterior)


def test_resampling_changes_the_shape_of_forecasts_but_not_their_spread(plain):
    skewed = np.random.default_rng(1).exponential(size=(1500, 3)) - 1
    curves = skewed @ np.array(plain(3)["basis"].functions)
    fits = (bf.FARMA(resample=flag, **plain(3)).fit(curves, seed=1) for flag in (True, False))
    shaped, normal = (fit.forecast(seed=1, samples=20_000).draws.values[:, 0, 0] for fit in fits)
    assert stats.skew(shaped) == pytest.approx(stats.skew(curves[:, 0]), abs=0.2)
    assert abs(stats.skew(normal)) < 0.05
    assert shaped.std() == pytest.approx(normal.std(), rel=0.03)
    assert shaped.mean() == pytest.approx(normal.mean(), abs=0.02)


def test_the_defaults_sample_real_curves_cleanly(traffic):
    fit = bf.FARMA().fit(traffic, seed=1)
    assert fit.convergence.problems() == []
    assert str(fit.space.design) == "weekday"
    assert np.isfinite(fit.forecast(7, seed=1).quantiles()).all()


def test_unequal_orders_share_one_lag_dim(arma):
    with pytest.warns(bf.BayesFTSWarning):
        fit = bf.FARMA(2, 1, basis=bf.FPCA(2)).fit(arma[:150], draws=50, chains=1, seed=1)
    assert fit.posterior["ma"].dims == fit.posterior["ar"].dims
    assert (fit.posterior["ma"].sel(lag=2) == 0).all()
    assert (fit.posterior["ma"].sel(lag=1) != 0).all()


def test_a_few_divergences_bring_one_more_run_unless_the_rate_was_given(var_fit, monkeypatch):
    from bayesfts.inference import nuts

    sample, rates = nuts.sample, []

    def diverging_once(compiled, shape, tune, rate, rng, *others):
        variables, statistics = sample(compiled, shape, tune, rate, rng, *others)
        statistics["diverging"][0, 0] = rate < 0.9
        rates.append(rate)
        return variables, statistics

    monkeypatch.setattr(nuts, "sample", diverging_once)
    assert var_fit.model.fit(var_fit.curves, seed=1).info["target_accept"] == 0.95
    with pytest.warns(bf.BayesFTSWarning, match="diverged"):
        var_fit.model.fit(var_fit.curves, target_accept=0.85, seed=1)
    assert rates == [0.8, 0.95, 0.85]
