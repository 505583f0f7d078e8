"""Regressions with normal priors whose means and deviations depend on a few hyperparameters.

Given the hyperparameters the coefficients are exactly normal, and integrate out. So the
hyperparameters' marginal posterior is known up to a constant, and Fisher scoring finds its mode in
a few steps. Their posterior is taken to be normal on an unbounded scale. Only cross-products are
read, so the cost does not grow with the data.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from functools import lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.conditional import Conditional
from bayesfts.inference.doubt import Sensitivity, averaged_derivatives
from bayesfts.inference.priors import Prior

#: From hyperparameters by name, each (trial, 1, value), to the coefficients' prior means and
#: deviations, each (trial, equation, regressor).
Law = Callable[[Callable[[str], Array]], tuple[Array, Array]]

#: Values of hyperparameters by name, from which a search can start.
Start = Mapping[str, Array]

_NUDGE = 1e-4
_LONGEST_STEP = 1.0
_AVERAGINGS = 2  # the law's width and the curvature under it depend on each other
_TABLE = np.linspace(-12, 12, 961)


class Effort(Enum):
    """How hard a search tries."""

    #: The hyperparameters stay at their start.
    NONE = auto()
    #: They go roughly to their mode, with each equation's errors taken alone. That will do to
    #: predict by, and from a good start it takes a step or two.
    ROUGH = auto()
    #: Their normal law is centred where the slope is zero on average under that law itself, which
    #: allows for its skew. The errors' correlation counts.
    FULL = auto()


class Equations(NamedTuple):
    """A regression of several targets Y on the same regressors X, and its coefficients' prior."""

    law: Law
    gram: Array  # X′X, (regressor, regressor)
    cross: Array  # Y′X, (equation, regressor)
    noise: Array  # the errors' covariance, or only their variances if they are independent


class _Coordinate:
    """An unbounded coordinate for a prior, and the log density along it, from a table."""

    def __init__(self, prior: Prior, shape: tuple[int, ...]) -> None:
        law, self.count = prior.kernel(), prod(shape)
        self.low, self.high, self.centre = (np.broadcast_to(x, self.count) for x in law[:3])
        self._has_floor, self._has_ceiling = np.isfinite(law.low).any(), np.isfinite(law.high).any()
        self._table = self.values(_TABLE[:, None])
        with np.errstate(divide="ignore"):
            stretch = np.log(np.abs(np.gradient(self._table, _TABLE, axis=0)))
            density = np.maximum(law.log_density(self._table) + stretch, -1e12)
        self.start = _TABLE[density.argmax(axis=0)]
        self.slope = np.gradient(density, _TABLE, axis=0)
        self.curvature = np.maximum(-np.gradient(self.slope, _TABLE, axis=0), 0.1)

    def values(self, point: Array) -> Array:
        """A coordinate of 0 is a usual value, or the middle of a support with two ends."""
        if not (self._has_floor or self._has_ceiling):
            return self.centre + point
        if not (self._has_floor and self._has_ceiling):
            end = self.low if self._has_floor else self.high
            return end + (self.centre - end) * np.exp(point)
        return self.low + (self.high - self.low) / (1 + np.exp(-point))

    def point(self, values: Array) -> Array:
        """The inverse of `values`, for as many as are given. The rest are at the prior's mode."""
        point = self.start.copy()
        for at, value in enumerate(np.ravel(values)[: self.count]):
            sign = np.sign(self._table[-1, at] - self._table[0, at])
            point[at] = np.interp(sign * value, sign * self._table[:, at], _TABLE)
        return point

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        rows = np.clip(np.searchsorted(_TABLE, point), 1, len(_TABLE) - 2)
        slope, curvature = (x[rows, np.arange(self.count)] for x in (self.slope, self.curvature))
        return slope - curvature * (point - _TABLE[rows]), curvature


_coordinate = lru_cache(maxsize=256)(_Coordinate)


class Hyperparameters:
    """A point that moves towards the marginal mode, from a `start` or else the priors' mode."""

    def __init__(
        self, priors: Mapping[str, tuple[Prior, tuple[int, ...]]], start: Start, effort: Effort
    ) -> None:
        self._effort = effort
        self._shapes = {name: shape for name, (_, shape) in priors.items()}
        self._axes = {name: _coordinate(*given) for name, given in priors.items()}
        ends = np.cumsum([0, *(axis.count for axis in self._axes.values())])
        self._parts = dict(zip(priors, map(slice, ends, ends[1:]), strict=False))
        points = (axis.point(start.get(name, np.empty(0))) for name, axis in self._axes.items())
        self._point = np.concatenate([[], *points])
        self._last_step = np.zeros_like(self._point)
        self._precision = np.eye(len(self._point))  # of the posterior, as the last step found it

    def __contains__(self, name: str) -> bool:
        return name in self._axes

    def __len__(self) -> int:
        return len(self._point)

    @property
    def values(self) -> dict[str, Array]:
        """The hyperparameters by name, in their own shapes."""
        return self._values_at(self._point)

    @property
    def root(self) -> Array:
        """The rows along which standard normal numbers move the point, in its posterior."""
        return _root(self._precision)

    def draws(self, white: Array) -> dict[str, Array]:
        """Their posterior, (draw, ...) by name, from standard normal numbers (draw, coordinate)."""
        return self._values_at(self._point + white @ self.root)

    def _values_at(self, points: Array) -> dict[str, Array]:
        leading = points.shape[:-1]
        return {
            name: axis.values(points[..., self._parts[name]]).reshape(leading + self._shapes[name])
            for name, axis in self._axes.items()
        }

    def prior(self, equations: Equations) -> tuple[Array, Array, Sensitivity]:
        """The coefficients' prior means and deviations at this point, and their slopes."""
        # Trial 0 is the point itself, and each further one nudges one hyperparameter.
        count = len(self)
        nudges = 0 if self._effort is Effort.NONE else count
        points = (self._point + _NUDGE * np.eye(nudges + 1, count, k=-1))[:, None]
        trials = {
            name: axis.values(points[..., self._parts[name]]) for name, axis in self._axes.items()
        }
        shape = nudges + 1, *equations.cross.shape
        mean, sd = (np.broadcast_to(each, shape) for each in equations.law(trials.__getitem__))
        unit = 1 / (_NUDGE * sd[0])
        return mean[0], sd[0], Sensitivity((mean[1:] - mean[0]) * unit, (sd[1:] - sd[0]) * unit)

    def step(self, law: Law, gram: Array, cross: Array, noise: Array) -> tuple[Conditional, float]:
        """`shared_step` for one regression."""
        (given,), moved = self.shared_step([Equations(law, gram, cross, noise)])
        return given, moved

    def shared_step(self, regressions: Sequence[Equations]) -> tuple[list[Conditional], float]:
        """Each regression's coefficients at this point; then move on, and say how far.

        The regressions are independent given the hyperparameters, so their slopes and their Fisher
        information add up. The distance is in posterior deviations, of all the hyperparameters.
        """
        pairs = []
        for equations in regressions:
            mean, sd, change = self.prior(equations)
            pairs.append((Conditional.of(mean, sd, *equations[1:]), change))
        conditionals = [given for given, _ in pairs]
        if not len(self) or self._effort is Effort.NONE:
            return conditionals, 0.0
        slope, fisher = self._derivatives(pairs)
        step = np.linalg.solve(fisher, slope)
        taken = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        if slope @ self._last_step < 0:  # it overshot, and whole steps can circle the mode for ever
            taken /= 2
        self._point += taken
        self._last_step, self._precision = taken, fisher
        return conditionals, float(np.sqrt(abs(step @ slope)))

    def _derivatives(self, pairs: Sequence[tuple[Conditional, Sensitivity]]) -> tuple[Array, Array]:
        """The slope of the log posterior, and the precision of the normal law."""
        pull, curvature = np.zeros((2, len(self)))  # of the priors; then `pull` takes the means'
        for name, part in self._parts.items():
            pull[part], curvature[part] = self._axes[name].derivatives(self._point[part])
        slope, fisher = np.zeros(len(self)), np.zeros((len(self), len(self)))
        for given, change in pairs:
            pull += np.tensordot(change.moves, given.shift)
            slope += np.tensordot(change.stretches, given.excess)
            known = np.eye(given.sd.shape[1]) - given.covariance
            fisher += _quadratic(change.moves, known) + 2 * _quadratic(change.stretches, known**2)
        precision = fisher + np.diag(curvature)

        for _ in range(_AVERAGINGS if self._effort is Effort.FULL else 0):
            root, slope, information = _root(precision), np.zeros(len(self)), fisher.copy()
            for given, change in pairs:
                stretches = change.stretches.reshape(len(self), -1)
                doubt = np.tensordot(root, change.stretches, 1)
                slopes, curvatures = averaged_derivatives(given, doubt)
                slope += stretches @ slopes.ravel()
                # Each coefficient's own curvature takes the place of its term in Fisher's.
                information += stretches * (curvatures - 2 * given.learnt**2).ravel() @ stretches.T
            sizes, axes = np.linalg.eigh(information)
            precision = axes * np.maximum(sizes, 0) @ axes.T + np.diag(curvature)
        return pull + slope, precision


def _root(precision: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(precision))


def _quadratic(slopes: Array, matrices: Array) -> Array:
    """Σ_k S_k M_k S_k′, for slopes (coordinate, equation k, regressor). Many have none at all."""
    found, active = np.zeros((len(slopes), len(slopes))), slopes.any(axis=(1, 2))
    rows = np.ascontiguousarray(slopes[active].swapaxes(0, 1))
    found[np.ix_(active, active)] = np.sum(rows @ matrices @ rows.mT, axis=0)
    return found
