"""The joint posterior of related series: its declaration in PyMC, and draws by Laplace's method.

The series' regressions are those of `families.linear`. What ties their errors is added here.
With e_s = W_s ε_s the whitened innovations and Ψ_s = I − Λ_s Λ_s′, a time's quadratic form is

    Σ_s e_s′ Ψ_s⁻¹ e_s − y′ M⁻¹ y,    y = Σ_s Λ_s′ Ψ_s⁻¹ e_s,    M = I + Σ_s Λ_s′ Ψ_s⁻¹ Λ_s,

over the series that were seen (Woodbury's identity). No matrix spans two series' components.
Laplace's method leaves the factors out of the likelihood, and estimates Λ from its errors.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bayesfts.composite.joint.design import Group, Regressions, stack, stacked
from bayesfts.composite.joint.factors import Factors, estimate_factors
from bayesfts.composite.joint.links import SUMMARIES
from bayesfts.composite.joint.prior import PooledPrior
from bayesfts.core.arrays import Array
from bayesfts.core.labels import Variables
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.farma.level import DIMS as LEVEL_DIMS
from bayesfts.families.linear import block_prior, chain, laplace, shrinkage
from bayesfts.families.linear.mode import Mode
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.conditional import Conditional

_LOADINGS = ("series", "component", "factor")


class Pooled(PooledPrior, abstract=True):
    """The Bayesian side of `Joint`, whose data are a `Group`."""

    methods = FARMA.methods
    direct = ("laplace",)
    target_accept = 0.9

    def structure(self) -> Hashable:
        return self.model.structure(), self.priors

    def data_dims(self, statistics: Mapping[str, Array]) -> dict[str, int]:
        series, size, factors = statistics["loadings"].shape
        found = {"series": series, "column": statistics["rows"].shape[1] - size, "factor": factors}
        if "leader" in statistics:
            found["leader"], news = statistics["leader"].shape
            found |= {f"news_{at + 1}": SUMMARIES for at in range(news // SUMMARIES)}
        return found | self.arma.data_dims(statistics)

    def _design(self, group: Group) -> Regressions:
        return Regressions(self.arma, group, [self._rounded(part) for part in group.parts])

    def _modes(self, design: Regressions) -> tuple[list[Mode], Factors]:
        """Each series' mode, and the factors of the errors there."""
        names = [name for name in self.slots if name not in shrinkage.NOT_ON_OPERATORS]
        starts = [part.start for part in design.group.parts]
        modes = laplace.find_modes(self, design.each, partial(self.laws, xp=np), names, starts)
        errors = design.errors([mode.coefficients.coefficients for mode in modes])
        covariances = [mode.innovations.covariance for mode in modes]
        return modes, estimate_factors(errors, covariances, self.factors)

    def _statistics(self, data: Any) -> dict[str, Array]:
        design = self._design(data)
        modes, factors = self._modes(design)
        each = [_guesses(design, at, mode, factors) for at, mode in enumerate(modes)]
        found = design.statistics()
        found |= {name: stack([own[name] for own in each]) for name in each[0]}
        real = found["count"] > 0  # the components that are no padding
        found |= {"loadings": factors.loadings, "own": np.linalg.inv(factors.own) * real[..., None]}
        if factors.loadings.size:
            found["together"], seen = design.together()
            found["readers"] = factors.readers
            found["spread"] = np.linalg.cholesky(np.linalg.inv(factors.precision(seen)))
        return found

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import draw, pm, pt

        coords = pm.modelcontext(None).coords
        series, factors = len(coords["series"]), len(coords["factor"])
        sigma = draw(self, "sigma")

        # `to_errors` turns a row of regressors and scores into the innovations.
        to_errors = pt.as_tensor(np.tile(np.eye(size), (series, 1, 1)))
        if laws := self.laws(block_prior.declared(self, data), data, sigma, size, pt):
            widths = {kind: chain.stretch_widths(kind) for kind in ("block", "news")}
            widths["ar"] = [self.arma.p * size]
            coefficients = chain.declare_chained(laws, widths, data, (series, size))
            pm.Deterministic("operator_raw", coefficients, dims=("series", "component", "column"))
            to_errors = pt.concatenate([-coefficients, to_errors], axis=2)

        whitener = shrinkage.whitener(self, data, sigma, size, (series,))
        squares = pt.sum((data["rows"] @ (data["own"] @ whitener @ to_errors).mT) ** 2)
        if factors:
            readers = (data["readers"].mT @ whitener @ to_errors).mT.reshape((-1, factors))
            evidence = data["together"] @ readers  # y, (row, factor); `spread` is a root of M⁻¹
            squares -= pt.sum(pt.sum(evidence[..., None] * data["spread"], axis=1) ** 2)
            pm.Deterministic("loadings", data["loadings"] + 0, dims=_LOADINGS)
        pm.Potential("likelihood", -squares / 2 - pt.sum(data["count"] * pt.log(sigma)))

    def direct_draws(
        self, method: str, data: Any, shape: tuple[int, int], rng: np.random.Generator
    ) -> tuple[Variables, dict[str, Any]]:
        design = self._design(data)
        modes, factors = self._modes(design)
        shared, each = laplace.posterior_draws(self, modes, shape, rng)
        for at, drawn in enumerate(each):
            dims, coefficients = drawn["operator_raw"]
            drawn["operator_raw"] = dims, design.placed(at, coefficients)
        fixed = {"loadings": (_LOADINGS, factors.loadings)} if factors.loadings.size else {}
        return stacked(each, {}) | shared | _constant(fixed, shape), laplace.report(modes)

    def derive(self, variables: Variables, data: Any) -> Variables:
        design, found = self._design(data), dict(variables)
        if "whitener_raw" in found:  # NUTS samples the padding from its prior
            real = np.arange(design.size) < np.array([[part.space.size] for part in data.parts])
            covariance = shrinkage.with_covariance(found)["covariance"][1]
            found["covariance"] = ("series", *MATRIX), covariance * real[:, None] * real[..., None]
            found["sigma"] = found["sigma"][0], found["sigma"][1] * real
        if "operator_raw" in found:
            found |= design.named(found["operator_raw"][1])
        if self.diagonal:
            dims, pooled = found["rho"]
            found["persistence"] = dims, 2 * pooled - 1 if self.stretched else pooled
            found["rho"] = ("series", *dims), found.pop("ar")[1][:, :, :, 0].diagonal(0, -2, -1)
        levels = [
            {k: (LEVEL_DIMS[k], v) for k, v in own.level.items()} for own in design.regressors
        ]
        return {**found, **_constant(stacked(levels, {}), found["sigma"][1].shape[:2])}


def _guesses(design: Regressions, at: int, mode: Mode, factors: Factors) -> dict[str, Array]:
    """The coordinates in which NUTS samples one series' G and coefficients.

    Correlated innovations tell more of a coefficient than its equation alone does. So each
    equation's noise is taken halfway, in logs, to its variance given all the other innovations.
    """
    size, covariance = len(mode.innovations.sigma), mode.innovations.covariance
    found = {"coupling_guess": mode.innovations.coupling.coefficients[np.tril_indices(size, -1)]}
    if not design.width:
        return found

    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    precision = np.diag(whitener.T @ factors.sharpness(at)[:size, :size] @ whitener)
    noise = np.sqrt(np.diag(covariance) / precision)

    past, now = design.each[at]["rows"][:, : design.width], design.each[at]["now"]
    mean, sd = design.placed(at, mode.coefficients.mean), design.placed(at, mode.coefficients.sd)
    sd[sd == 0] = 1  # any will do for a column of padding, which learns nothing
    given = Conditional.of(mean, sd, past.T @ past, now.T @ past, noise)
    return found | chain.chained_guesses(given, design.stretches)


def _constant(variables: Variables, shape: tuple[int, int]) -> dict[str, Any]:
    """Point estimates, repeated as (chain, draw, ...)."""
    return {k: (dims, np.broadcast_to(v, (*shape, *v.shape))) for k, (dims, v) in variables.items()}
