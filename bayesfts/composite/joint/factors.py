"""The factors that the series' innovations share.

Each series' innovation, whitened by its own covariance, is

    e_s = Λ_s f + u_s,    f ~ N(0, I),    u_s ~ N(0, I − Λ_s Λ_s′).

So a series keeps its own covariance, and given the few f the series are independent. Like the
basis, the loadings Λ are a point estimate: by EM, from the errors of a first fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesfts.composite.joint.links import on_calendar, padded
from bayesfts.core.arrays import Array, Scores
from bayesfts.space.linalg import leading_directions

_ROUNDS = 30
_FOLDS = 10
_SHUFFLES = 5
_MARGIN = 1.15  # by which a factor must beat the strongest that the shuffles show
_MOST_SHARED = 0.99  # of the variance in any one direction


@dataclass(frozen=True)
class Factors:
    """Λ, (series, component, factor). Rows past a series' own components are zero."""

    loadings: Array

    @cached_property
    def own(self) -> Array:
        """A root of each covariance of u, (series, component, component)."""
        return np.linalg.cholesky(np.eye(self.loadings.shape[1]) - self.loadings @ self.loadings.mT)

    @cached_property
    def readers(self) -> Array:
        """What turns each e_s into its evidence about f, (series, component, factor)."""
        return np.linalg.solve(self.own @ self.own.mT, self.loadings)

    def of_series(self, at: int, size: int) -> tuple[Array, Array]:
        """The `loadings` and the `own` root of one series, without the padding."""
        return self.loadings[at, :size], self.own[at, :size, :size]

    def precision(self, seen: Array) -> Array:
        """Of f, (..., factor, factor), given the series that were seen, (..., series)."""
        each = self.loadings.mT @ self.readers
        return np.eye(each.shape[-1]) + np.tensordot(seen.astype(float), each, 1)

    def sharpness(self, at: int) -> Array:
        """The precision of one series' e, given all the others'."""
        shared = np.linalg.solve(self.precision(np.ones(len(self.own))), self.readers[at].T)
        return np.linalg.inv(self.own[at] @ self.own[at].T) - self.readers[at] @ shared

    def given(self, white: Array, seen: Array) -> tuple[Array, Array]:
        """The mean and covariance of f at each time, from (time, series, component)."""
        patterns, which = np.unique(seen, axis=0, return_inverse=True)
        covariance = np.linalg.inv(self.precision(patterns))[which.ravel()]
        return np.einsum("tij,tj->ti", covariance, np.tensordot(white, self.readers, 2)), covariance

    def log_dependence(self, white: Array, seen: Array) -> Array:
        """How much likelier each time's e are together than apart, as a log, (time,).

        By Woodbury's identity, with Ψ_s the covariance of u_s and M the `precision` of f, that is
        −½ [Σ_s (e_s′ Ψ_s⁻¹ e_s − e_s′ e_s + log |Ψ_s|) − y′ M⁻¹ y + log |M|], for the evidence y.
        """
        own = np.einsum("sij,tsj->tsi", np.linalg.inv(self.own), white)
        mean, covariance = self.given(white, seen)
        explained = np.vecdot(mean, np.tensordot(white, self.readers, 2))
        volume = seen @ (2 * np.linalg.slogdet(self.own)[1]) - np.linalg.slogdet(covariance)[1]
        return -(np.sum(own**2 - white**2, axis=(1, 2)) - explained + volume) / 2

    def draw(self, factors: Array, noise: Array) -> Array:
        """e, (row, series, component), from f, (row, factor), and standard normal noise."""
        each = noise.swapaxes(0, 1) @ self.own.mT + factors @ self.loadings.mT
        return each.swapaxes(0, 1)

    def completed(self, white: Array, seen: Array, rng: np.random.Generator) -> Array:
        """The errors, with those of unseen series drawn given the others'."""
        mean, covariance = self.given(white, seen)
        noise = np.linalg.cholesky(covariance) @ rng.standard_normal((*mean.shape, 1))
        drawn = self.draw(mean + noise[..., 0], rng.standard_normal(white.shape))
        return np.where(seen[..., None], white, drawn)


def whitened(errors: Sequence[Scores], covariances: Sequence[Array]) -> tuple[Array, Array]:
    """e, (time, series, component), which is zero where unseen; and `seen`, (time, series)."""
    length, size = max(len(each.seen) for each in errors), max(map(len, covariances))
    white, seen = [], np.stack([on_calendar(each.seen, length) for each in errors], axis=1)
    for each, covariance in zip(errors, covariances, strict=True):
        values = np.linalg.solve(np.linalg.cholesky(covariance), each.values.T).T
        white.append(padded(on_calendar(values, length), length, size))
    return np.stack(white, axis=1) * seen[..., None], seen


def estimate_factors(errors: Sequence[Scores], covariances: Sequence[Array], most: int) -> Factors:
    """As many factors as stand out from those of series shuffled apart (parallel analysis)."""
    white, seen = whitened(errors, covariances)
    weights = np.ones(len(seen))
    if errors[0].weights is not None:
        weights = np.max([on_calendar(np.asarray(e.weights), len(seen)) for e in errors], axis=0)
    counts = weights @ seen
    # Fitted errors are a little smaller than the covariance that is inferred from them.
    white /= np.sqrt(np.tensordot(weights, white**2, 1) / counts[:, None] + 1e-12)
    factors = Factors(_bounded(_start(white, seen, weights, most)))
    # The loadings have a normal prior, under which the factors are expected to explain half.
    ridge = factors.loadings.shape[-1] / 2 * np.eye(factors.loadings.shape[-1])
    for _ in range(_ROUNDS if ridge.size else 0):
        mean, covariance = factors.given(white, seen)
        moments = covariance + mean[..., None] * mean[:, None]
        squares = np.tensordot(seen.T * weights, moments, 1)
        cross = np.tensordot(white, weights[:, None] * mean, (0, 0))
        loadings = np.linalg.solve(squares + ridge, cross.mT).mT
        # Folding the factors' own covariance into the loadings hastens EM (parameter expansion).
        root = np.linalg.cholesky(np.average(moments + ridge / counts.max(), 0, weights))
        factors = Factors(_bounded(loadings @ root))
    return factors


def held_out_dependence(errors: Sequence[Scores], covariances: Sequence[Array], most: int) -> Array:
    """`Factors.log_dependence`, (time,), under loadings that were estimated without that time."""
    white, seen = whitened(errors, covariances)
    found, fold_of = np.zeros(len(seen)), np.arange(len(seen)) % _FOLDS
    for fold in range(_FOLDS):
        held = fold_of == fold
        others = [replace(each, seen=each.seen & ~held[-len(each.seen) :]) for each in errors]
        factors = estimate_factors(others, covariances, most)
        found[held] = factors.log_dependence(white[held], seen[held])
    return found


def _start(white: Array, seen: Array, weights: Array, most: int) -> Array:
    """Loadings from the principal components that stand out."""
    rng, scale = np.random.default_rng(0), np.sqrt(len(seen) * weights[:, None] / (weights @ seen))

    def directions(errors: Array) -> tuple[Array, Array]:
        return leading_directions((errors * scale[..., None]).reshape(len(seen), -1), max(most, 1))

    chance, shuffled = 1.0, white.copy()
    for _ in range(_SHUFFLES):
        for at, rows in enumerate(seen.T):
            shuffled[rows, at] = rng.permutation(white[rows, at])
        chance = max(chance, directions(shuffled)[0][0])
    variances, vectors = directions(white)
    count = min(int(np.sum(variances > 1 + _MARGIN * (chance - 1) + 1e-6)), most)
    return (vectors[:count].T * np.sqrt(variances[:count] - 1)).reshape(*white.shape[1:], count)


def _bounded(loadings: Array) -> Array:
    if not loadings.size:
        return loadings
    left, singular, right = np.linalg.svd(loadings, full_matrices=False)
    return left * np.minimum(singular, np.sqrt(_MOST_SHARED))[:, None] @ right
