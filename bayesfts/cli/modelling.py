"""The options that choose a model, and say how to fit it."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, cast

from bayesfts.cli.options import Group, listed, option
from bayesfts.cli.settings import has_setting, parsed_settings
from bayesfts.cli.spelling import FAMILIES, REFERENCES, flag
from bayesfts.composite.joint.model import Joint
from bayesfts.core.errors import InputError, require_choice, require_count, require_number, suggest
from bayesfts.core.spec import from_dict
from bayesfts.model.base import Model
from bayesfts.model.files import load_model
from bayesfts.space.moving import SCALES
from bayesfts.space.remainder import REMAINDERS
from bayesfts.space.screening import OUTLIERS
from bayesfts.space.transforms import FLOOR_IF_ANY, TRANSFORMS

DEFAULT_MODEL = "farma"

KINDS = {
    "auto": "Auto",
    **FAMILIES,
    **{f"classical-{name}": f"classical.{kind}" for name, kind in FAMILIES.items()},
    **{name: f"classical.{kind}" for name, kind in REFERENCES.items()},
}
_SETTINGS = (
    *("holidays", "half_life", "outliers", "remainder", "season", "volatility"),
    *("mean_half_life", "scale", "nonlinear", "horizon", "innovations"),
)
_METHODS_OF = {
    "tune": ["nuts"],
    "target_accept": ["nuts"],
    "cores": ["nuts"],
    "compiler": ["nuts", "advi", "fullrank_advi"],
    "iterations": ["advi", "fullrank_advi"],
}

_model = functools.partial(option, panel="Model")
_sampling = functools.partial(option, panel="Sampling (Bayesian models)", metavar="N")

_CHOICES = (
    f"{', '.join(FAMILIES)}; any of these with classical- in front; {', '.join(REFERENCES)}; "
    f"auto, which chooses; or a TOML file. The default is {DEFAULT_MODEL}."
)


def _named_model(text: str) -> Model:
    if kind := KINDS.get(text.lower().replace("_", "-")):
        return cast(Model, from_dict({"type": kind}))
    if text.lower().endswith(".toml") or os.path.isfile(text):  # noqa: PTH113  # never raises
        return load_model(text)
    raise InputError(f"Unknown model {text!r}. {suggest(text, KINDS)} Or give a TOML file.")


@dataclass(frozen=True)
class Modelling(Group):
    """Models by name or file, and settings that replace their own."""

    model: Annotated[list[str] | None, _model(_CHOICES, "--model", "-m", metavar="NAME")] = None
    components: Annotated[int | None, _model("The number of basis functions.", metavar="N")] = None
    mean: Annotated[
        list[str] | None,
        _model(
            "auto, constant, zero, weekday, annual, trend, moving, or a list: weekday,moving.",
            metavar="TERMS",
        ),
    ] = None
    mean_half_life: Annotated[
        float | None, _model("Curves this old count half in a moving mean.", metavar="N")
    ] = None
    scale: Annotated[str | None, _model("constant or moving.", metavar="RULE")] = None
    transform: Annotated[
        str | None, _model("log, sqrt, asinh, soft-asinh or none.", metavar="NAME")
    ] = None
    holidays: Annotated[str | None, _model("Such as DE, DE-BY or NYSE.", metavar="CODE")] = None
    half_life: Annotated[float | None, _model("Curves this old count half.", metavar="N")] = None
    bounds: Annotated[
        str | None, _model("Such as 0,100, or 0, for a floor; or auto.", metavar="LOW,HIGH")
    ] = None
    outliers: Annotated[
        str | None, _model("Wild values: warn, missing or keep.", metavar="RULE")
    ] = None
    remainder: Annotated[str | None, _model("persistent or independent.", metavar="RULE")] = None
    season: Annotated[
        int | None, _model("Curves in a cycle, for farma, auto and naive.", metavar="N")
    ] = None
    volatility: Annotated[
        str | None, _model("level or none, for farma and auto.", metavar="NAME")
    ] = None
    nonlinear: Annotated[
        bool | None,
        _model("A smooth nonlinear term, for farma and auto.", "--nonlinear/--no-nonlinear"),
    ] = None
    horizon: Annotated[
        int | None, _model("The furthest step that auto judges (about a season).", metavar="N")
    ] = None
    innovations: Annotated[
        str | None, _model("normal, or student for heavy tails.", metavar="NAME")
    ] = None
    set: Annotated[
        list[str] | None,
        _model("Any other setting of the model, such as p=2. Repeatable.", metavar="NAME=VALUE"),
    ] = None

    def files(self) -> list[Path]:
        """The paths that models may be read from."""
        return [Path(text) for text in self.model or () if text not in KINDS]

    def one(self) -> Model:
        """The model of a command that takes only one."""
        if len(self.model or ()) > 1:
            raise InputError("Give one --model. To compare several, use bayesfts backtest.")
        return next(iter(self.models().values()))

    def models(self) -> dict[str, Model]:
        """The models, each under its name as it was typed."""
        models: dict[str, Model] = {}
        for text in self.model or [DEFAULT_MODEL]:
            if text in models:
                raise InputError(f"--model {text} is given twice.")
            models[text] = _named_model(text)
        inner = [model.model if isinstance(model, Joint) else model for model in models.values()]
        self._require_valid()
        sized = any(hasattr(model.basis or model, "n") for model in inner)
        if self.components is not None and not sized:
            raise InputError(f"--components does not apply: {', '.join(models)} has none to set.")
        for name in self.given().keys() & _SETTINGS:
            if not any(hasattr(model, name) for model in inner):
                raise InputError(
                    f"{flag(name)} does not apply: {', '.join(models)} has none to set."
                )
        for name in parsed_settings(self.set or ()):
            if not any(has_setting(model, name) for model in (*inner, *models.values())):
                known = dict.fromkeys(field.name for model in inner for field in fields(model))
                raise InputError(f"--set has no setting {name!r}. {suggest(name, known)}")
        return {name: self._changed(model) for name, model in models.items()}

    def _require_valid(self) -> None:
        """Refuse bad values by their flags, since the models would speak of arguments."""
        choices = {"outliers": OUTLIERS, "remainder": REMAINDERS, "volatility": ["level", "none"]}
        choices["scale"] = SCALES
        for name in choices.keys() & self.given().keys():
            require_choice(flag(name), getattr(self, name), choices[name])
        for name in self.given().keys() & {"half_life", "mean_half_life"}:
            require_number(flag(name), getattr(self, name))
        for name in self.given().keys() & {"season", "horizon"}:
            require_count(flag(name), getattr(self, name))
        if self.bounds not in (None, FLOOR_IF_ANY) and str(self.bounds).count(",") != 1:
            raise InputError("--bounds must be LOW,HIGH. Leave an open end empty, as in 0,")

    def _changed(self, model: Model) -> Model:
        settings = parsed_settings(self.set or ())
        if isinstance(model, Joint):
            own = {name: settings[name] for name in ("leaders", "factors") if name in settings}
            return replace(model, model=self._changed(model.model), **own)
        given = self.given()
        changes = {
            name: given[name] for name in _SETTINGS if name in given and hasattr(model, name)
        }
        if changes.get("volatility") == "none":
            changes["volatility"] = None
        if self.bounds == FLOOR_IF_ANY:
            changes["bounds"] = self.bounds
        elif self.bounds is not None:
            like = "two numbers, such as 0,100"
            changes["bounds"] = listed(
                "bounds", [self.bounds], lambda end: float(end) if end else None, like
            )
        if self.mean is not None:
            changes["mean"] = listed("mean", self.mean, str, "terms")
        if self.transform is not None:
            require_choice("--transform", self.transform, [*filter(None, TRANSFORMS), "none"])
            changes["transform"] = None if self.transform == "none" else self.transform
        basis: Any = model.basis
        if self.components is not None and hasattr(basis, "n"):
            rules = {f.name: f.default for f in fields(basis) if f.name in ("variance", "max_n")}
            changes["basis"] = replace(basis, n=self.components, **rules)
        elif self.components is not None and hasattr(model, "n"):
            changes["n"] = self.components
        changes |= {name: value for name, value in settings.items() if has_setting(model, name)}
        return model.with_settings(**changes)


@dataclass(frozen=True)
class Sampling(Group):
    """The arguments of a Bayesian model's `fit`."""

    method: Annotated[
        str | None,
        _sampling(
            "nuts (the default; auto picks), laplace, advi, fullrank_advi or exact.", metavar="NAME"
        ),
    ] = None
    draws: Annotated[int | None, _sampling("Draws in each chain (1000).")] = None
    chains: Annotated[int | None, _sampling("The number of chains (4; 2 in backtest).")] = None
    tune: Annotated[int | None, _sampling("NUTS's warm-up draws (500; 300 in backtest).")] = None
    target_accept: Annotated[
        float | None, _sampling("NUTS's acceptance rate. Raise it on divergences.", metavar="RATE")
    ] = None
    iterations: Annotated[int | None, _sampling("The most variational steps (10000).")] = None
    cores: Annotated[int | None, _sampling("Chains to run at once (all cores).")] = None
    compiler: Annotated[str | None, _sampling("auto, tape or nutpie.", metavar="NAME")] = None

    def options(self, models: Sequence[Model]) -> dict[str, Any]:
        """The options that were given, if these models can use them."""
        if not any(model.methods for model in models):
            self.refuse("a classical model is not sampled")
        options, method = self.given(), self.method or "nuts"
        for name, methods in _METHODS_OF.items():
            if name in options and method not in methods:
                raise InputError(
                    f"{flag(name)} does not apply: it is for --method {' or '.join(methods)}."
                )
        return options
