"""Laplace's method for the covariance of one series' innovations.

Each innovation is regressed on those before it. With G the slopes between innovations that are
divided by σ, and σ_k the deviation of the k-th given the earlier ones, the covariance is

    diag(σ) (I − G)⁻¹ (I − G)⁻ᵀ diag(σ).

G has the prior of `shrinkage.coupling_law`.
"""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.families.linear import shrinkage
from bayesfts.families.linear.block_prior import Law, Value
from bayesfts.inference.conditional import Conditional
from bayesfts.inference.laplace import Hyperparameters
from bayesfts.inference.priors import Prior

_NEAR = np.linspace(-6, 6, 121)  # log σ from its estimate, in its deviations under the likelihood
_FAR = np.linspace(-4, 4, 801)  # and in plain units, since a tight prior may pull it anywhere


@dataclass(frozen=True)
class Innovations:
    """The posterior of G, and the estimate of σ."""

    coupling: Conditional  # G, (component, source)
    sigma: Array  # (component,)
    count: float  # the degrees of freedom of `sigma`

    @property
    def covariance(self) -> Array:
        """At the posterior mean of G, (component, source)."""
        return _covariance(self.coupling.coefficients, self.sigma)

    def covariance_draws(
        self, prior: Prior, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """σ under this prior, (draw, component), and the covariance, (draw, component, source)."""
        size, coupling = len(self.sigma), self.coupling
        sigma = self._sigma_draws(prior, count, rng)
        noise = np.linalg.cholesky(coupling.covariance) @ rng.standard_normal((size, size, count))
        below = coupling.coefficients + coupling.sd * noise.transpose(2, 0, 1)
        below *= np.tri(size, k=-1)
        # A draw keeps the slopes of each innovation on the earlier ones, in the scores' own units.
        below *= sigma[:, None] / sigma[..., None] * (self.sigma[:, None] / self.sigma)
        return sigma, _covariance(below, sigma)

    def _sigma_draws(self, prior: Prior, count: int, rng: np.random.Generator) -> Array:
        """Each deviation from its own posterior, by inverting its distribution on a grid."""
        logs = np.union1d(_NEAR / np.sqrt(2 * self.count), _FAR)
        values = self.sigma * np.exp(logs)[:, None]
        likelihood = (1 - self.count) * logs - self.count * np.exp(-2 * logs) / 2
        density = prior.kernel().log_density(values) + likelihood[:, None]
        if (np.isfinite(density).sum(axis=0) < 2).any():
            raise InputError("The prior for sigma rules out what the data show. Use method='nuts'.")
        heights = np.exp(density - density.max(axis=0))
        # A cell with an end outside the prior's support has no mass, so that no draw lands there.
        masses = np.sqrt(heights[1:] * heights[:-1]) * np.diff(logs)[:, None]
        chances = np.cumsum(np.pad(masses, ((1, 0), (0, 0))), axis=0) / masses.sum(axis=0)
        pairs = zip(chances.T, values.T, strict=True)
        return np.stack([np.interp(rng.random(count), *pair) for pair in pairs], axis=1)


def step(
    hyperparameters: Hyperparameters,
    edge: Array,
    sigma: Array,
    scatter: Array,
    count: float,
    pull: Array,
) -> tuple[Innovations, Array, float]:
    """G at this σ; the next σ; and how far the `hyperparameters` of G then moved.

    `scatter`, (component, source), is the errors' mean square on `count` degrees of freedom. The
    priors of the regression's coefficients depend on σ too, and `pull` is their slope in log σ.
    """
    size, below = len(sigma), np.tri(len(sigma), k=-1)

    def law(value: Value) -> Law:
        if size == 1:
            return np.zeros(1), np.full(1, shrinkage.ABSENT)
        pinning = value("pinning") if "pinning" in hyperparameters else None
        mean, sd = shrinkage.coupling_law(value("coupling"), pinning, edge, sigma, size)
        return mean * below, sd * below + shrinkage.ABSENT

    white = count * scatter / np.outer(sigma, sigma)
    coupling, moved = hyperparameters.step(law, white, white, np.ones(size))
    unmixing, left = np.eye(size) - coupling.coefficients, coupling.freedom(count)
    # In the scores' own units, the prior deviation of G_kl goes with σ_k / σ_l.
    excess = coupling.excess * below
    pull = np.clip(pull + excess.sum(axis=1) - excess.sum(axis=0), -left / 2, left / 2)
    ratio = np.sqrt(np.einsum("ki,ij,kj->k", unmixing, white, unmixing) / (left - pull))
    return Innovations(coupling, sigma, float(left.mean())), sigma * ratio, moved


def _covariance(coupling: Array, sigma: Array) -> Array:
    """diag(σ) (I − G)⁻¹ times its transpose, for any leading axes."""
    size = sigma.shape[-1]
    root = np.broadcast_to(np.eye(size), coupling.shape).copy()
    for row in range(1, size):  # forward substitution, which is quicker than a batch of inverses
        slopes = coupling[..., row : row + 1, :row]
        root[..., row : row + 1, :row] = slopes @ root[..., :row, :row]
    root *= sigma[..., None]
    return root @ root.mT
