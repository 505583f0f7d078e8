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

from bayesfts.bayes.stack import pt, pytensor
from bayesfts.core import compat
from bayesfts.core.arrays import Array


def forward(drive: Array, operators: Array, gate: Array, result: Array) -> None:
    """Write the recursion into `result`."""
    length, size = drive.shape
    lags, diagonal = operators.shape[0], operators.shape[2] < size
    for t in range(length):
        for i in range(size):
            total = drive[t, i]
            for lag in range(min(lags, t)):
                if diagonal:
                    total += operators[lag, i, 0] * result[t - lag - 1, i]
                else:
                    for j in range(size):
                        total += operators[lag, i, j] * result[t - lag - 1, j]
            result[t, i] = gate[t] * total


def backward(
    slope: Array, operators: Array, gate: Array, result: Array, by_drive: Array, by_operator: Array
) -> None:
    """Write the gradients into `by_drive` and `by_operator`, given the `slope` by the result."""
    length, size = slope.shape
    lags, diagonal = operators.shape[0], operators.shape[2] < size
    by_operator.fill(0.0)
    for t in range(length):
        for i in range(size):
            by_drive[t, i] = slope[t, i]
    for t in range(length - 1, -1, -1):
        for i in range(size):
            pull = gate[t] * by_drive[t, i]
            by_drive[t, i] = pull
            for lag in range(min(lags, t)):
                earlier = t - lag - 1
                if diagonal:
                    by_drive[earlier, i] += operators[lag, i, 0] * pull
                    by_operator[lag, i, 0] += result[earlier, i] * pull
                else:
                    for j in range(size):
                        by_drive[earlier, j] += operators[lag, i, j] * pull
                        by_operator[lag, i, j] += result[earlier, j] * pull


_forward, _backward = numba.njit(forward), numba.njit(backward)


def _run(drive: Array, operators: Array, gate: Array) -> Array:
    result = np.empty(drive.shape)
    _forward(drive, operators, gate, result)
    return result


def _run_back(slope: Array, operators: Array, gate: Array, result: Array) -> tuple[Array, Array]:
    by_drive, by_operator = np.empty(slope.shape), np.empty(operators.shape)
    _backward(slope, operators, gate, result, by_drive, by_operator)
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
