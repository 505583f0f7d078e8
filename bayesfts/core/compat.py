"""Every difference between the two stacks: PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import warnings
from importlib.metadata import version
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array


def _major(package: str) -> int:
    return int(version(package).partition(".")[0])


def arviz() -> ModuleType:
    """ArviZ, without the notice of coming changes that 0.23 gives on import."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def inference_data(**groups: xr.Dataset) -> Any:
    """Copies of the groups that are not empty, as a `DataTree` or an `InferenceData`."""
    filled = {name: group.copy(deep=True) for name, group in groups.items() if group}
    if _major("arviz") >= 1:
        return xr.DataTree.from_dict(filled)
    return arviz().InferenceData(**filled)


def group(trace: Any, name: str) -> xr.Dataset:
    """One group of a sampler's output."""
    found = trace[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def chain_statistics(draws: Array) -> dict[str, Array]:
    """ArviZ's bulk and tail ESS and rank-normalised R-hat, for draws (chain, draw, parameter)."""
    az = arviz()
    if len(draws) == 1:  # R-hat needs two chains, and splits each of them anyway
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    data = xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
    with np.errstate(invalid="ignore", divide="ignore"):
        statistics = {
            "ess_bulk": az.ess(data, method="bulk"),
            "ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95)),
            "r_hat": az.rhat(data),
        }
    return {name: values["x"].values for name, values in statistics.items()}


def gradient_method() -> str:
    """The name under which a PyTensor Op declares its reverse-mode gradient."""
    return "pullback" if _major("pytensor") >= 3 else "L_op"
