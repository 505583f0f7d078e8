"""A test of stationarity against a changing mean, a trend or a unit root."""

from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import require_count
from bayesfts.stats.centred import Centred, centre, gram
from bayesfts.stats.result import HypothesisTest

PILOT_SCORES = 10  # principal components that choose the bandwidth
# Without a cap, a unit root would widen the window until it hid itself (Kurozumi 2002).
MAX_PERSISTENCE = 0.9
BRIDGE_TERMS = 100


def stationarity_test(
    curves: Any, *, bandwidth: int | None = None, weights: str = "trapezoid"
) -> HypothesisTest:
    """Test that curves are stationary, against a break or trend in the mean, or a unit root.

        S = T⁻² Σ_t ‖Σ_{u≤t} x_u‖²  →  Σ_i λ_i ∫B_i²    (Horváth, Kokoszka and Rice 2014)

    The curves x are centred, the B_i are independent Brownian bridges, and the λ_i are the
    eigenvalues of the long-run covariance. That is estimated with Bartlett's window over
    `bandwidth` curves, chosen by default with Andrews' (1991) rule. S is in the data's units
    squared. The p-value is a saddlepoint approximation, so it involves no simulation.

    Missing values add nothing to the sums, and each grid point is averaged over the times at which
    it was seen. Like every test of its kind, it also rejects too often when a stationary series is
    short and very persistent, or has long memory. It does not look for changes in variance.
    """
    centred = centre(curves, weights)[1]
    centred.require_variation()
    if bandwidth is None:
        bandwidth = andrews_bandwidth(centred)
    require_count("bandwidth", bandwidth, most=len(centred) // 2)

    count = centred.present.sum()
    # Removing the mean takes about the share bandwidth/T out of the long-run covariance.
    eigenvalues = _long_run_eigenvalues(centred.values, bandwidth) / count
    eigenvalues /= 1 - bandwidth / len(centred)
    partial = np.cumsum(centred.values, axis=0)
    energy = np.einsum("tj,tj,tj->j", partial, partial, centred.seen)
    statistic = np.sum(energy / np.maximum(centred.seen.sum(axis=0), 1)) / count
    return HypothesisTest(
        name="Stationarity test",
        null="the curves are stationary",
        statistic=float(statistic * centred.scale**2),
        pvalue=bridge_tail(statistic, eigenvalues),
    )


def andrews_bandwidth(centred: Centred) -> int:
    """Bartlett's best window if each leading principal score were a first-order autoregression."""
    values, present = centred.values, centred.present
    vectors = np.linalg.eigh(gram(values))
    leading = vectors.eigenvectors[:, -PILOT_SCORES:]
    if len(values) >= values.shape[1]:
        scores = values @ leading
    else:
        scores = leading * np.sqrt(np.abs(vectors.eigenvalues[-PILOT_SCORES:]))

    variances = np.sum(scores**2, axis=0) / present.sum()
    lagged = np.sum(scores[1:] * scores[:-1], axis=0) / max(np.sum(present[1:] & present[:-1]), 1)
    rho = np.clip(lagged / np.where(variances, variances, 1), -MAX_PERSISTENCE, MAX_PERSISTENCE)
    long_run = variances * (1 + rho) / (1 - rho)
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=long_run**2)
    # Beyond a sixth of the series, the window starts to swallow any break that is there.
    return int(np.clip(np.ceil(1.1447 * np.cbrt(alpha * len(values))), 1, max(len(values) // 6, 1)))


def bridge_tail(value: float, eigenvalues: Array) -> float:
    """P(Σ_i λ_i ∫B_i² > value), by the saddlepoint method (Kuonen 1999).

    Each ∫B² is Σ_k χ²₁/(kπ)². Terms past `BRIDGE_TERMS` barely vary, and enter by their mean.
    """
    from scipy.optimize import brentq
    from scipy.special import ndtr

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


def _long_run_eigenvalues(values: Array, bandwidth: int) -> Array:
    """The eigenvalues of Σ_{|h|<b} (1 − |h|/b) Σ_t x_t ⊗ x_{t−h}, for the bandwidth b.

    This is the Gram matrix of the moving sums of b curves, over b: one product, whatever b is.
    """
    sums = np.zeros((len(values) + bandwidth, values.shape[1]))
    sums[: len(values)] = values
    sums[bandwidth:] -= values
    np.cumsum(sums, axis=0, out=sums)
    return np.linalg.eigvalsh(gram(sums)) / bandwidth
