"""The density of each whole curve given the earlier ones, in the data's own units.

    log p(Y_t | past) = log p(scores) + log p(remainder's shock) + log |Jacobian|

PSIS-LOO only knows of the parameters in the posterior. The mean curves, the principal components
and the remainder's covariance are fitted to the same curves, and would flatter whichever model has
more of them. So each is taken without the curve in question, by the leave-one-out formulas of
regression: an error of leverage h grows by 1 / (1 − h).
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.forecasting import one_step
from bayesfts.forecasting.fitted import Fitted
from bayesfts.processes.noise import apply
from bayesfts.space import FPCA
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
    return rows[rows >= min(_LEAD, len(values) // 5)]


@dataclass(frozen=True)
class CurveDensity:
    """The part of the log density that all draws share, for the curves in `rows`.

    Curves that vary in fewer directions than they have points, as simulated ones may, only have a
    density on their `support`. It is None for all others.
    """

    fit: Fitted
    rows: Array
    shared: Array  # (row,)
    leverage: Array  # (row, component)
    support: Array | None  # (direction, grid)

    @classmethod
    def of(cls, fit: Fitted) -> "CurveDensity":
        space, encoded, rows = fit.space, fit.encoded, judged_rows(fit.curves.values)
        with np.errstate(divide="ignore"):  # a square root has no slope at zero
            slopes = space.scaling.log_slope(fit.curves.values[rows]).sum(axis=1)
        rows, slopes = rows[np.isfinite(slopes)], slopes[np.isfinite(slopes)]
        regressors = space.design.matrix(fit.curves.time.values, fit.covariates.to_numpy())
        if isinstance(fit.model.basis, FPCA):  # fitting components is regressing on their scores
            regressors = np.hstack([regressors, encoded.scores.values])
        if len(rows) < regressors.shape[1] + _SPARE:
            raise InputError(
                f"Only {len(rows)} curves have a density (no missing point and, under a square "
                f"root, no zero), and {regressors.shape[1] + _SPARE} are needed."
            )

        root, level = np.sqrt(space.weights), one_step.mean_level(fit)[rows]
        shocks = (encoded.remainder - one_step.carried(fit))[rows] * root / level
        size = np.sqrt(np.sum(space.scale**2) + np.vdot(shocks, shocks) / len(rows))
        free = len(root) - space.size
        shared, directions = _remainder_density(shocks / size, regressors[rows] / level, free)
        if directions is None:
            support, volume = None, np.log(space.scale).sum() - np.log(root).sum()
        else:
            free, support = len(directions), np.vstack([space.functions, directions / root])
            volume = np.log(space.scale).sum() + np.linalg.slogdet(support @ support.T)[1] / 2
        shared += slopes - volume - free * np.log(size * level[:, 0])
        return cls(fit, rows, shared, _score_leverage(fit, regressors)[rows], support)

    def log_likelihood(self) -> Array:
        """The log density under each posterior draw, (chain, draw, row)."""
        scores, batches = self.fit.encoded.scores, []
        scores = replace(scores, values=bridge(scores.values, scores.seen, causal=True))
        for process in self.fit.processes(self.fit.n_draws):
            law, noise = process.filter(scores), process.noise
            errors = (scores.values - law.mean) / law.scale
            stretch = np.log(np.broadcast_to(law.scale, errors.shape)[:, self.rows]).sum(axis=-1)
            left_out = apply(noise.factor, noise.whiten(errors[:, self.rows]) / (1 - self.leverage))
            batches.append(noise.log_density(left_out) - stretch + self.shared)
        return np.concatenate(batches).reshape(
            self.fit.posterior.sizes["chain"], -1, len(self.rows)
        )


def _score_leverage(fit: Fitted, regressors: Array) -> Array:
    """Each score's leverage on the mean terms and the earlier principal components, (time, score).

    Principal components are uncorrelated by construction, which is one free parameter for each
    pair. As far as the posterior has a correlation for that pair, PSIS already pays for it.
    """
    seen, size, terms = fit.encoded.scores.seen, fit.space.size, len(fit.space.coefficients)
    squares = np.linalg.qr(regressors * seen[:, None])[0] ** 2
    leverage = np.tile(squares[:, :terms].sum(axis=1, keepdims=True), size)
    if regressors.shape[1] > terms:
        factor = fit.process(1000).noise.factor
        paid = seen.sum() * np.linalg.solve(factor.mean(axis=0), factor).var(axis=0)
        leverage += squares[:, terms:] @ np.tril(1 - np.minimum(paid, 1), -1).T
    return np.minimum(leverage, _MOST_LEVERAGE)


def _remainder_density(shocks: Array, regressors: Array, free: int) -> tuple[Array, Array | None]:
    """The log density of each row given the others, in the `free` directions that they can take.

    The rows are a normal regression whose covariance has an inverse-Wishart prior round a multiple
    of the identity, so each prediction is a multivariate t. The prior's two numbers are those that
    predict best. If the rows keep to fewer directions, these come back too, and else None.
    """
    from scipy.linalg import orth
    from scipy.special import gammaln

    frame = orth(regressors) if regressors.size else regressors
    kept = 1 - np.minimum(np.sum(frame**2, axis=1), _MOST_LEVERAGE)
    spare = len(shocks) - frame.shape[1]
    left, singular, right = np.linalg.svd(shocks - frame @ (frame.T @ shocks), full_matrices=False)
    rank = min(int(np.sum(singular > _FLAT * np.sqrt(len(shocks)))), free)
    directions = right[:rank] if rank < min(free, spare) else None
    free = free if directions is None else rank
    if not free:
        return np.zeros(len(shocks)), directions

    squares, left = singular[:rank] ** 2, left[:, :rank] ** 2
    best = np.full(len(shocks), -np.inf)
    for ridge in _RIDGES * squares.sum() / len(shocks) / free:
        volume = np.log(squares + ridge).sum() + (free - rank) * np.log(ridge)
        # The share of the determinant that is left when a row is taken out (Sherman–Morrison).
        # Written as a sum of two parts that are not negative, it does not cancel to noise.
        share = np.maximum(kept - left.sum(axis=1), 0) + left @ (ridge / (squares + ridge))
        log_share = np.log(share / kept)
        for df in spare + 1 + np.array(_PRIOR_WEIGHTS):
            density = gammaln((df + free) / 2) - gammaln(df / 2) + free / 2 * np.log(kept / np.pi)
            density += ((df + free - 1) * log_share - volume) / 2
            best = max(best, density, key=np.sum)
    return best, directions
