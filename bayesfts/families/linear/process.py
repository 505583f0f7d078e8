"""Vector ARMA dynamics: x_t = Σ Φ_i x_{t−i} + ε_t + Σ Θ_j ε_{t−j}.

A season s adds S x_{t−s} + A (x_{t−1} + … + x_{t−s}) / s, and inputs with features f add Γ f_t.
"""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError
from bayesfts.processes.base import Cursor, Law, Process
from bayesfts.processes.noise import Noise, apply
from bayesfts.space.remainder import season_windows, window_mean

_FORGOTTEN = 1e-10
_BATCH = 16  # companion matrices that are squared at once
_SQUARINGS, _NEGLIGIBLE = 10, 1e-100
_GRACE = 0.2  # the log of the growth that is let pass before damping starts


def companion(operators: Array) -> Array:
    """The companion matrices of lag operators (draw, lag, component, source)."""
    draws, lags, size, _ = operators.shape
    matrix = np.tile(np.eye(lags * size, k=-size), (draws, 1, 1))
    matrix[:, :size] = operators.transpose(0, 2, 1, 3).reshape(draws, size, lags * size)
    return matrix


def spectral_radius(operators: Array) -> Array:
    """The largest eigenvalue modulus of each draw's companion matrix; 0 with no lags."""
    if not operators.size:
        return np.zeros(len(operators))
    batches = np.array_split(operators, -(-len(operators) // 256))
    return np.concatenate([np.abs(np.linalg.eigvals(companion(b))).max(axis=1) for b in batches])


def _radius_bound(operators: Array) -> Array:
    """‖Cⁿ‖^(1/n) for each draw's companion C, which is at least its spectral radius.

    A few squarings cost a tenth of the eigenvalues, and show most draws to be stationary.
    """
    bounds = np.zeros(len(operators))
    for first in range(0, len(operators) if operators.size else 0, _BATCH):
        power = companion(operators[first : first + _BATCH])
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(_SQUARINGS):
                power = power @ power
                power[np.abs(power) < _NEGLIGIBLE] = 0  # denormal numbers are very slow
            sizes = np.nan_to_num(np.linalg.norm(power, axis=(1, 2)), nan=np.inf)
        bounds[first : first + _BATCH] = np.maximum(sizes, _NEGLIGIBLE) ** 0.5**_SQUARINGS
    return bounds


def lag_polynomial(operators: Array, frequencies: Array, delay: int = 0) -> Array:
    """I + Σ_j A_j e^{−i(j + delay)λ}, as (draw, frequency, component, source)."""
    phases = np.exp(-1j * np.outer(frequencies, delay + np.arange(1, operators.shape[1] + 1)))
    return np.eye(operators.shape[-1]) + np.einsum("fl,dlij->dfij", phases, operators)


def _weighted_sum(operators: Array, past: Iterable[Array]) -> Array:
    """Σ_j A_j v_j over as many lags as there is a past for, newest first."""
    total = np.zeros((1, operators.shape[-1]))
    for operator, vector in zip(operators.swapaxes(0, 1), past, strict=False):
        total = total + apply(operator, vector)
    return total


@dataclass(eq=False)
class LinearProcess(Process):
    """Operators `ar` and `ma` are (draw, lag, component, source), and either may have no lags.

    The autoregression skips the latest `delay` curves. The first p + `delay` curves are taken as
    given, with zero innovations, and a missing curve has a zero innovation too.
    """

    ar: Array
    ma: Array
    noise: Noise
    delay: int = 0
    season: int | None = None
    seasonal: Array | None = None  # S and A, (draw, 2, component, source)
    gain: Array | None = None  # Γ, (draw, component, feature)
    undamped: "LinearProcess | None" = None  # what holds along a history, and for `grace` steps
    grace: Array | float = 0.0  # (draw, 1)

    def __post_init__(self) -> None:
        self.lags = max(self.delay + self.ar.shape[1], self.season or 0)

    @classmethod
    def of(cls, parameters: Mapping[str, Array], p: int, q: int, delay: int = 0) -> "LinearProcess":
        """From the first `p` lags of `ar`, the first `q` of `ma`, and the noise's parameters."""
        noise = Noise.of(parameters)
        absent = np.empty((len(noise.factor), 0, *noise.factor.shape[1:]))

        def operators(name: str, order: int) -> Array:
            found = parameters[name] if order or name in parameters else absent
            if found.shape[1] < order or found[:, order:].any():  # later lags may only pad
                raise InputError(f"The model needs {order} lag(s) of {name}, not {found.shape[1]}.")
            return found[:, :order]

        ar, ma = operators("ar", p), operators("ma", q)
        return cls(ar, ma, noise, delay)

    @classmethod
    def componentwise(cls, parameters: Mapping[str, Array]) -> "LinearProcess":
        """An AR(1) in each component, with coefficients `rho`."""
        rho = parameters["rho"]
        return cls.of({**parameters, "ar": rho[:, None, :, None] * np.eye(rho.shape[1])}, 1, 0)

    def filter(self, scores: Scores) -> Law:
        if self.undamped:
            return self.undamped.filter(scores)
        values = scores.values if scores.values.ndim == 3 else scores.values[None]
        mean = np.zeros((max(len(self.ar), len(values)), *values.shape[1:]))
        for lag, operator in enumerate(self.ar.swapaxes(0, 1), self.delay + 1):
            mean[:, lag:] += apply(operator, values[:, :-lag])
        if self.seasonal is not None:
            for at, window in enumerate(season_windows(self.season)):
                past = window_mean(values.swapaxes(0, 1), *window).swapaxes(0, 1)
                mean += apply(self.seasonal[:, at], past)
        if self.gain is not None and scores.features is not None:
            mean += apply(self.gain, scores.features[None, : values.shape[1]])
        if self.ma.shape[1]:
            errors: deque[Array] = deque(maxlen=self.ma.shape[1])
            for time, seen in enumerate(scores.seen):
                mean[:, time] += _weighted_sum(self.ma, errors)
                errors.appendleft((values[:, time] - mean[:, time]) * (seen and time >= self.lags))
        return Law(mean)

    def start(self, history: Scores, steps: int) -> Cursor:
        recent = history.window(max(len(history.seen) - self.reach(), 0))
        cursor = LinearCursor(self, recent.features)
        values = recent.values if recent.values.ndim == 3 else recent.values[None]
        for time, seen in enumerate(recent.seen):
            cursor.advance(values[:, time], informative=seen and time >= self.lags)
        cursor.origin = len(recent.seen)
        return cursor

    def response(self, features: Array) -> Array:
        average = self.average()
        assert average.gain is not None
        operators = np.pad(average.operators, ((0, 0), (self.delay, 0), (0, 0), (0, 0)))
        lags, growth = operators.shape[1], max(spectral_radius(operators)[0], 1)
        # Explosive dynamics are damped to a unit root, much as they are in a forecast.
        oldest_first = (operators[0] / growth ** np.arange(1, lags + 1)[:, None, None])[::-1]
        found = np.pad(features @ average.gain[0, :, : features.shape[1]].T, ((lags, 0), (0, 0)))
        for time in range(lags, len(found)):
            found[time] += np.einsum("lij,lj->i", oldest_first, found[time - lags : time])
        return found[lags:]

    def reach(self) -> int:
        """How many past curves still move a forecast, to rounding error."""
        if not self.ma.shape[1]:
            return self.lags
        decay = spectral_radius(-self.ma[:: max(len(self.ma) // 100, 1)]).max()
        memory = np.log(_FORGOTTEN) / np.log(np.clip(decay, 0.5, 1 - 1e-9))
        return self.lags + self.ma.shape[1] + int(memory)

    def stationary(self) -> Array:
        return self.growth() < 1

    def growth(self) -> Array:
        operators = self.operators
        found = _radius_bound(operators)
        found[found >= 1] = spectral_radius(operators[found >= 1])
        return found

    def damped(self, factors: Array) -> "LinearProcess":
        ar = self.operators
        powers = factors[:, None] ** np.arange(1, ar.shape[1] + 1)
        # Mild growth can be how the scores follow a drift, so it runs until it starts to tell.
        grace = _GRACE / np.maximum(-np.log(factors), 1e-9)[:, None] * (factors < 1)[:, None]
        ar = ar * powers[..., None, None]
        return replace(self, ar=ar, season=None, seasonal=None, undamped=self, grace=grace)

    def walking(self, directions: Array) -> "LinearProcess":
        if not self.ar.shape[1]:
            return self
        total = self.ar.sum(axis=1) + (0 if self.seasonal is None else self.seasonal.sum(axis=1))
        ar = self.ar.copy()
        ar[:, 0] += (directions.T - total @ directions.T) @ np.linalg.pinv(directions.T)
        return replace(self, ar=ar)

    @property
    def operators(self) -> Array:
        """`ar`, with the terms of any season written out lag by lag."""
        if self.season is None or self.seasonal is None:
            return self.ar
        whole = np.repeat(self.seasonal[:, 1:] / self.season, self.season, axis=1)
        whole[:, -1] += self.seasonal[:, 0]
        whole[:, : self.ar.shape[1]] += self.ar
        return whole

    def take(self, draws: Array | slice) -> "LinearProcess":
        """The same mean for some of the draws. The noise is left as it is."""
        return self._mapped(lambda coefficients: coefficients[draws])

    def average(self) -> "LinearProcess":
        """One draw, whose coefficients are the mean of all. The noise is left as it is."""
        return self._mapped(lambda coefficients: coefficients.mean(axis=0, keepdims=True))

    def condensed(self) -> "LinearProcess":
        return self if self.ma.shape[1] else self.average()  # MA terms make the mean nonlinear

    def _mapped(self, function: Callable[[Array], Any]) -> "LinearProcess":
        if self.undamped:
            return self.undamped._mapped(function)
        names = (name for name in ("ar", "ma", "seasonal", "gain") if vars(self)[name] is not None)
        return replace(self, **{name: function(vars(self)[name]) for name in names})

    def invertible(self) -> Array:
        """Whether each draw's innovations can be recovered from the past, (draw,)."""
        return spectral_radius(-self.ma) < 1

    def transfer(self, frequencies: Array) -> Array:
        """φ(e^{−iλ})⁻¹ θ(e^{−iλ}), as (draw, frequency, component, source)."""
        return np.linalg.solve(
            lag_polynomial(-self.operators, frequencies, self.delay),
            lag_polynomial(self.ma, frequencies),
        )

    def spectrum(self, frequencies: Array) -> Array:
        """The spectral density G Σ G* / 2π, as (draw, frequency, component, source)."""
        root = self.transfer(frequencies) @ self.noise.factor[:, None]
        return root @ root.conj().mT / (2 * np.pi)


class LinearCursor(Cursor):
    """The latest scores and innovations. A step that is not `informative` has no innovation."""

    def __init__(self, process: LinearProcess, features: Array | None = None) -> None:
        self._process, self._features, self._time = process, features, 0
        self.origin = 0  # the number of steps that were history
        self._pushed: Array | float = 0.0
        self._scores: deque[Array] = deque(maxlen=process.lags)
        self._errors: deque[Array] = deque(maxlen=process.ma.shape[1])

    def law(self) -> Law:
        process, ahead = self._process, self._time - self.origin
        mean = self._autoregression(process)
        if process.undamped and ahead < np.max(process.grace):
            mean = np.where(ahead < process.grace, self._autoregression(process.undamped), mean)
        mean = mean + _weighted_sum(process.ma, self._errors)
        if process.gain is not None and self._features is not None:
            # A cursor round this one may look a step past the last that is wanted.
            mean = mean + process.gain @ self._features[min(self._time, len(self._features) - 1)]
        return Law(mean + self._pushed)

    def _autoregression(self, process: LinearProcess) -> Array:
        scores = self._scores
        mean = _weighted_sum(process.ar, islice(scores, process.delay, None))
        if process.seasonal is None or not scores:
            return mean
        back = scores[-1] * (len(scores) == process.season)
        return mean + _weighted_sum(process.seasonal, [back, reduce(np.add, scores) / process.lags])

    def push(self, amount: Array) -> None:
        self._pushed = amount

    def advance(self, scores: Array, informative: bool = True) -> None:
        if self._errors.maxlen:
            self._errors.appendleft((scores - self.law().mean) * informative)
        self._scores.appendleft(scores)
        self._time += 1


#: The dims of a matrix on the scores.
MATRIX = ("component", "source")
#: The dims of the parameters that `LinearProcess.of` reads.
OPERATOR_DIMS = {"ar": ("lag", *MATRIX), "ma": ("lag", *MATRIX)}
