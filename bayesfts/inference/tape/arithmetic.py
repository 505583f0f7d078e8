"""The tape's rules for arithmetic: elementwise Ops, reductions and batched products."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from math import prod
from typing import Any

import numpy as np

from bayesfts.inference.tape import Unsupported
from bayesfts.inference.tape.assembler import Assembler, Cells, Value, compact, shape_of
from bayesfts.inference.tape.machine import Code

ZERO, _ONE = np.array(0.0), np.array(1.0)

#: For each reduction but the sum, the opcode that joins two elements, and the result for none.
REDUCTIONS = {
    "Max": (Code.MAXIMUM, -np.inf),
    "Min": (Code.MINIMUM, np.inf),
    "All": (Code.MINIMUM, 1.0),
    "Any": (Code.MAXIMUM, 0.0),
}


def broadcast(value: Value, shape: tuple[int, ...]) -> Value:
    """A tensor repeated to fill a shape."""
    if isinstance(value, Cells):
        return Cells(np.broadcast_to(value.addresses, shape))
    return np.broadcast_to(value, shape)


def equals(value: Value, number: float) -> bool:
    """Whether a tensor is this number throughout, whatever the parameters."""
    return not isinstance(value, Cells) and bool(np.all(compact(np.asarray(value)) == number))


def elementwise(assembler: Assembler, node: Any, inputs: list[Value]) -> Value:
    """The result of an `Elemwise` node. Truth values are 0 and 1."""
    name, emit = type(node.op.scalar_op).__name__, assembler.elementwise
    x, y = inputs[0], inputs[-1]

    def fold(code: Code, neutral: float) -> Value:
        # Small operands go first, so that as few steps as possible are at full size.
        terms = [value for value in inputs if not equals(value, neutral)]
        terms.sort(key=lambda value: compact(np.asarray(getattr(value, "addresses", value))).size)
        return reduce(lambda total, term: emit(code, total, term), terms)

    def power() -> Value:
        if equals(y, 1) or equals(y, 2):
            return x if equals(y, 1) else emit(Code.MUL, x, x)
        return emit(Code.POW, x, y)

    def switch() -> Value:
        if isinstance(x, Cells):
            return emit(Code.SWITCH, *inputs)
        return Cells(np.where(x, *map(assembler.addresses, inputs[1:])))

    rules: dict[str, Callable[[], Value]] = {
        "Add": lambda: fold(Code.ADD, 0),
        "Mul": lambda: fold(Code.MUL, 1),
        "Sub": lambda: x if equals(y, 0) else emit(Code.SUB, x, y),
        "TrueDiv": lambda: x if equals(y, 1) else emit(Code.TRUEDIV, x, y),
        "Neg": lambda: emit(Code.SUB, ZERO, x),
        "Reciprocal": lambda: emit(Code.TRUEDIV, _ONE, x),
        "Sqr": lambda: emit(Code.MUL, x, x),
        "Pow": power,
        "Switch": switch,
        "Second": lambda: y,
        "Identity": lambda: x,
        "GT": lambda: emit(Code.LT, y, x),
        "GE": lambda: emit(Code.LE, y, x),
        "NEQ": lambda: emit(Code.SUB, _ONE, emit(Code.EQ, x, y)),
        "Clip": lambda: emit(
            Code.SWITCH, emit(Code.LT, *inputs[:2]), inputs[1], emit(Code.MINIMUM, x, y)
        ),
        "IsNan": lambda: emit(Code.SUB, _ONE, emit(Code.EQ, x, x)),
        "IsInf": lambda: emit(Code.EQ, emit(Code.ABS, x), np.array(np.inf)),
    }
    if node.outputs[0].dtype.startswith("float") or node.inputs[0].dtype == "bool":
        rules["Cast"] = lambda: x
    if node.outputs[0].dtype == "bool":
        rules["AND"] = lambda: reduce(partial(emit, Code.MUL), inputs)
        rules["OR"] = lambda: reduce(partial(emit, Code.MAXIMUM), inputs)
        rules["Invert"] = lambda: emit(Code.SUB, _ONE, x)
    if name in rules:
        result = rules[name]()
    elif name.upper() in Code.__members__:
        result = emit(Code[name.upper()], *inputs)
    else:
        raise Unsupported(name)
    return broadcast(result, np.broadcast_shapes(*map(shape_of, inputs)))


def reduction(assembler: Assembler, name: str, value: Value, axes: Sequence[int]) -> Value:
    """One of `REDUCTIONS`, by halving. An odd element is met twice, which changes none of them."""
    code, neutral = REDUCTIONS[name]
    if name in ("All", "Any"):
        value = assembler.elementwise(Code.EQ, assembler.elementwise(Code.EQ, value, ZERO), ZERO)
    moved = np.moveaxis(assembler.addresses(value), axes, range(len(axes)))
    if not moved.size:
        return np.full(moved.shape[len(axes) :], neutral)
    rest = moved.reshape(-1, *moved.shape[len(axes) :])
    while len(rest) > 1:
        half = (len(rest) + 1) // 2
        rest = assembler.elementwise(code, Cells(rest[:half]), Cells(rest[-half:])).addresses
    return Cells(rest[0, ...])


def batched_product(assembler: Assembler, left: Value, right: Value) -> Value:
    """The products of two stacks of matrices that broadcast together."""
    x, y = assembler.addresses(left), assembler.addresses(right)
    batch = np.broadcast_shapes(x.shape[:-2], y.shape[:-2])
    (rows, inner), columns = x.shape[-2:], y.shape[-1]
    if not x.size or not y.size:
        return np.zeros((*batch, rows, columns))
    if y.size == inner * columns:  # one matrix serves them all, so the stack is one tall matrix
        parts = [assembler.matmul(Cells(x.reshape(-1, inner)), Cells(y.reshape(inner, columns)))]
    elif x.size == rows * inner:
        flipped = batched_product(assembler, Cells(y.mT), Cells(x.mT))
        return Cells(assembler.addresses(flipped).mT)
    elif prod(batch) > rows * inner * columns:  # many small products: calls would cost the most
        terms = assembler.elementwise(Code.MUL, Cells(x[..., None]), Cells(y[..., None, :, :]))
        return assembler.total(terms, [len(batch) + 1])
    else:
        x, y = (np.broadcast_to(m, (*batch, *m.shape[-2:])) for m in (x, y))
        parts = [assembler.matmul(Cells(x[at]), Cells(y[at])) for at in np.ndindex(batch)]
    return Cells(np.reshape([assembler.addresses(part) for part in parts], (*batch, rows, columns)))
