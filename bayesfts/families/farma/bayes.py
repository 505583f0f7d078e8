"""Functional ARMA (Klepsch, Klüppelberg and Wei 2017), with full operators under shrinkage."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, fields, replace
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores, triangle
from bayesfts.core.errors import InputError, require_flag
from bayesfts.core.labels import Variables, label_draws
from bayesfts.families.farma import volatile_errors
from bayesfts.families.farma.fit import VolatileLinearFit
from bayesfts.families.farma.level import DIMS as LEVEL_DIMS
from bayesfts.families.farma.settings import ArmaModel, Regressors
from bayesfts.families.linear import block_prior, chain, laplace, pilot, shrinkage
from bayesfts.families.linear.fit import LinearFit
from bayesfts.families.linear.process import MATRIX
from bayesfts.families.oparch import likelihood
from bayesfts.families.oparch.bayes import OpARCH
from bayesfts.families.oparch.equation import Volatility
from bayesfts.families.oparch.fit import innovation_eigenvalues
from bayesfts.families.oparch.prior import VariancePrior
from bayesfts.families.oparch.process import VolatileProcess
from bayesfts.inference.laplace import Effort
from bayesfts.inference.priors import Priors, Slot
from bayesfts.model.base import Model, Prepared
from bayesfts.model.bayesian import BayesianModel
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.processes.base import Process
from bayesfts.space import ScoreSpace


class FARMA(ArmaModel, BayesianModel, kind="FARMA"):
    """x_t = Σ_{i≤p} Φ_i x_{t−i} + ε_t + Σ_{j≤q} Θ_j ε_{t−j}, with correlated innovations.

    The posterior has `ar` and `ma`, (lag, component, source), the innovations' `covariance`, and
    the scales of the hierarchical prior. `stationary=True` keeps only the draws that are
    stationary and invertible.

    Real innovations are rarely normal, so forecasts keep the covariance of the posterior but take
    their skew and tails from the fitted innovations. `resample=False` keeps them normal. Student-t
    and OpARCH innovations always keep their own law.

    With `volatility=OpARCH(...)`, the innovations' variances follow that model, and both parts are
    fitted jointly. Its priors and its choice of innovations become this model's.

    Args:
        season: Adds the curve so many steps back (`seasonal`), and the average of the curves since
            then (`seasonal_mean`).
        bends: The number of hinges, at quantiles, in the response to each input (`input_gain`).
        input_lags: How many of each input's earlier curves act. A season adds its two as well.
        volatility: `"level"` scales the innovations by one level that follows the recent errors.
        nonlinear: Adds a smooth function of the latest curves and the inputs, which all points of
            the grid share. Its coefficients, `nonlinear_gain`, are near zero if it is no help.

    Examples:
        >>> import bayesfts as bf
        >>> model, ar = bf.FARMA(basis=bf.Fourier(2)), [[0.5, 0.3], [-0.2, 0.7]]
        >>> curves = model.simulate(2000, ar=ar, seed=1)
        >>> fit = model.fit(curves, method="laplace", draws=100, seed=1)
        >>> fit.posterior["ar"].sel(lag=1).mean(["chain", "draw"]).round(1).values.tolist()
        [[0.5, 0.3], [-0.2, 0.7]]
    """

    methods = (*BayesianModel.methods, "laplace")
    direct = ("laplace",)

    _: KW_ONLY
    stationary: bool = False
    resample: bool = True
    volatility: OpARCH | str | None = None

    def __post_init__(self) -> None:
        require_flag("stationary", self.stationary)
        require_flag("resample", self.resample)
        if self.volatility not in (None, "level"):
            self._absorb(self.volatility)
        super().__post_init__()

    def _absorb(self, given: object) -> None:
        """Keep only the variance equation in `volatility`, and take over its other settings."""
        if not isinstance(given, OpARCH):
            raise InputError(
                f"volatility must be 'level' or a Bayesian OpARCH(...), not {given!r}."
            )
        bare = OpARCH(*given.terms, stationary=given.stationary)
        for name in (field.name for field in fields(Model)):
            if getattr(given, name) not in (getattr(bare, name), getattr(self, name)):
                raise InputError(f"Give {name}= to FARMA itself: its volatility shares its scores.")
        self._set("volatility", bare)
        self._set("priors", {**given.priors, **Priors(self.priors)})
        if self.innovations == "normal":
            self._set("innovations", given.innovations)

    @property
    def _arch(self) -> OpARCH | None:
        return self.volatility if isinstance(self.volatility, OpARCH) else None

    @property
    def _variances(self) -> VariancePrior | None:
        arch = self._arch
        return VariancePrior(arch.terms, arch.stationary, self.priors) if arch else None

    @property
    def target_accept(self) -> float:  # type: ignore[override]
        return (self._arch or BayesianModel).target_accept

    @property
    def slots(self) -> dict[str, Slot]:
        found = shrinkage.slots(self.p, self.q) | block_prior.BLOCK_SLOTS | block_prior.SHAPE_SLOTS
        if self._variances:
            del found["sigma"]
            found |= self._variances.slots
        return {**found, **super().slots}

    @property
    def parameter_dims(self) -> dict[str, tuple[str, ...]]:
        return {**super().parameter_dims, **(self._arch.terms.dims if self._arch else {})}

    @property
    def lags(self) -> int:
        return super().lags + (self._arch.lags if self._arch else 0)

    @property
    def fit_class(self) -> type[Fit]:
        return VolatileLinearFit if self._arch else LinearFit

    @property
    def resamples(self) -> bool:
        return self.resample and self.innovations == "normal" and self._arch is None

    def dims(self, size: int) -> dict[str, int]:
        found = {**super().dims(size), **shrinkage.dims(self.p, self.q)}
        return found | (self._variances.dims if self._variances else {})

    def data_dims(self, statistics: Mapping[str, Array]) -> dict[str, int]:
        if "member" not in statistics:
            return {}
        widths = statistics["member"].sum(axis=1).astype(int).tolist()
        each = {f"block_{number}": width for number, width in enumerate(widths, 1)}
        each |= {"shape": len(statistics["shapes"])} if "shapes" in statistics else {}
        return {"block": len(widths), "regressor": sum(widths), **each}

    def parameter_count(self, size: int) -> int:
        extra = self._arch.parameter_count(size) if self._arch else 0
        return 2 * (self.p + self.q + 1 + 2 * bool(self.season)) * size**2 + extra

    def structure(self) -> Hashable:
        unread: dict[str, Any] = {"season": None, "bends": 0, "input_lags": 0, "nonlinear": False}
        return BayesianModel.structure(replace(self, stationary=False, resample=True, **unread))

    def score_lines(self, fit: Fit) -> list[Line]:
        lines = super().score_lines(fit)
        if self._arch:
            lines += [("volatility", "e_k(t) = √h_k(t) ε_k(t)"), ("", self._arch.terms.text("ẽ"))]
            lines.append(("", "ẽ is e in units of the deviation of ε"))
        return lines

    def process(self, parameters: Mapping[str, Array]) -> Process:
        if self._arch is None:
            return super().process(parameters)
        linear = self._linear(parameters)
        return VolatileProcess(Volatility.of(parameters, self._arch.terms), linear.noise, linear)

    def regression(self, scores: Scores, space: ScoreSpace, delay: int = 0) -> dict[str, Array]:
        """The statistics of the Gaussian autoregression: all that Laplace's method reads."""
        return self._compressed(self._regressors(scores, space, delay), scores, space)

    def _compressed(self, found: Regressors, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        # A triangle with the same cross-products stands in for any number of curves.
        rows = triangle((np.hstack([found.past, scores.values]) * found.roots)[found.usable])
        past, now = np.split(rows, [-space.size], axis=1)
        return {
            **{"past": past, "now": now, "count": found.weights[found.usable].sum()},
            "edge": shrinkage.edge(space),
            **block_prior.block_statistics(space, 2 * bool(self.season)),
            **found.level,
        }

    def statistics(self, scores: Scores, space: ScoreSpace, delay: int = 0) -> dict[str, Array]:
        normal = self.innovations == "normal"
        rows = self._regressors(scores, space, delay)
        found = self._compressed(rows, scores, space) | pilot.guesses(scores, self.p, self.q, delay)
        if "member" in found:
            found |= self._coordinates(found, space.size)
        if self.q or self._arch or not normal:
            kept = slice(None) if self.q or self._arch else rows.usable
            found |= {"past": rows.past[kept], "now": scores.values[kept]}
            if rows.level or scores.spread is not None:
                found["scales"] = rows.scales[kept]
            found |= {} if scores.weights is None else {"weights": rows.weights[kept]}
        if self.q:
            found["gate"] = scores.seen & (np.arange(len(scores.seen)) >= super().lags)
            found["usable"] = rows.usable
        if self._variances:
            errors = pilot.rough_errors(scores, self.p, self.q)
            if "member" in found:
                errors = pilot.held_out_errors(rows.past, scores.values, rows.usable, self.p)
            rough = Scores(errors, scores.usable(super().lags), scores.weights)
            eigenvalues = innovation_eigenvalues(self.basis, space)
            found |= volatile_errors.statistics(self, self._variances, rough, eigenvalues)
        return found

    def _coordinates(self, statistics: Mapping[str, Array], size: int) -> dict[str, Array]:
        """The sampler's coordinates for the lags and blocks, from Laplace's method."""
        split = self.p * size
        mode = laplace.find_mode(self, statistics, self.p, {})
        widths = statistics["member"].sum(axis=1).astype(int).tolist()
        if split:
            widths.insert(0, split)
        found = chain.chained_guesses(mode.coefficients, widths)
        guess, information = chain.marginal_guesses(mode.coefficients)
        found |= {"ar_guess": guess[:, :split], "ar_information": information[:, :split]}
        below = np.tril_indices(size, -1)
        return found | {"coupling_guess": mode.innovations.coupling.coefficients[below]}

    @property
    def is_gaussian(self) -> bool:
        """Whether this is a Gaussian autoregression, which Laplace's method can fit."""
        return not (self.q or self._arch) and self.innovations == "normal"

    def gaussian(self) -> "FARMA":
        """The nearest linear Gaussian autoregression, in which a level stands for any `OpARCH`."""
        volatility = None if self.volatility is None else "level"
        bare = replace(
            self, q=0, volatility=volatility, innovations="normal", stationary=False, priors={}
        )
        bare = replace(bare, nonlinear=False)
        return replace(bare, priors={k: v for k, v in self.priors.items() if k in bare.slots})

    def fit_at_mode(self, data: Prepared, effort: Effort = Effort.ROUGH) -> Fit:
        """A rough fit with one draw, at Laplace's mode. It costs a fraction of a posterior.

        `info["hyperparameters"]` has where the search ended, which can be another one's `start`.
        An equation that learns m coefficients from n curves predicts a new curve with 1 + m / n
        times its innovations' variance. The one draw has that in its covariance.
        """
        statistics, size = self.regression(data.scores, data.space), data.space.size
        mode = laplace.find_mode(self, statistics, self.p, data.start, effort)
        lags, blocks = np.split(mode.coefficients.coefficients, [self.p * size], axis=1)
        learnt = mode.coefficients.learnt.sum(axis=1)
        widening = np.sqrt(1 + learnt / float(statistics["count"]))
        found = {
            "covariance": (MATRIX, mode.innovations.covariance * np.outer(widening, widening)),
            **self._named_blocks(blocks),
            **{name: (dims, statistics[name]) for name, dims in self._level_dims.items()},
        }
        if self.p:
            found["ar"] = ("ar_lag", *MATRIX), shrinkage.by_lag(lags, self.p, size)
        one = {name: (dims, value[None, None]) for name, (dims, value) in found.items()}
        return self._assemble(
            data, label_draws(one), {"method": "mode", "hyperparameters": mode.hyperparameters}
        )

    @property
    def _level_dims(self) -> Mapping[str, tuple[str, ...]]:
        return LEVEL_DIMS if self.volatility == "level" else {}

    def direct_draws(
        self, method: str, data: Prepared, shape: tuple[int, int], rng: np.random.Generator
    ) -> tuple[Variables, dict[str, Any]]:
        if not self.is_gaussian:
            raise InputError(
                "method='laplace' is for Gaussian autoregressions: q=0, normal innovations, and "
                "no volatility but 'level'. Use method='nuts'."
            )
        statistics = self.regression(self._rounded(data), data.space)
        levels = {
            name: (dims, np.broadcast_to(statistics[name], (*shape, *np.shape(statistics[name]))))
            for name, dims in self._level_dims.items()
        }
        found, report = laplace.draws(self, statistics, self.p, data.start, shape, rng)
        return {**found, **levels}, report

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        from bayesfts.inference.blocks import draw, noise_log_density, pm, pt

        if self._variances:
            errors = self.declare_errors(data, data["units"], size)
            volatile_errors.declare(self, self._variances, data, errors, size)
            return
        sigma = draw(self, "sigma")
        errors = self.declare_errors(data, sigma, size)
        for name, dims in self._level_dims.items():
            pm.Deterministic(name, data[name] + 0, dims=dims or None)
        white = errors @ shrinkage.whitener(self, data, sigma, size).T
        density = noise_log_density(self, white, data, size)
        pm.Potential("likelihood", density - data["count"] * pt.log(sigma).sum())

    def declare_errors(self, data: Mapping[str, Any], sigma: Any, size: int) -> Any:
        """Declare the operators, and return the innovations (row, component) that they imply."""
        from bayesfts.inference.recursion import linear_recursion
        from bayesfts.inference.stack import pt

        operators = shrinkage.declare_operators(self, data, sigma, size, self.p, self.q)
        errors, parts = data["now"], [operators[k] for k in ("ar", "blocks") if k in operators]
        if parts:
            whole = pt.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
            errors = errors - data["past"] @ whole.T
        if not self.q:
            return errors
        ma = shrinkage.by_lag(operators["ma"], self.q, size)
        # Rows behind a shut gate are zero already, so with no gaps this is all ones and folds away.
        kept = pt.maximum(data["usable"], 1 - data["gate"])
        return linear_recursion(errors, -ma, data["gate"]) * kept[:, None]

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        blocks = self._named_blocks(variables["blocks_raw"][1]) if "blocks_raw" in variables else {}
        return (likelihood if self._arch else shrinkage).with_covariance({**variables, **blocks})

    def _completed(self, fit: Fit) -> Fit:
        fit = super()._completed(fit)
        assert isinstance(fit, LinearFit)
        return fit.given_stationary() if self.stationary else fit
