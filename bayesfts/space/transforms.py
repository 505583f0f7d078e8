"""Pointwise transforms, applied before modelling and undone on every forecast draw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.curves import describe_time


@dataclass(frozen=True)
class Transform:
    """A map, its inverse, the log of its derivative, and the values that it cannot take."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    log_slope: Callable[[Array], Array]
    refuses: Callable[[Array], Array] | None = None
    needs: str = ""

    def apply(self, curves: xr.DataArray) -> Array:
        """The transformed values, or an error that names the first value out of range."""
        values = np.ascontiguousarray(curves.values)
        if self.refuses and (bad := self.refuses(values)).any():
            row, column = np.argwhere(bad)[0]
            raise InputError(
                f"{self.needs}, but the curve at {describe_time(curves.time.values[row])} is "
                f"{values[row, column]:g} at grid point {curves.grid.values[column]:g} "
                f"({bad.sum():,} such values in all). Choose another transform."
            )
        return self.forward(values)


TRANSFORMS: dict[str | None, Transform] = {
    None: Transform(lambda y: y, lambda z: z, np.zeros_like),
    "log": Transform(
        np.log, np.exp, lambda y: -np.log(y), lambda y: y <= 0, "A log needs positive values"
    ),
    "sqrt": Transform(
        np.sqrt,
        # Squaring a negative draw would fold the lower tail back up.
        lambda z: np.maximum(z, 0) ** 2,
        lambda y: -np.log(4 * y) / 2,
        lambda y: y < 0,
        "A square root needs values that are not negative",
    ),
}
