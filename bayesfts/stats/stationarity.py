"""A test of stationarity against a changing mean, a trend or a unit root."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import require_count
from bayesfts.curves import describe_time
from bayesfts.stats import longrun
from bayesfts.stats.centred import centre
from bayesfts.stats.result import HypothesisTest

BRIDGE_TERMS = 100


@dataclass(frozen=True, repr=False)
class StationarityTest(HypothesisTest):
    """`break_time` labels the first curve after the likeliest break in the mean.

    It means something only if the test rejects, and a trend or a random walk has no one break.
    """

    break_time: Any

    def __repr__(self) -> str:
        where = f"; the likeliest break is at {describe_time(self.break_time)}"
        return super().__repr__() + where * (self.pvalue < 0.05)


def stationarity_test(
    curves: Any, *, bandwidth: int | None = None, weights: str = "trapezoid"
) -> StationarityTest:
    """Test that curves are stationary, against a break or trend in the mean, or a unit root.

        S = T⁻² Σ_t ‖Σ_{u≤t} x_u‖²  →  Σ_i λ_i ∫B_i²    (Horváth, Kokoszka and Rice 2014)

    The curves x are centred, the B_i are independent Brownian bridges, and the λ_i are the
    eigenvalues of the long-run covariance. By default that comes from autoregressions, once any
    clear breaks are taken out, so that a larger break is never harder to find. With `bandwidth`
    it is the paper's: Bartlett's window over so many curves. S is in the data's units squared.
    The p-value is a saddlepoint approximation, so it involves no simulation. The result's
    `break_time` is the label of the first curve after the best single break, by least squares.

    Missing values add nothing to the sums, and each grid point is averaged over the times at which
    it was seen. A stationary series is rejected too often if it has long memory, or if its
    autocorrelation is above 1 − 1/√T, which is 0.9 for 100 curves and 0.97 for 1,000. The test
    does not look for changes in variance.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(200, rho=[0.3, 0.3], seed=1)
        >>> curves[120:] += 4
        >>> test = bf.stats.stationarity_test(curves)
        >>> test.pvalue < 0.01, int(test.break_time)
        (True, 120)
    """
    labelled, centred = centre(curves, weights)
    centred.require_variation()
    present = centred.present
    values, seen = centred.values[present], centred.seen[present]
    if bandwidth is None:
        eigenvalues = longrun.autoregressive_eigenvalues(longrun.without_breaks(values, seen))
    else:
        require_count("bandwidth", bandwidth, most=len(centred) // 2)
        # Removing the mean takes about the share bandwidth/T out of the long-run covariance.
        eigenvalues = longrun.bartlett_eigenvalues(centred.values, bandwidth) / len(values)
        eigenvalues /= 1 - bandwidth / len(centred)

    partial = np.cumsum(values, axis=0)
    energy = np.einsum("tj,tj,tj->j", partial, partial, seen)
    statistic = np.sum(energy / np.maximum(seen.sum(axis=0), 1)) / len(values)
    return StationarityTest(
        name="Stationarity test",
        null="the curves are stationary",
        statistic=float(statistic * centred.scale**2),
        pvalue=bridge_tail(statistic, eigenvalues),
        break_time=labelled.indexes["time"][present][longrun.best_break(values, seen)[1]],
    )


def bridge_tail(value: float, eigenvalues: Array) -> float:
    """P(Σ_i λ_i ∫B_i² > value), by the saddlepoint method (Kuonen 1999).

    Each ∫B² is Σ_k χ²₁/(kπ)². Terms past `BRIDGE_TERMS` barely vary, and enter by their mean.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

    if eigenvalues.sum() <= 1e-9 * value:  # so far out that the tail underflows
        return 0.0
    modes = 1 / (np.pi * np.arange(1, BRIDGE_TERMS + 1)) ** 2
    terms = np.outer(eigenvalues[eigenvalues > 0], modes).ravel()
    rest = eigenvalues.sum() * (1 / 6 - modes.sum())
    target, terms = (value - rest) / terms.max(), terms / terms.max()
    if target <= 0:
        return 1.0

    def excess(point: float) -> float:
        return float(np.sum(terms / (1 - 2 * point * terms)) - target)

    # The largest term is 1, and none exceeds 1/(2|point|) below zero: hence the bracket.
    point = brentq(excess, -terms.size / target, 0.5 - 0.25 / target)
    cumulant = -0.5 * np.sum(np.log1p(-2 * point * terms))
    root = np.sign(point) * np.sqrt(max(2 * (point * target - cumulant), 0))
    if (
        abs(root) < 1e-3
    ):  # At the mean the formula is 0/0, and its limit is a sixth of the skewness.
        return float(ndtr(-8 * np.sum(terms**3) / (2 * np.sum(terms**2)) ** 1.5 / 6))
    wald = point * np.sqrt(2 * np.sum((terms / (1 - 2 * point * terms)) ** 2))
    return float(ndtr(-root - np.log(wald / root) / root))
