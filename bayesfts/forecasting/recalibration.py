"""Recalibration: each quantile is taken at the level that its past violations call for.

The quantile for τ is read from the model at a level ℓ, which starts at τ. After each curve,

    logit ℓ  gains  0.05·(τ − share of the curve's points that fell below) / √(τ(1 − τ)).

This is adaptive conformal inference on the logit scale. The steps add up to the change in logit ℓ,
so the rate of violations tends to τ for as long as ℓ stays away from 0 and 1. Levels between those
that are tracked are interpolated, and every draw moves to the new level of its own rank. Past the
last draw, a tail is continued as an exponential one.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array
from bayesfts.curves.observed import as_table
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.law import CurveLaw
from bayesfts.forecasting.sources import Remarks, Replay, Source
from bayesfts.space.causes import Cause, Parts

TRACKED = np.array([0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99])

_GAIN = 0.05
_TAIL = 0.025  # the share of the draws that gives a tail its scale
_DRAWS = 399
_MOST_CURVES = 750  # the slowest level has forgotten 98% of what came before
_MOST_POINTS = 24
_NOTE = "The quantiles are recalibrated by their past violations. Past forecasts are shown without."


def _logit(level: Array) -> Array:
    return np.log(level / (1 - level))


def tracked_logits(pit: Array) -> Array:
    """logit ℓ for each of `TRACKED`, after one-step PIT values (time, point), NaN aside."""
    logits, gains = _logit(TRACKED), _GAIN / np.sqrt(TRACKED * (1 - TRACKED))
    with np.errstate(divide="ignore"):
        for row in _logit(pit[~np.isnan(pit).all(axis=1)]):
            violated = np.mean(row[~np.isnan(row), None] < logits, axis=0)
            logits = np.sort(logits + gains * (TRACKED - violated))
    return logits


def _tail_scales(ordered: Array) -> tuple[Array, Array]:
    """The mean excess of the lowest, and of the highest, of draws sorted along the first axis."""
    count = max(round(_TAIL * len(ordered)), 1)
    low, high = ordered[:count].mean(axis=0), ordered[-count:].mean(axis=0)
    return ordered[count] - low, high - ordered[-count - 1]


@dataclass(frozen=True, eq=False)
class Recalibrated(Futures):
    """`futures` with the quantiles for `TRACKED` taken at the levels of `logits`.

    Draws keep their order at every point, and so their dependence over the grid and the steps.
    """

    futures: Futures
    logits: Array

    @property
    def samples(self) -> int:
        return self.futures.samples

    def inverse(self, values: Array) -> Array:
        return self.futures.inverse(values)

    def expand(self, columns: slice) -> Iterator[Array]:
        ranks = np.arange(self.samples)
        own = _logit((ranks + 0.5) / self.samples)
        wanted = own + np.interp(own, _logit(TRACKED), self.logits - _logit(TRACKED))
        position = np.interp(wanted, own, ranks)
        below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
        beyond = (wanted - np.clip(wanted, own[0], own[-1]))[:, None]
        for block in self.futures.expand(columns):
            order = np.argsort(block, axis=0)
            ordered = np.take_along_axis(block, order, axis=0)
            moved = ordered[below] + (position % 1)[:, None] * (ordered[above] - ordered[below])
            moved += beyond * np.where(beyond < 0, *_tail_scales(ordered))
            np.put_along_axis(block, order, moved, axis=0)
            yield block


@dataclass(frozen=True, eq=False)
class _RecalibratedSource(Source):
    """The source of the forecast `before`, and the forecast that it became."""

    before: Forecast
    after: Forecast

    def parts(self) -> Parts:
        moved = self.after.mean.values - self.before.mean.values
        return self.before.source.parts() | {Cause("recalibration"): moved}

    def replay(self, samples: int) -> Replay:
        return self.before.source.replay(samples)

    def remarks(self) -> Remarks:
        return Remarks.merged([self.before.source.remarks(), Remarks(notes=(_NOTE,))])


def recalibrated(forecast: Forecast) -> Forecast:
    """The forecast with each quantile at the level that its law's past violations call for."""
    found = forecast.with_futures(
        Recalibrated(forecast.futures, tracked_logits(forecast.source.past_pit()))
    )
    found.source = _RecalibratedSource(forecast, copy(found))
    return found


def continued_pit(draws: Array, observed: Array, rng: np.random.Generator) -> Array:
    """Where observations fall among draws (sample, ...), spread evenly over their rank and ties.

    Beyond the last draw the value goes on falling with the distance. It is NaN where the draws
    all agree, since such a point has no quantiles to adjust.
    """
    ordered = np.sort(draws, axis=0)
    slack = 1e-12 * np.abs(np.nan_to_num(observed)).max(initial=0)
    below, level = np.sum(ordered < observed - slack, 0), np.sum(ordered <= observed + slack, 0)
    share = 1 / (len(draws) + 1)
    pit = share * rng.uniform(below, level + 1)
    low, high = _tail_scales(ordered)
    with np.errstate(all="ignore"):
        pit = np.where(level == 0, share * np.exp((observed - ordered[0]) / (low + slack)), pit)
        over = 1 - share * np.exp((ordered[-1] - observed) / (high + slack))
    pit = np.where(below == len(draws), over, pit)
    return np.where(np.isnan(observed) | (ordered[-1] - ordered[0] <= slack), np.nan, pit)


def past_pit(fit: Fitted, law: CurveLaw | None = None) -> Array:
    """One-step PIT values (time, point) of the latest curves, at points along the grid.

    They are the fitted curves, unless `law` is the fit's along others. What those share with the
    fitted ones is computed only once.
    """
    if law is None:
        return fit.once(_fitted_pit)
    count = len(fit.curves)
    if len(law.table) - count < _MOST_CURVES and law.table[:count].equals(as_table(fit.curves)):
        return np.concatenate([past_pit(fit), _pit_from(law, count)])[-_MOST_CURVES:]
    return _pit_from(law, 0)


def _fitted_pit(fit: Fitted) -> Array:
    return _pit_from(fit.law, 0)


def _pit_from(law: CurveLaw, first: int) -> Array:
    length, size = law.table.shape
    rows = np.arange(max(first, length - _MOST_CURVES), length)
    columns = np.linspace(0, size - 1, min(size, _MOST_POINTS)).round().astype(int)
    observed = np.where(law.unpredicted(), np.nan, law.table)[np.ix_(rows, columns)]
    # A stream of its own keeps the levels the same whatever the forecast's seed.
    rng = np.random.default_rng(first)
    batches = law.replicates(law.spread_draws(_DRAWS), rows, columns, rng)
    return continued_pit(np.concatenate(list(batches)), observed, rng)
