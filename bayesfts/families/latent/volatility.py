"""Volatility clustering: one multiplier v_t for the variances of the innovations and the noise.

    v_{t+1} = 1 + α (u_t − 1) + β (v_t − 1),

where u_t is the squared one-step error of curve t over what a `pilot` with constant variance
expects. That makes v a known function of the earlier curves, so the model stays linear and normal.
"""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.sums import Draw

_REACTIONS = (0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45)
_MEMORIES = (0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998)  # α + β


@dataclass(frozen=True, eq=False)
class Volatility:
    """The recursion, and the parameters whose errors drive it."""

    pilot: Draw
    alpha: float
    beta: float

    @classmethod
    def estimate(cls, pilot: Draw, surprises: Array, discount: Array) -> "Volatility | None":
        """By quasi-likelihood from u and w (time,). None if constant variance has the best BIC."""
        alpha, memory = (values.ravel() for values in np.meshgrid(_REACTIONS, _MEMORIES))
        seen = ~np.isnan(surprises)
        paths, u = _recursion(surprises, alpha, memory - alpha)[seen], surprises[seen, None]
        gains = discount[seen] @ (u - u / paths - np.log(paths)) / 2
        best = np.argmax(gains)
        if gains[best] <= np.log(discount[seen].sum()):
            return None
        return cls(pilot, float(alpha[best]), float(memory[best] - alpha[best]))

    def path(self, surprises: Array) -> Array:
        """v (time,). Where u is NaN, as for the coming curves, its expectation v stands in."""
        return _recursion(surprises, self.alpha, self.beta)


def _recursion(surprises: Array, alpha: Array | float, beta: Array | float) -> Array:
    path = np.ones((len(surprises), *np.shape(alpha)))
    for t, u in enumerate(surprises[:-1]):
        path[t + 1] += alpha * ((path[t] if np.isnan(u) else u) - 1) + beta * (path[t] - 1)
    return path
