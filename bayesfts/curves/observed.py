"""Curves on a shared grid and irregular `Points` as one kind of thing: a table with a row a curve.

On a shared grid a column is a grid point. Otherwise column j holds the j-th point of each curve, so
that the table loses nothing, and `places` says where each cell lies. Screens and checks work on
that table, and so serve both kinds.
"""

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.curves.points import Points, listed

Observed = xr.DataArray | Points


def is_irregular(curves: Observed) -> bool:
    """Whether the curves share no grid."""
    return isinstance(curves, Points) and not curves.shared


def as_table(curves: Observed) -> xr.DataArray:
    """Every observation, (time, column), with NaN in the cells that have none."""
    if not isinstance(curves, Points):
        return curves
    return curves.table() if curves.shared else curves.ranked()


def as_listed(curves: Observed) -> Points:
    """Every observation, in a list."""
    return curves if isinstance(curves, Points) else listed(curves, shared=True)


def places(table: xr.DataArray) -> Array:
    """The grid point of each cell of a table from `as_table`, (time, column)."""
    if "at" in table.coords:
        return table["at"].values
    return np.broadcast_to(table.grid.values, table.shape)


def without(curves: Observed, cells: Array) -> Observed:
    """The curves with some cells of their table, (time, column), marked as not seen."""
    if isinstance(curves, Points):
        return curves.where(~_by_observation(curves, cells))
    return curves.copy(data=np.where(cells, np.nan, curves.values))


def labelled(curves: Observed, values: Array) -> xr.DataArray:
    """A number for each cell, as users get it: (time, grid), or else (observation,)."""
    if isinstance(curves, Points):
        return curves.label(_by_observation(curves, values))
    return curves.copy(data=values)


def binned(curves: Observed, values: Array | None = None) -> xr.DataArray:
    """The curves, or another number for each cell, on one grid. See `Points.table`."""
    if isinstance(curves, Points):
        return curves.table(None if values is None else _by_observation(curves, values))
    return curves if values is None else curves.copy(data=values)


def _by_observation(points: Points, values: Array) -> Array:
    return values[~np.isnan(as_table(points).values)]
