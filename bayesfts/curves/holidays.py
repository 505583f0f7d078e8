"""Public and market holidays, from the `holidays` package, and the days round them."""

import re
from functools import lru_cache

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, suggest
from bayesfts.curves.calendars import DAY, Weekdays, find_calendar, future_times, weekday

#: The kinds of special day. A day may be of several, and all but one are Mondays to Fridays.
SPECIAL_DAYS = ("holiday", "weekend holiday", "eve", "day after", "bridge", "year's end")


def require_calendar(code: object) -> None:
    """Refuse anything but the code of a country, of a country's region, or of a market."""
    if not isinstance(code, str):
        raise InputError(f"holidays must be a code such as 'DE', 'DE-BY' or 'NYSE', not {code!r}.")
    _year(code, 2000)


@lru_cache(maxsize=4096)
def _year(code: str, year: int) -> dict[np.datetime64, str]:
    import holidays

    place, *region = re.split(r"[-_/ ]", code.strip(), maxsplit=1)
    known = holidays.list_supported_countries() | holidays.list_supported_financial()
    if (place := place.upper()) not in known:
        raise InputError(
            f"Unknown holidays {code!r}. Give a country's ISO code, such as 'DE' or 'US'; one of "
            "its regions, such as 'DE-BY'; or a market, such as 'NYSE'."
        )
    regions = {name.upper(): name for name in known[place]}
    if region and region[0].upper() not in regions:
        hint = suggest(region[0], known[place]) if regions else "It has none."
        raise InputError(f"Unknown region in holidays={code!r}. {hint}")
    subdivision = regions[region[0].upper()] if region else None
    found = holidays.country_holidays(place, subdivision, year, language="en_US")
    # Some calendars list every Sunday, which the weekday means already have.
    return {np.datetime64(day): name for day, name in found.items() if name != "Sunday"}


def _named_days(code: str, time: Array) -> dict[np.datetime64, str]:
    first, last = (int(end.astype("datetime64[Y]").astype(int)) + 1970 for end in time[[0, -1]])
    return {
        day: name for year in range(first - 1, last + 2) for day, name in _year(code, year).items()
    }


def special_days(code: str, time: Array) -> Array:
    """Indicators (time, kind), in the order of `SPECIAL_DAYS`, for increasing dates."""
    days, listed = time.astype("datetime64[D]"), np.array(list(_named_days(code, time)), "M8[D]")
    before, holiday, after = (np.isin(days + shift * DAY, listed) for shift in (-1, 0, 1))
    day = weekday(time)
    working = (day < 5) & ~holiday
    to_new_year = (days.astype("datetime64[Y]") + np.timedelta64(1, "Y") - days) / DAY
    since_new_year = (days - days.astype("datetime64[Y]")) / DAY
    kinds = (
        holiday & (day < 5),
        holiday & (day >= 5),
        working & after,
        working & before,
        working & ((before & (day == 4)) | (after & (day == 0))),
        working & ((to_new_year <= 8) | (since_new_year <= 1)),
    )
    return np.stack(kinds, axis=1).astype(float)


def open_days(time: Array, steps: int, code: str | None) -> Array:
    """`future_times`, without the holidays on which a market that kept these dates would close.

    A holiday on which there has been a curve, by its name, is taken for a trading day.
    """
    calendar = find_calendar(time) if code and time.dtype.kind == "M" else None
    if code is None or not isinstance(calendar, Weekdays):
        return future_times(time, steps)
    future = future_times(time, 2 * steps + 20)
    named = _named_days(code, np.array([time[0], future[-1]]))
    listed = np.array(list(named), "M8[D]")
    traded = {named[day] for day in listed[np.isin(listed, time.astype("datetime64[D]"))]}
    closed = np.array([day for day, name in named.items() if name not in traded], "M8[D]")
    return future[~np.isin(future.astype("datetime64[D]"), closed)][:steps]
