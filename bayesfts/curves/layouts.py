"""Curves from a table, whether it is wide, long, transposed or one timestamped series."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.curves.assemble import Draft, require_table
from bayesfts.curves.cells import to_numbers
from bayesfts.curves.columns import (
    GRID_NAMES,
    Options,
    counts_rows,
    find_column,
    grid_column,
    plain_name,
    read_times,
    report_skipped_rows,
    split_columns,
    value_column,
    with_joined_dates,
    without_remarks,
)
from bayesfts.curves.grids import TIME_OF_DAY, Grid, on_grid, to_grid
from bayesfts.curves.numerals import is_missing
from bayesfts.curves.periods import cut
from bayesfts.curves.pivot import pivot
from bayesfts.curves.times import column_times, holds_dates
from bayesfts.curves.wording import cell, option, quoted, some_times


def from_table(frame: pd.DataFrame, options: Options, grid: Grid | None = None) -> Draft:
    """A draft from a table whose labels are all in its columns. The index only names rows.

    A `grid` replaces the header of a wide table.
    """
    require_table(min(len(frame), 1), min(frame.shape[1], 1))
    if grid is not None:
        if options.layout not in (None, "wide") or options.period or options.value:
            raise InputError("Grid points can be given only for a table with a row per curve.")
        options = dataclasses.replace(options, layout="wide")
    if options.layout == "transposed" or (options.layout is None and _has_dated_header(frame)):
        return _transposed(frame, options)
    frame = with_joined_dates(frame, options)
    when, others = split_columns(frame, options)
    if when is None:
        if options.layout in ("long", "series") or options.period or options.grid or options.value:
            raise InputError(f"No column of times was found. Name it with {option('time')}.")
        report_skipped_rows(frame)
        return _wide(frame, np.arange(len(frame)), others, options, grid)
    time = read_times(frame, when, options)
    layout = options.layout or _guess_layout(frame, time, others, options)
    if layout == "wide":
        return _wide(frame, time, others, options, grid)
    if layout == "long":
        return _long(frame, time, others, options)
    return _series(frame, time, others, options)


def _guess_layout(frame: pd.DataFrame, time: Array, others: list[int], options: Options) -> str:
    if options.period is not None:
        return "series"
    if options.grid is not None:
        return "long"
    if options.value is None and on_grid(frame.columns[others]).sum() > min(1, len(others) - 1):
        if len(others) == 1 and _is_within_days(time):
            return "series"
        if _is_within_days(time) and not _repeats(time):
            _report_numbered_names(frame.columns[others])
        return "wide"
    if len(others) > 1 and _repeats(time):
        return "long"
    if len(time) == 1 and len(others) > 1 and _names_grid(frame.columns[others]):
        return "long"  # the first point of a curve
    others = without_remarks(frame, others, report=False)
    single = len(others) == 1 or options.value is not None
    # Named columns beside the hours of a day are several series, such as open, high and low.
    return "series" if single or _is_within_days(time) else "wide"


def _repeats(time: Array) -> bool:
    return len(pd.unique(time)) <= 0.6 * len(time)


def _names_grid(labels: pd.Index) -> bool:
    return any(plain_name(label) in GRID_NAMES for label in labels)


def _report_numbered_names(labels: pd.Index) -> None:
    """Report columns such as PM10 and PM25 beside the hours of a day: they may be two series."""
    if all(str(label)[:1].isalpha() for label in labels):
        warn(
            f"Each timestamp was taken as one curve, over columns such as {quoted(labels[0])}. To "
            f"cut one column into days instead, name it with {option('value')}. To confirm, give "
            f"{option('layout', 'wide')}."
        )


def _is_within_days(time: Array) -> bool:
    return time.dtype.kind == "M" and len(np.unique(time.astype("datetime64[D]"))) < len(time) / 2


def _wide(
    frame: pd.DataFrame, time: Array, columns: list[int], options: Options, grid: Grid | None
) -> Draft:
    require_table(len(frame), len(columns))
    columns = without_remarks(frame, columns)
    values = _numbers(frame, columns, options)
    grid = grid or to_grid(frame.columns[columns])
    _report_long_days(values, time, grid.points)
    draft = Draft(values, time, grid.points, grid_attrs=grid.attrs)
    draft.place = lambda row: f"row {frame.index[row]}"
    if frame.columns.name is not None:
        draft.grid_attrs.setdefault("long_name", str(frame.columns.name))
    return draft


def _has_dated_header(frame: pd.DataFrame) -> bool:
    if frame.shape[1] < 2 or holds_dates(frame.iloc[:, 0]):
        return False
    labels = pd.Series(frame.columns[1:])
    if plain_name(frame.columns[0]) in {*GRID_NAMES, "week", "quarter"} - {"time"}:
        years = pd.to_numeric(labels, errors="coerce")
        if len(years) > 2 and years.between(1700, 2100).all() and counts_rows(years):
            return True
    return holds_dates(labels) and holds_dates(labels[::-1]) and not on_grid(labels[:5]).all()


def _transposed(frame: pd.DataFrame, options: Options) -> Draft:
    where = 0 if options.grid is None else find_column(frame, options.grid, "grid")
    columns = [column for column in range(frame.shape[1]) if column != where]
    require_table(len(columns), len(frame))

    def place(position: int) -> str:
        return f"column {columns[position] + 1} of the header"

    time = column_times(frame.columns[columns], place, options.dayfirst)
    grid = to_grid(_as_written(frame.iloc[:, where]))
    values = _numbers(frame, columns, options).T
    return Draft(values, time, grid.points, grid_attrs=grid.attrs, place=place)


def _long(frame: pd.DataFrame, time: Array, others: list[int], options: Options) -> Draft:
    where = grid_column(frame, others, options)
    column = value_column(frame, [other for other in others if other != where], options)
    grid = _grid_by_row(frame, time, where)
    draft = pivot(time, grid.points, _numbers(frame, [column], options)[:, 0])
    _report_long_days(draft.values, draft.time, draft.grid)
    draft.name, draft.grid_attrs = _name(frame.columns[column]), grid.attrs
    if (name := _name(frame.columns[where])) and name.lower() != "grid":
        draft.grid_attrs.setdefault("long_name", name)
    return draft


def _grid_by_row(frame: pd.DataFrame, time: Array, where: int) -> Grid:
    codes, labels = pd.factorize(frame.iloc[:, where])
    blank = np.array([*map(is_missing, labels), True])[codes]
    if blank.any():
        raise InputError(f"The grid point at {cell(frame, int(blank.argmax()), where)} is missing.")
    require_table(1, len(labels))
    # Only a whole first curve shows where along the day or the year the curves start.
    whole = len(labels) <= len(time) and (time[: len(labels)] == time[0]).all()
    grid = to_grid(_as_written(labels), ordered=bool(whole))
    return Grid(grid.points[codes], grid.attrs)


def _as_written(labels: Any) -> Any:
    """Whole numbers as text again, in which 930 and 1000 can be times of day."""
    return labels.astype(str) if labels.dtype.kind in "iu" else labels


def _series(frame: pd.DataFrame, time: Array, others: list[int], options: Options) -> Draft:
    whole_days = time.dtype.kind == "M" and (time == time.astype("datetime64[D]")).all()
    if whole_days and len(others) > 1 and _repeats(time):
        # The time of day may have a column of its own, beside the date.
        where = grid_column(frame, others, options)
        with collected_warnings():
            hours = _grid_by_row(frame, time, where)
        if hours.attrs == TIME_OF_DAY or _counts_hours(frame.columns[where], hours.points):
            time = time + np.round(hours.points * 3600).astype("timedelta64[s]")
            others = [other for other in others if other != where]
    column = value_column(frame, others, options)
    draft = cut(time, _numbers(frame, [column], options)[:, 0], options.period)
    draft.name = _name(frame.columns[column])
    return draft


def _counts_hours(name: Any, points: Array) -> bool:
    return plain_name(name) == "hour" and bool(0 <= points.min() <= points.max() <= 24)


def _report_long_days(values: Array, time: Array, grid: Array) -> None:
    """Report an hour that only the 25-hour days of a table with numbered hours have."""
    if time.dtype.kind == "M" and len(grid) in (25, 50, 100) and (np.diff(grid) == 1).all():
        long = ~np.isnan(values[:, -1])
        if 0 < long.sum() <= 1 + len(time) / 300 and len(time) > 2:
            warn(
                f"The grid point {grid[-1]:g} has values only on {some_times(time[long])}, as when "
                "the clocks go back. Numbered hours are kept as numbered, so that day's later "
                "hours are one place late. Timestamps would line them up."
            )


def _numbers(frame: pd.DataFrame, columns: Sequence[int], options: Options) -> Array:
    return to_numbers(frame.iloc[:, list(columns)], options.decimal, options.missing)


def _name(label: Any) -> str | None:
    return label.strip() if isinstance(label, str) and plain_name(label) else None
