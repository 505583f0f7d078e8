"""Mean curves: a regression of every grid point on the same columns, with AR(1) errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.space.linalg import leading_directions

_TRENDING_DIRECTIONS = 6
_MEMORIES = np.append(1 - np.geomspace(1, 0.005, 16), 1 - 1e-6)
_UNIT_ROOT_DOUBT = 1.5  # the log-likelihood by which a lower memory must beat a random walk


@dataclass(frozen=True)
class Rows:
    """Which curves were `seen`, the quadrature `weights`, and any `discount` of each curve."""

    seen: Array
    weights: Array
    discount: Array | None = None

    @property
    def recency(self) -> Array:
        """The weight of each seen curve. The latest has 1."""
        return np.ones(self.seen.sum()) if self.discount is None else self.discount[self.seen]

    @property
    def worth(self) -> float:
        """The number of equally weighted curves that would tell as much."""
        return float(self.recency.sum() ** 2 / np.sum(self.recency**2))

    def balanced(self, rows: Array) -> Array:
        """Rows for the seen curves, scaled so that their plain mean square is the weighted one."""
        if self.discount is None:
            return rows
        return rows * np.sqrt(self.recency / self.recency.mean())[:, None]

    def average(self, series: Array) -> Array:
        """The weighted mean of the seen rows."""
        weights = None if self.discount is None else self.recency
        return np.average(series[self.seen], axis=0, weights=weights)

    def whiten(self, series: Array, memory: float) -> Array:
        """The Prais–Winsten transform of the seen rows, which allows for gaps between them.

        It runs backwards in time, so that the row which is kept whole is the one that counts most.
        """
        carried = np.append(memory ** np.diff(np.flatnonzero(self.seen)), 0)[:, None]
        rows = series[self.seen]
        rows[:-1] -= carried[:-1] * rows[1:]
        rows *= np.sqrt(self.recency[:, None] / (1 - carried**2))
        return rows

    def memory(self, regressors: Array, values: Array) -> float:
        """The pooled lag-1 autocorrelation of the least-squares residuals."""
        rest = _residual(*(self.balanced(x[self.seen]) for x in (regressors, values)))
        total = np.einsum("tj,tj,j", rest, rest, self.weights)
        lagged = np.einsum("tj,tj,j", rest[1:], rest[:-1], self.weights)
        return float(np.clip(lagged / total, 0, 0.99)) if total else 0.0


def _residual(regressors: Array, values: Array) -> Array:
    return values - regressors @ (np.linalg.pinv(regressors) @ values)


def f_ratio(small: Array, large: Array, values: Array, rows: Rows) -> float:
    """How much better the larger regression fits than chance would, serial dependence removed."""
    memory, added = rows.memory(large, values), large.shape[1] - small.shape[1]
    target = rows.whiten(values, memory)
    misfit = [_residual(rows.whiten(x, memory), target) for x in (small, large)]
    before, after = (np.einsum("tj,tj,j", rest, rest, rows.weights) for rest in misfit)
    spare = max(rows.worth - large.shape[1], 1)
    return (before - after) / added / max(after / spare, 1e-300) if added > 0 else 0.0


class Trend(NamedTuple):
    """Coefficient curves, the first direction's memory, and whether any is a random walk."""

    coefficients: Array  # (term, grid)
    memory: float
    walks: bool


@dataclass(frozen=True)
class Regression:
    """Generalised least squares on `regressors` (time, term), under the design's `ridge`.

    A constant is the first column, and a trend the second.
    """

    regressors: Array
    ridge: Array
    rows: Rows
    constant: bool
    memory: float

    def solve(self, values: Array, memory: float | None = None) -> Array:
        """Coefficient curves, (term, grid). Under the pooled memory, the residuals average 0."""
        coefficients = np.zeros((self.regressors.shape[1], values.shape[1]))
        if self.regressors.shape[1] > self.constant:
            chosen = self.memory if memory is None else memory
            solver = self._pooled_solver if memory is None else self._solver(chosen)
            coefficients = solver @ self.rows.whiten(values, chosen)
        if self.constant and memory is None:  # the score models have no intercept
            average = self.rows.average
            coefficients[0] += average(values) - average(self.regressors) @ coefficients
        return coefficients

    @cached_property
    def _pooled_solver(self) -> Array:
        return self._solver(self.memory)

    def _solver(self, memory: float) -> Array:
        whitened = self.rows.whiten(self.regressors, memory)
        ridge = self.ridge / np.sqrt(1 - memory**2)
        return np.linalg.pinv(np.vstack([whitened, ridge]))[:, : len(whitened)]

    def trending(self, values: Array) -> Trend:
        """`solve` with a memory for each leading direction.

        At a memory of 1 the trend is the mean change and passes through the last curve, as in
        a random walk with drift.
        """
        coefficients, root = self.solve(values), np.sqrt(self.rows.weights)
        centred = (values - self.regressors @ coefficients) * root
        balanced = self.rows.balanced(centred[self.rows.seen])
        directions = leading_directions(balanced, _TRENDING_DIRECTIONS)[1]
        series = centred @ directions.T
        evidence = np.stack([self._restricted_likelihood(series, m) for m in _MEMORIES])
        evidence[-1] += _UNIT_ROOT_DOUBT
        memories = _MEMORIES[evidence.argmax(axis=0)]
        for direction, scores, memory in zip(directions, series.T, memories, strict=True):
            coefficients += self.solve(scores[:, None], memory) * direction / root
        walks = bool(np.any(memories == _MEMORIES[-1]))
        return Trend(coefficients, float(memories[0]) if len(memories) else 0.0, walks)

    def _restricted_likelihood(self, series: Array, memory: float) -> Array:
        """Of each column, with the coefficients integrated out, which removes most of the bias."""
        whitened, target = (self.rows.whiten(x, memory) for x in (self.regressors, series))
        whitened = np.vstack([whitened, self.ridge / np.sqrt(1 - memory**2)])
        misfit = _residual(whitened, np.pad(target, ((0, len(self.ridge)), (0, 0))))
        steps, recency = np.diff(np.flatnonzero(self.rows.seen)), self.rows.recency
        volume = recency[:-1] @ np.log1p(-(memory ** (2 * steps)))
        volume += np.linalg.slogdet(whitened.T @ whitened)[1]
        spare = max(recency.sum() - whitened.shape[1], 1)
        return -(spare * np.log(np.sum(misfit**2, axis=0) + 1e-300) + volume) / 2

    def spread(self, trend_memory: float | None) -> Array:
        """A root of (D′D)⁻¹, where D holds what each coefficient adds to a step's intercept.

        Under a memory ρ that is d_t − ρ d_{t−1} for the constant and the trend, so the slope's
        error is that of a drift when ρ is 1, and that of least squares when ρ is 0.
        """
        used, change = self.regressors[self.rows.seen], np.eye(self.regressors.shape[1])
        last = used[:0]
        if trend_memory is not None:
            step = np.median(np.diff(used[:, 1]))
            change[:2, :2] = [[1 - trend_memory, trend_memory * step], [0, 1 - trend_memory]]
            last = np.sqrt(1 - trend_memory**2) * used[-1:] * (np.arange(len(change)) < 2)
        recency = self.rows.recency
        steps = used @ change * np.sqrt(recency * recency.sum() / np.sum(recency**2))[:, None]
        stacked = np.vstack([steps, last, self.ridge])
        return change @ np.linalg.inv(np.linalg.cholesky(stacked.T @ stacked)).T


def standard_errors(regressors: Array, centred: Array, rows: Rows) -> tuple[Array, Array]:
    """Standard errors of the coefficients, (term, grid), and their degrees of freedom, (term,).

    They have the sandwich form, because holidays are often more variable than other days. A curve
    of leverage h keeps only 1 − h of its variance in its residual, and none if it is the only
    holiday, so the pooled variance makes up the rest. The degrees of freedom are Satterthwaite's.
    """
    memory = rows.memory(regressors, centred)
    whitened, squares = rows.whiten(regressors, memory), rows.whiten(centred, memory) ** 2
    solver = np.linalg.pinv(whitened)
    leverage, spare = np.einsum("tk,kt->t", whitened, solver), max(rows.worth - len(solver), 1)
    variances = solver**2 @ (squares + np.outer(leverage, squares.sum(axis=0) / spare))
    freedom = np.sum(solver**2, axis=1) ** 2 / np.maximum(solver**4 @ (1 - leverage), 1e-300)
    return np.sqrt(variances), np.minimum(freedom, spare)
