"""The `Source` of a forecast that one fit made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.curves.observed import as_table
from bayesfts.forecasting.arguments import shares_labels
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.law import CurveLaw, Origin
from bayesfts.forecasting.recalibration import past_pit
from bayesfts.forecasting.sharing import in_data_units
from bayesfts.forecasting.sources import Remarks, Replay, Source
from bayesfts.space.causes import Parts

_REPLAYED_CURVES = 28
_REPLAYED_POINTS = 200  # at most, spread evenly along the grid


@dataclass(frozen=True, eq=False)
class FitSource(Source):
    """`given_law` is the fit's along the origin's history, if that takes more than it holds."""

    fit: Fitted
    origin: Origin
    forecast: CurveDraws
    warnings: tuple[str, ...]
    given_law: CurveLaw | None = None

    @cached_property
    def _law(self) -> CurveLaw:
        if self.origin.is_fitted:
            return self.fit.law
        return self.given_law or self.fit.law.along(self.origin.curves, self.origin.past)

    def parts(self) -> Parts:
        return in_data_units(self.fit.law.causes(self.origin, self.forecast.futures), self.forecast)

    def past_pit(self) -> Array:
        return past_pit(self.fit, None if self.origin.is_fitted else self._law)

    def replay(self, samples: int) -> Replay:
        law, fitted = self._law, self.fit.curves
        length, size = law.table.shape
        rows = np.arange(max(length - _REPLAYED_CURVES, 0), length)
        columns = np.linspace(0, size - 1, min(size, _REPLAYED_POINTS)).round().astype(int)
        batches = law.replicates(law.spread_draws(samples), rows, columns, np.random.default_rng(0))
        observed = law.table.where(~law.unpredicted())[rows, columns]
        in_sample = np.zeros(len(rows), dtype=bool)
        if observed.time.dtype == fitted.time.dtype and shares_labels(fitted, self.origin.curves):
            was_seen = as_table(fitted).notnull().any("grid").values
            in_sample = np.isin(observed.time.values, fitted.time.values[was_seen])
        return Replay(observed, np.concatenate(list(batches)), in_sample)

    def remarks(self) -> Remarks:
        warnings = (*self.fit.doubts(), *self.warnings)
        return Remarks((repr(self.fit.model),), warnings, tuple(self.fit.notes))
