"""Numbers from table cells, however they are spelled."""

import decimal
import math
import numbers
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves.wording import cell, option, quoted

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "\\n", "#n/a", "#na", "#nv", "<na>"}
    | {"missing", "n.a.", "n/a", "n/e", "na", "nan", "nat", "nd", "nil", "none", "null"}
)
_MARK = re.compile(r"[%$€£¥]")
_SPACES = "' ’\u00a0\u2009\u202f"


def _number(point: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian lakh and crore.
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{2,3}})*[{group}{_SPACES}]\d{{3}}"
    return re.compile(rf"([+-]?)({whole})(?:[{point}](\d*))?([eE][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


def is_missing(value: Any) -> bool:
    """Whether a cell is empty, or holds a usual spelling of a missing value."""
    if isinstance(value, str):
        return value.strip().lower() in MISSING
    return pd.isna(value) is True or pd.isna(value) is np.True_


def parse_number(text: str, point: str = ".") -> float | None:
    """The number that `text` spells with this decimal mark, or None."""
    text = _MARK.sub("", text, count=1).strip().replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1].strip()}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return -math.inf if text.startswith("-") else math.inf
    match = _NUMBER[point].fullmatch(text)
    if not match or not (match[2] or match[3]):
        return None
    sign, whole, fraction, exponent = match.groups("")
    return float(f"{sign}{''.join(filter(str.isdigit, whole))}.{fraction}0{exponent}")


def is_number(text: str) -> bool:
    """Whether `text` spells a number with either decimal mark."""
    return parse_number(text) is not None or parse_number(text, ",") is not None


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
        point = point or _decimal_mark(frame, np.flatnonzero(~plain))
        for column in np.flatnonzero(~plain):
            values[:, column] = _column(frame, column, point, missing)
    codes = [parse_number(code, point or ".") for code in missing]
    for code in filter(lambda code: code is not None, codes):
        values[values == code] = np.nan
    return values


def _distinct(frame: pd.DataFrame, column: int) -> tuple[Array, list[Any]]:
    try:
        codes, distinct = pd.factorize(frame.iloc[:, column])
    except TypeError:
        raise InputError(
            f"Column {quoted(frame.columns[column])} holds lists or arrays, not single numbers."
        ) from None
    return codes, distinct.tolist()


def _decimal_mark(frame: pd.DataFrame, columns: Array) -> str:
    """The mark that some cell proves. A cell such as 1,234 proves nothing."""
    doubt = None
    for column in columns:
        codes, distinct = _distinct(frame, column)
        for code, text in enumerate(distinct):
            if not isinstance(text, str) or not ("," in text or "." in text):
                continue
            marks = [mark for mark in _NUMBER if parse_number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and "," in text and doubt is None:
                doubt = text, cell(frame, int(np.argmax(codes == code)), column)
    if doubt:
        raise ambiguous_number(*doubt)
    return "."


def ambiguous_number(text: str, place: str) -> InputError:
    """The error for a number such as 1,234 that nothing else in its table explains."""
    return InputError(
        f"{quoted(text)} at {place} is ambiguous: its mark could set off decimals or thousands. "
        f"Give the decimal mark, as {option('decimal', '.')} or {option('decimal', ',')}."
    )


def _column(frame: pd.DataFrame, column: int, point: str, missing: Collection[str]) -> Array:
    codes, distinct = _distinct(frame, column)
    parsed = np.full(len(distinct) + 1, np.nan)  # the last is for the code −1 of an empty cell
    units: set[str] = set()
    for code, value in enumerate(distinct):
        if is_missing(value) or (isinstance(value, str) and value.strip() in missing):
            continue
        number = None
        if isinstance(value, str):
            number = parse_number(value, point)
            units.add("".join(_MARK.findall(value)))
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
        f"{option('missing')}."
    )
