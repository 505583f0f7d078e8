"""Curves over the grid: the data, basis functions, and estimates with their intervals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.errors import InputError, require_count
from bayesfts.curves import as_curves
from bayesfts.plots import labels, style
from bayesfts.plots.inputs import other_dims, require_array, require_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def rainbow(curves: Any, *, max_curves: int = 1_000, ax: Axes | None = None) -> Axes:
    """Every curve over the grid, coloured by its time (Hyndman and Shang 2010).

    `curves` is anything that `as_curves` takes. Of more than `max_curves`, that many are drawn,
    evenly spread from the first to the last, and the colour scale says so.

    Examples:
        >>> import bayesfts as bf
        >>> ax = bf.plots.rainbow(bf.datasets.el_nino())
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('month', 'sea surface temperature (°C)')
    """
    from matplotlib.collections import LineCollection

    require_count("max_curves", max_curves)
    curves = as_curves(curves)
    present = np.flatnonzero(curves.notnull().any("grid").values)
    picks = np.linspace(0, present.size - 1, min(present.size, max_curves)).round().astype(int)
    shown = curves[present[picks]]
    grid, times = curves["grid"].values, shown["time"].values

    ax = style.canvas(ax)
    lines = LineCollection(
        [np.column_stack([grid, curve]) for curve in shown.values],
        array=labels.as_numbers(times),
        cmap=style.sequential(),
        linewidths=np.clip(10 / np.sqrt(times.size), 0.5, 1.5),
        alpha=0.8,
    )
    ax.add_collection(lines)
    ax.autoscale_view()
    thinned = f" ({times.size:,} of {present.size:,} curves)" if times.size < present.size else ""
    scale = style.colorbar(ax, lines, labels.describe(curves["time"]) + thinned)
    labels.set_ticks(scale.ax.yaxis, times)
    labels.set_ticks(ax.xaxis, grid)
    style.label_axes(ax, labels.describe(curves["grid"]), labels.describe(curves))
    return ax


def basis(functions: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Basis functions (component, grid), one line each.

    If `component` has an `explained` coordinate, the legend gives each one's share of variance.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.FARMA(basis=bf.FPCA(2)).fit(bf.datasets.el_nino())
        >>> ax = bf.plots.basis(fit.basis)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('month', 'basis function')
    """
    functions = require_array("functions", functions, "component", "grid")
    grid = functions["grid"].values
    names = _names(functions, "component")
    if "explained" in functions.coords:
        shares = np.atleast_1d(functions["explained"].values)
        names = [f"{name} ({share:.1%})" for name, share in zip(names, shares, strict=True)]

    ax = style.canvas(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    entries = {}
    for index, (name, values) in enumerate(zip(names, functions.values, strict=True)):
        # The leading functions matter most, so they lie on top of the wigglier later ones.
        pen: dict[str, Any] = style.pen(index) | {"linewidth": max(2.2 - 0.3 * index, 0.9)}
        (entries[name],) = ax.plot(grid, values, zorder=2 + 1 / (index + 2), **pen)
    labels.set_ticks(ax.xaxis, grid)
    style.label_axes(
        ax, labels.describe(functions["grid"]), labels.describe(functions, "basis function")
    )
    style.legend(ax, entries)
    return ax


def curve_bands(dataset: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Estimated curves inside their pointwise intervals, such as loadings or covariate effects.

    The Dataset has `mean`, `lower` and `upper` over `grid` and at most one more dim, which gets a
    colour for each of its values. The y axis is named by the attributes of `mean` or the Dataset.

    Examples:
        >>> import bayesfts as bf
        >>> days = bf.datasets.traffic_covariates()
        >>> fit = bf.classical.FARMA().fit(bf.datasets.traffic(), covariates=days)
        >>> ax = bf.plots.curve_bands(fit.effects())
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['holiday', 'temperature']
    """
    require_variables("dataset", dataset, "mean", "lower", "upper")
    extra = other_dims(dataset["mean"], "grid")
    if len(extra) > 1:
        raise InputError(
            f"dataset may have one dim besides grid, not {extra}. Select from it first."
        )
    mean, lower, upper = (
        np.atleast_2d(require_array(name, dataset[name], *extra, "grid").values)
        for name in ("mean", "lower", "upper")
    )
    grid = dataset["grid"].values

    ax = style.canvas(ax)
    entries = {}
    for index, name in enumerate(_names(dataset["mean"], *extra) if extra else ["mean"]):
        pen = style.pen(index)
        (line,) = ax.plot(grid, mean[index], **pen)
        shade = ax.fill_between(
            grid, lower[index], upper[index], color=pen["color"], alpha=0.2, lw=0
        )
        entries[name] = (shade, line)
    if np.any(lower < 0) and np.any(upper > 0):
        ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    labels.set_ticks(ax.xaxis, grid)
    quantity = xr.DataArray(attrs=dataset.attrs | dataset["mean"].attrs)
    style.label_axes(ax, labels.describe(dataset["grid"]), labels.describe(quantity))
    if extra:
        style.legend(ax, entries)
    return ax


def _names(array: xr.DataArray, dim: str) -> list[str]:
    """Names along a dim. A bare number says little, so it becomes, say, "factor 2"."""
    values = array[dim].values
    if labels.is_dated(values):
        return [str(text) for text in np.datetime_as_string(values, unit="auto")]
    if dim not in array.coords:
        values = values + 1
    return [f"{dim} {value:g}" if values.dtype.kind in "iuf" else str(value) for value in values]
