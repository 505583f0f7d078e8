"""Conditional expectations for what was not observed."""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.space.linalg import leading_directions

_MOST_FACTORS = 30


@dataclass(frozen=True)
class PointFiller:
    """A Gaussian law for a centred curve, with covariance F′F + noise·I (probabilistic PCA)."""

    factors: Array  # F, (factor, grid)
    noise: float

    @classmethod
    def estimate(cls, centred: Array) -> "PointFiller":
        length, width = centred.shape
        count = max(min(_MOST_FACTORS, width // 2, length // 4), 1)
        variances, vectors = leading_directions(centred, count)
        total = np.vdot(centred, centred) / length
        noise = max(
            (total - variances.sum()) / max(width - len(variances), 1), 1e-9 * total / width
        )
        factors = np.sqrt(np.maximum(variances - noise, 0))[:, None] * vectors
        return cls(np.ascontiguousarray(factors), float(noise))

    def fill(self, centred: Array) -> Array:
        """Replace each NaN by its expectation given the rest of its curve."""
        missing = np.isnan(centred)
        if not missing.any():
            return centred
        filled = np.where(missing, 0, centred)
        whole = self.factors @ self.factors.T + self.noise * np.eye(len(self.factors))
        for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
            hidden = self.factors[:, missing[row]]
            latent = np.linalg.solve(whole - hidden @ hidden.T, self.factors @ filled[row])
            filled[row, missing[row]] = latent @ hidden
        return filled


def rough_fill(values: Array, grid: Array) -> Array:
    """A start for the iteration: departures from the mean curve, interpolated along the grid."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    mean = np.nansum(values, axis=0) / np.maximum(np.sum(~missing, axis=0), 1)
    if (shown := ~missing.all(axis=0)).any():  # a point that is never seen has no mean of its own
        mean[~shown] = np.interp(grid[~shown], grid[shown], mean[shown])
    filled = np.where(missing, 0, values - mean)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        filled[row] = np.interp(grid, grid[~missing[row]], filled[row, ~missing[row]])
    return filled + mean


def bridge(series: Array, seen: Array, causal: bool = False) -> Array:
    """Fill unseen rows by their expectation given both neighbours, each column as an AR(1).

    A `causal` fill looks at the earlier neighbour only.
    """
    if seen.all():
        return series
    series = np.where(seen[:, None], series, 0)
    pairs = seen[1:] & seen[:-1]
    old, new = series[:-1][pairs], series[1:][pairs]
    power = np.maximum(np.sum(old**2 + new**2, axis=0) / 2, np.finfo(float).tiny)
    rho = np.clip(np.sum(old * new, axis=0) / power, 0, 0.999)
    known, gaps = np.flatnonzero(seen), np.flatnonzero(~seen)
    after = np.searchsorted(known, gaps)
    left, right = known[np.maximum(after - 1, 0)], known[np.minimum(after, len(known) - 1)]
    a = np.where((left < gaps)[:, None], rho ** np.abs(gaps - left)[:, None], 0)
    b = np.where((right > gaps)[:, None] & (not causal), rho ** np.abs(right - gaps)[:, None], 0)
    series[gaps] = a * (1 - b**2) * series[left] + b * (1 - a**2) * series[right]
    series[gaps] /= 1 - (a * b) ** 2
    return series
