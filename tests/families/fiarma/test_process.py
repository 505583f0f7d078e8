"""Fractional dynamics against matrix recursions and closed forms."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from bayesfts import InputError
from bayesfts.core.arrays import Scores
from bayesfts.families.fiarma.memory import Memory
from bayesfts.families.fiarma.process import FractionalProcess
from tests.benchmarks._fractional import autocovariances, fractional_weights, rotated

D = rotated([0.4, -0.2], 0.6) * np.array([[1, 0.5], [2, 1]])  # as on standardised scores
AR = np.array([[0.5, 0.4], [-0.2, -0.3]])
MA = np.array([[0.3, 0.0], [0.4, -0.2]])
COVARIANCE = np.array([[1.0, 0.3], [0.3, 0.5]])


def process(draws=1, p=1, q=1, integrated=False, **given):
    memory = {} if "d" in given else {"d_matrix": D}
    operators = ({"ar": [AR]} if p else {}) | ({"ma": [MA]} if q else {})
    parameters = {**memory, **operators, "covariance": COVARIANCE, **given}
    batched = {k: np.repeat(np.array([v], dtype=float), draws, 0) for k, v in parameters.items()}
    return FractionalProcess.of(batched, p, q, integrated)


def convolved(weights, series):
    return np.array(
        [sum(weights[k] @ series[t - k] for k in range(t + 1)) for t in range(len(series))]
    )


def arma_errors(series):
    errors = np.zeros_like(series)
    for t in range(1, len(series)):
        errors[t] = series[t] - AR @ series[t - 1] - MA @ errors[t - 1]
    return errors


@pytest.fixture(scope="module")
def series():
    return np.random.default_rng(0).standard_normal((80, 2))


def test_differencing_comes_before_the_arma_filter(series):
    weights = fractional_weights(D, len(series))
    errors = (series - process().filter(Scores.complete(series)).mean[0])[1:]
    np.testing.assert_allclose(errors, arma_errors(convolved(weights, series))[1:], atol=1e-10)
    assert np.abs(errors - convolved(weights, arma_errors(series))[1:])[20:].max() > 0.2


def test_log_density_is_that_of_the_innovations(series):
    errors = arma_errors(convolved(fractional_weights(D, len(series)), series))
    expected = stats.multivariate_normal(cov=COVARIANCE).logpdf(errors[1:])
    np.testing.assert_allclose(process().log_density(Scores.complete(series))[0, 1:], expected)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"d": [0.45, -0.4]},
        {"p": 0, "q": 0},
        {"q": 0},
        {"p": 0, "d_matrix": rotated([1.2, 0.6], 0.6), "integrated": True},
    ],
)
def test_cursor_agrees_with_the_filter_across_gaps(series, given):
    scores = Scores(series, ~np.isin(np.arange(len(series)), [30, 58]))
    dynamics = process(3, **given)
    expected, cursor = dynamics.filter(scores).mean, dynamics.start(scores.window(0, 60), 20)
    for time in range(60, 80):
        np.testing.assert_allclose(cursor.law().mean, expected[:, time], atol=1e-8)
        cursor.advance(np.tile(series[time], (3, 1)))


def test_a_memory_of_one_is_a_random_walk(series):
    walk = process(4000, 0, 0, integrated=True, d=[1, 1])
    predicted = walk.filter(Scores.complete(series + 50)).mean[0]
    np.testing.assert_allclose(predicted[1:], series[:-1] + 50)
    ends = walk.simulate(25, np.random.default_rng(0))[:, -1]
    np.testing.assert_allclose(np.cov(ends.T) / 25, COVARIANCE, atol=0.06)


def test_no_memory_is_an_arma(series):
    scores, dynamics = Scores.complete(series), process(d=[0, 0])
    np.testing.assert_allclose(
        dynamics.filter(scores).mean, dynamics.short.filter(scores).mean, atol=1e-12
    )


def test_cursor_memory_does_not_grow_as_draws_times_history():
    dynamics, history = process(2000), np.random.default_rng(0).standard_normal((20_000, 2))
    dynamics.start(Scores.complete(history[:10]), 1)
    tracemalloc.start()
    dynamics.start(Scores.complete(history), 5).law()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 20_000 * 8 / 20


def test_spectrum_is_the_inverse_of_the_whitening_filter():
    z = np.exp(-0.7j)
    whiten = np.linalg.solve(np.eye(2) + MA * z, (np.eye(2) - AR * z) @ expm(np.log(1 - z) * D))
    density = process().spectrum(np.array([0.7]))[0, 0]
    np.testing.assert_allclose(2 * np.pi * whiten @ density @ whiten.conj().T, COVARIANCE)


@pytest.mark.parametrize("d", [0.48, 0.3, -0.3])
def test_simulated_autocovariances_are_right_at_long_lags(d):
    dynamics = process(6000, 0, 0, d=[d], covariance=[[1.0]])
    paths = dynamics.simulate(301, np.random.default_rng(1))[..., 0]
    exact = autocovariances(d, 301)
    for lag in 0, 1, 30, 300:
        assert np.mean(paths[:, 0] * paths[:, lag]) == pytest.approx(
            exact[lag], abs=0.06 * exact[0]
        )
    # Differences see the slowly varying part, which the large constant would hide.
    assert np.var(paths[:, 300] - paths[:, 0]) == pytest.approx(2 * (exact[0] - exact[300]), 0.06)


def test_simulated_covariance_is_the_integral_of_the_spectrum():
    dynamics = process(4000, d_matrix=rotated([0.42, 0.2], 0.6))
    first = dynamics.simulate(2, np.random.default_rng(2))[:, 0]
    # λ = π u^10 removes the pole at 0.
    u, weights = np.polynomial.legendre.leggauss(200)
    u = (u + 1) / 2
    density = process(d_matrix=rotated([0.42, 0.2], 0.6)).spectrum(np.pi * u**10)[0].real
    exact = np.einsum("f,fij->ij", 10 * np.pi * u**9 * weights, density)
    np.testing.assert_allclose(first.T @ first / len(first), exact, atol=0.06 * exact.max())


def test_gains_at_low_frequencies_follow_the_power_law():
    gain = Memory(np.array([[0.3]])).transfer(np.array([1e-20]))
    assert abs(gain.item()) == pytest.approx(1e6)


def test_a_draw_with_a_unit_root_is_simulated_and_flagged():
    dynamics = process(q=0, ar=[np.eye(2)])
    assert np.isfinite(dynamics.simulate(10, np.random.default_rng(0))).all()
    assert not dynamics.stationary().any()


def test_damping_acts_on_the_autoregression_alone():
    damped = process(q=0, ar=[1.25 * np.eye(2)]).damped(np.array([0.8]))
    assert damped.growth() == pytest.approx(1)
    np.testing.assert_array_equal(damped.memory.d, process().memory.d)


def test_tied_eigenvalues_are_decomposed():
    noise = 1e-17 * np.random.default_rng(0).standard_normal((200, 5, 5))
    np.testing.assert_allclose(Memory.of({"d_matrix": 0.3 * np.eye(5) + noise}).d, 0.3)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[0.1, 0.3], [-0.3, 0.1]], "real eigenvalues"),
        ([[0.1, 0.3], [0.0, 0.1]], "full set of eigenvectors"),
        ([[0.4, 0.3], [0.3, 0.4]], "between −0.5 and 0.5"),
    ],
)
def test_unusable_operators_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        process(d_matrix=matrix)
