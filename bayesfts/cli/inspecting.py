"""The command `inspect`: how a file was read. Its docstring is its help."""

import calendar
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import xarray as xr

from bayesfts import plots
from bayesfts.cli import outputs
from bayesfts.cli.messages import emit, say
from bayesfts.cli.options import Data, PlotFile, option
from bayesfts.cli.reading import Reading
from bayesfts.cli.spelling import with_flags
from bayesfts.core.arrays import Array
from bayesfts.core.errors import collected_warnings
from bayesfts.curves.assemble import Draft
from bayesfts.curves.calendars import Months, Steps, Weekdays, find_calendar, future_times
from bayesfts.curves.convert import convert
from bayesfts.curves.table import Table
from bayesfts.curves.wording import (
    counted,
    describe_holidays,
    describe_step,
    describe_time,
    listed,
    quoted,
    some_times,
)
from bayesfts.io.readers import finished, opened_data, sentinels
from bayesfts.plots.labels import as_numbers
from bayesfts.space.screening import wild_points

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Facts = Iterator[tuple[str, str]]

_MOST_DRAWN = 6
_LAYOUTS = {
    "wide": "wide, with a row for each curve",
    "long": "long, with a row for each point",
    "series": "one series, cut into curves",
    "transposed": "transposed, with a column for each curve",
}


def inspect(
    data: Data,
    *,
    by: Annotated[
        str | None, option("The column that names each series, or 'columns'.", metavar="COLUMN")
    ] = None,
    plot: PlotFile = None,
    reading: Reading,
) -> None:
    """Show how a file is read: layout, columns, dates, grid, gaps and odd values."""
    outputs.require_outputs([data], plot=plot)
    reading.covariates([])

    def finish(draft: Draft) -> tuple[Draft, Any]:
        return draft, reading.modelled(finished(draft))

    arguments = reading.arguments()
    with (
        collected_warnings() as notes,
        opened_data(data, by=by, **arguments) as (contents, options),
    ):
        _show(_table_facts(contents))  # at once, since they help to answer a refusal
        found = convert(contents, options, finish)
    series = {"": found} if by is None else found
    if isinstance(contents, Table):
        _show(_layout_facts(contents, [draft for draft, _ in series.values()]))
    for name, (_, curves) in series.items():
        if by is not None:
            emit(f"\nSeries {quoted(name)}\n")
        _show(_curve_facts(curves))
    _show(("Note", with_flags(note)) for note in notes)
    drawn = {name: pair[1] for name, pair in series.items()}
    outputs.put_plot(lambda figure: _draw(figure, drawn), plot, panels=True)


def _show(facts: Facts) -> None:
    for label, text in facts:
        lines = textwrap.wrap(text, 88, break_long_words=False, break_on_hyphens=False)
        emit(f"{label:<12}" + f"\n{'':12}".join(lines) + "\n")


def _table_facts(contents: Table | xr.Dataset) -> Facts:
    if isinstance(contents, xr.Dataset):
        yield "Variables", listed(list(contents.data_vars))
        yield "Dimensions", listed(list(contents.sizes))
        return
    frame = contents.frame
    yield "Rows", f"{len(frame):,}, from row {frame.index[0]} to row {frame.index[-1]}"
    yield "Columns", _some(frame.columns)
    if contents.when is not None:
        written, time = frame.iloc[-1, contents.when], describe_time(contents.time[-1])
        source = quoted(frame.columns[contents.when])
        yield "Times from", f"{source}, where {quoted(written)} is read as {time}"


def _layout_facts(table: Table, drafts: list[Draft]) -> Facts:
    names = table.frame.columns
    yield "Layout", _LAYOUTS[str(drafts[0].layout)]
    used = {
        role: sorted({at for draft in drafts for at in draft.sources.get(role, ())})
        for role in ("grid", "values")
    }
    if table.clock is not None and table.clock not in used["grid"]:
        yield "Clock from", _some(names[[table.clock]])
    for role, columns in used.items():
        if columns:
            yield f"{role.title()} from", _some(names[columns])
    taken = {table.when, table.clock, *used["grid"], *used["values"]}
    if unused := [name for at, name in enumerate(names) if at not in taken]:
        yield "Not used", _some(unused)


def _curve_facts(curves: Any) -> Facts:
    time = curves.time.values
    yield "Curves", f"{len(time):,}, from {describe_time(time[0])} to {describe_time(time[-1])}"
    yield "Calendar", f"{_calendar(time)}; the next is {describe_time(future_times(time, 1)[0])}"
    if closed := describe_holidays(time):
        yield "Holidays", closed
    if not isinstance(curves, xr.DataArray):
        yield "Grid", f"none is shared: {curves!r}"
        return
    grid, values = curves["grid"], curves.values
    meaning = ", ".join(map(quoted, grid.attrs.values()))
    points = _some([f"{point:.4g}" for point in grid.values]).replace("'", "")
    yield "Grid", f"{counted(grid.size, 'point')}: {points}" + f" ({meaning})" * bool(meaning)
    low, middle, high = np.nanquantile(values, [0, 0.5, 1])
    yield "Values", f"from {low:g} to {high:g}, with median {middle:g}"
    yield "Gaps", "; ".join(_gaps(np.isnan(values), time, grid.values)) or "none"
    wild = np.argwhere(_odd(values))
    places = [
        f"{values[row, at]:g} at {describe_time(time[row])}, grid point {grid.values[at]:g}"
        for row, at in wild[:5]
    ]
    more = [f"and {len(wild) - 5:,} more"] * (len(wild) > 5)
    yield "Odd values", "; ".join(places + more) or "none"


def _odd(values: Array) -> Array:
    return wild_points(values) | np.isin(values, list(sentinels(values)))


def _calendar(time: Array) -> str:
    match find_calendar(time):
        case Steps(step=step) if time.dtype.kind == "M":
            return f"a step of {describe_step(step)}"
        case Steps(step=step):
            return f"numbers with a step of {step}"
        case Months(step=step):
            return f"a step of {counted(step, 'month')}"
        case Weekdays(week=week, since=since):
            days = [name for name, kept in zip(calendar.day_abbr, week, strict=True) if kept == "1"]
            return " ".join(days) + (f" since {describe_time(since)}" if since > time[0] else "")
    return "irregular, and taken as equally spaced"


def _gaps(absent: Array, time: Array, grid: Array) -> Iterator[str]:
    if not absent.any():
        return
    yield f"{absent.sum():,} of {absent.size:,} values are missing"
    empty = absent.all(axis=1)
    for chosen, kind in (empty, "empty curve"), (absent.any(axis=1) & ~empty, "incomplete curve"):
        if chosen.any():
            yield f"{counted(int(chosen.sum()), kind)} ({some_times(time[chosen])})"
    if thin := [f"{point:g}" for point in grid[absent[~empty].mean(axis=0) > 0.5]]:
        yield f"{counted(len(thin), 'grid point')} mostly missing ({some_times(thin)})"


def _some(labels: Any) -> str:
    """All of a few labels, or the ends of many."""
    ends = labels if len(labels) <= 12 else [*labels[:4], ..., *labels[-2:]]
    return ", ".join("..." if label is ... else quoted(label) for label in ends)


def _draw(figure: "Figure", series: dict[str, Any]) -> None:
    """For each series, its curves, and a map with the gaps in grey and odd values marked."""
    if len(series) > _MOST_DRAWN:
        say(f"note: Only {_MOST_DRAWN} series are drawn. Choose with --where or --columns.")
    shown = list(series.items())[:_MOST_DRAWN]
    figure.set_size_inches(13, 3.8 * len(shown))
    for (left, right), (name, curves) in zip(
        figure.subplots(len(shown), 2, squeeze=False), shown, strict=True
    ):
        table = curves if isinstance(curves, xr.DataArray) else curves.table()
        wild = _odd(table.values)
        sound = table.where(~wild).rename(name or table.name)
        with collected_warnings():
            plots.rainbow(sound, ax=left)
            centred = sound - sound.to_pandas().median().to_numpy()
            plots.residuals(
                centred.assign_attrs(long_name="distance from the median curve"), ax=right
            )
        rows, columns = np.nonzero(wild)
        right.plot(
            as_numbers(table["time"].values)[rows],
            table["grid"].values[columns],
            "kx",
            scalex=False,
            scaley=False,
        )
        right.set_title("Gaps in grey" + ", odd values crossed and left out" * bool(wild.any()))
