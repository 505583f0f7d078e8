"""What the observations say about the scores.

With B_t the splines at the points of curve t, d_t its regressors and v_t its volatility,

    y_t = B_t (M d_t + L x_t) + ε_t,        ε_t ~ Normal(0, v_t σ² I),
    x_t = Σ_j A_j x_{t−j} + e_t,            e_t ~ Normal(0, v_t I).

A curve enters only through B′B, B′y and y′y, so nothing after this grows with its points. The
scores start from zero `BURN_IN` steps before the first curve. That gives the first curve nearly
the stationary law if there is one, and a proper law if there is none.
"""

from typing import Any, NamedTuple

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.splines import ORDER, band
from bayesfts.space.score_space import discount

BURN_IN = 32
LEAST_NOISE = 1e-4  # of the data's deviation, so that curves without noise keep a density


class Draw(NamedTuple):
    """One value of the parameters, in standardised units."""

    mean: Any  # M, (spline, term)
    loadings: Any  # L, (spline, component)
    ar: Any  # A, (lag, component, source)
    noise: Any  # σ


class Sums(NamedTuple):
    """Cross-products divided by v_t, as arrays or tensors. The first `BURN_IN` times are empty."""

    gram: Any  # B′B on its `band`, with the diagonal halved, (time, pair)
    cross: Any  # B′y, (time, spline)
    squares: Any  # y′y, (time,)
    counts: Any  # (time,)
    regressors: Any  # d, (time, term)
    precision: Any  # 1 / v, (time,)
    discount: Any  # w, (time,): 1 unless the sums are `discounted`

    @classmethod
    def of(cls, design: Any, rows: Array, values: Array, regressors: Array) -> "Sums":
        """From `Splines.at` the points of the curves at `rows` of the regressors, with v = 1."""
        length, count, rows = BURN_IN + len(regressors), design.shape[1], rows + BURN_IN
        gram, cross = np.zeros((length * count, ORDER)), np.zeros(length * count)
        heights, cells = design.data.reshape(-1, ORDER).T, rows * count + design.indices[::ORDER]
        for i in range(ORDER):
            cross += np.bincount(cells + i, heights[i] * values, len(cross))
            for j in range(i, ORDER):
                gram[:, j - i] += np.bincount(cells + i, heights[i] * heights[j], len(cross))
        gram[:, 0] /= 2
        return cls(
            gram.reshape(length, -1),
            cross.reshape(length, -1),
            np.bincount(rows, values**2, length),
            np.bincount(rows, minlength=length),
            np.pad(regressors, ((BURN_IN, 0), (0, 0))),
            np.ones(length),
            np.ones(length),
        )

    def weighted(self, volatility: Array) -> "Sums":
        """The same with each curve's v multiplied by a number."""
        w = np.append(np.ones(BURN_IN), 1 / volatility)
        gram, cross = self.gram * w[:, None], self.cross * w[:, None]
        squares, precision = self.squares * w, self.precision * w
        return self._replace(gram=gram, cross=cross, squares=squares, precision=precision)

    def discounted(self, half_life: float | None) -> "Sums":
        """The same with each curve counted w_t times, for estimation. See discounting.py."""
        weights = discount(self.counts[BURN_IN:] > 0, half_life)
        if weights is None:
            return self
        w = np.pad(weights, (BURN_IN, 0), "edge")
        gram, cross = self.gram * w[:, None], self.cross * w[:, None]
        return self._replace(
            gram=gram, cross=cross, squares=self.squares * w, counts=self.counts * w, discount=w
        )

    @property
    def is_discounted(self) -> bool:
        """Whether any curve counts less than once."""
        return bool(self.discount[0] < 1)

    @property
    def length(self) -> Any:
        """The number of curves, empty ones included, with each counted w_t times."""
        return self.discount[BURN_IN:].sum()

    def information(self, draw: Draw, sizes: tuple[int, int, int] | None = None) -> tuple[Any, Any]:
        """J (time, n, n) and h (time, n) in log p(y_t | x_t) = constant + h′x − x′J x / 2.

        Both are times w_t. Tensors need the `sizes`: the numbers of splines, terms and components.
        """
        count, terms, size = sizes or (*draw.mean.shape, draw.loadings.shape[1])
        scaled = draw.loadings / draw.noise**2
        own = self.gram @ _pairs(scaled, draw.loadings, count)
        overlap = (self.gram @ _pairs(scaled, draw.mean, count)).reshape((-1, size, terms))
        shift = self.cross @ scaled - (overlap * self.regressors[:, None, :]).sum(axis=2)
        return own.reshape((-1, size, size)), shift

    def log_constant(self, draw: Draw, count: int, log: Any = np.log) -> Any:
        """Σ_t w_t log p(y_t | x_t = 0), for `count` splines. Tensors need their own `log`."""
        d = self.regressors
        products = (d[:, :, None] * d[:, None, :]).reshape((d.shape[0], -1))
        misfit = self.squares.sum() - 2 * (self.cross.T @ d * draw.mean).sum()
        misfit += (self.gram.T @ products * _pairs(draw.mean, draw.mean, count)).sum()
        volume = self.counts.sum() * log(2 * np.pi * draw.noise**2)
        return (self.counts @ log(self.precision) - volume - misfit / draw.noise**2) / 2

    def totals(self, weights: Array) -> Array:
        """Σ_t u_t B_t′B_t for weights u (time, ...), as (spline, spline, ...)."""
        count = self.cross.shape[1]
        upper = np.zeros((count, count, *weights.shape[1:]))
        np.add.at(upper, band(count), np.tensordot(self.gram, weights, (0, 0)))
        return upper + upper.swapaxes(0, 1)

    def misfit(self, curves: Array) -> Array:
        """B′(y − B c) for coefficients c, both (time, spline)."""
        first, second = band(curves.shape[1])
        spread = np.eye(curves.shape[1])
        fitted = (self.gram * curves[:, second]) @ spread[first]
        return self.cross - fitted - (self.gram * curves[:, first]) @ spread[second]


def _pairs(left: Any, right: Any, count: int) -> Any:
    """What `gram` multiplies to give U′B′B V, (pair, columns of U × columns of V)."""
    first, second = band(count)
    both = left[first][:, :, None] * right[second][:, None, :]
    return (both + left[second][:, :, None] * right[first][:, None, :]).reshape((len(first), -1))
