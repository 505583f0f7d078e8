"""The long-run covariance Σ_h Cov(x_t, x_{t−h}), estimated so that a break cannot inflate it.

To any estimator a break in the mean looks like persistence, and the larger it is, the more it
hides itself (Vogelsang 1999). So clear breaks are taken out first. Each principal score of what
is left is then an autoregression φ(B) x = ε, and the long-run covariance is that of ε / φ(1). With
φ(1) kept above 1/√T, a random walk cannot hide either (Sul, Phillips and Choi 2005).

Curves are (time, grid), with zeros where they are not `seen`.
"""

from itertools import pairwise

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.stats.centred import gram

MOST_BREAKS = 5
MOST_LAGS = 14
CURVES_PER_LAG = 10
SHORTEST_REGIME = 3
LEAST_PENALTY = 16  # for a break; below it, chance alone puts breaks in short series
ROUNDING = 1e-24  # a smaller share of the variance is rounding error


def best_break(values: Array, seen: Array, margin: int = 1) -> tuple[float, int]:
    """How far one break can lower the sum of squares, and the position of the curve after it.

    At least `margin` curves lie on either side.
    """
    sums, before = np.cumsum(_centred(values, seen), axis=0), np.cumsum(seen, axis=0)
    sizes = np.maximum(before * (before[-1] - before), 1) / np.maximum(before[-1], 1)
    gains = np.sum(sums**2 / sizes, axis=1)[margin - 1 : -margin]
    return (gains.max(), margin + int(gains.argmax())) if gains.size else (0.0, 0)


def without_breaks(values: Array, seen: Array) -> Array:
    """The curves less the mean of each regime, with as many regimes as the data clearly show.

    Breaks are added by binary segmentation, and judged by the errors of an AR(1) round the
    regimes' means, so that the slow swings of a persistent series do not count as breaks.
    Each must add 3 log T to twice the log-likelihood (Zhang and Siegmund 2007).
    """
    length, edges, rest = len(values), [0, len(values)], values
    floor, penalty = ROUNDING * np.vdot(values, values), max(3 * np.log(length), LEAST_PENALTY)

    def cost(rest: Array) -> float:
        power = np.vdot(rest, rest) + floor
        errors = rest[1:] - np.vdot(rest[1:], rest[:-1]) / power * rest[:-1]
        return length * np.log(np.vdot(errors, errors) + floor) + penalty * len(edges)

    best, lowest = rest, cost(rest)
    for _ in range(MOST_BREAKS):
        (gain, offset), start = max(
            (best_break(rest[a:b], seen[a:b], SHORTEST_REGIME), a) for a, b in pairwise(edges)
        )
        if gain <= floor:
            break
        edges = sorted([*edges, start + offset])
        rest = np.vstack([_centred(values[a:b], seen[a:b]) for a, b in pairwise(edges)])
        if (found := cost(rest)) < lowest:
            best, lowest = rest, found
    return best


def _centred(values: Array, seen: Array) -> Array:
    return values - seen * (values.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))


def autoregressive_eigenvalues(values: Array) -> Array:
    """The long-run covariance's eigenvalues, from an autoregression of each principal score.

    The autoregressions are Burg's, and Schwarz's criterion gives each an order of at least 1.
    """
    length = len(values)
    variances, vectors = np.linalg.eigh(gram(values))
    kept = variances > 1e-12 * variances[-1]
    variances, vectors = variances[kept], vectors[:, kept]
    scores = values @ vectors if length >= values.shape[1] else vectors * np.sqrt(variances)

    forward, backward, floor = scores, scores, ROUNDING * variances
    polynomial, lowest = np.ones(len(variances)), np.full(len(variances), np.inf)
    long_run = np.zeros_like(scores)
    for order in range(1, int(np.clip(length // CURVES_PER_LAG, 1, MOST_LAGS)) + 1):
        new, old = forward[1:], backward[:-1]
        partial = 2 * np.sum(new * old, axis=0) / (np.sum(new**2 + old**2, axis=0) + floor)
        forward, backward = new - partial * old, old - partial * new
        variances = np.maximum(variances * (1 - partial**2), floor)
        # A partial autocorrelation comes out too low by about this much.
        polynomial *= np.maximum(1 - partial - (1 + 3 * np.abs(partial)) / length, 0)
        criterion = length * np.log(variances) + order * np.log(length)
        better, lowest = criterion < lowest, np.minimum(criterion, lowest)
        divisor = np.maximum(polynomial[better], length**-0.5) * np.sqrt(length - order)
        long_run[:order, better], long_run[order:, better] = 0, forward[:, better] / divisor
    return np.linalg.eigvalsh(gram(long_run))


def bartlett_eigenvalues(values: Array, bandwidth: int) -> Array:
    """The eigenvalues of Σ_{|h|<b} (1 − |h|/b) Σ_t x_t ⊗ x_{t−h}, for the bandwidth b.

    This is the Gram matrix of the moving sums of b curves, over b: one product, whatever b is.
    """
    sums = np.zeros((len(values) + bandwidth, values.shape[1]))
    sums[: len(values)] = values
    sums[bandwidth:] -= values
    np.cumsum(sums, axis=0, out=sums)
    return np.linalg.eigvalsh(gram(sums)) / bandwidth
