"""`fit_many`: one model over many series, such as sensors, meters or tickers."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Seed
from bayesfts.core.errors import InputError, suggest
from bayesfts.core.parallel import Outcome, run_tasks, task_seeds
from bayesfts.core.reporting import report
from bayesfts.curves.points import as_observed
from bayesfts.evaluate.fitting import options_for, require_model
from bayesfts.model.base import Model
from bayesfts.model.constant import Constant, is_constant
from bayesfts.model.fit import Fit


class Fits(Mapping[Hashable, Fit]):
    """What `fit_many` returns: the `Fit` of each series that could be fitted, by name."""

    def __init__(self, outcomes: Mapping[Hashable, Outcome[Fit]]) -> None:
        self._outcomes = dict(outcomes)

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each of the other series could not be fitted."""
        return {name: done.error for name, done in self._outcomes.items() if done.error is not None}

    @property
    def warnings(self) -> dict[Hashable, tuple[str, ...]]:
        """The warnings of each series that gave any."""
        return {name: done.warnings for name, done in self._outcomes.items() if done.warnings}

    def summary(self) -> pd.DataFrame:
        """A row for every series: its `curves`, `components`, `seconds`, `warnings` and `error`."""
        rows = [
            {
                "curves": done.value and len(done.value.curves),
                "components": done.value and done.value.space.size,
                "seconds": done.seconds,
                "warnings": len(done.warnings),
                "error": done.error,
            }
            for done in self._outcomes.values()
        ]
        index = pd.Index(list(self._outcomes), name="series", tupleize_cols=False)
        return pd.DataFrame(rows, index).astype({"curves": "Int64", "components": "Int64"})

    def __getitem__(self, name: Hashable) -> Fit:
        outcome = self._outcomes[name]
        if not outcome.ok:
            raise KeyError(f"{name} could not be fitted: {outcome.error}")
        return outcome.result()

    def __iter__(self) -> Iterator[Hashable]:
        return (name for name, outcome in self._outcomes.items() if outcome.ok)

    def __len__(self) -> int:
        return sum(outcome.ok for outcome in self._outcomes.values())

    def __repr__(self) -> str:
        return f"<Fits of {len(self):,} series; {len(self.failures):,} failed>"


def fit_many(
    model: Model,
    series: Any,
    *,
    dim: str | None = None,
    covariates: Any = None,
    fit_options: Mapping[str, Any] | None = None,
    seed: Seed = None,
    executor: Any = None,
    progress: bool = True,
) -> Fits:
    """Fit a model to each series apart. A series that fails is reported, and the rest are kept.

    Args:
        model: Any model.
        series: A dict or list of things that `as_curves` takes, a Dataset with a variable for
            each series, or a DataArray with a third dim.
        dim: That third dim, if the other two are not called "time" and "grid".
        covariates: One table for all the series, or a dict with a table for each.
        fit_options: Arguments of `fit` for a Bayesian model, such as `{"draws": 500}`.
        seed: Makes the fits repeatable. A series' own seed depends on this and its name alone.
        executor: A `concurrent.futures` executor or a Dask client. Each series is one task.
        progress: Whether to show a progress bar in a terminal or notebook.
    """
    require_model("model", model)
    options, named = options_for(model, fit_options), _named(series, dim)
    if not named:
        raise InputError("series is empty. Give at least one series.")
    tasks = zip(named.values(), _tables(covariates, named), task_seeds(seed, named), strict=True)
    outcomes = run_tasks(
        partial(_fit, model, options), tasks, executor=executor, label="Fitting", progress=progress
    )
    fits = Fits(dict(zip(named, outcomes, strict=True)))
    failures = [(f"series {name}", error) for name, error in fits.failures.items()]
    if not fits:
        raise InputError("No series could be fitted. The first was {}: {}".format(*failures[0]))
    report(f"{len(failures):,} of {len(named):,} series could not be fitted.", failures)
    report(
        f"{len(fits.warnings):,} of {len(named):,} series gave warnings.",
        ((f"series {name}", text) for name, texts in fits.warnings.items() for text in texts),
    )
    return fits


def _fit(model: Model, options: Mapping[str, Any], task: tuple[Any, Any, int]) -> Fit:
    curves, covariates, seed = task
    if isinstance(curves := as_observed(curves), xr.DataArray) and is_constant(curves):
        return Constant().fit(curves)
    return model.fit(curves, covariates=covariates, seed=seed, progress=False, **options)


def _named(series: Any, dim: str | None) -> dict[Hashable, Any]:
    if isinstance(series, xr.DataArray):
        return _split(series, dim)
    if dim is not None:
        raise InputError("dim names a dimension of a DataArray, and series is not one.")
    if isinstance(series, Mapping):
        return dict(series)
    if isinstance(series, list | tuple):
        return dict(enumerate(series))
    raise InputError(
        "series must be a dict or list of series, a Dataset, or a DataArray with a third dim, "
        f"not {type(series).__name__}."
    )


def _split(array: xr.DataArray, dim: Hashable | None) -> dict[Hashable, Any]:
    if array.ndim != 3:
        raise InputError(f"series needs dims for series, time and grid, but it has {array.dims}.")
    if dim is None:
        dim, *others = (name for name in array.dims if name not in ("time", "grid"))
        if others:
            raise InputError(f"Say with dim= which of {array.dims} lists the series.")
    if dim not in array.dims:
        raise InputError(f"series has no dim {dim!r}. {suggest(dim, array.dims)}")
    names = array.get_index(dim)
    if names.has_duplicates:
        raise InputError(f"Two series are called {names[names.duplicated()][0]}.")
    return {name: array.isel({dim: at}, drop=True) for at, name in enumerate(names.tolist())}


def _tables(covariates: Any, named: Mapping[Hashable, Any]) -> list[Any]:
    """The covariates of each series. A dict that names no series is one table of columns."""
    if not isinstance(covariates, Mapping) or named.keys().isdisjoint(covariates):
        return [covariates] * len(named)
    for name in named:
        if name not in covariates:
            raise InputError(f"covariates has no table for the series {name}. Give None for none.")
    return [covariates[name] for name in named]
