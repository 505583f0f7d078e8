"""The four forms of the memory operator, as maps from free numbers to D.

    latent (any real numbers) ─► values (inside the range of d) ─► D (linear in the values)

The maps use only arithmetic and matrix products, so one text serves NumPy and PyTensor: `xp` is
either module. `geometry` holds what they need from a basis, as arrays or as tensors.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array

Geometry = Mapping[str, Any]

_SQUASHES = 8


def geometry_of(functions: Array, weights: Array, scale: Array, splines: Array) -> dict[str, Array]:
    """`ratio`, which turns orthonormal coordinates into standardised ones, and `overlap`.

    A matrix D becomes D_ij scale_j / scale_i. `overlap` is ⟨e_i, b·e_j⟩ for each spline b, as
    (spline, component × source). Rounding makes both the same in any units.
    """
    logs = np.log(scale / scale[0]).round(6)
    overlap = np.stack([((functions * (weights * b)) @ functions.T).ravel() for b in splines])
    return {"ratio": np.exp(logs - logs[:, None]), "overlap": overlap.round(10)}


@dataclass(frozen=True)
class Diagonal:
    """Each of `size` components has its own d, between `lowest` and `highest`."""

    size: int
    lowest: float
    splines: int
    highest: float = 0.5

    @property
    def integrated(self) -> bool:
        """Whether d may pass ½."""
        return self.highest > 0.5

    @property
    def level(self) -> Array:
        """The latent vector of a multiple of the identity."""
        return np.ones(self.size)

    def values(self, latent: Any, xp: Any = np) -> Any:
        """The numbers that D is linear in."""
        return self._stretch(xp.tanh(latent), 1)

    def operator(self, values: Any, geometry: Geometry, xp: Any = np) -> Any:
        """D on standardised scores: (component,) if it is diagonal, else (component, source)."""
        return values

    def _stretch(self, unit: Any, identity: Any) -> Any:
        """From the range (−1, 1) to that of d."""
        return ((self.highest + self.lowest) * identity + (self.highest - self.lowest) * unit) / 2


class Scalar(Diagonal):
    """One d for all components."""

    @property
    def level(self) -> Array:
        return np.ones(1)

    def operator(self, values: Any, geometry: Geometry, xp: Any = np) -> Any:
        return values.sum() * np.ones(self.size)


class Function(Diagonal):
    """Multiplication by d(v) = Σ_b value_b B_b(v), which is the matrix ⟨e_i, d·e_j⟩.

    B-splines are non-negative and sum to 1, so d(v) and the matrix's eigenvalues stay within the
    range of the values. The latent numbers weigh cosines of rising order across the splines.
    """

    @property
    def level(self) -> Array:
        return np.eye(self.splines)[0]

    def values(self, latent: Any, xp: Any = np) -> Any:
        order = np.arange(self.splines)
        cosines = np.cos(np.pi * np.outer(order + 0.5, order) / self.splines)
        return super().values((latent * cosines).sum(axis=1), xp)

    def operator(self, values: Any, geometry: Geometry, xp: Any = np) -> Any:
        matrix = (values[:, None] * geometry["overlap"]).sum(axis=0)
        return matrix.reshape((self.size, self.size)) * geometry["ratio"]


class Operator(Diagonal):
    """Any self-adjoint D. The latent numbers and the values are upper triangles.

    D is a sigmoid of a free symmetric matrix: it has that matrix's eigenvectors, and its
    eigenvalues pressed into range. Eigenvectors are never parameters, so tied or swapped
    eigenvalues cause no trouble.
    """

    @property
    def triangle(self) -> tuple[Array, ...]:
        """The row and the column of each latent number."""
        return np.triu_indices(self.size)

    @property
    def level(self) -> Array:
        return np.eye(self.size)[self.triangle]

    def values(self, latent: Any, xp: Any = np) -> Any:
        if self.size == 1:  # PyTensor rewrites 1 × 1 products into Ops that are slow to compile
            return super().values(latent, xp)
        # x → x (4 − x²) / 3 maps (−1, 1) onto itself. Repeated from a start that is sure to lie
        # inside, it gives a sigmoid much like tanh, from products alone.
        matrix = self._symmetric(latent, xp)
        reach = (4 / 3) ** (4 * _SQUASHES) + ((matrix @ matrix) ** 2).sum()
        matrix = matrix / reach**0.25
        for _ in range(_SQUASHES):
            matrix = (4 * matrix - matrix @ matrix @ matrix) / 3
        flat = np.ravel_multi_index(self.triangle, (self.size, self.size))
        return self._stretch(matrix.reshape((self.size**2,))[flat], self.level)

    def operator(self, values: Any, geometry: Geometry, xp: Any = np) -> Any:
        return self._symmetric(values, xp) * geometry["ratio"]

    def _symmetric(self, triangle: Any, xp: Any) -> Any:
        # No index is repeated, so the gradient is a plain rearrangement too.
        below = np.tri(self.size, k=-1, dtype=bool).ravel()
        padded = xp.concatenate([triangle, np.zeros(below.sum())])
        upper = padded[np.argsort(np.argsort(below, kind="stable"))].reshape((self.size, self.size))
        return (upper + upper.T) * (1 - np.eye(self.size) / 2)


Form = Diagonal
FORMS: dict[str, type[Form]] = {
    "scalar": Scalar,
    "diagonal": Diagonal,
    "operator": Operator,
    "function": Function,
}
