"""Standardised observations, and their predictions from the earlier curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.kalman import predict
from bayesfts.families.latent.sums import BURN_IN, Draw, Sums
from bayesfts.forecasting.law import BATCH_VALUES


class OneStep(NamedTuple):
    """Under one draw: y_t given the earlier curves is `mean` + `loadings`·x + `noise`·ε."""

    mean: Array  # (observation,)
    loadings: Array  # (observation, component), for x standard normal
    noise: Array  # (observation,)
    log_density: Array  # (time,): of each whole curve

    @property
    def variance(self) -> Array:
        """(observation,)."""
        return np.sum(self.loadings**2, axis=1) + self.noise**2


@dataclass(frozen=True, eq=False)
class Observations:
    """The `values` of the curves at `rows`, with the splines at their points as a sparse array."""

    rows: Array
    splines: Any
    values: Array
    sums: Sums

    @property
    def volatility(self) -> Array:
        """v, (time,)."""
        return 1 / self.sums.precision[BURN_IN:]

    def weighted(self, volatility: Array) -> "Observations":
        """The same with each curve's v multiplied by a number."""
        return replace(self, sums=self.sums.weighted(volatility))

    def totals(self, values: Array) -> Array:
        """The sum over each curve's observations, (time,)."""
        return np.bincount(self.rows, values, len(self.volatility))

    def one_step(self, draws: Sequence[Draw]) -> Iterator[OneStep]:
        """Filter under each draw."""
        regressors, level = self.sums.regressors[BURN_IN + self.rows], self.volatility[self.rows]
        batch = max(BATCH_VALUES // (len(self.sums.cross) * draws[0].ar.size), 1)
        for start in range(0, len(draws), batch):
            chosen = draws[start : start + batch]
            law = predict(self.sums, chosen)
            for draw, scores, covariance, gain in zip(chosen, *law, strict=True):
                mean = np.vecdot(self.splines @ draw.mean, regressors)
                loadings, variance = self.splines @ draw.loadings, level * draw.noise**2
                misfit = np.log(2 * np.pi * variance) + (self.values - mean) ** 2 / variance
                yield OneStep(
                    mean + np.vecdot(loadings, scores[self.rows]),
                    np.einsum("oi,oij->oj", loadings, np.linalg.cholesky(covariance)[self.rows]),
                    np.sqrt(variance),
                    gain - self.totals(misfit) / 2,
                )

    def surprises(self, draw: Draw) -> Array:
        """Each curve's squared one-step error over its expectation, (time,). NaN if it is empty."""
        law = next(self.one_step([draw]))
        with np.errstate(invalid="ignore"):
            return self.totals((self.values - law.mean) ** 2) / self.totals(law.variance)
