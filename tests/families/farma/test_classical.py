import numpy as np
import pytest
from statsmodels.tsa.api import VAR, VARMAX

import bayesfts as bf

FARMA = bf.classical.FARMA
AR, MA = np.array([[0.6, 0.3], [-0.2, 0.4]]), np.array([[0.4, -0.2], [0.2, 0.5]])


@pytest.fixture(scope="module")
def arma():
    return FARMA(1, 1).simulate(800, ar=AR, ma=MA, sigma=[2, 1], seed=1)


def test_an_autoregression_and_its_forecast_match_statsmodels(arma):
    fit = FARMA(2, basis=bf.FPCA(2)).fit(arma)
    peer = VAR(fit.scores.values).fit(2, trend="n")
    np.testing.assert_allclose(fit.parameters()["ar"][0], peer.coefs)
    np.testing.assert_allclose(fit.parameters()["covariance"][0], peer.sigma_u, rtol=1e-6)
    expected = arma.mean("time").values + peer.forecast(fit.scores.values, 3) @ fit.space.loadings
    np.testing.assert_allclose(fit.forecast(3, seed=1).mean, expected, atol=1e-9)


def test_both_arma_estimators_agree_and_predict_like_the_kalman_filter(arma):
    quick, exact = (
        FARMA(1, 1, basis=bf.FPCA(2), estimator=name).fit(arma)
        for name in ("regression", "likelihood")
    )
    for name in "ar", "ma", "covariance":
        np.testing.assert_allclose(quick.parameters()[name], exact.parameters()[name], atol=0.08)
    at = {name: value[0] for name, value in quick.parameters().items()}
    root = np.linalg.cholesky(at["covariance"])[np.tril_indices(2)]
    peer = VARMAX(quick.scores.values, order=(1, 1), trend="n")
    best = peer.filter(np.concatenate([at["ar"].ravel(), at["ma"].ravel(), root])).forecast(3)
    expected = arma.mean("time").values + best @ quick.space.loadings
    np.testing.assert_allclose(quick.forecast(3, seed=1).mean, expected, atol=1e-7)


def test_cross_validation_finds_the_lag_and_the_components_that_matter():
    ar = np.stack([np.zeros((3, 3)), 0.8 * np.eye(3)])
    curves = FARMA(2).simulate(600, ar=ar, sigma=[1.5, 1.2, 1], seed=2)
    model = FARMA(2, basis=bf.FPCA(3), select=True)
    table = model.cross_validate(curves)
    assert table.shape == (9, 2)
    assert table.loc[(3, 2, 0), "rmse"] == pytest.approx(np.sqrt(1.5**2 + 1.2**2 + 1), rel=0.12)
    assert model.fit(curves).model == FARMA(2, basis=bf.FPCA(3))


def test_the_truncation_bound_follows_its_formula():
    curves = FARMA(1, 1).simulate(900, ar=0.5, ma=0.3, sigma=[3, 1, 0.5], seed=3)
    fit = FARMA(1, 1, basis=bf.FPCA(1)).fit(curves)
    phi, theta = fit.posterior["ar"].item(), fit.posterior["ma"].item()
    weighted = (curves - curves.mean("time")).values * np.sqrt(fit.space.weights)
    tail = np.linalg.eigvalsh(weighted.T @ weighted / 900)[-3:-1]
    norms = abs(phi + theta) / (1 - abs(theta))  # Σ |(φ + θ)(−θ)^i|
    expected = 4 * norms**2 * np.sqrt(tail).sum() ** 2 + tail.sum()
    assert fit.truncation_bound() == pytest.approx(expected, rel=1e-6)


def test_too_many_parameters_for_the_curves_are_refused(traffic):
    with pytest.raises(bf.InputError, match="Too few curves"):
        FARMA(5, basis=bf.FPCA(8)).fit(traffic[:30])
