"""The pooled prior of related series, their joint likelihood in PyMC, and Laplace's method.

Each series has the prior of `linear.shrinkage`, but one set of hyperparameters serves them all, so
a short series is drawn to what the others show. To that are added

- `persistence_offset`, the series' common departure from `persistence` in each component;
- `lead_scale`, for each series and leader. A coefficient on that leader's news has the deviation
  lead_scale · σ_i / lag.

With `ARH`, the operator is diagonal, and each series' ρ is normal round one that has ARH's prior.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesfts.composite.joint.design import Design, Group, stacked
from bayesfts.composite.joint.factors import Factors, estimate_factors
from bayesfts.composite.joint.links import padded
from bayesfts.core.arrays import Array
from bayesfts.core.labels import Variables
from bayesfts.families.arh.bayes import ARH
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.farma.level import DIMS as LEVEL_DIMS
from bayesfts.families.linear import laplace, shrinkage
from bayesfts.families.linear.process import MATRIX
from bayesfts.inference.laplace import Conditional, Hyperparameters, joint_draws
from bayesfts.inference.priors import REAL, Prior, Slot
from bayesfts.model.bayesian import BayesianModel

Value = Callable[[str], Any]

_ABSENT = 1e-9  # the deviation of a coefficient that is fixed at zero
_MOST_STEPS = 25
_SETTLED = 0.3  # posterior deviations
_ON_ERRORS = ("sigma", "coupling", "pinning")
_LOADINGS = ("series", "component", "factor")


class Pooled(BayesianModel, abstract=True):
    """The Bayesian side of `Joint`. Equations are stacked, as (series × component, column)."""

    methods = FARMA.methods
    direct = ("laplace",)

    model: Any
    _: KW_ONLY
    leaders: int = 7
    factors: int = 12

    @property
    def _diagonal(self) -> bool:
        return isinstance(self.model, ARH)

    @property
    def _arma(self) -> FARMA:
        """The settings that shape the regression."""
        return self.model if isinstance(self.model, FARMA) else FARMA()

    @property
    def slots(self) -> dict[str, Slot]:
        found = shrinkage.slots(self._arma.p, 0) | shrinkage.BLOCK_SLOTS
        # A user's prior on persistence, such as one near a random walk, is not loosened unasked.
        held = {"persistence", "persistence_spread"} & set(self.priors)
        if found.pop("ar", None) and (not held or "persistence_offset" in self.priors):
            found["persistence_offset"] = Slot(
                Prior("Normal", mu=0, sigma=0.15), REAL, ("component",)
            )
        if self._diagonal:
            kept = "sigma", "coupling", "persistence_spread"
            found = {"rho": self.model.slots["rho"], **{name: found[name] for name in kept}}
        found["sigma"] = replace(found["sigma"], dims=("series", "component"))
        lead = Slot(Prior("LogNormal", mu=-4, sigma=1), dims=("series", "leader"))
        return {**found, "lead_scale": lead} if self.model.methods else {}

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
        return Design(self._arma, group, [self._rounded(part) for part in group.parts])

    def _own_laws(
        self, value: Value, data: Any, sigma: Any, shape: tuple[int, int], xp: Any
    ) -> Any:
        """The prior means and deviations of the lags' and the blocks' coefficients."""
        (series, size), p, laws = shape, self._arma.p, []
        rows = np.tile(np.arange(size), series)
        own = np.eye(size)[rows]
        if self._diagonal:
            rho = 2 * value("rho") - 1 if self._stretched else value("rho")
            laws.append((rho * own, value("persistence_spread") * own + _ABSENT))
        elif p:
            lags = shrinkage.lag_deviations(value, np.ones(size), size, {"ar": p}, xp)["ar"]
            sd = xp.concatenate(lags, axis=-1)[..., rows, :] * (
                np.tile(own, p) + np.tile(1 - own, p) * sigma[:, None]
            )
            level = value("persistence")
            if "persistence_offset" in self.slots:
                level = level + value("persistence_offset")
            mean = (level * own) @ np.eye(size, p * size) + value("continuity") * data["join"]
            laws.append((mean, sd))
        return laws + ([shrinkage.block_law(value, data, sigma, xp)] if "member" in data else [])

    @property
    def _stretched(self) -> bool:
        prior = self.prior("rho")
        return self.model.signed and prior is not None and prior.distribution == "Beta"

    def _mode(self, design: Design, data: Mapping[str, Array]) -> "_Mode":
        """The shared hyperparameters and each series' lead scales take turns to step."""
        shape, size = data["count"].shape, design.size
        past, now = np.split(data["rows"], [-size], axis=2)
        gram, cross, counts = past.mT @ past, now.mT @ past, data["count"][:, 0]
        real = data["count"] > 0
        grams = gram[:, None] * real[..., None, None]
        sizes = {**self.dims(size), "block": len(data.get("member", ()))}

        def hyperparameters(name: str) -> Any:
            return self.prior(name), tuple(sizes[dim] for dim in self.slots[name].dims)

        skipped = {*_ON_ERRORS, "lead_scale", *(() if "member" in data else shrinkage.BLOCK_SLOTS)}
        shared = Hyperparameters(
            {n: hyperparameters(n) for n in self.slots if n not in skipped}, {}
        )
        leader = data.get("leader", np.zeros((1, 0)))
        lead_prior: Any = {"lead_scale": (self.prior("lead_scale"), (len(leader),))}
        leads = [Hyperparameters(lead_prior, {}) for _ in counts]
        first = design.width - leader.shape[1]

        def law(value: Value) -> Any:
            scales = np.stack([own.values["lead_scale"] for own in leads]) @ leader
            sd = np.repeat(scales, size, axis=0) * sigma.reshape(-1, 1)
            laws = [*self._own_laws(value, data, sigma.ravel(), shape, np), (0 * sd, sd)]
            return [_joined(each) for each in zip(*laws, strict=True)]

        def lead_law(at: int, value: Value) -> Any:
            own = _of_series(given, at, size)
            news = value("lead_scale") @ leader * sigma[at, :, None]
            return own.mean, _joined([own.sd[:, :first], news])

        coefficients = np.linalg.solve(gram + 20 * np.eye(design.width), cross.mT).mT
        spare = np.broadcast_to(counts[:, None], shape)
        for _ in range(_MOST_STEPS):
            errors = (now - past @ coefficients.mT) / np.sqrt(spare)[:, None]
            noise = np.where(real, np.sum(errors**2, axis=1) + 1e-12, 1)
            steadied = np.where(real, noise / counts[:, None], 1)[:, None] * np.eye(size)
            sigma = np.linalg.cholesky(errors.mT @ errors + steadied).diagonal(0, 1, 2)
            flat = grams.reshape(sigma.size, *gram.shape[1:]), cross.reshape(sigma.size, -1)
            given, moved = shared.step(law, *flat, noise.ravel())
            for at, own in enumerate(leads if leader.size else ()):
                moved = max(
                    moved, own.step(partial(lead_law, at), grams[at], cross[at], noise[at])[1]
                )
            coefficients = given.coefficients.reshape(cross.shape) * real[..., None]
            learnt = given.learnt.sum(axis=1).reshape(shape)
            spare = np.maximum(counts[:, None] - learnt, counts[:, None] / 4)
            if moved < _SETTLED:
                break
        values = shared.values
        if leader.size:
            values["lead_scale"] = np.stack([own.values["lead_scale"] for own in leads])
        errors = (now - past @ coefficients.mT) * np.sqrt(
            spare.mean(1, where=real, keepdims=True) / spare
        )[:, None]
        on_errors = [
            {"past": e[:, :0], "now": e[:, own], "count": n[own].mean(), "edge": edge[:, own]}
            for e, n, edge, own in zip(errors, spare, data["edge"], real, strict=True)
        ]
        modes = [laplace.find_mode(self, each, 0) for each in on_errors]
        covariances = [mode.covariance for mode in modes]
        factors = estimate_factors(design.errors(coefficients), covariances, self.factors)
        return _Mode(values, given, on_errors, modes, factors)

    def _statistics(self, data: Any) -> dict[str, Array]:
        design = self._design(data)
        found = design.statistics()
        mode, size = self._mode(design, found), design.size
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
        laws = self._own_laws(value, data, sigma.ravel(), (series, size), pt)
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

        # By Woodbury's identity: each series' own part, less what the factors account for.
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
        mode, each = self._mode(design, statistics), []
        for at, (rows, columns) in enumerate(zip(statistics["rows"], design.columns, strict=True)):
            drawn = dict(laplace.draws(self, mode.on_errors[at], 0, shape, rng))
            covariance, own = mode.modes[at].covariance, _of_series(mode.given, at, design.size)
            size, past = len(covariance), rows[:, columns]
            operator = np.zeros((*shape, size, design.width))
            if columns.size:
                law = replace(own, mean=own.mean[:size, columns], sd=own.sd[:size, columns])
                cross = rows[:, design.width :][:, :size].T @ past
                sampled = joint_draws(law, past.T @ past, cross, covariance, count, rng)
                operator[..., columns] = sampled.reshape(*shape, size, -1)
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
        if self._diagonal:
            dims, pooled = found["rho"]
            found["persistence"] = dims, 2 * pooled - 1 if self._stretched else pooled
            found["rho"] = ("series", *dims), found.pop("ar")[1][:, :, :, 0].diagonal(0, -2, -1)
        levels = [
            {k: (LEVEL_DIMS[k], v) for k, v in own.level.items()} for own in design.regressors
        ]
        return found | _constant(stacked(levels, {}), shape)


@dataclass(frozen=True)
class _Mode:
    values: dict[str, Array]  # the hyperparameters
    given: Conditional  # the coefficients
    on_errors: list[dict[str, Any]]  # each series' statistics for its innovations' covariance
    modes: list[laplace.Mode]  # and what `laplace.find_mode` makes of them
    factors: Factors

    def guesses(self, at: int, rows: Array, widths: Sequence[int]) -> dict[str, Array]:
        """`laplace.chained_guesses` for one series.

        Correlated innovations tell more of a coefficient than its equation alone does. So each
        equation's noise is taken halfway, in logs, to its variance given all the other innovations.
        """
        size, mode = self.factors.own.shape[1], self.modes[at]
        root, noise = np.linalg.cholesky(mode.covariance), np.full(size, np.inf)  # for the padding
        whitener = padded(np.linalg.inv(root), size, len(root))
        precision = np.diag(whitener.T @ self.factors.sharpness(at) @ whitener)
        noise[: len(root)] = np.sqrt(np.diag(mode.covariance) / precision)
        (past, now), law = np.split(rows, [-size], axis=1), _of_series(self.given, at, size)
        given = Conditional.of(law.mean, law.sd, past.T @ past, now.T @ past, noise)
        return laplace.chained_guesses(given, widths) if widths else {}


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


def _of_series(given: Conditional, at: int, size: int) -> Conditional:
    return Conditional(*(array[at * size : (at + 1) * size] for array in vars(given).values()))


def _joined(parts: Sequence[Array]) -> Array:
    """Columns side by side, whether or not they vary along a first axis of trials."""
    rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], axis=-1)


def _constant(variables: Variables, shape: tuple[int, int]) -> dict[str, Any]:
    return {k: (dims, np.broadcast_to(v, (*shape, *v.shape))) for k, (dims, v) in variables.items()}
