"""The memory operator D, and the fractional filters (1 − B)^D that it defines."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.processes.noise import apply

INTEGRATED_LIMIT = 1.25

_TERMS = 24  # of a Chebyshev series in d: enough for eight digits at a lag of a million


def difference_weights(d: Array, count: int) -> Array:
    """The first `count` coefficients of (1 − z)^d, along a new first axis."""
    lags = np.arange(1, count).reshape(-1, *[1] * d.ndim)
    return np.concatenate([np.ones((1, *d.shape)), np.cumprod((lags - 1 - d) / lags, axis=0)])


def start_share(d: Array) -> Array:
    """How far the level of a series before its start is its first value, and not its mean.

    Above ½ the sample mean says nothing of that level. The share rises smoothly from 0 at d = ½ to
    1 at d = ¾, as in the exact local Whittle estimator of Shimotsu (2010).
    """
    return np.sin(2 * np.pi * np.clip(d - 0.5, 0, 0.25)) ** 2


def convolve(series: Array, weights: Array, length: int) -> Array:
    """The first `length` values of Σ_k w_k x_{t−k}, for arrays (..., time, component)."""
    from scipy import fft

    size = fft.next_fast_len(max(series.shape[-2] + weights.shape[-2], length), real=True)
    product = fft.rfft(series, size, axis=-2) * fft.rfft(weights, size, axis=-2)
    return fft.irfft(product, size, axis=-2)[..., :length, :]


@dataclass(frozen=True)
class Memory:
    """D = V diag(d) V⁻¹, for each draw. A diagonal D has no `vectors`.

    A self-adjoint operator is not a symmetric matrix on standardised scores, so V need not be
    orthogonal.
    """

    d: Array  # (draw, component)
    vectors: Array | None = None  # V, (draw, component, component)
    inverse: Array | None = None  # V⁻¹

    @classmethod
    def of(cls, parameters: Mapping[str, Array], highest: float = 0.5) -> "Memory":
        """From `d_matrix`, or else from the diagonal `d`."""
        full = "d_matrix" in parameters
        memory = cls._decompose(parameters["d_matrix"]) if full else cls(parameters["d"])
        if (outside := np.abs(memory.d - np.clip(memory.d, -0.5, highest))).max() > 1e-9:
            hint = f" integrated=True allows up to {INTEGRATED_LIMIT}." * (highest == 0.5)
            raise InputError(
                f"The memory d must lie between −0.5 and {highest:g}, but one value is "
                f"{memory.d.flat[outside.argmax()]:g}.{hint}"
            )
        return memory

    @classmethod
    def _decompose(cls, matrix: Array) -> "Memory":
        values, vectors = np.linalg.eig(matrix)
        # Rounding can turn tied eigenvalues into a complex pair. This keeps the pair's plane.
        d, vectors = values.real, vectors.real + vectors.imag
        if np.linalg.slogdet(vectors)[0].all():
            inverse = np.linalg.inv(vectors)
            rebuilt = vectors * d[:, None] @ inverse
            if np.abs(rebuilt - matrix).max() <= 1e-7 * max(np.abs(matrix).max(), 1):
                return cls(d, vectors, inverse)
        raise InputError(
            "d_matrix must have real eigenvalues and a full set of eigenvectors, as a symmetric "
            "matrix does."
        )

    def inward(self, scores: Array) -> Array:
        """Scores (draw, [time,] component) in the coordinates where D is diagonal."""
        return scores if self.inverse is None else apply(self.inverse, scores)

    def outward(self, coordinates: Array) -> Array:
        """The inverse of `inward`."""
        return coordinates if self.vectors is None else apply(self.vectors, coordinates)

    def level(self, first: Array) -> Array:
        """Where a series stood before its `first` scores, (draw, component). See `start_share`."""
        return self.outward(start_share(self.d) * self.inward(first))

    def difference(self, series: Array, power: float = 1) -> Array:
        """(1 − B)^(power·D) of series (draw, time, component) that are zero before the start."""
        length = series.shape[1]
        weights = difference_weights(power * self.d, length).swapaxes(0, 1)
        return self.outward(convolve(self.inward(series), weights, length))

    def transfer(self, frequencies: Array) -> Array:
        """(1 − e^{−iλ})^−D, as (draw, frequency, component, source)."""
        gains = (1 - np.exp(-1j * frequencies))[:, None, None] ** -self.d[:, None, None]
        if self.vectors is None or self.inverse is None:
            return gains * np.eye(self.d.shape[1])
        return self.vectors[:, None] * gains @ self.inverse[:, None]


class DifferencedHistory:
    """(1 − B)^D of a history followed by zeros, at the times from `first` up to `stop`.

    Both are measured from `Memory.level`.

    Each weight of the filter is a smooth function of d, and so a short Chebyshev series. The
    history is convolved once with each term of that series, and a draw only combines the results.
    Neither time nor memory grows as draws × history.
    """

    def __init__(self, memory: Memory, history: Array, first: int, stop: int) -> None:
        nodes = chebyshev.chebpts1(_TERMS)
        series = np.linalg.inv(chebyshev.chebvander(nodes, _TERMS - 1))
        centre, radius = (memory.d.max() + memory.d.min()) / 2, np.ptp(memory.d) / 2 + 0.01
        terms = series @ difference_weights(centre + radius * nodes, max(stop, 1)).T
        self._sums = np.empty((stop - first, len(history), history.shape[-1], _TERMS))
        for index, weights in enumerate(terms):
            whole = convolve(history, weights[:, None], stop)
            self._sums[..., index] = whole[:, first:].swapaxes(0, 1)
        unit = (memory.d - centre) / radius
        self._polynomials = np.ascontiguousarray(chebyshev.chebvander(unit, _TERMS - 1))
        self._level = memory.inward(memory.level(history[:, :1].sum(axis=1)))
        self._constants = np.cumsum(terms, axis=1)[:, first:].T
        self._inverse, self._first = memory.inverse, first

    def at(self, time: int) -> Array:
        """(draw, component), in the coordinates where D is diagonal."""
        sums = self._sums[time - self._first]
        if self._inverse is not None:
            sums = self._inverse @ sums
        constant = self._polynomials @ self._constants[time - self._first]
        return np.einsum("...m,...m->...", self._polynomials, sums) - constant * self._level
