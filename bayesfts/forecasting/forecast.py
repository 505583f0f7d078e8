"""The predictive distribution of the next curves."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts import plots
from bayesfts.core.arrays import Array, probabilities
from bayesfts.core.errors import InputError, require_count, require_probability
from bayesfts.core.limits import require_size
from bayesfts.curves import as_curves, describe_time
from bayesfts.forecasting.futures import Futures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
SAMPLES = 4000

_CHUNK = 500_000  # values expanded at a time
_FAN_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def _levels(levels: float | Sequence[float]) -> list[float]:
    listed = probabilities("A quantile level", levels)
    if not listed:
        raise InputError("Give at least one quantile level.")
    return listed


def _sorted_quantiles(values: Array, levels: Sequence[float]) -> Array:
    # One vectorised sort is several times quicker than numpy.quantile's repeated partitions.
    ordered = np.sort(values.T).T
    position = np.asarray(levels) * (len(ordered) - 1)
    below, above = ordered[np.floor(position).astype(int)], ordered[np.ceil(position).astype(int)]
    return below + (position % 1)[:, None] * (above - below)


def _pinned(values: Array, certain: Array) -> Array:
    """Write over `values` wherever `certain`, which spans their last axes, is not NaN."""
    known = ~np.isnan(certain)
    values[..., known] = certain[known]
    return values


class Forecast:
    """Draws of the next curves, in the data's own units. `Fit.forecast` makes one.

    Only `draws` needs memory for every draw at every point. The summaries expand the score paths
    a few grid points at a time.
    """

    def __init__(
        self, futures: Futures, time: Array, history: xr.DataArray, certain: Array
    ) -> None:
        self.futures, self.history = futures, history
        self.certain = certain  # (time, grid): values to give back exactly, and NaN elsewhere
        self.time = xr.DataArray(time, coords={"time": time})["time"]
        self.grid = history["grid"]
        # Gives the same law's one-step PIT along the history, which recalibration reads.
        self.past_pit: Callable[[], Array] | None = None

    @property
    def samples(self) -> int:
        """The number of draws."""
        return self.futures.samples

    def _blocks(self) -> Iterator[tuple[int, slice, Array]]:
        """Yield a step, some grid points, and the draws there on the transformed scale."""
        width = max(_CHUNK // self.samples, 1)
        for start in range(0, self.grid.size, width):
            columns = slice(start, start + width)
            for step, block in enumerate(self.futures.expand(columns)):
                yield step, columns, block

    def chunks(self) -> Iterator[tuple[int, slice, Array]]:
        """`draws` in small pieces: a step, a slice of the grid, and the values (sample, point)."""
        for step, columns, block in self._blocks():
            yield step, columns, _pinned(self.futures.inverse(block), self.certain[step, columns])

    def _label(self, values: Array, **leading: Any) -> xr.DataArray:
        """Attach labels and units, and clear the certain points of rounding error."""
        return xr.DataArray(
            _pinned(values, self.certain),
            dims=(*leading, "time", "grid"),
            coords={**leading, "time": self.time, "grid": self.grid},
            name=self.history.name,
            attrs=self.history.attrs,
        )

    def _reduce(self, summary: Callable[[Array], Array], *shape: int) -> Array:
        values = np.empty((*shape, self.time.size, self.grid.size))
        for step, columns, block in self.chunks():
            values[..., step, columns] = summary(block)
        return values

    @cached_property
    def draws(self) -> xr.DataArray:
        """Every simulated curve, (sample, time, grid)."""
        size = self.samples * self.time.size * self.grid.size
        require_size("The draws", size, "Use quantiles(), or forecast with fewer samples=.")
        values = self._reduce(lambda block: block, self.samples)
        return self._label(values, sample=np.arange(self.samples))

    @cached_property
    def mean(self) -> xr.DataArray:
        """The expected curves, (time, grid)."""
        exact = self.futures.mean()
        return self._label(self._reduce(lambda b: b.mean(axis=0)) if exact is None else exact)

    def quantiles(self, levels: float | Sequence[float] = LEVELS) -> xr.DataArray:
        """Pointwise quantile curves, (quantile, time, grid)."""
        listed = _levels(levels)
        values = self._reduce(lambda block: _sorted_quantiles(block, listed), len(listed))
        return self._label(values, quantile=listed)

    def expected_shortfall(self, levels: float | Sequence[float] = (0.01, 0.05)) -> xr.DataArray:
        """The mean of the draws at or below each quantile, (quantile, time, grid)."""
        listed = _levels(levels)

        def tail_means(block: Array) -> Array:
            limits = _sorted_quantiles(block, listed)
            return np.stack([block.mean(axis=0, where=block <= limit) for limit in limits])

        return self._label(self._reduce(tail_means, len(listed)), quantile=listed)

    def interval(self, prob: float = 0.9) -> xr.Dataset:
        """`lower` and `upper`, (time, grid): equal tails, holding each point with this chance."""
        require_probability("prob", prob)
        return self._limits(self.quantiles([(1 - prob) / 2, (1 + prob) / 2]).values, prob)

    def band(self, prob: float = 0.9) -> xr.Dataset:
        """`lower` and `upper`, (time, grid), holding each whole curve with this chance.

        The pointwise interval is stretched about the median until that share of the drawn curves
        lies wholly inside (the directional quantile envelope of Myllymäki et al. 2017).
        """
        require_probability("prob", prob)
        limits = np.empty((3, self.time.size, self.grid.size))
        stretch = np.zeros((self.time.size, self.samples))
        for step, columns, block in self._blocks():
            low, median, high = limits[:, step, columns] = _sorted_quantiles(
                block, [0.05, 0.5, 0.95]
            )
            reach = np.where(block > median, high - median, low - median)
            free = (reach != 0) & np.isnan(self.certain[step, columns])
            ratio = np.divide(block - median, reach, out=np.zeros_like(block), where=free)
            stretch[step] = np.maximum(stretch[step], ratio.max(axis=1))
        factor = np.quantile(stretch, prob, axis=1, keepdims=True)
        return self._limits(
            self.futures.inverse(limits[1] + factor * (limits[::2] - limits[1])), prob
        )

    def _limits(self, values: Array, prob: float) -> xr.Dataset:
        limits = {"lower": self._label(values[0]), "upper": self._label(values[1])}
        return xr.Dataset(limits, attrs={"prob": prob})

    def to_frame(self, quantiles: Sequence[float] = LEVELS) -> pd.DataFrame:
        """One row for each time and grid point: `time`, `grid`, `mean`, `q0.05`, ..."""
        columns = {"mean": self.mean}
        for curve in self.quantiles(quantiles):
            columns[f"q{curve['quantile'].item():.10g}"] = curve.drop_vars("quantile")
        return xr.Dataset(columns).to_dataframe(dim_order=["time", "grid"]).reset_index()

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        observed: Any = None,
        history: int = 2,
        band: float | None = None,
    ) -> "Axes":
        """A fan chart, with `observed` curves and a simultaneous `band` of that probability.

        Several steps are drawn after the last `history` curves. The rows of a bare array of
        `observed` curves are the steps in order.
        """
        require_count("history", history, least=0)
        past = self.history[-history:] if history and self.time.size > 1 else None
        if past is not None and past.time.dtype.kind != self.time.dtype.kind:
            past = past.assign_coords(time=self.time.values[0] + np.arange(-len(past), 0))
        return plots.fan(
            self.quantiles(_FAN_LEVELS),
            history=past,
            observed=None if observed is None else self._observed(observed),
            band=None if band is None else self.band(band),
            context=history,
            ax=ax,
        )

    def _observed(self, observed: Any) -> xr.DataArray:
        curves = as_curves(observed)
        if isinstance(observed, xr.DataArray | pd.DataFrame):
            return curves
        if curves.grid.size != self.grid.size or len(curves) > self.time.size:
            raise InputError(
                f"observed= has shape {curves.shape} and no times, but the forecast has "
                f"{self.time.size} curve(s) of {self.grid.size} points."
            )
        return curves.assign_coords(time=self.time.values[: len(curves)], grid=self.grid)

    def __repr__(self) -> str:
        first, last = (describe_time(self.time.values[end]) for end in (0, -1))
        span = f"the curve at {first}"
        if self.time.size > 1:
            span = f"{self.time.size} curves, {first} to {last}"
        return f"<Forecast of {span}: {self.grid.size:,} grid points, {self.samples:,} draws>"
