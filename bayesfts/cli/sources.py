"""Where a command's fit comes from: curves and a model, or a saved file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayesfts.cli.messages import say
from bayesfts.cli.modelling import Modelling, Sampling
from bayesfts.cli.reading import Reading
from bayesfts.core.errors import InputError
from bayesfts.core.files import expanded
from bayesfts.curves import describe_holidays
from bayesfts.model.base import Model
from bayesfts.model.files import load
from bayesfts.model.fit import Fit
from bayesfts.model.storage import is_saved_fit


@dataclass(frozen=True, eq=False)
class Pending:
    """A fit that is yet to be made, so that a command can check its other options first."""

    model: Model
    curves: xr.DataArray
    options: dict[str, Any]


def finished(
    source: Fit | Pending, covariates: pd.DataFrame | None, seed: int | None, quiet: bool
) -> Fit:
    """The saved fit, or the pending one made now."""
    if isinstance(source, Fit):
        return source
    return source.model.fit(
        source.curves, covariates=covariates, seed=seed, progress=not quiet, **source.options
    )


def curves_in(path: Path, reading: Reading) -> xr.DataArray:
    """The curves of a file that must not be a saved fit."""
    if _is_fit(path):
        raise InputError(f"{path} is a saved fit, but this command needs curves.")
    curves = reading.curves(path)
    if closed := describe_holidays(curves.time.values):
        say(f"note: Taken for holidays in {path}, and not for gaps: {closed}.")
    return curves


def from_data(path: Path, reading: Reading, modelling: Modelling, sampling: Sampling) -> Pending:
    """The fit that the options describe."""
    model = modelling.one()
    options = sampling.options([model])
    return Pending(model, curves_in(path, reading), options)


def from_data_or_fit(
    path: Path, reading: Reading, modelling: Modelling, sampling: Sampling
) -> Fit | Pending:
    """A saved fit, or else `from_data`."""
    if not _is_fit(path):
        return from_data(path, reading, modelling, sampling)
    for group in modelling, sampling:
        group.refuse(f"{path} is a saved fit")
    return load(path)


def _is_fit(path: Path) -> bool:
    # Looking into a pipe would use up its contents.
    file = expanded(path)
    return os.path.isfile(file) and is_saved_fit(file)  # noqa: PTH113  # never raises
