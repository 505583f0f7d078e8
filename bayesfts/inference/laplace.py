"""Regressions with normal priors whose means and deviations depend on a few hyperparameters.

Given the hyperparameters the coefficients are exactly normal, and integrate out. So the
hyperparameters' marginal posterior is known up to a constant, and Fisher scoring finds its mode in
a few steps. Cross-products are all that is read, so the cost does not grow with the data.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.limits import require_size
from bayesfts.inference.priors import Prior

#: From hyperparameters by name, each (trial, 1, value), to the coefficients' prior means and
#: deviations, each (trial, equation, regressor).
Law = Callable[[Callable[[str], Array]], tuple[Array, Array]]

_NUDGE = 1e-4
_LONGEST_STEP = 1.0
_TABLE = np.linspace(-12, 12, 961)


class Equations(NamedTuple):
    """A regression of several targets Y on the same regressors X, and its coefficients' prior."""

    law: Law
    gram: Array  # X′X, (regressor, regressor)
    cross: Array  # Y′X, (equation, regressor)
    noise: Array  # the variance of each equation's errors


@dataclass(frozen=True)
class Conditional:
    """Each equation's coefficients given the hyperparameters, with its errors taken alone."""

    mean: Array  # of the prior, (equation, regressor)
    sd: Array  # of the prior
    shift: Array  # the posterior mean, in prior deviations from the prior mean
    covariance: Array  # of the posterior in those units, (equation, regressor, regressor)

    @classmethod
    def of(cls, mean: Array, sd: Array, gram: Array, cross: Array, noise: Array) -> "Conditional":
        """From X′X, Y′X, and each equation's error variance."""
        scaled = sd / np.sqrt(noise)[:, None]
        precision = np.eye(cross.shape[1]) + scaled[..., None] * gram * scaled[:, None]
        covariance = _inverse(precision)
        pull = sd * (cross - (mean[:, None] @ gram)[:, 0]) / noise[:, None]
        return cls(mean, sd, np.einsum("kij,kj->ki", covariance, pull), covariance)

    @property
    def coefficients(self) -> Array:
        """The posterior mean."""
        return self.mean + self.sd * self.shift

    @property
    def learnt(self) -> Array:
        """The share of each coefficient's prior variance that the data remove."""
        return 1 - np.einsum("kii->ki", self.covariance)


def _inverse(matrices: Array) -> Array:
    """Of positive definite matrices. For large ones, Cholesky's way is three times as fast."""
    from scipy.linalg import lapack

    if matrices.shape[-1] < 40:
        return np.linalg.inv(matrices)
    inverses = np.empty_like(matrices)
    for matrix, inverse in zip(matrices, inverses, strict=True):
        root, failed = lapack.dpotrf(matrix.T)
        if failed:
            return np.linalg.inv(matrices)
        half = lapack.dpotri(root, overwrite_c=True)[0]
        inverse[:] = half + half.T - np.diag(np.diag(half))
    return inverses


class _Coordinate:
    """An unbounded coordinate for a prior, and the log density along it, from a table."""

    def __init__(self, prior: Prior, shape: tuple[int, ...]) -> None:
        law, self.count = prior.twin(), prod(shape)
        self.low, self.high = (np.broadcast_to(end, self.count) for end in law.support())
        self.centre = np.broadcast_to(law.median() if np.isinf(self.low).all() else 0, self.count)
        values = self.values(_TABLE[:, None])
        with np.errstate(divide="ignore"):
            density = law.logpdf(values) + np.log(np.abs(np.gradient(values, _TABLE, axis=0)))
        density = np.maximum(density, -1e12)
        self.start = _TABLE[density.argmax(axis=0)]
        self.slope = np.gradient(density, _TABLE, axis=0)
        self.curvature = np.maximum(-np.gradient(self.slope, _TABLE, axis=0), 0.1)

    def values(self, point: Array) -> Array:
        if np.isinf(self.low).all():
            return self.centre + point if np.isinf(self.high).all() else self.high - np.exp(point)
        if np.isinf(self.high).all():
            return self.low + np.exp(point)
        return self.low + (self.high - self.low) / (1 + np.exp(-point))

    def derivatives(self, point: Array) -> tuple[Array, Array]:
        rows = np.clip(np.searchsorted(_TABLE, point), 1, len(_TABLE) - 2)
        slope, curvature = (x[rows, np.arange(self.count)] for x in (self.slope, self.curvature))
        return slope - curvature * (point - _TABLE[rows]), curvature


_coordinate = lru_cache(maxsize=256)(_Coordinate)


class Hyperparameters:
    """A point that moves towards the marginal mode, starting from the mode of the priors."""

    def __init__(
        self, priors: Mapping[str, tuple[Prior, tuple[int, ...]]], guesses: dict[Any, Array]
    ) -> None:
        """`guesses` keeps where each hyperparameter got to, so that a like search starts there."""
        self._keys = {name: (name, *given) for name, given in priors.items()}
        self._guesses = guesses
        #: (hyperparameter, coefficient): how far a prior deviation of each moves the coefficients'
        #: prior means, in their deviations. Those that move none are left out. It stays None if
        #: several regressions share the hyperparameters, as no one of them bears all their doubt.
        self.moves: Array | None = None
        self._shapes = {name: shape for name, (_, shape) in priors.items()}
        self._axes = {name: _coordinate(*given) for name, given in priors.items()}
        ends = np.cumsum([0, *(axis.count for axis in self._axes.values())])
        self._parts = dict(zip(priors, map(slice, ends, ends[1:]), strict=False))
        self._point = np.concatenate(
            [[], *(guesses.get(self._keys[name], axis.start) for name, axis in self._axes.items())]
        )
        self._last_step = np.zeros_like(self._point)

    def __contains__(self, name: str) -> bool:
        return name in self._axes

    @property
    def values(self) -> dict[str, Array]:
        """The hyperparameters by name, in their own shapes."""
        return {
            name: axis.values(self._point[self._parts[name]]).reshape(self._shapes[name])
            for name, axis in self._axes.items()
        }

    def step(self, law: Law, gram: Array, cross: Array, noise: Array) -> tuple[Conditional, float]:
        """`shared_step` for one regression."""
        (given,), moved = self.shared_step([Equations(law, gram, cross, noise)])
        return given, moved

    def shared_step(self, regressions: Sequence[Equations]) -> tuple[list[Conditional], float]:
        """Each regression's coefficients at this point; then move on, and say how far.

        The regressions are independent given the hyperparameters, so their slopes and their Fisher
        information add up. The distance is in posterior deviations, of all the hyperparameters.
        """
        # Trial 0 is the point itself, and each further one nudges one hyperparameter.
        count = len(self._point)
        points = (self._point + _NUDGE * np.eye(count + 1, count, k=-1))[:, None]
        trials = {
            name: axis.values(points[..., self._parts[name]]) for name, axis in self._axes.items()
        }
        conditionals, slope, fisher = [], np.zeros(count), np.zeros((count, count))
        for law, gram, cross, noise in regressions:
            shape = count + 1, *cross.shape
            mean, sd = (np.broadcast_to(each, shape) for each in law(trials.__getitem__))
            given = Conditional.of(mean[0], sd[0], gram, cross, noise)
            conditionals.append(given)
            # How each one moves the prior's means, in deviations, and its log deviations.
            moves = ((mean[1:] - mean[0]) / sd[0] / _NUDGE).swapaxes(0, 1)
            stretches = ((sd[1:] / sd[0] - 1) / _NUDGE).swapaxes(0, 1)
            slope += np.einsum("khi,ki->h", moves, given.shift)
            slope += np.einsum("khi,ki->h", stretches, given.shift**2 - given.learnt)
            known = np.eye(cross.shape[1]) - given.covariance
            information = moves @ known @ moves.mT + 2 * stretches @ known**2 @ stretches.mT
            fisher += information.sum(axis=0)
        if not count:
            return conditionals, 0.0

        deviations = np.empty(count)
        for name, part in self._parts.items():
            pull, curvature = self._axes[name].derivatives(self._point[part])
            slope[part] += pull
            fisher[part, part] += np.diag(curvature)
            deviations[part] = curvature**-0.5
        if len(regressions) == 1:
            each = moves.swapaxes(0, 1).reshape(count, -1) * deviations[:, None]
            self.moves = each[each.any(axis=1)]

        step = np.linalg.solve(fisher, slope)
        taken = step / max(np.abs(step).max() / _LONGEST_STEP, 1)
        if len(regressions) > 1 and slope @ self._last_step < 0:
            # The last step overshot. Whole steps can circle the mode for ever, and each costs a
            # pass through all the regressions.
            taken /= 2
        self._point += taken
        self._last_step = taken
        for name, part in self._parts.items():
            self._guesses[self._keys[name]] = self._point[part].copy()
        return conditionals, float(np.sqrt(abs(step @ slope)))


def joint_draws(
    given: Conditional,
    gram: Array,
    cross: Array,
    covariance: Any,
    count: int,
    rng: Any,
    moves: Array | None = None,
) -> Array:
    """Exact draws (draw, equation, regressor) when the equations' errors have this covariance.

    With the `moves` of `Hyperparameters`, the draws also carry the doubt about the prior's means.
    """
    from scipy.linalg import blas, cho_solve, cholesky

    sd, precision = given.sd.ravel(), np.linalg.inv(covariance)
    require_size("The coefficients' covariance", 3 * sd.size**2, "Use fewer lags or components.")
    matrix = sd[:, None] * np.kron(precision, gram) * sd + np.eye(sd.size)
    root = cholesky(matrix, check_finite=False)
    shift = cho_solve((root, False), sd * (precision @ (cross - given.mean @ gram)).ravel())
    # Mirrored pairs halve the work, and make the mean of the draws exact.
    half = blas.dtrsm(1.0, root, rng.standard_normal(((count + 1) // 2, sd.size)).T).T
    if moves is not None and len(moves):
        response = cho_solve((root, False), moves.T).T
        hyper = cholesky(np.eye(len(moves)) + moves @ (moves - response).T)
        half += rng.standard_normal((len(half), len(moves))) @ np.linalg.solve(hyper.T, response)
    noise = np.stack([half, -half], axis=1).reshape(-1, sd.size)[:count]
    return given.mean + (sd * (shift + noise)).reshape(count, *given.sd.shape)
