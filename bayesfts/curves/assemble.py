"""The one place where values and labels become curves, and are checked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core import limits
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.calendars import Calendar, Weekdays, find_calendar, holidays, usual_clock
from bayesfts.curves.wording import Place, counted, describe_time, some_times

IRREGULAR = "irregular"
#: How the warnings about a calendar begin.
CALENDAR_DOUBTS = ("The calendar", "The times", "The dates")
_WEEK = "weekdays "


@dataclass
class Draft:
    """Values with their labels, in any order and not yet checked. It owns `values`."""

    values: Array  # (time, grid)
    time: Array
    grid: Array
    name: Hashable = None
    attrs: dict[str, str] = field(default_factory=dict)
    grid_attrs: dict[str, str] = field(default_factory=dict)
    clock: dict[str, str] = field(default_factory=dict)  # see `curves.zones`
    # What an earlier check found. A short slice could not show it again.
    spacing: str | None = None
    place: Place | None = None
    scattered: bool = False  # no shared grid: values, time and grid are each (observation,)
    # How a table was read: its layout, and the columns that gave the grid and the values.
    layout: str | None = None
    sources: dict[str, list[int]] = field(default_factory=dict)


def descriptions(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attributes that label a plot."""
    return {key: str(attrs[key]) for key in ("long_name", "units") if attrs.get(key) is not None}


def assemble(draft: Draft) -> xr.DataArray:
    """Sort and check a draft, and give each absent time a curve of NaN."""
    values, time, grid = draft.values, draft.time, draft.grid
    if draft.scattered:
        raise InputError(no_shared_grid(len(values), len(np.unique(grid)), len(np.unique(time))))
    require_table(*values.shape)
    for name, labels, size in (("time", time, len(values)), ("grid", grid, values.shape[1])):
        if len(labels) != size:
            raise InputError(
                f"{name} has {counted(len(labels), 'label')}, but the data have "
                f"{counted(len(values), 'curve')} of {counted(values.shape[1], 'point')}."
            )
    if not (time[1:] > time[:-1]).all():
        order = time_order(time, draft.place)
        values, time = values[order], time[order]
    if not (grid[1:] > grid[:-1]).all():
        order = np.argsort(grid)
        values, grid = values[:, order], grid[order]
        if (repeated := grid[1:][np.diff(grid) == 0]).size:
            raise InputError(f"The grid point {repeated[0]:g} is a duplicate: each may occur once.")
    _require_numbers(values, time, grid)
    calendar = _calendar(time, draft.spacing)
    if calendar is not None and calendar.holes(time).any():
        values, time = _fill(values, time, calendar)
    return xr.DataArray(
        np.ascontiguousarray(values),
        coords={
            "time": ("time", time.copy(), _spacing(calendar) | draft.clock),
            "grid": ("grid", grid.copy(), draft.grid_attrs),
        },
        dims=("time", "grid"),
        name=None if draft.name is None else str(draft.name),
        attrs=draft.attrs,
    )


def no_shared_grid(observations: int, points: int, times: int) -> str:
    """Why scattered observations make no table of curves."""
    return (
        f"The curves share no grid: {counted(observations, 'observation')} fall on "
        f"{counted(points, 'grid point')} at {counted(times, 'time')}. Fit them as they are with "
        "Latent() (--model latent), or round the grid points to a common set first."
    )


def require_table(curves: int, points: int) -> None:
    """Refuse a table that is empty or past the limits."""
    if not curves or not points:
        raise InputError(
            f"The data are empty: {counted(curves, 'curve')} of {counted(points, 'point')}."
        )
    limits.require_shape(curves, points)


def time_order(time: Array, place: Place | None = None) -> Array:
    """The order that sorts time labels, which must all differ."""
    order = np.argsort(time, kind="stable")
    repeats = np.flatnonzero(time[order][1:] == time[order][:-1])
    if repeats.size:
        first, second = order[repeats[0] : repeats[0] + 2]
        place = place or "position {}".format
        raise InputError(
            f"The time {describe_time(time[first])} is a duplicate: it is at {place(first)} and "
            f"again at {place(second)}. Each time may occur once."
        )
    return order


def _require_numbers(values: Array, time: Array, grid: Array) -> None:
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"The value at time {describe_time(time[row])}, grid point {grid[column]:g} is "
            "infinite. Mark a missing value with NaN or an empty cell."
        )
    if np.isnan(values[0]).all() and np.isnan(values).all():
        raise InputError("All values are missing.")


def _calendar(time: Array, spacing: str | None) -> Calendar | None:
    if spacing == IRREGULAR:
        return None
    if spacing and spacing.startswith(_WEEK) and time.dtype.kind == "M":
        week = spacing.removeprefix(_WEEK)
        if len(week) == 7 and "1" in week and set(week) <= {"0", "1"}:
            known = Weekdays(week, usual_clock(time))
            if not known.holes(time).any():
                return known
    calendar = find_calendar(time)
    if calendar is None:
        gaps = np.diff(time)
        widest = int(gaps.argmax())
        warn(
            "The times are irregular, and are treated as equally spaced. The widest step is from "
            f"{describe_time(time[widest])} to {describe_time(time[widest + 1])}."
        )
    elif isinstance(calendar, Weekdays) and 0 < len(closed := holidays(time)) < len(time) / 100:
        warn(
            f"The dates skip {counted(len(closed), 'weekday')}, taken for holidays although "
            f"markets have more: {some_times(closed)}. To keep the place of a lost curve, give it "
            "a row of missing values."
        )
    return calendar


def _spacing(calendar: Calendar | None) -> dict[str, str]:
    if calendar is None:
        return {"spacing": IRREGULAR}
    return {"spacing": _WEEK + calendar.week} if isinstance(calendar, Weekdays) else {}


def _fill(values: Array, time: Array, calendar: Calendar) -> tuple[Array, Array]:
    holes = calendar.holes(time)
    limits.require_shape(len(time) + int(holes.sum()), values.shape[1])
    absent = calendar.absent(time, holes).astype(time.dtype)
    whole = np.sort(np.concatenate([time, absent]))
    filled = np.full((len(whole), values.shape[1]), np.nan)
    filled[np.searchsorted(whole, time)] = values
    warn(
        f"The calendar has gaps, so {counted(len(absent), 'missing curve')} "
        f"{'was' if len(absent) == 1 else 'were'} inserted: {some_times(absent)}."
    )
    return filled, whole
