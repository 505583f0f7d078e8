"""The record of a fit as a header and groups of arrays, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.spec import frozen, plain
from bayesfts.forecasting.fitted import Fitted
from bayesfts.model.storage import Stored
from bayesfts.space import ScoreSpace
from bayesfts.space.means import Design
from bayesfts.space.missing import PointFiller

_SPACE_DIMS = {
    "weights": ("grid",),
    "coefficients": ("term", "grid"),
    "spread": ("term", "root"),
    "functions": ("component", "grid"),
    "scale": ("component",),
    "explained": ("component",),
}


def pack(fit: Fitted) -> Stored:
    """All that `unpack` needs."""
    curves, space = fit.curves, fit.space
    header = {
        "model": fit.model.to_dict(),
        "info": plain(fit.info),
        "name": None if curves.name is None else str(curves.name),
        "attrs": plain(curves.attrs),
        "grid_attrs": plain(curves.grid.attrs),
        "time_attrs": plain(curves.time.attrs),
        "time_type": str(curves.time.dtype),
        "design": asdict(space.design),
        "persistence": float(space.persistence),
        "filler_noise": space.filler.noise,
    }
    data = {
        "time": curves.time.values.astype(np.int64),
        "grid": curves.grid.values,
        "curves": (("time", "grid"), curves.values),
        "covariates": (("time", "covariate"), fit.covariates.to_numpy(dtype=float)),
    }
    arrays = {name: (dims, getattr(space, name)) for name, dims in _SPACE_DIMS.items()}
    arrays["filler"] = ("factor", "grid"), space.filler.factors
    groups = {"posterior": fit.posterior, "sample_stats": fit.sample_stats}
    return Stored(header, groups | {"data": xr.Dataset(data), "space": xr.Dataset(arrays)})


def unpack(model: Any, stored: Stored) -> tuple[Any, ...]:
    """The fields of the record, in order."""
    header, groups = stored.header, stored.groups
    data, arrays = groups["data"], groups["space"]
    time, grid = data["time"].values.astype(header["time_type"]), data["grid"].values
    curves = xr.DataArray(
        data["curves"].values,
        coords={
            "time": ("time", time, header["time_attrs"]),
            "grid": ("grid", grid, header["grid_attrs"]),
        },
        dims=("time", "grid"),
        name=header["name"],
        attrs=header["attrs"],
    )
    design = Design(**{name: frozen(value) for name, value in header["design"].items()})
    space = ScoreSpace(
        grid=grid,
        transform=model.transform,
        design=design,
        persistence=header["persistence"],
        filler=PointFiller(arrays["filler"].values, header["filler_noise"]),
        **{name: arrays[name].values for name in _SPACE_DIMS},
    )
    covariates = pd.DataFrame(data["covariates"].values, pd.Index(time), list(design.covariates))
    encoded, draws = space.encode(curves, covariates), (groups["posterior"], groups["sample_stats"])
    return model, curves, covariates, space, encoded, *draws, header["info"]
