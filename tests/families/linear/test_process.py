import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tsa.arima_process import ArmaProcess

from bayesfts.core.arrays import Scores
from bayesfts.families.linear.process import LinearProcess
from bayesfts.processes.noise import Noise


def scalar(ar, ma):
    operators = (np.reshape(values, (1, -1, 1, 1)) for values in (ar, ma))
    return LinearProcess(*operators, Noise(np.full((1, 1, 1), 2.0)))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(*[st.integers(0, 2)] * 3, st.integers(1, 3), st.integers(0, 999))
def test_the_cursor_and_the_filter_agree(p, q, delay, size, seed):
    rng = np.random.default_rng(seed)
    ar, ma = (rng.normal(size=(4, lags, size, size)) / 5 for lags in (p, q))
    process = LinearProcess(ar, ma, Noise(np.tile(np.eye(size), (4, 1, 1))), delay)
    scores = Scores(rng.normal(size=(90, size)), rng.random(90) > 0.1)
    found = process.start(scores.window(0, -1), 1).law().mean
    np.testing.assert_allclose(found - process.filter(scores).mean[:, -1], 0, atol=1e-7)


def test_simulations_and_the_spectrum_have_statsmodels_autocovariances():
    process, expected = (
        scalar([0.5, 0.2], [0.4]),
        4 * ArmaProcess([1, -0.5, -0.2], [1, 0.4]).acovf(3),
    )
    x = process.simulate(30_000, np.random.default_rng(1)).ravel()
    np.testing.assert_allclose(
        [x[h:] @ x[: len(x) - h] / len(x) for h in range(3)], expected, rtol=0.06
    )
    frequencies = np.linspace(0, 2 * np.pi, 256, endpoint=False)
    inverse = 2 * np.pi * np.fft.ifft(process.spectrum(frequencies).ravel())
    np.testing.assert_allclose(inverse[:3], expected, rtol=1e-8)


@pytest.mark.parametrize("lags", [[0.5, 0.49], [0.5, 0.51], [-1.2, -0.5], [0.1, -1.1]])
def test_stationarity_and_invertibility_follow_the_roots(lags):
    peer = ArmaProcess([1, *-np.array(lags)], [1, *lags])
    assert scalar(lags, lags).stationary().item() == peer.isstationary
    assert scalar(lags, lags).invertible().item() == peer.isinvertible


@pytest.mark.parametrize("nu", [None, np.array([9.0])])
def test_noise_has_the_given_covariance(nu):
    noise = Noise(np.array([[[2.0, 0], [1, 1]]]), nu)
    draws = noise.draw((1, 100_000), np.random.default_rng(1))[0]
    np.testing.assert_allclose(np.cov(draws.T), [[4, 2], [2, 2]], rtol=0.03)
