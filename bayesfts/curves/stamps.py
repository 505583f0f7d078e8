"""The real moments that the points of curves stand for. This undoes the cutting into periods.

Every curve has the same grid, but real periods differ: a day may have 23 or 25 hours, and a month
30 days. So a point may stand for no moment, or for two.
"""

import zoneinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves import zones
from bayesfts.curves.calendars import DATES, DAY, HOUR, whole_days
from bayesfts.curves.clocks import periods_a_day
from bayesfts.curves.grids import DAY_OF_MONTH, DAY_OF_WEEK, DAY_OF_YEAR, MONTH, TIME_OF_DAY

_DAYS_BEFORE_LEAP_DAY = 59
# Tried first among the zones that agree with some offsets, so that the result has a familiar name.
_FAMILIAR_ZONES = (
    *("Europe/London", "Europe/Berlin", "Europe/Helsinki", "Australia/Sydney"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)
_NO_STAMPS = (
    "Timestamps need dated curves whose grid is the time of day, the day of the week, month or "
    "year, or the month. These have no such grid, so use the columns time and grid."
)


class Stamps(NamedTuple):
    """Moments in order, each with the position of its curve and of its grid point."""

    rows: Array
    columns: Array
    moments: pd.DatetimeIndex


class _Readings(NamedTuple):
    """`Stamps` as a wall clock shows them. A moment is its `length` after its reading."""

    rows: Array
    columns: Array
    wall: Array
    length: np.timedelta64 = np.timedelta64(0, "us")


def stamps_of(time: Array, like: xr.DataArray) -> Stamps:
    """The moments of curves at `time`, which have the grid and keep the clock of those `like`.

    They have a zone if the clock is known, and are otherwise naive.
    """
    readings = _readings(time, like.grid)
    if readings is None:
        raise InputError(_NO_STAMPS)
    return _on_clock(readings, like)


def require_stamps(curves: xr.DataArray) -> None:
    """Refuse curves whose points are no moments."""
    if _readings(curves.time.values[-1:], curves.grid) is None:
        raise InputError(_NO_STAMPS)


def occurrences(time: Array, like: xr.DataArray) -> Array:
    """How many moments each point stands for, (time, grid). It is 1 if the grid is no time."""
    readings, shape = _readings(time, like.grid), (len(time), like.grid.size)
    if readings is None:
        return np.ones(shape, dtype=int)
    stamps, counts = _on_clock(readings, like), np.zeros(shape, dtype=int)
    np.add.at(counts, (stamps.rows, stamps.columns), 1)
    return counts


def _readings(time: Array, grid: xr.DataArray) -> _Readings | None:
    """None if the grid is no time within the curves' periods."""
    kind, points = grid.attrs.get("long_name", ""), grid.values
    if kind in (MONTH["long_name"], DAY_OF_YEAR["long_name"]):
        return _in_years(time, points, by_month=kind == MONTH["long_name"])
    if time.dtype.kind != "M" or not whole_days(time):
        return None
    if kind == TIME_OF_DAY["long_name"]:
        return _listed(time[:, None] + _span(points, HOUR))
    if kind.startswith("time since") and grid.attrs.get("units") == DAY_OF_WEEK["units"]:
        return _listed(time[:, None] + _span(points, DAY))
    if kind == DAY_OF_MONTH["long_name"]:
        months = time.astype("datetime64[M]")[:, None]
        wall = months + _span(points - 1, DAY)
        return _listed(wall, exists=wall.astype("datetime64[M]") == months)
    periods = periods_a_day(points) if grid.attrs.get("units") in (None, "h") else None
    if periods is None:
        return None
    # Periods that are numbered from 1 are stamped with their ends, as hour 24 is.
    length = np.timedelta64(86_400 // periods, "s")
    starts = _listed(time[:, None] + (points - points[0]).astype(int) * length)
    return starts._replace(length=int(points[0]) * length)


def _in_years(time: Array, points: Array, by_month: bool) -> _Readings | None:
    if time.dtype.kind == "M":
        years = time.astype("datetime64[Y]")[:, None]
    elif time.min() >= 1000 and time.max() <= 9999:
        years = (time - 1970).astype("datetime64[Y]")[:, None]
    else:
        return None
    if by_month:
        is_whole = not (points % 1).any()
        return _listed(years + (points - 1).astype("timedelta64[M]")) if is_whole else None
    # A year's curve has 365 days. In a leap year, 28 February's point also stands for the 29th.
    is_leap = pd.DatetimeIndex(years[:, 0].astype(DATES)).is_leap_year[:, None]
    day = np.floor(points)
    wall = years + _span(points - 1 + (is_leap & (day > _DAYS_BEFORE_LEAP_DAY)), DAY)
    usual, extra = _listed(wall), _listed(wall + DAY, is_leap & (day == _DAYS_BEFORE_LEAP_DAY))
    rows, columns, wall = map(np.append, usual[:3], extra[:3])
    return _Readings(rows, columns, wall)


def _span(counts: Array, unit: np.timedelta64) -> Array:
    """To the millisecond, which is what a grid of fractions of an hour or a day can still give."""
    return np.round(counts * (unit / np.timedelta64(1, "ms"))).astype("timedelta64[ms]")


def _listed(wall: Array, exists: Array | bool = True) -> _Readings:
    rows, columns = np.nonzero(np.broadcast_to(exists, wall.shape))
    return _Readings(rows, columns, wall[rows, columns].astype(DATES))


def _on_clock(readings: _Readings, like: xr.DataArray) -> Stamps:
    """Without the readings that the clock skips, and with those that it shows twice doubled."""
    rows, columns, wall, length = readings
    moments = pd.DatetimeIndex(wall)
    if zones.is_known(like.time.attrs):
        zone = like.time.attrs.get("timezone") or _zone_with_offsets(like, wall)
        first, second = (
            moments.tz_localize(zone, np.full(len(wall), is_summer), nonexistent="NaT")
            for is_summer in (True, False)
        )
        shown = np.flatnonzero(first.notna())
        again = shown[first[shown] != second[shown]]
        kept = np.append(shown, again)
        rows, columns, moments = rows[kept], columns[kept], first[shown].append(second[again])
    order = np.lexsort((moments.asi8, rows))
    return Stamps(rows[order], columns[order], moments[order] + length)


def _zone_with_offsets(like: xr.DataArray, coming: Array) -> Any:
    """A zone for stamps that stated only their offsets from UTC.

    If those have changed, it is one whose clocks changed with them, and so goes on doing so.
    """
    stated = [pd.Timestamp(text).to_pydatetime() for text in like.time.attrs["offsets"].split()]
    if len({stamp.utcoffset() for stamp in stated}) == 1:
        return stated[-1].tzinfo
    # A gap may hide when the clocks changed, so the zones are tried at curves that were seen.
    seen = like.time.values[like.notnull().any("grid").values]
    noons = seen[-366:] + 12 * HOUR if seen.dtype.kind == "M" else coming[:0]
    noons = noons[noons < np.datetime64(stated[-1].replace(tzinfo=None))]
    expected = zones.offsets_on(like.time.attrs, noons)

    def agrees(name: str) -> bool:
        zone = zoneinfo.ZoneInfo(name)
        if any(stamp.astimezone(zone).utcoffset() != stamp.utcoffset() for stamp in stated):
            return False
        return np.array_equal(zones.offsets_on({"timezone": name}, noons), expected)

    for name in (*_FAMILIAR_ZONES, *sorted(zoneinfo.available_timezones())):
        if agrees(name):
            return name
    warn(
        "No known zone has the curves' offsets from UTC, so the last offset is taken to hold from "
        "now on. Give timezone= (--timezone) when reading them."
    )
    return stated[-1].tzinfo
