"""Finite fourth moments, against closed forms and the mean of random Kronecker products."""

import numpy as np
import pytest

from bayesfts.families.oparch.equation import Terms
from bayesfts.families.oparch.moments import fourth_moment_growth
from bayesfts.families.oparch.process import VolatileProcess


def growth(terms, **parameters):
    batched = {name: np.array([value], dtype=float) for name, value in parameters.items()}
    process = VolatileProcess.of(batched, terms)
    return fourth_moment_growth(process.volatility, process.noise).item()


def test_the_paper_s_example_and_bollerslev_s_condition():
    assert growth(Terms(1), alpha=[[0.2, 0.6, 0]]) == pytest.approx(3 * 0.6**2)
    assert growth(Terms(1), alpha=[[0.3]], nu=6) == pytest.approx(6 * 0.3**2)
    assert growth(Terms(1), alpha=[[0.01]], nu=3.5) == np.inf
    expected = 3 * 0.2**2 + 2 * 0.2 * 0.7 + 0.7**2
    assert growth(Terms(1, 1), alpha=[[0.2]], beta=[[0.7]]) == pytest.approx(expected)


def test_the_boundary_of_two_lags():
    second = 0.3  # the moments are finite while α₂ + 3α₁² + 3α₂² + 3α₁²α₂ − 3α₂³ < 1
    first = np.sqrt((1 - second) * (1 - 3 * second**2) / (3 + 3 * second))
    assert growth(Terms(2), alpha=[[first], [second]]) == pytest.approx(1)


def test_spillover_leverage_and_correlation():
    alpha, beta, spillover, leverage = np.array([[0.1, 0.2], [0.5, 0.3], [0.2, 0.1], [0.3, 0.4]])
    covariance = [[1, 0.7], [0.7, 1]]
    errors = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 400_000)
    matrices = np.diag(beta) + (np.diag(alpha) + spillover[:, None] / 2) * errors[:, None] ** 2
    matrices[..., 0] += leverage * np.minimum(errors[:, :1], 0) ** 2
    mean = np.einsum("tij,tkl->ikjl", matrices, matrices).reshape(4, 4) / len(errors)
    found = growth(
        Terms(1, 1, True, True),
        **{"alpha": [alpha], "beta": [beta], "spillover": spillover, "leverage": leverage},
        covariance=covariance,
    )
    assert found == pytest.approx(np.abs(np.linalg.eigvals(mean)).max(), rel=0.01)
