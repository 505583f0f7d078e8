"""From a PyTensor graph, at the shapes of one data set, to a tape."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from pytensor.raise_op import CheckAndRaise

from bayesfts.core.arrays import Array
from bayesfts.inference.kernels import KernelOp
from bayesfts.inference.tape.assembler import Assembler, Cells, Tape, Value, compact, shape_of
from bayesfts.inference.tape.machine import Code

_ZERO, _ONE = np.array(0.0), np.array(1.0)

#: Ops that only move the elements of their floating-point inputs about.
_REARRANGING = {
    *("DimShuffle", "Reshape", "SpecifyShape", "ViewOp", "DeepCopyOp", "ExtractDiag"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Split", "Join", "MakeVector"),
}
_WRITING = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


class Unsupported(Exception):
    """The graph has an Op that the machine cannot run."""


class Graph:
    """PyTensor `outputs` as a function of `inputs`, the pieces of one flat point."""

    def __init__(self, inputs: Mapping[Any, tuple[int, ...]], outputs: Sequence[Any]) -> None:
        self._inputs, self._outputs = inputs, outputs
        self._nodes: dict[Any, None] = {}  # in the order of evaluation
        pending = list(outputs)
        while pending:
            node = pending[-1].owner
            sources = [] if node is None or node in self._nodes else _sources(node)
            waiting = [v for v in sources if v.owner and v.owner not in self._nodes]
            pending += waiting
            if not waiting and pending.pop().owner:
                self._nodes[node] = None

    def lower(self, data: Mapping[str, Array]) -> tuple[Tape, list[tuple[int, ...]]]:
        """The tape and the shapes of its outputs, with `data` for the shared variables so named."""
        values: dict[Any, Value] = {}
        size = 0
        for variable, shape in self._inputs.items():
            values[variable] = Cells(np.arange(size, size + prod(shape)).reshape(shape))
            size += prod(shape)

        def value(variable: Any) -> Value:
            if variable in values:
                return values[variable]
            if hasattr(variable, "get_value"):
                return data[variable.name] if variable.name in data else variable.get_value()
            return variable.data

        assembler = Assembler(size)
        with np.errstate(all="ignore"):
            for node in self._nodes:
                results = _lower(assembler, node, [value(v) for v in _sources(node)])
                values.update(zip(node.outputs, results, strict=True))
        outputs = [value(output) for output in self._outputs]
        return assembler.finish(outputs), [shape_of(output) for output in outputs]


def _sources(node: Any) -> list[Any]:
    """A node's inputs, less the conditions of checks: a bad parameter gives NaN by itself."""
    return node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs


def _perform(node: Any, inputs: Sequence[Any]) -> list[Array]:
    storage: list[Any] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, list(inputs), storage)
    except NotImplementedError:
        raise Unsupported(str(node.op)) from None
    return [cell[0] for cell in storage]


def _lower(assembler: Assembler, node: Any, inputs: list[Any]) -> Sequence[Value]:
    op = getattr(node.op, "core_op", node.op)
    name, first = type(op).__name__, inputs[0] if inputs else None
    if isinstance(op, CheckAndRaise):
        return inputs
    if name in ("Shape", "Shape_i"):
        shape = np.array(shape_of(inputs[0]), dtype=np.int64)
        return [shape if name == "Shape" else np.asarray(shape[op.i])]
    if name == "Alloc":
        return [_broadcast(inputs[0], tuple(map(int, inputs[1:])))]
    if not any(isinstance(value, Cells) for value in inputs):
        return _perform(node, inputs)
    if op is not node.op and node.op.batch_ndim(node):
        raise Unsupported(str(node.op))
    if name == "Elemwise":
        return [_elementwise(assembler, node, inputs)]
    if name == "Sum" and isinstance(first, Cells):
        return [assembler.total(first, range(first.addresses.ndim) if op.axis is None else op.axis)]
    if name == "Dot":
        return [assembler.matmul(*inputs)]
    if isinstance(op, KernelOp):
        outputs = op.allocate(*(np.broadcast_to(0.0, shape_of(value)) for value in inputs))
        return assembler.call(op.compiled().address, inputs, [out.shape for out in outputs])

    moved = [getattr(variable, "dtype", None) == "float64" for variable in node.inputs]
    moved[0] |= name == "DimShuffle"  # of a comparison, too
    if name == "Join" and node.outputs[0].dtype == "float64":  # its pieces may be integers
        moved = [variable.ndim > 0 for variable in node.inputs]
    if any(isinstance(v, Cells) and not m for v, m in zip(inputs, moved, strict=True)):
        raise Unsupported(f"{node.op} with an index that depends on the parameters")
    if name in _WRITING:
        return [_write(assembler, node, *inputs)]
    if name in _REARRANGING:
        addresses = [assembler.addresses(v) if m else v for v, m in zip(inputs, moved, strict=True)]
        return [Cells(np.asarray(result, dtype=int)) for result in _perform(node, addresses)]
    raise Unsupported(str(node.op))


def _broadcast(value: Value, shape: tuple[int, ...]) -> Value:
    if isinstance(value, Cells):
        return Cells(np.broadcast_to(value.addresses, shape))
    return np.broadcast_to(value, shape)


def _is(value: Value, number: float) -> bool:
    return not isinstance(value, Cells) and bool(np.all(compact(np.asarray(value)) == number))


def _write(assembler: Assembler, node: Any, base: Value, update: Value, *indices: Any) -> Value:
    """Set or increment part of a tensor, by first doing so with labels to see what lands where."""
    shape, sources = shape_of(base), assembler.addresses(update)

    def landed(labels: Array) -> Array:
        return _perform(node, [np.zeros(shape), labels, *indices])[0]

    counts = landed(np.ones(sources.shape))
    keeps_base = node.op.set_instead_of_inc
    if counts.max(initial=0) > 1:
        return assembler.elementwise(
            Code.ADD, base, _piled(assembler, node, shape, sources, indices)
        )
    rest = assembler.addresses(base if keeps_base else _ZERO)
    placed = Cells(np.where(counts > 0, landed(sources.astype(float)).astype(int), rest))
    return placed if keeps_base or _is(base, 0) else assembler.elementwise(Code.ADD, base, placed)


def _piled(
    assembler: Assembler, node: Any, shape: tuple[int, ...], sources: Array, indices: Sequence[Any]
) -> Value:
    """The sum of the increments to each element, where an index repeats, as in grouped effects."""
    # Adding tuples joins them, so each element ends up with the addresses that landed on it.
    piles, singles = np.empty(shape, dtype=object), np.empty(sources.shape, dtype=object)
    piles.fill(())
    np.frompyfunc(lambda address: (address,), 1, 1)(sources, out=singles)
    piles = _perform(node, [piles, singles, *indices])[0].ravel()
    depth, zero = max(map(len, piles)), assembler.addresses(_ZERO).item()
    table = np.array([pile + (zero,) * (depth - len(pile)) for pile in piles])
    return assembler.total(Cells(table.reshape(*shape, depth)), [len(shape)])


def _elementwise(assembler: Assembler, node: Any, inputs: list[Value]) -> Value:
    name, emit = type(node.op.scalar_op).__name__, assembler.elementwise
    x, y = inputs[0], inputs[-1]

    def fold(code: Code, neutral: float) -> Value:
        # Small operands go first, so that as few steps as possible are at full size.
        terms = [value for value in inputs if not _is(value, neutral)]
        terms.sort(key=lambda value: compact(np.asarray(getattr(value, "addresses", value))).size)
        return reduce(lambda total, term: emit(code, total, term), terms)

    def power() -> Value:
        if _is(y, 1) or _is(y, 2):
            return x if _is(y, 1) else emit(Code.MUL, x, x)
        return emit(Code.POW, x, y)

    def switch() -> Value:
        if isinstance(x, Cells):
            return emit(Code.SWITCH, *inputs)
        return Cells(np.where(x, *map(assembler.addresses, inputs[1:])))

    rules: dict[str, Callable[[], Value]] = {
        "Add": lambda: fold(Code.ADD, 0),
        "Mul": lambda: fold(Code.MUL, 1),
        "Sub": lambda: x if _is(y, 0) else emit(Code.SUB, x, y),
        "TrueDiv": lambda: x if _is(y, 1) else emit(Code.TRUEDIV, x, y),
        "Neg": lambda: emit(Code.SUB, _ZERO, x),
        "Reciprocal": lambda: emit(Code.TRUEDIV, _ONE, x),
        "Sqr": lambda: emit(Code.MUL, x, x),
        "Pow": power,
        "Switch": switch,
        "Second": lambda: y,
        "Identity": lambda: x,
        "GT": lambda: emit(Code.LT, y, x),
        "GE": lambda: emit(Code.LE, y, x),
        "NEQ": lambda: emit(Code.SUB, _ONE, emit(Code.EQ, x, y)),
        "Maximum": lambda: emit(Code.SWITCH, emit(Code.LT, x, y), y, x),
        "Minimum": lambda: emit(Code.SWITCH, emit(Code.LT, y, x), y, x),
    }
    if node.outputs[0].dtype.startswith("float") or node.inputs[0].dtype == "bool":
        rules["Cast"] = lambda: x
    if node.outputs[0].dtype == "bool":
        rules["AND"] = lambda: emit(Code.MUL, x, y)
        rules["OR"] = lambda: emit(Code.SWITCH, x, _ONE, y)
        rules["Invert"] = lambda: emit(Code.SUB, _ONE, x)
    if name in rules:
        result = rules[name]()
    elif name.upper() in Code.__members__:
        result = emit(Code[name.upper()], *inputs)
    else:
        raise Unsupported(name)
    return _broadcast(result, np.broadcast_shapes(*map(shape_of, inputs)))
