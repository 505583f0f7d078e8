"""The step of a timestamped series, which may change, and stamps that stray from it."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import warn
from bayesfts.curves.calendars import DAY, HOUR
from bayesfts.curves.wording import counted, describe_step, describe_time, some_times

_SECOND = np.timedelta64(1, "s")
_ROUND_SECONDS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600])
_ROUND_SECONDS = np.append(_ROUND_SECONDS, 3600 * np.array([2, 3, 4, 6, 8, 12, 24]))


class Spell(NamedTuple):
    """A stretch of a series with one step."""

    start: np.datetime64
    step: np.timedelta64


def find_spells(stamps: Array) -> list[Spell]:
    """The steps that a series keeps for three gaps or more, in turn. Else its middle gap."""
    distinct = np.unique(stamps)
    gaps = np.diff(distinct)
    usual = np.sort(gaps)[(len(gaps) - 1) // 2] if gaps.size else HOUR
    starts = np.flatnonzero(np.r_[True, ~_alike(gaps[1:], gaps[:-1])])[: len(gaps)]
    lengths = np.diff(starts, append=len(gaps))
    steps = gaps[starts + lengths // 2]
    # A few readings lost in turn are no longer step, unless the series ends with them.
    brief = (steps > usual) & ~_alike(steps, usual) & (lengths * steps < DAY)
    held = (lengths >= 3) & ~(brief & (starts + lengths < len(gaps)))
    if not held.any() or lengths[held].sum() < 0.7 * len(gaps):
        return [Spell(distinct[0], usual)]
    starts, steps = starts[held], np.where(_alike(steps[held], usual), usual, steps[held])
    new = np.r_[True, ~_alike(steps[1:], steps[:-1])]
    return list(map(Spell, distinct[starts[new]], steps[new]))


def _alike(one: Array, other: Array | np.timedelta64) -> Array:
    return np.abs(np.log(one / other)) < 0.11  # as months of 28 and 31 days are


def report_change(spells: list[Spell]) -> None:
    """Report a change of step, but not steps that alternate, as by day and by night."""
    if len(spells) == 2 or 2 < len(spells) < (spells[-1].start - spells[0].start) / DAY / 2:
        before, after = spells[-2:]
        warn(
            f"The step changes from {describe_step(before.step)} to {describe_step(after.step)} at "
            f"{describe_time(after.start)}. Every value is kept, on the finer grid, whose other "
            "points are missing while the step is longer. For whole curves, resample to one step."
        )


def snapped(stamps: Array, spells: list[Spell]) -> Array:
    """Round the stamps of a logger that drifts, which would give each day a grid of its own."""
    seconds = np.unique([spell.step / _SECOND for spell in spells])
    nearest = np.abs(np.log(_ROUND_SECONDS / seconds[:, None])).argmin(axis=1)
    step = math.gcd(*_ROUND_SECONDS[nearest].tolist())
    days = stamps.astype("datetime64[D]")
    clocks, counts = np.unique(stamps - days, return_counts=True)
    apart = pd.TimedeltaIndex(clocks).round(f"{step}s").seconds.is_unique
    # Uneven times that recur from day to day are a grid, and are left alone.
    if seconds[0] < 1 or apart or counts.min() > counts.max() / 2:
        return stamps
    index = pd.DatetimeIndex(stamps)
    rounded = index.round(f"{step}s").to_numpy()
    # An extra reading late on the last day is no early first reading of the next.
    if np.ptp(np.unique(stamps)[-2:]) < 0.75 * step * _SECOND:
        rounded = np.where(rounded >= days.max() + DAY, index.floor(f"{step}s"), rounded)
    moved = stamps[rounded != stamps]
    warn(
        f"{counted(len(moved), 'timestamp')} off the usual step were rounded to the nearest "
        f"{counted(step, 'second')}: {some_times(moved)}."
    )
    return rounded
