"""Functional ARMA (Klepsch, Klüppelberg and Wei 2017), with full operators under shrinkage."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.bayes import pilot, shrinkage
from bayesfts.bayes.model import BayesianModel
from bayesfts.bayes.priors import Slot
from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import require_count, require_flag
from bayesfts.core.limits import MAX_LAGS
from bayesfts.model import Prepared
from bayesfts.processes.base import Process
from bayesfts.processes.linear import OPERATOR_DIMS, LinearProcess
from bayesfts.results import Fit
from bayesfts.results.labels import Variables
from bayesfts.results.linear import LinearFit
from bayesfts.space import ScoreSpace


class FARMA(BayesianModel):
    """x_t = Σ_{i≤p} Φ_i x_{t−i} + ε_t + Σ_{j≤q} Θ_j ε_{t−j}, with correlated innovations.

    The posterior has `ar` and `ma`, (lag, component, source), the innovations' `covariance`, and
    the scales of the hierarchical prior. `stationary=True` keeps only the draws that are
    stationary and invertible.
    """

    p: int = 1
    q: int = 0
    _: KW_ONLY
    stationary: bool = False

    def __post_init__(self) -> None:
        require_count("p", self.p, least=0, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        require_flag("stationary", self.stationary)
        super().__post_init__()

    @property
    def slots(self) -> dict[str, Slot]:
        return {**shrinkage.slots(self.p, self.q), **super().slots}

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {**OPERATOR_DIMS, **super().parameter_dims}

    @property
    def lags(self) -> int:
        return self.p

    @property
    def fit_class(self) -> type[Fit]:
        return LinearFit

    def dims(self, size: int) -> dict[str, int]:
        return {**super().dims(size), **shrinkage.dims(self.p, self.q)}

    def parameter_count(self, size: int) -> int:
        return 2 * (self.p + self.q + 1) * size**2

    def structure(self) -> Hashable:
        return BayesianModel.structure(replace(self, stationary=False))

    def process(self, parameters: Mapping[str, Array]) -> Process:
        return LinearProcess.of(parameters, self.p, self.q)

    def statistics(self, scores: Scores, space: ScoreSpace, delay: int = 0) -> dict[str, Array]:
        usable = pilot.usable_rows(scores, self.p, delay)
        rows = np.hstack([pilot.lag_matrix(scores, self.p, delay), scores.values])
        if not self.q:
            rows = rows[usable]
            if self.innovations == "normal":
                # A triangle with the same cross-products stands in for any number of curves.
                rows = np.linalg.qr(rows, mode="r")
        past, now = np.split(rows, [self.p * space.size], axis=1)
        found = {"past": past, "now": now, "count": usable.sum(), "edge": shrinkage.edge(space)}
        if self.q:
            found["gate"] = scores.seen & (np.arange(len(rows)) >= self.p)
            found["usable"] = usable
        return found | pilot.guesses(scores, self.p, self.q, delay)

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.bayes.blocks import draw, noise_log_density, pm, pt, whitener

        sigma = draw(self, "sigma")
        white = self.declare_errors(data, sigma, size) @ whitener(self, data, sigma, size).T
        density = noise_log_density(self, white, data, size)
        pm.Potential("likelihood", density - data["count"] * pt.log(sigma).sum())

    def declare_errors(self, data: Mapping[str, Any], sigma: Any, size: int) -> Any:
        """Declare the operators, and return the innovations (row, component) that they imply."""
        from bayesfts.bayes.recursion import linear_recursion

        operators = shrinkage.declare_operators(self, data, sigma, size, self.p, self.q)
        errors = data["now"] - data["past"] @ operators["ar"].T if self.p else data["now"]
        if not self.q:
            return errors
        ma = shrinkage.by_lag(operators["ma"], self.q, size)
        return linear_recursion(errors, -ma, data["gate"]) * data["usable"][:, None]

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        return shrinkage.with_covariance(variables)

    def _assemble(
        self,
        data: Prepared,
        posterior: xr.Dataset,
        info: Mapping[str, Any],
        sample_stats: xr.Dataset | None = None,
    ) -> Fit:
        fit = super()._assemble(data, posterior, info, sample_stats)
        assert isinstance(fit, LinearFit)
        return fit.given_stationary() if self.stationary else fit
