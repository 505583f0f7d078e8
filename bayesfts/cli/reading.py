"""The options of `read_curves`, and the files that commands read with them."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.cli.options import Group, option
from bayesfts.core.errors import InputError, collected_warnings, require_choice
from bayesfts.curves import LAYOUTS, intraday_returns
from bayesfts.curves.returns import RETURNS
from bayesfts.io import read_covariates, read_curves

_option = functools.partial(option, panel="Reading files (inferred where the file settles it)")
_CONVENTIONS = ("encoding", "delimiter", "decimal", "dayfirst", "missing")

Text = str | None


@dataclass(frozen=True)
class Reading(Group):
    """The arguments of `read_curves`, and then how to turn prices into returns."""

    layout: Annotated[Text, _option(f"One of {', '.join(LAYOUTS)}.", metavar="NAME")] = None
    time: Annotated[Text, _option("The column of times.", metavar="COLUMN")] = None
    grid: Annotated[Text, _option("A long table's column of grid points.", metavar="COLUMN")] = None
    value: Annotated[Text, _option("The column or variable of values.", metavar="COLUMN")] = None
    period: Annotated[Text, _option("Cut a series by D, W, M or Y.", metavar="UNIT")] = None
    sheet: Annotated[Text, _option("An Excel sheet's name or number.", metavar="NAME")] = None
    header: Annotated[int | None, _option("The header's row, or 0 for none.", metavar="N")] = None
    encoding: Annotated[Text, _option("Such as cp1251.", metavar="NAME")] = None
    delimiter: Annotated[Text, _option("Such as ';'.", metavar="MARK")] = None
    decimal: Annotated[Text, _option("'.' or ','.", metavar="MARK")] = None
    dayfirst: Annotated[bool | None, _option("Whether 03/04/2020 is in April.")] = None
    missing: Annotated[
        list[str] | None, _option("A code for missing, such as -999. Repeatable.", metavar="CODE")
    ] = None
    returns: Annotated[
        Text, _option("Turn prices into 'overnight' or 'intraday' returns.", metavar="KIND")
    ] = None
    carry: Annotated[bool, _option("With --returns, carry prices over gaps.", "--carry")] = False

    def table(self, path: Path) -> xr.DataArray:
        """A file's curves as they are written."""
        if self.returns is not None:
            require_choice("--returns", self.returns, RETURNS)
        elif self.carry:
            raise InputError("--carry does not apply: it fills prices, so it needs --returns.")
        return read_curves(path, **replace(self, returns=None, carry=False).given())

    def curves(self, path: Path) -> xr.DataArray:
        """A file's curves as they are modelled."""
        table = self.table(path)
        if self.returns is None:
            return table
        return intraday_returns(table, overnight=self.returns == "overnight", carry=self.carry)

    def require_like(self, fitted: xr.DataArray, newer: xr.DataArray, path: Path) -> None:
        """Refuse newer curves that are prices, or other returns, for a fit to returns."""
        for kind, name in RETURNS.items():
            if fitted.attrs.get("long_name") != name or self.returns == kind:
                continue
            # Many returns are never all positive, and a few are not all above every earlier one.
            prices = newer.min() > (0 if len(newer) >= 30 else fitted.max())
            if self.returns is not None or prices:
                raise InputError(
                    f"The fit is to {kind} returns, so read the prices in {path} with "
                    f"--returns {kind}."
                )

    def covariates(self, path: Path | None) -> pd.DataFrame | None:
        """Covariates, written with the curves' conventions but with columns of their own."""
        return None if path is None else read_covariates(path, **self._conventions())

    def beyond_covariates(self) -> "Reading":
        """The options that only a file of curves can use."""
        return Reading(**{k: v for k, v in self.given().items() if k not in _CONVENTIONS})

    def partial(self, path: Path, grid: xr.DataArray, latest: Path | None) -> xr.DataArray:
        """One unfinished curve on the full grid. `latest` is the file of the curves before it."""
        today = self.table(path)
        if len(today) != 1:
            raise InputError(f"{path} has {len(today):,} curves, but --partial takes one.")
        points = today.grid.values
        nearest = grid.to_index().get_indexer(points, method="nearest")
        for point in points[~np.isclose(points, grid.values[nearest])]:
            raise InputError(f"{path} has the grid point {point:g}, which the curves lack.")
        today = today.assign_coords(grid=grid.values[nearest]).reindex(grid=grid.values)
        return today if self.returns is None else self._returns_so_far(today, latest)

    def _returns_so_far(self, today: xr.DataArray, latest: Path | None) -> xr.DataArray:
        prices, overnight = today.values, self.returns == "overnight"
        # Gaps were reported with the curves, and the rest of today is no gap.
        with collected_warnings():
            if overnight:
                if latest is None:
                    raise InputError("Overnight returns need the last close: give --history too.")
                prices = np.vstack([self.table(latest).dropna("time", how="all")[-1], prices])
            return today.copy(data=intraday_returns(prices, overnight=overnight).values)

    def _conventions(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _CONVENTIONS}
