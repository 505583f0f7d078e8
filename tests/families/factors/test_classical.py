import numpy as np
import pytest
from scipy import linalg

import bayesfts as bf


def test_the_forecast_solves_the_papers_eigenproblem_on_the_grid():
    curves = bf.datasets.el_nino()
    model = bf.classical.PredictiveFactors(2, alpha=0.05, weights="uniform", mean="constant")
    fit = model.fit(curves)
    centred = curves.values - curves.values.mean(axis=0)
    past, now = centred[:-1], centred[1:]
    gamma, cross = past.T @ past / len(past), now.T @ past / len(past)
    alpha = 0.05 * np.mean(np.sum(centred**2, axis=1))
    weights = linalg.eigh(cross.T @ cross, gamma + alpha * np.eye(12))[1][:, -2:]
    expected = curves.values.mean(axis=0) + cross @ weights @ weights.T @ centred[-1]
    np.testing.assert_allclose(fit.forecast(seed=1).mean[0], expected)


def test_cross_validation_keeps_the_factors_there_are_and_damps_noise():
    ar = np.diag([0.8, -0.8, 0, 0, 0, 0])
    real, noise = (
        bf.classical.PredictiveFactors().fit(bf.FARMA().simulate(3000, ar=a, seed=1))
        for a in (ar, 0 * ar)
    )
    assert real.info["rank"] >= 2
    assert real.error_reductions()["mean"].sum() == pytest.approx(2 * 0.64 / 0.36, rel=0.2)
    assert noise.error_reductions()["mean"].sum() < 0.03


@pytest.mark.parametrize(("alpha", "horizon"), [(0.0, 1), (0.05, 1), (0.5, 2)])
def test_weights_loadings_and_eigenvalues_are_the_papers(alpha, horizon):
    curves = bf.datasets.el_nino()
    model = bf.classical.PredictiveFactors(2, horizon, alpha=alpha, weights="uniform")
    fit = model.fit(curves)
    centred = curves.values - curves.values.mean(axis=0)
    past, now = centred[:-horizon], centred[horizon:]
    gamma, cross = past.T @ past / past.size, now.T @ past / past.size
    values, vectors = linalg.eigh(cross.T @ cross, gamma + alpha * np.mean(centred**2) * np.eye(12))
    weights = np.sqrt(12) * vectors.T[:-3:-1]
    weights *= np.sign(np.sum(weights * fit.factors()["mean"].values, axis=1, keepdims=True))
    np.testing.assert_allclose(fit.error_reductions()["mean"], values[:-3:-1], rtol=1e-6)
    np.testing.assert_allclose(fit.factors()["mean"], weights, atol=1e-5)
    np.testing.assert_allclose(fit.loadings()["mean"], weights @ cross.T, atol=1e-6)


@pytest.mark.parametrize("value", [-1, np.inf, np.nan, True, "0.1"])
def test_alpha_and_decay_must_be_finite_numbers(value):
    with pytest.raises(bf.InputError, match="alpha must be"):
        bf.classical.PredictiveFactors(alpha=value)
    with pytest.raises(bf.InputError, match="decay must be"):
        bf.classical.DieboldLi(value)
