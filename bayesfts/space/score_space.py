"""The fitted map between curves and standardised scores."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.space.design import Design
from bayesfts.space.inputs import Blocks, Inputs
from bayesfts.space.missing import PointFiller, bridge
from bayesfts.space.regression import Rows
from bayesfts.space.remainder import RemainderRule, window_mean
from bayesfts.space.transforms import Scaling

ROUNDING = 1e-12  # variation below this share of the data's size is rounding error


def discount(seen: Array, half_life: float | None) -> Array | None:
    """The weight of each curve, which halves every `half_life` curves back from the last."""
    if half_life is None:
        return None
    ages = np.maximum(np.flatnonzero(seen)[-1] - np.arange(len(seen)), 0)
    return np.maximum(0.5 ** (ages / half_life), 1e-12)


@dataclass(frozen=True)
class Encoded:
    """Curves as scores and a remainder (time, grid), with the points that were missing.

    `driven` is what inputs add to the remainder. Like the scores' features, it may run on past
    the last curve.
    """

    scores: Scores
    remainder: Array
    missing: Array
    driven: Array | None = None


@dataclass(frozen=True, eq=False)
class ScoreSpace:
    """scaling(Y_t) = mean_t + Σ_k x_tk·scale_k·e_k + u_t, with scores x of unit mean square."""

    grid: Array
    weights: Array
    scaling: Scaling
    design: Design
    coefficients: Array  # (term, grid)
    spread: Array  # (term, term): a root of (D′D)⁻¹, for the error of the mean curves
    functions: Array  # e, (component, grid)
    scale: Array  # (component,)
    explained: Array  # (component,): shares of the variance round the mean
    filler: PointFiller
    rule: RemainderRule
    carry: Array  # (window,): the remainder's coefficients on its own past
    gain: Array  # (block,): and on each block's remainder
    doubt: Array  # (grid,): the error of the relation that stands in for a short point
    half_life: float | None = None
    inputs: Inputs | None = None
    blocks: Blocks | None = None
    walks: Array | None = None  # (direction, component): where a trend is a random walk's drift
    lean: Array | None = None  # (component, grid): what a score adds outside the basis

    @property
    def transform(self) -> str | None:
        """The name of the transform."""
        return self.scaling.name

    @property
    def persistence(self) -> float:
        """The remainder's coefficient r."""
        return float(self.carry[0])

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.scale)

    @property
    def loadings(self) -> Array:
        """What one unit of each score adds to a curve, (component, grid)."""
        return self.scale[:, None] * self.functions + (0 if self.lean is None else self.lean)

    @property
    def projection(self) -> Array:
        """Scores are integrals of a centred curve against these rows, (component, grid)."""
        return self.functions / self.scale[:, None]

    def rows(self, seen: Array) -> Rows:
        """The weights of curves, of which these were seen."""
        return Rows(seen, self.weights, discount(seen, self.half_life))

    def split(self, centred: Array) -> tuple[Array, Array]:
        """The scores and the remainder of whole centred curves."""
        scores = centred @ (self.projection * self.weights).T
        return scores, centred - scores @ self.loadings

    def departures(self, time: Array, covariates: pd.DataFrame) -> Array:
        """See `Inputs.departures`."""
        assert self.inputs is not None
        table = covariates.to_numpy()
        values = input_values(self.design, table, len(self.grid))
        return self.inputs.departures(values, self.design.matrix(time, table))

    def mean_curves(self, time: Array, covariates: pd.DataFrame) -> Array:
        """The mean on the transformed scale, (time, grid)."""
        means = self.design.matrix(time, covariates.to_numpy()) @ self.coefficients
        if self.inputs and not self.blocks:
            means += np.einsum(
                "ij,itj->tj", self.inputs.slopes, self.departures(time, covariates)[:, 0]
            )
        return means

    def encode(
        self, curves: xr.DataArray, covariates: pd.DataFrame, causal: bool = False
    ) -> Encoded:
        """Split curves into scores and remainder, filling in whatever is missing.

        A `causal` fill of a missing curve gives nothing away about the curve after it.
        """
        time = curves.time.values
        centred = self.scaling.apply(curves) - self.mean_curves(time, covariates)
        missing = np.isnan(centred)
        seen = ~missing.all(axis=1)
        scores, rest = self.split(self.filler.fill(centred))
        if np.vdot(rest, rest) <= ROUNDING**2 * len(rest) * np.sum(self.loadings**2):
            rest[:] = 0
        series = Scores(bridge(scores, seen, causal), seen, discount(seen, self.half_life))
        encoded = Encoded(series, bridge(rest, seen, causal), missing)
        return self.with_inputs(encoded, time, covariates)

    def with_inputs(self, encoded: Encoded, time: Array, covariates: pd.DataFrame) -> Encoded:
        """Add what the inputs give the dynamics at these times, which may run past the curves."""
        if self.blocks is None:
            return encoded
        departures = self.departures(time, covariates)
        total = np.tensordot(self.gain, list(self.blocks.series(departures)), 1)
        scores = replace(
            encoded.scores,
            features=np.hstack([self.blocks.features(departures), *self.calendar(time)]),
        )
        return replace(encoded, scores=scores, driven=self.split(total)[1])

    def calendar(self, time: Array) -> tuple[Array, Array]:
        """The features that follow the inputs': see `Design.calendar`.

        They let the dynamics correct the mean, which knows neither the inputs nor the level.
        """
        assert self.blocks is not None
        windows = sorted({(first, last) for first, last in self.blocks.window.tolist() if last})
        return self.design.calendar(time, windows)

    def carried(self, encoded: Encoded) -> Array:
        """What each remainder takes from the earlier ones and from inputs, (time, grid)."""
        rest, pairs = encoded.remainder, zip(self.carry, self.rule.windows, strict=True)
        carried = sum((r * window_mean(rest, *lags) for r, lags in pairs), start=np.zeros(1))
        return carried if encoded.driven is None else carried + encoded.driven[: len(rest)]


def input_values(design: Design, table: Array, points: int) -> Array:
    """The inputs in a fit's table of covariates, (input, time, grid)."""
    count = len(design.inputs)
    return table[:, table.shape[1] - count * points :].reshape(-1, count, points).swapaxes(0, 1)
