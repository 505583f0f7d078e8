"""Numbered periods on the days that the clocks change."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.calendars import DAY, HOUR, weekday, whole_days
from bayesfts.curves.wording import describe_time, option, some_times

PERIODS_A_DAY = np.array([24, 48, 96, 144, 288])
_ADVICE = f"Give {option('timezone')}, such as 'Europe/London', to line them up."


def periods_a_day(numbers: Array) -> int | None:
    """24 for hours numbered from 0 or 1, 48 for half-hours, and so on. None for other numbers."""
    if (numbers % 1).any() or numbers.min() not in (0, 1):
        return None
    return int(_day_lengths(np.array([numbers.max() - numbers.min() + 1]))[0]) or None


def _day_lengths(counts: Array) -> Array:
    """The usual number of periods for each count within an hour of one, and else 0."""
    return (np.abs(counts[:, None] - PERIODS_A_DAY) <= PERIODS_A_DAY / 24) @ PERIODS_A_DAY


def on_one_step(days: Array, numbers: Array, seen: Array) -> Array:
    """Numbered periods counted in the shortest, where days of 24 give way to days of 96."""
    first = numbers.min()
    dates, rows, counts = _counts(days, numbers - first, seen)
    own = pd.Series(_day_lengths(counts), dtype=float).replace(0, np.nan)
    # One short day among longer ones is unfinished, and no change of step.
    held = own.where((own == own.shift(1)) | (own == own.shift(-1))).ffill().bfill()
    lengths = np.fmax(own, held).to_numpy()
    if np.isnan(lengths).any() or lengths.min() == lengths.max() or counts.max() > 300:
        return numbers
    change = int(np.flatnonzero(np.diff(lengths))[0])
    warn(
        f"The step changes from {lengths[change]:g} periods a day to {lengths[change + 1]:g} on "
        f"{describe_time(dates[change + 1])}. Each longer period takes the number of the short "
        "one that it starts with, and the points between are missing."
    )
    return np.where(seen, first + (numbers - first) * (lengths.max() / lengths)[rows], numbers)


def lined_up(days: Array, numbers: Array, seen: Array, zone: Any) -> Array:
    """Periods numbered from midnight, renumbered by the clock on days of 23 or 25 hours.

    Without a `zone`, such days are reported. `seen` marks the periods that have a value.
    """
    first, usual = numbers.min(), periods_a_day(numbers)
    if usual is None or days.dtype.kind != "M" or not whole_days(days):
        return numbers
    places = numbers - first
    dates, rows, counts = _counts(days, places, seen)
    if zone is None:
        _report_changes(dates, counts, usual, first)
        return numbers
    start, end = (
        pd.DatetimeIndex(at).tz_localize(zone, np.ones(len(at), bool), "shift_forward")
        for at in (dates, dates + DAY)
    )
    step = np.timedelta64(86_400 // usual, "s")
    for row in np.flatnonzero((lengths := (end - start).to_numpy() / step) != usual):
        today = rows == row
        elapsed = start[row] + pd.TimedeltaIndex(places[today].astype(int) * step)
        clock = (elapsed.tz_localize(None).to_numpy() - dates[row]) / step
        # A day that ends at the usual number, or skips one, goes by the clock already.
        skipped = np.setdiff1d(np.arange(counts[row]), clock)
        if counts[row] != usual and (not skipped.size or np.isin(skipped, places[today]).all()):
            places[today] = np.where(places[today] < lengths[row], clock, usual - 1)
    if (late := seen & (places >= usual)).any():
        raise InputError(
            f"{describe_time(days[late][0])} has more than {usual} periods, but the clocks of "
            f"{zone} do not go back on that day. Give another {option('timezone')}."
        )
    return first + np.minimum(places, usual - 1)


def _counts(days: Array, places: Array, seen: Array) -> tuple[Array, Array, Array]:
    """The distinct days, each period's day among them, and how far each day's values reach."""
    rows, dates = pd.factorize(days, sort=True)
    counts = np.zeros(len(dates))
    np.maximum.at(counts, rows[seen], places[seen] + 1)
    return dates, rows, counts


def could_change(dates: Array) -> Array:
    """Whether clocks go forward somewhere at that time of the week and the year."""
    return np.isin(pd.DatetimeIndex(dates).month, (3, 4, 9, 10)) & (weekday(dates) >= 4)


def _report_changes(dates: Array, counts: Array, usual: int, first: float) -> None:
    hour, rare = usual * HOUR / DAY, 1 + len(dates) / 300
    long, short = counts == usual + hour, counts == usual - hour
    sundays = could_change(dates) & (weekday(dates) == 6)
    if len(dates) > 2 and 0 < long.sum() <= rare:
        warn(
            f"The period {first + usual + hour - 1:g} has values only on "
            f"{some_times(dates[long])}, as when the clocks go back, so that day's later periods "
            f"are an hour late. {_ADVICE}"
        )
    if len(dates) > 2 and 0 < short[:-1].sum() <= rare and sundays[:-1][short[:-1]].all():
        warn(
            f"The periods stop an hour short on {some_times(dates[short])}, as when the clocks go "
            f"forward, so that day's later periods are an hour early. {_ADVICE}"
        )
