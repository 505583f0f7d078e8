"""Numbers and places as a reader would write them."""

import calendar
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.curves.calendars import DAY
from bayesfts.curves.grids import MONTH, TIME_OF_DAY

#: The quantile levels of the range that a report gives, and the share of outcomes between them.
ENDS = (0.05, 0.95)
RANGE = "90%"

_DAYS = {"day": 1, "week": 7, "month": 30.4, "year": 365.25}
_LATEST = 15  # curves, whose usual step gives their period


@dataclass(frozen=True)
class Rounding:
    """So many `decimals`, which are negative for tens, hundreds and so on."""

    decimals: int

    @classmethod
    def of(cls, size: float, figures: int) -> Self:
        """That which gives a number of this size so many significant figures."""
        return cls(figures - 1 - int(np.floor(np.log10(size))) if 0 < size < np.inf else 0)

    @classmethod
    def like(cls, draws: Array) -> Self:
        """For values as uncertain as these draws, (sample, step): no digits of pure noise."""
        draws = np.nan_to_num(draws)
        spread, size = float(np.median(draws.std(axis=0))), float(np.abs(draws).max())
        return cls.of(spread, 2) if spread > 1e-9 * size else cls.of(size, 4)

    def value(self, number: float) -> float:
        """The number, rounded."""
        return round(float(number), self.decimals)

    def __call__(self, number: float, signed: bool = False) -> str:
        rounded = self.value(number)
        sign = "−" if rounded < 0 else "+" if signed and rounded else ""
        return f"{sign}{abs(rounded):,.{max(self.decimals, 0)}f}"


def in_units(number: str, curves: xr.DataArray) -> str:
    """The number, followed by the curves' units if they have any."""
    units = curves.attrs.get("units")
    return f"{number} {units}" if units else number


def period(curves: xr.DataArray) -> str:
    """What one of the curves is to a reader: a day, a week, a month, a year, or just a curve."""
    time = curves.time.values[-_LATEST:]
    if time.dtype.kind != "M" or len(time) < 2:
        return "curve"
    days = np.median(np.diff(time) / DAY)
    return next((name for name, usual in _DAYS.items() if abs(days / usual - 1) < 0.1), "curve")


def place(point: float, grid: xr.DataArray) -> str:
    """A grid point: 18:00, July, 120 months or age 65."""
    name, units = grid.attrs.get("long_name"), grid.attrs.get("units")
    if name == TIME_OF_DAY["long_name"]:
        return "{:02}:{:02}".format(*divmod(round(60 * point), 60))
    if name == MONTH["long_name"] and not point % 1:
        return calendar.month_name[int(point - 1) % 12 + 1]
    return f"{point:.4g} {units}" if units else f"{name or 'point'} {point:.4g}"


def chance(share: float) -> str:
    """A simulated probability, which is never quite certain."""
    return "under 1%" if share < 0.005 else "over 99%" if share >= 0.995 else f"{share:.0%}"
