"""The linear recursion behind MA and GARCH terms, as a PyTensor Op compiled by Numba."""

from typing import Any

import numba
import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.kernels import KernelOp
from bayesfts.inference.native import cube, matrix, vector
from bayesfts.inference.stack import pytensor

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
def _backward(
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


class LinearRecursion(KernelOp):
    """y_t = gate_t·(drive_t + Σ_j A_j y_{t−j}), from zeros before the start.

    `drive` is (time, component) and `gate` is (time,). The operators A are (lag, component,
    source), or (lag, component, 1) for diagonal ones.
    """

    @staticmethod
    def allocate(drive: Array, operators: Array, gate: Array) -> tuple[Array, ...]:
        return (np.empty(drive.shape),)

    @staticmethod
    def kernel(call: Any) -> None:
        _sweep(matrix(call, 0), cube(call, 1), vector(call, 2), matrix(call, 3), np.intp(1))

    def gradient(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        adjoint = RecursionAdjoint().make_node(slopes[0], *inputs[1:], outputs[0])
        return [*adjoint.outputs, pytensor.gradient.grad_not_implemented(self, 2, inputs[2])]


class RecursionAdjoint(KernelOp):
    """The gradient: the same recursion with transposed operators, run backwards in time."""

    @staticmethod
    def allocate(slope: Array, operators: Array, gate: Array, result: Array) -> tuple[Array, ...]:
        return np.empty(slope.shape), np.empty(operators.shape)

    @staticmethod
    def kernel(call: Any) -> None:
        slope, operators, gate = matrix(call, 0), cube(call, 1), vector(call, 2)
        _backward(slope, operators, gate, matrix(call, 3), matrix(call, 4), cube(call, 5))


linear_recursion = LinearRecursion()
