"""Operator-level ARCH by the Yule–Walker estimators of Aue, Kühnert, Rice and VanderDoes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import (
    InputError,
    require_choice,
    require_count,
    require_number,
    require_probability,
    warn,
)
from bayesfts.core.limits import MAX_LAGS, require_size
from bayesfts.families.linear.process import MATRIX
from bayesfts.families.oparch.equation import Terms
from bayesfts.families.oparch.fit import OpARCHFit, innovation_eigenvalues
from bayesfts.families.oparch.process import VolatileProcess
from bayesfts.families.oparch.settings import VolatilityModel
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.model.holdout import Holdout
from bayesfts.space import Basis, KernelBasis
from bayesfts.stats import pinball_loss

ESTIMATORS = ("tikhonov", "moore-penrose")

_THETAS = np.logspace(-8, 0, 17)
_MOST_PERSISTENT = 0.99
_NUGGET = 1e-12  # keeps the correlations positive definite when there are few curves


def _weights(scores: Scores) -> Array:
    """Each curve's share in an average, (time,)."""
    weights = scores.seen * (1.0 if scores.weights is None else scores.weights)
    return weights / weights.sum()


def yule_walker(scores: Scores, eigenvalues: Array, p: int, theta: float) -> Array:
    """The diagonals a of the α_i, (lag, component), from unstandardised scores. Unclipped.

    With z_t the squared scores at lags 1 to p, C = Cov(z_t), and D = Cov(x²_t, z_t) with row l
    divided by λ_l + ϑ, they are the diagonals of the blocks of D (C + ϑI)⁻¹. At ϑ = 0 the inverse
    is Moore–Penrose's.
    """
    size, usable = len(eigenvalues), scores.usable(p)
    if usable.sum() < 2:
        raise InputError(f"Too few curves come after {p} others with no gap. Use fewer lags.")
    require_size("The lags", p * size * max(p * size, len(usable)), "Use fewer lags or components.")
    squares, weights = scores.values**2, _weights(scores)
    squares -= weights @ squares
    past = Scores(squares, scores.seen).lagged(p)[usable].reshape(-1, p * size)
    weighted = past * (weights[usable] / weights[usable].sum())[:, None]
    cross = squares[usable].T @ weighted / (eigenvalues + theta)[:, None]
    covariance = past.T @ weighted + theta * np.eye(p * size)
    # Fourth moments span many orders of magnitude, and small ones must not pass for rounding.
    sizes = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    inverse = np.linalg.pinv(covariance / sizes / sizes[:, None], rtol=1e-10, hermitian=True)
    blocks = (cross / sizes @ inverse / sizes).reshape(size, p, size)
    return np.einsum("kik->ik", blocks)


class OpARCH(VolatilityModel, ClassicalModel, kind="classical.OpARCH"):
    """h_tk = ω_k + Σ_{i≤p} α_ik x²_{t−i,k} with normal errors, by `yule_walker`.

    The `estimator` is `"tikhonov"` or `"moore-penrose"`. Tikhonov's `theta` applies to curves
    scaled to a mean square of 1. By default it is the one with the least check loss, at the
    quantile `level`, over the last fifth of the curves. Estimates that would let a variance be
    negative are clipped, with a warning.

    ϑ leaves the intercept alone, so the stationary variances are those of the scores. Their
    correlation matrix is that of the errors, `covariance`, which keeps the whole of Δ.

    Examples:
        >>> import bayesfts as bf
        >>> model = bf.classical.OpARCH(estimator="moore-penrose", basis=bf.KernelBasis("ou", n=1))
        >>> fit = model.fit(model.simulate(5000, alpha=[0.2], seed=1))
        >>> round(fit.posterior["alpha"].item(), 1)
        0.2
    """

    p: int = 1
    _: KW_ONLY
    estimator: str = "tikhonov"
    theta: float | None = None
    level: float = 0.05
    basis: Basis | None = KernelBasis("ou")

    def __post_init__(self) -> None:
        require_count("p", self.p, most=MAX_LAGS)
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_probability("level", self.level)
        if self.theta is not None:
            if self.estimator != "tikhonov":
                raise InputError("theta belongs to estimator='tikhonov'.")
            require_number("theta", self.theta)
        super().__post_init__()

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {**Terms(self.p).dims, **super().parameter_dims}

    @property
    def lags(self) -> int:
        return self.p

    @property
    def fit_class(self) -> type[Fit]:
        return OpARCHFit

    def score_lines(self, fit: Fit) -> list[Line]:
        return Terms(self.p).lines()

    def process(self, parameters: Mapping[str, Array]) -> VolatileProcess:
        return VolatileProcess.of(parameters, Terms(self.p))

    def estimate(self, data: Prepared) -> Estimate:
        theta = (self.theta or self._best_theta(data)) if self.estimator == "tikhonov" else 0.0
        estimate = self._estimate_at(data, theta)
        if clipped := estimate.settings["clipped"]:
            warn(
                f"The Yule–Walker estimates of {clipped} of {data.space.size} component(s) were "
                f"negative or summed to more than {_MOST_PERSISTENT}, and were clipped to keep "
                "variances positive. The Bayesian OpARCH needs no clipping."
            )
        return estimate

    def _estimate_at(self, data: Prepared, theta: float) -> Estimate:
        space = data.space
        power = space.scale[0] ** 2 / space.explained[0]
        eigenvalues = innovation_eigenvalues(self.basis, space)
        if not isinstance(self.basis, KernelBasis):
            eigenvalues = eigenvalues / power
        scores = replace(data.scores, values=data.scores.values * space.scale / np.sqrt(power))
        free = eigenvalues * yule_walker(scores, eigenvalues, self.p, theta)
        alpha = np.maximum(free, 0)
        alpha /= np.maximum(alpha.sum(axis=0) / _MOST_PERSISTENT, 1)
        values = data.scores.values
        moments = values.T * _weights(data.scores) @ values
        deviations = np.sqrt(np.diag(moments))
        correlation = moments / deviations / deviations[:, None]
        variables = {
            "omega": (("component",), (1 - alpha.sum(axis=0)) * deviations**2),
            "alpha": (("lag", "component"), alpha),
            "covariance": (MATRIX, (1 - _NUGGET) * correlation + _NUGGET * np.eye(space.size)),
        }
        return Estimate(
            f"Yule–Walker, {self.estimator}",
            variables,
            {"theta": float(theta), "clipped": int(np.any(alpha != free, axis=0).sum())},
        )

    def _best_theta(self, data: Prepared) -> float:
        from scipy.special import ndtri

        holdout = Holdout(self, data)
        space, encoded, later = holdout.training.space, holdout.encoded, slice(holdout.split, None)
        observed = encoded.scores.values[later] @ space.loadings + encoded.remainder[later]
        rest = np.mean(encoded.remainder[: holdout.split] ** 2, axis=0)
        weights = ~encoded.missing[later] * space.weights

        def loss(theta: float) -> float:
            process = self.process(self._estimate_at(holdout.training, theta).parameters())
            law = process.filter(encoded.scores)
            variance = law.level[0, later] ** 2 * rest
            for column in process.noise.factor[0].T:
                variance += (law.scale[0, later] * column @ space.loadings) ** 2
            quantile = ndtri(self.level) * np.sqrt(variance)
            return np.sum(weights * pinball_loss(quantile, observed, self.level))

        return min(_THETAS, key=loss)
