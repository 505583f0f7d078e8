"""Public and market holidays, from the `holidays` package, and the days round them."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, suggest, warn
from bayesfts.curves.calendars import DAY, Weekdays, find_calendar, future_times, weekday
from bayesfts.curves.wording import counted, describe_time

#: The kinds of special day. A day may be of several. Saved fits hold positions in this.
SPECIAL_DAYS = (
    *("holiday", "weekend holiday", "eve", "day after", "bridge", "year's end"),
    *("observed", "working weekend"),
)
#: How many of them the fits of format 2 know.
FIRST_KINDS = 6

_SAMPLE_YEAR = 2023  # in which a country is asked whether most regions add holidays of their own
_MOVED = "Day off"  # the name of every day that is swapped for a working weekend
# The package's patterns for a holiday's name, and whether each marks a day off in its place.
_LABELS = {"observed_estimated_label": True, "observed_label": True, "estimated_label": False}


@dataclass(frozen=True)
class Days:
    """What a calendar says of some dates."""

    name: Array  # of the holiday, or "". An observed day has that of the holiday it stands for
    weekend: Array  # whether it is one in that country, at that time
    kinds: Array  # (time, kind): indicators, in the order of `SPECIAL_DAYS`
    covered: Array  # whether the calendar knows that year

    def __getitem__(self, index: Array) -> "Days":
        return Days(self.name[index], self.weekend[index], self.kinds[index], self.covered[index])

    def are(self, kind: str) -> Array:
        """Which of them are of a kind."""
        return self.kinds[:, SPECIAL_DAYS.index(kind)] > 0


def require_calendar(code: object) -> None:
    """Refuse anything but the code of a country, of a country's region, or of a market."""
    if not isinstance(code, str):
        raise InputError(f"holidays must be a code such as 'DE', 'DE-BY' or 'NYSE', not {code!r}.")
    _place(code)


@lru_cache(maxsize=256)
def _place(code: str) -> tuple[str, str | None]:
    """The package's names for the country or market, and for any region."""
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
    return place, regions[region[0].upper()] if region else None


def _listed(place: str, region: str | None, year: int) -> tuple[Any, bool]:
    """The package's calendar of a year, and whether it vouches for that year."""
    import holidays

    # Asked for a language that it lacks, it would take the user's.
    blank = holidays.country_holidays(place, region)
    language = "en_US" if "en_US" in blank.supported_languages else blank.default_language
    with warnings.catch_warnings(record=True) as doubts:  # as when its lunar dates run out
        warnings.simplefilter("always", UserWarning)
        found = holidays.country_holidays(place, region, year, language=language)
    is_doubted = any(doubt.category is UserWarning for doubt in doubts)
    return found, found.start_year <= year <= found.end_year and not is_doubted


@lru_cache(maxsize=4096)
def _of_most_regions(place: str, year: int) -> dict[date, str]:
    """The holidays that a country's own list lacks, although over half of its regions keep them."""
    country = _listed(place, None, year)[0]
    counts: Counter[date] = Counter()
    names: dict[date, Counter[str]] = {}
    for region in country.subdivisions:
        for day, name in _listed(place, region, year)[0].items():
            counts[day] += day not in country
            names.setdefault(day, Counter())[name] += 1
    most = (day for day, count in counts.items() if 2 * count > len(country.subdivisions))
    return {day: names[day].most_common(1)[0][0] for day in most}


def _bare_name(listed: str, calendar: Any) -> tuple[str, bool]:
    """A day's name without the calendar's labels, and whether it is observed in another's place."""

    def inside(label: str, name: str) -> str | None:
        text = calendar.tr(getattr(calendar, label, None) or "%s")
        found = text != "%s" and re.fullmatch(re.escape(text).replace("%s", "(.+)"), name)
        return found[1] if found else None

    name = listed.split("; ")[0]
    if inside("substituted_label", name):
        return _MOVED, False
    for label, is_observed in _LABELS.items():
        if bare := inside(label, name):
            return bare, is_observed
    return name, False


@lru_cache(maxsize=4096)
def _year(code: str, year: int, plain: bool) -> tuple[Array, ...]:
    """For each day: its name, and whether it is observed, a weekend, worked anyway, and covered."""
    place, region = _place(code)
    calendar, is_covered = _listed(place, region, year)
    calendar.expand = False
    # Some calendars list every Sunday, which the weekday means already have.
    listed = {day: name for day, name in calendar.items() if name != "Sunday"}
    if not plain and region is None and _of_most_regions(place, _SAMPLE_YEAR):
        listed |= _of_most_regions(place, year)
    bare = {day: _bare_name(name, calendar) for day, name in listed.items()}
    dates = np.arange(*np.array([year - 1970, year - 1969], "M8[Y]"), dtype="M8[D]")
    days = dates.tolist()
    names, observed = zip(*(bare.get(day, ("", False)) for day in days), strict=True)
    weekend = weekday(dates) > 4 if plain else np.array([calendar.is_weekend(day) for day in days])
    worked = np.array([not plain and day in calendar.weekend_workdays for day in days])
    covered = np.full(len(days), is_covered)
    return np.array(names, dtype=object), np.array(observed), weekend, worked, covered


@lru_cache(maxsize=64)
def _years(code: str, first: int, last: int, plain: bool) -> Days:
    """Every day of these years. The first and the last day lack a neighbour, and are not read."""
    each = (_year(code, year, plain) for year in range(first, last + 1))
    name, observed, weekend, worked, covered = map(np.concatenate, zip(*each, strict=True))
    days = np.datetime64(first - 1970, "Y") + np.arange(len(name)) * DAY
    holiday, off = name != "", weekend & ~worked
    working, before, after = ~off & ~holiday, np.roll(holiday, 1), np.roll(holiday, -1)
    to_new_year = (days.astype("datetime64[Y]") + np.timedelta64(1, "Y") - days) / DAY
    since_new_year = (days - days.astype("datetime64[Y]")) / DAY
    kinds = (
        holiday & ~weekend,
        holiday & weekend,
        working & after,
        working & before,
        working & ((before & np.roll(off, -1)) | (after & np.roll(off, 1))),
        working & ((to_new_year <= 8) | (since_new_year <= 1)),
        observed & ~weekend,
        working & weekend,
    )
    return Days(name, weekend, np.stack(kinds, axis=1).astype(float), covered)


def days_of(code: str, time: Array, plain: bool = False) -> Days:
    """What a calendar says of one or more dates.

    A `plain` reading is that of the fits of format 2: every weekend is Saturday and Sunday, none
    is worked, and a country has only its own list.
    """
    days = time.astype("datetime64[D]")
    first, last = np.array([days.min() - DAY, days.max() + DAY]).astype("datetime64[Y]")
    whole = _years(code, int(first.astype(int)) + 1970, int(last.astype(int)) + 1970, plain)
    return whole[(days - first).astype(int)]


def warn_if_uncovered(code: str, time: Array, what: str) -> None:
    """Say so if the calendar does not know the years of some of these curves."""
    if len(unknown := time[~days_of(code, time).covered]):
        warn(
            f"The calendar of holidays={code!r} does not cover {counted(len(unknown), what)}, from "
            f"{describe_time(unknown[0])} to {describe_time(unknown[-1])}, so holidays there may "
            "be taken for ordinary days. Give another calendar, or mark them in covariates=."
        )


def open_days(time: Array, steps: int, code: str | None) -> Array:
    """`future_times`, without the holidays on which a market that kept these dates would close.

    A holiday goes by the last time that it fell on a trading day. One that never has is skipped if
    any other was. If none has, only a market's own calendar is taken to list closures.
    """
    calendar = find_calendar(time) if code and time.dtype.kind == "M" else None
    if code is None or not isinstance(calendar, Weekdays):
        return future_times(time, steps)
    days = time.astype("datetime64[D]")
    span = np.arange(days[0], days[-1] + DAY)
    span = span[np.is_busday(span, weekmask=calendar.week)]
    latest = zip(days_of(code, span).name, ~np.isin(span, days), strict=True)
    closed = {name: is_closed for name, is_closed in latest if name}
    usually = any(closed.values()) if closed else _is_market(code)
    future = future_times(time, 2 * steps + 20)
    is_open = [not (name and closed.get(name, usually)) for name in days_of(code, future).name]
    return future[is_open][:steps]


def _is_market(code: str) -> bool:
    import holidays

    return _place(code)[0] in holidays.list_supported_financial()
