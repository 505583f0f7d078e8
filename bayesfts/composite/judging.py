"""Rolling-origin scores of Gaussian autoregressions, cheap enough to try many.

The latest curves are cut into a few folds. Before each, the whole model is estimated afresh from
the earlier curves, at Laplace's mode, and each curve of the fold is then predicted from the curves
before it, by the law that the model's forecasts would have. The loss is the CRPS, in the data's own
units, of evenly spaced quantiles of that law. Each fold's losses are taken relative to the first
model's, so that one wild spell does not decide, and later folds count more.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesfts.core.arrays import Array
from bayesfts.families.farma.bayes import FARMA
from bayesfts.forecasting.score_law import ScoreLaw
from bayesfts.model.base import Prepared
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
_HOPELESS = 1.03  # a model this much worse over the later half of the folds is tried no further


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
        self._guesses: dict[int, dict[Any, Array]] = defaultdict(dict)
        self._observed = values[rows, points][first:]
        self._worth = np.ones(length - first)

    def calibrated(self, first: Trial) -> Trial:
        """Set each curve's worth from the first model's losses, which then sum to 1."""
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

    def losses(self, quantiles: Array) -> Array:
        """The loss of each of the last curves, as many as `quantiles` has. It is 0 if unseen."""
        observed = self._observed[-quantiles.shape[1] :]
        return np.nan_to_num(crps(quantiles, observed)).mean(axis=1) * self._worth[-len(observed) :]

    def trial(self, model: FARMA, rival: Trial | None = None) -> Trial | None:
        """None if the model is soon seen to be far behind its `rival`."""
        folds, parts = list(pairwise(self._edges)), list[Array]()
        for start, stop in reversed(folds):
            parts.insert(0, self._predict(model, start, stop))
            if rival and len(parts) == len(folds) // 2:
                losses = self.losses(np.concatenate(parts, axis=1))
                if not losses.sum() <= _HOPELESS * rival.losses[-len(losses) :].sum():
                    return None
        quantiles = np.concatenate(parts, axis=1)
        if not np.isfinite(quantiles).all():
            return None
        return Trial(model, quantiles, self.losses(quantiles))

    def _predict(self, model: FARMA, start: int, stop: int) -> Array:
        """The quantiles of the curves from `start` to `stop`, by a fit to those before."""
        training = model._encode(self.curves[:start], self.covariates[:start])
        law = model.fit_at_mode(training, self._guesses[start]).law
        assert isinstance(law, ScoreLaw)
        law = law.along(self.curves[:stop], self.covariates[:stop])
        return law.quantiles(LEVELS, np.arange(start, stop))
