"""Curves from a table, whether it is wide, long, transposed or one timestamped series."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.assemble import Draft, require_table
from bayesfts.curves.calendars import HOUR, within_days
from bayesfts.curves.cells import holds_words
from bayesfts.curves.clocks import lined_up, periods_a_day
from bayesfts.curves.columns import (
    DATE_NAMES,
    GRID_NAMES,
    VALUE_NAMES,
    called,
    grid_column,
    names_series,
    value_column,
    value_columns,
    without_remarks,
)
from bayesfts.curves.grids import TIME_OF_DAY, Grid, are_codes, as_written, on_grid, to_grid
from bayesfts.curves.periods import cut, starts_a_step_late, warn_of_marks
from bayesfts.curves.pivot import pivot
from bayesfts.curves.several import repeats, require_one_series
from bayesfts.curves.table import HEADLESS, Table
from bayesfts.curves.times import column_times
from bayesfts.curves.transposed import bare_years
from bayesfts.curves.wording import listed, option, plain_name
from bayesfts.curves.zones import offsets_on

_SUMMARIES = ("total", "sum", "mean", "average", "avg", "min", "max", "annual")


class Observations(NamedTuple):
    """The rows of a long table, in its order."""

    time: Array
    grid: Array
    values: Array
    name: str | None
    grid_attrs: dict[str, str]
    sources: dict[str, list[int]]  # the columns of the grid and of the values


def from_table(table: Table, grid: Grid | None = None) -> Draft:
    """A draft from a table of one series. A `grid` replaces the header of a wide table."""
    options = table.options
    if grid is not None and (
        options.layout not in (None, "wide") or options.period or options.value
    ):
        raise InputError("Grid points can be given only for a table with a row per curve.")
    layout = "wide" if grid is not None else options.layout or _guess_layout(table)
    if layout == "wide":
        draft = _wide(table, grid)
    else:
        draft = {"long": _long, "series": _series, "transposed": _transposed}[layout](table)
    draft.layout, draft.clock = layout, table.time_attrs()
    return draft


def _guess_layout(table: Table) -> str:
    frame, options, time = table.frame, table.options, table.time
    if options.period is not None:
        return "series"
    if options.grid is not None or table.clock is not None:
        return "long"
    data = without_remarks(frame, table.columns, report=False)
    if options.value is None and (table.when is None or _heads_grid(table, data)):
        return "wide"
    if len(table.columns) > 1:
        # A curve may have only one point so far, or only one or two at all.
        sparse = len(time) == 1 or (called(frame, data, VALUE_NAMES) and not within_days(time))
        if repeats(time) or (sparse and called(frame, table.columns, GRID_NAMES)):
            return "long"
    if len(data) == 1 or options.value is not None or within_days(time):
        return "series"
    # Mere names beside dates may be the points of a curve, but not prices beside a volume.
    coded = are_codes(frame.columns[data]) and on_grid(frame.columns[data]).sum() > 1
    return "series" if time.dtype.kind == "M" and (coded or _unlike(table, data)) else "wide"


def _heads_grid(table: Table, columns: list[int]) -> bool:
    """Whether the header lists grid points, and not series whose names hold digits."""
    labels = table.frame.columns[columns]
    placed = on_grid(labels)
    if placed.sum() < np.clip(len(labels), 1, 2):
        return False
    points, coded = labels[placed], are_codes(labels)
    if not within_days(table.time):
        most = placed.mean() > 0.5 or len(points) >= 12
        return not coded or (most and not names_series(points[0]))
    # Beside the hours of a day, columns are far more often series than grid points.
    if table.frame.attrs.get(HEADLESS):
        return len(points) >= 12 and not _unlike(table, columns)
    return not (coded or len(points) == 1 or placed.mean() <= 0.5 or _are_serials(points))


def _are_serials(labels: Any) -> bool:
    """Whether whole numbers are too long or too unordered for anything but identifiers."""
    numbers = pd.to_numeric(pd.Series(labels).astype(str), errors="coerce")
    ordered = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    return bool((numbers % 1 == 0).all() and numbers.min() >= (10_000 if ordered else 100))


def _unlike(table: Table, columns: list[int]) -> bool:
    """Whether neighbouring columns differ tenfold in size, as different quantities do."""
    sizes = pd.DataFrame(np.abs(table.numbers(columns))).mean()
    return bool((np.abs(np.diff(np.log10(sizes[sizes.between(0, np.inf, "neither")]))) > 1).any())


def _wide(table: Table, grid: Grid | None) -> Draft:
    frame, zone = table.frame, table.options.timezone
    time, columns = table.stamps(), table.without(table.clock)
    require_table(len(frame), len(columns))
    if not pd.Index(time).is_unique:
        labels = np.array(columns)[~on_grid(frame.columns[columns])].tolist()
        require_one_series(table, [time], labels, valued=False)
    columns = without_remarks(frame, columns)
    if grid is None:
        columns = _without_summaries(table, columns)
    values, (points, attrs) = table.numbers(columns), grid or to_grid(frame.columns[columns])
    draft = Draft(values, time, points, place=lambda row: f"row {frame.index[row]}")
    usual = len(set(points))
    doubled = usual in (24, 48, 96) and len(points) == usual * 25 / 24  # as hours 3A and 3B are
    if len(points) == len(columns) and (doubled or (not attrs and periods_a_day(points))):
        days, numbers = np.repeat(time, len(points)), np.tile(points, len(time))
        if not doubled:
            numbers = lined_up(days, numbers, ~np.isnan(values.ravel()), zone)
        if (doubled or zone is not None) and pd.Index(time).is_unique:
            draft = pivot(days, numbers, values.ravel())
    draft.grid_attrs, draft.sources = attrs, {"values": columns}
    if frame.columns.name is not None:
        draft.grid_attrs.setdefault("long_name", str(frame.columns.name))
    return draft


def _without_summaries(table: Table, columns: list[int]) -> list[int]:
    """Leave out totals, seasons and identifiers, where the grid is whole without them."""
    labels = table.frame.columns[columns]
    placed = on_grid(labels)
    if placed.all() or placed.sum() < 3 or table.options.columns is not None:
        return columns
    points, rest = labels[placed], labels[~placed]
    steps = np.diff(np.sort(to_grid(points, ordered=False).points))
    even, together = np.allclose(steps, steps[0]), np.ptp(np.flatnonzero(placed)) < len(points)
    known = all(plain_name(label) in _SUMMARIES or names_series(label) for label in rest)
    plain = known or not are_codes(labels) or (even and len(points) >= 12)
    rival = on_grid(rest).sum() > max(4, len(points) / 2)  # the grid of a second quantity
    timed = (table.when is None and not placed[0]) or plain_name(rest[0]) in DATE_NAMES
    if not (plain and (even or together) and len(rest) < len(points)) or rival or timed:
        return columns
    warn(
        f"Columns that are no grid points like {listed(points[:1])} were left out: {listed(rest)}."
    )
    return np.array(columns)[placed].tolist()


def _transposed(table: Table) -> Draft:
    frame, (where, *columns) = table.frame, table.columns
    require_table(len(columns), len(frame))

    def place(position: int) -> str:
        return f"column {columns[position] + 1} of the header"

    time = column_times(
        bare_years(frame.columns[columns].to_series()), place, table.options.dayfirst
    )
    labels = frame.iloc[:, where]
    require_one_series(table, [pd.factorize(labels)[0]], list(table.keys), valued=False)
    points, attrs = to_grid(as_written(labels))
    draft = Draft(table.numbers(columns).T, time, points, grid_attrs=attrs, place=place)
    draft.sources = {"grid": [where], "values": columns}
    return draft


def observations(table: Table) -> Observations:
    """The time, grid point and value of each row of a long table."""
    frame, options = table.frame, table.options
    where = _grid_column(table)
    time = table.time if where == table.clock else table.stamps()
    points, attrs = table.grid(where)
    others = table.without(where, table.clock)
    require_one_series(table, [time, points], _beside_values(table, others))
    column = _value_column(table, others, could_be_wide=where == table.clock and not options.grid)
    values = table.numbers([column])[:, 0]
    if where == table.clock and not attrs:
        points = table.periods(points, ~np.isnan(values))
    elif not attrs:
        points = lined_up(time, points, ~np.isnan(values), options.timezone)
    if (name := _name(frame.columns[where])) and name.lower() != "grid":
        attrs.setdefault("long_name", name)
    sources = {"grid": [where], "values": [column]}
    return Observations(time, points, values, _name(frame.columns[column]), attrs, sources)


def _grid_column(table: Table) -> int:
    """The grid of a long table, which is not guessed where it could name several series."""
    frame, options = table.frame, table.options
    _require_times(table)
    if options.grid is None and table.clock is not None:
        return table.clock
    where = grid_column(frame, table.columns, options)
    sure = where is not None and (options.grid is not None or called(frame, [where], GRID_NAMES))
    if not sure and options.layout is None:
        stamped = within_days(table.time)

        def could_name_series(column: pd.Series) -> bool:
            labels = column.dropna().unique()[:50]
            names = holds_words(column) and (are_codes(labels) or not on_grid(labels).all())
            return names_series(column.name) or (stamped and (names or _are_serials(labels)))

        doubted = table.columns if stamped or where is None else [where]
        among = [at for at in doubted if could_name_series(frame.iloc[:, at])]
        require_one_series(table, [table.time], among, gridless=True)
    if where is None:
        raise InputError(
            f"The table is taken as long, with repeating times, but its grid column is unclear "
            f"among {listed(frame.columns[table.columns])}. Name the columns with {option('grid')} "
            f"and {option('value')}, or keep the rows of one series with {option('where')}."
        )
    return where


def _long(table: Table) -> Draft:
    if table.options.timezone is not None and (where := _grid_column(table)) == table.clock:
        moves = table.in_utc() or table.grid(where).attrs == TIME_OF_DAY
        if moves:  # to other days, perhaps
            return _series(table)
    found = observations(table)
    draft = pivot(found.time, found.grid, found.values)
    draft.name, draft.grid_attrs, draft.sources = found.name, found.grid_attrs, found.sources
    return draft


def _series(table: Table) -> Draft:
    _require_times(table)
    frame, options, others = table.frame, table.options, table.without(table.clock)
    keys = [table.time] if table.clock is None else [table.time, table.grid(table.clock).points]
    require_one_series(table, keys, _beside_values(table, others))
    column = _value_column(table, others, could_be_wide=options.period is None)
    values = table.numbers([column])[:, 0]
    stamps = table.stamps(~np.isnan(values))
    draft = cut(stamps, values, options.period, table.marks() or _marks_in_utc(table, stamps))
    return dataclasses.replace(
        draft, name=_name(frame.columns[column]), sources={"values": [column]}
    )


def _marks_in_utc(table: Table, stamps: Array) -> str | None:
    """Whole days of UTC start an hour past midnight in Berlin, which is no sign of ends."""
    zone = table.options.timezone
    if zone is None or stamps.dtype.kind != "M" or not starts_a_step_late(stamps):
        return None
    first = stamps.min()
    if offsets_on({"timezone": zone}, first[None])[0] * HOUR != first - first.astype("M8[D]"):
        return None
    warn_of_marks("starts", f"UTC's midnight is one step past that of {zone}")
    return "starts"


def _value_column(table: Table, others: list[int], could_be_wide: bool) -> int:
    frame, options = table.frame, table.options
    placed = on_grid(frame.columns[value_columns(frame, others, options)])
    hint = f" If each row is one curve, give {option('layout', 'wide')}."
    return value_column(
        frame, others, options, hint * int(could_be_wide and (placed.all() or placed.sum() < 2))
    )


def _beside_values(table: Table, columns: list[int]) -> list[int]:
    """The columns, but for that of the values if it is clear."""
    found = value_columns(table.frame, table.without(table.clock), table.options)
    return [at for at in columns if [at] != found]


def _require_times(table: Table) -> None:
    if table.when is None:
        raise InputError(f"No column of times was found. Name it with {option('time')}.")


def _name(label: Any) -> str | None:
    return label.strip() if isinstance(label, str) and plain_name(label) else None
