"""What a backtest runs on: curves, irregular points, or several series with their totals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, require_choice, warn
from bayesfts.curves import as_curves
from bayesfts.curves.observed import binned
from bayesfts.curves.points import Points, as_observed
from bayesfts.curves.several import each_series
from bayesfts.evaluate.origins import Block, Hidden, Panel, PanelBlock
from bayesfts.evaluate.series import (
    aligned,
    covariates_by_series,
    has_naming_column,
    is_several,
    named_series,
)
from bayesfts.evaluate.totals import Total, totals
from bayesfts.model.base import Model
from bayesfts.space.covariates import as_covariates
from bayesfts.space.table import columns_by_name, covariates_at, is_event, require_other_than


@dataclass(frozen=True)
class Subject:
    """`curves` is a DataArray, `Points` or a `Panel`."""

    curves: Any
    totals: Sequence[Total] = ()

    @classmethod
    def of(cls, data: Any, models: Sequence[Model], weights: Any, groups: Any) -> Self:
        """One series or several. A long table holds several if it cannot be read as one."""
        if is_several(data) or any(model.several for model in models):
            return cls.of_several(data, weights, groups)
        try:
            one = cls.of_one(data, models)
        except InputError:
            if not has_naming_column(data):
                raise
            return cls.of_several(data, weights, groups)
        if weights is not None or groups is not None:
            raise InputError("weights= and groups= make totals, so they need several series.")
        return one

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

    def hidden(self, table: Any, unknown: str | Sequence[str], seen_until: float | None) -> Hidden:
        """The arguments of `backtest`, checked against its `table` of covariates."""
        names = (unknown,) if isinstance(unknown, str) else tuple(unknown or ())
        tables = table.parts.values() if isinstance(table, Panel) else [table]
        known = {
            k: own[v] for own in tables if own is not None for k, v in columns_by_name(own).items()
        }
        for name in names:
            if not known:
                raise InputError("unknown= names covariates, but there are no covariates=.")
            is_category = any(other.startswith(f"{name}=") for other in known)
            if not is_category:
                require_choice("covariate to hide", name, known)
            if is_category or is_event(known[name].to_numpy()):
                raise InputError(f"{name!r} is an event or a category, which cannot be simulated.")
        if seen_until is not None:
            parts = self.curves.parts.values() if isinstance(self.curves, Panel) else [self.curves]
            low, high = np.sort(np.concatenate([own.grid.values for own in parts]))[[0, -1]]
            is_number = isinstance(seen_until, Real) and not isinstance(seen_until, bool)
            if not (is_number and low <= seen_until <= high):
                raise InputError(
                    f"seen_until must be a grid point from {low:g} to {high:g}, not {seen_until!r}."
                )
        return Hidden(names, seen_until)

    def block(self, **settings: Any) -> Block:
        """The work from one refit to the next."""
        several = isinstance(self.curves, Panel)
        return PanelBlock(**settings, totals=self.totals) if several else Block(**settings)


def _covariates(covariates: Any, curves: xr.DataArray, start: int) -> pd.DataFrame | None:
    if covariates is None:
        return None
    time = curves.time.values
    table = as_covariates(covariates, curves)
    needed = curves.notnull().values & (np.arange(len(time)) >= start)[:, None]
    with collected_warnings():  # each fit reports the gaps in its own rows
        covariates_at(table, list(table.columns), time, needed, past=len(time))
    table = table.reindex(pd.Index(time))
    require_other_than(curves, table)
    return table
