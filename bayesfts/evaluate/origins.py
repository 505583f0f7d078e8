"""The work of a backtest: one fit, and the forecasts made from it until the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesfts.core.arrays import Array
from bayesfts.core.parallel import Outcome, attempt
from bayesfts.curves.points import Points
from bayesfts.model.base import Model
from bayesfts.model.fit import Fit
from bayesfts.stats.scores import crps, pit


class Scored(NamedTuple):
    """All that is kept of a forecast, each (step, grid). The draws are let go."""

    mean: Array
    crps: Array
    pit: Array
    quantiles: Array  # (step, quantile, grid)


@dataclass(frozen=True, eq=False)
class Block:
    """A model fitted at the first of some consecutive origins, and used at all of them.

    An origin is the number of `curves` that are known. The later ones only score its forecast.
    """

    model: Model
    options: Mapping[str, Any]
    curves: xr.DataArray | Points
    targets: xr.DataArray  # from the first origin on. Irregular points have their places in `at`
    covariates: pd.DataFrame | None
    origins: range
    seeds: Sequence[int]  # one for each origin
    steps: int
    levels: Sequence[float]
    samples: int | None
    recalibrate: bool

    def run(self, advance: Callable[[], None] = lambda: None) -> list[Outcome[Scored]]:
        """The outcome at each origin. The fit's time and warnings go to the first."""
        streams = [np.random.default_rng(seed) for seed in self.seeds]
        fitted = attempt(partial(self._fit, streams[0]))
        outcomes: list[Outcome[Scored]] = []
        for origin, rng in zip(self.origins, streams, strict=True):
            if fitted.ok:
                outcomes.append(attempt(partial(self._score, fitted.result(), origin, rng)))
            else:
                outcomes.append(Outcome(error=fitted.error, traceback=fitted.traceback))
            advance()
        outcomes[0] = replace(
            outcomes[0],
            warnings=fitted.warnings + outcomes[0].warnings,
            seconds=fitted.seconds + outcomes[0].seconds,
        )
        return outcomes

    def _fit(self, rng: np.random.Generator) -> Fit:
        known = self.origins[0]
        return self.model.fit(
            self.curves[:known],
            covariates=self._covariates(known),
            seed=rng,
            progress=False,
            **self.options,
        )

    def _score(self, fit: Fit, origin: int, rng: np.random.Generator) -> Scored:
        targets = self.targets[origin - self.origins[0] :][: self.steps]
        places: dict[str, Any] = {"grid": targets["at"]} if "at" in targets.coords else {}
        forecast = fit.forecast(
            len(targets),
            history=None if origin == self.origins[0] else self.curves[:origin],
            times=targets.time.values,
            covariates=self._covariates(origin + len(targets)),
            samples=self.samples,
            recalibrate=self.recalibrate,
            seed=rng,
            **places,
        )
        observed = targets.values
        scores, ranks = np.empty_like(observed), np.empty_like(observed)
        for step, columns, draws in forecast.chunks():
            scores[step, columns] = crps(draws, observed[step, columns])
            ranks[step, columns] = pit(draws, observed[step, columns])
        quantiles = forecast.quantiles(self.levels).values.swapaxes(0, 1)
        return Scored(forecast.mean.values, scores, ranks, quantiles)

    def _covariates(self, stop: int) -> pd.DataFrame | None:
        return None if self.covariates is None else self.covariates.iloc[:stop]
