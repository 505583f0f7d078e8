"""The smoother of discounting.py as a PyTensor Op, compiled by Numba.

With I_k the integral of kernel.py over the first k times, it gives Σ_k c_k log I_k and its slopes.

The filter holds −u′Q u / 2, the log density so far of u = (x_{t−p}, ..., x_t, 1). Sweeping x_{t−p}
out of Q gives its law given the later scores, which the backward pass needs. Sweeping out those
too, on a copy, gives their filtered law and I_t.
"""

from typing import Any

import numba
import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.inference.kernels import KernelOp
from bayesfts.inference.native import cube, matrix, vector
from bayesfts.inference.stack import pytensor

_kernel = numba.njit(fastmath={"contract", "reassoc"}, error_model="numpy")
_PINNED = 1e40  # a precision that holds the scores before the start at zero, to rounding


@_kernel
def _sweep(form: Array, count: int) -> float:
    """Integrate exp(−u′Q u / 2) over the first `count` entries of u, in place.

    Their rows then hold minus their covariance, and minus their regression on the other entries.
    The others' block holds their own Q, less the constant. Returns the log of that constant.
    """
    width, volume = len(form), 0.0
    for k in range(count):
        pivot = form[k, k]
        volume += np.log(pivot)
        for i in range(width):
            if i != k:
                multiplier = form[i, k] / pivot
                for j in range(width):
                    form[i, j] -= multiplier * form[k, j]
                form[i, k] = multiplier
        for j in range(width):
            form[k, j] = form[j, k]
        form[k, k] = -1 / pivot
    constant, form[-1, -1] = form[-1, -1], 0.0
    return -(constant + volume) / 2


@_kernel
def _filter(
    own: Array, shift: Array, filters: Array, precision: Array, discount: Array
) -> tuple[float, Array, Array]:
    """Σ_k c_k log I_k; the swept rows of x_{t−p}; and c_t E (state, 1)(state, 1)′ so far."""
    length, (size, width) = len(shift), filters.shape
    states = width - size
    innovation = np.zeros((width + 1, width + 1))  # what one innovation adds to Q
    for c, i, j in np.ndindex(size, width, width):
        innovation[i, j] += filters[c, i] * filters[c, j]
    oldest = np.empty((length, size, width + 1))
    injected = np.empty((length, states + 1, states + 1))
    form, state = np.empty_like(innovation), np.zeros((states + 1, states + 1))
    for i in range(states):
        state[i, i] = _PINNED
    total = discount[0] * states * np.log(_PINNED) / 2

    for t in range(length):
        # Q is that of the last state, the innovation and the curve.
        for i in range(width + 1):
            for j in range(width + 1):
                form[i, j] = precision[t] * innovation[i, j]
        for i in range(states):
            form[i, width] = form[width, i] = state[i, states]
            for j in range(states):
                form[i, j] += state[i, j]
        for i in range(size):
            form[states + i, width] = form[width, states + i] = -shift[t, i] / discount[t]
            for j in range(size):
                form[states + i, states + j] += own[t, i, j] / discount[t]
        total += discount[t] * (_sweep(form, size) + size * np.log(precision[t]) / 2)
        for i in range(size):
            for j in range(width + 1):
                oldest[t, i, j] = form[i, j]

        filtered = injected[t]
        for i in range(states + 1):
            for j in range(states + 1):
                state[i, j] = filtered[i, j] = form[size + i, size + j]
        change = discount[t] - discount[t + 1] if t + 1 < length else discount[t]
        total += change * _sweep(filtered, states)
        # Minus the covariance and minus the mean become moments. The last column goes last.
        for i in range(states):
            for j in range(states):
                outer = filtered[i, states] * filtered[j, states]
                filtered[i, j] = change * (outer - filtered[i, j])
        for i in range(states):
            filtered[i, states] = filtered[states, i] = -change * filtered[i, states]
        filtered[states, states] = change
    return total, oldest, injected


@_kernel
def _widen(moments: Array, oldest: Array, discount: float) -> None:
    """Fill in the moments of x_{t−p} from those of the rest of u, and its swept rows."""
    size, width = oldest.shape
    for i in range(size):
        for j in range(size, width):
            total = 0.0
            for k in range(size, width):
                total -= oldest[i, k] * moments[j, k]
            moments[i, j] = moments[j, i] = total
    for i in range(size):
        for j in range(size):
            total = -discount * oldest[i, j]
            for k in range(size, width):
                total -= oldest[i, k] * moments[j, k]
            moments[i, j] = total


class DiscountedScoresIntegrated(KernelOp):
    """From w J (time, n, n), w h (time, n), A (lag, n, n), 1 / v and w: the sum and its slopes."""

    @staticmethod
    def allocate(own: Array, shift: Array, ar: Array, _: Array, __: Array) -> tuple[Array, ...]:
        return np.empty(1), np.empty(own.shape), np.empty(shift.shape), np.empty(ar.shape)

    @staticmethod
    def kernel(call: Any) -> None:
        own, shift, ar = cube(call, 0), matrix(call, 1), cube(call, 2)
        precision, discount = vector(call, 3), vector(call, 4)
        value, by_own = vector(call, 5), cube(call, 6)
        by_shift, by_ar = matrix(call, 7), cube(call, 8)
        (length, size), lags = shift.shape, len(ar)
        states, width = lags * size, (lags + 1) * size
        filters = np.zeros((size, width))  # e_t = filters · (x_{t−p}, ..., x_t)
        for i in range(size):
            filters[i, states + i] = 1
        for lag, i, j in np.ndindex(ar.shape):
            filters[i, (lags - 1 - lag) * size + j] = -ar[lag, i, j]
        value[0], oldest, injected = _filter(own, shift, filters, precision, discount)

        # Σ_{k ≥ t} c_k E[u u′ | the first k curves], and its sum over t with the weights 1 / v.
        moments, products = np.zeros((width + 1, width + 1)), np.zeros((width, width))
        for t in range(length - 1, -1, -1):
            # The state at t is the window at t + 1 without its newest score.
            state = injected[t]
            for i in range(states + 1):
                row = i if i < states else width
                for j in range(states):
                    state[i, j] += moments[row, j]
                state[i, states] += moments[row, width]
            for i in range(states + 1):
                for j in range(states + 1):
                    moments[size + i, size + j] = state[i, j]
            _widen(moments, oldest[t], discount[t])

            for i in range(size):
                by_shift[t, i] = moments[states + i, width] / discount[t]
                for j in range(size):
                    by_own[t, i, j] = -moments[states + i, states + j] / (2 * discount[t])
            for i in range(width):
                for j in range(width):
                    products[i, j] += precision[t] * moments[i, j]
        for lag, i, j in np.ndindex(ar.shape):
            column, total = (lags - 1 - lag) * size + j, 0.0
            for k in range(width):
                total += filters[i, k] * products[k, column]
            by_ar[lag, i, j] = total

    def gradient(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        fixed = [pytensor.gradient.grad_not_implemented(self, at, inputs[at]) for at in (3, 4)]
        return [*(slopes[0][0] * slope for slope in outputs[1:]), *fixed]


def integrate_discounted(own: Any, shift: Any, ar: Any, precision: Any, discount: Any) -> Any:
    """Σ_k c_k log I_k, as a scalar tensor."""
    node = DiscountedScoresIntegrated().make_node(own, shift, ar, precision, discount)
    value: Any = node.outputs[0]
    return value[0]
