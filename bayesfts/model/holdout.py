"""Cross-validation for time series: fit on the first four fifths, and predict the rest."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesfts.core.errors import InputError
from bayesfts.model.base import Model, Prepared
from bayesfts.processes.base import Process
from bayesfts.space.missing import bridge


def _training_curves(data: Prepared, split: int) -> xr.DataArray:
    """The curves before `split`. A grid point that starts later takes the whole fit's fill."""
    curves, space = data.curves[:split], data.space
    late = np.isnan(curves.values).all(axis=0)
    if not late.any():
        return curves
    filled = space.decode(data.encoded, data.curves.time.values, data.covariates)[:split]
    return curves.copy(data=np.where(late & data.scores.seen[:split, None], filled, curves.values))


class Holdout:
    """`training` has a score space estimated without the held-out curves."""

    def __init__(self, model: Model, data: Prepared) -> None:
        # Missing curves at the end test nothing, so they do not count towards the last fifth.
        self.split = (int(np.flatnonzero(data.scores.seen)[-1]) + 1) * 4 // 5
        try:
            self.training = model._encode(
                _training_curves(data, self.split), data.covariates[: self.split]
            )
        except InputError as error:
            raise InputError(
                f"Cross-validation fits the first {self.split} curves. {error}"
            ) from None
        self.encoded = self.training.space.encode(data.curves, data.covariates)

    def errors(self, process: Process, horizon: int = 1) -> tuple[float, float]:
        """The root mean squared and mean absolute error of the held-out curves."""
        space, (values, seen) = self.training.space, self.encoded.scores
        # A gap that was filled in from both sides would give away the curve after it.
        scores = replace(self.encoded.scores, values=bridge(values, seen, causal=True))
        rest = bridge(self.encoded.remainder, seen, causal=True)
        times = np.arange(self.split, len(rest))
        errors = (scores.values - process.filter(scores).mean[0])[times] @ space.loadings
        carried = space.carried(replace(self.encoded, remainder=rest))[times]
        errors += rest[times] - (
            carried if horizon == 1 else space.persistence**horizon * rest[times - horizon]
        )
        errors *= self.encoded.frames.scale[times]
        weights = ~self.encoded.missing[times] * space.weights
        squared, absolute = (np.average(e, weights=weights) for e in (errors**2, np.abs(errors)))
        return float(np.sqrt(squared)), float(absolute)
