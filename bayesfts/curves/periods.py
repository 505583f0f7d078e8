"""Cutting one long timestamped series into days, weeks, months or years."""

import re

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.assemble import Draft, require_table
from bayesfts.curves.calendars import DATES, DAY, HOUR, weekday
from bayesfts.curves.clocks import could_change
from bayesfts.curves.dates import WEEKDAYS, name_number
from bayesfts.curves.grids import DAY_OF_MONTH, DAY_OF_WEEK, DAY_OF_YEAR, MONTH, TIME_OF_DAY
from bayesfts.curves.pivot import pivot
from bayesfts.curves.steps import Spell, find_spells, report_change, snapped
from bayesfts.curves.times import from_unix
from bayesfts.curves.wording import option, some_times

_SPELLINGS = {
    "D": ("d", "b", "24h", "day", "days", "daily"),
    "W": ("w", "7d", "week", "weeks", "weekly"),
    "M": ("m", "me", "ms", "month", "months", "monthly"),
    "Y": (
        *("y", "ye", "ys", "a", "as", "year", "years", "yearly", "annual"),
        *("y-dec", "ye-dec", "a-dec", "ys-jan"),
    ),
}


def cut(stamps: Array, values: Array, period: object = None, marks: str | None = None) -> Draft:
    """One curve for each period. With none given, hours make days and months make years.

    If the stamps `marks` the "ends" of their intervals, midnight belongs to the day before.
    """
    require_table(min(len(stamps), 1), 1)
    stamps = _as_dates(stamps)
    spells = find_spells(stamps)
    step = min(spell.step for spell in spells)
    kind, first_day = _parse_period(_usual_period(step) if period is None else period)
    if step > {"D": 20, "W": 6 * 24, "M": 25 * 24, "Y": 300 * 24}[kind] * HOUR:
        raise InputError(
            f"The series has about one value in each period {period!r}, which makes no curve. "
            f"Choose a longer one with {option('period')}."
        )
    report_change(spells)
    if kind == "Y" and step > 5 * DAY:
        return _coarse_years(stamps, values, step)
    stamps = snapped(stamps, spells)
    if kind == "D":
        draft = _days(stamps, values, spells, marks or _guessed_marks(stamps, spells))
    elif kind == "W":
        draft = _weeks(stamps, values, first_day)
    else:
        draft = _months(stamps, values) if kind == "M" else _years(stamps, values)
    if draft.scattered and len(spells) > 1:  # a brief spell of a far finer step
        draft, attrs = pivot(draft.time, draft.grid, draft.values, shared=True), draft.grid_attrs
        draft.grid_attrs = attrs
    # The first and the last period may be cut short.
    if len(spells) == 1 and not draft.scattered and len(stamps) < draft.values[1:-1].size / 2:
        warn(
            f"The timestamps fill only {len(stamps) / draft.values.size:.0%} of the grid, since "
            "they differ from one period to the next. Resample the series to one step."
        )
    return draft


def _as_dates(stamps: Array) -> Array:
    """Dates as they are, and Unix times as dates in UTC."""
    if (dates := stamps if stamps.dtype.kind == "M" else from_unix(stamps)) is not None:
        return dates
    raise InputError(
        f"Cutting a series into periods needs dates, but its times are numbers such as "
        f"{stamps[0]}. Give it dates, or lay it out with one row for each curve."
    )


def _usual_period(step: np.timedelta64) -> str:
    if step < 20 * HOUR:
        return "D"
    if step > 5 * DAY:
        return "Y"
    raise InputError(
        "There is one value a day, which could make weekly or yearly curves. Give "
        f"{option('period', 'W')} or {option('period', 'Y')}."
    )


def _parse_period(period: object) -> tuple[str, int]:
    """The kind of period, and the weekday on which a week starts."""
    text = re.sub(r"^1\s*(?=\D)", "", str(getattr(period, "freqstr", period)).strip().lower())
    if text.startswith("w-") and (last := name_number(text[2:], WEEKDAYS)) is not None:
        return "W", (last + 1) % 7
    for kind, spellings in _SPELLINGS.items():
        if text in spellings:
            return kind, 0
    raise InputError(f"Unknown period {period!r}. Choose from 'D', 'W', 'M', 'Y'.")


def starts_a_step_late(stamps: Array, spells: list[Spell] | None = None) -> bool:
    """Whether the first stamp is one step past midnight, as when stamps mark the ends."""
    first = stamps.min()
    return bool(first - first.astype("datetime64[D]") == (spells or find_spells(stamps))[0].step)


def _guessed_marks(stamps: Array, spells: list[Spell]) -> str:
    """Meters stamp the end of each interval, so their days run from one step past 0:00 to 24:00."""
    if not starts_a_step_late(stamps, spells):
        return "starts"
    last, has_midnight = stamps.max(), np.any(stamps == stamps.astype("datetime64[D]"))
    clock = last - last.astype("datetime64[D]")
    marks = "starts" if clock + spells[-1].step == DAY else "ends"
    if clock and has_midnight:
        warn_of_marks(marks, "The first stamp is one step past midnight")
    return marks


def warn_of_marks(marks: str, sign: str) -> None:
    """Say what was assumed, in spite or because of a `sign` that the stamps mark ends."""
    other, verdict = ("starts", "so") if marks == "ends" else ("ends", "but")
    warn(
        f"{sign}, as when stamps mark the ends of their intervals, {verdict} they are taken "
        f"for the {marks}. Give {option('marks', marks)} to confirm that, "
        f"or else {option('marks', other)}."
    )


def _days(stamps: Array, values: Array, spells: list[Spell], marks: str) -> Draft:
    days = stamps.astype("datetime64[D]")
    if marks == "ends":
        days = (stamps - np.timedelta64(1, "us")).astype("datetime64[D]")
    draft = pivot(days.astype(DATES), (stamps - days) / HOUR, values)
    draft.grid_attrs = dict(TIME_OF_DAY)
    if not draft.scattered:
        _report_short_days(draft, spells[-1].step)
    return draft


def _report_short_days(draft: Draft, step: np.timedelta64) -> None:
    """Report spring days that lack exactly one hour of the night."""
    absent = np.isnan(draft.values)
    lost = absent.sum(axis=1)
    short = (lost == HOUR / step) & (absent[:, draft.grid <= 3].sum(axis=1) == lost)
    if np.sum(short & ~could_change(draft.time)) >= max(short.sum() / 2, 1):
        return  # it is as often lost on other nights
    short &= could_change(draft.time)
    if short.any():
        warn(
            "An hour of the night is absent, as when the clocks go forward, and is left missing "
            f"on {some_times(draft.time[short])}."
        )


def _weeks(stamps: Array, values: Array, first_day: int) -> Draft:
    starts = stamps.astype("datetime64[D]") - (weekday(stamps) - first_day) % 7 * DAY
    draft = pivot(starts.astype(DATES), (stamps - starts) / DAY, values)
    draft.grid_attrs = {**DAY_OF_WEEK, "long_name": f"time since {WEEKDAYS[first_day].title()}"}
    return draft


def _months(stamps: Array, values: Array) -> Draft:
    starts = stamps.astype("datetime64[M]").astype(DATES)
    draft = pivot(starts, 1 + (stamps - starts) / DAY, values)
    draft.grid_attrs = dict(DAY_OF_MONTH)
    return draft


def _years(stamps: Array, values: Array) -> Draft:
    """Years of 365 days, so that a date has the same grid point in each."""
    index = pd.DatetimeIndex(stamps)
    since = stamps - stamps.astype("datetime64[Y]").astype(DATES)
    late = index.is_leap_year & (since >= 59 * DAY)
    leap_days = np.unique(stamps[late & (since < 60 * DAY)].astype("datetime64[D]"))
    if leap_days.size:
        warn(f"29 February was averaged with the 28th: {some_times(leap_days)}.")
    draft = _by_year(index, 1 + (since - late * DAY) / DAY, values)
    draft.grid_attrs = dict(DAY_OF_YEAR)
    return draft


def _coarse_years(stamps: Array, values: Array, step: np.timedelta64) -> Draft:
    """Years of 12 months, or of 52 weeks."""
    index = pd.DatetimeIndex(stamps)
    if step > 20 * DAY:
        draft = pivot(index.year.to_numpy(np.int64), index.month.to_numpy(float), values)
        draft.grid_attrs = dict(MONTH)
        return draft
    week = (index.day_of_year.to_numpy(float) - 1) // 7 + 1
    if (week > 52).any():
        warn(f"A 53rd week was averaged with the 52nd: {some_times(stamps[week > 52])}.")
    draft = _by_year(index, np.minimum(week, 52), values)
    draft.grid_attrs = {"long_name": "week of year"}
    return draft


def _by_year(index: pd.DatetimeIndex, grid: Array, values: Array) -> Draft:
    # A merged leap day or 53rd week has had its own report.
    return pivot(index.year.to_numpy(np.int64), grid, values, report=index.has_duplicates)
