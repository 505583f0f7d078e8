"""Curves and covariates from files."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.errors import InputError, warn
from bayesfts.core.files import PathLike
from bayesfts.curves.assemble import Draft, assemble, time_order
from bayesfts.curves.cells import to_numbers
from bayesfts.curves.columns import (
    Options,
    read_times,
    report_skipped_rows,
    spellings,
    split_columns,
    with_index,
    with_joined_dates,
    without_remarks,
)
from bayesfts.curves.convert import to_draft
from bayesfts.curves.layouts import from_table
from bayesfts.curves.wording import cell, counted, option
from bayesfts.io.formats import Cells, Dialect, opened

SENTINELS = (
    *(-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0),
    *(999.0, 999.9, 9999.0, 9999.9, 99999.0, 999999.0),
)
_FLAGS = {"true": "1", "yes": "1", "y": "1", "false": "0", "no": "0", "n": "0"}


def read_curves(
    path: PathLike,
    *,
    layout: str | None = None,
    time: str | None = None,
    grid: str | None = None,
    value: str | None = None,
    period: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Any = None,
) -> xr.DataArray:
    """Curves, as from `as_curves`, out of a CSV, TSV, Excel, Parquet or netCDF file.

    Each option is inferred where the file settles it. Where it does not, the `InputError` names
    the place and the option.

    Parameters
    ----------
    layout
        "wide" has a row for each curve, and "transposed" a column. "long" has columns for time,
        grid and value. "series" has a timestamp and a value.
    time, grid, value
        The names of those columns, or of the dimensions and the variable in netCDF.
    period
        Cuts a series into days ("D"), weeks ("W"), months ("M") or years ("Y").
    sheet
        The name of an Excel sheet, or its number from 1.
    header
        The number of the header's row, from 1, or 0 if there is none.
    encoding, delimiter, decimal
        Such as "cp1251", ";" and ",".
    dayfirst
        Whether 03/04/2020 is the 3rd of April.
    missing
        One more spelling of a missing value, such as -999, or a list of them.
    """
    options = Options(layout, time, grid, value, period, decimal, dayfirst, spellings(missing))
    with opened(path, Dialect(sheet, header, encoding, delimiter, decimal)) as contents:
        if isinstance(contents, Cells):
            options = dataclasses.replace(options, decimal=contents.decimal)
            draft = from_table(contents.frame, options)
        else:
            draft = to_draft(contents, options)
        _report_sentinel(draft)
        return assemble(draft)


def read_covariates(
    path: PathLike,
    *,
    time: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: Any = None,
) -> pd.DataFrame:
    """A table of floats with a column for each covariate, indexed by increasing time labels.

    True and yes are 1, and false and no are 0. A file with no column of times gives rows numbered
    from 0. The options are those of `read_curves`.
    """
    options = Options(time=time, decimal=decimal, dayfirst=dayfirst, missing=spellings(missing))
    with opened(path, Dialect(sheet, header, encoding, delimiter, decimal)) as contents:
        if isinstance(contents, Cells):
            frame, options = contents.frame, dataclasses.replace(options, decimal=contents.decimal)
        else:
            frame, options = with_index(_as_table(contents), options)
        return _covariates(frame, options)


def _as_table(contents: pd.DataFrame | xr.Dataset) -> pd.DataFrame:
    if isinstance(contents, pd.DataFrame):
        return contents
    if len(contents.sizes) != 1:
        raise InputError(f"Covariates have one dimension, time, not {tuple(contents.sizes)}.")
    return contents.reset_coords(drop=True).to_dataframe()


def _covariates(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    frame = with_joined_dates(frame, options)
    when, others = split_columns(frame, options, gridded=False)
    if not others or frame.empty:
        raise InputError("The table holds no covariates.")
    cells = frame.iloc[:, others].rename(columns=str)
    if cells.columns.has_duplicates:
        name = cells.columns[cells.columns.duplicated()][0]
        raise InputError(f"Two columns are called {name!r}. Rename one.")
    for name in cells.columns[[dtype.kind == "O" for dtype in cells.dtypes]]:
        cells[name] = cells[name].map(lambda text: _FLAGS.get(str(text).strip().lower(), text))
    cells = cells.iloc[:, without_remarks(cells, list(range(len(others))), gridded=False)]
    values = to_numbers(cells, options.decimal, options.missing)
    if np.isinf(values).any():
        raise InputError(
            f"The value at {cell(cells, *np.argwhere(np.isinf(values))[0])} is infinite."
        )
    if when is None:
        report_skipped_rows(frame)
        return pd.DataFrame(values, columns=cells.columns)
    time = read_times(frame, when, options)
    order = time_order(time, lambda row: f"row {frame.index[row]}")
    return pd.DataFrame(values[order], pd.Index(time[order], name="time"), cells.columns)


def _report_sentinel(draft: Draft) -> None:
    """Report a code such as -999, far from all other values, that may stand for missing."""
    for extreme in (np.fmin, np.fmax):
        code = extreme.reduce(draft.values, axis=None)
        if code not in SENTINELS:
            continue
        marked = draft.values == code
        nearest = extreme.reduce(draft.values, axis=None, where=~marked, initial=np.nan)
        if nearest / code < 0.5:
            warn(
                f"{code:g}, in {counted(int(marked.sum()), 'cell')}, is far from all other values "
                f"and was read as a number. If it marks a missing value, give "
                f"{option('missing', f'{code:g}')}."
            )
