"""Covariates as one table of numbers, with a row for each curve.

A category has a column of 0s and 1s for each level, named like `sky=snow`. An input, which is a
covariate that is itself a curve, has a column for each grid point, named like `wind ▸ 7`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn, warnings_once
from bayesfts.curves import as_curves, describe_time
from bayesfts.curves.times import holds_dates, to_times
from bayesfts.curves.wording import counted, some_times
from bayesfts.curves.zones import clock_of
from bayesfts.space.missing import rough_fill
from bayesfts.space.regridding import cut_like, on_clock_of, period_of, regridded
from bayesfts.space.scenarios import averaged, is_tables, split_scenarios

_POINT = " ▸ "
_MOST_LEVELS = 60


def input_columns(name: str, points: int) -> list[str]:
    """The columns that hold an input."""
    return [f"{name}{_POINT}{point}" for point in range(points)]


def input_names(table: pd.DataFrame) -> tuple[str, ...]:
    """The inputs in a table."""
    return tuple(name.removesuffix(f"{_POINT}0") for name in table if name.endswith(f"{_POINT}0"))


def scalar_names(table: pd.DataFrame) -> tuple[str, ...]:
    """The covariates that have one number for each curve."""
    return tuple(name for name in table if _POINT not in name)


def columns_by_name(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of each covariate."""
    columns: dict[str, list[str]] = {}
    for column in table:
        columns.setdefault(column.partition(_POINT)[0], []).append(column)
    return columns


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
    if len(
        differing := mean.index[
            (own[0].reindex_like(mean) - mean).abs().gt(1e-9 * mean.abs()).any(axis=1)
        ].intersection(pd.Index(seen))
    ):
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
        table = pd.concat([_table(each, curves, time, known) for each in data], axis=1, sort=True)
        _require_unique(table.columns, "columns named")
        return table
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
    return table if known is None else _conformed(table, known)


def _runs_within(value: Any, curves: xr.DataArray) -> bool:
    """Whether a covariate has several values for each curve."""
    stamped = isinstance(value, pd.Series) and period_of(curves, value.index) is not None
    return stamped or np.ndim(value) > 1


def _as_one_curve(name: str, value: Any, known: pd.DataFrame) -> Any:
    """The next curve of an input may be given as its bare numbers."""
    is_curve = f"{name}{_POINT}0" in known and np.ndim(value) == 1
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
        parts = data.values() if isinstance(data, dict) else [data]
        table.attrs = dict(getattr(next(iter(parts), None), "attrs", {}))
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
        table = table.set_axis(_labels(table.index, time, first))
    table = _numeric(table, () if known is None else tuple(columns_by_name(known)))
    if period is None:
        _require_unique(table.index, "rows for")
        return table
    parts = []
    for name, column in table.items():
        column.attrs = {"marks": marks}
        rows = cut_like(column, curves, period)
        is_number = name in known if known is not None else _steady(rows.to_numpy()).all()
        if is_number:  # such as a flag, given by the hour
            is_whole = _steady(rows.to_numpy()) | (_longest_gaps(rows.isna().to_numpy()) <= 0.25)
            parts.append(rows.mean(axis=1).where(is_whole).rename(name))
        else:
            parts.append(rows.set_axis(input_columns(str(name), rows.shape[1]), axis=1))
    return pd.concat(parts, axis=1, sort=True)


def _steady(rows: Array) -> Array:
    """Which rows have no two different values."""
    return ~(np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1))


def _longest_gaps(missing: Array) -> Array:
    """The share of each row that its longest run of `missing` cells takes."""
    counts = np.cumsum(missing, axis=1)
    return (counts - np.maximum.accumulate(counts * ~missing, axis=1)).max(axis=1) / counts.shape[1]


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


def _conformed(table: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Add the fit's levels that this table does not reach, and spread numbers along an input."""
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


def first_open_row(curves: xr.DataArray) -> int:
    """The position after the last curve that has any values, or its own if it lacks some."""
    missing = np.isnan(curves.values)
    last = int(np.flatnonzero(~missing.all(axis=1))[-1])
    return last + (not missing[last].any())


def require_other_than(curves: xr.DataArray, table: pd.DataFrame) -> None:
    """Refuse covariates that hold the curves themselves, in any units. Both have the same rows."""
    for name, columns in columns_by_name(table).items():
        given = table[columns].to_numpy()
        if given.shape != curves.shape:  # a column of the curves' own table, perhaps
            is_copy = (
                len(np.unique(given)) > 2 and (curves.values == given[:, :1]).all(axis=0).any()
            )
        else:
            both = ~np.isnan(given + curves.values)
            x, y = (each[both] - each[both][:1] for each in (given, curves.values))
            is_copy = x.any() and (x @ y) ** 2 > (1 - 1e-12) * (x @ x) * (y @ y)
        if is_copy:
            raise InputError(
                f"The covariate {name!r} is the curves themselves, so forecasts would read the "
                f"answer. Leave it out, as --covariate-columns does."
            )


def covariates_at(
    table: pd.DataFrame, columns: Sequence[str], time: Array, needed: Array, past: int = 0
) -> pd.DataFrame:
    """The columns at the given times, with no gaps. Rows that are not `needed` may lack values.

    `needed` may also be given for each grid point. An input is interpolated along the grid. Among
    the first `past` rows, where a gap takes over half of its curve, the curve before stands in.
    """
    cells = needed.reshape(len(time), -1)
    needed = cells.sum(axis=1) > 0
    rows = table.reindex(index=pd.Index(time), columns=list(columns)).astype(float)
    if not rows.isna().to_numpy().any():
        return rows
    for name, own in columns_by_name(rows).items():
        values = rows[own].to_numpy()
        missing = np.isnan(values)
        counted_cells = (cells | ~needed[:, None]) if cells.shape == missing.shape else True
        lacking = missing.all(axis=1) | (_longest_gaps(missing & counted_cells) > 0.5)
        if len(own) > 1 and not lacking.all():
            if past and not np.isnan(values[0]).all():  # a record may start late in its first day
                lacking[0] = False
            values = rough_fill(values, np.arange(len(own)))
            bridged = lacking & (np.arange(len(time)) < past) & (np.cumsum(~lacking) > 0)
            if (bridged & needed).any() and bridged.mean() <= 0.5:
                warn(
                    f"The input {name!r} lacks {counted(int(bridged.sum()), 'curve')} "
                    f"({some_times(time[bridged])}). The one before stands in for each."
                )
                latest = np.maximum.accumulate(np.where(bridged, 0, np.arange(len(time))))
                values, lacking = values[latest], lacking & ~bridged
            rows[own] = values
        if (lacking := lacking & needed).any():
            raise InputError(
                f"The covariate {name!r} has no value for {describe_time(time[lacking][0])} "
                f"({lacking.sum():,} lacking in all). covariates= must cover every curve that is "
                "fitted or forecast."
            )
    return rows.fillna(table.reindex(columns=list(columns)).mean())
