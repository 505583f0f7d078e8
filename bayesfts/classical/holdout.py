"""Cross-validation for time series: fit on the first four fifths, and predict the rest."""

import numpy as np

from bayesfts.core.errors import InputError
from bayesfts.model import Model, Prepared
from bayesfts.processes.base import Process


class Holdout:
    """`training` has a score space estimated without the held-out curves."""

    def __init__(self, model: Model, data: Prepared) -> None:
        self.split = len(data.curves) * 4 // 5
        covariates = data.covariates if data.covariates.size else None
        try:
            self.training = model._prepare(data.curves[: self.split], covariates)
        except InputError as error:
            raise InputError(
                f"Cross-validation fits the first {self.split} curves. {error}"
            ) from None
        self.encoded = self.training.space.encode(data.curves, data.covariates)

    def errors(self, process: Process, horizon: int = 1) -> tuple[float, float]:
        """The root mean squared and mean absolute error of the held-out curves."""
        space, scores, rest = self.training.space, self.encoded.scores, self.encoded.remainder
        times = np.arange(self.split, len(rest))
        errors = (scores.values - process.filter(scores).mean[0])[times] @ space.loadings
        errors += rest[times] - space.persistence**horizon * rest[times - horizon]
        weights = ~self.encoded.missing[times] * space.weights
        squared, absolute = (np.average(e, weights=weights) for e in (errors**2, np.abs(errors)))
        return float(np.sqrt(squared)), float(absolute)
