"""Estimation by EM, and the choice of the number of factors.

The M-step is a ridge regression of the observations on the regressors and the smoothed scores,
whose penalty is the prior of splines.py at the scale and smoothness of greatest evidence. Plain EM
crawls when the noise is small, so each step also fits a mean and a covariance to the scores, and
folds them into the curves (parameter expansion).

Under a half-life, the moments of discounting.py give the exact gradient, but their curvature can be
negative where the scores remember for longer than the half-life. So each regression takes its
curvature from the plain smoother and keeps that gradient, and no variance may collapse in one step.
Neither moves the point at which EM stops.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.families.latent.discounting import smoother_of
from bayesfts.families.latent.dynamics import CENTRE, SPREAD, lag_decay, nearness
from bayesfts.families.latent.kalman import Smoother
from bayesfts.families.latent.splines import deviations
from bayesfts.families.latent.sums import LEAST_NOISE, Draw, Sums

#: The median and the deviation of the log, in the default priors.
SCALE, SMOOTHNESS = (0.3, 1.5), (0.3, 0.6)

_ITERATIONS = 300
_TOLERANCE = 0.005  # in the log-likelihood
_TRIED = np.linspace(-4, 3, 29)  # values of a hyperparameter, in deviations of its prior
_SMOOTHEST = 0.4
_TUNING = range(3, 28, 3)  # the iterations that choose the penalties afresh
# The M-step's Occam penalty takes the scores as seen, and counts the rotations as parameters. In
# full it would turn away factors that are plainly there.
_OCCAM = 0.5
_NEGLIGIBLE = 0.005  # noise below this share of the innovations' variance needs no more factors
_LEAST_KEPT = 0.25  # of a variance, in a discounted step: a deviation may at most halve


def groups(terms: int, size: int) -> dict[str, range]:
    """The columns of θ that share a scale and a smoothness."""
    found = {"mean": range(1), "effect": range(1, terms), "factor": range(terms, terms + size)}
    return {name: columns for name, columns in found.items() if columns}


@dataclass(frozen=True, eq=False)
class Solution:
    """An estimate, with the mean's terms and then the factors as the columns of θ."""

    waves: Array  # (spline, wave)
    theta: Array  # (wave, column)
    prior: Array  # (wave, column): the deviations behind the penalty
    ar: Array
    noise: float
    ar_spread: float = SPREAD[0]
    log_likelihood: float = -np.inf
    log_evidence: float = -np.inf
    converged: bool = False

    @property
    def size(self) -> int:
        """The number of factors."""
        return self.ar.shape[-1]

    @property
    def draw(self) -> Draw:
        """The parameters on the splines."""
        mean, loadings = np.split(self.waves @ self.theta, [self.theta.shape[1] - self.size], 1)
        return Draw(mean, loadings, self.ar, self.noise)


def choose(sums: Sums, waves: Array, lags: int, sizes: range) -> Solution:
    """Add factors one at a time: up to the first of `sizes`, and then while the evidence grows."""
    best = _mean_alone(sums, waves, lags)
    for size in range(1, sizes.stop):
        innovations = np.sum(best.theta[:, sums.regressors.shape[1] :] ** 2)
        if size > sizes.start and best.noise**2 < _NEGLIGIBLE * innovations:
            break
        larger = refine(sums, _with_another_factor(sums, best))
        if size > sizes.start and larger.log_evidence <= best.log_evidence:
            break
        best = larger
    return best


def resume(sums: Sums, waves: Array, factors: Array, ar: Array, noise: float) -> Solution:
    """Run EM from an earlier estimate of all but the mean. `factors` are (wave, component)."""
    bare = _mean_alone(sums, waves, len(ar))
    usual = deviations(SCALE[0], SMOOTHNESS[0], len(waves))[:, None]
    prior = np.hstack([bare.prior, np.maximum(usual, np.abs(factors))])
    return refine(sums, Solution(waves, np.hstack([bare.theta, factors]), prior, ar, noise))


def refine(sums: Sums, solution: Solution) -> Solution:
    """Run EM from a solution until its likelihood settles."""
    for iteration in range(_ITERATIONS):
        last, solution = solution, _step(sums, solution, tune=iteration in _TUNING)
        change = abs(solution.log_likelihood - last.log_likelihood)
        # Rounding error in the likelihood grows as the noise shrinks.
        if iteration > 4 and change < _TOLERANCE + 1e-13 * sums.squares.sum() / last.noise**2:
            return replace(solution, converged=True)
    return solution


def normal_equations(smoother: Smoother, waves: Array) -> tuple[Array, Array]:
    """H and b in the expected sum of squares y′y − 2 b′θ + θ′H θ, with θ flattened."""
    d = smoother.sums.regressors
    means = np.hstack([d, smoother.lagged_means[:, 0]])
    products = means[:, :, None] * means[:, None]
    products[:, d.shape[1] :, d.shape[1] :] = smoother.squares
    return _equations(smoother.sums, waves, means, products)


def _equations(sums: Sums, waves: Array, means: Array, products: Array) -> tuple[Array, Array]:
    blocks = waves.T @ sums.totals(products).transpose(2, 3, 0, 1) @ waves
    target = (waves.T @ (sums.cross.T @ means)).ravel()
    return blocks.transpose(2, 0, 3, 1).reshape(len(target), -1), target


def _mean_alone(sums: Sums, waves: Array, lags: int) -> Solution:
    d = sums.regressors
    square, target = _equations(sums, waves, d, d[:, :, None] * d[:, None])
    prior = np.tile(deviations(2, SMOOTHNESS[0], len(waves))[:, None], d.shape[1])
    theta = np.linalg.solve(square + np.diag(prior.ravel() ** -2), target)
    noise = _noise(sums, square, target, theta)
    return Solution(waves, theta.reshape(prior.shape), prior, np.empty((lags, 0, 0)), noise)


def _noise(sums: Sums, square: Array, target: Array, theta: Array, used: float = 0) -> float:
    misfit, count = sums.squares.sum() - theta @ (2 * target - square @ theta), sums.counts.sum()
    # Each coefficient that is `used` takes Σ w² / Σ w observations' worth out of a weighted misfit.
    used *= sums.counts @ sums.discount / count
    return np.sqrt(max(misfit / max(count - used, 1), LEAST_NOISE**2))


def _with_another_factor(sums: Sums, solution: Solution) -> Solution:
    """Start a factor along the smooth direction in which the residuals vary most."""
    from scipy.linalg import eigh

    waves, draw, size = solution.waves, solution.draw, solution.size
    scores = Smoother(sums, draw).mean if size else np.empty((len(sums.cross), 0))
    misfit = sums.misfit(sums.regressors @ draw.mean.T + scores @ draw.loadings.T) @ waves
    misfit[1:] += misfit[:-1] / 2  # a persistent factor shows in the neighbours too
    prior = deviations(SCALE[0], SMOOTHNESS[0], len(waves))
    metric = waves.T @ sums.totals(np.ones(len(misfit))) @ waves
    direction = eigh(misfit.T @ misfit, metric + np.diag((solution.noise / prior) ** 2))[1][:, -1]
    column = solution.noise / 2 * direction / np.linalg.norm(direction)
    ar = np.pad(solution.ar, ((0, 0), (0, 1), (0, 1)))
    ar[0, -1, -1] = CENTRE[0]
    prior = np.maximum(solution.prior[:, -1], np.abs(column)) if size else prior
    theta, prior = (
        np.column_stack([solution.theta, column]),
        np.column_stack([solution.prior, prior]),
    )
    return Solution(waves, theta, prior, ar, solution.noise)


def _ridge(square: Array, target: Array, prior: Array) -> tuple[Array, Array, float]:
    """A regression's posterior means and variances under normal priors, and its Occam penalty."""
    scaled = prior[:, None] * square * prior + np.eye(len(prior))
    inverse = np.linalg.inv(scaled)
    white = inverse @ (prior * target)
    penalty = (white @ white + np.linalg.slogdet(scaled)[1]) / 2
    return prior * white, prior**2 * np.diag(inverse), penalty


def _step(sums: Sums, solution: Solution, tune: bool) -> Solution:
    smoother, prior = smoother_of(sums, solution.draw), solution.prior
    square, target = normal_equations(smoother, solution.waves)
    weight, terms = solution.noise**-2, sums.regressors.shape[1]
    plain, curvature, pull = smoother, square, target
    if sums.is_discounted:
        plain = Smoother(sums, solution.draw)
        curvature = normal_equations(plain, solution.waves)[0]
        pull = target + (curvature - square) @ solution.theta.ravel()
    theta, variance, penalty = _ridge(weight * curvature, weight * pull, prior.ravel())
    noise = _noise(sums, square, target, theta, np.sum(1 - variance / prior.ravel() ** 2))
    if sums.is_discounted:
        noise = max(noise, np.sqrt(_LEAST_KEPT) * solution.noise)
    theta, variance = theta.reshape(prior.shape), variance.reshape(prior.shape)
    if tune:
        prior = prior.copy()
        for group, at in groups(terms, solution.size).items():
            prior[:, at] = _tuned(theta[:, at], variance[:, at], prior[:, at], group == "mean")
        # A young factor is small. A prior that followed it down would never let it grow.
        least = deviations(noise / 4, _SMOOTHEST, len(prior))[:, None]
        prior[:, terms:] = np.maximum(prior[:, terms:], least)

    ar, root, spread, ar_penalty = _dynamics(smoother, plain, solution.ar_spread, tune)
    theta[:, :terms] += theta[:, terms:] @ _score_means(smoother, theta, prior)
    theta[:, terms:] = theta[:, terms:] @ root
    likelihood, ar = smoother.log_likelihood, np.linalg.solve(root, ar @ root)
    return Solution(
        solution.waves,
        theta,
        prior,
        ar,
        noise,
        spread,
        likelihood,
        likelihood - _OCCAM * (penalty + ar_penalty),
    )


def _tuned(theta: Array, variance: Array, prior: Array, is_mean: bool) -> Array:
    """The prior deviations of greatest evidence, taking each coefficient's data as independent."""
    kept = np.maximum(1 - variance / prior**2, 1e-9)
    guess, error = theta / kept, variance / kept
    scale, smoothness = np.meshgrid(_TRIED, _TRIED)
    scale, smoothness = scale.reshape(-1, 1), smoothness.reshape(-1, 1)
    tried = deviations(
        SCALE[0] * np.exp(SCALE[1] * scale),
        SMOOTHNESS[0] * np.exp(SMOOTHNESS[1] * smoothness),
        len(theta),
        is_mean,
    )[:, :, None]
    total = tried**2 + error
    loss = np.sum(np.log(total) + guess**2 / total, axis=(1, 2)) + (scale**2 + smoothness**2)[:, 0]
    return tried[np.argmin(loss)]


def _dynamics(
    smoother: Smoother, plain: Smoother, spread: float, tune: bool
) -> tuple[Array, Array, float, float]:
    """The operators, a root of the innovations' covariance, and the prior's spread and penalty."""
    products, old = smoother.lagged_products(), smoother.draw.ar
    sums, (lags, size, _) = smoother.sums, old.shape
    centre = np.eye(size, lags * size) * np.trace(old[0]) / size
    # The tilt lies above a normal prior that touches it here: imagined scores that never change.
    still = 2 * np.linalg.inv(nearness(old, size, sums.length))
    tilted = products + np.tile(still, (lags + 1, lags + 1))
    if sums.is_discounted:
        added = (plain.lagged_products() - products)[size:, size:]
        tilted[:, size:] += np.vstack([np.hstack(list(old)) @ added, added])
    past, decay = tilted[size:, size:], np.repeat(lag_decay(lags), size)
    targets = tilted[:size, size:] - centre @ past
    if tune:  # the evidence for each spread is a sum over the eigenvalues of the past's products
        strength, axes = np.linalg.eigh(decay[:, None] * past * decay)
        squares = (SPREAD[0] * np.exp(SPREAD[1] * _TRIED))[:, None] ** 2
        fit = squares * np.sum((targets * decay @ axes) ** 2, axis=0) / (1 + squares * strength)
        loss = np.sum(size * np.log1p(squares * strength) - fit, axis=1) + _TRIED**2
        spread = np.sqrt(squares[np.argmin(loss), 0])
    shifts, _, penalties = zip(*(_ridge(past, row, spread * decay) for row in targets), strict=True)
    ar = centre + shifts
    filters = np.hstack([np.eye(size), -ar])
    # Two degrees of freedom are spent, as a prior that keeps a weak factor from vanishing.
    covariance = filters @ products @ filters.T / (sums.discount.sum() - 2)
    if sums.is_discounted:  # the old covariance is the identity
        variances, axes = np.linalg.eigh(covariance)
        covariance = axes * np.maximum(variances, _LEAST_KEPT) @ axes.T
    root = np.linalg.cholesky(covariance)
    return ar.reshape(size, lags, size).swapaxes(0, 1), root, spread, sum(penalties)


def _score_means(smoother: Smoother, theta: Array, prior: Array) -> Array:
    """Γ (component, term) such that x_t − Γ d_t best follows the autoregression."""
    sums, means = smoother.sums, smoother.lagged_means
    d, precision = sums.regressors, sums.discount * sums.precision
    (length, terms), size = d.shape, smoother.mean.shape[1]
    errors, design = np.zeros((length, size)), np.zeros((length, size, size, terms))
    for lag, operator in enumerate([np.eye(size), *-smoother.draw.ar]):
        errors[lag:] += means[lag:, lag] @ operator.T
        design[lag:] += operator[:, :, None] * d[: length - lag, None, None]
    root = np.repeat(np.sqrt(precision), size)
    pull = (theta[:, None, terms:, None] * np.eye(terms)[:, None]) / prior[:, :terms, None, None]
    rows = np.vstack(
        [root[:, None] * design.reshape(length * size, -1), pull.reshape(-1, size * terms)]
    )
    target = np.append(root * errors.ravel(), -theta[:, :terms] / prior[:, :terms])
    return np.linalg.lstsq(rows.T @ rows, rows.T @ target)[0].reshape(size, terms)
