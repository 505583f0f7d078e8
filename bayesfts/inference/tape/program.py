"""A PyMC model's tapes, in the form of a model compiled by nutpie.

That form is private to nutpie, so nothing is taken on trust: the sampler is first tried on a tape
whose results are known, and each tape is compared with PyTensor at one point.
"""

import dataclasses
import os
from collections.abc import Callable, Mapping
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
import pyarrow
from pytensor.graph import rewrite_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor.rewriting.basic import constant_folding
from pytensor.tensor.rewriting.math import local_div_switch_sink, local_mul_switch_sink

from bayesfts.core.arrays import Array
from bayesfts.inference.native import pointer
from bayesfts.inference.stack import nutpie, pt
from bayesfts.inference.tape import machine
from bayesfts.inference.tape.assembler import Tape
from bayesfts.inference.tape.lowering import Graph

_WORKSPACES = min(os.cpu_count() or 1, machine.LINE)  # threads past this many wait their turn
#: Keeps the branch that a switch does not take from putting 0·∞ in the gradient.
_IDLE_BRANCHES = in2out(constant_folding, local_mul_switch_sink, local_div_switch_sink)
_TOLERANCE = 1e-6  # PyTensor does some sums in single precision


class Mismatch(Exception):
    """A tape gave another result than it should."""


class TapedModel:
    """The graphs of a model's gradient and log density, and of the parameters that are `kept`."""

    def __init__(self, built: Any, start: Mapping[Any, Array], kept: list[str]) -> None:
        _rehearse()
        shapes = {variable: value.shape for variable, value in start.items()}
        self._start, self._kept = np.concatenate([v.ravel() for v in start.values()]), kept
        checks = ["local_check_parameter_to_ninf_switch"] if built.check_bounds else []
        # This one can take longer than all the others, and the families' graphs gain nothing by it.
        slow = [] if built.check_bounds else ["local_greedy_distributor"]
        wanted = ["canonicalize", "stabilize", *checks]
        density: Any = rewrite_graph(built.logp(), include=wanted, exclude=slow)
        gradient: Any = pt.grad(density, list(shapes), disconnected_inputs="ignore")
        outputs: Any = [*gradient, density]
        parameters: Any = built.replace_rvs_by_values([built[name] for name in kept])
        if built.check_bounds:  # a user's graph may count on what PyMC does before it compiles
            outputs = rewrite_graph(outputs, include=(), custom_rewrite=_IDLE_BRANCHES)
            parameters = rewrite_graph(parameters, include=["stabilize"])
        self._density, self._parameters = Graph(shapes, outputs), Graph(shapes, parameters)

    def with_data(self, data: Mapping[str, Array], starts: Callable[[int], Array]) -> Any:
        """What `nutpie.sample` takes. `starts` gives a starting point for a seed."""
        parameters, shapes = self._parameters.lower(data)
        kept = dict(zip(self._kept, shapes, strict=True))
        program = _program(self._density.lower(data)[0], parameters, kept, starts)
        self._check(program, data)
        return program

    def _check(self, program: Any, data: Mapping[str, Array]) -> None:
        """Compare near the start, but off it: zeros and ties there would hide mistakes."""
        nudge = np.random.default_rng(0).uniform(-1, 1, len(self._start))
        for reach in 0.1, -0.1, 0.001:
            point = self._start + reach * nudge
            *slopes, density = self._density.evaluate(point, data)
            if np.isfinite(density):
                break
        gradient, value, values = np.empty(len(point)), np.empty(1), np.empty(program.n_expanded)
        headers = program.user_data.ctypes.data
        machine.log_density.ctypes(len(point), *map(pointer, (point, gradient, value)), headers)
        machine.expand.ctypes(len(point), len(values), pointer(point), pointer(values), headers)
        _require_equal("log density", value, [density])
        if np.isfinite(density):
            _require_equal("gradient", gradient, slopes)
        _require_equal("parameters", values, self._parameters.evaluate(point, data))


def _require_equal(name: str, found: Array, parts: list[Array]) -> None:
    """Where the right answer is not finite, any that is not finite will do."""
    expected = np.concatenate([np.ravel(part) for part in parts], dtype=float)
    finite = np.isfinite(expected)
    floor = _TOLERANCE * (1 + np.abs(expected[finite]).max(initial=0) / 100)
    agree = np.where(finite, np.isclose(found, expected, _TOLERANCE, floor), ~np.isfinite(found))
    if not agree.all():
        at = np.argmin(agree)
        raise Mismatch(f"{found[at]:.8g} in the {name}, where {expected[at]:.8g} is right")


def _rehearse() -> None:
    """Have nutpie take a few steps on a standard normal, and see that it read the tapes rightly."""
    x = pt.dvector()
    density, tripled = (Graph({x: (2,)}, out).lower({})[0] for out in ([-x, -x @ x / 2], [3 * x]))
    trace = nutpie.sample(
        _program(density, tripled, {"y": (2,)}, lambda seed: np.ones(2)),
        chains=1,
        tune=3,
        draws=3,
        seed=1,
        progress_bar=False,
        return_raw_trace=True,
        blocking=False,  # or it would swallow Ctrl-C
    ).wait()
    (draws,), (statistics,) = trace.get_arrow_trace()
    y, logp = (pyarrow.array(c).to_pylist() for c in (draws.column("y"), statistics.column("logp")))
    _require_equal("sampler's record", np.array(logp), [-np.square(y).sum(axis=1) / 18])


def _program(
    density: Tape,
    parameters: Tape,
    shapes: dict[str, tuple[int, ...]],
    starts: Callable[[int], Array],
) -> Any:
    from nutpie.compile_pymc import CompiledPyMCModel

    ends = list(accumulate(map(prod, shapes.values()), initial=0))
    arrays = [*_arrays(density), *_arrays(parameters)]
    fields = {
        "compiled_logp_func": machine.log_density,
        "compiled_expand_func": machine.expand,
        "initial_point_func": starts,
        "user_data": np.array([*_header(*arrays[:5]), *_header(*arrays[5:])], dtype=np.int64),
        "shared_data": dict(enumerate(arrays)),  # held here, since the headers only point
        "n_expanded": ends[-1],
        "shape_info": (list(shapes), list(map(slice, ends, ends[1:])), list(shapes.values())),
        "dims": {},
        "_n_dim": len(density.results) - 1,
        "_shapes": shapes,
        "_coords": {},
    }
    required = (
        f.name for f in dataclasses.fields(CompiledPyMCModel) if f.default is f.default_factory
    )
    return CompiledPyMCModel(**dict.fromkeys(required) | fields)


def _arrays(tape: Tape) -> list[Array]:
    memory = np.tile(np.pad(tape.memory, (0, machine.LINE)), (_WORKSPACES, 1))
    flags = np.zeros((_WORKSPACES + 1) * machine.LINE, dtype=np.int64)
    return [tape.code, tape.tables, tape.results, memory, flags]


def _header(*arrays: Array) -> list[int]:
    """The entries of `machine.HEADER`."""
    code, tables, results, memory, flags = (array.ctypes.data for array in arrays)
    workspaces, cells = arrays[3].shape
    return [code, len(arrays[0]), tables, results, memory, cells, flags, workspaces]
