"""Predictive factors: the best low-rank version of an operator (Kargin and Onatski 2008)."""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError


@dataclass(frozen=True)
class Factors:
    """ρ = Σ_i a_i b_i′ on unstandardised scores, from the SVD of ρ Γ^½ (their Theorem 1).

    The factors ⟨f, b_i⟩ have unit variance and are uncorrelated, and ‖a_i‖² is the fall in mean
    squared error due to each. With Γ + αI in place of Γ, they are the paper's regularised ones.
    """

    loadings: Array  # a, (draw, factor, component)
    weights: Array  # b, (draw, factor, component)

    @classmethod
    def of(
        cls, operator: Array, scores: Array, scale: Array, rank: int, alpha: float = 0
    ) -> "Factors":
        """From operators (draw, component, source) on standardised `scores` (time, component).

        `alpha` is α as a share of the total variance.
        """
        ridge = np.diag(alpha * np.sum(scale**2) / scale**2 + 1e-12)
        root = np.linalg.cholesky(scores.T @ scores / len(scores) + ridge)
        left, singular, right = np.linalg.svd(scale[:, None] * operator @ root)
        loadings = (left * singular[:, None]).mT[:, :rank]
        weights = right[:, :rank] @ np.linalg.inv(root) / scale
        # Each draw's signs are arbitrary, so turn its loadings towards their common direction.
        common = np.linalg.eigh(np.einsum("dfi,dfj->fij", loadings, loadings))[1][..., -1]
        common *= np.sign(np.take_along_axis(common, np.abs(common).argmax(1, keepdims=True), 1))
        signs = np.where(np.sum(loadings * common, axis=-1, keepdims=True) < 0, -1, 1)
        return cls(signs * loadings, signs * weights)

    def operator(self, scale: Array) -> Array:
        """The low-rank operator on standardised scores, (draw, component, source)."""
        return (self.loadings / scale).mT @ (self.weights * scale)


def pairs(scores: Scores, horizon: int) -> tuple[Array, Array]:
    """The earlier and the later scores, (pair, component), of seen curves `horizon` apart.

    Each pair is scaled by the root of its weight, and the weights average 1.
    """
    values, seen = scores
    both = seen[horizon:] & seen[:-horizon]
    root = _roots(scores.weights, np.append(np.zeros(horizon, dtype=bool), both))
    return values[:-horizon][both] * root, values[horizon:][both] * root


def seen_rows(scores: Scores) -> Array:
    """The scores (curve, component) of the seen curves, scaled as in `pairs`."""
    return scores.values[scores.seen] * _roots(scores.weights, scores.seen)


def _roots(weights: Array | None, kept: Array) -> Array | int:
    return 1 if weights is None else np.sqrt(weights[kept] / weights[kept].mean())[:, None]


def require_rank(rank: int, size: int) -> None:
    """Refuse more factors than there are components."""
    if rank > size:
        raise InputError(f"rank={rank} is more than the {size} component(s) of the basis.")
