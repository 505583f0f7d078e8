"""Coordinates in which the posterior is close to a standard normal, for the sampler.

Turning the factors and their scores together changes neither the likelihood nor the prior. So the
sampler keeps to the factors L for which T = F′L is lower triangular, where F holds the principal
directions of the EM estimate, and the density gains the Jacobian Π_i |T_ii|^(n − i). On that slice

    (θ, A) = start + root · z,

where root·root′ inverts the curvature at the estimate. This is only a change of variables: the
posterior of whatever does not depend on the rotation is the same for any estimate.
"""

from dataclasses import replace

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.discounting import smoother_of
from bayesfts.families.latent.dynamics import lag_decay
from bayesfts.families.latent.em import Solution, normal_equations
from bayesfts.families.latent.sums import Sums

_STEP = 0.3  # of a difference quotient, in deviations given the scores


def coordinates(sums: Sums, solution: Solution) -> dict[str, Array]:
    """`start`, `root` and the `anchor` F; and each parameter's `information` and prior in EM."""
    from scipy.linalg import null_space

    size, (count, columns), cells = solution.size, solution.theta.shape, solution.theta.size
    terms = columns - size
    anchor, lengths, turn = np.linalg.svd(solution.theta[:, terms:], full_matrices=False)
    # EM shrinks a factor that the data lacks to nothing, where the Jacobian is zero.
    lengths = np.maximum(lengths, solution.noise / np.sqrt(sums.counts.sum()))
    theta = np.hstack([solution.theta[:, :terms], anchor * lengths])
    solution = replace(solution, theta=theta, ar=turn @ solution.ar @ turn.T)

    spread = np.tile(solution.ar_spread * lag_decay(len(solution.ar)), (size, size))
    prior, curvature = np.append(solution.prior, spread), _curvature(sums, solution)
    centre = np.zeros_like(spread)
    centre[0] = np.trace(solution.ar[0]) / size * np.eye(size)
    ties = np.zeros((size, size, len(prior)))
    ties[..., :cells] = np.einsum("ki,jc->ijkc", anchor, np.eye(columns)[terms:]).reshape(
        size, size, -1
    )
    ties = ties[np.triu_indices(size, 1)] * prior
    free = prior[:, None] * (null_space(ties) if size > 1 else np.eye(len(prior)))
    strength, directions = np.linalg.eigh(free.T @ curvature @ free)

    information = np.maximum(np.diag(curvature), 0)
    factors = information[:cells].reshape(count, columns)[:, terms:]
    factors[:] = factors.mean(axis=1, keepdims=True)  # so that stretching commutes with turning
    return {
        "waves": solution.waves,
        "anchor": anchor,
        "start": np.append(theta, solution.ar),
        "root": free @ directions / np.sqrt(1 + np.abs(strength)),
        "information": information,
        "pilot_centre": np.append(np.zeros(cells), centre),
        "pilot_spread": prior,
    }


def _curvature(sums: Sums, solution: Solution) -> Array:
    """Minus the Hessian of the log-likelihood in (θ, A), by differences of its gradient."""
    centre, cells = np.append(solution.theta, solution.ar), solution.theta.size

    def slope(point: Array) -> Array:
        theta, ar = (
            point[:cells].reshape(solution.theta.shape),
            point[cells:].reshape(solution.ar.shape),
        )
        return _gradient(sums, replace(solution, theta=theta, ar=ar))[0]

    precision = _gradient(sums, solution)[1]
    precision[:cells] += solution.prior.ravel() ** -2
    steps = _STEP / np.sqrt(np.abs(precision))  # a discounted one can be negative
    rows = np.array([slope(centre - step) - slope(centre + step) for step in np.diag(steps)])
    rows /= 2 * steps[:, None]
    return (rows + rows.T) / 2


def _gradient(sums: Sums, solution: Solution) -> tuple[Array, Array]:
    """The gradient by Fisher's identity, and each parameter's precision if the scores were seen."""
    smoother, (lags, size, _) = smoother_of(sums, solution.draw), solution.ar.shape
    square, target = (
        part / solution.noise**2 for part in normal_equations(smoother, solution.waves)
    )
    past = smoother.lagged_products()[:, size:]
    by_ar = (np.hstack([np.eye(size), *-solution.ar]) @ past).reshape(size, lags, size)
    ar_precision = np.tile(np.diag(past[size:]).reshape(lags, 1, size), (size, 1))
    return (
        np.append(target - square @ solution.theta.ravel(), by_ar.swapaxes(0, 1)),
        np.append(np.diag(square), ar_precision),
    )
