"""Time labels in their two forms, naive dates or whole numbers, from whatever holds them."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves.calendars import DATES
from bayesfts.curves.dates import looks_like_date, parse_dates
from bayesfts.curves.numerals import is_missing
from bayesfts.curves.wording import Place, option, quoted

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?")
_COMPACT = re.compile(
    r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])"
    r"(?:(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?)?"
)
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")
DOTTED_MONTH = re.compile(r"\d\d\.[12]\d{3}|[12]\d{3}\.(?:0[1-9]|1[0-2])")  # 03.2020, 2020.03
_NUMBERED = re.compile(r"([^\W\d]+[ .-]?)(\d{1,15})")


def to_times(labels: Any, place: Place | None = None, dayfirst: bool | None = None) -> Array:
    """Labels as datetime64 or int64, in the order given. Dates keep their local clock time."""
    place = place or "position {}".format
    index = as_index(labels, "time")
    if index.hasnans:
        raise _no_time(place(int(index.isna().argmax())))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None).to_numpy().astype(DATES)
    if index.dtype.kind in "iuf":
        return _from_numbers(index.to_numpy(), place)
    codes, distinct = pd.factorize(index)
    texts = distinct.tolist()
    if distinct.inferred_type != "string":
        texts = [_as_text(label) for label in texts]
    return _from_text(texts, lambda code: place(int(np.argmax(codes == code))), dayfirst)[codes]


def column_times(labels: Any, place: Place, dayfirst: bool | None) -> Array:
    """As `to_times`, for a table's column, where 202003, 20200304 and 2020030409 are dates."""
    time = to_times(labels, place, dayfirst)
    if time.dtype.kind == "i" and time.size and _COMPACT.fullmatch(str(time[0])):
        distinct, first, codes = np.unique(time, return_index=True, return_inverse=True)
        texts = [str(number) for number in distinct]
        if all(map(_COMPACT.fullmatch, texts)):
            return parse_dates(texts, lambda code: place(first[code]))[codes]
    return time


def from_serials(column: pd.Series) -> Array | None:
    """Dates from a spreadsheet's day numbers, if all fall between 1927 and 2099."""
    if column.dtype.kind not in "fiuO" or holds_dates(column):
        return None
    days = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
    if not days.between(10_000, 73_000).all():
        return None
    seconds = np.round(days.to_numpy(dtype=float) * 86_400).astype("timedelta64[s]")
    return (np.datetime64("1899-12-30") + seconds).astype(DATES)


def from_unix(time: Array) -> Array | None:
    """Dates in UTC, if whole numbers are Unix times from 1973 on."""
    for unit, scale in (("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)):
        if (
            time.dtype.kind == "i"
            and 10**8 * scale <= int(time.min()) <= int(time.max()) < 10**10 * scale
        ):
            return time.astype(f"datetime64[{unit}]").astype(DATES)
    return None


def holds_dates(column: pd.Series) -> bool:
    """Whether a column starts with dates, as values or as text."""
    if column.dtype.kind in "fiub":
        return False
    head = [value for value in column.iloc[:5] if not is_missing(value)]
    return any(looks_like_date(_as_text(value)) for value in head)


def holds_clock(column: pd.Series) -> bool:
    """Whether the first dates of a column have several times of day."""
    clocks = (re.search(r"\d\d?:\d\d", str(value)) for value in column.iloc[:200])
    return len({clock[0] for clock in clocks if clock}) > 1


def holds_stamps(column: pd.Series) -> bool:
    """Whether a column starts with times as numbers: 20200304, 202003040930, or Unix times."""
    texts = [str(value).strip().removesuffix(".0") for value in column.iloc[:20]]
    if len(texts) < 3 or not all(re.fullmatch(r"[0-9]{8,19}", text) for text in texts):
        return False
    steps = np.diff([int(text) for text in texts])
    named = re.search("time|unix|epoch", str(column.name).lower())
    even = np.median(steps) != 0 and np.mean(steps == np.median(steps)) > 0.8
    steady = bool(named or even) and len(texts[0]) in (10, 13, 16, 19)
    return steady or all(map(_COMPACT.fullmatch, texts))


def as_index(labels: Any, name: str) -> pd.Index:
    """A flat sequence of labels as a pandas index of its natural type."""
    if isinstance(labels, pd.MultiIndex) or np.ndim(labels) != 1:
        raise InputError(f"{name} must be one flat sequence of labels.")
    known = isinstance(labels, pd.Index | pd.Series | range | list | tuple)
    labels = labels if known else np.asarray(labels)
    index = pd.Index(
        labels, dtype=object if str(getattr(labels, "dtype", "")) == "object" else None
    )
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.to_numpy())
    return index.infer_objects()


def _as_text(label: Any) -> str:
    if isinstance(label, pd.Period):
        label = label.start_time
    if isinstance(label, datetime.datetime):
        return label.replace(tzinfo=None).isoformat()
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _from_numbers(numbers: Array, place: Place) -> Array:
    if (huge := ~(np.abs(numbers.astype(float)) < 2**62)).any():
        position = int(huge.argmax())
        raise InputError(f"The time {numbers[position]} at {place(position)} is too large.")
    fractional = numbers % 1 != 0
    if not fractional.any():
        return numbers.astype(np.int64)
    gaps = np.diff(np.unique(numbers))
    if gaps.size and gaps.max() > 1.5 * gaps.min():
        position = int(fractional.argmax())
        raise InputError(
            f"The time {numbers[position]} at {place(position)} is not a date or a whole number. "
            f"Name the column of times with {option('time')}."
        )
    warn("The times are not whole numbers or dates, so they are replaced by step numbers from 0.")
    return np.unique(numbers, return_inverse=True)[1].astype(np.int64)


def _from_text(texts: list[str], place: Place, dayfirst: bool | None) -> Array:
    if not texts:
        return np.empty(0, dtype=np.int64)
    if all(map(_ISO.fullmatch, texts)):
        try:
            return np.array(texts, dtype=DATES)
        except ValueError:
            pass  # the slower reader below knows 24:00, and names the place of a wrong date
    texts = [text.strip() for text in texts]
    for position, text in enumerate(texts):
        if is_missing(text):
            raise _no_time(place(position))
    if not all(map(DOTTED_MONTH.fullmatch, texts)):
        numbers = pd.to_numeric(pd.Series(texts), errors="coerce")
        if not numbers.hasnans:
            return _from_numbers(numbers.to_numpy(), place)
        if numbers.count() > len(texts) / 2:
            position = int(numbers.isna().argmax())
            raise InputError(
                f"The time {quoted(texts[position])} at {place(position)} is not a number, as "
                "the others are. Correct it or remove it."
            )
    if len(texts) > 1 and all(map(_is_season, texts)):
        return np.array([int(text[:4]) for text in texts], dtype=np.int64)
    if not looks_like_date(texts[0]):  # day1, day2, ...
        matches = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
        if len(matches) == len(texts) and len({match[1].lower() for match in matches}) == 1:
            return np.array([int(match[2]) for match in matches], dtype=np.int64)
    return parse_dates(texts, place, dayfirst)


def _is_season(text: str) -> bool:
    """Whether `text` names two years in a row, as 2009/10 does. It is then no month."""
    match = _SEASON.fullmatch(text)
    return match is not None and str(int(match[1]) + 1).endswith(match[2])


def _no_time(place: str) -> InputError:
    return InputError(f"The time at {place} is missing. Fill it in, or remove the row.")
