"""The prior for the scores' operators A_j.

The entries of A_j are Normal(0, spread² / j), round a common `centre` on the diagonal of A_1. For
T curves, that density is tilted towards unit roots by

    1 / det(D′D + (4 / T)² I),        D = I − Σ_j A_j.

Least squares finds too little persistence, the more so with more factors, and its forecasts then
hurry back to the mean. The tilt offsets that much as Jeffreys' prior does. It is flat within 4 / T
of a unit root, and fades as the series grows. Under a half-life, T is the sum of the weights.
"""

from typing import Any

import numpy as np

from bayesfts.core.arrays import Array

#: The mean and the deviation of the centre, and the median and the log's deviation of the spread.
CENTRE, SPREAD = (0.6, 0.4), (0.12, 0.7)

_FLAT = 4.0
_PROPOSALS = 300


def lag_decay(lags: int) -> Array:
    """The prior deviation of the entries of each A_j over that of A_1, (lag, 1, 1)."""
    return np.arange(1, lags + 1)[:, None, None] ** -0.5


def nearness(ar: Any, size: int, length: Any) -> Any:
    """The matrix in the tilt, from arrays or tensors (..., lag, n, n)."""
    gap = np.eye(size) - ar.sum(axis=-3)
    return gap.mT @ gap + (_FLAT / length) ** 2 * np.eye(size)


def log_tilt(ar: Any, size: int, length: Any, log: Any = np.log) -> Any:
    """The log of the tilt, by an elimination that tensors can follow."""
    rest, total = nearness(ar, size, length), 0
    for _ in range(size - 1):
        total -= log(rest[..., 0, 0])
        rest = rest[..., 1:, 1:] - rest[..., 1:, :1] * rest[..., :1, 1:] / rest[..., :1, :1]
    return total - log(rest[..., 0, 0])


def sample(
    centre: Any,
    spread: Any,
    shape: tuple[int, int, int, int],
    length: float,
    rng: np.random.Generator,
) -> list[Array]:
    """Draws of the centre, the spread and A from the prior, given SciPy laws for the first two.

    Each is the end of a Metropolis chain that proposes from the prior without its tilt.
    """
    draws, lags, size, _ = shape
    kept, best = [np.empty(draws), np.empty(draws), np.empty(shape)], np.full(draws, -np.inf)
    for _ in range(_PROPOSALS):
        centres, spreads = centre.rvs(draws, rng), spread.rvs(draws, rng)
        ar = spreads[:, None, None, None] * lag_decay(lags) * rng.standard_normal(shape)
        ar[:, 0] += centres[:, None, None] * np.eye(size)
        tilt = log_tilt(ar, size, length)
        taken = tilt + rng.exponential(size=draws) > best
        for old, new in zip([*kept, best], [centres, spreads, ar, tilt], strict=True):
            old[taken] = new[taken]
    return kept
