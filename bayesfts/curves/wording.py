"""How headers are compared, and how messages name times, places, counts and options."""

import datetime
import re
import shlex
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.curves.calendars import holidays

Place = Callable[[int], str]  # from a position in a column to words such as "row 7"


def plain_name(label: Any) -> str:
    """A column's name without case, spaces or punctuation. It is empty for an unnamed column."""
    return re.sub(r"^unnamed: \d+$|[\W_]+", "", "" if label is None else str(label).lower())


def words_of(label: Any) -> list[str]:
    """The words of a header such as "startTime (UTC)", in lower case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(label)).lower())


def label_text(label: Any) -> str:
    """A cell that names something, as it would be typed: 7 for 7.0, and nothing for NaN."""
    if pd.isna(label) is True:
        return ""
    whole = isinstance(label, float) and label.is_integer()
    return str(int(label)) if whole else unicodedata.normalize("NFC", describe_time(label).strip())


def describe_time(value: Any) -> str:
    """A time label as a person would write it: 2020-03-04, 2020-03-04 09:30, or 17."""
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value)[()]
    if not isinstance(value, np.datetime64 | datetime.date) or pd.isna(value):
        return str(value)
    text = pd.Timestamp(value).tz_localize(None).isoformat(sep=" ")
    return text.removesuffix(" 00:00:00").removesuffix(":00")


def describe_step(step: np.timedelta64) -> str:
    """A length of time in its largest unit, to two figures: 15 minutes, 1 hour, 31 days."""
    seconds = step / np.timedelta64(1, "s")
    units = {"day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
    name = next((name for name, unit in units.items() if seconds >= 0.9 * unit), "second")
    count = float(f"{seconds / units[name]:.2g}")
    return f"{count:g} {name}{'' if count == 1 else 's'}"


def some_times(time: Array | Sequence[Any]) -> str:
    """The first few time labels, and how many more there are."""
    shown = ", ".join(describe_time(value) for value in time[:3])
    return f"{shown} and {len(time) - 3:,} more" if len(time) > 3 else shown


def describe_holidays(time: Array) -> str:
    """The weekdays that are passed over as holidays, or "" if there are none."""
    closed = holidays(time)
    return f"{counted(len(closed), 'weekday')} ({some_times(closed)})" if len(closed) else ""


def counted(number: int, noun: str) -> str:
    """A number with its noun: 1 curve, 2 curves."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(value: Any) -> str:
    """A cell or a label in quotes, cut short if it is long."""
    text = describe_time(value)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


def listed(labels: Sequence[Any]) -> str:
    """The first few labels, in quotes."""
    shown = ", ".join(quoted(label) for label in labels[:8])
    return f"{shown}, ..." if len(labels) > 8 else shown


def option(name: str, value: object = ...) -> str:
    """An option as both Python and the command line spell it."""
    if value is ...:
        return f"{name}= (--{name})"
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{name})"
    if isinstance(value, dict):
        pairs = [f"{key}={item}" for key, kept in value.items() for item in np.atleast_1d(kept)]
        return f"{name}={value!r} ({' '.join(f'--{name} {shlex.quote(pair)}' for pair in pairs)})"
    return f"{name}={value!r} (--{name} {value!r})"


def cell(frame: pd.DataFrame, row: int, column: int) -> str:
    """The place of a cell. A table read from a file is indexed by the file's row numbers."""
    return f"row {describe_time(frame.index[row])}, column {quoted(frame.columns[column])}"
