"""Keeping explosive draws from ruining a forecast, while a unit root or real growth is followed.

A short series leaves room for dynamics that explode, although nothing in it does. One step from
real curves that does no harm, so these guards are no part of the one-step law. They act where paths
feed on themselves, and at the first step only on draws that lie far outside the data:

- A draw whose growth factor ρ is above 1 is damped. Within sampling error of 1 it becomes a unit
  root, and beyond that it is reflected to about 1 / ρ, which keeps the shape of its spectrum. If
  the curves themselves clearly grow exponentially, draws may grow about as fast. Damping starts
  after the first step, once it would have changed a path by about a fifth.
- Along the paths, an expectation that lies far outside both the data and the other paths is held
  back. That also serves dynamics whose growth cannot be computed. A changing scale is held
  likewise, and a moving one stays within twice the most that it has been.
- Undoing a log or an asinh lets a few draws outweigh all the rest. So a draw stops at ten times the
  data's range, unless more than one in forty go further.
"""

from dataclasses import dataclass

import numpy as np

from bayesfts.core.arrays import Array, Scores
from bayesfts.core.errors import InputError
from bayesfts.core.threads import single_threaded
from bayesfts.forecasting.fitted import Fitted
from bayesfts.processes.base import Process
from bayesfts.space.moving import Frame
from bayesfts.space.transforms import Scaling

_PILOT_DRAWS = 100  # if none of these explodes, holding back the paths is enough
_FEWEST_DRAWS, _MOST_DRAWS = 16, 2000
_WORK = 2e8  # draws × (lags × components)³ spent on eigenvalues
_UNIT_ROOT_ERROR = 0.02
_GROWTH_EVIDENCE = 4.0  # standard errors
_ROUNDING = 1e-6
_WORTH_A_NOTE = 0.01  # of the draws
_FARTHEST = 10.0  # times the data's range, for a draw
_ROOM = 1.5  # times the largest score so far, within which an expectation is never held back
_QUARTILES_APART = 1.349  # in deviations of a normal law
_FEWEST_PATHS = 20  # to say where the other paths lie
_SCALE_ROOM = 2.0  # times the largest moving scale so far, at each point
_REACH = 6.0  # robust deviations across the paths


@dataclass(frozen=True)
class Damping:
    """Positions of posterior `draws`, and the factor by which each one's growth is multiplied."""

    draws: Array
    factors: Array

    @property
    def notes(self) -> list[str]:
        """What was done, in plain words, unless it was to too few draws to matter."""
        share = np.mean(self.factors < 1)
        which = f"{share:.0%} of the draws are" if len(self.draws) > 1 else "The dynamics are"
        return [f"{which} explosive, and forecasts damp them."] if share >= _WORTH_A_NOTE else []


@single_threaded()
def damping_of(fit: Fitted) -> Damping | None:
    """None if no draw needs damping."""
    width = max(min(fit.process(1).lags, 100) * fit.space.size, 1)
    count = int(np.clip(_WORK / width**3, _FEWEST_DRAWS, _MOST_DRAWS))
    limit = _growth_limit(fit.law.scores()) if fit.space.size else 1.0
    for draws in fit.spread_draws(min(count, _PILOT_DRAWS)), fit.spread_draws(count):
        growth = fit.law.dynamics(draws).growth()
        if growth is None or growth.max() <= limit + _ROUNDING:
            return None
    assert growth is not None
    growth = np.maximum(growth, 1e-9)
    slack = min(2 / len(fit.curves), _UNIT_ROOT_ERROR)
    target = limit if limit > 1 else np.minimum((1 + slack) / growth, 1)
    return Damping(draws, np.where(growth > limit + _ROUNDING, target / growth, 1))


def _growth_limit(scores: Scores) -> float:
    """1, unless the first score's changes clearly rise with its level."""
    series, usable = scores.values[:, 0], scores.usable(1)[1:]
    level, change = series[:-1][usable], np.diff(series)[usable]
    if len(level) < 6 or not np.ptp(level):
        return 1.0
    level = level - level.mean()
    slope = level @ change / (level @ level)
    error = np.std(change - slope * level, ddof=2) / np.linalg.norm(level)
    return float(1 + slope + 3 * error) if slope > _GROWTH_EVIDENCE * error else 1.0


def path_dynamics(
    fit: Fitted, count: int, order: Array, one_step: bool = False
) -> tuple[Array, Process]:
    """The positions of `count` draws, and dynamics in which path i has draw `order`[i] of those.

    A fit with just one draw gives one position, and dynamics that all the paths share.
    """
    if fit.n_draws == 1:
        count, order = 1, order[:1] * 0
    damping = None if one_step else fit.once(damping_of)  # it never acts on the first step
    if damping is None:
        draws = fit.spread_draws(count, repeat=True)
        return draws, fit.law.dynamics(draws[order])
    chosen = np.arange(count) * len(damping.draws) // count
    draws, factors = damping.draws[chosen], damping.factors[chosen]
    return draws, fit.law.dynamics(draws[order]).damped(factors[order])


def require_finite(scores: Array, steps: int) -> None:
    """Refuse paths that have overflowed in spite of all this."""
    if not np.isfinite(scores).all():
        raise InputError(
            f"The paths overflow within {steps} steps, because the model is explosive. "
            "Ask for fewer steps."
        )


@dataclass(frozen=True)
class Guards:
    """What holds paths back, given the `largest` size of each score in the history.

    The `ceiling` is for a moving scale, (grid,). The `ends` are the transformed values at which
    draws stop.
    """

    largest: Array
    ceiling: Array | None = None
    ends: tuple[float, float] | None = None

    @classmethod
    def of(
        cls, scores: Array, curves: Array, scaling: Scaling, scales: Array | None = None
    ) -> "Guards":
        """From the history, as scores and as curves, and any moving `scales`, (time, grid)."""
        largest = np.abs(scores).max(axis=0)
        ceiling = None if scales is None else _SCALE_ROOM * scales.max(axis=0)
        if scaling.name in (None, "sqrt"):
            return cls(largest, ceiling)
        low, high = np.fmin.reduce(curves, None), np.fmax.reduce(curves, None)
        if scaling.name == "log":
            return cls(largest, ceiling, (-np.inf, np.log(_FARTHEST * high)))
        first, last = scaling.forward(
            np.array([high, low]) + _FARTHEST * (high - low) * np.array([-1, 1])
        )
        return cls(largest, ceiling, (first, last))

    def curves(self, draws: Array) -> Array:
        """Transformed draws (sample, point), stopped at the `ends` or at their own 95% interval."""
        if self.ends is None or self.ends[0] <= draws.min() <= draws.max() <= self.ends[1]:
            return draws
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        return np.clip(draws, np.minimum(low, self.ends[0]), np.maximum(high, self.ends[1]))

    def frame(self, frame: Frame, columns: slice) -> Frame:
        """The paths' frame at some grid points, with its scale under the `ceiling`."""
        if self.ceiling is None:
            return frame
        return Frame(frame.level, np.minimum(frame.scale, self.ceiling[columns]))

    def centre(self, expected: Array) -> Array:
        """Expected scores (sample, component), held near the data or near the other paths."""
        if len(expected) < _FEWEST_PATHS or np.all(np.abs(expected) <= _ROOM * self.largest):
            return expected
        low, middle, high = np.quantile(
            expected[:: max(len(expected) // 400, 1)], [0.25, 0.5, 0.75], axis=0
        )
        reach = _REACH * (high - low) / _QUARTILES_APART
        limits = (
            np.minimum(middle - reach, -_ROOM * self.largest),
            np.maximum(middle + reach, _ROOM * self.largest),
        )
        return np.clip(expected, *limits)

    def spread(self, scale: Array) -> Array:
        """The multipliers of a volatility model, (sample, ...), held likewise."""
        most = 3 * max(self.largest.max(initial=0), 1)
        if scale.ndim < 2 or scale.max(initial=0) <= most:
            return scale
        return np.minimum(scale, np.maximum(most, _REACH * np.median(scale, axis=0)))
