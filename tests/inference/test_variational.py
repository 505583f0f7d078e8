"""ADVI on a Gaussian target, where both optima are known."""

import numpy as np
import pytest

from bayesfts.inference.variational import fit_gaussian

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
