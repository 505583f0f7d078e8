"""What the shared checks and ArviZ read, from observations at any points."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.checks import arviz_groups, diagnosis
from bayesfts.checks.evidence import Evidence
from bayesfts.checks.report import Report
from bayesfts.core.arrays import Array, Seed, generator, quadrature
from bayesfts.core.errors import require_count
from bayesfts.core.limits import MAX_DRAWS, require_size
from bayesfts.families.latent import one_step
from bayesfts.families.latent.record import LatentRecord
from bayesfts.families.linear.process import spectral_radius

_PREDICTIVE_VALUES = 16_000_000  # in each predictive group, unless more draws are asked for
_LEAST_DRAWS = 400  # over all chains
_TAME = 1.1  # a prior draw that grows faster than this cannot be filtered through the burn-in


def diagnose(fit: LatentRecord, leading: Array) -> Report:
    """See `Fit.diagnose`. Points that share no grid are judged in bins along it."""
    points, (pit, negative) = fit.points, one_step.chances(fit, fit.encoded)
    grid = points.bins[0]
    factors = fit.parameters()["factor_coefficients"].mean(axis=0) @ fit.space.splines.at(grid).T
    root = np.sqrt(quadrature(grid, fit.model.weights))
    evidence = Evidence(
        residuals=points.table(one_step.residuals(fit, standardised=True)),
        functions=np.linalg.qr((factors * root).T)[0].T / root,
        leading=leading,
        observed=fit.sketch.curves.values,
        pit=points.table(pit),
        negative=points.table(negative).values,
        lowest=float(points.values.min()),
    )
    return diagnosis.diagnose(fit.sketch, evidence)


def to_arviz(fit: Any, draws: int | None, prior_draws: int, seed: Seed) -> Any:
    """See `Fit.to_arviz`. If the curves share no grid, `grid` counts along each curve."""
    require_count("draws", 1 if draws is None else draws, most=MAX_DRAWS)
    require_count("prior_draws", prior_draws, least=0, most=MAX_DRAWS)
    rng, fit = generator(seed), arviz_groups.thinned(fit)
    density, points = one_step.PointDensity.of(fit), fit.points
    placed = (points.table() if points.shared else points.ranked())[density.rows]
    observed = placed.reset_coords(drop=True)
    seen, kept = observed.notnull().values, np.flatnonzero(np.isin(points.rows, density.rows))
    chains = fit.posterior.sizes["chain"]
    length = _LEAST_DRAWS if fit.n_draws == 1 else fit.posterior.sizes["draw"]
    least = min(-(-_LEAST_DRAWS // chains), length)
    numbers = arviz_groups.evenly(
        draws or max(_PREDICTIVE_VALUES // (chains * seen.size), least), length
    )
    require_size("The predictions", chains * len(numbers) * seen.size, "Use fewer draws=.")

    def predictive(source: LatentRecord, chains: int, numbers: Array) -> xr.Dataset:
        positions = np.add.outer(np.arange(chains) * (source.n_draws // chains), numbers).ravel()
        values = np.full((len(positions), *seen.shape), np.nan)
        values[:, seen] = one_step.replicates(fit, source, positions, kept, rng)
        labels = source.posterior["draw"].values[numbers] if source.n_draws > 1 else numbers
        curves = observed.expand_dims(chain=np.arange(chains), draw=labels)
        return arviz_groups.with_point(curves.copy(data=values.reshape(curves.shape)), observed)

    groups = {
        "posterior": fit.posterior,
        "sample_stats": fit.sample_stats,
        "observed_data": arviz_groups.with_point(observed, observed).assign_coords(placed.coords),
        "posterior_predictive": predictive(fit, chains, numbers),
    }
    if fit.n_draws > 1:
        if len(numbers) >= least:  # LOO-PIT needs the same draws as the predictions
            density = replace(density, fit=replace(fit, posterior=fit.posterior.isel(draw=numbers)))
        groups["log_likelihood"] = arviz_groups.log_likelihood(density)  # type: ignore[arg-type]
        if prior_draws:
            groups["prior"] = fit.model.sample_prior(fit, prior_draws, rng)
            tame = np.flatnonzero(spectral_radius(groups["prior"]["ar"].values[0]) < _TAME)
            if len(tame):
                chosen = tame[arviz_groups.evenly(chains * len(numbers), len(tame))]
                groups["prior_predictive"] = predictive(
                    replace(fit, posterior=groups["prior"]), 1, chosen
                )
    return arviz_groups.assembled(groups)
