"""From a fit and the arguments of `Fit.forecast` to a `Forecast`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count, require_flag
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS, require_size
from bayesfts.forecasting.arguments import (
    coming_times,
    covariate_tables,
    history_curves,
    partial_curve,
    screens_of,
)
from bayesfts.forecasting.damping import Reins, forecast_process
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.one_step import future_shocks, innovation_shapes
from bayesfts.forecasting.paths import simulate_paths
from bayesfts.forecasting.plausibility import warn_if_far
from bayesfts.forecasting.recalibration import Recalibrated, past_pit, tracked_logits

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
    recalibrate: bool,
) -> Forecast:
    """See `Fit.forecast`."""
    space, rule = fit.space, fit.model.remainder_rule
    require_count("steps", steps, most=MAX_STEPS)
    require_count("samples", _SAMPLES if samples is None else samples, least=2, most=MAX_DRAWS)
    require_flag("recalibrate", recalibrate)
    rng = generator(seed)
    curves = fit.curves
    if history is not None:
        curves = fit.once(screens_of).clean_curves(history_curves(fit, history), "history=")
    future = coming_times(fit, curves.time.values, steps, times)
    today = partial_curve(partial, curves, future[0])
    if partial is not None:
        labelled = curves[:1].copy(data=[today]).assign_coords(time=future[:1])
        labelled = fit.once(screens_of).clean_curves(labelled, "partial=")
        today = labelled.values[0]

    # Missing curves at the end, and an unfinished one before them, are simulated like the future.
    missing = np.isnan(curves.values)
    seen = ~missing.all(axis=1)
    last = int(np.flatnonzero(seen)[-1])
    needed = max(fit.process(1).lags, rule.lag, rule.season or 0)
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

    past, ahead = covariate_tables(fit, curves, future, covariates)
    encoded = fit.encoded if history is None else space.encode(curves, past)
    pool = fit.once(future_shocks)
    if rule.empirical:
        rows = space.rows(seen)
        pool = rule.shocks(encoded.remainder, encoded.missing, np.ones(len(curves)), rows)
    samples = samples or (len(pool) if rule.empirical else _SAMPLES)

    known = {0: space.scaling.apply(curves[[origin]])[0]} if origin == last else {}
    if not np.isnan(today).all():
        known[lead] = space.scaling.apply(labelled)[0]
    # Dates with no calendar go on as numbers, and then no term of the mean reads them.
    time = np.concatenate([curves.time.values.astype(future.dtype), future])
    table = pd.DataFrame(np.vstack([past, ahead]))
    extended = space.with_inputs(encoded, time, table)
    regressors = space.design.matrix(time[origin:], table[origin:].to_numpy())
    process, fitted = forecast_process(fit, samples), space.rows(fit.encoded.scores.seen).worth
    with np.errstate(over="ignore", invalid="ignore"):  # overflow is reported below
        paths = simulate_paths(
            space,
            process.start(extended.scores.window(0, origin), width),
            replace(process.noise, shapes=fit.once(innovation_shapes)),
            regressors=regressors,
            means=space.mean_curves(time[origin:], table[origin:]),
            driven=np.zeros((width, 1)) * space.grid
            if extended.driven is None
            else extended.driven[origin:],
            doubt=_doubt(fit, missing[: last + 1], width),
            reins=Reins(np.abs(encoded.scores.values).max(axis=0)),
            known=known,
            pool=pool,
            past=encoded.remainder[origin - max(rule.lag, rule.season or 0) : origin].copy(),
            lead=lead,
            inflation=np.sqrt(fitted / max(fitted - regressors.shape[1], 2)),
            samples=samples,
            rng=rng,
        )
    if not np.isfinite(paths.scores).all():
        raise InputError(
            f"The paths overflow within {steps} steps, because the model is explosive. Ask for "
            "fewer steps."
        )
    certain = _certain(fit, curves, today, steps)
    forecast = Forecast(paths, future, curves, certain)
    warn_if_far(forecast, fit.curves, today)
    if not recalibrate:
        return forecast
    along = replace(fit, curves=curves, covariates=past, encoded=encoded)
    logits = tracked_logits(past_pit(fit, None if history is None else along))
    return Forecast(Recalibrated(paths, logits), future, curves, certain)


def _doubt(fit: Fitted, missing: Array, steps: int) -> Array:
    """The error of each short point's relation to the others, (step, grid).

    A retired point has all of it. A new one, which the last curve shows, gains it over as many
    steps as it was measured over.
    """
    sightings = np.sum(~fit.encoded.missing, axis=0)
    share = 1 / sightings + np.arange(1, steps + 1)[:, None] / len(fit.curves)
    return fit.space.doubt * np.sqrt(np.where(missing[-1], 1, np.minimum(share, 1)))


def _certain(fit: Fitted, history: xr.DataArray, today: Array, steps: int) -> Array:
    """Today's seen points, and the grid points that have never varied, (step, grid); else NaN."""
    tables = [fit.curves.values] if history is fit.curves else [fit.curves.values, history.values]
    low, high = (end.reduce([end.reduce(table) for table in tables]) for end in (np.fmin, np.fmax))
    fixed = (low == high) & (np.sum(~np.isnan(tables[0]), axis=0) >= _SIGHTINGS)
    certain = np.tile(np.where(fixed, low, np.nan), (steps, 1))
    certain[0] = np.where(np.isnan(today), certain[0], today)
    return certain
