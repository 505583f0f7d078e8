"""What a fit of `Latent` can tell."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayesfts import plots
from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, require_flag, require_probability
from bayesfts.core.labels import with_interval
from bayesfts.core.limits import require_size
from bayesfts.families.latent import record
from bayesfts.families.latent.arguments import chosen_grid
from bayesfts.families.latent.law import LatentLaw, mean_scores
from bayesfts.families.latent.paths import MOST_DRAWS, LatentPaths, smoothed_paths
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.simulation import finished, read_origin, require_arguments
from bayesfts.model.equation import Line, lagged, mean_line, noise_lines, scaling_lines, sum_of
from bayesfts.model.fit import Fit
from bayesfts.model.storage import Stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 1000
_SCORE_DRAWS = 100
_SMOOTHING_SAMPLES = 1000


class LatentFit(record.LatentRecord, Fit):
    """A fit of `Latent`. Its posterior is in the data's transformed units.

    The factor curves are the principal components of the process: orthonormal, with uncorrelated
    scores in order of `variance`. `ar` and `covariance` are the scores' dynamics, and `noise` is
    the deviation of an observation from its curve. If the curves share no grid, `residuals` and
    `pit` have the one dim `observation`.
    """

    @property
    def law(self) -> LatentLaw:
        return LatentLaw(self, self.points, self.encoded)

    @suggesting
    def forecast(
        self,
        steps: int = 1,
        history: Any = None,
        partial: Any = None,
        seed: Seed = None,
        *,
        covariates: Any = None,
        times: Any = None,
        samples: int | None = None,
        recalibrate: bool = False,
        grid: Any = None,
        noise: bool = True,
    ) -> Forecast:
        """As `Fit.forecast`, where `history` and `partial` may have any points.

        Args:
            grid: Points in the fitted range: by default the shared grid, or else 51 even ones.
                A DataArray (time, grid) gives each coming curve its own.
            noise: True forecasts a new observation, and False the curve without its noise.
        """
        require_arguments(steps, samples, recalibrate)
        require_flag("noise", noise)
        rng = generator(seed)
        origin = read_origin(self, steps, history, partial, covariates, times, rng=rng)
        law = replace(self.law, grid=grid, noise=noise)
        return finished(self, origin, law.forecast(origin, samples, rng), recalibrate)

    def smooth(self, grid: Any = None, prob: float = 0.9, seed: Seed = 0) -> xr.Dataset:
        """Each fitted curve without its noise, given all the points, in the data's own units.

        Returns `mean`, `lower` and `upper`, (time, grid).
        """
        require_probability("prob", prob)
        grid, time = chosen_grid(grid, self.points, self.space.splines), self.points.time
        sums, length, count = self.encoded.sums, time.size, _SMOOTHING_SAMPLES
        require_size("The smoothed curves", 4 * length * grid.size, "Ask for fewer grid points.")
        require_size("The score paths", count * length * self.space.size, "Fit fewer curves.")
        draws = self.spread_draws(MOST_DRAWS)
        pairs = -(-count // (2 * len(draws)))
        scores = smoothed_paths(self, draws, sums, length, length, pairs, generator(seed))
        rows = sums.regressors[-length:]
        paths = LatentPaths.of(self, draws, grid.values[None], rows, scores, count)
        blank = self.as_curves(np.full((length, grid.size), np.nan), time, grid)
        curves = Forecast(paths, time.values, blank, blank.values)
        return curves.interval(prob).assign(mean=curves.mean)[["mean", "lower", "upper"]]

    def factors(self, prob: float = 0.9, grid: Any = None) -> xr.Dataset:
        """The factor curves: `mean`, `lower` and `upper`, (component, grid)."""
        coefficients = self.parameters(_DRAWS)["factor_coefficients"]
        return self._bands(
            coefficients, self._components, grid, prob, {"long_name": "factor curve"}
        )

    def effects(self, prob: float = 0.9) -> xr.Dataset:
        """What one unit of each covariate adds to a curve, on the transformed scale.

        Returns `mean`, `lower` and `upper`, (covariate, grid). A classical fit has no interval.
        """
        design = self.space.design
        if not design.covariates:
            raise InputError("The model was fitted without covariates=, so it has no effects.")
        coefficients = self.parameters(_DRAWS)["mean_coefficients"][:, -len(design.covariates) :]
        coefficients = coefficients / np.array(design.scales)[:, None]
        names = {"covariate": list(design.covariates)}
        return self._bands(coefficients, names, None, prob, self._transformed_attrs)

    def _bands(
        self, coefficients: Array, names: Any, grid: Any, prob: float, attrs: Any
    ) -> xr.Dataset:
        grid = chosen_grid(grid, self.points, self.space.splines)
        require_size(
            "The draws", coefficients[..., 0].size * grid.size, "Ask for fewer grid points."
        )
        values = coefficients @ self.space.splines.at(grid.values).toarray().T
        draws = xr.DataArray(
            values, {**names, "grid": grid}, ("sample", *names, "grid"), attrs=attrs
        )
        return with_interval(draws, prob)

    @property
    def basis(self) -> xr.DataArray:
        """The mean of the factor curves, (component, grid), with the variance each `explained`."""
        functions = self.factors()["mean"].rename("basis function")
        return functions.assign_coords(explained=("component", self.space.explained))

    @property
    def scores(self) -> xr.DataArray:
        """The mean of the scores given all the points, (time, component), in the factors' units."""
        coords = {"time": self.curves.time, **self._components}
        return xr.DataArray(mean_scores(self, _SCORE_DRAWS), coords, name="scores")

    @property
    def mean_curves(self) -> xr.DataArray:
        coefficients = self.parameters()["mean_coefficients"].mean(axis=0)
        values = self.encoded.sums.regressors[-len(self.curves) :] @ coefficients
        return self._like_curves(values @ self.space.on_grid.T, {"time": self.curves.time})

    @property
    def volatility(self) -> xr.DataArray:
        """What multiplies the variances of the innovations and the noise, (time,)."""
        return xr.DataArray(self.encoded.volatility, [self.curves.time], name="volatility")

    def _equation_lines(self) -> list[Line]:
        space, model = self.space, self.model
        curve = f"z(t, s) = μ(t, s) + Σ x_k(t) f_k(s) + noise·η, over {space.size} factor(s) f_k"
        lines = [
            *scaling_lines(space.scaling),
            ("curves", f"{curve}; η is standard normal at each point s"),
            ("", f"μ and f_k are smooth, on {len(space.splines)} splines"),
            mean_line(space.design),
            ("scores", f"x(t) = {sum_of([*lagged('ar', 'x', model.lags), 'ε(t)'])}"),
            *noise_lines(self),
        ]
        if space.volatility:
            lines.append(("volatility", "the variances of ε and η follow the recent errors"))
        return lines

    @property
    def _space_notes(self) -> list[str]:
        notes = []
        if not self.points.shared:
            notes.append(
                f"The curves share no grid, and have {len(self.points.at):,} points in all."
            )
        if self.space.volatility:
            last = self.encoded.volatility[-1]
            notes.append(f"The variances follow recent errors, and end at {last:.2g} of the usual.")
        return notes

    @property
    def shocks(self) -> Array:
        """There are none: the noise is normal, and nothing is resampled."""
        return np.empty((0, self.curves.grid.size))

    def plot_basis(self, ax: "Axes | None" = None, *, prob: float = 0.9) -> "Axes":
        """The factor curves inside their intervals."""
        return plots.curve_bands(self.factors(prob), ax=ax)

    def plot_smooth(
        self, time: Any = None, ax: "Axes | None" = None, *, prob: float = 0.9
    ) -> "Axes":
        """One fitted curve inside its interval, with its points. The default is the last."""
        labels = self.curves.time.to_index()
        try:
            row = len(labels) - 1 if time is None else int(labels.get_loc(time))
        except (KeyError, TypeError):
            raise InputError(f"time={time!r} is not the label of one fitted curve.") from None
        curve, seen = self.smooth(prob=prob).isel(time=row), self.points[row : row + 1]
        curve["mean"].attrs.setdefault("long_name", self.curves.name or "value")
        ax = plots.curve_bands(curve, ax=ax)
        ax.plot(seen.at, seen.values, "o", color="black", markersize=4)
        return ax

    def to_stored(self) -> Stored:
        return record.pack(self)

    @classmethod
    def from_stored(cls, model: Any, stored: Stored) -> Self:
        return cls(*record.unpack(model, stored))
