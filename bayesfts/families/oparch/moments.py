"""Whether the fourth moments of a variance equation are finite.

Each day adds news to the state: the squares, the first score's squared fall, and h itself. The next
h is linear in the state, so the state's second moments follow a linear recursion. They stay finite
when its growth factor is under 1. For one Gaussian component with p = 1, that factor is 3α².
"""

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.limits import require_size
from bayesfts.families.oparch.equation import Volatility
from bayesfts.processes.noise import Noise

_STEPS = 240


def fourth_moment_growth(volatility: Volatility, noise: Noise) -> Array:
    """The growth factor of each draw, (draw,). It is infinite if the noise has no fourth moment."""
    draws, size = volatility.omega.shape
    nu = np.full(draws, np.inf) if noise.nu is None else noise.nu
    tails = 1 + 2 / np.where(nu > 4, nu - 4, np.inf)  # E g², for the noise's shared multiplier g
    if volatility.spillover is None and volatility.leverage is None:
        # Then each component stands alone, and the largest growth is that of the whole.
        parts = (volatility.omega, volatility.alpha, volatility.beta)
        alone = Volatility(*(part.reshape(*part.shape[:-2], draws * size, 1) for part in parts))
        growth = _growth(alone, 3 * np.repeat(tails, size)[:, None, None]).reshape(draws, size)
        return np.where(nu > 4, growth.max(axis=1), np.inf)
    variances = np.diagonal(noise.covariance, axis1=1, axis2=2)
    squared = noise.covariance**2 / variances[:, None] / variances[..., None]
    return np.where(nu > 4, _growth(volatility, tails[:, None, None] * (1 + 2 * squared)), np.inf)


def _weights(volatility: Volatility) -> Array:
    """h in terms of the state, (draw, component, lag × news)."""
    (draws, size), p, q = volatility.omega.shape, len(volatility.alpha), len(volatility.beta)
    lags, width, own = max(p, q), 2 * size + 1, np.arange(size)
    require_size("The fourth moments", 3 * draws * (lags * width) ** 2, "Use fewer lags.")
    weights = np.zeros((lags, draws, size, width))
    weights[:p, :, own, own] = volatility.alpha
    weights[:q, :, own, size + 1 + own] = volatility.beta
    if volatility.spillover is not None:
        weights[0, ..., :size] += volatility.spillover[..., None] / size
    if volatility.leverage is not None:
        weights[0, ..., size] = volatility.leverage
    return np.concatenate(list(weights), axis=2)


def _growth(volatility: Volatility, kurtosis: Array) -> Array:
    """By power iteration, given E ε_k² ε_l² as (draw, component, source)."""
    weights, size = _weights(volatility), kurtosis.shape[-1]
    source = np.concatenate([np.arange(size), [0], np.arange(size)])  # the h behind each news
    mean = np.concatenate([np.ones(size), [0.5], np.ones(size)])
    products, squares = np.tile(np.outer(mean, mean), (len(weights), 1, 1)), source[: size + 1]
    products[:, : size + 1, : size + 1] *= kurtosis[:, squares][..., squares]
    products[:, size, size] *= 2  # half of all days are falls, not a quarter

    width, kept = len(source), weights.shape[-1] - len(source)
    moments, logs = np.ones((len(weights), width + kept, width + kept)), np.zeros(len(weights))
    for step in range(_STEPS):
        across = weights @ moments
        newest = products * (across @ weights.mT)[:, source][..., source]
        across = mean[:, None] * across[:, source, :kept]
        moments = np.block([[newest, across], [across.mT, moments[:, :kept, :kept]]])
        total = moments.sum(axis=(1, 2)) + np.finfo(float).tiny
        moments /= total[:, None, None]
        logs += np.log(total) * (step >= _STEPS // 2)
    return np.exp(logs / (_STEPS // 2))
