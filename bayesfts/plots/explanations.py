"""The parts of a forecast: the usual curve, and what each cause adds to it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.plots import labels, style
from bayesfts.plots.forecasts import Layout
from bayesfts.plots.inputs import require_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (*style.PALETTE[:-1], "#7a5c99", "#8c6d31", "#17becf")
_NEGLIGIBLE = 0.003  # of the largest part, which is under the width of a line
_ROUNDING = 1e-9  # of the usual curve


def parts(explanation: xr.DataArray, *, usual: bool = True, ax: Axes | None = None) -> Axes:
    """`Forecast.explain`, (part, time, grid), whose first part is the usual curve.

    The other parts are stacked up or down from zero, and a line is their sum. With `usual`, a
    panel above them has the usual curve and the forecast. Parts that are nil are left out.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.FARMA().fit(bf.datasets.el_nino())
        >>> ax = bf.plots.parts(fit.forecast(seed=1).explain(), usual=False)
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['recent', 'all together']
    """
    explanation = require_array("explanation", explanation, "part", "time", "grid")
    ax = style.canvas(ax, (style.WIDE[0], 1.35 * style.WIDE[1]))
    layout = Layout(explanation["grid"].values, end_to_end=explanation.sizes["time"] > 1)
    times, below = explanation["time"].values, ax
    if usual:
        below = style.split(ax, 2, 1, height_ratios=[2, 3])[1]
        (first,) = ax.plot(*layout.trace(explanation[0], 0), "--", color=style.GREY, lw=1.4)
        (whole,) = ax.plot(*layout.trace(explanation.sum("part"), 0), color=style.INK, lw=1.6)
        layout.label(ax, explanation, times)
        style.label_axes(ax, "", explanation.attrs.get("units") or labels.describe(explanation))
        ax.tick_params(labelbottom=False)
        style.legend(ax, {"usual": first, "forecast": whole})

    entries = _draw_stacked(below, layout, explanation)
    layout.label(below, explanation, times)
    below.set_ylabel(labels.with_units("beyond the usual", explanation), parse_math=False)
    style.legend(below, entries)
    return ax


def _draw_stacked(ax: Axes, layout: Layout, explanation: xr.DataArray) -> dict[str, Any]:
    x, total = layout.trace(explanation[1:].sum("part"), 0)
    top, bottom, entries = np.zeros_like(x), np.zeros_like(x), dict[str, Any]()
    sizes = abs(explanation).max(["time", "grid"]).values
    least = max(_NEGLIGIBLE * sizes[1:].max(initial=0), _ROUNDING * sizes[0])
    # A part keeps its colour whether or not those before it are nil.
    for index, part in enumerate(explanation[1:]):
        if sizes[index + 1] <= least:
            continue
        turn, place = divmod(index, len(_COLOURS))
        fill: dict[str, Any] = {"color": style.tint(_COLOURS[place], 0.8 / (1 + turn)), "lw": 0}
        values = layout.trace(part, 0)[1]
        higher, lower = top + np.maximum(values, 0), bottom + np.minimum(values, 0)
        entries[str(part["part"].item())] = ax.fill_between(x, top, higher, **fill)
        ax.fill_between(x, lower, bottom, **fill)
        top, bottom = higher, lower
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    (entries["all together"],) = ax.plot(x, total, color=style.INK, lw=1.6)
    return entries
