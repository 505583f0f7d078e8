"""Innovations against SciPy's densities and their stated moments."""

import numpy as np
import pytest
from scipy import stats

from bayesfts.processes.noise import Noise

COVARIANCE = np.array([[2.0, -0.8], [-0.8, 1.0]])
FACTOR = np.linalg.cholesky(COVARIANCE)[None]


def test_the_densities_are_the_normal_and_the_t_of_that_covariance():
    errors = np.random.default_rng(0).normal(size=(1, 9, 2))
    normal = stats.multivariate_normal(cov=COVARIANCE)
    student = stats.multivariate_t(shape=COVARIANCE * 3 / 5, df=5)
    assert Noise(FACTOR).log_density(errors)[0] == pytest.approx(normal.logpdf(errors[0]))
    heavy = Noise(FACTOR, nu=np.array([5.0]))
    assert heavy.log_density(errors)[0] == pytest.approx(student.logpdf(errors[0]))


def test_resampled_innovations_keep_the_covariance_and_take_the_skew():
    rng = np.random.default_rng(0)
    shapes = rng.exponential(size=(60, 2))
    shapes -= shapes.mean(axis=0)
    shapes = shapes @ np.linalg.inv(np.linalg.cholesky(np.cov(shapes.T, ddof=0))).T
    draws = Noise(FACTOR, shapes=shapes).draw((1, 60_000), rng)[0]
    assert np.cov(draws.T) == pytest.approx(COVARIANCE, rel=0.02)
    # A normal part with the share b² of the variance, b = n^−⅕, adds nothing to the third moment.
    expected = stats.skew(shapes[:, 0]) * (1 - 60**-0.4) ** 1.5
    assert stats.skew(draws[:, 0]) == pytest.approx(expected, rel=0.05)
