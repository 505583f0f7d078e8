"""What a fit with autoregressive and moving-average operators can tell."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayesfts import plots
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_choice, require_count
from bayesfts.core.labels import surface_with_interval
from bayesfts.core.limits import MAX_STEPS
from bayesfts.families.linear import truncation
from bayesfts.families.linear.process import spectral_radius
from bayesfts.model.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SURFACE_DRAWS = 1000


class LinearFit(Fit):
    """A fit of `ARH`, `FARMA`, `PredictiveFactors` or `FIARMA`."""

    def _operators(self, kind: str, draws: int | None = None) -> Array:
        """Matrices (draw, lag, component, source), without the lags that only pad them.

        A season is written out lag by lag.
        """
        parameters, size = self.parameters(draws), self.space.size
        if kind == "ar" and "rho" in parameters:
            return parameters["rho"][:, None, :, None] * np.eye(size)
        if kind == "ar" and "seasonal" in parameters:
            process: Any = self.model.process(parameters)
            return getattr(process, "linear", process).operators
        if kind not in parameters:
            return np.empty((min(draws or self.n_draws, self.n_draws), 0, size, size))
        return np.trim_zeros(parameters[kind], "b", axis=1)

    def operator(self, kind: str = "ar", lag: int = 1, prob: float = 0.9) -> xr.Dataset:
        """The kernel k of an operator (Φf)(s) = ∫ k(s, v) f(v) dv, with v rescaled to [0, 1].

        Returns `mean`, `lower` and `upper`, (grid, source). `source` is v, the point of the
        earlier curve, and `kind` is `"ar"` or `"ma"`.
        """
        require_choice("kind", kind, ("ar", "ma"))
        require_count("lag", lag)
        operators = self._operators(kind, _SURFACE_DRAWS)
        first = np.ravel(self.posterior.coords.get("lag", 1))[0]
        lags = range(first, first + operators.shape[1])
        if lag not in lags:
            raise InputError(f"{self.model!r} has no {kind} operator at lag {lag}.")
        right, left = operators[:, lags.index(lag)] @ self.space.projection, self.space.loadings.T
        surface = surface_with_interval(
            lambda rows: left[rows] @ right, len(right), self.curves.grid, prob
        )
        for variable in surface.values():
            variable.attrs["long_name"] = f"{kind.upper()} kernel, lag {lag}"
        return surface

    def plot_operator(self, kind: str = "ar", *, ax: "Axes | None" = None, **which: int) -> "Axes":
        """The posterior mean of an `operator`'s kernel as a heat map. `lag=` picks the lag."""
        return plots.surface(self.operator(kind, **which)["mean"], ax=ax)

    def stationarity(self) -> xr.Dataset:
        """The posterior probabilities `stationary` and `invertible`, and the radii behind them.

        `ar_radius` and `ma_radius`, (chain, draw), are the spectral radii of the companion
        matrices. Each must be under 1.
        """
        shape = self.posterior.sizes["chain"], self.posterior.sizes["draw"]
        ar = spectral_radius(self._operators("ar")).reshape(shape)
        ma = spectral_radius(-self._operators("ma")).reshape(shape)
        radii = {"ar_radius": (("chain", "draw"), ar), "ma_radius": (("chain", "draw"), ma)}
        return xr.Dataset({"stationary": np.mean(ar < 1), "invertible": np.mean(ma < 1), **radii})

    def truncation_bound(self, steps: int = 1, norm: str = "operator") -> float:
        """An estimated bound on what keeping only K components adds to the mean squared error.

        It is Theorem 4.11 of Klepsch, Klüppelberg and Wei (2017) for a forecast `steps` ahead:
        part (i) with the `"operator"` norm, and part (ii) with `"hilbert-schmidt"`. The predictor
        is that of the posterior mean of `ar` and `ma`.

        The theorem's operators act on whole curves, and the fitted ones on the basis alone. So the
        true error can be larger, if a component that was left out predicts those that were kept.
        """
        require_count("steps", steps, most=MAX_STEPS)
        require_choice("norm", norm, truncation.NORMS)
        ar, ma = (self._operators(kind).mean(axis=0) for kind in ("ar", "ma"))
        ar = np.pad(ar, ((self.process(1).delay, 0), (0, 0), (0, 0)))
        operators, scale = truncation.predictor(ar, ma, steps, len(self.curves)), self.space.scale
        rest = self.encoded.remainder[self.encoded.scores.seen] * np.sqrt(self.space.weights)
        roots = np.linalg.svd(rest, compute_uv=False) / np.sqrt(len(rest))
        return truncation.bound(scale[:, None] * operators / scale, roots, norm)

    def can_drop_explosive_draws(self) -> bool:
        if self.n_draws == 1:
            return False
        try:
            stationary = self.given_stationary().process(100).stationary()
        except InputError:
            return False
        return stationary is not None and bool(stationary.all())

    def given_stationary(self) -> Self:
        """The fit conditioned on stationarity and invertibility, by dropping the other draws.

        Every chain is cut to the length of the shortest that results.
        """
        report = self.stationarity()
        kept = ((report["ar_radius"] < 1) & (report["ma_radius"] < 1)).values
        length = kept.sum(axis=1).min()
        if length < min(10, kept.shape[1]):
            raise InputError(
                f"Only {kept.mean():.1%} of the draws are stationary and invertible, too few to "
                "condition on. The data looks non-stationary: difference it, or draw more."
            )
        positions = np.argsort(~kept, axis=1, kind="stable")[:, :length]
        chosen = xr.DataArray(positions, dims=("chain", "draw"))

        def thinned(group: xr.Dataset) -> xr.Dataset:
            if "draw" not in group.dims:
                return group
            return group.drop_vars("draw").isel(draw=chosen).assign_coords(draw=np.arange(length))

        return replace(
            self,
            posterior=thinned(self.posterior),
            sample_stats=thinned(self.sample_stats),
            info={**self.info, "share_stationary": float(kept.mean())},
        )
