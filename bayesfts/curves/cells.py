"""The cells of a table as floats, or an error that names the cell."""

import decimal
import numbers
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves.numerals import UNIT_SIGN, decimal_mark, is_missing, is_number, parse_number
from bayesfts.curves.wording import cell, option, quoted


def to_numbers(
    frame: pd.DataFrame, point: str | None = None, missing: Collection[str] = ()
) -> Array:
    """(row, column): a new array of the cells as floats, with NaN for missing values.

    `point` is the decimal mark, which is inferred if None. `missing` adds spellings of NaN.
    """
    plain = np.array([dtype.kind in "fiub" for dtype in frame.dtypes], dtype=bool)
    if plain.all():
        values = frame.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        values = np.empty(frame.shape)
        values[:, plain] = frame.iloc[:, plain].to_numpy(dtype=float, na_value=np.nan)
        others = np.flatnonzero(~plain).tolist()
        point = point or decimal_mark(_texts(frame, others), partial(cell, frame), None)
        for column in others:
            values[:, column] = _column(frame, column, point, missing)
    codes = [parse_number(code, point or ".") for code in missing]
    for code in filter(lambda code: code is not None, codes):
        values[values == code] = np.nan
    return values


def holds_words(column: pd.Series) -> bool:
    """Whether a column has text and no number, as remarks and names do."""
    if column.dtype.kind != "O":
        return False
    words = False
    for value in column.dropna():
        if not isinstance(value, str) or is_number(value):
            return False
        words = words or not is_missing(value)
    return words


def _distinct(frame: pd.DataFrame, column: int) -> tuple[Array, list[Any]]:
    try:
        codes, distinct = pd.factorize(frame.iloc[:, column])
    except TypeError:
        raise InputError(
            f"Column {quoted(frame.columns[column])} holds lists or arrays, not single numbers."
        ) from None
    return codes, distinct.tolist()


def _texts(frame: pd.DataFrame, columns: list[int]) -> Iterator[tuple[int, int, str]]:
    for column in columns:
        for row, value in enumerate(frame.iloc[:, column].tolist()):
            if isinstance(value, str):
                yield row, column, value


def _column(frame: pd.DataFrame, column: int, point: str, missing: Collection[str]) -> Array:
    codes, distinct = _distinct(frame, column)
    parsed = np.full(len(distinct) + 1, np.nan)  # the last is for the code −1 of an empty cell
    units: set[str] = set()
    missing = {code.lower() for code in missing}
    for code, value in enumerate(distinct):
        if is_missing(value) or (isinstance(value, str) and value.strip().lower() in missing):
            continue
        number = None
        if isinstance(value, str):
            number = parse_number(value, point)
            units.add("".join(UNIT_SIGN.findall(value)))
        elif isinstance(value, numbers.Real | decimal.Decimal | np.bool_):
            number = float(value)
        if number is None or len(units) > 1:
            place = cell(frame, int(np.argmax(codes == code)), column)
            raise _not_a_number(value, place, point, mixed=number is not None)
        parsed[code] = number
    return parsed[codes]


def _not_a_number(value: Any, place: str, point: str, mixed: bool) -> InputError:
    found = f"{quoted(value)} at {place}"
    if mixed:
        return InputError(f"{found} has another unit sign than the cells above it.")
    if not isinstance(value, str):
        return InputError(f"{found} is a {type(value).__name__}, not a real number.")
    if is_number(value):
        return InputError(
            f"{found} is not a number with the decimal mark {point!r}. Use one mark throughout, "
            f"or give the right one with {option('decimal')}."
        )
    return InputError(
        f"{found} is text, not a number. Correct it, or if it marks a missing value, say so with "
        f"{option('missing', value.strip()[:40])}."
    )
