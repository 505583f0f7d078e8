"""How far named holidays are pooled, and how much more than other days special days vary.

A holiday's effect is that of its kind plus a curve of its own, b ~ N(0, τ²), and its error has κ
times an ordinary day's deviation σ. The regression then shrinks b as if that holiday had also come
κ²σ² / τ² times with no effect of its own. Both κ and τ are estimated by the fixed-point equations
of the marginal likelihood (MacKay 1992), with sizes taken over whole curves.
"""

from dataclasses import replace

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.space.design import Design
from bayesfts.space.regression import Rows

_ROUNDS = 6
# κ² before any is seen, for the days round holidays, holidays, and holidays at a weekend.
_USUAL_VARIANCES = np.array([1.0, 3.0, 2.0])
_PRIOR_DAYS = 3.0  # what that is worth
_PRIOR_NAMES = 1.0  # likewise for τ², which starts from a half of the common effect, and σ
_IDLE_RANGE = 0.01, 50.0
_NEARBY = 28  # ordinary days on each side, whose errors are a day's yardstick
_DECIMALS = 4  # so that a change of units gives the same numbers


def pooled(design: Design, time: Array, regressors: Array, values: Array, rows: Rows) -> Design:
    """The design with its `pooling` and `spreads`, from curves (time, grid) with no gaps."""
    if not design.pooling:
        return design
    memory = rows.memory(regressors, values)
    columns, target = (_innovations(x, rows, memory) for x in (regressors, values))
    target = target * np.sqrt(rows.weights)
    gram, pull = columns.T @ columns, columns.T @ target
    classes, recency = design.classes(time[rows.seen]), rows.recency
    for _ in range(_ROUNDS):
        penalty = design.ridge.T @ design.ridge
        inverse = np.linalg.pinv(gram + penalty, hermitian=True)
        coefficients = inverse @ pull
        squares = np.sum((target - columns @ coefficients) ** 2, axis=1)
        freedom = recency * (1 - np.sum(columns @ inverse * columns, axis=1))
        usual = squares[classes == 0].sum() / max(freedom[classes == 0].sum(), 1)
        if not usual > 0:
            return design
        variances = _variances(squares / recency, freedom, recency, classes)
        sizes = np.sum(coefficients**2, axis=1) / usual
        learnt = 1 - np.diag(inverse @ penalty)
        idle = []
        for kind, (common, own) in enumerate(design.families):
            prior = _PRIOR_NAMES * (sizes[common] / 4 + 1)
            between = (sizes[own].sum() + prior) / (learnt[own].sum() + _PRIOR_NAMES)
            idle.append(np.clip(variances[2 + kind] / between, *_IDLE_RANGE))
        design = replace(design, pooling=tuple(np.round(idle, _DECIMALS).tolist()))
    # With a mean square of 1, an estimator that weights no rows still finds the right covariance.
    spreads = np.sqrt(variances / np.average(variances[classes], weights=recency))
    return replace(design, spreads=tuple(spreads.round(_DECIMALS).tolist()))


def _innovations(series: Array, rows: Rows, memory: float) -> Array:
    """Each seen row less what it keeps of the one before, times the root of its weight."""
    carried = np.append(0, memory ** np.diff(np.flatnonzero(rows.seen)))[:, None]
    seen = series[rows.seen]
    weights = rows.recency[:, None] * (1 - memory**2) / (1 - carried**2)
    return (seen - carried * np.roll(seen, 1, axis=0)) * np.sqrt(weights)


def _variances(squares: Array, freedom: Array, recency: Array, classes: Array) -> Array:
    """κ² for each class of day, at least 1. A wild spell is no fault of the holidays in it."""
    ordinary, window = classes == 0, np.ones(2 * _NEARBY + 1)

    def nearby(series: Array) -> Array:
        sums = np.convolve(series * ordinary, window)[_NEARBY:-_NEARBY]
        return sums + series[ordinary].mean()

    ratios = recency * squares * nearby(freedom / recency) / nearby(squares)
    totals, counts = (np.bincount(classes, x, minlength=4)[1:] for x in (ratios, freedom))
    found = (totals + _PRIOR_DAYS * _USUAL_VARIANCES) / (counts + _PRIOR_DAYS)
    return np.append(1, np.maximum(found, 1))
