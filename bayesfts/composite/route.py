"""The method by which `Auto` fits what it chose: Laplace's where that is as good, and else NUTS."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.curves.observed import Observed
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.latent.bayes import Latent
from bayesfts.families.latent.settings import FEW_POINTS

# Of each chain. These are independent, so they are worth more than four times as many from NUTS.
# A member of a mixture gives at most half of the paths, and so needs half as many.
_LAPLACE_DRAWS, _MEMBER_DRAWS = 250, 125
_ONLY_FOR_NUTS = ("tune", "target_accept")


@dataclass(frozen=True)
class Route:
    """The arguments of `fit`; and if the method was picked and not asked for, the reason."""

    options: dict[str, Any]
    reasons: list[str]

    @property
    def stands_for_nuts(self) -> bool:
        """Whether a program that asked for no method gets independent draws in place of chains."""
        return bool(self.reasons) and self.options["method"] == "laplace"


def routed(models: Sequence[FARMA | Latent], curves: Observed, asked: Mapping[str, Any]) -> Route:
    """How to fit these models, given the arguments that the user `asked` for."""
    options, reasons = dict(asked), []
    if "method" not in options:
        if any(options.get(name) is not None for name in _ONLY_FOR_NUTS):
            options["method"] = "nuts"
        elif need := next(filter(None, (_need_of_nuts(model, curves) for model in models)), None):
            options["method"], reasons = "nuts", [f"NUTS, since {need}"]
        else:
            options["method"], reasons = "laplace", ["Laplace's method, which is as good here"]
    if options["method"] == "laplace":
        options.setdefault("draws", _LAPLACE_DRAWS if len(models) == 1 else _MEMBER_DRAWS)
    return Route(options, reasons)


def _need_of_nuts(model: FARMA | Latent, curves: Observed) -> str | None:
    """Why a normal law would be a poor stand-in for the posterior. None if it would not."""
    if isinstance(model, Latent):
        is_little = np.sum(~np.isnan(curves.values)) < FEW_POINTS
        return f"under {FEW_POINTS} observations leave a skewed posterior" if is_little else None
    if not model.is_gaussian:
        return "the model is no Gaussian autoregression"
    if "sigma" in model.priors:
        return "Laplace's method would estimate the coefficients without the prior of sigma"
    if "ar" in model.priors and model.priors["ar"].distribution != "Normal":
        return "the prior of ar is not normal"
    return None
