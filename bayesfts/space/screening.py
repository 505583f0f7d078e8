"""Wild values: codes such as −9999, and readings that are off by orders of magnitude.

Each value's distance from its grid point's median is taken in units of that point's spread. Real
extremes, such as holidays, price spikes and crashes, thin out gradually. So the distances are
walked from the middle outwards, and values are wild only past a leap, where one distance is
several times the one before. A smaller leap is enough for a value that looks like a code.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import warn

OUTLIERS = ("warn", "missing", "keep")

_LEAP = 5.0
_CODE_LEAP = 1.25
_BULK = 0.75  # the share of the distances that is taken to be sound, and that sets the unit
_LEAST_REACH = 3.0  # in that unit; normal data reach this far
_MOST_ROWS = 500
_SHOWN = 3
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


def screened(
    values: Array, wild: Array, outliers: str, what: str, place: Callable[[int, int], str]
) -> Array:
    """Warn of the `wild` values of a table by their `place`, and blank them if `outliers` asks."""
    if outliers == "keep" or not wild.any():
        return values
    cells, count = np.argwhere(wild), int(wild.sum())
    shown = "; ".join(f"{values[row, at]:g} {place(row, at)}" for row, at in cells[-_SHOWN:])
    more = f"; and {count - _SHOWN:,} earlier" if count > _SHOWN else ""
    found = f"Wild values in {what}, far from all the others: {shown}{more}."
    if outliers == "missing":
        warn(f"{found} They are treated as missing.")
        return np.where(wild, np.nan, values)
    warn(
        f"{found} Give outliers='missing' if they are faults, or outliers='keep' if they are real."
    )
    return values


def _is_code(values: Array) -> Array:
    large = np.abs(values) >= 99
    large[large] = np.isin(values[large].round(3), _CODES.round(3))
    return large


def _quantile(rows: Array, level: float) -> Array:
    """Of each column's numbers, or NaN if it has none. `numpy.nanquantile` is far slower."""
    positions = np.floor(level * np.maximum(np.sum(~np.isnan(rows), axis=0) - 1, 0)).astype(int)
    return np.sort(rows, axis=0)[positions, np.arange(rows.shape[1])]
