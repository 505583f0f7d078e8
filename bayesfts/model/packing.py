"""The record of a fit as a header and groups of arrays, and back."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.labels import numbered, with_names
from bayesfts.core.spec import frozen, plain
from bayesfts.forecasting.fitted import Fitted
from bayesfts.model.storage import Stored
from bayesfts.space import ScoreSpace
from bayesfts.space.censoring import Censoring
from bayesfts.space.design import Design
from bayesfts.space.inputs import Blocks, Inputs
from bayesfts.space.missing import PointFiller
from bayesfts.space.moving import Movement
from bayesfts.space.surface import Surface
from bayesfts.space.transforms import Scaling
from bayesfts.space.waking import Waking

_SPACE_DIMS = {
    "weights": ("grid",),
    "coefficients": ("term", "grid"),
    "spread": ("term", "root"),
    "functions": ("component", "grid"),
    "scale": ("component",),
    "explained": ("component",),
    "carry": ("window",),
    "gain": ("block",),
    "doubt": ("grid",),
}
_OPTIONAL_DIMS = {
    "lean": ("component", "grid"),
    "walks": ("direction", "component"),
    "rough": ("input", "input_term"),
    "guessed": ("latest", "covariate"),
    "gain_shape": ("block", "grid"),
}
_PARTS: dict[str, type[Any]] = {
    "inputs": Inputs,
    "blocks": Blocks,
    "surface": Surface,
    "censoring": Censoring,
    "waking": Waking,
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
        "scaling": [space.scaling.centre, space.scaling.scale],
        "counts": space.scaling.counts,
        "covariates": list(fit.covariates.columns),
        "filler_noise": space.filler.noise,
        "movement": [space.movement.level_keep, space.movement.scale_keep],
    }
    data = {
        "time": curves.time.values.astype(np.int64),
        "grid": curves.grid.values,
        "curves": (("time", "grid"), curves.values),
        "covariates": (("time", "covariate"), fit.covariates.to_numpy(dtype=float)),
    }
    arrays = {name: (dims, getattr(space, name)) for name, dims in _SPACE_DIMS.items()}
    arrays["filler"] = ("factor", "grid"), space.filler.factors
    optional: dict[str, Any] = {
        name: (dims, getattr(space, name)) for name, dims in _OPTIONAL_DIMS.items()
    }
    optional["unit"] = ("grid",), space.movement.unit
    arrays |= {name: array for name, array in optional.items() if array[1] is not None}
    groups = {"posterior": numbered(fit.posterior), "sample_stats": fit.sample_stats}
    groups |= {"data": xr.Dataset(data), "space": xr.Dataset(arrays)}
    groups |= {name: as_group(part) for name in _PARTS if (part := getattr(space, name))}
    return Stored(header, groups)


def as_group(part: Any) -> xr.Dataset:
    """A dataclass of arrays."""
    return xr.Dataset(
        {k: ([f"{k}_{axis}" for axis in range(v.ndim)], v) for k, v in vars(part).items()}
    )


def from_group(kind: type[Any], group: xr.Dataset | None) -> Any:
    """The inverse of `as_group`, or None for no group."""
    return None if group is None else kind(**{str(k): v.values for k, v in group.items()})


def stored_scaling(model: Any, header: Any, values: Array) -> Scaling:
    """That of a fit to these values."""
    scaling = Scaling.of(model.transform, model.bounds, values, *header["scaling"])
    return replace(scaling, counts=header.get("counts", False))


def unpack(model: Any, stored: Stored) -> tuple[Any, ...]:
    """The fields of the record, in order."""
    header: Any = stored.header
    groups: Any = stored.groups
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
    level_keep, scale_keep = header.get("movement", (None, None))
    unit = arrays["unit"].values if "unit" in arrays else None
    space = ScoreSpace(
        grid=grid,
        scaling=stored_scaling(model, header, curves.values),
        design=design,
        rule=model.remainder_rule,
        half_life=model.half_life,
        filler=PointFiller(arrays["filler"].values, header["filler_noise"]),
        movement=Movement(level_keep, scale_keep, unit),
        **{name: arrays[name].values for name in (*_SPACE_DIMS, *_OPTIONAL_DIMS) if name in arrays},
        **{name: from_group(kind, groups.get(name)) for name, kind in _PARTS.items()},
    )
    covariates = pd.DataFrame(data["covariates"].values, pd.Index(time), header["covariates"])
    encoded = space.encode(curves, covariates)
    draws = with_names(groups["posterior"], model.labels(space)), groups["sample_stats"]
    return model, curves, covariates, space, encoded, *draws, header["info"]
