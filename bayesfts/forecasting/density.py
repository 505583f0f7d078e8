"""The density of each whole curve given the earlier ones, in the data's own units.

    log p(Y_t | past) = log p(scores) + log p(remainder's shock) + log |Jacobian|

It is the density of the law in `score_terms`, with normal errors where that resamples them.

PSIS-LOO only knows of the parameters in the posterior. The mean curves, the principal components
and the remainder's covariance are fitted to the same curves, and would flatter whichever model has
more of them. So each is taken without the curve in question, by the leave-one-out formulas of
weighted regression: an error of leverage h grows by 1 / (1 − h). For the remainder, those formulas
also give the widening that the law's shocks have.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.forecasting import score_terms as terms
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.law import Density
from bayesfts.processes.noise import apply
from bayesfts.space import FPCA
from bayesfts.space.censoring import log_jacobian
from bayesfts.space.missing import bridge

_LEAD = 10  # curves at the start that only serve as a past
_SPARE = 5  # curves needed beyond one for each regressor
_FLAT = 1e-7  # a deviation below this share of the curves' own is no variation at all
_MOST_LEVERAGE = 0.99
_RIDGES = np.logspace(-14, 6, 81)
_PRIOR_WEIGHTS = (1, 3, 10, 30, 100, 300, 1e3, 1e4, 1e5)


def judged_rows(values: Array) -> Array:
    """The curves (time, grid) that every model is judged on, whatever its lags.

    They have no missing point, are not among the first few, and do not come straight after a gap.
    """
    missing = np.isnan(values)
    rows = np.flatnonzero(~missing[1:].any(axis=1) & ~missing[:-1].all(axis=1)) + 1
    first, last = np.flatnonzero(~missing.all(axis=1))[[0, -1]]
    return rows[rows - first >= min(_LEAD, (last - first + 1) // 5)]


@dataclass(frozen=True)
class CurveDensity(Density):
    """Holds the part of the log density that all draws share."""

    fit: Fitted
    rows: Array
    support: Array | None
    shared: Array  # (row,)
    leverage: Array  # (row, component)
    widening: Array  # (row, 1): of the scores' deviations, for the estimated mean curves

    @classmethod
    def of(cls, fit: Fitted) -> "CurveDensity":
        space, encoded, rows = fit.space, fit.encoded, judged_rows(fit.curves.values)
        time, values = fit.curves.time.values, fit.curves.values
        slopes = log_jacobian(space.evidence(values, time, fit.covariates), space.censoring)[rows]
        slopes -= np.log(encoded.frames.scale[rows]).sum(axis=1)
        rows, slopes = rows[np.isfinite(slopes)], slopes[np.isfinite(slopes)]
        regressors = space.design.matrix(time, fit.covariates.to_numpy())
        if isinstance(fit.model.basis, FPCA):  # fitting components is regressing on their scores
            regressors = np.hstack([regressors, encoded.scores.values])
        if len(rows) < regressors.shape[1] + _SPARE:
            raise InputError(
                f"Only {len(rows)} curves have a density (no missing point and, under a square "
                f"root, no zero), and {regressors.shape[1] + _SPARE} are needed."
            )

        root, level = np.sqrt(space.weights), terms.mean_level(fit)[rows]
        shocks = (encoded.remainder - space.carried(encoded))[rows] * root / level
        size = np.sqrt(np.sum(space.scale**2) + np.vdot(shocks, shocks) / len(rows))
        free, weights = len(root) - space.size, encoded.scores.discount[rows]
        shared, directions = _remainder_density(
            shocks / size, regressors[rows] / level, free, weights
        )
        if directions is None:
            support, volume = None, np.log(space.scale).sum() - np.log(root).sum()
        else:
            free, support = len(directions), np.vstack([space.functions, directions / root])
            volume = np.log(space.scale).sum() + np.linalg.slogdet(support @ support.T)[1] / 2
        shared += slopes - volume - free * np.log(size * level[:, 0])

        on_mean, leverage = _score_leverage(fit, regressors)
        # Without the curve itself, the variance of its mean's error grows as that error does.
        mean_error = np.sum(terms.leverage(fit, time, fit.covariates) ** 2, axis=1, keepdims=True)
        widening = terms.inflation(fit) * np.sqrt(1 + mean_error / (1 - on_mean))
        return cls(fit, rows, support, shared, leverage[rows], widening[rows])

    def log_likelihood(self, draws: Array) -> Array:
        scores, batches = self.fit.encoded.scores, []
        scores = replace(scores, values=bridge(scores.values, scores.seen, causal=True))
        for batch in self.fit.batches(draws):
            process = terms.dynamics(self.fit, batch)
            law, noise = process.one_step(scores), process.noise
            errors = scores.values - law.mean
            shape = np.broadcast_shapes(errors.shape, law.scale.shape)
            scale = self.widening * np.broadcast_to(law.scale, shape)[:, self.rows]
            white = noise.whiten(errors[:, self.rows] / scale)
            left_out = apply(noise.factor, white / (1 - self.leverage))
            batches.append(noise.log_density(left_out) - np.log(scale).sum(axis=-1) + self.shared)
        return np.concatenate(batches)


def _score_leverage(fit: Fitted, regressors: Array) -> tuple[Array, Array]:
    """Each curve's leverage on the mean terms, (time, 1); and each score's, (time, component).

    A score also has that on the earlier principal components. They are uncorrelated by
    construction, which is one free parameter for each pair. As far as the posterior has a
    correlation for that pair, PSIS already pays for it.
    """
    scores, count = fit.encoded.scores, len(fit.space.coefficients)
    weights = scores.seen * scores.discount
    ridge = np.pad(fit.space.design.ridge, ((0, 0), (0, regressors.shape[1] - count)))
    stacked = np.vstack([regressors * np.sqrt(weights)[:, None], ridge])
    squares = np.linalg.qr(stacked)[0][: len(weights)] ** 2
    on_mean = squares[:, :count].sum(axis=1, keepdims=True)
    leverage = np.tile(on_mean, fit.space.size)
    if regressors.shape[1] > count:
        factor = fit.process(1000).noise.factor
        paid = weights.sum() * np.linalg.solve(factor.mean(axis=0), factor).var(axis=0)
        leverage += squares[:, count:] @ np.tril(1 - np.minimum(paid, 1), -1).T
    return np.minimum(on_mean, _MOST_LEVERAGE), np.minimum(leverage, _MOST_LEVERAGE)


def _remainder_density(
    shocks: Array, regressors: Array, free: int, weights: Array
) -> tuple[Array, Array | None]:
    """The log density of each row given the others, in the `free` directions that they can take.

    The rows are a normal regression under a power likelihood with these `weights`. Its covariance
    has an inverse-Wishart prior round a multiple of the identity, so each prediction is a
    multivariate t. The prior's two numbers are those that predict best. If the rows keep to fewer
    directions, these come back too, and else None.
    """
    from scipy.linalg import orth
    from scipy.special import gammaln

    root = np.sqrt(weights)[:, None]
    frame = orth(root * regressors) if regressors.size else regressors
    leverage = np.minimum(np.sum(frame**2, axis=1), _MOST_LEVERAGE)
    kept, spare = 1 - leverage, len(shocks) - frame.shape[1]
    residuals = root * shocks - frame @ (frame.T @ (root * shocks))
    left, singular, right = np.linalg.svd(residuals, full_matrices=False)
    rank = min(int(np.sum(singular > _FLAT * np.sqrt(weights.sum()))), free)
    directions = right[:rank] if rank < min(free, spare) else None
    free = free if directions is None else rank
    if not free:
        return np.zeros(len(shocks)), directions

    squares, left = singular[:rank] ** 2, left[:, :rank] ** 2
    widening = 1 + leverage / (weights * kept)  # of a row's variance, by the others' regression
    others = np.maximum(weights.sum() - weights - weights @ leverage, 0)  # their degrees of freedom
    # The t's normalising constant, for each weight of the prior.
    freedoms = others + 2 + np.array(_PRIOR_WEIGHTS)[:, None]
    constants = gammaln((freedoms + free) / 2) - gammaln(freedoms / 2)
    constants -= free / 2 * np.log(np.pi * widening)

    best = np.full(len(shocks), -np.inf)
    for ridge in _RIDGES * squares.sum() / weights.sum() / free:
        # The share of the scatter's determinant that goes with a row, and the share that is left
        # (Sherman–Morrison). As sums of parts that are not negative, neither cancels to noise.
        gone = left @ (squares / (squares + ridge)) / kept
        rest = (np.maximum(kept - left.sum(axis=1), 0) + left @ (ridge / (squares + ridge))) / kept
        volume = np.log(squares + ridge).sum() + (free - rank) * np.log(ridge) + np.log(rest)
        distance = np.log1p(gone / rest / (weights * kept * widening))
        densities = constants - (volume + (freedoms + free) * distance) / 2
        best = max(best, *densities, key=np.sum)
    return best, directions
