"""Trace plots of a few parameters that stand for a large posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.plots import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS = 30
_ROW = 1.0  # inches


def traces(draws: Mapping[str, Array], figure: Figure | None = None) -> Figure:
    """A row for each parameter's draws (chain, draw): each chain's histogram, and its path."""
    figure = style.whole_figure(figure, (style.WIDE[0], 0.6 + _ROW * len(draws)))
    rows = figure.subplots(len(draws), 2, squeeze=False, width_ratios=[1, 3])
    for (left, right), (name, chains) in zip(rows, draws.items(), strict=True):
        edges = np.histogram_bin_edges(chains, _BINS)
        for index, chain in enumerate(chains):
            colour = style.pen(index)["color"]
            style.canvas(left).stairs(np.histogram(chain, edges)[0], edges, color=colour)
            style.canvas(right).plot(chain, color=colour, linewidth=0.5, alpha=0.7)
        left.set_yticks([])
        left.set_title(name, loc="left", fontsize="small", parse_math=False)
    rows[-1, 1].set_xlabel("draw")
    return figure
