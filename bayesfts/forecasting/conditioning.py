"""Drawing the rest of a curve, given some of its points.

A curve's surprise is s = B′(A ε) + level·v. Here A ε is the scores' innovation, B the loadings and
v a shock of the remainder, treated as Gaussian with the covariance V of the fitted shocks. Draws
from the unconditional law are moved by the Kalman gain (Matheron's rule), which makes them draws
from the conditional law. Student-t noise first has its variance multiplier drawn given the points.
"""

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.processes.noise import apply

_MIXING_GRID = np.linspace(-6, 10, 129)  # logs of the variance multiplier g
_MOST_FREEDOM = 0.75  # as a share of the shocks


def condition(
    surprise: Array,
    *,
    root: Array,
    nu: Array | None,
    loadings: Array,
    pool: Array,
    picks: Array,
    level: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Score innovations (sample, component) and remainder shocks (sample, grid).

    `surprise` (sample, grid) is the curve less its expectation, NaN where unseen. `root` is A,
    `picks` are rows of the `pool` of shocks, and `level` is (sample, 1).
    """
    seen = ~np.isnan(surprise[0])
    cross, whitener = pool[:, seen].T @ pool / len(pool), seen_whitener(pool, loadings, seen)
    # A gain fitted to n shocks, with d degrees of freedom, errs more on a new curve than on those:
    # by n / (n − d), as in generalised cross-validation.
    freedom = np.sum(whitener @ cross[:, seen] * whitener)
    widening = 1 / (1 - min(freedom / len(pool), _MOST_FREEDOM))
    target = surprise[:, seen] @ whitener.T / level
    basis = loadings[:, seen] @ whitener.T

    # Rotate the innovations so that the seen points inform each of them on its own.
    reach = root / level[:, :, None]
    strength, rotation = np.linalg.eigh(reach.mT @ (basis @ basis.T) @ reach)
    strength = np.maximum(strength, 0)
    reach = reach @ rotation

    mixing = np.ones((len(picks), 1))
    if nu is not None:
        mixing = _draw_mixing(nu, strength, apply(reach.mT, target @ basis.T), rng)
    latent = widening * np.sqrt(mixing) * rng.standard_normal((len(picks), len(loadings)))
    pool = widening * pool
    misfit = target - (pool[:, seen] @ whitener.T)[picks] - apply(reach, latent) @ basis
    move = mixing / (1 + mixing * strength) * apply(reach.mT, misfit @ basis.T)
    misfit -= apply(reach, move) @ basis
    return level * apply(reach, latent + move), level * (pool[picks] + misfit @ (whitener @ cross))


def seen_whitener(pool: Array, loadings: Array, seen: Array) -> Array:
    """An inverse root of V on the seen points.

    V is singular, since the remainder is orthogonal to the basis, and it overfits when there are
    few shocks for each seen point. Both are met by a nugget that vanishes for a long series.
    """
    covariance = pool[:, seen].T @ pool[:, seen] / len(pool)
    variances, score_variance = np.diag(covariance), np.sum(loadings**2) / len(seen)
    share = min((len(covariance) / len(pool)) ** 2, 0.5)
    nugget = share * variances + 1e-9 * (score_variance + variances.mean()) + np.finfo(float).tiny
    return np.linalg.inv(np.linalg.cholesky(covariance + np.diag(nugget)))


def _draw_mixing(nu: Array, strength: Array, evidence: Array, rng: np.random.Generator) -> Array:
    """g given the seen points, (sample, 1), from its density on a grid of log g."""
    density = np.empty((len(evidence), len(_MIXING_GRID)))
    for column, log_g in enumerate(_MIXING_GRID):
        g = np.exp(log_g)
        fit = g * evidence**2 / (1 + g * strength) - np.log1p(g * strength)
        density[:, column] = (fit.sum(axis=1) - nu * log_g - (nu - 2) / g) / 2
    chosen = np.argmax(density + rng.gumbel(size=density.shape), axis=1)
    return np.exp(_MIXING_GRID[chosen])[:, None]
