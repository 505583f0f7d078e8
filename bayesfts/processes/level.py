"""One level of volatility, which follows the sizes r of the recent errors:

    s_{t+1} = 1 − a − b + a·min(r_t, cap·s_t) + b·s_t

Sizes are in units in which they average 1, and so then does the level. Where a size is unknown,
its expectation s_t stands in. `FARMA` runs this on deviations, and `Latent` on variances.
"""

from dataclasses import dataclass
from math import isnan
from typing import Any, Self

import numpy as np

from bayesfts.core.arrays import Array

# The values of a + b that are tried, and a's shares of it. A share of 0 is a constant level.
_TOTALS = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995])
_SHARES = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.45])


@dataclass(frozen=True)
class LevelRecursion:
    """The `reaction` a and the `memory` b, as numbers or as arrays of candidates."""

    reaction: Array | float
    memory: Array | float
    cap: float = np.inf

    @classmethod
    def estimate(cls, sizes: Array, weights: Array, cap: float = np.inf) -> Self:
        """The candidate of least `loss`, from sizes (time,) that are NaN where unknown."""
        reactions = np.outer(_TOTALS, _SHARES).ravel()
        memories = np.repeat(_TOTALS, len(_SHARES)) - reactions
        best = np.argmin(cls(reactions, memories, cap).loss(sizes, weights))
        return cls(reactions[best], memories[best], cap)

    def loss(self, sizes: Array, weights: Array) -> Array:
        """Σ_t w_t (log s_t + r_t / s_t): minus the quasi-likelihood of sizes with the means s."""
        known = ~np.isnan(sizes)
        levels = self.series(sizes)[:-1][known].T
        return (np.log(levels) + sizes[known] / levels) @ weights[known]

    def next(self, level: Any, size: Any) -> Any:
        """The level after a curve whose error had this size."""
        counted = np.minimum(size, self.cap * level)
        return 1 + self.reaction * (counted - 1) + self.memory * (level - 1)

    def series(self, sizes: Array) -> Array:
        """The level before each curve and after the last, (time + 1, [candidate])."""
        # This is `next` written out, since the loop runs for every fit, candidate and forecast.
        a, b, cap, least = self.reaction, self.memory, self.cap, np.minimum
        level: Any = np.ones(np.shape(a))
        if not np.ndim(a):  # plain numbers are several times as fast
            a, b, level, least = float(a), float(b), 1.0, min  # type: ignore[assignment]
        levels, rest = [level], 1 - a - b
        for size in sizes.tolist():
            counted = level if isnan(size) else least(size, cap * level)
            level = rest + a * counted + b * level
            levels.append(level)
        return np.array(levels)
