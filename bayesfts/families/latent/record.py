"""The record of a latent fit, and its form in a file."""

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, quadrature
from bayesfts.core.labels import numbered, with_names
from bayesfts.core.spec import frozen, plain
from bayesfts.curves.points import Points, axis, listed
from bayesfts.families.latent.principal import to_draws
from bayesfts.families.latent.space import LatentSpace
from bayesfts.families.latent.splines import Splines
from bayesfts.families.latent.sums import Draw
from bayesfts.families.latent.volatility import Volatility
from bayesfts.forecasting.fitted import Fitted
from bayesfts.model.packing import as_group, from_group, stored_scaling
from bayesfts.model.storage import Stored
from bayesfts.processes.level import LevelRecursion
from bayesfts.space.censoring import Censoring
from bayesfts.space.design import Design

_PILOT_DIMS = ("spline", "term"), ("spline", "component"), ("lag", "component", "source"), ()


class LatentRecord(Fitted):
    """`curves` are `Points` unless they share a grid, and `encoded` are `Observations`."""

    curves: Any
    space: Any
    encoded: Any

    @cached_property
    def points(self) -> Points:
        """The fitted curves, an observation at a time."""
        return self.curves if isinstance(self.curves, Points) else listed(self.curves, shared=True)

    def as_curves(self, values: Array, time: xr.DataArray, grid: xr.DataArray) -> xr.DataArray:
        """Values (time, grid) with the data's name and units."""
        return xr.DataArray(values, [time, grid], name=self.curves.name, attrs=self.curves.attrs)

    def draws(self, draws: int | Array | None = None) -> list[Draw]:
        """The draws that `parameters` would give, as the filter takes them."""
        return to_draws(self.space, self.parameters(draws))


def pack(fit: LatentRecord) -> Stored:
    """All that `unpack` needs."""
    points, space = fit.points, fit.space
    header: dict[str, Any] = {
        "model": fit.model.to_dict(),
        "info": plain(fit.info),
        "name": points.name,
        "attrs": [plain(labelled.attrs) for labelled in (points, points.time, points.grid)],
        "time_type": str(points.time.dtype),
        "shared": points.shared,
        "design": asdict(space.design),
        "scaling": [space.scaling.centre, space.scaling.scale],
        "counts": space.scaling.counts,
        "explained": plain(space.explained),
        "centre": space.centre,
        "scale": space.scale,
        "volatility": None,
    }
    data = {
        "time": points.time.values.astype(np.int64),
        "grid": points.grid.values,
        "covariates": (("time", "covariate"), fit.covariates.to_numpy(dtype=float)),
        **{name: ("observation", getattr(points, name)) for name in ("rows", "at", "values")},
    }
    arrays: dict[str, Any] = {"knots": ("knot", space.splines.knots)}
    if space.volatility:
        recursion = space.volatility.recursion
        header["volatility"] = [float(recursion.reaction), float(recursion.memory)]
        arrays |= zip(
            Draw._fields, zip(_PILOT_DIMS, space.volatility.pilot, strict=True), strict=True
        )
    groups = {"posterior": numbered(fit.posterior), "sample_stats": fit.sample_stats}
    if space.censoring:
        groups["censoring"] = as_group(space.censoring)
    return Stored(header, groups | {"data": xr.Dataset(data), "space": xr.Dataset(arrays)})


def unpack(model: Any, stored: Stored) -> tuple[Any, ...]:
    """The fields of the record, in order."""
    header, groups = stored.header, stored.groups
    data, arrays, (attrs, time_attrs, grid_attrs) = groups["data"], groups["space"], header["attrs"]
    time, grid = data["time"].values.astype(header["time_type"]), data["grid"].values
    points = Points(
        axis("time", time, time_attrs),
        axis("grid", grid, grid_attrs),
        data["rows"].values,
        data["at"].values,
        data["values"].values,
        header["shared"],
        header["name"],
        attrs,
    )
    volatility = header["volatility"] and Volatility(
        Draw(*(arrays[name].values for name in Draw._fields)), LevelRecursion(*header["volatility"])
    )
    space = LatentSpace(
        grid=grid,
        weights=quadrature(grid, model.weights),
        scaling=stored_scaling(model, header, points.values),
        design=Design(**{name: frozen(value) for name, value in header["design"].items()}),
        splines=Splines(arrays["knots"].values),
        centre=header["centre"],
        scale=header["scale"],
        explained=np.array(header["explained"]),
        volatility=volatility,
        censoring=from_group(Censoring, groups.get("censoring")),
    )
    covariates = pd.DataFrame(data["covariates"].values, pd.Index(time), list(space.design.order))
    encoded = space.encode(points, covariates)
    curves = points.table() if points.shared else points
    return (
        model,
        curves,
        covariates,
        space,
        encoded,
        with_names(groups["posterior"], model.labels(space)),
        groups["sample_stats"],
        header["info"],
    )
