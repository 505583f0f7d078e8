"""The sum of squares in Whittle's likelihood, from statistics that do not depend on D.

By Parseval's identity, Σ_λ ‖W θ⁻¹ φ (1 − e^{−iλ})^D w(λ)‖² over the Fourier frequencies but 0 is
a sum over time of squared innovations, those of the centred scores wrapped into a circle.

For d between −½ and ½, every filter e^{−ilλ} (1 − e^{−iλ})^d with l ≤ p lies very nearly in the
span of a few fixed filters, with coefficients that are polynomials in d. So the scores are passed
through the fixed filters once, by FFT. Differencing them by any D is then one matrix product,
whose right-hand factor is a polynomial in D.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from bayesfts.core.arrays import Array, Scores, triangle
from bayesfts.core.errors import InputError
from bayesfts.core.limits import require_size

_DOUBLINGS = 4
_TERMS = 2**_DOUBLINGS  # of each polynomial in D
_FILTERS = 9  # and one more for each lag
_TRIAL_LEVELS = np.linspace(-1.5, 1.5, 7)


@dataclass(frozen=True)
class FilterBank:
    """Scores through the fixed filters, and the polynomials that combine them."""

    rows: Array  # (time, filter × component)
    polynomials: Array  # (filter, lag from 0, power of 2D)
    usable: Array  # (time,): the rows whose innovations count

    @classmethod
    def of(cls, scores: Scores, lags: int) -> "FilterBank":
        """The bank that serves up to `lags` lags of the differenced scores."""
        length, size = scores.values.shape
        count = _FILTERS + lags
        require_size(
            "The filtered scores",
            2 * length * max(count * size, _TERMS * (lags + 1)),
            "Use fewer lags or components.",
        )
        transform = np.fft.rfft(scores.values, axis=0)[1:]
        shift = np.exp(-2j * np.pi * np.arange(1, len(transform) + 1) / length)[:, None, None]
        nodes = chebyshev.chebpts1(_TERMS)
        family = shift ** np.arange(lags + 1)[:, None] * (1 - shift) ** (nodes / 2)
        family = family.reshape(len(transform), -1)

        # The best few filters, in least squares, with most care where the scores have most power.
        weighted = family * np.sqrt(np.mean(np.abs(transform) ** 2, axis=1) + length)[:, None]
        mixtures = np.linalg.svd(triangle(np.concatenate([weighted.real, weighted.imag])))[2][
            :count
        ]
        rows = np.empty((length, count, size))
        for index, gain in enumerate(mixtures @ family.T):
            filtered = np.pad(gain[:, None] * transform, ((1, 0), (0, 0)))
            rows[:, index] = np.fft.irfft(filtered, length, axis=0)
        powers = np.vander(nodes, increasing=True)
        polynomials = np.linalg.solve(powers, mixtures.reshape(count, lags + 1, _TERMS).mT).mT
        return cls(rows.reshape(length, -1), polynomials, usable_times(scores, lags))

    def compressed(self) -> "FilterBank":
        """A triangle with the cross-products of the usable rows, whatever their number."""
        rows = triangle(self.rows[self.usable])
        return replace(self, rows=rows, usable=np.ones(len(rows), dtype=bool))

    def mixer(self, operator: Array) -> Array:
        """See `mixer`."""
        return mixer(self.polynomials, operator, len(operator), self.polynomials.shape[1] - 1)

    def differenced(self, operator: Array) -> tuple[Array, Array]:
        """(1 − B)^D x, as (row, component), and its past, as (row, lag × component)."""
        both = self.rows @ self.mixer(operator)
        return both[:, : len(operator)], both[:, len(operator) :]

    def regression(self, operator: Array) -> tuple[Array, Array]:
        """Least squares of `differenced` on its past: (component, lag × source), and the errors."""
        now, past = (part[self.usable] for part in self.differenced(operator))
        solution = np.linalg.lstsq(past, now)[0]
        return solution.T, now - past @ solution


def usable_times(scores: Scores, lags: int) -> Array:
    """(time,): whether an innovation counts.

    The first `lags` do not, as they would join the end of the series to its start. Nor does one
    just after a gap, because the gap was filled in with its help.
    """
    usable = scores.usable(lags) & np.roll(scores.seen, 1)
    if usable.sum() < 3:
        raise InputError(
            f"Too few curves come after {max(lags, 1)} other(s) with no gap. Use fewer lags."
        )
    return usable


def mixer(polynomials: Any, operator: Any, size: int, lags: int, xp: Any = np) -> Any:
    """The matrix that turns a bank's rows into (1 − B)^D x at the lags from 0 to `lags`.

    It is (filter × component, lag × component). `operator` is D, or its diagonal, and `xp` is
    NumPy or PyTensor.
    """
    count, diagonal = _FILTERS + lags, operator.ndim == 1
    step = 2 * operator.T
    powers = np.ones((1, size)) if diagonal else np.eye(size)
    for _ in range(_DOUBLINGS):
        powers = xp.concatenate([powers, powers * step if diagonal else powers @ step], axis=0)
        step = step * step if diagonal else step @ step
    blocks = polynomials.reshape((count * (lags + 1), _TERMS)) @ powers.reshape((_TERMS, -1))
    if diagonal:
        blocks = blocks.reshape((count, 1, lags + 1, size)) * np.eye(size)[:, None]
    else:
        blocks = blocks.reshape((count, lags + 1, size, size)).transpose(0, 2, 1, 3)
    return blocks.reshape((count * size, (lags + 1) * size))


def least_squares(residuals: Callable[[Array], Array], level: Array) -> tuple[Array, Array]:
    """The latent vector with the smallest residuals, and their Jacobian there.

    Strong memory and an AR root near 1 imitate each other, so there may be several minima. The
    search tries multiples of `level`, then each of its entries alone, before it descends.
    """
    from scipy import optimize

    def best(trials: Array) -> Array:
        return min(trials, key=lambda latent: np.sum(residuals(latent) ** 2))

    latent = best(_TRIAL_LEVELS[:, None] * level)
    for index in np.flatnonzero(level):
        latent = best(np.where(np.arange(len(level)) == index, _TRIAL_LEVELS[:, None], latent))
    require_size(
        "The search for the memory operator",
        3 * len(level) * len(residuals(latent)),
        "Use fewer components, or memory='diagonal'.",
    )
    result = optimize.least_squares(residuals, latent, x_scale="jac", ftol=1e-11, max_nfev=100)
    return result.x, result.jac
