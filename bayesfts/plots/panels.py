"""Figures of several series: small multiples, and the matrix of which leads which."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.errors import warn
from bayesfts.plots import labels, style
from bayesfts.plots.inputs import require_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 36

_PANEL = (3.8, 2.5)
_MOST_WRITTEN = 12  # series, in a matrix whose cells show their values
_LEAST_SCALE = 0.1  # so that shares which are all small look small


def panels(
    names: Collection[Any], draw: Callable[[Any, Axes], object], figure: Figure | None = None
) -> Figure:
    """`draw(name, ax)` in a titled panel for each name, under one legend."""
    if len(names) > MOST_PANELS:
        warn(f"Only the first {MOST_PANELS} of {len(names):,} series are drawn.")
    shown = list(names)[:MOST_PANELS]
    columns = int(np.ceil(np.sqrt(len(shown))))
    rows = -(-len(shown) // columns)
    figure = style.whole_figure(figure, (max(columns, 2) * _PANEL[0], rows * _PANEL[1] + 0.4))
    entries: dict[str, Any] = {}
    for place, name in enumerate(shown):
        ax = figure.add_subplot(rows, columns, place + 1)
        draw(name, ax)
        ax.set_title("")
        ax.set_title(str(name), loc="left", fontsize="medium", parse_math=False)
        if ax.get_ylabel() == str(name):
            ax.set_ylabel("")
        if place + columns < len(shown):
            ax.set_xlabel("")
        if box := ax.get_legend():
            entries |= zip((text.get_text() for text in box.texts), box.legend_handles, strict=True)
            box.remove()
    box = figure.legend(
        entries.values(),
        ["?"] * len(entries),
        loc="outside upper left",
        ncols=min(max(len(entries), 1), 8),
        frameon=False,
        fontsize="small",
    )
    style.name_entries(box, entries)
    return figure


def headed(figure: Figure, title: str) -> Figure:
    """A figure of `panels` with a title, which takes the legend's place and sends it below."""
    figure.suptitle(title, x=0.005, ha="left", size="medium", weight="bold", parse_math=False)
    figure.legends[0].set_loc("outside lower left")
    figure.set_figheight(figure.get_figheight() + 0.3)
    return figure


def leads(shares: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Shares (series, leader) as a matrix. A dark column is a series that leads the others."""
    from matplotlib.ticker import PercentFormatter

    shares = require_array("shares", shares, "series", "leader")
    ax, values = style.canvas(ax, style.SQUARE), shares.values
    top = max(np.nan_to_num(values).max(), _LEAST_SCALE)
    image = ax.imshow(values, cmap="Blues", vmin=0, vmax=top, aspect="auto")
    ax.grid(visible=False)
    for axis, dim, turn in (ax.xaxis, "leader", 90), (ax.yaxis, "series", 0):
        places = np.arange(0, shares.sizes[dim], -(-shares.sizes[dim] // 30))
        names = [str(name) for name in shares[dim].values[places]]
        axis.set_ticks(places, names, rotation=turn, parse_math=False)
    if len(values) <= _MOST_WRITTEN:
        for row, column in np.argwhere(values >= 0.005):
            share = values[row, column]
            colour = "white" if share > 0.6 * top else style.INK
            ax.text(column, row, f"{share:.0%}", ha="center", va="center", c=colour, size="small")
    style.label_axes(ax, "leader", "follower")
    style.colorbar(ax, image, labels.describe(shares, "share"), format=PercentFormatter(1, 0))
    return ax
