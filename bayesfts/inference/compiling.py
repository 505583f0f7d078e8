"""Building PyMC models, and compiling each structure only once in a process."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.labels import Variables
from bayesfts.core.progress import progress_bar
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.stack import nutpie, pm, pytensor
from bayesfts.inference.tape.lowering import Unsupported
from bayesfts.inference.tape.program import TapedModel

_KEPT = 64
_cache: OrderedDict[Hashable, "_Template"] = OrderedDict()
_lock = threading.RLock()  # PyTensor's settings are global, so only one thread may compile
_compilations = 0


def compilations() -> int:
    """How many models this process has compiled."""
    return _compilations


@contextmanager
def interpreted() -> Iterator[None]:
    """Run PyTensor's one-off graphs (constants, shapes, starting points) in plain Python.

    Its default is to compile C for each, which takes longer than all the sampling, and needs a
    compiler.
    """
    with (
        _lock,
        pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


@dataclass(frozen=True)
class Compiled:
    """A `program` that nutpie can sample, and the dims of the parameters that it reports."""

    program: Any
    dims: Mapping[str, tuple[str, ...]]


class _Template:
    """One model structure, ready for any data: on a tape if it can be, or else through Numba."""

    def __init__(self, built: Any, compiler: str) -> None:
        self._dims = parameter_dims(built)
        self._data = {variable.name for variable in built.data_vars}
        with interpreted():
            point = _starting_point(built)
            self._start = np.concatenate([value.ravel() for value in point.values()])
            try:
                if compiler == "nutpie":
                    raise Unsupported
                shapes = {variable: value.shape for variable, value in point.items()}
                self._code: Any = TapedModel(built, shapes, list(self._dims))
                self._code.with_data()
            except Unsupported as error:
                if compiler == "tape":
                    raise InputError(f"The tape cannot run this model: {error}") from None
                self._code = nutpie.compile_pymc_model(built)
                functions = self._code.logp_func, self._code.expand_func
                self._data &= {v.name for function in functions for v in function.get_shared()}

    def _jittered(self, seed: int) -> Array:
        return self._start + np.random.default_rng(seed).uniform(-1, 1, len(self._start))

    def bind(self, data: Mapping[str, Array]) -> Compiled:
        with interpreted():
            program = self._code.with_data(**{name: data[name] for name in self._data & set(data)})
        return Compiled(replace(program, initial_point_func=self._jittered), self._dims)


def _starting_point(built: Any) -> dict[Any, Array]:
    """PyMC's starting point, by unconstrained variable.

    Variables whose priors read the data start at 0 instead, so that a fit never depends on the
    data that its model was first compiled with.
    """
    point, data = built.initial_point(0), set(built.data_vars)
    values = {variable: built.rvs_to_values[variable] for variable in built.free_RVs}
    return {
        value: point[value.name] * data.isdisjoint(ancestors([variable]))
        for variable, value in values.items()
    }


def empty_model(model: Declaration, size: int) -> Any:
    """A PyMC model with only its dims, apart from any model that the caller has open."""
    coords = {dim: np.arange(1, length + 1) for dim, length in model.dims(size).items()}
    return pm.Model(coords=coords, check_bounds=False, model=None)


def build(model: Declaration, statistics: Mapping[str, Array], size: int) -> Any:
    """The PyMC model, with every statistic in a `pm.Data` named `data_…`."""
    with interpreted(), empty_model(model, size) as built:
        model.declare({k: pm.Data(f"data_{k}", _doubles(v)) for k, v in statistics.items()}, size)
    return built


def compiled(
    model: Declaration,
    statistics: Mapping[str, Array],
    size: int,
    progress: bool,
    compiler: str = "auto",
) -> Compiled:
    """The model's log density and gradient for nutpie, reading these statistics."""
    global _compilations
    key = model.structure(), size, compiler
    with _lock:
        if key not in _cache:
            with progress_bar("Compiling (once for each kind of model)", None, progress):
                _cache[key] = _Template(build(model, statistics, size), compiler)
            _compilations += 1
            if len(_cache) > _KEPT:
                _cache.popitem(last=False)
        _cache.move_to_end(key)
        return _cache[key].bind({f"data_{k}": _doubles(v) for k, v in statistics.items()})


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
