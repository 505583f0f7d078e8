"""Heat maps in colours that diverge from zero: operator kernels and residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.curves import as_curves
from bayesfts.plots import labels, style
from bayesfts.plots.inputs import require_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UNCLIPPED = 0.99  # the share of residuals that the colour scale spans
MISSING = "#bdbdbd"
MAX_CELLS = 2_500  # along either axis: more than a figure has pixels to show


def surface(kernel: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """An operator's kernel (grid, source): how the input at `source` moves the output at `grid`.

    The input runs along the x axis. Cells meet halfway between points, so grids may be uneven.

    Examples:
        >>> import bayesfts as bf
        >>> ax = bf.plots.surface(bf.stats.autocovariance(bf.datasets.el_nino(), lags=1).sel(lag=1))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('input: month', 'output: month')
    """
    kernel = require_array("kernel", kernel, "grid", "source").sortby(["grid", "source"])
    ax = style.canvas(ax, style.SQUARE)
    _heat_map(ax, kernel, labels.describe(kernel, "kernel"), unclipped=1)
    source = kernel["source"] if kernel["source"].attrs else kernel["grid"]
    style.label_axes(
        ax, f"input: {labels.describe(source)}", f"output: {labels.describe(kernel['grid'])}"
    )
    return ax


def residuals(curves: Any, *, ax: Axes | None = None) -> Axes:
    """Residual curves as a heat map, with time along the x axis and missing values in grey.

    Streaks along time are dependence that the model missed, and runs of strong colour are
    volatility. The largest 1% are clipped, so that one outlier does not wash out the rest.

    Examples:
        >>> import bayesfts as bf
        >>> ax = bf.plots.residuals(bf.classical.FARMA().fit(bf.datasets.el_nino()).residuals())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('time', 'month')
    """
    curves = as_curves(curves)
    ax = style.canvas(ax)
    _heat_map(ax, curves.T, labels.describe(curves, "residual"), UNCLIPPED)
    style.label_axes(ax, labels.describe(curves["time"]), labels.describe(curves["grid"]))
    return ax


def _heat_map(ax: Axes, array: xr.DataArray, label: str, unclipped: float) -> None:
    """Draw an array (y, x) as an image, which stays quick and small for millions of cells."""
    from matplotlib import colormaps

    array = array.thin({dim: -(-size // MAX_CELLS) for dim, size in array.sizes.items()})
    y, x = (array[dim].values for dim in array.dims)
    sizes = np.abs(array.values[np.isfinite(array.values)], dtype=float)
    largest = sizes.max(initial=0)
    limit = (np.quantile(sizes, unclipped, overwrite_input=True) or largest) if largest else 1
    image = ax.pcolorfast(
        _edges(labels.as_numbers(x)),
        _edges(labels.as_numbers(y)),
        array.values,
        cmap=colormaps[style.DIVERGING].with_extremes(bad=MISSING),
        vmin=-limit,
        vmax=limit,
    )
    ax.grid(visible=False)
    labels.set_ticks(ax.xaxis, x)
    labels.set_ticks(ax.yaxis, y)
    style.colorbar(ax, image, label, extend="both" if limit < largest else "neither")


def _edges(centres: Array) -> Array:
    """The edges of cells that meet halfway between their centres."""
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])
