"""The verbs that every fit has, whether of one model or an ensemble, of one series or several."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
import xarray as xr

from bayesfts.checks.convergence import NO_CHAINS, Convergence, worst_mixed
from bayesfts.checks.leave_one_out import LeftOut
from bayesfts.checks.report import Report
from bayesfts.core import compat
from bayesfts.core.arrays import Seed
from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike
from bayesfts.model import storage
from bayesfts.pages.cards import Facts
from bayesfts.plots.chains import traces

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AnyFit(ABC):
    """What `fit`, `fit_many` and `load` return. `Fit` describes each verb for one series.

    With several series, arguments are by series, arrays gain the dim `series`, and plots have a
    panel for each. A verb that cannot apply raises `InputError` with the reason.
    """

    @abstractmethod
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
    ) -> Any:
        """The next curves."""

    @abstractmethod
    def update(
        self,
        curves: Any,
        *,
        covariates: Any = None,
        seed: Seed = None,
        window: int | None = None,
        progress: bool = True,
    ) -> Any:
        """A new fit that has taken in new or revised curves."""

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """A table of what was estimated."""

    @abstractmethod
    def equation(self) -> str:
        """The whole model that was fitted, to be printed."""

    @abstractmethod
    def residuals(self, standardised: bool = False) -> xr.DataArray:
        """Each curve less its one-step prediction."""

    @abstractmethod
    def pit(self) -> xr.DataArray:
        """Where each point fell in its one-step distribution."""

    @abstractmethod
    def effects(self, prob: float = 0.9) -> xr.Dataset:
        """What each covariate adds to a curve."""

    @abstractmethod
    def diagnose(self) -> Report:
        """Whether the fit can be trusted, and what to try if not."""

    @property
    @abstractmethod
    def notes(self) -> list[str]:
        """What the package did about the data or the draws, in plain words."""

    @property
    @abstractmethod
    def convergence(self) -> Convergence | None:
        """Divergences and the worst R-hat and ESS. None unless the method was NUTS."""

    @property
    @abstractmethod
    def idata(self) -> Any:
        """The posterior and the sampler's statistics, in the form the installed ArviZ takes."""

    @abstractmethod
    def plot_basis(self) -> Any:
        """The basis functions."""

    @abstractmethod
    def plot_residuals(self) -> Any:
        """The residual curves."""

    @abstractmethod
    def plot_autocorrelation(self) -> Any:
        """The residuals' correlogram."""

    @abstractmethod
    def plot_calibration(self) -> Any:
        """The coverage of one-step intervals."""

    @abstractmethod
    def plot_effects(self) -> Any:
        """The covariates' effects."""

    def plot_trace(self, figure: "Figure | None" = None, *, var_names: Any = None) -> "Figure":
        """Each chain's histogram and path, for the worst-mixed element of each variable.

        A posterior has hundreds of elements, which is more than ArviZ will draw. `var_names` picks
        the variables, which are by default the first twelve that vary.
        """
        if "posterior" not in (data := self.idata):
            raise InputError(NO_CHAINS)
        return traces(worst_mixed(data["posterior"].data_vars, var_names), figure)

    def to_arviz(
        self,
        draws: int | None = None,
        prior_draws: int = 200,
        seed: Seed = 0,
        *,
        thin: bool = False,
    ) -> Any:
        """`idata` with the groups that ArviZ's predictive checks, LOO and comparisons need.

        The variable `curves` is in `observed_data`, `log_likelihood`, and the one-step
        `posterior_predictive` and `prior_predictive`. ArviZ's calibration checks read `point`, one
        point of each curve: under ArviZ 0.23, pass `y="point"`. Predictions are made for `draws`
        draws of each chain: by default, as many as fit in 128 MB. `prior_draws=0` leaves the prior
        out. `log_prior` serves ArviZ's checks of sensitivity to the priors. Its check of the
        likelihood needs `thin=True`, which keeps only the draws that `log_likelihood` has.
        """
        groups = self.arviz_groups(draws, prior_draws, seed)
        if thin and "log_likelihood" in groups:
            kept = {"draw": groups["log_likelihood"]["draw"]}
            for name in "posterior", "sample_stats", "log_prior":
                if "draw" in groups.get(name, xr.Dataset()).dims:
                    groups[name] = groups[name].sel(kept)
        return compat.checkable_data(**groups)

    def save(self, path: PathLike) -> None:
        """Write the model, data and posterior to one netCDF file, which `load` reads."""
        storage.write(self.to_stored(), path)

    def __repr__(self) -> str:
        return str(self.facts())

    def _repr_html_(self) -> str:
        return self.facts().as_card()

    # The forms in which fits are shown, combined, compared and stored. Users have no need of them.

    @abstractmethod
    def facts(self) -> Facts:
        """What printing the fit says."""

    @abstractmethod
    def arviz_groups(self, draws: int | None, prior_draws: int, seed: Seed) -> dict[str, Any]:
        """The groups of `to_arviz`, as Datasets."""

    @abstractmethod
    def left_out(self) -> LeftOut:
        """What `compare` ranks the fit by."""

    @abstractmethod
    def to_stored(self) -> storage.Stored:
        """The fit as plain values."""

    @classmethod
    @abstractmethod
    def from_stored(cls, model: Any, stored: storage.Stored) -> Self:
        """The inverse of `to_stored`."""
