"""The predictive factors of Kargin and Onatski (2008)."""

from dataclasses import KW_ONLY
from itertools import product

import numpy as np

from bayesfts.core.errors import require_number
from bayesfts.families.factors.process import pairs, require_rank
from bayesfts.families.factors.settings import FactorModel
from bayesfts.families.linear.process import MATRIX, OPERATOR_DIMS
from bayesfts.model.base import Prepared
from bayesfts.model.classical import ClassicalModel, Estimate, error_covariance
from bayesfts.model.holdout import Holdout
from bayesfts.space import FPCA, Basis

_ALPHAS = 10.0 ** np.arange(-6, 0.1, 0.5)
_LARGEST_RANK = 8


class PredictiveFactors(FactorModel, ClassicalModel, kind="classical.PredictiveFactors"):
    """The forecast Σ_{i≤rank} ⟨f, b_i⟩ a_i of the curve `horizon` steps after f.

    With covariance Γ and lagged cross-covariance F, the x_i are the leading eigenfunctions of
    (Γ + αI)^−½ F′F (Γ + αI)^−½; then b_i = (Γ + αI)^−½ x_i and a_i = F b_i. `alpha` is α as a
    share of Γ's trace. It and `rank` are chosen by cross-validation when None, and `fit.info`
    holds the values used.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(2000, rho=[0.0, 0.9], sigma=[3, 0.5], seed=1)
        >>> fit = bf.classical.PredictiveFactors(rank=1, alpha=0.0).fit(curves)
        >>> operator = fit.posterior["ar"].squeeze()
        >>> abs(operator).round(1).values.diagonal().tolist()  # it finds the smaller component
        [0.0, 0.9]
    """

    _: KW_ONLY
    alpha: float | None = None
    basis: Basis | None = FPCA(variance=1.0, max_n=100)

    def __post_init__(self) -> None:
        if self.alpha is not None:
            require_number("alpha", self.alpha, zero=True)
        super().__post_init__()

    def estimate(self, data: Prepared) -> Estimate:
        require_rank(self.rank or 1, data.space.size)
        if self.rank is not None and self.alpha is not None:
            return self._at(data, self.rank, self.alpha)
        holdout = Holdout(self, data)
        most = min(_LARGEST_RANK, data.space.size, holdout.training.space.size)
        ranks = [self.rank] if self.rank else range(1, most + 1)

        def error(choice: tuple[int, float]) -> float:
            process = self.process(self._at(holdout.training, *choice).parameters())
            return holdout.errors(process, self.horizon)[0]

        alphas = _ALPHAS.tolist() if self.alpha is None else [self.alpha]
        return self._at(data, *min(product(ranks, alphas), key=error))

    def _at(self, data: Prepared, rank: int, alpha: float) -> Estimate:
        (past, now), scale = pairs(data.scores, self.horizon), data.space.scale
        relative = scale / np.linalg.norm(scale)  # the operator acts on curves, not on unit scores
        gamma = (past * relative).T @ (past * relative) / len(past)
        cross = (now * relative).T @ (past * relative) / len(past)
        eigenvalues, vectors = np.linalg.eigh(gamma)
        whitener = (vectors / np.sqrt(np.maximum(eigenvalues + alpha, 1e-14))) @ vectors.T
        weights = whitener @ np.linalg.svd(cross @ whitener)[2][:rank].T
        operator = cross @ weights @ weights.T * relative / relative[:, None]
        covariance = error_covariance(now - past @ operator.T, rank)
        return Estimate(
            "regularised predictive factors",
            {"ar": (OPERATOR_DIMS["ar"], operator[None]), "covariance": (MATRIX, covariance)},
            settings={"rank": rank, "alpha": alpha},
            coords={"lag": [self.horizon]},
        )
