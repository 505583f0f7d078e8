"""What any fit with changing volatility can tell."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.labels import surface_with_interval
from bayesfts.core.limits import MAX_STEPS, require_size
from bayesfts.curves import describe_time
from bayesfts.curves.holidays import open_days
from bayesfts.model.fit import Fit

_AVERAGED_DRAWS = 200
_SURFACE_DRAWS = 500


class VolatilityFit(Fit):
    """A fit whose process has `expected_variances`. Results are on the transformed scale."""

    def variances(self, steps: int = 0) -> xr.DataArray:
        """The posterior mean of h, (time, component), for each curve and the `steps` to come.

        h is the variance of a standardised score's error given the curves before it, so 1 is a
        usual day. For coming curves it is the expected value, given the fitted ones.
        """
        require_count("steps", steps, least=0, most=MAX_STEPS)
        scores, time = self.encoded.scores, self.curves.time.values
        total = np.zeros((len(time) + steps, self.space.size))
        process: Any
        for process in self.processes(_AVERAGED_DRAWS):
            total[: len(time)] += np.sum(process.filter(scores).scale ** 2, axis=0)
            if steps:
                total[len(time) :] += process.expected_variances(scores, steps).sum(axis=0)
        if steps:
            future = open_days(time, steps, self.space.design.holidays)
            if future.dtype.kind != time.dtype.kind:  # dates with no calendar continue as numbers
                time = future[0] + np.arange(-len(time), 0)
            time = np.concatenate([time, future])
        mean = total / min(_AVERAGED_DRAWS, self.n_draws)
        return xr.DataArray(mean, {"time": time, **self._components}, name="variance")

    def volatility(self, steps: int = 0) -> xr.DataArray:
        """The conditional standard deviation, (time, grid), of each curve and the `steps` to come.

        It is the root of the diagonal of `conditional_covariance`, at the mean of `variances`.
        """
        variances, loadings = self.variances(steps), self.space.loadings
        require_size("The curves", len(variances) * self.curves.grid.size, "Ask for fewer steps.")
        total = np.outer(variances.values.mean(axis=1), np.mean(self.shocks**2, axis=0))
        root = np.linalg.cholesky(self.process(_AVERAGED_DRAWS).noise.covariance.mean(axis=0))
        for column in root.T:
            total += (np.sqrt(variances.values) * column @ loadings) ** 2
        scales = self.encoded.frames.scale  # a moving one is taken to stay as it is now
        scales = scales[np.minimum(np.arange(len(total)), len(scales) - 1)]
        curves = self._like_curves(scales * np.sqrt(total), {"time": variances.time})
        return curves.rename("volatility").assign_attrs(long_name="conditional deviation")

    def conditional_covariance(
        self, time: Any = None, *, steps: int | None = None, prob: float = 0.9
    ) -> xr.Dataset:
        """The covariance kernel of one curve given those before it, remainder included.

        Give the `time` of a fitted curve, or how many `steps` after the last one; the default is
        the next curve. Returns `mean`, `lower` and `upper`, (grid, source).
        """
        if time is not None and steps is not None:
            raise InputError("Give either the time of a fitted curve, or steps ahead, not both.")
        steps = 1 if steps is None else steps
        require_count("steps", steps, most=MAX_STEPS)
        history = self.encoded.scores.window(0, None if time is None else self._position(time))
        process: Any = self.process(_SURFACE_DRAWS)
        if len(history.seen):
            variances = process.expected_variances(history, steps)[:, -1]
        else:
            variances = process.filter(self.encoded.scores.window(0, 1)).scale[:, 0] ** 2
        scale, loadings, shocks = np.sqrt(variances), self.space.loadings, self.shocks
        covariance = scale[:, :, None] * process.noise.covariance * scale[:, None]
        moving = self.encoded.frames.scale[len(history.seen)]

        def rows(chosen: slice) -> Array:
            rest = shocks[:, chosen].T @ shocks / len(shocks)
            level = variances.mean(axis=1)[:, None, None]
            kernel = loadings.T[chosen] @ covariance @ loadings + level * rest
            return np.outer(moving[chosen], moving) * kernel

        surface = surface_with_interval(rows, len(scale), self.curves.grid, prob)
        for variable in surface.values():
            variable.attrs["long_name"] = "conditional covariance"
        return surface

    def _position(self, time: Any) -> int:
        labels = self.curves.time.values
        try:
            position = pd.Index(labels).get_loc(time)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            position = None
        if not isinstance(position, int | np.integer):
            raise InputError(
                f"No single fitted curve has the time {time!r}: they run from "
                f"{describe_time(labels[0])} to {describe_time(labels[-1])}. For a coming curve, "
                "give steps=."
            )
        return int(position)
