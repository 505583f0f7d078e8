"""Covariates with several futures, such as the members of a weather ensemble."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.errors import InputError
from bayesfts.curves.covariates import SCENARIO
from bayesfts.curves.times import holds_dates
from bayesfts.curves.wording import label_text, plain_name


def is_tables(data: Any) -> bool:
    """Whether covariates are a list of tables, which may differ in their steps and zones."""
    return isinstance(data, list) and bool(data) and all(isinstance(x, pd.DataFrame) for x in data)


def split_scenarios(data: Any) -> tuple[Any, list[Any]]:
    """What all the scenarios share, or None; and each one's own covariates, of the same kind."""
    if isinstance(data, xr.DataArray | xr.Dataset) and SCENARIO in data.dims:
        return None, [data.isel({SCENARIO: at}, drop=True) for at in range(data.sizes[SCENARIO])]
    if isinstance(data, pd.Series) and SCENARIO in data.index.names:
        shared, own = _split_table(data.to_frame())
        return shared if shared is None else shared.iloc[:, 0], [each.iloc[:, 0] for each in own]
    if isinstance(data, pd.DataFrame):
        return _split_table(data)
    if isinstance(data, Mapping) or is_tables(data):
        return _split_parts(data)
    return data, []


def _split_parts(data: Any) -> tuple[Any, list[Any]]:
    items = data.items() if isinstance(data, Mapping) else enumerate(data)
    parts = {name: split_scenarios(part) for name, part in items}
    counts = {len(own) for _, own in parts.values() if own}
    if len(counts) > 1:
        raise InputError(f"The covariates have different numbers of scenarios: {sorted(counts)}.")
    if not counts:
        return data, []

    def joined(kept: dict[Any, Any]) -> Any:
        return (kept if isinstance(data, Mapping) else list(kept.values())) or None

    shared = {name: part for name, (part, _) in parts.items() if part is not None}
    each = ({k: own[at] for k, (_, own) in parts.items() if own} for at in range(counts.pop()))
    return joined(shared), list(map(joined, each))


def _split_table(table: pd.DataFrame) -> tuple[pd.DataFrame | None, list[pd.DataFrame]]:
    """Rows with no scenario are shared, and so are those of one that has most times to itself.

    If no times repeat, the column is an ordinary category.
    """
    if SCENARIO in table.index.names and table.index.nlevels > 1:
        table = table.reset_index(SCENARIO)
    names = [name for name in table if plain_name(name) == SCENARIO]
    if not names:
        return table, []
    timed = (
        c for name, c in table.items() if holds_dates(c) or plain_name(name) in ("time", "year")
    )
    is_numbered = table.index.dtype.kind in "iu"
    times = pd.Index(next(timed, table.index) if is_numbered else table.index)
    repeated, labels = times.duplicated(keep=False), table[names[0]].map(label_text).to_numpy()
    shares = pd.Series(repeated).groupby(labels, sort=False).mean()
    rivals = [label for label, share in shares.items() if label and share > 0.5]
    if not rivals:
        return table, []
    rest = table.drop(columns=names[0])
    shared = rest[~np.isin(labels, rivals)]
    return shared if len(shared) else None, [rest[labels == label] for label in rivals]


def averaged(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The mean of the values that some tables have."""
    return pd.concat(tables).groupby(level=0).mean()
