"""Covariates in any container, read into the table of `space.table`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn, warnings_once
from bayesfts.curves import as_curves, describe_time
from bayesfts.curves.calendars import whole_days
from bayesfts.curves.cycles import usual_step
from bayesfts.curves.times import holds_dates, to_times
from bayesfts.curves.wording import some_times
from bayesfts.curves.zones import clock_of
from bayesfts.space.regridding import cut_like, on_clock_of, period_of, regridded
from bayesfts.space.scenarios import averaged, is_tables, split_scenarios
from bayesfts.space.table import POINT, columns_by_name, input_columns, input_names, longest_gaps

_MOST_LEVELS = 60
_MOST_LACKING = 0.25  # of a curve in one gap, for its mean to be known
_EVENING = 18  # a daily row that is stamped later may be the next day's, in another zone


def as_covariates(
    data: Any, curves: xr.DataArray, time: Array | None = None, known: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A numeric table indexed by time labels, for covariates of these curves.

    Tables with their own labels keep them. Arrays, dictionaries of lists and tables that are only
    numbered from 0 are matched by position to `time`, which is the curves' own by default. `known`
    is the table of a fit, whose columns the result then has. Scenarios are averaged.
    """
    time = curves.time.values if time is None else time
    shared, own = covariate_scenarios(data, curves, time, known)
    if not own:
        return shared
    mean, seen = averaged(own), curves.time.values[curves.notnull().any("grid").values]
    differs = (own[0].reindex_like(mean) - mean).abs() > 1e-9 * mean.abs()
    if len(differing := mean.index[differs.any(axis=1)].intersection(pd.Index(seen))):
        warn(
            f"The scenarios differ for curves that are known ({some_times(differing)}). Only a "
            "forecast takes them apart, so their average stands in."
        )
    return mean.combine_first(shared)[list(dict.fromkeys([*shared, *mean]))]


def covariate_scenarios(
    data: Any, curves: xr.DataArray, time: Array, known: pd.DataFrame | None
) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """`as_covariates` for what all scenarios share, and for each one's own."""
    shared, own = split_scenarios(data)
    with warnings_once():
        if own and known is None:  # a few days alone may not show which are inputs
            first = [_table(each, curves, time, None) for each in (shared, own[0])]
            columns = list(dict.fromkeys([*first[0], *first[1]]))
            inputs = input_names(pd.DataFrame(columns=columns))
            known = pd.DataFrame(columns=[name for name in columns if name not in inputs])
        return _table(shared, curves, time, known), [_table(o, curves, time, known) for o in own]


def _table(data: Any, curves: xr.DataArray, time: Array, known: Any) -> pd.DataFrame:
    if data is None:
        return pd.DataFrame(index=pd.Index(time))
    if is_tables(data):
        table = _joined([_piece(each, curves, time, known) for each in data])
        return _conformed(table, known)
    if isinstance(data, xr.DataArray) and "grid" in data.dims:
        data = {data.name or "x1": data}
    if isinstance(data, Mapping) and known is not None and len(time) == 1:
        data = {name: _as_one_curve(str(name), value, known) for name, value in data.items()}
    pieces = [data]
    if isinstance(data, Mapping):  # a Dataset is one too
        # Series of different steps cannot share one index.
        data = {name: each if np.ndim(each) > 1 else _plain(each) for name, each in data.items()}
        apart = {k: v for k, v in data.items() if _runs_within(v, curves)}
        together = {name: value for name, value in data.items() if name not in apart}
        pieces = [together] if together or not apart else []
        pieces += [{name: value} for name, value in apart.items()]
    table = pd.concat([_piece(piece, curves, time, known) for piece in pieces], axis=1, sort=True)
    _require_unique(table.columns, "columns named")
    return _conformed(table, known)


def _runs_within(value: Any, curves: xr.DataArray) -> bool:
    """Whether a covariate has several values for each curve."""
    stamped = isinstance(value, pd.Series) and period_of(curves, value.index) is not None
    return stamped or np.ndim(value) > 1


def _as_one_curve(name: str, value: Any, known: pd.DataFrame) -> Any:
    """The next curve of an input may be given as its bare numbers."""
    is_curve = f"{name}{POINT}0" in known and np.ndim(value) == 1
    return np.asarray(value)[None] if is_curve and not isinstance(value, pd.Series) else value


def _plain(value: Any) -> Any:
    return value.to_pandas() if hasattr(value, "to_pandas") else value


def _piece(data: Any, curves: xr.DataArray, time: Array, known: Any) -> pd.DataFrame:
    first = curves.time.values[0]
    if (
        isinstance(data, dict)
        and len(data) == 1
        and np.ndim(value := next(iter(data.values()))) > 1
    ):
        table = _input(str(next(iter(data))), value, curves)
        return table.set_axis(_labels(table.index, time, first))
    try:
        table = pd.DataFrame(_plain(data))
        source = next(iter(data.values()), None) if isinstance(data, dict) else data
        table.attrs = dict(getattr(source, "attrs", {}))
    except (TypeError, ValueError):
        raise InputError(
            "covariates must be a table with one row a curve or a stamp: a DataFrame, an array of "
            "one or two dimensions, or a dict of equally long lists or of curves."
        ) from None
    names = tuple(known.columns) if known is not None else ()
    if list(table.columns) == list(range(table.shape[1])):
        numbered = [f"x{number + 1}" for number in table.columns]
        table = table.set_axis(names if len(names) == table.shape[1] else numbered, axis=1)
    table = _indexed(table.rename(columns=str), time, names)
    _require_unique(table.columns, "columns named")
    period = period_of(curves, table.index)
    marks = table.attrs.get("marks")
    if period:
        table = on_clock_of(table, curves)
    else:
        table = table.set_axis(_on_the_day(_labels(table.index, time, first), curves))
    table = _numeric(table, () if known is None else tuple(columns_by_name(known)))
    if period is None:
        _require_unique(table.index, "rows for")
        return table
    parts = (_by_curve(column, curves, period, marks, known) for _, column in table.items())
    return pd.concat(parts, axis=1, sort=True)


def _by_curve(
    series: pd.Series, curves: xr.DataArray, period: str, marks: str | None, known: Any
) -> pd.DataFrame:
    """A covariate with stamps inside the curves' periods, as an input or as their means."""
    name, points = series.name, input_columns(str(series.name), curves.grid.size)
    fitted = known[points] if known is not None and points[0] in known else pd.DataFrame()
    rows = cut_like(series, curves, period, marks, fitted)
    is_steady, means = _steady(rows.to_numpy()), rows.mean(axis=1).rename(name)
    if name in known if known is not None else is_steady.all():  # such as a flag, by the hour
        is_whole = is_steady | (longest_gaps(rows.isna().to_numpy()) <= _MOST_LACKING)
        return means.where(is_whole).to_frame()
    lone = rows.count(axis=1) == 1
    is_mean = lone & (lone.shift(1) | lone.shift(-1))  # from here on, one value a day
    return rows.join(means.where(is_mean)) if is_mean.any() else rows


def _steady(rows: Array) -> Array:
    """Which rows have no two different values."""
    return ~(np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1))


def _input(name: str, value: Any, curves: xr.DataArray) -> pd.DataFrame:
    """Curves given by name, on the grid of those that they explain."""
    try:
        given = as_curves(value)
    except InputError as error:
        raise InputError(f"The covariate {name!r} cannot be read as curves. {error}") from None
    labels = given.time.values
    numbered = labels.dtype.kind != "M" and np.array_equal(labels, np.arange(len(labels)))
    values = regridded(given.values, given.grid.values, curves.grid.values)
    index = pd.RangeIndex(len(labels)) if numbered else pd.Index(labels)
    return pd.DataFrame(values, index, input_columns(name, curves.grid.size))


def _indexed(table: pd.DataFrame, time: Array, known: Sequence[str]) -> pd.DataFrame:
    """The table with a column of dates, or of the curves' numbers, as its index.

    Numbers that only repeat the curves' own, row for row, are a covariate: a trend.
    """
    is_left_over = time.dtype.kind == "M" and table.index.dtype.kind in "iu"  # as after dropna()
    if not isinstance(table.index, pd.RangeIndex) and not is_left_over:
        return table
    for at, (name, column) in enumerate(table.items()):
        named = time.dtype.kind != "M" and str(name).lower() in ("time", "year") and at == 0
        named = named and name not in known and (bool(known) or not np.array_equal(column, time))
        if (named and np.isin(time, column).all() and time[0] != 0) or holds_dates(column):
            labels = to_times(column)
            indexed = table.drop(columns=name).set_axis(pd.Index(labels))
            if labels.dtype.kind == "M":
                indexed.attrs = table.attrs | clock_of(labels, column, str(name))
            return indexed
    return table


def _labels(index: pd.Index, time: Array, first: Any) -> pd.Index:
    dated = time.dtype.kind == "M"
    if isinstance(index, pd.RangeIndex) and index.start == 0:
        if len(index) == len(time):
            return pd.Index(time)
        # Other lengths go by their row numbers, which curves counted from 1 would miss by one.
        if dated or (first.dtype.kind == "i" and first == 1) or not np.isin(time, index).all():
            raise InputError(
                f"The covariates have {len(index)} rows and no time labels, but {len(time)} are "
                f"needed, from {describe_time(time[0])} to {describe_time(time[-1])}."
            )
    if not dated:
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    try:
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601")).tz_localize(None)
    except (TypeError, ValueError):
        raise InputError(
            f"The covariates must be indexed by date like the curves, not by {index.tolist()[0]!r}."
        ) from None


def _on_the_day(labels: pd.Index, curves: xr.DataArray) -> pd.Index:
    """One row a day is that day's, though it be stamped at noon."""
    time = curves.time.values
    if not isinstance(labels, pd.DatetimeIndex) or usual_step(time) > 3 or not whole_days(time):
        return labels
    return (
        labels.normalize()
        if labels.normalize().is_unique and all(labels.hour < _EVENING)
        else labels
    )


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One table may carry on another's covariate, as a forecast does a record, if they agree."""
    whole = tables[0]
    for table in tables[1:]:
        shared = whole.columns.intersection(table.columns)
        disputed = (whole[shared] - table[shared]).abs() > 0
        if disputed.any(axis=None):
            row, column = np.argwhere(disputed.to_numpy())[0]
            raise InputError(
                f"Two tables give different values of {shared[column].partition(POINT)[0]!r} for "
                f"{describe_time(disputed.index[row])}. Rename one, or cut it short."
            )
        whole = whole.combine_first(table)[whole.columns.union(table.columns, sort=False)]
    return whole


def _require_unique(labels: pd.Index, what: str) -> None:
    if labels.has_duplicates:
        raise InputError(f"The covariates have two {what} {labels[labels.duplicated()][0]}.")


def _numeric(table: pd.DataFrame, known: Sequence[str]) -> pd.DataFrame:
    """Numbers as they are, and words and categories as a column for each level."""
    floats = (
        all(dtype.kind == "f" for dtype in table.dtypes) and not np.isinf(table.to_numpy()).any()
    )
    if floats and not any("=" in name and name not in table for name in known):
        return table
    columns: dict[str, Array] = {}
    for name, column in table.items():
        numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
        bad = (column.notna() & ~np.isfinite(numbers)) | (column.dtype.kind == "M")
        words = column.dtype.kind not in "fM" and bad.sum() > column.count() / 2
        coded = any(other.startswith(f"{name}=") for other in known)
        if name not in known and (coded or words or isinstance(column.dtype, pd.CategoricalDtype)):
            columns |= _levels(str(name), column)
        elif bad.any():
            raise InputError(
                f"The covariate {name!r} is {column[bad].iloc[0]!r} at "
                f"{describe_time(table.index.to_numpy()[bad][0])}, which is not a finite number."
            )
        else:
            columns[str(name)] = numbers.to_numpy()
    return pd.DataFrame(columns, table.index)


def _levels(name: str, column: pd.Series) -> dict[str, Array]:
    def spelt(level: Any) -> str:
        return f"{level:g}" if isinstance(level, float) else str(level).strip()

    # A blank is a level too: a column of holidays' names is mostly blank.
    words = column.astype(object).map(spelt, na_action="ignore").fillna("")
    levels = sorted(set(words))
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"The covariate {name!r} has {len(levels):,} different words, such as {levels[0]!r}, "
            f"above the limit of {_MOST_LEVELS}. Group them, or leave the column out."
        )
    return {f"{name}={level}": (words == level).to_numpy(float) for level in levels}


def _conformed(table: pd.DataFrame, known: pd.DataFrame | None) -> pd.DataFrame:
    """Add a fit's levels that this table does not reach, and spread numbers along an input.

    Those numbers also keep the input's own name, for a forecast to take as its curves' means.
    """
    if known is None:
        return table.drop(columns=list(input_names(table)), errors="ignore")
    given, added = columns_by_name(table), {}
    for name, columns in columns_by_name(known).items():
        family = name.partition("=")[0]
        is_level = "=" in name and not family.endswith(("<", ">", "!"))
        others = [other for other in given if is_level and other.startswith(f"{family}=")]
        source = given.get(name) or (given[others[0]] if others else columns)
        for at, column in enumerate(columns):
            if column not in table and source[0] in table:
                added[column] = table[source[at % len(source)]] * (name in given)
    return pd.concat([table, pd.DataFrame(added, table.index)], axis=1) if added else table
