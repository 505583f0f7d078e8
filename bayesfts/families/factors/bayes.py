"""Bayesian predictive factors, after Kargin and Onatski (2008)."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError, require_count
from bayesfts.core.labels import Variables
from bayesfts.families.factors.process import Factors, require_rank, seen_rows
from bayesfts.families.factors.settings import FactorModel
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.linear import laplace, shrinkage
from bayesfts.inference.priors import Slot
from bayesfts.model.base import Prepared
from bayesfts.model.bayesian import BayesianModel
from bayesfts.model.fit import Fit
from bayesfts.space import FPCA, Basis, ScoreSpace


class PredictiveFactors(FactorModel, BayesianModel, kind="PredictiveFactors"):
    """x_t = ρ x_{t−horizon} + ε_t, where the operator ρ has the given `rank`.

    The full operator is sampled under `FARMA`'s prior, and each draw is replaced by its best
    predictor of that rank; what the rest would have predicted joins the innovations. A likelihood
    of low rank would instead pick the most predictable directions however little they matter to
    the curves. The default basis keeps small components, where such factors may hide.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(2000, rho=[0.0, 0.9], sigma=[3, 0.5], seed=1)
        >>> fit = bf.PredictiveFactors(rank=1).fit(curves, method="laplace", draws=100, seed=1)
        >>> operator = fit.posterior["ar"].sel(lag=1).mean(["chain", "draw"])
        >>> abs(operator).round(1).values.diagonal().tolist()  # it finds the smaller component
        [0.0, 0.9]
    """

    methods = FARMA.methods
    direct = FARMA.direct

    rank: int = 2
    _: KW_ONLY
    basis: Basis | None = FPCA(variance=1.0, max_n=20)

    def __post_init__(self) -> None:
        require_count("rank", self.rank)  # only the classical twin can choose its own
        super().__post_init__()

    @property
    def _full(self) -> FARMA:
        return FARMA(p=1, priors=self.priors, innovations=self.innovations)

    @property
    def slots(self) -> dict[str, Slot]:
        return {**shrinkage.slots(1, 0), **super().slots}

    def dims(self, size: int) -> dict[str, int]:
        return self._full.dims(size)

    def parameter_count(self, size: int) -> int:
        return self._full.parameter_count(size)

    def structure(self) -> Hashable:
        return self._full.structure()

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        require_rank(self.rank, space.size)
        if self.innovations == "student" and self.horizon > 1:
            # Errors `horizon` steps ahead overlap, so only every `horizon`-th pair is new evidence.
            kept = (len(scores.seen) - 1 - np.arange(len(scores.seen))) % self.horizon == 0
            weights, spread = (x if x is None else x[kept] for x in (scores.weights, scores.spread))
            thinned = Scores(scores.values[kept], scores.seen[kept], weights, spread=spread)
            return self._full.statistics(thinned, space)
        return self._overlapping(self._full.statistics(scores, space, delay=self.horizon - 1))

    def _overlapping(self, statistics: Mapping[str, Array]) -> dict[str, Array]:
        """With normal innovations every pair can be kept, each with weight 1 / horizon."""
        powers = {"past": 0.5, "now": 0.5, "count": 1, "ar_information": 1}
        return {name: x / self.horizon ** powers.get(name, 0) for name, x in statistics.items()}

    def direct_draws(
        self, method: str, data: Prepared, shape: tuple[int, int], rng: np.random.Generator
    ) -> tuple[Variables, dict[str, Any]]:
        require_rank(self.rank, data.space.size)
        if self.innovations != "normal":
            raise InputError("method='laplace' needs normal innovations. Use method='nuts'.")
        statistics = self._full.regression(self._rounded(data), data.space, self.horizon - 1)
        return laplace.draws(self._full, self._overlapping(statistics), 1, data.start, shape, rng)

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        self._full.declare(data, size)

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        variables = self._full.derive(variables, data)
        (ar_dims, full), (covariance_dims, covariance) = variables["ar"], variables["covariance"]
        scores, scale = seen_rows(data.scores), data.space.scale
        factors = Factors.of(full.reshape(-1, *full.shape[-2:]), scores, scale, self.rank)
        reduced = factors.operator(scale).reshape(full.shape)
        dropped = (full - reduced)[:, :, 0]
        unexplained = dropped @ (scores.T @ scores / len(scores)) @ dropped.mT
        return {
            **variables,
            "ar": (ar_dims, reduced),
            "covariance": (covariance_dims, covariance + unexplained),
        }

    def _label(self, variables: Variables, data: Prepared) -> xr.Dataset:
        return super()._label(variables, data).assign_coords(lag=[self.horizon])

    def _completed(self, fit: Fit) -> Fit:
        return replace(fit, info={**fit.info, "rank": self.rank})
