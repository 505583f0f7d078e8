"""Draws of past or coming curves, held as score paths and expanded only on demand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.kalman import Smoother
from bayesfts.families.latent.space import LatentSpace
from bayesfts.families.latent.sums import BURN_IN, Draw, Sums
from bayesfts.families.linear.process import spectral_radius
from bayesfts.forecasting.futures import Futures


def score_paths(
    sums: Sums,
    draws: Sequence[Draw],
    *,
    known: int,
    last: int,
    samples: int,
    rng: np.random.Generator,
) -> Array:
    """Scores (draw, path, time, component) given the first `known` curves of the sums.

    They are those of the `last` known curves, and then of all the later ones. The paths of each
    draw come in mirrored pairs, so their mean has no simulation error. An explosive draw goes on
    with a unit root.
    """
    (lags, size, _), pairs = draws[0].ar.shape, -(-samples // (2 * len(draws)))
    past, levels = (
        Sums(*(part[: BURN_IN + known] for part in sums)),
        sums.precision[BURN_IN + known :] ** -0.5,
    )
    start = max(last, lags)
    scores = np.empty((len(draws), 2 * pairs, start + len(levels), size))
    for paths, draw in zip(scores, draws, strict=True):
        paths[:, :start] = Smoother(past, draw).paths(start, pairs, rng)
    ar = np.stack([draw.ar for draw in draws])
    ar /= (
        np.maximum(spectral_radius(ar), 1)[:, None, None, None]
        ** np.arange(1, lags + 1)[:, None, None]
    )
    operators = ar[:, ::-1].mT.reshape(len(draws), -1, size)
    for t, level in enumerate(levels, start):
        shocks = level * rng.standard_normal((len(draws), pairs, 1, size)) * [[1], [-1]]
        recent = scores[:, :, t - lags : t].reshape(len(draws), 2 * pairs, -1)
        scores[:, :, t] = recent @ operators + shocks.reshape(len(draws), -1, size)
    return scores[:, :, start - last :]


@dataclass(frozen=True, eq=False)
class LatentPaths(Futures):
    """Curves at the points of `grid`. The noise at each point has a stream of its own."""

    space: LatentSpace
    grid: Array  # (step, column), or (1, column) if the steps agree
    draws: Sequence[Draw]
    regressors: Array  # (step, term)
    scores: Array  # (draw, path, step, component)
    count: int
    levels: Array | None = None  # √v (step,), or None to leave the noise out
    seed: int = 0

    @property
    def samples(self) -> int:
        return self.count

    def inverse(self, values: Array) -> Array:
        return self.space.scaling.inverse(values)

    def _curves(self, scores: Array, columns: slice) -> Iterator[Array]:
        """Each step's curves without noise, (draw, path, column)."""
        for step, row in enumerate(self.regressors):
            if step < len(self.grid):
                splines = self.space.splines.at(self.grid[step, columns]).toarray().T
                means, loadings = (self.space.scale * part @ splines for part in self._coefficients)
            yield self.space.centre + (row @ means)[:, None] + scores[:, :, step] @ loadings

    @cached_property
    def _coefficients(self) -> list[Array]:
        """Those of the mean's terms and of the factors, each (draw, curve, spline)."""
        return [np.stack(part).mT for part in list(zip(*self.draws, strict=True))[:2]]

    def expand(self, columns: slice) -> Iterator[Array]:
        points, pairs = range(self.grid.shape[1])[columns], self.scores[:, ::2].shape[:2]
        streams = [np.random.default_rng([self.seed, point]) for point in points]
        noise = self.space.scale * np.array([draw.noise for draw in self.draws])[:, None, None]
        for step, curves in enumerate(self._curves(self.scores, columns)):
            if self.levels is not None:
                half = np.stack([stream.standard_normal(pairs) for stream in streams], axis=-1)
                white = np.stack([half, -half], axis=2).reshape(curves.shape)
                curves += self.levels[step] * noise * white
            yield curves.swapaxes(0, 1).reshape(-1, len(points))[: self.count]

    def expected(self) -> Array:
        """The mean on the transformed scale, (step, grid)."""
        curves = self._curves(self.scores.mean(axis=1, keepdims=True), slice(None))
        return np.array([curve.mean(axis=(0, 1)) for curve in curves])

    def mean(self) -> Array | None:
        return self.expected() if self.space.scaling.is_identity else None
