"""Where a command's fit comes from: curves and a model, or a saved file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayesfts.cli.grouping import Grouping
from bayesfts.cli.messages import say
from bayesfts.cli.modelling import Modelling, Sampling
from bayesfts.cli.reading import Reading
from bayesfts.cli.workers import workers
from bayesfts.core.errors import InputError
from bayesfts.core.files import expanded
from bayesfts.curves import describe_holidays
from bayesfts.evaluate import Fits, fit_many
from bayesfts.model.base import Model
from bayesfts.model.files import load
from bayesfts.model.storage import is_saved_fit


@dataclass(frozen=True, eq=False)
class Pending:
    """A fit that is yet to be made, so that a command can check its other options first."""

    model: Model
    curves: Any  # a dict, if there are several series
    options: dict[str, Any]


def is_apart(source: Any) -> bool:
    """Whether a fit, saved or pending, is of several series, each on its own."""
    if isinstance(source, Pending):
        return isinstance(source.curves, dict) and not source.model.several
    return isinstance(source, Fits)


def finished(source: Any, covariates: Any, seed: int | None, quiet: bool, jobs: int = 1) -> Any:
    """The saved fit, or the pending one made now."""
    if jobs != 1 and not (isinstance(source, Pending) and is_apart(source)):
        raise InputError("--jobs does not apply: it fits the series of --by apart.")
    if not isinstance(source, Pending):
        return source
    shared: Any = {"covariates": covariates, "seed": seed, "progress": not quiet}
    if not is_apart(source):
        fit = source.model.fit(source.curves, **shared, **source.options)
        if choices := fit.info.get("choices"):
            say(f"note: Chose {'; '.join(choices)}.")
        return fit
    with workers(jobs) as executor:
        shared |= {"fit_options": source.options, "executor": executor}
        return fit_many(source.model, source.curves, **shared)


def members(source: Any) -> dict[Any, Any] | None:
    """What has each series' `model` and `curves`. None if there is only one series."""
    if isinstance(source, Pending) and isinstance(source.curves, dict):
        return {name: replace(source, curves=curves) for name, curves in source.curves.items()}
    return dict(source) if isinstance(source, Mapping) else None


def curves_in(path: Path, reading: Reading, by: str | None = None) -> Any:
    """The curves of a file that must not be a saved fit. With `by`, a dict of each series'."""
    if _is_fit(path):
        raise InputError(f"{path} is a saved fit, but this command needs curves.")
    curves = reading.curves(path) if by is None else reading.by(path, by)
    each = curves.values() if isinstance(curves, dict) else [curves]
    for closed in dict.fromkeys(filter(None, (describe_holidays(own.time.values) for own in each))):
        say(f"note: Taken for holidays in {path}, and not for gaps: {closed}.")
    return curves


def newer_by_series(
    path: Path, reading: Reading, grouping: Grouping, fits: Mapping[Any, Any]
) -> dict[Any, Any]:
    """The curves that a file has for some of a saved fit's series, under the fit's own names."""
    if grouping.column is None:
        raise InputError("The fit has several series, so its files need --by COLUMN.")
    names, found = {str(name): name for name in fits}, {}
    for text, curves in curves_in(path, reading, grouping.column).items():
        if text not in names:
            raise InputError(f"{path} has the series {text!r}, which was not fitted.")
        reading.require_like(fits[names[text]].curves, curves, path)
        found[names[text]] = curves
    return found


def from_data(
    path: Path, reading: Reading, modelling: Modelling, sampling: Sampling, grouping: Grouping
) -> Pending:
    """The fit that the options describe."""
    (model,) = grouping.models({(modelling.model or [""])[0]: modelling.one()}).values()
    options = sampling.options([model])
    return Pending(model, curves_in(path, reading, grouping.column), options)


def from_data_or_fit(
    path: Path, reading: Reading, modelling: Modelling, sampling: Sampling, grouping: Grouping
) -> Any:
    """A saved fit, or else `from_data`."""
    if not _is_fit(path):
        return from_data(path, reading, modelling, sampling, grouping)
    for group in modelling, sampling, Grouping(joint=grouping.joint):
        group.refuse(f"{path} is a saved fit")
    fit = load(path)
    if members(fit) is None:
        grouping.refuse(f"{path} is a saved fit of one series")
    return fit


def _is_fit(path: Path) -> bool:
    # Looking into a pipe would use up its contents.
    file = expanded(path)
    return os.path.isfile(file) and is_saved_fit(file)  # noqa: PTH113  # never raises
