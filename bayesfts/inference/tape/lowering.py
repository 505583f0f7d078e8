"""From a PyTensor graph, at the shapes of one data set, to a tape."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.raise_op import CheckAndRaise

from bayesfts.core.arrays import Array
from bayesfts.inference.graphs import held_values
from bayesfts.inference.kernels import KernelOp
from bayesfts.inference.stack import pt
from bayesfts.inference.tape import Unsupported, arithmetic
from bayesfts.inference.tape.arithmetic import ZERO
from bayesfts.inference.tape.assembler import Assembler, Cells, Tape, Value, shape_of
from bayesfts.inference.tape.machine import Code

#: Ops that only move the elements of their first input about, or of all their pieces.
_REARRANGING = {
    *("DimShuffle", "Reshape", "SpecifyShape", "ViewOp", "DeepCopyOp", "ExtractDiag"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Split", "Join"),
}
_WRITING = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
_MOST_OPERANDS = 31  # that `Elemwise.perform` takes


def _log_softmax(x: Any, axis: Any) -> Any:
    shifted = x - x.max(axis, keepdims=True)
    return shifted - pt.log(pt.exp(shifted).sum(axis, keepdims=True))


#: Ops in terms of simpler ones. From PyTensor 3 on, these carry such a graph themselves.
_DEFINITIONS: dict[str, Callable[..., Any]] = {
    "LogSoftmax": _log_softmax,
    "Softmax": lambda x, axis: pt.exp(_log_softmax(x, axis)),
    "SoftmaxGrad": lambda slope, y, axis: y * (slope - (slope * y).sum(axis, keepdims=True)),
}


class Graph:
    """PyTensor `outputs` as a function of `inputs`, the pieces of one flat point."""

    def __init__(self, inputs: Mapping[Any, tuple[int, ...]], outputs: Sequence[Any]) -> None:
        self._inputs, self._outputs, self._held = inputs, outputs, held_values(outputs)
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
        size = sum(map(prod, self._inputs.values()))
        assembler, cells = Assembler(size), map(Cells, self._pieces(np.arange(size)))
        outputs = self.run(partial(_lower, assembler), list(cells), data)
        return assembler.finish(outputs), [shape_of(output) for output in outputs]

    def evaluate(self, point: Array, data: Mapping[str, Array]) -> list[Array]:
        """The outputs by PyTensor's own Python code for each Op."""
        return self.run(_perform, self._pieces(point), data)

    def run(self, rule: Callable[..., Any], given: Sequence[Any], data: Mapping[str, Array]) -> Any:
        """The outputs for the `given` inputs, where `rule(node, inputs)` gives a node's results."""
        values = {leaf: data.get(leaf.name, value) for leaf, value in self._held.items()}
        values.update(zip(self._inputs, given, strict=True))
        with np.errstate(all="ignore"):
            for node in self._nodes:
                inputs = [values[source] for source in _sources(node)]
                results = inputs if isinstance(node.op, CheckAndRaise) else rule(node, inputs)
                values.update(zip(node.outputs, results, strict=True))
        return [values[output] for output in self._outputs]

    def _pieces(self, point: Array) -> list[Array]:
        shapes = self._inputs.values()
        parts = np.split(point, np.cumsum([prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


def _sources(node: Any) -> list[Any]:
    """A node's inputs, less the conditions of checks: those that matter are switches by now."""
    return node.inputs[:1] if isinstance(node.op, CheckAndRaise) else node.inputs


def _perform(node: Any, inputs: Sequence[Any]) -> list[Array]:
    if len(inputs) > _MOST_OPERANDS and hasattr(node.op, "scalar_op"):  # a long sum or product
        join = getattr(np, node.op.scalar_op.nfunc_spec[0])
        return [np.asarray(reduce(join, (np.asarray(x, node.outputs[0].dtype) for x in inputs)))]
    storage: list[Any] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, list(inputs), storage)
    except NotImplementedError:
        raise Unsupported(str(node.op)) from None
    return [cell[0] for cell in storage]


def _lower(assembler: Assembler, node: Any, inputs: list[Any]) -> Sequence[Value]:
    op = getattr(node.op, "core_op", node.op)
    name, first = type(op).__name__, inputs[0] if inputs else None
    if name in ("Shape", "Shape_i"):
        shape = np.array(shape_of(inputs[0]), dtype=np.int64)
        return [shape if name == "Shape" else np.asarray(shape[op.i])]
    if name == "Alloc":
        return [arithmetic.broadcast(inputs[0], tuple(map(int, inputs[1:])))]
    if not any(isinstance(value, Cells) for value in inputs):
        return _perform(node, inputs)
    if op is not node.op and node.op.batch_ndim(node):
        if name != "Dot":
            raise Unsupported(str(node.op))
        return [arithmetic.batched_product(assembler, *inputs)]
    if name == "BatchedDot":
        return [arithmetic.batched_product(assembler, *inputs)]
    if name == "Dot":
        return [assembler.matmul(*inputs)]
    if name == "Elemwise":
        return [arithmetic.elementwise(assembler, node, inputs)]
    if isinstance(first, Cells) and (name == "Sum" or name in arithmetic.REDUCTIONS):
        axes = range(first.addresses.ndim) if op.axis is None else op.axis
        if name == "Sum":
            return [assembler.total(first, axes)]
        return [arithmetic.reduction(assembler, name, first, axes)]
    if isinstance(op, KernelOp):
        outputs = op.allocate(*(np.broadcast_to(0.0, shape_of(value)) for value in inputs))
        return assembler.call(op.compiled().address, inputs, [out.shape for out in outputs])
    if isinstance(op, OpFromGraph) or name in _DEFINITIONS:
        return _inlined(assembler, node, op, inputs)
    if name == "MakeVector":
        return [Cells(np.stack([assembler.addresses(value) for value in inputs]))]
    if name in _REARRANGING | _WRITING:
        return _indexed(assembler, node, name, inputs)
    raise Unsupported(str(node.op))


def _inlined(assembler: Assembler, node: Any, op: Any, inputs: list[Value]) -> Sequence[Value]:
    """The results of an Op that stands for a graph of others."""
    if isinstance(op, OpFromGraph):
        inner, outputs = op.inner_inputs, op.inner_outputs
    else:
        inner = [variable.type() for variable in node.inputs]
        outputs = [_DEFINITIONS[type(op).__name__](*inner, op.axis)]
    graph = Graph(dict(zip(inner, map(shape_of, inputs), strict=True)), outputs)
    return graph.run(partial(_lower, assembler), inputs, {})


def _indexed(assembler: Assembler, node: Any, name: str, inputs: list[Any]) -> Sequence[Value]:
    """The results of an Op that moves elements, by running it on their addresses."""
    moved = [position < (2 if name in _WRITING else 1) for position in range(len(inputs))]
    if name == "Join":  # it casts the addresses to its result's type, which must hold them
        moved = [v.ndim > 0 and node.outputs[0].dtype == "float64" for v in node.inputs]
    if any(isinstance(v, Cells) and not m for v, m in zip(inputs, moved, strict=True)):
        raise Unsupported(f"{node.op} with integers that depend on the parameters")
    if name in _WRITING:
        return [_write(assembler, node, *inputs)]
    addresses = [assembler.addresses(v) if m else v for v, m in zip(inputs, moved, strict=True)]
    return [Cells(np.asarray(result, dtype=int)) for result in _perform(node, addresses)]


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
    rest = assembler.addresses(base if keeps_base else ZERO)
    placed = Cells(np.where(counts > 0, landed(sources.astype(float)).astype(int), rest))
    return (
        placed
        if keeps_base or arithmetic.equals(base, 0)
        else assembler.elementwise(Code.ADD, base, placed)
    )


def _piled(
    assembler: Assembler, node: Any, shape: tuple[int, ...], sources: Array, indices: Sequence[Any]
) -> Value:
    """The sum of the increments to each element, where an index repeats, as in grouped effects."""
    # Adding tuples joins them, so each element ends up with the addresses that landed on it.
    piles, singles = np.empty(shape, dtype=object), np.empty(sources.shape, dtype=object)
    piles.fill(())
    np.frompyfunc(lambda address: (address,), 1, 1)(sources, out=singles)
    piles = _perform(node, [piles, singles, *indices])[0].ravel()
    depth, zero = max(map(len, piles)), assembler.addresses(ZERO).item()
    table = np.array([pile + (zero,) * (depth - len(pile)) for pile in piles])
    return assembler.total(Cells(table.reshape(*shape, depth)), [len(shape)])
