"""The look that every plot shares. It is set on each Axes, and never on matplotlib's globals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfts.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.colorbar import Colorbar
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

INK = "#222222"
GREY = "#8a8a8a"
FAINT = "#e8e8e8"
BLUE = "#0b62a4"
RED = "#d1491f"
# After Okabe and Ito, whose colours stay apart under colour blindness.
PALETTE = (BLUE, RED, "#009e73", "#e69f00", "#b5609b", "#56b4e9", "#555555")
DASHES = ("-", "--", ":", "-.")
DIVERGING = "RdBu_r"

WIDE = (8.0, 4.2)
SQUARE = (6.0, 4.8)
CHARACTERS_PER_INCH = 15  # in a legend
_ROOM_BESIDE = 60  # characters across the Axes, under which a legend beside would squeeze them
_MOST_ABOVE = 10  # entries, in rows


def canvas(ax: Axes | None, size: tuple[float, float] = WIDE) -> Axes:
    """The given Axes, or those of a new figure, with a light frame and rules."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    elif not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize="small")
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    ax.set_xmargin(0.01)
    return ax


def whole_figure(figure: Figure | None, size: tuple[float, float]) -> Figure:
    """The given Figure, or a new one, at this size and with a layout that makes room for text."""
    from matplotlib.figure import Figure

    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    elif not isinstance(figure, Figure):
        raise InputError(f"Several panels need a whole Figure, not {type(figure).__name__}.")
    figure.set_size_inches(*size)
    figure.set_layout_engine("constrained")
    return figure


def split(ax: Axes, rows: int, columns: int, **layout: Any) -> list[Axes]:
    """Panels in the place of one Axes, which becomes the first of them."""
    from matplotlib.gridspec import GridSpec, GridSpecFromSubplotSpec

    grid: Any
    if (place := ax.get_subplotspec()) is not None:
        grid = GridSpecFromSubplotSpec(rows, columns, place, **layout)
    else:
        left, bottom, right, top = ax.get_position().extents
        grid = GridSpec(rows, columns, None, left, bottom, right, top, **layout)
    ax.set_subplotspec(grid[0])
    return [ax, *(canvas(ax.figure.add_subplot(grid[at])) for at in range(1, rows * columns))]


def title(ax: Axes, text: str) -> None:
    """A plain title at the left, above any legend that lies along the top."""
    box, pad = ax.get_legend(), 6.0
    if box is not None and box.get_bbox_to_anchor().x0 < ax.bbox.x1 - 1:
        pad += box.get_window_extent().height * 72 / ax.figure.dpi
    ax.set_title(text, x=0, ha="left", pad=pad, fontsize="medium", weight="bold", parse_math=False)


def inches(ax: Axes) -> float:
    """The width of the Axes, which decides how much text fits along them."""
    return ax.bbox.width / ax.figure.dpi


def pen(index: int) -> dict[str, Any]:
    """The colour and dashes of the line at `index`. Dashes take over when colours run out."""
    turn, place = divmod(index, len(PALETTE))
    return {"color": PALETTE[place], "linestyle": DASHES[turn % len(DASHES)], "linewidth": 1.6}


def sequential() -> Colormap:
    """Colours for time: viridis, without the yellow end that glares on white."""
    from matplotlib import colormaps, colors

    return colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))


def tint(colour: str, strength: float) -> tuple[float, float, float]:
    """A colour mixed with white. It is opaque, so nested bands match their legend entries."""
    from matplotlib.colors import to_rgb

    red, green, blue = 1 - strength * (1 - np.array(to_rgb(colour)))
    return red, green, blue


def label_axes(ax: Axes, x: str, y: str) -> None:
    """Label both axes with plain text, in which a dollar sign does not start a formula."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def legend(ax: Axes, entries: Mapping[str, Any]) -> None:
    """Name artists in plain text, clear of the data: above, or if they are many, beside."""
    # Each handle and its padding take the room of about seven characters.
    widths = [len(text) + 7 for text in entries]
    room = int(CHARACTERS_PER_INCH * inches(ax))
    place: dict[str, Any]
    if sum(widths) <= room:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": len(entries)}
    elif len(entries) <= 3 and max(widths) > room / 2:  # beside, it would squeeze a small panel
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
    elif room < _ROOM_BESIDE and len(entries) <= _MOST_ABOVE:
        place = {
            "loc": "lower left",
            "bbox_to_anchor": (0, 1),
            "ncols": max(room // max(widths), 1),
        }
    else:
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(entries) // 19}
    box = ax.legend(
        entries.values(),
        ["?"] * len(entries),
        frameon=False,
        fontsize="small",
        handlelength=2.4,
        columnspacing=1.4,
        borderaxespad=0.2,
        **place,
    )
    name_entries(box, entries)


def name_entries(box: Any, names: Iterable[str]) -> None:
    """Write a legend's plain texts. Given earlier, one that starts with "_" may be left out."""
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def colorbar(ax: Axes, colours: ScalarMappable, label: str, **options: Any) -> Colorbar:
    """A slim colour scale beside the Axes, labelled with plain text."""
    bar = ax.figure.colorbar(colours, ax=ax, pad=0.02, aspect=30, **options)
    bar.set_label(label, parse_math=False)
    bar.ax.spines["outline"].set_visible(False)
    bar.ax.tick_params(color=GREY, labelsize="small")
    return bar
