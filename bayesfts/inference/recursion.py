"""The linear recursion behind MA and GARCH terms, as a PyTensor Op compiled by Numba."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_backend

from bayesfts.core import compat
from bayesfts.core.arrays import Array
from bayesfts.inference.stack import pt, pytensor

_kernel = numba.njit(fastmath={"contract"})


@_kernel
def _sweep(drive: Array, operators: Array, gate: Array, result: Array, step: int) -> None:
    """Run the recursion forwards in time (`step` 1) or backwards (−1)."""
    length, size = drive.shape
    lags, diagonal = operators.shape[0], operators.shape[2] < size
    for done in range(length):
        # Unsigned, so that Numba does not test each index for being negative.
        t = np.uintp(done if step > 0 else length - 1 - done)
        for i in range(size):
            result[t, i] = drive[t, i]
        for lag in range(min(lags, done)):
            before = np.uintp(np.intp(t) - step * (lag + 1))
            if diagonal:
                for i in range(size):
                    result[t, i] += operators[lag, i, 0] * result[before, i]
                continue
            # Two rows at a time keep the processor busy while each sum waits on its last term.
            for i in range(size // 2):
                upper, lower = result[t, 2 * i], result[t, 2 * i + 1]
                for j in range(size):
                    upper += operators[lag, 2 * i, j] * result[before, j]
                    lower += operators[lag, 2 * i + 1, j] * result[before, j]
                result[t, 2 * i], result[t, 2 * i + 1] = upper, lower
            if size % 2:
                for j in range(size):
                    result[t, size - 1] += operators[lag, size - 1, j] * result[before, j]
        if gate[t] != 1:
            for i in range(size):
                result[t, i] *= gate[t]


@_kernel
def forward(drive: Array, operators: Array, gate: Array, result: Array) -> None:
    """Write the recursion into `result`."""
    _sweep(drive, operators, gate, result, np.intp(1))


@_kernel
def backward(
    slope: Array, operators: Array, gate: Array, result: Array, by_drive: Array, by_operator: Array
) -> None:
    """Write the gradients into `by_drive` and `by_operator`, given the `slope` by the result."""
    length, size = slope.shape
    lags, diagonal = operators.shape[0], operators.shape[2] < size
    for lag, i, j in np.ndindex(operators.shape):  # it holds the transposes until they are used
        by_operator[lag, i, j] = operators[lag, i, j] if diagonal else operators[lag, j, i]
    _sweep(slope, by_operator, gate, by_drive, np.intp(-1))
    by_operator.fill(0.0)
    for lag in range(min(lags, length - 1)):
        later, earlier = by_drive[lag + 1 :], result[: length - lag - 1]
        if diagonal:
            for t in range(len(later)):
                for i in range(size):
                    by_operator[lag, i, 0] += later[t, i] * earlier[t, i]
        else:
            np.dot(later.T, earlier, by_operator[lag])


def _run(drive: Array, operators: Array, gate: Array) -> Array:
    result = np.empty(drive.shape)
    forward(drive, operators, gate, result)
    return result


def _run_back(slope: Array, operators: Array, gate: Array, result: Array) -> tuple[Array, Array]:
    by_drive, by_operator = np.empty(slope.shape), np.empty(operators.shape)
    backward(slope, operators, gate, np.ascontiguousarray(result), by_drive, by_operator)
    return by_drive, by_operator


class LinearRecursion(Op):
    """y_t = gate_t·(drive_t + Σ_j A_j y_{t−j}), from zeros before the start.

    `drive` is (time, component) and `gate` is (time,). The operators A are (lag, component,
    source), or (lag, component, 1) for diagonal ones.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        drive, operators, gate = (pt.as_tensor(value).astype("float64") for value in inputs)
        return Apply(self, [drive, operators, gate], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0] = _run(*inputs)

    def _gradient(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        by_drive, by_operator = (
            RecursionAdjoint().make_node(slopes[0], *inputs[1:], outputs[0]).outputs
        )
        return [by_drive, by_operator, pytensor.gradient.grad_not_implemented(self, 2, inputs[2])]


setattr(LinearRecursion, compat.gradient_method(), LinearRecursion._gradient)


class RecursionAdjoint(Op):
    """The gradient: the same recursion with transposed operators, run backwards in time."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [inputs[3].type(), inputs[1].type()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        output_storage[0][0], output_storage[1][0] = _run_back(*inputs)


def _register(op: type[Op], kernel: Callable[..., Any]) -> None:
    @numba_backend.register_funcify_default_op_cache_key(op)
    def funcify(*_: Any, **__: Any) -> tuple[Any, int]:
        # The number keys PyTensor's disk cache, so that an edited kernel is compiled afresh.
        return numba_backend.numba_njit(kernel), zlib.crc32(Path(__file__).read_bytes())


_register(LinearRecursion, _run)
_register(RecursionAdjoint, _run_back)

linear_recursion = LinearRecursion()
