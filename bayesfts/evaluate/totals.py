"""Forecasts of several series, and of their totals Σ_s w_s Y_s, which are summed draw by draw."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts import plots
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.core.files import PathLike
from bayesfts.core.limits import require_size
from bayesfts.curves.wording import listed
from bayesfts.evaluate.results import BySeries, long_table, stacked
from bayesfts.evaluate.series import for_some
from bayesfts.forecasting import views
from bayesfts.forecasting.draws import LEVELS
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.report import page
from bayesfts.forecasting.sources import Remarks, Replay, Source, weighted_parts
from bayesfts.plots.panels import headed, panels
from bayesfts.space.causes import USUAL, Parts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOTAL = "total"


@dataclass(frozen=True, eq=False)
class Sum(Futures):
    """A weighted sum of forecasts on one grid, in the data's units."""

    parts: Sequence[Forecast]
    weights: Array

    @property
    def samples(self) -> int:
        return self.parts[0].samples

    def expand(self, columns: slice) -> Iterator[Array]:
        streams = [part.futures.expand(columns) for part in self.parts]
        for step in range(self.parts[0].time.size):
            total = np.zeros(1)
            for weight, part, stream in zip(self.weights, self.parts, streams, strict=True):
                certain, drawn = part.certain[step, columns], part.futures.inverse(next(stream))
                total = total + weight * np.where(np.isnan(certain), drawn, certain)
            yield total

    def mean(self) -> Array:
        return np.tensordot(self.weights, [part.mean.values for part in self.parts], 1)


@dataclass(frozen=True)
class Total:
    """A sum by its name, its series, and their weights if any were given."""

    name: Any
    members: list[Any]
    given: Array | None

    @property
    def weights(self) -> Array:
        """One for each member."""
        return np.ones(len(self.members)) if self.given is None else self.given

    def of_curves(self, series: Mapping[Any, xr.DataArray]) -> xr.DataArray:
        """The sum, at the times of the member that starts last. Gaps stay gaps."""
        shortest = min(self.members, key=lambda name: len(series[name]))
        first, parts = series[shortest], [series[name] for name in self.members]
        for name, curves in zip(self.members, parts, strict=True):
            if curves.grid.size != first.grid.size or not np.allclose(curves.grid, first.grid):
                raise InputError(
                    f"The series {shortest!r} and {name!r} have different grids, so they have no "
                    "total. Leave one out with groups=, or put them on one grid before fitting."
                )
        units = {curves.attrs["units"] for curves in parts if curves.attrs.get("units")}
        if len(units) > 1 and self.given is None:
            raise InputError(
                f"The series are in different units ({listed(sorted(units))}). Give weights= that "
                "convert them."
            )
        values = np.tensordot(self.weights, [c.reindex(time=first.time).values for c in parts], 1)
        attrs = {"units": units.pop()} if len(units) == 1 else {}
        return xr.DataArray(values, first.coords, first.dims, str(self.name), attrs)

    def of_forecasts(self, forecasts: Mapping[Any, Forecast]) -> Forecast:
        """The forecast of the sum."""
        parts = [forecasts[name] for name in self.members]
        if any(not np.array_equal(part.time, parts[0].time) for part in parts):
            raise InputError("The forecasts are for different times, so they have no total.")
        history = self.of_curves({name: forecasts[name].history for name in self.members})
        certain = np.tensordot(self.weights, [part.certain for part in parts], 1)
        found = Forecast(Sum(parts, self.weights), parts[0].time.values, history, certain)
        found.source = _SumSource(self, [part.source for part in parts])
        seen = [part.seen.reindex(grid=part.grid) for part in parts if part.seen is not None]
        if len(seen) == len(parts):
            found.seen = seen[0].copy(data=np.tensordot(self.weights, seen, 1))
        return found


@dataclass(frozen=True, eq=False)
class _SumSource(Source):
    """The sources of a total's members."""

    total: Total
    members: Sequence[Source]

    def parts(self) -> Parts:
        return weighted_parts(self.members, self.total.weights)

    def replay(self, samples: int) -> Replay:
        """Each series is replayed on its own, which gives their sum's mean but not its spread."""
        each = [member.replay(samples) for member in self.members]
        pairs = list(zip(self.total.members, each, strict=True))
        if any("at" in own.observed.coords for own in each):  # no two share their points
            return each[0]._replace(observed=each[0].observed * np.nan)
        observed = self.total.of_curves({name: own.observed for name, own in pairs})
        means = {name: own.observed.copy(data=own.draws.mean(axis=0)) for name, own in pairs}
        in_sample = np.any([own.in_sample[-len(observed) :] for own in each], axis=0)
        return Replay(observed, self.total.of_curves(means).values[None], in_sample)

    def remarks(self) -> Remarks:
        return Remarks.merged([member.remarks() for member in self.members])


def totals(series: Mapping[Any, Any], weights: Any, groups: Any) -> list[Total]:
    """The sums that the arguments of `Forecasts.total` ask for."""
    if not isinstance(groups, Mapping):
        groups = {TOTAL: list(series) if groups is None else groups}
    elif all(name in series and np.isscalar(group) for name, group in groups.items()):
        groups = {label: [n for n in groups if groups[n] == label] for label in groups.values()}
    if not groups:
        raise InputError("groups is empty. Give at least one group.")
    found = []
    for label, members in groups.items():
        names = [members] if np.isscalar(members) else list(members)
        if not names or len(for_some("groups", dict.fromkeys(names), series)) < len(names):
            raise InputError(f"The group {label!r} must list one series or more, each once.")
        found.append(
            Total(label, names, None if weights is None else _weights(weights, names, series))
        )
    return found


def _weights(weights: Any, names: list[Any], series: Mapping[Any, Any]) -> Array:
    if isinstance(weights, xr.DataArray | pd.Series):
        weights = (weights if isinstance(weights, pd.Series) else weights.to_series()).to_dict()
    if not isinstance(weights, Mapping):
        if np.ndim(weights) != 1 or len(weights) != len(series):
            raise InputError(f"weights must be a dict, or {len(series)} numbers: one a series.")
        weights = dict(zip(series, weights, strict=True))
    weights = for_some("weights", weights, series)
    if lacking := [name for name in names if name not in weights]:
        raise InputError(f"weights has none for {listed(lacking)}. Give 0 to leave a series out.")
    numbers = [weights[name] for name in names]
    if not all(isinstance(number, Real) and np.isfinite(float(number)) for number in numbers):
        raise InputError(f"weights must be finite numbers, not {numbers!r}.")
    return np.array(numbers, dtype=float)


class Forecasts(BySeries):
    """A `Forecast` for each series, by name. Draws with the same number belong together.

    Its arrays have the dim `series` before `time`. Where grids differ, they are on all the grids'
    points together, and NaN at those that a series lacks.
    """

    def __init__(self, parts: Mapping[Any, Forecast]) -> None:
        self.parts = dict(parts)

    def total(self, weights: Any = None, groups: Any = None) -> Any:
        """The `Forecast` of the series' sum, which agrees with its parts draw by draw.

        Args:
            weights: A number for each series, as a dict or in their order. 1 by default.
            groups: A list of the series to sum. Or, for `Forecasts` of several sums, a dict from
                each group's name to its series, or from each series to its group's name.
        """
        sums = {each.name: each.of_forecasts(self) for each in totals(self, weights, groups)}
        return Forecasts(sums) if isinstance(groups, Mapping) else sums[TOTAL]

    @property
    def samples(self) -> int:
        """The number of draws."""
        return next(iter(self.values())).samples

    @cached_property
    def draws(self) -> xr.DataArray:
        """Every simulated curve, (sample, series, time, grid)."""
        size = self.samples * len(self) * self.mean[0].size
        require_size("The draws", size, "Take one series at a time, or use fewer samples=.")
        return self._stacked(lambda part: part.draws).transpose("sample", ...)

    @cached_property
    def mean(self) -> xr.DataArray:
        """The expected curves, (series, time, grid)."""
        return self._stacked(lambda part: part.mean)

    def quantiles(self, levels: float | Sequence[float] = LEVELS) -> xr.DataArray:
        """Pointwise quantile curves, (quantile, series, time, grid)."""
        return self._stacked(lambda part: part.quantiles(levels)).transpose("quantile", ...)

    def interval(self, prob: float = 0.9) -> xr.Dataset:
        """Each series' `Forecast.interval`: `lower` and `upper`, (series, time, grid)."""
        return self._stacked(lambda part: part.interval(prob))

    def band(self, prob: float = 0.9) -> xr.Dataset:
        """Each series' own `Forecast.band`: `lower` and `upper`, (series, time, grid)."""
        return self._stacked(lambda part: part.band(prob))

    def chance_above(self, value: float) -> xr.DataArray:
        """The probability that each point lies above a value, (series, time, grid)."""
        return self._stacked(lambda part: part.chance_above(value))

    def reduce(self, how: Any, between: Any = None) -> xr.DataArray:
        """Each series' `Forecast.reduce`, (sample, series, time)."""
        return self._stacked(lambda part: part.reduce(how, between)).transpose("sample", ...)

    def explain(self) -> xr.DataArray:
        """Each series' `Forecast.explain`, (part, series, time, grid)."""
        return stacked(self._explanations()).transpose("part", ...)

    def _explanations(self) -> dict[Any, xr.DataArray]:
        """All have the same parts: what a series lacks is nil."""
        each = [part.source.parts() for part in self.values()]
        causes = dict.fromkeys(cause for own in each for cause in own)
        return {
            name: views.explanation(part, {c: own.get(c, 0 * own[USUAL]) for c in causes})
            for (name, part), own in zip(self.items(), each, strict=True)
        }

    def to_frame(self, quantiles: Sequence[float] = LEVELS, **options: Any) -> pd.DataFrame:
        """One tidy table: `series`, and the columns of `Forecast.to_frame` under its options."""
        return long_table({name: own.to_frame(quantiles, **options) for name, own in self.items()})

    def plot(
        self,
        figure: "Figure | None" = None,
        *,
        observed: Any = None,
        title: str = "",
        **options: Any,
    ) -> "Figure":
        """A figure with a fan chart for each series. `observed` is by series too."""
        seen = for_some("observed", observed, self)
        figure = panels(
            self, lambda name, ax: self[name].plot(ax, observed=seen.get(name), **options), figure
        )
        return self._titled(figure, title)

    def plot_explanation(self, figure: "Figure | None" = None, *, title: str = "") -> "Figure":
        """A figure with what each cause adds to each series' usual curve."""
        each = self._explanations()

        def draw(name: Any, ax: Any) -> None:
            plots.parts(each[name], usual=False, ax=ax)

        return self._titled(panels(self, draw, figure), title)

    def _titled(self, figure: "Figure", name: str) -> "Figure":
        return headed(figure, views.heading(name, next(iter(self.values()))))

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        quantiles: Sequence[float] = LEVELS,
        reduce: Any = "max",
        between: Any = None,
        above: float | Sequence[float] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        """As `Forecast.report`, with an overview of the series. One called "total" comes first."""
        options = page.Options.of(title, quantiles, reduce, between, above, warnings)
        page.write_several(self, path, options, first=TOTAL)

    def _repr_html_(self) -> str:
        return page.several_in_notebook(self)

    def __repr__(self) -> str:
        return f"<Forecasts of {len(self):,} series: {listed([*self])}; {self.samples:,} draws>"
