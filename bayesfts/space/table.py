"""Covariates as one table of numbers, with a row for each curve.

A category has a column of 0s and 1s for each level, named like `sky=snow`. An input, which is a
covariate that is itself a curve, has a column for each grid point, named like `wind ▸ 7`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.curves import describe_time
from bayesfts.curves.wording import counted, some_times
from bayesfts.space.missing import rough_fill

POINT = " ▸ "


def input_columns(name: str, points: int) -> list[str]:
    """The columns that hold an input."""
    return [f"{name}{POINT}{point}" for point in range(points)]


def input_names(table: pd.DataFrame) -> tuple[str, ...]:
    """The inputs in a table."""
    return tuple(name.removesuffix(f"{POINT}0") for name in table if name.endswith(f"{POINT}0"))


def scalar_names(table: pd.DataFrame) -> tuple[str, ...]:
    """The covariates that have one number for each curve."""
    return tuple(name for name in table if POINT not in name)


def columns_by_name(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns of each covariate."""
    columns: dict[str, list[str]] = {}
    for column in table:
        columns.setdefault(column.partition(POINT)[0], []).append(column)
    return columns


def longest_gaps(missing: Array) -> Array:
    """The share of each row that its longest run of `missing` cells takes."""
    counts = np.cumsum(missing, axis=1)
    return (counts - np.maximum.accumulate(counts * ~missing, axis=1)).max(axis=1) / counts.shape[1]


def is_event(values: Array) -> bool:
    """Whether a covariate (time, point) is a flag, or a number that seldom leaves its usual one."""
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return len(counts) <= 2 or (values.shape[1] == 1 and 2 * counts.max() > counts.sum())


def first_open_row(curves: xr.DataArray) -> int:
    """The position after the last curve that has any values, or its own if it lacks some."""
    missing = np.isnan(curves.values)
    last = int(np.flatnonzero(~missing.all(axis=1))[-1])
    return last + (not missing[last].any())


def carried_on(table: pd.DataFrame, first: int) -> pd.DataFrame:
    """From row `first` on, a number that is not yet known is the one before. An event is not."""
    names = (name for name in scalar_names(table) if table[name][first:].hasnans)
    numbers = [name for name in names if not is_event(table[[name]].to_numpy())]
    return table.fillna(table[numbers].ffill()[first:]) if numbers else table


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
        lacking = missing.all(axis=1) | (longest_gaps(missing & counted_cells) > 0.5)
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
