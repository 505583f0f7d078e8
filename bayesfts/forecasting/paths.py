"""Simulated futures, held as score paths and expanded into curves only on demand."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.forecasting.conditioning import condition
from bayesfts.forecasting.damping import Guards
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.scenarios import Shifts
from bayesfts.forecasting.score_terms import with_mean_error
from bayesfts.processes.base import Law, Process
from bayesfts.processes.noise import Noise, apply
from bayesfts.space import ScoreSpace
from bayesfts.space.moving import Frame
from bayesfts.space.surface import WEEK, Surface

_POINTS_AT_ONCE = 100


@dataclass(eq=False)
class Paths(Futures):
    """Curves on the transformed scale: mean + frame(scores·loadings + remainder).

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
    frame: Frame  # (1, grid): the level and the scale at the first step
    count: int  # of the curves that were seen before that step
    updated: dict[int, Array] = field(default_factory=dict)
    shifts: Shifts | None = None  # by each path's own covariates

    @property
    def samples(self) -> int:
        return len(self.scores)

    def inverse(self, values: Array) -> Array:
        return self.space.scaling.inverse(values)

    def _means(self, step: int, columns: slice) -> Array:
        if self.shifts is None:
            return self.means[step, columns]
        return self.means[step, columns] + self.shifts.means[step, self.shifts.chosen, columns]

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
            if self.shifts is not None:
                carried = carried + self.shifts.driven[step, self.shifts.chosen, columns]
            if step in self.updated:
                shock = self.updated[step][:, columns]
            else:
                shock = self.level[:, step, None] * pool[self.picks[:, step]]
            recent.append(carried + shock)
            yield carried, recent[-1]

    def _centred(self, columns: slice, stop: int) -> Iterator[tuple[Array, Frame]]:
        """For each step before `stop`: the curves less their fixed mean, and the next frame."""
        loadings, frame = self.space.loadings[:, columns], self.frame[:, columns]
        for step, (_, remainder) in enumerate(self._carried(columns, stop)):
            curves = departures = self.scores[:, step] @ loadings + remainder
            if movement := self.space.movement:
                curves = frame.centred(departures)
                frame = movement.after(frame, departures, self.count + step, columns)
                frame = self.guards.frame(frame, columns)
            yield curves, frame

    def expected_scales(self) -> Array:
        """The moving scale at each step, averaged over the paths, (step, grid)."""
        found = np.repeat(self.frame.scale, len(self.means), axis=0)
        if self.space.movement.scale_keep is None:
            return found
        for start in range(0, found.shape[1], _POINTS_AT_ONCE):
            columns = slice(start, start + _POINTS_AT_ONCE)
            for step, (_, frame) in enumerate(self._centred(columns, len(found) - 1), 1):
                found[step, columns] = frame.scale.mean(axis=0)
        return found

    def for_scores(self, step: int, curve: Array) -> Array:
        """What a transformed curve leaves to the scores and the shock, on each path."""
        carried, frame = deque(self._carried(slice(None), step + 1), maxlen=1)[0][0], self.frame
        if step and self.space.movement:
            frame = deque(self._centred(slice(None), step), maxlen=1)[0][1]
        return frame.departures(curve - self._means(step, slice(None))) - carried

    def expand(self, columns: slice) -> Iterator[Array]:
        for step, (centred, _) in enumerate(self._centred(columns, len(self.means))):
            if step >= self.lead:
                curves = self._means(step, columns) + centred
                if self.doubt.any():
                    curves += self.offset * self.doubt[step, columns]
                yield self.guards.curves(curves)

    def mean(self) -> Array | None:
        """If they are linear, the expected curves without the noise of resampling the pool."""
        space = self.space
        if not space.scaling.is_identity or space.movement.scale_keep is not None:
            return None
        recent, frame = deque(self.past, maxlen=len(self.past)), self.frame[0]
        curves, driven, drift = self.means.copy(), self.driven, self.pool.mean(axis=0)
        if shifts := self.shifts:
            shares = np.bincount(shifts.chosen, minlength=shifts.means.shape[1]) / self.samples
            curves, driven = curves + shares @ shifts.means, driven + shares @ shifts.driven
        for step, departures in enumerate(self.scores.mean(axis=0) @ space.loadings):
            shock = self.updated[step].mean(axis=0) if step in self.updated else drift
            recent.append(self._inherited(recent) + driven[step] + shock)
            departures += recent[-1]
            curves[step] += frame.centred(departures)
            frame = space.movement.after(frame, departures, self.count + step, slice(None))
        return curves[self.lead :]


@dataclass(frozen=True)
class Nonlinear:
    """A fit's `surface` along the paths, where it reads each path's own latest scores."""

    surface: Surface
    gain: Array  # (sample or 1, component, source)
    known: Array  # (step, scenario, node, argument)
    past: Array  # (time, component): the scores of the week before the first step
    chosen: Array  # (sample or 1,): each path's scenario

    def at(self, step: int, drawn: Array) -> Array:
        """What it adds to the scores' mean, given those `drawn`, (sample, step, component)."""
        real = self.past[max(len(self.past) + step - WEEK, 0) :].sum(axis=0, keepdims=True)
        last, total = self.past[-1:], real
        if step:
            last, total = drawn[:, step - 1], real + drawn[:, max(step - WEEK, 0) : step].sum(1)
        last, total, _ = np.broadcast_arrays(last, total, self.chosen[:, None])
        known = self.known[step, self.chosen]
        return apply(self.gain, self.surface.given(last, total / WEEK, known))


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
        nonlinear: Nonlinear | None = None,
        input_gain: Array | None = None,
    ) -> None:
        self._nonlinear, self._input_gain = nonlinear, input_gain
        self.paths, self.process, self.noise, self.known = paths, process, noise, known
        self.inflation, self.leverage, self._rng = inflation, leverage, rng
        self.cursor = process.start(history, len(paths.means))
        self._spread = None if history.spread is None else history.spread[len(history.seen) :]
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

    def law(self, step: int, pushed: Array | None = None) -> Law:
        """The law of the next scores on each path, held back from running away.

        `pushed`, (sample, component), is what other series add to its mean.
        """
        pushes, shifts = [] if pushed is None else [pushed], self.paths.shifts
        if self._nonlinear is not None:
            pushes.append(self._nonlinear.at(step, self.paths.scores))
        if self._input_gain is not None and shifts is not None:
            pushes.append(apply(self._input_gain, shifts.features[step, shifts.chosen]))
        if pushes:
            self.cursor.push(reduce(np.add, pushes))
        law, guards = self.cursor.law(), self.paths.guards
        law = Law(law.mean, guards.spread(law.scale), np.atleast_2d(guards.spread(law.level)))
        if self._spread is not None:
            law = law.widened(self._spread[step])
        law = with_mean_error(law, self.inflation, self.leverage[step] @ self._mean_errors)
        self.paths.level[:, step] = law.level[:, 0]
        return replace(law, mean=guards.centre(law.mean)) if step else law

    def surprise(self, step: int, law: Law) -> Array:
        """A `known` curve less its expectation, (sample, grid)."""
        paths = self.paths
        return paths.for_scores(step, self.known[step]) - law.mean @ paths.space.loadings

    def conditioned(self, step: int, law: Law, factor: Array) -> Array:
        """Innovations given a `known` curve, for noise whose covariance has this root."""
        surprise = self.surprise(step, law)
        if not np.isnan(surprise).any():
            whole = np.broadcast_to(surprise, (self.paths.samples, surprise.shape[1]))
            innovation, self.paths.updated[step] = self.paths.space.split(whole)
            return innovation
        innovation, self.paths.updated[step] = condition(
            surprise,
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
