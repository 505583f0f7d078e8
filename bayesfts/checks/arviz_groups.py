"""The groups that ArviZ's checks and comparisons read.

LOO-PIT reweights each prediction by the likelihood of the same draw, so the predictions and the
log-likelihood share their draws and their curves. ArviZ's calibration checks also need one number
for each term of the likelihood, and take those to be nearly independent, which the points of one
curve are not. So beside `curves` there is `point`: one point of each curve, at a place that moves
along the grid from curve to curve.
"""

from collections.abc import Mapping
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

NAME, POINT = "curves", "point"

_PREDICTIVE_VALUES = 16_000_000  # in each predictive group, unless more draws are asked for
_LIKELIHOOD_VALUES = 40_000_000
_LEAST_DRAWS = 400  # over all chains, for reweighting
_GOLDEN = (5**0.5 - 1) / 2  # a stride that keeps in step with no season
_WILD = 1e3  # a predicted score this large has exploded, since real ones are near 1


def to_arviz(fit: Fitted, draws: int | None, prior_draws: int, seed: Seed) -> Any:
    """See `Fit.to_arviz`."""
    require_count("draws", 1 if draws is None else draws, most=MAX_DRAWS)
    require_count("prior_draws", prior_draws, least=0, most=MAX_DRAWS)
    rng, fit = generator(seed), thinned(fit)
    groups = {"posterior": fit.posterior, "sample_stats": fit.sample_stats}
    rows, density = judged_rows(fit.curves.values), None
    if fit.n_draws > 1:
        try:
            density = CurveDensity.of(fit)
            rows = density.rows
        except InputError as error:
            warn(
                f"{error} So the log_likelihood group is that of the scores alone. It serves "
                "LOO-PIT, but cannot compare fits: use backtest() for that."
            )
    if density is None and len(rows) < len(fit.curves) / 2:
        rows = np.flatnonzero(~one_step.unpredicted(fit).all(axis=1))

    chains, length = fit.posterior.sizes.get("chain", 1), fit.posterior.sizes.get("draw", 1)
    length, points = (_LEAST_DRAWS if fit.n_draws == 1 else length), fit.curves.grid.size
    least, columns = min(-(-_LEAST_DRAWS // chains), length), np.arange(points)
    if draws is None:
        room = _PREDICTIVE_VALUES // (chains * len(rows))
        draws, columns = max(room // points, least), evenly(max(room // least, 1), points)
    numbers = evenly(draws, length)
    rows = rows[~np.isnan(fit.curves.values[np.ix_(rows, columns)]).all(axis=1)]
    size = chains * len(numbers) * len(rows) * len(columns)
    require_size("The predictions", size, "Use fewer draws=.")
    observed = fit.curves[rows, columns]
    groups["observed_data"] = with_point(observed, observed)
    predicted = _predictive(fit, fit, chains, numbers, rows, columns, rng)
    groups["posterior_predictive"] = with_point(predicted, observed)
    if fit.n_draws > 1:
        values = density.log_likelihood() if density else _score_likelihood(fit, rows)
        shared = numbers if len(numbers) >= least else slice(None)
        groups["log_likelihood"] = _likelihood_group(fit, rows, values).isel(draw=shared)

    if prior_draws and (sample_prior := getattr(fit.model, "sample_prior", None)):
        try:
            groups["prior"] = sample_prior(fit, prior_draws, rng)
        except NotImplementedError as error:  # a user's improper prior
            warn(f"The prior groups are left out, because the prior cannot be sampled: {error}")
        else:
            source = replace(fit, posterior=groups["prior"])
            if len(tame := _tame_draws(source)):
                numbers = tame[evenly(chains * draws, len(tame))]
                predicted = _predictive(fit, source, 1, numbers, rows, columns, rng)
                groups["prior_predictive"] = with_point(predicted, observed)
    return assembled(groups)


def assembled(groups: Mapping[str, xr.Dataset]) -> Any:
    """The groups in the form that the installed ArviZ takes, with `point` as the one to check."""
    return compat.checkable_data(**groups)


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
    return _likelihood_group(density.fit, density.rows, density.log_likelihood())


def _score_likelihood(fit: Fitted, rows: Array) -> Array:
    """The factor of each curve's likelihood that differs between draws, which is all PSIS needs."""
    scores = fit.encoded.scores
    return np.vstack([each.log_density(scores)[:, rows] for each in fit.processes(fit.n_draws)])


def _likelihood_group(fit: Fitted, rows: Array, values: Array) -> xr.Dataset:
    coords = {dim: fit.posterior[dim] for dim in ("chain", "draw")}
    coords["time"] = fit.curves.time[rows]
    by_chain = values.reshape([len(labels) for labels in coords.values()])
    return xr.Dataset({NAME: (tuple(coords), by_chain)}, coords)


def evenly(count: int, length: int) -> Array:
    """At most `count` positions, spread over `length`."""
    return np.arange(min(count, length)) * length // min(count, length)


def with_point(curves: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """A group of these curves, and of one point of each that was `observed`."""
    length, points = observed.shape
    wanted = (np.arange(length) * _GOLDEN % 1 * points).astype(int)
    distance = np.abs(np.arange(points) - wanted[:, None]) + points * np.isnan(observed.values)
    point = curves.isel(grid=xr.DataArray(distance.argmin(axis=1), coords=[observed.time]))
    return xr.Dataset({POINT: point.drop_vars("grid"), NAME: curves})


def _predictive(
    fit: Fitted,
    source: Fitted,
    chains: int,
    numbers: Array,
    rows: Array,
    columns: Array,
    rng: np.random.Generator,
) -> xr.DataArray:
    """One-step predictions, (chain, draw, time, grid), under these draws of each chain."""
    positions = np.add.outer(np.arange(chains) * (source.n_draws // chains), numbers).ravel()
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
    coords["grid"] = fit.curves.grid[columns]
    by_chain = values.reshape(chains, -1, len(rows), len(columns))
    return xr.DataArray(by_chain, coords, tuple(coords), attrs=fit.curves.attrs)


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
