"""Taking new or revised curves, and their covariates, into those of a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, require_count, warn
from bayesfts.curves import as_curves, describe_time
from bayesfts.curves.assemble import CALENDAR_DOUBTS
from bayesfts.curves.holidays import open_days
from bayesfts.curves.observed import Observed, as_listed, binned
from bayesfts.curves.points import (
    Points,
    as_observed,
    as_points,
    axis,
    on_calendar,
    spanning,
)
from bayesfts.curves.recutting import marks_of, recut
from bayesfts.curves.wording import option
from bayesfts.curves.zones import continued
from bayesfts.forecasting.covariates import fitted_covariates
from bayesfts.forecasting.fitted import Fitted
from bayesfts.space.covariates import as_covariates
from bayesfts.space.regridding import period_of
from bayesfts.space.screening import LEAST_RUN

#: A key of `Fit.info`: the latest curves as they were given, if any value was taken for wild.
SET_ASIDE = "set_aside"

_MOST_PLACES = 5  # at which unlabelled curves are tried against the fitted ones
_NEAR = 0.01  # of the grid's smallest step: a point that is so near one of the fit's is that one


def merged_curves(fit: Fitted, data: Any, window: int | None) -> tuple[Observed, Array]:
    """The fit's curves with those of `data` laid over them, and the time labels of the latter.

    A value that `data` lacks stays as it was. With a `window`, only so many latest curves are kept.
    """
    if window is not None:
        require_count("window", window)
    own: Observed = fit.curves
    if aside := fit.info.get(SET_ASIDE):
        rows, at, values = map(np.array, aside)
        own = _overlaid(own, Points(own.time, own.grid, len(own) - rows, at, values))
    newer = _read(data, own, fit.model.any_points)
    _require_one_clock(newer, own)
    if not isinstance(own, Points):
        own = own.assign_coords(
            time=own.time.assign_attrs(continued(own.time.attrs, newer.time.attrs))
        )
    newer = _labelled(newer, own, fit.space.design.holidays)
    whole = _overlaid(own, newer)
    return whole if window is None else whole[-window:], newer.time.values


def set_aside(given: Observed, kept: Observed) -> dict[str, Any]:
    """The entry of `Fit.info` that remembers values which the screen took out of the last curves.

    A run of wild curves is a new level. One that arrives a curve at a time would otherwise be
    dropped each day, and never become a run.
    """
    before, after = (as_listed(curves[1 - LEAST_RUN :]) for curves in (given, kept))
    if len(before.values) == len(after.values):
        return {}
    back = len(before) - before.rows  # counted from the end, since time labels are not plain
    return {SET_ASIDE: [back.tolist(), before.at.tolist(), before.values.tolist()]}


@contextmanager
def calendar_unjudged() -> Iterator[None]:
    """Drop the doubts about the calendar of a few curves. It shows once they join the others."""
    with collected_warnings() as doubts:
        yield
    for doubt in doubts:
        if not doubt.startswith(CALENDAR_DOUBTS):
            warn(doubt)


def _read(data: Any, own: Observed, any_points: bool) -> Points:
    """The observations of `data`, at the points of any grid that the fit has."""
    is_bare = isinstance(data, np.ndarray | list | tuple)
    if is_bare and isinstance(own, Points):
        raise InputError("The new curves must say where their points are: give time, grid, value.")
    if isinstance(data, xr.DataArray) and data.dims == ("grid",):  # one curve, as from curves[-1]
        data = data.expand_dims("time")
    elif is_bare and len(data) and np.isscalar(data[0]):
        data = [data]
    with calendar_unjudged():
        if isinstance(data, pd.Series) and not isinstance(own, Points):  # of stamps, as of hours
            zone = own.time.attrs.get("timezone") if getattr(data.index, "tz", None) else None
            period, marks = period_of(own, data.index), marks_of(own)
            data = as_curves(data, period=period, timezone=zone, marks=marks if period else None)
        data = as_observed(data) if any_points else as_curves(data)
        _require_one_zone(data, own)
        newer = as_points(data if isinstance(data, Points) else recut(data, own))
    if isinstance(own, Points):
        return newer
    return _on_grid(newer, own.grid.values, is_bare, any_points)


def _require_one_zone(newer: Observed, own: Observed) -> None:
    zones = [curves.time.attrs.get("timezone") for curves in (own, newer)]
    if all(zones) and zones[0] != zones[1]:
        raise InputError(
            f"The fitted days are those of {zones[0]}, but the new ones of {zones[1]}."
        )


def _require_one_clock(newer: Points, own: Observed) -> None:
    """Refuse whole days that seem to have been moved into another time zone."""
    zones = [curves.time.attrs.get("timezone") for curves in (own, newer)]
    if not any(zones) or isinstance(own, Points) or newer.time.dtype.kind != own.time.dtype.kind:
        return
    first, last = np.searchsorted(own.grid.values, newer.at[[0, -1]])
    known = as_listed(own[-len(newer) - 1 :])
    follows = first == np.searchsorted(own.grid.values, known.at[-1]) + 1
    if first == last + 1 and not follows and not _agree(newer.to_frame(), known.to_frame()):
        raise InputError(
            f"The new days run from grid point {newer.at[0]:g} round to {newer.at[-1]:g}, and do "
            f"not follow on from the fitted ones, so their clock seems not to be that of "
            f"{zones[0] or 'the fit'}. Give {option('timezone')} if their stamps are in UTC, and "
            "leave it out if they are in local time."
        )


def _agree(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Whether two tables of time, grid and value have mostly equal values where they overlap."""
    both = pd.merge(one, other, on=["time", "grid"])
    return (both["value_x"] == both["value_y"]).sum() > len(both) / 2


def _on_grid(newer: Points, grid: Array, is_bare: bool, any_points: bool) -> Points:
    """Labelled curves may have only some of the points. Bare numbers must have them all."""
    if is_bare:
        if newer.grid.size != len(grid):
            raise InputError(
                f"The new curves have {newer.grid.size} points, but the fit has {len(grid)}."
            )
        return replace(newer, at=grid[newer.bins[1]])
    nearest = grid[pd.Index(grid).get_indexer(newer.at, method="nearest")]
    is_known = np.abs(nearest - newer.at) <= _NEAR * np.diff(grid).min()
    if not (is_known.all() or any_points):
        raise InputError(
            f"The new curves have the grid point {newer.at[~is_known][0]:g}, which is not among "
            f"the fit's {len(grid)}, from {grid[0]:g} to {grid[-1]:g}. Read them as the "
            f"fitted ones were, with the same {option('period')}, and in whole periods if need be."
        )
    return replace(newer, at=np.where(is_known, nearest, newer.at))


def _labelled(newer: Points, own: Observed, holidays: str | None) -> Points:
    """The curves with time labels like the fit's.

    Those that are only numbered from 0 follow the fitted ones, unless they repeat some of them.
    """
    known, time = own.time.values, newer.time.values
    if time.dtype.kind != "M" and time[0] == 0:
        first = _first_place(newer, as_listed(own))
        newer = newer[max(-first, 0) :]  # before those that a window has kept
        time = known[max(first, 0) :][: len(newer)]
        if ahead := len(newer) - len(time):
            coming = open_days(known, ahead, holidays)
            time = np.append(time, coming) if coming.dtype.kind == known.dtype.kind else coming
    if time.dtype.kind != known.dtype.kind:
        raise InputError(
            f"The new curves need labels like the fitted ones, which end at "
            f"{describe_time(known[-1])}."
        )
    # A few trading days alone are read as daily, with gaps for weekends and holidays.
    is_misread = "spacing" in own.time.attrs and "spacing" not in newer.time.attrs
    kept = newer.counts > 0 if is_misread else np.ones(len(time), dtype=bool)
    rows = (np.cumsum(kept) - 1)[newer.rows]
    return replace(newer, time=axis("time", time[kept].astype(known.dtype), {}), rows=rows)


def _first_place(newer: Points, own: Points) -> int:
    """Where the first of some unlabelled curves lies among the fit's, which may be before them.

    That is after them all, unless two curves or more repeat the fit's. They may line up by their
    start, by their numbers, or by the fit's last value.
    """
    last = own.rows[-1]
    repeats = newer.rows[(newer.values == own.values[-1]) & (newer.at == own.at[-1])]
    places = [0, *(last - repeats[::-1][:_MOST_PLACES])]
    if own.time.dtype.kind != "M":
        places.insert(0, -own.time.values[0])
    fitted, given = own.to_frame().assign(time=own.rows), newer.to_frame()
    for place in places:
        overlap = min(len(own), place + len(newer)) - max(place, 0)
        if overlap > 1 and _agree(given.assign(time=newer.rows + place), fitted):
            return int(place)
    if len(newer) == 1 and _agree(given.assign(time=last), fitted) and np.ptp(newer.values):
        warn("The new curve has no label and repeats the last one. It is taken for the next.")
    return len(own)


def _overlaid(own: Observed, newer: Points) -> Observed:
    """On one calendar, with the newer value wherever both have one."""
    time = np.union1d(own.time.values, newer.time.values)
    old_rows, new_rows = (np.searchsorted(time, each.time.values) for each in (own, newer))
    if not isinstance(own, Points) and np.isin(newer.at, own.grid.values).all():
        values = np.full((len(time), own.grid.size), np.nan)
        values[old_rows] = own.values
        values[new_rows[newer.rows], np.searchsorted(own.grid.values, newer.at)] = newer.values
        coords = {"time": ("time", time, own.time.attrs), "grid": own.grid}
        return as_curves(xr.DataArray(values, coords, own.dims, own.name, own.attrs))
    older = as_listed(own)
    table = pd.concat([older.to_frame(), newer.to_frame()])
    table = table.drop_duplicates(["time", "grid"], keep="last").sort_values(["time", "grid"])
    whole = on_calendar(time)
    when, at, values = (table[name].to_numpy() for name in ("time", "grid", "value"))
    rows = np.searchsorted(whole.values, when)
    return Points(whole, spanning(at, own.grid.attrs), rows, at, values, False, own.name, own.attrs)


def merged_covariates(fit: Fitted, curves: Observed, newer: Array, covariates: Any) -> Any:
    """The fit's covariates with the given ones laid over them, for all the `curves`.

    Covariates with no labels belong to the `newer` times. None if the fit has none.
    """
    known, whole = fitted_covariates(fit), binned(curves)
    if known.columns.empty:
        if covariates is not None:
            raise InputError("covariates= was given, but the model was fitted without any.")
        return None
    # For a curve that was missing, the fit may hold values that it made up.
    was_seen = binned(fit.curves).notnull().any("grid").values
    is_new = whole.notnull().any("grid").values & ~whole.time.isin(known.index[was_seen]).values
    index = pd.Index(whole.time.values)
    if covariates is None and is_new.any():
        raise InputError(
            f"The fit has covariates, so covariates= must give them for the new curves, from "
            f"{describe_time(whole.time.values[is_new][0])}."
        )
    given = as_covariates(covariates, whole, newer, known).reindex(index)
    families = {name.partition("=")[0] for name in known if "=" in name}
    levels = [name for name in given if name not in known and name.partition("=")[0] in families]
    columns = [*known.columns, *levels]
    old = known.reindex(columns=columns, fill_value=0.0).reindex(index).to_numpy(copy=True)
    old[is_new] = np.nan
    new = given.reindex(columns=columns).to_numpy()
    return pd.DataFrame(np.where(np.isnan(new), old, new), index, columns)
