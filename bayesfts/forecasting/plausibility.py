"""Warnings about what goes into a forecast, and about a forecast that is far from its data."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import warn
from bayesfts.curves import describe_time
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.space.covariates import columns_by_name

_FAR = 1.0  # ranges of the data, for a mean or a covariate
_FAR_INTERVAL = 5.0
_SAMPLED_POINTS = 24


def warn_of_covariates(fit: Fitted, table: pd.DataFrame) -> None:
    """Name the coming values of covariates whose effect the fit cannot know."""
    design, time = fit.space.design, table.index.to_numpy()
    for name, columns in columns_by_name(fit.covariates).items():
        known, given = fit.covariates[columns].to_numpy(), table[columns].to_numpy()
        low, high = known.min(), known.max()
        if name in design.idle and not ("=" in name and high > low):
            # It adds nothing for as long as it stays the same combination of the other columns.
            own = design.matrix(fit.curves.time.values, fit.covariates.to_numpy())
            own, new = (
                np.pad(x, ((0, 0), (0, 1)), constant_values=1)
                for x in (own, design.matrix(time, table.to_numpy()))
            )
            off = np.abs(given - new @ np.linalg.lstsq(own, known)[0]) > 1e-6 * max(
                high - low, abs(high), 1e-9
            )
            problem = "The fitted curves do not show what that does, so it is given no effect."
        else:
            off = np.maximum(low - given, given - high) > _FAR * (high - low)
            problem = (
                f"It was fitted between {low:g} and {high:g}, so the forecast extrapolates far."
            )
        if off.any():
            row, column = np.argwhere(off)[0]
            warn(
                f"The covariate {name!r} is {given[row, column]:g} at "
                f"{describe_time(time[row])}. {problem}"
            )


def warn_if_far(forecast: Forecast, fitted: xr.DataArray, today: Array) -> None:
    """Warn if the mean or the 90% interval lies far outside every value that has been seen."""
    tables = fitted.values, forecast.history.values, today
    low, high = (end.reduce([end.reduce(t, None) for t in tables]) for end in (np.fmin, np.fmax))

    def excess(values: Array) -> Array:
        return np.maximum(low - values, values - high)

    what, values, columns = "mean", forecast.mean.values, slice(None)
    far = excess(values) > _FAR * (high - low)
    if not far.any():
        what, columns = "90% interval", slice(None, None, -(-forecast.grid.size // _SAMPLED_POINTS))
        blocks = (block[:: max(len(block) // 200, 1)] for block in forecast.futures.expand(columns))
        ends = forecast.futures.inverse(
            np.stack([np.quantile(b, [0.05, 0.95], axis=0) for b in blocks], axis=1)
        )
        values = np.where(excess(ends[0]) > excess(ends[1]), ends[0], ends[1])
        far = excess(values) > _FAR_INTERVAL * (high - low)
    if far.any() and high > low:
        step = far.any(axis=1).argmax()
        row, column = np.unravel_index(excess(values).argmax(), far.shape)
        warn(
            f"The forecast's {what} is far outside the data, which lie between {low:g} and "
            f"{high:g}, from {describe_time(forecast.time.values[step])} on. It reaches "
            f"{values[row, column]:.3g} at grid point {forecast.grid.values[columns][column]:g}. "
            "Trust it only if the curves really grow or wander so."
        )
