"""A forecast as long tables: a row for each time and grid point, or for each real moment."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.errors import require_flag
from bayesfts.core.limits import require_size
from bayesfts.curves.stamps import stamps_of
from bayesfts.forecasting.draws import CurveDraws, thresholds


def summary(
    forecast: CurveDraws, levels: Sequence[float], stamps: bool, above: float | Sequence[float]
) -> pd.DataFrame:
    """See `Forecast.to_frame`."""
    require_flag("stamps", stamps)
    columns = {"mean": forecast.mean}
    for curve in forecast.quantiles(levels):
        columns[f"q{curve['quantile'].item():.10g}"] = curve
    for value in thresholds(above):
        columns[f"above{value:.10g}"] = forecast.chance_above(value)
    table, cells = _points(forecast, stamps)
    return table.assign(**{name: own.values.ravel()[cells] for name, own in columns.items()})


def long(forecast: CurveDraws, values: xr.DataArray, stamps: bool) -> pd.DataFrame:
    """Draws or parts, (sample or part, time, grid), with that dim first and `value` last."""
    require_size("The table", 5 * values.size, "Use fewer samples or steps.")
    table, cells = _points(forecast, stamps)
    table = table.iloc[np.tile(np.arange(len(table)), len(values))].reset_index(drop=True)
    table.insert(0, str(values.dims[0]), np.repeat(values[values.dims[0]].values, len(cells)))
    return table.assign(value=values.values.reshape(len(values), -1)[:, cells].ravel())


def _points(forecast: CurveDraws, stamps: bool) -> tuple[pd.DataFrame, np.ndarray]:
    """The columns that label the rows, and each row's position in a flattened (time, grid)."""
    time, grid, first = forecast.time.values, forecast.grid.values, {}
    rows, columns = np.divmod(np.arange(time.size * grid.size), grid.size)
    if stamps:
        rows, columns, first["timestamp"] = stamps_of(time, forecast.history)
    table = pd.DataFrame({**first, "time": time[rows], "grid": grid[columns]})
    return table, rows * grid.size + columns
