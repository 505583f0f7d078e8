"""What every process offers: one-step laws along a series, and a cursor to simulate with.

Every process has the form x_t = mean_t + scale_t ∘ ε_t, where mean_t and scale_t depend on the
past alone and ε_t is `Noise`. The first axis of every array runs over draws. It has length 1
wherever the draws agree, and broadcasts.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.processes.noise import Noise


@dataclass(frozen=True)
class Law:
    """The location and scale of scores given their past, (draw, [time,] component).

    `level` multiplies the remainder's shock. Its component axis has length 1.
    """

    mean: Array
    scale: Array = field(default_factory=lambda: np.ones(1))
    level: Array = field(default_factory=lambda: np.ones(1))

    def widened(self, spread: Array | float) -> "Law":
        """With all the errors so many times as large."""
        return Law(self.mean, spread * self.scale, spread * self.level)


class Cursor(ABC):
    """A place at the end of a history, from which paths are simulated step by step."""

    @abstractmethod
    def law(self) -> Law:
        """The law of the next scores, (draw, component)."""

    @abstractmethod
    def advance(self, scores: Array) -> None:
        """Take `scores`, (draw, component), as the next value of each path."""

    def push(self, amount: Array) -> None:
        """Add `amount`, (draw, component), to the mean of each law from now on."""
        raise NotImplementedError


class Process(ABC):
    """Dynamics of the scores, for a batch of parameter draws."""

    noise: Noise
    #: How many curves at the start of a series only serve as the past of later ones.
    lags: int = 0
    #: How many of the latest curves the mean skips, in a model made for a longer horizon.
    delay: int = 0
    #: Whether `Law.level` changes with time.
    volatile: bool = False

    @abstractmethod
    def filter(self, scores: Scores) -> Law:
        """The law of each time's scores given the earlier ones, (draw, time, component)."""

    @abstractmethod
    def start(self, history: Scores, steps: int) -> Cursor:
        """A cursor after `history`, which may be empty, for at most `steps` steps."""

    def one_step(self, scores: Scores) -> Law:
        """`filter`, with the spread of each day."""
        law = self.filter(scores)
        return law if scores.spread is None else law.widened(1 / scores.scales[None, :, None])

    def condensed(self) -> "Process":
        """If it can be, a single draw whose `filter` is the average of these draws'."""
        return self

    def response(self, features: Array) -> Array:
        """The scores, (time, component), that the first features alone would make, from rest.

        It is that of the draws' average. Only a process that takes features has one.
        """
        raise NotImplementedError

    def expected_level(self, level: Array, steps: Array) -> Array:
        """What is expected of `Law.level` so many `steps` after it has this value."""
        return level + np.zeros(np.shape(steps))

    def stationary(self) -> Array | None:
        """Whether each draw is stationary, (draw,). None if the process cannot tell."""
        return None

    def growth(self) -> Array | None:
        """The factor by which each draw's mean can grow in a step, (draw,). None if unknown.

        A value under 1 need only be an upper bound.
        """
        return None

    def damped(self, factors: Array) -> "Process":
        """The same dynamics, with each draw's `growth` multiplied by its factor."""
        raise NotImplementedError

    def walking(self, directions: Array) -> "Process":
        """The same dynamics with a unit root along each (direction, component), if it can be."""
        return self

    def log_density(self, scores: Scores) -> Array:
        """The log density of each time's scores given the earlier ones, (draw, time)."""
        law = self.one_step(scores)
        errors = (scores.values - law.mean) / law.scale
        stretch = np.log(np.broadcast_to(law.scale, errors.shape)).sum(axis=-1)
        return self.noise.log_density(errors) - stretch

    def simulate(self, length: int, rng: np.random.Generator, burn_in: int = 200) -> Array:
        """One series for each draw, (draw, time, component)."""
        draws, size = self.noise.factor.shape[:2]
        total = burn_in + length
        cursor = self.start(Scores.complete(np.empty((0, size))), total)
        series = self.noise.draw((draws, total), rng)
        for step in range(total):
            law = cursor.law()
            series[:, step] = law.mean + law.scale * series[:, step]
            cursor.advance(series[:, step])
        return series[:, burn_in:]
