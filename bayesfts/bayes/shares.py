"""The weights of a variance equation as functions of free logits, and a quick estimate of those.

Written as an ARCH(∞), each variance is a `floor` plus a `reaction` times a moving average of
earlier squares. The average keeps the share `memory` = Σ_j β_j of itself from day to day. The
process is weakly stationary if every reaction is under 1, and the data tells these three apart far
better than it does ω, α and β. Further logits `split` the reaction among leverage, spillover and
the lags of α, and the memory among the lags of β, by breaking a stick.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.processes.volatility import Terms, Volatility

#: What one unit of each weight adds to the persistence. Half of all days are falls.
_LOADS = {"leverage": 0.5, "spillover": 1.0, "alpha": 1.0}
_LEAST = 1e-9

_PILOT_ROUNDS = 20
_PILOT_PRECISION = 0.4  # of the rough prior that keeps the pilot's logits finite
_PILOT_NU = 8.0
_PILOT_CURVES = 5000
_NUDGE = 1e-4


def _stick(logits: Any, xp: Any) -> Any:
    """n + 1 shares that sum to 1 from n rows of logits. Zeros give equal shares."""
    shares, left = [], 1
    for row, logit in enumerate(logits):
        odds = xp.exp(logit) / (len(logits) - row)
        left = left / (1 + odds)
        shares.append(left * odds)
    return [*shares, left]


@dataclass(frozen=True)
class Shares:
    """The logits of the pooled `terms`. Unless `stationary`, the reaction's is a logarithm."""

    terms: Terms
    stationary: bool

    @property
    def reactive(self) -> list[str]:
        """The term that each share of the reaction goes to."""
        p, _, spillover, leverage = self.terms
        return ["leverage"] * leverage + ["spillover"] * spillover + ["alpha"] * p

    @property
    def groups(self) -> list[str]:
        """What each row of logits sets: `reaction`, `memory` or a `split`."""
        counts = {"reaction": len(self.reactive), "memory": self.terms.q}
        totals = [name for name, count in counts.items() if count]
        return totals + ["split"] * (sum(counts.values()) - len(totals))

    def weights(
        self, logits: list[Any], floor: Any, given: Mapping[str, Any], xp: Any
    ) -> dict[str, Any]:
        """Every parameter, from logits in the order of `groups`. `xp` is NumPy or PyTensor.

        Weights that are `given` are kept, and the pooled ones share what those leave.
        """
        rows, found = iter(logits), dict(given)
        reaction = xp.exp(next(rows)) if self.reactive else None
        memory = 1 / (1 + xp.exp(-next(rows))) if self.terms.q else None
        parts = _stick([next(rows) for _ in self.reactive[1:]], xp)
        if memory is not None:
            found["beta"] = xp.stack([memory * share for share in _stick(list(rows), xp)])
        room = xp.maximum(1 - found["beta"].sum(axis=0), _LEAST) if "beta" in found else 1
        if "omega" not in found:
            found["omega"] = floor * room
        if reaction is None:
            return found
        if self.stationary:
            reaction = reaction / (1 + reaction)
            for name in (name for name in _LOADS if name in given):
                taken = given[name].sum(axis=0) if name == "alpha" else given[name]
                room = xp.maximum(room - _LOADS[name] * taken, _LEAST)
        named = list(zip(self.reactive, parts, strict=True))
        for name in dict.fromkeys(self.reactive):
            own = [room * reaction * part / _LOADS[name] for to, part in named if to == name]
            found[name] = xp.stack(own) if name == "alpha" else own[0]
        return found

    def pilot(self, scores: Scores, student: bool) -> tuple[Array, Array]:
        """Guesses of the logits and their precisions, (row, component), by Fisher scoring.

        They shape the sampler's coordinates, not the prior. The last unknown is the log floor.
        """
        recent = scores.window(-_PILOT_CURVES)
        count, size = len(self.groups) + 1, scores.values.shape[1]
        usable = recent.usable(self.terms.p)
        squares, ridge = recent.values[usable] ** 2, _PILOT_PRECISION * np.eye(count)
        nudges = _NUDGE * np.eye(count, count + 1, k=1)[..., None]
        point = np.zeros((count, size))
        for number in range(_PILOT_ROUNDS):
            *logits, log_floor = point[:, None] + nudges
            weights = {"beta": np.empty((0, count + 1, size))}
            weights |= self.weights(logits, np.exp(log_floor), {}, np)
            variances = Volatility(**weights).filter(recent.values[:, None], recent.seen)[0][usable]
            slopes = np.log(variances[:, 1:] / variances[:, :1]).transpose(2, 1, 0) / _NUDGE
            surprise = squares / variances[:, 0]
            if student:
                surprise *= (_PILOT_NU + size) / (_PILOT_NU - 2 + surprise.sum(1, keepdims=True))
            covariance = np.linalg.inv(slopes @ slopes.mT / 2 + ridge)
            pull = slopes @ (surprise.T - 1)[..., None] / 2 - ridge @ point.T[..., None]
            step = (covariance @ pull)[..., 0].T
            # Scoring overshoots on heavy tails, so its steps are capped, and shrink.
            point += step / np.maximum(np.abs(step).max(axis=0), 1) / (1 + number / 5)
        precision = 1 / np.diagonal(covariance, axis1=1, axis2=2).T - _PILOT_PRECISION
        return point[:-1], np.maximum(precision[:-1], 0) * len(scores.seen) / len(recent.seen)
