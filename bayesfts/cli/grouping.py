"""The options for a file that holds several series."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import xarray as xr

from bayesfts.cli.options import Group, option
from bayesfts.cli.reading import Reading
from bayesfts.composite.joint.model import JOINABLE, Joint
from bayesfts.core.errors import InputError
from bayesfts.io import read_curves
from bayesfts.model.base import Model

#: What `backtest --by` may also name: the dims by which it gives its scores.
DIMS = ("horizon", "grid", "time")

_option = functools.partial(option, panel="Several series")
_BY = (
    "The column that names the series, or 'columns' if each column is one. In backtest, also "
    f"{', '.join(DIMS)}, to give the scores by that."
)


@dataclass(frozen=True)
class Grouping(Group):
    """Which series there are, and whether they are fitted apart or together."""

    by: Annotated[list[str] | None, _option(_BY, metavar="COLUMN")] = None
    joint: Annotated[bool, _option("Model the series together.", "--joint")] = False
    covariate_by: Annotated[
        str | None, _option("--by for covariates, which are otherwise shared.", metavar="COLUMN")
    ] = None

    @property
    def column(self) -> str | None:
        """The column that names the series, if there are several."""
        if len(self.by or ()) > 1:
            raise InputError(f"--by takes one column, not {' and '.join(self.by or ())}.")
        return self.by[0] if self.by else None

    def models(self, models: Mapping[str, Model]) -> dict[str, Model]:
        """Under `--joint`, those of the models that can be joined are."""
        if self.column is None:
            self.refuse("without --by COLUMN there is only one series")
            if names := [name for name, model in models.items() if model.several]:
                raise InputError(f"{names[0]} is a model of several series. Give --by COLUMN.")
        found = {
            name: Joint(model) if self.joint and model.kind in JOINABLE else model
            for name, model in models.items()
        }
        if self.joint and not any(model.several for model in found.values()):
            raise InputError(
                "--joint does not apply: it takes farma, arh, their classical twins, or auto."
            )
        return found

    def covariates(self, paths: Sequence[Path] | None, reading: Reading) -> Any:
        """One table, or one for each series."""
        if not paths:
            Grouping(covariate_by=self.covariate_by).refuse("there are no --covariates")
        return reading.covariates(paths or [], self.covariate_by)

    def tables(self, reading: Reading) -> Callable[[Path], dict[str, xr.DataArray]]:
        """What reads each series of a file, once for each file."""
        if (column := self.column) is None:
            raise InputError("The fit has several series, so its files need --by COLUMN.")
        return functools.cache(lambda path: read_curves(path, by=column, **reading.arguments()))


@dataclass(frozen=True)
class OneSeries(Reading):
    """Reads just one series of any file."""

    tables: Any = None
    name: Any = None

    def table(self, path: Path) -> xr.DataArray:
        return self.tables(path)[self.name]
