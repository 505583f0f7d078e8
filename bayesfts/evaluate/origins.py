"""The work of a backtest: one fit, and the forecasts and any updates until the next."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.errors import collected_warnings, warn
from bayesfts.core.parallel import Outcome, attempt
from bayesfts.curves.observed import as_table, places, without
from bayesfts.evaluate.many import fit_many
from bayesfts.evaluate.totals import Total
from bayesfts.forecasting.covariates import SIMULATED
from bayesfts.forecasting.draws import CurveDraws
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.reductions import Reduction
from bayesfts.model.base import Model
from bayesfts.space.table import columns_by_name
from bayesfts.stats.scores import crps, pit


class Scored(NamedTuple):
    """All that is kept of a forecast, each (step, grid). The draws are let go."""

    mean: Array
    crps: Array
    pit: Array
    quantiles: Array  # (step, quantile, grid)


@dataclass(frozen=True)
class Hidden:
    """What a forecaster would not yet know: see `backtest`."""

    unknown: Sequence[str] = ()
    seen_until: float | None = None

    def curves(self, known: Any) -> Any:
        """One series up to an origin, without the end of its last curve."""
        if self.seen_until is None:
            return known
        table = as_table(known)
        late = places(table) > self.seen_until
        return without(known, late & (np.arange(len(table)) == len(table) - 1)[:, None])

    def covariates(self, table: Any, origin: int, grid: Array) -> Any:
        """One series' table, without the future of the `unknown` ones."""
        if table is None or not self.unknown:
            return table
        hidden = np.zeros(table.shape, dtype=bool)
        for name, columns in columns_by_name(table).items():
            if name in self.unknown:
                at = table.columns.get_indexer(columns)
                hidden[origin:, at] = True
                if self.seen_until is not None:  # one number for a day is known only at its end
                    hidden[origin - 1, at] = (grid if len(at) > 1 else grid[-1]) > self.seen_until
        return table.mask(hidden)


@dataclass(frozen=True, eq=False)
class Block:
    """A model fitted at the first of some consecutive origins, and used at all of them.

    An origin is the number of `curves` that are known. The later ones only score its forecast.
    """

    model: Model
    options: Mapping[str, Any]
    curves: Any  # a DataArray, or Points
    targets: Any  # from the first origin on. Irregular points have their places in `at`
    covariates: Any  # a table, or None
    origins: range
    seeds: Sequence[int]  # one for each origin
    steps: int
    levels: Sequence[float]
    samples: int | None
    recalibrate: bool
    _: KW_ONLY
    update: bool = False  # whether the fit takes in each new curve
    window: int | None = None  # the number of curves that it then keeps
    hidden: Hidden = Hidden()
    reduction: Reduction | None = None  # what is scored in place of the curves

    def run(self, advance: Callable[[], None] = lambda: None) -> list[Outcome[Scored]]:
        """The outcome at each origin, with the time and the warnings of any fit or update there.

        An update that fails costs only its own origin: the next one starts from the last good fit.
        """
        outcomes: list[Outcome[Scored]] = []
        latest: Outcome[Any] = Outcome()
        for origin, seed in zip(self.origins, self.seeds, strict=True):
            rng = np.random.default_rng(seed)
            if origin == self.origins[0]:
                fitted = latest = attempt(partial(self._fit, rng))
            elif self.update and latest.ok:
                fitted = attempt(partial(self._updated, latest.result(), origin, rng))
                latest = fitted if fitted.ok else latest
            else:
                fitted = replace(latest, warnings=(), seconds=0.0)
            scored = Outcome[Scored](error=fitted.error, traceback=fitted.traceback)
            if fitted.ok:
                scored = attempt(partial(self._score, fitted.result(), origin, rng))
            seconds, warnings = fitted.seconds + scored.seconds, fitted.warnings + scored.warnings
            outcomes.append(replace(scored, warnings=warnings, seconds=seconds))
            advance()
        return outcomes

    def forecasts(self) -> Iterator[dict[Any, tuple[Forecast, xr.DataArray]]]:
        """At each origin, each series' forecast and its targets. Errors are raised, not kept."""
        streams = [np.random.default_rng(seed) for seed in self.seeds]
        fit = self._fit(streams[0])
        for origin, rng in zip(self.origins, streams, strict=True):
            yield self._with_targets(fit, origin, rng)

    def _fit(self, rng: np.random.Generator) -> Any:
        known = self._whole(self.origins[0])
        return self.model.fit(
            self._known(known),
            covariates=self._covariates(known),
            seed=rng,
            progress=False,
            **self.options,
        )

    def _updated(self, fit: Any, origin: int, rng: np.random.Generator) -> Any:
        return fit.update(
            self._for(fit, self._known(self._whole(origin))),
            covariates=self._covariates(self._whole(origin)),
            seed=rng,
            window=self.window,
            progress=False,
        )

    def _whole(self, origin: int) -> int:
        """The number of curves that are finished."""
        return origin - (self.hidden.seen_until is not None)

    def _given(self, origin: int, stop: int) -> tuple[Any, Any]:
        """The history, and the covariates up to `stop`, as far as they are known at an origin."""
        table = self.hidden.covariates(self._covariates(stop), origin, self.curves.grid.values)
        return self.hidden.curves(self._known(origin)), table

    def _for(self, fit: Any, curves: Any) -> Any:
        """What the fit can take of the curves."""
        return curves

    def _score(self, fit: Any, origin: int, rng: np.random.Generator) -> Any:
        return self._scored(*self._with_targets(fit, origin, rng)[None])

    def _with_targets(self, fit: Any, origin: int, rng: np.random.Generator) -> dict[Any, Any]:
        targets = self._targets(origin)
        places: dict[str, Any] = {"grid": targets["at"]} if "at" in targets.coords else {}
        return {None: (self._forecast(fit, origin, rng, **places), targets)}

    def _targets(self, origin: int) -> Any:
        return self.targets[origin - self.origins[0] :][: self.steps]

    def _forecast(self, fit: Any, origin: int, rng: np.random.Generator, **more: Any) -> Any:
        times = self._targets(origin).time.values
        history, covariates = self._given(origin, origin + len(times))
        is_fitted = self._whole(origin) == origin and (self.update or origin == self.origins[0])
        with collected_warnings() as doubts:
            forecast = fit.forecast(
                len(times),
                history=None if is_fitted else history,
                times=times,
                covariates=covariates,
                samples=self.samples,
                recalibrate=self.recalibrate,
                seed=rng,
                **more,
            )
        for doubt in doubts:
            if not (self.hidden.unknown and doubt.endswith(SIMULATED)):
                warn(doubt)
        return forecast

    def _scored(self, forecast: CurveDraws, targets: xr.DataArray) -> Scored:
        if self.reduction is not None:
            forecast, targets = forecast.reduced(self.reduction), self.reduction.of_curves(targets)
        observed = targets.values
        scores, ranks = np.empty_like(observed), np.empty_like(observed)
        for step, columns, draws in forecast.chunks():
            scores[step, columns] = crps(draws, observed[step, columns])
            ranks[step, columns] = pit(draws, observed[step, columns])
        quantiles = forecast.quantiles(self.levels).values.swapaxes(0, 1)
        return Scored(forecast.mean.values, scores, ranks, quantiles)

    def _known(self, stop: int) -> Any:
        return self.curves[:stop]

    def _covariates(self, stop: int) -> Any:
        return None if self.covariates is None else self.covariates[:stop]


@dataclass(frozen=True)
class Panel:
    """Curves or covariates by series, all with the same rows, so that they are cut together."""

    parts: Mapping[Any, Any]

    def __getitem__(self, rows: slice) -> "Panel":
        return Panel({k: None if part is None else part[rows] for k, part in self.parts.items()})

    @property
    def time(self) -> xr.DataArray:
        """The curves' labels."""
        return next(iter(self.parts.values())).time


@dataclass(frozen=True, eq=False)
class PanelBlock(Block):
    """A `Block` of `Panel`s. Each origin gives the outcome of each series and total, by name."""

    totals: Sequence[Total]

    def _fit(self, rng: np.random.Generator) -> Any:
        if self.model.several:
            return super()._fit(rng)
        known = self._whole(self.origins[0])
        given = {"covariates": self._covariates(known), "fit_options": self.options}
        return fit_many(self.model, self._known(known), **given, seed=rng, progress=False)

    def _with_targets(self, fit: Any, origin: int, rng: np.random.Generator) -> dict[Any, Any]:
        forecasts, targets = dict(self._forecast(fit, origin, rng)), self._targets(origin).parts
        for total in self.totals:
            if all(name in forecasts for name in total.members):
                forecasts[total.name] = total.of_forecasts(forecasts)
        return {name: (forecast, targets[name]) for name, forecast in forecasts.items()}

    def _score(self, fit: Any, origin: int, rng: np.random.Generator) -> Any:
        pairs, errors = self._with_targets(fit, origin, rng), dict(fit.failures)
        for total in self.totals:
            if lacking := [name for name in total.members if name not in pairs]:
                errors[total.name] = f"The series {lacking[0]!r} could not be fitted."
        scored = {name: Outcome(self._scored(*pair)) for name, pair in pairs.items()}
        return scored | {name: Outcome(error=error) for name, error in errors.items()}

    def _given(self, origin: int, stop: int) -> tuple[Any, Any]:
        history = {name: self.hidden.curves(own) for name, own in self._known(origin).items()}
        tables = self._covariates(stop)
        return history, tables and {
            name: self.hidden.covariates(table, origin, history[name].grid.values)
            for name, table in tables.items()
        }

    def _for(self, fit: Any, curves: Any) -> Any:
        return {name: curves[name] for name in fit}  # the others could not be fitted

    def _known(self, stop: int) -> Any:
        """Each series from its own first curve."""
        parts = self.curves[:stop].parts.items()
        return {name: c[np.isnan(c.values).all(axis=1).argmin() :] for name, c in parts}

    def _covariates(self, stop: int) -> Any:
        return None if self.covariates is None else self.covariates[:stop].parts
