"""Lining covariates up with the times of curves."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves import describe_time


def as_covariates(
    data: Any, time: Array, names: tuple[str, ...] = (), first: Any = None
) -> pd.DataFrame:
    """A numeric table indexed by time labels.

    Tables with their own labels keep them. Arrays, dictionaries of lists and tables that are only
    numbered from 0 are matched to `time` by position, and unnamed columns take `names`. `first`
    labels the first curve of the series, if `time` starts later.
    """
    if data is None:
        return pd.DataFrame(index=pd.Index(time))
    try:
        table = pd.DataFrame(data.to_pandas() if hasattr(data, "to_pandas") else data)
    except (TypeError, ValueError):
        raise InputError(
            "covariates must be a table with one row a curve: a DataFrame, an array of one or two "
            "dimensions, or a dict of equally long lists."
        ) from None
    if list(table.columns) == list(range(table.shape[1])):
        numbered = [f"x{number + 1}" for number in table.columns]
        table = table.set_axis(names if len(names) == table.shape[1] else numbered, axis=1)
    first = time[0] if first is None else first
    table = table.rename(columns=str).set_axis(_labels(table.index, time, first))
    for labels, what in (table.index, "rows for"), (table.columns, "columns named"):
        if labels.has_duplicates:
            raise InputError(f"The covariates have two {what} {labels[labels.duplicated()][0]}.")
    for name, column in table.items():
        numbers = pd.to_numeric(column, errors="coerce").astype(float)
        bad = (column.notna() & ~np.isfinite(numbers)) | (column.dtype.kind == "M")
        if bad.any():
            raise InputError(
                f"The covariate {name!r} is {column[bad].iloc[0]!r} at "
                f"{describe_time(table.index.to_numpy()[bad][0])}, which is not a finite number."
            )
        table[name] = numbers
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


def covariates_at(
    table: pd.DataFrame, names: tuple[str, ...], time: Array, needed: Array
) -> pd.DataFrame:
    """The named columns at the given times. Rows that are not `needed` may lack values."""
    rows = table.reindex(index=pd.Index(time), columns=list(names)).astype(float)
    lacking = rows.isna().to_numpy(dtype=bool) & needed[:, None]
    if lacking.any():
        row, column = np.argwhere(lacking)[0]
        raise InputError(
            f"The covariate {names[column]!r} has no value for {describe_time(time[row])} "
            f"({lacking.sum():,} lacking in all). covariates= must cover every curve that is "
            "fitted or forecast."
        )
    return rows.fillna(table.reindex(columns=list(names)).mean())
