"""`Ensemble`: a mixture of any models' forecasts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, fields
from typing import Any

import numpy as np

from bayesfts.composite.ensemble_fit import EnsembleFit
from bayesfts.core.arrays import Array, Seed, generator
from bayesfts.core.errors import InputError, collected_warnings, require_choice, require_count, warn
from bayesfts.core.spec import frozen
from bayesfts.evaluate.backtesting import backtest
from bayesfts.evaluate.fitting import options_for, require_model
from bayesfts.model.base import Model
from bayesfts.model.fit import Fit
from bayesfts.space import Basis
from bayesfts.stats import pinball_loss

_MOST_MODELS = 50
_SCORING = {"draws": 250, "chains": 2, "tune": 300}
_SCORING_SAMPLES = 500
_PULL = 1.0  # towards equal weights, as a share of one curve's loss


class Ensemble(Model, kind="Ensemble"):
    """Each path of a forecast comes whole from one of the `models`, as often as its weight says.

    Args:
        models: Any models. Settings such as `transform` belong to them, not to the ensemble.
        weights: `"scores"` fits the models without the last fifth of the curves (at most 60), and
            takes the weights whose averaged quantiles predict those best, drawn a little towards
            equal ones. `"equal"`, or a number for each model, needs no such fits.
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
        for field in fields(self):
            if (
                field.name not in ("models", "weights")
                and getattr(self, field.name) != field.default
            ):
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
    def any_points(self) -> bool:
        """Whether every model takes curves with no shared grid."""
        return all(getattr(model, "any_points", False) for model in self.models)

    @property
    def fit_class(self) -> type[Fit]:
        return EnsembleFit

    def fit(
        self,
        curves: Any,
        method: str = "nuts",
        *,
        covariates: Any = None,
        seed: Seed = None,
        progress: bool = True,
        **sampling: Any,
    ) -> Fit:
        """Fit every model. The Bayesian ones take `method` and their other arguments."""
        rng = generator(seed)
        options = [options_for(model, {"method": method, **sampling}) for model in self.models]
        with collected_warnings() as doubts:
            members = [
                model.fit(curves, covariates=covariates, seed=rng, progress=progress, **own)
                for model, own in zip(self.models, options, strict=True)
            ]
        for doubt in dict.fromkeys(doubts):
            warn(doubt)
        if self.weights == "scores" and len(members) > 1:
            weights = self._stacked(members, curves, covariates, method, rng, progress)
        else:
            weights = (
                np.ones(len(members)) if isinstance(self.weights, str) else np.array(self.weights)
            )
        return EnsembleFit.of(self, members, weights / weights.sum())

    def _stacked(
        self,
        members: list[Fit],
        curves: Any,
        covariates: Any,
        method: str,
        rng: Any,
        progress: bool,
    ) -> Array:
        from scipy.optimize import minimize

        quantiles = []
        for member in members:  # an `Auto` is scored by what it chose
            model: Any = member.model
            quick = getattr(model, "is_gaussian", False)
            try:
                with collected_warnings():  # the fits to all the curves have given them
                    result = backtest(
                        model,
                        curves,
                        refit_every=None,
                        covariates=covariates,
                        fit_options={"method": "laplace" if quick else method, **_SCORING},
                        samples=_SCORING_SAMPLES,
                        seed=rng,
                        progress=progress,
                    )
            except InputError as error:
                raise InputError(
                    f"The weights cannot be scored. {error} Try weights='equal'."
                ) from None
            quantiles.append(result.quantiles.values[0, 0])
        stacked, observed = np.stack(quantiles), result.observed.values
        known = np.isfinite(stacked).all(axis=(0, 1)) & np.isfinite(observed)
        stacked, levels = stacked[..., known], result.quantiles["quantile"].values

        def loss(weights: Array) -> float:
            pairs = zip(np.tensordot(weights, stacked, 1), levels, strict=True)
            return float(np.mean([pinball_loss(q, observed[known], level) for q, level in pairs]))

        equal = np.full(len(members), 1 / len(members))
        unit, pull = min(map(loss, np.eye(len(members)))) or 1.0, _PULL / len(observed)
        found = minimize(
            lambda weights: loss(weights) / unit + pull * np.sum((weights - equal) ** 2),
            equal,
            method="SLSQP",
            bounds=[(0, 1)] * len(members),
            constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        )
        return np.where(found.x < 1e-4, 0, found.x)
