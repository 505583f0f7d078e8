"""A base class for users' own score models."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.labels import Variables, label_draws
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.custom.process import LaggedProcess
from bayesfts.model.base import Prepared
from bayesfts.model.bayesian import BayesianModel
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Process
from bayesfts.processes.noise import Noise
from bayesfts.space import ScoreSpace

if TYPE_CHECKING:
    from bayesfts.families.custom.tracing import Transition


class ScoreModel(BayesianModel, abstract=True):
    """Subclass this and write `transition`, and the model gets forecasts, backtests and checks.

        x_tk = m_k(x_{t−1}, ..., x_{t−lags}) + s_k(x_{t−1}, ..., x_{t−lags}) ε_tk

    `transition` declares the priors, and returns m and s.

    Set `lags = 2` in the class to look further back, or any default, as in `mean = "zero"`.
    Annotated attributes become arguments, and are saved with a fit. The class must be defined or
    imported before such a fit is loaded.

    Examples:
        >>> import bayesfts as bf
        >>> import pymc as pm
        >>> class Saturating(bf.ScoreModel):
        ...     def transition(self, past):
        ...         gain = pm.Normal("gain", 0, 1, dims="component")
        ...         sigma = pm.HalfNormal("sigma", 1, dims="component")
        ...         return gain * pm.math.tanh(past[:, 0]), sigma
        >>> Saturating().simulate(100, gain=[0.9, 0.4], sigma=[1, 0.5], seed=1).shape
        (100, 24)
    """

    def __post_init__(self) -> None:
        require_count("lags", self.lags, most=MAX_LAGS)
        super().__post_init__()

    def transition(self, past: Any) -> tuple[Any, Any]:
        """Declare priors in PyMC, and return the mean and deviation of the next scores.

        `past` is a tensor (time, lag, component) of standardised scores, with the latest at lag
        position 0. Both results must broadcast to (time, component), and each time's may depend
        on that time's row alone. The dims `component`, `source` and `lag` are there to use.
        """
        raise NotImplementedError(f"{type(self).__name__} must define transition(self, past).")

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        from bayesfts.families.custom.tracing import declared_dims

        return {**declared_dims(self), "nu": ()}

    @property
    def fit_class(self) -> type[Fit]:
        return _ScoreModelFit

    def dims(self, size: int) -> dict[str, int]:
        return {**super().dims(size), "lag": self.lags}

    def score_lines(self, fit: Fit) -> list[Line]:
        past = f"{type(self).__name__}.transition of the last {self.lags}"
        return [("scores", f"x(t) = mean + sd·ε(t), where mean and sd are {past}")]

    def _declared(self, fit: Any) -> Any:
        """The PyMC model, which alone knows the user's priors."""
        return self._built(Prepared(fit.curves, fit.covariates, fit.space, fit.encoded))

    def prior_lines(self, fit: Any) -> list[Line]:
        from bayesfts.families.custom.priors import written

        own = written(self._declared(fit)) + [text for _, text in super().prior_lines(fit)]
        return [("" if at else "priors", text) for at, text in enumerate(own)]

    def log_prior(self, fit: Any) -> xr.Dataset:
        from bayesfts.families.custom.priors import log_densities

        return log_densities(self._declared(fit), fit.posterior).merge(super().log_prior(fit))

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        self._trace(space.size)  # refuses a faulty transition before anything is compiled
        usable = scores.usable(self.lags)
        rows = {"past": scores.lagged(self.lags)[usable], "now": scores.values[usable]}
        if scores.spread is not None:
            rows["scales"] = scores.scales[usable]
        if scores.weights is None:
            return {**rows, "count": usable.sum()}
        return {**rows, "weights": scores.weights[usable], "count": scores.weights[usable].sum()}

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import noise_log_density, pm, pt, weighted_sum

        mean, sd = self.transition(pt.specify_shape(data["past"], (None, self.lags, size)))
        white = (data["now"] - mean) / sd
        stretch = weighted_sum(pt.log(sd) + pt.zeros_like(white), data)
        pm.Potential("likelihood", noise_log_density(self, white, data, size) - stretch)

    def process(self, parameters: Mapping[str, Array], size: int | None = None) -> Process:
        if size is None:
            dims = self.parameter_dims
            sized = (name for name in parameters if {"component", "source"} & {*dims[name][-1:]})
            size = max((parameters[name].shape[-1] for name in sized), default=1)
        return self._process(self._trace(size), parameters, size)

    def _trace(self, size: int) -> "Transition":
        from bayesfts.families.custom.tracing import trace

        return trace(self, size)

    def _process(self, traced: "Transition", parameters: Mapping[str, Array], size: int) -> Process:
        values = [parameters[name] for name in traced.dims]
        for (name, shape), value in zip(traced.shapes.items(), values, strict=True):
            if any(n not in (1, m) for n, m in zip(value.shape[1:], shape, strict=True)):
                raise InputError(f"{name} must have shape {shape}, not {value.shape[1:]}.")
        nu = None if "nu" in traced.dims else parameters.get("nu")  # the name may be the user's
        noise = Noise(np.tile(np.eye(size), (len(values[0]), 1, 1)), nu)
        return LaggedProcess(lambda past: traced.evaluate(past, values), self.lags, noise)

    def _label(self, variables: Variables, data: Prepared) -> xr.Dataset:
        # Forecasts need every variable of the user's, whatever its name.
        return label_draws({k: v for k, v in self.derive(variables, data).items() if k != "nu_raw"})

    def _completed(self, fit: Fit) -> Fit:
        assert isinstance(fit, _ScoreModelFit)
        return super()._completed(replace(fit, traced=self._trace(fit.space.size)))


@dataclass(frozen=True, eq=False, repr=False)
class _ScoreModelFit(Fit):
    """It keeps the transition as it was fitted, whatever the user edits later. A file cannot."""

    traced: "Transition | None" = None

    def process(self, draws: int | Array | None = None) -> Process:
        assert isinstance(self.model, ScoreModel)
        traced = self.traced or self.model._trace(self.space.size)
        return self.model._process(traced, self.parameters(draws), self.space.size)
