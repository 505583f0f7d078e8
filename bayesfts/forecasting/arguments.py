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
from bayesfts.curves.holidays import open_days
from bayesfts.curves.observed import Observed, as_table, is_irregular
from bayesfts.curves.recutting import recut
from bayesfts.curves.times import to_times
from bayesfts.curves.wording import counted
from bayesfts.curves.zones import CLOCK_KEYS
from bayesfts.forecasting.fitted import Fitted
from bayesfts.space.screening import Screens

#: As `partial=`, the last curve of the history if that is unfinished.
LAST = "last"

_LEAST_FOR_A_CALENDAR = 7
_LATEST = 15  # curves


def history_curves(fit: Fitted, history: Any) -> xr.DataArray:
    """The curves to forecast from. Ones that follow straight on are joined to the fitted ones."""
    curves, own = recut(as_curves(history), fit.curves), fit.curves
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
    clock = {key: text for key, text in curves.time.attrs.items() if key in CLOCK_KEYS}
    coords = {"time": ("time", time, clock), "grid": own.grid}
    return xr.DataArray(values, dims=own.dims, coords=coords, name=own.name, attrs=own.attrs)


def require_usable_labels(fit: Fitted, history: Observed) -> None:
    """Refuse a history whose labels do not place it in the calendar or the trend of the mean."""
    if history.time.dtype.kind == "M":
        return
    if fit.space.design.dated:
        raise InputError(f"history= needs dates, because the fit has a {fit.space.design} mean.")
    if fit.space.design.trend and not shares_labels(fit.curves, history):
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
    _warn_of_skips(time, future)
    return future


def _warn_of_skips(time: Array, future: Array) -> None:
    """A trading calendar's holidays are no skips."""
    calendar = find_calendar(time) if len(time) > _LEAST_FOR_A_CALENDAR else None
    if calendar is None:
        return
    holes = calendar.holes(np.append(time, future))[-len(future) :]
    if holes.any():
        at = int(np.argmax(holes > 0))
        warn(
            f"times= skips {counted(int(holes[at]), 'curve')} before {describe_time(future[at])}, "
            f"but it only relabels, so that is still step {at + 1}. To forecast so far ahead, ask "
            f"for steps={at + 1 + holes[at]}."
        )


def is_unfinished(curves: Observed) -> bool:
    """Whether the last curve stops early, though those before it mostly run to the end."""
    if is_irregular(curves):
        return False
    seen = ~np.isnan(as_table(curves[-_LATEST:]).values)
    if len(seen) < 2 or not seen[-1].any():
        return False
    later = seen[:-1, np.flatnonzero(seen[-1])[-1] + 1 :].any(axis=1)
    return bool(2 * later.sum() > seen[:-1].any(axis=1).sum())


def warn_if_unfinished(curves: Observed, coming: Any) -> None:
    """Say which curve is forecast, if that could be in doubt."""
    if is_unfinished(curves):
        point = curves.grid.values[~np.isnan(as_table(curves).values[-1])][-1]
        warn(
            f"The last curve, {describe_time(curves.time.values[-1])}, stops at grid point "
            f"{point:g}. The forecast starts with the next, {describe_time(coming)}. For the rest "
            f"of that one, give partial={LAST!r} (--rest)."
        )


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


def shares_labels(own: Observed, history: Observed) -> bool:
    """Whether equal time labels mean the same day. Any bare array is numbered from 0."""
    time = history.time.values
    if time.dtype.kind == "M" or time[0] != 0:
        return True
    first, other = own[:1].values, history[:1].values
    return np.array_equal(first[~np.isnan(first)], other[~np.isnan(other)])
