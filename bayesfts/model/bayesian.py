"""What every Bayesian model shares: priors, the PyMC model, and the methods of inference."""

import time
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesfts.checks.arviz_groups import prior_groups
from bayesfts.core import compat
from bayesfts.core.arguments import suggesting
from bayesfts.core.arrays import Array, Scores, Seed, generator
from bayesfts.core.errors import require_choice, require_count, warn
from bayesfts.core.labels import Variables, label_draws, with_names
from bayesfts.core.limits import MAX_DRAWS, require_size
from bayesfts.core.progress import progress_bar
from bayesfts.core.threads import single_threaded
from bayesfts.inference.priors import Prior, Priors, Slot
from bayesfts.model.base import Model, Prepared
from bayesfts.model.equation import Line
from bayesfts.model.fit import Fit
from bayesfts.model.sampling import Sampling, by_nuts
from bayesfts.space import ScoreSpace

_DECIMALS = 6


class BayesianModel(Model, abstract=True):
    """A model whose score dynamics are declared in PyMC.

    A family fills in `slots`, `statistics`, `declare` and `process`. Variables whose names end in
    `_raw` only serve the sampler, and are left out of the posterior.

    Args:
        priors: A `Prior` by name for any of the defaults that printing the model shows.
        innovations: `"normal"`, or `"student"` for heavy tails.
    """

    methods: ClassVar[tuple[str, ...]] = ("nuts", "advi", "fullrank_advi")
    #: The methods that `direct_draws` serves, with no compiled density.
    direct: ClassVar[tuple[str, ...]] = ("exact",)
    target_accept: ClassVar[float] = 0.8
    #: The share of NUTS's draws that may diverge before the chains are rerun with smaller steps.
    tolerated_divergences: ClassVar[float] = 0.0

    _: KW_ONLY
    priors: Mapping[str, Prior] = Priors()
    innovations: str = "normal"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("innovations", self.innovations, ("normal", "student"))
        self._set("priors", Priors(self.priors))
        for name, prior in self.priors.items():
            require_choice("prior name", name, self.slots)
            self.slots[name].require_support(name, prior)

    @property
    def slots(self) -> dict[str, Slot]:
        """Every prior that the model has, by name. The one for `nu` applies to ν − 2."""
        return (
            {"nu": Slot(Prior("Gamma", alpha=2, beta=0.1))} if self.innovations == "student" else {}
        )

    def prior(self, name: str) -> Prior | None:
        """The prior in force for a name."""
        return self.priors.get(name, self.slots[name].default)

    def dims(self, size: int) -> dict[str, int]:
        """The length of each dim that the declaration uses, for `size` components."""
        return {"component": size, "source": size}

    def data_dims(self, statistics: Mapping[str, Array]) -> dict[str, int]:
        """The lengths of any further dims, which only the data settle."""
        return {}

    def statistics(self, scores: Scores, space: ScoreSpace) -> dict[str, Array]:
        """All that the declaration needs from the data. Only the number of rows may vary."""
        raise NotImplementedError

    def declare(self, data: Mapping[str, Any], size: int) -> None:
        """Add priors and a likelihood to the open PyMC model, given `statistics` as tensors."""
        raise NotImplementedError

    def derive(self, variables: Variables, data: Prepared) -> Variables:
        """Add parameters that are cheaper to compute from the draws than while sampling."""
        return variables

    def structure(self) -> Hashable:
        """What, with the number of components, decides whether compiled code can be reused."""
        unread: dict[str, Any] = {field.name: field.default for field in fields(Model)}
        unread["basis"] = None
        return replace(self, **unread)

    def build(self, curves: Any, *, covariates: Any = None) -> Any:
        """The model of these curves' scores, as a plain `pm.Model` that `pm.sample` accepts."""
        return self._built(self._prepare(curves, covariates))

    def _built(self, data: Prepared) -> Any:
        statistics = self._statistics(data)
        from bayesfts.inference import compiling

        return compiling.build(_Sized.of(self, statistics), statistics, data.space.size)

    @suggesting
    def fit(
        self,
        curves: Any,
        method: str = "nuts",
        *,
        draws: int = 1000,
        chains: int = 4,
        tune: int = 500,
        target_accept: float | None = None,
        iterations: int = 10_000,
        covariates: Any = None,
        seed: Seed = None,
        progress: bool = True,
        cores: int | None = None,
        compiler: str = "auto",
    ) -> Fit:
        """Draw from the posterior, and warn if the draws cannot be trusted.

        Args:
            curves: Anything that `as_curves` takes.
            method: `"nuts"`, `"advi"`, `"fullrank_advi"`; `"laplace"` for a Gaussian
                autoregression; or `"exact"` for `ARH`.
            draws: Draws kept from each chain.
            chains: The number of chains. Other methods than NUTS give independent draws.
            tune: Warm-up draws for each NUTS chain.
            target_accept: NUTS's acceptance rate. Higher is slower, with fewer divergences. By
                default, chains in which draws diverge are rerun, at 0.95, 0.99 and 0.998.
            iterations: The most gradient steps that a variational method may take.
            covariates: A table with a row for each curve, or with stamps inside each curve's
                period; or a dict of curves by name. It may run on past the curves.
            seed: Makes the draws repeatable.
            progress: Whether to show progress: bars in a terminal or notebook, and lines in a log.
            cores: How many chains NUTS runs at once. By default, as many as there are cores.
            compiler: `"tape"` starts at once, and `"nutpie"` takes any graph but compiles for a
                minute or so. `"auto"` uses the tape wherever it can.
        """
        require_choice(f"method for {self.kind}", method, self.methods)
        sampling = Sampling(method, draws, chains, tune, target_accept, iterations, cores, compiler)
        rng = generator(seed)
        return self._sampled(self._prepare(curves, covariates), sampling, rng, progress)

    def refit(
        self, fit: Any, curves: Any, covariates: Any, rng: np.random.Generator, progress: bool
    ) -> Any:
        sampling = Sampling.of(fit)
        found = self._sampled(self._prepare_after(fit, curves, covariates), sampling, rng, progress)
        stood_for_nuts = sampling.method != "nuts" and "diverging" in fit.sample_stats
        return found.like_chains() if stood_for_nuts else found

    def _prepare_after(self, fit: Any, curves: Any, covariates: Any) -> Any:
        data = super()._prepare_after(fit, curves, covariates)
        return replace(data, start=self._start(fit, data))

    def _start(self, fit: Fit, data: Prepared) -> dict[str, Array]:
        """A fit's hyperparameters, and its innovations' `covariance` for the scores of `data`."""
        draws = fit.parameters()
        named = (name for name, slot in self.slots.items() if slot.default and name in draws)
        start = {name: np.median(draws[name], axis=0) for name in named}
        if "covariance" in draws and 0 < data.space.size <= fit.space.size:
            change = data.space.split(fit.space.loadings)[0]  # (old component, new component)
            start["covariance"] = change.T @ draws["covariance"].mean(axis=0) @ change
        return start

    def _sampled(
        self, data: Any, sampling: Sampling, rng: np.random.Generator, progress: bool
    ) -> Fit:
        """The rest of `fit`, for prepared curves."""
        method, shape = sampling.method, sampling.shape
        require_size(
            "The chains",
            shape[0] * (shape[1] + sampling.tune) * self.parameter_count(data.space.size),
            "Use fewer draws, lags or components.",
        )
        sample_stats, info, started = None, sampling.record(), time.perf_counter()
        if method in self.direct:
            with single_threaded(), progress_bar("Drawing from the posterior", None, progress):
                variables, report = self.direct_draws(method, data, shape, rng)
        else:
            statistics = self._statistics(data)
            from bayesfts.inference import compiling, variational

            compiled = compiling.compiled(
                _Sized.of(self, statistics),
                statistics,
                data.space.size,
                progress,
                sampling.compiler,
            )
            info["compiler"] = compiled.compiler
            info["compile_seconds"] = time.perf_counter() - started
            started = time.perf_counter()
            if method == "nuts":
                variables, sample_stats, report = by_nuts(
                    compiled,
                    sampling,
                    self.target_accept,
                    self.tolerated_divergences,
                    rng,
                    progress,
                )
            else:
                variables, report = variational.sample(
                    compiled, shape, method, sampling.iterations, rng, progress
                )
        info |= report
        info["sampling_seconds"] = time.perf_counter() - started

        fit = self._assemble(data, self._label(variables, data), info, sample_stats)
        for problem in fit.convergence.problems() if fit.convergence else ():
            warn(problem)
        return fit

    def parameter_count(self, size: int) -> int:
        """Roughly how many numbers the sampler stores for each draw."""
        return 4 * size

    def direct_draws(
        self, method: str, data: Prepared, shape: tuple[int, int], rng: np.random.Generator
    ) -> tuple[Variables, dict[str, Any]]:
        """Independent draws by one of the `direct` methods, and entries for `Fit.info`."""
        return self.exact_draws(self._statistics(data), shape, rng), {}

    def exact_draws(
        self, statistics: Mapping[str, Array], shape: tuple[int, int], rng: np.random.Generator
    ) -> Variables:
        """Independent draws with no sampler, for a family that lists `"exact"` in `methods`."""
        raise NotImplementedError

    def prior_predictive(
        self, curves: Any, *, covariates: Any = None, draws: int = 200, seed: Seed = None
    ) -> Any:
        """What the priors expect of each curve, given those before it. No sampler is run.

        The mean curves and the basis are estimated as in `fit`, since the priors are on the scores.

        Args:
            curves, covariates: As in `fit`.
            draws: How many to take from the prior. Any that explode predict nothing.
            seed: Makes them repeatable.

        Returns:
            The groups `prior`, `prior_predictive` and `observed_data` of `Fit.to_arviz`.

        Examples:
            >>> import bayesfts as bf
            >>> data = bf.ARH().prior_predictive(bf.datasets.el_nino(), draws=50, seed=1)
            >>> data["prior_predictive"]["curves"].dims
            ('chain', 'draw', 'time', 'grid')
        """
        require_count("draws", draws, most=MAX_DRAWS)
        rng, data = generator(seed), self._prepare(curves, covariates)
        prior = self._record(data, self._prior_draws(data, draws, rng))
        return compat.inference_data(**prior_groups(prior, rng))

    def sample_prior(self, fit: Fit, draws: int, seed: Seed = None) -> xr.Dataset:
        """One chain of draws from the prior, labelled like the posterior of `fit`."""
        data = Prepared(fit.curves, fit.covariates, fit.space, fit.encoded)
        return with_names(self._prior_draws(data, draws, generator(seed)), self.labels(fit.space))

    def _prior_draws(self, data: Prepared, draws: int, rng: np.random.Generator) -> xr.Dataset:
        from bayesfts.inference import compiling

        return self._label(compiling.prior_draws(self._built(data), draws, rng), data)

    def _priors_of(self, fit: Any) -> dict[str, Prior]:
        """Those in force that had anything to act on, by name."""
        priors = {name: self.prior(name) for name in self.slots if name in fit.posterior}
        return {name: prior for name, prior in priors.items() if prior is not None}

    def prior_lines(self, fit: Any) -> list[Line]:
        texts = [
            f"{'nu − 2' if name == 'nu' else name} ~ {prior.law}"
            for name, prior in self._priors_of(fit).items()
        ]
        return [("" if at else "priors", text) for at, text in enumerate(texts)]

    def log_prior(self, fit: Any) -> xr.Dataset:
        """Only the top of each hierarchy counts, as Kallioinen and others (2024) advise."""
        found = {}
        for name, prior in self._priors_of(fit).items():
            values = self._as_drawn(name, fit)
            with np.errstate(divide="ignore"):
                found[name] = values.copy(data=prior.twin().logpdf(values.values))
        return xr.Dataset(found)

    def _as_drawn(self, name: str, fit: Any) -> xr.DataArray:
        """A variable of the posterior, in the form that its prior is for."""
        values, dims = fit.posterior[name], self.slots[name].dims
        if "lag" in values.dims:  # without the lags that only pad it
            values = values.isel(lag=slice(self.dims(1)[dims[0]]))
        if "component" in values.dims and not dims:  # all the components share one value
            values = values.isel(component=0, drop=True)
        return values - 2 if name == "nu" else values

    def _statistics(self, data: Prepared) -> dict[str, Array]:
        return self.statistics(self._rounded(data), data.space)

    def _rounded(self, data: Prepared) -> Scores:
        """The scores for a likelihood, once the priors are known to suit them."""
        sizes = defaultdict(lambda: 1, self.dims(data.space.size))
        for name, prior in self.priors.items():
            self.slots[name].require_shape(name, prior, sizes)
        # NUTS is chaotic. Rounding hides the last bits, so a change of units gives the same chains.
        values, features = (
            x if x is None else x.round(_DECIMALS)
            for x in (data.scores.values, data.scores.features)
        )
        return replace(data.scores, values=values, features=features)  # type: ignore[arg-type]

    def _label(self, variables: Variables, data: Prepared) -> xr.Dataset:
        derived = self.derive(variables, data)
        return label_draws({k: v for k, v in derived.items() if not k.endswith("_raw")})

    def __str__(self) -> str:
        width = max(map(len, self.slots), default=0)
        priors = ((name, self.prior(name)) for name in self.slots)
        return "\n".join([repr(self), *(f"  {k:<{width}} ~ {v!r}" for k, v in priors if v)])


@dataclass(frozen=True)
class _Sized:
    """A model's declaration for one set of statistics, which may settle dims and optional terms."""

    model: BayesianModel
    extra: tuple[tuple[str, int], ...]
    names: frozenset[str]

    @classmethod
    def of(cls, model: BayesianModel, statistics: Mapping[str, Array]) -> Any:
        return cls(model, tuple(model.data_dims(statistics).items()), frozenset(statistics))

    def dims(self, size: int) -> dict[str, int]:
        return self.model.dims(size) | dict(self.extra)

    def structure(self) -> Hashable:
        return self.model.structure(), self.extra, self.names

    def __getattr__(self, name: str) -> Any:
        return getattr(self.model, name)
