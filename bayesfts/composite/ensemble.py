"""`Ensemble`: a mixture of any models' forecasts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, fields
from typing import Any

import numpy as np

from bayesfts.composite.ensemble_fit import EnsembleFit, JointEnsembleFit
from bayesfts.composite.stacking import stacking_weights
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import (
    InputError,
    collected_warnings,
    require_choice,
    require_count,
    warnings_once,
)
from bayesfts.core.spec import frozen
from bayesfts.evaluate.fitting import options_for, require_model
from bayesfts.model.base import Model
from bayesfts.space import Basis

_MOST_MODELS = 50
_SCORING = {"draws": 250, "chains": 2, "tune": 300}


class Ensemble(Model, kind="Ensemble"):
    """Each path of a forecast comes whole from one of the `models`, as often as its weight says.

        p(future | past) = Σ_m w_m p_m(future | past),    w_m ≥ 0,    Σ_m w_m = 1

    Args:
        models: Any models of one series, or any `Joint`s. Settings such as `transform` belong to
            them, not to the ensemble.
        weights: `"scores"` fits the models without the last fifth of the curves (at most 60), and
            takes the weights whose mixture has the lowest CRPS on those, drawn a little towards
            equal ones. `"equal"`, or a number for each model, needs no such fits.

    Examples:
        >>> import bayesfts as bf
        >>> both = bf.Ensemble([bf.classical.Naive(), bf.classical.Mean()])
        >>> fit = both.fit(bf.ARH().simulate(100, rho=[0.0, 0.0], seed=1), seed=1)
        >>> bool(fit.weights[1] > fit.weights[0])  # the mean suits independent curves
        True
    """

    models: Sequence[Model]
    _: KW_ONLY
    weights: Any = "scores"
    basis: Basis | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.models, list | tuple):
            raise InputError(f"Ensemble takes a list of models, not {self.models!r}.")
        require_count("The number of models", len(self.models), most=_MOST_MODELS)
        for number, model in enumerate(self.models, 1):
            require_model(f"Model {number}", model)
        self._set("models", tuple(self.models))
        if len({model.several for model in self.models}) > 1:
            raise InputError(
                "An ensemble cannot mix Joint with models of one series. Wrap those in Joint too: "
                "with leaders=0 and factors=0, their forecasts are independent."
            )
        for field in fields(self):
            is_own = field.name in ("models", "weights")
            if not is_own and getattr(self, field.name) != field.default:
                raise InputError(f"Give {field.name}= to the ensemble's models themselves.")
        if isinstance(self.weights, str):
            require_choice("weights", self.weights, ("scores", "equal"))
            return
        given = np.asarray(self.weights)
        numbers = given.dtype.kind in "iuf" and given.shape == (len(self.models),)
        if not (numbers and np.isfinite(given).all() and given.min() >= 0 and given.any()):
            raise InputError(
                f"weights must be 'scores', 'equal' or {len(self.models)} numbers of at least 0."
            )
        self._set("weights", frozen(given))

    @property
    def methods(self) -> tuple[str, ...]:  # type: ignore[override]
        """Those that all the Bayesian models take."""
        each = [model.methods for model in self.models if model.methods]
        return tuple(name for name in (each or [()])[0] if all(name in own for own in each))

    @property
    def any_points(self) -> bool:  # type: ignore[override]
        """Whether every model takes curves with no shared grid."""
        return all(model.any_points for model in self.models)

    @property
    def several(self) -> bool:  # type: ignore[override]
        """Whether the models take several series."""
        return self.models[0].several

    @property
    def searches(self) -> bool:  # type: ignore[override]
        """Whether any of the models does."""
        return any(model.searches for model in self.models)

    @property
    def fit_class(self) -> Any:
        return JointEnsembleFit if self.several else EnsembleFit

    def simulate(self, *arguments: Any, **parameters: Any) -> Any:
        raise InputError("Ensemble has no parameters to simulate from. Its models have.")

    def fit(
        self,
        curves: Any,
        method: str | None = None,
        *,
        covariates: Any = None,
        seed: Seed = None,
        progress: bool = True,
        **sampling: Any,
    ) -> Any:
        """Fit every model. The Bayesian ones take any `method`, and their other arguments."""
        rng = generator(seed)
        options = [options_for(model, {"method": method, **sampling}) for model in self.models]
        with warnings_once():
            members = [
                model.fit(curves, covariates=covariates, seed=rng, progress=progress, **own)
                for model, own in zip(self.models, options, strict=True)
            ]
        if self.weights == "scores" and len(members) > 1:
            weights = _scored_weights(members, curves, covariates, rng, progress)
        elif isinstance(self.weights, str):
            weights = np.ones(len(members))
        else:
            weights = np.array(self.weights)
        return self.fit_class.of(self, members, weights / weights.sum())


def _scored_weights(
    members: Sequence[Any], curves: Any, covariates: Any, rng: np.random.Generator, progress: bool
) -> Array:
    """An `Auto` is scored by what it chose."""
    models, options = [member.model for member in members], []
    for model, member in zip(models, members, strict=True):
        method = "laplace" if model.is_gaussian else member.info["method"]
        own = {"method": method if method in model.methods else None, **_SCORING}
        options.append(options_for(model, own))
    try:
        with collected_warnings():  # the fits to all the curves have given them
            return stacking_weights(models, options, curves, covariates, rng, progress)
    except InputError as error:
        raise InputError(f"The weights cannot be scored. {error} Try weights='equal'.") from None
