"""The part of each curve that the basis leaves out: u_t = r·u_{t−lag} + v_t.

With a season, u_t also follows u a season back and its average over the season. With inputs in the
dynamics, it follows each block's own remainder. Each of these has one coefficient for all points,
except that an input's own may vary smoothly along the grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.space.regression import Rows

REMAINDERS = ("persistent", "independent")


def window_mean(series: Array, first: int, last: int) -> Array:
    """The mean of the rows from `first` to `last` steps back, with zeros before the start."""
    padded = np.concatenate([np.zeros((last, *series.shape[1:])), series])
    if first == last:
        return padded[: len(series)]
    sums = np.cumsum(np.concatenate([np.zeros((1, *series.shape[1:])), padded]), axis=0)
    return (sums[last - first + 1 :][: len(series)] - sums[: len(series)]) / (last - first + 1)


def season_windows(season: int | None) -> list[tuple[int, int]]:
    """The lags that a season adds: one season back, and the whole of the last season."""
    return [(season, season), (1, season)] if season else []


@dataclass(frozen=True)
class RemainderRule:
    """How a model treats the remainder.

    `persistence` is r, estimated when None. An `empirical` remainder takes its shocks v_t from
    whatever history is forecast from, exactly as they were.
    """

    persistence: float | None = None
    lag: int = 1
    empirical: bool = False
    season: int | None = None

    @property
    def windows(self) -> list[tuple[int, int]]:
        """The first and last lag of each average of earlier remainders."""
        return [(self.lag, self.lag), *season_windows(self.season)]

    @property
    def reach(self) -> int:
        """How many curves back the remainder looks."""
        return max(self.lag, self.season or 0)

    def response(self, carry: Array, driven: Array) -> Array:
        """The remainders, (time, grid), that something `driven` alone would make, from rest."""
        found = np.pad(driven, ((self.reach, 0), (0, 0)))
        for time in range(self.reach, len(found)):
            for share, (first, last) in zip(carry, self.windows, strict=True):
                found[time] += share * found[time - last : time - first + 1].mean(axis=0)
        return found[self.reach :]

    def pairs(self, seen: Array) -> Array:
        """The times whose shock can be computed."""
        times = np.flatnonzero(seen)
        if self.persistence != 0:
            times = times[(times >= self.reach) & seen[np.maximum(times - self.lag, 0)]]
        if len(times) < 2 and self.persistence == 0:
            raise InputError("Too few curves: at least two are needed to draw from.")
        if len(times) < 2:
            raise InputError(f"Too few curves: fewer than two pairs lie {self.lag} step(s) apart.")
        return times

    def estimate(
        self, remainder: Array, blocks: Sequence[Array], rows: Rows
    ) -> tuple[Array, Array]:
        """The coefficients of the `windows` and of the blocks' remainders, by least squares.

        Those of the windows are held to a total size of 1, so that the remainder cannot explode.
        """
        own = np.zeros(len(self.windows))
        own[0], free = self.persistence or 0, len(own) * (self.persistence is None)
        if not (free or len(blocks)):
            return own, np.zeros(0)
        times = self.pairs(rows.seen)
        discount = np.ones(len(times)) if rows.discount is None else rows.discount[times]
        root = np.sqrt(np.outer(discount, rows.weights))
        series = [*(window_mean(remainder, *window) for window in self.windows[:free]), *blocks]
        columns = np.stack([(each[times] * root).ravel() for each in series])
        target, gram = (remainder[times] * root).ravel(), columns @ columns.T
        # Blocks have unit size. A slight ridge tames those that have no remainder.
        ridge = np.repeat([0, 0.1 / len(rows.weights)], [free, len(blocks)])
        found = np.linalg.lstsq(gram + np.diag(ridge), columns @ target)[0] if len(gram) else own
        own[:free] = found[:free] / max(np.abs(found[:free]).sum(), 1)
        return own, found[free:]

    def shock_times(self, rows: Rows) -> Array:
        """The time of each of the `shocks`. Under a discount, each comes as often as it says."""
        times = self.pairs(rows.seen)
        return times if rows.discount is None else times[weighted_picks(rows.discount[times])]

    def shocks(self, errors: Array, missing: Array, level: Array, rows: Rows) -> Array:
        """The fitted v_t, (shock, grid), each divided by the volatility `level` of its day."""
        times = self.shock_times(rows)
        shocks = errors[times] / level[times, None]
        if self.empirical:
            return shocks
        shocks -= shocks.mean(axis=0)
        observed = ~missing[times]
        if not observed.all():
            # Filled-in points are expectations, and so too smooth: restore the observed spread.
            real = np.sum(shocks**2, axis=0, where=observed) / np.maximum(observed.sum(axis=0), 1)
            overall = np.maximum(np.mean(shocks**2, axis=0), np.finfo(float).tiny)
            shocks *= np.sqrt(np.maximum(real / overall, 1))
        return shocks


def weighted_picks(weights: Array) -> Array:
    """As many positions as weights, each as often as its weight says (systematic resampling)."""
    return np.searchsorted(
        np.cumsum(weights) / weights.sum(), np.linspace(0, 1, 2 * len(weights) + 1)[1::2]
    )
