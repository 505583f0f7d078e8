"""The Kalman filter and smoother for the scores, in NumPy.

Given the curves, all the scores together are normal with a banded precision Ω = Ω₀ + diag(J_t)
and mean Ω⁻¹h, where Ω₀ is the precision of the autoregression. Factoring Ω = U′U from the first
time to the last is the Kalman filter in information form, and solving back is the smoother.
LAPACK does both, with no loop over time in Python.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.sums import BURN_IN, Draw, Sums
from bayesfts.families.linear.process import companion

_FORGOTTEN = 1e-8


class Smoother:
    """The law of the scores given all the curves, under one draw."""

    def __init__(self, sums: Sums, draw: Draw) -> None:
        from scipy.linalg import cho_solve_banded, cholesky_banded

        self.sums, self.draw = sums, draw
        own, shift = sums.information(draw)
        # A discount weighs a curve's log density, and leaves what it says of the scores as it is.
        own, self._shift = own / sums.discount[:, None, None], shift / sums.discount[:, None]
        (length, size), lags = self._shift.shape, len(draw.ar)
        # Row t of the strip holds the blocks Ω[t, t], ..., Ω[t, t + p], and then zeros.
        filters, strip = [np.eye(size), *-draw.ar], np.zeros((length, size, lags + 2, size))
        strip[:, :, 0] = own
        for lag, later in enumerate(filters):
            blocks = np.stack([later.T @ earlier for earlier in filters[lag::-1]], axis=1)
            strip[: length - lag, :, : lag + 1] += np.multiply.outer(sums.precision[lag:], blocks)
        rows = np.arange(size)[:, None]
        self._band = slice(None), rows, rows + np.arange((lags + 1) * size)
        band = strip.reshape(length, size, -1)[self._band].reshape(length * size, -1)
        self._root = cholesky_banded(band.T, lower=True, check_finite=False)
        solved = cho_solve_banded((self._root, True), self._shift.ravel(), check_finite=False)
        self.mean = solved.reshape(length, size)

    @property
    def log_likelihood(self) -> float:
        """The log density of all the observations."""
        sums, (count, size) = self.sums, self.draw.loadings.shape
        volume = size * np.log(sums.precision).sum() / 2 - np.log(self._root[0]).sum()
        return sums.log_constant(self.draw, count) + np.vdot(self._shift, self.mean) / 2 + volume

    def paths(self, last: int, count: int, rng: np.random.Generator) -> Array:
        """Draws of the `last` scores, (path, time, component), in `count` mirrored pairs."""
        from scipy.linalg.lapack import dtbtrs

        mean = self.mean[-last:]
        white = rng.standard_normal((count, mean.size)).T
        errors = dtbtrs(self._root[:, -mean.size :], white, uplo="L", trans="T")[0].T
        return mean + np.stack([errors, -errors], axis=1).reshape(-1, *mean.shape)

    @cached_property
    def products(self) -> Array:
        """E x_t x_{t+j}′ for j from 0 to p, (time, j, component, source).

        Backwards in time the scores are an autoregression x_t = G_t (x_{t+1}, ...) + noise. Its
        variances follow S_t = C_t + F_t S_{t+1} F_t′.
        """
        (length, size), lags = self.mean.shape, len(self.draw.ar)
        strip = np.zeros((length, size, (lags + 2) * size))
        strip[self._band] = self._root.T.reshape(length, size, -1)
        inverse = np.linalg.inv(strip[:, :, :size])
        gains = -inverse @ strip[:, :, size:-size]
        carry = companion(gains.reshape(length, size, lags, size).swapaxes(1, 2))
        noise = np.zeros_like(carry)
        noise[:, :size, :size] = inverse @ inverse.mT
        spread = summed_backwards(carry, noise)
        ahead = np.concatenate([spread[:-1, :size, :size], gains @ spread[1:]], axis=2)
        products = ahead.reshape(length, size, lags + 1, size).swapaxes(1, 2)
        for lag in range(lags + 1):
            products[: length - lag, lag] += (
                self.mean[: length - lag, :, None] * self.mean[lag:, None]
            )
        return products

    @property
    def squares(self) -> Array:
        """E x_t x_t′, (time, component, source)."""
        return self.products[:, 0]

    @property
    def lagged_means(self) -> Array:
        """E x_{t−j} for j from 0 to p, (time, j, component)."""
        length, size = self.mean.shape
        means = np.zeros((length, len(self.draw.ar) + 1, size))
        for lag in range(means.shape[1]):
            means[lag:, lag] = self.mean[: length - lag]
        return means

    def lagged_products(self) -> Array:
        """Σ_t w_t E s_t s_t′ / v_t, where s_t stacks x_t, x_{t−1}, ..., x_{t−p}."""
        length, width, size, _ = self.products.shape
        total = np.empty((width, size, width, size))
        weights = self.sums.discount * self.sums.precision
        for j in range(width):
            blocks = np.tensordot(weights[j:], self.products[: length - j], 1)
            for k in range(j + 1):
                total[j, :, k], total[k, :, j] = blocks[j - k], blocks[j - k].T
        return total.reshape(width * size, -1)


def summed_backwards(carry: Array, added: Array) -> Array:
    """S_t = C_t + F_t S_{t+1} F_t′ from F and C (time, m, m), with a last S of zero after them.

    The terms are summed over spans that double, so that there is no loop over time.
    """
    length, span = len(added), 1
    total = np.concatenate([added, np.zeros_like(added[:1])])
    while span < length and np.abs(carry).max() > _FORGOTTEN:
        reaching = carry[: length - span]
        total[: length - span] += reaching @ total[span:-1] @ reaching.mT.copy()
        carry, span = reaching[:-span] @ reaching[span:], 2 * span
    return total


class Predicted(NamedTuple):
    """The law of each curve's scores given the earlier curves."""

    mean: Array  # (draw, time, component)
    covariance: Array  # (draw, time, component, source)
    gain: Array  # (draw, time): log p(y_t | past) − log p(y_t | x_t = 0)


def predict(sums: Sums, draws: Sequence[Draw]) -> Predicted:
    """The Kalman filter in covariance form, for all the draws at once."""
    own, shift = map(np.stack, zip(*map(sums.information, draws), strict=True))
    carry, size = companion(np.stack([draw.ar for draw in draws])), shift.shape[-1]
    state, spread, eye = np.zeros((*carry.shape[:2], 1)), np.zeros_like(carry), np.eye(size)
    mean, covariance = np.empty_like(shift), np.empty_like(own)
    for t, precision in enumerate(sums.precision):
        state, spread = carry @ state, carry @ (spread + spread.mT) @ carry.mT / 2
        spread[:, :size, :size] += eye / precision
        mean[:, t], covariance[:, t] = state[:, :size, 0], spread[:, :size, :size]
        if sums.counts[t]:
            gain = np.linalg.solve(eye + covariance[:, t] @ own[:, t], spread[:, :size]).mT
            state += gain @ (shift[:, t, :, None] - own[:, t] @ state[:, :size])
            spread -= gain @ own[:, t] @ spread[:, :size]
    own, shift, mean, covariance = (a[:, BURN_IN:] for a in (own, shift, mean, covariance))
    surprise, widening = shift - (own @ mean[..., None])[..., 0], eye + covariance @ own
    move = np.linalg.solve(widening, covariance @ surprise[..., None])[..., 0]
    fit = np.vecdot(shift + surprise, mean) + np.vecdot(surprise, move)
    return Predicted(mean, covariance, (fit - np.linalg.slogdet(widening)[1]) / 2)
