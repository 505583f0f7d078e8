"""Operator-level ARCH (Aue, Kühnert, Rice and VanderDoes), with GARCH and other extensions."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import require_count, require_flag
from bayesfts.core.labels import Variables
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.linear.pilot import coupling_guess
from bayesfts.families.oparch import likelihood
from bayesfts.families.oparch.equation import Terms, news
from bayesfts.families.oparch.fit import OpARCHFit, innovation_eigenvalues
from bayesfts.families.oparch.prior import VariancePrior
from bayesfts.families.oparch.process import VolatileProcess
from bayesfts.families.oparch.settings import VolatilityModel
from bayesfts.inference.priors import Prior, Slot
from bayesfts.model.base import Prepared
from bayesfts.model.bayesian import BayesianModel
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.space import FPCA, Basis, ScoreSpace


class OpARCH(VolatilityModel, BayesianModel, kind="OpARCH"):
    """Curves whose covariance operator follows their past: x_tk = √h_tk ε_tk, where

        h_tk = ω_k + Σ_{i≤p} α_ik x²_{t−i,k} + Σ_{j≤q} β_jk h_{t−j,k}
                   + spillover_k · mean_l x²_{t−1,l} + leverage_k · min(x_{t−1,1}, 0)².

    The posterior has `alpha` and `beta`, (lag, component), and `omega`, `spillover` and `leverage`,
    (component,). They are dimensionless, positive, and partially pooled across components. The
    prior keeps the process weakly stationary, unless `stationary=False`.

    The scores of any basis but `FPCA` are correlated, so there the ε have a constant correlation
    matrix, the posterior's `covariance`. A prior for `coupling` asks for one with `FPCA` too.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.OpARCH().simulate(1000, alpha=[0.4, 0.3], seed=1)
        >>> clustering = bf.stats.portmanteau_test(curves, robust=False, squared=True)
        >>> clustering.pvalue < 0.01
        True
    """

    target_accept = 0.95

    p: int = 1
    q: int = 0
    spillover: bool = False
    leverage: bool = False
    _: KW_ONLY
    stationary: bool = True
    basis: Basis | None = FPCA(max_n=10)

    def __post_init__(self) -> None:
        require_count("p", self.p, most=MAX_LAGS)
        require_count("q", self.q, least=0, most=MAX_LAGS)
        for name in ("spillover", "leverage", "stationary"):
            require_flag(name, getattr(self, name))
        super().__post_init__()

    @property
    def terms(self) -> Terms:
        """Which terms the variance equation has."""
        return Terms(self.p, self.q, self.spillover, self.leverage)

    @property
    def _variances(self) -> VariancePrior:
        return VariancePrior(self.terms, self.stationary, self.priors)

    @property
    def slots(self) -> dict[str, Slot]:
        coupling = Slot(
            None if isinstance(self.basis, FPCA) else Prior("LogNormal", mu=-1, sigma=1)
        )
        return {**self._variances.slots, "coupling": coupling, **super().slots}

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {**self.terms.dims, **super().parameter_dims}

    @property
    def lags(self) -> int:
        return self.p

    @property
    def fit_class(self) -> type[Fit]:
        return OpARCHFit

    def dims(self, size: int) -> dict[str, int]:
        return {**super().dims(size), **self._variances.dims}

    def parameter_count(self, size: int) -> int:
        return 2 * (sum(self.terms) + 2 + size * bool(self.prior("coupling"))) * size

    def score_lines(self, fit: Fit) -> list[Line]:
        return self.terms.lines()

    def process(self, parameters: Mapping[str, Array]) -> VolatileProcess:
        return VolatileProcess.of(parameters, self.terms)

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        eigenvalues = innovation_eigenvalues(self.basis, space)
        found = self._variances.statistics(scores, eigenvalues, self.innovations == "student")
        squares, falls = news(scores.values, scores.seen, self.p)
        if self.prior("coupling") and space.size > 1:
            found["coupling_guess"] = coupling_guess(scores.values[scores.seen])
        if scores.spread is not None:
            found["scales"] = scores.scales
        return found | {"now": scores.values, "squares": squares, "falls": falls}

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        variances = self._variances.declare(self, data, data["squares"], data["falls"], size)
        likelihood.declare(self, data, data["now"], variances, size)

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        return likelihood.with_covariance(variables)
