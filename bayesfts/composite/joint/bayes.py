"""The joint posterior of related series: its declaration in PyMC, and draws by Laplace's method.

With e_s = W_s ε_s the whitened innovations and Ψ_s = I − Λ_s Λ_s′, a time's quadratic form is

    Σ_s e_s′ Ψ_s⁻¹ e_s − y′ M⁻¹ y,    y = Σ_s Λ_s′ Ψ_s⁻¹ e_s,    M = I + Σ_s Λ_s′ Ψ_s⁻¹ Λ_s,

over the series that were seen (Woodbury's identity). No matrix spans two series' components.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np

from bayesfts.composite.joint.design import Design, Group, stacked
from bayesfts.composite.joint.links import padded
from bayesfts.composite.joint.mode import find_mode
from bayesfts.composite.joint.prior import PooledPrior
from bayesfts.core.arrays import Array
from bayesfts.core.labels import Variables
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.farma.level import DIMS as LEVEL_DIMS
from bayesfts.families.linear import laplace, shrinkage
from bayesfts.families.linear.process import MATRIX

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
        found |= {f"stretch_{at}": int(n) for at, n in enumerate(statistics["stretches"])}
        named = {"block": "member", "leader": "leader"}
        return found | {
            dim: len(statistics[key]) for dim, key in named.items() if key in statistics
        }

    def _design(self, group: Group) -> Design:
        return Design(self.arma, group, [self._rounded(part) for part in group.parts])

    def _statistics(self, data: Any) -> dict[str, Array]:
        design = self._design(data)
        found = design.statistics()
        mode, size = find_mode(self, design, found), design.size
        each = [mode.guesses(at, rows, design.stretches) for at, rows in enumerate(found["rows"])]
        found |= {name: np.stack([own[name] for own in each]) for name in each[0]}
        found["stretches"] = np.array(design.stretches)
        couplings = np.stack([padded(own.coupling.coefficients, size, size) for own in mode.modes])
        found["coupling_guess"] = couplings[:, *np.tril_indices(size, -1)]
        factors, real = mode.factors, found["count"] > 0
        found |= {"loadings": factors.loadings, "own": np.linalg.inv(factors.own) * real[..., None]}
        if factors.loadings.size:
            found["together"], seen = design.together()
            found["readers"] = factors.readers
            found["spread"] = np.linalg.cholesky(np.linalg.inv(factors.precision(seen)))
        return found

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import draw, pm, pt

        coords, value = pm.modelcontext(None).coords, partial(draw, self)
        series, width = len(coords["series"]), len(coords["column"])
        sigma = value("sigma")
        laws = self.own_laws(value, data, sigma.ravel(), (series, size), pt)
        if "leader" in data:
            sd = (value("lead_scale") @ data["leader"])[:, None] * sigma[..., None]
            laws.append([each.reshape((series * size, -1)) for each in (pt.zeros_like(sd), sd)])
        to_errors = pt.as_tensor(np.tile(np.eye(size), (series, 1, 1)))
        if laws:
            shape = series, size, width
            mean, sd = (pt.concatenate(x, axis=1).reshape(shape) for x in zip(*laws, strict=True))
            coefficients = _chained(mean, sd, data)
            pm.Deterministic("operator_raw", coefficients, dims=("series", "component", "column"))
            to_errors = pt.concatenate([-coefficients, to_errors], axis=2)

        whitener = self._whitener(data, sigma, series, size)
        squares = pt.sum((data["rows"] @ (data["own"] @ whitener @ to_errors).mT) ** 2)
        if count := len(coords["factor"]):
            readers = (data["readers"].mT @ whitener @ to_errors).mT.reshape((-1, count))
            evidence = data["together"] @ readers
            squares -= pt.sum(pt.sum(evidence[..., None] * data["spread"], axis=1) ** 2)
            pm.Deterministic("loadings", data["loadings"] + 0, dims=_LOADINGS)
        pm.Potential("likelihood", -squares / 2 - pt.sum(data["count"] * pt.log(sigma)))

    def _whitener(self, data: Mapping[str, Any], sigma: Any, series: int, size: int) -> Any:
        """`shrinkage.whitener` for each series, (series, component, source)."""
        from bayesfts.inference.blocks import adaptive_normal, draw, pm, pt

        matrix = pt.as_tensor(np.tile(np.eye(size), (series, 1, 1)))
        if size > 1:
            rows, columns = np.tril_indices(size, -1)
            pinning = draw(self, "pinning") if "pinning" in self.slots else None
            edge = data["edge"].transpose(1, 0, 2)[..., None]  # as columns, which transposes G
            law = shrinkage.coupling_law(
                draw(self, "coupling"), pinning, edge, sigma[..., None], size
            )
            mean, sd = (pt.as_tensor(part)[..., columns, rows] for part in law)
            guess, information = data["coupling_guess"], data["count"][:, rows]
            below = adaptive_normal("coupling", mean, sd, guess, information, (series, len(rows)))
            matrix = pt.set_subtensor(matrix[:, rows, columns], -below)
        return pm.Deterministic("whitener_raw", matrix / sigma[:, None], dims=("series", *MATRIX))

    def direct_draws(
        self, method: str, data: Any, shape: tuple[int, int], rng: np.random.Generator
    ) -> Variables:
        design = self._design(data)
        statistics, count = design.statistics(), shape[0] * shape[1]
        mode, each = find_mode(self, design, statistics), []
        for at, (rows, columns) in enumerate(zip(statistics["rows"], design.columns, strict=True)):
            drawn = dict(laplace.draws(self, mode.on_errors[at], 0, shape, rng))
            operator = mode.operators(at, rows, columns, count, rng)
            operator = operator.reshape(*shape, *operator.shape[1:])
            each.append(drawn | {"operator_raw": (("component", "column"), operator)})
        fixed = {name: (self.slots[name].dims, value) for name, value in mode.values.items()}
        if mode.factors.loadings.size:
            fixed["loadings"] = _LOADINGS, mode.factors.loadings
        return stacked(each, {}) | _constant(fixed, shape)

    def derive(self, variables: Variables, data: Any) -> Variables:
        design, found = self._design(data), dict(variables)
        shape = found["sigma"][1].shape[:2]
        if "whitener_raw" in found:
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
        return found | _constant(stacked(levels, {}), shape)


def _chained(mean: Any, sd: Any, data: Mapping[str, Any]) -> Any:
    """Normal coefficients, (series, component, column), by `laplace.chained_guesses`."""
    from bayesfts.inference.blocks import adaptive_normal, pm, pt

    sizes = {dim: len(labels) for dim, labels in pm.modelcontext(None).coords.items()}
    stop, later = sizes["column"], list[Any]()
    for name in [dim for dim in sizes if dim.startswith("stretch_")][::-1]:
        own = np.s_[..., stop - sizes[name] : stop]
        guess, information = data["chain_guess"][own], data["chain_information"][own]
        if later:
            guess = guess + pt.concatenate(later, axis=2) @ data["chain_slope"][:, stop:][own]
        shape = sizes["series"], sizes["component"], sizes[name]
        later.insert(0, adaptive_normal(name, mean[own], sd[own], guess, information, shape))
        stop -= sizes[name]
    return pt.concatenate(later, axis=2)


def _constant(variables: Variables, shape: tuple[int, int]) -> dict[str, Any]:
    return {k: (dims, np.broadcast_to(v, (*shape, *v.shape))) for k, (dims, v) in variables.items()}
