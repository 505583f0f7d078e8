"""The fitted map between curves and standardised scores."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Scores, quadrature
from bayesfts.core.errors import InputError
from bayesfts.space.bases import Basis
from bayesfts.space.means import Design, choose_design, regress
from bayesfts.space.missing import PointFiller, bridge, rough_fill
from bayesfts.space.remainder import RemainderRule
from bayesfts.space.transforms import TRANSFORMS

_FILL_ROUNDS = 8
_ROUNDING = 1e-12  # variation below this share of the data's size is rounding error


@dataclass(frozen=True)
class Encoded:
    """Curves as scores and a remainder (time, grid), with the points that were missing."""

    scores: Scores
    remainder: Array
    missing: Array


@dataclass(frozen=True, eq=False)
class ScoreSpace:
    """transform(Y_t) = mean_t + Σ_k x_tk·scale_k·e_k + u_t, with scores x of unit mean square."""

    grid: Array
    weights: Array
    transform: str | None
    design: Design
    coefficients: Array  # (term, grid)
    spread: Array  # (term, term): a root of (D′D)⁻¹, for the error of the mean curves
    functions: Array  # e, (component, grid)
    scale: Array  # (component,)
    explained: Array  # (component,): shares of the variance round the mean
    persistence: float
    filler: PointFiller

    @classmethod
    def estimate(
        cls,
        curves: xr.DataArray,
        covariates: pd.DataFrame,
        *,
        basis: Basis | None,
        mean: tuple[str, ...],
        transform: str | None,
        weights: str,
        remainder: RemainderRule,
    ) -> tuple["ScoreSpace", Encoded]:
        """Find the mean, the basis and the remainder's memory, and encode the curves with them.

        No basis leaves only a remainder.
        """
        time, grid = curves.time.values, curves.grid.values
        values = TRANSFORMS[transform].apply(curves)
        missing = np.isnan(values)
        seen = np.asarray(~missing.all(axis=1))
        _require_variation(values, missing, grid)
        w = quadrature(grid, weights)
        filled = rough_fill(values, grid)
        design = choose_design(mean, time, filled, seen, w, covariates)
        regressors = design.matrix(time, covariates.to_numpy())
        if seen.sum() < regressors.shape[1] + 2:
            raise InputError(f"Too few curves: {seen.sum()} cannot give a {design} mean.")
        size = np.abs(filled).max()
        for _ in range(_FILL_ROUNDS if missing[seen].any() else 1):
            coefficients = regress(design, regressors, filled, seen, w)
            means = regressors @ coefficients
            centred = (filled - means)[seen]
            if np.abs(centred).max() <= _ROUNDING * size:
                raise InputError(f"Nothing is left to model: the curves equal their {design} mean.")
            filler = PointFiller.estimate(centred)
            if missing.any():
                filled = means + filler.fill(values - means)
                centred = (filled - means)[seen]
        del means, filled

        functions = basis.evaluate(grid, w, centred) if basis else np.empty((0, len(grid)))
        scale = np.sqrt(np.mean((centred @ (functions * w).T) ** 2, axis=0))
        total = np.einsum("tj,tj,j", centred, centred, w) / len(centred)
        del centred
        for number in np.flatnonzero(scale <= 1e-8 * np.sqrt(total)):
            raise InputError(
                f"{basis!r} has more components than the data: the curves do not vary along "
                f"function {number + 1}. Use fewer, or FPCA()."
            )
        spread = np.linalg.inv(np.linalg.cholesky(regressors[seen].T @ regressors[seen])).T
        # Sums depend on memory order in their last bit, and a loaded fit has this order.
        coefficients, spread, functions = map(
            np.ascontiguousarray, (coefficients, spread, functions)
        )
        space = cls(
            grid=grid,
            weights=w,
            transform=transform,
            design=design,
            coefficients=coefficients,
            spread=spread,
            functions=functions,
            scale=scale,
            explained=scale**2 / total,
            persistence=0.0,
            filler=filler,
        )
        encoded = space.encode(curves, covariates)
        return replace(space, persistence=remainder.estimate(encoded.remainder, seen, w)), encoded

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.scale)

    @property
    def loadings(self) -> Array:
        """What one unit of each score adds to a curve, (component, grid)."""
        return self.scale[:, None] * self.functions

    @property
    def projection(self) -> Array:
        """Scores are integrals of a centred curve against these rows, (component, grid)."""
        return self.functions / self.scale[:, None]

    def mean_curves(self, time: Array, covariates: pd.DataFrame) -> Array:
        """The mean on the transformed scale, (time, grid)."""
        return self.design.matrix(time, covariates.to_numpy()) @ self.coefficients

    def encode(self, curves: xr.DataArray, covariates: pd.DataFrame) -> Encoded:
        """Split curves into scores and remainder, filling in whatever is missing."""
        centred = TRANSFORMS[self.transform].apply(curves) - self.mean_curves(
            curves.time.values, covariates
        )
        missing = np.isnan(centred)
        seen = ~missing.all(axis=1)
        rest = self.filler.fill(centred)
        scores = rest @ (self.projection * self.weights).T
        rest -= scores @ self.loadings
        if np.vdot(rest, rest) <= _ROUNDING**2 * len(rest) * np.sum(self.loadings**2):
            rest[:] = 0
        return Encoded(Scores(bridge(scores, seen), seen), bridge(rest, seen), missing)


def _require_variation(values: Array, missing: Array, grid: Array) -> None:
    for point in grid[missing.all(axis=0)]:
        raise InputError(f"Grid point {point:g} is missing from every curve. Drop that column.")
    if np.array_equal(np.nanmin(values, axis=0), np.nanmax(values, axis=0)):
        raise InputError("The data is constant: every curve is the same, so nothing can be fitted.")
