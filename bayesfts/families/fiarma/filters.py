"""Fractional differences for any D, from statistics that do not depend on D.

For d within its range, every filter B^l (1 − B)^d with l ≤ p lies very nearly in the span of a few
fixed filters, with coefficients that are polynomials in d. So the scores are passed through the
fixed filters once, by FFT. Differencing them by any D is then one matrix product, whose right-hand
factor is a polynomial in D. A constant passes through them too, to give the effect of the mean.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from bayesfts.core.arrays import Array, Scores, triangle
from bayesfts.core.errors import InputError
from bayesfts.core.limits import require_size
from bayesfts.families.fiarma.memory import INTEGRATED_LIMIT, convolve, difference_weights


@dataclass(frozen=True)
class Span:
    """The filters for d from −½ to ½, or further if `integrated`, and for up to `lags` lags."""

    lags: int
    integrated: bool = False

    @property
    def count(self) -> int:
        """The number of fixed filters."""
        return self.lags + (13 if self.integrated else 9)

    @property
    def doublings(self) -> int:
        """Each polynomial has 2 to this power of terms."""
        return 5 if self.integrated else 4

    @property
    def radius(self) -> float:
        """Half the range of d. The polynomials are in (d + ½) / radius − 1."""
        return (INTEGRATED_LIMIT + 0.5) / 2 if self.integrated else 0.5

    def mixer(self, polynomials: Any, operator: Any, size: int, xp: Any = np) -> Any:
        """The matrix that turns a bank's rows into (1 − B)^D x at the lags from 0 on.

        It is (filter × component, lag × component). `operator` is D, or its diagonal, and `xp` is
        NumPy or PyTensor.
        """
        count, width, diagonal = self.count, self.lags + 1, operator.ndim == 1
        powers = np.ones((1, size)) if diagonal else np.eye(size)
        step = (operator.T + 0.5 * powers) / self.radius - powers
        for _ in range(self.doublings):
            powers = xp.concatenate([powers, powers * step if diagonal else powers @ step], axis=0)
            step = step * step if diagonal else step @ step
        terms = 2**self.doublings
        blocks = polynomials.reshape((count * width, terms)) @ powers.reshape((terms, -1))
        if diagonal:
            blocks = blocks.reshape((count, 1, width, size)) * np.eye(size)[:, None]
        else:
            blocks = blocks.reshape((count, width, size, size)).transpose(0, 2, 1, 3)
        return blocks.reshape((count * size, width * size))


@dataclass(frozen=True)
class FilterBank:
    """Scores and a constant through the fixed filters, and the polynomials that combine them."""

    span: Span
    rows: Array  # (time, filter × component)
    constants: Array  # (time, filter)
    polynomials: Array  # (filter, lag from 0, power)
    weights: Array  # (time,): what each row's innovation counts for, which may be nothing

    @classmethod
    def of(cls, scores: Scores, span: Span) -> "FilterBank":
        """The bank of a series that is zero before its start."""
        from scipy import fft

        length, d = len(scores.seen), _nodes(scores, span)
        series = np.column_stack([np.ones(length), scores.values])
        weights = np.pad(difference_weights(d, length), ((span.lags, 0), (0, 0)))
        family = np.hstack([weights[span.lags - lag :][:length] for lag in range(span.lags + 1)])
        padded = fft.next_fast_len(2 * length, real=True)
        gains, transform = (fft.rfft(part, padded, axis=0) for part in (family, scores.values))
        mixtures = _best_mixtures(gains, transform, length, span)
        filtered = np.stack(
            [convolve(series, each[:, None], length) for each in mixtures @ family.T], axis=1
        )
        rows, counts = filtered[..., 1:].reshape(length, -1), row_weights(scores, span.lags or 1)
        return cls(span, rows, filtered[..., 0], _polynomials(mixtures, span), counts)

    @classmethod
    def wrapped(cls, scores: Scores, span: Span) -> "FilterBank":
        """The bank of the centred series wrapped into a circle.

        By Parseval's identity, its sums of squares are sums over the Fourier frequencies but 0.
        """
        length, d = len(scores.seen), _nodes(scores, span)
        transform = np.fft.rfft(scores.values, axis=0)[1:]
        shift = np.exp(-2j * np.pi * np.arange(1, len(transform) + 1) / length)[:, None, None]
        family = shift ** np.arange(span.lags + 1)[:, None] * (1 - shift) ** d
        family = family.reshape(len(transform), -1)
        mixtures = _best_mixtures(family, transform, length, span)
        filtered = [
            np.fft.irfft(np.pad(gain[:, None] * transform, ((1, 0), (0, 0))), length, axis=0)
            for gain in mixtures @ family.T
        ]
        constants, counts = np.zeros((length, span.count)), row_weights(scores, span.lags)
        return cls(span, np.hstack(filtered), constants, _polynomials(mixtures, span), counts)

    @property
    def worth(self) -> int:
        """How many rows of equal weight would say as much."""
        return round(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def counted(self, rows: Array) -> Array:
        """Those of `rows` that count, each times the root of its weight."""
        return rows[self.weights > 0] * np.sqrt(self.weights[self.weights > 0, None])

    def compressed(self) -> "FilterBank":
        """A triangle with the cross-products of the counted rows, whatever their number.

        The constants are zero below its first `span.count` rows.
        """
        both = triangle(self.counted(np.hstack([self.constants, self.rows])))
        constants, rows = np.split(both, [self.span.count], axis=1)
        return replace(self, rows=rows, constants=constants, weights=np.ones(len(rows)))

    def mixer(self, operator: Array) -> Array:
        """See `Span.mixer`."""
        return self.span.mixer(self.polynomials, operator, len(operator))

    def differenced(self, operator: Array) -> tuple[Array, Array]:
        """(1 − B)^D x, as (row, component), and its past, as (row, lag × component)."""
        both = self.rows @ self.mixer(operator)
        return both[:, : len(operator)], both[:, len(operator) :]

    def regression(self, operator: Array) -> tuple[Array, Array]:
        """Least squares of `differenced` on its past: (component, lag × source), and the errors."""
        now, past = map(self.counted, self.differenced(operator))
        solution = np.linalg.lstsq(past, now)[0]
        return solution.T, now - past @ solution


def _nodes(scores: Scores, span: Span) -> Array:
    """The values of d at which the polynomials are exact."""
    length, size = scores.values.shape
    terms = 2**span.doublings
    require_size(
        "The filtered scores",
        4 * length * max(span.count * size, terms * (span.lags + 1)),
        "Use fewer lags or components.",
    )
    return (chebyshev.chebpts1(terms) + 1) * span.radius - 0.5


def _best_mixtures(gains: Array, transform: Array, length: int, span: Span) -> Array:
    """The best few mixtures (filter, member) of a family's `gains` (frequency, member).

    They are best in least squares, with most care where the scores have most power.
    """
    weighted = gains * np.sqrt(np.mean(np.abs(transform) ** 2, axis=1) + length)[:, None]
    return np.linalg.svd(triangle(np.concatenate([weighted.real, weighted.imag])))[2][: span.count]


def _polynomials(mixtures: Array, span: Span) -> Array:
    powers = np.vander(chebyshev.chebpts1(2**span.doublings), increasing=True)
    return np.linalg.solve(powers, mixtures.reshape(span.count, span.lags + 1, -1).mT).mT


def row_weights(scores: Scores, lags: int) -> Array:
    """(time,): what each innovation counts for.

    The first `lags` count for nothing, as their past is unknown. Nor does one just after a gap,
    because the gap was filled in with its help.
    """
    usable = scores.usable(lags) & np.roll(scores.seen, 1)
    if usable.sum() < 3:
        raise InputError(
            f"Too few curves come after {max(lags, 1)} other(s) with no gap. Use fewer lags."
        )
    return usable * (1.0 if scores.weights is None else scores.weights)
