"""Bases: the functions that curves are projected on."""

from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, unit_grid
from bayesfts.core.errors import InputError, require_choice, require_count
from bayesfts.core.limits import MAX_COMPONENTS, require_size
from bayesfts.core.spec import Spec, frozen
from bayesfts.space.linalg import fix_signs, leading_directions, orthonormalise

_DEFAULT_SHARE = 0.9999
_DEFAULT_MOST = 12
_CURVES_PER_COMPONENT = 4


class Basis(Spec, abstract=True):
    """A rule for choosing functions that are orthonormal under the quadrature."""

    def evaluate(self, grid: Array, weights: Array, centred: Array) -> Array:
        """The functions on the grid, (component, grid), for curves with their mean removed."""
        raise NotImplementedError

    def without_data(self, count: int, grid: Array, weights: Array) -> Array:
        """The first `count` functions, for simulation."""
        functions = self.evaluate(grid, weights, np.empty((0, len(grid))))
        if len(functions) < count:
            raise InputError(f"The parameters have {count} components, but {self!r} has fewer.")
        return functions[:count]

    def _orthonormal(self, functions: Array, weights: Array) -> Array:
        result = orthonormalise(functions, weights)
        if result is None:
            raise InputError(
                f"The {len(functions)} functions of {self!r} are not linearly independent on this "
                f"grid of {len(weights)} points. Use fewer components."
            )
        return result


def _require_share(variance: object) -> None:
    if isinstance(variance, bool) or not isinstance(variance, float | int) or not 0 < variance <= 1:
        raise InputError(f"variance must be a share above 0 and at most 1, not {variance!r}.")


def _enough(shares: Array, wanted: float) -> int:
    """How many leading shares add up to the wanted one; all of them if none do."""
    return min(int(np.searchsorted(np.cumsum(shares), wanted - 1e-10)) + 1, len(shares))


class FPCA(Basis, kind="FPCA"):
    """Functional principal components: eigenfunctions of the sample covariance operator.

        ∫ γ(s, r) e_k(r) dr = λ_k e_k(s),    γ(s, r) = (1/T) Σ_t x_t(s) x_t(r)

    The x_t are the curves less their mean, and component k explains the share λ_k / Σ_l λ_l.

    Give `n`, the number of components, or `variance`, the share that they must explain. `max_n`
    caps their number, and also keeps it to one for every four curves. With no arguments the rule
    is `variance=0.9999, max_n=12`.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(500, rho=[0.5, 0.5, 0.5], sigma=[2, 1, 0.1], seed=1)
        >>> fit = bf.classical.ARH(basis=bf.FPCA(variance=0.95)).fit(curves)
        >>> fit.basis["explained"].round(1).values.tolist()  # the third is too small to keep
        [0.8, 0.2]
    """

    n: int | None = None
    variance: float | None = None
    max_n: int | None = None

    def __post_init__(self) -> None:
        if self.n is not None and (self.variance, self.max_n) != (None, None):
            raise InputError("Give FPCA either n, or variance and max_n, but not both.")
        if self.max_n is not None:
            require_count("max_n", self.max_n, most=MAX_COMPONENTS)
        if self.n is not None:
            require_count("The number of components n", self.n, most=MAX_COMPONENTS)
        if self.variance is not None:
            _require_share(self.variance)

    def evaluate(self, grid: Array, weights: Array, centred: Array) -> Array:
        root = np.sqrt(weights)
        rows = centred * root
        most = self.n or MAX_COMPONENTS
        if self.max_n or not (self.n or self.variance):
            most = min(self.max_n or _DEFAULT_MOST, max(len(rows) // _CURVES_PER_COMPONENT, 1))
        variances, vectors = leading_directions(rows, most)
        if self.n is None:
            shares = variances * len(rows) / np.vdot(rows, rows)
            vectors = vectors[: _enough(shares, self.variance or _DEFAULT_SHARE)]
        elif len(vectors) < self.n:
            raise InputError(
                f"FPCA(n={self.n}) asks for more components than the data has: {len(rows)} curves "
                f"on {len(grid)} grid points vary in only {len(vectors)} directions."
            )
        return fix_signs(vectors / root, weights)

    def without_data(self, count: int, grid: Array, weights: Array) -> Array:
        """Cosines stand in for principal components, which only data can give."""
        return self._orthonormal(np.cos(np.pi * np.outer(range(count), unit_grid(grid))), weights)


class KernelBasis(Basis, kind="KernelBasis"):
    """Eigenfunctions of a known covariance kernel on [0, 1].

        ∫ c(s, t) e_k(t) dt = λ_k e_k(s),    λ_1 ≥ λ_2 ≥ ...

    For `"brownian"` c is min(s, t), and for `"ou"` (Ornstein–Uhlenbeck) it is exp(−|s − t| / 2).
    Without `n`, the fewest functions are kept that explain the share `variance` of Σ‖X_t‖².

    Examples:
        >>> import bayesfts as bf
        >>> model = bf.classical.ARH(basis=bf.KernelBasis("brownian", n=2))
        >>> curves = model.simulate(2000, rho=[0.8, 0.3], seed=1)
        >>> model.fit(curves).posterior["rho"].round(1).values.ravel().tolist()
        [0.8, 0.3]
    """

    kernel: str = "ou"
    n: int | None = None
    variance: float = 0.9

    def __post_init__(self) -> None:
        require_choice("kernel", self.kernel, ("brownian", "ou"))
        _require_share(self.variance)
        if self.n is not None:
            require_count("The number of components n", self.n, most=MAX_COMPONENTS)

    def covariance(self, grid: Array) -> Array:
        """The kernel on the grid, (grid, grid)."""
        require_size("The kernel", len(grid) ** 2, "Use a coarser grid.")
        s = unit_grid(grid)
        if self.kernel == "brownian":
            return np.minimum.outer(s, s)
        return np.exp(-np.abs(np.subtract.outer(s, s)) / 2)

    def eigenpairs(self, count: int, grid: Array, weights: Array) -> tuple[Array, Array]:
        """The leading eigenvalues (component,) and eigenfunctions (component, grid).

        Both kernels belong to Markov processes, so their inverses are tridiagonal, and the cost
        is linear in the number of grid points.
        """
        from scipy.linalg import eigh_tridiagonal

        steps = np.diff(unit_grid(grid))
        if self.kernel == "brownian":  # pinned to 0 at the first grid point, which drops out
            first, carried, variances = 1, np.ones(len(steps) - 1), steps
        else:
            first, carried = 0, np.exp(-steps / 2)
            variances = np.insert(-np.expm1(-steps), 0, 1)
        root = np.sqrt(weights[first:])
        if count > len(root):
            raise InputError(f"{self!r} has only {len(root)} components on this grid, not {count}.")
        inverses, vectors = eigh_tridiagonal(
            (1 / variances + np.append(carried**2 / variances[1:], 0)) / root**2,
            -carried / variances[1:] / (root[1:] * root[:-1]),
            select="i",
            select_range=(0, count - 1),
        )
        return 1 / inverses, fix_signs(np.pad(vectors.T / root, ((0, 0), (first, 0))), weights)

    def evaluate(self, grid: Array, weights: Array, centred: Array) -> Array:
        if self.n is not None:
            return self.eigenpairs(self.n, grid, weights)[1]
        most = min(MAX_COMPONENTS, len(grid) - (self.kernel == "brownian"))
        functions = self.eigenpairs(most, grid, weights)[1]
        shares = np.sum((centred @ (functions * weights).T) ** 2, axis=0)
        return functions[: _enough(shares / np.sum(centred**2 @ weights), self.variance)]

    def without_data(self, count: int, grid: Array, weights: Array) -> Array:
        return self.eigenpairs(count, grid, weights)[1]


class Fourier(Basis, kind="Fourier"):
    """The first `n` of 1, sin 2πs, cos 2πs, sin 4πs, ...

    The period ends one grid step after the last point, so hours 0 to 23 make a day of 24.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.FARMA(basis=bf.Fourier(3)).fit(bf.datasets.traffic())
        >>> float(fit.basis[1].idxmax())  # the hour at which the first sine peaks
        6.0
    """

    n: int = 7

    def __post_init__(self) -> None:
        require_count("The number of components n", self.n, most=MAX_COMPONENTS)

    def evaluate(self, grid: Array, weights: Array, centred: Array) -> Array:
        order = np.arange(self.n)[:, None]
        angles = 2 * np.pi * ((order + 1) // 2) * unit_grid(grid) * (1 - 1 / len(grid))
        waves = np.where(order % 2, np.sin(angles), np.cos(angles))
        # At the highest frequency an even grid holds, the sine vanishes on every point.
        waves = np.where(np.abs(waves).max(axis=1, keepdims=True) < 1e-8, np.cos(angles), waves)
        return self._orthonormal(waves, weights)


class BSpline(Basis, kind="BSpline"):
    """The span of `n` cubic B-splines, with knots at quantiles of the grid.

        B_{k,d}(s) = w_{k,d}(s) B_{k,d−1}(s) + (1 − w_{k+1,d}(s)) B_{k+1,d−1}(s)

    Here w_{k,d}(s) = (s − τ_k) / (τ_{k+d} − τ_k) for knots τ, and B_{k,0} is 1 from τ_k to τ_{k+1}.
    The basis is the B_{k,3}, orthonormalised in order. Below n = 4 the degree drops to n − 1.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.FARMA(basis=bf.BSpline(5)).fit(bf.datasets.el_nino())
        >>> dict(fit.basis.sizes)
        {'component': 5, 'grid': 12}
    """

    n: int = 8

    def __post_init__(self) -> None:
        require_count("The number of components n", self.n, most=MAX_COMPONENTS)

    def splines(self, grid: Array) -> Array:
        """The B-splines themselves, (component, grid): non-negative, and summing to 1."""
        from scipy.interpolate import BSpline as Spline

        s, degree = unit_grid(grid), min(3, self.n - 1)
        knots = np.quantile(s, np.linspace(0, 1, self.n - degree + 1))
        knots[-1] = 1
        return Spline.design_matrix(s, np.pad(knots, degree, "edge"), degree).toarray().T

    def evaluate(self, grid: Array, weights: Array, centred: Array) -> Array:
        return self._orthonormal(self.splines(grid), weights)


class FixedBasis(Basis, kind="FixedBasis"):
    """Your own `functions`, as values (component, grid). They are orthonormalised in order.

        e_k = r_k / ‖r_k‖,    r_k = f_k − Σ_{l<k} ⟨f_k, e_l⟩ e_l    (Gram–Schmidt)

    Examples:
        >>> import bayesfts as bf
        >>> level_and_slope = bf.FixedBasis([[1] * 12, range(12)])
        >>> fit = bf.classical.FARMA(basis=level_and_slope).fit(bf.datasets.el_nino())
        >>> dict(fit.scores.sizes)
        {'time': 61, 'component': 2}
    """

    functions: Any

    def __post_init__(self) -> None:
        try:
            values = np.atleast_2d(np.asarray(self.functions, dtype=float))
        except (TypeError, ValueError):
            raise InputError("FixedBasis takes numbers: one row of values a function.") from None
        if values.ndim != 2 or not values.size or not np.isfinite(values).all():
            raise InputError("FixedBasis takes a finite table with one row of values a function.")
        require_count("The number of functions", min(values.shape), most=MAX_COMPONENTS)
        self._set("functions", frozen(values))

    def evaluate(self, grid: Array, weights: Array, centred: Array) -> Array:
        values = np.array(self.functions)
        if len(grid) not in values.shape:
            raise InputError(
                f"FixedBasis has shape {values.shape}, but the curves have {len(grid)} grid points."
            )
        return self._orthonormal(values if values.shape[1] == len(grid) else values.T, weights)

    def __repr__(self) -> str:
        return f"FixedBasis(<{len(self.functions)} × {len(self.functions[0])} values>)"
