"""From the rows of a text file or a sheet to a DataFrame, with numbers parsed in bulk."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core import limits
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.columns import counts_rows
from bayesfts.curves.dates import MONTHS, clock_hours
from bayesfts.curves.numerals import MISSING, decimal_mark
from bayesfts.curves.table import HEADLESS
from bayesfts.curves.times import DOTTED_MONTH, holds_dates, holds_stamps
from bayesfts.curves.wording import counted, listed, option, quoted
from bayesfts.io.header import find_table
from bayesfts.io.text import Rows

_MISSING = {case(code) for code in MISSING for case in (str.lower, str.upper, str.title)} | {"NaN"}
# Before pandas 3.1 the default parser can be off in the last digit. From then on it is exact.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


def to_frame(rows: Rows, header: int | None, decimal: str | None) -> tuple[pd.DataFrame, str]:
    """The table, indexed by the file's row numbers, and its decimal mark.

    A column that is not plainly numeric stays text, for a slower parser that can name the cell.
    """
    extent = find_table(rows, header)
    body = _body(rows, extent.start, extent.stop)
    names = None if extent.header is None else _names(extent.header, body)
    width = len(body.cells(0) if names is None else names)
    limits.require_size("The table", len(body.lines) * width, "Use fewer rows or columns.")
    if width > limits.MAX_GRID + 1:
        limits.require_shape(1, width - 1)
    _square(body, width, names)
    decimal = decimal or _decimal_mark(body, names)
    frame = _without_totals(_parse(body, width, decimal))
    # Margins, and the delimiter that ends each line, leave columns with no name and no cells.
    unnamed = [at for at in range(width) if names is None or not names[at]]
    empty = {at for at in unnamed if frame[at].isna().all()}
    if names is None:
        used = [at for at in range(width) if at not in empty] or [0]
        frame = frame.loc[:, used[0] : used[-1]]
        frame = frame.set_axis(_made_up_names(frame), axis=1)
        frame.attrs[HEADLESS] = True
        return frame, decimal
    frame = frame.drop(columns=list(empty))
    return frame.set_axis([names[at] for at in frame.columns], axis=1), decimal


def _body(rows: Rows, start: int, stop: int) -> Rows:
    lines, numbers = rows.lines[start:stop], rows.numbers[start:stop]
    # Files that were joined, or laid out for printing, repeat their heading.
    heading = {line for line in rows.lines[:start] if re.search("[A-Za-z]", line)}
    kept = [at for at, line in enumerate(lines) if not (line.startswith("# ") or line in heading)]
    if len(kept) < len(lines):
        lines, numbers = [lines[at] for at in kept], [numbers[at] for at in kept]
    if not lines:
        raise InputError("The table is empty: it has only comments.")
    return Rows(lines, numbers, rows.joint, rows.delimiter)


def _names(cells: list[str], body: Rows) -> list[str]:
    """The header's names, as many as the rows under it have cells."""
    cells[0] = cells[0].removeprefix("#").strip()  # as numpy.savetxt writes it
    head = [body.cells(at) for at in range(min(len(body.lines), 20))]
    while len(cells) > len(head[0]) and not cells[-1]:
        cells.pop()
    # Notes beside the first rows have a blank column before them.
    end = max(len(body.cells(at)) for at in (-1, len(body.lines) // 2))
    if 1 < end < len(cells) and not cells[end]:
        body.lines[:] = [body.joint.join(line.split(body.joint)[:end]) for line in body.lines]
        return cells[:end]
    # R gives the column of row names no cell in the header.
    if all(len(row) == len(cells) + 1 for row in head) and any(row[-1] for row in head):
        first = pd.Series([row[0] for row in head])
        if len(head) > 1 and (holds_dates(first) or counts_rows(first)):
            return ["", *cells]
    return cells


def _made_up_names(frame: pd.DataFrame) -> list[Any]:
    """Names for the columns of a table with no header. Those of data are numbered from 0."""
    first, count = frame.iloc[:, 0], frame.shape[1]
    numbers = frame.iloc[:, :4].apply(pd.to_numeric, errors="coerce").T.to_numpy(float)
    ranges = {"year": (1700, 2100), "month": (1, 13), "day": (1, 32), "hour": (0, 26)}
    fits = (
        np.isin(cells, range(*ends)).all()
        for cells, ends in zip(numbers, ranges.values(), strict=False)
    )
    parts = list(ranges)[: min(sum(1 for _ in itertools.takewhile(bool, fits)), count - 1)]
    while len(parts) > 1 and not frame.iloc[:, : len(parts) - 1].duplicated().any():
        parts.pop()  # it is not needed to tell the rows apart
    if len(parts) > 1:
        names = parts
    elif parts and count == 13:
        return ["year", *MONTHS]
    elif count > 2 and holds_dates(first) and clock_hours(str(frame.iloc[0, 1])) is not None:
        names = ["date", "time"]
    elif count > 1 and (
        holds_dates(first) or holds_stamps(first) or (len(first) > 2 and counts_rows(first))
    ):
        names = ["time"]
    else:
        return list(range(count))
    return [*names, *(["value"] if count == len(names) + 1 else range(count - len(names)))]


def _without_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out last rows that have a word for a time, and sum up the rows above them."""
    words = [
        isinstance(cell, str) and not re.search(r"\d", cell) for cell in frame.iloc[::-1, 0][:9]
    ]
    count = sum(itertools.takewhile(bool, words))
    if not 0 < count < len(words) - 2:
        return frame
    numbers = frame.select_dtypes("number")
    above, last = numbers[:-count], numbers[-count:].to_numpy(float)[:, None]
    summaries = np.array([above.sum(), above.mean(), above.min(), above.max()], dtype=float)
    agree = np.isclose(last, summaries, 0.005, 0.005)
    if not ((agree | np.isnan(last)).all(axis=2) & agree.any(axis=2)).any(axis=1).all():
        return frame
    names = listed(frame.iloc[-count:, 0].tolist())
    warn(f"Rows that sum up the others were left out, from row {frame.index[-count]}: {names}.")
    return frame[:-count]


def _square(body: Rows, width: int, names: list[str] | None) -> None:
    """Trim empty cells past the last column, and refuse any other row of the wrong length."""
    for position, line in enumerate(body.lines):
        count = line.count(body.joint) + 1
        if count == width:
            continue
        cells = body.cells(position)
        if count > width and not any(cells[width:]):
            body.lines[position] = body.joint.join(cells[:width])
            continue
        model = "the first row" if names is None else "the header"
        lost = f"column {quoted(names[count]) if names else count + 1}" if count < width else None
        detail = f"It stops before {lost}" if lost else f"It runs on past column {width}"
        raise InputError(
            f"Row {body.numbers[position]} has {counted(count, 'cell')}, but {model} has {width}. "
            f"{detail}. Fix the row, or if the table was split wrongly, give "
            f"{option('delimiter')} or {option('header')}."
        )


def _decimal_mark(body: Rows, names: list[str] | None) -> str:
    if body.joint == ",":
        return "."

    def cells() -> Iterator[tuple[int, int, str]]:
        for row, line in zip(body.numbers, body.lines, strict=True):
            # Past the first rows, only a mark after the time can tell anything new.
            if row > 1_000 and not re.search("[.,]", line.partition(body.joint)[2]):
                continue
            for column, text in enumerate(line.split(body.joint)):
                if column or not DOTTED_MONTH.fullmatch(text):
                    yield row, column, text

    def place(row: int, column: int) -> str:
        return f"row {row}, column {quoted(names[column]) if names else column + 1}"

    return decimal_mark(cells(), place, body.delimiter)


def _parse(body: Rows, width: int, decimal: str) -> pd.DataFrame:
    if decimal == body.joint:
        decimal = "."  # no cell can hold a comma, and pandas refuses the clash
    head = [body.cells(at) for at in range(min(len(body.lines), 5))] if width <= 10 else []
    # Labels such as 2020.10 and 0030 would lose their meaning as numbers.
    labels = {0} | {at for row in head for at, text in enumerate(row) if re.match(r"0\d", text)}
    frame = pd.read_csv(
        io.BytesIO("\n".join(body.lines).encode()),
        sep=body.joint,
        header=None,
        names=range(width),
        index_col=False,
        dtype=dict.fromkeys(labels, object),
        decimal=decimal,
        quoting=csv.QUOTE_NONE,
        skipinitialspace=body.joint != " ",
        skip_blank_lines=False,
        na_values=_MISSING,
        keep_default_na=False,
        low_memory=False,
        **_EXACT,
    )
    return frame.set_axis(np.array(body.numbers))
