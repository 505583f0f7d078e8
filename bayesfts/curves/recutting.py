"""Newer daily curves, cut as a fit's were: on the same clock, and with midnight in the same day."""

import numpy as np
import xarray as xr

from bayesfts.core.errors import collected_warnings
from bayesfts.curves import zones
from bayesfts.curves.assemble import assemble
from bayesfts.curves.calendars import whole_days
from bayesfts.curves.grids import TIME_OF_DAY
from bayesfts.curves.observed import Observed
from bayesfts.curves.periods import cut
from bayesfts.curves.points import Points


def marks_of(curves: Observed) -> str | None:
    """Whether the grid holds the "starts" or the "ends" of a day's intervals. None if neither."""
    time, grid = curves.time.values, curves.grid
    is_daily = time.dtype.kind == "M" and whole_days(time) and grid.attrs == TIME_OF_DAY
    if isinstance(curves, Points) or not is_daily or grid[-1] > 24 or np.ptp(grid.values) == 24:
        return None
    return "ends" if grid[-1] == 24 else "starts"


def recut(newer: xr.DataArray, own: Observed) -> xr.DataArray:
    """The same values at the same instants. Its clock also covers the `own` curves."""
    theirs, marks = newer.time.attrs, marks_of(own)
    clock = zones.continued(own.time.attrs, theirs)
    rows, columns = np.nonzero(~np.isnan(newer.values))
    if marks and marks_of(newer) and len(rows):
        hours = newer.grid.values[columns]
        stamps = moved = newer.time.values[rows] + np.round(hours * 3.6e9).astype("timedelta64[us]")
        if zones.is_known(clock) and zones.is_known(theirs):
            moved = zones.on_clock(stamps, zones.offsets_on(theirs, stamps), clock)
        if np.any(moved != stamps) or (0 if marks == "ends" else 24) in hours:
            with collected_warnings():  # they were given when it was first cut
                draft = cut(moved, newer.values[rows, columns], "D", marks)
                draft.name, draft.attrs = newer.name, newer.attrs
                newer = assemble(draft)
            if np.isin(newer.grid, own.grid).all():
                newer = newer.reindex(grid=own.grid)
    kept = {key: value for key, value in newer.time.attrs.items() if key not in zones.CLOCK_KEYS}
    return newer.assign_coords(time=("time", newer.time.values, kept | clock)) if clock else newer
