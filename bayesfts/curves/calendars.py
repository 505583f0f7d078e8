"""The calendar that a series of time labels follows: its gaps, and the labels that come next."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core import limits
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count

DATES = "datetime64[us]"
DAY, HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
MONDAY_TO_FRIDAY = "1111100"
TRADING_WEEKS = (MONDAY_TO_FRIDAY, "1111001")
LONGEST_HOLIDAY = 6  # trading days: the lunar new year closes markets for this long
_EVER = np.datetime64("0001-01-01", "us")
SETTLED = 8  # weeks, after which a new working week is no run of holidays


class Calendar:
    """A numbering of time labels, under which neighbours differ by one."""

    def number(self, time: Array) -> Array:
        """The place of each label in the calendar."""
        raise NotImplementedError

    def label(self, number: Array) -> Array:
        """The label at each place."""
        raise NotImplementedError

    def holes(self, time: Array) -> Array:
        """(time − 1,): how many curves are absent after each label."""
        return np.maximum(np.diff(self.number(time)) - 1, 0)

    def absent(self, time: Array, holes: Array) -> Array:
        """The labels of the curves in the holes."""
        within = np.arange(holes.sum()) - np.repeat(holes.cumsum() - holes, holes)
        return self.label(np.repeat(self.number(time)[:-1], holes) + 1 + within)

    def fits(self, time: Array) -> bool:
        """Whether the labels are mostly neighbours, so that the calendar is no coincidence."""
        steps = np.diff(self.number(time))
        return bool(np.mean(steps == 1) >= 0.5 and steps.mean() <= 4)


@dataclass(frozen=True)
class Steps(Calendar):
    """A fixed step. A label off the step counts as the nearest one."""

    origin: Any
    step: Any

    def number(self, time: Array) -> Array:
        return (time - self.origin + self.step // 2) // self.step

    def label(self, number: Array) -> Array:
        return self.origin + number * self.step


@dataclass(frozen=True)
class Weekdays(Calendar):
    """The same days of each week. `week` has a 0 or 1 for each day, from Monday.

    If the working week has changed, this one has held `since` that date.
    """

    week: str
    clock: np.timedelta64
    since: np.datetime64 = _EVER

    def number(self, time: Array) -> Array:
        return np.busday_count("0001-01-01", _days(time) + DAY, weekmask=self.week) - 1

    def label(self, number: Array) -> Array:
        return np.busday_offset("0001-01-01", number, "forward", self.week) + self.clock

    def holes(self, time: Array) -> Array:
        holes = super().holes(time)
        short, earlier = holes <= LONGEST_HOLIDAY, time[1:].astype(DATES) <= self.since
        # No market takes more than a tenth of its days off.
        plausible = holes[short & ~earlier].sum() <= LONGEST_HOLIDAY + (~earlier).sum() / 10
        closed = earlier | (self.week in TRADING_WEEKS and plausible)
        return np.where(short & closed, 0, holes)


@dataclass(frozen=True)
class Months(Calendar):
    """One day in every `step` months, from the month `origin`.

    `day` counts from 0 among the weekdays in `week`, and −1 is the last.
    """

    origin: np.datetime64
    step: int
    day: int
    week: str
    clock: np.timedelta64

    def number(self, time: Array) -> Array:
        return (time.astype("datetime64[M]") - self.origin).astype(np.int64) // self.step

    def label(self, number: Array) -> Array:
        month = self.origin + (number * self.step).astype("timedelta64[M]")
        last = np.busday_offset(_days(month + np.timedelta64(1, "M")), -1, "forward", self.week)
        if self.day < 0:
            return last + self.clock
        day = np.busday_offset(_days(month), self.day, "forward", self.week)
        return np.minimum(day, last) + self.clock


def find_calendar(time: Array) -> Calendar | None:
    """The calendar of increasing labels, or None if they are irregular."""
    dated = time.dtype.kind == "M"
    if len(time) == 1:
        return Steps(time[0], np.timedelta64(86_400_000_000, "us") if dated else 1)
    gaps = np.diff(time)
    step = gaps.min()
    even = bool((gaps == step).all())
    if dated and step >= 20 * DAY and (months := _monthly(time, even)):
        return months
    # Friday then Monday is far more often a weekend than a step of three days.
    if even and not (dated and len(time) == 2 and step == 3 * DAY):
        return Steps(time[0], step)
    if dated and (changed := _changed_week(time)):
        return changed
    candidates: list[Calendar] = list(_weekly(time)) if dated else []
    if not (gaps % step).any():
        candidates.append(Steps(time[0], step))
    if dated:
        candidates.extend(_roughly_even(time))
    return next((calendar for calendar in candidates if calendar.fits(time)), None)


def future_times(time: Array, steps: int) -> Array:
    """The next `steps` labels of the calendar that `time` follows, with the same dtype.

    Irregular dates go on as the step numbers len(time), len(time) + 1, ..., and irregular whole
    numbers count on from the last. Future holidays are not known, so they are not skipped.
    """
    require_count("steps", steps, least=0, most=limits.MAX_CURVES)
    given = np.asarray(time)
    if given.ndim != 1 or not given.size or given.dtype.kind not in "Miu":
        raise InputError("Future times need at least one date or whole number to follow.")
    dated = given.dtype.kind == "M"
    labels = given.astype(DATES if dated else np.int64, copy=False)
    ahead = np.arange(1, steps + 1, dtype=np.int64)
    calendar = find_calendar(labels)
    if calendar is None:
        return ahead + (len(labels) - 1 if dated else labels[-1])
    return calendar.label(calendar.number(labels[-1:]) + ahead).astype(given.dtype)


def holidays(time: Array) -> Array:
    """The weekdays that dates on a trading calendar skip, and that are not taken for gaps."""
    calendar = find_calendar(time) if time.dtype.kind == "M" else None
    if not isinstance(calendar, Weekdays):
        return time[:0]
    time = time.astype(DATES)
    closed = calendar.absent(time, Calendar.holes(calendar, time) - calendar.holes(time))
    worked = np.isin(weekday(closed), weekday(time[time < calendar.since]))
    return closed[worked | (closed > calendar.since)]


def weekday(time: Array) -> Array:
    """The day of the week, with 0 for Monday."""
    return (_days(time).astype(np.int64) + 3) % 7


def whole_days(time: Array) -> bool:
    """Whether dates have no time of day."""
    return bool((time == _days(time)).all())


def within_days(time: Array) -> bool:
    """Whether labels are dates, with several times of day on most days."""
    return time.dtype.kind == "M" and len(np.unique(_days(time))) < len(np.unique(time)) / 2


def usual_clock(time: Array) -> np.timedelta64:
    """The middle one of the labels' times of day."""
    return np.sort(time - _days(time))[len(time) // 2]


def _days(time: Array) -> Array:
    return time.astype("datetime64[D]")


def _week(days: Array) -> str:
    return "".join("1" if chosen else "0" for chosen in days)


def _monthly(time: Array, even: bool) -> Months | None:
    """The monthly rule that hits most dates, if holidays could explain its misses."""
    days, months = _days(time), time.astype("datetime64[M]")
    gaps = np.diff(months).astype(np.int64)
    step = int(gaps.min())
    if step == 0 or (gaps % step).any():
        return None
    into = np.sort((days - _days(months)).astype(np.int64))
    middle, every = int(into[len(into) // 2]), "1111111"
    rules = [(-1, every), (0, every), (-1, MONDAY_TO_FRIDAY), (0, MONDAY_TO_FRIDAY)]
    rules += [(int(into[-1]), every), (int(into[0]), every), (middle, every)]
    if not even:  # such as the third Friday
        rules.append((middle // 7, _week(np.arange(7) == weekday(time)[-1])))
    best, most, clock = None, (0.0, 0.0), usual_clock(time)
    for day, week in rules:
        rule = Months(months[0], step, day, week, clock)
        miss = np.abs(_days(rule.label(rule.number(time))) - days)
        hits = float(np.mean(miss < DAY))
        # A step of 28 or 30 days stays near one day of the month for a while, too.
        least = 1 if even and (day, week) != (-1, MONDAY_TO_FRIDAY) else 0.5
        merit = hits, -float(miss.sum() / DAY)
        if miss.max() <= 4 * DAY and hits >= least and merit > most:
            best, most = rule, merit
    return best if best and best.fits(time) else None


def _weekly(time: Array) -> Iterator[Weekdays]:
    """The sets of weekdays that the dates keep to, beyond what a few gaps would explain."""
    days = _days(time)
    if np.diff(days).min() < DAY:
        return
    counts = np.bincount(weekday(time), minlength=7)
    # A rare weekend session does not make the weekend part of the calendar.
    usual = counts > counts.max() / 10
    clock = usual_clock(time)
    if not usual[5:].any() and np.busday_count(days[0], days[-1], "0000011") >= 2:
        trading = Weekdays(MONDAY_TO_FRIDAY, clock)
        repeats = counts[usual].min() >= 2 or weekday(time[:1]) == weekday(time[-1:])
        if usual[:5].all() or not repeats or (len(time) < 10 and usual.sum() == 4):
            yield trading
    if 1 < usual.sum() < 7 and np.busday_count(days[0], days[-1], _week(~usual)) >= 3:
        subset = Weekdays(_week(usual), clock)
        whole = counts.max() >= 2 and not subset.holes(time).any()
        exact = not counts[~usual].any() or subset.week in TRADING_WEEKS
        if exact and (whole or counts[usual].min() >= 2):
            yield subset


def _changed_week(time: Array) -> Weekdays | None:
    """The present working week, if a weekday joined or left it `SETTLED` weeks ago or more."""
    days = _days(time)
    weeks = np.unique((days.astype(np.int64) + 3) // 7, return_inverse=True)[1]
    if weeks[-1] < 2 * SETTLED or np.diff(days).min() < DAY or len(time) < 3 * weeks[-1]:
        return None
    worked = np.zeros((weeks[-1] + 1, 7))
    worked[weeks, weekday(time)] = 1
    # Each weekday's likeliest change is where its running count is furthest from a straight line.
    splits = np.abs((worked - worked.mean(axis=0)).cumsum(axis=0)).argmax(axis=0) + 1
    changes = []
    for day, split in enumerate(splits):
        if SETTLED <= split <= len(worked) - SETTLED:
            rare, usual = sorted([worked[:split, day].mean(), worked[split:, day].mean()])
            changes += [split] * int(usual >= 0.5 and rare <= usual / 10)
    if not changes:
        return None
    recent = time[weeks >= max(changes)]
    calendar = find_calendar(recent)
    if isinstance(calendar, Steps) and calendar.step == DAY:
        calendar = Weekdays("1111111", usual_clock(recent))
    if not isinstance(calendar, Weekdays):
        return None
    return dataclasses.replace(calendar, since=max(calendar.since, recent[0]))


def _roughly_even(time: Array) -> Iterator[Steps]:
    """Days whose time of day wanders, and weeks whose day moves for holidays."""
    days, clock = _days(time), usual_clock(time)
    day = DAY.astype("timedelta64[us]")
    counts = np.bincount(weekday(time), minlength=7)
    candidates = [Steps(days[0] + clock, day)]
    if counts.max() >= 0.75 * len(time):
        candidates.append(Steps(days[weekday(time) == counts.argmax()][0] + clock, 7 * day))
    yield from (steps for steps in candidates if np.diff(steps.number(time)).min() >= 1)
