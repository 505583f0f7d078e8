"""The options that say what to forecast, checked before any model is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.cli.grouping import Grouping, OneSeries
from bayesfts.cli.options import Group, Recalibrate, Samples, listed, option
from bayesfts.cli.reading import Reading
from bayesfts.cli.sources import curves_in
from bayesfts.composite.auto import Auto
from bayesfts.core.errors import InputError, collected_warnings, require_count, require_probability
from bayesfts.core.limits import MAX_DRAWS, MAX_STEPS
from bayesfts.curves import describe_time, future_times
from bayesfts.curves.observed import binned
from bayesfts.curves.points import Points
from bayesfts.curves.several import each_series
from bayesfts.evaluate.series import covariates_by_series
from bayesfts.forecasting.arguments import LAST
from bayesfts.forecasting.draws import LEVELS
from bayesfts.space.covariates import as_covariates
from bayesfts.space.table import columns_by_name, covariates_at, is_event

Texts = list[str] | None


@dataclass(frozen=True)
class Outlook(Group):
    """The arguments of `Fit.forecast`, and the quantiles to report."""

    steps: Annotated[int | None, option("How many curves ahead (1).", metavar="N")] = None
    quantiles: Annotated[
        Texts, option(f"Their levels ({','.join(map(str, LEVELS))}).", metavar="LEVELS")
    ] = None
    history: Annotated[
        Path | None, option("Newer curves to start from, without refitting.", metavar="FILE")
    ] = None
    partial: Annotated[
        Path | None, option("The next curve, as far as it has been seen.", metavar="FILE")
    ] = None
    rest: Annotated[
        bool, option("If the last curve is unfinished, start with the rest of it.", "--rest")
    ] = False
    times: Annotated[
        Texts, option("The coming curves' dates, such as after a holiday.", metavar="DATES")
    ] = None
    at: Annotated[Texts, option("Grid points to forecast at, for latent.", metavar="POINTS")] = None
    noiseless: Annotated[
        bool, option("Forecast the curve without its noise, for latent.", "--noiseless")
    ] = False
    samples: Samples = None
    recalibrate: Recalibrate = False

    def files(self) -> list[Path]:
        """Those of newer curves."""
        return [path for path in (self.history, self.partial) if path is not None]

    def levels(self) -> list[float]:
        """The quantile levels, in order."""
        levels = listed("quantiles", self.quantiles, float, "levels such as 0.05,0.95") or list(
            LEVELS
        )
        for level in levels:
            require_probability("Each of --quantiles", level)
        return sorted(set(levels))

    def arguments(
        self, model: Any, fitted: xr.DataArray, data: Path | None, reading: Reading
    ) -> dict[str, Any]:
        """The arguments for a fit to `fitted`. `data` is their file, or None for a saved fit."""
        dated = fitted.time.dtype.kind == "M"
        like = "dates such as 2021-01-04" if dated else "whole numbers, as the curves have"
        times: Any = listed("times", self.times, _date if dated else int, like) or None
        steps = len(times or [None]) if self.steps is None else self.steps
        require_count("--steps", steps, most=MAX_STEPS)
        if times and len(times) != steps:
            raise InputError(f"--times must hold {steps} label(s), one for each of --steps.")
        if self.samples is not None:
            require_count("--samples", self.samples, least=2, most=MAX_DRAWS)
        history = None
        if self.history is not None:
            history = curves_in(self.history, reading)
            reading.require_like(fitted, history, self.history)
        if times:
            _require_ahead(times, (fitted if history is None else history).time.values[-1])
        arguments = {"steps": steps, "history": history, "times": times, "samples": self.samples}
        arguments["recalibrate"] = self.recalibrate
        # Auto turns to Latent for irregular points, and otherwise keeps to the grid.
        gridded = isinstance(model, Auto) and not isinstance(fitted, Points)
        if any_points := model.any_points and not gridded:
            arguments["grid"] = listed("at", self.at, float, "numbers such as 0.25,1") or None
            arguments["noise"] = not self.noiseless
        else:
            Outlook(at=self.at, noiseless=self.noiseless).refuse("it is for --model latent")
        if self.rest:
            Outlook(partial=self.partial, times=self.times).refuse("--rest says where to start")
            arguments["partial"] = LAST
        if self.partial is not None:
            if any_points and reading.returns is None:
                today = reading.table(self.partial)
            else:
                today = reading.partial(self.partial, fitted, self.history or data)
            reading.require_like(fitted, today, self.partial)
            stated, expected = today.time.values[0], _coming(fitted, arguments)[0]
            if stated.dtype.kind == expected.dtype.kind == "M" and stated != expected:
                raise InputError(
                    f"{self.partial} is for {describe_time(stated)}, but the next curve is for "
                    f"{describe_time(expected)}. Give the curves between with --history, or the "
                    "date with --times."
                )
            arguments["partial"] = today if any_points else today.values
        return arguments

    def arguments_by_series(
        self,
        members: Mapping[Any, Any],
        data: Path | None,
        reading: Reading,
        grouping: Grouping,
        covariates: Any,
    ) -> dict[str, Any]:
        """`arguments` for several series, of which the files may hold only some.

        `covariates` are checked now, unless they are None.
        """
        files = {key: path for key in ("history", "partial") if (path := getattr(self, key))}
        tables: Any = grouping.tables(reading) if files else None
        inside = {key: tables(path) for key, path in files.items()}
        for key, path in files.items():
            if unknown := [name for name in inside[key] if name not in map(str, members)]:
                raise InputError(f"{path} has the series {unknown[0]!r}, which was not fitted.")
        own_covariates = covariates_by_series(covariates, members)

        def arguments(name: Any) -> dict[str, Any]:
            lacking: Any = {key: None for key in files if str(name) not in inside[key]}
            own, fit = OneSeries(**vars(reading), tables=tables, name=str(name)), members[name]
            found = replace(self, **lacking).arguments(fit.model, fit.curves, data, own)
            require_covariates(own_covariates[name], fit.curves, found)
            return found

        each = each_series({name: name for name in members}, arguments)
        return next(iter(each.values())) | {
            key: {name: own[key] for name, own in each.items() if str(name) in inside[key]}
            for key in files
        }


def require_covariates(given: Any, fitted: xr.DataArray, arguments: dict[str, Any]) -> None:
    """Refuse events and categories that stop short of the coming curves, before any fit is made."""
    coming = _coming(fitted, arguments)
    if (
        given is None
        or coming.dtype.kind != fitted.time.dtype.kind
        or arguments.get("partial") is LAST
    ):
        return
    with collected_warnings():  # the forecast gives them
        table = as_covariates(given, binned(fitted), coming)
        past = table.reindex(pd.Index(fitted.time.values))
        names = [
            c
            for own in columns_by_name(past).values()
            if is_event(past[own].to_numpy())
            for c in own
        ]
        covariates_at(table, names, coming, np.ones(len(coming), dtype=bool))


def _require_ahead(times: list[Any], last: Any) -> None:
    if np.array(times).dtype.kind == last.dtype.kind:
        for earlier, later in pairwise([last, *times]):
            if later <= earlier:
                raise InputError(
                    f"--times must increase from the last curve, but {describe_time(later)} is "
                    f"not after {describe_time(earlier)}."
                )


def _date(text: str) -> np.datetime64:
    return np.datetime64(datetime.fromisoformat(text).replace(tzinfo=None))


def _coming(fitted: xr.DataArray, arguments: dict[str, Any]) -> Any:
    """The labels of the curves to be forecast."""
    time = fitted.time.values
    if arguments["history"] is not None:
        newer = arguments["history"].time.values
        time = np.append(time[time < newer[0]], newer) if newer.dtype == time.dtype else newer
    return np.array(arguments["times"] or future_times(time, arguments["steps"]))
