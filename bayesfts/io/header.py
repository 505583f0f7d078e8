"""Finding a table's header among the titles and notes around it."""

from statistics import mode
from typing import NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count
from bayesfts.curves.columns import TIME_NAMES
from bayesfts.curves.dates import looks_like_date
from bayesfts.curves.numerals import is_missing, is_number, parse_number
from bayesfts.curves.wording import option, plain_name
from bayesfts.io.text import Rows

_SAMPLE = 100  # rows: titles are looked for among these


class Extent(NamedTuple):
    """Where a table lies, as positions among the rows of its file."""

    header: int | None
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
    found: int | None
    if header:
        found, start = top, top + 1
    else:
        found, start = _find_start(sample, rows.numbers, guess=header is None)
    stop, width = len(rows.lines), mode(map(len, sample[start - top :] or sample))
    while stop > start and _is_footnote(rows.cells(stop - 1), width):
        stop -= 1
    if found is not None and start + 1 < stop and _is_units(*map(rows.cells, (start, start + 1))):
        start += 1
    if start >= stop:
        raise InputError("The table is empty: it has no rows of data.")
    return Extent(found, start, stop)


def _find_start(sample: list[list[str]], numbers: list[int], guess: bool) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the row after it."""
    table = [row for row in sample if any(map(_is_datum, row[:3] + row[-1:]))] or sample
    width = mode(map(len, reversed(table)))
    full = [row for row in table if len(row) == width]
    margin = min(next(at for at, cell in enumerate(row) if cell) for row in full[-3:])
    most = max(map(_filled, full))
    dated = [
        at for at, cell in enumerate(full[-1]) if at < 8 or at == width - 1 if looks_like_date(cell)
    ]

    def is_data(row: list[str]) -> bool:
        if any(at < len(row) and not _has_digit(row[at]) for at in dated):
            return False
        if dated and len(row) != width and not any(map(looks_like_date, row)):
            return False  # such as the place of a weather station, above its readings
        lead = row[margin] if len(row) > margin else ""
        return bool(lead) and (_is_datum(lead) or is_missing(lead)) and _filled(row) >= min(2, most)

    def is_title(row: list[str]) -> bool:
        cornerless = len(row) > margin + 1 and not row[margin] and bool(row[margin + 1])
        few = _filled(row) <= max(1, most / 2) and _filled(row) < most
        return (few and not cornerless) or (row[0].startswith("#") and len(row) != width)

    first = next((at for at, row in enumerate(sample) if is_data(row)), len(sample))
    above = [at for at in range(first) if not is_title(sample[at])]
    if not guess:
        return None, first if first < len(sample) else 0
    if above:
        found = _likeliest(sample, above if first < len(sample) else above[:3], width, numbers)
        # A comment may happen to have as many commas as the header under it.
        if not sample[found][0].startswith("#") or not _is_grid_row(sample, first, numbers):
            return found, found + 1
    if first == len(sample):
        raise InputError(f"No table was found. Give its delimiter with {option('delimiter')}.")
    if _is_grid_row(sample, first, numbers):
        return first, first + 1
    # A row of dates with no numbers is the header of a transposed table.
    if len(sample[first]) > 2 and all(map(looks_like_date, sample[first])):
        return first, first + 1
    return None, _first_sparse_row(sample, first, margin, width)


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
        named = any(plain_name(cell) in TIME_NAMES for cell in row[:4])
        dated = any(map(looks_like_date, row[:2]))
        banner = len(row) > 2 and len(set(row[1:])) == 1  # one name over every column
        apart = position > 0 and numbers[position] > numbers[position - 1] + 1
        words = not any(_is_datum(cell) or is_missing(cell) for cell in row)
        plain, fits = not row[0].startswith("#"), len(row) == width
        return not banner, named and not dated, plain, fits, apart and words, -position

    return max(candidates, key=likeness)


def _is_grid_row(sample: list[list[str]], position: int, numbers: list[int]) -> bool:
    """Whether a first row of bare numbers is the grid, rather than the first curve."""
    first, *rest = (_as_numbers(row) for row in sample[position : position + 21] or [[""]])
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
    cells = row[:-1] if not row[-1] else row
    return np.array(
        [parse_number(cell, "." if "." in cell else ",") for cell in cells], dtype=float
    )


def _rises(row: Array) -> bool:
    return bool(np.isfinite(row).all() and (np.diff(row) > 0).all())


def _is_even(row: Array) -> bool:
    return len(row) > 2 and _rises(row) and bool(np.ptp(np.diff(row)) < 0.05 * (row[1] - row[0]))


def _is_units(row: list[str], below: list[str]) -> bool:
    """Whether the row under the header holds only words, each above a number or a date."""
    words = [at for at, cell in enumerate(row) if not is_missing(cell)]
    if len(row) != len(below) or any(_is_datum(cell) or cell[:1].isdigit() for cell in row):
        return False
    above_data = all(_is_datum(below[at]) or is_missing(below[at]) for at in words)
    # With no dates, a row of dashes is a missing curve.
    return len(row) > 1 and above_data and bool(words or any(map(looks_like_date, below[:3])))


def _is_footnote(row: list[str], width: int) -> bool:
    """Whether a last row is a remark: words in its first cells, and no number beside them."""
    if row[0] == "#" or row[0].startswith("# "):
        return True
    words = [cell for cell in row if not is_missing(cell)]
    if width == 1 or not words or _is_datum(words[0]) or words[0][0].isdigit():
        return False
    return not any(map(is_number, words)) and (len(words) == 1 or len(row) != width)


def _is_datum(cell: str) -> bool:
    return is_number(cell) or looks_like_date(cell)


def _has_digit(line: str) -> bool:
    return any(map(str.isdigit, line))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))
