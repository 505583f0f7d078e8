"""The pooled prior of related series.

Each series has the prior of `linear.shrinkage`, but one set of hyperparameters serves them all, so
a short series is drawn to what the others show. To that are added

- `persistence_offset`, the series' common departure from `persistence` in each component;
- `lead_scale`, for each series and leader. A coefficient on that leader's news has the deviation
  lead_scale · σ_i / lag.

With `ARH`, the operator is diagonal, and each series' ρ is normal round one that has ARH's prior.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, replace
from typing import Any

import numpy as np

from bayesfts.families.arh.bayes import ARH
from bayesfts.families.farma.bayes import FARMA
from bayesfts.families.linear import block_prior, shrinkage
from bayesfts.inference.priors import REAL, Prior, Slot
from bayesfts.model.bayesian import BayesianModel

Value = Callable[[str], Any]

_ABSENT = 1e-9  # the deviation of a coefficient that is fixed at zero


class PooledPrior(BayesianModel, abstract=True):
    """The settings and priors of `Joint`. Equations are stacked: (series × component, column)."""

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
        return self.model if isinstance(self.model, FARMA) else FARMA()

    @property
    def slots(self) -> dict[str, Slot]:
        found = shrinkage.slots(self.arma.p, 0) | block_prior.BLOCK_SLOTS
        # A user's prior on persistence, such as one near a random walk, is not loosened unasked.
        held = {"persistence", "persistence_spread"} & set(self.priors)
        if found.pop("ar", None) and (not held or "persistence_offset" in self.priors):
            found["persistence_offset"] = Slot(
                Prior("Normal", mu=0, sigma=0.15), REAL, ("component",)
            )
        if self.diagonal:
            kept = "sigma", "coupling", "persistence_spread"
            found = {"rho": self.model.slots["rho"], **{name: found[name] for name in kept}}
        found["sigma"] = replace(found["sigma"], dims=("series", "component"))
        lead = Slot(Prior("LogNormal", mu=-4, sigma=1), dims=("series", "leader"))
        return {**found, "lead_scale": lead} if self.model.methods else {}

    def own_laws(self, value: Value, data: Any, sigma: Any, shape: tuple[int, int], xp: Any) -> Any:
        """The prior means and deviations of the lags' and the blocks' coefficients."""
        (series, size), p, laws = shape, self.arma.p, []
        rows = np.tile(np.arange(size), series)
        own = np.eye(size)[rows]
        if self.diagonal:
            rho = 2 * value("rho") - 1 if self.stretched else value("rho")
            laws.append((rho * own, value("persistence_spread") * own + _ABSENT))
        elif p:
            lags = shrinkage.lag_deviations(value, np.ones(size), size, {"ar": p}, xp)["ar"]
            sd = xp.concatenate(lags, axis=-1)[..., rows, :] * (
                np.tile(own, p) + np.tile(1 - own, p) * sigma[:, None]
            )
            level = value("persistence")
            if "persistence_offset" in self.slots:
                level = level + value("persistence_offset")
            mean = (level * own) @ np.eye(size, p * size) + value("continuity") * data["join"]
            laws.append((mean, sd))
        return laws + ([block_prior.block_law(value, data, sigma, xp)] if "member" in data else [])

    @property
    def stretched(self) -> bool:
        """Whether the prior of ρ is moved from (0, 1) to (−1, 1)."""
        prior = self.prior("rho")
        return self.model.signed and prior is not None and prior.distribution == "Beta"
