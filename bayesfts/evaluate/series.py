"""Several series by name: from any container, on one calendar, each with its own arguments."""

from collections.abc import Hashable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.errors import InputError, suggest
from bayesfts.core.spec import plain
from bayesfts.curves import as_curves
from bayesfts.curves.cells import holds_words
from bayesfts.curves.options import EACH_COLUMN
from bayesfts.curves.times import holds_dates
from bayesfts.curves.wording import listed
from bayesfts.forecasting.arguments import LAST

Named = dict[Any, xr.DataArray]


def is_several(data: Any) -> bool:
    """Whether the container itself says that it holds several series."""
    if isinstance(data, xr.Dataset):
        return sum(variable.ndim == 2 for variable in data.values()) > 1
    if isinstance(data, Mapping):
        return all(np.ndim(each) > 1 or isinstance(each, pd.Series) for each in data.values())
    return isinstance(data, xr.DataArray) and data.ndim == 3


def named_series(series: Any, by: str | None = None) -> dict[Any, Any]:
    """Each series' data. `by` is the dim of a DataArray, or the column of a table, with names."""
    if isinstance(series, xr.DataArray):
        return _split(series, by)
    if hasattr(series, "columns"):
        table = series.to_pandas() if hasattr(series, "to_pandas") else series
        return dict(as_curves(table, by=by or _naming_column(table)).items())
    if by is not None:
        raise InputError(f"{by!r} would name a dim of a DataArray, and series is not one.")
    if not isinstance(series, Mapping | list | tuple):
        raise InputError(
            "series must be a dict or list of series, a Dataset, a DataArray with a third dim, or "
            f"a long table, not {type(series).__name__}."
        )
    if not len(series):
        raise InputError("series is empty. Give at least one series.")
    return dict(series if isinstance(series, Mapping) else enumerate(series))


def _split(array: xr.DataArray, dim: Hashable | None) -> dict[Any, Any]:
    if array.ndim != 3:
        raise InputError(f"series needs dims for series, time and grid, but it has {array.dims}.")
    if dim is None:
        dim, *others = (name for name in array.dims if name not in ("time", "grid"))
        if others:
            raise InputError(
                f"Say with dim= which of {array.dims} lists the series, or split them first with "
                "as_curves(..., by=)."
            )
    if dim not in array.dims:
        raise InputError(f"series has no dim {dim!r}. {suggest(dim, array.dims)}")
    names = array.get_index(dim)
    if names.has_duplicates:
        raise InputError(f"Two series are called {names[names.duplicated()][0]}.")
    return {name: array.isel({dim: at}, drop=True) for at, name in enumerate(names.tolist())}


def has_naming_column(data: Any) -> bool:
    """Whether a table has a column that could tell several series apart."""
    if not hasattr(data, "columns"):
        return False
    table = data.to_pandas() if hasattr(data, "to_pandas") else data
    try:
        name = _naming_column(table)
    except InputError:
        return False
    return name not in table or table[name].nunique() > 1


def _naming_column(table: pd.DataFrame) -> str:
    """The column called `series`, or else the only one of words."""
    if "series" in (*table.columns, *table.index.names):
        return "series"
    words = [name for name, cells in table.items() if holds_words(cells) and not holds_dates(cells)]
    if len(words) != 1:
        raise InputError(
            "It is not clear which column of the table names the series. Split it first, with "
            f"as_curves(table, by=...): give that column, or {EACH_COLUMN!r} if each is a series."
        )
    return str(words[0])


def plain_names(names: Iterable[Any]) -> list[Any]:
    """Names that a file can hold: words or whole numbers."""
    found = [plain(name) for name in names]
    if odd := [name for name in found if not isinstance(name, str | int)]:
        raise InputError(f"A series' name must be a word or a whole number, not {odd[0]!r}.")
    return found


def aligned(series: Mapping[Any, xr.DataArray]) -> Named:
    """The curves on one calendar. Each starts at its own first curve, and all end together."""
    dated = {name: curves.time.dtype.kind == "M" for name, curves in series.items()}
    if len(set(dated.values())) > 1:
        raise InputError(
            f"The curves of {listed([name for name in dated if not dated[name]])} are numbered, "
            "but the others have dates. Give them all the same kind of time."
        )
    time = reduce(np.union1d, (curves.time.values for curves in series.values()))
    found = {}
    for name, curves in series.items():
        own = curves.time.values
        first = own[np.isnan(curves.values).all(axis=1).argmin()]
        if np.sum((time >= own[0]) & (time <= own[-1])) >= 2 * len(own) - 1 > 1:
            raise InputError(
                f"The series {name!r} has curves at only half of the others' times, or fewer. "
                "Put all the series on one calendar."
            )
        wanted = time[time >= first]
        found[name] = curves if np.array_equal(own, wanted) else curves.reindex(time=wanted)
    return found


def covariates_by_series(covariates: Any, names: Mapping[Any, Any]) -> dict[Any, Any]:
    """The covariates of each series. A dict that names no series is one table for them all."""
    if not isinstance(covariates, Mapping) or names.keys().isdisjoint(covariates):
        return dict.fromkeys(names, covariates)
    if lacking := [name for name in names if name not in covariates]:
        raise InputError(
            f"covariates has no table for the series {lacking[0]}. Give None for none."
        )
    return {name: covariates[name] for name in names}


def partial_by_series(partial: Any, names: Mapping[Any, Any]) -> dict[Any, Any]:
    """`partial=`, which is for some of the series, or the same word for all."""
    if isinstance(partial, str) and partial == LAST:
        return dict.fromkeys(names, partial)
    return for_some("partial", partial, names)


def for_some(argument: str, given: Any, names: Mapping[Any, Any]) -> dict[Any, Any]:
    """An argument that has a value for some of the series, by their names."""
    if given is None:
        return {}
    if isinstance(given, xr.DataArray) and given.ndim < 3 and "series" in given.dims:
        given = dict(
            zip(given["series"].values.tolist(), given.transpose("series", ...), strict=True)
        )
    if not (isinstance(given, Mapping) or hasattr(given, "columns") or is_several(given)):
        raise InputError(
            f"{argument}= must be a dict by series, such as {{{next(iter(names))!r}: ...}}."
        )
    found = named_series(given) if len(given) else {}
    if unknown := [name for name in found if name not in names]:
        raise InputError(
            f"{argument}= has the series {unknown[0]!r}, which is not among those fitted. "
            f"{suggest(unknown[0], names)}"
        )
    return found
