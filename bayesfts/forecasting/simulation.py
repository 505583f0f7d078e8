"""From a fit and the arguments of `Fit.forecast` to a `Forecast`."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS, require_size
from bayesfts.forecasting.arguments import (
    coming_times,
    history_curves,
    mean_regressors,
    partial_curve,
)
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.one_step import future_shocks, innovation_shapes
from bayesfts.forecasting.paths import simulate_paths
from bayesfts.space.transforms import TRANSFORMS

_SAMPLES = 4000
_SIGHTINGS = 8  # a point seen less often has had too little chance to vary


def make_forecast(
    fit: Fitted,
    steps: int,
    *,
    history: Any,
    partial: Any,
    covariates: Any,
    times: Any,
    samples: int | None,
    seed: Seed,
) -> Forecast:
    """See `Fit.forecast`."""
    space, rule = fit.space, fit.model.remainder_rule
    require_count("steps", steps, most=MAX_STEPS)
    require_count("samples", _SAMPLES if samples is None else samples, least=2, most=MAX_DRAWS)
    rng = generator(seed)
    curves = fit.curves if history is None else history_curves(fit, history)
    future = coming_times(fit, curves.time.values, steps, times)
    today = partial_curve(partial, curves, future[0])

    # Missing curves at the end, and an unfinished one before them, are simulated like the future.
    missing = np.isnan(curves.values)
    seen = ~missing.all(axis=1)
    last = int(np.flatnonzero(seen)[-1])
    needed = max(fit.process(1).lags, rule.lag)
    if last + 1 < needed:
        raise InputError(f"history= has {last + 1} curve(s), but this model looks back {needed}.")
    origin = last if missing[last].any() and last >= needed else last + 1
    lead = len(curves) - origin
    width = lead + steps
    require_size("The forecast", width * curves.grid.size * 8, "Ask for fewer steps.")
    require_size(
        "The score paths",
        (samples or _SAMPLES) * width * (space.size + 2),
        "Ask for fewer steps or samples.",
    )

    past_covariates, regressors = mean_regressors(fit, curves, seen, future, covariates)
    encoded = fit.encoded if history is None else space.encode(curves, past_covariates)
    pool = fit.once(future_shocks)
    if rule.empirical:
        pool = rule.shocks(encoded.remainder, 0, encoded.missing, np.ones(len(curves)))
    samples = samples or (len(pool) if rule.empirical else _SAMPLES)

    transform = TRANSFORMS[space.transform]
    known = {0: transform.apply(curves[[origin]])[0]} if origin == last else {}
    if not np.isnan(today).all():
        labelled = curves[:1].copy(data=[today]).assign_coords(time=future[:1])
        known[lead] = transform.apply(labelled)[0]
    half = fit.spread_draws((samples + 1) // 2, repeat=True)
    process = fit.process(half if fit.n_draws == 1 else np.tile(half, 2)[:samples])
    fitted = fit.encoded.scores.seen.sum()
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported below
        paths = simulate_paths(
            space,
            process.start(encoded.scores.window(0, origin), width),
            replace(process.noise, shapes=fit.once(innovation_shapes)),
            regressors=regressors[origin:],
            known=known,
            pool=pool,
            past=encoded.remainder[origin - rule.lag : origin].copy(),
            lead=lead,
            inflation=np.sqrt(fitted / (fitted - regressors.shape[1])),
            samples=samples,
            rng=rng,
        )
    if not np.isfinite(paths.scores).all():
        raise InputError(
            f"Some paths overflow within {steps} steps, because the model is explosive in some "
            "draws. Ask for fewer steps, or keep the stationary draws only."
        )
    return Forecast(paths, future, curves, _certain(fit, curves, today, steps))


def _certain(fit: Fitted, history: xr.DataArray, today: Array, steps: int) -> Array:
    """Today's seen points, and the grid points that have never varied, (step, grid); else NaN."""
    tables = [fit.curves.values] if history is fit.curves else [fit.curves.values, history.values]
    low, high = (end.reduce([end.reduce(table) for table in tables]) for end in (np.fmin, np.fmax))
    fixed = (low == high) & (np.sum(~np.isnan(tables[0]), axis=0) >= _SIGHTINGS)
    certain = np.tile(np.where(fixed, low, np.nan), (steps, 1))
    certain[0] = np.where(np.isnan(today), certain[0], today)
    return certain
