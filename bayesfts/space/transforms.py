"""Pointwise transforms, applied before modelling and undone on every forecast draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves import describe_time

Bounds = tuple[float, float]
UNBOUNDED = (-np.inf, np.inf)
#: The `bounds` that give a floor to curves that sit on zero and never go below.
FLOOR_IF_ANY = "auto"

_LARGEST_EXPONENT = 300  # even the square of its exponential is finite
_LATEST = 28
_COUNTED_CHANGE = 10  # whole numbers that change by more from curve to curve need no rounding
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


def as_bounds(bounds: Any) -> Bounds | str | None:
    """The `bounds=` argument, checked, with an infinite number for an end that is None."""
    if bounds is None or (isinstance(bounds, str) and bounds == FLOOR_IF_ANY):
        return bounds
    if isinstance(bounds, list | tuple) and len(bounds) == 2:
        low, high = (
            far if end is None else end for end, far in zip(bounds, UNBOUNDED, strict=True)
        )
        if all(isinstance(end, Real) for end in (low, high)) and low < high:
            return float(low), float(high)
    raise InputError(
        f"bounds must be (low, high), with None for an open end, or 'auto'; not {bounds!r}."
    )


def _robust_deviation(values: Array) -> float:
    """From the median distance from the median, of the values that are not that. 0 if all are."""
    distances = np.abs(values[~np.isnan(values)] - np.nanmedian(values))
    distances = distances[distances > 0]
    return _MAD_TO_DEVIATION * float(np.median(distances)) if distances.size else 0.0


@dataclass(frozen=True)
class Scaling:
    """z = transform((y − centre) / scale). On the way back, values past a bound land on it.

    `counts` are also rounded. A floor that was only `presumed` gives way to values below it.

    Outside the `span` of the fitted values an asinh goes on in a straight line. Otherwise a draw a
    few deviations past the record would be many times the record.
    """

    name: str | None = None
    bounds: Bounds | None = None
    centre: float = 0.0
    scale: float = 1.0
    span: Bounds = UNBOUNDED
    counts: bool = False
    presumed: bool = False

    @classmethod
    def of(cls, name: str | None, bounds: Any, values: Array, *fitted: Any) -> "Scaling":
        """From a model's settings and its values, with any centre and scale that were `fitted`."""
        ends = as_bounds(bounds)
        if not isinstance(ends, str):
            return cls(name, ends, *fitted).over(values)
        floor = (0.0, np.inf) if np.nanmin(values) == 0 else None
        return replace(cls(name, floor, *fitted), presumed=bool(floor)).over(values)

    @classmethod
    def estimate(cls, name: str | None, bounds: Any, values: Array) -> "Scaling":
        """Only an asinh has a centre and a scale. `values` is (time, grid).

        Both are from the latest curves, so that the next ones fall where the asinh is nearly
        linear. The centre is their median, and the scale their robust deviation. After a calm
        spell, it is that of all the curves.
        """
        if name not in _WIDTHS:
            return cls.of(name, bounds, values)
        latest = values[~np.isnan(values).all(axis=1)][-_LATEST:]
        scale = max(_robust_deviation(latest), _robust_deviation(values)) or 1.0
        return cls.of(name, bounds, values, float(np.nanmedian(latest)), _WIDTHS[name] * scale)

    def counting(self, values: Array) -> "Scaling":
        """The same, for `counts` if there are bounds and the values (time, grid) are small ones."""
        if self.bounds is None or np.any(values % 1 > 0):
            return self
        changes = np.abs(np.diff(values, axis=0))
        changes = changes[changes > 0]
        return replace(self, counts=bool(changes.size and changes.mean() < _COUNTED_CHANGE))

    def given(self, *values: Array) -> "Scaling":
        """The same, once these values have been seen too."""
        if self.presumed and any(np.any(each < 0) for each in values):
            return replace(self, bounds=None, presumed=False)
        return self

    @property
    def limits(self) -> Bounds:
        """The lowest and the highest value that a draw can take."""
        low, high = self.bounds or UNBOUNDED
        if TRANSFORMS[self.name].refuses:
            low = max(low, self.counts and self.name == "log")  # a count of 0 has no log
        return float(low), high

    def ends(self, values: Array) -> Array:
        """The lowest and highest transformed values that `inverse` takes to these, (2, ...)."""
        half, (low, high) = 0.5 * self.counts, self.limits
        below = np.maximum(values - half, values / 2) if low >= 0 else values - half
        return np.stack(
            [
                np.where(values == low, -np.inf, self.forward(below)),
                np.where(values == high, np.inf, self.forward(values + half)),
            ]
        )

    def over(self, values: Array) -> "Scaling":
        """The same, for a fit to these values."""
        if self.name not in _WIDTHS:
            return self
        return replace(self, span=(float(np.nanmin(values)), float(np.nanmax(values))))

    @property
    def is_identity(self) -> bool:
        """Whether draws come back as they are."""
        return self.name is None and self.bounds is None and not self.counts

    def forward(self, values: Array) -> Array:
        """From the data's units, unchecked."""
        if self.name not in _WIDTHS:
            return TRANSFORMS[self.name].forward(values)
        within = np.clip(values, *self.span)
        bent = TRANSFORMS[self.name].forward(self._standardised(within))
        return bent + (values - within) / self._stretch(within)

    def inverse(self, values: Array) -> Array:
        """To the data's units."""
        if self.name in _WIDTHS:
            within = np.clip(values, *np.arcsinh(self._standardised(np.array(self.span))))
            found = self.centre + self.scale * TRANSFORMS[self.name].inverse(within)
            if np.any(values != within):
                found = found + (values - within) * self._stretch(found)
        else:
            found = TRANSFORMS[self.name].inverse(values)
        if self.counts:
            found = np.rint(found) + 0.0  # which leaves no zero with a minus sign
        return found if self.bounds is None else np.clip(found, *self.limits)

    def log_slope(self, values: Array) -> Array:
        """The log of the derivative of `forward`."""
        within = self._standardised(np.clip(values, *self.span))
        return TRANSFORMS[self.name].log_slope(within) - np.log(self.scale)

    def _stretch(self, values: Array) -> Array:
        """The derivative of an asinh's `inverse`, at values in the data's units."""
        return np.hypot(self.scale, values - self.centre)

    def refusals(self, values: Array) -> tuple[Array, str, str]:
        """Which values are out of range, the rule that they break, and what to do."""
        transform, (low, high) = TRANSFORMS[self.name], self.given(values).bounds or UNBOUNDED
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
