"""The mean and deviation of a curve some steps ahead, from many origins at once.

This is the law of `score_terms`, chained in closed form, for linear dynamics under a single draw.
With Ψ_j the response to an error j steps on, and e the one-step errors along the real curves, the
forecast of x_t from h steps before is

    x_t − Σ_{j<h} Ψ_j e_{t−j}.

The remainder has responses of its own, and a moving level adds its gain times the earlier ones. A
moving scale is held at its value at the origin, and so is nearly right. No guard acts.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.forecasting import score_terms as terms
from bayesfts.forecasting.fitted import Fitted
from bayesfts.processes.base import Law, Process
from bayesfts.space import ScoreSpace


@dataclass(frozen=True)
class Moments:
    """A `fit`'s dynamics along the curves of a `history`."""

    fit: Fitted
    history: Fitted
    process: Process
    law: Law  # of the scores at each time, without the spread of special days
    means: Array  # (time, grid)
    shocks: Array  # (time, grid): the remainder's one-step errors
    leverage: Array  # (time, 1): the squared size of the mean's error

    @classmethod
    def of(cls, fit: Fitted, history: Fitted) -> Self:
        """Under the fit's first draw."""
        space, encoded, time = fit.space, history.encoded, history.curves.time.values
        process = terms.dynamics(fit, np.zeros(1, dtype=int))
        leverage = terms.leverage(fit, time, history.covariates)
        return cls(
            fit,
            history,
            process,
            process.filter(encoded.scores),
            space.mean_curves(time, history.covariates),
            encoded.remainder - space.carried(encoded),
            np.sum(leverage**2, axis=1, keepdims=True),
        )

    def at(self, rows: Array, step: int) -> tuple[Array, Array]:
        """Both on the transformed scale, (row, grid), given the curves before each of the `rows`.

        Step 1 is the curve of that row itself.
        """
        space, encoded, last = self.fit.space, self.history.encoded, rows + step - 1
        gain = space.movement.gain(int(encoded.scores.seen[: rows[0]].sum()))
        of_scores = _with_level(_score_responses(self.process, step), gain)
        of_remainder = _with_level(_remainder_responses(space, step), gain)

        values, errors = encoded.scores.values, encoded.scores.values - self.law.mean[0]
        scores, remainder = values[last], encoded.remainder[last]
        for back in range(step):
            share = gain if back else 0
            scores += share * values[last - back] - errors[last - back] @ of_scores[back]
            remainder += share * encoded.remainder[last - back]
            remainder -= of_remainder[back] * self.shocks[last - back]

        # (row, steps back from the last): the volatility that is expected there.
        first = np.broadcast_to(self.law.level, (1, len(values), 1))[0, rows]
        levels = self.process.expected_level(first, np.arange(step)[::-1])
        levels = levels / encoded.scores.scales[last[:, None] - np.arange(step)]
        reach = self.process.noise.factor[0].T @ of_scores @ space.loadings  # (back, ε, grid)
        pool = self.fit.once(terms.shocks)
        variance = levels**2 @ np.sum(reach**2, axis=1)
        # The mean's error is the same at every step, so its effects add up before they are squared.
        lasting = np.sum(reach.sum(axis=0) ** 2, axis=0)
        variance += self.leverage[last] * levels.mean(axis=1, keepdims=True) ** 2 * lasting
        variance *= terms.inflation(self.fit) ** 2
        variance += np.outer(levels**2 @ of_remainder**2, pool.var(axis=0))

        frames = encoded.frames[rows]
        mean = self.means[last] + frames.centred(scores @ space.loadings + remainder)
        return mean, frames.scale * np.sqrt(variance)


def _score_responses(process: Process, steps: int) -> Array:
    """(step, component of the error, component that responds)."""
    size = process.noise.factor.shape[-1]
    cursor, responses = process.start(Scores.complete(np.zeros((process.lags, size))), steps), []
    response = np.eye(size)
    for _ in range(steps):
        responses.append(response)
        cursor.advance(response)
        response = np.broadcast_to(cursor.law().mean, (size, size))
    return np.array(responses)


def _remainder_responses(space: ScoreSpace, steps: int) -> Array:
    """(step,)."""
    responses = np.eye(1, steps)[0]
    for step in range(1, steps):
        for share, (first, last) in zip(space.carry, space.rule.windows, strict=True):
            window = responses[max(step - last, 0) : max(step - first + 1, 0)]
            responses[step] += share * window.sum() / (last - first + 1)
    return responses


def _with_level(responses: Array, gain: float) -> Array:
    return responses + gain * (np.cumsum(responses, axis=0) - responses)
