"""Array types and the quadrature rule behind every inner product."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesfts.core.errors import require_choice

Array = NDArray[Any]
Seed = int | np.random.Generator | None

WEIGHTS = ("trapezoid", "uniform")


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
