"""What a backtest runs on: curves, irregular points, or several series with their totals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn
from bayesfts.curves import as_curves
from bayesfts.curves.observed import binned
from bayesfts.curves.points import Points, as_observed
from bayesfts.curves.several import each_series
from bayesfts.evaluate.origins import Block, Panel, PanelBlock
from bayesfts.evaluate.series import aligned, covariates_by_series, named_series
from bayesfts.evaluate.totals import Total, totals
from bayesfts.model.base import Model
from bayesfts.space.covariates import as_covariates, covariates_at


@dataclass(frozen=True)
class Subject:
    """`curves` is a DataArray, `Points` or a `Panel`."""

    curves: Any
    totals: Sequence[Total] = ()

    @classmethod
    def of_one(cls, data: Any, models: Iterable[Model]) -> Self:
        """Irregular points stay so if any of the models takes them."""
        curves = as_observed(data)
        irregular = any(model.any_points for model in models)
        return cls(curves if irregular else as_curves(curves))

    @classmethod
    def of_several(cls, data: Any, weights: Any, groups: Any) -> Self:
        """The plain total is scored unasked, if the series have one."""
        named: Any = named_series(data)
        series = aligned(each_series(named, as_curves))
        time, sums = max(series.values(), key=len).time, totals(series, weights, groups)
        try:
            for total in sums:
                total.of_curves(series)
            if taken := [total.name for total in sums if total.name in series]:
                raise InputError(f"A series is called {taken[0]!r}. Name the totals in groups=.")
        except InputError as error:
            if weights is not None or groups is not None:
                raise
            warn(f"No total is scored. {error}")
            sums = []
        return cls(Panel({name: own.reindex(time=time) for name, own in series.items()}), sums)

    @property
    def seen(self) -> Array:
        """(time,): whether any value is known."""
        parts = self.curves.parts.values() if isinstance(self.curves, Panel) else [self.curves]
        return np.any([binned(own).notnull().any("grid").values for own in parts], axis=0)

    def targets(self, start: int) -> Any:
        """The curves to score, from `start` on."""
        later = self.curves[start:]
        if isinstance(later, Panel):
            return Panel({**later.parts, **{t.name: t.of_curves(later.parts) for t in self.totals}})
        return later.ranked() if isinstance(later, Points) else later

    @staticmethod
    def points(targets: Any) -> int:
        """The number of values scored at each time."""
        parts = targets.parts.values() if isinstance(targets, Panel) else [targets]
        return sum(own.grid.size for own in parts)

    def covariates(self, given: Any, start: int) -> Any:
        """A row for each curve, checked now so that a gap does not fail at origin after origin."""
        if given is None or not isinstance(self.curves, Panel):
            return _covariates(given, binned(self.curves), start)
        series = self.curves.parts
        pairs = {
            name: (own, series[name]) for name, own in covariates_by_series(given, series).items()
        }
        return Panel(each_series(pairs, lambda pair: _covariates(*pair, start)))

    def block(self, **settings: Any) -> Block:
        """The work from one refit to the next."""
        several = isinstance(self.curves, Panel)
        return PanelBlock(**settings, totals=self.totals) if several else Block(**settings)


def _covariates(covariates: Any, curves: xr.DataArray, start: int) -> pd.DataFrame | None:
    if covariates is None:
        return None
    time = curves.time.values
    table = as_covariates(covariates, curves)
    needed = curves.notnull().any("grid").values & (np.arange(len(time)) >= start)
    with collected_warnings():  # each fit reports the gaps in its own rows
        covariates_at(table, list(table.columns), time, needed, past=len(time))
    return table.reindex(pd.Index(time))
