"""What a fit of predictive factors can tell."""

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.labels import with_interval
from bayesfts.core.limits import require_size
from bayesfts.families.factors.process import Factors, pairs, seen_rows
from bayesfts.families.linear.fit import LinearFit

_DRAWS = 1000


class FactorFit(LinearFit):
    """A fit of `PredictiveFactors`. The forecast of a centred curve f is Σ_i ⟨f, b_i⟩ a_i.

    Each method returns `mean`, `lower` and `upper`. A classical fit gives the paper's regularised
    b_i, a_i and eigenvalues, so its variances and error reductions shrink as `alpha` grows.
    """

    def factors(self, prob: float = 0.9) -> xr.Dataset:
        """The curves b_i, (factor, grid), scaled so that ⟨f, b_i⟩ has unit variance.

        They are rough and uncertain in directions where the curves hardly vary. Those barely move
        the `factor_series`.
        """
        return self._curves(self._factors().weights, prob, {"long_name": "factor weight"})

    def factor_series(self, prob: float = 0.9) -> xr.Dataset:
        """⟨f_t, b_i⟩ for each centred curve f_t, (factor, time). NaN where a curve is missing."""
        (values, seen), weights = self.encoded.scores, self._factors().weights * self.space.scale
        require_size("The draws of a factor", len(weights) * len(seen), "Fit fewer curves.")
        values, each = np.where(seen[:, None], values, np.nan), weights.swapaxes(0, 1)
        attrs = {"long_name": "predictive factor"}
        draws = (xr.DataArray(b @ values.T, dims=("sample", "time"), attrs=attrs) for b in each)
        series = xr.concat([with_interval(one, prob) for one in draws], "factor")
        return series.assign_coords({**self._numbers, "time": self.curves.time})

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
        scores, alpha = self.encoded.scores, self.info.get("alpha")
        # Each estimator is taken apart with the Γ that it was built on.
        rows = seen_rows(scores) if alpha is None else pairs(scores, self.model.lags)[0]
        operator = self.parameters(_DRAWS)["ar"][:, 0]
        return Factors.of(operator, rows, self.space.scale, self.info["rank"], alpha or 0)

    def _curves(self, coefficients: Array, prob: float, attrs: dict[str, str]) -> xr.Dataset:
        draws = xr.DataArray(
            coefficients @ self.space.functions,
            {**self._numbers, "grid": self.curves.grid},
            dims=("sample", "factor", "grid"),
            attrs=attrs,
        )
        return with_interval(draws, prob)
