"""Words and ticks for axes, taken from the names, attributes and coordinates of the data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axis import Axis


def describe(array: xr.DataArray, default: str = "value") -> str:
    """A label such as "Load (MW)", from `long_name` or else the name, and `units`."""
    name = array.attrs.get("long_name") or array.name
    return with_units(str(name or default), array)


def with_units(text: str, array: xr.DataArray) -> str:
    """The text, followed by the array's units if it has any."""
    units = array.attrs.get("units")
    return f"{text} ({units})" if units else text


def subject(curves: xr.DataArray) -> str:
    """What some curves are called, or nothing."""
    return str(curves.attrs.get("long_name") or ("" if curves.name is None else curves.name))


def time_words(times: Array, among: Array | None = None) -> list[str]:
    """Such as "Tue 1 Jul 2014". It is "Jul 2014" if they are `among` months' starts or ends."""
    if not is_dated(times):
        return [str(time) for time in times]
    dates = pd.DatetimeIndex(times)
    known = dates if among is None or not is_dated(among) else dates.append(pd.DatetimeIndex(among))
    if (known != known.normalize()).any():
        return [f"{date:%a} {date.day} {date:%b %Y %H:%M}" for date in dates]
    if len(known) > 1 and (known.is_year_start.all() or known.is_year_end.all()):
        return list(dates.strftime("%Y"))
    if len(known) > 1 and (known.is_month_start.all() or known.is_month_end.all()):
        return list(dates.strftime("%b %Y"))
    return [f"{date:%a} {date.day} {date:%b %Y}" for date in dates]


def span_words(times: Array, among: Array | None = None) -> str:
    """The first and the last of some times, as in `time_words`, or the only one."""
    return " to ".join(dict.fromkeys(time_words(times[[0, -1]], among)))


def percent(share: float) -> str:
    """A share as a percentage with no needless digits: "5%", "97.5%"."""
    return f"{100 * share:.4g}%"


def is_dated(values: Array) -> bool:
    """Whether the values are dates."""
    return values.dtype.kind == "M"


def as_numbers(values: Array) -> Array:
    """Places along an axis: numbers as they are, and dates as matplotlib counts them."""
    from matplotlib.dates import date2num

    return date2num(values) if is_dated(values) else values.astype(float)


def set_ticks(axis: Axis, values: Array) -> None:
    """Tick dates concisely, and whole numbers at whole numbers only."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    if is_dated(values):
        locator = AutoDateLocator(minticks=3, maxticks=9)
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator))
    elif np.all(values == np.round(values)):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def time_labels(times: Array) -> list[str]:
    """Short labels for chosen times. A second line gives the year or the day when it changes."""
    if not is_dated(times):
        return [str(time) for time in times]
    dates = pd.DatetimeIndex(times)
    if (dates != dates.normalize()).any():
        fine, coarse = "%H:%M:%S" if dates.second.to_numpy().any() else "%H:%M", "%d %b %Y"
    elif dates.is_year_start.all() or dates.is_year_end.all():
        return list(dates.strftime("%Y"))
    elif dates.is_month_start.all() or dates.is_month_end.all():
        fine, coarse = "%b", "%Y"
    else:
        fine, coarse = "%d %b", "%Y"
    below = list(dates.strftime(coarse))
    return [
        text if index and below[index] == below[index - 1] else f"{text}\n{below[index]}"
        for index, text in enumerate(dates.strftime(fine))
    ]
