"""The dynamic Nelson–Siegel model of Diebold and Li (2006), for yield curves."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_number
from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.linear.process import MATRIX, OPERATOR_DIMS, LinearProcess
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate, error_covariance
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.space import Basis, FixedBasis
from bayesfts.space.missing import rough_fill
from bayesfts.space.transforms import Scaling

_PEAK = 1.7933  # decay × maturity at the top of the curvature loading


def nelson_siegel(maturities: Array, decay: float) -> Array:
    """The level, slope and curvature loadings, (factor, grid)."""
    x = np.maximum(decay * maturities, 1e-12)
    slope = -np.expm1(-x) / x
    return np.stack([np.ones_like(x), slope, slope - np.exp(-x)])


class DieboldLi(ClassicalModel, kind="classical.DieboldLi"):
    """Level, slope and curvature factors, each with its own AR(1). The grid holds maturities.

        y_t(s) = μ(s) + β_t1 + β_t2 g(λs) + β_t3 (g(λs) − e^{−λs}) + u_t(s)
        g(x) = (1 − e^{−x}) / x,    β_tk = φ_k β_{t−1,k} + ε_tk

    μ is the mean curve, u is the remainder, and `fit.info["persistence"]` holds the φ_k.

    `decay` is λ in the grid's units: the paper has 0.0609 for months. When None, it is the value
    that fits the curves best.

    Examples:
        >>> import bayesfts as bf
        >>> model = bf.classical.DieboldLi(decay=0.0609)
        >>> ar = [[0.9, 0, 0], [0, 0.9, 0], [0, 0, 0.9]]
        >>> yields = model.simulate(2000, ar=ar, grid=[3, 12, 24, 60, 120], seed=1)
        >>> [round(each, 1) for each in model.fit(yields).info["persistence"]]
        [0.9, 0.9, 0.9]
    """

    decay: float | None = None
    _: KW_ONLY
    basis: Basis | None = None
    mean: str | Sequence[str] = "constant"
    weights: str = "uniform"

    def __post_init__(self) -> None:
        if self.decay is not None:
            require_number("decay", self.decay)
        super().__post_init__()

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {"ar": OPERATOR_DIMS["ar"], **super().parameter_dims}

    @property
    def fit_class(self) -> type[Fit]:
        return LinearFit

    def score_lines(self, fit: Fit) -> list[Line]:
        factors = f"level, slope and curvature, at a decay of {fit.info['decay']:.3g}"
        return [("scores", f"x(t) = ar x(t−1) + ε(t), where ar is diagonal in {factors}")]

    def process(self, parameters: Mapping[str, Array]) -> LinearProcess:
        return LinearProcess.of(parameters, 1, 0)

    def _decay(self, grid: Array, values: Array | None) -> float:
        if len(grid) < 3 or grid[0] < 0:
            raise InputError("DieboldLi needs a grid of three or more maturities, none negative.")
        if self.decay is not None or values is None:
            return self.decay or _PEAK / float(np.median(grid))
        scaling = Scaling.estimate(self.transform, None, values)
        # Values that the transform cannot take are refused later, with their place.
        if not scaling.refusals(values)[0].any():
            values = scaling.forward(values)
        known = ~np.isnan(values).all(axis=0)
        filled = rough_fill(values[:, known], grid[known])

        def captured(decay: float) -> float:
            return np.sum((filled @ np.linalg.qr(nelson_siegel(grid[known], decay).T)[0]) ** 2)

        return float(max(_PEAK / np.geomspace(grid[1], grid[-1], 60), key=captured))

    def _basis_on(self, grid: Array, values: Array | None) -> Basis:
        return FixedBasis(nelson_siegel(grid, self._decay(grid, values)))

    def estimate(self, data: Prepared) -> Estimate:
        decay = self._decay(data.space.grid, data.curves.values)
        to_factors = data.space.loadings @ np.linalg.pinv(nelson_siegel(data.space.grid, decay))
        usable = data.scores.usable(1)
        past, now = data.scores.lagged(1)[usable, 0], data.scores.values[usable]
        old, new = past @ to_factors, now @ to_factors
        persistence = np.sum(old * new, axis=0) / np.sum(old**2, axis=0)
        ar = ((to_factors * persistence) @ np.linalg.inv(to_factors)).T
        covariance = error_covariance(now - past @ ar.T, 1)
        return Estimate(
            "least squares",
            {"ar": (OPERATOR_DIMS["ar"], ar[None]), "covariance": (MATRIX, covariance)},
            settings={"decay": decay, "persistence": persistence.tolist()},
        )
