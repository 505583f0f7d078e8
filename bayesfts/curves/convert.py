"""`as_curves`: the door through which all data come in."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, suggest
from bayesfts.curves.assemble import Draft, assemble, descriptions, require_table
from bayesfts.curves.cells import to_numbers
from bayesfts.curves.columns import Options, counts_rows, plain_name, spellings, with_index
from bayesfts.curves.grids import to_grid
from bayesfts.curves.layouts import from_table
from bayesfts.curves.times import holds_dates, to_times
from bayesfts.curves.wording import counted, option


def as_curves(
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
) -> xr.DataArray:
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
    value, layout, dayfirst, decimal, missing
        For tables, as in `read_curves`.

    Examples
    --------
    >>> as_curves([[1, 2, 3], [2, 3, 4]], time=[2020, 2021], grid=["3M", "1Y", "10Y"]).grid.values
    array([  3.,  12., 120.])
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
        missing=spellings(missing),
    )
    time, grid = None if "time" in names else time, None if "grid" in names else grid
    return assemble(to_draft(data, options, time, grid))


def to_draft(data: Any, options: Options, time: Any = None, grid: Any = None) -> Draft:
    """A draft from any container. Labels in `time` and `grid` replace its own."""
    if isinstance(data, str | bytes | os.PathLike):
        raise InputError("The data are text, not numbers. To read a file, use read_curves.")
    if isinstance(data, xr.Dataset):
        data = _variable(data, options)
    if isinstance(data, xr.DataArray):
        return _from_xarray(data, options, time, grid)
    if hasattr(data, "data_matrix") and hasattr(data, "grid_points"):
        return _from_fdatagrid(data, options, time, grid)
    if hasattr(data, "to_grid"):
        raise InputError(f"Give this {type(data).__name__} on one grid, from its to_grid().")
    if hasattr(data, "columns") and hasattr(data, "to_pandas"):  # Polars and Arrow tables
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        return _from_series(data, options, time, grid)
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, options, time, grid)
    return _from_array(data, options, time, grid)


def _from_frame(frame: pd.DataFrame, options: Options, time: Any, grid: Any) -> Draft:
    if isinstance(frame.columns, pd.MultiIndex):
        frame = _single_header(frame)
    if time is not None:
        index = pd.Index(to_times(time, dayfirst=options.dayfirst), name="time")
        if len(index) != len(frame):
            raise InputError(f"time has {counted(len(index), 'label')} for {len(frame):,} rows.")
        frame = frame.set_axis(index)
    table, options = with_index(frame, options)
    draft = from_table(table, options, None if grid is None else to_grid(grid))
    draft.attrs = descriptions(frame.attrs)
    return draft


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
    return draft


def _is_dated(array: xr.DataArray, dim: Any) -> bool:
    return dim in array.indexes and holds_dates(array.indexes[dim][:5].to_series())


def _dims(array: xr.DataArray, options: Options) -> tuple[Any, Any]:
    """The dimensions of time and of the grid."""
    first, second = array.dims
    for role, name in (("time", options.time), ("grid", options.grid)):
        if name is not None:
            if name not in array.dims:
                raise InputError(f"No dimension {name!r} for {role}. {suggest(name, array.dims)}")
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
    for name in ("period", "time", "grid", "value", "layout"):
        given = getattr(options, name)
        if given is not None and (name, given) != ("layout", "wide"):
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
            "dimensions: time and grid. Select one series first."
        )
