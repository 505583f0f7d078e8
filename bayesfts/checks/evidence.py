"""What the checks read of a fit's law, on one grid. Points that share none are put in bins."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, quadrature
from bayesfts.curves.observed import binned
from bayesfts.curves.points import Points
from bayesfts.forecasting.fitted import Fitted

_MOST_POINTS = 48  # at which intervals are checked
_HALF_LIVES = 3  # older curves count too little for the model to be judged on them


@dataclass(frozen=True)
class Evidence:
    """One-step errors and chances. The grid of `pit` is that of `observed` and `negative`."""

    residuals: xr.DataArray  # (time, grid), standardised, and NaN where there is none
    functions: Array  # an orthonormal basis for the scores, (component, grid)
    leading: Array  # (time,): the largest score, NaN where unseen
    observed: Array  # (time, point)
    pit: xr.DataArray  # (time, point)
    negative: Array  # (time, point): the chance of a value below zero
    lowest: float  # of all the data

    @classmethod
    def of(cls, fit: Fitted, mixture: Fitted | None = None) -> Self:
        """From the curves that the fit remembers. In a `mixture`, the chances are that one's."""
        law, (scores, seen) = fit.law, fit.law.scores()
        residuals = binned(fit.curves, law.errors(standardised=True))
        observed, pit, negative = _chances(mixture or fit)

        grid = residuals.grid.values
        root = np.sqrt(quadrature(grid, fit.model.weights))
        loadings = law.loadings(grid) * root
        leading = np.full(len(seen), np.nan)
        if fit.space.size:
            sizes = np.mean(scores[seen] ** 2, axis=0) * np.sum(loadings**2, axis=1)
            leading[seen] = scores[seen, np.argmax(sizes)]

        remembered = int(_HALF_LIVES * (fit.model.half_life or len(seen)))
        start = max(np.flatnonzero(seen)[-1] + 1 - remembered, 0)
        # Errors made several steps ahead overlap, and are dependent even under the right model.
        stride = 1 + fit.process(1).delay if fit.space.size else 1
        return cls(
            residuals=residuals[start::stride],
            functions=np.linalg.qr(loadings.T)[0].T / root,
            leading=leading[start:],
            observed=observed.values[start:],
            pit=observed.copy(data=pit)[start:],
            negative=negative[start:],
            lowest=float(np.nanmin(fit.curves.values)),
        )

    @property
    def count(self) -> int:
        """The number of curves that have a residual."""
        return int(self.residuals.notnull().any("grid").sum())


def _chances(fit: Fitted) -> tuple[xr.DataArray, Array, Array]:
    """The observations at which intervals are checked, and their `Chances`."""
    curves = fit.curves
    if isinstance(curves, Points):
        pit, negative = (binned(curves, each).values for each in fit.chances())
        return binned(curves), pit, negative
    varies = np.fmax.reduce(curves.values) > np.fmin.reduce(curves.values)
    varying = np.flatnonzero(varies) if varies.any() else np.zeros(1, dtype=int)
    columns = varying[:: -(-len(varying) // _MOST_POINTS)]
    return curves[:, columns], *fit.chances(columns)
