"""`Points`: curves that are each seen at their own grid points."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.limits import require_shape
from bayesfts.curves.assemble import Draft, assemble
from bayesfts.curves.convert import convert
from bayesfts.curves.options import Options
from bayesfts.curves.pivot import report_repeats
from bayesfts.curves.wording import counted, describe_time
from bayesfts.curves.zones import CLOCK_KEYS

_EVEN_POINTS = 51
_MOSTLY_DISTINCT = 0.8


@dataclass(frozen=True, eq=False, repr=False)
class Points:
    """Observations in order of time and then of grid point. None is NaN.

    Like curves, they have a `len`, slices by position, `time`, `name` and `attrs`. `grid` holds
    the columns of their table if they have a `shared` one, and otherwise spans them evenly.
    """

    time: xr.DataArray
    grid: xr.DataArray
    rows: Array  # (observation,): positions in `time`
    at: Array  # (observation,): grid points
    values: Array  # (observation,)
    shared: bool = False
    name: Any = None
    attrs: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.time.size

    def __getitem__(self, span: slice) -> "Points":
        if not isinstance(span, slice) or span.step not in (None, 1):
            raise InputError("Points take slices such as [:100]. For a table, use to_frame().")
        start, stop, _ = span.indices(len(self))
        kept = self.where(slice(*np.searchsorted(self.rows, [start, stop])))
        return replace(kept, time=self.time[span], rows=kept.rows - start)

    def where(self, kept: Array | slice) -> "Points":
        """Some of the observations, at all of the times."""
        return replace(self, rows=self.rows[kept], at=self.at[kept], values=self.values[kept])

    def followed_by(self, later: "Points") -> "Points":
        """These curves and then the later ones."""
        return replace(
            self,
            time=axis("time", np.append(self.time, later.time), self.time.attrs),
            rows=np.append(self.rows, later.rows + len(self)),
            at=np.append(self.at, later.at),
            values=np.append(self.values, later.values),
        )

    @cached_property
    def counts(self) -> Array:
        """The number of points on each curve, (time,)."""
        return np.bincount(self.rows, minlength=len(self))

    def place(self, observation: int | np.integer) -> str:
        """Where an observation is, for a message."""
        when = describe_time(self.time.values[self.rows[observation]])
        return f"time {when}, grid point {self.at[observation]:g}"

    def label(self, values: Array) -> xr.DataArray:
        """A number for each observation, as (time, grid) if shared and else as (observation,)."""
        if self.shared:
            return self.table(values)
        time, grid = self.time.values[self.rows], ("observation", self.at, self.grid.attrs)
        coords = {"time": ("observation", time), "grid": grid}
        return xr.DataArray(values, coords, "observation", self.name)

    @cached_property
    def bins(self) -> tuple[Array, Array]:
        """The shared grid, or else a bin for each point of a typical curve; and who is in which."""
        if self.shared:
            return self.grid.values, np.searchsorted(self.grid.values, self.at)
        return equal_bins(self.at, max(len(self.at) // len(self), 2))

    def table(self, values: Array | None = None) -> xr.DataArray:
        """The values, or another number for each observation, by `bins`, (time, grid).

        It is all of them if the grid is shared. Otherwise it is a sketch, with one from each bin.
        """
        centres, columns = self.bins
        table = np.full((len(self), len(centres)), np.nan)
        table[self.rows, columns] = self.values if values is None else values
        grid = axis("grid", centres, self.grid.attrs)
        return xr.DataArray(table, [self.time, grid], name=self.name, attrs=self.attrs)

    def ranked(self, values: Array | None = None) -> xr.DataArray:
        """Like `table`, but whole: `grid` counts along each curve, and `at` has the points."""
        width = self.counts.max(initial=1)
        require_shape(len(self), width)
        tables = np.full((2, len(self), width), np.nan)
        ranks = np.arange(len(self.rows)) - np.searchsorted(self.rows, self.rows)
        tables[:, self.rows, ranks] = self.values if values is None else values, self.at
        grid = axis("grid", np.arange(1.0, width + 1), {"long_name": "point along the curve"})
        table = xr.DataArray(tables[0], [self.time, grid], name=self.name, attrs=self.attrs)
        return table.assign_coords(at=(table.dims, tables[1], self.grid.attrs))

    def to_frame(self) -> pd.DataFrame:
        """A row for each observation: `time`, `grid` and `value`."""
        time = self.time.values[self.rows]
        return pd.DataFrame({"time": time, "grid": self.at, "value": self.values})

    def notnull(self) -> xr.DataArray:
        """Which `bins` of each curve have a point, (time, grid)."""
        return self.table().notnull()

    def equals(self, other: object) -> bool:
        """Whether both hold the same observations."""
        return isinstance(other, Points) and self.to_frame().equals(other.to_frame())

    def as_draft(self) -> Draft:
        """What `as_curves` assembles, or refuses if the grid is not shared."""
        if self.shared:
            draft = Draft(self.table().values, self.time.values, self.grid.values)
        else:
            draft = Draft(self.values, self.time.values[self.rows], self.at, scattered=True)
        draft.name, draft.attrs, draft.grid_attrs = self.name, self.attrs, self.grid.attrs
        draft.clock = {key: text for key, text in self.time.attrs.items() if key in CLOCK_KEYS}
        return draft

    def __repr__(self) -> str:
        if not len(self.at):
            return f"<Points: {counted(len(self), 'empty curve')}>"
        first, last = (describe_time(self.time.values[end]) for end in (0, -1))
        return (
            f"<Points: {counted(len(self.at), 'observation')} between {self.at.min():g} and "
            f"{self.at.max():g} on {counted(len(self), 'curve')}, {first} to {last}. "
            "Latent() fits them.>"
        )


def axis(name: str, labels: Any, attrs: dict[str, str]) -> xr.DataArray:
    """Labels as a coordinate, like `curves.time`."""
    return xr.Dataset(coords={name: (name, labels, attrs)})[name]


def equal_bins(at: Array, bins: int) -> tuple[Array, Array]:
    """The centres of at most so many about equally full bins, and the bin of each point."""
    edges = np.quantile(at, np.arange(1, bins) / bins)
    columns = np.unique(np.searchsorted(edges, at, "right"), return_inverse=True)[1]
    return np.bincount(columns, at) / np.bincount(columns), columns


def is_scattered(curves: xr.DataArray) -> bool:
    """Whether a table only lists irregular points: nearly every observation has its own column."""
    seen = ~np.isnan(curves.values)
    return bool(len(seen) > 2 and seen.any(axis=0).sum() > _MOSTLY_DISTINCT * seen.sum() > 4)


def as_observed(data: Any) -> xr.DataArray | Points:
    """Curves as from `as_curves` if they share a grid, and otherwise `Points`."""
    if isinstance(data, Points) and not data.shared:
        return data
    return convert(data, Options(), observed)


def observed(draft: Draft) -> xr.DataArray | Points:
    """The checked curves of a draft, as a table if they share a grid."""
    if draft.scattered:
        return gather(draft)
    curves = assemble(draft)
    return listed(curves, shared=False) if is_scattered(curves) else curves


def as_points(data: Any) -> Points:
    """`Points` from a long table of time, grid and value, or anything that `as_curves` takes."""
    found = data if isinstance(data, Points) else as_observed(data)
    return found if isinstance(found, Points) else listed(found, shared=True)


def listed(curves: xr.DataArray, shared: bool) -> Points:
    """The values of checked curves that are not missing."""
    rows, columns = np.nonzero(~np.isnan(curves.values))
    at, values = curves.grid.values[columns], curves.values[rows, columns]
    grid = curves.grid if shared else spanning(at, curves.grid.attrs)
    return Points(curves.time, grid, rows, at, values, shared, curves.name, curves.attrs)


def spanning(at: Array, attrs: dict[str, str]) -> xr.DataArray:
    """Even points across the range of some others."""
    return axis("grid", np.unique(np.linspace(at.min(), at.max(), _EVEN_POINTS)), attrs)


def gather(draft: Draft) -> Points:
    """Sort and check a scattered draft. Repeated observations are averaged, as in a table."""
    groups = pd.Series(draft.values).groupby([draft.time, draft.grid])
    found = groups.agg(["mean", "min", "max", "count"]).query("count > 0")
    if found.empty:
        raise InputError("All values are missing.")
    when, at = (found.index.get_level_values(level).to_numpy() for level in (0, 1))
    time, name = on_calendar(np.unique(draft.time)), draft.name and str(draft.name)
    rows, grid = np.searchsorted(time.values, when), spanning(at, draft.grid_attrs)
    points = Points(time, grid, rows, at, found["mean"].to_numpy(), False, name, draft.attrs)
    if (infinite := np.isinf(found[["min", "max"]].to_numpy()).any(axis=1)).any():
        raise InputError(
            f"The value at {points.place(infinite.argmax())} is infinite. Mark a missing value "
            "with NaN or an empty cell."
        )
    if (repeated := found["count"].to_numpy() > 1).any():
        differing = int((found["max"] > found["min"]).sum())
        report_repeats(int(repeated.sum()), differing, len(found), points.place(repeated.argmax()))
    return points


def on_calendar(time: Array) -> xr.DataArray:
    """Increasing labels, with those put in that their calendar lacks."""
    return assemble(Draft(np.zeros((len(time), 1)), time, np.zeros(1))).time
