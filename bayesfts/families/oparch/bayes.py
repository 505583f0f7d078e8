"""Operator-level ARCH (Aue, Kühnert, Rice and VanderDoes), with GARCH and other extensions."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import require_count, require_flag
from bayesfts.core.limits import MAX_LAGS
from bayesfts.families.oparch.equation import Terms, news
from bayesfts.families.oparch.fit import OpARCHFit, innovation_eigenvalues
from bayesfts.families.oparch.prior import VariancePrior
from bayesfts.families.oparch.process import VolatileProcess
from bayesfts.families.oparch.settings import VolatilityModel
from bayesfts.inference.priors import Slot
from bayesfts.model.bayesian import BayesianModel
from bayesfts.model.fit import Fit
from bayesfts.space import FPCA, Basis, ScoreSpace


class OpARCH(VolatilityModel, BayesianModel, kind="OpARCH"):
    """Curves whose covariance operator follows their past: x_tk = √h_tk ε_tk, where

        h_tk = ω_k + Σ_{i≤p} α_ik x²_{t−i,k} + Σ_{j≤q} β_jk h_{t−j,k}
                   + spillover_k · mean_l x²_{t−1,l} + leverage_k · min(x_{t−1,1}, 0)².

    The posterior has `alpha` and `beta`, (lag, component), and `omega`, `spillover` and `leverage`,
    (component,). They are dimensionless, positive, and partially pooled across components. The
    prior keeps the process weakly stationary, unless `stationary=False`.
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
        return {**self._variances.slots, **super().slots}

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
        return {"component": size, **self._variances.dims}

    def parameter_count(self, size: int) -> int:
        return 2 * (sum(self.terms) + 2) * size

    def process(self, parameters: Mapping[str, Array]) -> VolatileProcess:
        return VolatileProcess.of(parameters, self.terms)

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        eigenvalues = innovation_eigenvalues(self.basis, space)
        found = self._variances.statistics(scores, eigenvalues, self.innovations == "student")
        squares, falls = news(scores.values, scores.seen, self.p)
        now = scores.values * found["counted"][:, None]
        return found | {"now": now, "squares": squares, "falls": falls}

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import noise_log_density, pm, pt

        variances = self._variances.declare(self, data, data["squares"], data["falls"], size)
        density = noise_log_density(self, data["now"] / pt.sqrt(variances), data, size)
        pm.Potential("likelihood", density - data["counted"] @ pt.log(variances).sum(axis=1) / 2)
