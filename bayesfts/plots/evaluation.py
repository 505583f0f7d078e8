"""How well forecasts did: calibration, value-at-risk violations, and scores by model."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.errors import InputError, require_flag, require_probability
from bayesfts.plots import labels, style
from bayesfts.plots.inputs import at_times, other_dims, require_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

MAX_MARKERS = 30  # along one line; more would hide it


def calibration(
    pit: xr.DataArray, probs: Sequence[float] = (0.5, 0.8, 0.95), *, ax: Axes | None = None
) -> Axes:
    """The coverage of central intervals along the grid, against what they promise.

    `pit` (time, grid) holds probability integral transforms, and an interval of probability p
    covered an outcome if `|PIT − ½| ≤ p/2`. Each dashed line is a nominal level. The shade around
    it holds 95% of the coverages that calibrated, independent forecasts would show at one point.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.FARMA().fit(bf.datasets.el_nino())
        >>> ax = bf.plots.calibration(fit.pit(), probs=[0.5, 0.9])
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['50% interval', '90% interval']
    """
    from scipy.stats import binom

    pit = require_array("pit", pit, "time", "grid")
    if np.any((pit.values < 0) | (pit.values > 1)):
        raise InputError("pit must lie between 0 and 1. Get it from bayesfts.stats.pit.")
    levels = np.ravel(probs).tolist()
    for prob in levels or [probs]:
        require_probability("Each of probs", prob)
    grid, counts = pit["grid"].values, pit.count("time").values
    divisor = np.where(counts, counts, np.nan)

    ax = style.canvas(ax)
    entries = {}
    for index, prob in enumerate(levels):
        pen = style.pen(index)
        covered = np.sum(np.abs(pit.values - 0.5) <= prob / 2, axis=0)
        (entries[f"{labels.percent(prob)} interval"],) = ax.plot(grid, covered / divisor, **pen)
        ax.axhline(prob, color=pen["color"], linestyle="--", linewidth=0.8)
        lower, upper = binom.interval(0.95, counts, prob)
        ax.fill_between(
            grid, lower / divisor, upper / divisor, color=pen["color"], alpha=0.12, lw=0
        )
    ax.set_ylim(top=1.01)
    ax.grid(visible=False)
    ax.yaxis.set_major_formatter(lambda share, _: labels.percent(share))
    labels.set_ticks(ax.xaxis, grid)
    style.label_axes(ax, labels.describe(pit["grid"]), "coverage")
    style.legend(ax, entries)
    return ax


def violations(observed: xr.DataArray, quantile: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Value-at-risk violations over time, from curves and their forecast quantiles (time, grid).

    Each curve is a bar from its lowest to its highest value, and the line is the quantile curve's
    lowest point. A curve that fell below its quantile anywhere is marked at its worst breach. The
    legend gives the share of points in violation, which should be near the quantile's level.

    If `quantile` has a scalar `quantile` coordinate above ½, breaches are upward instead.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.datasets.el_nino()
        >>> forecast = bf.classical.Mean().fit(curves[:-20]).forecast(steps=20, seed=1)
        >>> ax = bf.plots.violations(curves, forecast.quantiles([0.05]).sel(quantile=0.05))
        >>> ax.get_legend().get_texts()[1].get_text()
        '5% quantile, lowest point'
    """
    quantile = require_array("quantile", quantile, "time", "grid")
    observed = at_times("observed", require_array("observed", observed, "time", "grid"), quantile)
    if not np.array_equal(observed["grid"], quantile["grid"]):
        raise InputError("observed and quantile must be on the same grid.")
    level = float(quantile["quantile"]) if "quantile" in quantile.coords else None
    upward = level is not None and level > 0.5
    depth = (observed.values - quantile.values) * (1 if upward else -1)
    if np.isnan(depth).all():
        raise InputError("No point has both an observed value and a quantile.")
    rate = np.sum(depth > 0) / np.sum(~np.isnan(depth))
    breached = np.flatnonzero((depth > 0).any(axis=1))
    worst = observed.values[breached, np.nanargmax(depth[breached], axis=1)]

    ax = style.canvas(ax)
    times = quantile["time"].values
    entries: dict[str, Any] = {}
    entries["range of each curve"] = ax.vlines(
        times, observed.min("grid"), observed.max("grid"), color=style.GREY, linewidth=1
    )
    name = "quantile" if level is None else f"{labels.percent(level)} quantile"
    (entries[f"{name}, {'highest' if upward else 'lowest'} point"],) = ax.plot(
        times, quantile.max("grid") if upward else quantile.min("grid"), color=style.BLUE, lw=1.2
    )
    (entries[f"violations ({rate:.1%} of points)"],) = ax.plot(
        times[breached], worst, "o", color=style.RED, markersize=3.5
    )
    labels.set_ticks(ax.xaxis, times)
    style.label_axes(ax, labels.describe(quantile["time"]), labels.describe(observed))
    style.legend(ax, entries)
    return ax


def lines(
    values: xr.DataArray,
    *,
    log: bool | str = False,
    reference: float | xr.DataArray | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One line for each model over the other dim of `values` (model, X), such as the horizon.

    `log` is "x" or "y" for one log axis, or True for both, where a rate of convergence is a slope.
    `reference` is drawn dashed: a number, such as a nominal coverage, or a DataArray over X.

    Examples:
        >>> import bayesfts as bf
        >>> study = bf.arh_study(lengths=[50, 200], replications=20, seed=1)
        >>> ax = bf.plots.lines(study["estimation"].to_xarray().rename(estimator="model"), log="x")
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['moment', 'paper', 'mode', 'mean']
    """
    if log not in ("x", "y"):
        require_flag('log, unless "x" or "y",', log)
    across = (other_dims(values, "model") or ["X"])[0]
    values = require_array("values", values, "model", across)
    x = values[across].values
    named = x.dtype.kind in "OUST"
    places = np.arange(x.size) if named else x
    if not isinstance(reference, Real | None):
        reference = require_array("reference, unless a number,", reference, across)

    ax = style.canvas(ax)
    entries = {}
    marker = "o" if x.size <= MAX_MARKERS else ""
    for index, (model, row) in enumerate(zip(values["model"].values, values.values, strict=True)):
        (entries[str(model)],) = ax.plot(places, row, marker=marker, ms=3.5, **style.pen(index))
    dashed: dict[str, Any] = {"color": style.INK, "linestyle": "--", "linewidth": 1}
    if isinstance(reference, xr.DataArray):
        aligned = reference.reindex({across: x}).values
        (entries[labels.describe(reference, "reference")],) = ax.plot(places, aligned, **dashed)
    elif reference is not None:
        entries["reference"] = ax.axhline(float(reference), **dashed)

    ax.set_xmargin(0.03)
    if named:
        ax.set_xticks(places, [str(name) for name in x], parse_math=False)
    elif log in (True, "x"):
        ax.set_xscale("log", nonpositive="mask")
        _plain_log_ticks(ax.xaxis)
    else:
        labels.set_ticks(ax.xaxis, x)
    if log in (True, "y"):
        ax.set_yscale("log", nonpositive="mask")
        _plain_log_ticks(ax.yaxis)
    style.label_axes(ax, labels.describe(values[across]), labels.describe(values))
    style.legend(ax, entries)
    return ax


def _plain_log_ticks(axis: Axis) -> None:
    """Tick a short log axis at 1, 2, 5, 10, ..., which reads better than 2 × 10⁰."""
    from matplotlib.ticker import LogLocator, NullFormatter

    if axis.get_data_interval()[1] <= 1_000 * axis.get_minpos():
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter(NullFormatter())
