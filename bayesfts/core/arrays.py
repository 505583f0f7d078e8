"""Array types, score series, and the quadrature rule behind every inner product."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesfts.core.errors import require_choice, require_count, require_probability

Array = NDArray[Any]
Seed = int | np.random.Generator | None

WEIGHTS = ("trapezoid", "uniform")


@dataclass(frozen=True)
class Scores:
    """A series of scores. A missing curve keeps its row, filled in and marked as not seen.

    It unpacks as `values, seen`. `weights` discounts old curves in a likelihood. `features` are
    the inputs' scores, and `spread` multiplies the errors of special days. Both are known ahead,
    and so may run on past the last curve.
    """

    values: Array  # (time, component)
    seen: Array  # (time,)
    weights: Array | None = None  # (time,), at most 1
    features: Array | None = None  # (time, feature)
    spread: Array | None = None  # (time,)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.values, self.seen))

    @classmethod
    def complete(cls, values: Array) -> "Scores":
        """Scores with no curve missing."""
        return cls(values, np.ones(values.shape[-2], dtype=bool))

    @property
    def discount(self) -> Array:
        """The `weights`, which are all 1 if there are none."""
        return np.ones(len(self.seen)) if self.weights is None else self.weights

    @property
    def scales(self) -> Array:
        """What divides the `spread` out of each row's errors, (time,)."""
        return np.ones(len(self.seen)) if self.spread is None else 1 / self.spread[: len(self.seen)]

    def window(self, start: int | None, stop: int | None = None) -> "Scores":
        """The times from `start` up to `stop`, counted as in a slice."""
        start, stop, _ = slice(start, stop).indices(len(self.seen))
        return Scores(
            self.values[..., start:stop, :],
            self.seen[start:stop],
            None if self.weights is None else self.weights[start:stop],
            None if self.features is None else self.features[start:],
            None if self.spread is None else self.spread[start:],
        )

    def lagged(self, lags: int) -> Array:
        """(time, lag, component): the scores 1 to `lags` steps back, zero before the start."""
        length, size = self.values.shape
        padded = np.concatenate([np.zeros((lags, size)), self.values])
        return padded[lags + np.arange(length)[:, None] - np.arange(1, lags + 1)]

    def usable(self, lags: int) -> Array:
        """(time,): whether a curve and the `lags` curves before it were all seen."""
        run = np.convolve(self.seen.astype(int), np.ones(lags + 1, dtype=int))
        return run[: len(self.seen)] == lags + 1


def probabilities(name: str, given: object) -> list[float]:
    """One probability or several, checked, as a list."""
    listed = np.array(given, dtype=object, ndmin=1).tolist()
    for value in listed:
        require_probability(name, value)
    return listed


def generator(seed: Seed) -> np.random.Generator:
    """A random generator from a checked seed."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        require_count("seed", seed, least=0)
    return np.random.default_rng(seed)


def triangle(rows: Array) -> Array:
    """R of the QR decomposition: at most as many rows as columns, with the same cross-products."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def unit_grid(grid: Array) -> Array:
    """Map an increasing grid onto [0, 1]."""
    grid = np.asarray(grid, dtype=float)
    return (grid - grid[0]) / (grid[-1] - grid[0]) if grid.size > 1 else np.zeros(1)


def quadrature(grid: Array, weights: str = "trapezoid") -> Array:
    """Weights w that sum to 1, so that ⟨f, g⟩ = Σ w f g."""
    require_choice("weights", weights, WEIGHTS)
    if weights == "uniform" or len(grid) == 1:
        return np.full(len(grid), 1 / len(grid))
    halves = np.diff(unit_grid(grid)) / 2
    return np.append(halves, 0) + np.insert(halves, 0, 0)
