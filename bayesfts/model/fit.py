"""`Fit`: the front through which users reach forecasts, checks, plots and storage."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts import plots, stats
from bayesfts.checks.arviz_groups import groups_of
from bayesfts.checks.convergence import Convergence, convergence_of, still_statistics, summarise
from bayesfts.checks.diagnosis import diagnose
from bayesfts.checks.leave_one_out import LeftOut
from bayesfts.checks.report import Report
from bayesfts.core import compat
from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, collected_warnings, require_flag, require_probability
from bayesfts.core.threads import single_threaded
from bayesfts.curves import describe_holidays, describe_time
from bayesfts.curves.observed import binned, labelled
from bayesfts.curves.wording import counted, some_times
from bayesfts.forecasting import score_terms
from bayesfts.forecasting.arguments import screens_of
from bayesfts.forecasting.damping import damping_of
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.law import CurveLaw
from bayesfts.forecasting.score_law import ScoreLaw
from bayesfts.forecasting.simulation import finished, read_origin, require_arguments
from bayesfts.model import equation as equations
from bayesfts.model import packing, storage, updating
from bayesfts.model.contract import AnyFit
from bayesfts.model.effects import effects
from bayesfts.pages.cards import Facts
from bayesfts.plots.effects import effect_panels
from bayesfts.space.moving import half_life
from bayesfts.space.relations import absent_points
from bayesfts.space.transforms import Scaling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Fitted, AnyFit):
    """What `Model.fit` returns. A classical fit is a posterior with one draw.

    `posterior` holds the parameters of the standardised scores, (chain, draw, ...). `info` holds
    the method, its timings, and any settings that it chose. `encoded` is the curves as scores and
    remainder.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.ARH(basis=bf.FPCA(2)).fit(bf.datasets.el_nino(), method="exact", seed=1)
        >>> dict(fit.posterior["rho"].sizes)
        {'chain': 4, 'draw': 1000, 'component': 2}
        >>> fit.forecast(steps=2, seed=1).mean["time"].values.tolist()
        [2011, 2012]
    """

    @property
    def law(self) -> CurveLaw:
        return ScoreLaw(self, self, self)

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
    ) -> Forecast:
        """The predictive distribution of the next `steps` curves.

        Args:
            steps: How many curves ahead.
            history: Curves to start from in place of the fitted ones, with the same parameters.
            partial: The next curve on the full grid, NaN where it is not yet seen. `"last"` takes
                the last curve for it if that is unfinished, and so forecasts the rest of today.
            seed: Makes the draws repeatable.
            covariates: Values for the coming curves, and for any new ones in `history`. Numbers
                that are lacking are simulated. A `scenario` column tells several futures apart.
            times: Labels for the coming curves, where the calendar cannot know them.
            samples: The number of simulated paths, 4,000 by default.
            recalibrate: Adjusts each quantile's level from its violations along the history.
        """
        require_arguments(steps, samples, recalibrate)
        rng = generator(seed)
        with single_threaded():
            origin = read_origin(self, steps, history, partial, covariates, times, rng=rng)
            return finished(self, origin, self.law.forecast(origin, samples, rng), recalibrate)

    @suggesting
    def update(
        self,
        curves: Any,
        *,
        covariates: Any = None,
        seed: Seed = None,
        window: int | None = None,
        progress: bool = True,
    ) -> Any:
        """A new fit of the same model that has taken in new or revised curves.

        All that was chosen is kept: `Auto`'s settings, an ensemble's weights, `Latent`'s number of
        factors, and the method with its arguments. All that was estimated is estimated again, and
        any search starts where this fit's ended. This fit stays as it is.

        Args:
            curves: The new curves, alone or with any of the old ones. A value replaces the one
                with the same labels, and a missing value leaves it. Curves with no time labels
                follow the fitted ones, unless two or more of them repeat those.
            covariates: Values for the new curves. Any for the old ones replace those too.
            seed: Makes the draws repeatable.
            window: Keeps only so many of the latest curves.
            progress: Whether to show progress.
        """
        whole, newer = updating.merged_curves(self, curves, window)
        table = updating.merged_covariates(self, whole, newer, covariates)
        model: Any = self.model
        with single_threaded():
            fit = model.refit(self, whole, table, generator(seed), progress)
        kept = {name: self.info[name] for name in ("choices",) if name in self.info}
        return replace(fit, info={**fit.info, **kept, **updating.set_aside(whole, fit.curves)})

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """A row for each parameter: mean, sd, an equal-tailed interval and, after NUTS, R-hat."""
        require_probability("prob", prob)
        return summarise(self.posterior, prob, sampled="diverging" in self.sample_stats)

    def residuals(self, standardised: bool = False) -> xr.DataArray:
        """Each curve less its one-step prediction, (time, grid), on the transformed scale.

        Missing points, and the first curves, which have no past, are NaN. `standardised` divides
        out the model's changing volatility, if it has any.
        """
        require_flag("standardised", standardised)
        values, attrs = self._errors(standardised)
        return labelled(self.curves, values).assign_attrs(attrs)

    def _errors(self, standardised: bool) -> tuple[Array, dict[str, str]]:
        """The residuals as a table (time, column), and the attributes with their units."""
        return self.law.errors(standardised), self._transformed_attrs

    def pit(self) -> xr.DataArray:
        """Where each point fell in its one-step predictive distribution, (time, grid).

        The values are uniform on (0, 1) for a calibrated model, and NaN where `residuals` is.
        Except in `Latent`, each is a rank among 999 replicates, or 199 beyond a million points.
        """
        pit = self.chances(fine=True).pit
        return labelled(self.curves, pit).drop_attrs(deep=False).rename("PIT")

    def diagnose(self) -> Report:
        """Check sampling, dependence, volatility, calibration, stationarity and wild values.

        Print the report for plain words and what to try next, or read its `ok` and `findings`.
        """
        return diagnose(self)

    def arviz_groups(self, draws: int | None, prior_draws: int, seed: Seed) -> dict[str, Any]:
        groups = groups_of(self, draws, prior_draws, seed)
        groups["log_prior"] = self.model.log_prior(replace(self, posterior=groups["posterior"]))
        return groups

    def equation(self) -> str:
        """The whole model that was fitted, with its mean, level, season, inputs and priors.

        Names such as `ar` are those of the posterior's variables.

        Examples:
            >>> import bayesfts as bf
            >>> fit = bf.classical.Naive(season=7).fit(bf.datasets.traffic())
            >>> print(fit.equation())
            classical.Naive(season=7)
              data         z(t) = y(t)
              curves       z(t) = μ(t) + u(t)
              mean         μ(t) = constant
              remainder    u(t) = u(t−7) + v(t); v is drawn from its fitted values
        """
        weights = equations.weight_lines(self.model.half_life)
        return equations.written(
            repr(self.model), [*self._equation_lines(), *weights, *self._prior_lines()]
        )

    def _equation_lines(self) -> list[equations.Line]:
        scores = [*self.model.score_lines(self), *equations.noise_lines(self)]
        return equations.projected_lines(self, scores)

    def _prior_lines(self) -> list[equations.Line]:
        return self.model.prior_lines(self)

    def like_chains(self) -> Self:
        """The fit with NUTS's `sample_stats`, for programs that expect them of any draws."""
        return replace(self, sample_stats=still_statistics(self.posterior))

    def left_out(self) -> LeftOut:
        return LeftOut.of(self)

    def to_stored(self) -> storage.Stored:
        """The fit as plain values. A family that holds more extends this and `from_stored`."""
        return packing.pack(self)

    @classmethod
    def from_stored(cls, model: Any, stored: storage.Stored) -> Self:
        """The inverse of `to_stored`."""
        return cls(*packing.unpack(model, stored))

    @property
    def idata(self) -> Any:
        """The posterior and the sampler's statistics, in the form the installed ArviZ takes."""
        return compat.inference_data(posterior=self.posterior, sample_stats=self.sample_stats)

    @property
    def basis(self) -> xr.DataArray:
        """The orthonormal functions, (component, grid), with the variance each `explained`."""
        coords = {**self._components, "explained": ("component", self.space.explained)}
        return xr.DataArray(
            self.space.functions.copy(),
            dims=("component", "grid"),
            coords={**coords, "grid": self.curves.grid},
            name="basis function",
        )

    @property
    def scores(self) -> xr.DataArray:
        """The standardised scores, (time, component); NaN for a missing curve."""
        values, seen = self.encoded.scores
        coords = {"time": self.curves.time, **self._components}
        return xr.DataArray(np.where(seen[:, None], values, np.nan), coords, name="scores")

    @property
    def mean_curves(self) -> xr.DataArray:
        """The fitted mean with any level that moves, (time, grid), on the transformed scale."""
        values = self.space.mean_curves(self.curves.time.values, self.covariates)
        values += self.encoded.frames.level[:-1]
        return self._like_curves(values, {"time": self.curves.time})

    def effects(self, prob: float = 0.9) -> xr.Dataset:
        """What one unit of each covariate adds to a curve, on the transformed scale.

        Returns `mean`, `lower` and `upper`, (covariate, grid). For an input, which is a curve, that
        is its average slope when it rises all along the day. Inputs also have `response`,
        `response_lower` and `response_upper`, (input, quantile): what the curve gains on average
        when the input is at a `value` in place of its median.
        """
        found = effects(self, prob)
        for variable in found.values():
            variable.attrs.update(self._transformed_attrs)
        return found

    def plot_basis(self, ax: "Axes | None" = None) -> "Axes":
        """The basis functions, with the share of the variance that each explains."""
        if not self.space.size:
            raise InputError(f"{self.model.kind} has no basis: it works on the curves themselves.")
        return plots.basis(self.basis, ax=ax)

    def plot_residuals(self, ax: "Axes | None" = None, *, standardised: bool = False) -> "Axes":
        """The residual curves as a heat map."""
        require_flag("standardised", standardised)
        values, attrs = self._errors(standardised)
        residuals = binned(self.curves, values).assign_attrs(attrs, long_name="residual")
        return plots.residuals(residuals, ax=ax)

    def plot_autocorrelation(self, ax: "Axes | None" = None, *, lags: int | None = None) -> "Axes":
        """The functional autocorrelation of the standardised residuals, with white-noise bounds."""
        lags = min(20, len(self.curves) // 2) if lags is None else lags
        residuals = binned(self.curves, self._errors(standardised=True)[0])
        found = stats.autocorrelation(residuals, lags, weights=self._quadrature)
        return plots.autocorrelation(found, ax=ax)

    def plot_calibration(self, ax: "Axes | None" = None) -> "Axes":
        """The coverage of one-step intervals along the grid."""
        return plots.calibration(binned(self.curves, self.chances().pit), ax=ax)

    def plot_effects(
        self, ax: "Axes | None" = None, *, prob: float = 0.9, against: str | None = None
    ) -> "Axes":
        """What each covariate does. Those whose response is bent are drawn against their values.

        The others share a panel of effects along the grid. `against` asks for just one picture:
        that of the input with this name, or with `"grid"`, every average slope along the grid.
        """
        return effect_panels(self.effects(prob), against, ax)

    @property
    def notes(self) -> list[str]:
        """What the package did about the data or the draws, in plain words."""
        damping, design = self.once(damping_of), self.space.design
        notes = [*self.info.get("reruns", ())]
        if damping:
            notes += damping.notes
        if design.idle:
            notes.append(f"No effect of their own is given to {', '.join(design.idle)}.")
        return notes + self._space_notes

    def doubts(self) -> list[str]:
        screens, chains = self.once(screens_of), self.convergence
        with collected_warnings() as found:
            screens.clean_curves(self.curves, "the curves")
            screens.clean_covariates(self.covariates)
        return found + (chains.problems() if self.info["method"] == "nuts" and chains else [])

    @property
    def _space_notes(self) -> list[str]:
        notes, is_absent = [], self.encoded.missing.all(axis=0)
        short = self.space.grid[(self.space.doubt > 0) & ~is_absent]
        if is_absent.any():
            notes.append(absent_points(self.space.grid[is_absent]))
        if self.space.walks is not None:
            notes.append("The curves wander round their trend, so forecasts are a walk with drift.")
        movement = self.space.movement
        for name, keep in ("mean", movement.level_keep), ("scale", movement.scale_keep):
            if keep == 0:
                notes.append(f"The moving {name} is the last curve, as in a random walk.")
            elif keep:
                notes.append(f"The moving {name} has a half-life of {half_life(keep):.3g} curves.")
        if len(short):
            notes.append(
                f"{counted(len(short), 'grid point')} ({some_times([f'{p:g}' for p in short])}) "
                "started late or stopped early, and follow(s) the others."
            )
        return notes

    @property
    def convergence(self) -> Convergence | None:
        """Divergences and the worst R-hat and ESS. None unless the fit has `sample_stats`."""
        return self.once(convergence_of)

    @property
    def shocks(self) -> Array:
        """The remainder's shocks that forecasts resample, (shock, grid)."""
        return self.once(score_terms.shocks)

    @property
    def _error_scaling(self) -> Scaling:
        """From the data's units to those of `_errors`."""
        return replace(self.space.scaling, bounds=None, counts=False, presumed=False)

    @property
    def _quadrature(self) -> str:
        return self.model.weights

    @property
    def _components(self) -> dict[str, Array]:
        return {"component": np.arange(1, self.space.size + 1)}

    @property
    def _transformed_attrs(self) -> dict[str, str]:
        attrs = dict(self.curves.attrs)
        if self.space.transform:
            attrs["units"] = f"{self.space.transform} {attrs.get('units', 'scale')}"
        return attrs

    def _like_curves(self, values: Array, leading: Mapping[str, Any]) -> xr.DataArray:
        """Label values (*leading, grid) with the data's name and its transformed units."""
        coords = {**leading, "grid": self.curves.grid}
        return xr.DataArray(
            values, coords, tuple(coords), self.curves.name, self._transformed_attrs
        )

    def facts(self) -> Facts:
        first, last = (describe_time(self.curves.time.values[end]) for end in (0, -1))
        method = self.info["method"]
        if self.n_draws > 1:
            method += f", {self.posterior.sizes['chain']} × {self.posterior.sizes['draw']:,} draws"
        scores = f"{self.space.size}, with {self.space.explained.sum():.1%} of the variance"
        lines = {
            "curves": f"{len(self.curves):,} × {self.curves.grid.size:,}, {first} to {last}",
            "mean": self.space.design,
            "scores": scores if self.space.size else "none",
            "method": method,
            "parameters": ", ".join(map(str, self.posterior)) or "none",
        }
        if self.space.design.inputs:
            lines["inputs"] = ", ".join(self.space.design.inputs)
        if closed := describe_holidays(self.curves.time.values):
            lines["holidays"] = closed
        if self.info["method"] == "nuts" and (chains := self.convergence):
            lines["sampling"] = chains.brief()
        rows = [*lines.items(), *(("chose", choice) for choice in self.info.get("choices", ()))]
        rows += [("note", note) for note in self.notes]
        return Facts(f"Fit of {self.model!r}", rows)
