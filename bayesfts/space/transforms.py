"""Pointwise transforms, applied before modelling and undone on every forecast draw."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves import describe_time

Bounds = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)

_LARGEST_EXPONENT = 300  # even the square of its exponential is finite
_LATEST = 91
_MAD_TO_DEVIATION = 1.4826
#: The scale of each asinh, in robust deviations. It is nearly linear within that of the centre.
_WIDTHS = {"asinh": 1.0, "soft-asinh": 2.0}


@dataclass(frozen=True)
class Transform:
    """A map, its inverse, the log of its derivative, and the values that it cannot take."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]
    refuses: Callable[[Array], Array] | None = None
    needs: str = ""


TRANSFORMS: dict[str | None, Transform] = {
    None: Transform(lambda y: y, lambda z: z, np.zeros_like),
    "log": Transform(
        np.log,
        lambda z: np.exp(np.minimum(z, _LARGEST_EXPONENT)),
        lambda y: -np.log(y),
        lambda y: y <= 0,
        "A log needs positive values",
    ),
    "sqrt": Transform(
        np.sqrt,
        # Squaring a negative draw would fold the lower tail back up.
        lambda z: np.maximum(z, 0) ** 2,
        lambda y: -np.log(4 * y) / 2,
        lambda y: y < 0,
        "A square root needs values that are not negative",
    ),
    **dict.fromkeys(
        _WIDTHS,
        Transform(
            np.arcsinh,
            lambda z: np.sinh(np.clip(z, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)),
            lambda y: -np.log1p(y**2) / 2,
        ),
    ),
}


def as_bounds(bounds: Any) -> Bounds | None:
    """The `bounds=` argument, checked, with an infinite number for an end that is None."""
    if bounds is None:
        return None
    if isinstance(bounds, list | tuple) and len(bounds) == 2:
        low, high = (
            far if end is None else end for end, far in zip(bounds, UNBOUNDED, strict=True)
        )
        if all(isinstance(end, Real) for end in (low, high)) and low < high:
            return float(low), float(high)
    raise InputError(f"bounds must be (low, high), with None for an open end, not {bounds!r}.")


@dataclass(frozen=True)
class Scaling:
    """z = transform((y − centre) / scale). On the way back, values past a bound land on it."""

    name: str | None = None
    bounds: Bounds | None = None
    centre: float = 0.0
    scale: float = 1.0

    @classmethod
    def estimate(cls, name: str | None, bounds: Bounds | None, values: Array) -> "Scaling":
        """Only an asinh has a centre and a scale. `values` is (time, grid).

        The centre is the median of the latest curves, so that the next ones fall where the asinh
        is nearly linear. The scale is from the median distance of all values from their median.
        """
        if name not in _WIDTHS:
            return cls(name, bounds)
        centre = float(np.nanmedian(values[~np.isnan(values).all(axis=1)][-_LATEST:]))
        distances = np.abs(values[~np.isnan(values)] - np.nanmedian(values))
        distances = distances[distances > 0]
        scale = _MAD_TO_DEVIATION * float(np.median(distances)) if distances.size else 1.0
        return cls(name, bounds, centre, _WIDTHS[name] * scale)

    @property
    def is_identity(self) -> bool:
        """Whether draws come back as they are."""
        return self.name is None and self.bounds is None

    def forward(self, values: Array) -> Array:
        """From the data's units, unchecked."""
        return TRANSFORMS[self.name].forward(self._standardised(values))

    def inverse(self, values: Array) -> Array:
        """To the data's units."""
        values = TRANSFORMS[self.name].inverse(values)
        if self.name in _WIDTHS:
            values = self.centre + self.scale * values
        return values if self.bounds is None else np.clip(values, *self.bounds)

    def log_slope(self, values: Array) -> Array:
        """The log of the derivative of `forward`."""
        return TRANSFORMS[self.name].log_slope(self._standardised(values)) - np.log(self.scale)

    def refusals(self, values: Array) -> tuple[Array, str, str]:
        """Which values are out of range, the rule that they break, and what to do."""
        transform, (low, high) = TRANSFORMS[self.name], self.bounds or UNBOUNDED
        if transform.refuses and (bad := transform.refuses(values)).any():
            return bad, transform.needs, "Choose another transform."
        rule = f"The bounds are {low:g} and {high:g}"
        return (values < low) | (values > high), rule, "Widen bounds=, or correct the data."

    def apply(self, curves: xr.DataArray) -> Array:
        """The transformed values, or an error that names the first value out of range."""
        values = np.ascontiguousarray(curves.values)
        bad, rule, advice = self.refusals(values)
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise InputError(
                f"{rule}, but the curve at {describe_time(curves.time.values[row])} is "
                f"{values[row, column]:g} at grid point {curves.grid.values[column]:g} "
                f"({bad.sum():,} such values in all). {advice}"
            )
        return self.forward(values)

    def _standardised(self, values: Array) -> Array:
        return (values - self.centre) / self.scale if self.name in _WIDTHS else values
