"""`grid=`, `history=` and `partial=` as irregular points, checked against the fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.core.limits import require_shape
from bayesfts.curves import as_curves
from bayesfts.curves.assemble import CALENDAR_DOUBTS
from bayesfts.curves.points import Points, as_points, axis, on_calendar
from bayesfts.curves.wording import counted
from bayesfts.families.latent.splines import Splines
from bayesfts.forecasting.arguments import partial_curve, warn_if_misdated

_LABELLED = Points | pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset


def _range(splines: Splines) -> str:
    return f"the fitted range, {splines.knots[0]:g} to {splines.knots[-1]:g}"


def chosen_grid(grid: Any, own: Points, splines: Splines) -> xr.DataArray:
    """The points to report at, in the order given."""
    if grid is None:
        return own.grid
    try:
        points = np.array(grid, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not points.size or not np.isfinite(points).all():
        raise InputError("grid= must be a list of one or more finite numbers.")
    require_shape(1, len(points))
    if (outside := points[~splines.reaches(points)]).size:
        raise InputError(f"grid= has the point {outside[0]:g}, outside {_range(splines)}.")
    return axis("grid", points, own.grid.attrs)


def coming_points(
    grid: Any, own: Points, splines: Splines, steps: int
) -> tuple[xr.DataArray, Array]:
    """The forecast's grid labels, and its points (step, grid) or, if the steps agree, (1, grid)."""
    if not isinstance(grid, xr.DataArray) or grid.dims != ("time", "grid"):
        labels = chosen_grid(grid, own, splines)
        return labels, labels.values[None]
    if len(grid) != steps:
        raise InputError(
            f"grid= has points for {counted(len(grid), 'curve')}, but steps is {steps}."
        )
    points = np.where(np.isnan(grid.values), splines.knots[0], grid.values)
    if (outside := points[~splines.reaches(points)]).size:
        warn(f"The point {outside[0]:g} is outside {_range(splines)}, and is forecast as the end.")
    return grid["grid"], points


def _within_reach(name: str, points: Points, splines: Splines) -> Points:
    inside = splines.reaches(points.at)
    if not inside.any():
        raise InputError(f"{name}= has no point in {_range(splines)}.")
    if not inside.all():
        warn(
            f"{name}= has {counted(int(np.sum(~inside)), 'point')} outside {_range(splines)}, left "
            f"out of this forecast. The first is at {points.place(inside.argmin())}. Refit to "
            "use them."
        )
    return points.where(inside)


def history_points(history: Any, own: Points, splines: Splines) -> Points:
    """The curves to forecast from. Ones that come later on the calendar join the fitted ones."""
    if not isinstance(history, _LABELLED) and not hasattr(history, "columns"):
        history = as_curves(history, grid=own.grid.values if own.shared else None)
        if not own.shared:
            raise InputError("history= must say where its points are: give time, grid and value.")
    with collected_warnings() as doubts:
        points = _within_reach("history", as_points(history), splines)
    joined = _joined(own, points)
    # A few curves alone say little about their calendar.
    for doubt in doubts:
        if joined is None or not doubt.startswith(CALENDAR_DOUBTS):
            warn(doubt)
    return joined or replace(points, name=own.name, attrs=own.attrs)


def _joined(own: Points, later: Points) -> Points | None:
    """Both on one calendar, with empty curves between them, if there is such a calendar."""
    before, after = own.time.values, later.time.values
    if before.dtype.kind != after.dtype.kind or after[0] <= before[-1]:
        return None
    with collected_warnings():
        time = on_calendar(np.concatenate([before, np.union1d(after[later.rows], after[-1])]))
    if time.attrs.get("spacing") == "irregular" != own.time.attrs.get("spacing"):
        return None
    rows = np.searchsorted(time.values, np.append(before[own.rows], after[later.rows]))
    at, values = np.append(own.at, later.at), np.append(own.values, later.values)
    shared = own.shared and bool(np.isin(later.at, own.grid.values).all())
    return replace(own, time=time, rows=rows, at=at, values=values, shared=shared)


def partial_points(partial: Any, own: Points, splines: Splines, coming: Array) -> Points:
    """What has been seen of the next curve, whose label is the one in `coming`."""
    at, values = _partial_values(partial, own, coming[0])
    seen, time = ~np.isnan(values), axis("time", coming, {})
    rows = np.zeros(seen.sum(), int)
    today = replace(own, time=time, rows=rows, at=at[seen], values=values[seen], shared=False)
    return _within_reach("partial", today, splines) if seen.any() else today


def _partial_values(partial: Any, own: Points, coming: Any) -> tuple[Array, Array]:
    if isinstance(partial, Mapping) and not isinstance(partial, xr.Dataset):
        partial = pd.DataFrame(partial) if "grid" in partial else pd.Series(partial)
    numbered = isinstance(partial, pd.Series) and isinstance(partial.index, pd.RangeIndex)
    if numbered or not isinstance(partial, _LABELLED):
        if partial is not None and not own.shared:
            raise InputError("partial= must say where its points are: give grid and value.")
        return own.grid.values, partial_curve(partial, own.grid, coming)
    long = isinstance(partial, pd.DataFrame) and "value" in partial
    if not isinstance(partial, Points) and np.all(
        pd.isna(np.asarray(partial["value"] if long else partial))
    ):
        return np.empty(0), np.empty(0)
    if long and set(partial.columns) == {"grid", "value"}:
        partial = partial.assign(time=0).reset_index(drop=True)
    today = as_points(partial)
    if len(today) != 1:
        raise InputError(f"partial= must be one curve, not {len(today):,}. The rest are history=.")
    warn_if_misdated(today.time.values[0], coming)
    return today.at, today.values
