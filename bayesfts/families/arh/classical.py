"""Point estimates of the componentwise ARH(1)."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice
from bayesfts.core.spec import frozen
from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.linear.process import LinearProcess
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit

ESTIMATORS = ("moment", "paper", "mode", "mean")


class ARH(ClassicalModel, kind="classical.ARH"):
    """x_tk = ρ_k x_{t−1,k} + σ_k ε_tk, with A = Σ x_{t−1} x_t and B = Σ x²_{t−1}.

    The `estimator` is one of:

    - `"moment"`: A / B.
    - `"paper"`: the closed form of Ruiz-Medina and Álvarez-Liébana (their eq. 25),
      [A + B − √((A − B)² − 4Bσ²(2 − a − b))] / 2B. It is the posterior mode only when a = 1.
    - `"mode"`, `"mean"`: the true posterior mode and mean.

    The last three put a Beta(`a`, `b`) prior on each ρ_k, and fix σ_k at its moment estimate.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(2000, rho=[0.8, 0.3], sigma=[2, 1], seed=1)
        >>> fit = bf.classical.ARH("mode", basis=bf.FPCA(2)).fit(curves)
        >>> fit.posterior["rho"].round(1).values.ravel().tolist()
        [0.8, 0.3]
    """

    estimator: str = "moment"
    _: KW_ONLY
    a: float | Sequence[float] = 2.0
    b: float | Sequence[float] = 1.01

    def __post_init__(self) -> None:
        require_choice("estimator", self.estimator, ESTIMATORS)
        for name in "a", "b":
            try:
                value = np.asarray(getattr(self, name))
            except ValueError:  # ragged lists
                value = np.asarray(None)
            numeric = value.dtype.kind in "iuf" and np.isfinite(value).all()
            if not numeric or value.ndim > 1 or np.any(value < 1):
                raise InputError(f"{name} must be 1 or more, as one number or one a component.")
            self._set(name, frozen(value))
        super().__post_init__()

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {"rho": ("component",), **super().parameter_dims}

    @property
    def fit_class(self) -> type[Fit]:
        return LinearFit

    def score_lines(self, fit: Fit) -> list[Line]:
        return [("scores", "x_k(t) = rho_k x_k(t−1) + ε_k(t)")]

    def process(self, parameters: Mapping[str, Array]) -> LinearProcess:
        return LinearProcess.componentwise(parameters)

    def estimate(self, data: Prepared) -> Estimate:
        usable = data.scores.usable(1)
        past, now = data.scores.lagged(1)[usable, 0], data.scores.values[usable]
        weights = np.ones(len(now)) if data.scores.weights is None else data.scores.weights[usable]
        spare = weights.sum() - weights @ weights / weights.sum()
        a, b = np.asarray(self.a), np.asarray(self.b)
        if {a.size, b.size} - {1, data.space.size}:
            raise InputError(f"a and b need one value, or {data.space.size}: one a component.")

        def variance(rho: Array) -> Array:
            return weights @ (now - rho * past) ** 2 / spare + 1e-12

        cross, power = weights @ (past * now), weights @ past**2
        rho = estimate_rho(self.estimator, cross, power, variance(cross / power), a, b)
        values = {"rho": rho, "sigma": np.sqrt(variance(rho))}
        return Estimate(self.estimator, {k: (("component",), v) for k, v in values.items()})


def estimate_rho(
    estimator: str, cross: Array, power: Array, variance: Array, a: Array, b: Array
) -> Array:
    """An estimate of ρ from A (`cross`), B (`power`), σ² and the prior, element by element."""
    if estimator == "moment":
        return cross / power
    if estimator == "paper":
        root = np.sqrt((cross - power) ** 2 - 4 * power * variance * (2 - a - b))
        return (cross + power - root) / (2 * power)

    # With a, b ≥ 1 the log posterior is concave, so bisection finds the cubic's root in (0, 1).
    mode = np.full(cross.shape, 0.5)
    for halving in range(2, 50):
        slope = (cross - power * mode) / variance + (a - 1) / mode - (b - 1) / (1 - mode)
        mode += np.sign(slope) / 2**halving
    if estimator == "mode":
        return mode

    # The prior only narrows the likelihood, so ten of its deviations hold all the mass.
    reach = 10 * np.sqrt(variance / power)
    low, high = np.maximum(mode - reach, 0), np.minimum(mode + reach, 1)
    nodes, weights = (v.reshape(-1, *[1] * mode.ndim) for v in np.polynomial.legendre.leggauss(200))
    rho = low + (high - low) * (nodes + 1) / 2
    log_density = (cross - power * rho / 2) * rho / variance
    log_density += (a - 1) * np.log(rho) + (b - 1) * np.log1p(-rho)
    return np.average(rho, axis=0, weights=weights * np.exp(log_density - log_density.max(axis=0)))
