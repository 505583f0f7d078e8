"""`volatility="level"`: one number that follows the recent errors, and scales the next ones.

    s_{t+1} = 1 − a − b + a·r_t + b·s_t,    r_t = √(Σ_k norm_k e_tk²)

The norm makes r average 1, and a single r counts as at most `_CAP` times its level. a and b are
point estimates, from the errors of a quick regression.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.linear.process import LinearProcess
from bayesfts.processes.base import Cursor, Law, Process

#: The dims of its parameters.
DIMS = {"level_reaction": (), "level_memory": (), "level_norm": ("component",)}

_CAP = 4.0
_REACH = 400  # curves that the level is run over before a forecast
_TOTALS = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995])
_SHARES = np.array([0, 0.03, 0.06, 0.1, 0.15, 0.22, 0.3, 0.45])
_TAILS = 4.0  # the degrees of freedom behind the weight of a curve with a large error


@dataclass(frozen=True)
class Level:
    """a, b and the norm. The first two may be arrays that hold several candidates."""

    reaction: Array
    memory: Array
    norm: Array

    @classmethod
    def estimate(cls, errors: Array, usable: Array, weights: Array, scale: Array) -> "Level":
        """By quasi-likelihood. A score's share of the norm goes with the size of its errors."""
        deviations = np.sqrt(np.average(errors[usable] ** 2, axis=0, weights=weights[usable]))
        norm = scale / np.maximum(deviations, 1e-9)
        norm /= np.average(np.sqrt(errors[usable] ** 2 @ norm), weights=weights[usable]) ** 2
        reaction = np.outer(_TOTALS, _SHARES).ravel()
        trials = cls(reaction, np.repeat(_TOTALS, len(_SHARES)) - reaction, norm)
        levels = trials.series(errors, usable)[:-1][usable]
        losses = np.log(levels) + trials.sizes(errors[usable])[:, None] / levels
        best = np.argmin(weights[usable] @ losses)
        return cls(trials.reaction[best], trials.memory[best], norm)

    def sizes(self, errors: Array) -> Array:
        """r, for errors (..., component)."""
        return np.sqrt(errors**2 @ self.norm)

    def next(self, level: Array, size: Array) -> Array:
        """The level after a curve whose error had this size."""
        return 1 + self.reaction * (np.minimum(size, _CAP * level) - 1) + self.memory * (level - 1)

    def series(self, errors: Array, usable: Array) -> Array:
        """The level before each curve and after the last, (time + 1, ...)."""
        levels = np.ones((len(errors) + 1, *np.shape(self.reaction)))
        for time, size in enumerate(self.sizes(errors)):
            levels[time + 1] = self.next(levels[time], size if usable[time] else levels[time])
        return levels

    def row_scales(self, errors: Array, usable: Array, weights: Array, robust: bool) -> Array:
        """What multiplies each curve's row in the fit, (time,).

        If `robust`, curves with large errors count less still, but the errors keep their variance.
        """
        levels = self.series(errors, usable)[:-1]
        if not robust:
            return 1 / levels
        squares, counted = (self.sizes(errors) / levels) ** 2, weights * usable
        trust = 1 / (_TAILS + squares)
        return np.sqrt(trust * (counted @ squares) / (counted @ (trust * squares))) / levels

    def parameters(self) -> dict[str, Array]:
        """By the names in `DIMS`."""
        return dict(zip(DIMS, (self.reaction, self.memory, self.norm), strict=True))


class LevelProcess(Process):
    """A linear process whose innovations are scaled by the level.

    Along a history the level follows the errors of the draws' average, so it is found only once.
    """

    volatile = True

    def __init__(self, linear: LinearProcess, level: Level) -> None:
        self.linear, self.level = linear, level
        self.noise, self.lags = linear.noise, linear.lags

    @classmethod
    def of(cls, linear: LinearProcess, parameters: Mapping[str, Array]) -> "LevelProcess":
        """The level's parameters are the same in every draw."""
        return cls(linear, Level(*(parameters[name][0] for name in DIMS)))

    def _levels(self, scores: Scores) -> Array:
        errors = scores.values - self.linear.average().filter(scores).mean[0]
        usable = scores.usable(self.linear.ar.shape[1]) & (np.arange(len(errors)) >= self.lags)
        return self.level.series(errors, usable)

    def filter(self, scores: Scores) -> Law:
        levels = self._levels(scores)[None, :-1, None]
        return Law(self.linear.filter(scores).mean, levels, levels)

    def start(self, history: Scores, steps: int) -> Cursor:
        latest = self._levels(history.window(-_REACH - self.lags))[-1:]
        return _LevelCursor(self.linear.start(history, steps), self.level, latest)

    def stationary(self) -> Array:
        return self.linear.stationary()

    def growth(self) -> Array:
        return self.linear.growth()

    def damped(self, factors: Array) -> "LevelProcess":
        return LevelProcess(self.linear.damped(factors), self.level)

    def walking(self, directions: Array) -> "LevelProcess":
        return LevelProcess(self.linear.walking(directions), self.level)


class _LevelCursor(Cursor):
    def __init__(self, linear: Cursor, level: Level, latest: Array) -> None:
        self._linear, self._level, self._latest = linear, level, latest

    def law(self) -> Law:
        self._mean = self._linear.law().mean
        return Law(self._mean, self._latest[:, None], self._latest[:, None])

    def push(self, amount: Array) -> None:
        self._linear.push(amount)

    def advance(self, scores: Array) -> None:
        mean = vars(self).pop("_mean") if "_mean" in vars(self) else self._linear.law().mean
        self._latest = self._level.next(self._latest, self._level.sizes(scores - mean))
        self._linear.advance(scores)
