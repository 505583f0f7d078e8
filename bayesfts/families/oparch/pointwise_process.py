"""Pointwise functional GARCH (Cerovecki, Francq, Hörmann and Zakoïan 2019).

Each score is the curve at one place s, so x_t(s) = σ_t(s) ε_t(s). With non-negative functions φ_m
that sum to 1, and ⟨f⟩ the vector of the means of f weighted by each of them,

    σ²_t = Σ_m g_tm φ_m,    g_t = ω + Σ_i A_i ⟨x²_{t−i}⟩ + Σ_j B_j ⟨σ²_{t−j}⟩.

As in `volatility`, squares and variances before the start are 1, and gaps are filled in.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.linear.process import spectral_radius
from bayesfts.families.oparch.equation import filled
from bayesfts.families.oparch.process import volatile_law
from bayesfts.processes.base import Cursor, Law, Process
from bayesfts.processes.noise import Noise


def averaging(functions: Array) -> Array:
    """The matrix (component, function) that takes f to ⟨f⟩."""
    return (functions / functions.sum(axis=1, keepdims=True)).T


def recur_rows(drive: Array, matrices: Array, before: float = 0) -> Array:
    """y_t = drive_t + Σ_j M_j y_{t−j} for rows (time, function), with earlier y `before`."""
    lags, count = len(matrices), drive.shape[1]
    series = np.concatenate([np.full((lags, count), before), drive])
    if lags:
        joined = np.hstack(list(matrices[::-1]))
        for time in range(len(drive)):
            series[lags + time] += joined @ series[time : lags + time].ravel()
    return series[lags:]


@dataclass(frozen=True)
class PointwiseEquation:
    """One value of the parameters, since this model has point estimates only."""

    functions: Array  # φ, (function, component)
    omega: Array  # (function,)
    alpha: Array  # A, (lag, function, function)
    beta: Array  # B, (lag, function, function)

    @property
    def overlap(self) -> Array:
        """The matrix that takes g to ⟨σ²⟩. Its rows sum to 1."""
        return (self.functions @ averaging(self.functions)).T

    def coefficients(self, squares: Array) -> Array:
        """g, (time, function), from the means ⟨x²⟩ after p rows for the times before the start."""
        p = len(self.alpha)
        lagged = (squares[p - lag : -lag] @ a.T for lag, a in enumerate(self.alpha, 1))
        return recur_rows(sum(lagged, start=self.omega), self.beta @ self.overlap, before=1)

    def feedback(self) -> Array:
        """E g_t = ω + Σ_j M_j E g_{t−j}: the M_j, (lag, function, function)."""
        total = np.zeros((max(len(self.alpha), len(self.beta)), *self.overlap.shape))
        for part in self.alpha, self.beta:
            total[: len(part)] += part @ self.overlap
        return total


class PointwiseProcess(Process):
    """The scores of a `PointwiseEquation`, squared in units of the deviations of `noise`."""

    volatile = True

    def __init__(self, equation: PointwiseEquation, noise: Noise) -> None:
        self.equation, self.noise, self.lags = equation, noise, len(equation.alpha)
        self.averaging = averaging(equation.functions) / np.diag(noise.covariance[0])[:, None]

    def _series(self, values: Array, seen: Array) -> tuple[Array, Array]:
        squares = filled(values**2 @ self.averaging, seen, 1.0, self.lags)
        return squares, self.equation.coefficients(squares)

    def filter(self, scores: Scores) -> Law:
        each = scores.values.reshape(-1, *scores.values.shape[-2:])
        coefficients = np.stack([self._series(values, scores.seen)[1] for values in each])
        return volatile_law(np.zeros(each.shape), coefficients @ self.equation.functions)

    def start(self, history: Scores, steps: int) -> "_PointwiseCursor":
        squares, coefficients = self._series(*history)
        q, before = len(self.equation.beta), np.ones((1, squares.shape[1]))
        if not len(coefficients):  # a simulation, which starts near its long-run level
            room = np.maximum(1 - self.equation.feedback().sum(axis=(0, 2)), 0.01)
            before = before * self.equation.omega / room
        latest = [*coefficients[::-1][:q, None], *[before] * q][:q]
        return _PointwiseCursor(self, squares[::-1][: self.lags, None] * before, latest)

    def expected_variances(self, history: Scores, steps: int) -> Array:
        """E σ² for each of the `steps` curves after a history, (1, step, component)."""
        cursor, expected = self.start(history, steps), []
        for _ in range(steps):
            scale = cursor.law().scale
            cursor.advance(scale * np.sqrt(np.diag(self.noise.covariance[0])))
            expected.append(scale**2)
        return np.stack(expected, axis=1)

    def stationary(self) -> Array:
        """Whether the process is weakly stationary, (1,)."""
        return spectral_radius(self.equation.feedback()[None]) < 1


class _PointwiseCursor(Cursor):
    def __init__(self, process: PointwiseProcess, squares: Array, latest: list[Array]) -> None:
        self._process, equation = process, process.equation
        self._matrices = [*equation.alpha, *(equation.beta @ equation.overlap)]
        self._squares, self._latest = deque(squares, len(squares)), deque(latest, len(latest))

    def _next(self) -> Array:
        pairs = zip(self._matrices, [*self._squares, *self._latest], strict=True)
        return sum((past @ matrix.T for matrix, past in pairs), start=self._process.equation.omega)

    def law(self) -> Law:
        variances = self._next() @ self._process.equation.functions
        return volatile_law(np.zeros_like(variances), variances)

    def advance(self, scores: Array) -> None:
        self._latest.appendleft(self._next())
        self._squares.appendleft(scores**2 @ self._process.averaging)
