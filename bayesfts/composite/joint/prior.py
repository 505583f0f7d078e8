"""The pooled prior of related series.

Each series has the prior of `linear.shrinkage`, but one set of hyperparameters serves them all, so
a short series is drawn to what the others show. To that are added

- `persistence_offset`, the series' common departure from `persistence` in each component;
- `lead_scale`, for each series and leader. A coefficient on that leader's news has the deviation
  lead_scale · σ_i / lag.

With `ARH`, the operator is diagonal, and each series' ρ is normal round one that has ARH's prior.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesfts.composite.auto import Auto
from bayesfts.families.arh.bayes import ARH
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.linear import block_prior, shrinkage
from bayesfts.families.linear.block_prior import Law, Value
from bayesfts.inference.priors import REAL, Prior, Slot
from bayesfts.model.bayesian import BayesianModel

_OFFSET = Slot(Prior("Normal", mu=0, sigma=0.15), REAL, ("component",))
_LEAD_SCALE = Slot(Prior("LogNormal", mu=-4, sigma=1), dims=("series", "leader"))


class PooledPrior(BayesianModel, abstract=True):
    """The settings and priors of `Joint`."""

    model: Any
    _: KW_ONLY
    leaders: int = 7
    factors: int = 12

    @property
    def diagonal(self) -> bool:
        """Whether each score has only its own past."""
        return isinstance(self.model, ARH)

    @property
    def arma(self) -> FARMA:
        """The settings that shape the regression."""
        if isinstance(self.model, Auto):
            return self.model.start
        return self.model if isinstance(self.model, FARMA) else FARMA()

    @property
    def stretched(self) -> bool:
        """Whether the prior of ρ is moved from (0, 1) to (−1, 1)."""
        prior = self.prior("rho")
        return self.model.signed and prior is not None and prior.distribution == "Beta"

    @property
    def _has_offset(self) -> bool:
        # A user's prior on persistence, such as one near a random walk, is not loosened unasked.
        held = {"persistence", "persistence_spread"} & set(self.priors)
        return self.arma.p > 0 and (not held or "persistence_offset" in self.priors)

    @property
    def slots(self) -> dict[str, Slot]:
        if not self.model.methods:
            return {}
        found = shrinkage.slots(self.arma.p, 0) | block_prior.BLOCK_SLOTS | block_prior.SHAPE_SLOTS
        found.pop("ar", None)  # a prior of its own would leave nothing to pool
        if self.diagonal:
            kept = "sigma", "coupling", "persistence_spread"
            found = {"rho": self.model.slots["rho"], **{name: found[name] for name in kept}}
        elif self._has_offset:
            found["persistence_offset"] = _OFFSET
        found["sigma"] = replace(found["sigma"], dims=("series", "component"))
        return found | {"lead_scale": _LEAD_SCALE}

    def _as_drawn(self, name: str, fit: Any) -> xr.DataArray:
        if name == "rho":  # the posterior has it as `persistence`, beside each series' own
            pooled = fit.posterior["persistence"]
            return (pooled + 1) / 2 if self.stretched else pooled
        return fit.posterior[name]

    def laws(
        self, value: Value, data: Mapping[str, Any], sigma: Any, size: int, xp: Any
    ) -> dict[str, Law]:
        """`shrinkage.coefficient_laws` with the pooling's terms, and then the law of the `news`."""

        def pooled(name: str) -> Any:
            if name == "persistence" and self._has_offset:
                return value(name) + value("persistence_offset")
            return value(name)

        if self.diagonal:
            rho = 2 * value("rho") - 1 if self.stretched else value("rho")
            own = np.eye(size)
            found = {"ar": (rho * own, value("persistence_spread") * own + shrinkage.ABSENT)}
        else:
            found = shrinkage.coefficient_laws(pooled, data, sigma, size, self.arma.p, xp)
        if "leader" in data:
            scales = value("lead_scale") @ data["leader"]
            # With an axis of series, each has its own row of scales for all its components.
            sd = (scales[:, None] if sigma.ndim > 1 else scales) * sigma[..., None]
            found["news"] = xp.zeros_like(sd), sd
        return found
