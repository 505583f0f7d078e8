"""Rolling-origin scores of Gaussian autoregressions, cheap enough to try many.

The latest curves are cut into a few folds. Before each, the model is estimated afresh from the
earlier curves, at Laplace's mode, and each curve of the fold is then predicted from the curves
before it, by the law that the model's forecasts would have. The loss is the CRPS, in the data's own
units, of evenly spaced quantiles of that law. Each fold's losses are taken relative to the first
model's, so that one wild spell does not decide, and later folds count more.

A model's hyperparameters are found once, before the first fold, and serve all the folds. Every such
search starts where the first model's ended. So a trial depends on its model alone, and not on what
was tried before it.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.core.errors import InputError
from bayesfts.families.farma.bayes import FARMA
from bayesfts.forecasting.score_law import ScoreLaw
from bayesfts.inference.laplace import Effort, Start
from bayesfts.model.base import Prepared
from bayesfts.model.fit import Fit
from bayesfts.space.covariates import input_columns
from bayesfts.stats import crps

#: Its quantiles at these levels stand for a law as equally likely draws, so two laws' quantiles
#: together stand for their even mixture.
LEVELS = (np.arange(30) + 0.5) / 30

_MOST_CURVES, _MOST_POINTS = 2000, 96
_MOST_JUDGED = 364
_FOLDS = 4
_LATEST_WORTH = 2.0  # of the last fold, beside the first
_SHORT = 200  # a series of fewer curves gets twice the folds: each refit is cheap, and matters
#: After so large a share of the folds, a model is tried further only if its loss, or that of its
#: even mixture with the best, is below so many times the best's.
_PROMISING = {0.25: 1.04, 0.5: 1.005}


@dataclass(frozen=True, eq=False)
class Trial:
    """A model, its predicted `quantiles` (level, time, grid), and their `losses` (time,)."""

    model: FARMA
    quantiles: Array
    losses: Array


class Judge:
    """The folds of one series."""

    def __init__(self, data: Prepared) -> None:
        """From the series under a plain model, which fills in its missing points once for all."""
        space, encoded, time = data.space, data.encoded, data.curves.time.values
        centred = encoded.scores.values @ space.loadings + encoded.remainder
        guess = space.scaling.inverse(space.mean_curves(time, data.covariates) + centred)
        values = data.curves.values
        guess = np.clip(guess, np.nanmin(values), np.nanmax(values))
        filled = np.where(encoded.missing & encoded.scores.seen[:, None], guess, values)
        stop = int(np.flatnonzero(encoded.scores.seen)[-1]) + 1
        rows = slice(max(stop - _MOST_CURVES, 0), stop)
        points = slice(None, None, -(-len(space.grid) // _MOST_POINTS))
        self.curves = data.curves.copy(data=filled)[rows, points]
        columns = {name: name for name in space.design.order}
        for name in space.design.inputs:
            kept = input_columns(name, len(space.grid))[points]
            columns |= dict(zip(kept, input_columns(name, len(kept)), strict=True))
        self.covariates: pd.DataFrame = data.covariates[list(columns)][rows].rename(columns=columns)
        length = len(self.curves)
        first = length - min(length // 3, _MOST_JUDGED)
        folds = 2 * _FOLDS if length < _SHORT else _FOLDS
        self._edges = np.linspace(first, length, folds + 1).astype(int)
        self._opening: Fit | None = None  # the first model's, before the first fold
        self._observed = values[rows, points][first:]
        self._worth = np.ones(length - first)

    def opened_with(self, model: FARMA) -> Trial:
        """The first model's trial. It sets each curve's worth, so that its losses sum to 1."""
        self._opening = self._fit(model, self.training, {}, Effort.ROUGH)
        first = self.trial(model)
        if first is None:
            raise InputError("Its predictions are not finite.")
        folds = np.split(first.losses, self._edges[1:-1] - self._edges[0])
        floor = max(first.losses.mean() / 10, 1e-300)
        shares = np.geomspace(1, _LATEST_WORTH, len(folds)) / [
            max(fold.mean(), floor) for fold in folds
        ]
        self._worth = np.repeat(shares, list(map(len, folds)))
        self._worth /= max(float(self._worth @ first.losses), 1e-300)
        return replace(first, losses=self.losses(first.quantiles))

    @property
    def training(self) -> int:
        """The number of curves before the first fold."""
        return int(self._edges[0])

    def losses(self, quantiles: Array, rows: Array | slice = slice(None)) -> Array:
        """The loss of each judged curve, or of some `rows` among them. It is 0 if unseen."""
        scores = np.nan_to_num(crps(quantiles, self._observed[rows]))
        return scores.mean(axis=1) * self._worth[rows]

    def trial(self, model: FARMA, rival: Trial | None = None) -> Trial | None:
        """None if the model is soon seen to have nothing to add to its `rival`."""
        earliest, *later = pairwise(self._edges)
        folds = [earliest, *reversed(later)]  # the latest ones count most
        quantiles = np.empty((len(LEVELS), *self._observed.shape))
        losses, is_done = np.zeros(len(self._worth)), np.zeros(len(self._worth), dtype=bool)
        start, effort = self._start(model), Effort.ROUGH
        for count, (first, stop) in enumerate(folds, 1):
            fit = self._fit(model, first, start, effort)
            start, effort = fit.info["hyperparameters"], Effort.NONE
            rows = slice(first - self.training, stop - self.training)
            quantiles[:, rows] = self._predicted(fit, stop)
            if not np.isfinite(quantiles[:, rows]).all():
                return None
            losses[rows], is_done[rows] = self.losses(quantiles[:, rows], rows), True
            limit = _PROMISING.get(count / len(folds))
            if rival and limit and not self._promises(quantiles, losses, rival, is_done, limit):
                return None
        return Trial(model, quantiles, losses)

    def _promises(
        self, quantiles: Array, losses: Array, rival: Trial, rows: Array, limit: float
    ) -> bool:
        """Whether a model gains on its rival at the `rows` so far, alone or as its partner."""
        bar = limit * rival.losses[rows].sum()
        if losses[rows].sum() < bar:
            return True
        mixture = np.concatenate([quantiles[:, rows], rival.quantiles[:, rows]])
        return bool(self.losses(mixture, rows).sum() < bar)

    def _start(self, model: FARMA) -> Start:
        """The first model's hyperparameters, but for any to which this one gives another prior."""
        if self._opening is None:
            return {}
        first: Any = self._opening.model
        found = self._opening.info["hyperparameters"].items()
        return {name: x for name, x in found if model.priors.get(name) == first.priors.get(name)}

    def _fit(self, model: FARMA, count: int, start: Start, effort: Effort) -> Fit:
        """To the first `count` curves."""
        data = model._encode(self.curves[:count], self.covariates[:count])
        return model.fit_at_mode(replace(data, start=start), effort)

    def _predicted(self, fit: Fit, stop: int) -> Array:
        """The quantiles of the curves from the end of the fit's up to `stop`."""
        law = fit.law
        assert isinstance(law, ScoreLaw)
        law = law.along(self.curves[:stop], self.covariates[:stop])
        return law.quantiles(LEVELS, np.arange(len(fit.curves), stop))
