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
    seen: xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A forecast's median curve inside its nested central intervals.

    `quantiles` is (quantile, time, grid). A pair of levels such as 0.05 and 0.95 is shaded, and a
    level with no partner is a line. One step is drawn over the grid, with the last `context` curves
    of `history` behind it (by default one). Several steps are laid end to end, one to each unit of
    the x axis, after those curves (by default half as many as there are steps, from 3 to 14).

    `observed` (time, grid) is overlaid at the forecast's times. `seen` has the points of the first
    curve that were known already. `band` is a Dataset with `lower` and `upper` (time, grid), such
    as a simultaneous band, and is drawn in outline.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.datasets.el_nino()
        >>> forecast = bf.classical.FARMA().fit(curves[:-1]).forecast(seed=1)
        >>> ax = bf.plots.fan(forecast.quantiles([0.05, 0.5, 0.95]), observed=curves[-1:])
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['median', '90%', 'observed']
    """
    quantiles = require_array("quantiles", quantiles, "quantile", "time", "grid")
    quantiles = quantiles.sortby("quantile")
    levels = quantiles["quantile"].values
    if levels.dtype.kind != "f" or levels.min() <= 0 or levels.max() >= 1:
        raise InputError(f"A fan needs levels between 0 and 1, not {levels.tolist()}.")
    if seen is not None:
        seen = require_array("seen", seen, "time", "grid").dropna("grid")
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
        entries |= _draw_history(ax, layout, past)
    entries |= _draw_quantiles(ax, layout, quantiles, start)
    if seen is not None:
        (entries["seen"],) = ax.plot(
            *layout.trace(seen, start), ".-", color=style.INK, lw=1.6, ms=5, zorder=2.4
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
    layout.label(ax, quantiles, times if past is None else np.append(past["time"], times), start)
    style.legend(ax, entries)
    return ax


def _draw_history(ax: Axes, layout: Layout, past: xr.DataArray) -> dict[str, Any]:
    (line,) = ax.plot(*layout.trace(past, 0), color=style.GREY, linewidth=1.2, zorder=2.1)
    if layout.end_to_end:
        return {"history": line}
    if len(past) == 1:
        return {"last curve": line}
    earlier = ax.plot(past["grid"], past.values[:-1].T, color=style.GREY, lw=0.6, alpha=0.45)
    return {"last curve": line, f"{len(earlier)} before it": earlier[0]}


def _draw_quantiles(
    ax: Axes, layout: Layout, quantiles: xr.DataArray, start: int
) -> dict[str, Any]:
    """The median, then the shaded pairs from the outside in, and then the other levels."""
    levels, entries = quantiles["quantile"].values, dict[str, Any]()
    lows, highs = np.nonzero(np.triu(np.isclose(levels[:, None] + levels, 1, rtol=0, atol=1e-9)))
    for at in lows[lows == highs]:
        (entries["median"],) = ax.plot(
            *layout.trace(quantiles[at], start), color=style.BLUE, lw=1.6, zorder=2.2
        )
    pairs = [(low, high) for low, high in zip(lows, highs, strict=True) if low < high]
    for depth, (low, high) in enumerate(pairs):
        x, lower = layout.trace(quantiles[low], start)
        _, upper = layout.trace(quantiles[high], start)
        shade = style.tint(style.BLUE, 0.16 + 0.42 * depth / len(pairs))
        entries[labels.percent(1 - 2 * levels[low])] = ax.fill_between(
            x, lower, upper, color=shade, linewidth=0
        )
    for turn, at in enumerate(np.setdiff1d(range(len(levels)), [lows, highs])):
        pen: dict[str, Any] = style.pen(2 + turn) | {"linewidth": 1.2}  # blue and red are taken
        (entries[f"{labels.percent(levels[at])} quantile"],) = ax.plot(
            *layout.trace(quantiles[at], start), zorder=2.2, **pen
        )
    return entries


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

    def label(self, ax: Axes, curves: xr.DataArray, times: Array, start: int = 0) -> None:
        """Tick and name the axes. `times` are those of all the slots, and `start` is ruled."""
        if self.end_to_end:
            _mark_times(ax, times, start)
        else:
            labels.set_ticks(ax.xaxis, self.grid)
        across = curves["time" if self.end_to_end else "grid"]
        style.label_axes(ax, labels.describe(across), labels.describe(curves))


def usual_context(steps: int) -> int:
    """How many past curves are drawn before so many steps."""
    return min(max(steps // 2, 3), 14)


def _recent(history: object, quantiles: xr.DataArray, context: int | None) -> xr.DataArray | None:
    """The last curves of the history that come before the forecast."""
    times = quantiles["time"].values
    if context is None:
        context = 1 if times.size == 1 else usual_context(times.size)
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
