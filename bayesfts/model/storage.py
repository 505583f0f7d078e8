"""The file of a saved fit: netCDF groups of numbers, and JSON text. Nothing in it is ever run."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike, atomic, expanded
from bayesfts.core.limits import require_size
from bayesfts.core.version import __version__

Result = TypeVar("Result")

FORMAT = "bayesfts fit"
FORMAT_VERSION = 3

_VERSION_1_GROUPS = ("posterior", "sample_stats", "data", "space")
_COMPRESSED = {"zlib": True, "complevel": 1, "shuffle": True}
_SMALL = 5000  # values, below which compressing an array saves less than its index costs


@dataclass(frozen=True)
class Stored:
    """A fit as plain values: a `header` for JSON, named `groups`, and any fits inside it."""

    header: Mapping[str, Any]
    groups: Mapping[str, xr.Dataset]
    parts: Sequence["Stored"] = ()
    version: int = FORMAT_VERSION  # of the file that it came from

    def outline(self) -> dict[str, Any]:
        """The header, with the names of the groups and the outlines of the parts."""
        parts = [part.outline() for part in self.parts]
        return {**self.header, "groups": list(self.groups), "parts": parts}

    def walk(self, folder: str = "") -> Iterator[tuple[str, xr.Dataset]]:
        """Every group with its path in the file, in the order of the checksum."""
        yield from ((folder + name, group) for name, group in self.groups.items())
        for number, part in enumerate(self.parts):
            yield from part.walk(f"{folder}part{number}/")


def write(stored: Stored, path: PathLike) -> None:
    """Write a fit atomically."""
    header = json.dumps(stored.outline())
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "bayesfts_version": __version__,
        "header": header,
        "sha256": _digest(header, stored),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **dict(stored.walk())})
    with atomic(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=_compression(stored))


def _compression(stored: Stored) -> dict[str, dict[Any, Any]]:
    """The encoding of the large arrays. It loses nothing, and any netCDF reader undoes it."""
    return {
        f"/{path}": {name: _COMPRESSED for name, array in group.items() if array.size > _SMALL}
        for path, group in stored.walk()
    }


def is_saved_fit(path: PathLike) -> bool:
    """Whether a file says that it is a saved fit, of any version."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "format_version" in file.attrs and "header" in file.attrs
    except OSError:
        return False


def read_header(path: PathLike) -> dict[str, Any]:
    """The header of a saved fit, unchecked."""
    import h5py

    with h5py.File(expanded(path), "r") as file:
        return dict(json.loads(file.attrs["header"]))


def read(path: PathLike, rebuild: Callable[[Stored], Result]) -> Result:
    """What `rebuild` makes of a file's checked contents."""
    import h5py

    file = expanded(path)
    if not file.is_file():
        raise InputError(f"Cannot load {path}: there is no such file.")
    try:
        # h5netcdf prints a stray traceback if it is the first to meet a damaged root.
        with h5py.File(file, "r") as root:
            _require_known_format(dict(root.attrs))
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            for variable in (v for node in tree.subtree for v in node.variables.values()):
                require_size("One of its arrays", variable.size, "It cannot be a saved fit.")
            header, digest = tree.attrs["header"], tree.attrs["sha256"]
            stored = _gather(json.loads(header), tree, int(tree.attrs["format_version"]))
        if _digest(header, stored) != digest:
            raise InputError("It is damaged: its contents do not match their checksum.")
        return rebuild(stored)
    except InputError as error:
        raise InputError(f"Cannot load {path}. {error}") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"Cannot load {path}. It is damaged, or is not a fit saved by bayesfts ({error})."
        ) from error


def _gather(outline: dict[str, Any], tree: Any, version: int) -> Stored:
    names, parts = outline.pop("groups", _VERSION_1_GROUPS), outline.pop("parts", ())
    return Stored(
        outline,
        {name: tree[name].to_dataset().load().drop_encoding() for name in names},
        [_gather(part, tree[f"part{number}"], version) for number, part in enumerate(parts)],
        version,
    )


def _require_known_format(attrs: dict[Any, Any]) -> None:
    if attrs.get("format") != FORMAT:
        raise InputError("It is a netCDF file, but not a fit saved by bayesfts.")
    if attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"It has format version {attrs['format_version']}, from a newer bayesfts. This release "
            f"({__version__}) reads up to version {FORMAT_VERSION}: upgrade bayesfts."
        )


def _digest(header: str, stored: Stored) -> str:
    digest = hashlib.sha256(header.encode())
    for _, group in stored.walk():
        for name in sorted(map(str, group.variables)):
            if group[name].dtype.kind in "biuf":
                digest.update(np.ascontiguousarray(group[name].values, dtype="<f8").tobytes())
    return digest.hexdigest()
