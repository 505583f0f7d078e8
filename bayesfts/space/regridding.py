"""Bringing an input onto the grid of the curves that it explains."""

from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.curves import as_curves, zones
from bayesfts.curves.calendars import DAY, usual_clock, weekday, whole_days
from bayesfts.curves.covariates import SCENARIO
from bayesfts.curves.periods import starts_a_step_late
from bayesfts.curves.recutting import marks_of
from bayesfts.curves.several import is_clock_change
from bayesfts.curves.times import holds_dates, to_times
from bayesfts.curves.wording import listed, option, some_times
from bayesfts.space.table import input_columns

_DAYS_OF = {"day of month": "M", "day of year": "Y", "week of year": "Y", "month": "Y"}
_REMEMBERED = 16  # inputs. A daily forecast, or each member of an ensemble, brings the same again
_WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")


def period_of(curves: xr.DataArray, index: pd.Index) -> str | None:
    """The period of the curves, if a table with this index has several stamps inside each.

    Beside monthly yield curves a daily table is read on each curve's date, since their grid is no
    time. So beyond days, the grid must say that it runs through the period.
    """
    if len(index) < 2 or not holds_dates(index[:5].to_series()):
        return None
    try:
        stamps = np.sort(pd.unique(to_times(index)), kind="stable")  # quick if they are in order
    except InputError:
        return None
    if len(stamps) < 2 or stamps.dtype.kind != "M":
        return None
    time, name = curves.time.values, str(curves.grid.attrs.get("long_name", ""))
    step = np.median(np.diff(stamps) / DAY)
    if name.startswith("time since") and time.dtype.kind == "M":
        return f"W-{_WEEK_ENDS[weekday(time[-1:])[0]]}" if step < 6 else None
    if name in _DAYS_OF:
        return _DAYS_OF[name] if step < {"M": 25, "Y": 300}[_DAYS_OF[name]] else None
    daily = time.dtype.kind == "M" and (len(time) < 2 or 1 <= np.median(np.diff(time) / DAY) <= 3)
    return "D" if daily and step < 0.8 else None


def on_clock_of(table: pd.DataFrame, curves: xr.DataArray) -> pd.DataFrame:
    """A table with stamps inside the curves' periods, indexed by the curves' own clock."""
    labels, own, theirs = table.index.to_series(), curves.time.attrs, table.attrs
    stamps, names = to_times(table.index), listed(table.columns)
    if pd.Index(labels).has_duplicates:
        _warn_of_repeats(table, stamps)
    hours = zones.offsets_on(theirs, stamps) if zones.is_known(theirs) else None
    if hours is None or labels.dtype.kind != "M" or getattr(labels.dtype, "tz", None):
        hours = zones.stated_offsets(stamps, labels, str(labels.name or ""))
    if hours is not None and zones.is_known(own):
        stamps = zones.on_clock(stamps, hours, own)
        if ("assumed" in own) != ("assumed" in theirs) and "timezone" in theirs:
            warn(
                f"The stamps of {'the curves' if 'assumed' in own else names} state no time zone, "
                "though the others do. They were taken for UTC, unless they show the clock changes "
                f"of {zones.describe_clock(own)}."
            )
    elif zones.is_known(own):
        warn(
            f"The stamps of {names} state no time zone, so they are taken to be in the curves', "
            f"{zones.describe_clock(own)}. If they are in UTC, give {option('timezone')} to the "
            "reader."
        )
    elif hours is not None:
        warn(
            f"The curves' stamps state no time zone, so they are taken to be in that of {names}, "
            f"UTC{hours[-1]:+g}. If they are not, put offsets in the stamps, or a name such as "
            "Europe/London in their header."
        )
    return table.set_axis(pd.DatetimeIndex(stamps))


def _warn_of_repeats(table: pd.DataFrame, stamps: Array) -> None:
    """Rows that agree lose nothing, and an hour comes twice when the clocks go back."""
    repeated = table.index.duplicated() & ~table.reset_index(names="\0").duplicated().to_numpy()
    if repeated.any() and not (
        is_clock_change(stamps, repeated) and (weekday(stamps[repeated]) > 3).all()
    ):
        warn(
            f"{listed(table.columns)} has different values for the same stamps, which were "
            f"averaged: {some_times(stamps[repeated])}. Rival forecasts need a {SCENARIO!r} column."
        )


def cut_like(
    series: pd.Series, curves: xr.DataArray, period: str, marks: str | None, fitted: pd.DataFrame
) -> pd.DataFrame:
    """A timestamped series as rows on the curves' grid, labelled like the curves.

    Unless `marks` says which end of their intervals its stamps mark, they are read as the
    curves' are. Beside numbered hours, whole days from 01:00 to 24:00 mark the ends. So does
    any series that then agrees better with the `fitted` rows of the same input.
    """
    if series.isna().all():
        raise InputError(f"The covariate {series.name!r} has no values.")
    if marks := marks or marks_of(curves):
        return _rows(series, curves, period, marks)
    stamps, starts = series.index.to_numpy(), _rows(series, curves, period, "starts")
    is_whole = starts_a_step_late(stamps) and whole_days(stamps.max()[None])
    if period != "D" or not (is_whole or starts.index.isin(fitted.index).any()):
        return starts
    ends = _rows(series, curves, period, "ends")
    matches = [np.count_nonzero(x.reindex_like(fitted) == fitted) for x in (starts, ends)]
    return ends if (matches[1], is_whole) > (matches[0], False) else starts


def _rows(series: pd.Series, curves: xr.DataArray, period: str, marks: str) -> pd.DataFrame:
    stamps = series.index.to_numpy()
    cut = _cut(stamps.tobytes(), stamps.dtype.str, series.to_numpy(float).tobytes(), period, marks)
    time, labels = curves.time.values, cut.time.values
    if time.dtype.kind == labels.dtype.kind == "M":
        labels = labels + usual_clock(time)
    values, source, grid = cut.values, cut.grid.values, curves.grid.values
    # An interval that is known by its end is the same as one that is known by its start.
    lag = np.median(np.diff(grid)) if len(grid) > 1 else 0
    if "long_name" in curves.grid.attrs and curves.grid.attrs == cut.grid.attrs:
        lags = (marks == "ends") - (marks_of(curves) == "ends") if marks_of(curves) else 0
        values = _at_times(values, source, grid + lags * lag)
    elif period == "D" and _counts(grid) and len(grid) in (24, 48, 96):
        values = _at_times(
            values, source, (np.arange(len(grid)) + (marks == "ends")) * 24 / len(grid)
        )
    else:
        values = regridded(values, source, grid, averaged=True)
    return pd.DataFrame(values, pd.Index(labels), input_columns(str(series.name), len(grid)))


@lru_cache(maxsize=_REMEMBERED)
def _cut(stamps: bytes, unit: str, values: bytes, period: str, marks: str) -> xr.DataArray:
    """A series as curves. It is given as bytes, so that one which comes again is not cut again."""
    series = pd.Series(np.frombuffer(values), np.frombuffer(stamps, unit))
    with collected_warnings():  # gaps are reported when the rows that are needed are known
        # The hour that comes twice when the clocks go back is averaged.
        return as_curves(series.groupby(level=0).mean(), period=period, marks=marks)


def _counts(grid: Array) -> bool:
    return bool(grid[0] in (0, 1) and np.all(np.diff(grid) == 1))


def _at_times(values: Array, source: Array, grid: Array) -> Array:
    """Both grids are times in one unit, so what the source does not reach is missing.

    So is what lies between its points, if they are some of the grid's.
    """
    if (same := np.isclose(source[:, None], grid)).any(axis=1).all():
        found = np.full((len(values), len(grid)), np.nan)
        found[:, same.argmax(axis=1)] = values
        return found
    if len(source) == 1:
        return regridded(values, source, grid)
    step = np.median(np.diff(source))
    if len(source) == len(grid) and np.abs(source - grid).max() <= step:
        return values
    reached = (source[0] - step < grid) & (grid < source[-1] + step)
    return np.where(reached, _interpolated(values, source, grid, averaged=True), np.nan)


def regridded(values: Array, source: Array, grid: Array, averaged: bool = False) -> Array:
    """Curves (time, source) on another grid, by linear interpolation.

    Grids of one size are matched point by point. Otherwise the units are the same if `grid` lies
    within a step of `source` and does not just count its points, and else both span the same
    stretch. If `averaged`, a point stands for the time up to the next, as an hour for its quarters.
    """
    if len(source) == len(grid) or len(source) == 1:
        return np.broadcast_to(values, (len(values), len(grid)))
    step, width = np.median(np.diff(source)), np.median(np.diff(grid))
    inside = source[0] - step <= grid[0] and grid[-1] < source[-1] + 1.5 * step
    counted = _counts(grid) and len(source) % len(grid) == 0  # such as hours beside their quarters
    if counted or not inside or np.ptp(grid) < np.ptp(source) / 10:
        grid = source[0] + (grid - grid[0]) * (np.ptp(source) + step) / (np.ptp(grid) + width)
    return _interpolated(values, source, grid, averaged)


def _interpolated(values: Array, source: Array, grid: Array, averaged: bool) -> Array:
    step, width = np.median(np.diff(source)), np.median(np.diff(grid))
    matrix = np.stack([np.interp(grid, source, unit) for unit in np.eye(len(source))])
    if averaged and width > 1.5 * step:
        offsets = source[:, None] - grid + step / 2
        cells = (offsets >= 0) & (offsets < np.diff(grid, append=grid[-1] + width))
        matrix = np.where(cells.any(axis=0), cells, matrix)
    weights = ~np.isnan(values) @ matrix
    return np.nan_to_num(values) @ matrix / np.where(weights > 0, weights, np.nan)
