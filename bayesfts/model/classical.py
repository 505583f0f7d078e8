"""What every classical model shares."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.labels import Variables, label_draws
from bayesfts.model.base import Model, Prepared
from bayesfts.model.fit import Fit


@dataclass(frozen=True)
class Estimate:
    """One value of each parameter, the method's name, and any settings that it chose."""

    method: str
    variables: Variables = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    coords: dict[str, Any] = field(default_factory=dict)

    def parameters(self) -> dict[str, Array]:
        """The values as a batch of one draw, which `Model.process` takes."""
        return {name: np.asarray(value)[None] for name, (_, value) in self.variables.items()}


class ClassicalModel(Model, abstract=True):
    """A model with a point estimate of its parameters. A family fills in `estimate`."""

    def estimate(self, data: Prepared) -> Estimate:
        """The parameters for these scores."""
        raise NotImplementedError

    @suggesting
    def fit(
        self, curves: Any, *, covariates: Any = None, seed: Seed = None, progress: bool = True
    ) -> Fit:
        """Estimate the model. `seed` and `progress` are accepted, and change nothing."""
        generator(seed)
        data = self._prepare(curves, covariates)
        return self._finish(data, self.estimate(data))

    def refit(
        self, fit: Any, curves: Any, covariates: Any, rng: np.random.Generator, progress: bool
    ) -> Fit:
        data = self._prepare_after(fit, curves, covariates)
        return self._finish(data, self.estimate(data))

    def _finish(self, data: Prepared, estimate: Estimate) -> Fit:
        variables = {
            name: (dims, np.asarray(value, dtype=float)[None, None])
            for name, (dims, value) in estimate.variables.items()
        }
        info = {"method": estimate.method, **estimate.settings}
        return self._assemble(data, label_draws(variables, estimate.coords), info)


def error_covariance(errors: Array, regressors: int) -> Array:
    """The covariance of regression errors (time, component), kept positive definite."""
    covariance = errors.T @ errors / max(len(errors) - regressors, 1)
    return covariance + 1e-10 * np.eye(len(covariance))
