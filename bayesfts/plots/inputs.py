"""Checks of the labelled data that plots take."""

import xarray as xr

from bayesfts.core.errors import InputError


def require_array(name: str, array: object, *dims: str) -> xr.DataArray:
    """A DataArray with exactly these dims, in this order.

    A dim that selection has reduced to a scalar coordinate is put back.
    """
    wanted = f"{name} must be a DataArray with dims ({', '.join(dims)})"
    if not isinstance(array, xr.DataArray):
        raise InputError(f"{wanted}, not {type(array).__name__}.")
    selected = [dim for dim in dims if dim in array.coords and array[dim].ndim == 0]
    whole = array.expand_dims(selected)
    if set(whole.dims) != set(dims):
        raise InputError(f"{wanted}, but its dims are ({', '.join(map(str, array.dims))}).")
    if whole.size == 0:
        raise InputError(f"{name} is empty, so there is nothing to draw.")
    if whole.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {whole.dtype}.")
    return whole.transpose(*dims)


def require_variables(name: str, dataset: object, *variables: str) -> xr.Dataset:
    """A Dataset that has all of these variables."""
    wanted = f"{name} must be a Dataset with the variables {', '.join(variables)}"
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"{wanted}, not {type(dataset).__name__}.")
    if absent := [variable for variable in variables if variable not in dataset]:
        raise InputError(f"{wanted}, but it lacks {', '.join(absent)}.")
    return dataset


def other_dims(array: object, known: str) -> list[str]:
    """The dims of a DataArray besides the known one, for plots that take any name there."""
    return [str(dim) for dim in getattr(array, "dims", ()) if dim != known]


def at_times(name: str, array: xr.DataArray, target: xr.DataArray) -> xr.DataArray:
    """The array at the target's times, with NaN at those it lacks."""
    have, want = array["time"].values, target["time"].values
    if not set(array.get_index("time")) & set(target.get_index("time")):
        raise InputError(
            f"{name} runs from {have[0]} to {have[-1]}, and has none of the times to be drawn, "
            f"{want[0]} to {want[-1]}."
        )
    return array.assign_coords(time=have).reindex(time=want)
