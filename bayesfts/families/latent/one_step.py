"""Each observation against its prediction from the curves before it."""

from dataclasses import dataclass

import numpy as np

from bayesfts.checks.likelihood import judged_rows
from bayesfts.core.arrays import Array
from bayesfts.families.latent.observations import Observations
from bayesfts.families.latent.record import LatentRecord

_DRAWS = 50


def _predicted(observed: Observations, values: Array) -> Array:
    """NaN on the first curve, which has no past."""
    return np.where(observed.rows > observed.rows[0], values, np.nan)


def residuals(fit: LatentRecord, standardised: bool) -> Array:
    """See `Fit.residuals`, (observation,)."""
    observed, draws = fit.encoded, fit.draws(_DRAWS)
    errors = observed.values - sum(law.mean for law in observed.one_step(draws)) / len(draws)
    level = np.sqrt(observed.volatility[observed.rows]) if standardised else 1
    return _predicted(observed, fit.space.scale * errors / level)


def chances(fit: LatentRecord, observed: Observations) -> Array:
    """The one-step probabilities of a value below each observed one and below zero, (2, obs.)."""
    from scipy.special import ndtr

    space, draws = fit.space, fit.draws(_DRAWS)
    never = space.transform in ("log", "sqrt") or (space.scaling.bounds or (-1,))[0] >= 0
    zero = -np.inf if never else space.standardised(np.zeros(1))
    limits = np.stack(np.broadcast_arrays(observed.values, zero))
    total = sum(
        ndtr((limits - law.mean) / np.sqrt(law.variance)) for law in observed.one_step(draws)
    )
    return _predicted(observed, np.divide(total, len(draws)))


def replicates(
    fit: LatentRecord, source: LatentRecord, draws: Array, kept: Array, rng: np.random.Generator
) -> Array:
    """The `kept` observations drawn given their real past, (draw, kept), in the data's units.

    `draws` are positions in the posterior of `source`.
    """
    observed, space = fit.encoded, fit.space
    values = np.empty((len(draws), len(kept)))
    laws = observed.one_step(source.draws(draws if source.n_draws > 1 else 1))
    law = None
    for row in values:
        law = next(laws, law)
        assert law is not None
        scores = rng.standard_normal((len(fit.curves), space.size))[observed.rows[kept]]
        row[:] = law.mean[kept] + np.vecdot(law.loadings[kept], scores)
        row += law.noise[kept] * rng.standard_normal(len(kept))
    with np.errstate(over="ignore"):
        return space.scaling.inverse(space.centre + space.scale * values)


@dataclass(frozen=True)
class PointDensity:
    """What `CurveDensity` is to other families: each curve's density given the earlier ones."""

    fit: LatentRecord
    rows: Array
    shared: Array  # (row,): the log of the Jacobian
    support = None

    @classmethod
    def of(cls, fit: LatentRecord) -> "PointDensity":
        points = fit.points
        with np.errstate(divide="ignore"):  # a square root has no slope at zero
            slopes = fit.space.scaling.log_slope(points.values) - np.log(fit.space.scale)
        slopes, rows = fit.encoded.totals(slopes), np.flatnonzero(points.counts)[1:]
        if points.shared and len(whole := judged_rows(fit.curves.values)) >= len(rows) / 2:
            rows = whole  # those that the other families are judged on
        rows = rows[np.isfinite(slopes[rows])]
        return cls(fit, rows, slopes[rows])

    def log_likelihood(self) -> Array:
        """The log density under each posterior draw, (chain, draw, row)."""
        found = [law.log_density[self.rows] for law in self.fit.encoded.one_step(self.fit.draws())]
        return np.reshape(
            found + self.shared, (self.fit.posterior.sizes["chain"], -1, len(self.rows))
        )
