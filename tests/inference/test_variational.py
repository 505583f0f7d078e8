"""ADVI and Laplace's method, on targets whose optima are known."""

import numpy as np
import pytest

from bayesfts.inference.variational import checked_laplace, fit_gaussian

MEAN = np.array([100.0, -3.0, 0.01])
SCALE = np.array([5, 0.1, 1e-3])
COVARIANCE = np.array([[1, 0.8, 0], [0.8, 1, -0.4], [0, -0.4, 1]]) * np.outer(SCALE, SCALE)
PRECISION = np.linalg.inv(COVARIANCE)


def density(point):
    return -(point - MEAN) @ PRECISION @ (point - MEAN) / 2, PRECISION @ (MEAN - point)


@pytest.mark.parametrize("full", [True, False])
def test_it_finds_the_known_optimum(full):
    mean, root, report = fit_gaussian(density, np.zeros(3), full, 10_000, np.random.default_rng(1))
    assert report["converged"]
    np.testing.assert_allclose((mean - MEAN) / SCALE, 0, atol=0.05)
    if full:
        np.testing.assert_allclose(
            (root @ root.T - COVARIANCE) / np.outer(SCALE, SCALE), 0, atol=0.05
        )
    else:
        np.testing.assert_allclose(root, np.diag(PRECISION) ** -0.5, rtol=0.08)


def test_laplace_stays_at_the_mode_of_a_gaussian():
    _, root, report = checked_laplace(density, np.zeros(3), 10_000, np.random.default_rng(1))
    assert report["at_mode"]
    np.testing.assert_allclose((root @ root.T - COVARIANCE) / np.outer(SCALE, SCALE), 0, atol=1e-4)


def test_laplace_leaves_a_mode_whose_curvature_misleads():
    """exp(−x⁴ / 4) is flat at its mode. The ELBO is greatest at a deviation of 3^(−1/4)."""

    def quartic(point):
        return -np.sum(point**4) / 4, -(point**3)

    mean, root, report = checked_laplace(quartic, np.ones(2), 10_000, np.random.default_rng(1))
    assert report["converged"]
    assert not report["at_mode"]
    np.testing.assert_allclose(mean, 0, atol=0.05)
    np.testing.assert_allclose(np.linalg.norm(root, axis=1), 3**-0.25, rtol=0.08)
