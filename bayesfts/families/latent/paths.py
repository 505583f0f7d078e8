"""Draws of past or coming curves, held as score paths and expanded only on demand."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.latent.kalman import Smoother
from bayesfts.families.latent.record import LatentRecord
from bayesfts.families.latent.space import LatentSpace
from bayesfts.families.latent.sums import BURN_IN, Sums
from bayesfts.forecasting.damping import Guards
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.scenarios import chosen_scenarios
from bayesfts.processes.base import Process
from bayesfts.processes.noise import apply

MOST_DRAWS = 250  # each costs a pass over the history, and then serves several paths


def smoothed_paths(
    fit: LatentRecord,
    draws: Array,
    sums: Sums,
    known: int,
    last: int,
    pairs: int,
    rng: np.random.Generator,
) -> Array:
    """Scores (draw, path, time, component) of the `last` of the first `known` curves, given those.

    The paths of each draw come in mirrored `pairs`, so their mean has no simulation error.
    """
    past = Sums(*(part[: BURN_IN + known] for part in sums))
    white = np.stack([Smoother(past, draw).paths(last, pairs, rng) for draw in fit.draws(draws)])
    # The filter's scores have innovations of unit covariance, and the posterior's do not.
    return white @ np.linalg.cholesky(fit.parameters(draws)["covariance"]).mT[:, None]


def continued_paths(
    scores: Array, process: Process, guards: Guards, levels: Array, rng: np.random.Generator
) -> Array:
    """`smoothed_paths`, run on for a step at each of the `levels` √v of the innovations."""
    draws, paths, _, size = scores.shape
    flat = scores.reshape(draws * paths, -1, size)
    cursor, steps = process.start(Scores.complete(flat), len(levels)), [flat]
    for level in levels:
        half = rng.standard_normal((len(flat) // 2, size))
        white = np.stack([half, -half], axis=1).reshape(len(flat), size)
        step = guards.centre(cursor.law().mean) + level * apply(process.noise.factor, white)
        cursor.advance(step)
        steps.append(step[:, None])
    return np.concatenate(steps, axis=1).reshape(draws, paths, -1, size)


@dataclass(frozen=True, eq=False)
class LatentPaths(Futures):
    """Curves at the points of `grid`. The noise at each point has a stream of its own."""

    space: LatentSpace
    grid: Array  # (step, column), or (1, column) if the steps agree
    means: Array  # (draw, term, spline)
    factors: Array  # (draw, component, spline)
    noise: Array  # (draw,)
    regressors: Array  # (step, term)
    scores: Array  # (draw, path, step, component)
    count: int
    levels: Array | None = None  # √v (step,), or None to leave the noise out
    guards: Guards | None = None
    seed: int = 0
    shifts: Array | None = None  # (scenario, step, term): to the regressors

    @classmethod
    def of(
        cls,
        fit: LatentRecord,
        draws: Array,
        grid: Array,
        regressors: Array,
        scores: Array,
        count: int,
    ) -> Self:
        """`count` curves without noise, from scores under the posterior draws at these places."""
        found = fit.parameters(draws)
        parameters = found["mean_coefficients"], found["factor_coefficients"], found["noise"]
        return cls(fit.space, grid, *parameters, regressors, scores, count)

    @property
    def samples(self) -> int:
        return self.count

    def inverse(self, values: Array) -> Array:
        return self.space.scaling.inverse(values)

    def _curves(
        self, scores: Array, columns: slice, shifts: Array | None = None
    ) -> Iterator[Array]:
        """Each step's curves without noise, (draw, path, column)."""
        for step, row in enumerate(self.regressors):
            if step < len(self.grid):
                splines = self.space.splines.at(self.grid[step, columns]).toarray().T
                means, factors = self.means @ splines, self.factors @ splines
            curves = (row @ means)[:, None] + scores[:, :, step] @ factors
            if shifts is not None:
                chosen = chosen_scenarios(len(shifts), scores.shape[0] * scores.shape[1])
                curves += shifts[chosen.reshape(-1, len(scores)).T, step] @ means
            yield curves

    def expand(self, columns: slice) -> Iterator[Array]:
        points, pairs = range(self.grid.shape[1])[columns], self.scores[:, ::2].shape[:2]
        streams = [np.random.default_rng([self.seed, point]) for point in points]
        for step, curves in enumerate(self._curves(self.scores, columns, self.shifts)):
            if self.levels is not None:
                half = np.stack([stream.standard_normal(pairs) for stream in streams], axis=-1)
                white = np.stack([half, -half], axis=2).reshape(curves.shape)
                curves += self.levels[step] * self.noise[:, None, None] * white
            curves = curves.swapaxes(0, 1).reshape(-1, len(points))[: self.count]
            yield self.guards.curves(curves) if self.guards else curves

    def expected(self) -> Array:
        """The mean on the transformed scale, (step, grid)."""
        curves = self._curves(self.scores.mean(axis=1, keepdims=True), slice(None))
        return np.array([curve.mean(axis=(0, 1)) for curve in curves])

    def mean(self) -> Array | None:
        return self.expected() if self.space.scaling.is_identity else None
