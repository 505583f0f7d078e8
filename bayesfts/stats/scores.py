"""Scores of probabilistic forecasts, and a test of equal accuracy, on plain arrays.

Draws have the sample on axis 0. Scores come point by point, in the data's units, and smaller is
better. A missing observation gives NaN.
"""

import numpy as np
from numpy.typing import ArrayLike

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count, require_probability, warn
from bayesfts.stats.result import HypothesisTest

BLOCK = 1_000_000  # draws scored at once, since the estimator makes several copies of them
LEAST_STRETCHES = 5


def crps(draws: ArrayLike, observed: ArrayLike) -> Array:
    """The continuous ranked probability score of the draws' empirical distribution.

        CRPS = E|X − y| − ½ E|X − X′|    (Gneiting and Raftery 2007)

    `draws` is (sample, ...) and `observed` is (...). It equals twice the mean pinball loss of
    the sorted draws, so each point costs O(S log S). With one draw it is the absolute error.

    Examples:
        >>> import bayesfts as bf
        >>> float(bf.stats.crps(draws=[1, 3], observed=2))  # 1 − ½ · 1
        0.5
    """
    # Written out, because importing scoringrules for it compiles Numba kernels for some seconds.
    sample, truth = _sample_and_truth(draws, observed)
    columns, targets = sample.reshape(len(sample), truth.size), truth.ravel()
    levels = (np.arange(len(sample)) + 0.5) / len(sample)
    scores = np.empty(truth.size)
    width = max(1, BLOCK // len(sample))
    for start in range(0, truth.size, width):
        block = slice(start, start + width)
        errors = targets[block, None] - np.sort(columns[:, block].T)
        scores[block] = 2 * np.mean(errors * (levels - (errors < 0)), axis=1)
    return scores.reshape(truth.shape)


def interval_score(lower: ArrayLike, upper: ArrayLike, observed: ArrayLike, prob: float) -> Array:
    """The score of a central interval that is meant to hold the share `prob` of outcomes.

        (u − l) + 2/(1 − prob) · [(l − y)₊ + (y − u)₊]    (Gneiting and Raftery 2007)

    At 95% it is the width plus 40 times any miss. The three arrays broadcast.

    Examples:
        >>> import bayesfts as bf
        >>> bf.stats.interval_score(lower=0, upper=2, observed=[1, 3], prob=0.95).round(6).tolist()
        [2.0, 42.0]
    """
    require_probability("prob", prob)
    low, high, truth = _broadcast(lower=lower, upper=upper, observed=observed)
    if np.any(low > high):
        raise InputError("lower is above upper at some points. Were the two swapped?")
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return high - low + 2 / (1 - prob) * miss


def pinball_loss(quantile: ArrayLike, observed: ArrayLike, level: float) -> Array:
    """The check loss of a forecast q of the quantile at level τ.

        (y − q)(τ − 1{y < q})    (Koenker and Bassett 1978)

    The two arrays broadcast.

    Examples:
        >>> import bayesfts as bf
        >>> bf.stats.pinball_loss(quantile=10, observed=[8, 12], level=0.25).tolist()
        [1.5, 0.5]
    """
    require_probability("level", level)
    forecast, truth = _broadcast(quantile=quantile, observed=observed)
    return (truth - forecast) * (level - (truth < forecast))


def pit(draws: ArrayLike, observed: ArrayLike) -> Array:
    """The probability integral transform: where each observation falls among its S draws.

        (#{X < y} + ½ #{X = y} + ½) / (S + 1)

    It is uniform for a calibrated forecast (Dawid 1984), and never 0 or 1, so it has a normal
    score. `draws` is (sample, ...) and `observed` is (...).

    Examples:
        >>> import bayesfts as bf
        >>> float(bf.stats.pit(draws=[1, 2, 3, 4], observed=3.5))
        0.7
    """
    sample, truth = _sample_and_truth(draws, observed)
    rank = (sample < truth).sum(axis=0) + (sample == truth).sum(axis=0) / 2
    missing = np.isnan(truth) | np.isnan(sample).any(axis=0)
    return np.where(missing, np.nan, (rank + 0.5) / (len(sample) + 1))


def diebold_mariano(loss_a: ArrayLike, loss_b: ArrayLike, steps: int = 1) -> HypothesisTest:
    """Test that two forecasters have the same expected loss, h = `steps` ahead.

        DM = √n · d̄ / √(Σ_{j≤ν} c_j² / ν),    c_j = √(2/n) Σ_t d_t cos(πj(t − ½)/n)

    Here d = `loss_a` − `loss_b`, so a negative statistic favours the first. The variance is a
    fixed-smoothing one: the mean square of the ν slowest cosines in d. The p-value is two-sided,
    from Student's t on ν degrees of freedom, which allows for that variance's own error (Diebold
    and Mariano 1995; Lazarus, Lewis, Stock and Watson 2018; Coroneo and Iacone 2020). ν is √n, but
    at most n/2h, since the errors of forecasts under h apart overlap.

    Each loss has one number for each forecast origin, and a pair with a NaN is skipped. With fewer
    than five stretches of h origins, no test has both its size and any power, and this one warns.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(200, rho=[0.9], seed=1).values
        >>> last, zero = (curves[1:] - curves[:-1]) ** 2, curves[1:] ** 2  # two forecasts' losses
        >>> test = bf.stats.diebold_mariano(last.mean(axis=1), zero.mean(axis=1))
        >>> test.statistic < 0, test.pvalue < 0.05
        (True, True)
    """
    from scipy.fft import dct
    from scipy.special import stdtr

    require_count("steps", steps)
    first, second = _numbers("loss_a", loss_a), _numbers("loss_b", loss_b)
    if first.ndim != 1 or first.shape != second.shape:
        raise InputError(
            "loss_a and loss_b must each have one number for each forecast origin, "
            f"but their shapes are {first.shape} and {second.shape}."
        )
    if np.isinf(first).any() or np.isinf(second).any():
        raise InputError("A loss is infinite. Mark a failed forecast with NaN to skip it.")
    origins = np.flatnonzero(~np.isnan(first - second))
    difference, n = (first - second)[origins], len(origins)
    if n <= steps:
        raise InputError(f"With steps={steps} the test needs {steps + 1} pairs of losses, not {n}.")
    stretches = len(np.unique((origins - origins[0]) // steps))
    if stretches < LEAST_STRETCHES:
        warn(
            f"{n} forecasts {steps} step(s) ahead are worth only about {stretches} independent "
            "ones. No test of equal accuracy can hold its size and have any power on so few, so "
            f"do not rely on this p-value. Use {LEAST_STRETCHES * steps} targets or more."
        )

    freedom = max(min(round(np.sqrt(n)), stretches // 2), 1)
    mean = difference.mean()
    variance = np.mean(dct(difference - mean, norm="ortho")[1 : freedom + 1] ** 2)
    if variance > 0:
        statistic = mean * np.sqrt(n / variance)
    else:
        statistic = np.copysign(np.inf, mean) if mean else 0.0
    return HypothesisTest(
        name="Diebold–Mariano test",
        null="the two forecasts are equally accurate",
        statistic=float(statistic),
        pvalue=float(2 * stdtr(freedom, -abs(statistic))),
    )


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}.") from error


def _broadcast(**named: ArrayLike) -> tuple[Array, ...]:
    arrays = {name: _numbers(name, values) for name, values in named.items()}
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError as error:
        shapes = ", ".join(f"{name} is {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes do not match: {shapes}.") from error


def _sample_and_truth(draws: ArrayLike, observed: ArrayLike) -> tuple[Array, Array]:
    sample, truth = _numbers("draws", draws), _numbers("observed", observed)
    if sample.ndim == 0 or len(sample) == 0 or sample.shape[1:] != truth.shape:
        raise InputError(
            "draws must hold at least one sample on axis 0, followed by the shape of observed, "
            f"but draws is {sample.shape} and observed is {truth.shape}."
        )
    return sample, truth
