"""A table with its rows and columns chosen and its times read, ready for any layout."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.curves.assemble import require_table
from bayesfts.curves.calendars import whole_days, within_days
from bayesfts.curves.cells import to_numbers
from bayesfts.curves.clocks import lined_up, on_one_step, periods_a_day
from bayesfts.curves.columns import (
    DATE_NAMES,
    counts_rows,
    dated_columns,
    find_column,
    named_columns,
    time_column,
)
from bayesfts.curves.grids import TIME_OF_DAY, Grid, as_written, on_grid, to_grid
from bayesfts.curves.numerals import is_missing
from bayesfts.curves.options import Options
from bayesfts.curves.selection import chosen_columns, chosen_rows, with_joined_parts
from bayesfts.curves.times import column_times, from_serials, from_unix, holds_dates, holds_stamps
from bayesfts.curves.transposed import grid_key, key_count, unpacked
from bayesfts.curves.wording import cell, plain_name, words_of
from bayesfts.curves.zones import clock_of, is_utc, to_local, zone_name

HEADLESS = "headless"  # the attribute of a frame whose file had no header
_HOURS = re.compile(r"hour|hr$|^h[he]?$|stunde|heure|hora|^ora$|uur")
_MIDNIGHT = re.compile(r"^(?:[^:]*[ T])?24:00(?::00)?(?:Z|[+-]\d\d:?\d\d)?$")
_ASIDE = re.compile(
    r"\((?![^)]*(?:hour|interval|period|ing\b))[^)]*\)", re.IGNORECASE
)  # (West End)
_ZONE = re.compile("tz|timezone")
_MARKS = {
    **dict.fromkeys(("start", "starting", "begin", "beginning"), "starts"),
    **dict.fromkeys(("end", "ending", "ende", "fin"), "ends"),
}
_PERIODS = re.compile(r"period|interval|time|zeit|slot|^sp$|^isp$|^mtu$")


@dataclass(frozen=True)
class Table:
    """The index of `frame` only names its rows. Columns are given by their positions."""

    frame: pd.DataFrame
    options: Options
    columns: list[int]  # those that hold data, and the clock
    when: int | None = None
    time: Array = dataclasses.field(default_factory=lambda: np.empty(0, int))
    clock: int | None = None  # the time of day, or the number of the period, beside a date
    series: pd.Series | None = None  # the name of each row's series, from `by`
    keys: Sequence[int] = ()  # the other columns of labels, in a transposed table

    def rows(self, kept: Array) -> "Table":
        """The table of one series."""
        time = np.arange(len(kept)) if self.when is None else self.time[kept]
        return dataclasses.replace(self, frame=self.frame.iloc[kept], time=time, series=None)

    def numbers(self, columns: Sequence[int]) -> Array:
        """(row, column): the cells as floats."""
        cells = self.frame.iloc[:, list(columns)]
        return to_numbers(cells, self.options.decimal, self.options.missing)

    def without(self, *columns: int | None) -> list[int]:
        """The other columns of data."""
        return [column for column in self.columns if column not in columns]

    def grid(self, column: int) -> Grid:
        """The grid point of each row, from the labels in a column."""
        codes, labels = pd.factorize(self.frame.iloc[:, column])
        blank = np.array([*map(is_missing, labels), True])[codes]
        if blank.any():
            place = cell(self.frame, int(blank.argmax()), column)
            raise InputError(f"The grid point at {place} is missing.")
        # Only a whole first curve shows where along the day or the year the curves start.
        whole = (self.time[np.unique(codes, return_index=True)[1]] == self.time[0]).all()
        grid = to_grid(as_written(labels), ordered=bool(whole))
        return Grid(grid.points[codes], grid.attrs)

    def periods(self, numbers: Array, seen: Array) -> Array:
        """The clock's numbered periods, with the same number for a time of day on every day."""
        if periods_a_day(numbers) is None:
            return numbers
        numbers = on_one_step(self.time, numbers, seen)
        return lined_up(self.time, numbers, seen, None if self.in_utc() else self.options.timezone)

    def in_utc(self) -> bool:
        """Whether the header says that the date or its clock is in UTC."""
        named = (self.frame.columns[at] for at in (self.when, self.clock) if at is not None)
        return any(is_utc(pd.Series([""], name=name)) for name in named)

    def stamps(self, seen: Array | None = None) -> Array:
        """Each row's local time, with its time of day. Numbers from 1 mark the periods' ends."""
        if self.clock is None:
            return self.time
        hours, attrs = self.grid(self.clock)
        numbered = attrs != TIME_OF_DAY
        if numbered:
            hours = self.periods(hours, np.ones(len(hours), bool) if seen is None else seen)
            usual = periods_a_day(hours) or 24
            hours = np.minimum(hours, usual - (hours.min() == 0)) * 24 / usual
        stamps = self.time + np.round(hours * 3600).astype("timedelta64[s]")
        if numbered and not self.in_utc():
            return stamps
        labels = self.frame.iloc[:, self.clock]
        heading = _heading(self.frame, self.when, self.clock)
        return to_local(stamps, labels, heading, self.options.timezone)

    def marks(self) -> str | None:
        """Which end of their intervals the stamps mark, if the caller or the table says."""
        timed = [self.frame.iloc[:, at] for at in (self.when, self.clock) if at is not None]
        if self.options.marks or not timed:
            return self.options.marks
        if self.clock is not None:
            points, attrs = self.grid(self.clock)
            if attrs != TIME_OF_DAY:
                return "ends" if points.min() > 0 else "starts"
        last = timed[-1]
        if last.dtype.kind not in "Mfiu" and last.astype(str).str.contains(_MIDNIGHT).any():
            return "ends"
        named = {
            _MARKS.get(word)
            for column in timed
            for word in words_of(_ASIDE.sub("", str(column.name)))
        } - {None}
        return named.pop() if len(named) == 1 else None

    def time_attrs(self) -> dict[str, str]:
        """Which clock the stamps keep, as in `curves.zones`."""
        zone = self.options.timezone
        if self.when is None or self.time.dtype.kind != "M":
            return {} if zone is None else {"timezone": str(zone)}
        labels = self.frame.iloc[:, self.when if self.clock is None else self.clock]
        if self.clock is None and not within_days(self.time):
            zone = zone or zone_name(getattr(labels.dtype, "tz", None))
            return {} if zone is None else {"timezone": str(zone)}
        heading = _heading(self.frame, self.when, self.clock)
        is_unix = (
            self.clock is None
            and holds_stamps(labels)
            and str(labels.iloc[0])[:4] != str(self.time[0])[:4]
        )
        return clock_of(self.time, labels, "UTC" if is_unix else heading, zone)


def to_table(frame: pd.DataFrame, options: Options, *, gridded: bool = True) -> Table:
    """Apply `where`, `by` and `columns` to a frame whose labels are all in its columns.

    A table that is not `gridded` holds covariates, and no header of it is a grid point.
    """
    require_table(min(len(frame), 1), min(frame.shape[1], 1))
    frame, series = chosen_rows(unpacked(frame), options)
    require_table(len(frame), min(frame.shape[1], 1))
    keys = key_count(frame) if gridded and options.layout in (None, "transposed") else 0
    if keys or options.layout == "transposed":
        options = dataclasses.replace(options, layout="transposed")
        where = (
            grid_key(frame, keys)
            if options.grid is None
            else find_column(frame, options.grid, "grid")
        )
        others = [at for at in range(keys) if at != where]
        columns = [at for at in chosen_columns(frame, options) if at not in (where, *others)]
        return Table(frame, options, [where, *columns], series=series, keys=others)
    frame, kept = with_joined_parts(frame, chosen_columns(frame, options), options, gridded)
    listed = [at for at in dated_columns(frame) if at in kept] if options.columns else []
    single = len(listed) == 1 and options.time is None
    when = listed[0] if single else time_column(frame, options, gridded)
    idle = {when, *(_other_times(frame, when) if options.columns is None else ())}
    named = named_columns(frame, options)
    columns = [at for at in dict.fromkeys([*kept, *named]) if at not in idle or at in named]
    if when is None or (options.time is None and frame.iloc[:, when].count() == 0):
        _report_untimed(frame, when)
        return Table(frame, options, columns, time=np.arange(len(frame)), series=series)
    table = Table(frame, options, columns, when, _times(frame, when, options), series=series)
    if (clock := _clock_column(table, named)) is None:
        return table
    return dataclasses.replace(table, columns=[clock, *table.without(clock)], clock=clock)


def _other_times(frame: pd.DataFrame, when: int | None) -> list[int]:
    """Columns that only say again which row this is: other dates, and unnamed row numbers."""
    numbered = when and not plain_name(frame.columns[0]) and counts_rows(frame.iloc[:, 0])
    dated = [at for at in dated_columns(frame) if holds_dates(frame.iloc[:, at].dropna()[::-1])]
    return [*dated, *([0] if numbered else [])]


def _times(frame: pd.DataFrame, when: int, options: Options) -> Array:
    labels = frame.iloc[:, when]
    time = from_serials(labels) if plain_name(labels.name) in DATE_NAMES else None
    if time is None:
        time = column_times(labels, lambda row: cell(frame, row, when), options.dayfirst)
    if (dates := from_unix(time)) is not None and (options.timezone or within_days(dates)):
        return to_local(dates, labels, "UTC", options.timezone)
    return to_local(time, labels, _heading(frame, when), options.timezone)


def _heading(frame: pd.DataFrame, *columns: int | None) -> str:
    """The headers of the times, with what a column for their zone says."""
    zones = [
        at
        for at, name in enumerate(frame.columns[:12])
        if _ZONE.match(plain_name(name)) or str(frame.iloc[0, at]).strip().upper() == "UTC"
    ]
    names = [frame.columns[at] for at in columns if at is not None]
    return " ".join(map(str, [*names, *frame.iloc[0, zones]]))


def _clock_column(table: Table, named: list[int]) -> int | None:
    """The column that tells apart the rows of one date, as times of day or numbered periods."""
    frame, options, days = table.frame, table.options, len(pd.unique(table.time))
    if table.time.dtype.kind != "M" or not whole_days(table.time) or days == len(frame):
        return None
    given = named[:1] if options.grid is not None else []
    if given and not _repeat(table.time, frame.iloc[:, given[0]]):
        candidates = given
    else:
        candidates = [*given, *(at for at in range(min(frame.shape[1], 12)) if at not in named)]
    for column in candidates:
        labels, name = frame.iloc[:, column], plain_name(frame.columns[column])
        hourly, written = _HOURS.search(name), re.match(r"\s*\d\d?(:| ?[ap]m)", _text(labels), re.I)
        if column == table.when or not (hourly or written or _PERIODS.search(name)):
            continue
        if labels.hasnans or not 1 < labels.nunique() <= 86_400 or holds_dates(labels):
            continue
        if labels.groupby(table.time).nunique().max() == 1 or not on_grid(labels[:5]).all():
            continue
        try:
            with collected_warnings():
                points, attrs = table.grid(column)
        except InputError:
            continue
        hours = hourly and 0 <= points.min() <= points.max() <= 25
        if attrs == TIME_OF_DAY or (not attrs and (hours or periods_a_day(points))):
            return column
    return None


def _text(labels: pd.Series) -> str:
    return str(labels.iloc[0]).removeprefix("0 days ")


def _repeat(time: Array, labels: Any) -> bool:
    return bool(pd.DataFrame({"time": time, "label": labels}).duplicated().mean() > 0.1)


def _report_untimed(frame: pd.DataFrame, when: int | None) -> None:
    """Report what a table without times leaves in doubt."""
    if when is not None and plain_name(frame.columns[when]):
        warn(f"The column {frame.columns[when]!r} is empty, so the rows are numbered from 0.")
    steps = np.diff(frame.index) if frame.index.dtype.kind == "i" else np.empty(0)
    if steps.size and (skips := np.flatnonzero(steps > steps.min())).size:
        warn(
            f"Row {frame.index[skips[0]] + 1} holds no data and was skipped. The table has no "
            "times, so if that row must keep its place, write NA in its cells."
        )
