"""The options of `read_curves`, and the files that commands read with them."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.cli.options import Group, listed, option
from bayesfts.core.errors import InputError, collected_warnings, require_choice
from bayesfts.curves import LAYOUTS, intraday_returns
from bayesfts.curves.covariates import SCENARIO
from bayesfts.curves.recutting import recut
from bayesfts.curves.returns import RETURNS
from bayesfts.curves.several import each_series
from bayesfts.io import read_covariates, read_curves

_option = functools.partial(option, panel="Reading files (inferred where the file settles it)")
_CONVENTIONS = ("encoding", "delimiter", "decimal", "dayfirst", "missing", "timezone")
_OWN = "covariate_"  # the start of the options that only the file of covariates takes

Text = str | None
Texts = list[str] | None


@dataclass(frozen=True)
class Reading(Group):
    """The arguments of `read_curves`, and then how to turn prices into returns."""

    layout: Annotated[Text, _option(f"One of {', '.join(LAYOUTS)}.", metavar="NAME")] = None
    time: Annotated[Text, _option("The column of times.", metavar="COLUMN")] = None
    grid: Annotated[Text, _option("A long table's column of grid points.", metavar="COLUMN")] = None
    value: Annotated[Text, _option("The column or variable of values.", metavar="COLUMN")] = None
    period: Annotated[Text, _option("Cut a series by D, W, M or Y.", metavar="UNIT")] = None
    where: Annotated[
        Texts, _option("Keep rows, as with zone=A. Repeatable.", metavar="COLUMN=LABEL")
    ] = None
    columns: Annotated[Texts, _option("Keep columns: a,b or H1..H24.", metavar="NAMES")] = None
    timezone: Annotated[
        Text, _option("Make local days, as in Europe/London, from UTC stamps.", metavar="ZONE")
    ] = None
    marks: Annotated[
        Text, _option("Whether stamps mark the 'starts' or 'ends' of intervals.", metavar="WHICH")
    ] = None
    sheet: Annotated[Text, _option("An Excel sheet's name or number.", metavar="NAME")] = None
    header: Annotated[int | None, _option("The header's row, or 0 for none.", metavar="N")] = None
    encoding: Annotated[Text, _option("Such as cp1251.", metavar="NAME")] = None
    delimiter: Annotated[Text, _option("Such as ';'.", metavar="MARK")] = None
    decimal: Annotated[Text, _option("'.' or ','.", metavar="MARK")] = None
    dayfirst: Annotated[bool | None, _option("Whether 03/04/2020 is in April.")] = None
    missing: Annotated[
        Texts, _option("A code for missing, such as -999. Repeatable.", metavar="CODE")
    ] = None
    returns: Annotated[
        Text, _option("Turn prices into 'overnight' or 'intraday' returns.", metavar="KIND")
    ] = None
    carry: Annotated[bool, _option("With --returns, carry prices over gaps.", "--carry")] = False
    covariate_time: Annotated[Text, _option("--time for covariates.", metavar="COLUMN")] = None
    covariate_where: Annotated[
        Texts, _option("--where for covariates.", metavar="COLUMN=LABEL")
    ] = None
    covariate_columns: Annotated[Texts, _option("--columns for covariates.", metavar="NAMES")] = (
        None
    )
    covariate_sheet: Annotated[Text, _option("--sheet for covariates.", metavar="NAME")] = None

    def arguments(self) -> dict[str, Any]:
        """The arguments of `read_curves`."""
        if self.returns is not None:
            require_choice("--returns", self.returns, RETURNS)
        elif self.carry:
            raise InputError("--carry does not apply: it fills prices, so it needs --returns.")
        given = replace(self, returns=None, carry=False).given()
        return _parsed({name: value for name, value in given.items() if not name.startswith(_OWN)})

    def table(self, path: Path) -> xr.DataArray:
        """A file's curves as they are written."""
        return read_curves(path, **self.arguments())

    def curves(self, path: Path) -> xr.DataArray:
        """A file's curves as they are modelled."""
        return self.modelled(self.table(path))

    def by(self, path: Path, column: str) -> dict[str, xr.DataArray]:
        """The curves of each series in a file: by the labels in a column, or by "columns"."""
        return each_series(read_curves(path, by=column, **self.arguments()), self.modelled)

    def modelled(self, table: Any) -> xr.DataArray:
        """Curves as they are written, or the returns of prices."""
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

    def covariates(self, paths: Sequence[Path], by: str | None = None) -> Any:
        """Covariates, written with the curves' conventions but with columns of their own.

        Several files give a list of tables, and with `by`, such a list for each series.
        """
        given = self.given()
        own = {name: value for name, value in given.items() if name.startswith(_OWN)}
        if not paths:
            Reading(**own).refuse("there are no --covariates")
            return None
        shared = {name: value for name, value in given.items() if name in _CONVENTIONS}
        try:
            own = _parsed({name.removeprefix(_OWN): value for name, value in own.items()})
            if len(paths) == 1:
                return read_covariates(paths[0], by=by, **shared, **own)
            return _together(paths, by, own.pop("columns", None), shared | own)
        except InputError as error:
            advice = re.sub(r"--(time|where|columns|sheet|by)\b", r"--covariate-\1", str(error))
            raise InputError(advice) from None

    def beyond_covariates(self) -> "Reading":
        """The options that only a file of curves can use."""
        given = self.given().items()
        return Reading(**{k: v for k, v in given if k not in _CONVENTIONS and _OWN not in k})

    def partial(self, path: Path, fitted: xr.DataArray, latest: Path | None) -> xr.DataArray:
        """One unfinished curve on the full grid. `latest` is the file of the curves before it."""
        today, grid = self.table(path), fitted.grid
        today = recut(today, fitted).dropna("time", how="all") if len(today) > 1 else today
        if len(today) != 1:
            raise InputError(f"{path} has {len(today):,} curves, but --partial takes one.")
        points = today.grid.values
        nearest = grid.to_index().get_indexer(points, method="nearest")
        if (strange := points[~np.isclose(points, grid.values[nearest])]).size:
            raise InputError(f"{path} has the grid point {strange[0]:g}, which the curves lack.")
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


def _together(paths: Sequence[Path], by: str | None, columns: Any, options: dict[str, Any]) -> Any:
    """Several files' covariates. Each of any `columns` need only be in one of them."""
    wanted = listed("covariate_columns", columns, str, "names")

    def kept(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
        for name in wanted:
            require_choice("column of covariates", name, [k for table in tables for k in table])
        if not wanted:
            return tables
        chosen = (table for table in tables if table.columns.isin(wanted).any())
        return [table.loc[:, table.columns.isin([*wanted, SCENARIO])] for table in chosen]

    files: list[Any] = [read_covariates(path, by=by, **options) for path in paths]
    if by is None:
        return kept(files)
    names = dict.fromkeys(name for tables in files for name in tables)
    return {name: kept([tables[name] for tables in files if name in tables]) for name in names}


def _parsed(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments, with each COLUMN=LABEL of `where` in a dict."""
    where: dict[str, list[str]] = {}
    for text in arguments.get("where", ()):
        column, equals, label = text.partition("=")
        if not equals:
            raise InputError(f"--where cannot take {text!r}. Give a column and a label: zone=A.")
        where.setdefault(column, []).append(label)
    return arguments | {"where": where}
