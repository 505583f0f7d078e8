"""Dynamics given by any function of the last few scores."""

from collections.abc import Callable

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.processes.base import Cursor, Law, Process
from bayesfts.processes.noise import Noise


class LaggedProcess(Process):
    """`transition` maps the past (draw, time, lag, component) to a mean and a deviation."""

    def __init__(
        self, transition: Callable[[Array], tuple[Array, Array]], lags: int, noise: Noise
    ) -> None:
        self.transition, self.lags, self.noise = transition, lags, noise

    def filter(self, scores: Scores) -> Law:
        return Law(*self.transition(scores.lagged(self.lags)[None]))

    def start(self, history: Scores, steps: int) -> Cursor:
        recent = history.values[::-1][: self.lags]
        return _LaggedCursor(self, np.pad(recent, ((0, self.lags - len(recent)), (0, 0)))[None])


class _LaggedCursor(Cursor):
    def __init__(self, process: LaggedProcess, past: Array) -> None:
        self._process, self._past = process, past

    def law(self) -> Law:
        mean, sd = self._process.transition(self._past[:, None])
        return Law(mean[:, 0], sd[:, 0])

    def advance(self, scores: Array) -> None:
        older = np.broadcast_to(self._past, (len(scores), *self._past.shape[1:]))[:, :-1]
        self._past = np.concatenate([scores[:, None], older], axis=1)
