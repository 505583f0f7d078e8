"""The part of each curve that the basis leaves out: u_t = r·u_{t−lag} + v_t."""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError


@dataclass(frozen=True)
class RemainderRule:
    """How a model treats the remainder.

    `persistence` is r, estimated when None. An `empirical` remainder takes its shocks v_t from
    whatever history is forecast from, exactly as they were.
    """

    persistence: float | None = None
    lag: int = 1
    empirical: bool = False

    def pairs(self, seen: Array) -> Array:
        """The times whose shock can be computed."""
        times = np.flatnonzero(seen)
        if self.persistence != 0:
            times = times[(times >= self.lag) & seen[np.maximum(times - self.lag, 0)]]
        if len(times) < 2 and self.persistence == 0:
            raise InputError("Too few curves: at least two are needed to draw from.")
        if len(times) < 2:
            raise InputError(f"Too few curves: fewer than two pairs lie {self.lag} step(s) apart.")
        return times

    def estimate(self, remainder: Array, seen: Array, weights: Array) -> float:
        """The persistence r: as fixed, or else by least squares within [−1, 1]."""
        if self.persistence is not None:
            return self.persistence
        times = self.pairs(seen)
        old, new = remainder[times - self.lag], remainder[times]
        power = np.einsum("tj,tj,j", old, old, weights)
        return (
            float(np.clip(np.einsum("tj,tj,j", old, new, weights) / power, -1, 1)) if power else 0
        )

    def shocks(self, remainder: Array, persistence: float, missing: Array, level: Array) -> Array:
        """The fitted v_t, (shock, grid), each divided by the volatility `level` of its day."""
        times = self.pairs(np.asarray(~missing.all(axis=1)))
        shocks = remainder[times]
        if persistence:
            shocks -= persistence * remainder[times - self.lag]
        shocks /= level[times, None]
        if self.empirical:
            return shocks
        shocks -= shocks.mean(axis=0)
        observed = ~missing[times]
        if not observed.all():
            # Filled-in points are expectations, and so too smooth: restore the observed spread.
            real = np.sum(shocks**2, axis=0, where=observed) / np.maximum(observed.sum(axis=0), 1)
            overall = np.maximum(np.mean(shocks**2, axis=0), np.finfo(float).tiny)
            shocks *= np.sqrt(np.maximum(real / overall, 1))
        return shocks
