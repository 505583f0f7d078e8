"""The law of curves that are projected on a basis. `score_terms` has its formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError
from bayesfts.forecasting import score_terms as terms
from bayesfts.forecasting.arguments import history_curves, partial_curve
from bayesfts.forecasting.chaining import Chain
from bayesfts.forecasting.density import CurveDensity
from bayesfts.forecasting.fitted import Fitted
from bayesfts.forecasting.forecast import Forecast
from bayesfts.forecasting.futures import Futures
from bayesfts.forecasting.law import BATCH_VALUES, CurveLaw, Origin
from bayesfts.forecasting.moments import Moments
from bayesfts.forecasting.paths import Paths
from bayesfts.forecasting.score_causes import ScoreCauses
from bayesfts.processes.base import Law, Process
from bayesfts.processes.noise import Noise
from bayesfts.space.causes import Parts
from bayesfts.space.transforms import Scaling

_POOLED_DRAWS = 3000  # over all the curves, for the shape of their errors
_EXPLODED = 1e3  # as a predicted score, since real ones are near 1


@dataclass(frozen=True, eq=False)
class ScoreLaw(CurveLaw):
    """The law of a `fit`, along the curves of `history` and under the draws of `source`.

    Both of those are the fit's own record, unless `along` or `under` has put something else in it.
    """

    fit: Fitted
    history: Fitted
    source: Fitted

    @property
    def table(self) -> xr.DataArray:
        return self.history.curves

    @property
    def scaling(self) -> Scaling:
        return self.fit.space.scaling.given(self.table.values)

    def along(self, curves: xr.DataArray, covariates: pd.DataFrame) -> Self:
        encoded = self.fit.space.encode(curves, covariates, causal=True)
        history = replace(self.fit, curves=curves, covariates=covariates, encoded=encoded)
        return replace(self, history=history)

    def under(self, prior: xr.Dataset) -> tuple[Self, Array]:
        source = replace(self.fit, posterior=prior)
        with np.errstate(over="ignore", invalid="ignore"):
            tame = [_are_tame(source, batch) for batch in source.batches(np.arange(source.n_draws))]
        return replace(self, source=source), np.flatnonzero(np.concatenate(tame))

    def unpredicted(self) -> Array:
        lags, encoded = self.fit.process(1).lags, self.history.encoded
        if self.fit.space.persistence:
            lags = max(lags, self.fit.space.rule.lag)
        is_predicted = encoded.scores.usable(lags)
        if self.fit.space.design.moving:  # the first curve is its own level
            is_predicted[encoded.scores.seen.argmax()] = False
        return encoded.missing | ~is_predicted[:, None]

    def errors(self, standardised: bool) -> Array:
        space, encoded = self.fit.space, self.history.encoded
        errors, level = terms.averages(self.history, standardised)
        shocks = encoded.remainder - space.carried(encoded)
        values = errors @ space.loadings + shocks / (level if standardised else 1)
        if not standardised:
            values *= encoded.frames.scale[:-1]
        return np.where(self.unpredicted(), np.nan, values)

    def spread_draws(self, count: int) -> Array:
        return np.arange(count) * self.source.n_draws // count

    def replicates(
        self, draws: Array, rows: Array, columns: Array, rng: np.random.Generator
    ) -> Iterator[Array]:
        cells = self._cells(rows, columns)
        size = max(
            BATCH_VALUES // max(cells.centre.size, self.history.encoded.scores.values.size), 1
        )
        for start in range(0, len(draws), size):
            chosen = draws[start : start + size]
            law, noise = self._score_law(chosen[:1] if self.source.n_draws == 1 else chosen, rows)
            yield self.scaling.inverse(cells.draw(law, noise, len(chosen), rng))

    def quantiles(self, levels: Array, rows: Array, steps: Sequence[int] = (1,)) -> list[Array]:
        """For each step, quantile curves (level, row, grid) given the curves before each row.

        The fit must have one draw of linear dynamics. Rows whose step lies past the last curve are
        left out. Each point has its `Moments`. The shape that is left is all but the same at all
        times, so it is read from a few one-step replicates of every row together.
        """
        moments, doubt = Moments.of(self.fit, self.history), self._doubt()[rows]
        cells = self._cells(rows, np.arange(self.table.shape[1]))
        scores = self.history.encoded.scores
        law = _at_rows(moments.law, rows, scores).widened(1 / scores.scales[rows, None])
        noise, count = terms.noise(self.fit, moments.process), -(-_POOLED_DRAWS // len(rows))
        drawn = cells.draw(law, noise, count, np.random.default_rng(0))
        found, standard = [], None
        for step in 1, *(step for step in steps if step > 1):
            kept = rows[rows + step <= len(self.table)]
            mean, deviation = moments.at(kept, step) if len(kept) else (doubt[:0], doubt[:0])
            deviation = np.hypot(deviation, doubt[: len(kept)])
            if standard is None:
                standard = _standard_quantiles(drawn - mean, deviation, levels)
            if step in steps:
                found.append(self.scaling.inverse(mean + deviation * standard[:, None]))
        return found

    def _score_law(self, draws: Array, rows: Array) -> tuple[Law, Noise]:
        """The scores' law at some rows, each part (draw or 1, row, component or 1), and ε."""
        process, scores = self.dynamics(draws), self.history.encoded.scores
        # The fitted errors' shape belongs to the posterior, and says nothing of a prior.
        noise = terms.noise(self.fit, process) if self.source is self.fit else process.noise
        return _at_rows(process.one_step(scores), rows, scores), noise

    def _cells(self, rows: Array, columns: Array) -> "_Cells":
        fit, history, space = self.fit, self.history, self.fit.space
        time, cells = history.curves.time.values, np.ix_(rows, columns)
        frames = history.encoded.frames[:-1]
        centre = space.mean_curves(time, history.covariates)
        centre += frames.centred(space.carried(history.encoded))
        leverage = terms.leverage(fit, time, history.covariates)[rows]
        return _Cells(
            centre=centre[cells],
            scale=frames.scale[cells],
            loadings=space.loadings[:, columns],
            inflation=terms.inflation(fit),
            leverage=np.linalg.norm(leverage, axis=1, keepdims=True),
            pool=(history if space.rule.empirical else fit).once(terms.shocks)[:, columns],
            doubt=self._doubt()[cells],
        )

    def _doubt(self) -> Array:
        """(time, grid), going by the points that the latest seen curve before each time lacked."""
        missing, seen = self.history.encoded.missing, self.history.encoded.scores.seen
        latest = np.maximum.accumulate(np.where(seen, np.arange(len(seen)), 0))
        short = terms.doubt(self.fit, missing[np.append(0, latest[:-1])], 1)
        return np.hypot(short, self.fit.space.woken(self.history.covariates))

    def density(self) -> CurveDensity:
        return CurveDensity.of(self.fit)

    def likelihood_factor(self, draws: Array, rows: Array) -> Array:
        scores = self.fit.encoded.scores
        batches = (self.dynamics(batch).log_density(scores) for batch in self.fit.batches(draws))
        return np.vstack([batch[:, rows] for batch in batches])

    def dynamics(self, draws: Array) -> Process:
        return terms.dynamics(self.source, draws)

    def scores(self) -> Scores:
        return self.fit.encoded.scores

    def loadings(self, grid: Array) -> Array:
        space = self.fit.space
        return (space.scale[:, None] * space.functions)[:, np.searchsorted(space.grid, grid)]

    def read_history(self, history: Any) -> xr.DataArray:
        return history_curves(self.fit, history)

    def read_partial(self, partial: Any, coming: Array) -> xr.DataArray:
        curves = self.fit.curves
        values = partial_curve(partial, curves.grid, coming[0])
        return xr.DataArray(values[None], {"time": coming, "grid": curves.grid}, curves.dims)

    def forecast(self, origin: Origin, samples: int | None, rng: np.random.Generator) -> Forecast:
        chain = Chain.of(self.fit, origin)
        with np.errstate(over="ignore", invalid="ignore"):  # `forecast` reports any overflow
            walk = chain.walk(chain.samples(samples), rng)
            walk.run()
        return chain.forecast(walk.paths)

    def causes(self, origin: Origin, futures: Futures) -> Parts:
        assert isinstance(futures, Paths)
        return ScoreCauses(Chain.of(self.fit, origin), futures).parts()


@dataclass(frozen=True)
class _Cells:
    """The terms that no draw changes, at some rows and columns of the curves."""

    centre: Array  # (row, column): the mean, and what the remainder carries over
    scale: Array  # (row, column)
    loadings: Array  # (component, column)
    inflation: float
    leverage: Array  # (row, 1): at one time, Σ_j leverage_j η_j is a single normal of this size
    pool: Array  # (shock, column)
    doubt: Array  # (row, column)

    def draw(self, law: Law, noise: Noise, count: int, rng: np.random.Generator) -> Array:
        """Transformed curves, (draw, row, column)."""
        shape = count, len(self.centre)
        mean_error = self.leverage * Noise(noise.factor).draw(shape, rng)
        law = terms.with_mean_error(law, self.inflation, mean_error)
        curves = (law.mean + law.scale * noise.draw(shape, rng)) @ self.loadings
        curves += law.level * self.pool[rng.integers(len(self.pool), size=shape)]
        curves *= self.scale
        curves += self.centre
        if self.doubt.any():
            curves += self.doubt * rng.standard_normal((*shape, 1))
        return curves


def _standard_quantiles(errors: Array, deviation: Array, levels: Array) -> Array:
    """(level, grid), with mean 0 and variance 1, of errors (draw, row, grid) pooled over rows."""
    shapes = (errors / np.where(deviation > 0, deviation, 1)).reshape(-1, errors.shape[-1])
    shapes = (shapes - shapes.mean(axis=0)) / np.maximum(shapes.std(axis=0), 1e-300)
    return np.sort(shapes, axis=0)[(levels * len(shapes)).astype(int)]


def _at_rows(law: Law, rows: Array, scores: Scores) -> Law:
    """A law along some scores, at some of their times. Its parts keep their other axes."""

    def at_rows(part: Array) -> Array:
        part = np.array(part, copy=None, ndmin=3)
        return np.broadcast_to(part, (len(part), len(scores.seen), part.shape[2]))[:, rows]

    return Law(at_rows(law.mean), at_rows(law.scale), at_rows(law.level))


def _are_tame(prior: Fitted, draws: Array) -> Array:
    """Which draws can predict. A moving average that is not invertible cannot."""
    try:
        process = terms.dynamics(prior, draws)
    except InputError:  # some covariance is singular to rounding error
        if len(draws) == 1:
            return np.array([False])
        return np.concatenate([_are_tame(prior, half) for half in np.array_split(draws, 2)])
    law = process.filter(prior.encoded.scores)
    spread = law.scale * np.linalg.norm(process.noise.factor, axis=-1)[:, None]
    return np.all(np.abs(law.mean) + spread < _EXPLODED, axis=(1, 2))
