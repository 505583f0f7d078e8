"""From a fit and the arguments of `Fit.forecast` to a `Forecast`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS, require_size
from bayesfts.curves import as_curves, future_times
from bayesfts.results.forecast import Forecast
from bayesfts.results.paths import simulate_paths
from bayesfts.space.covariates import as_covariates, covariates_at
from bayesfts.space.transforms import TRANSFORMS

if TYPE_CHECKING:
    from bayesfts.results.fit import Fit

_SAMPLES = 4000


def make_forecast(
    fit: "Fit",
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
    space, rule = fit.space, fit.model.remainder
    require_count("steps", steps, most=MAX_STEPS)
    require_count("samples", _SAMPLES if samples is None else samples, least=2, most=MAX_DRAWS)
    rng = generator(seed)
    curves = fit.curves if history is None else _history(fit, history)
    future = _future(fit, curves.time.values, steps, times)
    today = _partial(partial, curves)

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

    past_covariates, regressors = _regressors(fit, curves, seen, future, covariates)
    encoded = fit.encoded if history is None else space.encode(curves, past_covariates)
    pool = fit.shocks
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
            replace(process.noise, shapes=fit.innovation_shapes),
            regressors=regressors[origin:],
            known=known,
            pool=pool,
            past=encoded.remainder[origin - rule.lag : origin].copy(),
            inflation=np.sqrt(fitted / (fitted - regressors.shape[1])),
            samples=samples,
            rng=rng,
        )
    if not np.isfinite(paths.scores).all():
        raise InputError(
            f"Some paths overflow within {steps} steps, because the model is explosive in some "
            "draws. Ask for fewer steps, or keep the stationary draws only."
        )
    return Forecast(paths, future, curves, today)


def _history(fit: "Fit", history: Any) -> xr.DataArray:
    """The curves to forecast from. Ones that follow straight on are joined to the fitted ones."""
    curves, own = as_curves(history), fit.curves
    labelled = isinstance(history, xr.DataArray | pd.DataFrame)
    if curves.grid.size != own.grid.size or (labelled and not _same_grid(curves, own)):
        raise InputError(
            f"history= has {_describe_grid(curves)}, but the fit has {_describe_grid(own)}."
        )
    values, time = curves.values, curves.time.values
    following = future_times(own.time.values, 1)
    if time.dtype.kind == own.time.dtype.kind == following.dtype.kind and time[0] == following[0]:
        values, time = np.concatenate([own.values, values]), np.concatenate([own.time.values, time])
    coords = {"time": time, "grid": own.grid}
    return xr.DataArray(values, dims=own.dims, coords=coords, name=own.name, attrs=own.attrs)


def _same_grid(one: xr.DataArray, other: xr.DataArray) -> bool:
    """Equal but for rounding, in whatever units and however far from zero the grid lies."""
    grid = one.grid.values
    return np.allclose(grid, other.grid.values, rtol=0, atol=1e-2 * np.diff(grid).min())


def _describe_grid(curves: xr.DataArray) -> str:
    grid = curves.grid.values
    return f"{len(grid)} grid points from {grid[0]:g} to {grid[-1]:g}"


def _future(fit: "Fit", time: Array, steps: int, times: Any) -> Array:
    if times is None:
        own = fit.curves.time.values
        if own.dtype.kind == time.dtype.kind == "M":  # a short history hides its calendar
            time = np.concatenate([own[own < time[0]], time])
        return future_times(time, steps)
    try:
        future = np.atleast_1d(np.asarray(times)).astype(time.dtype)
    except (TypeError, ValueError):
        raise InputError(f"times= must be labels like the curves' own, not {times!r}.") from None
    if future.shape != (steps,) or not np.all(future > np.append(time[-1], future[:-1])):
        raise InputError(f"times= must hold {steps} increasing label(s) after the last curve.")
    return future


def _partial(partial: Any, curves: xr.DataArray) -> Array:
    size = curves.grid.size
    if partial is None:
        return np.full(size, np.nan)
    try:
        values: Array = np.ma.filled(np.ma.array(partial, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError("partial= must hold numbers, with NaN where not yet seen.") from None
    if values.shape not in {(size,), (1, size)}:
        raise InputError(
            f"partial= must be one curve on the full grid of {size} points, with NaN where not "
            f"yet seen, but it has shape {values.shape}."
        )
    for point in curves.grid.values[np.isinf(values.ravel())]:
        raise InputError(f"partial= is infinite at grid point {point:g}.")
    return values.ravel()


def _regressors(
    fit: "Fit", curves: xr.DataArray, seen: Array, future: Array, covariates: Any
) -> tuple[pd.DataFrame, Array]:
    """The covariates of the history, and the mean's regressors for history and future."""
    design, time = fit.space.design, curves.time.values
    if covariates is not None and not design.covariates:
        raise InputError("covariates= was given, but the model was fitted without any.")
    if future.dtype.kind != time.dtype.kind and (design.weekdays or design.harmonics):
        raise InputError(
            f"The dates follow no calendar, so the {design} mean needs the next ones: give times=."
        )
    given = as_covariates(covariates, future, design.covariates)
    table = given.reindex(pd.Index(time))
    if _shares_labels(fit.curves, curves):
        table = table.combine_first(fit.covariates.reindex(pd.Index(time)))
    past = covariates_at(table, design.covariates, time, seen)
    ahead = covariates_at(given, design.covariates, future, np.ones(len(future), dtype=bool))
    rows = design.matrix(time, past.to_numpy()), design.matrix(future, ahead.to_numpy())
    return past, np.concatenate(rows)


def _shares_labels(own: xr.DataArray, history: xr.DataArray) -> bool:
    """Whether equal time labels mean the same day. Any bare array is numbered from 0."""
    time = history.time.values
    if time.dtype.kind == "M" or time[0] != 0:
        return True
    return np.array_equal(own.values[0], history.values[0], equal_nan=True)
