"""Labelling parameter draws, and summarising draws of curves and surfaces."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import require_probability
from bayesfts.core.limits import require_size

#: Named arrays with their dims, as in `xarray.Dataset`.
Variables = Mapping[str, tuple[tuple[str, ...], Any]]

_CHUNK = 4_000_000
# What a user looks for comes before the scales and hyperparameters, in summaries and plots alike.
_LEADING = (
    "d",
    "rho",
    "ar",
    "ma",
    "seasonal",
    "seasonal_mean",
    "alpha",
    "beta",
    "spillover",
    "leverage",
    "omega",
)


def label_draws(variables: Variables, coords: Mapping[str, Any] | None = None) -> xr.Dataset:
    """A posterior from arrays (chain, draw, *dims). Dims without `coords` are numbered from 1.

    Dims named like `ar_lag` become one `lag`, with zeros past each variable's own order. The
    coefficients of the dynamics come first.
    """

    def is_lag(dim: str) -> bool:
        return dim == "lag" or dim.endswith("_lag")

    sizes = (zip(dims, np.shape(v)[2:], strict=True) for dims, v in variables.values())
    lags = max((size for each in sizes for dim, size in each if is_lag(dim)), default=0)
    labelled = {}
    for name in sorted(variables, key=lambda name: (*_LEADING, name).index(name)):
        dims, values = variables[name]
        dims = ("chain", "draw", *("lag" if is_lag(dim) else dim for dim in dims))
        padding = [
            (0, lags - n if d == "lag" else 0) for d, n in zip(dims, values.shape, strict=True)
        ]
        labelled[name] = (
            dims,
            np.ascontiguousarray(np.pad(values, padding) if np.any(padding) else values),
        )
    lengths = {d: n for dims, v in labelled.values() for d, n in zip(dims, v.shape, strict=True)}
    numbers = {dim: np.arange(n) + (dim not in ("chain", "draw")) for dim, n in lengths.items()}
    return xr.Dataset(labelled, {dim: (coords or {}).get(dim, n) for dim, n in numbers.items()})


def with_names(posterior: xr.Dataset, names: Mapping[str, Sequence[str]]) -> xr.Dataset:
    """The draws with names along some dims, in place of their numbers, wherever those fit."""
    fitting = {dim: list(own) for dim, own in names.items() if posterior.sizes.get(dim) == len(own)}
    return posterior.assign_coords(fitting) if fitting else posterior


def numbered(posterior: xr.Dataset) -> xr.Dataset:
    """The draws with numbers from 1 in place of any names, as a file holds them."""
    named = (dim for dim in posterior.dims if posterior[dim].dtype.kind in "OUT")
    return posterior.assign_coords({dim: np.arange(1, posterior.sizes[dim] + 1) for dim in named})


def with_interval(draws: xr.DataArray, prob: float) -> xr.Dataset:
    """`mean`, `lower` and `upper` over the dim `sample`."""
    require_probability("prob", prob)
    limits = draws.quantile([(1 - prob) / 2, (1 + prob) / 2], "sample", skipna=False)
    lower, upper = limits.drop_vars("quantile").assign_attrs(draws.attrs)
    mean = draws.mean("sample", keep_attrs=True)
    return xr.Dataset({"mean": mean, "lower": lower, "upper": upper}, attrs={"prob": prob})


def surface_with_interval(
    rows: Callable[[slice], Array], draws: int, grid: xr.DataArray, prob: float
) -> xr.Dataset:
    """`with_interval` for a kernel, from a function that gives (draw, some rows, source)."""
    require_size("The surface", 3 * grid.size**2, "Use a coarser grid.")
    height = max(_CHUNK // (draws * grid.size), 1)
    blocks = (rows(slice(start, start + height)) for start in range(0, grid.size, height))
    dims = ("sample", "grid", "source")
    surface = xr.concat([with_interval(xr.DataArray(b, dims=dims), prob) for b in blocks], "grid")
    return surface.assign_coords(grid=grid, source=("source", grid.values, grid.attrs))
