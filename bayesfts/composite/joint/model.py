"""`Joint`: one model for related series."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesfts.composite.joint.bayes import Pooled
from bayesfts.composite.joint.classical import estimate
from bayesfts.composite.joint.design import Group
from bayesfts.composite.joint.fit import JointFit
from bayesfts.composite.joint.links import estimate_links
from bayesfts.core.arguments import require_keyword
from bayesfts.core.arrays import Seed, generator
from bayesfts.core.errors import InputError, require_count, warn
from bayesfts.core.labels import label_draws
from bayesfts.core.limits import MAX_COMPONENTS, require_size
from bayesfts.core.threads import single_threaded
from bayesfts.curves import as_curves, describe_time
from bayesfts.curves.several import each_series
from bayesfts.evaluate.fitting import options_for, require_model
from bayesfts.evaluate.series import Named, aligned, covariates_by_series, named_series, plain_names
from bayesfts.inference.priors import Priors
from bayesfts.model.base import Model, Prepared
from bayesfts.model.constant import constant_fit
from bayesfts.model.fit import Fit

_GAUSSIAN: dict[str, tuple[Any, ...]] = {
    "q": (0,),
    "innovations": ("normal",),
    "volatility": (None, "level"),
    "stationary": (False,),
}
#: The models that can be joined, and the values that some of their settings must have.
JOINABLE: dict[str, dict[str, tuple[Any, ...]]] = {
    "FARMA": _GAUSSIAN,
    "ARH": {"innovations": ("normal",)},
    "Auto": _GAUSSIAN,
    "classical.FARMA": {"estimator": ("regression",), "select": (False,)},
    "classical.ARH": {},
}


class Joint(Pooled, kind="Joint"):
    """Related series, each with its own mean, basis and dynamics from `model`, and tied three ways.

    Their dynamics are partially pooled, each depends on its leaders' past under shrinkage, and
    their innovations share a few factors. With a classical `model` nothing is pooled, and the
    leaders' past is fitted by ridge regression.

        x_st = Σ_j Φ_sj x_{s,t−j} + Σ_r L_sr n_{r,t−1} + ε_st
        Cov(e_st, e_rt) = Λ_s Λ_r′,    r ≠ s

    For series s, n_r is what the curve of a leader r adds to its own, e_s is ε_s whitened, and Λ_s
    holds its loadings on the factors.

    Args:
        model: `FARMA`, `ARH`, either's classical twin, or `Auto` to choose one `FARMA` for all.
            Settings such as `transform=` that are given to `Joint` are passed on to it.
        leaders: The most other series whose past each one depends on.
        factors: The most factors. Only those that stand out from chance are kept.

    Examples:
        >>> import bayesfts as bf
        >>> a, b = (bf.ARH().simulate(200, rho=[0.5, 0.3], seed=n).values for n in (1, 2))
        >>> zones = {"west": a[1:], "east": a[:-1] + b[1:]}  # the west is a step ahead
        >>> fit = bf.Joint(bf.FARMA()).fit(zones, method="laplace", draws=100, seed=1)
        >>> fit.leads().sum("series").idxmax().item()
        'west'
    """

    several: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_model("The model inside Joint", self.model)
        require_count("leaders", self.leaders, least=0)
        require_count("factors", self.factors, least=0, most=MAX_COMPONENTS)
        if self.model.kind not in JOINABLE:
            raise InputError(f"Joint takes {', '.join(JOINABLE)}, and not {self.model.kind}.")
        self._pass_on_settings()
        for name, allowed in JOINABLE[self.model.kind].items():
            if (value := getattr(self.model, name)) not in allowed:
                options = " or ".join(f"{name}={each!r}" for each in allowed)
                raise InputError(f"Joint cannot take {name}={value!r}. Use {options}.")
        self._set("priors", {**getattr(self.model, "priors", {}), **Priors(self.priors)})
        if "ar" in self.priors:
            raise InputError("Joint cannot take a prior for ar: it pools the series' operators.")
        if self.priors and not self.model.methods:
            raise InputError(f"Joint cannot take priors for {self.model.kind}, which is classical.")
        super().__post_init__()

    def _pass_on_settings(self) -> None:
        for name in (*(field.name for field in fields(Model)), "innovations"):
            default, value = self.__dataclass_fields__[name].default, getattr(self, name)
            if value is not None and value != default:
                if not hasattr(self.model, name):
                    raise InputError(f"Joint cannot take {name}={value!r} for {self.model.kind}.")
                self._set("model", replace(self.model, **{name: value}))
                self._set(name, default)

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return Pooled.methods if self.model.methods else ()

    @property
    def is_gaussian(self) -> bool:
        return bool(self.methods)

    @property
    def searches(self) -> bool:  # type: ignore[override]
        """Whether the inner model does."""
        return self.model.searches

    @property
    def fit_class(self) -> Any:
        return JointFit

    def fit(  # type: ignore[override]
        self,
        series: Any,
        method: str | None = None,
        *,
        covariates: Any = None,
        seed: Seed = None,
        progress: bool = True,
        **options: Any,
    ) -> JointFit:
        """Fit all the series. The other arguments are those of the inner model's `fit`.

        Args:
            series: A dict of things that `as_curves` takes, a Dataset, a DataArray with a third
                dim, or a long table. Series may differ in grid, units, gaps and first date.
            covariates: One table for all the series, or a dict with a table for each.
        """
        if not self.methods:
            for name in options if method is None else [*options, "method"]:
                require_keyword("fit argument", name, ("covariates", "seed", "progress"))
            generator(seed)
        else:
            options = options_for(self, {"method": method or "nuts", **options})
        series = _together(series)
        varying, constants = self._split(series)
        model, group = self._settled(varying, covariates, progress)
        if self.methods:
            model._require_room(group, options)
            fit: Any = Pooled.fit(model, group, seed=seed, progress=progress, **options)
        else:
            fit = self._estimated(group)
        return _with_constants(fit, constants, series)

    def refit(
        self, fit: Any, curves: Any, covariates: Any, rng: np.random.Generator, progress: bool
    ) -> JointFit:
        series = _together(curves)
        varying, constants = self._split(series)
        if self.methods:
            found = Pooled.refit(self, fit, varying, covariates, rng, progress)
        else:
            found = self._estimated(self._group(varying, covariates))
        return _with_constants(found, constants, series)

    def _prepare_after(self, fit: Any, curves: Any, covariates: Any) -> Group:
        """Each series that was fitted before starts from its own part of that fit."""
        group, parts = self._group(curves, covariates), []
        for name, part in zip(group.names, group.parts, strict=True):
            start = self._start(fit[name], part) if name in fit.group.names else {}
            parts.append(replace(part, start=start))
        return replace(group, parts=parts)

    def _estimated(self, group: Group) -> JointFit:
        variables, info = estimate(self.model, group, self.factors)
        return self._assemble(group, label_draws(variables), info)

    def _split(self, series: Named) -> tuple[Named, dict[Any, Fit]]:
        """The series that vary, and the fits of the others, which have nothing to tell or learn."""
        fits = each_series(series, lambda curves: constant_fit(curves, self.model, {}))
        constants = {name: fit for name, fit in fits.items() if fit is not None}
        if len(constants) == len(series):
            raise InputError("Every series is constant, so nothing can be fitted.")
        return {name: series[name] for name in series if name not in constants}, constants

    def _require_room(self, group: Group, options: Mapping[str, Any]) -> None:
        counts = (options.get(name, usual) for name, usual in {"chains": 4, "draws": 1000}.items())
        draws = np.prod([count for count in counts if isinstance(count, int)], dtype=object)
        size = draws * len(group.parts) * group.space.size * self._design(group).width
        require_size("The coefficients' draws", size, "Use fewer draws, leaders or components.")

    def build(self, series: Any, *, covariates: Any = None) -> Any:
        """The model of all the series' scores, as a plain `pm.Model` that `pm.sample` accepts."""
        if not self.methods:
            raise InputError(f"{self.model.kind} is classical, and has no PyMC model.")
        return Pooled.build(*self._settled(self._split(_together(series))[0], covariates, False))

    def prior_predictive(self, *arguments: Any, **options: Any) -> Any:
        raise InputError(
            "Joint has no prior of its own for one series' curves. Its inner model has, and build "
            "gives the joint prior of the parameters."
        )

    def simulate(self, *arguments: Any, **parameters: Any) -> Any:
        raise InputError("Joint has no parameters to simulate from. Its inner model has.")

    def _settled(self, series: Named, covariates: Any, progress: bool) -> tuple["Joint", Group]:
        """The model with any choice of settings made, and the series prepared for it."""
        model = self
        if self.model.kind == "Auto":
            tables = covariates_by_series(covariates, series)
            pairs = [(series[name], tables[name]) for name in series]
            model = replace(self, model=self.model.shared(pairs, progress))
        return model, model._group(series, covariates)

    def _prepare(self, data: Any, covariates: Any) -> Any:
        return data if isinstance(data, Group) else self._group(_together(data), covariates)

    def _group(self, series: Named, covariates: Any) -> Group:
        tables = covariates_by_series(covariates, series)
        given = {name: (curves, tables[name]) for name, curves in series.items()}
        parts = list(each_series(given, lambda pair: self.model._prepare(*pair)).values())
        _require_one_calendar(dict(zip(series, parts, strict=True)), series)
        scores, lags = [part.scores for part in parts], max(getattr(self.model, "p", 1), 1)
        with single_threaded():
            links = estimate_links([part.space for part in parts], scores, self.leaders, lags)
        return Group.linked(plain_names(series), parts, links, lags)

    def _assemble(  # type: ignore[override]
        self,
        data: Group,
        posterior: xr.Dataset,
        info: Mapping[str, Any],
        sample_stats: xr.Dataset | None = None,
    ) -> JointFit:
        stats = xr.Dataset() if sample_stats is None else sample_stats
        return JointFit(self, data, posterior, stats, info).with_fitted_norms()


def _with_constants(fit: JointFit, constants: Mapping[Any, Fit], series: Named) -> JointFit:
    if not constants:
        return fit
    named = dict(zip(plain_names(constants), constants.values(), strict=True))
    return replace(fit, constants=named, order=plain_names(series))


def _together(data: Any) -> Named:
    """Two series or more, on one calendar."""
    given: Any = named_series(data)
    if len(given) < 2:
        raise InputError("Joint needs two series or more. Fit a single one with the inner model.")
    series = aligned(each_series(given, as_curves))
    for name, curves in series.items():
        seen = np.flatnonzero(~np.isnan(curves.values).all(axis=1))
        if lacking := len(curves) - 1 - seen[-1]:
            warn(
                f"The series {name!r} ends at {describe_time(curves.time.values[seen[-1]])}, "
                f"{lacking:,} curve(s) before the last. Forecasts draw those first."
            )
    return series


def _require_one_calendar(parts: Mapping[Any, Prepared], series: Named) -> None:
    if broken := [name for name, part in parts.items() if len(part.curves) != len(series[name])]:
        raise InputError(
            f"The series {broken[0]!r} does not share a calendar with the others: it ends before "
            "they start, or its curves fall on other days."
        )
