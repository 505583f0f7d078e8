"""Curves from the general operator-level ARCH model, in the paper's own units."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator, quadrature
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.limits import MAX_COMPONENTS, MAX_CURVES, MAX_LAGS, require_shape
from bayesfts.curves import as_curves
from bayesfts.model.base import simulation_grid
from bayesfts.processes.noise import Noise
from bayesfts.space import KernelBasis

#: α_i(x ⊗ x) summed over the lags, by the number of dims of α. The first two give a diagonal.
_CONTRACTIONS = {2: "ik,ik,ik->k", 3: "ikm,im,im->k", 5: "iklmn,im,in->kl"}
_ROUNDING = 1e-10


def simulate_oparch(
    n: int,
    a: Any,
    delta: Any = None,
    *,
    kernel: str = "ou",
    grid: int | Sequence[float] | Array = 50,
    nu: float | None = None,
    burn_in: int = 100,
    seed: Seed = None,
) -> xr.DataArray:
    """Simulate X_t = Σ_t^½ ε_t, with Σ_t = Δ + Σ_i α_i(X_{t−i} ⊗ X_{t−i}), as (time, grid).

    Operators are given in the eigenfunctions e_k of the covariance `kernel` of ε, `"ou"` or
    `"brownian"`. Below, x_m = ⟨X, e_m⟩.

    Args:
        n: The number of curves.
        a: The α_i. Dims (component,) or (lag, component) give the diagonal model, where Σ_kk gains
            a_ik x_k². With (lag, k, m), Σ_kk gains a_ikm x_m². With (lag, k, l, m, n), the most
            general form, Σ_kl gains a_iklmn x_m x_n.
        delta: Δ, as its diagonal or as a matrix. It may have more components than `a`. By default
            it is the covariance of ε, with as many as the grid holds, up to 200.
        kernel: The covariance of the innovations.
        grid: A count of even points on [0, 1], or the points.
        nu: The degrees of freedom of Student-t innovations. They are normal by default.
        burn_in: The number of first curves to discard.
        seed: Makes the curves repeatable.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.simulate_oparch(1000, a=[0.5, 0.5], seed=1)
        >>> clustering = bf.stats.portmanteau_test(curves, robust=False, squared=True)
        >>> curves.shape, clustering.pvalue < 0.01
        ((1000, 50), True)
    """
    require_count("n", n, most=MAX_CURVES)
    require_count("burn_in", burn_in, least=0, most=MAX_CURVES)
    points, basis, alpha = simulation_grid(grid), KernelBasis(kernel), _operators(a)
    require_shape(n + burn_in, len(points))
    if delta is None:
        size = min(len(points) - (kernel == "brownian"), MAX_COMPONENTS)
    else:
        delta = _intercept(delta)
        size = len(delta)
    if alpha.shape[1] > size:
        raise InputError(f"a has {alpha.shape[1]} components, but Δ on this grid has only {size}.")
    eigenvalues, functions = basis.eigenpairs(size, points, quadrature(points))
    tails = {} if nu is None else {"nu": _numbers("nu", nu).ravel()[:1]}
    noise = Noise.of({"sigma": np.sqrt(eigenvalues)[None], **tails})
    shocks = noise.draw((1, burn_in + n), generator(seed))[0]
    with np.errstate(over="ignore", invalid="ignore"):
        scores = _run(alpha, np.diag(eigenvalues) if delta is None else delta, shocks)
    return as_curves(scores[burn_in:] @ functions, grid=points)


def _run(alpha: Array, delta: Array, shocks: Array) -> Array:
    """The scores (time, component) that these innovations give."""
    lags, moving = alpha.shape[:2]
    # Components that α does not reach, and that Δ does not tie to it, need no loop.
    size = len(delta) if delta[:moving, moving:].any() else moving
    scores = shocks.copy()
    scores[:, size:] = shocks[:, size:] @ _root(delta[size:, size:])
    past = deque(np.zeros((lags, moving)), maxlen=lags)
    for now in scores[:, :size]:
        gain = np.einsum(_CONTRACTIONS[alpha.ndim], alpha, past, past)
        operator = delta[:size, :size].copy()
        operator[:moving, :moving] += gain if gain.ndim == 2 else np.diag(gain)
        if not np.isfinite(operator).all():
            raise InputError("The simulated curves overflow: these operators are explosive.")
        now[:] = _root(operator) @ now
        past.appendleft(now[:moving])
    return scores


def _root(operator: Array) -> Array:
    """The symmetric square root."""
    values, vectors = np.linalg.eigh(operator)
    slack = _ROUNDING * np.abs(values).max(initial=0)
    if np.any(values < -slack) or np.any(np.abs(operator - operator.T) > slack):
        raise InputError(
            "Σ_t is not a covariance: a must map each X ⊗ X to a symmetric operator with no "
            "negative eigenvalue."
        )
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers in a regular array.")
    return array


def _operators(a: Any) -> Array:
    alpha = np.atleast_2d(_numbers("a", a))
    if alpha.ndim not in _CONTRACTIONS or len(set(alpha.shape[1:])) > 1:
        raise InputError(
            f"a must have shape (K,), (p, K), (p, K, K) or (p, K, K, K, K), not {alpha.shape}."
        )
    require_count("The number of lags of a", len(alpha), most=MAX_LAGS)
    if alpha.ndim < 5 and alpha.min() < 0:
        raise InputError(f"a must be at least 0 to keep variances positive, not {alpha.min():g}.")
    return alpha


def _intercept(delta: Any) -> Array:
    values = np.atleast_1d(_numbers("delta", delta))
    require_count("The number of components of delta", len(values), most=MAX_COMPONENTS)
    matrix = np.diag(values) if values.ndim == 1 else values
    symmetric = matrix.shape == (len(matrix),) * 2 and np.allclose(matrix, matrix.T, atol=0)
    if not symmetric or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("delta must be positive numbers, or a symmetric positive definite matrix.")
    return matrix
