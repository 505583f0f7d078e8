"""What a series' dates say about weekly and yearly cycles."""

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.curves.calendars import DAY, weekday

YEAR = 365.2425  # days
#: In fewer years than this, a yearly cycle cannot be told from a drift.
LEAST_YEARS = 1.5

#: With fewer curves of some weekday, its mean curve cannot be told from its noise.
LEAST_PER_WEEKDAY = 2


def usual_step(time: Array) -> float:
    """The median number of days from one curve to the next. It is infinite for numbered curves."""
    if time.dtype.kind != "M" or len(time) < 2:
        return np.inf
    return float(np.median(np.diff(time) / DAY))


def years_spanned(time: Array) -> float:
    """From the first curve to the last. It is 0 for numbered curves."""
    return float((time[-1] - time[0]) / DAY / YEAR) if time.dtype.kind == "M" else 0.0


def longest_gap_in_the_year(time: Array) -> float:
    """The most days of the year in a row on which none of the years has a curve."""
    phases = np.sort((time - time[0]) / DAY % YEAR)
    return float(np.diff(phases, append=YEAR).max())


def curves_per_weekday(time: Array) -> int:
    """The fewest curves of any weekday that occurs."""
    return int(np.unique(weekday(time), return_counts=True)[1].min())


def calendar_cycle(time: Array) -> int | None:
    """How many curves make a week, if they are daily; or a year, if monthly or quarterly."""
    step = usual_step(time)
    if step == 1:
        # A stray Sunday among years of working days does not make a week of six.
        counts = np.bincount(weekday(time), minlength=7)
        return int(np.sum(counts > counts.max() / 10))
    if 27 < step < 95:
        return round(YEAR / step)
    return None
