"""ADVI (Kucukelbir et al. 2017) on the gradient that was compiled for NUTS.

`pm.fit` would compile a graph of its own on every call, which takes longer than fitting by NUTS.
The approximation is a Gaussian on the unconstrained parameters, with a diagonal or full covariance.
Laplace's method takes it from the mode and the curvature there, with no stochastic steps. A mode
can lie in the neck of a funnel, far from the posterior's mass, and then the curvature there puts
draws where there is next to no density. So that Gaussian is tested, and ADVI's replaces it if it
fails.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
from scipy import optimize

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.core.labels import Variables
from bayesfts.core.limits import require_size
from bayesfts.core.progress import progress_bar
from bayesfts.core.threads import single_threaded
from bayesfts.inference.compiling import Compiled
from bayesfts.inference.native import pointer

Density = Callable[[Array], tuple[float, Array]]

_PAIRS = 4  # mirrored pairs of draws behind each gradient
_ROUND = 200  # steps between checks of convergence
_TOLERANCE = 0.03  # root-mean-square movement in a round, in posterior standard deviations
_FLATTEST = 0.01  # the least curvature that Laplace's method allows
_TRIES = 20  # for each draw that must have density
_PROBES = 200  # draws that test Laplace's Gaussian
# In trials on `Latent`, LOO at the mode lay within 7 of full-rank ADVI's below this `shortfall`.
# Above it, LOO was too low by about 3 to 17 times the shortfall.
_MOST_SHORTFALL = 2.0


def sample(
    compiled: Compiled,
    shape: tuple[int, int],
    method: str,
    iterations: int,
    rng: np.random.Generator,
    progress: bool,
) -> tuple[Variables, dict[str, Any]]:
    """Draws of shape (chain, draw, ...) from the fitted Gaussian, and how the fitting ended."""
    program, full = compiled.program, method != "advi"
    require_size("The covariance", 8 * full * program.n_dim**2, "Use method='advi'.")
    start = np.mean([program.initial_point_func(seed) for seed in range(16)], axis=0)
    density, count = log_density(program), shape[0] * shape[1]

    def drawn() -> Array:
        return mean + _stretch(root, rng.standard_normal((count, len(mean))))

    with single_threaded(), progress_bar("Fitting a Gaussian", None, progress):
        if method == "laplace":
            mean, root, report = checked_laplace(density, start, iterations, rng)
        else:
            mean, root, report = fit_gaussian(density, start, full, iterations, rng)
        points = _possible(density, drawn, count) if compiled.bounded else drawn()
    if not report["converged"]:
        warn(
            f"The variational fit had not settled after {report['iterations']:,} steps, so its "
            "draws may be off. Try more iterations=, or method='nuts'."
        )
    return _constrain(compiled, points, shape), report


def _possible(density: Density, drawn: Callable[[], Array], count: int) -> Array:
    """The first `count` draws that have density. A Gaussian's tails cross any bound."""
    points = (point for _ in range(_TRIES) for point in drawn())
    kept = list(islice((point for point in points if np.isfinite(density(point)[0])), count))
    if len(kept) < count:
        raise InputError("The variational fit lies where there is no density. Use method='nuts'.")
    return np.array(kept)


def checked_laplace(
    density: Density, start: Array, iterations: int, rng: np.random.Generator
) -> tuple[Array, Array, dict[str, Any]]:
    """`laplace`, or `fit_gaussian` if its draws lack density. The report's `at_mode` says which."""
    mode, root, report = laplace(density, start, iterations)
    if shortfall(density, mode, root) < _MOST_SHORTFALL:
        return mode, root, report | {"at_mode": True}
    mean, root, report = fit_gaussian(density, start, True, iterations, rng)
    return mean, root, report | {"at_mode": False}


def shortfall(density: Density, mode: Array, root: Array) -> float:
    """How much further the log density falls from the mode than a Gaussian's, on average.

    It is the mean of log p(mode) − z′z / 2 − log p(mode + root·z) over standard normal z, and 0 if
    p is that Gaussian. The z are always the same, so that the verdict does not depend on a seed.
    """
    white = np.random.default_rng(0).standard_normal((_PROBES, len(mode)))
    expected = density(mode)[0] - np.sum(white**2, axis=1) / 2
    found = [density(point)[0] for point in mode + _stretch(root, white)]
    return float(np.mean(expected - found))


def laplace(density: Density, start: Array, iterations: int) -> tuple[Array, Array, dict[str, Any]]:
    """The mode, and a root of the inverse of the curvature there."""
    top = _climb(density, start, iterations)
    steps = 1e-5 * np.eye(len(start))
    curvature = np.array([density(top.x - s)[1] - density(top.x + s)[1] for s in steps]) / 2e-5
    if not np.isfinite(curvature).all():
        raise InputError("The mode lies on the edge of the model's support. Use method='nuts'.")
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    # The optimiser also stops when rounding stalls it, so judge by the Newton step that is left.
    root = vectors / np.sqrt(np.maximum(values, _FLATTEST))
    settled = values[0] > 0 and np.sqrt(np.mean((density(top.x)[1] @ root) ** 2)) < _TOLERANCE
    return top.x, root, {"converged": bool(settled), "iterations": int(top.nit)}


def fit_gaussian(
    density: Density, start: Array, full: bool, iterations: int, rng: np.random.Generator
) -> tuple[Array, Array, dict[str, Any]]:
    """The mean and a root of the covariance (a vector if diagonal) that maximise the ELBO.

    Each round takes Adam steps in coordinates whitened by the fit so far, and keeps their average.
    The fit has converged when a whole round no longer moves it. A round that moves it little, but
    no less than the last, is mostly noise, and halves the step size.
    """
    mean, root = _first_guess(density, start)
    if full:
        root = np.diag(root)
    rate, moved, taken, converged = 0.03, np.inf, 0, False
    while taken < iterations and not converged:
        steps = min(_ROUND, iterations - taken)
        shift, change, failures = _round(density, mean, root, steps, rate, rng)
        mean, root = mean + _stretch(root, shift), root @ change if full else root * change
        spread = np.log(np.linalg.norm(change, axis=1) if full else change)
        last, moved = moved, max(np.sqrt(np.mean(shift**2)), np.sqrt(np.mean(spread**2)))
        if 0.8 * last < moved < 10 * rate:
            rate = max(rate / 2, 0.002)
        taken += steps
        converged = bool(steps == _ROUND and moved < _TOLERANCE and failures < 0.1)
    return mean, root, {"converged": converged, "iterations": taken}


def _stretch(root: Array, noise: Array) -> Array:
    return noise @ root.T if root.ndim == 2 else noise * root


def _climb(density: Density, start: Array, iterations: int) -> optimize.OptimizeResult:
    def loss(point: Array) -> tuple[float, Array]:
        value, gradient = density(point)
        return (-value, -gradient) if np.isfinite(value) else (1e300, np.zeros_like(point))

    if not np.isfinite(density(start)[0]):
        raise InputError("The model's density is not finite at its starting point.")
    options = {"maxiter": iterations}
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)


def _first_guess(density: Density, start: Array) -> tuple[Array, Array]:
    """Uphill from the start, with deviations from the curvature there."""
    mode = _climb(density, start, 200).x
    slope, curvature = density(mode)[1], np.ones(len(mode))
    for axis in range(len(mode)):
        nudged = mode.copy()
        nudged[axis] += 1e-5
        curvature[axis] = (slope[axis] - density(nudged)[1][axis]) / 1e-5
    return mode, 1 / np.sqrt(np.fmax(curvature, 1))


def _round(
    density: Density, mean: Array, root: Array, steps: int, rate: float, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """The averaged shift and change of scale, and the share of draws with no finite density."""
    size, full = len(mean), root.ndim == 2
    # The shift, the log of the scale's diagonal and, for a full covariance, the part below it.
    values = [np.zeros(size), np.zeros(size), *([np.zeros((size, size))] if full else [])]
    rates = [rate, rate, rate / np.sqrt(size)]
    momenta, powers, totals = ([np.zeros_like(v) for v in values] for _ in range(3))
    below, failures = np.tri(size if full else 0, k=-1), 0.0
    for step in range(1, steps + 1):
        half = rng.standard_normal((_PAIRS, size))
        noise, diagonal = np.concatenate([half, -half]), np.exp(values[1])
        white = values[0] + diagonal * noise + (noise @ values[2].T if full else 0)
        slopes = np.array([density(point)[1] for point in mean + _stretch(root, white)])
        finite = np.isfinite(slopes).all(axis=1, keepdims=True)
        failures += 1 - finite.mean()
        slopes = _stretch(root.T, np.where(finite, slopes, 0))
        # Adding the noise cancels most of the estimates' variance near the optimum, and has a
        # known expectation (Roeder et al. 2017). The cap stops one wild draw from freezing Adam.
        slopes = np.clip(slopes + noise / diagonal, -1e3, 1e3)
        gradients = [slopes.mean(axis=0), (slopes * noise).mean(axis=0) * diagonal]
        if full:
            gradients.append(slopes.T @ noise * below / len(noise))
        for i, gradient in enumerate(gradients):
            momenta[i] += 0.1 * (gradient - momenta[i])
            powers[i] += max(0.01, 1 / step) * (gradient**2 - powers[i])
            values[i] += rates[i] * momenta[i] / (np.sqrt(powers[i]) + 1e-8)
            if step > steps // 4:
                totals[i] += values[i]
    shift, log_diagonal, *lower = (total / (steps - steps // 4) for total in totals)
    change = np.diag(np.exp(log_diagonal)) + lower[0] if full else np.exp(log_diagonal)
    return shift, change, failures / steps


def log_density(program: Any) -> Density:
    """The log density and its gradient, through the C function that nutpie's sampler calls."""
    point, gradient, value = np.empty(program.n_dim), np.empty(program.n_dim), np.empty(1)
    arguments = (
        program.n_dim,
        *map(pointer, (point, gradient, value)),
        program.user_data.ctypes.data,
    )

    def density(position: Array) -> tuple[float, Array]:
        point[:] = position
        if program.compiled_logp_func.ctypes(*arguments):
            return -np.inf, np.full_like(gradient, np.nan)
        return value[0], gradient.copy()

    return density


def _constrain(compiled: Compiled, points: Array, shape: tuple[int, int]) -> Variables:
    """Map unconstrained points to the model's parameters."""
    program = compiled.program
    flat = np.full((len(points), program.n_expanded), np.nan)
    for point, row in zip(np.ascontiguousarray(points), flat, strict=True):
        program.compiled_expand_func.ctypes(
            len(point), len(row), pointer(point), pointer(row), program.user_data.ctypes.data
        )
    if not np.isfinite(flat).all():
        raise InputError("The variational fit ran off to infinity on this data. Use method='nuts'.")
    found = {
        n: flat[:, part].reshape(*shape, *s) for n, part, s in zip(*program.shape_info, strict=True)
    }
    return {name: (dims, found[name]) for name, dims in compiled.dims.items()}
