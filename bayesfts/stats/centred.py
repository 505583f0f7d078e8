"""Curves made ready for second-order statistics: centred, rescaled and zero where missing."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.errors import InputError, require_count
from bayesfts.curves import as_curves

MIN_CURVES = 4
MAX_LAGS = 1_000  # more than a model may have: a correlogram of daily curves can span years


@dataclass(frozen=True)
class Centred:
    """Deviations from the mean curve, in coordinates where ⟨f, g⟩ is a plain dot product.

    A missing value is a deviation of zero. It keeps its place in time and adds nothing to any sum,
    so statistics need only correct their divisors (Parzen 1963, amplitude modulation).
    """

    values: Array  # (time, grid): deviations × √weights / scale
    seen: Array  # (time, grid)
    weights: Array  # (grid,)
    scale: float  # the largest deviation, taken out so that eighth powers stay in range

    @classmethod
    def of(cls, data: Array, weights: Array) -> Self:
        """Centre an array (time, grid) in which NaN is missing."""
        seen = ~np.isnan(data)
        # Starting from a value that occurs makes a constant column exactly zero.
        values = data - data[seen.argmax(axis=0), np.arange(data.shape[1])]
        values[~seen] = 0
        values -= values.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        values[~seen] = 0
        scale = float(max(values.max(), -values.min()))
        values *= np.sqrt(weights) / (scale or 1)
        return cls(values, seen, weights, scale)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def present(self) -> Array:
        """Whether any of each curve was seen: (time,)."""
        return np.asarray(self.seen.any(axis=1))

    @property
    def coverage(self) -> Array:
        """The share of each curve that was seen, among the points that ever were: (time,)."""
        shares = np.einsum("tj,j->t", self.seen, self.weights)
        return shares / self.weights[self.seen.any(axis=0)].sum()

    @property
    def to_data_units(self) -> Array:
        """The factors that turn `values` back into deviations: (grid,)."""
        return self.scale / np.sqrt(self.weights)

    def squared(self) -> Self:
        """The squared deviations, centred in their turn."""
        squares = self.values**2
        squares /= self.weights
        squares[~self.seen] = np.nan
        result = self.of(squares, self.weights)
        return replace(result, scale=result.scale * self.scale**2)

    def require_variation(self) -> None:
        """Refuse curves that are too few or too alike to show any dependence."""
        if (count := int(self.present.sum())) < MIN_CURVES:
            raise InputError(f"At least {MIN_CURVES} observed curves are needed, not {count}.")
        if self.scale == 0:
            raise InputError("The curves are all the same, so their dependence is not defined.")

    def require_lags(self, lags: int) -> None:
        """Refuse a number of lags that the series cannot support."""
        require_count("lags", lags, most=MAX_LAGS)
        if lags >= len(self):
            raise InputError(
                f"lags is {lags}, but {len(self)} curves allow at most {len(self) - 1}."
            )


def centre(data: Any, weights: str) -> tuple[xr.DataArray, Centred]:
    """Check anything that `as_curves` takes, and return it both labelled and centred."""
    curves = as_curves(data)
    return curves, Centred.of(curves.values, quadrature(curves["grid"].values, weights))


def lagged_sums(series: Array, lags: int) -> Array:
    """Σ_t a_t a_{t−h} for h = 1, ..., `lags`. Of an indicator, it counts the pairs h apart."""
    series = series.astype(float, copy=False)
    return np.array([np.vdot(series[lag:], series[:-lag]) for lag in range(1, lags + 1)])


def gram(values: Array) -> Array:
    """The smaller of X′X and XX′, which have the same norm and non-zero eigenvalues."""
    return values.T @ values if len(values) >= values.shape[1] else values @ values.T
