"""Which column of a table holds the times, the grid and the values."""

import dataclasses
import re
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.errors import InputError, suggest, warn
from bayesfts.curves.cells import holds_words
from bayesfts.curves.grids import on_grid
from bayesfts.curves.options import EACH_COLUMN, FIRST, Options
from bayesfts.curves.times import column_times, holds_clock, holds_dates, holds_stamps
from bayesfts.curves.wording import cell, label_text, listed, option, plain_name, words_of
from bayesfts.curves.zones import is_utc

DATE_NAMES = ("timestamp", "datetime", "date", "dates", "datum", "fecha", "ds")
# In order of preference: beside a year, a column called "month" is the grid.
TIME_NAMES: tuple[str, ...] = (
    *DATE_NAMES,
    *("year", "yr", "day", "week", "month", "quarter", "time"),
    *("period", "step", "curve", "index", "t", "id"),
)
GRID_NAMES: tuple[str, ...] = (
    *("grid", "hour", "time", "maturity", "tenor", "age"),
    *("month", "mon", "doy", "minute", "x", "s"),
)
VALUE_NAMES = ("value", "values", "y", "obsvalue")
_SERIES_WORDS = frozenset(
    {"id", "code", "name", "key", "series", "zone", "area", "region", "country", "location"}
    | {"node", "station", "stn", "site", "meter", "sensor", "symbol", "ticker", "currency"}
)
_RECORD_DATE = re.compile(r"publi|updat|creat|modif|issu|revis|expir|matur|realtime|vintage")
_SECOND_ROW = 2  # where the data of a file with no titles start
_END_WORDS = frozenset({"end", "ending", "to", "until", "close", "bis", "ende", "fin"})


def with_index(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, Options]:
    """Move an index that holds labels into the columns, where a file would have them."""
    index = frame.index
    if index.nlevels > 1:
        return frame.reset_index(allow_duplicates=True), options
    if index.name is None and index.dtype.kind in "iu":
        # These may be row numbers, left over from filtering or sorting.
        if isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1:
            return frame, options
        if frame.shape[1] and time_column(frame, options) is not None:
            return frame, options
    name = "index" if index.name is None else index.name
    table = pd.concat(
        [index.to_frame(index=False, name=name), frame.reset_index(drop=True)], axis=1
    )
    table.columns.name = frame.columns.name
    dated = holds_dates(table.iloc[:, 0])
    free = name not in (options.grid, options.by, *options.where)
    if options.time is None and free and (dated or not dated_columns(frame)):
        options = dataclasses.replace(options, time=FIRST)
    return table, options


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> int:
    """The position of a named column, whatever its case and spacing."""
    labels = [str(label) for label in frame.columns]
    for simplify in (str, lambda text: "".join(label_text(text).lower().split())):
        found = [at for at, label in enumerate(labels) if simplify(label) == simplify(str(name))]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called {name!r}. Rename all but one.")
        if found:
            return found[0]
    is_late = frame.index.dtype.kind == "i" and len(frame) and frame.index[0] > _SECOND_ROW
    hint = ""
    if is_late or frame.iloc[:10].astype(str).eq(str(name)).any(axis=None):
        hint = f" If the names stand in another row of a file, give {option('header')}."
    raise InputError(f"There is no column {name!r} for {role}. {suggest(name, labels[:20])}{hint}")


def named_columns(frame: pd.DataFrame, options: Options) -> list[int]:
    """The positions of the columns that are given as the grid and the values."""
    roles = {"grid": options.grid, "value": options.value}
    return [find_column(frame, name, role) for role, name in roles.items() if name is not None]


def time_column(frame: pd.DataFrame, options: Options, gridded: bool = True) -> int | None:
    """The position of the times, if there are any.

    In a `gridded` table, a first header that is no grid point is a sign of times.
    """
    if options.time is not None:
        return 0 if options.time is FIRST else find_column(frame, options.time, "time")
    taken = named_columns(frame, options)
    free = [column for column in range(frame.shape[1]) if column not in taken]
    if dated := [column for column in dated_columns(frame) if column not in taken]:
        return _best_dates(frame, dated, options)
    names = {plain_name(frame.columns[column]): column for column in reversed(free)}
    named = [names[name] for name in TIME_NAMES if name in names]
    stamped = [column for column in free[:3] if holds_stamps(frame.iloc[:, column])]
    if named and not (stamped and named[0] == names.get("id")):
        return named[0]
    if len(free) < 2 and not taken:
        return None
    if stamped:
        return stamped[0]
    if not gridded:
        return None if plain_name(frame.columns[0]) else 0
    placed = on_grid(frame.columns[free])
    if not free or (placed[0] and placed.mean() > 0.5):
        return None
    first = frame.iloc[:, free[0]]
    # Among columns that are mere names, the first holds times only if it looks the part.
    if taken or placed[1:].all() or not plain_name(first.name) or options.period:
        return free[0]
    if options.layout in ("long", "series"):
        return free[0]
    numbers = pd.to_numeric(first, errors="coerce")
    return free[0] if numbers.isna().all() or counts_rows(first.drop_duplicates()) else None


def _best_dates(frame: pd.DataFrame, dated: list[int], options: Options) -> int:
    """Of several columns of dates, the local starts of the intervals. A time zone prefers UTC."""
    if len(dated) == 1:
        return dated[0]

    def faults(column: int) -> tuple[bool, ...]:
        labels = frame.iloc[:, column]
        return (
            bool(_RECORD_DATE.search(plain_name(labels.name))) or labels.nunique() == 1,
            options.grid is not None and holds_clock(labels),
            is_utc(labels) == (options.timezone is None),
            not holds_clock(labels) and not labels.is_unique,
            not _END_WORDS.isdisjoint(words_of(labels.name)),
        )

    ranks = {column: faults(column) for column in dated}
    best, *tied = (column for column in dated if ranks[column] == min(ranks.values()))
    if tied and all(holds_clock(frame.iloc[:, at]) for at in (best, tied[0])):
        rows = frame.iloc[:, [best, tied[0]]].dropna()
        start, other = (
            column_times(rows.iloc[:, at], partial(cell, rows, column=at), options.dayfirst)
            for at in (0, 1)
        )
        steps = np.diff(np.unique(start))
        # Unless the second ends the interval that the first starts, they are two clocks.
        if steps.size and not start[0] - start[0] <= np.median(other - start) <= np.median(steps):
            raise InputError(
                f"The times could be in any of {listed(rows.columns)}. Name one, as with "
                f"{option('time', str(rows.columns[0]))}."
            )
    return best


def dated_columns(frame: pd.DataFrame) -> list[int]:
    """The columns of dates, among the first few and the last."""
    ends = sorted({*range(min(frame.shape[1], 12)), *range(frame.shape[1])[-1:]})
    return [column for column in ends if holds_dates(frame.iloc[:, column])]


def counts_rows(column: pd.Series) -> bool:
    """Whether a column holds whole numbers that rise or fall, mostly by one."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return False
    gaps = np.diff(numbers)
    steady = (gaps > 0).all() or (gaps < 0).all()
    return bool(steady and (not gaps.size or np.median(np.abs(gaps)) == 1))


def names_series(label: Any) -> bool:
    """Whether a header such as "zone" or "PTID" speaks of which series a number belongs to."""
    coded = re.search(r"[A-Z]ID$", str(label)) and plain_name(label) not in ("grid", "bid", "mid")
    words = words_of(label)
    return bool(coded) or bool(words and words[-1].removesuffix("s") in _SERIES_WORDS | {"serie"})


def grid_column(frame: pd.DataFrame, others: list[int], options: Options) -> int | None:
    """The position of the grid in a long table, or None if it is unclear."""
    if options.grid is not None:
        return find_column(frame, options.grid, "grid")
    values = named_columns(frame, options) or called(frame, others, VALUE_NAMES)
    others = sorted(set(others) - set(values))
    named = called(frame, others, GRID_NAMES) or [
        at for at in others if words_of(frame.columns[at])[:1] in (["maturity"], ["tenor"])
    ]
    others = [at for at in others if frame.iloc[:, at].nunique() > 1] or others
    if len(others) > 2:
        others = [at for at in others if not _is_remark(frame.iloc[:, at])]
    if len(named) == 1:
        return named[0]
    # A grid repeats from curve to curve, and values seldom do.
    sizes = [frame.iloc[:, column].nunique() for column in others]
    if (len(others) == 1 and values) or (len(others) == 2 and 2 * min(sizes) <= max(sizes)):
        return others[int(np.argmin(sizes))]
    return None


def value_columns(frame: pd.DataFrame, others: list[int], options: Options) -> list[int]:
    """The columns that could hold the values: not words, flags, an identifier or nothing."""
    if options.value is not None:
        return [find_column(frame, options.value, "value")]

    def measures(column: pd.Series) -> bool:
        label = names_series(column.name) and column.nunique() == 1
        return not (
            label or column.dtype.kind in "bM" or holds_words(column) or column.count() == 0
        )

    return [at for at in others if measures(frame.iloc[:, at])] or others


def value_column(frame: pd.DataFrame, others: list[int], options: Options, hint: str = "") -> int:
    """The position of the values in a long table or a series. `hint` ends a refusal."""
    found = value_columns(frame, others, options)
    if len(named := called(frame, found, VALUE_NAMES)) == 1 or options.value is not None:
        left = [at for at in found if at not in named and frame.iloc[:, at].nunique() > 1]
        if left and options.value is None:
            warn(
                f"The values are those of {listed(frame.columns[named])}, and other columns of "
                f"numbers were left out: {listed(frame.columns[left])}. To use them, give them as "
                "covariates= too."
            )
        return (named or found)[0]
    if not found:
        raise InputError("The table has no column of values.")
    if len(found) > 1:
        each = "" if options.by else f", or read each as a series with {option('by', EACH_COLUMN)}"
        raise InputError(
            f"The values could be in any of {listed(frame.columns[found])}. Name one, as with "
            f"{option('value', str(frame.columns[found[0]]))}{each}.{hint}"
        )
    without_remarks(frame, others, gridded=False)
    return found[0]


def without_remarks(
    frame: pd.DataFrame, columns: list[int], *, report: bool = True, gridded: bool = True
) -> list[int]:
    """Leave out columns of words, unless their header is a grid point or nothing else is left."""
    kinds = [dtype.kind for dtype in frame.dtypes]
    words = [at for at in columns if kinds[at] == "O" and holds_words(frame.iloc[:, at])]
    if not words or len(words) == len(columns):
        return columns
    if gridded:
        placed = dict(zip(columns, on_grid(frame.columns[columns]), strict=True))
        words = [at for at in words if not placed[at]]
    if words and report:
        warn(f"Columns of text with no numbers were left out: {listed(frame.columns[words])}.")
    return [at for at in columns if at not in words]


def called(frame: pd.DataFrame, columns: list[int], names: Sequence[str]) -> list[int]:
    """The columns that have one of these plain names."""
    return [column for column in columns if plain_name(frame.columns[column]) in names]


def _is_remark(column: pd.Series) -> bool:
    return holds_words(column) and (column.hasnans or not on_grid(column.unique()[:50]).all())
