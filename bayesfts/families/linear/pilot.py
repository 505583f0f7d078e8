"""Quick ridge estimates of a vector ARMA. They shape the sampler's coordinates, not the prior."""

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError
from bayesfts.families.linear.process import spectral_radius

_RIDGE = 20.0  # the precision of each coefficient's rough prior, for innovations of variance 1
_MA_RADIUS = 0.8


def lag_matrix(scores: Scores, lags: int, delay: int = 0) -> Array:
    """(time, lag × component): the past side by side, skipping the latest `delay` curves."""
    past = scores.lagged(lags).reshape(len(scores.seen), -1)
    return np.pad(past, ((delay, 0), (0, 0)))[: len(past)]


def usable_rows(scores: Scores, lags: int, delay: int = 0) -> Array:
    """(time,): whether a curve, and every curve in its row of `lag_matrix`, was seen."""
    seen = Scores(scores.seen[:, None].astype(float), scores.seen)
    usable = scores.seen & lag_matrix(seen, lags, delay).all(axis=1)
    if usable.sum() < 2:
        raise InputError(f"Too few curves come after {lags} others with no gap. Use fewer lags.")
    return usable


def _ridge_solution(past: Array, now: Array, lags: int) -> tuple[Array, Array]:
    """Coefficients (component, regressor), and the inverse of the ridged cross-products.

    Each equation shrinks towards its own AR(1), the more weakly the less noise that leaves.
    """
    size, width = now.shape[1], past.shape[1]
    gram, cross = past.T @ past, past.T @ now
    own = np.zeros((size, width))
    if lags:
        own[:, :size] = np.diag(np.diag(cross) / (np.diag(gram)[:size] + 1e-9))
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(width))
    return own + (inverse @ (cross - gram @ own.T)).T, inverse


def _ridge(past: Array, now: Array, lags: int) -> tuple[Array, Array, Array]:
    """The coefficients of `_ridge_solution`, their precisions, and the residuals."""
    coefficients, inverse = _ridge_solution(past, now, lags)
    errors = now - past @ coefficients.T
    precision = np.maximum(1 / np.diag(inverse) - _RIDGE, 0) / (errors.var(axis=0)[:, None] + 1e-9)
    return coefficients, precision, errors


def held_out_errors(past: Array, now: Array, weights: Array, lags: int) -> Array:
    """The errors of a weighted ridge regression, each row predicted from the others."""
    root = np.sqrt(weights)[:, None]
    rows = past * root
    coefficients, inverse = _ridge_solution(rows, now * root, lags)
    return (now - past @ coefficients.T) / (1 - np.sum(rows @ inverse * rows, axis=1))[:, None]


def rough_errors(scores: Scores, p: int, q: int) -> Array:
    """Innovations (time, component) from an autoregression, a long one if there are MA terms."""
    lags = p + q + 2 if q else p
    return _ridge(lag_matrix(scores, lags), scores.values, lags)[2]


def guesses(scores: Scores, p: int, q: int, delay: int = 0) -> dict[str, Array]:
    """Guesses and precisions for `ar`, `ma` and the innovations' `coupling` (Hannan–Rissanen)."""
    usable, size = usable_rows(scores, p, delay), scores.values.shape[1]
    past = lag_matrix(scores, p, delay)
    if q:
        errors = rough_errors(scores, p, q)
        past = np.hstack([past, lag_matrix(Scores(errors, scores.seen), q)])
    root = 1 if scores.weights is None else np.sqrt(scores.weights[usable, None])
    coefficients, precision, errors = _ridge(past[usable] * root, scores.values[usable] * root, p)
    precision *= np.mean(np.square(root))
    split = p * size
    if q:  # chains that start where the MA recursion explodes never get out
        ma = coefficients[:, split:].reshape(size, q, size).swapaxes(0, 1)
        factor = _MA_RADIUS / max(spectral_radius(-ma[None])[0], _MA_RADIUS)
        coefficients[:, split:] *= np.repeat(factor ** np.arange(1, q + 1), size)
    return {
        "ar_guess": coefficients[:, :split],
        "ar_information": precision[:, :split],
        "ma_guess": coefficients[:, split:],
        "ma_information": precision[:, split:],
        "coupling_guess": coupling_guess(errors),
    }


def coupling_guess(errors: Array) -> Array:
    """G below the diagonal, where (I − G) diag(1 / σ) whitens the errors (time, component)."""
    covariance = errors.T @ errors / len(errors)
    covariance += np.diag(np.diag(covariance) / len(errors) + 1e-12)
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    return -(whitener / np.diag(whitener))[np.tril_indices(len(whitener), -1)]
