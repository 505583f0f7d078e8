"""What models of volatility alone share: their curves are uncorrelated from one to the next."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.model.base import Model, Prepared
from bayesfts.space import FPCA, RemainderRule


class VolatilityModel(Model, abstract=True):
    """A model of curves such as returns, whose mean is seldom worth its estimation error.

    So `mean="auto"` chooses zero unless the data shows a mean clearly, by Schwarz's criterion:
    T ‖mean‖² must be more than log T times the total variance.
    """

    @property
    def remainder_rule(self) -> RemainderRule:
        return RemainderRule(persistence=0.0)

    def _encode(self, curves: xr.DataArray, table: pd.DataFrame) -> Prepared:
        """A fixed basis leaves a remainder that is correlated with the scores, whereas forecasts
        draw the two apart. So the part that follows the scores moves into their loadings."""
        prepared = super()._encode(curves, table)
        if self.basis is None or isinstance(self.basis, FPCA):
            return prepared
        scores, rest = prepared.scores, prepared.encoded.remainder
        root = np.sqrt(scores.seen * (1 if scores.weights is None else scores.weights))[:, None]
        lean = np.linalg.lstsq(scores.values * root, rest * root)[0]
        space = replace(prepared.space, lean=np.ascontiguousarray(lean))
        return replace(prepared, space=space, encoded=space.encode(curves, prepared.covariates))

    def _prepare(self, data: Any, covariates: Any) -> Prepared:
        prepared = super()._prepare(data, covariates)
        space, (_, seen), weights = prepared.space, prepared.scores, prepared.scores.weights
        count = (
            seen.sum() if weights is None else weights[seen].sum() ** 2 / (weights**2)[seen].sum()
        )
        if self.mean != "auto" or len(space.coefficients) > 1:
            return prepared
        variance = space.scale[0] ** 2 / space.explained[0]
        if count * space.coefficients[0] ** 2 @ space.weights > np.log(count) * variance:
            return prepared
        return replace(self, mean="zero")._prepare(prepared.curves, covariates)
