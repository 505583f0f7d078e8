"""Innovations: normal or multivariate Student-t, with a given covariance."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply each draw's vectors, (draw, [time,] column), by its matrix, (draw, row, column)."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    if vectors.ndim == 2:
        return np.einsum("...ij,...j->...i", matrices, vectors)
    return vectors @ matrices.mT


def balanced_picks(rows: int, count: int, rng: np.random.Generator) -> Array:
    """`count` random positions among `rows`, each as often as any other, give or take one."""
    return rng.permutation(np.resize(rng.permutation(rows), count))


def whitened_shapes(errors: Array, distinct: int) -> Array | None:
    """Errors (..., row, component) with mean 0 and covariance I, to resample from.

    None if too few of the rows are `distinct` to show a shape beyond their covariance.
    """
    rows, size = errors.shape[-2:]
    if distinct < 2 * size + 2:
        return None
    centred = errors - errors.mean(axis=-2, keepdims=True)
    root = np.linalg.cholesky(centred.mT @ centred / rows + 1e-14 * np.eye(size))
    return centred @ np.linalg.inv(root).mT


def smoothed_bootstrap(normal: Array, resampled: Array, rows: int) -> Array:
    """Draws from `rows` errors, smoothed with bandwidth rows^−⅕. Both have the same covariance."""
    bandwidth = rows**-0.2
    return bandwidth * normal + np.sqrt(1 - bandwidth**2) * resampled


@dataclass(frozen=True)
class Noise:
    """ε = √g·L z, with z standard normal and covariance L L′.

    For normal noise g = 1. For Student-t noise g = (ν − 2) / χ²_ν, which has mean 1. With
    `shapes`, draws keep their covariance but take their skew and tails from those rows.
    """

    factor: Array  # L, (draw, component, component), lower triangular
    nu: Array | None = None  # (draw,)
    shapes: Array | None = None  # (row, component), with mean 0 and covariance I

    @classmethod
    def of(cls, parameters: Mapping[str, Array]) -> "Noise":
        """From `covariance`, or else independent components with deviations `sigma`; and `nu`."""
        nu = parameters.get("nu")
        if nu is not None and np.any(nu <= 2):
            raise InputError("nu must be above 2, so that the innovations have a variance.")
        if "covariance" not in parameters:
            sigma = parameters["sigma"]
            return cls(sigma[..., None] * np.eye(sigma.shape[-1]), nu)
        try:
            return cls(np.linalg.cholesky(parameters["covariance"]), nu)
        except np.linalg.LinAlgError:
            raise InputError("The innovation covariance must be positive definite.") from None

    @property
    def covariance(self) -> Array:
        """(draw, component, component)."""
        return self.factor @ self.factor.mT

    def _nu_like(self, ndim: int) -> Array:
        assert self.nu is not None
        return self.nu.reshape(-1, *[1] * (ndim - 1))

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Innovations of shape (*shape, component), where `shape` is (draw,) or (draw, time)."""
        normal = apply(self.factor, rng.standard_normal((*shape, self.factor.shape[-1])))
        return self.reshaped(normal * np.sqrt(self.draw_mixing(shape, rng))[..., None], rng)

    def reshaped(self, innovations: Array, rng: np.random.Generator) -> Array:
        """Blend innovations with resampled `shapes`, if there are any."""
        if self.shapes is None:
            return innovations
        rows, leading = len(self.shapes), innovations.shape[:-1]
        picks = balanced_picks(rows, int(np.prod(leading)), rng)
        resampled = apply(self.factor, self.shapes[picks.reshape(leading)])
        return smoothed_bootstrap(innovations, resampled, rows)

    def draw_mixing(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """The variance multipliers g."""
        if self.nu is None:
            return np.ones(shape)
        nu = self._nu_like(len(shape))
        return (nu - 2) / rng.chisquare(nu, shape)

    def whiten(self, errors: Array) -> Array:
        """L⁻¹ε, for errors (draw, [time,] component)."""
        return apply(np.linalg.inv(self.factor), errors)

    def log_density(self, errors: Array) -> Array:
        """The log density of errors (draw, time, component), as (draw, time)."""
        from scipy.special import gammaln

        size = self.factor.shape[-1]
        distance = np.sum(self.whiten(errors) ** 2, axis=-1)
        volume = np.log(np.diagonal(self.factor, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        if self.nu is None:
            return -volume - (size * np.log(2 * np.pi) + distance) / 2
        nu = self._nu_like(2)
        constant = gammaln((nu + size) / 2) - gammaln(nu / 2) - size / 2 * np.log(np.pi * (nu - 2))
        return constant - volume - (nu + size) / 2 * np.log1p(distance / (nu - 2))
