"""Finding a table's header among the titles and notes around it."""

import itertools
import re
from statistics import mode
from typing import NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count
from bayesfts.curves.columns import TIME_NAMES
from bayesfts.curves.dates import looks_like_date
from bayesfts.curves.grids import on_grid
from bayesfts.curves.numerals import is_missing, is_number, parse_number
from bayesfts.curves.wording import option, plain_name
from bayesfts.io.text import Rows

_SAMPLE = 100  # rows: titles are looked for among these


class Extent(NamedTuple):
    """Where a table lies, as positions among the rows of its file."""

    header: list[str] | None  # the names of the columns
    start: int
    stop: int


def find_table(rows: Rows, header: int | None = None) -> Extent:
    """The extent of the table. `header` is a row number of the file, or 0 for no header."""
    if not rows.lines:
        raise InputError("The file is empty.")
    if header is not None:
        require_count("header", header, least=0)
    if header and header not in rows.numbers:
        raise InputError(f"Row {header} cannot be the header: it is blank or past the end.")
    top = rows.numbers.index(header) if header else 0
    sample = [rows.cells(at) for at in range(top, min(top + _SAMPLE, len(rows.lines)))]
    found, first = _find_start(sample, rows.numbers[top:], header)
    start = first if found is None else _past_metadata(sample, found, first)
    body = sample[start:] or sample
    stop, width = len(rows.lines), mode(map(len, body))
    led = _is_datum(_lead(body[0]))
    while stop > top + start and _is_footnote(rows.cells(stop - 1), width, led, rows.delimiter):
        stop -= 1
    if top + start >= stop:
        raise InputError("The table is empty: it has no rows of data.")
    names = None if found is None else _names(sample[:start], found)
    return Extent(names, top + start, stop)


def _find_start(
    sample: list[list[str]], numbers: list[int], header: int | None
) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row that is clearly data."""
    table = [row for row in sample if any(map(_is_datum, row[:3] + row[-1:]))] or sample
    width = mode(map(len, reversed(table)))
    full = [row for row in table if len(row) == width]
    margin = min(next(at for at, cell in enumerate(row) if cell) for row in full[-3:])
    most = max(map(_filled, full))
    dated = [at for at in {*range(width)[:8], width - 1} if looks_like_date(full[-1][at])]

    def is_data(row: list[str]) -> bool:
        stamps = [row[at] for at in dated if at < len(row)]
        if not all(map(_has_digit, stamps)) or any(map(is_number, stamps)):
            return False
        # Such as the place of a weather station, or a table's first and last years.
        stub = dated or (len(row) <= width / 2 and all(map(str.isdecimal, row)))
        if stub and len(row) != width and not any(map(looks_like_date, row)):
            return False
        lead = row[margin] if len(row) > margin else ""
        named = len(row) == width and any(map(looks_like_date, stamps))  # as in: zone, date, value
        led = bool(lead) and (_is_datum(lead) or is_missing(lead))
        return (led or (named and any(map(is_number, row)))) and _filled(row) >= min(2, most)

    def is_title(row: list[str]) -> bool:
        cornerless = len(row) > margin + 1 and not row[margin] and bool(row[margin + 1])
        few = _filled(row) <= max(1, most / 2) and _filled(row) < most
        return (few and not cornerless) or (row[0].startswith("#") and len(row) != width)

    data = [at for at in range(bool(header), len(sample)) if is_data(sample[at])]
    # A few rows of another width, with a heading after them, are a table about the table.
    for count, at in enumerate(data[1:5], 1):
        apart = at > data[count - 1] + 1 and numbers[at - 1] > numbers[at - 2] + 1
        if (
            header is None
            and apart
            and len(sample[data[0]]) != width
            and not any(map(_is_datum, sample[at - 1]))
        ):
            return at - 1, at
    # So is one row of facts under names of its own, if it is filled further than the table.
    if header is None and (own := _header_under_facts(sample, full[-1])):
        return own, own + 1
    first = data[0] if data else None
    if header is not None:
        return (0, first or 1) if header else (None, first or 0)
    if above := [at for at in range(len(sample))[:first] if not is_title(sample[at])]:
        found = _likeliest(sample, above[:3] if first is None else above, width, numbers)
        if first is None:
            return found, found + 1
        # A comment may happen to have as many commas as the header under it.
        if not sample[found][0].startswith("#") or not _is_grid_row(sample, first, numbers, margin):
            return found, first
    if first is None:
        raise InputError(f"No table was found. Give its delimiter with {option('delimiter')}.")
    # A row of dates with no numbers is the header of a transposed table.
    dates = len(sample[first]) > 2 and all(map(looks_like_date, sample[first]))
    if dates or _is_grid_row(sample, first, numbers, margin):
        return first, first + 1
    return None, _first_sparse_row(sample, first, margin, width)


def _header_under_facts(sample: list[list[str]], last: list[str]) -> int | None:
    """The position of a header that reaches just as far as the `last` row, under wider rows."""

    def reach(row: list[str]) -> int:
        return max((at for at, cell in enumerate(row, 1) if cell), default=0)

    for at, row in enumerate(sample[2:12], 2):
        is_names = _filled(row) == reach(row) > 1 and not any(map(_is_datum, row))
        below = max(map(reach, sample[at + 1 :]), default=0)
        if is_names and reach(row) == below == reach(last) < reach(sample[at - 1]):
            has_facts = any(map(is_number, sample[at - 1])) and reach(sample[at - 2]) > below
            return at if has_facts else None
    return None


def _past_metadata(sample: list[list[str]], header: int, first: int) -> int:
    """The first row of data, past units and other rows that describe the columns.

    A row of numbers with a wrong time stays in the table, where it is refused by name.
    """
    start = header + 1
    for at, row in enumerate(sample[start:first], start):
        numbers = {cell for cell in row[1:] if is_number(cell)}
        if _is_datum(row[0]):  # a time with no values
            break
        if not numbers or row[0].endswith(":") or (len(numbers) == 1 and start == at > header + 1):
            start = at + 1
    return start


def _names(head: list[list[str]], header: int) -> list[str]:
    """The header, with the rows next to it where its names repeat, or its corner is apart."""
    names = head[header]
    others = [row for row in head[header + 1 :] + head[:header][-1:] if len(row) == len(names)]
    for row in others:
        if _filled(row) == 1 and plain_name(row[0]) in TIME_NAMES:
            names = [row[0], *names[1:]]
    for row in others:
        filled = [name for name in names[1:] if name]
        if len(set(filled)) < len(filled) and len(set(row[1:]) - {""}) > 1:
            spread = itertools.accumulate(row[1:], _merged)
            pairs = zip(names[1:], spread, strict=True)
            names = [names[0], *(f"{name} {more}".strip() for name, more in pairs)]
    return names


def _first_sparse_row(sample: list[list[str]], first: int, margin: int, width: int) -> int:
    """With no header, rows that hold only a time are missing curves and not titles."""
    while first and len(sample[first - 1]) == width and _is_datum(sample[first - 1][margin]):
        first -= 1
    return first


def _likeliest(
    sample: list[list[str]], candidates: list[int], width: int, numbers: list[int]
) -> int:
    """The header among the rows above the data. The others are titles, or bad rows of data."""

    def likeness(position: int) -> tuple[int, ...]:
        row = sample[position]
        named = any(plain_name(cell) in (*TIME_NAMES, "timeperiod") for cell in row[:4])
        dated = any(map(looks_like_date, row[:2]))
        banner = len(row) > 2 and len(set(row[1:])) == 1  # one name over every column
        points = set(itertools.compress(row[1:50], on_grid(row[1:50])))
        numeric = any(map(is_number, row[1:]))
        grid = len(points) > max(1, len(row[1:50]) / 2) and (
            not numeric or _rises(_as_numbers(row[1:]))
        )
        apart = position > 0 and numbers[position] > numbers[position - 1] + 1
        words = not any(_is_datum(cell) or is_missing(cell) for cell in row)
        plain, fits = not row[0].startswith("#"), len(row) == width
        return not banner, named and not dated, plain, fits, grid, apart and words, -position

    return max(candidates, key=likeness)


def _is_grid_row(sample: list[list[str]], position: int, numbers: list[int], margin: int) -> bool:
    """Whether a first row of bare numbers is the grid, rather than the first curve."""
    first, *rest = (_as_numbers(row[margin:]) for row in sample[position : position + 21])
    if len(first) < 2 or not rest or not _rises(first):
        return False
    signs = [_is_even, lambda row: bool((np.round(row) == row).all())]
    if len(first) >= 6:  # shorter rows rise by chance
        signs.append(_rises)
    if any(sign(first) and not any(sign(row) for row in rest[:3]) for sign in signs):
        return True
    if len(first) >= 6 and _is_even(first) and not all(map(_is_even, rest)):
        return True
    raise InputError(
        f"Row {numbers[position]} could be the grid or the first curve. Give "
        f"{option('header', numbers[position])} if it is the grid, or {option('header', 0)} if not."
    )


def _as_numbers(row: list[str]) -> Array:
    cells = row[:-1] if row and not row[-1] else row
    return np.array(
        [parse_number(cell, "." if "." in cell else ",") for cell in cells], dtype=float
    )


def _rises(row: Array) -> bool:
    return bool(np.isfinite(row).all() and (np.diff(row) > 0).all())


def _is_even(row: Array) -> bool:
    return len(row) > 2 and _rises(row) and bool(np.ptp(np.diff(row)) < 0.05 * (row[1] - row[0]))


def _is_footnote(row: list[str], width: int, led: bool, delimiter: str | None) -> bool:
    """Whether a last row is a remark. The rows of a `led` table start with a time or a number."""
    words = [cell for cell in row if not is_missing(cell)]
    if row[0] == "#" or row[0].startswith("# "):
        return True
    if width == 1 or not words:
        return False
    if _is_datum(words[0]) or words[0][0].isdigit():  # only the code for missing values is a note
        return len(row) == 1 and bool(re.fullmatch(r"-9+(\.9*0*)?", row[0]))
    numbers = sum(map(is_number, words))
    if led and (len(row) != width or delimiter == " "):
        return numbers <= len(words) / 2
    return not numbers and (len(words) == 1 or len(row) != width)


def _lead(row: list[str]) -> str:
    return next(filter(None, row), "")


def _is_datum(cell: str) -> bool:
    return is_number(cell) or looks_like_date(cell)


def _has_digit(line: str) -> bool:
    return any(map(str.isdigit, line))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _merged(left: str, cell: str) -> str:
    """A merged cell leaves the columns to its right empty."""
    return cell or left
