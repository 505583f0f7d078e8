"""Curves and covariates from files."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.core.files import PathLike
from bayesfts.curves.assemble import Draft, assemble
from bayesfts.curves.convert import convert, frame_table
from bayesfts.curves.covariates import to_covariates
from bayesfts.curves.options import Options
from bayesfts.curves.points import Points, gather
from bayesfts.curves.several import each_series, split
from bayesfts.curves.table import Table, to_table
from bayesfts.curves.wording import counted, describe_time, option
from bayesfts.io.formats import Cells, Dialect, opened

SENTINELS = (
    *(-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0),
    *(999.0, 999.9, 9999.0, 9999.9, 99999.0, 999999.0),
)


@overload
def read_curves(path: PathLike, *, by: None = None, **options: Any) -> xr.DataArray: ...
@overload
def read_curves(path: PathLike, *, by: str, **options: Any) -> dict[str, xr.DataArray]: ...
def read_curves(  # type: ignore[misc]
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
    where: Mapping[str, Any] | None = None,
    columns: Any = None,
    timezone: Any = None,
    by: str | None = None,
    marks: str | None = None,
) -> xr.DataArray | dict[str, xr.DataArray]:
    r"""Curves, as from `as_curves`, out of a CSV, TSV, Excel, Parquet or netCDF file.

    Each option is inferred where the file settles it. Where it does not, the `InputError` names
    the place and the option. A long table whose curves share no grid gives `Points`, for `Latent`.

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
    where
        Keeps the rows with these labels, as in {"zone": "A"} or {"zone": ["A", "B"]}.
    columns
        Keeps these columns of data, beside those of the times. "H1..H24" is a range.
    timezone
        Such as "Europe/London". Turns UTC stamps into its local days, and lines up numbered
        periods on the days that its clocks change.
    by
        Gives a dict of curves, by name: one for each label in this column, or with "columns", one
        for each column.
    marks
        Whether a series' stamps mark the "starts" or the "ends" of their intervals.

    Examples
    --------
    >>> import bayesfts as bf
    >>> from pathlib import Path
    >>> _ = Path("load.csv").write_text("date,00:00,12:30\n2024-07-01,3,5\n2024-07-02,4,6")
    >>> curves = bf.read_curves("load.csv")
    >>> curves["grid"].values.tolist(), curves.values.tolist()
    ([0.0, 12.5], [[3.0, 5.0], [4.0, 6.0]])
    """
    with opened_data(**locals()) as (data, options):
        return convert(data, options, finished)


@overload
def read_covariates(path: PathLike, *, by: None = None, **options: Any) -> pd.DataFrame: ...
@overload
def read_covariates(path: PathLike, *, by: str, **options: Any) -> dict[str, pd.DataFrame]: ...
def read_covariates(  # type: ignore[misc]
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
    where: Mapping[str, Any] | None = None,
    columns: Any = None,
    timezone: Any = None,
    by: str | None = None,
) -> pd.DataFrame | dict[str, pd.DataFrame]:
    r"""A table with a column for each covariate, indexed by increasing time labels.

    Numbers are floats, true and yes are 1, false and no are 0, and other words stay text. Rows may
    be stamped within the day, by one column or by a date and an hour. A file with no column of
    times gives rows numbered from 0. Under a `scenario` column, times may repeat. Any zone that
    the stamps state is kept in `attrs`. The options are those of `read_curves`.

    Examples:
        >>> import bayesfts as bf
        >>> from pathlib import Path
        >>> _ = Path("days.csv").write_text("date,heat,open\n2024-07-01,21.5,yes\n2024-07-02,24,no")
        >>> bf.read_covariates("days.csv").to_dict("list")
        {'heat': [21.5, 24.0], 'open': [1.0, 0.0]}
    """
    with opened_data(**locals(), gridded=False) as (data, options):
        if isinstance(data, xr.Dataset):
            if len(data.sizes.keys() - {by, *options.where}) != 1:
                raise InputError(f"Covariates have one dimension, time, not {tuple(data.sizes)}.")
            data = frame_table(data.reset_coords(drop=True).to_dataframe(), options, gridded=False)
        return to_covariates(data) if by is None else each_series(split(data), to_covariates)


@contextmanager
def opened_data(
    path: PathLike, *, gridded: bool = True, **given: Any
) -> Iterator[tuple[Table | xr.Dataset, Options]]:
    """A file's table or netCDF variables, and the options of `read_curves` that remain to apply."""
    written = {field.name: given.pop(field.name, None) for field in dataclasses.fields(Dialect)}
    options = Options(**given, decimal=written["decimal"])
    with opened(path, Dialect(**written)) as contents:
        if isinstance(contents, Cells):
            options = dataclasses.replace(options, decimal=contents.decimal)
            yield to_table(contents.frame, options, gridded=gridded), options
        elif isinstance(contents, pd.DataFrame):
            yield frame_table(contents, options, gridded=gridded), options
        else:
            yield contents, options


def finished(draft: Draft) -> xr.DataArray | Points:
    """A file's curves, without the empty ones that its source keeps ready for the future."""
    for code in sentinels(draft.values):
        warn(
            f"{code:g}, in {counted(int((draft.values == code).sum()), 'cell')}, is far from all "
            "other values and was read as a number. If it marks a missing value, give "
            f"{option('missing', f'{code:g}')}."
        )
    if draft.scattered:
        return gather(draft)
    curves = assemble(draft)
    end = len(curves)
    while np.isnan(curves.values[end - 1]).all():
        end -= 1
    # Rows that are only counted have no dates that could lie ahead.
    if end == len(curves) or np.array_equal(draft.time, np.arange(len(curves))):
        return curves
    warn(
        f"The file ends with {counted(len(curves) - end, 'empty curve')}, left out so that "
        f"forecasts start at {describe_time(curves['time'].values[end])}."
    )
    return curves[:end]


def sentinels(values: Array) -> Iterator[float]:
    """Codes such as -999, far from all other values, that may stand for missing."""
    for extreme in (np.fmin, np.fmax):
        code = extreme.reduce(values, axis=None)
        if code in SENTINELS:
            nearest = extreme.reduce(values, axis=None, where=values != code, initial=np.nan)
            if nearest / code < 0.5:
                yield float(code)
