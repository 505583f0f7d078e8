"""Pointwise functional ARCH and GARCH by quasi-likelihood (Cerovecki et al. 2019)."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Scores, quadrature
from bayesfts.core.errors import InputError, require_count, warn
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.linear.process import MATRIX
from bayesfts.families.oparch.equation import filled, lag_weights, require_positive
from bayesfts.families.oparch.pointwise_process import (
    PointwiseEquation,
    PointwiseProcess,
    averaging,
    recur_rows,
)
from bayesfts.families.oparch.settings import VolatilityModel
from bayesfts.families.oparch.volatility_fit import VolatilityFit
from bayesfts.model.base import Prepared, simulation_grid
from bayesfts.model.classical import ClassicalModel, Estimate
from bayesfts.model.equation import Line, lagged, sum_of
from bayesfts.model.fit import Fit
from bayesfts.processes.noise import Noise
from bayesfts.space import Basis, BSpline, FixedBasis, KernelBasis

_MOST_PLACES = 64
_MOST_FUNCTIONS = 8
_MOST_WEIGHTS = 500
_LEAST_OMEGA = 1e-8
_MOST_MEMORY = 0.999
_STILL = 1e-6  # a point that moves by less than this share of the widest range is constant
_NUGGET = 1e-8  # keeps the correlations positive definite when there are few curves
_KERNEL = ("lag", "function", "source_function")


def _places(count: int) -> Array:
    """Indicators (place, grid) of single points or, on a fine grid, of short runs of them."""
    places = min(count, _MOST_PLACES)
    return np.arange(count) * places // count == np.arange(places)[:, None]


class PointwiseARCH(VolatilityModel, ClassicalModel, kind="classical.PointwiseARCH"):
    """X_t(s) = σ_t(s) ε_t(s), with σ²_t = δ + Σ_{i≤p} α_i(X²_{t−i}) + Σ_{j≤q} β_j(σ²_{t−j}).

    Each point is first divided by its deviation. δ and the kernels are then sums of `functions`
    B-splines, with the weights `omega`, (function,), and `alpha` and `beta`, (lag, function,
    source_function). The ε_t are Gaussian, with the `covariance` of the fitted ones. Past 64 grid
    points, neighbouring points share a variance.

    Examples:
        >>> import bayesfts as bf
        >>> model = bf.classical.PointwiseARCH()
        >>> fit = model.fit(model.simulate(2000, omega=[0.6], alpha=[[0.4]], grid=8, seed=1))
        >>> round(fit.posterior["alpha"].item(), 1)
        0.4
    """

    p: int = 1
    q: int = 0
    _: KW_ONLY
    functions: int = 1
    basis: Basis | None = None

    def __post_init__(self) -> None:
        require_count("p", self.p, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        require_count("functions", self.functions, most=_MOST_FUNCTIONS)
        weights = (self.p + self.q) * self.functions**2
        require_count("(p + q) × functions²", weights, most=_MOST_WEIGHTS)
        super().__post_init__()

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        kernels = dict.fromkeys(("alpha", "beta") if self.q else ("alpha",), _KERNEL)
        return {"omega": ("function",), **kernels, "covariance": MATRIX, "nu": ()}

    @property
    def lags(self) -> int:
        return self.p

    @property
    def fit_class(self) -> type[Fit]:
        return VolatilityFit

    def _basis_on(self, grid: Array, values: Array | None) -> Basis:
        places = _places(len(grid))
        if values is not None:  # returns from the open are all 0 at the first point
            ranges = np.fmax.reduce(values) - np.fmin.reduce(values)
            varies = ranges > _STILL * np.fmax.reduce(ranges)
            places = places[(places & varies).any(axis=1) | ~varies.any()]
        return FixedBasis(places)

    def _splines(self, size: int) -> Array:
        if self.functions > size:
            raise InputError(f"functions={self.functions} is more than the {size} grid point(s).")
        return BSpline(self.functions).splines(np.arange(size)) if size > 1 else np.ones((1, 1))

    def score_lines(self, fit: Fit) -> list[Line]:
        past = [*lagged("alpha", "x²", self.p), *lagged("beta", "h", self.q)]
        variance = f"h(t) = {sum_of(['omega', *past])}, with smooth kernels along the grid"
        return [("scores", "x(t) = √h(t) ε(t), at each point"), ("volatility", variance)]

    def process(self, parameters: Mapping[str, Array]) -> PointwiseProcess:
        require_positive(parameters, ("omega", "alpha", "beta"))
        noise, count = Noise.of(parameters), self.functions
        alpha = lag_weights(parameters, "alpha", self.p)[0]
        beta = lag_weights(parameters, "beta", self.q)[0] if self.q else alpha[:0]
        omega = parameters.get("omega", np.ones((1, count)))[0]
        if {*omega.shape, *alpha.shape[1:], *beta.shape[1:]} != {count}:
            raise InputError(f"omega, alpha and beta must all be for {count} function(s).")
        splines = self._splines(noise.factor.shape[-1])
        return PointwiseProcess(PointwiseEquation(splines, omega, alpha, beta), noise)

    def simulate(
        self, n: int, *, grid: int | Sequence[float] | Array = 24, **arguments: Any
    ) -> xr.DataArray:
        """As for any model. Unless `covariance` is given, ε is an Ornstein–Uhlenbeck process."""
        points = simulation_grid(grid)
        places = _places(len(points))
        root = np.sqrt(places @ quadrature(points, self.weights))
        kernel = KernelBasis("ou").covariance(places @ points / places.sum(axis=1))
        arguments.setdefault("covariance", root[:, None] * kernel * root)
        return super().simulate(n, grid=points, **arguments)

    def estimate(self, data: Prepared) -> Estimate:
        scores = data.scores
        equation = _QuasiLikelihood(scores, self._splines(data.space.size), self.p, self.q).best()
        plain = PointwiseProcess(equation, Noise(np.eye(data.space.size)[None]))
        root = 1 if scores.weights is None else np.sqrt(scores.weights)[:, None]
        errors = (root * scores.values / plain.filter(scores).scale[0])[scores.seen]
        errors /= np.linalg.norm(errors, axis=0)
        correlation = (1 - _NUGGET) * errors.T @ errors + _NUGGET * np.eye(data.space.size)
        values = {**vars(equation), "covariance": correlation}
        variables = {k: (dims, values[k]) for k, dims in self.parameter_dims.items() if k in values}
        return Estimate("quasi-likelihood", variables)


class _QuasiLikelihood:
    """The mean over t and m of ⟨x²_t⟩_m / ⟨σ²_t⟩_m + log ⟨σ²_t⟩_m, as a function of the weights."""

    def __init__(self, scores: Scores, functions: Array, p: int, q: int) -> None:
        self.functions, self.p, self.q, self.count = functions, p, q, len(functions)
        # Rounding hides the last bits, so a change of units leads to the same optimum.
        means = (scores.values**2 @ averaging(functions)).round(10)
        self.squares, usable = filled(means, scores.seen, 1.0, p), scores.usable(p)
        if usable.sum() < 2:
            raise InputError(f"Too few curves come after {p} others with no gap. Use fewer lags.")
        weights = usable * (1 if scores.weights is None else scores.weights)
        self.weights = weights[:, None] / (weights.sum() * self.count)

    def equation(self, point: Array) -> PointwiseEquation:
        kernels = point[self.count :].reshape(-1, self.count, self.count)
        return PointwiseEquation(self.functions, point[: self.count], *np.split(kernels, [self.p]))

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The value, and its gradient by running the recursion backwards."""
        equation, now = self.equation(point), self.squares[self.p :]
        variances = equation.coefficients(self.squares) @ equation.overlap.T
        value = np.sum(self.weights * (now / variances + np.log(variances)))
        direct = self.weights * (1 - now / variances) / variances @ equation.overlap
        pull = recur_rows(direct[::-1], (equation.beta @ equation.overlap).mT)[::-1]
        earlier = np.concatenate([np.ones((self.q, self.count)), variances])
        slopes = [
            (pull.T @ series[order - lag : -lag]).ravel()
            for series, order in ((self.squares, self.p), (earlier, self.q))
            for lag in range(1, order + 1)
        ]
        return value, np.concatenate([pull.sum(axis=0), *slopes])

    def best(self) -> PointwiseEquation:
        """The minimum over non-negative weights, with each row of Σ_j B_j summing to under 1."""
        from scipy.optimize import Bounds, LinearConstraint, minimize

        count, cells = self.count, self.count**2
        memory = 0.7 * bool(self.q)
        lengths = count, self.p * cells, self.q * cells
        shares = 0.8 - memory, 0.2 / (self.p * count), memory / max(self.q * count, 1)
        rows = np.tile(np.repeat(np.eye(count), count, axis=1), self.q)
        limit = LinearConstraint(np.pad(rows, ((0, 0), (sum(lengths[:2]), 0))), ub=_MOST_MEMORY)
        result = minimize(
            self,
            np.repeat(shares, lengths),
            method="SLSQP",
            jac=True,
            bounds=Bounds(np.repeat([_LEAST_OMEGA, 0, 0], lengths)),
            constraints=[limit] if self.q else [],
            options={"ftol": 1e-11, "maxiter": 500},
        )
        if not result.success:
            warn(
                f"The quasi-likelihood may not have reached its optimum ({result.message}). Try "
                "fewer lags or functions."
            )
        return self.equation(result.x)
