"""Bounds on what a finite basis adds to the squared error of a forecast h steps ahead.

With the predictor Σ_i g_i x_{n+1−i}, and the eigenvalues λ_l that the basis leaves out, Theorem
4.11 of Klepsch, Klüppelberg and Wei (2017) gives

    (i)   4 (Σ_i ‖g_i‖)² (Σ_l √λ_l)² + Σ_l λ_l     in the operator norm,
    (ii)  4 (Σ_i ‖g_i‖)² Σ_l λ_l + Σ_l λ_l         in the Hilbert–Schmidt norm.

The paper prints (ii) without the square, which its Theorem 4.9 and its proof both have.
"""

import numpy as np

from bayesfts.core.arrays import Array

NORMS = {"operator": 2, "hilbert-schmidt": "fro"}

_FORGOTTEN = 1e-12


def predictor(ar: Array, ma: Array, steps: int, length: int) -> Array:
    """The g_i of a vector ARMA, (lag, component, source), for a past of at most `length` curves."""
    size, weights = ar.shape[-1], list[Array]()
    for lag in range(length + steps if len(ma) else len(ar)):
        weight = sum((part[lag] for part in (ar, ma) if lag < len(part)), np.zeros((size, size)))
        weights.append(weight - sum(map(np.matmul, ma, reversed(weights))))
        if lag >= max(len(ar), len(ma)) and np.abs(weights[-len(ma) :]).max() < _FORGOTTEN:
            break
    ahead = first = np.reshape([*weights, np.zeros((size, size))], (-1, size, size))
    for _ in range(steps - 1):  # the newest curve is replaced by its own prediction
        ahead = np.concatenate([ahead[1:], first[-1:]]) + ahead[0] @ first
    return ahead[:length]


def bound(operators: Array, roots: Array, norm: str) -> float:
    """From the g_i in an orthonormal basis, and the √λ_l."""
    total = np.linalg.matrix_norm(operators, ord=NORMS[norm]).sum()  # type: ignore[call-overload]
    tail = np.sum(roots**2)
    return float(4 * total**2 * (roots.sum() ** 2 if norm == "operator" else tail) + tail)
