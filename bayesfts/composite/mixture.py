"""A mixture's forecast and ArviZ groups, from those of its members."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesfts.checks.arviz_groups import NAME, with_point
from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.sources import Remarks, Replay, Source, weighted_parts
from bayesfts.space.causes import Parts


def path_counts(weights: Sequence[float], total: int) -> Array:
    """How many of a forecast's paths each member gives. That is never 1: a forecast has two."""
    counts = np.diff(np.round(np.cumsum([0, *weights]) * total)).astype(int)
    counts[counts == 1] = 0
    counts[np.argmax(weights)] += total - counts.sum()
    return counts


@dataclass(frozen=True)
class _Mixture(Futures):
    """The draws of some forecasts, in the data's units, shuffled together."""

    parts: Sequence[Forecast]
    order: Array

    @property
    def samples(self) -> int:
        return len(self.order)

    def expand(self, columns: slice) -> Iterator[Array]:
        each = [map(part.futures.inverse, part.futures.expand(columns)) for part in self.parts]
        return (np.concatenate(blocks)[self.order] for blocks in zip(*each, strict=True))

    def inverse(self, values: Array) -> Array:
        """A band or a recalibrated tail stays within what some member can reach."""
        ends = [part.futures.inverse(np.array([-np.inf, np.inf])) for part in self.parts]
        return np.clip(values, np.min(ends), np.max(ends))

    def mean(self) -> Array:
        counts = [part.samples for part in self.parts]
        return np.average([part.mean.values for part in self.parts], axis=0, weights=counts)


def mixed_forecast(parts: Sequence[Forecast], order: Array) -> Forecast:
    """All the members' paths, in this `order`."""
    first = parts[0]
    if not all(part.time.equals(first.time) and part.grid.equals(first.grid) for part in parts):
        raise InputError(
            "The members forecast different times or grids. Give them the same holidays=, or "
            "give times=."
        )
    agreed = np.all([part.certain == first.certain for part in parts], axis=0)
    mixed = first.with_futures(_Mixture(parts, order))
    mixed.certain = np.where(agreed, first.certain, np.nan)
    shares = np.array([part.samples for part in parts]) / len(order)
    mixed.source = _MixedSource([part.source for part in parts], shares)
    return mixed


@dataclass(frozen=True, eq=False)
class _MixedSource(Source):
    """The members' sources, and their shares of the paths."""

    members: Sequence[Source]
    shares: Array

    def parts(self) -> Parts:
        return weighted_parts(self.members, self.shares)

    def past_pit(self) -> Array:
        """A mixture's distribution function is the weighted mean of its members'."""
        tables = [member.past_pit() for member in self.members]
        shortest = min(map(len, tables))
        return np.average([table[-shortest:] for table in tables], axis=0, weights=self.shares)

    def replay(self, samples: int) -> Replay:
        pairs = zip(self.members, np.ceil(samples * self.shares).astype(int), strict=True)
        each = [member.replay(count) for member, count in pairs]
        length = min(len(own.observed) for own in each)
        is_predicted = np.all([own.observed.notnull()[-length:] for own in each], axis=0)
        return Replay(
            each[0].observed[-length:].where(is_predicted),
            np.concatenate([own.draws[:, -length:] for own in each]),
            each[0].in_sample[-length:],
        )

    def remarks(self) -> Remarks:
        return Remarks.merged([member.remarks() for member in self.members])


def mixed_predictions(
    groups: Sequence[xr.Dataset], weights: Array, observed: xr.DataArray, rng: np.random.Generator
) -> xr.Dataset:
    """Each draw of the first group's shape, whole from one member. `observed` has the cells."""
    cells = {"time": observed.time, "grid": observed.grid}
    mixed = groups[0][NAME].sel(cells)
    count = mixed.sizes["chain"] * mixed.sizes["draw"]
    values = np.empty((count, *observed.shape))
    chosen = rng.choice(len(groups), count, p=weights / weights.sum())
    for at, group in enumerate(groups):
        values[chosen == at] = _flattened(group[NAME].sel(cells), count)[chosen == at]
    return with_point(mixed.copy(data=values.reshape(mixed.shape)), observed)


def mixed_log_likelihood(groups: Sequence[xr.Dataset], weights: Array) -> xr.DataArray:
    """log Σ_i w_i p_i under each draw of the first group, where the members share their times."""
    from scipy.special import logsumexp

    first = groups[0][NAME]
    count = first.sizes["chain"] * first.sizes["draw"]
    each = [_flattened(group[NAME], count) for group in groups]
    return first.copy(data=logsumexp(each, axis=0, b=weights[:, None, None]).reshape(first.shape))


def _flattened(draws: xr.DataArray, count: int) -> Array:
    """`count` of the draws (chain, draw, ...), spread evenly, along one axis."""
    values = draws.values.reshape(-1, *draws.shape[2:])
    return values[np.arange(count) * len(values) // count]
