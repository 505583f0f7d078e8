"""Volatility clustering: one multiplier v_t for the variances of the innovations and the noise.

It is the level of `processes.level`. The size of curve t is its squared one-step error over what a
`pilot` with constant variance expects. That makes v a known function of the earlier curves, so the
model stays linear and normal.
"""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.sums import Draw
from bayesfts.processes.level import LevelRecursion


@dataclass(frozen=True, eq=False)
class Volatility:
    """The recursion, and the parameters whose errors drive it."""

    pilot: Draw
    recursion: LevelRecursion

    @classmethod
    def estimate(cls, pilot: Draw, surprises: Array, discount: Array) -> "Volatility | None":
        """From the curves' sizes and weights. None if a constant variance has the better BIC."""
        best = LevelRecursion.estimate(surprises, discount)
        saved = LevelRecursion(0, 0).loss(surprises, discount) - best.loss(surprises, discount)
        count = discount[~np.isnan(surprises)].sum()
        return cls(pilot, best) if saved > 2 * np.log(count) else None  # it has two parameters

    def path(self, surprises: Array) -> Array:
        """v (time,). Where a size is NaN, as for the coming curves, its expectation stands in."""
        return self.recursion.series(surprises)[:-1]
