"""First estimates of the memory, and the search for the best D that starts from them.

(1 − B)^d is also (1 − B)(1 − B)^(d − 1), so an integrated series fits as well with d − 1 and an
AR root of 1. Only a preference can tell the two apart, and `rough_memory` prefers the larger d.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.limits import require_size
from bayesfts.families.fiarma.forms import Form, Geometry
from bayesfts.families.fiarma.memory import (
    INTEGRATED_LIMIT,
    convolve,
    difference_weights,
    start_share,
)

_BANDWIDTH_POWER = 0.65
_MARGIN = 1e-3  # kept between a local Whittle estimate and the ends of its range
_TRIAL_LEVELS = np.linspace(-1.5, 1.5, 7)
_TRIAL_D = np.linspace(-0.5, INTEGRATED_LIMIT, 71).round(3)
_MOST_CURVES, _MOST_LAGS = 3000, 8
# Once 1 − Σφ is under _NEAR_ONE, each fall by a factor of e costs some deviance. In a model that is
# meant to be integrated it costs much, because sample principal components of integrated curves
# seem to revert to their mean, and the later ones more so.
_NEAR_ONE, _SLIGHT_COST, _HEAVY_COST = 0.2, 4.0, 15.0
_CLEAR = 2.7  # the deviance of a one-sided test at 5%


def default_bandwidth(length: int) -> int:
    """The number of Fourier frequencies in a local Whittle estimate."""
    return min(int(length**_BANDWIDTH_POWER), (length - 1) // 2)


def local_whittle(series: Array, bandwidth: int, lowest: float, highest: float = 0.5) -> float:
    """The d, common to the columns of (time, component), that minimises their total of

        log mean_j(λ_j^{2d} I(λ_j)) − 2d mean_j(log λ_j),    j = 1, ..., bandwidth.

    Above ½, it is one more than the estimate for the differences.
    """
    from scipy.optimize import minimize_scalar

    if highest > 0.5:
        above = 1 + local_whittle(np.diff(series, axis=0), bandwidth, -0.5, highest - 1)
        if above > 0.5 + 2 * _MARGIN:
            return above
    power = np.abs(np.fft.rfft(series, axis=0)[1 : bandwidth + 1]) ** 2 + np.finfo(float).tiny
    logs = np.log(np.arange(1, bandwidth + 1))
    logs -= logs.mean()

    def objective(d: float) -> float:
        return float(np.log(np.exp(2 * d * logs) @ power).sum())

    bounds = lowest + _MARGIN, min(highest, 0.5) - _MARGIN
    return float(minimize_scalar(objective, bounds=bounds, options={"xatol": 1e-9}).x)


def _deviances(series: Array, seen: Array, lags: int, cost: float) -> Array:
    """How badly one score fits each of `_TRIAL_D` with an autoregression of its own."""
    series, seen = series[-_MOST_CURVES:], seen[-_MOST_CURVES:]
    lags = min(lags, _MOST_LAGS, len(seen) // 10)
    centred = series[:, None] - start_share(_TRIAL_D) * series[0]
    trials = Scores(convolve(centred, difference_weights(_TRIAL_D, len(seen)), len(seen)), seen)
    usable = trials.usable(max(lags, 1))
    now, past = trials.values[usable].T[..., None], trials.lagged(lags)[usable].transpose(2, 0, 1)
    ar = np.linalg.solve(past.mT @ past + 1e-9 * np.eye(lags), past.mT @ now)
    squares = np.sum((now - past @ ar) ** 2, axis=(1, 2)) + np.finfo(float).tiny
    room = np.clip(1 - ar.sum(axis=(1, 2)), 1 / len(seen), _NEAR_ONE)
    return usable.sum() * np.log(squares) - cost * np.log(room)


def rough_memory(scores: Scores, lags: int) -> Array:
    """Each component's d on its own, (component,), up to the limit of an integrated model."""
    deviances = [_deviances(each, scores.seen, lags, _HEAVY_COST) for each in scores.values.T]
    return _TRIAL_D[np.argmin(deviances, axis=1)]


def local_memory(scores: Scores) -> Array:
    """Each component's `local_whittle` estimate, (component,). An AR root near 1 raises it too."""
    bandwidth, columns = default_bandwidth(len(scores.seen)), scores.values.T[..., None]
    return np.array([local_whittle(each, bandwidth, -0.5, INTEGRATED_LIMIT) for each in columns])


def looks_integrated(scores: Scores, lags: int) -> Array:
    """(component,): whether the lowest frequencies, and then a model too, put d above ½."""
    found = local_memory(scores) > 0.5
    for index in np.flatnonzero(found):
        deviances = _deviances(scores.values[:, index], scores.seen, lags, _SLIGHT_COST)
        found[index] = deviances[_TRIAL_D <= 0.5].min() - deviances.min() > _CLEAR
    return found


def from_start(scores: Scores, d: Array) -> Scores:
    """The scores, with those whose memory `d` is above ½ measured from their first value."""
    return replace(scores, values=scores.values - start_share(d) * scores.values[0])


def latent_near(d: Array, form: Form, geometry: Geometry) -> Array:
    """A latent vector whose D has about the diagonal `d`."""
    from scipy import optimize

    def residuals(latent: Array) -> Array:
        operator = form.operator(form.values(latent), geometry)
        return np.append((operator if operator.ndim == 1 else np.diag(operator)) - d, 0.05 * latent)

    return optimize.least_squares(residuals, np.zeros(len(form.level))).x


def least_squares(
    residuals: Callable[[Array], Array], level: Array, latent: Array | None = None
) -> tuple[Array, Array]:
    """The latent vector with the smallest residuals, and their Jacobian there.

    Strong memory and an AR root near 1 imitate each other, so there may be several minima. With no
    `latent` to start from, the search tries multiples of `level`, then each of its entries alone,
    before it descends.
    """
    from scipy import optimize

    def best(trials: Array) -> Array:
        return min(trials, key=lambda latent: np.sum(residuals(latent) ** 2))

    if latent is None:
        latent = best(_TRIAL_LEVELS[:, None] * level)
        for index in np.flatnonzero(level):
            latent = best(np.where(np.arange(len(level)) == index, _TRIAL_LEVELS[:, None], latent))
    require_size(
        "The search for the memory operator",
        3 * len(level) * len(residuals(latent)),
        "Use fewer components, or memory='diagonal'.",
    )
    result = optimize.least_squares(residuals, latent, x_scale="jac", ftol=1e-11, max_nfev=100)
    return result.x, result.jac
