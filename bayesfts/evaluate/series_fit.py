"""What every fit of several series has: the verbs of `AnyFit`, series by series."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bayesfts import plots
from bayesfts.checks.arviz_groups import NAME
from bayesfts.checks.convergence import Convergence
from bayesfts.checks.leave_one_out import LEAST_DRAWS, LeftOut
from bayesfts.core.arrays import Seed, generator
from bayesfts.core.errors import InputError
from bayesfts.core.limits import require_size
from bayesfts.curves.points import Points
from bayesfts.curves.several import each_series
from bayesfts.evaluate.results import BySeries
from bayesfts.model.constant import Constant
from bayesfts.model.contract import AnyFit
from bayesfts.model.fit import Fit
from bayesfts.plots.effects import effect_rows
from bayesfts.plots.panels import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BY_CURVE = ("observed_data", "posterior_predictive", "log_likelihood")


class SeriesFit(BySeries, AnyFit):
    """A `Fit` for each series, by name: `fit["north"]`."""

    @property
    def failures(self) -> dict[Any, str]:
        """Why each of any other series could not be fitted."""
        return {}

    @property
    def _varying(self) -> dict[Any, Fit]:
        """The series that have a model, which a constant one has not."""
        found = {name: fit for name, fit in self.items() if fit.info["method"] != Constant.method}
        if not found:
            raise InputError("Every series is constant, so none has a model.")
        return found

    def residuals(self, standardised: bool = False) -> xr.DataArray:
        """Each series' `Fit.residuals`, (series, time, grid)."""
        return self._on_their_grids(lambda fit: fit.residuals(standardised))

    def pit(self) -> xr.DataArray:
        """Each series' `Fit.pit`, (series, time, grid)."""
        return self._on_their_grids(lambda fit: fit.pit())

    def _on_their_grids(self, verb: Callable[[Fit], xr.DataArray]) -> xr.DataArray:
        for name, fit in self.items():
            if isinstance(fit.curves, Points):
                raise InputError(
                    f"The curves of {name!r} share no grid, so the series cannot be stacked. Ask "
                    f"one at a time, as fit[{name!r}]."
                )
        return self._stacked(verb)

    def effects(self, prob: float = 0.9) -> xr.Dataset:
        """Each series' `Fit.effects`, with the dim `series`. Constant ones are left out."""
        found = each_series(self._varying, lambda fit: fit.effects(prob))
        names = pd.Index([*found], name="series")
        return xr.concat(found.values(), names, join="outer", coords="different", compat="equals")

    @property
    def notes(self) -> list[str]:
        """What the package did about each series' data or draws, in plain words."""
        return [f"{name}: {note}" for name, fit in self.items() for note in fit.notes]

    @property
    def convergence(self) -> Convergence | None:
        """Divergences and the worst R-hat and ESS. None unless the method was NUTS."""
        return Convergence.worst(fit.convergence for fit in self.values())

    def equation(self) -> str:
        """Each series' `Fit.equation`."""
        return "\n\n".join(f"{name}: {fit.equation()}" for name, fit in self.items())

    def left_out(self) -> LeftOut:
        return LeftOut.together(each_series(self._varying, lambda fit: fit.left_out()))

    def _curve_groups(self, draws: int | None, seed: Seed) -> dict[str, xr.Dataset]:
        """The ArviZ groups that hold curves, at the times at which every series is judged."""
        fits, rng = self._varying, generator(seed)
        chains = next(iter(fits.values())).posterior.sizes["chain"]
        if draws is None:
            draws = -(-LEAST_DRAWS // chains)
        if isinstance(draws, int):
            size = chains * draws * sum(fit.curves.size for fit in fits.values())
            require_size("The predictions", size, "Use fewer draws=, or one series at a time.")
        each = list(each_series(fits, lambda fit: fit.arviz_groups(draws, 0, rng)).values())
        names, groups = pd.Index([*fits], name="series"), {}
        for group in _BY_CURVE:
            if all(group in own for own in each):
                parts = xr.align(*(own[group] for own in each), join="inner", exclude="grid")
                groups[group] = xr.concat(parts, names, join="outer").transpose(
                    "chain", "draw", "series", ..., missing_dims="ignore"
                )
        if not groups["observed_data"][NAME].size:
            raise InputError("The series have no whole curves in common. Take one at a time.")
        return groups

    def plot_basis(self, figure: "Figure | None" = None) -> "Figure":
        """Each series' basis functions."""

        def draw(name: Any, ax: Any) -> None:
            if not self[name].space.size:
                raise InputError(f"The model of {name!r} has no basis.")
            # The panels share one legend, so it cannot give each series' shares of the variance.
            plots.basis(self[name].basis.drop_vars("explained"), ax=ax)

        return panels(self._varying, draw, figure)

    def plot_residuals(
        self, figure: "Figure | None" = None, *, standardised: bool = False
    ) -> "Figure":
        """Each series' residual curves as a heat map."""

        def draw(name: Any, ax: Any) -> None:
            self[name].plot_residuals(ax, standardised=standardised)

        return panels(self._varying, draw, figure)

    def plot_autocorrelation(
        self, figure: "Figure | None" = None, *, lags: int | None = None
    ) -> "Figure":
        """The correlogram of each series' residuals."""
        return panels(
            self._varying, lambda name, ax: self[name].plot_autocorrelation(ax, lags=lags), figure
        )

    def plot_calibration(self, figure: "Figure | None" = None) -> "Figure":
        """The coverage of each series' one-step intervals along the grid."""
        return panels(self._varying, lambda name, ax: self[name].plot_calibration(ax), figure)

    def plot_effects(
        self, figure: "Figure | None" = None, *, prob: float = 0.9, against: str | None = None
    ) -> "Figure":
        """Each series' `Fit.plot_effects`."""

        found = each_series(self._varying, lambda fit: fit.effects(prob))
        return effect_rows(found, against, figure)
