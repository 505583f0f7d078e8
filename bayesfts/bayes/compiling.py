"""Building PyMC models, and compiling each structure only once in a process."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfts.bayes.stack import nutpie, pm, pytensor
from bayesfts.core.arrays import Array
from bayesfts.core.progress import progress_bar
from bayesfts.results.labels import Variables

if TYPE_CHECKING:
    from bayesfts.bayes.model import BayesianModel

_KEPT = 64
_cache: OrderedDict[Hashable, "Compiled"] = OrderedDict()
_lock = threading.RLock()  # PyTensor's settings are global, so only one thread may compile
_compilations = 0


def compilations() -> int:
    """How many models this process has compiled."""
    return _compilations


@contextmanager
def interpreted() -> Iterator[None]:
    """Run PyTensor's one-off graphs (constants, shapes, starting points) in plain Python.

    Its default is to compile C for each, which takes longer than all the sampling, and needs a
    compiler. The log density is compiled by Numba regardless.
    """
    with (
        _lock,
        pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


class Compiled:
    """A model compiled by nutpie, with the dims of the variables that it reports."""

    def __init__(self, program: Any, dims: Mapping[str, tuple[str, ...]]) -> None:
        self.program, self.dims = program, dims

    def with_data(self, statistics: Mapping[str, Array]) -> "Compiled":
        """The same code, reading other data."""
        used = {variable.name for variable in self.program.logp_func.get_shared()}
        used |= {variable.name for variable in self.program.expand_func.get_shared()}
        data = {name: value for name, value in statistics.items() if name in used}
        return Compiled(self.program.with_data(**data), self.dims)


def empty_model(model: "BayesianModel", size: int) -> Any:
    """A PyMC model with only its dims, apart from any model that the caller has open."""
    coords = {dim: np.arange(1, length + 1) for dim, length in model.dims(size).items()}
    return pm.Model(coords=coords, check_bounds=False, model=None)


def build(model: "BayesianModel", statistics: Mapping[str, Array], size: int) -> Any:
    """The PyMC model, with every statistic in a `pm.Data` named `data_…`."""
    with interpreted(), empty_model(model, size) as built:
        model.declare({k: pm.Data(f"data_{k}", _doubles(v)) for k, v in statistics.items()}, size)
    return built


def compiled(
    model: "BayesianModel", statistics: Mapping[str, Array], size: int, progress: bool
) -> Compiled:
    """The model's log density and gradient as machine code, reading these statistics."""
    global _compilations
    key = model.structure(), size
    with _lock:
        if key not in _cache:
            with progress_bar("Compiling (once for each kind of model)", None, progress):
                _cache[key] = _compile(build(model, statistics, size))
            _compilations += 1
            if len(_cache) > _KEPT:
                _cache.popitem(last=False)
        _cache.move_to_end(key)
        return _cache[key].with_data({f"data_{k}": _doubles(v) for k, v in statistics.items()})


def _compile(built: Any) -> Compiled:
    from pytensor.graph.traversal import ancestors

    with interpreted():
        # nutpie's starting points would keep reading the data that the model was compiled with.
        # So that a fit never depends on an earlier one, variables tied to the data start at 0.
        starts = {
            variable: np.zeros(variable.shape.eval())
            for variable in built.free_RVs
            if built.rvs_to_transforms[variable] is None
            and not set(built.data_vars).isdisjoint(ancestors([variable]))
        }
        program = nutpie.compile_pymc_model(built, initial_points=starts)
    return Compiled(program, parameter_dims(built))


def prior_draws(built: Any, draws: int, rng: np.random.Generator) -> Variables:
    """One chain of draws of every parameter from its prior."""
    dims = parameter_dims(built)
    with interpreted():
        values = pm.draw([built[name] for name in dims], draws, random_seed=rng)
    shaped = (np.reshape(value, (1, draws, *np.shape(value)[draws > 1 :])) for value in values)
    return {name: (dims[name], value) for name, value in zip(dims, shaped, strict=True)}


def parameter_dims(built: Any) -> dict[str, tuple[str, ...]]:
    """The dims of each parameter, made up where the declaration named none."""
    return {
        variable.name: tuple(
            built.named_vars_to_dims.get(variable.name)
            or (f"{variable.name}_dim_{axis}" for axis in range(variable.ndim))
        )
        for variable in [*built.deterministics, *built.free_RVs]
    }


def _doubles(value: Any) -> Array:
    return np.array(value, dtype=float, order="C")
