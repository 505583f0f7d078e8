"""What the checks read of a fit's data and errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.forecasting import one_step
from bayesfts.forecasting.fitted import Fitted

_MOST_POINTS = 48  # at which intervals are checked
_HALF_LIVES = 3  # older curves count too little for the model to be judged on them


@dataclass(frozen=True)
class Evidence:
    """One-step errors and chances. The grid of `pit` is that of `observed` and `negative`."""

    residuals: xr.DataArray  # (time, grid), standardised, and NaN where there is none
    functions: Array  # the basis, (component, grid)
    leading: Array  # (time,): the largest score, NaN where unseen
    observed: Array  # (time, point)
    pit: xr.DataArray  # (time, point)
    negative: Array  # (time, point): the chance of a value below zero
    lowest: float  # of all the data

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """The evidence of a fit with a score space."""
        curves, space, (scores, seen) = fit.curves, fit.space, fit.encoded.scores
        varies = np.nanmax(curves, axis=0) > np.nanmin(curves, axis=0)
        varying = np.flatnonzero(varies) if varies.any() else np.zeros(1, dtype=int)
        columns = varying[:: -(-len(varying) // _MOST_POINTS)]
        pit, negative = one_step.chances(fit, columns)
        leading = scores[:, np.argmax(space.scale)] if space.size else np.nan
        found = cls(
            residuals=curves.copy(data=one_step.residuals(fit, standardised=True)),
            functions=space.functions,
            leading=np.where(seen, leading, np.nan),
            observed=curves.values[:, columns],
            pit=curves[:, columns].copy(data=pit),
            negative=negative,
            lowest=float(np.nanmin(curves)),
        )
        # Errors made several steps ahead overlap, and are dependent even under the right model.
        stride = 1 + getattr(fit.process(1), "delay", 0) * bool(space.size)
        half_life = fit.model.to_dict().get("half_life") or len(curves)
        end = np.flatnonzero(seen)[-1] + 1
        return found._from(max(end - int(_HALF_LIVES * half_life), 0), stride)

    def _from(self, start: int, stride: int) -> Self:
        names = "leading", "observed", "pit", "negative"
        recent = {name: getattr(self, name)[start:] for name in names}
        return replace(self, residuals=self.residuals[start::stride], **recent)

    @property
    def count(self) -> int:
        """The number of curves that have a residual."""
        return int(self.residuals.notnull().any("grid").sum())
