"""Wild values: codes such as −9999, and readings that are off by orders of magnitude.

Each value's distance from its grid point's median is taken in units of that point's spread. Real
extremes, such as holidays, price spikes and crashes, thin out gradually. So the distances are
walked from the middle outwards, and values are wild only past a leap, where one distance is
several times the one before. A smaller leap is enough for a value that looks like a code.

The same screens serve the fit and each forecast, and curves with or without a shared grid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import warn
from bayesfts.curves import describe_time
from bayesfts.curves.observed import Observed, as_table, binned, is_irregular, places, without
from bayesfts.curves.points import Points
from bayesfts.space.stuck import stuck_cells
from bayesfts.space.table import columns_by_name

Curves = TypeVar("Curves", bound=Observed)

OUTLIERS = ("warn", "missing", "keep")

_LEAP = 5.0
_CODE_LEAP = 1.25
_BULK = 0.75  # the share of the distances that is taken to be sound, and that sets the unit
_LEAST_REACH = 3.0  # in that unit; normal data reach this far
_MOST_ROWS = 500
_SHOWN = 3
LEAST_RUN = 3  # so many wild curves in a row, at the end, are a new level
_NINES = [
    sign * (10**n - step) for n in range(2, 10) for step in (1, 0.1, 0.01) for sign in (1, -1)
]
_CODES = np.array([*(code for code in _NINES if code != 99), 32767, -32767, -32768, 65535])


@dataclass(frozen=True)
class Screen:
    """The middle and the spread of each column, and the largest distance that is known as sound."""

    centre: Array
    spread: Array
    reach: float = _LEAST_REACH
    span: tuple[float, float] = (-np.inf, np.inf)  # a code outside this is wild at any point

    @classmethod
    def of(cls, values: Array) -> "Screen":
        """From a table (row, column), which may have gaps and wild values of its own."""
        rows = values[:: -(-len(values) // _MOST_ROWS)]
        centre = _quantile(np.where(_is_code(rows), np.nan, rows), 0.5)
        centre = np.where(np.isnan(centre), _quantile(rows, 0.5), centre)
        distances = np.where(_is_code(rows), np.nan, np.abs(rows - centre))
        spread = _quantile(distances, _BULK)
        # A point that seldom moves, such as rain or the night's sun, borrows from the others.
        moved = distances[distances > 0]
        least = np.quantile(moved, 0.5) if moved.size else np.nanmax(np.abs(centre), initial=1)
        if (spread > 0).any():  # a point that is wild for long would hide in its own spread
            spread = np.minimum(spread, 1000 * np.median(spread[spread > 0]))
        screen = cls(centre, np.fmax(spread, least / np.where(spread > 0, 10, 1)))
        sound = ~(screen.wild(values) | _is_code(values) | np.isnan(values))
        if not sound.any():
            return screen
        low, high = values[sound].min(), values[sound].max()
        reach = screen.distances(values)[sound].max(initial=_LEAST_REACH)
        return replace(screen, reach=reach, span=(low - (high - low) / 2, high + (high - low) / 2))

    def distances(self, values: Array) -> Array:
        """From the centre, in units of the spread."""
        return np.abs(values - self.centre) / self.spread

    def wild(self, values: Array) -> Array:
        """Which values of a table (row, column) are wild."""
        distances, wild = self.distances(values), np.zeros(values.shape, dtype=bool)
        far = distances > self.reach
        if far.any():
            distances, coded = distances[far], _is_code(values[far])
            steps = np.append(self.reach, np.sort(distances[~coded]))
            edge = steps[np.argmax(np.append(steps[1:] > _LEAP * steps[:-1], True))]
            wild[far] = distances > np.where(coded, _CODE_LEAP, 1) * edge
        outside = (values < self.span[0]) | (values > self.span[1])
        wild[outside] |= _is_code(values[outside])
        return wild


def wild_points(values: Array) -> Array:
    """Which values of a table (row, column) are wild, judged by the table itself."""
    return Screen.of(values).wild(values)


@dataclass(frozen=True)
class Screens:
    """What is usual for some `curves` and each of their `covariates`, and what `outliers=` asks."""

    outliers: str
    grid: Array  # where the curves' screen has its columns
    curves: Screen
    covariates: dict[str, Screen]
    usual: xr.DataArray  # the curves themselves

    @classmethod
    def of(cls, outliers: str, curves: Observed, table: pd.DataFrame) -> Self:
        """The covariates are judged on the curves' own times."""
        usual, table = binned(curves), table.reindex(pd.Index(curves.time.values))
        screens = {
            name: Screen.of(values)
            for name, columns in columns_by_name(table).items()
            if not np.isnan(values := table[columns].to_numpy()).all()
        }
        return cls(outliers, usual.grid.values, Screen.of(usual.values), screens, usual)

    def clean_curves(
        self, curves: Curves, what: str, refused: Callable[[Array], Array] | None = None
    ) -> Curves:
        """Warn of wild values, and blank them if asked to, with any that a fit has `refused`."""
        if not is_irregular(curves):
            curves = self._unstuck(curves, what)
        table = as_table(curves)
        values, time, at = table.values, table.time.values, places(table)
        wild = self.wild_cells(table)
        if self.outliers == "missing" and (run := _new_level(values, wild)):
            wild[-run:] = False
            warn(
                f"From {describe_time(time[-run])} on, {what} are far from all the earlier ones. "
                "That is taken for a change of level: consider fitting from then on."
            )
        if self.outliers == "missing" and refused is not None:
            wild |= refused(values)

        def place(row: int, column: int) -> str:
            # Points are often numbered in time and along the grid alike, so both are named.
            when = "time " if isinstance(curves, Points) else ""
            return f"at {when}{describe_time(time[row])}, grid point {at[row, column]:g}"

        if self._blanks(values, wild, what, place):
            return cast(Curves, without(curves, wild))
        return curves

    def _unstuck(self, curves: Curves, what: str) -> Curves:
        """Warn of values that only repeat a fault, and blank them if asked to."""
        table, usual = as_table(curves), self.usual
        if self.outliers == "keep" or table.grid.size != usual.grid.size:
            return curves
        time = table.time.values
        others = usual.values[~np.isin(usual.time.values.astype(time.dtype), time)]
        if not (stuck := stuck_cells(table.values, others)).any():
            return curves
        rows, columns = np.nonzero(stuck)
        value = table.values[rows[-1], columns[-1]]
        start = np.flatnonzero(table.values[stuck] != value).max(initial=-1) + 1
        sign = "a meter is stuck" if value else "the hours to come are exported as zeros"
        more = f" So do {start:,} earlier ones." * bool(start)
        warn(
            f"{len(rows) - start:,} values in {what} stay at {value:g}, from "
            f"{describe_time(time[rows[start]])}, grid point {table.grid.values[columns[start]]:g},"
            f" to {describe_time(time[rows[-1]])}, as when {sign}.{more} {self._outcome}"
        )
        return cast(Curves, without(curves, stuck)) if self.outliers == "missing" else curves

    @property
    def _outcome(self) -> str:
        if self.outliers == "missing":
            return "They are treated as missing."
        return "Give outliers='missing' if they are faults, or outliers='keep' if they are real."

    def clean_covariates(self, table: pd.DataFrame) -> pd.DataFrame:
        """The same for covariates. A number that is blanked takes its usual value."""
        time = table.index.to_numpy()
        for name, columns in columns_by_name(table).items():
            if name not in self.covariates:
                continue

            def place(row: int, column: int, curve: bool = len(columns) > 1) -> str:
                point = f", grid point {self.grid[column]:g}" if curve else ""
                return f"at {describe_time(time[row])}{point}"

            screen, values = self.covariates[name], table[columns].to_numpy()
            wild = screen.wild(values)
            if self._blanks(values, wild, f"the covariate {name!r}", place):
                # A few gaps in an input are interpolated later. A curve that is mostly lost is not.
                lost = wild.mean(axis=1, keepdims=True) > 0.5
                table = table.copy()
                table[columns] = np.where(wild, np.where(lost, screen.centre, np.nan), values)
        return table

    def wild_cells(self, table: xr.DataArray) -> Array:
        """Which values of a table from `as_table` are wild. Its points may lie anywhere."""
        at = places(table) if "at" in table.coords else table.grid.values
        centre = np.interp(at, self.grid, self.curves.centre)
        spread = np.interp(at, self.grid, self.curves.spread)
        return replace(self.curves, centre=centre, spread=spread).wild(table.values)

    def _blanks(
        self, values: Array, wild: Array, what: str, place: Callable[[int, int], str]
    ) -> bool:
        """Warn of the `wild` values of a table by their `place`, and say whether to blank them."""
        if self.outliers == "keep" or not wild.any():
            return False
        cells, count = np.argwhere(wild), int(wild.sum())
        shown = "; ".join(f"{values[row, at]:g} {place(row, at)}" for row, at in cells[-_SHOWN:])
        more = f"; and {count - _SHOWN:,} earlier" if count > _SHOWN else ""
        warn(f"Wild values in {what}, far from all the others: {shown}{more}. {self._outcome}")
        return self.outliers == "missing"


def _new_level(values: Array, wild: Array) -> int:
    """The length of a last run of curves that are mostly wild, yet alive; 0 if it is short."""
    counts = np.sum(~np.isnan(values), axis=1)
    shown = np.flatnonzero(counts)
    mostly_wild = 2 * wild.sum(axis=1)[shown] > counts[shown]
    run = int(np.argmin(mostly_wild[::-1])) if len(shown) else 0
    if run < LEAST_RUN:
        return 0
    first = shown[-run]
    # A meter that is stuck repeats one value. One that has moved to a new level does not.
    is_alive = len(np.unique(values[first:][wild[first:]])) >= run
    return len(values) - first if is_alive else 0


def _is_code(values: Array) -> Array:
    large = np.abs(values) >= 99
    large[large] = np.isin(values[large].round(3), _CODES.round(3))
    return large


def _quantile(rows: Array, level: float) -> Array:
    """Of each column's numbers, or NaN if it has none. `numpy.nanquantile` is far slower."""
    positions = np.floor(level * np.maximum(np.sum(~np.isnan(rows), axis=0) - 1, 0)).astype(int)
    return np.sort(rows, axis=0)[positions, np.arange(rows.shape[1])]
