"""`volatility="level"`: innovations ε_t ~ N(0, s_t² Σ), under the level of `processes.level`.

The size of an error e is r = √(Σ_k norm_k e_k²). Since s_t depends on earlier curves alone, the
likelihood is that of a regression whose row t is divided by s_t. As in feasible least squares, the
levels in it come from the errors of a quick first regression, and a and b are point estimates.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.linear.process import LinearProcess
from bayesfts.forecasting.fitted import Fitted
from bayesfts.processes.base import Cursor, Law, Process
from bayesfts.processes.level import LevelRecursion

#: The dims of its parameters.
DIMS = {"level_reaction": (), "level_memory": (), "level_norm": ("component",)}

_CAP = 4.0  # a single error counts as at most so many times its level
_REACH = 400  # curves that the level is run over before a forecast
_AVERAGED_DRAWS = 200


@dataclass(frozen=True)
class Level:
    """The recursion, and the `norm` (component,) that gives each error its size."""

    recursion: LevelRecursion
    norm: Array

    @classmethod
    def estimate(cls, errors: Scores, scale: Array) -> Self:
        """From errors that are marked as seen where they are known, and the scores' `scale`.

        A score's share of the norm goes with the size of its errors in the curves.
        """
        weights = errors.discount
        variances = np.average(errors.values**2, axis=0, weights=weights * errors.seen)
        norm = _with_mean_size_one(scale / np.maximum(np.sqrt(variances), 1e-9), errors)
        return cls(LevelRecursion.estimate(_known_sizes(norm, errors), weights, _CAP), norm)

    def series(self, errors: Scores) -> Array:
        """The level before each curve and after the last, (time + 1,)."""
        return self.recursion.series(_known_sizes(self.norm, errors))

    def next(self, level: Array, errors: Array) -> Array:
        """The level of each path after these errors, (path, component)."""
        return self.recursion.next(level, np.sqrt(errors**2 @ self.norm))

    def parameters(self) -> dict[str, Array]:
        """By the names in `DIMS`."""
        values = self.recursion.reaction, self.recursion.memory, self.norm
        return {name: np.asarray(value) for name, value in zip(DIMS, values, strict=True)}


def _known_sizes(norm: Array, errors: Scores) -> Array:
    return np.where(errors.seen, np.sqrt(errors.values**2 @ norm), np.nan)


def _with_mean_size_one(norm: Array, errors: Scores) -> Array:
    sizes = np.sqrt(errors.values**2 @ norm)
    return norm / np.average(sizes, weights=errors.discount * errors.seen) ** 2


def fitted_norm(fit: Fitted) -> Array:
    """The norm under which the sizes of a fit's own errors average 1, (component,).

    The first regression's errors are larger than the fit's. Under their norm the level would sink
    below the one that Σ was estimated for, and every interval would be too narrow.
    """
    process = fit.law.dynamics(fit.spread_draws(_AVERAGED_DRAWS))
    assert isinstance(process, LevelProcess)
    return _with_mean_size_one(process.level.norm, process.errors(fit.encoded.scores))


def with_norm(posterior: xr.Dataset, norm: Array) -> xr.Dataset:
    """The posterior with this `level_norm` in every draw."""
    found = posterior.copy()  # of the labels alone, which `assign` would also align
    variable = found.variables["level_norm"]
    variable.values = np.broadcast_to(norm, variable.shape).copy()
    return found


class LevelProcess(Process):
    """A linear process whose innovations are scaled by the level.

    Along a history the level follows the errors of the draws' average, so it is found only once.
    """

    volatile = True

    def __init__(self, linear: LinearProcess, level: Level) -> None:
        self.linear, self.level = linear, level
        self.noise, self.lags = linear.noise, linear.lags

    @classmethod
    def of(cls, linear: LinearProcess, parameters: Mapping[str, Array]) -> Self:
        """The level's parameters are the same in every draw."""
        reaction, memory, norm = (parameters[name][0] for name in DIMS)
        return cls(linear, Level(LevelRecursion(reaction, memory, _CAP), norm))

    def errors(self, scores: Scores) -> Scores:
        """What the level follows, marked as seen where the curve and its past were.

        A holiday's error counts against its own spread, and so does not unsettle the next days.
        """
        errors = scores.values - self.linear.average().filter(scores).mean[0]
        known = scores.usable(self.linear.ar.shape[1]) & (np.arange(len(errors)) >= self.lags)
        return replace(scores, values=errors * scores.scales[:, None], seen=known)

    def filter(self, scores: Scores) -> Law:
        levels = self.level.series(self.errors(scores))[None, :-1, None]
        return Law(self.linear.filter(scores).mean, levels, levels)

    def condensed(self) -> "LevelProcess":
        return LevelProcess(self.linear.condensed(), self.level)

    def start(self, history: Scores, steps: int) -> Cursor:
        latest = self.level.series(self.errors(history.window(-_REACH - self.lags)))[-1:]
        coming = () if history.spread is None else history.spread[len(history.seen) :]
        return _LevelCursor(self.linear.start(history, steps), self.level, latest, iter(coming))

    def response(self, features: Array) -> Array:
        return self.linear.response(features)

    def expected_level(self, level: Array, steps: Array) -> Array:
        recursion = self.level.recursion
        return 1 + (recursion.reaction + recursion.memory) ** steps * (level - 1)

    def stationary(self) -> Array:
        return self.linear.stationary()

    def growth(self) -> Array:
        return self.linear.growth()

    def damped(self, factors: Array) -> "LevelProcess":
        return LevelProcess(self.linear.damped(factors), self.level)

    def walking(self, directions: Array) -> "LevelProcess":
        return LevelProcess(self.linear.walking(directions), self.level)


def linear_part(process: Process) -> LinearProcess:
    """The mean of a linear process that may have a level."""
    linear = process.linear if isinstance(process, LevelProcess) else process
    assert isinstance(linear, LinearProcess)
    return linear


class _LevelCursor(Cursor):
    def __init__(
        self, linear: Cursor, level: Level, latest: Array, spreads: Iterator[float]
    ) -> None:
        self._linear, self._level, self._latest, self._spreads = linear, level, latest, spreads
        self._mean: Array | None = None  # of the last law, so that `advance` need not redo it

    def law(self) -> Law:
        self._mean = self._linear.law().mean
        return Law(self._mean, self._latest[:, None], self._latest[:, None])

    def push(self, amount: Array) -> None:
        self._linear.push(amount)
        self._mean = None

    def advance(self, scores: Array) -> None:
        mean = self.law().mean if self._mean is None else self._mean
        self._latest = self._level.next(self._latest, (scores - mean) / next(self._spreads, 1))
        self._linear.advance(scores)
        self._mean = None
