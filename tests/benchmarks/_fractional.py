"""Long memory made with no help from bayesfts, for checking it against."""

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import gamma


def autocovariances(d, count):
    """Those of (1 − B)^−d ε with unit innovations, at lags 0 to count − 1 (Hosking 1981)."""
    lags = np.arange(1, count)
    correlations = np.append(1, np.cumprod((lags - 1 + d) / (lags - d)))
    return gamma(1 - 2 * d) / gamma(1 - d) ** 2 * correlations


def fractional_noise(d, length, rng):
    """Independent exact series, (time, component), by circulant embedding (Davies and Harte).

    Above ½, a series is the running sum of one with d − 1.
    """
    columns = []
    for value in d:
        row = autocovariances(value - (value > 0.5), length + 1)
        power = np.fft.fft(np.concatenate([row, row[-2:0:-1]])).real
        normal = rng.standard_normal(2 * length) + 1j * rng.standard_normal(2 * length)
        column = np.fft.fft(np.sqrt(power / (2 * length)) * normal).real[:length]
        columns.append(column.cumsum() if value > 0.5 else column)
    return np.stack(columns, axis=1)


def cosines(count, points=24):
    """Functions (component, grid) that are orthonormal under the trapezoid rule on [0, 1]."""
    order = np.arange(count)[:, None]
    return np.where(order, np.sqrt(2), 1) * np.cos(np.pi * order * np.linspace(0, 1, points))


def fractional_curves(d, length, rng):
    """Curves (time, grid) whose principal components, of falling size, have the memories d."""
    return fractional_noise(d, length, rng) * 0.6 ** np.arange(len(d)) @ cosines(len(d))


def rotated(eigenvalues, angle):
    """A symmetric 2 × 2 matrix whose first eigenvector lies at an angle to the first axis."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn * eigenvalues @ turn.T


def fractional_weights(matrix, count):
    """The coefficients of (1 − z)^D, (lag, component, source), by their matrix recursion."""
    weights = [np.eye(len(matrix))]
    for lag in range(1, count):
        weights.append(weights[-1] @ ((lag - 1) * np.eye(len(matrix)) - matrix) / lag)
    return np.array(weights)


def fiarma_scores(matrix, ar, sigma, length, rng):
    """(1 − B)^−D (I − ΦB)⁻¹ ε, (time, component), by plain recursions from a long lead."""
    total = 4 * length
    driving = rng.standard_normal((total, len(matrix))) * sigma
    for time in range(1, total):
        driving[time] += ar @ driving[time - 1]
    weights = fractional_weights(-matrix, total)
    return fftconvolve(weights, driving[:, None], axes=0).sum(axis=2)[total - length : total]


def rotated_curves(length, rng):
    """Curves whose D has eigenvalues 0.4 and 0.05 and is not diagonal in the first two cosines."""
    matrix = rotated([0.4, 0.05], 0.6)
    return fiarma_scores(matrix, np.zeros((2, 2)), [1, 0.5], length, rng) @ cosines(2), matrix


def varying_curves(length, rng):
    """Curves on 10 points, each an exact series with its own memory d(v), and that d(v)."""
    d = 0.2 + 0.2 * np.cos(np.pi * np.linspace(0, 1, 10))
    return fractional_noise(d, length, rng), d
