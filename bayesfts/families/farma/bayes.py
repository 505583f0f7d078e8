"""Functional ARMA (Klepsch, Klüppelberg and Wei 2017), with full operators under shrinkage."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores, triangle
from bayesfts.core.errors import InputError, require_count, require_flag
from bayesfts.core.labels import Variables
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.farma import volatile_errors
from bayesfts.families.farma.fit import VolatileLinearFit
from bayesfts.families.linear import pilot, shrinkage
from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.linear.process import OPERATOR_DIMS, LinearProcess
from bayesfts.families.oparch.bayes import OpARCH
from bayesfts.families.oparch.equation import Volatility
from bayesfts.families.oparch.fit import innovation_eigenvalues
from bayesfts.families.oparch.prior import VariancePrior
from bayesfts.families.oparch.process import VolatileProcess
from bayesfts.inference.priors import Priors, Slot
from bayesfts.model.base import Prepared
from bayesfts.model.bayesian import BayesianModel
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Process
from bayesfts.space import ScoreSpace


class FARMA(BayesianModel, kind="FARMA"):
    """x_t = Σ_{i≤p} Φ_i x_{t−i} + ε_t + Σ_{j≤q} Θ_j ε_{t−j}, with correlated innovations.

    The posterior has `ar` and `ma`, (lag, component, source), the innovations' `covariance`, and
    the scales of the hierarchical prior. `stationary=True` keeps only the draws that are
    stationary and invertible.

    Real innovations are rarely normal, so forecasts keep the covariance of the posterior but take
    their skew and tails from the fitted innovations. `resample=False` keeps them normal. Student-t
    and volatile innovations always keep their own law.

    With `volatility=OpARCH(...)`, the innovations' variances follow that model, and both parts are
    fitted jointly. Its priors and its choice of innovations become this model's.
    """

    p: int = 1
    q: int = 0
    _: KW_ONLY
    stationary: bool = False
    resample: bool = True
    volatility: OpARCH | None = None

    def __post_init__(self) -> None:
        require_count("p", self.p, least=0, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        require_flag("stationary", self.stationary)
        require_flag("resample", self.resample)
        if self.volatility is not None:
            self._absorb(self.volatility)
        super().__post_init__()

    def _absorb(self, given: OpARCH) -> None:
        """Keep only the variance equation in `volatility`, and take over its other settings."""
        if not isinstance(given, OpARCH):
            raise InputError(f"volatility must be a Bayesian OpARCH(...), not {given!r}.")
        bare = OpARCH(*given.terms, stationary=given.stationary)
        for name in ("basis", "mean", "transform", "weights"):
            if getattr(given, name) not in (getattr(bare, name), getattr(self, name)):
                raise InputError(f"Give {name}= to FARMA itself: its volatility shares its scores.")
        self._set("volatility", bare)
        self._set("priors", {**given.priors, **Priors(self.priors)})
        if self.innovations == "normal":
            self._set("innovations", given.innovations)

    @property
    def _variances(self) -> VariancePrior | None:
        if self.volatility is None:
            return None
        return VariancePrior(self.volatility.terms, self.volatility.stationary, self.priors)

    @property
    def target_accept(self) -> float:  # type: ignore[override]
        return (self.volatility or BayesianModel).target_accept

    @property
    def slots(self) -> dict[str, Slot]:
        found = shrinkage.slots(self.p, self.q)
        if self._variances:
            del found["sigma"]
            found |= self._variances.slots
        return {**found, **super().slots}

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        variances = self.volatility.terms.dims if self.volatility else {}
        return {**OPERATOR_DIMS, **variances, **super().parameter_dims}

    @property
    def lags(self) -> int:
        return self.p + (self.volatility.lags if self.volatility else 0)

    @property
    def fit_class(self) -> type[Fit]:
        return VolatileLinearFit if self.volatility else LinearFit

    @property
    def resamples(self) -> bool:
        return self.resample and self.innovations == "normal" and self.volatility is None

    def dims(self, size: int) -> dict[str, int]:
        found = {**super().dims(size), **shrinkage.dims(self.p, self.q)}
        return found | (self._variances.dims if self._variances else {})

    def parameter_count(self, size: int) -> int:
        extra = self.volatility.parameter_count(size) if self.volatility else 0
        return 2 * (self.p + self.q + 1) * size**2 + extra

    def structure(self) -> Hashable:
        return BayesianModel.structure(replace(self, stationary=False, resample=True))

    def process(self, parameters: Mapping[str, Array]) -> Process:
        linear = LinearProcess.of(parameters, self.p, self.q)
        if self.volatility is None:
            return linear
        return VolatileProcess(
            Volatility.of(parameters, self.volatility.terms), linear.noise, linear
        )

    def statistics(self, scores: Scores, space: ScoreSpace, delay: int = 0) -> dict[str, Array]:
        usable = pilot.usable_rows(scores, self.p, delay)
        rows = np.hstack([pilot.lag_matrix(scores, self.p, delay), scores.values])
        if not (self.q or self.volatility):
            rows = rows[usable]
            if self.innovations == "normal":
                # A triangle with the same cross-products stands in for any number of curves.
                rows = triangle(rows)
        past, now = np.split(rows, [self.p * space.size], axis=1)
        found = {"past": past, "now": now, "count": usable.sum(), "edge": shrinkage.edge(space)}
        if self.q:
            found["gate"] = scores.seen & (np.arange(len(rows)) >= self.p)
            found["usable"] = usable
        if self._variances:
            rough = Scores(pilot.rough_errors(scores, self.p, self.q), scores.usable(self.p))
            eigenvalues = innovation_eigenvalues(self.basis, space)
            found |= volatile_errors.statistics(self, self._variances, rough, eigenvalues)
        return found | pilot.guesses(scores, self.p, self.q, delay)

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import draw, noise_log_density, pm, pt

        if self._variances:
            errors = self.declare_errors(data, data["units"], size)
            volatile_errors.declare(self, self._variances, data, errors, size)
            return
        sigma = draw(self, "sigma")
        white = (
            self.declare_errors(data, sigma, size) @ shrinkage.whitener(self, data, sigma, size).T
        )
        density = noise_log_density(self, white, data, size)
        pm.Potential("likelihood", density - data["count"] * pt.log(sigma).sum())

    def declare_errors(self, data: Mapping[str, Any], sigma: Any, size: int) -> Any:
        """Declare the operators, and return the innovations (row, component) that they imply."""
        from bayesfts.inference.recursion import linear_recursion
        from bayesfts.inference.stack import pt

        operators = shrinkage.declare_operators(self, data, sigma, size, self.p, self.q)
        errors = data["now"] - data["past"] @ operators["ar"].T if self.p else data["now"]
        if not self.q:
            return errors
        ma = shrinkage.by_lag(operators["ma"], self.q, size)
        # Rows behind a shut gate are zero already, so with no gaps this is all ones and folds away.
        kept = pt.maximum(data["usable"], 1 - data["gate"])
        return linear_recursion(errors, -ma, data["gate"]) * kept[:, None]

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        return (volatile_errors if self.volatility else shrinkage).with_covariance(variables)

    def _completed(self, fit: Fit) -> Fit:
        assert isinstance(fit, LinearFit)
        return fit.given_stationary() if self.stationary else fit
