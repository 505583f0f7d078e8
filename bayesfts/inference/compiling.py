"""Building PyMC models, and compiling each structure only once in a process."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, warn
from bayesfts.core.labels import Variables
from bayesfts.core.progress import progress_bar
from bayesfts.inference.declaration import Declaration
from bayesfts.inference.graphs import fingerprint
from bayesfts.inference.stack import nutpie, pm, pytensor
from bayesfts.inference.tape import Unsupported

_KEPT = 64
_TRIES = 20  # for each draw that must have density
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
    compiler. Noting where each variable was made would take a fifth of the rest.
    """
    with (
        _lock,
        pytensor.config.change_flags(cxx="", mode="FAST_COMPILE", traceback__limit=0),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        yield


@dataclass(frozen=True)
class Compiled:
    """A `program` that nutpie can sample, and the dims of the parameters that it reports.

    `compiler` is the one that made it. If it is `bounded`, some points may have no density.
    """

    program: Any
    dims: Mapping[str, tuple[str, ...]]
    compiler: str
    bounded: bool


class _Template:
    """One model structure, ready for any data: on a tape if it can be, or else through Numba."""

    def __init__(self, built: Any, compiler: str) -> None:
        self._built, self._compiler, self._dims = built, compiler, parameter_dims(built)
        self._point = _starting_point(built)
        self._start = np.concatenate([value.ravel() for value in self._point.values()])
        self._code: Any = None

    def _jittered(self, seed: int) -> Array:
        return self._start + np.random.default_rng(seed).uniform(-1, 1, len(self._start))

    def bind(self, data: Mapping[str, Array]) -> Compiled:
        program = None if self._compiler == "nutpie" else self._on_tape(data)
        used = "nutpie" if program is None else "tape"
        return Compiled(
            program or self._by_nutpie(data), self._dims, used, self._built.check_bounds
        )

    def _on_tape(self, data: Mapping[str, Array]) -> Any:
        """The program, or None if the tape fails, after which nutpie's compiler takes over."""
        try:
            from bayesfts.inference.tape.program import TapedModel

            self._code = self._code or TapedModel(self._built, self._point, list(self._dims))
            return self._code.with_data(data, self._jittered)
        except Exception as error:  # it leans on the insides of three libraries
            foreseen = isinstance(error, Unsupported)
            reason = f"it lacks {error}" if foreseen else f"{type(error).__name__}: {error}"
            if self._compiler == "tape":
                raise InputError(
                    f"The tape cannot run this model ({reason}). Use compiler='nutpie'."
                ) from error
            if not foreseen:
                warn(
                    f"The tape failed on this model ({reason}). nutpie's compiler is used instead, "
                    "which can take a minute or two. Pass compiler='nutpie' to go straight to it."
                )
        self._compiler, self._code = "nutpie", None
        return None

    def _by_nutpie(self, data: Mapping[str, Array]) -> Any:
        program = self._code = self._code or nutpie.compile_pymc_model(self._built)
        for name, value in data.items():
            with suppress(KeyError):  # a statistic that the density does not read
                program = program.with_data(**{name: value})
        with suppress(TypeError):  # the field is private, and nutpie's own starts will do
            program = replace(program, initial_point_func=self._jittered)
        return program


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


def _is_users(model: Declaration) -> bool:
    return model.kind.startswith("user.")


def empty_model(model: Declaration, size: int) -> Any:
    """A PyMC model with only its dims, apart from any model that the caller has open.

    The package's families keep their distributions' arguments in range, so they need no checks.
    """
    coords = {dim: np.arange(1, length + 1) for dim, length in model.dims(size).items()}
    return pm.Model(coords=coords, check_bounds=_is_users(model), model=None)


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
    """The model's log density and gradient for nutpie, reading these statistics.

    `compiler` is "tape", "nutpie", or "auto" for the tape wherever it works.
    """
    global _compilations
    data = {f"data_{name}": _doubles(value) for name, value in statistics.items()}
    with interpreted():
        # A user's code may read any constant, so only its graph says what it now means.
        built = build(model, statistics, size) if _is_users(model) else None
        structure = model.structure() if built is None else _meaning(built, data)
        key = structure, size, compiler, tuple(value.shape[1:] for value in data.values())
        if key in _cache:
            _cache.move_to_end(key)
            return _cache[key].bind(data)
        with progress_bar("Compiling (once for each kind of model)", None, progress):
            template = _Template(built or build(model, statistics, size), compiler)
            result = template.bind(data)
        _cache[key] = template
        _compilations += 1
        if len(_cache) > _KEPT:
            _cache.popitem(last=False)
        return result


def _meaning(built: Any, data: Mapping[str, Array]) -> Hashable:
    """Everything in a PyMC model that its compiled code depends on."""
    dims, point = parameter_dims(built), _starting_point(built)
    outputs = [built.logp(), *built.replace_rvs_by_values([built[name] for name in dims])]
    graph = fingerprint(outputs, [*point, *(built[name] for name in data)])
    return graph, *data, *dims.items(), *((v.shape, v.tobytes()) for v in point.values())


def prior_draws(built: Any, draws: int, rng: np.random.Generator) -> Variables:
    """One chain of draws of every parameter from its prior."""
    dims = parameter_dims(built)
    if ignored := [term.name for term in built.potentials if term.name != "likelihood"]:
        warn(
            f"The prior draws ignore the Potential {', '.join(map(repr, ignored))}, which only "
            "the posterior includes. To have it in both, write it into a distribution."
        )
    with interpreted():
        if built.check_bounds:
            values = _possible_draws(built, [built[name] for name in dims], draws, rng)
        else:
            values = pm.draw([built[name] for name in dims], draws, random_seed=rng)
            values = values if draws > 1 else [value[None] for value in values]
    return {name: (dims[name], value[None]) for name, value in zip(dims, values, strict=True)}


def _possible_draws(built: Any, outputs: list[Any], draws: int, rng: np.random.Generator) -> Any:
    """Draws, less those in which one variable puts the arguments of another out of range."""
    with built:
        density = sum(pm.logp(v, v, warn_rvs=False).sum() for v in built.free_RVs)
        function = pm.pytensorf.compile(
            [], [density, *outputs], random_seed=int(rng.integers(2**31))
        )
    generators, kept = pm.pytensorf.find_rng_nodes(outputs), []
    for _ in range(_TRIES * max(draws, 10)):
        try:
            with np.errstate(all="ignore"):
                value, *drawn = function()
        except ValueError:  # NumPy refused the arguments, and the generators did not move on
            pm.pytensorf.reseed_rngs(generators, int(rng.integers(2**31)))
            continue
        if value > -np.inf:
            kept.append(drawn)
        if len(kept) == draws:
            return map(np.stack, zip(*kept, strict=True))
    raise NotImplementedError("nearly all its draws put a distribution's arguments out of range.")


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
