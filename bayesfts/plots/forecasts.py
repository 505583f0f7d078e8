"""Fan charts of forecast curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, require_count
from bayesfts.plots import labels, style
from bayesfts.plots.inputs import at_times, require_array, require_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fan(
    quantiles: xr.DataArray,
    *,
    history: xr.DataArray | None = None,
    observed: xr.DataArray | None = None,
    band: xr.Dataset | None = None,
    context: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A forecast's median curve inside its nested central intervals.

    `quantiles` is (quantile, time, grid), with 0.5 and pairs of levels such as 0.05 and 0.95.
    One step is drawn over the grid, with the last curve of `history` behind it. Several steps are
    laid end to end, one to each unit of the x axis, after the last `context` curves of `history`
    (by default half as many as there are steps, from 3 to 14).

    `observed` (time, grid) is overlaid at the forecast's times. `band` is a Dataset with `lower`
    and `upper` (time, grid), such as a simultaneous band, and is drawn in outline.
    """
    quantiles = require_array("quantiles", quantiles, "quantile", "time", "grid")
    quantiles = quantiles.sortby("quantile")
    levels = _symmetric_levels(quantiles)
    past = _recent(history, quantiles, context)
    if observed is not None:
        observed = _alongside("observed", observed, quantiles)
    outline = []
    if band is not None:
        require_variables("band", band, "lower", "upper")
        outline = [_alongside("band", band[side], quantiles) for side in ("lower", "upper")]

    ax = style.canvas(ax)
    one_step = quantiles.sizes["time"] == 1
    layout = Layout(quantiles["grid"].values, end_to_end=not one_step)
    start = 0 if past is None else past.sizes["time"]
    entries: dict[str, Any] = {}

    if past is not None:
        (entries["last curve" if one_step else "history"],) = ax.plot(
            *layout.trace(past, 0), color=style.GREY, linewidth=1.2, zorder=2.1
        )
    (entries["median"],) = ax.plot(
        *layout.trace(quantiles[len(levels) // 2], start), color=style.BLUE, lw=1.6, zorder=2.2
    )
    pairs = len(levels) // 2
    for outer in range(pairs):
        x, lower = layout.trace(quantiles[outer], start)
        _, upper = layout.trace(quantiles[-1 - outer], start)
        shade = style.tint(style.BLUE, 0.16 + 0.42 * outer / pairs)
        entries[labels.percent(1 - 2 * levels[outer])] = ax.fill_between(
            x, lower, upper, color=shade, linewidth=0
        )
    for side in outline:
        (entries["band"],) = ax.plot(*layout.trace(side, start), "--", color=style.BLUE, lw=0.9)
    if observed is not None:
        # Markers show the points of a partly seen curve that have no neighbour to join.
        marker = "." if one_step and observed.sizes["grid"] <= 100 else ""
        (entries["observed"],) = ax.plot(
            *layout.trace(observed, start), color=style.RED, lw=1.2, marker=marker, zorder=2.3
        )

    times = quantiles["time"].values
    if one_step:
        labels.set_ticks(ax.xaxis, layout.grid)
    else:
        _mark_times(ax, times if past is None else np.append(past["time"].values, times), start)
    across = quantiles["grid" if one_step else "time"]
    style.label_axes(ax, labels.describe(across), labels.describe(quantiles))
    style.legend(ax, entries)
    return ax


@dataclass(frozen=True)
class Layout:
    """Where curves fall on the x axis: over the grid itself, or end to end in slots of width 1.

    Slots rather than dates, so that weekends and holidays leave no holes between trading days.
    """

    grid: Array
    end_to_end: bool

    def trace(self, curves: xr.DataArray, start: int) -> tuple[Array, Array]:
        """The x and y of one line through curves (time, grid), the first in slot `start`."""
        points = curves["grid"].values
        if not self.end_to_end:
            return points, curves.values[-1]
        step = np.diff(self.grid).min() if self.grid.size > 1 else 1
        within = (points - self.grid[0] + step / 2) / (np.ptp(self.grid) + step)
        x = start + np.arange(len(curves))[:, None] + within
        # NaN lifts the pen: the end of one yield curve does not lead to the start of the next.
        lift = np.full((len(curves), 1), np.nan)
        return np.hstack([x, lift]).ravel(), np.hstack([curves.values, lift]).ravel()


def _symmetric_levels(quantiles: xr.DataArray) -> Array:
    levels = quantiles["quantile"].values
    if (
        levels.dtype.kind != "f"
        or levels.size % 2 == 0
        or not np.allclose(levels + levels[::-1], 1)
    ):
        raise InputError(
            "A fan needs the level 0.5 and levels in pairs around it, such as 0.05, 0.5 and 0.95, "
            f"not {levels.tolist()}."
        )
    return levels


def _recent(history: object, quantiles: xr.DataArray, context: int | None) -> xr.DataArray | None:
    """The last curves of the history that come before the forecast."""
    times = quantiles["time"].values
    if context is None:
        context = min(max(times.size // 2, 3), 14)
    require_count("context", context, least=0)
    if history is None or context == 0:
        return None
    curves = require_array("history", history, "time", "grid")
    if labels.is_dated(curves["time"].values) != labels.is_dated(times):
        raise InputError("history and quantiles must both have dates as times, or both numbers.")
    earlier = np.flatnonzero(curves["time"].values < times[0])
    if earlier.size == 0:
        raise InputError(f"history has no curve before the forecast, which starts at {times[0]}.")
    return curves[earlier[-context:]]


def _alongside(name: str, curves: object, quantiles: xr.DataArray) -> xr.DataArray:
    return at_times(name, require_array(name, curves, "time", "grid"), quantiles)


def _mark_times(ax: Axes, times: Array, origin: int) -> None:
    """Label the slots where they begin, and rule a line where the forecast does."""
    stride = -(-times.size // max(2, int(1.7 * style.inches(ax))))
    slots = np.arange(origin % stride, times.size, stride)
    ax.set_xticks(slots, labels.time_labels(times[slots]), parse_math=False)
    ax.set_xlim(0, times.size)
    ax.grid(axis="x", color=style.FAINT, linewidth=0.8)
    if origin:
        ax.axvline(origin, color=style.GREY, linewidth=0.8, linestyle=":")
