"""Warnings about what goes into a forecast, and about a forecast that is far from its data."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import warn
from bayesfts.curves import describe_time
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.space.table import columns_by_name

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


@dataclass(frozen=True)
class DataRange:
    """The lowest and the highest value that has been seen."""

    low: float
    high: float

    @classmethod
    def of(cls, *tables: Array) -> Self:
        """From arrays that may have gaps."""
        low = np.fmin.reduce([np.fmin.reduce(each, None, initial=np.nan) for each in tables])
        high = np.fmax.reduce([np.fmax.reduce(each, None, initial=np.nan) for each in tables])
        return cls(float(low), float(high))

    def excess(self, values: Array) -> Array:
        """How far each value lies outside, in multiples of the range; 0 if the data have none."""
        outside = np.maximum(self.low - values, values - self.high)
        return outside / (self.high - self.low or np.inf)


def warn_if_far(forecast: Forecast, *seen: Array) -> None:
    """Warn if the mean or the 90% interval lies far outside every value that has been `seen`."""
    data = DataRange.of(*seen)
    what, values, columns = "mean", forecast.mean.values, slice(None)
    far = data.excess(values) > _FAR
    if not far.any():
        what, columns = "90% interval", slice(None, None, -(-forecast.grid.size // _SAMPLED_POINTS))
        blocks = (block[:: max(len(block) // 200, 1)] for block in forecast.futures.expand(columns))
        ends = forecast.futures.inverse(
            np.stack([np.quantile(b, [0.05, 0.95], axis=0) for b in blocks], axis=1)
        )
        values = np.where(data.excess(ends[0]) > data.excess(ends[1]), ends[0], ends[1])
        far = data.excess(values) > _FAR_INTERVAL
    if far.any():
        step = far.any(axis=1).argmax()
        row, column = np.unravel_index(data.excess(values).argmax(), far.shape)
        warn(
            f"The forecast's {what} is far outside the data, which lie between {data.low:g} and "
            f"{data.high:g}, from {describe_time(forecast.time.values[step])} on. It reaches "
            f"{values[row, column]:.3g} at grid point {forecast.grid.values[columns][column]:g}. "
            "Trust it only if the curves really grow or wander so."
        )
