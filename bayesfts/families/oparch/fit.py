"""What an operator-level ARCH fit can tell: its operators, and whether it is stationary."""

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Seed, generator, unit_grid
from bayesfts.core.errors import require_count
from bayesfts.core.labels import surface_with_interval
from bayesfts.core.limits import MAX_CURVES
from bayesfts.families.oparch.moments import fourth_moment_growth
from bayesfts.families.oparch.process import VolatileProcess
from bayesfts.families.oparch.volatility_fit import VolatilityFit
from bayesfts.space import Basis, KernelBasis, ScoreSpace

_DRAWS = 500


def innovation_eigenvalues(basis: Basis | None, space: ScoreSpace) -> Array:
    """λ, (component,): a `KernelBasis`'s own, and for any other the variances along it."""
    if isinstance(basis, KernelBasis):
        return basis.eigenpairs(space.size, space.grid, space.weights)[0]
    return space.scale**2


class OpARCHFit(VolatilityFit):
    """A fit of `OpARCH`, Bayesian or classical."""

    def _volatile(self, draws: int | None) -> VolatileProcess:
        process = self.process(draws)
        assert isinstance(process, VolatileProcess)
        return process

    def coefficients(self) -> xr.Dataset:
        """The diagonals of Δ and α_i in the paper's units, with the innovations' `eigenvalue` λ.

        `delta` is (chain, draw, component) and `a` is (chain, draw, lag, component). A score in
        the data's units has the variance λδ + Σ_i λ a_i x²_{t−i}, so `alpha` is λa.
        """
        values = innovation_eigenvalues(self.model.basis, self.space)
        eigenvalue, single = xr.DataArray(values, self._components), self._volatile(1)
        units = xr.DataArray(self.space.scale * single.units[0], self._components)
        return xr.Dataset(
            {
                "delta": self.posterior["omega"] * units**2 / eigenvalue,
                "a": self.posterior["alpha"].isel(lag=slice(len(single.volatility.alpha)))
                / eigenvalue,
                "eigenvalue": eigenvalue,
            }
        )

    def delta_kernel(self, prob: float = 0.9) -> xr.Dataset:
        """The kernel Σ_kl Δ_kl e_k(s) e_l(v): `mean`, `lower` and `upper`, (grid, source).

        Δ_kl is √(δ_k δ_l) times the correlation of the two scores' errors.
        """
        delta, process = self.coefficients()["delta"].values, self._volatile(_DRAWS)
        roots = np.sqrt(delta.reshape(self.n_draws, -1)[self.spread_draws(_DRAWS)]) / process.units
        matrix = roots[..., None] * process.noise.covariance * roots[:, None]
        functions = self.space.functions
        surface = surface_with_interval(
            lambda rows: functions.T[rows] @ matrix @ functions, len(roots), self.curves.grid, prob
        )
        for variable in surface.values():
            variable.attrs["long_name"] = "kernel of Δ"
        return surface

    def lyapunov(self, draws: int = _DRAWS, steps: int = 2000, seed: Seed = 0) -> xr.DataArray:
        """The top Lyapunov exponent of `draws` posterior draws, (sample,), each from `steps`
        random matrices. It is log b − 1.2704 for one Gaussian component with p = 1."""
        require_count("draws", draws)
        require_count("steps", steps, least=100, most=MAX_CURVES)
        exponents = self._volatile(int(draws)).lyapunov(steps, generator(seed))
        return xr.DataArray(exponents, dims="sample", name="Lyapunov exponent")

    def stationarity(self) -> xr.Dataset:
        """Posterior probabilities of four conditions, each with the draws (sample,) behind it.

        - `strictly_stationary`: the `lyapunov` exponent is under 0.
        - `weakly_stationary`: the `persistence` of the variances is under 1.
        - `finite_fourth_moments`: the `fourth_moment_growth` is under 1. Yule–Walker estimates
          need this, and without it converge slowly or not at all.
        - `sufficient`: the paper's crude condition for strict stationarity, that the `bound`
          m Σ_{l≤p} l m^{p−l} is under 1. Here m = ‖α‖ E‖ε‖², with the operator norm. It says
          nothing of GARCH terms, spillover or leverage, and with any of those it is left out.
        """
        process = self._volatile(_DRAWS)
        volatility = process.volatility
        growth = fourth_moment_growth(volatility, process.noise)
        lyapunov, persistence = self.lyapunov().values, volatility.persistence()
        report = xr.Dataset(
            {
                "strictly_stationary": np.mean(lyapunov < 0),
                "weakly_stationary": np.mean(persistence < 1),
                "finite_fourth_moments": np.mean(growth < 1),
                "fourth_moment_growth": ("sample", growth),
                "lyapunov": ("sample", lyapunov),
                "persistence": ("sample", persistence),
            }
        )
        if not {"beta", "spillover", "leverage"}.isdisjoint(self.posterior):
            return report
        eigenvalues = innovation_eigenvalues(self.model.basis, self.space)
        norm = np.linalg.norm(volatility.alpha / eigenvalues, axis=0).max(axis=1)
        m, lags = norm * self._innovation_trace(), np.arange(1, len(volatility.alpha) + 1)
        bound = m * np.sum(lags * m[:, None] ** (lags[-1] - lags), axis=1)
        return report.assign(sufficient=np.mean(bound < 1), bound=("sample", bound))

    def _innovation_trace(self) -> float:
        """E‖ε‖², over every component and not only those of the basis."""
        basis, space = self.model.basis, self.space
        if not isinstance(basis, KernelBasis):
            return float(space.scale[0] ** 2 / space.explained[0])
        return float(space.weights @ unit_grid(space.grid)) if basis.kernel == "brownian" else 1.0
