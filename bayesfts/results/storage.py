"""Saved fits: one netCDF file of numbers and JSON text. Nothing in it is ever run."""

import hashlib
import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike, atomic, expanded
from bayesfts.core.limits import require_size
from bayesfts.core.spec import from_dict, frozen, plain
from bayesfts.core.version import __version__
from bayesfts.space import ScoreSpace
from bayesfts.space.means import Design
from bayesfts.space.missing import PointFiller

if TYPE_CHECKING:
    from bayesfts.results.fit import Fit

FORMAT = "bayesfts fit"
FORMAT_VERSION = 1

_GROUPS = ("posterior", "sample_stats", "data", "space")
_SPACE_DIMS = {
    "weights": ("grid",),
    "coefficients": ("term", "grid"),
    "spread": ("term", "root"),
    "functions": ("component", "grid"),
    "scale": ("component",),
    "explained": ("component",),
}


def save(fit: "Fit", path: PathLike) -> None:
    """Write a fit atomically."""
    curves, space = fit.curves, fit.space
    header = json.dumps(
        {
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
    )
    data = {
        "time": curves.time.values.astype(np.int64),
        "grid": curves.grid.values,
        "curves": (("time", "grid"), curves.values),
        "covariates": (("time", "covariate"), fit.covariates.to_numpy(dtype=float)),
    }
    arrays = {name: (dims, getattr(space, name)) for name, dims in _SPACE_DIMS.items()}
    arrays["filler"] = ("factor", "grid"), space.filler.factors
    datasets = fit.posterior, fit.sample_stats, xr.Dataset(data), xr.Dataset(arrays)
    groups = dict(zip(_GROUPS, datasets, strict=True))
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bayesfts_version": __version__,
        "header": header,
        "sha256": _digest(header, groups),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    with atomic(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def is_saved_fit(path: PathLike) -> bool:
    """Whether a file says that it is a saved fit, of any version."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "format_version" in file.attrs and "header" in file.attrs
    except OSError:
        return False


def load(path: PathLike) -> "Fit":
    """Read a fit that `Fit.save` wrote, under this release or an earlier one."""
    import h5py

    file = expanded(path)
    if not file.is_file():
        raise InputError(f"Cannot load {path}: there is no such file.")
    try:
        # h5netcdf prints a stray traceback if it is the first to meet a damaged root.
        with h5py.File(file, "r") as root:
            _require_known_format(dict(root.attrs))
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            groups = {name: tree[name].to_dataset() for name in _GROUPS}
            for variable in (v for group in groups.values() for v in group.variables.values()):
                require_size("One of its arrays", variable.size, "It cannot be a saved fit.")
            groups = {name: group.load().drop_encoding() for name, group in groups.items()}
            header, digest = tree.attrs["header"], tree.attrs["sha256"]
        if _digest(header, groups) != digest:
            raise InputError("It is damaged: its contents do not match their checksum.")
        return _rebuild(json.loads(header), groups)
    except InputError as error:
        raise InputError(f"Cannot load {path}. {error}") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"Cannot load {path}. It is damaged, or is not a fit saved by bayesfts ({error})."
        ) from error


def _require_known_format(attrs: dict[Any, Any]) -> None:
    if attrs.get("format") != FORMAT:
        raise InputError("It is a netCDF file, but not a fit saved by bayesfts.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"It has format version {attrs['format_version']}, from a newer bayesfts. This release "
            f"({__version__}) reads up to version {FORMAT_VERSION}: upgrade bayesfts."
        )


def _digest(header: str, groups: dict[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(header.encode())
    for group in groups.values():
        for name in sorted(map(str, group.variables)):
            if group[name].dtype.kind in "biuf":
                digest.update(np.ascontiguousarray(group[name].values, dtype="<f8").tobytes())
    return digest.hexdigest()


def _rebuild(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> "Fit":
    model: Any = from_dict(header["model"])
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
    return model.fit_class(
        model,
        curves,
        covariates,
        space,
        space.encode(curves, covariates),
        groups["posterior"],
        groups["sample_stats"],
        header["info"],
    )
