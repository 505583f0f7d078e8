"""Laplace's method for regressions, against dense algebra and quadrature."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayesfts as bf
from bayesfts.inference import joint_draws as drawing
from bayesfts.inference.conditional import Conditional
from bayesfts.inference.doubt import Sensitivity
from bayesfts.inference.joint_draws import joint_draws, paired
from bayesfts.inference.laplace import Effort, Hyperparameters

COVARIANCE = np.array([[1, 0.8], [0.8, 1]])
PRIORS = {"mean": (bf.Prior("Normal"), ()), "sd": (bf.Prior("LogNormal", mu=-1), ())}


def regression(seed=0, rows=15, columns=2):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, columns)), rng.normal(size=(rows, 2))


def dense(x, y, mean, prior, covariance=COVARIANCE):
    """The posterior mean and covariance of all the coefficients, by conditioning one normal law."""
    design = np.kron(np.eye(y.shape[1]), x)
    total = design @ prior @ design.T + np.kron(covariance, np.eye(len(x)))
    gain = prior @ design.T @ np.linalg.inv(total)
    return mean + gain @ (y.T.ravel() - design @ mean), prior - gain @ design @ prior


def searched(x, y, noise, effort, priors=PRIORS, start=None):
    found = Hyperparameters(priors, start or {}, effort)

    def law(value):
        return value("mean") if "mean" in priors else np.zeros(1), value("sd")

    for _ in range(40):
        found.step(law, x.T @ x, y.T @ x, noise)
    return found


@pytest.mark.parametrize("noise", [np.ones(2), COVARIANCE], ids=["independent", "correlated"])
def test_the_marginal_mode_is_that_of_the_normal_density(noise):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 5))
    y = x @ rng.normal(0.5, 0.3, (5, 2)) + rng.normal(size=(30, 2))
    found = searched(x, y, noise, Effort.ROUGH).values
    errors = np.kron(noise if noise.ndim == 2 else np.diag(noise), np.eye(30))

    def loss(point):
        covariance = np.exp(2 * point[1]) * np.kron(np.eye(2), x @ x.T) + errors
        law = stats.multivariate_normal(np.tile(point[0] * x.sum(axis=1), 2), covariance)
        return (point[0] ** 2 + (point[1] + 1) ** 2) / 2 - law.logpdf(y.T.ravel())

    best = optimize.minimize(loss, [0, 0]).x
    np.testing.assert_allclose([found["mean"], np.log(found["sd"])], best, atol=2e-3)


def test_a_scale_that_the_data_only_bound_has_the_mean_and_spread_of_its_skewed_posterior():
    x, y = regression(1, rows=200, columns=3)  # the true coefficients are 0
    priors = {"sd": PRIORS["sd"]}
    logs = np.linspace(-7, 2, 400)
    density = -((logs + 1) ** 2) / 2
    for at, log in enumerate(logs):
        inner = np.eye(3) + np.exp(2 * log) * x.T @ x
        density[at] -= np.linalg.slogdet(inner)[1]
        density[at] += np.exp(2 * log) * np.sum(x.T @ y * np.linalg.solve(inner, x.T @ y)) / 2
    chances = np.exp(density - density.max())
    mean = np.average(logs, weights=chances)
    sd = np.sqrt(np.average((logs - mean) ** 2, weights=chances))

    white = paired(np.random.default_rng(0).standard_normal((5000, 1)), 10_000)
    drawn = np.log(searched(x, y, np.ones(2), Effort.FULL, priors).draws(white)["sd"])
    mode = np.log(searched(x, y, np.ones(2), Effort.ROUGH, priors).values["sd"])
    assert abs(drawn.mean() - mean) < 0.04 * sd < 0.08 * sd < abs(mode - mean)
    assert drawn.std() == pytest.approx(sd, rel=0.08)


def test_held_hyperparameters_stay_at_their_start():
    found = searched(*regression(), np.ones(2), Effort.NONE, start={"mean": -0.7, "sd": 2.5})
    np.testing.assert_allclose([found.values["mean"], found.values["sd"]], [-0.7, 2.5], rtol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_correlated_errors_give_the_exact_mean_and_under_a_separable_prior_the_exact_blocks(seed):
    rng = np.random.default_rng(seed)
    x, y = regression(seed, columns=4)
    mean, separable = (
        rng.normal(size=(2, 4)),
        np.outer(rng.lognormal(size=2), rng.lognormal(size=4)),
    )
    for sd in rng.lognormal(size=(2, 4)), separable:
        given = Conditional.of(mean, sd, x.T @ x, y.T @ x, COVARIANCE)
        expected, covariance = dense(x, y, mean.ravel(), np.diag(sd.ravel() ** 2))
        np.testing.assert_allclose(given.coefficients.ravel(), expected, atol=1e-4)
    blocks = (covariance / np.outer(sd, sd)).reshape(2, 4, 2, 4)[[0, 1], :, [0, 1]]
    np.testing.assert_allclose(given.covariance, blocks, atol=1e-10)


def drawn(x, y, mean, sd, moves, count=40_000):
    rng = np.random.default_rng(0)
    given = Conditional.of(mean, sd, x.T @ x, y.T @ x, COVARIANCE)
    white = paired(rng.standard_normal((count // 2, len(moves))), count)
    doubt = Sensitivity(moves, np.zeros_like(moves))
    return joint_draws(given, x.T @ x, y.T @ x, COVARIANCE, doubt, white, rng).reshape(count, -1)


@pytest.mark.parametrize("many", [1, 1000], ids=["single precision", "double precision"])
def test_joint_draws_are_those_of_seemingly_unrelated_regressions(monkeypatch, many):
    monkeypatch.setattr(drawing, "_MANY", many)
    (x, y), mean, sd = regression(), np.full((2, 2), 0.3), np.array([[1, 0.1], [0.2, 2]])
    draws = drawn(x, y, mean, sd, np.empty((0, 2, 2)))
    expected, covariance = dense(x, y, mean.ravel(), np.diag(sd.ravel() ** 2))
    assert np.all(abs(draws.mean(axis=0) - expected) < np.sqrt(np.diag(covariance)) / 32)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=1e-3)


def test_doubt_about_the_priors_mean_reaches_the_draws():
    (x, y), mean, sd = regression(), np.full((2, 2), 0.3), np.array([[1, 0.1], [0.2, 2]])
    prior = np.diag(sd.ravel() ** 2)
    # The common mean has a prior deviation of 0.5, and its posterior follows from the dense law.
    design = np.kron(np.eye(2), x)
    total = design @ prior @ design.T + np.kron(COVARIANCE, np.eye(15))
    known = design.sum(axis=1) @ np.linalg.solve(total, design.sum(axis=1))
    draws = drawn(x, y, mean, sd, (0.5**-2 + known) ** -0.5 / sd[None])
    np.testing.assert_allclose(
        np.cov(draws.T), dense(x, y, mean.ravel(), prior + 0.25)[1], atol=1e-3
    )


def test_nearly_equal_regressors_are_not_left_to_single_precision(monkeypatch):
    monkeypatch.setattr(drawing, "_MANY", 1)
    x, y = regression()
    x = 1e3 * (x[:, :1] + 1e-4 * x)
    mean, sd = np.zeros((2, 2)), np.ones((2, 2))
    expected = np.linalg.inv(np.eye(4) + np.kron(np.linalg.inv(COVARIANCE), x.T @ x))
    found = np.cov(drawn(x, y, mean, sd, np.empty((0, 2, 2))).T)
    np.testing.assert_allclose(found, expected, atol=0.015)


@pytest.mark.parametrize(
    "prior",
    [
        bf.Prior("Normal", mu=0.3, sigma=2),
        bf.Prior("HalfNormal", sigma=2),
        bf.Prior("LogNormal", mu=-1, sigma=0.5),
        bf.Prior("Gamma", alpha=3, beta=6),
        bf.Prior("Beta", alpha=2, beta=5),
        bf.Prior("Gamma", mu=1, sigma=0.5),
    ],
    ids=repr,
)
def test_a_priors_kernel_is_scipys_density_but_for_a_constant(prior):
    kernel, law, values = prior.kernel(), prior.twin(), np.linspace(0.05, 0.95, 7)
    assert (kernel.low, kernel.high) == law.support()
    assert np.ptp(kernel.log_density(values) - law.logpdf(values)) < 1e-12
