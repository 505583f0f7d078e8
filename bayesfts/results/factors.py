"""What a fit of predictive factors can tell."""

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.processes.factors import Factors
from bayesfts.results.labels import with_interval
from bayesfts.results.linear import LinearFit

_DRAWS = 1000


class FactorFit(LinearFit):
    """A fit of `PredictiveFactors`. The forecast of a centred curve f is Σ_i ⟨f, b_i⟩ a_i.

    Each method returns `mean`, `lower` and `upper`.
    """

    def factors(self, prob: float = 0.9) -> xr.Dataset:
        """The curves b_i, (factor, grid), scaled so that ⟨f, b_i⟩ has unit variance."""
        return self._curves(self._factors().weights, prob, {"long_name": "factor weight"})

    def loadings(self, prob: float = 0.9) -> xr.Dataset:
        """The curves a_i, (factor, grid): what one unit of each factor adds to the forecast."""
        attrs = {**self._transformed_attrs, "long_name": "loading"}
        return self._curves(self._factors().loadings, prob, attrs)

    def error_reductions(self, prob: float = 0.9) -> xr.Dataset:
        """‖a_i‖², (factor,): the fall in mean squared error due to each factor."""
        falls = np.sum(self._factors().loadings ** 2, axis=-1)
        draws = xr.DataArray(falls, self._numbers, dims=("sample", "factor"))
        return with_interval(draws, prob)

    def operator(self, kind: str = "ar", lag: int | None = None, prob: float = 0.9) -> xr.Dataset:
        """The low-rank kernel, (grid, source). Its one lag is the model's horizon."""
        horizon = self.model.lags
        if lag not in (None, horizon):
            raise InputError(f"{self.model!r} has an operator at lag {horizon} only.")
        return super().operator(kind, horizon, prob)

    @property
    def _numbers(self) -> dict[str, Array]:
        return {"factor": np.arange(1, self.info["rank"] + 1)}

    def _factors(self) -> Factors:
        values, seen = self.encoded.scores
        operator = self.parameters(_DRAWS)["ar"][:, 0]
        return Factors.of(operator, values[seen], self.space.scale, self.info["rank"])

    def _curves(self, coefficients: Array, prob: float, attrs: dict[str, str]) -> xr.Dataset:
        draws = xr.DataArray(
            coefficients @ self.space.functions,
            {**self._numbers, "grid": self.curves.grid},
            dims=("sample", "factor", "grid"),
            attrs=attrs,
        )
        return with_interval(draws, prob)
