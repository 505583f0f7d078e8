"""Draws of the next curves, and their summaries. `Forecast` is the front on this."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, probabilities
from bayesfts.core.errors import InputError, require_probability
from bayesfts.core.limits import require_size
from bayesfts.curves.stamps import occurrences
from bayesfts.forecasting.futures import Futures, Held
from bayesfts.forecasting.reductions import Reduction
from bayesfts.forecasting.sources import Source

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
SAMPLES = 4000

_CHUNK = 500_000  # values expanded at a time


def quantile_levels(levels: float | Sequence[float]) -> list[float]:
    """One level or several, checked."""
    listed = probabilities("A quantile level", levels)
    if not listed:
        raise InputError("Give at least one quantile level.")
    return listed


def thresholds(values: float | Sequence[float]) -> list[float]:
    """Any number of values that a forecast might pass, checked."""
    listed = np.array(values, dtype=object, ndmin=1).tolist()
    for value in listed:
        if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"A value to pass must be a finite number, not {value!r}.")
    return list(dict.fromkeys(map(float, listed)))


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


class CurveDraws:
    """Joint draws of several curves, labelled. They are expanded a few grid points at a time."""

    def __init__(
        self, futures: Futures, time: Array, history: xr.DataArray, certain: Array
    ) -> None:
        self.futures, self.history = futures, history
        self.certain = certain  # (time, grid): values to give back exactly, and NaN elsewhere
        self.time = xr.DataArray(time, coords={"time": time})["time"]
        self.grid = history["grid"]
        self.places = self.grid.values  # or (time, grid), if each curve has points of its own
        self.seen: xr.DataArray | None = None  # what was known of the first curve, (1, point)
        self.source = Source()

    @property
    def samples(self) -> int:
        """The number of draws."""
        return self.futures.samples

    def blocks(self) -> Iterator[tuple[int, slice, Array]]:
        """Yield a step, some grid points, and the draws there on the transformed scale."""
        width = max(_CHUNK // self.samples, 1)
        for start in range(0, self.grid.size, width):
            columns = slice(start, start + width)
            for step, block in enumerate(self.futures.expand(columns)):
                yield step, columns, block

    def chunks(self) -> Iterator[tuple[int, slice, Array]]:
        """`draws` in small pieces: a step, a slice of the grid, and the values (sample, point)."""
        for step, columns, block in self.blocks():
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

    def _summarised(self, summary: Callable[[Array], Array], *shape: int) -> Array:
        values = np.empty((*shape, self.time.size, self.grid.size))
        for step, columns, block in self.chunks():
            values[..., step, columns] = summary(block)
        return values

    @cached_property
    def draws(self) -> xr.DataArray:
        """Every simulated curve, (sample, time, grid)."""
        size = self.samples * self.time.size * self.grid.size
        require_size("The draws", size, "Use quantiles(), or forecast with fewer samples=.")
        values = self._summarised(lambda block: block, self.samples)
        return self._label(values, sample=np.arange(self.samples))

    @cached_property
    def mean(self) -> xr.DataArray:
        """The expected curves, (time, grid)."""
        exact = self.futures.mean()
        return self._label(self._summarised(lambda b: b.mean(axis=0)) if exact is None else exact)

    def quantiles(self, levels: float | Sequence[float] = LEVELS) -> xr.DataArray:
        """Pointwise quantile curves, (quantile, time, grid)."""
        listed = quantile_levels(levels)
        values = self._summarised(lambda block: _sorted_quantiles(block, listed), len(listed))
        return self._label(values, quantile=listed)

    def chance_above(self, value: float) -> xr.DataArray:
        """The probability that each point lies above a value, (time, grid)."""
        (limit,) = thresholds([value])
        shares = self._summarised(lambda block: np.heaviside(block - limit, 0).mean(axis=0))
        return xr.DataArray(shares, [self.time, self.grid], name=f"chance above {limit:.10g}")

    def reduced(self, reduction: Reduction) -> "CurveDraws":
        """The draws of a number for each curve, as curves of one point."""
        time = self.time.values
        places = np.broadcast_to(self.places, self.certain.shape)
        counts = occurrences(time, self.history)
        values = reduction.over(self.chunks(), self.samples, places, counts)
        blank = reduction.as_curves(np.full(len(time), np.nan), time, self.history)
        return CurveDraws(Held(values[..., None]), time, blank, blank.values)

    def expected_shortfall(self, levels: float | Sequence[float] = (0.01, 0.05)) -> xr.DataArray:
        """The mean of the draws at or below each quantile, (quantile, time, grid)."""
        listed = quantile_levels(levels)

        def tail_means(block: Array) -> Array:
            limits = _sorted_quantiles(block, listed)
            return np.stack([block.mean(axis=0, where=block <= limit) for limit in limits])

        return self._label(self._summarised(tail_means, len(listed)), quantile=listed)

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
        for step, columns, block in self.blocks():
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
