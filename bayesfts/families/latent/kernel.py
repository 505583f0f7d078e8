"""The smoother of kalman.py as a PyTensor Op, compiled by Numba.

It gives log ∫ exp(Σ_t h_t′x_t − x_t′J_t x_t / 2) p(x | A) dx. By Fisher's identity the gradient is
the smoothed mean of the gradient of the integrand's log, so one pass each way is enough:

    by h_t:  E x_t        by J_t:  −E x_t x_t′ / 2        by A_j:  Σ_t E e_t x_{t−j}′ / v_t.

Ω = U′D U is factored forwards, and the band of Ω⁻¹ follows backwards from U Ω⁻¹ = D⁻¹U′⁻¹.
"""

from typing import Any

import numba
import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.kernels import KernelOp
from bayesfts.inference.native import cube, matrix, vector
from bayesfts.inference.stack import pytensor

_kernel = numba.njit(fastmath={"contract", "reassoc"}, error_model="numpy")
_u = np.uintp  # unsigned, so that Numba does not test each index for being negative


@_kernel
def _assemble(own: Array, filters: Array, precision: Array, band: Array) -> None:
    """Write Ω into `band`, whose row r holds Ω[r, r], Ω[r, r + 1], ..."""
    (length, size, _), width = own.shape, band.shape[1]
    square = np.zeros((width, width))  # what one innovation adds, from its oldest score on
    for i in range(width):
        for k in range(width - i):
            for c in range(size):
                square[i, k] += filters[c, i] * filters[c, i + k]
    cells, added = band.reshape(-1), square.reshape(-1)
    for t in range(length):
        start = (t + 1) * size * width - added.size
        for k in range(max(-start, 0), added.size):
            cells[_u(start + k)] += precision[t] * added[_u(k)]
        for i in range(size):
            for k in range(size - i):
                band[_u(t * size + i), k] += own[t, i, _u(i + k)]


@_kernel
def _filter(band: Array, mean: Array, rows: int) -> float:
    """Turn Ω into 1 / D and U, and h into D⁻¹U′⁻¹h. Return h′Ω⁻¹h − log |Ω|."""
    width, total, volume = band.shape[1], 0.0, 1.0
    for r in range(rows):
        inverse, shift = 1 / band[r, 0], mean[r]
        if not inverse > 0:
            return np.nan
        for j in range(1, width):
            multiplier = band[r, _u(j)] * inverse
            mean[_u(r + j)] -= multiplier * shift
            for k in range(width - j):
                band[_u(r + j), k] -= multiplier * band[r, _u(j + k)]
            band[r, _u(j)] = multiplier
        band[r, 0], mean[r] = inverse, shift * inverse
        total, volume = total + shift * mean[r], volume * inverse
        if not 1e-100 < volume < 1e100:
            total, volume = total + np.log(volume), 1.0
    return total + np.log(volume)


@_kernel
def _smooth(band: Array, mean: Array, spread: Array, rows: int) -> None:
    """Finish Ω⁻¹h, and write Ω⁻¹[r, r + k] at `spread`[r, width − 1 + k], for either sign of k."""
    width = band.shape[1]
    for back in range(rows):
        r = _u(rows - 1 - back)
        variance = band[r, 0]
        for j in range(1, width):
            later, covariance = r + _u(j), 0.0
            for k in range(1, width):
                covariance -= band[r, _u(k)] * spread[later, _u(width - 1 + k - j)]
            spread[r, _u(width - 1 + j)] = spread[later, _u(width - 1 - j)] = covariance
            variance -= band[r, _u(j)] * covariance
            mean[r] -= band[r, _u(j)] * mean[later]
        spread[r, _u(width - 1)] = variance


@_kernel
def _lagged_products(mean: Array, spread: Array, precision: Array, size: int) -> Array:
    """Σ_t E s_t s_t′ / v_t, where s_t stacks x_{t−p}, ..., x_t."""
    width = (spread.shape[1] + 1) // 2
    total = np.zeros((width, width))
    for t in range(len(precision)):
        start = (t + 1) * size - width
        for i in range(max(-start, 0), width):
            r = _u(start + i)
            for k in range(width - i):
                product = spread[r, _u(width - 1 + k)] + mean[r] * mean[r + _u(k)]
                total[_u(i), _u(i + k)] += precision[t] * product
    return total


class ScoresIntegrated(KernelOp):
    """From J (time, n, n), h (time, n), A (lag, n, n) and 1 / v (time,): the log and its slopes."""

    @staticmethod
    def allocate(own: Array, shift: Array, ar: Array, _: Array) -> tuple[Array, ...]:
        return np.empty(1), np.empty(own.shape), np.empty(shift.shape), np.empty(ar.shape)

    @staticmethod
    def kernel(call: Any) -> None:
        own, shift, ar, precision = cube(call, 0), matrix(call, 1), cube(call, 2), vector(call, 3)
        value, by_own, by_shift, by_ar = (
            vector(call, 4),
            cube(call, 5),
            matrix(call, 6),
            cube(call, 7),
        )
        (length, size), lags = shift.shape, len(ar)
        rows, width = length * size, (lags + 1) * size
        filters = np.zeros((size, width))  # e_t = filters · s_t
        for i in range(size):
            filters[i, lags * size + i] = 1
        for lag, i, j in np.ndindex(ar.shape):
            filters[i, (lags - 1 - lag) * size + j] = -ar[lag, i, j]
        # Spare rows of zeros at the end let every loop run to the full width.
        band, mean = np.zeros((rows + width, width)), np.zeros(rows + width)
        spread, volume = np.zeros((rows + width, 2 * width - 1)), 0.0
        for t in range(length):
            volume += 0.0 if precision[t] == 1 else size * np.log(precision[t])
            for i in range(size):
                mean[_u(t * size + i)] = shift[t, i]
        _assemble(own, filters, precision, band)
        value[0] = (volume + _filter(band, mean, rows)) / 2
        _smooth(band, mean, spread, rows)

        for t in range(length):
            for i in range(size):
                r = _u(t * size + i)
                by_shift[t, i] = mean[r]
                for j in range(size):
                    covariance = spread[r, _u(width - 1 + j - i)]
                    by_own[t, i, j] = -(covariance + mean[r] * mean[_u(t * size + j)]) / 2
        products = _lagged_products(mean, spread, precision, size)
        for lag, i, j in np.ndindex(ar.shape):
            column, total = (lags - 1 - lag) * size + j, 0.0
            for k in range(width):
                total += filters[i, k] * products[min(k, column), max(k, column)]
            by_ar[lag, i, j] = total

    def gradient(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        fixed = pytensor.gradient.grad_not_implemented(self, 3, inputs[3])
        return [*(slopes[0][0] * slope for slope in outputs[1:]), fixed]


def integrate_scores(own: Any, shift: Any, ar: Any, precision: Any) -> Any:
    """The log of the integral, as a scalar tensor."""
    value: Any = ScoresIntegrated().make_node(own, shift, ar, precision).outputs[0]
    return value[0]
