"""The filter bank against the filters that it stands in for, and the forms of D."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import fftconvolve, lfilter

from bayesfts import BSpline
from bayesfts.core.arrays import Scores, quadrature
from bayesfts.families.fiarma.filters import FilterBank, Span, row_weights
from bayesfts.families.fiarma.forms import FORMS, geometry_of
from tests.benchmarks._fractional import cosines, fractional_noise, fractional_weights, rotated


def circular_difference(series, matrix):
    transform = np.fft.rfft(series, axis=0)
    logs = np.log(1 - np.exp(-2j * np.pi * np.arange(1, len(transform)) / len(series)))
    transform[1:] = np.einsum("fij,fj->fi", expm(logs[:, None, None] * matrix), transform[1:])
    transform[0] = 0
    return np.fft.irfft(transform, len(series), axis=0)


@pytest.mark.parametrize(("length", "lags"), [(9, 1), (500, 0), (3001, 1), (10_000, 3)])
@pytest.mark.parametrize("matrix", [np.diag([0.49, -0.49]), rotated([0.4, -0.1], 0.6)])
def test_wrapped_bank_changes_the_log_likelihood_by_far_less_than_one(length, lags, matrix):
    series = fractional_noise([0.45, 0.0], length, np.random.default_rng(0))
    series[:, 1] = lfilter([0.2], [1, -0.98], series[:, 1])
    exact = circular_difference(series, matrix)
    bank = FilterBank.wrapped(Scores.complete(series), Span(lags))
    now, past = bank.differenced(matrix if matrix[0, 1] else np.diag(matrix))
    lagged = np.hstack([np.roll(exact, lag, axis=0) for lag in range(lags + 1)])
    np.testing.assert_allclose(np.hstack([now, past]), lagged, atol=2e-3)

    past, now = lagged[lags:, 2:], exact[lags:]
    errors = now - past @ np.linalg.lstsq(past, now)[0]
    found = bank.compressed().regression(matrix)[1]
    volumes = [np.linalg.slogdet(e.T @ e)[1] for e in (errors, found)]
    assert length / 2 * abs(volumes[0] - volumes[1]) < 0.05


@pytest.mark.parametrize(("length", "lags"), [(9, 1), (500, 0), (5000, 2)])
@pytest.mark.parametrize("d", [[0.49, -0.49], [1.24, 0.0], [0.7, -0.4]])
def test_bank_differences_a_series_and_a_constant_from_zeros(length, lags, d):
    series, matrix = fractional_noise(d, length, np.random.default_rng(0)), rotated(d, 0.3)
    series = series @ np.linalg.eigh(matrix)[1].T[::-1]
    bank = FilterBank.of(Scores.complete(series), Span(lags, integrated=d[0] > 0.5))
    weights = fractional_weights(matrix, length)
    for rows, given in (bank.rows, series), (np.repeat(bank.constants, 2, axis=1), series * 0 + 1):
        exact = fftconvolve(weights, given[:, None], axes=0).sum(axis=2)[:length]
        lagged = np.hstack([np.pad(exact, ((lag, 0), (0, 0)))[:length] for lag in range(lags + 1)])
        assert np.linalg.norm(rows @ bank.mixer(matrix) - lagged) < 0.01


def test_compressed_size_does_not_depend_on_the_length():
    rng = np.random.default_rng(0)
    banks = (
        FilterBank.of(Scores.complete(rng.normal(size=(n, 3))), Span(1)) for n in (200, 20_000)
    )
    assert len({bank.compressed().rows.shape for bank in banks}) == 1


def test_joins_and_gaps_do_not_count():
    scores = Scores(np.zeros((10, 1)), np.arange(10) != 4)
    assert np.flatnonzero(row_weights(scores, 0) == 0).tolist() == [4, 5]
    assert np.flatnonzero(row_weights(scores, 2) == 0).tolist() == [0, 1, 4, 5, 6]


@pytest.mark.parametrize("lowest", [-0.5, 0.0])
@pytest.mark.parametrize("name", FORMS)
def test_every_form_is_self_adjoint_with_its_spectrum_in_range(name, lowest):
    grid, scale = np.linspace(0, 1, 24), np.array([5, 2, 1, 0.1])
    geometry = geometry_of(cosines(4), quadrature(grid), scale, BSpline(6).splines(grid))
    form, rng = FORMS[name](4, lowest, 6), np.random.default_rng(0)
    reached = []
    for size in np.repeat([0.3, 3, 1000], 20):
        operator = form.operator(form.values(size * rng.normal(size=len(form.level))), geometry)
        matrix = np.diag(operator) if operator.ndim == 1 else scale[:, None] * operator / scale
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-5)
        reached.extend(np.linalg.eigvalsh((matrix + matrix.T) / 2))
    assert lowest - 1e-8 <= min(reached) < lowest + 0.02
    assert 0.48 < max(reached) <= 0.5 + 1e-8


def test_a_function_is_its_multiplication_operator():
    grid, functions = np.linspace(0, 1, 24), cosines(4)
    weights, splines = quadrature(grid), BSpline(6).splines(grid)
    values = np.array([0.4, 0.3, 0.0, -0.2, 0.1, 0.2])
    geometry = geometry_of(functions, weights, np.ones(4), splines)
    expected = [
        [np.sum(weights * e * (values @ splines) * f) for f in functions] for e in functions
    ]
    found = FORMS["function"](4, -0.5, 6).operator(values, geometry)
    np.testing.assert_allclose(found, expected, atol=1e-9)
