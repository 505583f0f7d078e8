"""Rolling-origin scores of Gaussian autoregressions, cheap enough to try many.

The latest curves are cut into a few folds. Before each, the model is estimated afresh from the
earlier curves, at Laplace's mode, and each curve of the fold is then an origin. From there a few
steps are predicted, by the law that the model's forecasts would have. The loss is the CRPS, in the
data's own units, of evenly spaced quantiles of that law. The losses of each step and fold are taken
relative to the first model's, so that one wild spell does not decide, and later folds count more.

A model's hyperparameters are found once, before the first fold, and serve all the folds. Every such
search starts where the first model's ended. So a trial depends on its model alone, and not on what
was tried before it.
"""

from collections.abc import Sequence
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
from bayesfts.space.table import input_columns
from bayesfts.stats import crps

#: Its quantiles at these levels stand for a law as equally likely draws, so two laws' quantiles
#: together stand for their even mixture.
LEVELS = (np.arange(20) + 0.5) / 20

_MOST_CURVES, _MOST_POINTS = 2000, 96
_MOST_JUDGED = 364
_FOLDS = 4
_ORIGINS_PER_STEP = 2  # at the least
_LATEST_WORTH = 2.0  # of the last fold, beside the first
_SHORT = 200  # a series of fewer curves gets twice the folds: each refit is cheap, and matters
#: After so large a share of the folds, a model is tried further only if its loss, or that of its
#: even mixture with the best, is below so many times the best's.
_PROMISING = {0.25: 1.04, 0.5: 1.005}


@dataclass(frozen=True, eq=False)
class Trial:
    """A model, its `quantiles` (level, step, origin, grid), and their `losses` (origin,)."""

    model: FARMA
    quantiles: Array
    losses: Array


def training_length(data: Prepared) -> int:
    """The number of curves before the first fold."""
    length = min(int(np.flatnonzero(data.scores.seen)[-1]) + 1, _MOST_CURVES)
    return length - min(length // 3, _MOST_JUDGED)


class Judge:
    """The folds of one series."""

    def __init__(self, data: Prepared, steps: Sequence[int] = (1,)) -> None:
        """From the series under a plain model, which fills in its missing points once for all.

        Of the `steps`, any that is too far ahead for so few curves gives way to the furthest.
        """
        space, encoded, time = data.space, data.encoded, data.curves.time.values
        guess = space.decode(encoded, time, data.covariates)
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
        first = training_length(data)
        folds = 2 * _FOLDS if length < _SHORT else _FOLDS
        self._edges = np.linspace(first, length, folds + 1).astype(int)
        self._opening: Fit | None = None  # the first model's, before the first fold
        self.steps = sorted({min(step, (length - first) // _ORIGINS_PER_STEP) for step in steps})
        observed = np.pad(
            values[rows, points], ((0, self.steps[-1]), (0, 0)), constant_values=np.nan
        )
        self._observed = np.stack([observed[step - 1 :][first:length] for step in self.steps])
        self._worth = np.ones(self._observed.shape[:2])  # (step, origin)

    def opened_with(self, model: FARMA) -> Trial:
        """The first model's trial. It sets each loss's worth, so that its own sum to 1."""
        self._opening = self._fit(model, self.training, {}, Effort.ROUGH)
        first = self.trial(model)
        if first is None:
            raise InputError("Its predictions are not finite.")
        losses = self._by_step(first.quantiles, slice(None))
        folds = np.split(losses, self._edges[1:-1] - self._edges[0], axis=1)
        floor = np.maximum(losses.mean(axis=1) / 10, 1e-300)
        usual = np.column_stack([np.maximum(_mean_of_seen(fold), floor) for fold in folds])
        shares = np.geomspace(1, _LATEST_WORTH, len(folds)) / usual
        self._worth = np.repeat(shares, np.diff(self._edges), axis=1)
        self._worth /= max(float(np.vdot(self._worth, losses)), 1e-300)
        return replace(first, losses=self.losses(first.quantiles))

    @property
    def training(self) -> int:
        """The number of curves before the first fold."""
        return int(self._edges[0])

    def losses(self, quantiles: Array, rows: Array | slice = slice(None)) -> Array:
        """The loss of each origin, or of some `rows` among them. What is unseen adds nothing."""
        return np.sum(self._by_step(quantiles, rows) * self._worth[:, rows], axis=0)

    def _by_step(self, quantiles: Array, rows: Array | slice) -> Array:
        return np.nan_to_num(crps(quantiles, self._observed[:, rows])).mean(axis=2)

    def trial(self, model: FARMA, rival: Trial | None = None) -> Trial | None:
        """None if the model is soon seen to have nothing to add to its `rival`."""
        earliest, *later = pairwise(self._edges)
        folds = [earliest, *reversed(later)]  # the latest ones count most
        quantiles = np.empty((len(LEVELS), *self._observed.shape))
        origins = self._observed.shape[1]
        losses, is_done = np.zeros(origins), np.zeros(origins, dtype=bool)
        start, effort = self._start(model), Effort.ROUGH
        for count, (first, stop) in enumerate(folds, 1):
            fit = self._fit(model, first, start, effort)
            start, effort = fit.info["hyperparameters"], Effort.NONE
            rows = slice(first - self.training, stop - self.training)
            quantiles[:, :, rows] = self._predicted(fit, stop)
            if not np.isfinite(quantiles[:, :, rows]).all():
                return None
            losses[rows], is_done[rows] = self.losses(quantiles[:, :, rows], rows), True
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
        mixture = np.concatenate([quantiles[:, :, rows], rival.quantiles[:, :, rows]])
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
        """The quantiles from each origin between the end of the fit's curves and `stop`."""
        law, rows = fit.law, np.arange(len(fit.curves), stop)
        assert isinstance(law, ScoreLaw)
        reach = stop + self.steps[-1] - 1
        law = law.along(self.curves[:reach], self.covariates[:reach])
        each = law.quantiles(LEVELS, rows, self.steps)
        # A step past the last curve has nothing to be scored against.
        return np.stack([np.pad(q, ((0, 0), (0, len(rows) - q.shape[1]), (0, 0))) for q in each], 1)

    def nonlinear_gain(self, model: FARMA) -> float:
        """The share of a model's one-step error that a nonlinear term saves, in its own folds."""
        surface = replace(model, nonlinear=True)._encode(self.curves, self.covariates).space.surface
        assert surface is not None
        return float(surface.gain)


def _mean_of_seen(losses: Array) -> Array:
    return losses.sum(axis=1) / np.maximum(np.count_nonzero(losses, axis=1), 1)
