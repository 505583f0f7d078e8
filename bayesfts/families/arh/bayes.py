"""The componentwise ARH(1) of Ruiz-Medina and Álvarez-Liébana."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Scores, triangle
from bayesfts.core.errors import InputError, require_flag
from bayesfts.core.labels import Variables
from bayesfts.families.arh import quadrature
from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.linear.process import LinearProcess
from bayesfts.inference.priors import REAL, Prior, Slot
from bayesfts.model.bayesian import BayesianModel
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.space import ScoreSpace


class ARH(BayesianModel, kind="ARH"):
    """Each score follows its own autoregression: x_tk = ρ_k x_{t−1,k} + σ_k ε_tk.

    The posterior has `rho` and `sigma`, (component,). With `signed=True`, a Beta prior on `rho` is
    stretched from (0, 1) to (−1, 1). With normal innovations, `fit(method="exact")` needs no
    sampler, and `"laplace"` is another name for it.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(2000, rho=[0.8, 0.3], sigma=[2, 1], seed=1)
        >>> fit = bf.ARH(basis=bf.FPCA(2)).fit(curves, method="exact", seed=1)
        >>> fit.posterior["rho"].mean(["chain", "draw"]).round(1).values.tolist()
        [0.8, 0.3]
    """

    methods = (*BayesianModel.methods, "exact", "laplace")
    direct = ("exact", "laplace")

    _: KW_ONLY
    signed: bool = False

    def __post_init__(self) -> None:
        require_flag("signed", self.signed)
        super().__post_init__()

    @property
    def slots(self) -> dict[str, Slot]:
        return {
            "rho": Slot(Prior("Beta", alpha=1, beta=1), REAL, ("component",)),
            "sigma": Slot(Prior("HalfNormal", sigma=1), dims=("component",)),
            **super().slots,
        }

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {"rho": ("component",), **super().parameter_dims}

    @property
    def fit_class(self) -> type[Fit]:
        return LinearFit

    @property
    def _stretched(self) -> bool:
        prior = self.prior("rho")
        return self.signed and prior is not None and prior.distribution == "Beta"

    def score_lines(self, fit: Fit) -> list[Line]:
        return [("scores", "x_k(t) = rho_k x_k(t−1) + ε_k(t)")]

    def process(self, parameters: Mapping[str, Array]) -> LinearProcess:
        return LinearProcess.componentwise(parameters)

    def _as_drawn(self, name: str, fit: Any) -> xr.DataArray:
        values = super()._as_drawn(name, fit)
        return (values + 1) / 2 if name == "rho" and self._stretched else values

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        usable = scores.usable(1)
        pairs = np.stack([scores.lagged(1)[usable, 0], scores.values[usable]], axis=-1)
        pairs *= scores.scales[usable, None, None]
        weights = np.ones(len(pairs)) if scores.weights is None else scores.weights[usable]
        found = {"count": weights.sum()}
        if self.innovations == "normal":
            # Two rows with the same sums of squares and products stand in for all of them.
            pairs = triangle(pairs.swapaxes(0, 1) * np.sqrt(weights)[:, None]).swapaxes(0, 1)
        elif scores.weights is not None:
            found["weights"] = weights
        return found | {"past": pairs[..., 0], "now": pairs[..., 1]}

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import draw, noise_log_density, pm, pt

        if self._stretched:
            rho = pm.Deterministic("rho", 2 * draw(self, "rho", "rho_raw") - 1, dims="component")
        else:
            rho = draw(self, "rho")
        sigma = draw(self, "sigma")
        density = noise_log_density(self, (data["now"] - rho * data["past"]) / sigma, data, size)
        pm.Potential("likelihood", density - data["count"] * pt.log(sigma).sum())

    def exact_draws(
        self, statistics: Mapping[str, Array], shape: tuple[int, int], rng: np.random.Generator
    ) -> Variables:
        if self.innovations != "normal":
            raise InputError(
                "method='exact' or 'laplace' needs normal innovations: Student-t ones tie the "
                "components together. Use method='nuts'."
            )
        past, now, count = statistics["past"], statistics["now"], statistics["count"]
        size = past.shape[1]
        slope, offset = (2, -1) if self._stretched else (1, 0)
        draws = np.empty((2, *shape, size))
        for k in range(size):
            rho_prior, sigma_prior = (self._component_prior(n, k, size) for n in ("rho", "sigma"))

            def log_density(unit: Array, log_sigma: Array, k: int = k) -> Array:
                misfit = np.sum((now[:, k] - (slope * unit + offset) * past[:, k]) ** 2, axis=1)
                return -count * log_sigma - misfit[:, None] / (2 * np.exp(2 * log_sigma))

            draws[..., k] = quadrature.sample(log_density, rho_prior, sigma_prior, shape, rng)
        return {
            "rho": (("component",), slope * draws[0] + offset),
            "sigma": (("component",), draws[1]),
        }

    def _component_prior(self, name: str, component: int, size: int) -> Any:
        prior = self.prior(name)
        assert prior is not None
        own = {
            key: np.broadcast_to(value, size)[component] for key, value in prior.arrays().items()
        }
        return Prior(prior.distribution, **own).twin()
