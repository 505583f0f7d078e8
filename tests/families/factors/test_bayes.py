"""Both estimators of predictive factors, where the predictable direction has little variance."""

import numpy as np
import pytest

import bayesfts as bf

SIGMA = np.array([1, 1, 0.9, 0.8, 0.1])
AR = np.zeros((5, 5))
AR[0, 4] = 15  # the smallest component drives the largest, and nothing else is predictable
COSINES = np.cos(np.pi * np.outer(range(5), np.linspace(0, 1, 24))) * np.sqrt([[1], *[[2]] * 4])


@pytest.fixture(scope="module")
def curves():
    return bf.FARMA().simulate(900, ar=AR, sigma=SIGMA, seed=1)


@pytest.fixture(scope="module")
def fits(curves):
    models = {"bayes": bf.PredictiveFactors(1), "classical": bf.classical.PredictiveFactors(1)}
    return {name: model.fit(curves[:500], seed=1) for name, model in models.items()}


def squared_error(fit, curves):
    origins = range(500, 900, 4)
    forecasts = (fit.forecast(history=curves[:t], samples=200, seed=t).mean[0] for t in origins)
    return np.mean(
        [(f.values - curves.values[t]) ** 2 for t, f in zip(origins, forecasts, strict=True)]
    )


def test_both_clearly_beat_principal_components_of_the_same_rank(fits, curves):
    rival = squared_error(bf.classical.FARMA(basis=bf.FPCA(1)).fit(curves[:500]), curves)
    for fit in fits.values():
        assert squared_error(fit, curves) < 0.72 * rival  # the true operator's ratio is 0.61


@pytest.mark.parametrize("name", ["bayes", "classical"])
def test_the_factor_its_loading_and_its_worth_are_recovered(fits, name):
    fit = fits[name]
    assert np.all(np.linalg.matrix_rank(fit.parameters()["ar"][:, 0], tol=1e-9) == 1)
    factor, loading = fit.factors()["mean"].sel(factor=1), fit.loadings()["mean"].sel(factor=1)
    sign = np.sign(loading.mean().item())
    np.testing.assert_allclose(sign * factor, 10 * COSINES[4], atol=1.5)
    np.testing.assert_allclose(sign * loading, 1.5 * COSINES[0], atol=0.3)
    assert fit.error_reductions()["mean"].item() == pytest.approx(2.25, rel=0.2)


@pytest.mark.parametrize("name", ["bayes", "classical"])
def test_the_factor_series_is_the_predictable_score(fits, name):
    fit = fits[name]
    series = fit.factor_series()["mean"].sel(factor=1)
    np.testing.assert_array_equal(series.time, fit.curves.time)
    centred = (fit.curves - fit.curves.mean("time")).values * fit.space.weights
    np.testing.assert_allclose(series, centred @ fit.factors()["mean"].values[0], atol=1e-9)
    assert abs(np.corrcoef(series, centred @ COSINES[4])[0, 1]) > 0.99


def test_laplace_s_method_agrees_with_nuts(fits, curves):
    quick = bf.PredictiveFactors(1).fit(curves[:500], "laplace", seed=1)
    found, wanted = (fit.error_reductions().to_array() for fit in (quick, fits["bayes"]))
    np.testing.assert_allclose(found, wanted, rtol=0.05)


def test_a_missing_curve_has_no_factor(curves):
    gappy = curves.where(curves.time != 7)
    series = bf.classical.PredictiveFactors(2, alpha=0).fit(gappy).factor_series()
    for line in series.values():
        assert line.dims == ("factor", "time")
        assert np.argwhere(np.isnan(line.values)).tolist() == [[0, 7], [1, 7]]


def test_bayesian_intervals_have_width_and_the_chains_agree(fits):
    falls = fits["bayes"].error_reductions(prob=0.99)
    assert falls["lower"].item() < falls["mean"].item() < falls["upper"].item()
    loadings = fits["bayes"].loadings()
    assert ((loadings["upper"] - loadings["lower"]) < 0.6).all()  # so the signs were aligned
    assert fits["bayes"].convergence.problems() == []


@pytest.mark.parametrize("family", [bf.PredictiveFactors, bf.classical.PredictiveFactors])
def test_a_horizon_predicts_directly_from_that_many_steps_back(family):
    curves = family(1, 3).simulate(900, ar=AR, sigma=SIGMA, seed=2)
    fit = family(1, 3).fit(curves, seed=1)
    expected = 15 * curves.values[-3:] @ (COSINES[4] * fit.space.weights)
    found = fit.forecast(3, seed=1).mean.values @ fit.space.weights
    np.testing.assert_allclose(found, expected, atol=0.35)
    assert fit.operator()["mean"].attrs["long_name"] == "AR kernel, lag 3"


@pytest.mark.parametrize("family", [bf.PredictiveFactors, bf.classical.PredictiveFactors])
def test_more_factors_than_components_is_refused(family, curves):
    with pytest.raises(bf.InputError, match="rank=6 is more than the 5"):
        family(6).fit(curves)
