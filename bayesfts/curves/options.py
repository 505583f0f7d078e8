"""What the caller has said about a table."""

import datetime
import difflib
import zoneinfo
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesfts.core.errors import InputError, require_choice, require_flag

LAYOUTS = ("wide", "long", "series", "transposed")
EACH_COLUMN = "columns"  # the `by` of a table with one column for each series
MARKS = ("starts", "ends")  # of its interval, that a stamp may mark
FIRST = object()  # as `time`, the first column, whatever its name


@dataclass(frozen=True)
class Options:
    """The arguments of `as_curves`. None leaves a choice to be inferred.

    `missing`, `columns` and each value of `where` may be one item or several, and become tuples.
    """

    layout: str | None = None
    time: Hashable = None
    grid: Hashable = None
    value: Hashable = None
    period: object = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: Any = None
    where: Any = None
    columns: Any = None
    timezone: Any = None
    by: Hashable = None
    marks: str | None = None

    def __post_init__(self) -> None:
        if self.layout is not None:
            require_choice("layout", self.layout, LAYOUTS)
        if self.marks is not None:
            require_choice("marks", self.marks, MARKS)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.dayfirst is not None:
            require_flag("dayfirst", self.dayfirst)
        if self.timezone is not None:
            _require_zone(self.timezone)
        if self.period is not None and self.layout not in (None, "series"):
            raise InputError(f"period cuts a series, and does not apply to a {self.layout} table.")
        if self.value is not None and self.layout in ("wide", "transposed"):
            raise InputError(f"value names one column, but a {self.layout} table has many.")
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where must be a dict such as {{'zone': 'A'}}, not {self.where!r}.")
        if pd.api.types.is_list_like(self.by):
            raise InputError(f"by must name one column, or be {EACH_COLUMN!r}, not {self.by!r}.")
        if self.columns is not None and not _several(self.columns):
            raise InputError("columns is empty. Name the columns to keep.")
        for name, tidy in {
            "missing": tuple(str(code).strip() for code in _several(self.missing)),
            "where": {name: _several(kept) for name, kept in (self.where or {}).items()},
            "columns": _several(self.columns) or None,
        }.items():
            object.__setattr__(self, name, tidy)


def _several(given: Any) -> tuple[Any, ...]:
    return () if given is None else tuple(given) if pd.api.types.is_list_like(given) else (given,)


def _require_zone(zone: object) -> None:
    try:
        pd.Timestamp(0, tz=zone if isinstance(zone, datetime.tzinfo) else str(zone) or "?")
    except (LookupError, ValueError, OSError):
        near = difflib.get_close_matches(str(zone), zoneinfo.available_timezones(), 1, 0.5)
        example = near[0] if near else "Europe/London"
        raise InputError(f"Unknown timezone {zone!r}. Give a name such as {example!r}.") from None
