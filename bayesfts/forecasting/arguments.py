"""The arguments of `Fit.forecast`, checked and lined up with the fitted curves."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.curves import as_curves, describe_time
from bayesfts.curves.calendars import find_calendar
from bayesfts.curves.grids import to_grid
from bayesfts.curves.holidays import open_days, warn_if_uncovered
from bayesfts.curves.observed import Observed, binned
from bayesfts.curves.times import to_times
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.plausibility import warn_of_covariates
from bayesfts.space.covariates import as_covariates, covariates_at
from bayesfts.space.screening import Screens


def history_curves(fit: Fitted, history: Any) -> xr.DataArray:
    """The curves to forecast from. Ones that follow straight on are joined to the fitted ones."""
    curves, own = as_curves(history), fit.curves
    labelled = isinstance(history, xr.DataArray | pd.DataFrame)
    if curves.grid.size != own.grid.size or (
        labelled and not _is_grid(curves.grid.values, own.grid)
    ):
        raise InputError(
            f"history= has {_describe_grid(curves)}, but the fit has {_describe_grid(own)}."
        )
    values, time = curves.values, curves.time.values
    require_usable_labels(fit, curves)
    following = open_days(own.time.values, 1, fit.space.design.holidays)
    if time.dtype.kind == own.time.dtype.kind == following.dtype.kind and time[0] == following[0]:
        values, time = np.concatenate([own.values, values]), np.concatenate([own.time.values, time])
    coords = {"time": time, "grid": own.grid}
    return xr.DataArray(values, dims=own.dims, coords=coords, name=own.name, attrs=own.attrs)


def require_usable_labels(fit: Fitted, history: Observed) -> None:
    """Refuse a history whose labels do not place it in the calendar or the trend of the mean."""
    if history.time.dtype.kind == "M":
        return
    if fit.space.design.dated:
        raise InputError(f"history= needs dates, because the fit has a {fit.space.design} mean.")
    if fit.space.design.trend and not _shares_labels(fit.curves, history):
        raise InputError("history= needs the curves' own numbering, because the fit has a trend.")


def _is_grid(points: Array, grid: xr.DataArray) -> bool:
    """Equal but for rounding, in whatever units and however far from zero the grid lies."""
    return np.allclose(points, grid.values, rtol=0, atol=1e-2 * np.diff(grid.values).min())


def _describe_grid(curves: xr.DataArray) -> str:
    grid = curves.grid.values
    return f"{len(grid)} grid points from {grid[0]:g} to {grid[-1]:g}"


def coming_times(fit: Fitted, time: Array, steps: int, times: Any) -> Array:
    """Labels for the `steps` curves after `time`: the given `times`, or else the calendar's."""
    if times is None:
        own = fit.curves.time.values
        if own.dtype.kind == time.dtype.kind == "M":  # a short history hides its calendar
            joined = np.concatenate([own[own < time[0]], time])
            time = joined if find_calendar(joined) else time  # and a long gap hides both
        return open_days(time, steps, fit.space.design.holidays)
    try:
        future = to_times(times if np.ndim(times) else [times])
    except ValueError as error:
        raise InputError(f"times= must be labels like the curves' own. {error}") from None
    if future.dtype.kind != time.dtype.kind:
        raise InputError(
            f"times= must be labels like the curves' own, which end at {describe_time(time[-1])}."
        )
    if future.shape != (steps,) or not np.all(future > np.append(time[-1], future[:-1])):
        raise InputError(f"times= must hold {steps} increasing label(s) after the last curve.")
    return future


def partial_curve(partial: Any, grid: xr.DataArray, coming: Any) -> Array:
    """The points of the curve at the time `coming`, (grid,), in the order of the grid."""
    size = grid.size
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
    values = values.ravel()[_grid_order(partial, grid)]
    for point in grid.values[np.isinf(values)]:
        raise InputError(f"partial= is infinite at grid point {point:g}.")
    if isinstance(partial, xr.DataArray) and "time" in partial.coords and partial.time.size == 1:
        warn_if_misdated(partial.time.values.ravel()[0], coming)
    return values


def warn_if_misdated(stated: Any, coming: Any) -> None:
    """Say so if `partial=` has a date, and it is not that of the next curve."""
    if np.asarray(stated).dtype.kind == coming.dtype.kind == "M" and stated != coming:
        warn(
            f"partial= is dated {describe_time(stated)}, but is taken as the next curve, at "
            f"{describe_time(coming)}. Give the curves before it as history=, or its date in "
            "times=."
        )


def _grid_order(partial: Any, grid: xr.DataArray) -> Array | slice:
    """What sorts a curve that is labelled by the grid's points, as `as_curves` sorted the data."""
    if not isinstance(partial, pd.Series | pd.DataFrame | xr.DataArray):
        return slice(None)
    table = partial.to_pandas() if isinstance(partial, xr.DataArray) else partial
    try:
        with collected_warnings():  # any doubt about these labels was raised at the fit
            points = to_grid(table.axes[-1])[0]
    except InputError:
        return slice(None)
    order = np.argsort(points)
    return order if _is_grid(points[order], grid) else slice(None)


def screens_of(fit: Fitted) -> Screens:
    """What is usual for the fitted curves and covariates."""
    return Screens.of(fit.model.outliers, fit.curves, fit.covariates)


def covariate_tables(
    fit: Fitted, history: Observed | None, future: Array, covariates: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The covariates of the history and of the future, screened, in the columns of the fit's.

    A `history` of None stands for the fitted curves.
    """
    own = binned(fit.curves)
    curves = own if history is None else binned(history)
    design, time, known = fit.space.design, curves.time.values, fit.covariates
    if covariates is not None and known.columns.empty:
        raise InputError("covariates= was given, but the model was fitted without any.")
    if future.dtype.kind != time.dtype.kind and design.dated:
        raise InputError(
            f"The dates follow no calendar, so the {design} mean needs the next ones: give times=."
        )
    if design.holidays and design.pooling:
        warn_if_uncovered(design.holidays, future, "coming curve")
    if known.columns.empty:
        return pd.DataFrame(index=pd.Index(time)), pd.DataFrame(index=pd.Index(future))
    shared, columns = history is None or _shares_labels(fit.curves, history), list(known.columns)
    given = as_covariates(covariates, own if shared else curves, future, known)
    _warn_of_new_levels(given, known, future)
    past, ahead = (given.reindex(pd.Index(labels), columns=columns) for labels in (time, future))
    screens = fit.once(screens_of)
    if history is None:
        past = known
    else:
        past = screens.clean_covariates(past)
        fitted = known.reindex(past.index) if shared else np.nan
        past = pd.DataFrame(np.where(past.isna(), fitted, past), past.index, columns)
    seen = ~np.isnan(curves.values).all(axis=1)
    ahead = screens.clean_covariates(ahead)
    ahead = covariates_at(ahead, columns, future, np.ones(len(future), dtype=bool))
    warn_of_covariates(fit, ahead)
    return covariates_at(past, columns, time, seen, past=len(time)), ahead


def _warn_of_new_levels(given: pd.DataFrame, known: pd.DataFrame, future: Array) -> None:
    families = {name.partition("=")[0] for name in known if "=" in name}
    for name in given.columns.difference(known.columns):
        occurs = given[name].reindex(pd.Index(future)).to_numpy() > 0
        if "=" in name and name.partition("=")[0] in families and occurs.any():
            warn(
                f"The covariate {name} at {describe_time(future[occurs][0])} was never seen in the "
                "fit, so it is taken for the commonest level."
            )


def _shares_labels(own: Observed, history: Observed) -> bool:
    """Whether equal time labels mean the same day. Any bare array is numbered from 0."""
    time = history.time.values
    if time.dtype.kind == "M" or time[0] != 0:
        return True
    first, other = own[:1].values, history[:1].values
    return np.array_equal(first[~np.isnan(first)], other[~np.isnan(other)])
