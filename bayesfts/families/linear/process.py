"""Vector ARMA dynamics: x_t = Σ Φ_i x_{t−i} + ε_t + Σ Θ_j ε_{t−j}."""

from collections import deque
from collections.abc import Iterable, Mapping
from itertools import islice

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError
from bayesfts.processes.base import Cursor, Law, Process
from bayesfts.processes.noise import Noise, apply

_FORGOTTEN = 1e-10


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


class LinearProcess(Process):
    """Operators `ar` and `ma` are (draw, lag, component, source), and either may have no lags.

    The autoregression skips the latest `delay` curves. The first p + `delay` curves are taken as
    given, with zero innovations, and a missing curve has a zero innovation too.
    """

    def __init__(self, ar: Array, ma: Array, noise: Noise, delay: int = 0) -> None:
        self.ar, self.ma, self.noise, self.delay = ar, ma, noise, delay
        self.lags = delay + ar.shape[1]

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
        values = scores.values if scores.values.ndim == 3 else scores.values[None]
        mean = np.zeros((max(len(self.ar), len(values)), *values.shape[1:]))
        for lag, operator in enumerate(self.ar.swapaxes(0, 1), self.delay + 1):
            mean[:, lag:] += apply(operator, values[:, :-lag])
        if self.ma.shape[1]:
            errors: deque[Array] = deque(maxlen=self.ma.shape[1])
            for time, seen in enumerate(scores.seen):
                mean[:, time] += _weighted_sum(self.ma, errors)
                errors.appendleft((values[:, time] - mean[:, time]) * (seen and time >= self.lags))
        return Law(mean)

    def start(self, history: Scores, steps: int) -> Cursor:
        cursor = LinearCursor(self)
        recent = history.window(max(len(history.seen) - self.reach(), 0))
        values = recent.values if recent.values.ndim == 3 else recent.values[None]
        for time, seen in enumerate(recent.seen):
            cursor.advance(values[:, time], informative=seen and time >= self.lags)
        return cursor

    def reach(self) -> int:
        """How many past curves still move a forecast, to rounding error."""
        if not self.ma.shape[1]:
            return self.lags
        decay = spectral_radius(-self.ma[:: max(len(self.ma) // 100, 1)]).max()
        memory = np.log(_FORGOTTEN) / np.log(np.clip(decay, 0.5, 1 - 1e-9))
        return self.lags + self.ma.shape[1] + int(memory)

    def stationary(self) -> Array:
        return spectral_radius(self.ar) < 1

    def invertible(self) -> Array:
        """Whether each draw's innovations can be recovered from the past, (draw,)."""
        return spectral_radius(-self.ma) < 1

    def transfer(self, frequencies: Array) -> Array:
        """φ(e^{−iλ})⁻¹ θ(e^{−iλ}), as (draw, frequency, component, source)."""
        return np.linalg.solve(
            lag_polynomial(-self.ar, frequencies, self.delay), lag_polynomial(self.ma, frequencies)
        )

    def spectrum(self, frequencies: Array) -> Array:
        """The spectral density G Σ G* / 2π, as (draw, frequency, component, source)."""
        root = self.transfer(frequencies) @ self.noise.factor[:, None]
        return root @ root.conj().mT / (2 * np.pi)


class LinearCursor(Cursor):
    """The latest scores and innovations. A step that is not `informative` has no innovation."""

    def __init__(self, process: LinearProcess) -> None:
        self._process = process
        self._scores: deque[Array] = deque(maxlen=process.lags)
        self._errors: deque[Array] = deque(maxlen=process.ma.shape[1])

    def law(self) -> Law:
        ar, ma = self._process.ar, self._process.ma
        past = islice(self._scores, self._process.delay, None)
        return Law(_weighted_sum(ar, past) + _weighted_sum(ma, self._errors))

    def advance(self, scores: Array, informative: bool = True) -> None:
        if self._errors.maxlen:
            self._errors.appendleft((scores - self.law().mean) * informative)
        self._scores.appendleft(scores)


#: The dims of a matrix on the scores.
MATRIX = ("component", "source")
#: The dims of the parameters that `LinearProcess.of` reads.
OPERATOR_DIMS = {"ar": ("lag", *MATRIX), "ma": ("lag", *MATRIX)}
