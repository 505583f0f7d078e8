"""Pictures of `Fit.effects`. A bent response has no one slope, so it gets its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesfts.core.errors import require_choice
from bayesfts.plots import style
from bayesfts.plots.curves import curve_bands
from bayesfts.plots.panels import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ENDS = {"mean": "response", "lower": "response_lower", "upper": "response_upper"}
_VISIBLE_BEND = 0.05  # as a share of the response's range
_MOST_COLUMNS = 3


def effect_panels(effects: xr.Dataset, against: str | None, ax: Axes | None) -> Axes:
    """See `Fit.plot_effects`. Several pictures share the place of `ax`, which is the first."""
    pictures = list(_pictures(effects, against).values())
    columns = min(len(pictures), _MOST_COLUMNS)
    rows = -(-len(pictures) // columns)
    ax = style.canvas(ax, (max(style.WIDE[0], 4.0 * columns), max(style.WIDE[1], 3.2 * rows)))
    each = style.split(ax, rows, columns) if len(pictures) > 1 else [ax]
    for spare in each[len(pictures) :]:
        spare.remove()
    for picture, own in zip(pictures, each, strict=False):
        curve_bands(picture, ax=own)
    return ax


def effect_rows(
    effects: Mapping[Any, xr.Dataset], against: str | None, figure: Figure | None
) -> Figure:
    """A panel for each picture of each series."""
    found = {}
    for series, own in effects.items():
        pictures = _pictures(own, against)
        for name, picture in pictures.items():
            found[series if len(pictures) == 1 else f"{series}: {name}"] = picture
    figure = panels(found, lambda name, ax: curve_bands(found[name], ax=ax), figure)
    for ax, picture in zip(figure.axes, found.values(), strict=False):
        if "covariate" not in picture.dims:  # the panels' x axes differ, so each needs its name
            ax.set_xlabel(picture["grid"].attrs["long_name"], parse_math=False)
    return figure


def _pictures(effects: xr.Dataset, against: str | None) -> dict[str, xr.Dataset]:
    """What `curve_bands` is to draw, by a name for each."""
    inputs = effects["input"].values.tolist() if "input" in effects.dims else []
    if against is None:
        bent = [name for name in inputs if _is_bent(effects.sel(input=name))]
    elif against == "grid" and against not in inputs:
        bent = []
    else:
        require_choice("input", against, inputs)
        return {against: _response(effects, against)}
    found = {name: _response(effects, name) for name in bent}
    slopes = effects[list(_ENDS)].drop_sel(covariate=bent)
    if slopes.sizes["covariate"]:
        slopes["mean"] = slopes["mean"].assign_attrs(long_name="effect of one unit")
        found["along the grid"] = slopes
    return found


def _is_bent(own: xr.Dataset) -> bool:
    """Whether the nearest straight line misses the response plainly, and by more than its doubt."""
    values, response = own["value"].values, own["response"].values
    if not np.ptp(values):
        return False
    line = np.polynomial.Polynomial.fit(values, response, 1)(values)
    doubt = np.mean(own["response_upper"].values - own["response_lower"].values) / 2
    return bool(np.abs(response - line).max() > max(_VISIBLE_BEND * np.ptp(response), doubt))


def _response(effects: xr.Dataset, name: str) -> xr.Dataset:
    own = effects.sel(input=name, drop=True)
    attrs = {**own["response"].attrs, "long_name": "mean effect, beside the median"}
    bands = {end: ("grid", own[variable].values, attrs) for end, variable in _ENDS.items()}
    return xr.Dataset(bands, {"grid": ("grid", own["value"].values, {"long_name": name})})
