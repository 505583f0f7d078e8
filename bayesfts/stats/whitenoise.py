"""The sizes of sample autocovariance operators, and their laws under white noise.

Everything here comes from the inner products G_tu = ⟨x_t, x_u⟩ of centred curves. With
P_h(t, u) = G_tu G_{t−h,u−h},

    T‖γ_h‖² = (1/T) Σ_{t,u} P_h(t, u).

For a martingale difference, the terms with t = u carry the mean of this sum, and the squares of
the terms its variance. So no four-dimensional kernel is ever formed, and the variance needs no
Monte Carlo integration.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.stats.centred import Centred, gram, lagged_sums

TILE = 256  # curves along a side of one block of G, which then stays in the processor's cache
MAX_TILES = 1_200  # enough for every pair among 12,000 curves


@dataclass(frozen=True)
class ScaledChiSquare:
    """The multiple of a χ² that has a given mean and variance (Welch–Satterthwaite).

    It is NaN where the data leave the variance at zero.
    """

    mean: Array
    variance: Array

    def tail(self, value: Array | float) -> Array:
        """The probability of exceeding a value."""
        from scipy.special import gammaincc

        return gammaincc(self.mean / self._scale, value / self._scale)

    def quantile(self, prob: float) -> Array:
        """The value that is not exceeded with this probability."""
        from scipy.special import gammaincinv

        return gammaincinv(self.mean / self._scale, prob) * self._scale

    @property
    def _scale(self) -> Array:
        return np.where(self.variance > 0, self.variance, np.nan) / self.mean


@dataclass(frozen=True)
class NullLaws:
    """The laws of T‖γ_h‖² at each lag, and of its sum over the lags."""

    each: ScaledChiSquare
    total: ScaledChiSquare


def independent_laws(centred: Centred, lags: int) -> NullLaws:
    """The laws for independent curves with covariance C: mean (tr C)² and variance 2‖C‖⁴."""
    length, present = len(centred), centred.present
    covariance = gram(centred.values) / present.sum()
    paired = lagged_sums(present, lags) / (length - np.arange(1, lags + 1))
    mean = paired * np.trace(covariance) ** 2
    variance = 2 * (paired * np.vdot(covariance, covariance)) ** 2
    return NullLaws(ScaledChiSquare(mean, variance), ScaledChiSquare(mean.sum(), variance.sum()))


def norms_and_robust_laws(centred: Centred, lags: int) -> tuple[Array, NullLaws]:
    """T‖γ_h‖² for h = 1, ..., `lags`, and its laws under conditional heteroscedasticity.

    The two come together because one pass over G gives both. It costs O(T²(J + H)). Past
    `MAX_TILES`, the variance is taken from evenly spread tiles, and the norms from the kernels.
    """
    values, length = centred.values, len(centred)
    energy = np.einsum("tj,tj->t", values, values)
    # A curve is parallel to itself, so the terms with t = u overstate the variance, and for rough
    # curves they would swamp it. They are shrunk by the squared cosine between typical curves.
    alignment = (np.linalg.norm(gram(values)) / energy.sum()) ** 2

    count = -(-length // TILE)
    sums, squares, total_square = np.zeros(lags), np.zeros(lags), 0.0
    for row, column, weight in _tiles(count):
        products = _window(values, row, lags) @ _window(values, column, lags).T
        current = products[lags:, lags:].copy()
        if row == column:
            current[np.diag_indices_from(current)] *= alignment
        total = np.zeros_like(current)
        for lag in range(1, lags + 1):
            terms = current * products[lags - lag : -lag, lags - lag : -lag]
            sums[lag - 1] += weight * terms.sum()
            squares[lag - 1] += weight * np.vdot(terms, terms)
            total += terms
        total_square += weight * np.vdot(total, total)

    diagonal = lagged_sums(energy, lags)
    if _takes_every_tile(count):
        norms = np.maximum(sums + (1 - alignment) * diagonal, 0) / length
    else:
        kernels = (values[lag:].T @ values[:-lag] for lag in range(1, lags + 1))
        norms = np.array([np.vdot(kernel, kernel) for kernel in kernels]) / length

    # Centring shifts every G_tu by −tr(C)/T. That matters for rough curves on a fine grid.
    present = centred.present
    pairs = lagged_sums(present, lags)
    mean = (diagonal + pairs * (pairs - 1) * (energy.sum() / present.sum() ** 2) ** 2) / length
    return norms, NullLaws(
        each=ScaledChiSquare(mean, 2 * squares / length**2),
        total=ScaledChiSquare(mean.sum(), np.asarray(2 * total_square / length**2)),
    )


def _takes_every_tile(count: int) -> bool:
    return count * (count + 1) // 2 <= MAX_TILES


def _tiles(count: int) -> Iterator[tuple[int, int, float]]:
    """The row and column of tiles of the symmetric G, and how many tiles each stands for."""
    if _takes_every_tile(count):
        for row in range(count):
            yield from ((row, column, 1 if row == column else 2) for column in range(row + 1))
        return
    # Whole wrapped diagonals, so that every curve, however wild, counts equally often.
    diagonals = max(1, MAX_TILES // count)
    offsets = np.ceil((np.arange(diagonals) + 0.5) * (count // 2) / diagonals).astype(int)
    for row in range(count):
        yield row, row, 1
        yield from ((row, (row + offset) % count, (count - 1) / diagonals) for offset in offsets)


def _window(values: Array, tile: int, lags: int) -> Array:
    """A tile's curves and the `lags` before them, with zeros before the series begins."""
    start = tile * TILE - lags
    rows = values[max(start, 0) : (tile + 1) * TILE]
    return np.pad(rows, ((-start, 0), (0, 0))) if start < 0 else rows
