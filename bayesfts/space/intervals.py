"""Normal variables that are only known to lie between two ends, and a regression on them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array

#: Stands for an open end, so that a density of zero may be multiplied by it.
FAR = 1e6

_MOST_STEPS = 40
_TOLERANCE = 1e-3  # in the log-likelihood


@dataclass(frozen=True)
class Truncated:
    """A standard normal law between `low` and `high`, with its density at each over its mass."""

    low: Array
    high: Array
    log_mass: Array
    at_low: Array
    at_high: Array

    @classmethod
    def of(cls, low: Array, high: Array) -> Self:
        """The mass is found in the lower tail, where it keeps its precision however far out."""
        from scipy.special import log_ndtr

        inner, outer = log_ndtr(np.minimum(high, -low)), log_ndtr(np.minimum(low, -high))
        log_mass = inner + np.log(np.maximum(-np.expm1(outer - inner), 1e-300))
        ends = (np.exp(-(end**2 + np.log(2 * np.pi)) / 2 - log_mass) for end in (low, high))
        return cls(low, high, log_mass, *ends)

    @property
    def mean(self) -> Array:
        """Its expectation."""
        return np.clip(self.at_low - self.at_high, self.low, self.high)

    @property
    def information(self) -> Array:
        """The share of the variance that the ends take away: 1 if they meet."""
        edge = self.high * self.at_high - self.low * self.at_low
        return np.clip(edge + (self.at_low - self.at_high) ** 2, 0, 1)

    def quantile(self, level: Array) -> Array:
        """At levels between 0 and 1."""
        from scipy.special import log_ndtr, ndtri_exp

        side = np.where(self.low + self.high > 0, -1, 1)
        below = log_ndtr(np.minimum(self.low, -self.high))
        within = self.log_mass + np.log(np.where(side > 0, level, 1 - level))
        return np.clip(side * ndtri_exp(np.logaddexp(below, within)), self.low, self.high)


def interval_regression(
    columns: Array, ends: Array, weights: Array, penalty: Array, start: Array, worth: float
) -> Array:
    """The mode of (β / σ, 1 / σ), for values that lie between their `ends`, (2, row).

    In those terms the log-likelihood is concave (Olsen 1978), so Newton's method serves. `penalty`
    is the prior precision of β / σ. The `start`'s σ is `worth` so many imagined errors.
    """
    point, prior = start, np.pad(penalty, (0, 1))
    prior[-1, -1] = worth / start[-1] ** 2
    low, high = ends
    for _ in range(_MOST_STEPS):
        law = Truncated.of(*(point[-1] * ends - columns @ point[:-1]))
        # Minus the second derivatives of the log mass, by its two ends.
        by_low = law.at_low * (law.at_low - law.low)
        by_high, both = law.at_high * (law.at_high + law.high), -law.at_low * law.at_high
        cross = weights * (low * (by_low + both) + high * (by_high + both))
        own = weights @ (low**2 * by_low + high**2 * by_high + 2 * low * high * both)

        curvature = prior.copy()
        curvature[:-1, :-1] += (columns.T * (weights * law.information)) @ columns
        curvature[-1, :-1] = curvature[:-1, -1] = -cross @ columns
        curvature[-1, -1] += own + worth / point[-1] ** 2
        stretch = weights @ (high * law.at_high - low * law.at_low) + worth / point[-1]
        slope = np.append(weights * law.mean @ columns, stretch) - prior @ point
        step = np.linalg.solve(curvature, slope)
        point = point + step / max(2 * abs(step[-1]) / point[-1], 1)
        if abs(step @ slope) < _TOLERANCE:
            break
    return point
