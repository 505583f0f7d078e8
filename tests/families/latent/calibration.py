"""Simulation-based calibration: draw from the prior, simulate, fit, and rank the truth.

The prior is written out here from its description, apart from the model's own code. A fit would
standardise the data and so change the prior, so the data is simulated as already standardised.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayesfts as bf
from bayesfts.families.latent import em
from bayesfts.families.latent.principal import to_variables
from bayesfts.families.latent.sums import BURN_IN, Draw

LENGTH, POINTS, SPLINES, SIZE = 40, 3, 6, 2


class Unscaled(bf.Latent):
    def _prepare(self, data, covariates):
        found = super()._prepare(data, covariates)
        space = replace(found.space, centre=0.0, scale=1.0)
        encoded = space.encode(found.curves, found.covariates)
        solution = em.choose(encoded.sums, space.splines.waves, 1, range(SIZE, SIZE + 1))
        return replace(found, space=space, encoded=encoded, solution=solution)


PRIORS = {
    # Narrower than the defaults, whose tails make data that spans ten orders of magnitude.
    "factor_scale": bf.Prior("LogNormal", mu=-1.2, sigma=0.4),
    "noise": bf.Prior("Gamma", alpha=8, beta=20),
    "ar_spread": bf.Prior("LogNormal", mu=-2, sigma=0.3),
    "ar_centre": bf.Prior("Normal", mu=0.3, sigma=0.15),
}
MODEL = Unscaled(SIZE, splines=SPLINES, constant_variance=True, priors=PRIORS, outliers="keep")


def from_prior(waves, rng):
    def variances(scale, smoothness):
        return scale**2 / (1 + (smoothness * np.arange(SPLINES)[:, None]) ** 6)

    def curves(variances, count):
        return waves @ (np.sqrt(variances) * rng.standard_normal((SPLINES, count)))

    smoothness = rng.lognormal(-1.2, 0.6, 2)
    mean = curves(variances(rng.lognormal(-1.2, 1.5), smoothness[0]) + variances(2, 0.5), 1)
    loadings = curves(variances(rng.lognormal(-1.2, 0.4), smoothness[1]), SIZE)
    # The tilt is at most flat⁻², so the operator can be drawn exactly, by rejection.
    many, flat = (200_000, 1, 1), (4 / LENGTH) ** 2
    ar = rng.normal(0.3, 0.15, many) * np.eye(SIZE)
    ar += rng.lognormal(-2, 0.3, many) * rng.standard_normal(ar.shape)
    gap = np.eye(SIZE) - ar
    kept = rng.random(len(ar)) < flat**SIZE / np.linalg.det(gap.mT @ gap + flat * np.eye(SIZE))
    return Draw(mean, loadings, ar[kept][:1], rng.gamma(8, 1 / 20)), smoothness[1]


def quantities(found, smoothness):
    """Numbers that do not depend on the factors' signs."""
    ar, variance, factors = (
        found["ar"][..., 0, :, :],
        found["variance"],
        found["factor_coefficients"],
    )
    return {
        "noise": found["noise"],
        "smoothness": smoothness,
        "first variance": variance[..., 0],
        "second variance": variance[..., 1],
        "first persistence": ar[..., 0, 0],
        "second persistence": ar[..., 1, 1],
        "mean": found["mean_coefficients"][..., 0, 2],
        "first factor": factors[..., 0, 1] ** 2,
        "second factor": factors[..., 1, 1] * factors[..., 1, 4],
    }


def ranks(repeats, seed):
    """The share of the draws below the truth, and whether any diverged, for each fit."""
    rng, rows = np.random.default_rng(seed), []
    time, at = np.repeat(np.arange(LENGTH), POINTS), rng.random(LENGTH * POINTS)
    table = pd.DataFrame({"time": time, "grid": at, "value": rng.random(len(at))})
    space = MODEL._prepare(table, None).space
    splines = space.splines.at(at).toarray()
    for _ in range(repeats):
        true, smoothness = from_prior(space.splines.waves, rng)
        scores = rng.standard_normal((BURN_IN + LENGTH, SIZE))
        for t in range(1, len(scores)):
            scores[t] += true.ar[0] @ scores[t - 1]
        curves = true.mean[:, 0] + scores[BURN_IN + time] @ true.loadings.T
        values = np.sum(splines * curves, axis=1) + true.noise * rng.standard_normal(len(at))
        fit = MODEL.fit(
            table.assign(value=values), chains=1, tune=200, draws=400, seed=rng, progress=False
        )
        drawn = quantities(fit.parameters(), fit.parameters()["factor_smoothness"])
        known = quantities({k: v for k, (_, v) in to_variables(space, true).items()}, smoothness)
        shares = {name: np.mean(drawn[name] < known[name]) for name in known}
        rows.append(shares | {"diverged": float(fit.convergence.divergences > 0)})
    return pd.DataFrame(rows)
