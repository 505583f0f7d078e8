"""The fitted map between curves and standardised scores."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.space.censoring import Censoring, Evidence
from bayesfts.space.design import Design
from bayesfts.space.inputs import Blocks, Inputs
from bayesfts.space.missing import PointFiller, bridge
from bayesfts.space.moving import Frame, Movement
from bayesfts.space.regression import Rows
from bayesfts.space.remainder import RemainderRule, window_mean
from bayesfts.space.surface import Surface
from bayesfts.space.transforms import Scaling
from bayesfts.space.waking import Waking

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
    the last curve. `frames` has the level and the scale before each curve, and after the last.
    """

    scores: Scores
    remainder: Array
    missing: Array
    frames: Frame
    driven: Array | None = None


@dataclass(frozen=True, eq=False)
class ScoreSpace:
    """scaling(Y_t) = mean_t + m_t + s_t·(Σ_k x_tk·scale_k·e_k + u_t).

    The scores x have unit mean square. Unless there is a `movement`, m is 0 and s is 1.
    Under `censoring`, the left side is the latent curve.
    """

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
    walks: Array | None = None  # (direction, component): unit roots, in fits of format 2 or 1
    lean: Array | None = None  # (component, grid): what a score adds outside the basis
    movement: Movement = field(default_factory=Movement)
    surface: Surface | None = None
    censoring: Censoring | None = None
    waking: Waking | None = None
    rough: Array | None = None  # (input, term): slopes for all points, by which gaps are filled
    guessed: Array | None = None  # (row, column): 1 where the last rows of covariates were lacking
    gain_shape: Array | None = None  # (block, grid): how each `gain` varies along the grid

    @property
    def gains(self) -> Array:
        """The remainder's coefficient on each block at each point, (block, grid or 1)."""
        return self.gain[:, None] + (0 if self.gain_shape is None else self.gain_shape)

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

    @property
    def input_features(self) -> int:
        """How many of the scores' features come from the inputs and the calendar."""
        if self.blocks is None:
            return 0
        calendar = self.calendar(np.zeros(1, "datetime64[D]"))
        return len(self.blocks.block) + sum(part.shape[1] for part in calendar)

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
        values = self._inputs(covariates)
        values = self.waking.within(values) if self.waking else values
        return self.inputs.departures(values, self.design.matrix(time, covariates.to_numpy()))

    def _inputs(self, covariates: pd.DataFrame) -> Array:
        return input_values(self.design, covariates.to_numpy(), len(self.grid))

    def woken(self, covariates: pd.DataFrame) -> Array:
        """See `Waking.doubt`. It is zero wherever the fit knows the inputs' effect."""
        if self.waking is None:
            return np.broadcast_to(0.0, (len(covariates), len(self.grid)))
        return self.waking.doubt(self._inputs(covariates))

    def evidence(self, values: Array, time: Array, covariates: pd.DataFrame) -> Evidence:
        """What `censoring` reads of curves (time, grid) in the data's units."""
        terms = self.design.matrix(time, covariates.to_numpy())
        return Evidence(self.scaling, time, values, terms, self._inputs(covariates))

    def mean_curves(self, time: Array, covariates: pd.DataFrame) -> Array:
        """The mean on the transformed scale, without any level that moves, (time, grid)."""
        means = self.design.matrix(time, covariates.to_numpy()) @ self.coefficients
        if self.inputs and not self.blocks:
            means += np.einsum(
                "ij,itj->tj", self.inputs.slopes, self.departures(time, covariates)[:, 0]
            )
        if self.waking:
            means += self.waking.effect(self._inputs(covariates))
        return means

    def encode(
        self, curves: xr.DataArray, covariates: pd.DataFrame, causal: bool = False
    ) -> Encoded:
        """Split curves into scores and remainder, filling in whatever is missing.

        A `causal` fill of a missing curve gives nothing away about the curve after it.
        """
        encoded = self.projected(curves, covariates, causal)
        return self.with_inputs(encoded, curves.time.values, covariates)

    def projected(
        self, curves: xr.DataArray, covariates: pd.DataFrame, causal: bool = False
    ) -> Encoded:
        """`encode`, but for the features."""
        time, values = curves.time.values, self.scaling.apply(curves)
        if self.censoring:
            values = self.censoring.latent(self.evidence(curves.values, time, covariates))
        centred = values - self.mean_curves(time, covariates)
        missing = np.isnan(centred)
        seen = ~missing.all(axis=1)
        if self.rough is not None and missing.any():
            effect = np.tensordot(self.rough, self.departures(time, covariates), 2)
            centred = np.where(missing, effect + self.filler.fill(centred - effect), centred)
        else:
            centred = self.filler.fill(centred)
        frames = self.movement.frames(centred, seen)
        scores, rest = self.split(frames[:-1].departures(centred) if self.movement else centred)
        if np.vdot(rest, rest) <= ROUNDING**2 * len(rest) * np.sum(self.loadings**2):
            rest[:] = 0
        series = Scores(bridge(scores, seen, causal), seen, discount(seen, self.half_life))
        return Encoded(series, bridge(rest, seen, causal), missing, frames)

    def with_inputs(self, encoded: Encoded, time: Array, covariates: pd.DataFrame) -> Encoded:
        """Add the days' spread and the dynamics' features, at times that may run past the curves.

        The inputs' features come first, then the calendar's, and then the surface's. Those are zero
        past the curves, since each path has its own.
        """
        scores, driven, features = (
            replace(encoded.scores, spread=self.design.spread(time)),
            None,
            [],
        )
        if self.blocks is not None:
            departures = self.departures(time, covariates)
            columns = np.hstack([self.blocks.features(departures), *self.calendar(time)])
            features.append(self.movement.less_level(columns, scores.seen))
            driven = self.movement.less_level(self.driven(departures), scores.seen)
        if self.surface is not None:
            length = len(scores.seen)
            bent = self.surface.along(scores.values, self.known(time, covariates)[:length])
            features.append(np.pad(bent, ((0, len(time) - length), (0, 0))))
        if features:
            scores = replace(scores, features=np.hstack(features))
        return replace(encoded, scores=scores, driven=driven)

    def driven(self, departures: Array) -> Array:
        """What the inputs' departures add to the remainder, (time, ..., grid)."""
        assert self.blocks is not None
        pairs = zip(self.gains, self.blocks.series(departures), strict=True)
        return self.split(np.asarray(sum(gain * curves for gain, curves in pairs)))[1]

    def known(self, time: Array, covariates: pd.DataFrame) -> Array:
        """See `Surface.known`."""
        assert self.surface is not None
        return self.surface.known(time, self._inputs(covariates), self.design.weekends)

    def decode(self, encoded: Encoded, time: Array, covariates: pd.DataFrame) -> Array:
        """The curves in the data's units, with whatever was missing filled in."""
        departures = encoded.scores.values @ self.loadings + encoded.remainder
        centred = encoded.frames[:-1].centred(departures)
        return self.scaling.inverse(self.mean_curves(time, covariates) + centred)

    def calendar(self, time: Array) -> tuple[Array, Array]:
        """The features that follow the inputs': see `Design.calendar`.

        They let the dynamics correct the mean, which knows neither the inputs nor the level.
        """
        return self.design.calendar(time, self.earlier_windows)

    @property
    def earlier_windows(self) -> list[tuple[int, int]]:
        """The first and last lag of each window through which earlier inputs act."""
        assert self.blocks is not None
        return sorted({(first, last) for first, last in self.blocks.window.tolist() if last})

    def carried(self, encoded: Encoded) -> Array:
        """What each remainder takes from the earlier ones and from inputs, (time, grid)."""
        rest, pairs = encoded.remainder, zip(self.carry, self.rule.windows, strict=True)
        carried = sum((r * window_mean(rest, *lags) for r, lags in pairs), start=np.zeros(1))
        return carried if encoded.driven is None else carried + encoded.driven[: len(rest)]


def input_values(design: Design, table: Array, points: int) -> Array:
    """The inputs in a fit's table of covariates, (input, time, ..., grid)."""
    count = len(design.inputs)
    columns = table[..., table.shape[-1] - count * points :]
    return np.moveaxis(columns.reshape(*table.shape[:-1], count, points), -2, 0)
