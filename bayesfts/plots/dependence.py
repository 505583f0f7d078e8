"""Serial dependence, by lag and by frequency."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.errors import InputError
from bayesfts.plots import labels, style
from bayesfts.plots.inputs import require_array, require_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def autocorrelation(dataset: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A correlogram, with the region where white noise would lie.

    The Dataset is over `lag`, and comes from `stats.autocorrelation` or
    `stats.spherical_autocorrelation`: it has `autocorrelation` and `upper`, and may have `lower`
    and `robust_upper`.

    Examples:
        >>> import bayesfts as bf
        >>> ax = bf.plots.autocorrelation(bf.stats.autocorrelation(bf.datasets.el_nino(), lags=10))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('lag', 'functional autocorrelation')
    """
    require_variables("dataset", dataset, "autocorrelation", "upper")
    values = require_array("autocorrelation", dataset["autocorrelation"], "lag")
    lags = values["lag"].values
    level = f"{labels.percent(dataset.attrs['prob'])} " if "prob" in dataset.attrs else ""
    # Each bound reaches half a lag to either side, so that the first and last stems lie inside it.
    steps = np.column_stack([lags - 0.5, lags + 0.5]).ravel()

    ax = style.canvas(ax)
    entries: dict[str, Any] = {}
    entries[f"{level}bound for independent curves"] = ax.fill_between(
        steps,
        np.repeat(dataset["lower"].values, 2) if "lower" in dataset else 0,
        np.repeat(dataset["upper"].values, 2),
        color=style.BLUE,
        alpha=0.16,
        linewidth=0,
    )
    if "robust_upper" in dataset:
        (entries[f"{level}bound allowing volatility clustering"],) = ax.plot(
            steps, np.repeat(dataset["robust_upper"].values, 2), color=style.RED, linewidth=1
        )
    stems = ax.vlines(lags, 0, values.values, color=style.BLUE, linewidth=1.4)
    ax.plot(lags, values.values, "o", color=style.BLUE, markersize=4 if lags.size <= 60 else 1.5)
    if "lower" in dataset:
        ax.axhline(0, color=style.GREY, linewidth=0.8)
    else:
        # Setting a limit would freeze a shared axis, and clip the next panel.
        stems.sticky_edges.y.append(0)
    labels.set_ticks(ax.xaxis, lags)
    style.label_axes(ax, labels.describe(values["lag"]), labels.describe(values))
    style.legend(ax, entries)
    return ax


def spectrum(dataset: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A fitted spectral density and its interval over the periodogram, on log axes.

    The Dataset is over `frequency`, with `periodogram`, `mean`, `lower` and `upper`, and may have
    `prior_lower` and `prior_upper`. Long memory d shows as a slope of −2d at the left.

    Examples:
        >>> import bayesfts as bf
        >>> fit = bf.classical.FIARMA(p=0).fit(bf.FIARMA(p=0).simulate(200, d=[0.3], seed=1))
        >>> ax = bf.plots.spectrum(fit.spectrum())
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['periodogram', 'fitted', 'interval']
    """
    names = ["periodogram", "mean", "lower", "upper"]
    require_variables("dataset", dataset, *names)
    if "prior_lower" in dataset or "prior_upper" in dataset:
        names += ["prior_lower", "prior_upper"]
        require_variables("dataset", dataset, *names)
    values = {name: require_array(name, dataset[name], "frequency").values for name in names}
    frequency = dataset["frequency"].values
    if np.any(frequency <= 0):
        raise InputError("Log axes need frequencies above 0. Leave frequency 0 out.")

    ax = style.canvas(ax)
    ax.set_xscale("log")
    ax.set_yscale("log", nonpositive="mask")
    entries: dict[str, Any] = {}
    (entries["periodogram"],) = ax.plot(
        frequency, values["periodogram"], ".", color=style.GREY, markersize=3, zorder=1.2
    )
    (entries["fitted"],) = ax.plot(frequency, values["mean"], **style.pen(0))
    entries["interval"] = ax.fill_between(
        frequency, values["lower"], values["upper"], color=style.BLUE, alpha=0.3, lw=0, zorder=1.5
    )
    if "prior_lower" in values:
        entries["prior interval"] = ax.fill_between(
            frequency,
            values["prior_lower"],
            values["prior_upper"],
            color=style.GREY,
            alpha=0.15,
            lw=0,
        )
    style.label_axes(
        ax,
        labels.describe(dataset["frequency"]),
        labels.with_units("spectral density", dataset["periodogram"]),
    )
    style.legend(ax, entries)
    return ax
