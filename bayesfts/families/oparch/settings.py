"""What models of volatility alone share: their curves are uncorrelated from one to the next."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesfts.model.base import Model, Prepared
from bayesfts.space import RemainderRule


class VolatilityModel(Model, abstract=True):
    """A model of curves such as returns, whose mean is seldom worth its estimation error.

    So `mean="auto"` chooses zero unless the data shows a mean clearly, by Schwarz's criterion:
    T ‖mean‖² must be more than log T times the total variance.
    """

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=0.0)

    def _prepare(self, data: Any, covariates: Any) -> Prepared:
        prepared = super()._prepare(data, covariates)
        space, count = prepared.space, prepared.scores.seen.sum()
        if self.mean != "auto" or len(space.coefficients) > 1:
            return prepared
        variance = space.scale[0] ** 2 / space.explained[0]
        if count * space.coefficients[0] ** 2 @ space.weights > np.log(count) * variance:
            return prepared
        return replace(self, mean="zero")._prepare(prepared.curves, covariates)
