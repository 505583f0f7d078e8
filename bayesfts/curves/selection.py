"""The rows that `where` keeps, the columns that `columns` keeps, and dates written in parts."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, suggest
from bayesfts.curves.columns import TIME_NAMES, dated_columns, find_column
from bayesfts.curves.numerals import is_missing, parse_number
from bayesfts.curves.options import EACH_COLUMN, Options
from bayesfts.curves.times import holds_clock, holds_dates
from bayesfts.curves.wording import cell, label_text, plain_name

_PARTS = {
    "year": ("year", "yr", "yy", "yyyy", "jahr", "année", "año"),
    "month": ("month", "mon", "mo", "mm", "monat", "mois", "mes"),
    "day": ("day", "dy", "dd", "tag", "jour", "día", "dia"),
    "hour": ("hour", "hr", "hh", "stunde", "heure", "hora", "deliveryhour"),
    "minute": ("minute", "min", "mn", "mi", "mm", "minuto"),
    "interval": ("interval", "deliveryinterval"),
}
_RANGES = range(1700, 2100), range(1, 13), range(1, 32)
_SAMPLE = 500  # rows


def chosen_rows(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, pd.Series | None]:
    """The rows that `where` keeps, and their names under `by`. Spent columns are removed."""
    spent, series = set(), None
    for name, wanted in options.where.items():
        column = find_column(frame, name, "where")
        frame = frame[matches(frame.iloc[:, column], wanted, name)]
        role = name in (options.time, options.grid, options.value, *(options.columns or ()))
        timed = plain_name(name) in TIME_NAMES[:-1] or holds_dates(frame.iloc[:, column])
        if len(wanted) == 1 and not role and not timed:
            spent.add(column)
    if options.by is not None and (options.by != EACH_COLUMN or EACH_COLUMN in frame.columns):
        column = find_column(frame, options.by, "by")
        series = frame.iloc[:, column]
        if series.hasnans:
            place = cell(frame, int(series.isna().argmax()), column)
            raise InputError(f"The name of the series at {place} is missing.")
        spent.add(column)
    if spent:
        frame = frame.iloc[:, [at for at in range(frame.shape[1]) if at not in spent]]
    return frame, series


def matches(labels: pd.Series, wanted: tuple[Any, ...], name: Hashable) -> Array:
    """Which labels are among the wanted: as written, or else in any case or as the same number."""
    codes, distinct = pd.factorize(labels)
    texts = [*map(label_text, distinct), ""]  # the last is for the code −1 of an empty cell

    def loosely(text: str) -> object:
        number = parse_number(text)
        return "" if is_missing(text) else text.lower() if number is None else number

    kept = np.zeros(len(texts), dtype=bool)
    for item in map(label_text, wanted or [""]):
        for simplify in (str, loosely):
            if (found := np.array([simplify(text) == simplify(item) for text in texts])).any():
                break
        if not found[codes].any():
            raise InputError(f"No row has {item!r} in {name!r}. {suggest(item, texts[:-1][:20])}")
        kept |= found
    return kept[codes]


def chosen_columns(frame: pd.DataFrame, options: Options) -> list[int]:
    """The positions that `columns` names, in its order. "a,b" is two, and "a..z" a range."""
    if options.columns is None:
        return list(range(frame.shape[1]))
    known, chosen = {str(label) for label in frame.columns}, list[int]()
    for name in map(str, options.columns):
        for part in [name] if name in known else name.split(","):
            if part in known or part != str(options.by):
                ends = [part] if part in known else part.split("..", 1)
                places = [find_column(frame, end, "columns") for end in ends]
                chosen += range(min(places), max(places) + 1)
    return list(dict.fromkeys(chosen))


def with_joined_parts(
    frame: pd.DataFrame, kept: list[int], options: Options, gridded: bool
) -> tuple[pd.DataFrame, list[int]]:
    """Join year, month and day into a date, and hour and minute into a time of day.

    The positions in `kept` are given again for the new frame. Beside curves, a month with no day
    is the grid.
    """
    names = [plain_name(label) for label in frame.columns[:12]]
    at: dict[str, int] = {}
    for part, spellings in _PARTS.items():
        free = (n for n, name in enumerate(names) if name in spellings and n not in at.values())
        if (found := next(free, None)) is not None and names[found] != plain_name(options.grid):
            at[part] = found
    dated = dated_columns(frame)
    if not dated and not {"month", "day"} & at.keys():
        at |= _unnamed_parts(frame)

    def text(part: str) -> pd.Series:
        return frame.iloc[:, at[part]].astype(str).str.strip().str.removesuffix(".0")

    def number(part: str) -> pd.Series:
        return pd.to_numeric(frame.iloc[:, at[part]], errors="coerce")

    joined: dict[tuple[str, ...], pd.Series] = {}
    monthly = {"year", "month"} <= at.keys() and number("month").isin(range(1, 13)).mean() > 0.9
    if monthly and options.time is None and not dated:
        if "day" in at:
            joined["year", "month", "day"] = text("year") + "-" + text("month") + "-" + text("day")
        elif not gridded and not text("year").is_unique:
            joined["year", "month"] = text("year") + "-" + text("month")
    if "hour" in at and not any(holds_clock(frame.iloc[:, column]) for column in dated):
        if "minute" in at and _are_minutes(number("minute"), names[at["minute"]]):
            joined["hour", "minute"] = text("hour") + ":" + text("minute").str.zfill(2)
        elif "interval" in at and (count := number("interval").max()) in (2, 4, 12):
            hours = number("hour") - (number("hour").min() > 0)
            joined["hour", "interval"] = hours * count + number("interval")
    if not joined:
        return frame, kept
    rest = [n for n in range(frame.shape[1]) if n not in {at[p] for key in joined for p in key}]
    new = [column.rename("-".join(parts)) for parts, column in joined.items()]
    moved = {old: position for position, old in enumerate(rest, len(new))}
    kept = [*range(len(new)), *(moved[old] for old in kept if old in moved)]
    return pd.concat([*new, frame.iloc[:, rest]], axis=1), kept


def _unnamed_parts(frame: pd.DataFrame) -> dict[str, int]:
    """Year, month and day in any language: three columns in a row that spell dates in order."""
    numbers = frame.iloc[:_SAMPLE, :8].apply(pd.to_numeric, errors="coerce").to_numpy(float).T
    numbers = numbers[:, ~np.isnan(numbers).all(axis=0)]  # without any row of units
    for first in range(len(numbers) - 3):
        parts = numbers[first : first + 3]
        if all(
            np.isin(cells, allowed).all() for cells, allowed in zip(parts, _RANGES, strict=True)
        ):
            steps = np.diff([372, 31, 1] @ parts)
            is_ordered = (steps >= 0).all() or (steps <= 0).all()
            if is_ordered and len(steps) > 3 and np.median(np.abs(steps)) <= 7:
                return {"year": first, "month": first + 1, "day": first + 2}
    return {}


def _are_minutes(numbers: pd.Series, name: str) -> bool:
    """Whether numbers go round the hour, unlike a minimum or millimetres of rain."""
    steps = numbers.diff().dropna() % 60
    regular = name.startswith("minut") or steps.value_counts(normalize=True).max() > 0.9
    return bool(numbers.isin(range(60)).all() and regular)
