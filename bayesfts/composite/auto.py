"""`Auto`: a `FARMA` whose settings are chosen from the training curves."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, fields, replace
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import xarray as xr

from bayesfts.composite.choices import SEARCHED, floor
from bayesfts.composite.ensemble import Ensemble
from bayesfts.composite.route import routed
from bayesfts.composite.search import Choice, choose
from bayesfts.core.arrays import Seed
from bayesfts.core.errors import InputError, require_choice, require_count
from bayesfts.core.limits import MAX_STEPS
from bayesfts.curves.points import Points, as_observed
from bayesfts.evaluate.fitting import options_for
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.latent.bayes import Latent
from bayesfts.families.oparch.bayes import OpARCH
from bayesfts.inference.priors import Prior, Priors
from bayesfts.model.base import Model
from bayesfts.model.constant import constant_fit
from bayesfts.model.fit import Fit

Made = TypeVar("Made", bound=Model)

_MOSTLY_MISSING = 0.5
# A file that names all of these lists every setting that there was when it was saved.
_SIGNS_OF_A_FULL_LIST = {"pinned", "q", "innovations", "stationary", "resample"}


def _noting_names(cls: type[Made]) -> type[Made]:
    """Make a model note which of the `SEARCHED` its arguments named, in `_named`."""
    plain, count = cls.__init__, len(fields(cls))

    @wraps(plain)
    def noted(self: Made, *arguments: Any, **settings: Any) -> None:
        if len(settings) < count:  # a copy by `replace` names them all, and pins no more
            vars(self)["_named"] = [name for name in settings if name in SEARCHED]
        plain(self, *arguments, **settings)

    cls.__init__ = noted  # type: ignore[method-assign, assignment]
    return cls


@_noting_names
class Auto(Model, kind="Auto"):
    """Chooses a model from the training curves and covariates alone, and fits it.

    It starts from `FARMA` with a moving mean, and what nearly always suits such curves. One setting
    after another is then changed if that clearly lowers the loss of rolling-origin forecasts: the
    transform, changing variance, half-life, season, mean terms, order, inputs' lags and bends,
    basis size, moving scale and nonlinear term. The result is averaged with a cautious partner of
    long memory unless that is clearly worse, and with a third model if that is clearly better.
    Irregular or mostly missing curves go to `Latent`. Curves that sit on zero get a floor.

    Any of `FARMA`'s settings may be given, and is then kept, even at its default:
    `Auto(transform=None)` rules out a transform. Wild values count as missing. Printing the fit
    gives each choice and its gain, and `fit.model` is the model that was chosen.

    Args:
        horizon: How far ahead forecasts will reach: that step is judged, and the first. A list
            names all the steps to judge. By default the later one is about a season ahead.
        pinned: The settings that are kept although they have their default value. It is worked
            out from the arguments, and need only be given in a model file.

    Examples:
        >>> import bayesfts as bf
        >>> curves = bf.ARH().simulate(60, rho=[0.8, 0.3], grid=8, seed=1)
        >>> fit = bf.Auto(transform=None).fit(curves, seed=1)  # print(fit) gives the choices
        >>> fit.forecast(steps=3, seed=1).mean.shape
        (3, 8)
    """

    methods = FARMA.methods
    any_points: ClassVar[bool] = True
    searches: ClassVar[bool] = True

    holidays: str | None = None
    _: KW_ONLY
    outliers: str = "missing"
    p: int = FARMA.p
    q: int = FARMA.q
    season: int | None = None
    bends: int = FARMA.bends
    input_lags: int = FARMA.input_lags
    volatility: OpARCH | str | None = None
    priors: Mapping[str, Prior] = Priors()
    innovations: str = FARMA.innovations
    stationary: bool = FARMA.stationary
    resample: bool = FARMA.resample
    nonlinear: bool = FARMA.nonlinear
    horizon: int | Sequence[int] | None = None
    pinned: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.pinned, list | tuple):
            raise InputError(f"pinned must be a list of settings' names, not {self.pinned!r}.")
        if self.horizon is not None:
            self._set("horizon", _as_horizon(self.horizon))
        pinned = [*self.pinned, *vars(self).pop("_named", ())]
        for name in pinned:
            require_choice("setting to pin", name, SEARCHED)
        for name, value in vars(self.start).items():  # which checks them, and has their normal form
            if getattr(self, name) != getattr(FARMA, name):  # a `mean` that was left stays free
                self._set(name, value)
        self._set("pinned", tuple(s for s in SEARCHED if s in pinned and s not in self._changed))

    @classmethod
    def from_file(cls, settings: Mapping[str, Any]) -> Self:
        """`save_model` lists every setting, pinned or not. It once listed just those of `Model`."""
        model, listed = cls(**settings), {field.name for field in fields(Model)}
        if settings.keys() >= _SIGNS_OF_A_FULL_LIST:
            listed |= settings.keys()
        named = [name for name in model.pinned if name not in listed]
        return replace(model, pinned=[*settings.get("pinned", ()), *named])

    def with_settings(self, **settings: Any) -> Self:
        pinned = [*self.pinned, *(name for name in settings if name in SEARCHED)]
        return replace(self, **settings, pinned=pinned)

    @property
    def start(self) -> FARMA:
        """The model with the given settings, and defaults for the rest."""
        settings = {field.name: getattr(self, field.name) for field in fields(FARMA)}
        if self.mean_half_life is not None and self.mean == FARMA.mean:
            settings["mean"] = "auto", "moving"
        return FARMA(**settings)

    @property
    def _changed(self) -> dict[str, Any]:
        """The settings that differ from `FARMA`'s defaults."""
        own = ((field, getattr(self, field.name)) for field in fields(FARMA))
        return {field.name: value for field, value in own if value != field.default}

    def fit(
        self,
        curves: Any,
        method: str | None = None,
        *,
        covariates: Any = None,
        seed: Seed = None,
        progress: bool = True,
        **sampling: Any,
    ) -> Fit:
        """Choose a model, and fit it with any arguments of a Bayesian model's `fit`.

        With no `method`, that is Laplace's where it is as good as NUTS, and otherwise NUTS. Giving
        `tune` or `target_accept` selects NUTS. By Laplace's method, `draws` is 250, or 125 for each
        model of an average.
        """
        options = options_for(self, {"method": method, **sampling})
        curves = as_observed(curves)
        if (constant := constant_fit(curves, self, options)) is not None:
            return constant
        if isinstance(curves, Points) or _mostly_missing(curves):
            latent, choices = (
                self._latent(),
                ["Latent, since the curves are irregular or mostly missing"],
            )
            for change, reason in floor({*self._changed, *self.pinned}, np.nanmin(curves.values)):
                latent, choices = replace(latent, **change), [*choices, reason]
            models: Sequence[FARMA | Latent] = [latent]
        else:
            choice = self._choose([(curves, covariates)], True, progress)
            models, choices = choice.models, choice.reasons
        route = routed(models, curves, options)
        model = models[0] if len(models) == 1 else Ensemble(models, weights="equal")
        fit = model.fit(
            curves, covariates=covariates, seed=seed, progress=progress, **route.options
        )
        if route.stands_for_nuts:
            fit = fit.like_chains()
        return replace(fit, info={**fit.info, "choices": [*choices, *route.reasons]})

    def simulate(self, *arguments: Any, **parameters: Any) -> Any:
        raise InputError(
            "Auto has no parameters to simulate from until it has chosen. Use FARMA(...).simulate, "
            "or the model of a fit."
        )

    def shared(self, series: Sequence[tuple[Any, Any]], progress: bool = False) -> FARMA:
        """The one `FARMA` that suits several series best, each as (curves, covariates)."""
        return self._choose(series, False, progress).models[0]

    def _choose(self, series: Sequence[tuple[Any, Any]], averaging: bool, progress: bool) -> Choice:
        """Candidates are judged as Gaussian autoregressions, and then get the other settings."""
        given, fixed = self._changed, {*self._changed, *self.pinned}
        if self.stationary:
            fixed.add("moving")
        choice = choose(self.start.gaussian(), fixed, series, self.horizon, averaging, progress)
        return replace(choice, models=[replace(model, **given) for model in choice.models])

    def _latent(self) -> Latent:
        """`weights` does not matter to it, since it integrates nothing over the grid."""
        settings = {name: value for name, value in self._changed.items() if name != "weights"}
        known = {field.name for field in fields(Latent)}
        if others := [name for name in settings if name not in known]:
            raise InputError(
                f"These curves are irregular or mostly missing, so Auto fits Latent, which takes "
                f"no {others[0]}=. Leave that out."
            )
        return Latent(**settings)

    def _shown(self) -> list[str]:
        changed = [name for name in super()._shown() if name != "pinned"]
        return [*changed, *self.pinned]


def _as_horizon(given: Any) -> int | tuple[int, ...]:
    """The `horizon=` argument, checked."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    is_list = isinstance(given, list | tuple | range) and len(given) > 0
    for step in given if is_list else [given]:
        require_count("horizon", step, most=MAX_STEPS)
    return tuple(sorted(set(map(int, given)))) if is_list else int(given)


def _mostly_missing(curves: xr.DataArray) -> bool:
    missing = np.isnan(curves.values)
    return bool(missing[~missing.all(axis=1)].mean() > _MOSTLY_MISSING)
