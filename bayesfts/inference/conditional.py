"""The coefficients B of a regression Y = X B′ + E, given their prior and the errors' covariance Σ.

Under independent priors B_kj ~ N(mean_kj, sd_kj²), the posterior of B is normal, with the precision

    P = Σ⁻¹ ⊗ X′X + diag(1 / sd²).

P has a row for every coefficient of every equation, so it is costly to factorise. Nothing here
forms it: this serves the search for hyperparameters, which asks again and again.
"""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array

_TOLERANCE = 1e-6  # of the conjugate gradients, relative to the data's pull
_MOST_GRADIENTS = 200
_LARGE = 40  # rows, from which Cholesky's inverse is faster than NumPy's batched one
_LEAST_FREEDOM = 0.25  # the share of the rows that always counts as degrees of freedom


@dataclass(frozen=True)
class Conditional:
    """The coefficients' posterior mean, and the covariance of each equation's own."""

    mean: Array  # of the prior, (equation, regressor)
    sd: Array  # of the prior
    shift: Array  # the posterior mean, in prior deviations from the prior mean
    covariance: Array  # of the posterior in those units, (equation, regressor, regressor)

    @classmethod
    def of(cls, mean: Array, sd: Array, gram: Array, cross: Array, noise: Array) -> "Conditional":
        """From X′X, Y′X, and either the variances of independent errors or their matrix Σ."""
        pull = cross - (mean[:, None] @ gram)[:, 0]
        if noise.ndim == 2 and sd.size:
            return _Correlated.under(mean, sd, gram, pull, np.linalg.inv(noise))
        variances = np.diag(noise) if noise.ndim == 2 else noise
        covariance = _inverse(_sandwich(gram, sd / np.sqrt(variances)[:, None]))
        return cls(mean, sd, _times(covariance, sd * pull / variances[:, None]), covariance)

    @property
    def coefficients(self) -> Array:
        """The posterior mean."""
        return self.mean + self.sd * self.shift

    @property
    def learnt(self) -> Array:
        """The share of each coefficient's prior variance that the data remove."""
        return 1 - np.einsum("kii->ki", self.covariance)

    @property
    def excess(self) -> Array:
        """The slope of the log marginal likelihood in the log of each prior deviation."""
        return self.shift**2 - self.learnt

    def freedom(self, count: float) -> Array:
        """The degrees of freedom that `count` rows leave to each equation's errors."""
        return _left(count, self.learnt.sum(axis=1))

    def widened(self, errors: Array, count: float) -> Array:
        """Fitted errors (row, equation) of `count` rows, at the size of the true ones."""
        return errors * np.sqrt(count / self.freedom(count))


@dataclass(frozen=True)
class _Correlated(Conditional):
    """With correlated errors the mean is still exact, and the covariances very nearly so.

    If the prior were separable, sd_kj = a_k b_j, the equations would fall apart along the
    eigenvectors U of diag(a) Σ⁻¹ diag(a), each with its eigenvalue λ as its errors' precision.
    Equation k's covariance would then be Σ_i U_ki² (I + λ_i diag(b) X′X diag(b))⁻¹. The same
    formula is used here, with each equation's own b.
    """

    axes: Array  # diag(a) U, (equation, axis)
    used: Array  # the degrees of freedom that the coefficients take along each axis

    @classmethod
    def under(
        cls, mean: Array, sd: Array, gram: Array, pull: Array, precision: Array
    ) -> "_Correlated":
        """`pull` is Y′X less what the prior's means explain, and `precision` is Σ⁻¹."""
        sizes = np.exp(np.log(sd).mean(axis=1))[:, None]  # a
        sharpness, rotation = np.linalg.eigh(sizes * precision * sizes.T)  # λ and U
        strength, directions = np.linalg.eigh(_sandwich(gram, sd / sizes))
        # The share of the prior's variance that is kept, (equation, axis, direction).
        kept = 1 / (1 + sharpness[:, None] * np.maximum(strength, 0)[:, None])
        covariance = directions * (rotation[:, None] ** 2 @ kept) @ directions.mT
        used = np.sum(rotation**2 * np.sum(1 - kept, axis=2), axis=0)
        shift = _solved(sd, gram, precision, sd * (precision @ pull), covariance)
        return cls(mean, sd, shift, covariance, sizes * rotation, used)

    def widened(self, errors: Array, count: float) -> Array:
        along = np.linalg.solve(self.axes, errors.T).T
        return along * np.sqrt(count / _left(count, self.used)) @ self.axes.T


def _left(count: float, used: Array) -> Array:
    return np.maximum(count - used, count * _LEAST_FREEDOM)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _sandwich(gram: Array, scales: Array) -> Array:
    """diag(s) X′X diag(s), for each row s of `scales`."""
    found = scales[..., None] * gram
    found *= scales[:, None]
    return found


def _inverse(informations: Array) -> Array:
    """(I + H)⁻¹ for each positive semidefinite H."""
    from scipy.linalg import lapack

    precisions = informations + np.eye(informations.shape[-1])
    if precisions.shape[-1] < _LARGE:
        return np.linalg.inv(precisions)
    inverses = np.empty_like(precisions)
    for precision, inverse in zip(precisions, inverses, strict=True):
        root, failed = lapack.dpotrf(precision.T)
        if failed:
            return np.linalg.inv(precisions)
        half = lapack.dtrtri(root, overwrite_c=True)[0]
        np.matmul(half, half.T, out=inverse)
    return inverses


def precision_times(sd: Array, gram: Array, precision: Array, shift: Array) -> Array:
    """P times a `shift` (equation, regressor), both in prior deviations. `precision` is Σ⁻¹."""
    return shift + sd * (precision @ (sd * shift) @ gram)


def _solved(sd: Array, gram: Array, precision: Array, pull: Array, near: Array) -> Array:
    """The shift whose `precision_times` is the `pull`, by conjugate gradients.

    Each equation's own covariance is `near` the system's inverse, and preconditions them.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    def forward(flat: Array) -> Array:
        return precision_times(sd, gram, precision, flat.reshape(sd.shape)).ravel()

    def backward(flat: Array) -> Array:
        return _times(near, flat.reshape(sd.shape)).ravel()

    shape = sd.size, sd.size
    system, inverse = (LinearOperator(shape, each, dtype=float) for each in (forward, backward))
    found, _ = cg(system, pull.ravel(), rtol=_TOLERANCE, maxiter=_MOST_GRADIENTS, M=inverse)
    return found.reshape(sd.shape)
