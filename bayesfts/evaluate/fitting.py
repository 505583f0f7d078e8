"""Fitting any model with options that only Bayesian ones take."""

import inspect
from collections.abc import Mapping
from typing import Any

from bayesfts.core.arguments import require_keyword
from bayesfts.core.errors import InputError, require_choice
from bayesfts.model.base import Model
from bayesfts.model.bayesian import BayesianModel

_SET_BY_CALLER = ("self", "curves", "covariates", "seed", "progress")


def require_model(name: str, model: object) -> None:
    """Refuse anything but a model."""
    if isinstance(model, type) and issubclass(model, Model):
        raise InputError(f"{name} is a class. Make a model from it: {model.__name__}().")
    if not isinstance(model, Model):
        raise InputError(f"{name} must be a model, such as FARMA(), not {type(model).__name__}.")


def options_for(model: Model, fit_options: Mapping[str, Any] | None, **defaults: Any) -> dict:
    """Checked options for `model.fit`. A classical model takes none."""
    if not isinstance(fit_options, Mapping | None):
        raise InputError(f"fit_options must be a dict such as {{'draws': 500}}: {fit_options!r}.")
    parameters = inspect.signature(type(model).fit).parameters
    if not model.methods or any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        parameters = inspect.signature(BayesianModel.fit).parameters
    options = {**defaults, **(fit_options or {})}
    if options.get("method", "") is None:  # which stands for the model's own default
        del options["method"]
    for name in options:
        require_keyword("fit option", name, [p for p in parameters if p not in _SET_BY_CALLER])
    if not model.methods:
        return {}
    require_choice(f"method for {model.kind}", options.get("method", "nuts"), model.methods)
    return options
