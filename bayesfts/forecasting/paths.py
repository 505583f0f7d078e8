"""Simulated futures, held as score paths and expanded into curves only on demand."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.forecasting.conditioning import condition
from bayesfts.forecasting.damping import Guards
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.score_terms import with_mean_error
from bayesfts.processes.base import Law, Process
from bayesfts.processes.noise import Noise, apply
from bayesfts.space import ScoreSpace


@dataclass(eq=False)
class Paths(Futures):
    """Curves on the transformed scale: mean + scores·loadings + remainder.

    The remainder's shocks are rows of `pool`, except at steps with seen points, which keep their
    own in `updated`. The first `lead` steps only finish the history. Each path also has one
    `offset`, in units of the `doubt` about points that start late or stop early.
    """

    space: ScoreSpace
    means: Array  # (step, grid)
    pool: Array  # (shock, grid)
    past: Array  # (lag, grid): the latest remainders, oldest first
    picks: Array  # (sample, step)
    scores: Array  # (sample, step, component)
    level: Array  # (sample, step)
    lead: int
    guards: Guards
    driven: Array  # (step, grid): what inputs add to the remainder
    doubt: Array  # (step, grid)
    offset: Array  # (sample, 1)
    updated: dict[int, Array] = field(default_factory=dict)

    @property
    def samples(self) -> int:
        return len(self.scores)

    def inverse(self, values: Array) -> Array:
        return self.space.scaling.inverse(values)

    def _inherited(self, recent: deque[Array]) -> Array:
        """What the next remainder takes from the latest ones."""
        total = np.zeros(1)
        for share, (first, last) in zip(self.space.carry, self.space.rule.windows, strict=True):
            total = total + share / (last - first + 1) * sum(
                recent[-lag] for lag in range(first, last + 1)
            )
        return total

    def _carried(self, columns: slice, stop: int) -> Iterator[tuple[Array, Array]]:
        """For each step before `stop`: what the remainder carries over, and its whole value."""
        recent = deque(self.past[:, columns], maxlen=len(self.past))
        pool = self.pool[:, columns]
        for step in range(stop):
            carried = self._inherited(recent) + self.driven[step, columns]
            if step in self.updated:
                shock = self.updated[step][:, columns]
            else:
                shock = self.level[:, step, None] * pool[self.picks[:, step]]
            recent.append(carried + shock)
            yield carried, recent[-1]

    def carried_into(self, step: int) -> Array:
        """The expected remainder at a step, given each path before it."""
        return deque(self._carried(slice(None), step + 1), maxlen=1)[0][0]

    def expand(self, columns: slice) -> Iterator[Array]:
        loadings = self.space.loadings[:, columns]
        for step, (_, remainder) in enumerate(self._carried(columns, len(self.means))):
            if step >= self.lead:
                curves = self.means[step, columns] + self.scores[:, step] @ loadings + remainder
                if self.doubt.any():
                    curves += self.offset * self.doubt[step, columns]
                yield self.guards.curves(curves)

    def mean(self) -> Array | None:
        """With no transform, the expected curves without the noise of resampling the pool."""
        if not self.space.scaling.is_identity:
            return None
        recent = deque(self.past, maxlen=len(self.past))
        curves = self.means + self.scores.mean(axis=0) @ self.space.loadings
        drift = self.pool.mean(axis=0)
        for step, curve in enumerate(curves):
            shock = self.updated[step].mean(axis=0) if step in self.updated else drift
            recent.append(self._inherited(recent) + self.driven[step] + shock)
            curve += recent[-1]
        return curves[self.lead :]


class Walk:
    """Fills in the scores of `paths` step by step, after a `history`. See `score_terms`.

    `known` maps a step to its transformed curve, NaN where unseen. The second half of the paths
    mirrors the noise of the first, so the mean of a linear model has no simulation error.
    """

    def __init__(
        self,
        paths: Paths,
        process: Process,
        history: Scores,
        *,
        noise: Noise,
        inflation: float,
        leverage: Array,
        known: dict[int, Array],
        rng: np.random.Generator,
    ) -> None:
        self.paths, self.process, self.noise, self.known = paths, process, noise, known
        self.inflation, self.leverage, self._rng = inflation, leverage, rng
        self.cursor = process.start(history, len(paths.means))
        self._mean_errors = np.zeros((1, leverage.shape[1], paths.space.size))

    def set_mean_errors(self, white: Array) -> None:
        """Give each path the η that it keeps throughout, from standard normal numbers.

        Those are (sample, term, component). Related series set theirs together.
        """
        self._mean_errors = apply(self.noise.factor, white)

    def run(self) -> None:
        """Take every step. Series that move together call the methods below in turn instead."""
        half, nu = (self.paths.samples + 1) // 2, self.noise.nu
        first = Noise(self.noise.factor[:half], None if nu is None else nu[:half])
        for step in range(len(self.paths.means)):
            law = self.law(step)
            if step in self.known:
                innovation = self.conditioned(step, law, self.noise.factor)
            else:
                drawn = mirrored(first.draw((half,), self._rng), self.paths.samples)
                innovation = law.scale * self.noise.reshaped(drawn, self._rng)
            self.advance(step, law.mean + innovation)

    def law(self, step: int) -> Law:
        """The law of the next scores on each path, held back from running away."""
        law, guards = self.cursor.law(), self.paths.guards
        law = Law(law.mean, guards.spread(law.scale), np.atleast_2d(guards.spread(law.level)))
        law = with_mean_error(law, self.inflation, self.leverage[step] @ self._mean_errors)
        self.paths.level[:, step] = law.level[:, 0]
        return replace(law, mean=guards.centre(law.mean)) if step else law

    def surprise(self, step: int, law: Law) -> Array:
        """A `known` curve less its expectation, (sample, grid)."""
        paths = self.paths
        expected = paths.means[step] + law.mean @ paths.space.loadings + paths.carried_into(step)
        return self.known[step] - expected

    def conditioned(self, step: int, law: Law, factor: Array) -> Array:
        """Innovations given a `known` curve, for noise whose covariance has this root."""
        innovation, self.paths.updated[step] = condition(
            self.surprise(step, law),
            root=law.scale[..., None] * factor,
            nu=self.noise.nu,
            loadings=self.paths.space.loadings,
            pool=self.paths.pool,
            picks=self.paths.picks[:, step],
            level=law.level,
            rng=self._rng,
        )
        return innovation

    def advance(self, step: int, scores: Array) -> None:
        """Take these scores, (sample, component), at a step."""
        self.paths.scores[:, step] = scores
        self.cursor.advance(self.paths.scores[:, step])


def mirrored(values: Array, samples: int) -> Array:
    """Half of the samples' noise, and then its negative."""
    return np.concatenate([values, -values])[:samples]
