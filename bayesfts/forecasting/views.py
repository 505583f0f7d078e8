"""A forecast's explanation and its fan chart, which both its methods and its report show."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts import plots
from bayesfts.core.errors import InputError, require_count
from bayesfts.curves import as_curves
from bayesfts.forecasting.draws import CurveDraws, quantile_levels
from bayesfts.plots import labels, style
from bayesfts.plots.forecasts import usual_context
from bayesfts.space.causes import HOLIDAY, LEVEL, RECENT, USUAL, Cause, Parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAN_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)

_CURVES_BEHIND = 7  # a single step


def explanation(forecast: CurveDraws, parts: Parts | None = None) -> xr.DataArray:
    """See `Forecast.explain`. Any `parts` that are given are the forecast's own."""
    parts = ordered(forecast.source.parts() if parts is None else parts)
    coords = {"part": part_names(list(parts)), "time": forecast.time, "grid": forecast.grid}
    like = forecast.history
    return xr.DataArray(np.array([*parts.values()]), coords, tuple(coords), like.name, like.attrs)


def ordered(parts: Parts) -> Parts:
    """The model's own causes first, in the same order for every fit."""
    return {cause: parts[cause] for cause in (USUAL, LEVEL, RECENT, HOLIDAY)} | parts


def part_names(causes: Sequence[Cause]) -> list[str]:
    """A covariate keeps its name, and so one of the model's own causes may have to give way."""
    taken = {cause.name for cause in causes if cause.is_covariate}
    return [
        f"{cause.name} (model)" if cause.name in taken and not cause.is_covariate else cause.name
        for cause in causes
    ]


def fan(
    forecast: CurveDraws,
    ax: "Axes | None",
    quantiles: Sequence[float],
    history: int | None = None,
    observed: Any = None,
    band: float | None = None,
) -> "Axes":
    """See `Forecast.plot`."""
    time = forecast.time.values
    if history is None:
        history = _CURVES_BEHIND if len(time) == 1 else usual_context(len(time))
    require_count("history", history, least=0)
    past = forecast.history[-history:] if history else None
    if past is not None and past.time.dtype.kind != time.dtype.kind:
        past = past.assign_coords(time=time[0] + np.arange(-len(past), 0))
    return plots.fan(
        forecast.quantiles(sorted({0.5, *quantile_levels(quantiles)})),
        history=past,
        observed=None if observed is None else _observed(forecast, observed),
        band=None if band is None else forecast.band(band),
        context=history,
        seen=forecast.seen,
        ax=ax,
    )


def _observed(forecast: CurveDraws, observed: Any) -> xr.DataArray:
    curves, time, grid = as_curves(observed), forecast.time, forecast.grid
    if isinstance(observed, xr.DataArray | pd.DataFrame):
        return curves
    if curves.grid.size != grid.size or len(curves) > time.size:
        raise InputError(
            f"observed= has shape {curves.shape} and no times, but the forecast has "
            f"{time.size} curve(s) of {grid.size} points."
        )
    return curves.assign_coords(time=time.values[: len(curves)], grid=grid)


def dates(forecast: CurveDraws) -> str:
    """Such as "Tue 1 Jul 2014 to Mon 7 Jul 2014"."""
    return labels.span_words(forecast.time.values, forecast.history.time.values)


def heading(name: str, forecast: CurveDraws) -> str:
    """Such as "load: forecast for Tue 1 Jul 2014". The name may be empty."""
    return f"{name}: forecast for {dates(forecast)}" if name else f"Forecast for {dates(forecast)}"


def titled(ax: "Axes", forecast: CurveDraws, name: str | None) -> "Axes":
    """The Axes under the `heading`. The name is by default the series' own."""
    style.title(ax, heading(labels.subject(forecast.history) if name is None else name, forecast))
    return ax
