"""FIARMA dynamics (Durand and Roueff 2024): x = (1 − B)^−D φ(B)⁻¹ θ(B) ε."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.polynomial import chebyshev

from bayesfts.core.arrays import Array, Scores
from bayesfts.families.fiarma.memory import (
    INTEGRATED_LIMIT,
    DifferencedHistory,
    Memory,
    difference_weights,
)
from bayesfts.families.linear.process import LinearCursor, LinearProcess, lag_polynomial
from bayesfts.processes.base import Cursor, Law, Process

_LEAST_LEAD = 500  # steps simulated one by one before the start of a series
_BLOCK_GROWTH = 1.05
_BLOCKS = 250  # they reach back 200,000 times as far as the steps do
_TIME_NODES = 16


class FractionalProcess(Process):
    """Scores whose fractional difference (1 − B)^D x follows the vector ARMA `short`.

    D need not commute with the ARMA operators, so the order matters: differencing comes first.
    Predictions use the AR(∞) weights of θ(B)⁻¹ φ(B) (1 − B)^D on the whole history, which stood at
    `Memory.level` before its start. That is zero unless some d is above ½.
    """

    def __init__(self, memory: Memory, short: LinearProcess, integrated: bool = False) -> None:
        self.memory, self.short, self.integrated = memory, short, integrated
        self.noise, self.lags = short.noise, max(short.lags, int(integrated))

    @classmethod
    def of(
        cls, parameters: Mapping[str, Array], p: int, q: int, integrated: bool = False
    ) -> "FractionalProcess":
        """From `d` or `d_matrix`, and the parameters of a vector ARMA(p, q)."""
        memory = Memory.of(parameters, INTEGRATED_LIMIT if integrated else 0.5)
        return cls(memory, LinearProcess.of(parameters, p, q), integrated)

    def filter(self, scores: Scores) -> Law:
        values = _by_draw(scores.values)
        level = self.memory.level(values[:, 0])[:, None] if self.integrated else 0
        differenced = self.memory.difference(values - level)
        return Law(values - differenced + self.short.filter(Scores(differenced, scores.seen)).mean)

    def start(self, history: Scores, steps: int) -> Cursor:
        return _FractionalCursor(self, history, steps)

    def stationary(self) -> Array:
        """For an integrated model, whether the fractional differences are."""
        return self.short.stationary() & (self.integrated | (self.memory.d < 0.5).all(axis=1))

    def growth(self) -> Array:
        return self.short.growth()

    def damped(self, factors: Array) -> "FractionalProcess":
        return FractionalProcess(self.memory, self.short.damped(factors), self.integrated)

    def transfer(self, frequencies: Array) -> Array:
        """(1 − e^{−iλ})^−D φ(e^{−iλ})⁻¹ θ(e^{−iλ}), as (draw, frequency, component, source)."""
        return self.memory.transfer(frequencies) @ self.short.transfer(frequencies)

    def spectrum(self, frequencies: Array) -> Array:
        """The spectral density G Σ G* / 2π, as (draw, frequency, component, source)."""
        gain = self.memory.transfer(frequencies)
        return gain @ self.short.spectrum(frequencies) @ gain.conj().mT

    def simulate(self, length: int, rng: np.random.Generator, burn_in: int = 200) -> Array:
        """One series for each draw, (draw, time, component), from the stationary law.

        No burn-in could be long enough: at d = 0.45, a fifth of the variance comes from more than
        a million steps back. So the filter is never cut. It runs exactly over a lead at least as
        long as the series, and `_remote_past` adds all that came before. A direction with d of
        ½ or more has no stationary law, and is the running sum of a series with d − 1.
        """
        if (summed := self.memory.d >= 0.5).any():
            changes = FractionalProcess(replace(self.memory, d=self.memory.d - summed), self.short)
            series = self.memory.inward(changes.simulate(length, rng, burn_in))
            return self.memory.outward(np.where(summed[:, None], series.cumsum(axis=1), series))
        lead = max(length, _LEAST_LEAD)
        driving = self.short.simulate(lead + length, rng, burn_in)
        recent = self.memory.difference(driving, power=-1)[:, lead:]
        return recent + self.memory.outward(self._remote_past(lead, length, rng))

    def _remote_past(self, lead: int, length: int, rng: np.random.Generator) -> Array:
        """What the times before the lead add to a series, where D is diagonal.

        That far back the weights, (k + d/2)^(d−1) / Γ(d), change slowly. The ARMA series then acts
        only through its sums over ever longer blocks, which are Gaussian with its long-run
        covariance. Whatever is older than the last block adds a constant of known covariance.
        """
        from scipy.special import rgamma

        d, root = self.memory.d[:, None], self.memory.inward(self._long_run_root().mT)
        edges = lead * _BLOCK_GROWTH ** np.arange(_BLOCKS + 1)
        sums = rng.standard_normal((len(root), _BLOCKS, root.shape[-1])) @ root
        sums *= np.sqrt(np.diff(edges))[:, None]
        lags = (edges[1:, None] + edges[:-1, None] + 1 + d) / 2
        # The result is smooth in time, so a few times give all the others.
        nodes = chebyshev.chebpts1(_TIME_NODES)
        at_nodes = [np.sum((lags + (x + 1) * length / 2) ** (d - 1) * sums, axis=1) for x in nodes]
        times = chebyshev.chebvander(2 * np.arange(length) / length - 1, _TIME_NODES - 1)
        between = times @ np.linalg.inv(chebyshev.chebvander(nodes, _TIME_NODES - 1))

        gap = np.maximum(1 - d - d.mT, 1e-9)
        variances, axes = np.linalg.eigh(root.mT @ root * edges[-1] ** -gap / gap)
        oldest = np.sqrt(np.maximum(variances, 0))[:, None] * rng.standard_normal(root[:, :1].shape)
        return (between @ np.stack(at_nodes, axis=1) + oldest @ axes.mT) * rgamma(d)

    def _long_run_root(self) -> Array:
        """φ(1)⁻¹ θ(1) L. It is zero for a draw whose AR part has no stationary law to start in."""
        stable = self.short.stationary()[:, None, None]
        ar, ma = (
            lag_polynomial(operators, np.zeros(1))[:, 0].real
            for operators in (-self.short.ar * stable[..., None], self.short.ma)
        )
        return np.linalg.solve(ar, ma @ self.noise.factor) * stable


def _by_draw(values: Array) -> Array:
    return values if values.ndim == 3 else values[None]


class _FractionalCursor(Cursor):
    """An ARMA cursor on u_t = x_t + Σ_{k≥1} π_k(D) x_{t−k}, which keeps the sum up to date."""

    def __init__(self, process: FractionalProcess, history: Scores, steps: int) -> None:
        self._memory, self._origin, self._step = process.memory, len(history.seen), 0
        first = max(self._origin - process.short.reach(), 0)
        self._history = DifferencedHistory(
            self._memory, _by_draw(history.values), first, self._origin + steps + 1
        )
        self._short = LinearCursor(process.short)
        for time in range(first, self._origin):
            informative = history.seen[time] and time - first >= process.short.lags
            self._short.advance(self._memory.outward(self._history.at(time)), informative)
        self._weights = difference_weights(self._memory.d, steps + 1)
        self._path = np.empty((steps, 0, 0))
        self._carried = self._memory.outward(self._history.at(self._origin))

    def law(self) -> Law:
        return Law(self._short.law().mean - self._carried)

    def advance(self, scores: Array) -> None:
        self._short.advance(scores + self._carried)
        coordinates = self._memory.inward(scores)
        if not self._step:  # only now is the number of paths known
            self._path = np.empty((len(self._path), *coordinates.shape))
        self._path[self._step] = coordinates
        self._step += 1
        own = np.einsum(
            "t...,t...->...", self._weights[self._step : 0 : -1], self._path[: self._step]
        )
        self._carried = self._memory.outward(own + self._history.at(self._origin + self._step))
