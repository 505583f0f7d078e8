"""From a fit and the arguments of `LatentFit.forecast` or `smooth` to draws of curves."""

from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import require_count, require_flag, require_probability
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS, require_size
from bayesfts.families.latent.arguments import (
    chosen_grid,
    coming_points,
    history_points,
    partial_points,
)
from bayesfts.families.latent.one_step import chances
from bayesfts.families.latent.paths import LatentPaths, score_paths
from bayesfts.families.latent.record import LatentRecord
from bayesfts.families.latent.space import without_wild
from bayesfts.forecasting.arguments import coming_times, covariate_tables, screens_of
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.plausibility import warn_if_far
from bayesfts.forecasting.recalibration import Recalibrated, tracked_logits

_SAMPLES = 4000
_SMOOTHING_SAMPLES = 1000
_DRAWS = 250  # each costs a pass over the history, and then serves several paths
_CONTEXT = 14  # past curves that a forecast keeps for its plot


def make_forecast(
    fit: LatentRecord,
    steps: int,
    *,
    history: Any,
    partial: Any,
    covariates: Any,
    times: Any,
    samples: int | None,
    seed: Seed,
    recalibrate: bool,
    grid: Any,
    noise: bool,
) -> Forecast:
    """See `LatentFit.forecast`."""
    space, own, samples = fit.space, fit.points, _SAMPLES if samples is None else samples
    require_count("steps", steps, most=MAX_STEPS)
    require_count("samples", samples, least=2, most=MAX_DRAWS)
    require_flag("recalibrate", recalibrate)
    require_flag("noise", noise)
    rng, (grid, at) = generator(seed), coming_points(grid, own, space.splines, steps)
    require_size("The forecast", steps * grid.size * 8, "Ask for fewer steps or grid points.")
    held = samples * (steps + _CONTEXT) * space.size
    require_size("The score paths", held, "Ask for fewer steps or samples.")

    past, table = own, fit.sketch.curves
    screens, bins = fit.sketch.once(screens_of), table.grid.values
    if history is not None:
        past = without_wild(history_points(history, own, space.splines), screens, bins, "history=")
        table = past.table()
    future = coming_times(fit, past.time.values, steps, times)
    today = partial_points(partial, own, space.splines, future[:1])
    today = without_wild(today, screens, bins, "partial=")
    tables = covariate_tables(fit.sketch, table, future, covariates)
    regressors = np.vstack([space.design.matrix(t.index.to_numpy(), t.to_numpy()) for t in tables])
    observed = space.encode(past.followed_by(today), regressors)

    draws, shown = fit.draws(min(_DRAWS, -(-samples // 2))), min(_CONTEXT, len(past))
    scores = score_paths(
        observed.sums, draws, known=len(past) + 1, last=shown + 1, samples=samples, rng=rng
    )
    rows = observed.sums.regressors[-shown - steps :]
    context = LatentPaths(space, at[:1], draws, rows[:shown], scores[:, :, :shown], samples)
    levels = np.sqrt(observed.volatility[-steps:]) if noise else None
    coming, stream = scores[:, :, shown:], int(rng.integers(2**62))
    futures: Futures = LatentPaths(space, at, draws, rows[shown:], coming, samples, levels, stream)
    if recalibrate:
        pit = chances(fit, space.encode(past, regressors[: len(past)]))[0]
        futures = Recalibrated(futures, tracked_logits(past.table(pit).values))

    certain = np.full((steps, grid.size), np.nan)
    if noise:
        seen = dict(zip(today.at, today.values, strict=True))
        certain[0] = [seen.get(point, np.nan) for point in at[0]]
    recent = _labelled(fit, context.inverse(context.expected()), past.time[-shown:], grid)
    forecast = Forecast(futures, future, recent, certain)
    warn_if_far(forecast, fit.sketch.curves, np.append(past.values, today.values))
    return forecast


def smooth(fit: LatentRecord, grid: Any, prob: float, seed: Seed) -> xr.Dataset:
    """See `LatentFit.smooth`."""
    require_probability("prob", prob)
    grid, time = chosen_grid(grid, fit.points, fit.space.splines), fit.points.time
    sums, length, draws, count = fit.encoded.sums, time.size, fit.draws(_DRAWS), _SMOOTHING_SAMPLES
    require_size("The smoothed curves", 4 * length * grid.size, "Ask for fewer grid points.")
    require_size("The score paths", count * length * fit.space.size, "Fit fewer curves.")
    scores = score_paths(sums, draws, known=length, last=length, samples=count, rng=generator(seed))
    rows = sums.regressors[-length:]
    paths = LatentPaths(fit.space, grid.values[None], draws, rows, scores, count)
    blank = _labelled(fit, np.full((length, grid.size), np.nan), time, grid)
    curves = Forecast(paths, time.values, blank, blank.values)
    return curves.interval(prob).assign(mean=curves.mean)[["mean", "lower", "upper"]]


def _labelled(
    fit: LatentRecord, values: Array, time: xr.DataArray, grid: xr.DataArray
) -> xr.DataArray:
    return xr.DataArray(values, [time, grid], name=fit.curves.name, attrs=fit.curves.attrs)
