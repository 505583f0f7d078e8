"""A forecast's covariates: what was given, its scenarios, and draws of what is not known."""

import difflib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError, collected_warnings, warn, warnings_once
from bayesfts.core.limits import require_size
from bayesfts.curves import describe_time
from bayesfts.curves.holidays import warn_if_uncovered
from bayesfts.curves.observed import Observed, binned
from bayesfts.forecasting.arguments import screens_of, shares_labels
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.plausibility import warn_of_covariates
from bayesfts.space.covariates import covariate_scenarios
from bayesfts.space.missing import rough_fill
from bayesfts.space.scenarios import averaged
from bayesfts.space.table import (
    columns_by_name,
    covariates_at,
    first_open_row,
    input_names,
    is_event,
)
from bayesfts.space.unknown import InputLaw, is_interpolated

#: What every warning of a simulated covariate ends with.
SIMULATED = "It is simulated from its own past, which widens the forecast."

_MOST_PATHS, _FEWEST_PATHS = 1000, 50
_PATH_VALUES = 4_000_000  # over all the paths, steps and columns


class Tables(NamedTuple):
    """The covariates of the history and of the future, in the columns of the fit's.

    If they are uncertain, `scenarios` (scenario, row, column) has the last rows of the two
    together, and the tables have their mean.
    """

    past: pd.DataFrame
    ahead: pd.DataFrame
    scenarios: Array | None = None


def fitted_covariates(fit: Fitted) -> pd.DataFrame:
    """The fit's own table, without what it had to guess for its latest curves."""
    guessed = fit.space.guessed
    if guessed is None:
        return fit.covariates
    return fit.covariates.mask(
        np.pad(guessed > 0, ((len(fit.covariates) - len(guessed), 0), (0, 0)))
    )


def covariate_tables(
    fit: Fitted,
    history: Observed | None,
    future: Array,
    covariates: object,
    rng: np.random.Generator,
    has_begun: bool = False,
) -> Tables:
    """Screened, and with no gaps. A `history` of None stands for the fitted curves.

    If the first coming curve `has_begun`, it may be the last that was fitted.
    """
    curves = binned(fit.curves if history is None else history)
    design, time, known = fit.space.design, curves.time.values, fitted_covariates(fit)
    if covariates is not None and known.columns.empty:
        raise InputError("covariates= was given, but the model was fitted without any.")
    if future.dtype.kind != time.dtype.kind and design.dated:
        raise InputError(
            f"The dates follow no calendar, so the {design} mean needs the next ones: give times=."
        )
    if design.holidays and design.pooling:
        warn_if_uncovered(design.holidays, future, "coming curve")
    if known.columns.empty:
        return Tables(pd.DataFrame(index=pd.Index(time)), pd.DataFrame(index=pd.Index(future)))

    is_shared, like = history is None or shares_labels(fit.curves, history), curves
    if is_shared:  # a short history may not show its calendar
        own = binned(fit.curves)
        like = own.assign_coords(time=own.time.assign_attrs(curves.time.attrs))
    shared, each = covariate_scenarios(covariates, like, future, known)
    given = averaged(each).combine_first(shared) if each else shared
    _warn_of_new_levels(given, known, future)
    _require_no_misnomer(given, known)
    columns, screens, first = list(known.columns), fit.once(screens_of), first_open_row(curves)

    def at(table: pd.DataFrame, labels: Array) -> pd.DataFrame:
        return screens.clean_covariates(table.reindex(pd.Index(labels), columns=columns))

    fitted = known if is_shared else known[:0]
    if history is None:
        past = known if fit.space.guessed is None else _overlaid(known, at(given, time[first:]))
    else:
        past = _overlaid(at(given, time), fitted)
    ahead = _overlaid(at(given, future), fitted.loc[fitted.index.isin(future[: int(has_begun)])])

    rows = _OpenRows(fit, curves, first, future, np.vstack([past[first:], ahead])[None])
    with warnings_once():
        rows = rows.with_scenarios([np.vstack([at(t, time[first:]), at(t, future)]) for t in each])
    scenarios = rows.completed(past, each or [given], rng)
    if scenarios is not None:
        mean, count = scenarios.mean(axis=0), len(time) - first
        past = pd.DataFrame(np.vstack([past[:first], mean[:count]]), past.index, columns)
        ahead = pd.DataFrame(mean[count:], ahead.index, columns)
    ahead = covariates_at(ahead, columns, future, np.ones(len(future), dtype=bool))
    warn_of_covariates(fit, ahead)
    past = covariates_at(past, columns, time, curves.notnull().values, past=len(time))
    if scenarios is None or len(scenarios) == 1:
        return Tables(past, ahead)
    return Tables(
        past, ahead, np.where(np.isnan(scenarios), np.vstack([past[first:], ahead]), scenarios)
    )


def _overlaid(table: pd.DataFrame, under: pd.DataFrame) -> pd.DataFrame:
    """The table, with any values that it lacks from another of the same columns."""
    values = np.where(table.isna(), under.reindex(table.index), table)
    return pd.DataFrame(values, table.index, table.columns)


@dataclass(frozen=True)
class _OpenRows:
    """The covariates of the curves that a forecast draws: from `first` in the history, and on."""

    fit: Fitted
    curves: xr.DataArray
    first: int
    future: Array
    values: Array  # (scenario, row, column)

    @property
    def time(self) -> Array:
        """The labels of the history and the future together."""
        return np.append(self.curves.time.values.astype(self.future.dtype), self.future)

    def with_scenarios(self, each: list[Array]) -> "_OpenRows":
        """What one scenario lacks and another has is left to be simulated."""
        if not each:
            return self
        is_shared = np.isnan(each).all(axis=0)
        values = np.where(is_shared, self.values, each)
        return _OpenRows(self.fit, self.curves, self.first, self.future, values)

    def completed(
        self, past: pd.DataFrame, tables: list[pd.DataFrame], rng: np.random.Generator
    ) -> Array | None:
        """The scenarios, with draws for all that can be simulated. None if one is given whole.

        In the `tables` that they came from, an input's own name heads its daily means.
        """
        known, values, lacking = self.fit.covariates, self.values.copy(), {}
        for name, columns in columns_by_name(known).items():
            at, fitted = known.columns.get_indexer(columns), known[columns].to_numpy()
            means = self._means(name, tables)
            is_mean = np.all(np.isnan(values[..., at]) | (values[..., at] == means[..., None]), -1)
            values[..., at] = np.where(is_mean[..., None], np.nan, values[..., at])
            if np.isnan(values[..., at]).any() and "=" not in name and not is_event(fitted):
                values[..., at] = _interpolated(values[..., at], fitted)
                lacking[name] = columns, at, means
            elif not np.isnan(means).all():
                values[..., at] = self.values[..., at]
        if not lacking:
            return values if len(values) > 1 else None
        lacking = {k: part for k, part in lacking.items() if np.isnan(values[..., part[1]]).any()}
        if not lacking:
            return values

        paths = np.clip(_PATH_VALUES // values[0].size, _FEWEST_PATHS, _MOST_PATHS)
        copies = max(paths // len(values), 1)
        require_size("The simulated covariates", 8 * copies * values.size, "Ask for fewer steps.")
        values = np.repeat(values, copies, axis=0)
        # Each step's levels are spread evenly, so that few paths stand for the whole law.
        ranks = np.argsort(rng.random(values.shape[:2]), axis=0)
        levels = (ranks + rng.random(ranks.shape)) / len(values)
        for name, (columns, at, means) in lacking.items():
            self._warn(name, np.isnan(values[..., at]).sum(axis=0) > 0)
            given, means = values[..., at], np.repeat(means, copies, axis=0)
            values[..., at] = self._simulated(past, columns, given, means, levels)
        return values

    def _means(self, name: str, tables: list[pd.DataFrame]) -> Array:
        """(scenario, row): an input's means, where those were given in place of its curves."""
        labels, is_input = (
            pd.Index(self.time[self.first :]),
            name in input_names(self.fit.covariates),
        )
        found = [table.reindex(labels, columns=[name])[name] for table in tables]
        return np.array(found, dtype=float) if is_input else np.full(np.shape(found), np.nan)

    def _simulated(self, past: pd.DataFrame, columns: list[str], *given: Array) -> Array:
        own, time, first = binned(self.fit.curves), self.curves.time.values, self.first
        is_trusted = own.notnull().any("grid").values & (np.arange(len(own)) < first_open_row(own))
        labels = own.time.values.astype(self.future.dtype)
        law = InputLaw.estimate(self.fit.covariates[columns].to_numpy(), labels, is_trusted)
        with collected_warnings():  # they are given with the whole table
            needed = self.curves.notnull().values[:first]
            earlier = covariates_at(past[:first], columns, time[:first], needed, past=first)
        if not first:
            raise InputError("A covariate can be simulated only after a whole curve of history=.")
        return law.simulate(earlier.to_numpy(), self.time, *given)

    def _warn(self, name: str, lacking: Array) -> None:
        """`lacking` is (row, point)."""

        def place(row: int, point: int) -> str:
            when = describe_time(self.time[self.first + row])
            where = f" (grid point {self.curves.grid.values[point]:g})"
            return when if lacking[row].all() else when + where

        start, end = (place(*cell) for cell in np.argwhere(lacking)[[0, -1]])
        span = f"for {start}" if start == end else f"from {start} to {end}"
        warn(f"The covariate {name!r} is not known, in whole or in part, {span}. {SIMULATED}")


def _interpolated(values: Array, fitted: Array) -> Array:
    """Curves (..., point), filled in wherever they have all the detail that the fitted ones had."""
    rows = values.reshape(-1, values.shape[-1]).copy()
    for known in np.unique(~np.isnan(rows), axis=0):
        if known.any() and not known.all() and is_interpolated(fitted, known):
            alike = (~np.isnan(rows) == known).all(axis=1)
            rows[alike] = rough_fill(rows[alike], np.arange(len(known)))
    return rows.reshape(values.shape)


def _require_no_misnomer(given: pd.DataFrame, known: pd.DataFrame) -> None:
    """A covariate under a slightly different name would be simulated, although it is at hand."""
    found, wanted = columns_by_name(given), columns_by_name(known)
    spare = {name.lower(): name for name in found if name not in wanted and "=" not in name}
    for name in (name for name in wanted if name not in found):
        for near in difflib.get_close_matches(name.lower(), spare, 1, 0.5):
            raise InputError(
                f"The covariate {name!r} has no value in covariates=, which has {spare[near]!r} in "
                f"its place. Rename that, or leave it out to have {name!r} simulated."
            )


def _warn_of_new_levels(given: pd.DataFrame, known: pd.DataFrame, future: Array) -> None:
    families = {name.partition("=")[0] for name in known if "=" in name}
    for name in given.columns.difference(known.columns):
        occurs = given[name].reindex(pd.Index(future)).to_numpy() > 0
        if "=" in name and name.partition("=")[0] in families and occurs.any():
            warn(
                f"The covariate {name} at {describe_time(future[occurs][0])} was never seen in the "
                "fit, so it is taken for the commonest level."
            )
