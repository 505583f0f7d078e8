"""A PyMC model's tapes, in the form of a model compiled by nutpie."""

import dataclasses
import os
from collections.abc import Mapping
from itertools import accumulate
from math import prod
from typing import Any

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel
from pytensor.graph import rewrite_graph

from bayesfts.core.arrays import Array
from bayesfts.inference.stack import pt
from bayesfts.inference.tape import machine
from bayesfts.inference.tape.assembler import Tape
from bayesfts.inference.tape.lowering import Graph

_WORKSPACES = min(os.cpu_count() or 1, machine.LINE)  # threads past this many wait their turn


class TapedModel:
    """The graphs of a model's gradient and log density, and of the parameters that are `kept`."""

    def __init__(self, built: Any, shapes: Mapping[Any, tuple[int, ...]], kept: list[str]) -> None:
        self._size, self._kept = sum(map(prod, shapes.values())), kept
        density: Any = rewrite_graph(built.logp(), include=["canonicalize", "stabilize"])
        gradient: Any = pt.grad(density, list(shapes), disconnected_inputs="ignore")
        self._density = Graph(shapes, [*gradient, density])
        self._parameters = Graph(shapes, built.replace_rvs_by_values([built[n] for n in kept]))

    def with_data(self, **data: Array) -> Any:
        """What `nutpie.sample` takes, less a function for starting points."""
        density = self._density.lower(data)[0]
        parameters, shapes = self._parameters.lower(data)
        ends = list(accumulate(map(prod, shapes), initial=0))
        arrays = [*_arrays(density), *_arrays(parameters)]
        fields = {
            "compiled_logp_func": machine.log_density,
            "compiled_expand_func": machine.expand,
            "user_data": np.array([*_header(*arrays[:5]), *_header(*arrays[5:])], dtype=np.int64),
            "shared_data": dict(enumerate(arrays)),  # held here, since the headers only point
            "n_expanded": ends[-1],
            "shape_info": (self._kept, list(map(slice, ends, ends[1:])), shapes),
            "dims": {},
            "_n_dim": self._size,
            "_shapes": dict(zip(self._kept, shapes, strict=True)),
            "_coords": {},
        }
        unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        return CompiledPyMCModel(**unused | fields)


def _arrays(tape: Tape) -> list[Array]:
    memory = np.tile(np.pad(tape.memory, (0, machine.LINE)), (_WORKSPACES, 1))
    flags = np.zeros((_WORKSPACES + 1) * machine.LINE, dtype=np.int64)
    return [tape.code, tape.tables, tape.results, memory, flags]


def _header(*arrays: Array) -> list[int]:
    """The entries of `machine.HEADER`."""
    code, tables, results, memory, flags = (array.ctypes.data for array in arrays)
    workspaces, cells = arrays[3].shape
    return [code, len(arrays[0]), tables, results, memory, cells, flags, workspaces]
