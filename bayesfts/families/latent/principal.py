"""Between the sampler's parameters, whose rotation is arbitrary, and those that users see.

Each draw is turned to its own principal components: factor curves that are orthonormal on the
grid, with scores that are uncorrelated and in order of variance. Each sign follows a reference.
"""

from collections.abc import Mapping

import numpy as np

from bayesfts.core.arrays import Array, triangle
from bayesfts.core.labels import Variables
from bayesfts.families.latent.space import LatentSpace
from bayesfts.families.latent.sums import BURN_IN, Draw
from bayesfts.families.linear.process import MATRIX, companion
from bayesfts.space.linalg import fix_signs


def to_variables(space: LatentSpace, draws: Draw, reference: Array | None = None) -> Variables:
    """Named parameters on the transformed scale, from standardised ones with any leading axes.

    `reference` holds coefficients (component, spline). With none, a single draw takes the signs
    that `FPCA` would give it.
    """
    splines, weights = space.on_grid, space.weights
    loadings = space.scale * draws.loadings
    root = triangle(triangle(np.sqrt(weights)[:, None] * splines) @ loadings)
    spread = root @ _score_covariance(draws.ar) @ root.mT
    variance, axes = (part[..., ::-1] for part in np.linalg.eigh(spread))
    turn = axes.mT @ root  # from the sampler's scores to the principal ones
    factors = np.linalg.solve(turn.mT, loadings.mT)
    target = fix_signs(factors @ splines.T, weights) if reference is None else reference @ splines.T
    signs = np.where(np.vecdot(factors, (target * weights) @ splines) < 0, -1.0, 1.0)[..., None]
    turn = (signs * turn)[..., None, :, :]
    mean = space.scale * draws.mean.mT
    mean[..., 0, :] += space.centre
    return {
        "ar": (("lag", *MATRIX), turn @ draws.ar @ np.linalg.inv(turn)),
        "covariance": (MATRIX, (turn @ turn.mT)[..., 0, :, :]),
        "variance": (("component",), variance),
        "noise": ((), space.scale * np.asarray(draws.noise)),
        "factor_coefficients": (("component", "spline"), signs * factors),
        "mean_coefficients": (("term", "spline"), mean),
    }


def to_draws(space: LatentSpace, parameters: Mapping[str, Array]) -> list[Draw]:
    """The inverse of `to_variables` but for a rotation, from arrays (draw, ...)."""
    root, mean = (
        np.linalg.cholesky(parameters["covariance"]),
        parameters["mean_coefficients"].copy(),
    )
    mean[:, 0] -= space.centre
    loadings = parameters["factor_coefficients"].mT @ root / space.scale
    ar = np.linalg.solve(root[:, None], parameters["ar"] @ root[:, None])
    return list(map(Draw, mean.mT / space.scale, loadings, ar, parameters["noise"] / space.scale))


def _score_covariance(ar: Array) -> Array:
    """The covariance of the scores after the burn-in, for operators (..., lag, n, n)."""
    size, carry = ar.shape[-1], companion(ar.reshape(-1, *ar.shape[-3:]))
    spread = np.zeros_like(carry)
    spread[:, :size, :size] = np.eye(size)
    for _ in range(int(np.log2(BURN_IN))):
        spread, carry = spread + carry @ spread @ carry.mT, carry @ carry
    return spread[:, :size, :size].reshape(*ar.shape[:-3], size, size)
