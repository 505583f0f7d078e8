"""Telling whether two PyTensor graphs do the same sums, and keeping one as it now is."""

import copy
import hashlib
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs, toposort


def held_values(outputs: Sequence[Any]) -> dict[Any, Any]:
    """Copies of a graph's constants and shared values, which may be the user's own arrays."""
    return {
        leaf: copy.copy(leaf.data) if isinstance(leaf, Constant) else leaf.get_value()
        for leaf in graph_inputs(outputs)
        if isinstance(leaf, Constant | SharedVariable)
    }


def fingerprint(outputs: Sequence[Any], inputs: Sequence[Any]) -> Hashable:
    """Equal for two graphs only if they give the same `outputs` for any values of `inputs`."""
    held = held_values(outputs)
    names: dict[Any, Hashable] = {leaf: _digest(value) for leaf, value in held.items()}
    names |= {variable: position for position, variable in enumerate(inputs)}
    steps = []
    for node in toposort(outputs, blockers=inputs):
        steps.append((_operation(node.op), *((names.get(v, v), v.type) for v in node.inputs)))
        names |= {output: (len(steps), n) for n, output in enumerate(node.outputs)}
    return *steps, *(names.get(output, output) for output in outputs)


def _digest(value: Any) -> Hashable:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    return repr(value) if value is None or isinstance(value, slice) else object()


def _operation(op: Any) -> Any:
    """An Op is its own name, unless it wraps a graph and is made afresh with each model."""
    if hasattr(op, "core_op"):
        return type(op), _operation(op.core_op)
    if hasattr(op, "inner_outputs"):
        return type(op), getattr(op, "info", None), fingerprint(op.inner_outputs, op.inner_inputs)
    return op
