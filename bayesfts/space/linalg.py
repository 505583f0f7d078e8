"""Eigenfunctions and orthonormal sets under the quadrature's inner product."""

import numpy as np

from bayesfts.core.arrays import Array

_EXACT_UP_TO = 400
_RANK_TOLERANCE = 1e-12


def leading_directions(rows: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of rows′rows / len(rows), and their unit eigenvectors as rows.

    Fewer than `count` come back if the rank is lower. Large tables go through subspace iteration
    (Halko, Martinsson and Tropp 2011), whose cost is linear in both sides of the table.
    """
    length, width = rows.shape
    if width <= min(length, _EXACT_UP_TO):
        variances, vectors = np.linalg.eigh(rows.T @ rows / length)
        variances, vectors = variances[::-1], vectors.T[::-1]
    else:
        sketch = rows
        if min(length, width) > max(_EXACT_UP_TO, 2 * count + 20):
            frame = np.random.default_rng(0).standard_normal((width, 2 * count + 20))
            for _ in range(4):
                frame = np.linalg.qr(rows.T @ (rows @ frame))[0]
            sketch = np.linalg.qr(rows @ frame)[0].T @ rows
        _, singular, vectors = np.linalg.svd(sketch, full_matrices=False)
        variances = singular**2 / length
    kept = min(count, int(np.sum(variances > _RANK_TOLERANCE * variances[0])))
    return variances[:kept], vectors[:kept]


def orthonormalise(functions: Array, weights: Array) -> Array | None:
    """Gram–Schmidt on the rows, in their order. None if they are linearly dependent."""
    root = np.sqrt(weights)
    if len(functions) > len(weights):
        return None
    frame, triangle = np.linalg.qr((functions * root).T)
    pivots = np.diag(triangle)
    if np.any(np.abs(pivots) <= 1e-10 * np.linalg.norm(functions * root, axis=1)):
        return None
    return (frame * np.sign(pivots)).T / root


def fix_signs(functions: Array, weights: Array) -> Array:
    """Flip each row so that its integral is positive or, if that is zero, its first large value."""
    integrals = functions @ weights
    size = np.abs(functions)
    first_large = np.argmax(size > 0.4 * size.max(axis=1, keepdims=True), axis=1)
    fallback = functions[np.arange(len(functions)), first_large]
    return functions * np.sign(np.where(np.abs(integrals) > 1e-6, integrals, fallback))[:, None]
