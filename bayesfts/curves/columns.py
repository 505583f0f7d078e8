"""Which column of a table holds the times, the grid and the values."""

import dataclasses
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice, require_flag, suggest, warn
from bayesfts.curves.cells import holds_words
from bayesfts.curves.grids import on_grid
from bayesfts.curves.times import column_times, from_serials, holds_dates, holds_stamps
from bayesfts.curves.wording import cell, option, quoted

LAYOUTS = ("wide", "long", "series", "transposed")
_DATE_NAMES = ("timestamp", "datetime", "date", "dates", "datum", "fecha", "ds")
# In order of preference: beside a year, a column called "month" is the grid.
TIME_NAMES: tuple[str, ...] = (
    *_DATE_NAMES,
    *("year", "day", "week", "month", "quarter", "time"),
    *("period", "step", "curve", "index", "t", "id"),
)
GRID_NAMES = ("grid", "hour", "time", "maturity", "tenor", "age", "month", "minute", "x", "s")
_DATE_PARTS = ("year", "month", "day")
_VALUE_NAMES = ("value", "values", "y")
FIRST = object()  # stands for the first column, whatever its name


@dataclass(frozen=True)
class Options:
    """What the caller has said about a table. None leaves a choice to be inferred."""

    layout: str | None = None
    time: Hashable = None
    grid: Hashable = None
    value: Hashable = None
    period: object = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.layout is not None:
            require_choice("layout", self.layout, LAYOUTS)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.dayfirst is not None:
            require_flag("dayfirst", self.dayfirst)
        if self.period is not None and self.layout not in (None, "series"):
            raise InputError(f"period cuts a series, and does not apply to a {self.layout} table.")
        if self.value is not None and self.layout in ("wide", "transposed"):
            raise InputError(f"value names one column, but a {self.layout} table has many.")


def spellings(missing: Any) -> tuple[str, ...]:
    """The `missing` option, which is one code or several, as text."""
    codes = () if missing is None else missing if pd.api.types.is_list_like(missing) else [missing]
    return tuple(str(code).strip() for code in codes)


def plain_name(label: Any) -> str:
    """A column's name without case, spaces or punctuation. It is empty for an unnamed column."""
    return re.sub(r"^unnamed: \d+$|[\W_]+", "", "" if label is None else str(label).lower())


def with_index(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, Options]:
    """Move an index that holds labels into the columns, where a file would have them."""
    index = frame.index
    if index.nlevels > 1:
        return frame.reset_index(allow_duplicates=True), options
    if index.name is None and index.dtype.kind in "iu":
        # These may be row numbers, left over from filtering or sorting.
        if isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1:
            return frame, options
        if frame.shape[1] and _time_column(frame, options) is not None:
            return frame, options
    name = "index" if index.name is None else index.name
    table = pd.concat(
        [index.to_frame(index=False, name=name), frame.reset_index(drop=True)], axis=1
    )
    table.columns.name = frame.columns.name
    dated = holds_dates(table.iloc[:, 0])
    if options.time is None and options.grid != name and (dated or not _dated_columns(frame)):
        options = dataclasses.replace(options, time=FIRST)
    return table, options


def with_joined_dates(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Join columns called year, month and day into one of dates, if there is none."""
    names = [plain_name(label) for label in frame.columns]
    parts = [names.index(part) for part in _DATE_PARTS if part in names]
    chosen = options.time is not None or plain_name(options.grid) in _DATE_PARTS
    if len(parts) < 3 or chosen or _dated_columns(frame):
        return frame
    year, month, day = (frame.iloc[:, at].astype(str).str.removesuffix(".0") for at in parts)
    dates = (year.str.strip() + "-" + month.str.strip() + "-" + day).rename("-".join(_DATE_PARTS))
    rest = [at for at in range(frame.shape[1]) if at not in parts]
    return pd.concat([dates, frame.iloc[:, rest]], axis=1)


def split_columns(
    frame: pd.DataFrame, options: Options, *, gridded: bool = True
) -> tuple[int | None, list[int]]:
    """The position of the column of times, if there is one, and those of the data.

    In a `gridded` table, a first header that is no grid point is a sign of times.
    """
    when = _time_column(frame, options, gridded)
    others = [column for column in range(frame.shape[1]) if column != when]
    if when and not plain_name(frame.columns[0]) and counts_rows(frame.iloc[:, 0]):
        others.remove(0)  # the row numbers that pandas and R write
    return when, others


def read_times(frame: pd.DataFrame, column: int, options: Options) -> Array:
    """The time labels in a column."""
    labels = frame.iloc[:, column]
    if plain_name(labels.name) in _DATE_NAMES and (dates := from_serials(labels)) is not None:
        return dates
    return column_times(labels, lambda row: cell(frame, row, column), options.dayfirst)


def report_skipped_rows(frame: pd.DataFrame) -> None:
    """Report a blank row in a table without times, where it may stand for a missing curve."""
    steps = np.diff(frame.index) if frame.index.dtype.kind == "i" else np.empty(0)
    if steps.size and (skips := np.flatnonzero(steps > steps.min())).size:
        warn(
            f"Row {frame.index[skips[0]] + 1} holds no data and was skipped. The table has no "
            "times, so if that row must keep its place, write NA in its cells."
        )


def counts_rows(column: pd.Series) -> bool:
    """Whether a column holds whole numbers that rise or fall, mostly by one."""
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return False
    gaps = np.diff(numbers)
    steady = (gaps > 0).all() or (gaps < 0).all()
    return bool(steady and (not gaps.size or np.median(np.abs(gaps)) == 1))


def find_column(frame: pd.DataFrame, name: Hashable, role: str) -> int:
    """The position of a named column, whatever its case and spacing."""
    labels = [str(label) for label in frame.columns]
    for simplify in (str, lambda text: "".join(text.lower().split())):
        found = [at for at, label in enumerate(labels) if simplify(label) == simplify(str(name))]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are called {name!r}. Rename all but one.")
        if found:
            return found[0]
    raise InputError(f"There is no column {name!r} for {role}. {suggest(name, labels[:20])}")


def _time_column(frame: pd.DataFrame, options: Options, gridded: bool = True) -> int | None:
    if options.time is not None:
        return 0 if options.time is FIRST else find_column(frame, options.time, "time")
    roles = {"grid": options.grid, "value": options.value}
    taken = [find_column(frame, name, role) for role, name in roles.items() if name is not None]
    free = [column for column in range(frame.shape[1]) if column not in taken]
    if dated := [column for column in _dated_columns(frame) if column not in taken]:
        return dated[0]
    names = {plain_name(frame.columns[column]): column for column in reversed(free)}
    if named := [names[name] for name in TIME_NAMES if name in names]:
        return named[0]
    if len(free) < 2 and not taken:
        return None
    if stamped := [column for column in free[:2] if holds_stamps(frame.iloc[:, column])]:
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


def grid_column(frame: pd.DataFrame, others: list[int], options: Options) -> int:
    """The position of the grid in a long table."""
    if options.grid is not None:
        return find_column(frame, options.grid, "grid")
    if options.value is not None:
        values = [find_column(frame, options.value, "value")]
    else:
        values = _called(frame, others, _VALUE_NAMES)
    others = sorted(set(others) - set(values))
    named = _called(frame, others, GRID_NAMES)
    if len(named) == 1 or len(others) == 1:
        return (named or others)[0]
    if len(others) > 2:
        others = [at for at in others if not _is_remark(frame.iloc[:, at])]
    if len(others) == 2:  # a grid repeats from curve to curve, and values seldom do
        sizes = [frame.iloc[:, column].nunique() for column in others]
        if 0 < 2 * min(sizes) <= max(sizes):
            return others[int(np.argmin(sizes))]
    raise InputError(
        f"The table is taken as long, with repeating times, but its grid column is unclear among "
        f"{_listed(frame, others)}. Name the columns with {option('grid')} and {option('value')}."
    )


def value_column(frame: pd.DataFrame, others: list[int], options: Options) -> int:
    """The position of the values in a long table or a series."""
    if options.value is not None:
        return find_column(frame, options.value, "value")
    named = _called(frame, others, _VALUE_NAMES) or without_remarks(frame, others)
    if len(named) == 1:
        return named[0]
    if not others:
        raise InputError("The table has no column of values.")
    raise InputError(
        f"The values could be in any of {_listed(frame, others)}. Name one with {option('value')}."
    )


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
        warn(f"Columns of text with no numbers were left out: {_listed(frame, words)}.")
    return sorted(set(columns) - set(words))


def _is_remark(column: pd.Series) -> bool:
    return holds_words(column) and (column.hasnans or not on_grid(column.unique()[:50]).all())


def _dated_columns(frame: pd.DataFrame) -> list[int]:
    """The columns of dates, among the first few and the last."""
    ends = sorted({*range(min(frame.shape[1], 8)), *range(frame.shape[1])[-1:]})
    return [column for column in ends if holds_dates(frame.iloc[:, column])]


def _called(frame: pd.DataFrame, columns: list[int], names: Sequence[str]) -> list[int]:
    return [column for column in columns if plain_name(frame.columns[column]) in names]


def _listed(frame: pd.DataFrame, columns: list[int]) -> str:
    shown = ", ".join(quoted(label) for label in frame.columns[columns[:8]])
    return f"{shown}, ..." if len(columns) > 8 else shown
