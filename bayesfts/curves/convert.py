"""`as_curves`: the door through which all data come in."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, suggest
from bayesfts.curves.assemble import Draft, assemble, descriptions, require_table
from bayesfts.curves.cells import to_numbers
from bayesfts.curves.columns import counts_rows, with_index
from bayesfts.curves.grids import to_grid
from bayesfts.curves.layouts import from_table
from bayesfts.curves.options import EACH_COLUMN, Options
from bayesfts.curves.selection import matches
from bayesfts.curves.several import each_series, split
from bayesfts.curves.table import Table, to_table
from bayesfts.curves.times import as_index, holds_dates, to_times
from bayesfts.curves.wording import counted, label_text, option, plain_name
from bayesfts.curves.zones import CLOCK_KEYS


@overload
def as_curves(data: Any, *, by: None = None, **options: Any) -> xr.DataArray: ...
@overload
def as_curves(data: Any, *, by: str, **options: Any) -> dict[str, xr.DataArray]: ...
def as_curves(  # type: ignore[misc]
    data: Any,
    *,
    period: str | None = None,
    grid: Any = None,
    time: Any = None,
    value: str | None = None,
    layout: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    missing: Any = None,
    where: Mapping[str, Any] | None = None,
    columns: Any = None,
    timezone: Any = None,
    by: str | None = None,
    marks: str | None = None,
) -> xr.DataArray | dict[str, xr.DataArray]:
    """Checked curves with dims ("time", "grid"), as a new float64 array. NaN is missing.

    `time` is increasing: naive dates, or whole numbers. `grid` is increasing floats. A time that
    its calendar lacks gets a curve of NaN, with a warning.

    Parameters
    ----------
    data
        A DataFrame (wide or long), an array or nested lists with one row for each curve, a
        DataArray, a timestamped Series, or a scikit-fda `FDataGrid`.
    period
        Cuts a series into days ("D"), weeks ("W"), months ("M") or years ("Y").
    grid, time
        The name of the column or dimension that holds these labels, or the labels themselves.
    value, layout, dayfirst, decimal, missing, where, columns, timezone, marks
        For tables, as in `read_curves`.
    by
        Gives a dict of curves, by name: one for each label in this column or dimension, or with
        "columns", one for each column of a table or variable of a Dataset.

    Examples
    --------
    >>> import bayesfts as bf
    >>> curves = bf.as_curves([[1, 2, 3], [2, 3, 4]], time=[2020, 2021], grid=["3M", "1Y", "10Y"])
    >>> curves["grid"].values.tolist()  # maturities become months
    [3.0, 12.0, 120.0]
    """
    names = {key: given for key, given in (("time", time), ("grid", grid)) if np.isscalar(given)}
    options = Options(
        layout=layout,
        time=names.get("time"),
        grid=names.get("grid"),
        value=value,
        period=period,
        decimal=decimal,
        dayfirst=dayfirst,
        missing=missing,
        where=where,
        columns=columns,
        timezone=timezone,
        by=by,
        marks=marks,
    )
    time, grid = None if "time" in names else time, None if "grid" in names else grid
    return convert(data, options, assemble, time, grid)


def convert(
    data: Any, options: Options, finish: Callable[[Draft], Any], time: Any = None, grid: Any = None
) -> Any:
    """The finished draft of any container, or with `by`, a dict with that of each series."""
    if isinstance(data, str | bytes | os.PathLike):
        raise InputError("The data are text, not numbers. To read a file, use read_curves.")
    if hasattr(data, "columns") and hasattr(data, "to_pandas"):  # Polars and Arrow tables
        data = data.to_pandas()
    if isinstance(data, xr.Dataset | xr.DataArray):
        data, options = (
            _selected(data, options),
            dataclasses.replace(options, where=None, columns=None),
        )
    if options.by is None:
        return finish(to_draft(data, options, time, grid))
    if isinstance(data, pd.Series | pd.DataFrame):
        data, time = frame_table(pd.DataFrame(data), options, time), None
    parts = split(data) if isinstance(data, Table) else _slices(data, options)
    one = dataclasses.replace(options, by=None)
    return each_series(parts, lambda part: finish(to_draft(part, one, time, grid)))


def to_draft(data: Any, options: Options, time: Any = None, grid: Any = None) -> Draft:
    """A draft of one series. Labels in `time` and `grid` replace the data's own."""
    if hasattr(data, "as_draft"):
        return data.as_draft()
    if isinstance(data, xr.Dataset):
        data = _variable(data, options)
    if isinstance(data, xr.DataArray):
        return _from_xarray(data, options, time, grid)
    if hasattr(data, "data_matrix") and hasattr(data, "grid_points"):
        return _from_fdatagrid(data, options, time, grid)
    if hasattr(data, "to_grid"):
        raise InputError(f"Give this {type(data).__name__} on one grid, from its to_grid().")
    if isinstance(data, pd.Series):
        return _from_series(data, options, time, grid)
    if isinstance(data, pd.DataFrame | Table):
        return _from_frame(data, options, time, grid)
    return _from_array(data, options, time, grid)


def frame_table(
    frame: pd.DataFrame, options: Options, time: Any = None, gridded: bool = True
) -> Table:
    """The table of a DataFrame, whose index may hold labels, or is replaced by `time`."""
    if isinstance(frame.columns, pd.MultiIndex):
        frame = _single_header(frame)
    if time is not None:
        index = as_index(time, "time")
        if options.timezone is None:  # which needs the zones that the labels name
            index = pd.Index(to_times(index, dayfirst=options.dayfirst))
        if len(index) != len(frame):
            raise InputError(f"time has {counted(len(index), 'label')} for {len(frame):,} rows.")
        frame = frame.set_axis(index.rename("time"))
    return to_table(*with_index(frame, options), gridded=gridded)


def _from_frame(frame: pd.DataFrame | Table, options: Options, time: Any, grid: Any) -> Draft:
    table = frame if isinstance(frame, Table) else frame_table(frame, options, time)
    draft = from_table(table, None if grid is None else to_grid(grid))
    draft.attrs = descriptions(getattr(frame, "attrs", {}))
    return draft


def _selected(data: Any, options: Options) -> Any:
    """The variables of xarray data that `columns` keeps, at the labels that `where` keeps."""
    if options.columns is not None:
        if isinstance(data, xr.DataArray):
            raise InputError("columns does not apply to a DataArray. Keep labels with where=.")
        data = data[[_variable(data, Options(value=name)).name for name in options.columns]]
    for dim, wanted in options.where.items():
        kept = np.flatnonzero(matches(_labels(data, dim, "where"), wanted, dim))
        data = data.isel({dim: kept[0] if len(kept) == 1 else kept}, drop=True)
    return data


def _slices(data: Any, options: Options) -> dict[str, Any]:
    if isinstance(data, xr.Dataset) and options.by == EACH_COLUMN:
        return {str(name): array for name, array in data.data_vars.items() if array.ndim}
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise InputError(f"by splits a table or xarray data, and not a {type(data).__name__}.")
    names = _labels(data, options.by, "by").map(label_text)
    if not names.is_unique:
        raise InputError(f"Two series are called {names[names.duplicated()].iloc[0]!r}.")
    return {name: data.isel({options.by: at}, drop=True) for at, name in enumerate(names)}


def _labels(data: xr.Dataset | xr.DataArray, dim: Any, role: str) -> pd.Series:
    if dim not in data.dims:
        raise InputError(f"No dimension {dim!r} for {role}. {suggest(dim, tuple(data.dims))}")
    return data.get_index(dim).to_series()


def _single_header(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the constant levels that pivoting leaves above the grid."""
    levels = [frame.columns.get_level_values(at) for at in range(frame.columns.nlevels)]
    varying = [level for level in levels if level.nunique() > 1] or levels[-1:]
    if len(varying) > 1:
        raise InputError("The columns have several levels. Select one variable first.")
    return frame.set_axis(varying[0], axis=1)


def _from_series(series: pd.Series, options: Options, time: Any, grid: Any) -> Draft:
    if options.period is not None or series.index.nlevels > 1:
        draft = _from_frame(series.to_frame("value"), options, time, grid)
    elif holds_dates(series.index.to_series()):
        raise InputError(
            "A Series with dates is cut into curves by a period: give period='D' for days, "
            "'W' for weeks or 'Y' for years."
        )
    else:
        draft = _from_array(
            series.to_numpy(), options, time, series.index if grid is None else grid
        )
    draft.name, draft.attrs = series.name, descriptions(series.attrs)
    return draft


def _variable(dataset: xr.Dataset, options: Options) -> xr.DataArray:
    names = [str(name) for name in dataset.data_vars]
    if options.value is not None:
        if options.value not in names:
            raise InputError(f"No variable {options.value!r}. {suggest(options.value, names)}")
        return dataset[options.value]
    numeric = [item for item in dataset.data_vars.values() if item.dtype.kind in "fiu"]
    tables = [item for item in numeric if item.ndim == 2] or [item for item in numeric if item.ndim]
    if not tables:
        raise InputError("There is no variable of numbers to take curves from.")
    if len(tables) > 1:
        listed = ", ".join(repr(table.name) for table in tables)
        raise InputError(f"The curves could be any of {listed}. Name one with {option('value')}.")
    return tables[0]


def _from_xarray(array: xr.DataArray, options: Options, time: Any, grid: Any) -> Draft:
    if array.ndim == 1 and (options.period is not None or _is_dated(array, array.dims[0])):
        cutting = dataclasses.replace(options, layout="series", value=None)
        draft = _from_frame(array.to_series().to_frame("value"), cutting, time, grid)
        draft.name, draft.attrs = array.name, descriptions(array.attrs)
        return draft
    if array.ndim == 1:  # one curve, as from curves[-1]
        array = array.expand_dims("time" if array.dims != ("time",) else "curve")
    _require_two_dimensions(array.shape)
    along, across = _dims(array, options)
    array = array.transpose(along, across)
    own_time, own_grid = (array.indexes.get(dim) for dim in (along, across))
    require_table(*array.shape)
    draft = _from_array(
        array.to_numpy(),
        dataclasses.replace(options, time=None, grid=None, value=None),
        own_time if time is None else time,
        own_grid if grid is None else grid,
    )
    draft.name, draft.attrs = array.name, descriptions(array.attrs)
    if grid is None:
        named = {} if across == "grid" or own_grid is None else {"long_name": str(across)}
        draft.grid_attrs = named | draft.grid_attrs | descriptions(array[across].attrs)
    if time is None and isinstance(spacing := array[along].attrs.get("spacing"), str):
        draft.spacing = spacing
    if time is None:
        draft.clock = {key: text for key, text in array[along].attrs.items() if key in CLOCK_KEYS}
    return draft


def _is_dated(array: xr.DataArray, dim: Any) -> bool:
    return dim in array.indexes and holds_dates(array.indexes[dim][:5].to_series())


def _dims(array: xr.DataArray, options: Options) -> tuple[Any, Any]:
    """The dimensions of time and of the grid."""
    first, second = array.dims
    for role, name in (("time", options.time), ("grid", options.grid)):
        if name is not None:
            _labels(array, name, role)
            return (first, second) if (name == first) == (role == "time") else (second, first)
    if "grid" in array.dims:
        return (first, second) if second == "grid" else (second, first)

    def likeness(dim: Any) -> tuple[bool, bool, bool]:
        name = plain_name(dim)
        return _is_dated(array, dim), name in ("date", "year"), name in ("time", "day")

    return (second, first) if likeness(second) > likeness(first) else (first, second)


def _from_fdatagrid(data: Any, options: Options, time: Any, grid: Any) -> Draft:
    matrix = np.asarray(data.data_matrix)
    if len(data.grid_points) != 1 or matrix.shape[2:] not in ((), (1,)):
        raise InputError(
            f"The FDataGrid has shape {matrix.shape}: it holds surfaces or vector-valued curves. "
            "Curves need one argument and one coordinate."
        )
    samples = pd.Series(list(getattr(data, "sample_names", None) or ()))
    if time is None and len(samples) and (holds_dates(samples) or counts_rows(samples)):
        time = samples
    points = data.grid_points[0] if grid is None else grid
    draft = _from_array(matrix.reshape(matrix.shape[:2]), options, time, points)
    draft.name = getattr(data, "dataset_name", None)
    for attrs, source in ((draft.attrs, "coordinate_names"), (draft.grid_attrs, "argument_names")):
        attrs.update(descriptions({"long_name": (getattr(data, source, None) or [None])[0]}))
    return draft


def _from_array(data: Any, options: Options, time: Any, grid: Any) -> Draft:
    array = _rectangular(data)
    if array.ndim == 1 and options.period is not None and time is not None:
        return _from_series(pd.Series(_floats(array[:, None], options)[:, 0]), options, time, grid)
    for name in (
        "period",
        "time",
        "grid",
        "value",
        "layout",
        "where",
        "columns",
        "timezone",
        "marks",
    ):
        given = getattr(options, name)
        if given not in (None, {}) and (name, given) != ("layout", "wide"):
            raise InputError(f"{name}={given!r} does not apply to an array with a row per curve.")
    if array.ndim == 1:
        array = array[None]
    _require_two_dimensions(array.shape)
    require_table(*array.shape)
    points, attrs = to_grid(range(array.shape[1]) if grid is None else grid)
    labels = to_times(range(len(array)) if time is None else time, dayfirst=options.dayfirst)
    return Draft(_floats(array, options), labels, points, grid_attrs=attrs)


def _rectangular(data: Any) -> Array:
    if isinstance(data, np.ndarray):
        return data if np.ma.isMaskedArray(data) else np.asarray(data)
    if isinstance(data, list | tuple) and data and all(np.iterable(row) for row in data):
        lengths = [len(row) if hasattr(row, "__len__") else 0 for row in data]
        require_table(len(data), max(lengths))
        for row, length in enumerate(lengths):
            if length != lengths[0] and not isinstance(data[row], str):
                raise InputError(
                    f"Row {row} has {counted(length, 'value')}, but row 0 has {lengths[0]}. "
                    "Mark missing points with NaN."
                )
    try:
        masked = isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data))
        array = np.ma.array(data) if masked else np.asarray(data)
    except ValueError as error:
        raise InputError("The data are ragged: their rows differ in shape.") from error
    if array.ndim == 0 or isinstance(data, Mapping):
        raise InputError(
            f"Cannot make curves from a {type(data).__name__}. Give a DataFrame, an array or a "
            "DataArray with one row for each curve."
        )
    return array


def _floats(array: Array, options: Options) -> Array:
    if array.dtype.kind in "cMmV":
        raise InputError(f"The values have the type {array.dtype}, and must be real numbers.")
    if array.dtype.kind in "fiub" and not options.missing:
        values = np.array(np.ma.getdata(array), dtype=float, order="C")
    else:
        cells = np.ma.filled(array.astype(object), np.nan)
        values = to_numbers(pd.DataFrame(cells), options.decimal, options.missing)
    if np.ma.is_masked(array):
        values[np.ma.getmaskarray(array)] = np.nan
    return values


def _require_two_dimensions(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(
            f"The data have {len(shape)} dimensions, with shape {shape}. Curves need two "
            f"dimensions: time and grid. Select one series first, as {option('where')} does for a "
            "named dimension."
        )
