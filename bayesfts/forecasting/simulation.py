"""What every forecast goes through, before and after its law is chained."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, require_count, require_flag
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS
from bayesfts.curves.observed import Observed, as_table, is_irregular, places
from bayesfts.curves.points import Points
from bayesfts.forecasting.arguments import (
    LAST,
    coming_times,
    is_unfinished,
    screens_of,
    warn_if_unfinished,
)
from bayesfts.forecasting.covariates import covariate_tables
from bayesfts.forecasting.fit_source import FitSource
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.law import CurveLaw, Origin
from bayesfts.forecasting.plausibility import warn_if_far
from bayesfts.forecasting.recalibration import recalibrated

#: As `partial=`, the last curve of the history whether it is finished or not.
BEGUN = object()

_SIGHTINGS = 8  # a point seen less often has had too little chance to vary


def require_arguments(steps: int, samples: int | None, recalibrate: bool) -> None:
    """Check the arguments of `Fit.forecast` that do not depend on the data."""
    require_count("steps", steps, most=MAX_STEPS)
    if samples is not None:
        require_count("samples", samples, least=2, most=MAX_DRAWS)
    require_flag("recalibrate", recalibrate)


def read_origin(
    fit: Fitted,
    steps: int,
    history: Any = None,
    partial: Any = None,
    covariates: Any = None,
    times: Any = None,
    *,
    rng: np.random.Generator,
) -> Origin:
    """Check and screen the other arguments. `rng` draws any covariates that are not known."""
    with collected_warnings(passed_on=True) as raised:
        origin = _checked(fit, steps, history, partial, covariates, times, rng)
    return replace(origin, warnings=tuple(raised))


def _checked(
    fit: Fitted,
    steps: int,
    history: Any,
    partial: Any,
    covariates: Any,
    times: Any,
    rng: np.random.Generator,
) -> Origin:
    law, screens = fit.law, fit.once(screens_of)
    curves: Observed = fit.curves

    def refused(values: Array) -> Array:
        return fit.space.scaling.refusals(values)[0]

    if history is not None:
        curves = screens.clean_curves(law.read_history(history), "history=", refused)
        if np.isnan(curves.values).all():
            raise InputError(
                "Every value of history= is wild beside the fitted curves. Check its units, or fit "
                "with outliers='keep'."
            )
    is_fitted = history is None
    if isinstance(partial, str) and partial == LAST:
        partial = BEGUN if is_irregular(curves) or is_unfinished(curves) else None
    if partial is BEGUN:
        if times is not None or len(curves) < 2:
            raise InputError(
                f"partial={LAST!r} takes no times=, and needs a curve before the last."
            )
        future = np.append(
            curves.time.values[-1:], coming_times(fit, curves.time.values, steps, None)
        )
        curves, today, future, is_fitted = curves[:-1], curves[-1:], future[:-1], False
    else:
        future = coming_times(fit, curves.time.values, steps, times)
        today = law.read_partial(partial, future[:1])
        if partial is not None:
            today = screens.clean_curves(today, "partial=", refused)
        elif times is None:
            warn_if_unfinished(curves, future[0])
    given = None if is_fitted else curves
    tables = covariate_tables(fit, given, future, covariates, rng, has_begun=partial is BEGUN)
    return Origin(curves, is_fitted, tables.past, future, tables.ahead, today, tables.scenarios)


def certain_values(fit: Fitted, origin: Origin, at: Array, with_today: bool = True) -> Array:
    """What a forecast gives back exactly, (step, grid), and NaN elsewhere.

    That is the grid points that have never varied, and today's seen points. `at` has the points of
    the forecast, (step, grid), or (1, grid) if the steps agree.
    """
    certain = np.empty((len(origin.future), at.shape[1]))
    certain[:] = constant_values(fit, None if origin.is_fitted else origin.curves, at)
    if with_today:
        today = as_table(origin.today)
        seen = ~np.isnan(today.values)
        given = _looked_up(at[0], places(today)[seen], today.values[seen])
        certain[0] = np.where(np.isnan(given), certain[0], given)
    return certain


def constant_values(fit: Fitted, history: Observed | None, at: Array) -> Array:
    """At each point that has had just one value in the fit and any history, that one; else NaN."""
    if isinstance(fit.curves, Points):  # with no shared grid, no point is seen again
        return np.full(at.shape, np.nan)
    grid, values = fit.curves.grid.values, fit.curves.values
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    constant = (low == high) & (np.sum(~np.isnan(values), axis=0) >= _SIGHTINGS)
    if constant.any() and history is not None:
        table = as_table(history)
        expected = _looked_up(places(table), grid[constant], low[constant])
        constant &= ~np.isin(grid, places(table)[np.abs(table.values - expected) > 0])
    return _looked_up(at, grid[constant], low[constant])


def _looked_up(wanted: Array, points: Array, values: Array) -> Array:
    """The value at each `wanted` point that is among the increasing `points`, and else NaN."""
    if not len(points):
        return np.full(wanted.shape, np.nan)
    nearest = np.minimum(np.searchsorted(points, wanted), len(points) - 1)
    return np.where(points[nearest] == wanted, values[nearest], np.nan)


def finished(
    fit: Fitted, origin: Origin, forecast: Forecast, recalibrate: bool, law: CurveLaw | None = None
) -> Forecast:
    """The forecast with a warning if it is far from its data, and recalibrated if asked.

    `law` is the fit's own along the origin's history, if that takes more than the origin holds.
    """
    with collected_warnings(passed_on=True) as raised:
        warn_if_far(forecast, fit.curves.values, origin.curves.values, origin.today.values)
    if np.isfinite(origin.today.values).any():
        today = as_table(origin.today)
        forecast.seen = today.drop_vars("at", errors="ignore").assign_coords(grid=places(today)[0])
    # The source has a copy, since a cycle would keep the paths alive until the next collection.
    forecast.source = FitSource(fit, origin, copy(forecast), (*origin.warnings, *raised), law)
    return recalibrated(forecast) if recalibrate else forecast
