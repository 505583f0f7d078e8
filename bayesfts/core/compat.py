"""Every difference between the two stacks: PyMC 5 with ArviZ 0.23, and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import KeysView
from importlib.metadata import version
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.core.dataset_variables import DataVariables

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


def checkable_data(**groups: xr.Dataset) -> Any:
    """`inference_data` whose LOO-PIT reads the first observed variable unless given another.

    ArviZ 1 looks its log-likelihood up by the same name, and `loo` allows only one variable there,
    so the name is added as a coordinate. ArviZ 0.23 falls back on the only one by itself.
    """
    data = inference_data(**groups)
    if isinstance(data, xr.DataTree):
        data["observed_data"] = _Observed(data["observed_data"].to_dataset())
        if "log_likelihood" in data:
            (density,) = data["log_likelihood"].data_vars.values()
            first = next(iter(groups["observed_data"]))
            data["log_likelihood"].coords[first] = density.variable
    return data


class _FirstKey(DataVariables):
    def keys(self) -> KeysView[Any]:
        return dict.fromkeys(list(self)[:1]).keys()


class _Observed(xr.DataTree):
    """Given no name, ArviZ 1's `loo_pit` checks all of `data_vars.keys()`, and fails on a curve.

    So that one listing stops at the first variable. Every other way of reading finds them all.
    """

    __slots__ = ()

    @property
    def data_vars(self) -> DataVariables:
        return _FirstKey(self.to_dataset())


def chain_statistics(draws: Array, tail: bool = True) -> dict[str, Array]:
    """ArviZ's bulk and tail ESS and rank-normalised R-hat, for draws (chain, draw, parameter)."""
    az = arviz()
    if len(draws) == 1:  # R-hat needs two chains, and splits each of them anyway
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    data = xr.Dataset({"x": (("chain", "draw", "parameter"), draws)})
    with np.errstate(invalid="ignore", divide="ignore"):
        statistics = {
            "ess_bulk": az.ess(data, method="bulk"),
            **({"ess_tail": az.ess(data, method="tail", prob=(0.05, 0.95))} if tail else {}),
            "r_hat": az.rhat(data),
        }
    return {name: values["x"].values for name, values in statistics.items()}


class LeaveOneOut(NamedTuple):
    """ArviZ's PSIS-LOO estimate."""

    elpd: Array  # (observation,)
    pareto_k: Array  # (observation,)


def leave_one_out(posterior: xr.Dataset, log_likelihood: Array) -> LeaveOneOut:
    """From the log-likelihood (draw, observation) under all the posterior's draws, in order."""
    coords = {dim: posterior[dim] for dim in ("chain", "draw")}
    by_chain = log_likelihood.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    group = xr.Dataset({"y": (("chain", "draw", "observation"), by_chain)}, coords)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        loo = arviz().loo(inference_data(posterior=posterior, log_likelihood=group), pointwise=True)
    elpd = loo.elpd_i if _major("arviz") >= 1 else loo.loo_i
    return LeaveOneOut(elpd.values, loo.pareto_k.values)


def gradient_method() -> str:
    """The name under which a PyTensor Op declares its reverse-mode gradient."""
    return "pullback" if _major("pytensor") >= 3 else "L_op"
