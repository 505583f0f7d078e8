"""The groups that ArviZ's checks and comparisons read."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.checks.likelihood import CurveDensity, judged_rows
from bayesfts.core import compat
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count, warn
from bayesfts.core.limits import MAX_DRAWS, require_size
from bayesfts.forecasting import one_step
from bayesfts.forecasting.fitted import Fitted

NAME = "curves"

_PREDICTIVE_VALUES = 8_000_000  # in each predictive group, unless more draws are asked for
_LIKELIHOOD_VALUES = 40_000_000
_LEAST_DRAWS = 25  # in each chain
_CLASSICAL_DRAWS = 400
_WILD = 1e3  # a predicted score this large has exploded, since real ones are near 1


def to_arviz(fit: Fitted, draws: int | None, prior_draws: int, seed: Seed) -> Any:
    """See `Fit.to_arviz`."""
    require_count("draws", 1 if draws is None else draws, most=MAX_DRAWS)
    require_count("prior_draws", prior_draws, least=0, most=MAX_DRAWS)
    rng, fit = generator(seed), thinned(fit)
    groups = {"posterior": fit.posterior, "sample_stats": fit.sample_stats}
    rows = judged_rows(fit.curves.values)
    if fit.n_draws > 1:
        try:
            density = CurveDensity.of(fit)
            rows, groups["log_likelihood"] = density.rows, log_likelihood(density)
        except InputError as error:
            warn(f"The log_likelihood group is left out. {error}")
    if "log_likelihood" not in groups and len(rows) < len(fit.curves) / 2:
        rows = np.flatnonzero(~one_step.unpredicted(fit).all(axis=1))

    chains, length = fit.posterior.sizes.get("chain", 1), fit.posterior.sizes.get("draw", 1)
    length, points = (_CLASSICAL_DRAWS if fit.n_draws == 1 else length), fit.curves.grid.size
    if draws is None:
        rows = rows[-max(_PREDICTIVE_VALUES // (chains * _LEAST_DRAWS * points), 1) :]
        draws = max(_PREDICTIVE_VALUES // (chains * len(rows) * points), 1)
    numbers = _evenly(draws, length)
    require_size("The predictions", chains * len(numbers) * len(rows) * points, "Use fewer draws=.")
    groups["observed_data"] = fit.curves[rows].to_dataset(name=NAME)
    groups["posterior_predictive"] = _predictive(fit, fit, chains, numbers, rows, rng)

    if prior_draws and (sample_prior := getattr(fit.model, "sample_prior", None)):
        try:
            groups["prior"] = sample_prior(fit, prior_draws, rng)
        except NotImplementedError as error:  # a user's improper prior
            warn(f"The prior groups are left out, because the prior cannot be sampled: {error}")
        else:
            source = replace(fit, posterior=groups["prior"])
            if len(tame := _tame_draws(source)):
                numbers = tame[_evenly(chains * draws, len(tame))]
                groups["prior_predictive"] = _predictive(fit, source, 1, numbers, rows, rng)
    return compat.inference_data(**groups)


def thinned(fit: Fitted) -> Fitted:
    """The fit with few enough draws to hold a number for each draw and curve."""
    most = max(_LIKELIHOOD_VALUES // len(fit.curves), _LEAST_DRAWS)
    if fit.n_draws <= most:
        return fit
    kept = {"draw": slice(None, None, -(-fit.n_draws // most))}
    statistics = fit.sample_stats.isel(kept, missing_dims="ignore")
    return replace(fit, posterior=fit.posterior.isel(kept), sample_stats=statistics)


def log_likelihood(density: CurveDensity) -> xr.Dataset:
    """The pointwise log-likelihood as a group, (chain, draw, time)."""
    fit = density.fit
    coords = {dim: fit.posterior[dim] for dim in ("chain", "draw")}
    coords["time"] = fit.curves.time[density.rows]
    return xr.Dataset({NAME: (tuple(coords), density.log_likelihood())}, coords)


def _evenly(count: int, length: int) -> Array:
    return np.arange(min(count, length)) * length // min(count, length)


def _predictive(
    fit: Fitted, source: Fitted, chains: int, numbers: Array, rows: Array, rng: np.random.Generator
) -> xr.Dataset:
    """One-step predictions, (chain, draw, time, grid), under these draws of each chain."""
    positions = np.add.outer(np.arange(chains) * (source.n_draws // chains), numbers).ravel()
    columns = np.arange(fit.curves.grid.size)
    values, done = np.empty((len(positions), len(rows), len(columns))), 0
    with np.errstate(over="ignore"):
        for batch in one_step.replicates(
            fit, positions % source.n_draws, rows, columns, rng, source
        ):
            values[done : done + len(batch)] = batch
            done += len(batch)
    if source.n_draws > 1:
        numbers = source.posterior["draw"].values[numbers]
    coords = {"chain": np.arange(chains), "draw": numbers, "time": fit.curves.time[rows]}
    coords["grid"] = fit.curves.grid
    by_chain = values.reshape(chains, -1, len(rows), len(columns))
    return xr.Dataset({NAME: (tuple(coords), by_chain, fit.curves.attrs)}, coords)


def _tame_draws(prior: Fitted) -> Array:
    """The prior's draws that can predict: a moving average that is not invertible cannot."""

    def is_tame(draws: Array) -> Array:
        try:
            process = prior.process(draws)
        except InputError:  # some covariance is singular to rounding error
            halves = np.array_split(draws, 2)
            return np.concatenate([*map(is_tame, halves)]) if len(draws) > 1 else np.array([False])
        law = process.filter(prior.encoded.scores)
        spread = law.scale * np.linalg.norm(process.noise.factor, axis=-1)[:, None]
        return np.all(np.abs(law.mean) + spread < _WILD, axis=(1, 2))

    count = -(-prior.n_draws * prior.encoded.scores.values.size // one_step.BATCH_VALUES)
    batches = np.array_split(np.arange(prior.n_draws), min(count, prior.n_draws))
    with np.errstate(over="ignore", invalid="ignore"):
        return np.flatnonzero(np.concatenate([*map(is_tame, batches)]))
