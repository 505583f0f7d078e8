"""Screening curves and covariates for wild values, at the fit and at each forecast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import warn
from bayesfts.curves import describe_time
from bayesfts.space.covariates import columns_by_name
from bayesfts.space.screening import Screen, screened

_LEAST_RUN = 3


@dataclass(frozen=True)
class Screens:
    """What is usual for some `curves` and each of their `covariates`, and what `outliers=` asks."""

    outliers: str
    curves: Screen
    covariates: dict[str, Screen]

    @classmethod
    def of(cls, outliers: str, curves: xr.DataArray, table: pd.DataFrame) -> "Screens":
        """The covariates are judged on the curves' own times."""
        table = table.reindex(pd.Index(curves.time.values))
        screens = {
            name: Screen.of(values)
            for name, columns in columns_by_name(table).items()
            if not np.isnan(values := table[columns].to_numpy()).all()
        }
        return cls(outliers, Screen.of(curves.values), screens)

    def clean_curves(
        self, curves: xr.DataArray, what: str, refused: Callable[[Array], Array] | None = None
    ) -> xr.DataArray:
        """Warn of wild values, and blank them if asked to, with any that a fit has `refused`."""

        def place(row: int, column: int) -> str:
            time = describe_time(curves.time.values[row])
            return f"at {time}, grid point {curves.grid.values[column]:g}"

        values = curves.values
        wild = self.curves.wild(values)
        if self.outliers == "missing" and (run := _new_level(values, wild)):
            wild[-run:] = False
            warn(
                f"From {describe_time(curves.time.values[-run])} on, {what} are far from all the "
                "earlier ones. That is taken for a change of level: consider fitting from then on."
            )
        if self.outliers == "missing" and refused is not None:
            wild |= refused(values)
        kept = screened(values, wild, self.outliers, what, place)
        return curves if kept is values else curves.copy(data=kept)

    def clean_covariates(self, table: pd.DataFrame, grid: Array) -> pd.DataFrame:
        """The same for covariates. A number that is blanked takes its usual value."""
        time = table.index.to_numpy()
        for name, columns in columns_by_name(table).items():
            if name not in self.covariates:
                continue

            def place(row: int, column: int, curve: bool = len(columns) > 1) -> str:
                point = f", grid point {grid[column]:g}" if curve else ""
                return f"at {describe_time(time[row])}{point}"

            screen, values = self.covariates[name], table[columns].to_numpy()
            wild = screen.wild(values)
            kept = screened(values, wild, self.outliers, f"the covariate {name!r}", place)
            if kept is not values:
                table = table.copy()
                lost = wild & (wild.mean(axis=1, keepdims=True) > 0.5)
                table[columns] = np.where(lost, screen.centre, kept)
        return table


def _new_level(values: Array, wild: Array) -> int:
    """The length of a last run of curves that are wild throughout, yet alive; 0 if it is short."""
    run = int(np.argmin(wild.mean(axis=1)[::-1] > 0.5))
    return run if run >= _LEAST_RUN and len(np.unique(values[-run:][wild[-run:]])) > run else 0
