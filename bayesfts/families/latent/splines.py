"""The cubic B-splines that every curve of the model is written on, and the prior for smoothness.

A curve is Σ_k θ_k g_k, where the `waves` g_0, g_1, ... are orthonormal splines in order of
roughness: a constant, a line, and then one more bend each. Its prior is

    θ_k ~ Normal(0, scale² / (1 + (smoothness·k)⁶)),

so the first 1 / smoothness waves are free, and later ones die away.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array

ORDER = 4  # splines that overlap at any point
MARGIN = 0.05  # of the range: so far beyond each end, a curve keeps its last value

_MEAN_FLOOR = (2.0, 0.5)  # a scale and a smoothness


def deviations(scale: Any, smoothness: Any, count: int, is_mean: bool = False) -> Any:
    """The prior deviation of each wave, from numbers or tensors. Waves are on the last axis.

    The mean's prior has a wide floor. Without it, a simple average curve would pass for knowing
    the long-run mean, and persistent scores would be pulled back to it.
    """
    variances = scale**2 / (1 + smoothness**6 * np.arange(count, dtype=float) ** 6)
    return (variances + deviations(*_MEAN_FLOOR, count) ** 2 if is_mean else variances) ** 0.5


def band(count: int) -> tuple[Array, Array]:
    """The pairs i ≤ j of splines that overlap, by i and then j − i. Those past the end repeat."""
    first = np.repeat(np.arange(count), ORDER)
    return first, np.minimum(first + np.tile(np.arange(ORDER), count), count - 1)


@dataclass(frozen=True, eq=False)
class Splines:
    """Cubic B-splines between the first and the last of the `knots`."""

    knots: Array

    @classmethod
    def through(cls, points: Array, count: int) -> "Splines":
        """`count` splines, with knots at quantiles of increasing points."""
        return cls(np.quantile(points, np.linspace(0, 1, count - ORDER + 2)))

    def __len__(self) -> int:
        return len(self.knots) + ORDER - 2

    def reaches(self, at: Array) -> Array:
        """Which points lie between the knots, or within the margin."""
        low, high = self.knots[[0, -1]]
        return (at >= low - MARGIN * (high - low)) & (at <= high + MARGIN * (high - low))

    def at(self, points: Array) -> Any:
        """The values as a sparse array (point, spline), with `ORDER` entries in each row."""
        from scipy.interpolate import BSpline

        inside = np.clip(points, self.knots[0], self.knots[-1])
        return BSpline.design_matrix(inside, np.pad(self.knots, ORDER - 1, "edge"), ORDER - 1)

    @cached_property
    def waves(self) -> Array:
        """The Demmler–Reinsch basis, (spline, wave).

        Each interval between knots counts as equally long, so there is more detail where there
        are more points.
        """
        from scipy.interpolate import BSpline
        from scipy.linalg import eigh

        knots = (self.knots - self.knots[0]) / np.ptp(self.knots)
        (nodes, weights), widths = np.polynomial.legendre.leggauss(ORDER), np.diff(knots)[:, None]
        points = (knots[:-1, None] + widths * (nodes + 1) / 2).ravel()
        root = np.tile(np.sqrt(weights / 2 / len(widths)), len(widths))[:, None]
        splines = BSpline(np.pad(knots, ORDER - 1, "edge"), np.eye(len(self)), ORDER - 1)
        values = root * splines(points)
        slopes, bends = (
            root * np.repeat(widths, ORDER, 0) ** d * splines(points, d) for d in (1, 2)
        )
        # A trace of the slope tells the constant from the line.
        return eigh(bends.T @ bends + 1e-6 * slopes.T @ slopes, values.T @ values)[1]
