"""The law of a `Latent` fit: the Kalman filter's prediction of each curve from the earlier ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.limits import require_size
from bayesfts.curves import as_curves
from bayesfts.curves.observed import Observed, as_listed, as_table, places
from bayesfts.curves.points import Points
from bayesfts.curves.recutting import recut
from bayesfts.families.latent.arguments import coming_points, history_points, partial_points
from bayesfts.families.latent.kalman import Smoother
from bayesfts.families.latent.observations import Observations, OneStep
from bayesfts.families.latent.paths import MOST_DRAWS, LatentPaths, continued_paths, smoothed_paths
from bayesfts.families.latent.record import LatentRecord
from bayesfts.families.linear.process import spectral_radius
from bayesfts.forecasting.arguments import require_usable_labels
from bayesfts.forecasting.damping import Guards, path_dynamics, require_finite
from bayesfts.forecasting.density import judged_rows
from bayesfts.forecasting.draws import SAMPLES
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.law import Chances, CurveLaw, Density, Origin
from bayesfts.forecasting.simulation import certain_values, constant_values
from bayesfts.processes.base import Process
from bayesfts.space.causes import Parts, regressors_by_cause
from bayesfts.space.transforms import Scaling

_FILTERED_DRAWS = 50  # each costs a pass over the curves, and then serves several replicates
_SMOOTHED_DRAWS = 10
_CONTEXT = 14  # past curves that a forecast keeps for its plot
_TAME = 1.1  # a prior draw that grows faster than this cannot be filtered through the burn-in


@dataclass(frozen=True, eq=False)
class LatentLaw(CurveLaw):
    """The law of a `fit`, along some `points` that are `encoded` for the filter.

    `grid` and `noise` say what a forecast reports, as in `LatentFit.forecast`.
    """

    fit: LatentRecord
    points: Points
    encoded: Observations
    grid: Any = None
    noise: bool = True

    @property
    def table(self) -> xr.DataArray:
        return as_table(self.points)

    @property
    def scaling(self) -> Scaling:
        return self.fit.space.scaling.given(self.points.values)

    def along(self, curves: Observed, covariates: pd.DataFrame) -> Self:
        curves = as_listed(curves)
        encoded = self.fit.space.encode(curves, covariates)
        return replace(self, points=curves, encoded=encoded)

    def under(self, prior: xr.Dataset) -> tuple[Self, Array]:
        tame = np.flatnonzero(spectral_radius(prior["ar"].values[0]) < _TAME)
        return replace(self, fit=replace(self.fit, posterior=prior)), tame

    def _predictions(self, draws: int | Array) -> Iterator[OneStep]:
        return self.encoded.one_step(self.fit.draws(draws))

    def _as_cells(self, values: Array) -> Array:
        """A number for each observation as a table, with NaN where `unpredicted`."""
        cells = self.table.values
        cells[~np.isnan(cells)] = values
        cells[self.points.rows[0]] = np.nan  # the first curve has no past
        return cells

    def _pinned(self, cells: Array, value: float) -> Array:
        """The cells, with this value at the points that never vary, and so are forecast exactly."""
        return np.where(np.isnan(cells + self._constants()), cells, value)

    def _constants(self) -> Array:
        return constant_values(self.fit, self.points, places(self.table))

    def unpredicted(self) -> Array:
        return np.isnan(self._as_cells(self.points.values))

    def errors(self, standardised: bool) -> Array:
        encoded, count = self.encoded, min(_FILTERED_DRAWS, self.fit.n_draws)
        errors = encoded.values - sum(law.mean for law in self._predictions(count)) / count
        if standardised:
            errors /= np.sqrt(encoded.volatility[encoded.rows])
        return self._pinned(self._as_cells(self.fit.space.scale * errors), 0)

    def chances(self, columns: Array, fine: bool) -> Chances:
        """Under each draw the law is normal, so these need no replicates."""
        from scipy.special import ndtr

        space, count = self.fit.space, min(_FILTERED_DRAWS, self.fit.n_draws)
        zero = space.standardised(np.zeros(1)) if self.scaling.limits[0] < 0 else -np.inf
        ends = (self.scaling.ends(self.points.values) - space.centre) / space.scale
        limits = np.stack(np.broadcast_arrays(*ends, zero))
        total = np.zeros(limits.shape)
        for law in self._predictions(count):
            total += ndtr((limits - law.mean) / np.sqrt(law.variance))
        below, up_to, negative = (self._as_cells(each / count) for each in total)
        below, up_to = self._pinned(below, 0)[:, columns], self._pinned(up_to, 1)[:, columns]
        pit = below + self._share_of_ties(columns) * (up_to - below)
        constants = self._constants()
        negative = np.where(np.isnan(negative + constants), negative, constants < 0)
        return Chances(pit, negative[:, columns])

    def spread_draws(self, count: int) -> Array:
        distinct = self.fit.spread_draws(_FILTERED_DRAWS)
        return distinct[np.arange(count) * len(distinct) // count]

    def replicates(
        self, draws: Array, rows: Array, columns: Array, rng: np.random.Generator
    ) -> Iterator[Array]:
        space, seen = self.fit.space, ~np.isnan(self.table.values)
        # The observation in each wanted cell. What is drawn for an empty cell is blanked.
        wanted = (np.cumsum(seen) - 1).reshape(seen.shape)[np.ix_(rows, columns)]
        blank = np.where(seen[np.ix_(rows, columns)], 0, np.nan)
        constants = self._constants()[np.ix_(rows, columns)]
        starts = np.flatnonzero(np.diff(draws, prepend=-1))  # of each run of the same draw
        counts = np.diff(starts, append=len(draws))
        for law, count in zip(self._predictions(draws[starts]), counts, strict=True):
            scores = rng.standard_normal((count, len(rows), 1, space.size))
            values = law.mean[wanted] + np.vecdot(law.loadings[wanted], scores)
            values += law.noise[wanted] * rng.standard_normal(values.shape)
            values = self.scaling.inverse(space.centre + space.scale * values)
            yield np.where(np.isnan(constants), values, constants) + blank

    def density(self) -> "PointDensity":
        points, rows = self.points, np.flatnonzero(self.points.counts)[1:]
        slopes = self.fit.space.log_jacobian(points, self.fit.covariates)
        if points.shared and len(whole := judged_rows(self.table.values)) >= len(rows) / 2:
            rows = whole  # those that the other families are judged on
        rows = rows[np.isfinite(slopes[rows])]
        return PointDensity(self, rows, slopes[rows])

    def likelihood_factor(self, draws: Array, rows: Array) -> Array:
        return np.array([law.log_density[rows] for law in self._predictions(draws)])

    def dynamics(self, draws: Array) -> Process:
        return self.fit.process(draws)

    def scores(self) -> Scores:
        return Scores(self.fit.once(_rough_scores), self.fit.points.counts > 0)

    def loadings(self, grid: Array) -> Array:
        coefficients = self.fit.parameters()["factor_coefficients"].mean(axis=0)
        return coefficients @ self.fit.space.splines.at(grid).T

    def read_history(self, history: Any) -> Points:
        if isinstance(history, xr.DataArray) and history.ndim == 2:
            history = recut(as_curves(history), self.fit.curves)
        points = history_points(history, self.fit.points, self.fit.space.splines)
        require_usable_labels(self.fit, points)
        return points

    def read_partial(self, partial: Any, coming: Array) -> Points:
        return partial_points(partial, self.fit.points, self.fit.space.splines, coming)

    def forecast(self, origin: Origin, samples: int | None, rng: np.random.Generator) -> Forecast:
        fit, space, steps, samples = (
            self.fit,
            self.fit.space,
            len(origin.future),
            samples or SAMPLES,
        )
        past = fit.points if origin.is_fitted else as_listed(origin.curves)
        today = as_listed(origin.today)
        grid, at = coming_points(self.grid, fit.points, space.splines, steps)
        require_size("The forecast", steps * grid.size * 8, "Ask for fewer steps or grid points.")
        held = samples * (steps + _CONTEXT) * space.size
        require_size("The score paths", held, "Ask for fewer steps or samples.")
        encoded = space.encode(past.followed_by(today), origin.past, origin.ahead)

        count = min(MOST_DRAWS, -(-samples // 2), fit.n_draws)
        pairs, shown = -(-samples // (2 * count)), min(_CONTEXT, len(past))
        draws, process = path_dynamics(fit, count, np.repeat(np.arange(count), 2 * pairs))
        guards = Guards.of(self.scores().values, past.values, space.scaling)
        # The smoother draws up to the first coming curve, of which some points may be seen.
        last = max(shown + 1, process.lags)
        scores = smoothed_paths(fit, draws, encoded.sums, len(past) + 1, last, pairs, rng)
        levels = np.sqrt(encoded.volatility[-steps:])
        scores = continued_paths(scores, process, guards, levels[1:], rng)[:, :, -shown - steps :]
        require_finite(scores, steps)

        rows = encoded.sums.regressors[-shown - steps :]
        recent = LatentPaths.of(fit, draws, at[:1], rows[:shown], scores[:, :, :shown], samples)
        coming = LatentPaths.of(fit, draws, at, rows[shown:], scores[:, :, shown:], samples)
        scaling = space.scaling.given(past.values, today.values)
        coming = replace(coming, guards=guards, space=replace(space, scaling=scaling))
        if origin.scenarios is not None:
            shifts = space.design.shifted(origin.scenarios[:, -steps:] - origin.ahead.to_numpy())
            padding = (0, 0), (0, 0), (rows.shape[1] - shifts.shape[2], 0)
            coming = replace(coming, shifts=np.pad(shifts, padding))
        if self.noise:
            coming = replace(coming, levels=levels, seed=int(rng.integers(2**62)))
        history = fit.as_curves(recent.inverse(recent.expected()), past.time[-shown:], grid)
        certain = certain_values(fit, origin, at, with_today=self.noise)
        forecast = Forecast(coming, origin.future, history, certain)
        if np.ndim(self.grid) == 2:  # each curve has points of its own
            forecast.places = np.asarray(self.grid, dtype=float)
        return forecast

    def causes(self, origin: Origin, futures: Futures) -> Parts:
        assert isinstance(futures, LatentPaths)
        design, table = self.fit.space.design, origin.ahead.to_numpy()
        each = regressors_by_cause(design, origin.future, table, self.fit.covariates)
        # With no constant, a column of zeros keeps its place.
        padding = (0, 0), (int(not design.constant), 0)
        still = replace(futures, scores=np.zeros_like(futures.scores[:, :1]))
        return {
            cause: replace(still, regressors=np.pad(regressors, padding)).expected()
            for cause, regressors in each.items()
        }


@dataclass(frozen=True)
class PointDensity(Density):
    """Every parameter is in the posterior, so the filter's own density needs only a Jacobian."""

    law: LatentLaw
    rows: Array
    log_jacobian: Array  # (row,)
    support = None

    def log_likelihood(self, draws: Array) -> Array:
        return self.law.likelihood_factor(draws, self.rows) + self.log_jacobian


def mean_scores(fit: LatentRecord, draws: int) -> Array:
    """The scores given all the points, (time, component), averaged over so many draws."""
    roots = np.linalg.cholesky(fit.parameters(draws)["covariance"])
    total = np.zeros((len(fit.curves), fit.space.size))
    for draw, root in zip(fit.draws(draws), roots, strict=True):
        total += Smoother(fit.encoded.sums, draw).mean[-len(total) :] @ root.T
    return total / len(roots)


def _rough_scores(fit: Fitted) -> Array:
    assert isinstance(fit, LatentRecord)
    return mean_scores(fit, _SMOOTHED_DRAWS)
