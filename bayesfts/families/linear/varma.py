"""Estimating a vector ARMA with no intercept."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError, warn
from bayesfts.families.linear.process import MATRIX, LinearProcess, spectral_radius
from bayesfts.model.classical import Estimate, error_covariance
from bayesfts.processes.noise import Noise

_PASSES = 10
_LARGEST_ROOT = 0.98


def require_curves(count: int, lags: int, size: int) -> None:
    """Refuse a regression on `lags` operators that has too few usable curves."""
    if count < (lags + 1) * size + 1:
        raise InputError(
            f"Too few curves: {count} usable ones cannot fit {lags} operator(s) on {size} "
            "components. Use fewer lags or components."
        )


def _regress(past: Array, now: Array) -> Array:
    """Least squares of (time, component) on (time, lag, source), as (lag, component, source)."""
    _, lags, size = past.shape
    require_curves(len(now), lags, size)
    solution = np.linalg.lstsq(past.reshape(len(now), -1), now)[0]
    return solution.reshape(lags, size, size).mT


@dataclass(frozen=True)
class Given:
    """What a larger regression has settled already.

    That is which rows are `usable`, the `scales` of their errors' precision, any `known` part of
    their mean, and the degrees of freedom `spent` on it.
    """

    usable: Array
    scales: Array | float = 1.0
    known: Array | None = None
    spent: float = 0.0


def _errors(scores: Scores, ar: Array, ma: Array, known: Array | None) -> Array:
    size = ar.shape[-1]
    process = LinearProcess(ar[None], ma[None], Noise(np.eye(size)[None]), gain=np.eye(size)[None])
    mean = process.filter(replace(scores, features=known)).mean[0]
    return (scores.values - mean) * scores.usable(len(ar))[:, None]


def _invertible(ma: Array) -> Array:
    """The operators, with their roots pulled in if the innovations would otherwise explode."""
    factor = _LARGEST_ROOT / max(spectral_radius(-ma[None])[0], _LARGEST_ROOT)
    return ma * factor ** np.arange(1, len(ma) + 1)[:, None, None]


def regression(scores: Scores, p: int, q: int, given: Given | None = None) -> Estimate:
    """Least squares; with MA terms, on estimated innovations (Hannan and Rissanen 1982).

    The innovations come first from a long autoregression, and then from the model itself for as
    long as that raises the likelihood.
    """
    length, size = scores.values.shape
    given = given or Given(scores.usable(p))
    usable, known = given.usable, given.known
    weights = (
        np.ones(length)
        if scores.weights is None
        else scores.weights / scores.weights[usable].mean()
    )
    root = (given.scales * np.sqrt(weights))[:, None]
    now = (scores.values if known is None else scores.values - known) * root
    # Each parameter costs more of a discounted sample, whose curves are worth fewer.
    cost = np.mean(weights[usable] ** 2)
    require_curves(int(usable.sum() / cost), p + q, size)

    def regress_on(errors: Array) -> tuple[Array, Array, Array]:
        past = np.hstack([scores.lagged(p), Scores(errors, scores.seen).lagged(q)])
        ar, ma = np.split(_regress((past * root[..., None])[usable], now[usable]), [p])
        return ar, _invertible(ma), _errors(scores, ar, _invertible(ma), known)

    def spread(errors: Array) -> Array:
        return error_covariance(
            (errors * root)[usable], round(cost * ((p + q) * size + given.spent))
        )

    errors = scores.values
    if q:
        order = max(min(p + q + int(np.log(length)), length // (4 * size)), p + 1)
        long = _regress((scores.lagged(order) * root[..., None])[scores.seen], now[scores.seen])
        errors = _errors(scores, long, long[:0], known)
    best = regress_on(errors)
    for _ in range(_PASSES * bool(q)):
        trial = regress_on(best[2])
        if np.linalg.slogdet(spread(trial[2]))[1] > np.linalg.slogdet(spread(best[2]))[1] - 1e-5:
            break
        best = trial
    return as_estimate("Hannan–Rissanen" if q else "least squares", *best[:2], spread(best[2]))


def likelihood(scores: Scores, p: int, q: int) -> Estimate:
    """Exact Gaussian maximum likelihood, by the Kalman filter of statsmodels."""
    from statsmodels.tsa.api import SARIMAX, VARMAX

    size = scores.values.shape[1]
    values = np.where(scores.seen[:, None], scores.values, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # general cautions about VARMA; convergence is read below
        model = (
            VARMAX(values, order=(p, q), trend="n")
            if size > 1
            else SARIMAX(values, order=(p, 0, q))
        )
        result = model.fit(disp=False, maxiter=500, cov_type="none")
    if not result.mle_retvals["converged"]:
        warn("The likelihood's optimiser did not converge. Try fewer components or lags.")
    ar, ma, _ = np.split(result.params, [p * size**2, (p + q) * size**2])
    ar, ma = (v.reshape(size, n, size).swapaxes(0, 1) for v, n in ((ar, p), (ma, q)))
    covariance = result.filter_results.state_cov[..., 0]
    return as_estimate("maximum likelihood", ar, _invertible(ma), covariance)


def as_estimate(method: str, ar: Array, ma: Array, covariance: Array) -> Estimate:
    """Name the operators (lag, component, source), leaving out one that has no lags."""
    operators = {k: ((f"{k}_lag", *MATRIX), v) for k, v in {"ar": ar, "ma": ma}.items() if len(v)}
    return Estimate(method, {**operators, "covariance": (MATRIX, covariance)})
